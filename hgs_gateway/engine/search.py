"""Search one catalogue or several, as one stream in one order. Every protocol does it this way."""

import heapq
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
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
T = TypeVar("T")


class Search:
    """One request's questions, within its deadline and its share of the site.

    A catalogue that cannot answer raises its error. With `may_be_partial` it goes into `missing`
    instead, unless none can. Leaving the ``with`` block frees all that the search holds.
    """

    def __init__(self, site: Site, *, may_be_partial: bool = False) -> None:
        self.queries: dict[Catalogue, Query] = {}
        self.missing: dict[Catalogue, UnavailableError] = {}
        self.is_narrowed = False
        """Whether a catalogue that may have matches could not be asked for them."""
        self.resources = ExitStack()
        self._watch = fairness.Watch(site.long_searches, self.resources)
        self.deadline = Deadline(site.settings.search_seconds, self._watch)
        self._site, self._may_be_partial = site, may_be_partial
        self._has_turn = False

    def __enter__(self) -> "Search":
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def ask(self, catalogues: list[Catalogue], query_for: Callable[[Catalogue], Query]) -> None:
        """Each catalogue names its own fields, but all orders have the same keys and directions."""
        self.queries = {catalogue: query_for(catalogue) for catalogue in catalogues}

    def hits(self, limit: int | None = None, after: Cursor | None = None) -> Iterator[Hit]:
        """When this returns, `missing` is complete."""
        passed = self._cursor_key(after) if after else ()
        streams: list[Iterator[Hit]] = []
        for batch in self._batches():
            query = self.queries[batch[0]]
            if after:  # The cursor's own position may come first, to be dropped below.
                query = replace(query, resume=after.position, resume_values=after.values)
            stream = self._stream(batch, replace(query, limit=limit and limit + bool(after)))
            try:
                streams.append(chain(list(islice(stream, 1)), stream))
            except UnavailableError as error:
                for catalogue in batch:
                    self.give_up_on(catalogue, error)
        if self.missing and not streams:
            raise next(iter(self.missing.values()))
        hits = streams[0] if len(streams) == 1 else heapq.merge(*streams, key=self._sort_key)
        if after:
            hits = dropwhile(lambda hit: self._sort_key(hit) <= passed, hits)
        return islice(hits, limit)

    def cursor(self, hit: Hit) -> Cursor:
        return Cursor(hit[1].position, hit[0].key, self.queries[hit[0]].sort_values(hit[1]))

    def page(self, size: int, after: Cursor | None = None) -> tuple[list[Hit], Cursor | None]:
        """With the cursor for the next, if there is one."""
        with self.turn():
            hits = list(self.hits(size + 1, after))
        return hits[:size], self.cursor(hits[size - 1]) if hits[size:] else None

    def page_before(self, size: int, end: Cursor) -> tuple[list[Hit], int]:
        """Return the page that ends just before a cursor, and how many records precede that page.

        Sources read only forwards, so this costs as much as an offset does.
        """
        stop = self._cursor_key(end)
        hits: deque[Hit] = deque(maxlen=size)
        passed = 0
        with self.turn():
            for hit in self.hits():
                if self._sort_key(hit) >= stop:
                    break
                self.deadline.check()
                hits.append(hit)
                passed += 1
        return list(hits), passed - len(hits)

    def window(self, start: int, size: int, seconds: float = math.inf) -> tuple[list[Hit], int]:
        """A page by its offset, and the total as far as `count` gets in so long."""
        with self.turn():
            hits = list(islice(self.hits(start + size + 1), start, None))
            if len(hits) <= size and (hits or not start):
                return hits, start + len(hits)
            return hits[:size], max(self.count(seconds).matched, (start + len(hits)) * bool(hits))

    def known_count(self) -> int | None:
        """How many records match in all, if every catalogue can say so at next to no cost."""
        counts = [c.source.known_count(query) for c, query in self.queries.items()]
        return None if None in counts else sum(filter(None, counts))

    def count(self, seconds: float = math.inf) -> Total:
        """With no budget of its own, it is exact, or it fails at the deadline."""
        batches = {c: batch for batch in self._batches(ordered=False) for c in batch}

        @cache
        def together(first: Catalogue, budget: Deadline) -> int | None:
            if batches[first][1:]:
                with suppress(TooSlowError):
                    return first.source.count_batch(
                        [c.source for c in batches[first]], asked[first], budget
                    )
            return None

        def count(catalogue: Catalogue, budget: Deadline) -> Total:
            if (known := together(first := batches[catalogue][0], budget)) is not None:
                return Total(known * (catalogue is first))
            return planner.count(catalogue.source, asked[catalogue], budget)

        asked = dict(self.queries)
        totals = self._within(seconds, count).values()
        total = Total(sum(t.matched for t in totals), all(t.is_exact for t in totals))
        if not total.is_exact and seconds == math.inf:
            raise TooSlowError(self.deadline.seconds)
        return total

    def summarise(
        self, breakdown_for: Callable[[Catalogue], Breakdown], seconds: float
    ) -> dict[Catalogue, Summary]:
        return self._within(
            seconds,
            lambda c, by: planner.summarise(c.source, self.queries[c], breakdown_for(c), by),
        )

    def _within(
        self, seconds: float, ask: Callable[[Catalogue, Deadline], T]
    ) -> dict[Catalogue, T]:
        """Indexes go first, so that a slow source cannot use up their time."""
        answers, budget = {}, Deadline(min(seconds, self.deadline.remaining()), self._watch)
        with self.turn():
            for catalogue in sorted(self.queries, key=lambda catalogue: not catalogue.is_indexed):
                try:
                    answers[catalogue] = ask(catalogue, budget)
                except UnavailableError as error:
                    self.give_up_on(catalogue, error)
        if self.missing and not answers:
            raise next(iter(self.missing.values()))
        return answers

    def give_up_on(self, catalogue: Catalogue, error: UnavailableError) -> None:
        log.warning("%s: %s", catalogue.key, error.detail or error)
        error.detail = ""  # So that it is not logged twice.
        if not self._may_be_partial:
            raise error
        self.queries.pop(catalogue, None)
        self.missing[catalogue] = error

    @contextmanager
    def turn(self) -> Iterator[None]:
        """A database works while its thread waits, so only searches of indexes take turns."""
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
        self._watch.become_long()

    def _batches(self, *, ordered: bool = True) -> list[list[Catalogue]]:
        """The catalogues, with those that can be asked in one go together."""
        batches: dict[object, list[Catalogue]] = {}
        for catalogue, query in sorted(self.queries.items(), key=lambda item: item[0].key):
            key = catalogue.source.batch_key()
            is_whole = key and (not ordered or catalogue.source.plan(query) == Plan(query))
            batches.setdefault((key, query) if is_whole else catalogue, []).append(catalogue)
        return list(batches.values())

    def _stream(self, batch: list[Catalogue], query: Query) -> Iterator[Hit]:
        source, keep = batch[0].source, self.resources.enter_context
        if len(batch) == 1:
            yield from zip(
                repeat(batch[0]), keep(closing(planner.matches(source, query, self.deadline)))
            )
        else:
            found = source.search_batch([c.source for c in batch], query, self.deadline)
            yield from ((batch[number], record) for number, record in keep(closing(found)))

    def _cursor_key(self, cursor: Cursor) -> tuple[object, ...]:
        """Return the `_sort_key` of the record that a cursor was made from."""
        query = next(iter(self.queries.values()), Query())
        if self.queries and len(cursor.values) != len(query.order):
            raise RequestError("The cursor or token is from a search in another order.")
        return *query.sort_key(cursor.position, cursor.values), cursor.catalogue

    def _sort_key(self, hit: Hit) -> tuple[object, ...]:
        return *self.queries[hit[0]].key_of(hit[1]), hit[0].key
