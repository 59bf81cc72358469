"""What a segment holds, read from its columns. A version's facts are the sum of its segments'."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.errors import quoted
from hgs_gateway.ingest.detect.profile import HANDFUL
from hgs_gateway.ingest.detect.types import TypeGuess, common_type
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.mapping.mapper import SHARED
from hgs_gateway.ingest.report import EXAMPLES, Finding, Report
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.fields import DataType, Derived, FieldType
from hgs_gateway.model.record import Core
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.columns import Array, Column

_TIES = 500  # Of records that are as far out as each other in single precision.
_SHARED = 100


@dataclass(frozen=True)
class SegmentStatistics:
    records: int
    located: int
    dated: int
    outermost: list[int]
    """The ranks of records that between them have the whole extent."""
    types: Mapping[str, str]
    """Of the fields that have a value."""
    values: dict[str, list[str] | None]
    """For each column of text: its values, or None if it has many and no attribute lists them."""
    shared: dict[str, tuple[int, list[str]]]
    """How many ids, and addresses, belong to several records, and the first of them."""
    modified: float | None
    """The latest."""
    are_all_modified: bool
    has_own_datetimes: bool = False


def statistics_of(segment: Segment, layout: Layout) -> SegmentStatistics:
    return _Counter(segment).statistics({c for item, c in layout.objects() if item.lists_values})


class _Counter:
    def __init__(self, segment: Segment) -> None:
        self._segment, self._store = segment, segment.file.store
        self._layout = segment.file.meta.layout
        self._live = self._store.live(segment.removed, slice(0, self._store.total))

    def statistics(self, listed: set[str]) -> SegmentStatistics:
        located = self._live & (self._store.array("breadth") != file_format.UNLOCATED)
        dated, types = self._live[: self._segment.file.meta.report.dated], dict(self._types())
        texts = {name for name, kind in types.items() if kind is DataType.TEXT}
        modified = self._store[Derived.MODIFIED]
        return SegmentStatistics(
            self._segment.size,
            int(located.sum()),
            int(dated.sum()),
            self.outermost(self._live),
            types,
            {n: self._values(n, MAX_LISTED_VALUES * (n in listed)) for n in listed | texts},
            {"id": self._shared(Core.ID), "uri": self._shared(Derived.ADDRESS)},
            next(iter(modified.cells(int(modified.codes[self._live].max(initial=0)))), None),
            bool(modified.codes[self._live].all()),
            Derived.DATETIME.name in self._store.facts,
        )

    def outermost(self, among: Array) -> list[int]:
        located = among & (self._store.array("breadth") != file_format.UNLOCATED)
        dated = numpy.flatnonzero(among[: self._segment.file.meta.report.dated])
        return sorted({*self._by_place(located), *self._by_time(dated)})

    def _counts(self, column: Column) -> Array:
        return numpy.bincount(column.codes[self._live], minlength=1)[1:]

    def _cells(self, column: Column) -> Iterator[Any]:
        """Each that a record still has."""
        codes: Iterable[int] = range(column.size)
        if self._segment.removed:
            codes = map(int, numpy.flatnonzero(self._counts(column)))
        return chain.from_iterable(column.cells(code + 1) for code in codes)

    def _types(self) -> Iterator[tuple[str, DataType]]:
        """Yield the type of each field that a record still has a value for."""
        roles = {getattr(self._layout.fields, core.value): core for core in Core}
        for name, written in self._layout.types.items():
            is_core = file_format.column_key(name) not in self._store.facts
            column = self._store.column(roles.get(name, name) if is_core else name)
            if column is None:
                if not is_core:
                    yield name, written
            elif found := self._type_now(column, written, is_core=is_core):
                yield name, found

    def _type_now(self, column: Column, written: DataType, *, is_core: bool) -> DataType | None:
        """Return a column's type, given that what decided it may since have been removed."""
        typing = self._layout.typing
        is_guessed = typing == "none" or (typing == "values" and not is_core)
        may_narrow = is_guessed and bool(self._segment.removed)
        guess = TypeGuess(is_typed=typing != "none" and column.type is FieldType.TEXT)
        for cell in self._cells(column):
            guess.add([cell])
            if not guess.is_empty and (not may_narrow or guess.data_type is written):
                return written
        if guess.is_empty:
            return written if guess.data_type.is_list else None
        # Values that differ in type are stored as text. Any other column can only lose its lists.
        element = guess.data_type.element if column.type is FieldType.TEXT else written.element
        return DataType.of(element, is_list=guess.data_type.is_list)

    def _values(self, name: str, most: int) -> list[str] | None:
        """One more than the most, if there are more."""
        if column := self._store.column(name):
            if not most and column.size > HANDFUL:
                return None
            cells = self._cells(column)
        elif most:
            cells = (cell for record in self._segment.records() for cell in record.values(name))
        else:
            return None
        found: dict[str, None] = {}
        for text in filter(None, (as_text(cell).strip() for cell in cells)):
            found[text] = None
            if len(found) > max(most, HANDFUL):
                break
        return list(found)

    def _shared(self, name: object) -> tuple[int, list[str]]:
        column = self._store[name]
        if column.size in (0, self._store.total):
            return 0, []
        codes = numpy.flatnonzero(self._counts(column) > 1) + 1
        return len(codes), [column.cells(code)[0] for code in codes[:_SHARED].tolist()]

    def _by_place(self, located: Array) -> Iterator[int]:
        owners = numpy.concatenate([numpy.arange(len(located)), self._store.array("owners")])
        parts = numpy.flatnonzero(located[owners])
        west, south, east, north = (self._store.array(side)[parts] for side in BOUNDS_ROLES)
        beside_greenwich = numpy.where(east >= 0, west, 999), numpy.where(west < 0, -east, 999)
        for side in west, south, -east, -north, *beside_greenwich:
            furthest = numpy.flatnonzero(side == side.min(initial=998))
            yield from self._exact(owners[parts[furthest[:_TIES]]].tolist())

    def _exact(self, ranks: list[int]) -> set[int]:
        """Of records that tie, one is enough for each side."""
        records = zip(ranks, self._segment.records(ranks), strict=True)
        boxes = [(box, rank) for rank, r in records if r.footprint for box in r.footprint.boxes]
        groups = boxes, [b for b in boxes if b[0][2] >= 0], [b for b in boxes if b[0][0] < 0]
        return {
            pick((box[side], rank) for box, rank in group)[1]
            for group in filter(None, groups)
            for side, pick in enumerate((min, min, max, max))
        }

    def _by_time(self, dated: Array) -> list[int]:
        if not len(dated):
            return []
        return [int(dated[-1]), int(dated[self._store[Derived.END].codes[dated].argmax()])]


def types_in(layout: Layout, counts: Sequence[SegmentStatistics]) -> Layout:
    names = dict.fromkeys(chain.from_iterable(statistics.types for statistics in counts))
    found = {}
    for name in names:
        parts = [
            DataType(statistics.types[name]) for statistics in counts if name in statistics.types
        ]
        found[name] = common_type(parts, is_typed=layout.typing != "none")
    is_own = any(statistics.has_own_datetimes for statistics in counts)
    return replace(layout, types=layout.types | found, has_own_datetimes=is_own)


def values_in(counts: Sequence[SegmentStatistics], column: str) -> list[str] | None:
    """None if some segment did not list them."""
    each = [c.values.get(column, None if column in c.types else []) for c in counts]
    return None if None in each else sorted(set().union(*filter(None, each)))


def extent_of(segments: Sequence[Segment], counts: Sequence[SegmentStatistics]) -> Extent:
    covered = ExtentBuilder()
    for segment, statistics in zip(segments, counts, strict=True):
        for record in segment.records(statistics.outermost):
            covered.add(record)
    return covered.extent()


def extent_where(segments: Sequence[Segment], where: Condition, deadline: Deadline) -> Extent:
    covered = ExtentBuilder()
    for segment in segments:
        mask = segment.scan(Query(where=where), deadline).mask
        for record in segment.records(_Counter(segment).outermost(mask)):
            covered.add(record)
    return covered.extent()


def report_of(layout: Layout, counts: Sequence[SegmentStatistics]) -> Report:
    records, located, dated = map(
        sum, zip(*((c.records, c.located, c.dated) for c in counts), strict=True)
    )
    report = Report(records, located, dated)
    for role, message in SHARED.items():
        shared = [statistics.shared[role] for statistics in counts]
        if listed := sorted(set().union(*(first for _, first in shared))):
            count = len(listed) + sum(count - len(first) for count, first in shared)
            examples = list(map(quoted, islice(listed, EXAMPLES)))
            column = getattr(layout.fields, role) or ""
            report.include([Finding(message, column, False, count, examples)])
    return report
