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

_LONG_AGO = calendar_span(1900).start  # Where the search for the oldest records begins to look.
_SLACK = 3  # A span may hold this many times the records that are needed.
_SOURCE_TIME_FRACTION = 0.9  # Of the time left, what a source gets to count or summarise by itself.

T = TypeVar("T")


def matches(source: Source, query: Query, deadline: Deadline) -> Records:
    """Return a source's matches in the query's order. The caller must close the generator."""
    plan = source.plan(query)
    if plan.query.order != query.order:
        return _sorted_here(source, query, deadline)
    if plan.rest == TRUE:
        return source.search(plan.query, deadline)
    return _tested_here(source, plan, deadline)


def _tested_here(source: Source, plan: Plan, deadline: Deadline) -> Records:
    """Yield the source's records that also pass the tests which it could not apply."""

    def passes(record: Record) -> bool:
        deadline.check()
        return plan.rest.matches(record)

    with closing(source.search(replace(plan.query, limit=None), deadline)) as records:
        yield from islice(filter(passes, records), plan.query.limit)


def _sorted_here(source: Source, query: Query, deadline: Deadline) -> Records:
    """Yield the matches in an order that the source cannot give, reading as few as will do."""
    from hgs_gateway.sources.sorting import sort

    read_span = partial(_read_span, source, query, deadline)
    first_key = query.order[0]
    if first_key.field != START or query.limit is None:
        candidates = read_span(math.inf)
    elif first_key.descends:
        latest = query.resume.start if query.resume else math.inf
        candidates = _newest(read_span(latest), query.limit)
    else:
        earliest = query.resume.start if query.resume else -math.inf
        candidates = _oldest(read_span, earliest, query.limit)
    with closing(candidates):
        yield from islice(sort(candidates, query.key_of, query.limit), query.limit)


def _read_span(
    source: Source,
    query: Query,
    deadline: Deadline,
    latest: Instant | None,
    earliest: Instant | None = None,
) -> Records:
    """Yield, newest first, the matches that start within a span and were on no earlier page.

    The undated come last, and only if there is no `earliest`. A `latest` of None gives them alone.
    """
    resume = None if latest == math.inf else Position(latest, "")
    newest_first = replace(query, order=(), resume=resume, resume_values=(), limit=None)
    with closing(matches(source, newest_first, deadline)) as records:
        for record in records:
            if earliest is not None:
                start = _start(record)
                if start is None or start < earliest:
                    return
            if query.is_ahead(record):
                yield record


def _newest(records: Records, count: int) -> Records:
    """Yield the first `count` records, and then any that start together with the last of them.

    Those are needed because the order's other keys may put them ahead of it.
    """
    with closing(records):
        newest = list(islice(records, count))
        yield from newest
        yield from takewhile(lambda record: _start(record) == _start(newest[-1]), records)


def _oldest(read_span: Callable[..., Records], earliest: Instant | None, count: int) -> Records:
    """Yield a few records among which are the `count` oldest that start at `earliest` or later.

    A source reads only from new to old, so this bisects for the end of a span that holds enough
    records but not many more. The undated make up any shortfall. An `earliest` of None means that
    the earlier pages have reached them already.
    """
    if earliest is None:
        yield from read_span(None)
        return
    too_many = _SLACK * count
    # The end of the span, `latest`, is sought between `low` and `high`.
    low = _LONG_AGO if earliest == -math.inf else earliest
    latest = high = math.inf
    while high > low + 1:
        with closing(read_span(latest, earliest)) as records:
            found = list(islice(records, too_many))
        if len(found) == too_many:
            high = _start(found[-count]) or 0  # A span that ends here still holds enough.
        elif len(found) < count and latest < math.inf:
            low = latest
        else:
            yield from found
            if len(found) < count:
                yield from read_span(None)
            return
        latest = (low + high) // 2
    # So many start together that no span is small enough.
    with closing(read_span(high, earliest)) as records:
        yield from records


def _start(record: Record) -> Instant | None:
    return record.period.start if record.period else None


def _ask_source(ask: Callable[[Deadline], T], deadline: Deadline) -> T | None:
    """Return a source's own count or summary, or None if it runs out of time.

    It then has nothing to show, so some time is kept back for reading records instead.
    """
    with suppress(TooSlowError):
        return ask(Deadline(_SOURCE_TIME_FRACTION * deadline.remaining(), deadline.check))
    return None


def count(source: Source, query: Query, deadline: Deadline) -> Total:
    """Count a source's matches. At the deadline, return the count so far, marked as inexact."""
    seen = 0
    try:
        known = _ask_source(partial(source.count, query), deadline)
        if known is not None:
            return Total(known)
        with closing(matches(source, replace(query, order=()), deadline)) as records:
            for _ in records:
                seen += 1
    except TooSlowError:
        return Total(seen, is_exact=False)
    return Total(seen)


def summarise(source: Source, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary:
    """Summarise a source's matches. At the deadline, return what there is, marked as inexact."""
    summary = Summary(breakdown)
    try:
        if known := _ask_source(partial(source.summarise, query, breakdown), deadline):
            return known
        with closing(matches(source, replace(query, order=()), deadline)) as records:
            for record in records:
                summary.add(record)
    except TooSlowError:
        summary.is_exact = False
    return summary
