"""Bring projected coordinates to longitude and latitude."""

import re
from functools import lru_cache
from typing import Any

import numpy
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry, BaseMultipartGeometry

from hgs_gateway.errors import import_extra
from hgs_gateway.model.geometry.complexity import MAX_VERTICES
from hgs_gateway.model.geometry.footprints import parts_of
from hgs_gateway.model.geometry.space import Area

TOLERANCE = 1e-4  # Degrees, about 10 m: how far a straight edge may stray from the true one.
_MARGIN = 30
_MAX_HALVINGS = 14
_AT_POLE = 90 - 1e-9
_LON_LAT = re.compile(r"(?:.*[:/])?(?:4326|4979|CRS:?84h?)(?:\.0)?|WGS ?84|", re.IGNORECASE)
_CODE_OR_DEFINITION = re.compile(r"(?:\d+(?:\.0)?|\w+:[\w:./+-]+)$|\+\w+=|\w+\[|\{")
_MAX_UNKNOWN_NAMES = 5

Coordinates = NDArray[numpy.float64]


def is_lon_lat(crs: str) -> bool:
    return bool(_LON_LAT.fullmatch(crs))


def transformer(crs: str, *, past_180: bool = False) -> Any:
    if (found := _transformer(crs, past_180)) is None:
        raise _unknown(crs)
    return found


def _unknown(crs: str) -> ValueError:
    return ValueError(f"unknown coordinate reference system {crs[:40]!r}")


class Systems:
    """Those that a column names. PROJ searches names slowly, so prose is soon given up."""

    def __init__(self) -> None:
        self._known, self._unknown = set[str](), set[str]()

    def require(self, crs: str) -> None:
        if crs in self._known or _CODE_OR_DEFINITION.match(crs):
            return
        if len(self._unknown) < _MAX_UNKNOWN_NAMES:
            (self._known if _transformer(crs, False) else self._unknown).add(crs)
        if crs not in self._known:
            raise _unknown(crs)


@lru_cache(maxsize=256)
def _transformer(crs: str, past_180: bool) -> Any:
    """None is remembered too, since PROJ searches all its names before it gives up."""
    try:
        return _pyproj().Transformer.from_crs(
            _system(crs), "OGC:CRS84", always_xy=True, force_over=past_180
        )
    except _pyproj().exceptions.ProjError:
        return None


def _pyproj() -> Any:
    return import_extra("pyproj", "crs", "Reading projected coordinates")


def _system(crs: str) -> Any:
    code = crs.removesuffix(".0")  # As a spreadsheet has it.
    return _pyproj().CRS(f"EPSG:{code}" if code.isdigit() else crs)


@lru_cache(maxsize=256)
def is_geographic(crs: str) -> bool:
    """Whether coordinates are degrees, on whatever datum."""
    system = transformer(crs).source_crs
    return bool(system and system.is_geographic and system.axis_info[0].unit_name == "degree")


@lru_cache(maxsize=256)
def home_of(crs: str) -> Area | None:
    """Where a projection is meant to be used, with a wide margin."""
    if not (home := _system(crs).area_of_use):
        return None
    west, south, east, north = home.bounds
    east += 360 * (east < west)
    return Area.box(
        west - _MARGIN, max(-90, south - _MARGIN), east + _MARGIN, min(90, north + _MARGIN)
    )


def has_north_first(crs: str) -> bool:
    """False for an unknown system, which is reported when its coordinates are read."""
    try:
        first, second, *_ = _system(crs).axis_info
    except (_pyproj().exceptions.ProjError, ValueError):
        return False
    return first.direction in ("north", "south") and second.direction in ("east", "west")


def to_lon_lat(geometry: BaseGeometry, crs: str) -> BaseGeometry:
    """The geometry in degrees, with vertices added where its edges curve."""
    room = MAX_VERTICES

    def path(line: BaseGeometry) -> Coordinates:
        nonlocal room
        room -= len(points := _path(line, crs, room))
        return points

    def converted(part: BaseGeometry) -> BaseGeometry:
        if isinstance(part, shapely.Polygon):
            shell, *holes = map(path, shapely.get_rings(part))
            return shapely.Polygon(shell, holes)
        return shapely.LineString(line) if len(line := path(part)) > 1 else shapely.Point(line[0])

    if geometry.is_empty or isinstance(geometry, BaseMultipartGeometry):
        return shapely.GeometryCollection([converted(part) for part in parts_of(geometry)])
    return converted(geometry)


def _path(line: BaseGeometry, crs: str, room: int) -> Coordinates:
    points = shapely.get_coordinates(line)
    degrees = _transformed(points, crs)
    for _ in range(_MAX_HALVINGS if len(points) > 1 else 0):
        middles = (points[:-1] + points[1:]) / 2
        true = _transformed(middles, crs)
        first, second = _steps(degrees[:-1], true), _steps(true, degrees[1:])
        stray = numpy.abs(first - second) / 2
        stray[:, 0] *= numpy.cos(numpy.radians(true[:, 1]))
        long = numpy.abs(first + second).max(axis=1) > 2
        (halve,) = numpy.nonzero((stray.max(axis=1) > TOLERANCE) | long)
        if not len(halve):
            break
        if len(points) + len(halve) > room:
            raise ValueError(f"in degrees, the shape would have over {MAX_VERTICES:,} vertices")
        points = numpy.insert(points, halve + 1, middles[halve], axis=0)
        degrees = numpy.insert(degrees, halve + 1, true[halve], axis=0)
    return _along_poles(degrees)


def _steps(start: Coordinates, end: Coordinates) -> Coordinates:
    steps = end - start
    steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    return steps


def _along_poles(path: Coordinates) -> Coordinates:
    """A vertex at a pole has no longitude of its own: it takes those of both its neighbours."""
    (at_pole,) = numpy.nonzero(numpy.abs(path[:, 1]) > _AT_POLE)
    if not len(at_pole) or len(at_pole) == len(path):
        return path
    others = numpy.setdiff1d(numpy.arange(len(path)), at_pole)
    points: list[tuple[float, float]] = []
    for index, (x, y) in enumerate(path):
        if abs(y) > _AT_POLE:
            following = int(numpy.searchsorted(others, index))
            neighbours = others[following - 1], others[following % len(others)]
            points += [(path[neighbour, 0], numpy.copysign(90, y)) for neighbour in neighbours]
        else:
            points.append((x, y))
    return numpy.array(points)


def _transformed(points: Coordinates, crs: str) -> Coordinates:
    degrees = numpy.column_stack(transformer(crs).transform(*points.T.tolist()))
    if not numpy.isfinite(degrees).all():
        raise ValueError("the coordinates lie outside their coordinate reference system")
    return degrees
