"""Write footprints as GeoJSON."""

from itertools import pairwise
from typing import Any

from hgs_gateway.model.geometry.plane import (
    QUADRILATERAL_HEADER,
    QUADRILATERAL_RING,
    Box,
    Shape,
    read_shapes,
)
from hgs_gateway.model.geometry.space import Footprint

_Points = list[tuple[float, float]]


def geometry(footprint: Footprint | None) -> dict[str, Any] | None:
    """Return a footprint's GeoJSON geometry, in which each position is a tuple.

    As RFC 7946 asks, it is cut at the meridian and its outer rings are counterclockwise.
    """
    if footprint is None:
        return None
    boxes, wkb = footprint
    if wkb and wkb.startswith(QUADRILATERAL_HEADER):  # As most scenes are.
        return _quadrilateral(wkb)
    shapes = read_shapes(wkb) if wkb else map(_box_as_shape, boxes)
    parts = [_part(shape) for shape in shapes]
    if len(parts) == 1:
        return parts[0]
    kinds = {part["type"] for part in parts}
    if len(kinds) == 1:
        coordinates = [part["coordinates"] for part in parts]
        return {"type": f"Multi{kinds.pop()}", "coordinates": coordinates}
    return {"type": "GeometryCollection", "geometries": parts}


def _quadrilateral(wkb: bytes) -> dict[str, Any]:
    """Return a polygon of four corners as counterclockwise GeoJSON, more quickly than `_part`."""
    ring = QUADRILATERAL_RING.unpack_from(wkb, len(QUADRILATERAL_HEADER))
    ax, ay, bx, by, cx, cy, dx, dy, _, _ = ring
    is_clockwise = (cx - ax) * (dy - by) < (cy - ay) * (dx - bx)  # By its diagonals' cross product.
    if is_clockwise:
        corners = [(ax, ay), (dx, dy), (cx, cy), (bx, by), (ax, ay)]
    else:
        corners = [(ax, ay), (bx, by), (cx, cy), (dx, dy), (ax, ay)]
    return {"type": "Polygon", "coordinates": [corners]}


def _part(shape: Shape) -> dict[str, Any]:
    """Return one point, line or polygon as GeoJSON."""
    is_filled, flat_paths = shape
    paths = [list(zip(flat[::2], flat[1::2], strict=True)) for flat in flat_paths]
    outline, *holes = paths
    if is_filled:
        if not _is_counterclockwise(outline):
            outline.reverse()
        for hole in holes:
            if _is_counterclockwise(hole):
                hole.reverse()
        return {"type": "Polygon", "coordinates": paths}
    if len(outline) == 1:
        return {"type": "Point", "coordinates": outline[0]}
    return {"type": "LineString", "coordinates": outline}


def _box_as_shape(box: Box) -> Shape:
    """Return a box as a polygon, or as a line or a point if it has no area."""
    west, south, east, north = box
    if west < east and south < north:
        return True, [(west, south, east, south, east, north, west, north, west, south)]
    if west == east and south == north:
        return False, [(west, south)]
    return False, [(west, south, east, north)]


def _is_counterclockwise(ring: _Points) -> bool:
    # This is the shoelace formula. Measuring from the first vertex keeps small rings precise.
    x, y = ring[0]
    area = sum((x0 - x) * (y1 - y) - (x1 - x) * (y0 - y) for (x0, y0), (x1, y1) in pairwise(ring))
    return area > 0
