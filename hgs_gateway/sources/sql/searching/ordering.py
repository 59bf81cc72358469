"""Read a relation's matches in an order other than the usual one, a batch at a time by keyset."""

from collections.abc import Callable, Iterator
from functools import partial
from heapq import merge
from itertools import chain, groupby
from typing import Any, NamedTuple, cast

import sqlalchemy as sa

from hgs_gateway.model.fields import START, Field, FieldType, Value
from hgs_gateway.model.search.order import SORTED_CHARACTERS, Order, SortValues
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sorting import sort
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching import keyset
from hgs_gateway.sources.sql.searching.keyset import Found, KeysetReader
from hgs_gateway.sources.sql.translation.conditions import Translator, is_not
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn


class _Key(NamedTuple):
    sql: Sql
    """NULL where the value is missing."""
    descends: bool
    ahead: Callable[[Any, Sql], Sql]
    """Of the rows with a value: those past one, and those at it that pass a further test."""
    bare: Sql | None = None
    """The same without its guard against odd values, as an index has it."""


def sql_keys(order: Order, translator: Translator, relation: Relation) -> list[_Key] | None:
    """None if SQL cannot sort so."""
    keys = []
    for key in order:
        field = key.field
        if not isinstance(field, Field) or key.ignores_case:
            return None
        if (timed := translator.time_of(field)) and timed.is_exact:
            is_start = field == START
            sql = (
                timed.column.sql
                if is_start or relation.times_are_sound
                else sa.case((timed.plain, timed.column.sql))
            )
            keys.append(
                _Key(sql, key.descends, partial(_in_time, timed, key.descends), timed.column.sql)
            )
        elif (value := translator.value_of(field)) is not None and (
            column := translator.column_of(field)
        ):
            is_text = field.type is FieldType.TEXT
            sql = (
                cast(Sql, relation.dialect.trimmed(column, SORTED_CHARACTERS)) if is_text else value
            )
            ahead = partial(_past, translator, field, sql, key.descends)
            keys.append(_Key(sql, key.descends, ahead, None if is_text else column.sql))
        else:
            return None
    return keys


def _in_time(timed: TimeColumn, descends: bool, value: Value, _: Sql) -> Sql:
    if isinstance(value, str):
        return sa.false()
    return timed.starts_by(value) if descends else timed.ends_from(value)


def _past(
    translator: Translator, field: Field, sql: Sql, descends: bool, value: Value, tie: Sql
) -> Sql:
    if isinstance(value, str) != (field.type is FieldType.TEXT):  # Numbers come before texts.
        return sa.false() if isinstance(value, str) else sa.true()
    bound = translator.bound(field, bool(value) if field.type is FieldType.BOOLEAN else value)
    reached, passed = (sql <= bound, sql < bound) if descends else (sql >= bound, sql > bound)
    return sa.and_(reached, sa.or_(passed, tie))


def in_order(
    reader: KeysetReader, keys: list[_Key], start: TimeColumn | None, where: list[Sql]
) -> Iterator[Found]:
    """SQL sorts by the keys and the start. Rows without a plain start are sorted here."""
    first = keys[0]
    by_sql = [*where, *([start.plain] if start else [])]
    phases = (
        _batches(reader, keys, start, [*by_sql, first.sql.is_not(None)], has_first=True),
        _batches(reader, keys, start, [*by_sql, first.sql.is_(None)], has_first=False),
    )
    odd = is_not(start.plain) if start else sa.false()
    others = () if isinstance(odd, sa.False_) else reader.unordered(*where, odd)
    return merge(chain(*phases), others, key=reader.key)


def _batches(
    reader: KeysetReader,
    keys: list[_Key],
    start: TimeColumn | None,
    where: list[Sql],
    *,
    has_first: bool,
) -> Iterator[Found]:
    query = reader.query
    order = [(keys[0].sql if keys[0].bare is None else keys[0].bare, keys[0].descends)] * has_first
    order += [
        pair for key in keys[1:] for pair in ((key.sql.is_(None), False), (key.sql, key.descends))
    ]
    order += [(start.column.sql, True)] if start and start.column.sql is not keys[0].sql else []
    place = (query.resume_values, query.resume.start) if query.resume else None

    def ahead(values: SortValues, instant: Instant | None) -> Sql:
        test = (
            sa.true() if not start else sa.false() if instant is None else start.starts_by(instant)
        )
        for key, value in reversed([*zip(keys, values, strict=True)]):
            if value is None:
                test = sa.and_(key.sql.is_(None), test)
            elif key is keys[0]:
                test = key.ahead(value, test) if has_first else sa.true()
            else:
                test = sa.or_(key.sql.is_(None), key.ahead(value, test))
        return test

    def tie(found: Found) -> tuple[object, ...]:
        return reader.key(found)[:-1]

    floor: tuple[object, ...] = ()
    for size in reader.batch_sizes():
        tests = [*where, *([ahead(*place)] if place else [])]
        rows = reader.sorted_rows(tests, order, size)
        last = reader.found(rows[-1]) if len(rows) == size else None
        if (
            last
            and tie(last) <= max(floor, tie(reader.found(rows[0])))
            and size >= keyset.MAX_BATCH
        ):
            rest = (found for found in reader.scan(*tests) if tie(found) >= floor)
            yield from sort(rest, reader.key, query.limit)  # So many tie that no batch holds them.
            return
        for held, tied in groupby(reader.matching(rows), key=tie):
            if floor <= held and (not last or held < tie(last)):
                yield from sorted(tied, key=reader.key)
        if not last:
            return
        if tie(last) > floor:
            floor, place = tie(last), (query.sort_values(last.record), last.record.position.start)
