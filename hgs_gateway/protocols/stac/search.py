"""Item search, a collection's items, and one item."""

from dataclasses import replace

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.record import Record
from hgs_gateway.model.schema import FieldSpec, FieldSpecs
from hgs_gateway.protocols.common import queries
from hgs_gateway.protocols.common.json_replies import GEOJSON, json_reply, link, page_link
from hgs_gateway.protocols.common.ogc_parameters import OgcParameters, read_parameters
from hgs_gateway.protocols.common.record_ids import readings_of
from hgs_gateway.protocols.stac.collections import (
    CollectionPart,
    as_served,
    collection_field,
    parts_of,
    parts_of_one,
)
from hgs_gateway.protocols.stac.fields_extension import selected
from hgs_gateway.protocols.stac.items import ItemMaker
from hgs_gateway.protocols.stac.query_extension import QueryExtension

CRITERIA = (
    "bbox", "intersects", "datetime", "ids", "collections", "q", "query", "filter", "filter-lang",
    "filter-crs", "words",
)  # fmt: skip
PARAMETERS = (*CRITERIA, "sortby", "fields", "limit", "token")


def item(site: Site, request: Request, key: str, segment: str) -> Reply:
    """Answer with the item of a collection that the last segment of the path names."""
    for part in parts_of_one(site, key):
        maker = ItemMaker(site, part, request.addresses)
        for id, id_suffix in readings_of(segment):
            if record := _find(part, maker, id, id_suffix):
                (document,) = maker.items([record])
                return json_reply(document, GEOJSON, records=1)
    raise RequestError(f"The collection {key} has no item {quoted(segment)}.", 404)


def _find(part: CollectionPart, maker: ItemMaker, id: str, id_suffix: str) -> Record | None:
    """Return a record, if it is in this part of a collection."""
    if record := part.catalogue.source.find(id, id_suffix):
        return record if part.condition.matches(record) else None
    if id_suffix or part.is_named:
        return None
    # An item goes out without its suffix if its duplicates are all in other collections.
    return next((each for each in maker.records_with([id]) if part.condition.matches(each)), None)


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    """Answer with a page of the items that match, in the collection `key` or in any."""
    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        parts, shortfalls = ask(site, request, key, criteria, search)
        _require_none_left_out(shortfalls)
        with search.turn():
            matched = _total(site, search, criteria)  # First, as the page can then use its work.
            hits, cursor = search.page(site.settings.capped(criteria.limit), criteria.cursor)
            token = write_cursor(cursor) if cursor else ""
            document = {
                "type": "FeatureCollection",
                "features": _features(site, request, parts, hits, criteria),
                "links": _links(request, key, criteria.given, token),
                "numberReturned": len(hits),
            }
            is_only_page = not (cursor or criteria.cursor)
            if matched is not None:
                document["numberMatched"] = matched
            elif is_only_page:
                document["numberMatched"] = len(hits)
            return json_reply(document, GEOJSON, len(hits))


def ask(
    site: Site, request: Request, key: str | None, criteria: OgcParameters, search: Search
) -> tuple[list[CollectionPart], queries.Shortfalls]:
    """Give the search its queries. Return the parts to be searched, and what is left out."""
    parts = _parts_to_search(site, key, criteria.collections)
    if criteria.tests:
        criteria.filters.insert(0, QueryExtension(criteria.tests))
    by_catalogue = {part.catalogue: part for part in parts}
    names_collection = "collection" in criteria.field_names

    def fields_of(catalogue: Catalogue) -> FieldSpecs:
        fields = catalogue.schema().stac_fields
        if not names_collection:
            return fields
        collection = FieldSpec("collection", collection_field(site, by_catalogue[catalogue]))
        return {**fields, "collection": collection}

    vocabulary = queries.Vocabulary(fields_of, reference=f"{request.addresses.stac()}/queryables")
    shortfalls = queries.ask(search, list(by_catalogue), criteria, vocabulary)
    for catalogue, part in by_catalogue.items():
        query = search.queries[catalogue]
        if names_collection:
            query = replace(query, where=as_served(site, part, query.where))
        search.queries[catalogue] = query.also(part.condition) if part.ids else query
    return parts, shortfalls


def _parts_to_search(site: Site, key: str | None, collections: list[str]) -> list[CollectionPart]:
    """Return the parts of what the path and the ``collections`` parameter both allow."""
    if not key:
        return parts_of(site, collections)
    parts = parts_of_one(site, key)
    return [] if collections and key not in collections else parts


def _require_none_left_out(shortfalls: queries.Shortfalls) -> None:
    """Refuse a search that leaves a catalogue out, since a page of items cannot say so."""
    if shortfalls.left_out:
        catalogue, problem = next(iter(shortfalls.left_out.items()))
        raise RequestError(
            f"In {catalogue.key}, filter {problem}. "
            "Name the other collections in `collections`, or use `query`."
        )


def _features(
    site: Site,
    request: Request,
    parts: list[CollectionPart],
    hits: list[Hit],
    criteria: OgcParameters,
) -> list[Json]:
    """Return the hits as items, in their order. Those of each catalogue are made together."""
    records: dict[Catalogue, list[Record]] = {part.catalogue: [] for part in parts}
    for catalogue, record in hits:
        records[catalogue].append(record)
    include, exclude = criteria.fields
    are_whole = not (include or exclude)
    made = {}
    for part in parts:
        if its_records := records[part.catalogue]:
            maker = ItemMaker(site, part, request.addresses)
            made[part.catalogue] = iter(maker.items(its_records, as_stored=are_whole))
    items = [next(made[catalogue]) for catalogue, _ in hits]
    return items if are_whole else [selected(item, include, exclude) for item in items]


def _total(site: Site, search: Search, criteria: OgcParameters) -> int | None:
    """Return how many items match, or None if they are not worth counting.

    A first page has the total if that is quick. A page of one is how clients ask for it.
    """
    known = search.known_count()
    if known is not None or criteria.cursor:
        return known
    is_quick = all(each.source.counts_quickly(query) for each, query in search.queries.items())
    if not is_quick and criteria.limit != 1:
        return None
    total = search.count(site.settings.count_seconds)
    return total.matched if total.is_exact else None


def _links(request: Request, key: str | None, given: Json, token: str) -> list[Json]:
    """Return a page's links. `token` is that of the next page, or '' if this is the last."""
    addresses = request.addresses
    own = f"{addresses.stac(key)}/{'items' if key else 'search'}"

    def to_page(rel: str, parameters: Json) -> Json:
        if request.method == "POST":
            return link(rel, own, GEOJSON, method="POST", body=parameters)
        return page_link(rel, own, parameters)

    links = [to_page("self", given), link("root", addresses.stac())]
    if key:
        links.append(link("collection", addresses.stac(key)))
    if token:
        links.append(to_page("next", given | {"token": token}))
    return links
