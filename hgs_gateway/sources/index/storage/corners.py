"""Tell from a footprint's corners whether it touches a box, so that it need not be read.

Most footprints are convex quadrilaterals. Each corner is stored as a byte for x and a byte for y,
on a grid that spans the footprint's envelope. That is fine enough to settle nearly every case.
"""

import struct
from collections.abc import Sequence
from typing import cast

import numpy

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.sources.index.storage.columns import Array

BYTES_PER_RECORD = 8

_WKB_HEADER = struct.pack("<BIII", 1, 3, 1, 5)  # A polygon with one ring of five points.
_NO_RING = bytes(5 * 2 * 8)  # Five points of two doubles, all zero.
_GRID_MAX = 255
_NEXT_CORNER = [1, 2, 3, 0]
_X, _Y = 0, 1


def corners_of(wkbs: Sequence[bytes | None]) -> Array:
    """Return eight bytes for each footprint: x and y for each corner, anticlockwise.

    They are all zero for a footprint that is not a convex quadrilateral, before or after rounding.
    """
    start = len(_WKB_HEADER)
    rings = [wkb[start:] if wkb and wkb.startswith(_WKB_HEADER) else _NO_RING for wkb in wkbs]
    points = numpy.frombuffer(b"".join(rings), "<f8").reshape(-1, 5, 2)[:, :4]
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    size = numpy.maximum(high - low, 1e-30)  # It is never zero, since it divides.
    rounded = numpy.rint(_GRID_MAX * (points - low) / size)

    turns = numpy.concatenate([_turns(points), _turns(rounded)], axis=1)
    is_clockwise = (turns < 0).all(axis=1)
    is_anticlockwise = (turns > 0).all(axis=1)
    rounded[is_clockwise] = rounded[is_clockwise, ::-1]
    rounded[~is_clockwise & ~is_anticlockwise] = 0
    return cast(Array, rounded.astype(numpy.uint8).ravel())


def _turns(points: Array) -> Array:
    """Return the cross product of each edge with the next, which is positive for a left turn."""
    edges = points[:, _NEXT_CORNER] - points
    following = edges[:, _NEXT_CORNER]
    return cast(Array, edges[..., _X] * following[..., _Y] - edges[..., _Y] * following[..., _X])


def sift(
    corners: Array, envelopes: Sequence[Array], box: Box, margin: float
) -> tuple[Array, Array]:
    """Return two masks: the footprints that surely touch a box, and those that surely do not.

    `envelopes` has their west, south, east and north, each true to within `margin` degrees.

    This is the separating axis test. If a convex shape and a box do not touch although their
    envelopes do, then the whole box lies outside one of the shape's edges.
    """
    points = corners.reshape(-1, 4, 2).astype(float)
    edges = points[:, _NEXT_CORNER] - points
    outward_normals = {_X: edges[..., _Y], _Y: -edges[..., _X]}

    may_be_sure = corners.any(axis=1)
    gaps = 0.0  # For each edge, how far outside it the box's nearest corner lies.
    slacks = 0.0  # For each edge, how wrong rounding may have made its gap.
    for axis, normals in outward_normals.items():
        # Put the box's two sides on each footprint's grid.
        low = envelopes[axis].astype(float)
        scale = _GRID_MAX / numpy.maximum(envelopes[axis + 2] - low, 1e-9)
        box_low, box_high = (box[axis] - low) * scale, (box[axis + 2] - low) * scale
        error = 0.5 + 3 * margin * scale  # That is half a step of the grid, and the envelope's own.

        overlap_start = numpy.maximum(box_low + error, 0)
        overlap_end = numpy.minimum(box_high - error, _GRID_MAX)
        may_be_sure &= overlap_end > overlap_start

        nearest = numpy.where(normals > 0, box_low[:, None], box_high[:, None])
        gaps += normals * (nearest - points[..., axis])
        slacks += abs(normals) * error[:, None]
    is_sure = may_be_sure & numpy.less(gaps, -slacks).all(axis=1)
    is_apart = numpy.greater(gaps, slacks).any(axis=1)
    return is_sure, is_apart
