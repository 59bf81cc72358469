"""Search a STAC API as one more site."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from urllib.parse import quote

from hgs_gateway.client.criteria import PLAIN_FIELDS, Criteria
from hgs_gateway.client.objects import Named, ids_for
from hgs_gateway.client.session import Session
from hgs_gateway.formats.stac_documents import asset_addresses
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import TooSlowError
from hgs_gateway.model.fields import MODIFIED, Field, FieldType
from hgs_gateway.model.record import ASSETS, Core, Listed, Record, leaves
from hgs_gateway.model.search.conditions import In, all_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import Connection
from hgs_gateway.sources.remote.stac import merge
from hgs_gateway.sources.remote.stac.api import Api
from hgs_gateway.sources.remote.stac.dialect import Dialect


class StacSite:
    """Raises NotStacError if it is not one, and otherwise SiteError."""

    def __init__(self, session: Session, url: str) -> None:
        self._deadline = session.deadline
        with _in_time():
            self._api = Api(
                url, Connection(lambda _: nullcontext(session.transport)), self._deadline
            )
            if self._api.collection:  # To search one that is not there would be no error.
                self._api.describe(self._api.collection, self._deadline)
        self.name = self._api.collection or self._api.title

    def collections(self) -> list[str]:
        with _in_time():
            return (
                [self._api.collection]
                if self._api.collection
                else list(self._api.collections(self._deadline))
            )

    def records(self, query: Query, criteria: Criteria) -> Iterator[Listed]:
        tests, named = self._tests(criteria.objects), stac_fields(criteria).values()
        columns = (field.name for field in named if isinstance(field.name, str))
        names = [*tests, *map(_outer, columns)]
        mapper = merge.item_mapper(names, keeps_documents=bool(criteria.shown))
        where = (In(Field(n, is_list=n != "collection"), frozenset(t)) for n, t in tests.items())
        query = query.also(all_of(where))
        with _in_time():
            dialect = Dialect(self._api, self._api.collection, self._deadline)
            for record in merge.records(dialect, mapper, query, self._deadline):
                within = self._api.collection_url(as_text(record.fields.get("collection")))
                uri = record.uri or f"{within}/items/{quote(record.id, safe='')}"
                bare = record._replace(uri=uri, fields={}, document=None)
                yield Listed(bare, "", _shown(record, criteria.shown))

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


def stac_fields(criteria: Criteria) -> dict[str, Field]:
    """An API need not tell its properties' types, so a filter's own values do."""
    types = criteria.filter.types if criteria.filter else {}
    names = (*types, *criteria.shown)
    found = {name: Field(name, types.get(name, FieldType.TEXT), is_list=True) for name in names}
    core = {name: Field(Core(name)) for name in ("id", "keywords")}
    return found | PLAIN_FIELDS | core | {"updated": MODIFIED}


def _outer(name: str) -> str:
    return name.partition(".")[0]


def _shown(record: Record, names: tuple[str, ...]) -> dict[str, object]:
    item = record.document if names else None
    properties = item.get("properties") if item else None
    if not (item and isinstance(properties, dict)):
        return {}
    cells = dict(leaves(properties)) | {name: item.get(name) for name in ("id", "collection")}
    cells[ASSETS] = asset_addresses(item) or None
    return {n: v for n, v in cells.items() if v is not None and (n in names or "*" in names)}


@contextmanager
def _in_time() -> Iterator[None]:
    try:
        yield
    except TooSlowError:
        raise SiteError(Status.TIMED_OUT) from None
