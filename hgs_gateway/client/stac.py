"""Search a STAC API as one more site."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from urllib.parse import quote

from hgs_gateway.client.objects import Named, ids_for
from hgs_gateway.client.session import Session
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.conditions import In, all_of
from hgs_gateway.model.deadline import TooSlowError
from hgs_gateway.model.fields import Field
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.model.text import as_text
from hgs_gateway.sources.remote.api import Api, Call
from hgs_gateway.sources.remote.merge import MergedSearch


class StacSite:
    """Raises NotStacError if it is not one, and otherwise SiteError."""

    def __init__(self, session: Session, url: str) -> None:
        self._deadline = session.deadline
        with _in_time():
            self._api = Api(url, lambda _: nullcontext(session.transport), self._deadline)
            if self._api.collection:  # To search one that is not there would be no error.
                self._api.fetch(
                    Call(self._api.collection_url(self._api.collection)), self._deadline
                )
        self.name = self._api.collection or self._api.title

    def collections(self) -> list[str]:
        with _in_time():
            return (
                [self._api.collection]
                if self._api.collection
                else list(self._api.collections(self._deadline))
            )

    def records(self, query: Query, objects: tuple[str, ...]) -> Iterator[Record]:
        tests = self._tests(objects)
        layout = Layout(
            columns=tuple(dict.fromkeys([*stac.COLUMNS, *tests])),
            fields=stac.FIELDS,
            keeps_documents=False,
        )
        where = (In(Field(n, is_list=n != "collection"), frozenset(t)) for n, t in tests.items())
        query = query.also(all_of(where))
        searcher = MergedSearch(self._api, Mapper(layout, Report()), query, self._deadline)
        with _in_time():
            for record in searcher.records(self._api.collection, {}):
                within = self._api.collection_url(as_text(record.fields.get("collection")))
                yield record._replace(
                    uri=record.uri or f"{within}/items/{quote(record.id, safe='')}", fields={}
                )

    def _tests(self, objects: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        """An object is a collection, or ``property=value``."""
        tests: dict[str, tuple[str, ...]] = {}
        named = None
        for text in objects:
            name, equals, value = (part.strip() for part in text.partition("="))
            values = [value]
            if not equals or name.lower() == "collection":
                named = named or [Named(id, ("collection", id)) for id in self.collections()]
                name, values = "collection", ids_for(text, named)
            tests[name] = (*tests.get(name, ()), *values)
        if tests.get("collection") == ():
            raise SiteError(Status.LACKS_OBJECT, ", ".join(objects))
        return tests


@contextmanager
def _in_time() -> Iterator[None]:
    try:
        yield
    except TooSlowError:
        raise SiteError(Status.TIMED_OUT) from None
