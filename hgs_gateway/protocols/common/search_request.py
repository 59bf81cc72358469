"""One Search request, understood and ready to run, whatever form its reply will take."""

import time
from collections.abc import Iterator
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Site
from hgs_gateway.http.messages import Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.model.record import Listed
from hgs_gateway.protocols.common.criteria import read_criteria
from hgs_gateway.protocols.common.queries import ask


class SearchRequest:
    def __init__(self, site: Site, request: Request, key: str | None, search: Search) -> None:
        self.site, self.request, self.key, self.search = site, request, key, search
        self.name, self.catalogues, some_are_closed = site.searchable(key)
        self.criteria = read_criteria(request.parameters(), time.time_ns() // 1000)
        self.applied, comments = ask(self.search, self.catalogues, self.criteria)
        self.comments = self.criteria.comments + comments
        if some_are_closed:
            self.comments.append("Catalogues that are closed to you were not searched.")

    def hits(self, limit: int | None) -> Iterator[Hit]:
        return self.search.hits(limit, self.criteria.cursor)

    def listed(self, hit: Hit) -> Listed:
        return Listed(addressed(hit[1], hit[0].key, self.request.addresses), hit[0].name)

    def remarks(self) -> list[str]:
        missing = self.search.missing.items()
        return self.comments + [f"{c.name} is missing from this reply. {e}" for c, e in missing]

    def address(self, **changes: str) -> str:
        """This search's own, with some parameters changed. An empty one is left out."""
        given = self.criteria.given | {
            name: [value] * bool(value) for name, value in changes.items()
        }
        return f"{self.request.addresses.search(self.key)}?{urlencode(given, doseq=True)}".rstrip(
            "?"
        )

    def next_address(self, last: Hit) -> str:
        return self.address(cursor=write_cursor(self.search.cursor(last)))
