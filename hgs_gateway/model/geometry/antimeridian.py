"""Fit a stored shape onto the map: cut at the 180th meridian, closed over poles, and repaired.

Stored edges are straight in longitude and latitude. An edge longer than 180° goes the short way,
unless it is a full turn or belongs to an axis-parallel rectangle.

A path is first unwrapped, so that it runs on past ±180 with no jump. It is then cut into one
piece for each copy of the map that it enters, and the pieces are moved back onto the map.
"""

import math
from itertools import pairwise

import shapely
from shapely import LineString, Point, Polygon
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.geometry.complexity import Allowance
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import shift

Points = list[tuple[float, float]]
# For each vertex: its longitude as stored, its latitude, and the whole turns to add to the
# longitude. Turns are kept apart so that a vertex which comes back onto the map is unchanged.
Unwrapped = list[tuple[float, float, int]]

_MAX_TURNS = 20


def is_on_the_map(bounds: Box) -> bool:
    """Tell whether bounds are within ±180 and ±90, and too narrow for an edge to go round."""
    west, south, east, north = bounds
    return -180 <= west <= east <= min(180, west + 180) and -90 <= south <= north <= 90


def fit_to_map(part: BaseGeometry, allowance: Allowance, *, crosses: bool) -> BaseGeometry:
    """Return one point, line or polygon as a valid shape on the map, perhaps of several parts.

    `crosses` says that the shape is known to cross the meridian, even if it is a rectangle.
    """
    if not isinstance(part, Polygon):
        return _cut(_unwrap(_points(part)), allowance, filled=False)
    shell = _enclosed_by(_points(part.exterior), allowance, crosses=crosses)
    _, *inner_rings = shapely.get_rings(part)
    inner_rings = [ring for ring in inner_rings if not ring.is_empty]
    if not inner_rings:
        return shell
    shapely.prepare(shell)
    holes = [_hole(ring, shell, allowance, crosses=crosses) for ring in inner_rings]
    allowance.before_overlay([shell, *holes])
    return shell.difference(shapely.union_all(holes))


def is_tangled(polygon: Polygon, allowance: Allowance) -> bool:
    """Tell whether the outer ring crosses itself, both as written and with edges the short way."""
    ring = _points(polygon.exterior)
    path = _unwrap(ring, keeps_full_turns=False)
    if _net_turns(path):
        return False  # It goes round a pole.
    return not (allowance.is_valid(Polygon(ring)) or _is_simple(path, allowance))


def _points(geometry: BaseGeometry) -> Points:
    """Return the vertices, with any that overshoot a pole moved onto it."""
    points = shapely.get_coordinates(geometry).tolist()
    if not all(math.isfinite(x + y) for x, y in points):
        raise ValueError("a coordinate is not a number")
    return [(x, max(-90.0, min(90.0, y))) for x, y in points]


def _hole(
    ring: BaseGeometry, shell: BaseGeometry, allowance: Allowance, *, crosses: bool
) -> BaseGeometry:
    """Return what an inner ring encloses.

    A hole lies inside its shell, which settles which way round the globe a rectangle goes.
    """
    points = _points(ring)
    if is_on_the_map(ring.bounds):
        as_written = Polygon(points)
        if allowance.is_valid(as_written):
            return as_written
    hole = _enclosed_by(points, allowance, crosses=crosses)
    if crosses or not _is_rectangle(points) or shell.covers(hole):
        return hole
    return _enclosed_by(points, allowance, crosses=True)


def _enclosed_by(ring: Points, allowance: Allowance, *, crosses: bool) -> BaseGeometry:
    """Return what one ring encloses, as a valid shape on the map."""
    if not crosses and _is_rectangle(ring):
        return _cut([(x, y, 0) for x, y in ring], allowance, filled=True)
    path = _unwrap(ring)
    outline = _closed_over_pole(path)
    # Some producers repeat a vertex on both sides of the meridian. Read as a full turn, that step
    # makes the ring cross itself, or sends an island round the globe.
    short_path = _unwrap(ring, keeps_full_turns=False)
    if short_path != path:
        is_island = _net_turns(path) != 0 and _net_turns(short_path) == 0
        if is_island or not _is_simple(outline, allowance):
            short_outline = _closed_over_pole(short_path)
            if _is_simple(short_outline, allowance):
                outline = short_outline
    return _cut(outline, allowance, filled=True)


def _is_simple(ring: Unwrapped, allowance: Allowance) -> bool:
    """Tell whether an unwrapped ring makes a valid polygon."""
    return allowance.is_valid(Polygon([(shift(x, turns), y) for x, y, turns in ring]))


def _is_rectangle(ring: Points) -> bool:
    """Tell whether a ring runs along the sides of its own envelope, through all four corners."""
    longitudes, latitudes = zip(*ring, strict=True)
    west, east = min(longitudes), max(longitudes)
    south, north = min(latitudes), max(latitudes)
    if south == north:  # A flat box, unless it is a circle of latitude.
        return set(longitudes) == {west, east}
    corners = {(west, south), (east, south), (east, north), (west, north)}
    if not corners <= set(ring):
        return False
    return all(
        (x0 == x1 and x0 in (west, east)) or (y0 == y1 and y0 in (south, north))
        for (x0, y0), (x1, y1) in pairwise(ring)
    )


def _unwrap(points: Points, *, keeps_full_turns: bool = True) -> Unwrapped:
    """Make a path continuous, by counting its crossings of the meridian.

    An edge from -180 to 180 spans the whole map, or with `keeps_full_turns` off has no width.
    """
    first_x, first_y = points[0]
    path = [(first_x, first_y, 0)]
    turns = 0
    for (previous_x, _), (x, y) in pairwise(points):
        step = round(x - previous_x, 9)  # So that float error does not hide a full turn.
        if abs(step) > 180 and not (keeps_full_turns and abs(step) == 360):
            turns -= round(step / 360)
        path.append((x, y, turns))
    return path


def _net_turns(path: Unwrapped) -> int:
    """Return how often a path goes round the globe: eastward if positive, westward if negative."""
    _, _, turns = path[-1]
    return turns


def _closed_over_pole(ring: Unwrapped) -> Unwrapped:
    """Close a ring that circles the globe, by way of a pole. Return any other ring as it is."""
    net_turns = _net_turns(ring)
    if not net_turns:
        return ring
    pole = _enclosed_pole(ring)
    # Start at the vertex nearest the pole, because the way there from it crosses no edge.
    poleward = [latitude * pole for _, latitude, _ in ring[:-1]]
    nearest = poleward.index(max(poleward))
    next_time_round = [(x, y, turns + net_turns) for x, y, turns in ring[1 : nearest + 1]]
    path = ring[nearest:] + next_time_round
    start_x, _, start_turns = path[0]
    end_x, _, end_turns = path[-1]
    return [*path, (end_x, pole, end_turns), (start_x, pole, start_turns), path[0]]


def _enclosed_pole(ring: Unwrapped) -> float:
    """Return the latitude of the pole that a ring runs along, or else of the nearer one."""
    poles_along = set()
    swept = 0.0  # Twice the signed area between the ring and the equator.
    for (x0, y0, turns0), (x1, y1, turns1) in pairwise(ring):
        if y0 == y1 and abs(y0) == 90:
            poles_along.add(y0)
        swept += (x1 - x0 + 360 * (turns1 - turns0)) * (y0 + y1)
    if len(poles_along) == 1:
        return poles_along.pop()
    return -90.0 if swept * _net_turns(ring) < 0 else 90.0


def _cut(path: Unwrapped, allowance: Allowance, *, filled: bool) -> BaseGeometry:
    """Fold a continuous path onto the map, a turn of the globe at a time.

    If `filled`, the path is a ring and the result is what it encloses.
    """
    longitudes = [shift(x, turns) for x, _, turns in path]
    first_turn = math.floor((min(longitudes) + 180) / 360)
    last_turn = max(first_turn, math.ceil((max(longitudes) - 180) / 360))
    if last_turn - first_turn > _MAX_TURNS:
        raise ValueError(f"the shape winds round the globe more than {_MAX_TURNS} times")
    needs_cutting = first_turn < last_turn
    world = shapely.box(-180, -90, 180, 90)
    pieces = []
    for turn in range(first_turn, last_turn + 1):
        shape = _shape_of([(shift(x, turns - turn), y) for x, y, turns in path], filled=filled)
        if filled or needs_cutting:
            allowance.before_overlay([shape])
        if isinstance(shape, Polygon):
            shape = shapely.make_valid(shape, method="structure", keep_collapsed=True)
        if not needs_cutting:
            return shape
        pieces.append(shape.intersection(world))
    allowance.before_overlay(pieces)
    return shapely.union_all(pieces)


def _shape_of(points: Points, *, filled: bool) -> BaseGeometry:
    if len(set(points)) == 1:
        return Point(points[0])
    return Polygon(points) if filled else LineString(points)
