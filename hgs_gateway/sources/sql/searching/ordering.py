"""Read a relation's matches in an order other than the default, a batch at a time by keyset."""

from collections.abc import Callable, Iterator
from functools import partial
from heapq import merge
from itertools import chain, groupby
from typing import NamedTuple, cast

import sqlalchemy as sa

from hgs_gateway.model.fields import START, Field, FieldType, Value
from hgs_gateway.model.search.order import SORTED_CHARACTERS, Order, SortKey, SortValues
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sorting import sort
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching import keyset
from hgs_gateway.sources.sql.searching.keyset import KeysetReader, MappedRow, OrderKey
from hgs_gateway.sources.sql.translation.conditions import Translator
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn
from hgs_gateway.sources.sql.translation.verdicts import is_not


class SqlSortKey(NamedTuple):
    """One key of an order, in SQL."""

    sql: Sql
    """It is NULL where the value is missing."""
    indexed: Sql
    """The same without its guard against odd values, as an index has it."""
    descends: bool
    ahead: Callable[[Value, Sql], Sql]
    """It makes a test for the rows past a value, and those at it that pass a further test."""


class _Cursor(NamedTuple):
    """As much of a record's place in the order as SQL sorts by."""

    values: SortValues
    start: Instant | None


def sql_keys(order: Order, translator: Translator, relation: Relation) -> list[SqlSortKey] | None:
    """Return the keys of an order, or None if SQL cannot sort just as the model does."""
    keys = []
    for key in order:
        sql_key = _sql_key(key, translator, relation)
        if sql_key is None:
            return None
        keys.append(sql_key)
    return keys


def _sql_key(key: SortKey, translator: Translator, relation: Relation) -> SqlSortKey | None:
    """Return one key of an order in SQL, or None if SQL would not sort it as the model does."""
    field = key.field
    if not isinstance(field, Field) or key.ignores_case:
        return None
    time = translator.time_of(field)
    if time and time.is_exact:
        stored = time.column.sql
        is_always_plain = field == START or relation.times_are_sound  # Odd starts are read apart.
        sql = stored if is_always_plain else sa.case((time.plain, stored))
        return SqlSortKey(sql, stored, key.descends, partial(_time_ahead, time, key))
    value, column = translator.value_of(field), translator.column_of(field)
    if value is None or column is None:
        return None
    indexed = column.sql
    if field.type is FieldType.TEXT:
        value = indexed = cast(Sql, relation.dialect.trimmed(column, SORTED_CHARACTERS))
    ahead = partial(_value_ahead, translator, field, value, descends=key.descends)
    return SqlSortKey(value, indexed, key.descends, ahead)


def _time_ahead(time: TimeColumn, key: SortKey, value: Value, _if_tied: Sql) -> Sql:
    """Let through all the rows that tie on a time, for the model to tell apart."""
    if isinstance(value, str):  # The cursor is from another catalogue, and past all times.
        return sa.false()
    return time.starts_by(value) if key.descends else time.ends_from(value)


def _value_ahead(
    translator: Translator, field: Field, sql: Sql, value: Value, if_tied: Sql, *, descends: bool
) -> Sql:
    """Return a test for the rows past a cursor's value, and those at it that pass `if_tied`.

    It is written with an outer `<=` or `>=`, which an index can serve as a range.
    """
    # Another catalogue may have given the cursor a value of another type. Numbers come first.
    is_text_field = field.type is FieldType.TEXT
    if isinstance(value, str) and not is_text_field:
        return sa.false()
    if is_text_field and not isinstance(value, str):
        return sa.true()
    bound = translator.bound(field, bool(value) if field.type is FieldType.BOOLEAN else value)
    if descends:
        return sa.and_(sql <= bound, sa.or_(sql < bound, if_tied))
    return sa.and_(sql >= bound, sa.or_(sql > bound, if_tied))


def in_order(
    reader: KeysetReader, keys: list[SqlSortKey], start: TimeColumn | None, where: list[Sql]
) -> Iterator[MappedRow]:
    """Return the matches in the order of some keys, and then of start and id.

    SQL sorts by the keys and the start. The rows that have the first key are read apart from those
    that lack it, so that its index can serve. Rows without a plain start are sorted here.
    """
    has_start = start.plain if start else sa.true()
    first = keys[0].sql
    with_first = _SortedPart(reader, keys, start, has_first_key=True)
    without_first = _SortedPart(reader, keys, start, has_first_key=False)
    sorted_in_sql = chain(
        with_first.matches([*where, has_start, first.is_not(None)]),
        without_first.matches([*where, has_start, first.is_(None)]),
    )
    lacks_start = is_not(has_start)
    others = () if isinstance(lacks_start, sa.False_) else reader.sorted_here(*where, lacks_start)
    return merge(sorted_in_sql, others, key=reader.key)


class _SortedPart:
    """The rows that all have the first key of an order, or that all lack it."""

    def __init__(
        self,
        reader: KeysetReader,
        keys: list[SqlSortKey],
        start: TimeColumn | None,
        *,
        has_first_key: bool,
    ) -> None:
        self._reader = reader
        self._keys = keys
        self._start = start
        self._has_first_key = has_first_key

    def matches(self, where: list[Sql]) -> Iterator[MappedRow]:
        """Yield the matches in order. Rows that SQL sees as tied are sorted here, by id."""
        reader, query = self._reader, self._reader.query
        order = self._order_by()
        cursor = _Cursor(query.resume_values, query.resume.start) if query.resume else None
        done_before: OrderKey = ()  # All the rows before this have been given.
        for size in reader.batch_sizes():
            tests = [*where, self._ahead_of(cursor)] if cursor else where
            rows = reader.sorted_rows(tests, order, size)
            if len(rows) < size:
                yield from self._ties_sorted(reader.matching(rows), done_before, None)
                return
            last = reader.mapped(rows[-1])
            unfinished = self._tie(last)  # More rows that tie with the last may follow.
            has_advanced = unfinished > max(done_before, self._tie(reader.mapped(rows[0])))
            if not has_advanced and size >= keyset.MAX_BATCH:  # No batch holds all that tie.
                rest = (row for row in reader.scan(*tests) if self._tie(row) >= done_before)
                yield from sort(rest, reader.key, query.limit)
                return
            yield from self._ties_sorted(reader.matching(rows), done_before, unfinished)
            if unfinished > done_before:
                done_before = unfinished
                cursor = _Cursor(query.sort_values(last.record), last.record.position.start)

    def _tie(self, row: MappedRow) -> OrderKey:
        """Return a row's key without the id at its end, which SQL does not sort by."""
        return self._reader.key(row)[:-1]

    def _ties_sorted(
        self, rows: Iterator[MappedRow], first: OrderKey, until: OrderKey | None
    ) -> Iterator[MappedRow]:
        """Yield, in full order, the rows from one tie up to but not including another."""
        for tie, tied in groupby(rows, key=self._tie):
            if first <= tie and (until is None or tie < until):
                yield from sorted(tied, key=self._reader.key)

    def _order_by(self) -> list[Sql]:
        """Return the terms of ORDER BY: the keys, and then the start, newest first.

        The first key needs no term for missing values, since all these rows have it or all lack it.
        """
        first, *others = self._keys
        order: list[Sql] = []
        if self._has_first_key:
            order.append(first.indexed.desc() if first.descends else first.indexed)
        for key in others:
            order.append(key.sql.is_(None))  # A missing value comes last, either way.
            order.append(key.sql.desc() if key.descends else key.sql)
        if self._start and self._start.column.sql is not first.sql:
            order.append(self._start.column.sql.desc())
        return order

    def _ahead_of(self, cursor: _Cursor) -> Sql:
        """Return a test for the rows at or after a cursor, built from the last key outwards."""
        test: Sql
        if not self._start:
            test = sa.true()
        elif cursor.start is None:
            test = sa.false()
        else:
            test = self._start.starts_by(cursor.start)
        for key, value in reversed(list(zip(self._keys, cursor.values, strict=True))):
            if value is None:
                test = sa.and_(key.sql.is_(None), test)
            elif key is not self._keys[0]:
                test = sa.or_(key.sql.is_(None), key.ahead(value, test))
            elif self._has_first_key:
                test = key.ahead(value, test)
            else:  # Rows that lack the first key come after all that have it.
                test = sa.true()
        return test
