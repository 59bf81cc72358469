"""Answer a query from one source, doing here whatever the source does not: tests, and an order.

Every source gives the newest first. For most other orders all that matches must be read, but an
order that begins with the start needs only a span of time.
"""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from typing import TypeVar

from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.fields import START
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.search.conditions import TRUE
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary, Total
from hgs_gateway.model.values.time import Instant, calendar_span
from hgs_gateway.sources.base import Plan, Records, Source

_LONG_AGO = calendar_span(1900).start
_SLACK = 3  # A span may hold this many times the records that are needed.
_SHARE = 0.9

T = TypeVar("T")


def matches(source: Source, query: Query, deadline: Deadline) -> Records:
    plan = source.plan(query)
    if plan.query.order != query.order:
        return _sorted(source, query, deadline)
    if plan.rest == TRUE:
        return source.search(plan.query, deadline)
    return _tested(source, plan, deadline)


def _tested(source: Source, plan: Plan, deadline: Deadline) -> Records:
    def passes(record: Record) -> bool:
        deadline.check()
        return plan.rest.matches(record)

    with closing(source.search(replace(plan.query, limit=None), deadline)) as records:
        yield from islice(filter(passes, records), plan.query.limit)


def _sorted(source: Source, query: Query, deadline: Deadline) -> Records:
    from hgs_gateway.sources.sorting import sort

    def down_from(top: Instant | None, bottom: Instant | None = None) -> Records:
        """A top of None is that of the undated. A bottom leaves them out."""
        resume = None if top == math.inf else Position(top, "")
        usual = replace(query, order=(), resume=resume, resume_values=(), limit=None)
        with closing(matches(source, usual, deadline)) as records:
            for record in records:
                if bottom is not None and ((start := _start(record)) is None or start < bottom):
                    return
                if query.is_ahead(record):
                    yield record

    first, reached = query.order[0], query.resume
    if first.field != START or query.limit is None:
        candidates = down_from(math.inf)
    elif first.descends:
        candidates = _newest(down_from(reached.start if reached else math.inf), query.limit)
    else:
        candidates = _oldest(down_from, reached.start if reached else -math.inf, query.limit)
    with closing(candidates):
        yield from islice(sort(candidates, query.key_of, query.limit), query.limit)


def _newest(records: Records, count: int) -> Records:
    """The first few, and on to the last that starts with one of them."""
    with closing(records):
        yield from (first := list(islice(records, count)))
        yield from takewhile(lambda record: _start(record) == _start(first[-1]), records)


def _oldest(down_from: Callable[..., Records], bottom: Instant | None, count: int) -> Records:
    """From a start up, and then the undated. The span's top is found by halving."""
    found: list[Record] = []
    top = high = math.inf
    low = _LONG_AGO if bottom == -math.inf else bottom
    while bottom is not None and low is not None:
        with closing(down_from(top, bottom)) as records:
            if high <= low + 1:  # So many start together that no span is small enough.
                yield from records
                return
            found = list(islice(records, _SLACK * count))
        if len(found) == _SLACK * count:
            high = _start(found[-count]) or 0
        elif len(found) < count and top < math.inf:
            low = top
        else:
            break
        top = high if high <= low + 1 else (low + high) // 2
    yield from found
    if len(found) < count:
        yield from down_from(None)


def _start(record: Record) -> Instant | None:
    return record.period.start if record.period else None


def _attempt(ask: Callable[[Deadline], T], deadline: Deadline) -> T | None:
    """A source that runs out of time has nothing to show. Some is kept back for reading records."""
    with suppress(TooSlowError):
        return ask(Deadline(_SHARE * deadline.remaining(), deadline.check))
    return None


def count(source: Source, query: Query, deadline: Deadline) -> Total:
    """What was counted by the deadline is not lost."""
    seen = 0
    with suppress(TooSlowError):
        if (known := _attempt(partial(source.count, query), deadline)) is not None:
            return Total(known)
        with closing(matches(source, replace(query, order=()), deadline)) as records:
            for _ in records:
                seen += 1
        return Total(seen)
    return Total(seen, is_exact=False)


def summarise(source: Source, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary:
    summary = Summary(breakdown)
    try:
        if known := _attempt(partial(source.summarise, query, breakdown), deadline):
            return known
        with closing(matches(source, replace(query, order=()), deadline)) as records:
            for record in records:
                summary.add(record)
    except TooSlowError:
        summary.is_exact = False
    return summary
