"""Most footprints are convex quadrilaterals. Their corners, a byte for each coordinate within the
envelope, say of nearly all whether they touch a box, so that they need not be read.
"""

import struct
from collections.abc import Sequence
from typing import cast

import numpy

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.sources.index.storage.columns import Array

_HEAD = struct.pack("<BIII", 1, 3, 1, 5)  # The WKB of a polygon with one ring of five points.
_NONE = bytes(80)
_TOP = 255
_NEXT = [1, 2, 3, 0]


def corners_of(wkbs: Sequence[bytes | None]) -> Array:
    """For each footprint x and y four times, anticlockwise, or else zeros."""
    rings = b"".join(
        [wkb[len(_HEAD) :] if wkb and wkb.startswith(_HEAD) else _NONE for wkb in wkbs]
    )
    points = numpy.frombuffer(rings, "<f8").reshape(-1, 5, 2)[:, :4]
    low, high = points.min(1, keepdims=True), points.max(1, keepdims=True)
    rounded = numpy.rint(_TOP * (points - low) / numpy.maximum(high - low, 1e-30))
    turns = numpy.concatenate([_turns(points), _turns(rounded)], axis=1)
    is_clockwise = (turns < 0).all(1)
    rounded[is_clockwise] = rounded[is_clockwise, ::-1]
    rounded[~is_clockwise & ~(turns > 0).all(1)] = 0
    return cast(Array, rounded.astype(numpy.uint8).ravel())


def _turns(points: Array) -> Array:
    edges = points[:, _NEXT] - points
    return cast(Array, edges[..., 0] * edges[:, _NEXT, 1] - edges[..., 1] * edges[:, _NEXT, 0])


def sift(
    corners: Array, envelopes: Sequence[Array], box: Box, margin: float
) -> tuple[Array, Array]:
    """Which surely touch the box, and which surely do not. Envelopes are true to the `margin`.

    An edge parts a convex shape from a box, if anything but their envelopes does.
    """
    points = corners.reshape(-1, 4, 2).astype(float)
    is_near, gaps, slacks = corners.any(1), 0.0, 0.0
    edges = points[:, _NEXT] - points
    for axis, normals in (0, edges[..., 1]), (1, -edges[..., 0]):
        low = envelopes[axis].astype(float)
        scale = _TOP / numpy.maximum(envelopes[axis + 2] - low, 1e-9)
        first, last = (box[axis] - low) * scale, (box[axis + 2] - low) * scale
        error = 0.5 + 3 * margin * scale
        is_near &= numpy.minimum(last - error, _TOP) > numpy.maximum(first + error, 0)
        nearest = numpy.where(normals > 0, first[:, None], last[:, None])
        gaps += normals * (nearest - points[..., axis])
        slacks += abs(normals) * error[:, None]
    return is_near & numpy.less(gaps, -slacks).all(1), numpy.greater(gaps, slacks).any(1)
