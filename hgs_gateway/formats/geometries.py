"""Read a stored place: WKT, WKB, GeoJSON or a bounding box."""

import json
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple

import numpy
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from hgs_gateway.formats import curves
from hgs_gateway.formats.curves import MAX_DEPTH
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.text import as_number

_WKT = re.compile(
    r"\s*(?:geo\w+')?(?:SRID=(\d+);)?\s*"
    r"((?:MULTI|POINT|LINE|POLY[GH]|GEOMETRYC|CIRCULARS|COMPOUNDC|CURVEP|TIN|TRIANGLE)[^']*)'?\s*$",
    re.IGNORECASE,
)
_QUADRILATERAL = re.compile(r"POLYGON ?\(\(" + ", ?".join([r"([-.0-9]+) ([-.0-9]+)"] * 5) + r"\)\)")
_QUADRILATERAL_HEADS = (
    struct.pack("<BIII", 1, 3, 1, 5),
    struct.pack("<BIIII", 1, 0x20000003, 4326, 1, 5),
)
_BARE_PAIRS = re.compile(r"\[[^][]+\]\s*,")
_HEX_WKB = re.compile(r"(?:\\x)?(0[01](?:[0-9a-f]{2}){8,})", re.IGNORECASE)
_BOX_CELL = re.compile(r"(?:B?BOX(?:3D)?)?\s*[\[({]*([^a-df-z\[\](){}]*)[\])}]*", re.IGNORECASE)
_BOX_KEYS = (("xmin", "ymin", "xmax", "ymax"), ("minx", "miny", "maxx", "maxy"),
             ("west", "south", "east", "north"))  # fmt: skip
_GEOPACKAGE_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_UNKNOWN_TO_SHAPELY = re.compile(r"CURVE|CIRCULAR|SURFACE|TIN\b|TRIANGLE", re.IGNORECASE)


class Placed(NamedTuple):
    """A geometry's bytes, with the coordinate reference system that its column declares."""

    wkb: bytes
    crs: str


def read_box(value: object) -> Box:
    """West, south, east and north from one cell. Six numbers include the heights."""
    items: Sequence[object] = ()
    if isinstance(value, str) and value[:8].upper() == "ENVELOPE":
        west, east, north, south = read_box(value[8:].upper().replace("ENVELOPE", ""))
        return west, south, east, north
    if isinstance(value, str) and (found := _BOX_CELL.fullmatch(value.strip())):
        # Commas may be decimal marks, if something else already parts the numbers.
        items = re.split(r"\s*;\s*|,?\s+", found[1].strip())
        if len(items) not in (4, 6):
            items = re.split(r"\s*,\s*|\s+", found[1].strip())
    elif isinstance(value, dict):
        keys = next((keys for keys in _BOX_KEYS if value.keys() >= set(keys)), ())
        items = [value[key] for key in keys]
    elif isinstance(value, list | tuple):
        items = value
    numbers = [number for number in map(as_number, items) if number is not None]
    if len(numbers) != len(items) or len(numbers) not in (4, 6):
        raise ValueError("not a box of four numbers: west, south, east, north")
    half = len(numbers) // 2
    return numbers[0], numbers[1], numbers[half], numbers[half + 1]


def read_quadrilateral(value: object) -> Sequence[float]:
    """The ring of a four-cornered polygon in its commonest spellings, without shapely, or ()."""
    if isinstance(value, str):
        found = _QUADRILATERAL.fullmatch(value)
        with suppress(ValueError):
            return list(map(float, found.groups())) if found else ()
    elif isinstance(value, bytes) and value[:-80] in _QUADRILATERAL_HEADS:
        return struct.unpack("<10d", value[-80:])
    match value:
        case {"type": "Polygon", "coordinates": [[[_, _], [_, _], [_, _], [_, _], [_, _]] as ring]}:
            numbers = [number for point in ring for number in point]
            return numbers if set(map(type, numbers)) == {float} else ()
    return ()


def read_geometry(value: object) -> tuple[BaseGeometry, str]:
    """A geometry, and the coordinate reference system if the cell names one."""
    if isinstance(value, Placed):
        return read_geometry(value.wkb)[0], value.crs
    try:
        with numpy.errstate(all="ignore"):  # NaN is reported later, with its row.
            geometry, srid = _geometry(value)
    except RecursionError:
        raise ValueError(f"the geometry is nested over {MAX_DEPTH} deep") from None
    except (shapely.errors.ShapelyError, NotImplementedError, ArithmeticError, struct.error):
        geometry = None
    except (ValueError, TypeError, LookupError, AttributeError):  # As `shape` meets odd JSON.
        geometry = None
    if geometry is None:
        raise ValueError("not a geometry in WKT, WKB or GeoJSON")
    return geometry, f"EPSG:{srid}" if srid > 0 and srid != 4326 else ""


def is_bare(value: object) -> bool:
    """Whether it is lists of numbers, which read as GeoJSON's but may have latitude first."""
    return isinstance(value, list) or (isinstance(value, str) and value.startswith("["))


def _geometry(value: Any) -> tuple[BaseGeometry | None, int]:
    if isinstance(value, BaseGeometry):
        return value, 0
    if isinstance(value, str):
        if found := _WKT.match(value):
            _limit_depth_of_wkt(value)
            if _UNKNOWN_TO_SHAPELY.search(found[2]):
                return curves.from_wkt(found[2]), int(found[1] or 0)
            return _filled(shapely.from_wkt(found[2], on_invalid="fix")), int(found[1] or 0)
        found = _HEX_WKB.fullmatch(value)
        value = f"[{value}]" if _BARE_PAIRS.match(value) else value
        value = bytes.fromhex(found[1]) if found else json.loads(value)
    if isinstance(value, bytes | memoryview):
        data = bytes(value)
        if data.startswith(b"GP"):  # A GeoPackage header comes before the WKB.
            data = data[8 + _GEOPACKAGE_ENVELOPE_BYTES[data[3] >> 1 & 7] :]
        if curves.is_spatialite(data):
            return curves.from_spatialite(data)
        _limit_depth_of_wkb(data)
        try:
            geometry = shapely.from_wkb(data, on_invalid="fix")
        except (shapely.errors.ShapelyError, NotImplementedError):
            return curves.from_wkb(data)
        if geometry is None or geometry.geom_type == "GeometryCollection":
            return curves.from_wkb(data)  # It may have a curve within.
        extended = data[4 if data[0] else 1] & 0x20
        return geometry, int(shapely.get_srid(geometry)) if extended else 0
    if isinstance(value, list):
        return _from_coordinates(value), 0
    return _filled(shape(value)), 0


def _filled(geometry: BaseGeometry | None) -> BaseGeometry | None:
    """A ring stands for what it encloses, as in Earth Engine's footprints."""
    return shapely.Polygon(geometry) if isinstance(geometry, shapely.LinearRing) else geometry


def _limit_depth_of_wkt(text: str) -> None:
    """GEOS reads nested collections by recursion, and would overflow the stack."""
    if text.count("(") > MAX_DEPTH:
        steps = (1 if bracket == "(" else -1 for bracket in re.findall("[()]", text))
        if max(accumulate(steps)) > MAX_DEPTH:
            raise RecursionError


def _limit_depth_of_wkb(data: bytes) -> None:
    """Walks it as GEOS will, but with no recursion."""
    at, members_left = 0, [1] * (len(data) > 9 * MAX_DEPTH)
    while any(members_left):
        while not members_left[-1]:
            members_left.pop()
        members_left[-1] -= 1
        if data[at] > 1:
            raise ValueError("no such byte order")
        number = struct.Struct("<I" if data[at] else ">I").unpack_from
        (code,) = number(data, at + 1)
        iso, kind = divmod(code & 0xFFFF, 1000)
        has_z, has_m = iso in (1, 3) or code >> 31, iso in (2, 3) or code >> 30 & 1
        point = 8 * (2 + has_z + has_m)
        at += 9 if code & 0x20000000 else 5  # With an SRID, or without.
        if kind == 1:
            at += point
            continue
        (count,), at = number(data, at), at + 4
        if kind in (2, 8):  # A line, straight or circular.
            at += count * point
        elif kind in (3, 17):  # A polygon, or a triangle.
            for _ in range(count):
                at += 4 + number(data, at)[0] * point
        else:
            members_left.append(count)
        if len(members_left) > MAX_DEPTH:
            raise RecursionError


def _from_coordinates(nested: list[Any]) -> BaseGeometry | None:
    """A polygon given as GeoJSON's coordinates alone."""
    if isinstance(nested[0][0], list):
        return shapely.Polygon(nested[0], nested[1:])
    return shapely.Polygon(nested) if len(nested) > 2 else None


def ring_of_corners(corners: list[tuple[float, float]], *, degrees: bool) -> BaseGeometry:
    """The polygon with these corners, which may come in any order."""
    points = numpy.array(corners)
    if degrees:  # Order them as seen from above their middle, which holds at meridian and pole.
        lon, lat = numpy.radians(points).T
        space = numpy.stack([numpy.cos(lat) * numpy.cos(lon), numpy.cos(lat) * numpy.sin(lon),
                             numpy.sin(lat)], axis=1)  # fmt: skip
        middle = space.mean(axis=0)
        across = numpy.cross(middle, space[0])
        x, y = space @ across, space @ numpy.cross(middle, across)
    else:
        x, y = (points - points.mean(axis=0)).T
    return shapely.Polygon(points[numpy.argsort(numpy.arctan2(y, x))])
