"""Find the records that touch an area, by ever finer tests on ever fewer of their parts.

1. A *band* is one byte that says roughly where a part's west or south side is.
2. The part's envelope is stored in single precision.
3. A quadrilateral also has its corners stored.
4. What is still undecided has its footprint read.

Each record's first part is numbered as the record is. The other parts come after them all, and the
array ``owners`` has their records' row numbers.
"""

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.model.search.conditions import Touches
from hgs_gateway.sources.index.storage import corners, file_format
from hgs_gateway.sources.index.storage.columns import Array, ColumnStore, within
from hgs_gateway.sources.index.storage.reader import FETCH_SIZE
from hgs_gateway.sources.index.storage.records import unpack_boxes

if TYPE_CHECKING:
    from hgs_gateway.model.geometry.region import Region

_ROUNDING = 1e-4  # Degrees. An envelope in single precision is nearer the true one than this.
_LAST_BAND = 254
_OUTSIZE = 255  # This is the band of a part that is too large to be found by its band.
_USUAL_FRACTION = 0.998  # So many of the parts are not outsize.
_SIZES_SAMPLED = 10_000
_X, _Y = 0, 1
_FOOTPRINTS_AT = "SELECT boxes, wkb FROM json_each(?) j CROSS JOIN records ON rank = j.value"


class _Envelopes(NamedTuple):
    """The sides of some parts' envelopes."""

    west: Array
    south: Array
    east: Array
    north: Array

    def take(self, indices: Array) -> "_Envelopes":
        return _Envelopes(*(side.take(indices) for side in self))


class _Candidates(NamedTuple):
    """The parts whose envelopes may meet a box."""

    parts: Array
    positions: Array
    """Where each one's record is in the mask."""
    envelopes: _Envelopes


def touching(
    store: ColumnStore, test: Touches, low: int, among: Array, deadline: Deadline
) -> Array:
    """Return a mask of the records in the mask `among` that touch an area.

    Both masks start at the row number `low`.
    """
    passed = numpy.zeros_like(among)
    undecided = []
    for box in test.area.boxes:
        candidates = _candidates(store, box, low, among)
        if type(test.area) is Area:  # It is no more than its boxes.
            is_sure, is_undecided = _sift(store, box, candidates)
        else:
            is_sure, is_undecided = cast("Region", test.area).sift(*candidates.envelopes, _ROUNDING)
        passed[candidates.positions[is_sure]] = True
        undecided.append(candidates.positions[is_undecided])

    positions = numpy.unique(numpy.concatenate(undecided))
    positions = positions[~passed[positions]]
    for first in range(0, len(positions), FETCH_SIZE):
        deadline.check()
        batch = positions[first : first + FETCH_SIZE]
        rows = store.db.rows(_FOOTPRINTS_AT, [str((batch + low).tolist())])
        footprints = [Footprint(unpack_boxes(boxes), wkb) for boxes, wkb in rows]
        passed[batch] = test.area.touched(footprints)

    if test.keep_unlocated:
        passed |= among & (store.array("breadth")[low : low + len(among)] == file_format.UNLOCATED)
    return passed


def _candidates(store: ColumnStore, box: Box, low: int, among: Array) -> _Candidates:
    """Narrow the parts of the records in a mask by their bands, and then by their envelopes."""
    high = low + len(among)
    every_envelope = _Envelopes(*(store.array(side) for side in BOUNDS_ROLES))
    usual_size = store.cached("usual size", lambda: _usual_size(every_envelope))
    bands = store.cached("bands", lambda: _bands(every_envelope, usual_size, store.total))

    # A part of the usual size can meet the box only if it begins in it, or just before it.
    is_near = among.copy()
    for axis in _X, _Y:
        first_degree = box[axis] - usual_size[axis] - 2 * _ROUNDING
        last_degree = box[axis + 2] + 2 * _ROUNDING
        first_band, last_band = _band(numpy.array([first_degree, last_degree]), axis).tolist()
        is_near &= within(bands[axis, low:high], range(first_band, last_band + 1))
    banded = numpy.flatnonzero(is_near)

    other_parts, owners = store.cached("unbanded", lambda: _unbanded(store, bands))
    in_range = slice(*numpy.searchsorted(owners, [low, high]))
    other_positions = owners[in_range] - low
    is_wanted = among[other_positions]
    parts = numpy.concatenate([banded + low, other_parts[in_range][is_wanted]])
    positions = numpy.concatenate([banded, other_positions[is_wanted]])

    west, south, east, north = box
    envelopes = every_envelope.take(parts)
    meets = (envelopes.west <= east + _ROUNDING) & (envelopes.east >= west - _ROUNDING)
    meets &= (envelopes.south <= north + _ROUNDING) & (envelopes.north >= south - _ROUNDING)
    kept = numpy.flatnonzero(meets)
    return _Candidates(parts.take(kept), positions.take(kept), envelopes.take(kept))


def _usual_size(envelopes: _Envelopes) -> Array:
    """Return a width and a height that nearly all parts are within."""
    step = len(envelopes.west) // _SIZES_SAMPLED + 1
    widths = envelopes.east[::step] - envelopes.west[::step]
    heights = envelopes.north[::step] - envelopes.south[::step]
    # The zero is for a segment with no records.
    samples = numpy.append(widths, 0), numpy.append(heights, 0)
    return numpy.array([numpy.quantile(sample, _USUAL_FRACTION) for sample in samples])


def _band(degrees: Array, axis: int) -> Array:
    """Return the band of each longitude or latitude."""
    limit = 180 if axis == _X else 90
    scaled = (degrees + limit) * (_LAST_BAND / 2 / limit)
    return cast(Array, numpy.clip(scaled, 0, _LAST_BAND).astype("u1"))


def _bands(envelopes: _Envelopes, usual_size: Array, total: int) -> Array:
    """Return two rows: the bands of the west and of the south of each record's first part."""
    west, south, east, north = (side[:total] for side in envelopes)
    bands = numpy.stack([_band(west, _X), _band(south, _Y)])
    is_outsize = (east - west > usual_size[_X]) | (north - south > usual_size[_Y])
    bands[_X, is_outsize] = _OUTSIZE
    return bands


def _unbanded(store: ColumnStore, bands: Array) -> Array:
    """Return two rows: the parts that bands do not find, and their records' row numbers.

    Those parts are the outsize ones, and all but each record's first. They come in record order.
    """
    outsize = numpy.flatnonzero(bands[_X] == _OUTSIZE)
    later_owners = store.array("owners")
    later_parts = numpy.arange(len(later_owners)) + store.total
    parts = numpy.concatenate([outsize, later_parts])
    owners = numpy.concatenate([outsize, later_owners])
    order = numpy.argsort(owners, kind="stable")
    return numpy.stack([parts[order], owners[order]])


def _sift(store: ColumnStore, box: Box, candidates: _Candidates) -> tuple[Array, Array]:
    """Return two masks: the candidates that surely touch a box, and those still undecided."""
    left, bottom, right, top = candidates.envelopes
    west, south, east, north = _shrunk(box)
    # A part is connected, so it passes every latitude and longitude of its envelope.
    is_sure = (left >= west) & (right <= east) & (top >= south) & (bottom <= north)
    is_sure |= (bottom >= south) & (top <= north) & (right >= west) & (left <= east)
    is_undecided = ~is_sure

    is_first_part = candidates.parts < store.total  # Only those have corners.
    tried = numpy.flatnonzero(is_undecided & is_first_part)
    if len(tried):
        every_corner = store.array("corners").reshape(-1, corners.BYTES_PER_RECORD)
        their_corners = every_corner.take(candidates.parts[tried], axis=0)
        envelopes = candidates.envelopes.take(tried)
        touches, is_apart = corners.sift(their_corners, envelopes, box, _ROUNDING)
        is_sure[tried] = touches
        is_undecided[tried] = ~(touches | is_apart)
    return is_sure, is_undecided


def _shrunk(box: Box) -> Box:
    """Move a box's sides inwards by what rounding may hide. The map's edge hides nothing."""
    west, south, east, north = box
    return (
        west if west == -180 else west + _ROUNDING,
        south if south == -90 else south + _ROUNDING,
        east if east == 180 else east - _ROUNDING,
        north if north == 90 else north - _ROUNDING,
    )
