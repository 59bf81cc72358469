"""Find the extent of many records by reading only the few that lie furthest out."""

from collections.abc import Iterable, Sequence

import numpy

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.fields import Derived
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.columns import Array

_MAX_TIES = 500  # So many are read, of the records that are equally far out in single precision.
_LEFT_OUT = 999  # It is beyond any longitude, so a part with this is never the least.


def extent_of(outermost: Iterable[tuple[Segment, Sequence[int]]]) -> Extent:
    """Return the extent of the records at some row numbers of some segments."""
    covered = ExtentBuilder()
    for segment, row_numbers in outermost:
        for record in segment.records(row_numbers):
            covered.add(record)
    return covered.extent()


def extent_where(segments: Sequence[Segment], where: Condition, deadline: Deadline) -> Extent:
    """Return the extent of the records that satisfy a condition."""
    query = Query(where=where)
    return extent_of((s, outermost_rows(s, s.scan(query, deadline).mask)) for s in segments)


def outermost_rows(segment: Segment, among: Array) -> list[int]:
    """Return the row numbers of a few records that between them have the extent of a mask's."""
    return sorted(_outermost_in_space(segment, among) | _outermost_in_time(segment, among))


def _outermost_in_time(segment: Segment, among: Array) -> set[int]:
    """Return the row that starts first, which is the last dated one, and the row that ends last."""
    dated = numpy.flatnonzero(among[: segment.file.meta.report.dated])
    if not len(dated):
        return set()
    ends = segment.file.store[Derived.END].codes[dated]
    return {int(dated[-1]), int(dated[ends.argmax()])}


def _outermost_in_space(segment: Segment, among: Array) -> set[int]:
    """Return the rows that reach furthest on each side.

    An extent may cross the antimeridian, and so leave out a gap around Greenwich. So the rows that
    come nearest to Greenwich from the east and from the west are needed too.
    """
    store = segment.file.store
    is_located = among & (store.array("breadth") != file_format.UNLOCATED)
    # A footprint has one box for each part. This has the row number of every part's record.
    owners = numpy.concatenate([numpy.arange(len(among)), store.array("owners")])
    parts = numpy.flatnonzero(is_located[owners])
    west, south, east, north = (store.array(side)[parts] for side in BOUNDS_ROLES)
    west_of_eastern = numpy.where(east >= 0, west, _LEFT_OUT)
    east_of_western = numpy.where(west < 0, -east, _LEFT_OUT)

    found = set()
    for side in west, south, -east, -north, west_of_eastern, east_of_western:
        furthest = numpy.flatnonzero(side == side.min(initial=_LEFT_OUT - 1))
        tied = owners[parts[furthest[:_MAX_TIES]]].tolist()
        found |= _break_ties(segment, tied)
    return found


def _break_ties(segment: Segment, row_numbers: list[int]) -> set[int]:
    """Read some records' exact boxes, and keep one for each side: of all, and per hemisphere."""
    every, eastern, western = [], [], []
    for row_number, record in zip(row_numbers, segment.records(row_numbers), strict=True):
        for box in record.footprint.boxes if record.footprint else ():
            west, _south, east, _north = box
            every.append((box, row_number))
            if east >= 0:
                eastern.append((box, row_number))
            if west < 0:
                western.append((box, row_number))

    kept = set()
    for group in filter(None, (every, eastern, western)):
        for side, furthest in enumerate((min, min, max, max)):
            _degrees, row_number = furthest((box[side], number) for box, number in group)
            kept.add(row_number)
    return kept
