"""Search one catalogue or several, as one stream in one order. Every protocol does it this way."""

import heapq
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, dropwhile, islice, repeat
from typing import TypeVar

from hgs_gateway.engine import fairness, planner
from hgs_gateway.engine.cursor import Cursor
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, UnavailableError
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary, Total
from hgs_gateway.sources.base import Plan

log = logging.getLogger("hgs_gateway.searching")

Hit = tuple[Catalogue, Record]
"""A match and its catalogue. One is made for every record, so it is a plain tuple."""
Batch = list[Catalogue]
"""Catalogues that are asked in one go, through the first one's source. Most batches have one."""
T = TypeVar("T")


class Search:
    """One request's questions, within its deadline and its fair part of the site.

    A catalogue that cannot answer raises its error. With `may_be_partial` it goes into `missing`
    instead, unless none can. Leaving the ``with`` block frees all that the search holds.
    """

    def __init__(self, site: Site, *, may_be_partial: bool = False) -> None:
        self.queries: dict[Catalogue, Query] = {}
        self.missing: dict[Catalogue, UnavailableError] = {}
        self.is_narrowed = False
        """Whether a catalogue that may have matches could not be asked for them."""
        self.resources = ExitStack()
        self._throttle = fairness.SearchThrottle(site.long_searches, self.resources)
        self.deadline = Deadline(site.settings.search_seconds, self._throttle.check)
        self._site = site
        self._may_be_partial = may_be_partial
        self._has_turn = False

    def __enter__(self) -> "Search":
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def ask(self, catalogues: list[Catalogue], query_for: Callable[[Catalogue], Query]) -> None:
        """Set the catalogues to search, and the query for each. Nothing is read yet.

        Each catalogue names its own fields, but all orders have the same keys and directions.
        """
        self.queries = {catalogue: query_for(catalogue) for catalogue in catalogues}

    def hits(self, limit: int | None = None, after: Cursor | None = None) -> Iterator[Hit]:
        """Return up to `limit` matches of all the catalogues, in order, from just after a cursor.

        Each catalogue's first record is read at once, so `missing` is complete when this returns.
        """
        cursor_key = self._cursor_key(after) if after else ()
        streams = self._start_streams(limit, after)
        hits = streams[0] if len(streams) == 1 else heapq.merge(*streams, key=self._sort_key)
        if after:
            hits = dropwhile(lambda hit: self._sort_key(hit) <= cursor_key, hits)
        return islice(hits, limit)

    def cursor(self, hit: Hit) -> Cursor:
        """Return the cursor of a page that ends with this hit."""
        catalogue, record = hit
        return Cursor(record.position, catalogue.key, self.queries[catalogue].sort_values(record))

    def page(self, size: int, after: Cursor | None = None) -> tuple[list[Hit], Cursor | None]:
        """Return a page of hits, and the cursor for the next page, or None if this is the last."""
        with self.turn():
            hits = list(self.hits(size + 1, after))
        if len(hits) <= size:
            return hits, None
        return hits[:size], self.cursor(hits[size - 1])

    def page_before(self, size: int, end: Cursor) -> tuple[list[Hit], int]:
        """Return the page that ends just before a cursor, and how many records precede that page.

        Sources read only forwards, so this costs as much as an offset does.
        """
        end_key = self._cursor_key(end)
        hits: deque[Hit] = deque(maxlen=size)
        passed = 0
        with self.turn():
            for hit in self.hits():
                if self._sort_key(hit) >= end_key:
                    break
                self.deadline.check()
                hits.append(hit)
                passed += 1
        return list(hits), passed - len(hits)

    def window(self, start: int, size: int, seconds: float = math.inf) -> tuple[list[Hit], int]:
        """Return the page at an offset, and the total as far as `count` gets in `seconds`."""
        with self.turn():
            hits = list(islice(self.hits(start + size + 1), start, None))
            if start and not hits:  # The offset is past the end, which says nothing of the total.
                return [], self.count(seconds).matched
            seen = start + len(hits)
            if len(hits) <= size:  # This is the last page, so there is no need to count.
                return hits, seen
            return hits[:size], max(self.count(seconds).matched, seen)

    def known_count(self) -> int | None:
        """Return how many records match, or None unless every catalogue can say so cheaply."""
        total = 0
        is_known = True
        for catalogue, query in self.queries.items():
            count = catalogue.source.known_count(query)
            if count is None:
                is_known = False
            else:
                total += count
        return total if is_known else None

    def count(self, seconds: float = math.inf) -> Total:
        """Count the matches, giving an inexact total if that takes more than `seconds`.

        Without `seconds` the total is exact, or else this fails at the search's deadline.
        """
        counter = _BatchCounter(self._batches(ordered=False), dict(self.queries))
        totals = self._ask_each(counter.count, seconds).values()
        is_exact = all(total.is_exact for total in totals)
        if not is_exact and seconds == math.inf:
            raise TooSlowError(self.deadline.seconds)
        return Total(sum(total.matched for total in totals), is_exact)

    def summarise(
        self, breakdown_for: Callable[[Catalogue], Breakdown], seconds: float
    ) -> dict[Catalogue, Summary]:
        """Summarise each catalogue's matches. Those not finished within `seconds` are inexact."""

        def summarise_one(catalogue: Catalogue, deadline: Deadline) -> Summary:
            query = self.queries[catalogue]
            return planner.summarise(catalogue.source, query, breakdown_for(catalogue), deadline)

        return self._ask_each(summarise_one, seconds)

    def give_up_on(self, catalogue: Catalogue, error: UnavailableError) -> None:
        """Log a catalogue's failure, and go on without it if the search may be partial."""
        log.warning("%s: %s", catalogue.key, error.detail or error)
        error.detail = ""  # So that it is not logged twice.
        if not self._may_be_partial:
            raise error
        self.queries.pop(catalogue, None)
        self.missing[catalogue] = error

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Take the site's `Turn` for a ``with`` block, unless this search has it already.

        A database works while its thread waits, so only searches of indexes take turns.
        """
        if self._has_turn or not all(catalogue.is_indexed for catalogue in self.queries):
            yield
            return
        self._has_turn = True
        try:
            with self._site.turn.taken():
                yield
        finally:
            self._has_turn = False

    def become_long(self) -> None:
        """Take one of the site's places for long searches, or raise BusyError if there is none."""
        self._throttle.become_long()

    def _ask_each(
        self, ask: Callable[[Catalogue, Deadline], T], seconds: float
    ) -> dict[Catalogue, T]:
        """Return the answer of each catalogue that can give one. They have `seconds` between them.

        Indexes go first, so that a slow source cannot use up their time.
        """
        answers = {}
        deadline = Deadline(min(seconds, self.deadline.remaining()), self._throttle.check)
        with self.turn():
            for catalogue in sorted(self.queries, key=lambda catalogue: not catalogue.is_indexed):
                try:
                    answers[catalogue] = ask(catalogue, deadline)
                except UnavailableError as error:
                    self.give_up_on(catalogue, error)
        if self.missing and not answers:
            raise self._first_failure()
        return answers

    def _first_failure(self) -> UnavailableError:
        return next(iter(self.missing.values()))

    def _batches(self, *, ordered: bool = True) -> list[Batch]:
        """Return the catalogues in batches, grouping those that can be asked one query in one go.

        For records in order, a source joins a batch only if it answers the whole query itself.
        """
        batches: dict[object, Batch] = {}
        for catalogue in sorted(self.queries, key=lambda catalogue: catalogue.key):
            query = self.queries[catalogue]
            batch_key = catalogue.source.batch_key()
            if batch_key and (not ordered or catalogue.source.plan(query) == Plan(query)):
                batches.setdefault((batch_key, query), []).append(catalogue)
            else:
                batches[catalogue] = [catalogue]
        return list(batches.values())

    def _start_streams(self, limit: int | None, after: Cursor | None) -> list[Iterator[Hit]]:
        """Return a stream for each batch that can answer, which reading its first hit shows."""
        if after and limit:
            limit += 1  # The cursor's own record may come first, for `hits` to drop.
        streams: list[Iterator[Hit]] = []
        for batch in self._batches():
            query = self.queries[batch[0]]
            if after:
                query = replace(query, resume=after.position, resume_values=after.values)
            stream = self._stream(batch, replace(query, limit=limit))
            try:
                first_hits = list(islice(stream, 1))
            except UnavailableError as error:
                for catalogue in batch:
                    self.give_up_on(catalogue, error)
            else:
                streams.append(chain(first_hits, stream))
        if self.missing and not streams:
            raise self._first_failure()
        return streams

    def _stream(self, batch: Batch, query: Query) -> Iterator[Hit]:
        """Yield a batch's hits in order. What its source holds is freed when the search ends."""
        first = batch[0]
        if len(batch) == 1:
            records = planner.matches(first.source, query, self.deadline)
            self.resources.enter_context(closing(records))
            yield from zip(repeat(first), records)
        else:
            sources = [catalogue.source for catalogue in batch]
            numbered_records = first.source.search_batch(sources, query, self.deadline)
            self.resources.enter_context(closing(numbered_records))
            for number, record in numbered_records:
                yield batch[number], record

    def _cursor_key(self, cursor: Cursor) -> tuple[object, ...]:
        """Return the `_sort_key` of the record that a cursor was made from."""
        any_query = next(iter(self.queries.values()), Query())
        if self.queries and len(cursor.values) != len(any_query.order):
            raise RequestError("The cursor or token is from a search in another order.")
        return *any_query.sort_key(cursor.position, cursor.values), cursor.catalogue

    def _sort_key(self, hit: Hit) -> tuple[object, ...]:
        """Return a hit's place in the merged order. The catalogue's key settles a tie."""
        catalogue, record = hit
        return *self.queries[catalogue].key_of(record), catalogue.key


class _BatchCounter:
    """Counts the matches of catalogues, asking once for a whole batch where its source can."""

    def __init__(self, batches: list[Batch], queries: dict[Catalogue, Query]) -> None:
        self._batch_of = {catalogue: batch for batch in batches for catalogue in batch}
        self._queries = queries
        self._batch_totals: dict[Catalogue, int | None] = {}
        """Each batch's total, under its first catalogue. None means that each is counted alone."""

    def count(self, catalogue: Catalogue, deadline: Deadline) -> Total:
        """Return a catalogue's part of the total. A batch's total is all put down to its first."""
        batch = self._batch_of[catalogue]
        first = batch[0]
        if first not in self._batch_totals:
            self._batch_totals[first] = self._count_batch(batch, deadline)
        batch_total = self._batch_totals[first]
        if batch_total is None:
            return planner.count(catalogue.source, self._queries[catalogue], deadline)
        return Total(batch_total if catalogue is first else 0)

    def _count_batch(self, batch: Batch, deadline: Deadline) -> int | None:
        """Return a batch's total from one count, or None to count each catalogue alone."""
        if len(batch) == 1:
            return None
        first = batch[0]
        sources = [catalogue.source for catalogue in batch]
        try:
            return first.source.count_batch(sources, self._queries[first], deadline)
        except TooSlowError:
            return None
