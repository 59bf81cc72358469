"""Footprints as GeoJSON."""

from itertools import pairwise
from typing import Any

from hgs_gateway.model.geometry.plane import QUADRILATERAL, Box, read_shapes
from hgs_gateway.model.geometry.space import Footprint


def geometry(footprint: Footprint | None) -> dict[str, Any] | None:
    """GeoJSON as RFC 7946 asks: cut at the meridian, with outer rings counterclockwise."""
    if footprint is None:
        return None
    if footprint.wkb and len(footprint.wkb) == QUADRILATERAL.size and footprint.wkb[1] == 3:
        ax, ay, bx, by, cx, cy, dx, dy = QUADRILATERAL.unpack(footprint.wkb)[4:12]  # Most scenes.
        if (cx - ax) * (dy - by) < (cy - ay) * (dx - bx):
            bx, by, dx, dy = dx, dy, bx, by
        return {
            "type": "Polygon",
            "coordinates": [[(ax, ay), (bx, by), (cx, cy), (dx, dy), (ax, ay)]],
        }
    parts: list[dict[str, Any]] = []
    for filled, paths in (
        read_shapes(footprint.wkb) if footprint.wkb else map(_outline, footprint.boxes)
    ):
        rings = [list(zip(path[::2], path[1::2], strict=True)) for path in paths]
        if filled:
            turned = [
                ring if (_area(ring) > 0) == (n == 0) else ring[::-1]
                for n, ring in enumerate(rings)
            ]
            parts.append({"type": "Polygon", "coordinates": turned})
        elif len(rings[0]) == 1:
            parts.append({"type": "Point", "coordinates": rings[0][0]})
        else:
            parts.append({"type": "LineString", "coordinates": rings[0]})
    if len(parts) == 1:
        return parts[0]
    if len(kinds := {part["type"] for part in parts}) == 1:
        return {
            "type": f"Multi{kinds.pop()}",
            "coordinates": [part["coordinates"] for part in parts],
        }
    return {"type": "GeometryCollection", "geometries": parts}


def _outline(box: Box) -> tuple[bool, list[Any]]:
    west, south, east, north = box
    if west < east and south < north:
        return True, [(west, south, east, south, east, north, west, north, west, south)]
    return False, [box[:2] if box[:2] == box[2:] else box]


def _area(ring: list[tuple[float, float]]) -> float:
    x, y = ring[0]
    return sum((x0 - x) * (y1 - y) - (x1 - x) * (y0 - y) for (x0, y0), (x1, y1) in pairwise(ring))
