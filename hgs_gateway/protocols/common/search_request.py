"""One HGS Search request, understood and ready to run, whatever form its reply will take."""

import time
from collections.abc import Iterator
from functools import cached_property
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.formats.notices import in_words
from hgs_gateway.http.messages import Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.model import notices
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.notices import Code, Notice
from hgs_gateway.model.record import ASSETS, Listed
from hgs_gateway.model.schema import FieldSpec
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, DATES, read_parameters
from hgs_gateway.protocols.common.queries import Shortfalls, Vocabulary, ask

_VOCABULARY = Vocabulary(
    fields_of=lambda catalogue: catalogue.schema().fields,
    sort_parameter="sort",
    skips_inapplicable=True,
)
_PARAMETERS_NEEDING = {
    Code.NO_FOOTPRINTS: (*BOUNDS, "intersects"),
    Code.NO_TIMES: DATES,
    Code.NO_TEXT: ("text",),
    Code.NO_ATTRIBUTES: ("object",),
    Code.NO_WORDS: ("words",),
}
"""For each thing that a catalogue may lack, the parameters that it then cannot apply."""


class SearchRequest:
    """An HGS search's criteria, and what is to be said about them in the reply.

    Making one gives the search its queries, or raises RequestError.
    """

    def __init__(self, site: Site, request: Request, key: str | None, search: Search) -> None:
        self.site = site
        self.request = request
        self.key = key
        self.search = search
        self.name, self.catalogues, some_are_closed = site.searchable(key)
        self._shown_specs: dict[Catalogue, dict[str, FieldSpec]] = {}
        now = time.time_ns() // 1000
        self.criteria = read_parameters(request.parameters(), now, search.deadline)
        shortfalls = ask(search, self.catalogues, self.criteria, _VOCABULARY)

        self.applied: list[str] = []
        """The parameters that every catalogue applies."""
        self.notices = self.criteria.notices + shortfalls.notices
        self._account_for(shortfalls)
        if some_are_closed:
            self.notices.append(notices.note(Code.CATALOGUES_CLOSED))

    def _account_for(self, shortfalls: Shortfalls) -> None:
        """Put each parameter among those that are applied, or else say who cannot apply it."""
        for lack, parameters in _PARAMETERS_NEEDING.items():
            given = self.criteria.names(parameters)
            unable = shortfalls.skipped.get(lack, [])
            if not unable:
                self.applied += given
            for catalogue in unable:
                names = " ".join(given)
                self.notices.append(
                    notices.warning(lack, parameters=names, catalogue=catalogue.name)
                )
        self.applied += self.criteria.names(("filter", "sort", "fields"))
        if self.criteria.count:
            self.applied.append("count")

    def hits(self, limit: int | None) -> Iterator[Hit]:
        """Return the matches from the request's cursor on: up to `limit`, or with None, all."""
        return self.search.hits(limit, self.criteria.cursor)

    def listed(self, hit: Hit) -> Listed:
        """Return a hit with its address filled in, and with the fields that were asked for."""
        catalogue, record = hit
        record = addressed(record, catalogue.key, self.request.addresses)
        return Listed(record, catalogue.name, self.extras(hit))

    @cached_property
    def shown(self) -> list[str]:
        """The names of the fields to add to each record."""
        names = [name for name in self.criteria.fields if name != "*"]
        if "*" in self.criteria.fields:
            schemas = [catalogue.schema() for catalogue in self.search.queries]
            names += [name for schema in schemas for name in schema.own]
            if any(schema.holds_items for schema in schemas):
                names.append(ASSETS)
        return list(dict.fromkeys(names))

    def extras(self, hit: Hit) -> dict[str, object]:
        """Return a hit's value for each field that is shown."""
        if not self.shown:
            return {}
        catalogue, record = hit
        values = {name: spec.value_in(record) for name, spec in self._specs_in(catalogue).items()}
        if ASSETS in self.shown and record.document:
            from hgs_gateway.formats.stac_documents import asset_addresses

            values[ASSETS] = asset_addresses(record.document)
        return values

    def _specs_in(self, catalogue: Catalogue) -> dict[str, FieldSpec]:
        """Return those of the shown fields that a catalogue has. They are looked up once."""
        if catalogue not in self._shown_specs:
            fields = catalogue.schema().fields
            self._shown_specs[catalogue] = {n: fields[n] for n in self.shown if n in fields}
        return self._shown_specs[catalogue]

    def types(self) -> dict[str, DataType]:
        """Return the types of the fields that are shown. Where catalogues differ, it is text."""
        types: dict[str, DataType] = {}
        if not self.shown:
            return types
        for catalogue in self.search.queries:
            for name, spec in self._specs_in(catalogue).items():
                if types.setdefault(name, spec.data_type) is not spec.data_type:
                    types[name] = DataType.TEXT
        return types

    def all_notices(self) -> list[Notice]:
        """Return what the visitor should know, by now with any catalogue that did not answer."""
        missing = [
            notices.warning(Code.CATALOGUE_MISSING, catalogue=catalogue.name, cause=str(error))
            for catalogue, error in self.search.missing.items()
        ]
        return self.notices + missing

    def comments(self) -> list[str]:
        """Return those notices in words."""
        return [in_words(notice) for notice in self.all_notices()]

    def address(self, **changes: str) -> str:
        """Return this search's address, with some parameters changed. An empty one is left out."""
        given = dict(self.criteria.given)
        for name, value in changes.items():
            given[name] = [value] if value else []
        query = urlencode(given, doseq=True)
        return f"{self.request.addresses.search(self.key)}?{query}".rstrip("?")

    def next_address(self, last: Hit) -> str:
        """Return the address of the page that follows a hit."""
        return self.address(cursor=write_cursor(self.search.cursor(last)))
