"""Read a stored place: WKT, WKB, GeoJSON or a bounding box."""

import json
import re
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from hgs_gateway.formats import curves, wkb
from hgs_gateway.formats.wkb import MAX_DEPTH
from hgs_gateway.model.geometry.plane import QUADRILATERAL_HEADER, QUADRILATERAL_RING, Box
from hgs_gateway.model.values.text import as_number

_WGS_84 = 4326

_WKT = re.compile(
    r"""
    \s* (?:geo\w+')?                # OData writes geography'POINT (1 2)'.
    (?:SRID=(?P<srid>\d+);)? \s*    # PostGIS writes SRID=4326;POINT(1 2).
    (?P<wkt>
        (?:MULTI|POINT|LINE|POLY[GH]|GEOMETRYC|CIRCULARS|COMPOUNDC|CURVEP|TIN|TRIANGLE) [^']*
    ) '? \s* $
    """,
    re.IGNORECASE | re.VERBOSE,
)
_UNKNOWN_TO_SHAPELY = re.compile(r"CURVE|CIRCULAR|SURFACE|TIN\b|TRIANGLE", re.IGNORECASE)
_HEX_WKB = re.compile(r"(?:\\x)?(?P<digits>0[01](?:[0-9a-f]{2}){8,})", re.IGNORECASE)
_BARE_PAIRS = re.compile(r"\[[^][]+\]\s*,")  # As in "[1, 2], [3, 4]", with no outer brackets.

_WKT_POINT = r"([-.0-9]+) ([-.0-9]+)"
_WKT_QUADRILATERAL = re.compile(r"POLYGON ?\(\(" + ", ?".join([_WKT_POINT] * 5) + r"\)\)")
# As `QUADRILATERAL_HEADER`, but with the SRID that PostGIS adds.
_POSTGIS_HEADER = struct.pack("<BIIII", 1, wkb.POLYGON | wkb.SRID_FLAG, _WGS_84, 1, 5)
_QUADRILATERAL_HEADERS = (QUADRILATERAL_HEADER, _POSTGIS_HEADER)

# Numbers in any brackets, as in "BOX(1 2,3 4)" or "[1, 2, 3, 4]". The only letter in one is "e".
_BOX_TEXT = re.compile(
    r"(?:B?BOX(?:3D)?)?\s*[\[({]*(?P<numbers>[^a-df-z\[\](){}]*)[\])}]*", re.IGNORECASE
)
_BOX_KEYS = (
    ("xmin", "ymin", "xmax", "ymax"),
    ("minx", "miny", "maxx", "maxy"),
    ("west", "south", "east", "north"),
)
_ENVELOPE = "ENVELOPE"


class Placed(NamedTuple):
    """A geometry's bytes, with the coordinate reference system that its column declares."""

    wkb: bytes
    crs: str


def read_box(value: object) -> Box:
    """Return west, south, east and north from one cell, or raise ValueError.

    Six numbers include the heights, which are dropped.
    """
    if isinstance(value, str) and value[: len(_ENVELOPE)].upper() == _ENVELOPE:
        # This notation, of Solr and CQL, has an order of its own.
        west, east, north, south = read_box(value.upper().replace(_ENVELOPE, ""))
        return west, south, east, north
    items = _box_items(value)
    numbers = [number for number in map(as_number, items) if number is not None]
    if len(numbers) != len(items) or len(numbers) not in (4, 6):
        raise ValueError("not a box of four numbers: west, south, east, north")
    if len(numbers) == 6:
        west, south, _, east, north, _ = numbers
    else:
        west, south, east, north = numbers
    return west, south, east, north


def _box_items(value: object) -> Sequence[object]:
    """Return the parts of a cell that should be a box's numbers. Other cells have none."""
    if isinstance(value, str):
        found = _BOX_TEXT.fullmatch(value.strip())
        if not found:
            return ()
        text = found["numbers"].strip()
        # Commas may be decimal marks, if something else already parts the numbers.
        items = re.split(r"\s*;\s*|,?\s+", text)
        if len(items) in (4, 6):
            return items
        return re.split(r"\s*,\s*|\s+", text)
    if isinstance(value, dict):
        for keys in _BOX_KEYS:
            if value.keys() >= set(keys):
                return [value[key] for key in keys]
    if isinstance(value, list | tuple):
        return value
    return ()


def read_quadrilateral(value: object) -> Sequence[float]:
    """Return x0, y0, x1, y1 and so on for a polygon of five points, or () for any other cell.

    This knows only the commonest spellings of WKT, WKB and GeoJSON, but does without shapely.
    """
    if isinstance(value, str):
        found = _WKT_QUADRILATERAL.fullmatch(value)
        if not found:
            return ()
        try:
            return list(map(float, found.groups()))
        except ValueError:
            return ()
    if isinstance(value, bytes):
        ring_start = -QUADRILATERAL_RING.size
        if value[:ring_start] in _QUADRILATERAL_HEADERS:
            return QUADRILATERAL_RING.unpack(value[ring_start:])
    match value:
        case {"type": "Polygon", "coordinates": [[[_, _], [_, _], [_, _], [_, _], [_, _]] as ring]}:
            numbers = [number for point in ring for number in point]
            if set(map(type, numbers)) == {float}:
                return numbers
    return ()


def read_geometry(value: object) -> tuple[BaseGeometry, str]:
    """Return a cell's geometry and coordinate reference system, or raise ValueError.

    The system is '' if the cell names none, or names WGS 84 by its SRID.
    """
    if isinstance(value, Placed):
        placed, _ = read_geometry(value.wkb)
        return placed, value.crs
    try:
        with numpy.errstate(all="ignore"):  # NaN is reported later, with its row.
            geometry, srid = _from_cell(value)
    except RecursionError:
        raise ValueError(f"the geometry is nested over {MAX_DEPTH} deep") from None
    except (shapely.errors.ShapelyError, NotImplementedError, ArithmeticError, struct.error):
        geometry = None
    except (ValueError, TypeError, LookupError, AttributeError):  # As `shape` meets odd JSON.
        geometry = None
    if geometry is None:
        raise ValueError("not a geometry in WKT, WKB or GeoJSON")
    if srid <= 0 or srid == _WGS_84:
        return geometry, ""
    return geometry, f"EPSG:{srid}"


def is_bare(value: object) -> bool:
    """Tell whether a cell is lists of numbers, which read as GeoJSON's but may be lat, lon."""
    return isinstance(value, list) or (isinstance(value, str) and value.startswith("["))


def _from_cell(value: Any) -> tuple[BaseGeometry | None, int]:
    """Return a cell's geometry, or None if it has none, and its SRID, or 0."""
    if isinstance(value, BaseGeometry):
        return value, 0
    if isinstance(value, str):
        if found := _WKT.match(value):
            return _from_wkt(found["wkt"]), int(found["srid"] or 0)
        value = _decoded(value)
    if isinstance(value, bytes | memoryview):
        return _from_bytes(bytes(value))
    if isinstance(value, list):
        return _from_coordinates(value), 0
    return _filled(shape(value)), 0


def _decoded(text: str) -> object:
    """Return the bytes of WKB that is written in hexadecimal, or else the value of JSON."""
    if found := _HEX_WKB.fullmatch(text):
        return bytes.fromhex(found["digits"])
    if _BARE_PAIRS.match(text):
        return json.loads(f"[{text}]")
    return json.loads(text)


def _from_wkt(text: str) -> BaseGeometry | None:
    _limit_depth_of_wkt(text)
    if _UNKNOWN_TO_SHAPELY.search(text):
        return curves.from_wkt(text)
    return _filled(shapely.from_wkt(text, on_invalid="fix"))


def _limit_depth_of_wkt(text: str) -> None:
    """Raise RecursionError for deep nesting, on which GEOS would overflow the stack."""
    if text.count("(") <= MAX_DEPTH:
        return
    depth = 0
    for bracket in re.findall("[()]", text):
        depth += 1 if bracket == "(" else -1
        if depth > MAX_DEPTH:
            raise RecursionError


def _from_bytes(data: bytes) -> tuple[BaseGeometry, int]:
    """Return the geometry and the SRID, or 0, of WKB or a GeoPackage or SpatiaLite blob."""
    data = wkb.without_geopackage_header(data)
    if curves.is_spatialite(data):
        return curves.from_spatialite(data)
    wkb.limit_depth(data)
    try:
        geometry = shapely.from_wkb(data, on_invalid="fix")
    except (shapely.errors.ShapelyError, NotImplementedError):
        return curves.from_wkb(data)
    if geometry is None or geometry.geom_type == "GeometryCollection":
        return curves.from_wkb(data)  # It may have a curve within.
    srid = int(shapely.get_srid(geometry)) if wkb.has_srid(data) else 0
    return geometry, srid


def _filled(geometry: BaseGeometry | None) -> BaseGeometry | None:
    """Take a ring for what it encloses, as Earth Engine's footprints mean it."""
    return shapely.Polygon(geometry) if isinstance(geometry, shapely.LinearRing) else geometry


def _from_coordinates(nested: list[Any]) -> BaseGeometry | None:
    """Return the polygon of a list of rings, or of a list of points. Too few points give None."""
    first, *others = nested
    is_list_of_rings = isinstance(first[0], list)
    if is_list_of_rings:
        return shapely.Polygon(first, holes=others)
    return shapely.Polygon(nested) if len(nested) > 2 else None


def ring_of_corners(corners: list[tuple[float, float]], *, degrees: bool) -> BaseGeometry:
    """Return the polygon with these corners, which may come in any order.

    They are joined in the order of their bearings from their middle. If they are in `degrees`,
    those are as seen from above the globe, which holds at the meridian and the poles too.
    """
    points = numpy.array(corners)
    if degrees:
        lon, lat = numpy.radians(points).T
        vectors = numpy.stack(
            [numpy.cos(lat) * numpy.cos(lon), numpy.cos(lat) * numpy.sin(lon), numpy.sin(lat)],
            axis=1,
        )
        middle = vectors.mean(axis=0)
        x_axis = numpy.cross(middle, vectors[0])
        y_axis = numpy.cross(middle, x_axis)
        x, y = vectors @ x_axis, vectors @ y_axis
    else:
        x, y = (points - points.mean(axis=0)).T
    bearings = numpy.arctan2(y, x)
    return shapely.Polygon(points[numpy.argsort(bearings)])
