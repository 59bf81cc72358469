"""Sort a segment's matches by their columns, with no record read.

Each sort key turns a record's code into an *ordinal*: a whole number that ascends as the key does.
NumPy then sorts by the ordinals.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import Field, FieldType, Value
from hgs_gateway.model.search.order import SortKey
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.storage.columns import Array, ColumnStore, StoredColumn
from hgs_gateway.sources.index.storage.reader import RecordReader


def column_of(store: ColumnStore, key: SortKey) -> StoredColumn:
    """Return the column that a key sorts by."""
    return store[cast(Field, key.field).name]


def comparable(key: SortKey, cells: list[Any]) -> tuple[object, ...]:
    """Return what a record with these cells is sorted by. It compares across segments too."""
    return key.comparable(key.first(cast(Field, key.field).read(cells)))


class _OrdinalsByCode:
    """The ordinals of a column whose terms are already in the key's order, or in its reverse.

    They run from 0 to one less than the column's size. A missing value has the next, so it is last.
    """

    def __init__(self, column: StoredColumn, key: SortKey) -> None:
        self._column = column
        self._descends = key.descends

    def of_rows(self, row_numbers: Array) -> Array:
        codes = self._column.codes.take(row_numbers)
        size = codes.dtype.type(self._column.size)
        if self._descends:
            return cast(Array, size - codes)
        return cast(Array, numpy.minimum(codes - 1, size))  # The unsigned code 0 wraps round.

    def of_value(self, value: Value | None) -> range:
        """Return a range of the value's one ordinal, or an empty range where it would stand."""
        size = self._column.size
        if value is None:
            return range(size, size + 1)
        is_text = isinstance(value, str)
        if is_text != (self._column.type is FieldType.TEXT):
            # The value is from another catalogue. Numbers come before texts.
            return range(size, size) if is_text else range(0)
        codes = self._column.codes_between(value, value)
        if self._descends:
            return range(size + 1 - codes.stop, size + 1 - codes.start)
        return range(codes.start - 1, codes.stop - 1)


class _OrdinalsByLookup:
    """The ordinals of any other column, which are found by sorting all its terms."""

    def __init__(self, column: StoredColumn, key: SortKey, deadline: Deadline) -> None:
        self._column = column
        self._key = key
        by_code = column.map_cells(partial(comparable, key), deadline)
        self._distinct = sorted(set(by_code))
        ordinals = {value: ordinal for ordinal, value in enumerate(self._distinct)}
        self._ordinal_by_code = numpy.array([ordinals[value] for value in by_code], numpy.uint32)

    def of_rows(self, row_numbers: Array) -> Array:
        return cast(Array, self._ordinal_by_code.take(self._column.codes.take(row_numbers)))

    def of_value(self, value: Value | None) -> range:
        """Return a range of the value's one ordinal, or an empty range where it would stand."""
        wanted = self._key.comparable(value)
        return range(bisect_left(self._distinct, wanted), bisect_right(self._distinct, wanted))


_Ordinals = _OrdinalsByCode | _OrdinalsByLookup


def _ordinals_for(store: ColumnStore, key: SortKey, deadline: Deadline) -> _Ordinals:
    column = column_of(store, key)
    if column.is_in_order_of(cast(Field, key.field)) and not key.ignores_case:
        return _OrdinalsByCode(column, key)
    return _OrdinalsByLookup(column, key, deadline)


def sorted_page(
    reader: RecordReader, row_numbers: Array, query: Query, deadline: Deadline
) -> Array:
    """Put ascending row numbers in a query's order, from its cursor and up to its limit."""
    ordinals = [_ordinals_for(reader.file.store, key, deadline) for key in query.order]
    keys = [each.of_rows(row_numbers) for each in ordinals]

    if query.resume:
        wins_tie = row_numbers >= reader.row_number_at(query.resume)
        pairs = zip(ordinals, query.resume_values, strict=True)
        cursor = [each.of_value(value) for each, value in pairs]
        is_ahead = _at_or_after(cursor, keys, wins_tie)
        row_numbers = row_numbers[is_ahead]
        keys = [key[is_ahead] for key in keys]
    if not keys:
        return row_numbers[: query.limit]

    if query.limit and query.limit < len(row_numbers):
        # The first key alone rules most records out of the page, and partitioning is quick.
        first_key = keys[0]
        cutoff = numpy.partition(first_key, query.limit)[query.limit]
        contenders = numpy.flatnonzero(first_key <= cutoff)
        row_numbers = row_numbers[contenders]
        keys = [key[contenders] for key in keys]
    order = numpy.lexsort(keys[::-1])  # It takes the main key last, and ties keep their order.
    return row_numbers[order][: query.limit]


def _at_or_after(cursor: Sequence[range], keys: Sequence[Array], wins_tie: Array) -> Array:
    """Return a mask of the records that do not come before a cursor.

    `cursor` has its ordinals for each key. `wins_tie` decides where all the keys are equal.
    """
    is_ahead = wins_tie
    for key, equal in zip(reversed(keys), reversed(cursor), strict=True):
        is_ahead = (key >= equal.stop) | ((key >= equal.start) & is_ahead)
    return is_ahead
