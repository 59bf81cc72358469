"""Bring projected coordinates to longitude and latitude, with pyproj from the `crs` extra."""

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

Coordinates = NDArray[numpy.float64]
"""An array with a row of x and y for each point."""

TOLERANCE = 1e-4
"""How far a straight edge may stray from the true one, in degrees. It is about 10 m."""
_MAX_EDGE_DEGREES = 2
_MAX_HALVINGS = 14
_AREA_OF_USE_MARGIN_DEGREES = 30
_AT_POLE = 90 - 1e-9
_MAX_UNKNOWN_NAMES = 5

# The spellings of WGS 84 in degrees, such as EPSG:4326, OGC:CRS84 and WGS 84, or nothing at all.
_LON_LAT = re.compile(r"(?:.*[:/])?(?:4326|4979|CRS:?84h?)(?:\.0)?|WGS ?84|", re.IGNORECASE)
_CODE_OR_DEFINITION = re.compile(
    r"""
      (?: \d+(?:\.0)? | \w+:[\w:./+-]+ )$  # 32633, EPSG:32633, a URN or a URL
    | \+\w+=                               # +proj=laea
    | \w+\[                                # WKT
    | \{                                   # PROJJSON
    """,
    re.VERBOSE,
)


def is_lon_lat(crs: str) -> bool:
    """Tell whether a system is WGS 84 in degrees, which needs no conversion. So is ''."""
    return bool(_LON_LAT.fullmatch(crs))


def transformer(crs: str, *, past_180: bool = False) -> Any:
    """Return the pyproj Transformer from a system to longitude and latitude, with x first.

    With `past_180`, longitudes run on past ±180 and do not wrap. Raises ValueError if PROJ does not
    know the system.
    """
    found = _cached_transformer(crs, past_180=past_180)
    if found is None:
        raise _unknown_crs_error(crs)
    return found


class CrsNameChecker:
    """Checks the names of systems that come from a column.

    PROJ searches names slowly, and the column may hold prose, so it gives up after a few failures.
    """

    def __init__(self) -> None:
        self._known: set[str] = set()
        self._unknown: set[str] = set()

    def require(self, crs: str) -> None:
        """Raise ValueError unless this is a known name. A code or a definition always passes."""
        if crs in self._known or _CODE_OR_DEFINITION.match(crs):
            return
        if len(self._unknown) < _MAX_UNKNOWN_NAMES:
            if _cached_transformer(crs, past_180=False):
                self._known.add(crs)
                return
            self._unknown.add(crs)
        raise _unknown_crs_error(crs)


@lru_cache(maxsize=256)
def is_geographic(crs: str) -> bool:
    """Tell whether a system's coordinates are degrees, on whatever datum."""
    system = transformer(crs).source_crs
    return bool(system and system.is_geographic and system.axis_info[0].unit_name == "degree")


@lru_cache(maxsize=256)
def area_of_use(crs: str) -> Area | None:
    """Return where a system is meant to be used, with a wide margin, or None if it does not say."""
    stated = _parse_crs(crs).area_of_use
    if not stated:
        return None
    west, south, east, north = stated.bounds
    if east < west:
        east += 360
    margin = _AREA_OF_USE_MARGIN_DEGREES
    return Area.box(west - margin, max(-90, south - margin), east + margin, min(90, north + margin))


def has_north_first(crs: str) -> bool:
    """Tell whether a system's authority puts its northing or latitude first.

    It is false for an unknown system, which is reported when its coordinates are read.
    """
    try:
        first, second, *_ = _parse_crs(crs).axis_info
    except (_pyproj().exceptions.ProjError, ValueError):
        return False
    return first.direction in ("north", "south") and second.direction in ("east", "west")


def to_lon_lat(geometry: BaseGeometry, crs: str) -> BaseGeometry:
    """Return a geometry in degrees, with vertices added where its edges curve.

    Raises ValueError if it lies outside its system, or would need too many vertices.
    """
    vertices_left = MAX_VERTICES

    def convert_line(line: BaseGeometry) -> Coordinates:
        nonlocal vertices_left
        points = _line_in_degrees(line, crs, vertices_left)
        vertices_left -= len(points)
        return points

    def convert_part(part: BaseGeometry) -> BaseGeometry:
        if isinstance(part, shapely.Polygon):
            shell, *holes = map(convert_line, shapely.get_rings(part))
            return shapely.Polygon(shell, holes)
        points = convert_line(part)
        return shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])

    if geometry.is_empty or isinstance(geometry, BaseMultipartGeometry):
        return shapely.GeometryCollection([convert_part(part) for part in parts_of(geometry)])
    return convert_part(geometry)


def _pyproj() -> Any:
    return import_extra("pyproj", "crs", "Reading projected coordinates")


def _parse_crs(crs: str) -> Any:
    """Return the pyproj CRS for a name, a definition or a bare EPSG code."""
    code = crs.removesuffix(".0")  # As a spreadsheet has it.
    return _pyproj().CRS(f"EPSG:{code}" if code.isdigit() else crs)


@lru_cache(maxsize=256)
def _cached_transformer(crs: str, *, past_180: bool) -> Any:
    """Return a Transformer, or None for an unknown system.

    None is cached as an error would not be, since PROJ searches all its names before it gives up.
    """
    try:
        return _pyproj().Transformer.from_crs(
            _parse_crs(crs), "OGC:CRS84", always_xy=True, force_over=past_180
        )
    except _pyproj().exceptions.ProjError:
        return None


def _unknown_crs_error(crs: str) -> ValueError:
    return ValueError(f"unknown coordinate reference system {crs[:40]!r}")


def _line_in_degrees(line: BaseGeometry, crs: str, max_vertices: int) -> Coordinates:
    """Convert a line's points, and halve its edges until each is nearly straight in degrees."""
    points = shapely.get_coordinates(line)
    degrees = _points_in_degrees(points, crs)
    if len(points) <= 1:
        return degrees
    for _ in range(_MAX_HALVINGS):
        middles = (points[:-1] + points[1:]) / 2
        middles_in_degrees = _points_in_degrees(middles, crs)
        edges = _edges_to_halve(degrees, middles_in_degrees)
        if len(edges) == 0:
            break
        if len(points) + len(edges) > max_vertices:
            raise ValueError(f"in degrees, the shape would have over {MAX_VERTICES:,} vertices")
        points = numpy.insert(points, edges + 1, middles[edges], axis=0)
        degrees = numpy.insert(degrees, edges + 1, middles_in_degrees[edges], axis=0)
    return _with_edges_along_poles(degrees)


def _edges_to_halve(vertices: Coordinates, true_middles: Coordinates) -> NDArray[numpy.intp]:
    """Return the indexes of the edges that are long, or whose true middle is off the straight."""
    first_halves = _displacements(vertices[:-1], true_middles)
    second_halves = _displacements(true_middles, vertices[1:])
    errors = numpy.abs(first_halves - second_halves) / 2
    latitudes = true_middles[:, 1]
    errors[:, 0] *= numpy.cos(numpy.radians(latitudes))  # Longitudes close up towards the poles.
    is_curved = errors.max(axis=1) > TOLERANCE
    is_long = numpy.abs(first_halves + second_halves).max(axis=1) > _MAX_EDGE_DEGREES
    (edges,) = numpy.nonzero(is_curved | is_long)
    return edges


def _displacements(starts: Coordinates, ends: Coordinates) -> Coordinates:
    """Return the step from each start to its end, going the short way round the globe."""
    steps = ends - starts
    steps[:, 0] = (steps[:, 0] + 180) % 360 - 180
    return steps


def _with_edges_along_poles(vertices: Coordinates) -> Coordinates:
    """Replace each vertex at a pole with an edge along the top or the bottom of the map.

    Such a vertex has no longitude of its own, so it takes those of both its neighbours.
    """
    (at_pole,) = numpy.nonzero(numpy.abs(vertices[:, 1]) > _AT_POLE)
    # If every vertex is at a pole, there is no neighbour to take a longitude from.
    if len(at_pole) in (0, len(vertices)):
        return vertices
    elsewhere = numpy.setdiff1d(numpy.arange(len(vertices)), at_pole)
    points: list[tuple[float, float]] = []
    for index, (longitude, latitude) in enumerate(vertices):
        if abs(latitude) > _AT_POLE:
            pole = numpy.copysign(90, latitude)
            following = int(numpy.searchsorted(elsewhere, index))
            # The line is taken for a ring, so the neighbours wrap round at each end.
            longitude_before, _ = vertices[elsewhere[following - 1]]
            longitude_after, _ = vertices[elsewhere[following % len(elsewhere)]]
            points += [(longitude_before, pole), (longitude_after, pole)]
        else:
            points.append((longitude, latitude))
    return numpy.array(points)


def _points_in_degrees(points: Coordinates, crs: str) -> Coordinates:
    xs, ys = points.T.tolist()
    degrees = numpy.column_stack(transformer(crs).transform(xs, ys))
    if not numpy.isfinite(degrees).all():
        raise ValueError("the coordinates lie outside their coordinate reference system")
    return degrees
