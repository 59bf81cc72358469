"""Read spatial and temporal coverage as CKAN and DCAT give them: in any of several notations."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any

from shapely.geometry.base import BaseGeometry

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.geometries import read_geometry
from hgs_gateway.ingest.cells.gml import swap_axes
from hgs_gateway.ingest.cells.pairs import in_order, read_pairs
from hgs_gateway.ingest.cells.projection import has_north_first, is_lon_lat, to_lon_lat
from hgs_gateway.ingest.readers.metadata.common import (
    PROBLEMS,
    Problem,
    period_between,
    place_cells,
    with_axes_swapped,
)
from hgs_gateway.ingest.readers.metadata.paths import first_text, values_at
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number, as_text

_START_PATHS = ("startDate", "start_date", "start", "begin", "hasBeginning/*")
_END_PATHS = ("endDate", "end_date", "end", "hasEnd/*")
_SOLR_RANGE = re.compile(r"\[(?P<start>\S+) TO (?P<end>\S+)\]")
_TWO_DATES = re.compile(r"(?P<start>\d{4}-\d\d\S*) ?, ?(?P<end>\d{4}-\d\d\S*)")
# Such as "2020-01-01/P1Y6M", "R/2020-01-01/P1D" or "2020-01-01/".
_START_AND_DURATION = re.compile(
    r"(?P<repeats>R/)?(?P<start>\d{4}[^/]*)/(?:P(?:(?P<years>\d+)Y)?(?:(?P<months>\d+)M)?"
    r"(?:(?P<weeks>\d+)W)?(?:(?P<days>\d+)D)?"
    r"(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>\d+)S)?)?)?"
)
# The members of a location that may hold its coordinates, the best first.
_NOTATIONS = (
    "geometry", "geom", "hasGeometry", "asWKT", "asGeoJSON", "asGML", "bbox", "centroid", "geo",
)  # fmt: skip
# GeoSPARQL may put a reference system's address in angle brackets before the WKT.
_WKT_LITERAL = re.compile(
    r"(?:<(?P<crs>[^>]*)>\s*)?(?P<wkt>(?:SRID=|MULTI|POINT|LINESTR|POLYGON|GEOMETRYC).*\(.*)",
    re.IGNORECASE | re.DOTALL,
)
_EPSG_ADDRESS = re.compile(r"EPSG.*\D(?P<code>\d+)$")
_DECIMAL = re.compile(r"\d\.\d")
_ONLY_NUMBERS = re.compile(r"[-+\d.eE\s,;\[\]()]+")
_BETWEEN_NUMBERS = re.compile(r"[\s,;\[\]()]+")


def periods_of(values: list[Any]) -> list[object]:
    """Return the periods in some values. A period's name or address gives nothing."""
    periods: list[object] = []
    for value in values_at([parsed_if_json(value) for value in values], ""):
        if isinstance(value, dict):
            start, end = first_text(value, *_START_PATHS), first_text(value, *_END_PATHS)
            periods += period_between(start, end)
            continue
        text = as_text(value)
        if ends := _SOLR_RANGE.fullmatch(text) or _TWO_DATES.fullmatch(text):
            periods += period_between(ends["start"], ends["end"])
        elif interval := _START_AND_DURATION.fullmatch(text):
            periods += _period_with_duration(interval)
        elif re.search(r"\d", text) and "://" not in text:
            periods.append(text)
    return periods


def _period_with_duration(interval: re.Match[str]) -> list[object]:
    """Read ISO 8601's start and duration. With no duration, or repeated for ever, it has no end."""
    from dateutil.parser import isoparse
    from dateutil.relativedelta import relativedelta

    parts = interval.groupdict()
    repeats = parts.pop("repeats")
    start = parts.pop("start")
    duration: dict[str, Any] = {unit: int(count) for unit, count in parts.items() if count}
    if repeats or not duration:
        return period_between(start, "")
    try:
        end = isoparse(start) + relativedelta(**duration) - timedelta(microseconds=1)
    except (ValueError, OverflowError):
        return [interval.group()]  # The mapper will report it.
    return period_between(start, end.isoformat())


def place_of(values: list[Any]) -> Cells:
    """Return the cells for some places. A name, or an address in a gazetteer, gives nothing."""
    places = _Places()
    for value in values:
        try:
            places.add(value)
        except ValueError as error:
            message = f"{error}; the record is kept without that place"
            places.problems.append(Problem(message, as_text(value), is_fault=True))
    return place_cells(places.boxes, other_shapes=places.shapes) | {PROBLEMS: places.problems}


def parsed_if_json(value: Any) -> Any:
    """Return the list or object that a portal has kept as JSON within a text, or else the value."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return jsontext.loads(value)
    return value


class _Places:
    """Collects the boxes and the WKT of one record's places.

    Each method that adds a value returns whether it had coordinates, and raises ValueError if it
    had some that cannot be read.
    """

    def __init__(self) -> None:
        self.boxes: list[list[Any]] = []
        self.shapes: list[str] = []
        self.problems: list[Problem] = []

    def add(self, value: Any) -> bool:
        """Add a place in any notation, or each of a list of places."""
        value = parsed_if_json(value)
        if isinstance(value, dict):
            return self._add_object(value)
        text = as_text(value).strip()
        if _ONLY_NUMBERS.fullmatch(text):
            return self._add_numbers(text, is_a_pair=isinstance(value, list) and len(value) == 2)
        if isinstance(value, list):
            added = [self.add(member) for member in value]
            return any(added)
        if literal := _WKT_LITERAL.fullmatch(text):
            self._add_wkt(literal)
            return True
        if text.startswith("<") or (len(_DECIMAL.findall(text)) > 1 and "://" not in text):
            self._add_pairs(text)
            return True
        return False

    def _add_wkt(self, literal: re.Match[str]) -> None:
        """Add a match of `_WKT_LITERAL`, in the reference system that it names, if any."""
        shape, crs = read_geometry(literal["wkt"])
        if epsg := _EPSG_ADDRESS.search(literal["crs"] or ""):
            crs = f"EPSG:{epsg['code']}"
            if is_lon_lat(crs) or has_north_first(crs):  # GeoSPARQL keeps EPSG's order of axes.
                shape = swap_axes(shape)
        self._add_shape(shape, crs)

    def _add_pairs(self, text: str) -> None:
        """Add GML, or a text with coordinates in it. Loose points are taken as a box's corners."""
        pairs = read_pairs(text)
        shape = in_order(pairs, latitude_first=True)
        if shape.geom_type == "MultiPoint":
            shape = shape.envelope
        if not pairs.is_ordered:
            self._warn_of_order("latitude", text)
        self._add_shape(shape, pairs.crs)

    def _add_shape(self, shape: BaseGeometry, crs: str) -> None:
        in_degrees = shape if is_lon_lat(crs) else to_lon_lat(shape, crs)
        self.shapes.append(in_degrees.wkt)

    def _add_object(self, value: dict[str, Any]) -> bool:
        """Add an envelope, GeoJSON, a schema.org box or point, or a location that holds one."""
        if first_text(value, "type").lower() == "envelope":
            return self._add_numbers(as_text(value.get("coordinates")))
        if "coordinates" in value or "geometries" in value:
            shape, _ = read_geometry(value)
            self.shapes.append(shape.wkt)
            return True
        sides = first_text(value, "box").replace(",", " ").split()
        if len(sides) == 4:  # As in schema.org.
            self.boxes.append(with_axes_swapped(sides))
            return True
        if "latitude" in value and "longitude" in value:
            lon, lat = first_text(value, "longitude"), first_text(value, "latitude")
            self.boxes.append([lon, lat, lon, lat])
            return True
        if "features" in value:
            return self.add(value["features"])
        # One location is often given in several notations, so only the first that works is added.
        return any(self._add_first(value[name]) for name in _NOTATIONS if name in value)

    def _add_first(self, value: Any) -> bool:
        """Add a list's first member that has coordinates. A list of numbers is one place."""
        if _ONLY_NUMBERS.fullmatch(as_text(value)):
            return self.add(value)
        return any(self.add(member) for member in values_at(value, ""))

    def _add_numbers(self, text: str, *, is_a_pair: bool = False) -> bool:
        """Add a point or a box of bare numbers. `is_a_pair` says that it was a list of two."""
        words = _BETWEEN_NUMBERS.split(text)
        numbers = [number for number in map(as_number, words) if number is not None]
        if len(numbers) < 2:  # Such as the code of a district.
            return False
        if len(numbers) not in (2, 4):
            raise ValueError("not a box of four numbers, nor a point")
        is_point = len(numbers) == 2
        first_may_be_latitude = all(abs(number) <= 90 for number in numbers[0::2])
        second_may_be_latitude = all(abs(number) <= 90 for number in numbers[1::2])
        is_latitude_first = first_may_be_latitude and (is_point or not second_may_be_latitude)
        is_data_json_box = not is_point and "," in text and not is_a_pair  # Its order is fixed.
        if first_may_be_latitude and second_may_be_latitude and not is_data_json_box:
            self._warn_of_order("latitude" if is_latitude_first else "longitude", text)
        box = numbers + numbers if is_point else numbers
        self.boxes.append(with_axes_swapped(box) if is_latitude_first else box)
        return True

    def _warn_of_order(self, first_axis: str, text: str) -> None:
        message = f"no order of axes is stated, so read as {first_axis} first"
        self.problems.append(Problem(message, text))
