"""Find the records that touch an area, by ever finer tests on ever fewer of their parts.

The tests are a byte for each axis, the envelope, a quadrilateral's corners, and the footprint.
"""

import math
from typing import TYPE_CHECKING, Any, cast

import numpy

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.model.search.conditions import Touches
from hgs_gateway.sources.index.storage import corners, file_format
from hgs_gateway.sources.index.storage.columns import Array, Store, within
from hgs_gateway.sources.index.storage.records import unpack_boxes

if TYPE_CHECKING:
    from hgs_gateway.model.geometry.region import Region

_ROUNDING = 1e-4  # Degrees. An envelope in single precision is nearer the true one than this.
_FETCH = 256
_APART = 255  # The band of a part that is too large to be found by its band.


def touching(store: Store, test: Touches, low: int, among: Array, deadline: Deadline) -> Array:
    """`among` is a mask that starts at the rank `low`, and so is the answer."""
    passed, doubtful = numpy.zeros_like(among), []
    for box in test.area.boxes:
        parts, places, sides = _near(store, box, low, among)
        if type(test.area) is Area:
            is_sure, is_doubtful = _sift(store, box, parts, sides)
        else:
            left, bottom, right, top = sides
            is_sure, is_doubtful = cast("Region", test.area).sift(
                left, bottom, right, top, _ROUNDING
            )
        passed[places[is_sure]] = True
        doubtful.append(places[is_doubtful])
    places = numpy.unique(numpy.concatenate(doubtful))
    places = places[~passed[places]]
    sql = "SELECT boxes, wkb FROM json_each(?) j CROSS JOIN records ON rank = j.value"
    for first in range(0, len(places), _FETCH):
        deadline.check()
        some = places[first : first + _FETCH]
        rows = store.db.rows(sql, [str((some + low).tolist())])
        passed[some] = test.area.touched([Footprint(unpack_boxes(b), wkb) for b, wkb in rows])
    if test.keep_unlocated:
        passed |= among & (store.array("breadth")[low : low + len(among)] == file_format.UNLOCATED)
    return passed


def _near(store: Store, box: Box, low: int, among: Array) -> tuple[Array, Array, list[Array]]:
    """The parts whose envelopes may meet a box, their records' places, and those envelopes."""
    bounds = [store.array(side) for side in BOUNDS_ROLES]
    reach = store.kept("reach", lambda: _reach(bounds))
    bands = store.kept("bands", lambda: _bands(bounds, reach, store.total))
    others, owners = store.kept("unbanded", lambda: _unbanded(store, bands))
    mask = among.copy()
    for axis in 0, 1:
        ends = box[axis] - reach[axis] - 2 * _ROUNDING, box[axis + 2] + 2 * _ROUNDING
        first, last = _band(numpy.array(ends), axis).tolist()
        mask &= within(bands[axis, low : low + len(among)], range(first, last + 1))
    span = slice(*numpy.searchsorted(owners, [low, low + len(among)]))
    is_wanted, banded = among[owners[span] - low], numpy.flatnonzero(mask)
    parts = numpy.concatenate([banded + low, others[span][is_wanted]])
    places = numpy.concatenate([banded, owners[span][is_wanted] - low])
    left, bottom, right, top = sides = [side.take(parts) for side in bounds]
    meets = (left <= box[2] + _ROUNDING) & (right >= box[0] - _ROUNDING)
    found = numpy.flatnonzero(meets & (bottom <= box[3] + _ROUNDING) & (top >= box[1] - _ROUNDING))
    return parts.take(found), places.take(found), [side.take(found) for side in sides]


def _reach(bounds: list[Array]) -> Array:
    """A width and a height that nearly all parts are within."""
    step = len(bounds[0]) // 10_000 + 1
    sizes = (bounds[axis + 2][::step] - bounds[axis][::step] for axis in (0, 1))
    return numpy.array([numpy.quantile(numpy.append(each, 0), 0.998) for each in sizes])


def _band(degrees: Array, axis: int) -> Array:
    half = (180, 90)[axis]
    return cast(Array, numpy.clip((degrees + half) * (127 / half), 0, _APART - 1).astype("u1"))


def _bands(bounds: list[Array], reach: Array, total: int) -> Array:
    """Those of the west and the south of each record's first part."""
    west, south, east, north = (side[:total] for side in bounds)
    bands = numpy.stack([_band(west, 0), _band(south, 1)])
    bands[0, (east - west > reach[0]) | (north - south > reach[1])] = _APART
    return bands


def _unbanded(store: Store, bands: Array) -> Array:
    """The large parts and the later ones, over their records' ranks, and in that order."""
    large, owners = numpy.flatnonzero(bands[0] == _APART), store.array("owners")
    later = numpy.arange(len(owners)) + store.total
    both = numpy.stack([numpy.concatenate([large, later]), numpy.concatenate([large, owners])])
    return numpy.ascontiguousarray(both[:, numpy.argsort(both[1], kind="stable")])


def _sift(store: Store, box: Box, parts: Array, sides: list[Array]) -> tuple[Any, Any]:
    """Which parts surely touch a box, and which are still in doubt."""
    left, bottom, right, top = sides
    west, south, east, north = map(_inside, box, (-180, -90, 180, 90))
    # A part is connected, so it passes every latitude and longitude of its envelope.
    is_sure = (left >= west) & (right <= east) & (top >= south) & (bottom <= north)
    is_sure |= (bottom >= south) & (top <= north) & (right >= west) & (left <= east)
    is_doubtful = ~is_sure
    if len(some := numpy.flatnonzero(is_doubtful & (parts < store.total))):
        held = store.array("corners").reshape(-1, 8).take(parts[some], axis=0)
        is_sure[some], is_apart = corners.sift(held, [side[some] for side in sides], box, _ROUNDING)
        is_doubtful[some] = ~(is_sure[some] | is_apart)
    return is_sure, is_doubtful


def _inside(degrees: float, edge: int) -> float:
    """A box's side, moved inwards by what rounding may hide. The map's edge hides nothing."""
    return degrees if degrees == edge else degrees - math.copysign(_ROUNDING, edge)
