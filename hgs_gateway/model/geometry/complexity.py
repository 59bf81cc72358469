"""Limit the work of checking, cutting and repairing a shape, before GEOS is asked to do it.

GEOS cannot be interrupted. Its time goes by the pairs of edges whose envelopes overlap, and its
memory by the crossings. A real outline has about as many of the first as it has vertices, and a
few of the second. A scribble has the square of that, of both.
"""

from collections.abc import Callable, Sequence
from zlib import crc32

import numpy
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

MAX_VERTICES = 2_000_000
MAX_CROSSINGS = 20_000  # And one for each vertex.
MAX_OVERLAPS = 20_000_000  # And 200 for each vertex.
_OVERLAY_WEIGHT = 5  # Cutting or joining costs this many times what a check does.
_TRIVIAL = 12  # Vertices.
_LITTLE = 2000
_SAMPLE = 256


class Allowance:
    """The work that one shape may still cause. Its methods raise ValueError once that is spent.

    `check` is called before each step, and may raise to stop.
    """

    def __init__(self, shape: BaseGeometry, check: Callable[[], object]) -> None:
        if (vertices := shapely.count_coordinates(shape)) > MAX_VERTICES:
            raise ValueError(f"the shape has over {MAX_VERTICES:,} vertices")
        self._overlaps, self._crossings = MAX_OVERLAPS + 200 * vertices, MAX_CROSSINGS + vertices
        self._check = check

    def is_valid(self, shape: BaseGeometry) -> bool:
        self._check()
        if isinstance(shape, shapely.Polygon):
            vertices = shapely.count_coordinates(shape)
            most = vertices**2 // 2  # Not worth counting while even the most is little.
            is_little = most < max(_LITTLE, self._overlaps // 50)
            self._spend(most if is_little else _overlaps(_edges([shape])), 0)
        return shape.is_valid

    def before_overlay(self, shapes: Sequence[BaseGeometry]) -> None:
        """Pay for repairing, cutting or joining these."""
        self._check()
        if shapely.count_coordinates(shapes) <= _TRIVIAL:
            return
        edges = _edges(shapes)
        self._spend(_OVERLAY_WEIGHT * _overlaps(edges), 0)
        tree = shapely.STRtree(edges)
        for first in range(0, len(edges), _SAMPLE):
            some = edges[first : first + _SAMPLE]
            # Each edge meets itself and its two neighbours, and each crossing is seen twice.
            self._spend(0, max(0, tree.query(some, "intersects").shape[1] - 3 * len(some)) // 2)

    def _spend(self, overlaps: int, crossings: int) -> None:
        self._overlaps, self._crossings = self._overlaps - overlaps, self._crossings - crossings
        if self._crossings < 0:
            raise ValueError(f"the shape crosses itself over {MAX_CROSSINGS:,} times")
        if self._overlaps < 0:
            raise ValueError("the shape has too many long edges close together: simplify it")


def _edges(shapes: Sequence[BaseGeometry]) -> NDArray[numpy.object_]:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    points, owners = shapely.get_coordinates(lines, return_index=True)
    is_edge = (owners[1:] == owners[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    return numpy.asarray(shapely.linestrings(numpy.stack([points[:-1], points[1:]], 1)[is_edge]))


def _overlaps(edges: NDArray[numpy.object_]) -> int:
    """An estimate, from a sample that the shape itself seeds: it is the same on every run."""
    bounds = shapely.bounds(edges)
    west, south, east, north = bounds.T.copy()
    chosen = numpy.random.default_rng(crc32(bounds.tobytes())).permutation(len(edges))[:_SAMPLE]
    found = sum(
        int(numpy.count_nonzero((west <= e) & (east >= w) & (south <= n) & (north >= s)))
        for w, s, e, n in bounds[chosen]
    )
    return found * len(edges) // max(1, 2 * len(chosen))
