"""Make footprints from stored coordinates: cut at the 180th meridian, closed over poles, repaired.

Stored edges are straight in longitude and latitude. An edge longer than 180° goes the short way,
unless it is a full turn or belongs to an axis-parallel rectangle. Functions here raise ValueError,
with the reason, for coordinates that cannot be degrees and for a shape that is too intricate.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import shapely
from shapely import LineString, Point, Polygon
from shapely.geometry.base import BaseGeometry, BaseMultipartGeometry

from hgs_gateway.model.geometry.complexity import Allowance
from hgs_gateway.model.geometry.plane import QUADRILATERAL, Box
from hgs_gateway.model.geometry.space import Footprint, shift, split_box

# Global grids often state the outer edges of their cells, a little past the pole.
POLE_OVERSHOOT = 1.0
NOT_DEGREES = "the coordinates are not degrees"
BEYOND_POLE = "a latitude is beyond ±90"

Points = list[tuple[float, float]]
Unwrapped = list[tuple[float, float, int]]  # Longitude as stored, latitude, whole turns to add.


def from_box(west: float, south: float, east: float, north: float) -> Footprint:
    """A box, or a point. West beyond east crosses the meridian; south and north may be swapped."""
    south, north = min(south, north), max(south, north)
    _check_degrees((min(west, east), south, max(west, east), north))
    return Footprint(split_box(west, max(south, -90.0), east, min(north, 90.0)))


def from_geometry(
    geometry: BaseGeometry,
    *,
    crosses: bool = False,
    check: Callable[[], object] = int,
    on_repair: Callable[[], object] = int,
) -> Footprint | None:
    """The footprint of a geometry, or None if it is empty.

    `crosses` says that the record's own bounding box crosses the meridian. `check` is called
    between steps, and may raise to stop.
    """
    if geometry.is_empty:
        return None
    parts: list[BaseGeometry] = []
    allowance = Allowance(geometry, check)
    for part in parts_of(geometry):
        _check_degrees(bounds := part.bounds)
        if _is_on_the_map(bounds) and allowance.is_valid(part):
            if part is geometry:
                return Footprint([bounds], None if isinstance(part, Point) else _wkb(part))
            parts.append(part)
        else:
            parts += _normalised(part, crosses, allowance)
            if isinstance(part, Polygon) and (
                _is_on_the_map(bounds) or _is_tangled(part, allowance)
            ):
                on_repair()
    if not parts:
        raise ValueError("nothing is left of the shape once its holes are cut out")
    return Footprint([part.bounds for part in parts], _wkb(shapely.GeometryCollection(parts)))


def from_plain_quadrilateral(ring: Sequence[float]) -> Footprint | None:
    """What `from_geometry` would make of most scenes, several times faster, or else None.

    `ring` is x0, y0, x1, y1 and so on, and closed. It is plain if it is convex and on the map.
    """
    if len(ring) != 10:
        return None
    ax, ay, bx, by, cx, cy, dx, dy, ex, ey = ring
    west, east = min(ax, bx, cx, dx), max(ax, bx, cx, dx)
    south, north = min(ay, by, cy, dy), max(ay, by, cy, dy)
    # It is convex if each diagonal has a corner well to either side of it.
    one = ((cx - ax) * (by - ay) - (cy - ay) * (bx - ax)) * (
        (cx - ax) * (dy - ay) - (cy - ay) * (dx - ax)
    )
    other = ((dx - bx) * (ay - by) - (dy - by) * (ax - bx)) * (
        (dx - bx) * (cy - by) - (dy - by) * (cx - bx)
    )
    least = -1e-12 * ((east - west) * (north - south)) ** 2
    if not (one < least and other < least and ax == ex and ay == ey):
        return None
    if west < -180 or east > 180 or east - west > 180 or south < -90 or north > 90:
        return None
    return Footprint([(west, south, east, north)], QUADRILATERAL.pack(1, 3, 1, 5, *ring))


def to_geometry(footprint: Footprint) -> BaseGeometry:
    if footprint.wkb:
        return shapely.from_wkb(footprint.wkb)
    corners = (
        shapely.MultiPoint([(w, s), (e, s), (e, n), (w, n)]) for w, s, e, n in footprint.boxes
    )
    return shapely.GeometryCollection([points.convex_hull for points in corners])


def to_shape(footprint: Footprint) -> BaseGeometry:
    """As one part, as several of one kind, or else as a collection."""
    parts = list(parts_of(to_geometry(footprint)))
    kinds = {
        "Point": shapely.MultiPoint,
        "LineString": shapely.MultiLineString,
        "Polygon": shapely.MultiPolygon,
    }
    several: Any = (
        kinds[parts[0].geom_type]
        if len({p.geom_type for p in parts}) == 1
        else shapely.GeometryCollection
    )
    return several(parts) if parts[1:] else parts[0]


def _wkb(geometry: BaseGeometry) -> bytes:
    return shapely.to_wkb(geometry, output_dimension=2, byte_order=1)


def _check_degrees(bounds: Box) -> None:
    west, south, east, north = bounds
    if not math.isfinite(west + south + east + north):
        raise ValueError("a coordinate is not a number")
    if max(-west, east, -south, north) > 1000:
        raise ValueError(f"{NOT_DEGREES} (if they are metres, set `crs`)")
    if south in (-999, -9999) or west in (-999, -9999):
        raise ValueError("a fill value, not a place")
    if south > 90 or north < -90 or max(-south, north) > 90 + POLE_OVERSHOOT:
        raise ValueError(f"{BEYOND_POLE} (are the axes swapped?)")
    if west > 360 or east < -360 or max(-west, east) > 540:
        raise ValueError("a longitude is beyond ±360")


def _is_on_the_map(bounds: Box) -> bool:
    """Whether a shape within these has no edge that could go the other way round the globe."""
    west, south, east, north = bounds
    return -180 <= west <= east <= min(180, west + 180) and -90 <= south <= north <= 90


def parts_of(geometry: BaseGeometry) -> Iterator[BaseGeometry]:
    """Its points, lines and polygons, at any depth."""
    pending = [geometry]
    while pending:
        if isinstance(shape := pending.pop(), BaseMultipartGeometry):
            pending += reversed(shapely.get_parts(shape))
        elif not shape.is_empty:
            yield shape


def _points(geometry: BaseGeometry) -> Points:
    points = shapely.get_coordinates(geometry).tolist()
    if not all(math.isfinite(x + y) for x, y in points):
        raise ValueError("a coordinate is not a number")
    return [(x, max(-90.0, min(90.0, y))) for x, y in points]


def _is_tangled(polygon: Polygon, allowance: Allowance) -> bool:
    """Whether a ring crosses itself, both as it is written and with its edges the short way."""
    ring = _points(polygon.exterior)
    path = _unwrap(ring, full_turns=False)
    shapes = Polygon(ring), Polygon([(shift(x, turns), y) for x, y, turns in path])
    return not path[-1][2] and not any(map(allowance.is_valid, shapes))


def _normalised(part: BaseGeometry, crosses: bool, allowance: Allowance) -> list[BaseGeometry]:
    if not isinstance(part, Polygon):
        return list(parts_of(_cut(_unwrap(_points(part)), allowance, filled=False)))
    whole = _region(_points(part.exterior), crosses, allowance)
    if rings := [ring for ring in shapely.get_rings(part)[1:] if not ring.is_empty]:
        shapely.prepare(whole)
        holes = [_hole(ring, whole, crosses, allowance) for ring in rings]
        allowance.before_overlay([whole, *holes])
        whole = whole.difference(shapely.union_all(holes))
    return list(parts_of(whole))


def _hole(
    ring: BaseGeometry, shell: BaseGeometry, crosses: bool, allowance: Allowance
) -> BaseGeometry:
    """A hole lies inside its shell, which settles which way round the globe a rectangle goes."""
    points = _points(ring)
    if _is_on_the_map(ring.bounds) and allowance.is_valid(plain := Polygon(points)):
        return plain
    hole = _region(points, crosses, allowance)
    if crosses or not _is_rectangle(points) or shell.covers(hole):
        return hole
    return _region(points, True, allowance)


def _region(ring: Points, crosses: bool, allowance: Allowance) -> BaseGeometry:
    """What one ring encloses."""

    def is_simple(ring: Unwrapped) -> bool:
        return allowance.is_valid(Polygon([(shift(x, turns), y) for x, y, turns in ring]))

    if not crosses and _is_rectangle(ring):
        return _cut([(x, y, 0) for x, y in ring], allowance, filled=True)
    path, stepped = _unwrap(ring), _unwrap(ring, full_turns=False)
    outline = _closed(path)
    # Some producers repeat a vertex on both sides of the meridian. Read as a full turn, that step
    # makes the ring cross itself, or sends an island round the globe.
    is_island = path[-1][2] and not stepped[-1][2]
    if stepped != path and (is_island or not is_simple(outline)) and is_simple(_closed(stepped)):
        outline = _closed(stepped)
    return _cut(outline, allowance, filled=True)


def _is_rectangle(ring: Points) -> bool:
    xs, ys = zip(*ring, strict=True)
    sides, ends = (min(xs), max(xs)), (min(ys), max(ys))
    if ends[0] == ends[1]:  # A flat box, unless it is a circle of latitude.
        return set(xs) == set(sides)
    return {(x, y) for x in sides for y in ends} <= set(ring) and all(
        (x0 == x1 and x0 in sides) or (y0 == y1 and y0 in ends)
        for (x0, y0), (x1, y1) in pairwise(ring)
    )


def _unwrap(points: Points, *, full_turns: bool = True) -> Unwrapped:
    """Make a path continuous, by counting its crossings of the meridian."""
    path, turns = [(*points[0], 0)], 0
    for (x0, _), (x1, y1) in pairwise(points):
        step = round(x1 - x0, 9)
        if abs(step) > 180 and not (full_turns and abs(step) == 360):
            turns -= round(step / 360)
        path.append((x1, y1, turns))
    return path


def _closed(ring: Unwrapped) -> Unwrapped:
    """Close a ring that circles the globe, over the pole it runs along or else the nearer one."""
    turns = ring[-1][2]
    if not turns:
        return ring
    edges = list(pairwise(ring))
    along = [a[1] for a, b in edges if a[1] == b[1] and abs(a[1]) == 90]
    swept = sum((b[0] - a[0] + 360 * (b[2] - a[2])) * (a[1] + b[1]) for a, b in edges)
    pole = along[0] if len(set(along)) == 1 else math.copysign(90, swept * turns or 1)
    # From the vertex nearest the pole, the way there crosses no edge.
    first = max(range(len(ring) - 1), key=lambda index: ring[index][1] * pole)
    ring = ring[first:] + [(x, y, count + turns) for x, y, count in ring[1 : first + 1]]
    return [*ring, (ring[-1][0], pole, ring[-1][2]), (ring[0][0], pole, ring[0][2]), ring[0]]


def _cut(path: Unwrapped, allowance: Allowance, *, filled: bool) -> BaseGeometry:
    """Fold a continuous path onto the map, a turn of the globe at a time."""
    longitudes = [shift(x, turns) for x, _, turns in path]
    first = math.floor((min(longitudes) + 180) / 360)
    last = max(first, math.ceil((max(longitudes) - 180) / 360))
    if last - first > 20:
        raise ValueError("the shape winds round the globe more than 20 times")
    world = shapely.box(-180, -90, 180, 90)
    pieces = []
    for turn in range(first, last + 1):
        points = [(shift(x, turns - turn), y) for x, y, turns in path]
        shape: BaseGeometry
        if len(set(points)) == 1:
            shape = Point(points[0])
        else:
            shape = Polygon(points) if filled else LineString(points)
        if filled or first < last:
            allowance.before_overlay([shape])
        if isinstance(shape, Polygon):
            shape = shapely.make_valid(shape, method="structure", keep_collapsed=True)
        pieces.append(shape if first == last else shape.intersection(world))
    if len(pieces) == 1:
        return pieces[0]
    allowance.before_overlay(pieces)
    return shapely.union_all(pieces)
