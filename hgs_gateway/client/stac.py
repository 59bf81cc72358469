"""Search a STAC API as one more site."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from urllib.parse import quote

from hgs_gateway.client.criteria import PLAIN_FIELDS, ClientCriteria
from hgs_gateway.client.objects import ExplainObject, ids_for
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
    """An API, or the one collection of it that an address names.

    Making one raises NotStacError if the address is neither. Any other failure is a SiteError.
    """

    def __init__(self, session: Session, url: str) -> None:
        self._deadline = session.deadline
        connection = Connection(lambda _deadline: nullcontext(session.transport))
        with _timeout_as_site_error():
            self._api = Api(url, connection, self._deadline)
            if self._api.collection:  # To search one that is not there would be no error.
                self._api.describe(self._api.collection, self._deadline)
        self.name = self._api.collection or self._api.title

    def collections(self) -> list[str]:
        """Return the ids of the collections that would be searched."""
        if self._api.collection:
            return [self._api.collection]
        with _timeout_as_site_error():
            return list(self._api.collections(self._deadline))

    def records(self, query: Query, criteria: ClientCriteria) -> Iterator[Listed]:
        """Yield a query's matches. `criteria` gives the objects to test and the fields to show."""
        wanted_values = self._values_by_property(criteria.objects)
        object_tests = [
            In(Field(name, is_list=name != "collection"), frozenset(values))
            for name, values in wanted_values.items()
        ]
        query = query.also(all_of(object_tests))
        properties = [*wanted_values, *_properties_named_in(criteria)]
        mapper = merge.item_mapper(properties, keeps_documents=bool(criteria.shown))
        with _timeout_as_site_error():
            dialect = Dialect(self._api, self._api.collection, self._deadline)
            for record in merge.records(dialect, mapper, query, self._deadline):
                bare = record._replace(uri=self._address_of(record), fields={}, document=None)
                yield Listed(bare, "", _shown_values(record, criteria.shown))

    @cached_property
    def _collection_objects(self) -> list[ExplainObject]:
        """The collections, as the values of an Explain attribute called "collection"."""
        return [ExplainObject(id, ("collection", id)) for id in self.collections()]

    def _address_of(self, record: Record) -> str:
        if record.uri:
            return record.uri
        collection_url = self._api.collection_url(as_text(record.fields.get("collection")))
        return f"{collection_url}/items/{quote(record.id, safe='')}"

    def _values_by_property(self, objects: tuple[str, ...]) -> dict[str, list[str]]:
        """Return the values that objects allow. Each is a collection, or ``property=value``."""
        values: dict[str, list[str]] = {}
        for text in objects:
            name, equals_sign, value = (part.strip() for part in text.partition("="))
            if equals_sign and name.lower() != "collection":
                values.setdefault(name, []).append(value)
            else:
                ids = ids_for(text, self._collection_objects)
                values.setdefault("collection", []).extend(ids)
        if values.get("collection") == []:
            raise SiteError(Status.LACKS_OBJECT, ", ".join(objects))
        return values


def stac_fields(criteria: ClientCriteria) -> dict[str, Field]:
    """Return the fields of an item that the criteria can name.

    An API need not tell its properties' types, so the values in the filter do.
    """
    types = criteria.filter.types if criteria.filter else {}
    properties = {
        name: Field(name, types.get(name, FieldType.TEXT), is_list=True)
        for name in (*types, *criteria.shown)
    }
    core = {"id": Field(Core.ID), "keywords": Field(Core.KEYWORDS), "updated": MODIFIED}
    return properties | PLAIN_FIELDS | core


def _properties_named_in(criteria: ClientCriteria) -> Iterator[str]:
    """Yield the properties that must be read. For ``outer.inner``, that is ``outer``."""
    for field in stac_fields(criteria).values():
        if isinstance(field.name, str):
            outer, _, _ = field.name.partition(".")
            yield outer


def _shown_values(record: Record, names: tuple[str, ...]) -> dict[str, object]:
    """Return the item's values for some names, of which ``*`` stands for all."""
    item = record.document
    if not (names and item):
        return {}
    properties = item.get("properties")
    if not isinstance(properties, dict):
        return {}
    values = dict(leaves(properties))
    values["id"] = item.get("id")
    values["collection"] = item.get("collection")
    values[ASSETS] = asset_addresses(item) or None
    return {
        name: value
        for name, value in values.items()
        if value is not None and (name in names or "*" in names)
    }


@contextmanager
def _timeout_as_site_error() -> Iterator[None]:
    try:
        yield
    except TooSlowError:
        raise SiteError(Status.TIMED_OUT) from None
