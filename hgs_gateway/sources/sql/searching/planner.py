"""Split a relation's rows by where their start comes from, so that each part can use an index."""

from collections.abc import Iterator
from heapq import merge
from itertools import chain

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.search.conditions import needles
from hgs_gateway.model.values.time import SINCE_EVER
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import KeysetReader, MappedRow
from hgs_gateway.sources.sql.searching.windows import by_spans
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn, TimeColumns, range_tests

Part = Iterator[MappedRow]
"""The matches among some of the rows, in order. No statement runs until the first is asked for."""


def in_default_order(
    reader: KeysetReader, relation: Relation, layout: Layout, times: TimeColumns | None
) -> Iterator[MappedRow]:
    """Return the matches by start and then id.

    A row takes its start from the first of the time columns that has a value.
    """
    if times is None:
        return reader.sorted_here()
    query = reader.query
    dated: list[Part] = []
    startless: list[Part] = []
    # These tests pick the rows that no earlier column has accounted for.
    remaining = range_tests(relation, times, query.after, query.before)
    for role, time in times.items():
        if role == "end" and layout.open_ends and "start" in times:  # Their start is open.
            late_enough = [] if query.after is None else [time.ends_from(query.after)]
            startless.append(reader.by_id(SINCE_EVER, *remaining, time.plain, *late_enough))
        else:
            end = times.get("end") if role == "start" else None
            dated.append(_with_plain_starts(reader, time, end, remaining, relation, layout))
        if not relation.times_are_sound:
            # An odd value, such as infinity, gives no start, unless another column stands in.
            has_stand_in = ("time" in times and role != "time") or not layout.open_ends
            parts = dated if time.has_other_times or has_stand_in else startless
            parts.append(reader.sorted_here(*remaining, time.odd))
        if not time.column.nullable:  # No row remains.
            return _merged_lazily(dated, startless)
        remaining = [*remaining, relation.dialect.is_null(time.column)]
    if not query.timed:
        startless.append(reader.by_id(None, *remaining))
    return _merged_lazily(dated, startless)


def _merged_lazily(dated: list[Part], startless: list[Part]) -> Iterator[MappedRow]:
    """Merge the parts, but read `startless` only once `dated` has no more rows with a start."""
    stream = merge(*dated, key=MappedRow.default_key)
    for row in stream:
        start = row.record.position.start
        if start is None or start == SINCE_EVER:
            yield from merge(chain([row], stream), *startless, key=MappedRow.default_key)
            return
        yield row
    yield from merge(*startless, key=MappedRow.default_key)


def _with_plain_starts(
    reader: KeysetReader,
    start: TimeColumn,
    end: TimeColumn | None,
    where: list[Sql],
    relation: Relation,
    layout: Layout,
) -> Part:
    """Return the matches whose start is a plain value of one column."""
    query = reader.query
    if query.after is None:
        is_costly_scan = not (query.area or relation.scans_are_cheap)
        if is_costly_scan and query.limit and needles(query.where, layout.text_fields):
            return by_spans(reader, start, query.limit)
        return reader.by_start(start, *where)
    starts_late = start.ends_from(query.after)
    if end is None:
        return reader.by_start(start, *where, starts_late)
    may_end_late = [end.ends_from(query.after)]
    if not relation.times_are_sound:
        may_end_late.append(end.odd)
        if layout.open_ends and end.column.nullable:
            may_end_late.append(end.column.sql.is_(None))
    if query.area or not start.is_exact:  # Two statements would each search the area.
        if not relation.times_are_sound:  # An end may be before its start.
            may_end_late.append(starts_late)
        return reader.by_start(start, *where, sa.or_(*may_end_late))
    # Those that start late enough are a range of one index, and often fill the page alone.
    return chain(
        reader.by_start(start, *where, starts_late),
        reader.by_start(start, *where, sa.not_(starts_late), sa.or_(*may_end_late)),
    )
