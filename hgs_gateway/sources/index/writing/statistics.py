"""Count what a segment holds, from its columns.

A version describes itself by adding up its segments' statistics, so an update need not read the
segments that it leaves alone.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy

from hgs_gateway.errors import quoted
from hgs_gateway.ingest.detect.profile import HANDFUL
from hgs_gateway.ingest.detect.types import TypeGuess
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.mapping.mapper import SHARED
from hgs_gateway.ingest.report import EXAMPLES, Finding, Report
from hgs_gateway.model.fields import DataType, Derived, FieldType, members
from hgs_gateway.model.record import Core
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.index.extents import outermost_rows
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.columns import Array, StoredColumn
from hgs_gateway.sources.index.writing.decimals import decimal_fields, with_decimals_restored

_SHARED_LISTED = 100


@dataclass(frozen=True)
class SegmentStatistics:
    """What a segment's live records have. A head stores this for each segment, as JSON."""

    records: int
    located: int
    dated: int
    outermost: list[int]
    """The row numbers of a few records that between them have the whole extent."""
    types: Mapping[str, str]
    """The type of each field that has a value."""
    values: dict[str, list[str] | None]
    """For each column of text: its values, or None if it has many and no attribute lists them.

    A column that has nothing but empty lists is here too, with no values.
    """
    shared: dict[str, tuple[int, list[str]]]
    """Under "id" and "uri": how many values belong to several records, and the first of them."""
    modified: float | None
    """The latest time at which a record says that it was modified."""
    are_all_modified: bool
    """Whether every record has such a time."""
    has_own_datetimes: bool = False
    """Whether any STAC item has a ``datetime`` other than its start."""

    def has_only_empty_lists(self, name: str) -> bool:
        """Tell whether a field's type says no more than that it is a list."""
        return self.types[name] == DataType.LIST_OF_TEXT and self.values.get(name) == []

    @property
    def has_duplicates(self) -> bool:
        count, _examples = self.shared["id"]
        return count > 0


def live_cells(segment: Segment, column: StoredColumn) -> Iterator[object]:
    """Return each of a column's distinct cells that one of a segment's live records has."""
    return _LiveRecords(segment).cells(column)


def statistics_of(segment: Segment, layout: Layout) -> SegmentStatistics:
    """Count a segment's live records. `layout` says which columns have their values listed."""
    listed = {column for item, column in layout.objects() if item.lists_values}
    return _LiveRecords(segment).statistics(listed)


class _LiveRecords:
    """A segment's columns, as far as records that have not been removed use them."""

    def __init__(self, segment: Segment) -> None:
        self._segment = segment
        self._store = segment.file.store
        self._layout = segment.file.meta.layout
        self._live = self._store.live_mask(segment.removed, slice(0, self._store.total))
        self._only_empty_lists: list[str] = []
        """The fields that `_types` found to have no other values."""

    def statistics(self, listed: set[str]) -> SegmentStatistics:
        """Return the segment's statistics. `listed` has the columns whose values Explain lists."""
        is_located = self._live & (self._store.array("breadth") != file_format.UNLOCATED)
        dated_rows = slice(0, self._segment.file.meta.report.dated)
        types = self._types()
        texts = {name for name, data_type in types.items() if data_type is DataType.TEXT}
        values = {name: self._values(name, is_listed=name in listed) for name in listed | texts}
        values.update((name, []) for name in self._only_empty_lists)
        modified = self._store[Derived.MODIFIED]
        modified_codes = modified.codes[self._live]
        latest = modified.cells(int(modified_codes.max(initial=0)))
        return SegmentStatistics(
            records=self._segment.size,
            located=int(is_located.sum()),
            dated=int(self._live[dated_rows].sum()),
            outermost=outermost_rows(self._segment, self._live),
            types=types,
            values=values,
            shared={"id": self._shared(Core.ID), "uri": self._shared(Derived.ADDRESS)},
            modified=latest[0] if latest else None,
            are_all_modified=bool(modified_codes.all()),
            has_own_datetimes=self._store.has(Derived.DATETIME),
        )

    def _records_per_term(self, column: StoredColumn) -> Array:
        """Return how many live records have each term. The code 1 comes first."""
        return numpy.bincount(column.codes[self._live], minlength=1)[1:]

    def _live_codes(self, column: StoredColumn) -> Iterable[int]:
        if not self._segment.removed:
            return range(1, column.size + 1)
        return map(int, numpy.flatnonzero(self._records_per_term(column)) + 1)

    def cells(self, column: StoredColumn) -> Iterator[Any]:
        """Return each of a column's distinct cells that a live record has."""
        return chain.from_iterable(map(column.cells, self._live_codes(column)))

    def _typed_cells(self, column: StoredColumn, name: str) -> Iterator[object]:
        """Yield the same cells with their own types, for a field in a source that has types.

        A column has decimals and truth values as text. Only a record tells true from "true".
        """
        had_decimals = name in decimal_fields([self._segment])
        for code in self._live_codes(column):
            cells: Iterable[object] = column.cells(code)
            if any(member in ("true", "false") for cell in cells for member in members(cell)):
                has_code = self._live & (column.codes == code)
                (record,) = self._segment.records([int(has_code.argmax())])
                cells = record.values(name)
            yield from map(with_decimals_restored, cells) if had_decimals else cells

    def _types(self) -> dict[str, DataType]:
        """Return the type of each field that a live record has a value for."""
        roles = {getattr(self._layout.fields, core.value): core for core in Core}
        types = {}
        for name, written in self._layout.types.items():
            # A source's column that is the id, the title and so on is stored under that role.
            is_core = not self._store.has(name)
            column = self._store.column(roles.get(name, name) if is_core else name)
            if column is None:
                if not is_core:
                    types[name] = written
            elif found := self._type_now(name, column, is_core=is_core):
                types[name] = found
        return types

    def _type_now(self, name: str, column: StoredColumn, *, is_core: bool) -> DataType | None:
        """Return a field's type, or None if it has no values.

        The cells that decided its type when the segment was written may have been removed since.
        """
        written, typing = self._layout.types[name], self._layout.typing
        is_guessed = typing == "none" or (typing == "values" and not is_core)
        may_narrow = is_guessed and bool(self._segment.removed)
        was_mixed = written.element is FieldType.MIXED
        cells = self._typed_cells(column, name) if may_narrow and was_mixed else self.cells(column)

        guess = TypeGuess(is_typed=typing != "none" and column.type is FieldType.TEXT)
        for cell in cells:
            guess.add([cell])
            if not guess.is_empty and (not may_narrow or guess.data_type is written):
                return written
        if guess.is_empty:
            if not guess.data_type.is_list:
                return None
            if not is_guessed:
                return written
            self._only_empty_lists.append(name)
            return DataType.LIST_OF_TEXT
        # Values that differ in type are stored as text. Any other column can only lose its lists.
        element = guess.data_type.element if column.type is FieldType.TEXT else written.element
        return DataType.of(element, is_list=guess.data_type.is_list)

    def _values(self, name: str, *, is_listed: bool) -> list[str] | None:
        """Return a field's distinct values, or None if it has many and no attribute lists them.

        The list ends one past its limit, which shows that there are too many.
        """
        column = self._store.column(name)
        if not is_listed and (column is None or column.size > HANDFUL):
            return None
        if column is None:
            cells = (cell for record in self._segment.records() for cell in record.values(name))
            return _distinct_texts(cells, MAX_LISTED_VALUES)
        return _distinct_texts(self.cells(column), MAX_LISTED_VALUES if is_listed else HANDFUL)

    def _shared(self, name: object) -> tuple[int, list[str]]:
        """Return how many of a column's values several records have, and the first of them."""
        column = self._store[name]
        if column.size in (0, self._store.total):
            return 0, []
        codes = numpy.flatnonzero(self._records_per_term(column) > 1) + 1
        return len(codes), [column.cells(code)[0] for code in codes[:_SHARED_LISTED].tolist()]


def _distinct_texts(cells: Iterable[object], limit: int) -> list[str]:
    """Return the distinct texts that are not blank. One more than `limit` shows an excess."""
    found: dict[str, None] = {}
    for cell in cells:
        if text := as_text(cell).strip():
            found[text] = None
            if len(found) > limit:
                break
    return list(found)


def values_in(segments: Sequence[SegmentStatistics], column: str) -> list[str] | None:
    """Return a column's distinct values in order, or None if some segment did not list them."""
    found: set[str] = set()
    for segment in segments:
        if column not in segment.values and column not in segment.types:
            continue  # None of its records has a value.
        values = segment.values.get(column)
        if values is None:
            return None
        found.update(values)
    return sorted(found)


def report_of(layout: Layout, segments: Sequence[SegmentStatistics]) -> Report:
    """Return a report of the segments' counts, and of the ids and addresses that are shared."""
    report = Report(
        records=sum(segment.records for segment in segments),
        located=sum(segment.located for segment in segments),
        dated=sum(segment.dated for segment in segments),
    )
    for role, message in SHARED.items():
        listed: set[str] = set()
        unlisted = 0
        for segment in segments:
            count, first_values = segment.shared[role]
            listed.update(first_values)
            unlisted += count - len(first_values)
        if listed:
            column = getattr(layout.fields, role) or ""
            examples = [quoted(value) for value in sorted(listed)[:EXAMPLES]]
            count = len(listed) + unlisted
            report.include([Finding(message, column, fault=False, count=count, examples=examples)])
    return report
