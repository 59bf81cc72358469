"""Part a relation's rows by where their start comes from, so that each part can use an index."""

from collections.abc import Iterator
from heapq import merge
from itertools import chain

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.query import Query
from hgs_gateway.model.time import SINCE_EVER
from hgs_gateway.sources.sql.dialects.base import Sql
from hgs_gateway.sources.sql.keyset import Fetcher, Found
from hgs_gateway.sources.sql.relation import Relation
from hgs_gateway.sources.sql.time_columns import Clock, clock_for


def clocks_of(relation: Relation, layout: Layout) -> dict[str, Clock] | None:
    """A clock for each time role, in order of precedence, or None if SQL cannot read one."""
    roles = [role for role in ("start", "end", "time") if getattr(layout.fields, role)]
    clocks = {role: clock for role in roles if (clock := clock_for(role, relation, layout))}
    return clocks if len(clocks) == len(roles) else None


def matches(
    fetch: Fetcher,
    query: Query,
    relation: Relation,
    layout: Layout,
    clocks: dict[str, Clock] | None,
) -> Iterator[Found]:
    """The records that match, by start and then id."""
    if clocks is None:
        return fetch.unordered()
    since_ever = layout.open_ends and "start" in clocks
    dated: list[Iterator[Found]] = []
    last: list[Iterator[Found]] = []  # Those that have no start, and so need not be asked for yet.
    empty: list[Sql] = []  # The columns before this one have no value.
    for role, clock in clocks.items():
        if role == "end" and since_ever:
            late_enough = [] if query.after is None else [clock.ends_from(query.after)]
            last.append(fetch.by_id(SINCE_EVER, *empty, clock.plain, *late_enough))
        else:
            end = clocks.get("end") if role == "start" else None
            dated.append(_ordered(fetch, query, clock, end, empty.copy(), relation, layout))
        if not relation.times_are_sound:
            # An odd value, such as infinity, gives no start, unless another column stands in.
            stands_in = ("time" in clocks and role != "time") or not layout.open_ends
            (dated if clock.has_other_times or stands_in else last).append(
                fetch.unordered(*empty, clock.odd)
            )
        if not clock.column.nullable:
            break
        empty.append(clock.column.sql.is_(None))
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
    fetch: Fetcher,
    query: Query,
    start: Clock,
    end: Clock | None,
    where: list[Sql],
    relation: Relation,
    layout: Layout,
) -> Iterator[Found]:
    if query.after is None:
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
