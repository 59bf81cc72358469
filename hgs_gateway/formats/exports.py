"""Records as CSV and as GeoJSON, a batch at a time."""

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
from hgs_gateway.model.values.time import iso_instant

_USUAL = ("uri", "name", "description", "origin", "start", "end", "footprint")


class Export(Protocol):
    media_type: str

    def __init__(self, extras: Sequence[str] = ()) -> None:
        """`extras` names the fields that follow the usual ones."""

    def head(self) -> str: ...

    def entries(self, found: Iterable[Listed]) -> str: ...

    def tail(self, error: str = "") -> str:
        """`error` says why the records stop short."""


def _properties(record: Record, origin: str) -> dict[str, str]:
    start, end = (
        iso_instant(t) if math.isfinite(t) else "" for t in record.period or [math.inf] * 2
    )
    texts = {
        "uri": record.uri,
        "name": record.title or record.id,
        "description": record.description,
    }
    return {name: one_line(text) for name, text in (texts | {"origin": origin}).items()} | {
        "start": start,
        "end": end,
    }


def _apart(name: str) -> str:
    return f"source:{name}" if name in _USUAL else name


class Csv:
    media_type = "text/csv"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        self._extras = extras

    def head(self) -> str:
        return ",".join(_USUAL) + (
            "," + self._written([map(_apart, self._extras)]) if self._extras else "\n"
        )

    def entries(self, found: Iterable[Listed]) -> str:
        def cell(name: str, value: object) -> str:
            return (
                " ".join(value.values())
                if name == ASSETS and isinstance(value, dict)
                else one_line(as_text(value))
            )

        return self._written(
            [
                *_properties(record, origin).values(),
                _wkt(record.footprint),
                *(cell(n, extras.get(n)) for n in self._extras),
            ]
            for record, origin, extras in found
        )

    def tail(self, error: str = "") -> str:
        return self._written([[f"Error: {error}"]]) if error else ""

    def _written(self, rows: Iterable[Iterable[str]]) -> str:
        """An apostrophe keeps a spreadsheet from running a cell as a formula.

        All cells are quoted, or one that splits at semicolons would find cells within a cell.
        """
        out = io.StringIO()
        safe = (
            [
                "'" * (cell.startswith(("=", "+", "-", "@")) and plain_number(cell) is None) + cell
                for cell in row
            ]
            for row in rows
        )
        csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(safe)
        return out.getvalue()


class GeoJson:
    media_type = "application/geo+json"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        self._comma, self._extras = "", extras

    def head(self) -> str:
        return '{"type": "FeatureCollection", "features": ['

    def entries(self, found: Iterable[Listed]) -> str:
        lines = []
        for record, origin, extras in found:
            properties = {
                name: value or None for name, value in _properties(record, origin).items()
            }
            feature = {
                "type": "Feature",
                "id": record.uri,
                "geometry": geometry(record.footprint),
                "properties": properties
                | {_apart(name): extras.get(name) for name in self._extras},
            }
            lines += [self._comma, "\n", json.dumps(feature, ensure_ascii=False, default=as_text)]
            self._comma = ","
        return "".join(lines)

    def tail(self, error: str = "") -> str:
        return "\n]" + f', "error": {json.dumps(error)}' * bool(error) + "}\n"


class AssetList:
    """An address to a line, as ``wget -i`` reads them."""

    media_type = "text/plain"

    def __init__(self, extras: Sequence[str] = ()) -> None:
        pass

    def head(self) -> str:
        return ""

    def entries(self, found: Iterable[Listed]) -> str:
        return "".join(
            f"{quote(address, safe=string.punctuation, errors='replace')}\n"
            for listed in found
            for address in dict.fromkeys(cast("list[str]", listed.extras[ASSETS]))
            if address.lower().startswith(("http://", "https://", "ftp://"))
        )

    def tail(self, error: str = "") -> str:
        return f"# Error: {one_line(error)}\n" if error else ""


EXPORTS: dict[str, type[Export]] = {"csv": Csv, "geojson": GeoJson}


def _wkt(footprint: Footprint | None) -> str:
    def nested(value: Any) -> str:
        if isinstance(value, tuple):
            return " ".join(map(repr, value))
        return f"({', '.join(map(nested, value))})"

    def written(shape: dict[str, Any]) -> str:
        if "geometries" in shape:
            return f"GEOMETRYCOLLECTION ({', '.join(map(written, shape['geometries']))})"
        coordinates = [shape["coordinates"]] if shape["type"] == "Point" else shape["coordinates"]
        return f"{shape['type'].upper()} {nested(coordinates)}"

    return written(shape) if (shape := geometry(footprint)) else ""
