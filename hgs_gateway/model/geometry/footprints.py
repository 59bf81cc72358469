"""Make footprints from stored coordinates, and shapely geometries from footprints.

Functions here raise ValueError, with the reason, for coordinates that cannot be degrees and for a
shape that is too intricate. `antimeridian.py` has the rules for shapes that leave the map.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import shapely
from shapely import Point, Polygon
from shapely.geometry.base import BaseGeometry, BaseMultipartGeometry

from hgs_gateway.model.geometry.antimeridian import fit_to_map, is_on_the_map, is_tangled
from hgs_gateway.model.geometry.complexity import Allowance
from hgs_gateway.model.geometry.plane import QUADRILATERAL_HEADER, QUADRILATERAL_RING, Box
from hgs_gateway.model.geometry.space import Footprint, split_box

# Global grids often state the outer edges of their cells, a little past the pole.
POLE_OVERSHOOT = 1.0
NOT_DEGREES = "the coordinates are not degrees"
BEYOND_POLE = "a latitude is beyond ±90"

_MAX_LIKE_DEGREES = 1000
_FILL_VALUES = (-999, -9999)
_MULTIPART_TYPES: dict[str, Any] = {
    "Point": shapely.MultiPoint,
    "LineString": shapely.MultiLineString,
    "Polygon": shapely.MultiPolygon,
}


def from_box(west: float, south: float, east: float, north: float) -> Footprint:
    """Return the footprint of a box, or of a point.

    West beyond east crosses the meridian. South and north may be swapped.
    """
    south, north = min(south, north), max(south, north)
    _check_degrees((min(west, east), south, max(west, east), north))
    return Footprint(split_box(west, max(south, -90.0), east, min(north, 90.0)))


def _do_nothing() -> None:
    pass


def from_geometry(
    geometry: BaseGeometry,
    *,
    crosses: bool = False,
    check: Callable[[], object] = _do_nothing,
    on_repair: Callable[[], object] = _do_nothing,
) -> Footprint | None:
    """Return the footprint of a geometry, or None if it is empty.

    `crosses` says that the record's own bounding box crosses the meridian. `check` is called
    between steps, and may raise to stop. `on_repair` is called for each polygon that was invalid,
    and did not just need cutting.
    """
    if geometry.is_empty:
        return None
    parts: list[BaseGeometry] = []
    allowance = Allowance(geometry, check)
    for part in parts_of(geometry):
        bounds = part.bounds
        _check_degrees(bounds)
        is_within_map = is_on_the_map(bounds)
        if is_within_map and allowance.is_valid(part):
            if part is geometry:  # The usual case: one part, and nothing to mend.
                return Footprint([bounds], None if isinstance(part, Point) else _wkb(part))
            parts.append(part)
            continue
        parts += parts_of(fit_to_map(part, allowance, crosses=crosses))
        if isinstance(part, Polygon) and (is_within_map or is_tangled(part, allowance)):
            on_repair()
    if not parts:
        raise ValueError("nothing is left of the shape once its holes are cut out")
    return Footprint([part.bounds for part in parts], _wkb(shapely.GeometryCollection(parts)))


def from_plain_quadrilateral(ring: Sequence[float]) -> Footprint | None:
    """Return what `from_geometry` would make of most scenes, several times faster, or else None.

    `ring` is x0, y0, x1, y1 and so on. It is plain if it has four corners, and is closed, convex
    and on the map.
    """
    if len(ring) != 10:
        return None
    ax, ay, bx, by, cx, cy, dx, dy, last_x, last_y = ring
    if last_x != ax or last_y != ay:
        return None
    west, east = min(ax, bx, cx, dx), max(ax, bx, cx, dx)
    south, north = min(ay, by, cy, dy), max(ay, by, cy, dy)
    # It is convex if each diagonal has a corner well to either side of it. The sign of a cross
    # product tells the side, so the two corners' products must multiply to well below zero.
    b_from_ac = (cx - ax) * (by - ay) - (cy - ay) * (bx - ax)
    d_from_ac = (cx - ax) * (dy - ay) - (cy - ay) * (dx - ax)
    a_from_bd = (dx - bx) * (ay - by) - (dy - by) * (ax - bx)
    c_from_bd = (dx - bx) * (cy - by) - (dy - by) * (cx - bx)
    well_below_zero = -1e-12 * ((east - west) * (north - south)) ** 2
    if not (b_from_ac * d_from_ac < well_below_zero and a_from_bd * c_from_bd < well_below_zero):
        return None
    if west < -180 or east > 180 or east - west > 180 or south < -90 or north > 90:
        return None
    wkb = QUADRILATERAL_HEADER + QUADRILATERAL_RING.pack(*ring)
    return Footprint([(west, south, east, north)], wkb)


def to_geometry(footprint: Footprint) -> BaseGeometry:
    """Return a footprint as a shapely geometry, whose parts are in the order of its boxes."""
    if footprint.wkb:
        return shapely.from_wkb(footprint.wkb)
    parts = []
    for west, south, east, north in footprint.boxes:
        corners = shapely.MultiPoint([(west, south), (east, south), (east, north), (west, north)])
        parts.append(corners.convex_hull)  # A box with no width or height is a line or a point.
    return shapely.GeometryCollection(parts)


def to_shape(footprint: Footprint) -> BaseGeometry:
    """Return a footprint in the simplest type: one part, several of one kind, or a collection."""
    parts = list(parts_of(to_geometry(footprint)))
    if len(parts) == 1:
        return parts[0]
    kinds = {part.geom_type for part in parts}
    if len(kinds) > 1:
        return shapely.GeometryCollection(parts)
    multipart: BaseGeometry = _MULTIPART_TYPES[kinds.pop()](parts)
    return multipart


def parts_of(geometry: BaseGeometry) -> Iterator[BaseGeometry]:
    """Yield a geometry's points, lines and polygons in order, at any depth, but no empty ones."""
    pending = [geometry]
    while pending:
        shape = pending.pop()
        if isinstance(shape, BaseMultipartGeometry):
            pending += reversed(shapely.get_parts(shape))
        elif not shape.is_empty:
            yield shape


def _wkb(geometry: BaseGeometry) -> bytes:
    """Return two-dimensional, little-endian WKB, which is all that `plane.read_shapes` reads."""
    return shapely.to_wkb(geometry, output_dimension=2, byte_order=1)


def _check_degrees(bounds: Box) -> None:
    """Raise ValueError, with the likely cause, if a shape with these bounds is not in degrees."""
    west, south, east, north = bounds
    if not math.isfinite(west + south + east + north):
        raise ValueError("a coordinate is not a number")
    if max(-west, east, -south, north) > _MAX_LIKE_DEGREES:
        raise ValueError(f"{NOT_DEGREES} (if they are metres, set `crs`)")
    if south in _FILL_VALUES or west in _FILL_VALUES:
        raise ValueError("a fill value, not a place")
    if south > 90 or north < -90 or max(-south, north) > 90 + POLE_OVERSHOOT:
        raise ValueError(f"{BEYOND_POLE} (are the axes swapped?)")
    # A shape that starts within ±360 may run on for another half turn.
    if west > 360 or east < -360 or max(-west, east) > 360 + 180:
        raise ValueError("a longitude is beyond ±360")
