"""One Search request, understood and ready to run, whatever form its reply will take."""

import time
from collections.abc import Iterator
from functools import cached_property
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.http.messages import Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.ingest.layout import LIST_OF
from hgs_gateway.model.fields import Field
from hgs_gateway.model.record import ASSETS, Core, Listed
from hgs_gateway.protocols.common.criteria import read_criteria
from hgs_gateway.protocols.common.queries import ask
from hgs_gateway.protocols.common.questions import shown_value


class SearchRequest:
    def __init__(self, site: Site, request: Request, key: str | None, search: Search) -> None:
        self.site, self.request, self.key, self.search = site, request, key, search
        self.name, self.catalogues, some_are_closed = site.searchable(key)
        self._fields: dict[Catalogue, dict[str, Field]] = {}
        self.criteria = read_criteria(request.parameters(), time.time_ns() // 1000, search.deadline)
        self.applied, comments = ask(self.search, self.catalogues, self.criteria)
        self.comments = self.criteria.comments + comments
        if some_are_closed:
            self.comments.append("Catalogues that are closed to you were not searched.")

    def hits(self, limit: int | None) -> Iterator[Hit]:
        return self.search.hits(limit, self.criteria.cursor)

    def listed(self, hit: Hit) -> Listed:
        return Listed(
            addressed(hit[1], hit[0].key, self.request.addresses), hit[0].name, self.extras(hit)
        )

    @cached_property
    def shown(self) -> list[str]:
        """The names of the fields to add to each record."""
        names = [name for name in self.criteria.fields if name != "*"]
        if "*" in self.criteria.fields:
            from hgs_gateway.ingest.field_names import holds_items

            names += [name for c in self.search.queries for name in c.fields(own=True)]
            names += [ASSETS for c in self.search.queries if holds_items(c.source.layout())]
        return list(dict.fromkeys(names))

    def extras(self, hit: Hit) -> dict[str, object]:
        if not self.shown:
            return {}
        catalogue, record = hit
        if (fields := self._fields.get(catalogue)) is None:
            fields = self._fields[catalogue] = catalogue.fields()
        found = {name: shown_value(record, fields[name]) for name in self.shown if name in fields}
        if ASSETS in self.shown and record.document:
            from hgs_gateway.ingest.stac import asset_addresses

            found[ASSETS] = asset_addresses(record.document)
        return found

    def types(self) -> dict[str, str]:
        """Of the fields that are shown. Where catalogues differ, text serves for all."""
        found: dict[str, str] = {}
        for fields in (catalogue.fields() for catalogue in self.search.queries if self.shown):
            for name in filter(fields.__contains__, self.shown):
                is_list = fields[name].is_list or fields[name].name is Core.KEYWORDS
                kind = LIST_OF * is_list + fields[name].type
                found[name] = kind if found.get(name, kind) == kind else "text"
        return found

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
