"""Write a standard's coordinates as WKT. What is no number is left for the mapper to report."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from hgs_gateway.model.values.text import as_number, as_text

Points = Sequence[Sequence[object]]
"""Points, each with x first."""
MISSING = "?"
"""This is written for a coordinate that is not given."""


def point_or_line(points: Points) -> str:
    """Return a line through some points, or a point if there is only one."""
    kind = "LINESTRING" if len(points) > 1 else "POINT"
    return f"{kind} {_listed(points)}"


def polygon(rings: Iterable[Points]) -> str:
    """Return a polygon of an outer ring and its holes, which need not be closed."""
    closed = (ring if ring[0] == ring[-1] else [*ring, ring[0]] for ring in rings if ring)
    return f"POLYGON ({', '.join(map(_listed, closed))})"


def box(sides: Sequence[object]) -> str:
    """Return the outline of a box of west, south, east and north, or a point if it is one."""
    padded = [*sides, None, None, None, None]
    west, south, east, north = map(as_number, padded[:4])
    if west is not None and east is not None and west > east:  # It crosses the 180th meridian.
        east += 360
    if (west, south) == (east, north):
        return point_or_line([(west, south)])
    return polygon([[(west, south), (east, south), (east, north), (west, north)]])


def combined(shapes: Sequence[str]) -> str:
    """Return several shapes as a collection, one as it is, and none as ''."""
    if len(shapes) > 1:
        return f"GEOMETRYCOLLECTION ({', '.join(shapes)})"
    return shapes[0] if shapes else ""


def short_way(ring: Points, *, clockwise: bool | None = None) -> Points:
    """Move the negative side of a rectangle over the 180th meridian east, by 360°.

    Otherwise it would stand as written, and span over 180° the other way round. If the standard
    says which way a ring runs, one that runs that way as written is that wide, and stays.
    """
    numbers = [(as_number(x), as_number(y)) for x, y, *_ in ring]
    points = [(x, y) for x, y in numbers if x is not None and y is not None]
    longitudes = {x for x, _ in points}
    if len(points) < len(numbers) or len(longitudes) != 2:
        return ring
    lower, upper = sorted(longitudes)
    if not 180 < upper - lower < 360 or _is_clockwise(points) == clockwise:
        return ring
    return [(x + 360 if x == lower else x, y) for x, y in points]


def _is_clockwise(points: list[tuple[float, float]]) -> bool:
    edges = pairwise([*points, points[0]])
    twice_the_area = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges)
    return twice_the_area < 0


def _listed(points: Points) -> str:
    """Return ``(x y, x y)``. Heights are dropped."""
    pairs = (" ".join(as_text(number) or MISSING for number in point[:2]) for point in points)
    return f"({', '.join(pairs)})"
