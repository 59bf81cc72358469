"""Search one catalogue or several, as one stream in one order. Every protocol does it this way."""

import heapq
import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from itertools import chain, dropwhile, islice, repeat
from time import monotonic, thread_time
from typing import NamedTuple, cast

from hgs_gateway.engine import fairness
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.model.deadline import WATCH_SECONDS, Deadline
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.sources.base import Kindred

log = logging.getLogger("hgs_gateway.searching")

Hit = tuple[Catalogue, Record]


class Cursor(NamedTuple):
    """The last record of a page. It is all that the next page needs, so no state is kept."""

    position: Position
    catalogue: str

    def sort_key(self) -> tuple[object, ...]:
        return *self.position.sort_key(), self.catalogue


def bookmark(hit: Hit) -> Cursor:
    return Cursor(hit[1].position, hit[0].key)


class Search:
    """Catalogues that cannot answer go into `missing`, unless none can: that raises its error."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.queries: dict[Catalogue, Query] = {}
        self.missing: dict[Catalogue, UnavailableError] = {}

    def give_up_on(self, catalogue: Catalogue, error: UnavailableError) -> None:
        log.warning("%s: %s", catalogue.key, error.detail or error)
        error.detail = ""  # So that it is not logged twice.
        self.queries.pop(catalogue, None)
        self.missing[catalogue] = error

    def require_whole(self) -> None:
        """For a protocol that has no way to say that a reply is partial."""
        for error in self.missing.values():
            raise error

    def hits(self, after: Cursor | None, limit: int | None) -> Generator[Hit, None, None]:
        """The records after a bookmark. Once the first has come, `missing` is complete."""
        with ExitStack() as stack:
            streams: list[Iterator[Hit]] = []
            for family in self._families():
                # The bookmarked position itself may come first, to be dropped below.
                most = None if limit is None else limit + bool(after)
                query = replace(
                    self.queries[family[0]], resume=after.position if after else None, limit=most
                )
                stream = self._stream(family, query, stack)
                try:
                    streams.append(chain(list(islice(stream, 1)), stream))
                except UnavailableError as error:
                    for catalogue in family:
                        self.give_up_on(catalogue, error)
            if self.missing and not streams:
                raise next(iter(self.missing.values()))
            hits = _merged(streams)
            if after:
                hits = dropwhile(lambda hit: _sort_key(hit) <= after.sort_key(), hits)
            yield from islice(hits, limit)

    def _families(self) -> list[list[Catalogue]]:
        """The catalogues, with those that can be asked in one go together."""
        families: dict[object, list[Catalogue]] = {}
        for catalogue in sorted(self.queries, key=lambda catalogue: catalogue.key):
            batch_key = catalogue.source.batch_key()
            families.setdefault(
                (batch_key, self.queries[catalogue]) if batch_key else catalogue, []
            ).append(catalogue)
        return list(families.values())

    def _stream(self, family: list[Catalogue], query: Query, stack: ExitStack) -> Iterator[Hit]:
        source = family[0].source
        if len(family) == 1:
            return zip(
                repeat(family[0]), stack.enter_context(closing(source.search(query, self.deadline)))
            )
        found = cast(Kindred, source).search_batch([c.source for c in family], query, self.deadline)
        return ((family[number], record) for number, record in stack.enter_context(closing(found)))

    def count(self) -> int | None:
        """How many records match in all, if every catalogue can say so cheaply."""
        total = 0
        for catalogue, query in self.queries.items():
            if (count := catalogue.source.count(query)) is None:
                return None
            total += count
        return total


class Conduct:
    """How one request shares the site with others. What it takes is left on `stack`."""

    def __init__(self, site: Site, catalogues: list[Catalogue], stack: ExitStack) -> None:
        self._site, self._stack, self._is_long = site, stack, False
        self._started, self._had_worked = monotonic(), thread_time()
        self.deadline = Deadline(site.settings.search_seconds, self._watch)
        # A database works while its thread waits, so only searches of indexes take turns.
        self.turn = site.turn.taken if all(c.is_indexed for c in catalogues) else nullcontext

    def new_search(self) -> Search:
        return Search(self.deadline)

    def become_long(self) -> None:
        if not self._is_long:
            self._stack.enter_context(self._site.long_searches.place(self.deadline.client.address))
            self._is_long = True

    def _watch(self) -> None:
        if monotonic() >= self._started + fairness.LONG_SECONDS:
            self.become_long()
        client = self.deadline.client
        if not client.is_answered and thread_time() > self._had_worked + WATCH_SECONDS:
            self._site.long_searches.pace(client.address)


def _sort_key(hit: Hit) -> tuple[object, ...]:
    return *hit[1].position.sort_key(), hit[0].key


def _merged(streams: Sequence[Iterator[Hit]]) -> Iterator[Hit]:
    return streams[0] if len(streams) == 1 else iter(heapq.merge(*streams, key=_sort_key))
