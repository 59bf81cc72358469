"""Count the records under a mask by their columns' values, their days and their cells."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, cast

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.conditions import Condition, FieldTest, conjuncts
from hgs_gateway.model.search.summary import UNITS, Breakdown, Summary, calendar_steps
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.columns import Array, Store

MAX_VALUES = 5001  # Of one field.
_BLOCK = 8192  # Ranks whose counts are remembered, for masks that cover them all.
_FEW_CODES = 1 << 15


class Tally:
    def __init__(
        self, store: Store, low: int, mask: Array, removed: Sequence[int], deadline: Deadline
    ) -> None:
        """The mask starts at the rank `low`. A block may be whole but for removed records."""
        self._store, self._low, self._mask, self._deadline = store, low, mask, deadline
        rest, first = mask.copy(), -low % _BLOCK
        gone = numpy.asarray(removed, numpy.intp)
        gone = gone[(gone >= low) & (gone < low + len(mask))]
        rest[gone - low] = True
        blocks = rest[first:][: max(0, len(rest) - first) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        whole = numpy.flatnonzero(blocks.all(axis=1))
        blocks[whole] = False
        self._holes = gone[~rest[gone - low]]
        rest[gone - low] = False
        self._whole, self._rest = whole + (low + first) // _BLOCK, numpy.flatnonzero(rest) + low

    def summary(self, breakdown: Breakdown, test: Callable[[Condition], Array]) -> Summary:
        summary = Summary(breakdown, len(self._rest) + len(self._whole) * _BLOCK - len(self._holes))

        @cache
        def counts_of(name: object) -> Array:
            column = self._store[name]
            return self._counts(column.key, column.codes, column.size + 1)

        for number, field in enumerate(breakdown.fields):
            column, counts = self._store[field.name], counts_of(field.name)
            if len(codes := numpy.flatnonzero(counts)) > MAX_VALUES:
                codes = numpy.sort(codes[numpy.argsort(counts[codes])[-MAX_VALUES:]])
                summary.is_exact = False
            for code, count in zip(codes.tolist(), counts[codes].tolist(), strict=True):
                summary.values.update({(number, v): count for v in field.read(column.cells(code))})
        for number, condition in enumerate(breakdown.conditions):
            first, *others = [*conjuncts(condition)] or [condition]
            if isinstance(first, FieldTest) and not others:
                span = self._store[first.field.name].passing(first, self._deadline)
                chosen = slice(span.start, span.stop) if isinstance(span, range) else span
                summary.passed[number] = int(counts_of(first.field.name)[chosen].sum())
            else:
                summary.passed[number] = int(numpy.count_nonzero(test(condition)))
        self._add_days(summary, counts_of(None)[1:])
        self._add_cells(summary)
        return summary

    def _ranks(self) -> Array:
        return numpy.flatnonzero(self._mask) + self._low if len(self._whole) else self._rest

    def _counts(self, key: Hashable, codes: Array, size: int) -> Array:
        def by_block() -> Array:
            table = numpy.empty((len(codes) // _BLOCK, size), numpy.uint16)
            for number, row in enumerate(table):
                row[:] = numpy.bincount(codes[number * _BLOCK :][:_BLOCK], minlength=size)
            return table

        self._deadline.check()
        if size > _FEW_CODES or not len(self._whole):
            return numpy.bincount(codes.take(self._ranks()), minlength=size)
        whole = self._store.kept(("counts", key), by_block)[self._whole].sum(0, numpy.uint32)
        rest, holes = (
            numpy.bincount(codes.take(r), minlength=size) for r in (self._rest, self._holes)
        )
        return cast(Array, rest + whole - holes)

    def _add_days(self, summary: Summary, counts: Array) -> None:
        def read() -> Array:
            table = self._store[None].table(lambda c: c[0] if c else 0, self._deadline)
            return numpy.array(table[1:])

        if len(used := numpy.flatnonzero(counts)):
            days = self._store.kept("days", read)
            summary.span = int(days[used[0]]), int(days[used[-1]])
            steps = calendar_steps(*summary.span)
            sums = numpy.concatenate([[0], counts.cumsum()])[numpy.searchsorted(days, steps)]
            summary.days = Counter(dict(zip(steps, numpy.diff(sums).tolist(), strict=False)))

    def _add_cells(self, summary: Summary) -> None:
        breakdown = summary.breakdown
        rows, columns = (-(-degrees * UNITS // breakdown.cell) for degrees in (180, 360))

        def codes_at(ranks: Any) -> Array:
            """0 for a record with no place, 1 for one that is too large, and then the cells."""
            x, y, breadth = (self._store.array(name)[ranks] for name in ("x", "y", "breadth"))
            cells = (x // breakdown.cell).astype(numpy.uint32) * rows + y // breakdown.cell + 2
            is_small = breadth <= breakdown.widest
            return cast(Array, numpy.where(is_small, cells, breadth != file_format.UNLOCATED))

        if (size := rows * columns + 2) <= _FEW_CODES:
            key = "cells", breakdown.cell
            every = self._store.kept(key, lambda: codes_at(slice(None)).astype(numpy.uint16))
            counts = self._counts(key, every, size)
            codes, counts = numpy.flatnonzero(counts), counts[counts > 0]
        else:
            codes, counts = numpy.unique(codes_at(self._ranks()), return_counts=True)
        x, y = numpy.divmod(codes[codes > 1] - 2, rows)
        cells = zip(x.tolist(), y.tolist(), strict=True)
        summary.cells = Counter(dict(zip(cells, counts[codes > 1].tolist(), strict=True)))
        if wide := int(counts[codes == 1].sum()):
            summary.cells[None] = wide
