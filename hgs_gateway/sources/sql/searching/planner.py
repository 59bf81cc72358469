"""Part a relation's rows by where their start comes from, so that each part can use an index."""

from collections.abc import Iterator
from heapq import merge
from itertools import chain

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.search.conditions import needles
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import SINCE_EVER
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import Found, KeysetReader
from hgs_gateway.sources.sql.searching.windows import by_spans
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn, range_tests, time_column


def time_columns(relation: Relation, layout: Layout) -> dict[str, TimeColumn] | None:
    """The column for each time role, in order of precedence, or None if SQL cannot read one."""
    roles = [role for role in ("start", "end", "time") if getattr(layout.fields, role)]
    span = relation.column(layout.fields.time[0]) if layout.fields.time else None
    if roles == ["time"] and span and span.ends and not layout.time_formats.get(span.name):
        start, end = (
            TimeColumn(c, relation.dialect, relation.dialect.is_plain(c)) for c in span.ends
        )
        return {"start": start, "end": end}
    times = {role: timed for role in roles if (timed := time_column(role, relation, layout))}
    return times if len(times) == len(roles) else None


def matches(
    fetch: KeysetReader,
    query: Query,
    relation: Relation,
    layout: Layout,
    times: dict[str, TimeColumn] | None,
) -> Iterator[Found]:
    """The records that match, by start and then id."""
    if times is None:
        return fetch.unordered()
    since_ever = layout.open_ends and "start" in times
    dated: list[Iterator[Found]] = []
    last: list[Iterator[Found]] = []  # Those that have no start, and so need not be asked for yet.
    empty: list[Sql] = []  # The columns before this one have no value.
    empty += range_tests(relation, times, query.after, query.before)
    for role, timed in times.items():
        if role == "end" and since_ever:
            late_enough = [] if query.after is None else [timed.ends_from(query.after)]
            last.append(fetch.by_id(SINCE_EVER, *empty, timed.plain, *late_enough))
        else:
            end = times.get("end") if role == "start" else None
            dated.append(_ordered(fetch, query, timed, end, empty.copy(), relation, layout))
        if not relation.times_are_sound:
            # An odd value, such as infinity, gives no start, unless another column stands in.
            stands_in = ("time" in times and role != "time") or not layout.open_ends
            (dated if timed.has_other_times or stands_in else last).append(
                fetch.unordered(*empty, timed.odd)
            )
        if not timed.column.nullable:
            break
        empty.append(relation.dialect.is_null(timed.column))
    else:
        if not query.timed:
            last.append(fetch.by_id(None, *empty))
    return _merged_lazily(dated, last)


def _merged_lazily(dated: list[Iterator[Found]], last: list[Iterator[Found]]) -> Iterator[Found]:
    """`last` is asked only once `dated` runs out, or comes to its own records with no start."""
    stream = merge(*dated, key=Found.place)
    for found in stream:
        start = found.record.position.start
        if start is None or start == SINCE_EVER:
            yield from merge(chain([found], stream), *last, key=Found.place)
            return
        yield found
    yield from merge(*last, key=Found.place)


def _ordered(
    fetch: KeysetReader,
    query: Query,
    start: TimeColumn,
    end: TimeColumn | None,
    where: list[Sql],
    relation: Relation,
    layout: Layout,
) -> Iterator[Found]:
    if query.after is None:
        is_scan = not (query.area or relation.scans_are_cheap)
        if is_scan and query.limit and needles(query.where, layout.text_fields):
            return by_spans(fetch, start, query.limit)
        return fetch.by_start(start, *where)
    recent = start.ends_from(query.after)
    if end is None:
        return fetch.by_start(start, *where, recent)
    lasting = [end.ends_from(query.after)]
    if not relation.times_are_sound:
        lasting += [
            end.odd,
            *[end.column.sql.is_(None)] * (layout.open_ends and end.column.nullable),
        ]
    if query.area or not start.is_exact:  # Two statements would each search the area.
        lasting += [] if relation.times_are_sound else [recent]
        return fetch.by_start(start, *where, sa.or_(*lasting))
    # Those that start late enough are a range of one index, and often fill the page alone.
    return chain(
        fetch.by_start(start, *where, recent),
        fetch.by_start(start, *where, sa.not_(recent), sa.or_(*lasting)),
    )
