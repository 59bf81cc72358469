"""Count the records under a mask by their columns' values, their days and their cells on the map.

A broad search matches long runs of records. So the counts of each block of records are cached, and
only the records outside wholly matched blocks are counted one by one.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import cast

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.conditions import Condition, FieldTest, conjuncts
from hgs_gateway.model.search.summary import UNITS, Breakdown, Summary, calendar_steps
from hgs_gateway.sources.index.searching.terms import passing_codes
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.columns import Array, ColumnStore, StoredColumn

MAX_VALUES = 5001
"""A field with more values than this has only its commonest counted."""
_BLOCK = 8192
_MAX_CACHED_CODES = 1 << 15  # With more, the counts of every block would take too much memory.

# The codes for the map are 0 for a record with no place, 1 for one too large, and then the cells.
_TOO_LARGE = 1
_FIRST_CELL = 2


class Tally:
    """Counts the records under a mask that starts at the row number `low`."""

    def __init__(
        self, store: ColumnStore, low: int, mask: Array, removed: Sequence[int], deadline: Deadline
    ) -> None:
        self._store = store
        self._low = low
        self._mask = mask
        self._deadline = deadline
        self._counts_by_column: dict[str, Array] = {}

        gone = numpy.asarray(removed, numpy.intp)
        gone = gone[(gone >= low) & (gone < low + len(mask))]
        # A block counts as whole even if it lacks removed records, which are subtracted later.
        loose = mask.copy()
        loose[gone - low] = True
        self._whole_blocks = _take_out_whole_blocks(loose, low)
        self._removed_from_blocks = gone[~loose[gone - low]]
        loose[gone - low] = False
        self._loose_rows = numpy.flatnonzero(loose) + low
        """The row numbers of the matches that are in no whole block."""

    def summary(self, breakdown: Breakdown, passing: Callable[[Condition], Array]) -> Summary:
        """Count what a breakdown asks for. `passing` gives the mask of matches that pass a test."""
        in_blocks = len(self._whole_blocks) * _BLOCK - len(self._removed_from_blocks)
        summary = Summary(breakdown, in_blocks + len(self._loose_rows))
        self._add_values(summary)
        for number, condition in enumerate(breakdown.conditions):
            summary.passed[number] = self._count_passing(condition, passing)
        self._add_days(summary)
        self._add_cells(summary)
        return summary

    def _add_values(self, summary: Summary) -> None:
        """Count the matches by each field's values. Past `MAX_VALUES`, the summary is inexact."""
        for number, field in enumerate(summary.breakdown.fields):
            column = self._store[field.name]
            counts = self._counts_in(column)
            codes = numpy.flatnonzero(counts)
            if len(codes) > MAX_VALUES:
                commonest = numpy.argsort(counts[codes])[-MAX_VALUES:]
                codes = numpy.sort(codes[commonest])
                summary.is_exact = False
            for code, count in zip(codes.tolist(), counts[codes].tolist(), strict=True):
                values = field.read(column.cells(code))
                summary.values.update({(number, value): count for value in values})

    def _count_passing(self, condition: Condition, passing: Callable[[Condition], Array]) -> int:
        """Count the matches that pass a condition: from one column's counts, if they can tell."""
        test, *others = list(conjuncts(condition)) or [condition]
        if others or not isinstance(test, FieldTest):
            return int(numpy.count_nonzero(passing(condition)))
        column = self._store[test.field.name]
        codes = passing_codes(column, test, self._deadline)
        chosen = slice(codes.start, codes.stop) if isinstance(codes, range) else codes
        return int(self._counts_in(column)[chosen].sum())

    def _add_days(self, summary: Summary) -> None:
        """Count the dated matches in calendar steps, from their first day to their last."""
        column = self._store.day_column()

        def read_days() -> Array:
            by_code = column.map_cells(lambda cells: cells[0] if cells else 0, self._deadline)
            return numpy.array(by_code[1:])

        counts = self._counts_in(column)[1:]  # The code 0 is for the undated.
        used = numpy.flatnonzero(counts)
        if not len(used):
            return
        days = self._store.cached("days", read_days)
        summary.span = int(days[used[0]]), int(days[used[-1]])
        steps = calendar_steps(*summary.span)
        running_total = numpy.concatenate([[0], counts.cumsum()])
        before_each_step = running_total[numpy.searchsorted(days, steps)]
        in_each_step = numpy.diff(before_each_step).tolist()
        summary.days = Counter(dict(zip(steps[:-1], in_each_step, strict=True)))

    def _add_cells(self, summary: Summary) -> None:
        """Count the matches by the grid cell that their middles are in.

        A footprint that is too wide for a cell to stand for it is counted under None.
        """
        breakdown = summary.breakdown
        grid_height = math.ceil(180 * UNITS / breakdown.cell)
        grid_width = math.ceil(360 * UNITS / breakdown.cell)

        def cell_codes(rows: Array | slice) -> Array:
            """Return each row's code on the map: no place, too large, or its cell's number."""
            x, y, breadth = (self._store.array(name)[rows] for name in ("x", "y", "breadth"))
            grid_x = (x // breakdown.cell).astype(numpy.uint32)
            cells = grid_x * grid_height + y // breakdown.cell + _FIRST_CELL
            is_located = breadth != file_format.UNLOCATED  # As a code, true is _TOO_LARGE.
            return cast(Array, numpy.where(breadth <= breakdown.widest, cells, is_located))

        code_count = _FIRST_CELL + grid_height * grid_width
        if code_count <= _MAX_CACHED_CODES:
            key = "cells", breakdown.cell
            by_row = self._store.cached(key, lambda: cell_codes(slice(None)).astype(numpy.uint16))
            counts = self._counts(key, by_row, code_count)
            codes = numpy.flatnonzero(counts)
            counts = counts[codes]
        else:
            codes, counts = numpy.unique(cell_codes(self._row_numbers()), return_counts=True)

        is_cell = codes >= _FIRST_CELL
        x, y = numpy.divmod(codes[is_cell] - _FIRST_CELL, grid_height)
        cells = zip(x.tolist(), y.tolist(), strict=True)
        summary.cells = Counter(dict(zip(cells, counts[is_cell].tolist(), strict=True)))
        is_too_large = codes == _TOO_LARGE
        if too_large := int(counts[is_too_large].sum()):
            summary.cells[None] = too_large

    def _row_numbers(self) -> Array:
        """Return the row numbers of all the matches."""
        if not len(self._whole_blocks):
            return self._loose_rows
        return numpy.flatnonzero(self._mask) + self._low

    def _counts_in(self, column: StoredColumn) -> Array:
        """Return how many matches have each of a column's codes."""
        key = column.key
        if key not in self._counts_by_column:
            self._counts_by_column[key] = self._counts(key, column.codes, column.size + 1)
        return self._counts_by_column[key]

    def _counts(self, key: Hashable, codes: Array, code_count: int) -> Array:
        """Return how many matches have each code. `key` names the array `codes` for the cache."""

        def count_at(row_numbers: Array) -> Array:
            return numpy.bincount(codes.take(row_numbers), minlength=code_count)

        def count_every_block() -> Array:
            table = numpy.empty((len(codes) // _BLOCK, code_count), numpy.uint16)
            for number in range(len(table)):
                block = codes[number * _BLOCK : (number + 1) * _BLOCK]
                table[number] = numpy.bincount(block, minlength=code_count)
            return table

        self._deadline.check()
        if code_count > _MAX_CACHED_CODES or not len(self._whole_blocks):
            return count_at(self._row_numbers())
        by_block = self._store.cached(("counts", key), count_every_block)
        in_blocks = by_block[self._whole_blocks].sum(axis=0, dtype=numpy.uint32)
        counts = count_at(self._loose_rows) + in_blocks - count_at(self._removed_from_blocks)
        return cast(Array, counts)


def _take_out_whole_blocks(mask: Array, low: int) -> Array:
    """Clear the blocks that a mask covers wholly, and return their numbers within the file."""
    start = -low % _BLOCK  # This is where in the mask the first block begins.
    block_count = max(0, len(mask) - start) // _BLOCK
    blocks = mask[start : start + block_count * _BLOCK].reshape(-1, _BLOCK)  # It is a view.
    whole = numpy.flatnonzero(blocks.all(axis=1))
    blocks[whole] = False
    return whole + (low + start) // _BLOCK
