"""Write records as CSV, as GeoJSON or as a list of their assets, a batch at a time."""

import csv
import io
import json
import math
import string
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, cast
from urllib.parse import quote

from hgs_gateway.formats.rfc822 import one_line
from hgs_gateway.model.fields import plain_number
from hgs_gateway.model.geometry.geojson import geometry
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.record import ASSETS, Listed, Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import ALWAYS, iso_instant

_USUAL_COLUMNS = ("uri", "name", "description", "origin", "start", "end", "footprint")
_FORMULA_STARTS = ("=", "+", "-", "@")
_DOWNLOADABLE = ("http://", "https://", "ftp://")


class Export(Protocol):
    """A format for downloads. A file is its `head`, any number of `entries`, and its `tail`."""

    media_type: str

    def __init__(self, extras: Sequence[str] = ()) -> None:
        """Begin one file. `extras` names the fields that follow the usual ones."""

    def head(self) -> str:
        """Return the text that comes before the records."""

    def entries(self, found: Iterable[Listed]) -> str:
        """Return the text of one batch of records."""

    def tail(self, error: str = "") -> str:
        """Return the text that ends the file. `error` says why the records stop short, if so."""


def _usual_properties(record: Record, origin: str) -> dict[str, str]:
    """Return the usual columns but the footprint. A value that is missing or open is ''."""
    start, end = record.period or ALWAYS
    return {
        "uri": one_line(record.uri),
        "name": one_line(record.title or record.id),
        "description": one_line(record.description),
        "origin": one_line(origin),
        "start": iso_instant(start) if math.isfinite(start) else "",
        "end": iso_instant(end) if math.isfinite(end) else "",
    }


def _column_name(field: str) -> str:
    """Return the name for an extra field, which must not clash with a usual column."""
    return f"source:{field}" if field in _USUAL_COLUMNS else field


class Csv:
    """A row for each record, with its footprint as WKT."""

    media_type = "text/csv"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        self._extras = extras

    def head(self) -> str:
        usual = ",".join(_USUAL_COLUMNS)
        if not self._extras:
            return usual + "\n"
        extra_names = [_column_name(name) for name in self._extras]
        return usual + "," + _csv_lines([extra_names])

    def entries(self, found: Iterable[Listed]) -> str:
        """Return a row for each record: the usual columns, and then the extra fields."""
        rows = []
        for record, origin, extras in found:
            row = list(_usual_properties(record, origin).values())
            row.append(_footprint_as_wkt(record.footprint))
            for name in self._extras:
                row.append(_extra_cell(name, extras.get(name)))
            rows.append(row)
        return _csv_lines(rows)

    def tail(self, error: str = "") -> str:
        return _csv_lines([[f"Error: {error}"]]) if error else ""


def _extra_cell(name: str, value: object) -> str:
    if name == ASSETS and isinstance(value, dict):
        return " ".join(value.values())
    return one_line(as_text(value))


def _csv_lines(rows: Iterable[Iterable[str]]) -> str:
    """Write rows as CSV that is safe to open in a spreadsheet.

    An apostrophe keeps a cell from being run as a formula. All cells are quoted, or a spreadsheet
    that splits at semicolons would find cells within a cell.
    """
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [
            f"'{cell}" if cell.startswith(_FORMULA_STARTS) and plain_number(cell) is None else cell
            for cell in row
        ]
        writer.writerow(cells)
    return out.getvalue()


class GeoJson:
    """A feature collection, with each feature on a line of its own."""

    media_type = "application/geo+json"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        self._extras = extras
        self._separator = "\n"  # It gains a comma once there is a feature.

    def head(self) -> str:
        return '{"type": "FeatureCollection", "features": ['

    def entries(self, found: Iterable[Listed]) -> str:
        """Return a feature for each record. The comma before it may follow an earlier batch."""
        pieces = []
        for listed in found:
            feature = json.dumps(self._feature(listed), ensure_ascii=False, default=as_text)
            pieces += [self._separator, feature]
            self._separator = ",\n"
        return "".join(pieces)

    def _feature(self, listed: Listed) -> dict[str, object]:
        """Return a record as a feature whose id is its address. A missing value is null."""
        record, origin, extras = listed
        usual = _usual_properties(record, origin)
        properties: dict[str, object] = {name: value or None for name, value in usual.items()}
        for name in self._extras:
            properties[_column_name(name)] = extras.get(name)
        return {
            "type": "Feature",
            "id": record.uri,
            "geometry": geometry(record.footprint),
            "properties": properties,
        }

    def tail(self, error: str = "") -> str:
        if error:
            return f'\n], "error": {json.dumps(error)}}}\n'
        return "\n]}\n"


class AssetList:
    """The addresses of the records' assets, one to a line, as ``wget -i`` reads them."""

    media_type = "text/plain"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        pass

    def head(self) -> str:
        return ""

    def entries(self, found: Iterable[Listed]) -> str:
        """Return the addresses that can be downloaded, escaped so that each stays one line."""
        lines = []
        for listed in found:
            addresses = cast("list[str]", listed.extras[ASSETS])
            for address in dict.fromkeys(addresses):
                if address.lower().startswith(_DOWNLOADABLE):
                    lines.append(quote(address, safe=string.punctuation, errors="replace") + "\n")
        return "".join(lines)

    def tail(self, error: str = "") -> str:
        return f"# Error: {one_line(error)}\n" if error else ""


EXPORTS: dict[str, type[Export]] = {"csv": Csv, "geojson": GeoJson}


def _footprint_as_wkt(footprint: Footprint | None) -> str:
    shape = geometry(footprint)
    return _geojson_as_wkt(shape) if shape else ""


def _geojson_as_wkt(shape: dict[str, Any]) -> str:
    """Write one of our own GeoJSON geometries as WKT. Its positions must be tuples."""
    if "geometries" in shape:
        members = ", ".join(_geojson_as_wkt(member) for member in shape["geometries"])
        return f"GEOMETRYCOLLECTION ({members})"
    coordinates = shape["coordinates"]
    if shape["type"] == "Point":
        coordinates = [coordinates]  # So that it gets its brackets.
    return f"{shape['type'].upper()} {_coordinates_as_wkt(coordinates)}"


def _coordinates_as_wkt(coordinates: Any) -> str:
    """Write a position, which is a tuple, as ``x y``, and a list of anything in brackets."""
    if isinstance(coordinates, tuple):
        x, y = coordinates
        return f"{x!r} {y!r}"
    return f"({', '.join(map(_coordinates_as_wkt, coordinates))})"
