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
MAX_OVERLAPS = 20_000_000  # And `_OVERLAPS_PER_VERTEX` for each vertex.
_OVERLAPS_PER_VERTEX = 200
_OVERLAY_WEIGHT = 5  # Cutting or joining costs this many times what a check does.
_TRIVIAL_VERTICES = 12
# Overlaps are not worth counting while even the most that there could be is below this number,
# or is one part in `_SMALL_PART` of those that are still allowed.
_FEW_OVERLAPS = 2000
_SMALL_PART = 50
_EDGES_IN_SAMPLE = 256
_EDGES_IN_BATCH = 256


class Allowance:
    """The work that one shape may still cause. Its methods raise ValueError once that is spent.

    `check` is called before each step, and may raise to stop.
    """

    def __init__(self, shape: BaseGeometry, check: Callable[[], object]) -> None:
        vertices = shapely.count_coordinates(shape)
        if vertices > MAX_VERTICES:
            raise ValueError(f"the shape has over {MAX_VERTICES:,} vertices")
        self._overlaps_left = MAX_OVERLAPS + _OVERLAPS_PER_VERTEX * vertices
        self._crossings_left = MAX_CROSSINGS + vertices
        self._check = check

    def is_valid(self, shape: BaseGeometry) -> bool:
        """Pay for checking a shape, and tell whether GEOS finds it valid."""
        self._check()
        if isinstance(shape, shapely.Polygon):
            worst_case = shapely.count_coordinates(shape) ** 2 // 2
            if worst_case < max(_FEW_OVERLAPS, self._overlaps_left // _SMALL_PART):
                self._spend_overlaps(worst_case)
            else:
                self._spend_overlaps(_estimate_overlaps(_edges([shape])))
        return shape.is_valid

    def before_overlay(self, shapes: Sequence[BaseGeometry]) -> None:
        """Pay for repairing, cutting or joining some shapes."""
        self._check()
        if shapely.count_coordinates(shapes) <= _TRIVIAL_VERTICES:
            return
        edges = _edges(shapes)
        self._spend_overlaps(_OVERLAY_WEIGHT * _estimate_overlaps(edges))
        tree = shapely.STRtree(edges)
        # In batches, so that a scribble is refused before its crossings fill the memory.
        for first in range(0, len(edges), _EDGES_IN_BATCH):
            batch = edges[first : first + _EDGES_IN_BATCH]
            _, edges_met = tree.query(batch, "intersects")
            # Each edge meets itself and its two neighbours, and each crossing is seen twice.
            self._spend_crossings(max(0, len(edges_met) - 3 * len(batch)) // 2)

    def _spend_overlaps(self, count: int) -> None:
        self._overlaps_left -= count
        if self._overlaps_left < 0:
            raise ValueError("the shape has too many long edges close together: simplify it")

    def _spend_crossings(self, count: int) -> None:
        self._crossings_left -= count
        if self._crossings_left < 0:
            raise ValueError(f"the shape crosses itself over {MAX_CROSSINGS:,} times")


def _edges(shapes: Sequence[BaseGeometry]) -> NDArray[numpy.object_]:
    """Return each edge of the shapes' rings and lines, as a line of two points."""
    parts = shapely.get_parts(shapely.get_parts(shapes))  # A collection may hold a multipolygon.
    is_line = shapely.get_dimensions(parts) == 1
    paths = [*shapely.get_rings(parts), *parts[is_line]]
    points, path_numbers = shapely.get_coordinates(paths, return_index=True)
    starts, ends = points[:-1], points[1:]
    is_within_path = path_numbers[:-1] == path_numbers[1:]
    has_length = (starts != ends).any(axis=1)
    pairs = numpy.stack([starts, ends], axis=1)
    return numpy.asarray(shapely.linestrings(pairs[is_within_path & has_length]))


def _estimate_overlaps(edges: NDArray[numpy.object_]) -> int:
    """Estimate how many pairs of edges have envelopes that overlap.

    The shape itself seeds the sample, so that the estimate is the same on every run.
    """
    bounds = shapely.bounds(edges)
    wests, souths, easts, norths = bounds.T.copy()
    generator = numpy.random.default_rng(crc32(bounds.tobytes()))
    sample = generator.permutation(len(edges))[:_EDGES_IN_SAMPLE]
    found = 0
    for west, south, east, north in bounds[sample]:
        overlapping = (wests <= east) & (easts >= west) & (souths <= north) & (norths >= south)
        found += int(numpy.count_nonzero(overlapping))
    # Scale up to all the edges. Each pair would then be seen from both of its sides.
    return found * len(edges) // max(1, 2 * len(sample))
