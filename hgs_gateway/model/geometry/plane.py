"""Whether a shape touches a box, on the plane, exactly.

This is the one geometric test that a search needs. It is written without shapely because
importing that costs a CGI request more than all the rest of its work.
"""

import struct
from collections.abc import Sequence

Box = tuple[float, float, float, float]  # west, south, east, north; west <= east
Path = Sequence[float]  # x0, y0, x1, y1, ...
Shape = tuple[bool, list[Path]]  # Whether it is filled, and its rings or its one line or point.

QUADRILATERAL = struct.Struct("<BIII10d")  # The WKB of most scenes.
_HEADER = struct.Struct("<xI")
_COUNT = struct.Struct("<I")
_POINT, _LINE, _POLYGON = 1, 2, 3


def read_shapes(wkb: bytes) -> list[Shape]:
    """The points, lines and polygons of a two-dimensional, little-endian WKB geometry."""
    if len(wkb) == QUADRILATERAL.size and wkb[1] == _POLYGON:
        return [(True, [QUADRILATERAL.unpack(wkb)[4:]])]
    shapes: list[Shape] = []
    at = 0
    while at < len(wkb):
        (kind,) = _HEADER.unpack_from(wkb, at)
        at += _HEADER.size
        if kind == _POINT:
            shapes.append((False, [struct.unpack_from("<2d", wkb, at)]))
            at += 16
            continue
        count = 1
        if kind != _LINE:
            (count,) = _COUNT.unpack_from(wkb, at)
            at += 4
        if kind <= _POLYGON:  # A collection's members simply follow its count.
            paths: list[Path] = []
            for _ in range(count):
                (length,) = _COUNT.unpack_from(wkb, at)
                paths.append(struct.unpack_from(f"<{2 * length}d", wkb, at + 4))
                at += 4 + 16 * length
            shapes.append((kind == _POLYGON, paths))
    return shapes


def touches(shape: Shape, box: Box) -> bool:
    filled, paths = shape
    west, south, east, north = box
    corner_inside = False
    for path in paths:
        x0, y0 = path[0], path[1]
        if west <= x0 <= east and south <= y0 <= north:
            return True
        for index in range(2, len(path), 2):
            x1, y1 = path[index], path[index + 1]
            if not ((y0 < south and y1 < south) or (y0 > north and y1 > north)):
                if x0 > east and x1 > east:
                    corner_inside ^= (y0 > south) != (y1 > south)
                elif x0 >= west or x1 >= west:
                    # The envelopes overlap, so the edge misses only if the whole box is on one
                    # side of it. Two opposite corners decide that.
                    a, b = (north, south) if (x1 > x0) == (y1 > y0) else (south, north)
                    side = _side(x0, y0, x1, y1, west, a)
                    if side == 0 or side != _side(x0, y0, x1, y1, east, b):
                        return True
                    corner_inside ^= (y0 > south) != (y1 > south) and (side > 0) == (y1 > y0)
            x0, y0 = x1, y1
    # No edge touches the box, so it lies wholly inside or outside. A ray going east from its
    # south-west corner crossed an odd number of edges if it is inside.
    return filled and corner_inside


def _side(x0: float, y0: float, x1: float, y1: float, x: float, y: float) -> int:
    """1 if (x, y) is left of the directed edge, -1 if right, 0 if on its line."""
    left, right = (x1 - x0) * (y - y0), (y1 - y0) * (x - x0)
    if abs(left - right) > 1e-15 * (abs(left) + abs(right)):
        return 1 if left > right else -1
    from fractions import Fraction  # Too close for floating point, which is rare.

    ax, ay, bx, by, cx, cy = map(Fraction, (x0, y0, x1, y1, x, y))
    exact = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
    return (exact > 0) - (exact < 0)
