"""Spatial and temporal coverage as CKAN and DCAT give them: in any of several notations."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.geometries import read_geometry
from hgs_gateway.ingest.cells.gml import swap_axes
from hgs_gateway.ingest.cells.pairs import in_order, read_pairs
from hgs_gateway.ingest.cells.projection import has_north_first, is_lon_lat, to_lon_lat
from hgs_gateway.ingest.readers.metadata.common import TROUBLES, Trouble, place, span
from hgs_gateway.ingest.readers.metadata.paths import first, found
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number, as_text

_STARTS = ("startDate", "start_date", "start", "begin", "hasBeginning/*")
_ENDS = ("endDate", "end_date", "end", "hasEnd/*")
_RANGE = re.compile(r"\[(\S+) TO (\S+)\]|(\d{4}-\d\d\S*) ?, ?(\d{4}-\d\d\S*)")
_LASTING = re.compile(
    r"(?P<repeats>R/)?(?P<start>\d{4}[^/]*)/(?:P(?:(?P<years>\d+)Y)?(?:(?P<months>\d+)M)?"
    r"(?:(?P<weeks>\d+)W)?(?:(?P<days>\d+)D)?"
    r"(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>\d+)S)?)?)?"
)
_NOTATIONS = ("geometry", "geom", "hasGeometry", "asWKT", "asGeoJSON", "asGML", "bbox", "centroid")
_WKT = re.compile(
    r"(?:<([^>]*)>\s*)?((?:SRID=|MULTI|POINT|LINESTR|POLYGON|GEOMETRYC).*\(.*)", re.I | re.S
)
_DECIMAL = re.compile(r"\d\.\d")
_FIGURES = re.compile(r"[-+\d.eE\s,;\[\]()]+")


def periods_of(values: list[Any]) -> list[object]:
    periods: list[object] = []
    for value in found([*map(opened, values)], ""):
        if isinstance(value, dict):
            periods += span(first(value, *_STARTS), first(value, *_ENDS))
        elif ends := _RANGE.fullmatch(as_text(value)):
            periods += span(*filter(None, ends.groups()))
        elif lasting := _LASTING.fullmatch(as_text(value)):
            periods += _lasting(lasting)
        elif re.search(r"\d", text := as_text(value)) and "://" not in text:
            periods.append(text)
    return periods


def _lasting(found: re.Match[str]) -> list[object]:
    """ISO 8601's start and duration. With no duration, or repeated for ever, it has no end."""
    from dateutil.parser import isoparse
    from dateutil.relativedelta import relativedelta

    parts = found.groupdict()
    repeats, start = parts.pop("repeats"), parts.pop("start")
    duration: dict[str, Any] = {unit: int(count) for unit, count in parts.items() if count}
    if repeats or not duration:
        return span(start, "")
    try:
        end = isoparse(start) + relativedelta(**duration) - timedelta(microseconds=1)
    except (ValueError, OverflowError):
        return [found[0]]
    return span(start, end.isoformat())


def place_of(values: list[Any]) -> Cells:
    """A place's name, or its address in a gazetteer, gives nothing."""
    places = _Places()
    for value in values:
        try:
            places.add(value)
        except ValueError as error:
            message = f"{error}; the record is kept without that place"
            places.troubles.append(Trouble(message, as_text(value), is_fault=True))
    return place(places.boxes, [], places.shapes) | {TROUBLES: places.troubles}


def opened(value: Any) -> Any:
    """Portals keep lists and objects as JSON within a text."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return jsontext.loads(value)
    return value


def _unordered(axis: str, text: str) -> Trouble:
    return Trouble(f"no order of axes is stated, so read as {axis} first", text)


class _Places:
    def __init__(self) -> None:
        self.boxes: list[list[Any]] = []
        self.shapes: list[str] = []
        self.troubles: list[Trouble] = []

    def add(self, value: Any) -> bool:
        """Whether it has coordinates. Raises ValueError if they cannot be read."""
        value = opened(value)
        if isinstance(value, dict):
            return self._add_object(value)
        if _FIGURES.fullmatch(text := as_text(value).strip()):
            return self._add_figures(text, is_nested=isinstance(value, list) and len(value) == 2)
        if isinstance(value, list):
            return any([self.add(member) for member in value])  # noqa: C419 (each is added)
        if literal := _WKT.fullmatch(text):
            name = literal[1] or ""
            shape, crs = read_geometry(literal[2])
            if code := re.search(r"EPSG.*\D(\d+)$", name):  # GeoSPARQL keeps EPSG's order of axes.
                crs = f"EPSG:{code[1]}"
                shape = swap_axes(shape) if is_lon_lat(crs) or has_north_first(crs) else shape
        elif text.startswith("<") or (len(_DECIMAL.findall(text)) > 1 and "://" not in text):
            pairs = read_pairs(text)
            shape, crs = in_order(pairs, latitude_first=True), pairs.crs
            shape = shape.envelope if shape.geom_type == "MultiPoint" else shape
            self.troubles += [] if pairs.is_ordered else [_unordered("latitude", text)]
        else:
            return False
        self.shapes.append((shape if is_lon_lat(crs) else to_lon_lat(shape, crs)).wkt)
        return True

    def _add_object(self, value: dict[str, Any]) -> bool:
        if first(value, "type").lower() == "envelope":
            return self._add_figures(as_text(value.get("coordinates")))
        if value.keys() & {"coordinates", "geometries"}:
            self.shapes.append(read_geometry(value)[0].wkt)
            return True
        if len(sides := first(value, "box").replace(",", " ").split()) == 4:  # As in schema.org.
            self.boxes.append([sides[n] for n in (1, 0, 3, 2)])
            return True
        if value.keys() >= {"latitude", "longitude"}:
            self.boxes.append([first(value, "longitude"), first(value, "latitude")] * 2)
            return True
        if "features" in value:
            return self.add(value["features"])
        # One location is often given in several notations.
        given = (value[name] for name in (*_NOTATIONS, "geo") if name in value)
        return any(
            self.add(held)
            if _FIGURES.fullmatch(as_text(held))
            else any(map(self.add, found(held, "")))
            for held in given
        )

    def _add_figures(self, text: str, *, is_nested: bool = False) -> bool:
        numbers = [
            n for word in re.split(r"[\s,;\[\]()]+", text) if (n := as_number(word)) is not None
        ]
        if len(numbers) < 2:  # Such as the code of a district.
            return False
        if len(numbers) not in (2, 4):
            raise ValueError("not a box of four numbers, nor a point")
        first_reach, second_reach = (max(map(abs, numbers[axis::2])) for axis in (0, 1))
        north_first = first_reach <= 90 and (second_reach > 90 or len(numbers) == 2)
        is_usual = len(numbers) == 4 and "," in text and not is_nested  # As data.json has a box.
        if max(first_reach, second_reach) <= 90 and not is_usual:
            self.troubles.append(_unordered("latitude" if north_first else "longitude", text))
        numbers = (numbers * 2)[:4]
        self.boxes.append([numbers[n] for n in (1, 0, 3, 2)] if north_first else numbers)
        return True
