"""One search by a protocol that counts its results, and has no way to call a reply partial."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice, takewhile
from time import monotonic

from hgs_gateway.engine.search import Conduct, Hit
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.http.messages import Addresses
from hgs_gateway.http.slugs import page_of
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record


def addressed(hit: Hit, addresses: Addresses) -> Record:
    catalogue, record = hit
    return record._replace(uri=record.uri or page_of(record, catalogue.key, addresses))


class Asking:
    """Whatever it opens is left on `stack`."""

    def __init__(self, site: Site, catalogues: list[Catalogue], stack: ExitStack) -> None:
        self.catalogues, self._stack = catalogues, stack
        conduct = Conduct(site, catalogues, stack)
        self.search = conduct.new_search()
        stack.enter_context(conduct.turn())

    def ask(self, query_for: Callable[[Catalogue], Query]) -> None:
        self.search.queries = {catalogue: query_for(catalogue) for catalogue in self.catalogues}

    def hits(self, limit: int | None = None) -> Iterator[Hit]:
        hits = self._stack.enter_context(closing(self.search.hits(None, limit)))
        first = list(islice(hits, 1))
        self.search.require_whole()
        return chain(first, hits)

    def page(
        self, start: int, end: int, counting_seconds: float = math.inf
    ) -> tuple[list[Hit], int]:
        """The hits from `start` to before `end`, and how many there are in all."""
        found, page, count = self.hits(), [], 0
        for count, hit in enumerate(islice(found, end), 1):
            page += [hit] * (count > start)
        if count == end:
            stop = monotonic() + counting_seconds
            rest = takewhile(lambda _: monotonic() < stop, found)
            count = self.search.count() or count + sum(1 for _ in rest)
        return page, count
