"""Write a standard's coordinates as WKT. What is no number is left for the mapper to report."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from hgs_gateway.model.values.text import as_number, as_text

Path = Sequence[Sequence[object]]  # Points, each with x first.


def line(points: Path) -> str:
    return f"{'LINESTRING' if points[1:] else 'POINT'} {_listed(points)}"


def polygon(rings: Iterable[Path]) -> str:
    closed = ([*ring, ring[0]] if ring[0] != ring[-1] else ring for ring in rings if ring)
    return f"POLYGON ({', '.join(map(_listed, closed))})"


def box(sides: Sequence[object]) -> str:
    """From west, south, east and north."""
    west, south, east, north = (as_number(side) for side in [*sides, *[None] * 4][:4])
    if west is not None and east is not None and west > east:
        east += 360
    if (west, south) == (east, north):
        return line([(west, south)])
    return polygon([[(west, south), (east, south), (east, north), (west, north)]])


def together(shapes: Sequence[str]) -> str:
    return f"GEOMETRYCOLLECTION ({', '.join(shapes)})" if shapes[1:] else "".join(shapes)


def short_way(ring: Path, *, clockwise: bool | None = None) -> Path:
    """A rectangle that spans over 180° stands as written, so one over the meridian is moved east.

    If the standard says which way a ring runs, that tells the two apart.
    """
    points = [(as_number(x), as_number(y)) for x, y, *_ in ring]
    known = [(x, y) for x, y in points if x is not None and y is not None]
    xs = {x for x, _ in known}
    if known != points or len(xs) != 2 or not 180 < max(xs) - min(xs) < 360:
        return ring
    area = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in pairwise([*known, known[0]]))
    return ring if clockwise == (area < 0) else [(x + 360 * (x < max(xs)), y) for x, y in known]


def _listed(points: Path) -> str:
    return f"({', '.join(' '.join(as_text(n) or '?' for n in point[:2]) for point in points)})"
