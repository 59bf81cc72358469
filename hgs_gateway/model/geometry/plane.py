"""Tell whether a shape touches a box, on the plane, exactly.

This is the one geometric test that a search needs. It is written without shapely because
importing that costs a CGI request more than all the rest of its work.
"""

import struct
from collections.abc import Sequence

Box = tuple[float, float, float, float]  # west, south, east, north; west <= east
Path = Sequence[float]  # x0, y0, x1, y1, ...
Shape = tuple[bool, list[Path]]  # Whether it is filled, and its rings or its one line or point.

# WKB's codes for the simple types. Higher ones are collections.
_POINT = 1
_LINE = 2
_POLYGON = 3
_LITTLE_ENDIAN = 1
_TYPE = struct.Struct("<xI")  # The byte order, which is skipped, and then the type.
_COUNT = struct.Struct("<I")
_XY = struct.Struct("<2d")

# The WKB of most scenes is this header, of a polygon with one ring of five points, and that ring.
QUADRILATERAL_HEADER = struct.pack("<BIII", _LITTLE_ENDIAN, _POLYGON, 1, 5)
QUADRILATERAL_RING = struct.Struct("<10d")

_RELATIVE_FLOAT_ERROR = 1e-15


def read_shapes(wkb: bytes) -> list[Shape]:
    """Return the points, lines and polygons of a two-dimensional, little-endian WKB geometry."""
    if wkb.startswith(QUADRILATERAL_HEADER):
        return [(True, [QUADRILATERAL_RING.unpack_from(wkb, len(QUADRILATERAL_HEADER))])]
    shapes: list[Shape] = []
    offset = 0
    while offset < len(wkb):
        (kind,) = _TYPE.unpack_from(wkb, offset)
        offset += _TYPE.size
        if kind == _POINT:
            shapes.append((False, [_XY.unpack_from(wkb, offset)]))
            offset += _XY.size
        elif kind == _LINE:
            paths, offset = _read_paths(wkb, offset, 1)
            shapes.append((False, paths))
        elif kind == _POLYGON:
            (ring_count,) = _COUNT.unpack_from(wkb, offset)
            paths, offset = _read_paths(wkb, offset + _COUNT.size, ring_count)
            shapes.append((True, paths))
        else:  # A collection's members simply follow its count.
            offset += _COUNT.size
    return shapes


def _read_paths(wkb: bytes, offset: int, count: int) -> tuple[list[Path], int]:
    """Return so many rings or lines, and the offset of what follows them."""
    paths: list[Path] = []
    for _ in range(count):
        (point_count,) = _COUNT.unpack_from(wkb, offset)
        offset += _COUNT.size
        paths.append(struct.unpack_from(f"<{2 * point_count}d", wkb, offset))
        offset += point_count * _XY.size
    return paths, offset


def touches(shape: Shape, box: Box) -> bool:
    """Tell whether a shape and a box have any point in common.

    They do if an edge touches the box. If none does, the box lies wholly inside or outside the
    shape. It is inside if a ray going east from its south-west corner crosses an odd number of
    edges. One pass over the edges settles both.
    """
    is_filled, paths = shape
    west, south, east, north = box
    ray_crossings = 0
    for path in paths:
        x1, y1 = path[0], path[1]
        if west <= x1 <= east and south <= y1 <= north:
            return True
        for index in range(2, len(path), 2):
            x0, y0 = x1, y1
            x1, y1 = path[index], path[index + 1]
            if (y0 < south and y1 < south) or (y0 > north and y1 > north):
                continue
            if x0 < west and x1 < west:
                continue
            spans_ray = (y0 > south) != (y1 > south)
            if x0 > east and x1 > east:
                is_east_of_box = True
            else:
                # The envelopes overlap, so the edge misses only if the whole box is on one side
                # of it. The two corners that are furthest across it decide that.
                is_rising = (x1 > x0) == (y1 > y0)
                side = _side(x0, y0, x1, y1, west, north if is_rising else south)
                if side == 0 or side != _side(x0, y0, x1, y1, east, south if is_rising else north):
                    return True
                is_east_of_box = (side > 0) == (y1 > y0)  # Left of a northward edge is west of it.
            if spans_ray and is_east_of_box:
                ray_crossings += 1
    return is_filled and ray_crossings % 2 == 1


def _side(x0: float, y0: float, x1: float, y1: float, x: float, y: float) -> int:
    """Return 1 if (x, y) is left of the directed edge, -1 if right, and 0 if on its line."""
    left = (x1 - x0) * (y - y0)
    right = (y1 - y0) * (x - x0)
    if abs(left - right) > _RELATIVE_FLOAT_ERROR * (abs(left) + abs(right)):
        return 1 if left > right else -1
    from fractions import Fraction  # Too close for floating point, which is rare.

    ax, ay, bx, by, cx, cy = map(Fraction, (x0, y0, x1, y1, x, y))
    cross_product = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
    if cross_product == 0:
        return 0
    return 1 if cross_product > 0 else -1
