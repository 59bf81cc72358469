"""One call's search, over the catalogues that its address names."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice

from hgs_gateway.model.conditions import Condition
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.model.space import Area
from hgs_gateway.model.time import Period
from hgs_gateway.protocols.http import Request
from hgs_gateway.protocols.slugs import page_of
from hgs_gateway.searching import Conduct, Hit
from hgs_gateway.site import Catalogue, Site


class Asking:
    """Whatever it opens is left on `stack`."""

    def __init__(self, site: Site, request: Request, key: str | None, stack: ExitStack) -> None:
        self.catalogues = site.searchable(key).catalogues
        self._addresses, self._stack = request.addresses, stack
        conduct = Conduct(site, self.catalogues, request.client, stack)
        self.search = conduct.new_search()
        stack.enter_context(conduct.turn())

    def ask(
        self,
        where: Callable[[Catalogue], Condition],
        first: Period | None,
        last: Period | None,
        area: Area | None = None,
    ) -> None:
        after, before = first.start if first else None, last.end if last else None
        self.search.queries = {
            c: Query(area, c.settings.keep_unlocated, after, before, where(c))
            for c in self.catalogues
        }

    def hits(self, limit: int | None = None) -> Iterator[Hit]:
        """Neither draft can say that a reply is partial, so a missing catalogue fails it."""
        hits = self._stack.enter_context(closing(self.search.hits(None, limit)))
        first = list(islice(hits, 1))
        for error in self.search.missing.values():
            raise error
        return chain(first, hits)

    def addressed(self, hit: Hit) -> Record:
        catalogue, record = hit
        return record._replace(uri=record.uri or page_of(record, catalogue.key, self._addresses))
