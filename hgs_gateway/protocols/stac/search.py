"""Item search, a collection's items, and one item."""

from dataclasses import replace
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.record import Record
from hgs_gateway.model.schema import FieldSpec, FieldSpecs
from hgs_gateway.protocols.common import queries
from hgs_gateway.protocols.common.json_replies import GEOJSON, json_reply, link
from hgs_gateway.protocols.common.ogc_parameters import (
    OgcParameters,
    read_parameters,
    readings_of,
)
from hgs_gateway.protocols.stac.collections import (
    Share,
    as_served,
    collection_field,
    shares,
    shares_of_one,
)
from hgs_gateway.protocols.stac.fields_extension import selected
from hgs_gateway.protocols.stac.items import Items
from hgs_gateway.protocols.stac.query_extension import QueryExtension

CRITERIA = (
    "bbox", "intersects", "datetime", "ids", "collections", "q", "query", "filter", "filter-lang",
    "filter-crs", "words",
)  # fmt: skip
PARAMETERS = (*CRITERIA, "sortby", "fields", "limit", "token")


def item(site: Site, request: Request, key: str, segment: str) -> Reply:
    for share in shares_of_one(site, key):
        maker = Items(site, share, request.addresses)
        for id, id_suffix in readings_of(segment):
            found = share.catalogue.source.find(id, id_suffix)
            if not (found or id_suffix or share.is_named):
                found = next((r for r in maker.namesakes([id]) if share.condition.matches(r)), None)
            if found and share.condition.matches(found):
                return json_reply(maker.items([found])[0], GEOJSON, 1)
    raise RequestError(f"The collection {key} has no item {quoted(segment)}.", 404)


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        asked, shortfalls = ask(site, request, key, criteria, search)
        _require_none_left_out(shortfalls)
        with search.turn():
            matched = _total(site, search, criteria)  # First, as the page can then use its work.
            hits, cursor = search.page(site.settings.capped(criteria.limit), criteria.cursor)
            token = write_cursor(cursor) if cursor else ""
            reply = {
                "type": "FeatureCollection",
                "features": _features(site, request, asked, hits, criteria),
                "links": _links(request, key, criteria.given, token),
                "numberReturned": len(hits),
            }
            if matched is not None or not (cursor or criteria.cursor):
                reply["numberMatched"] = len(hits) if matched is None else matched
            return json_reply(reply, GEOJSON, len(hits))


def ask(
    site: Site, request: Request, key: str | None, criteria: OgcParameters, search: Search
) -> tuple[list[Share], queries.Shortfalls]:
    """Give the search its queries, and return the collections that it is to search."""
    if not key:
        asked = shares(site, criteria.collections)
    else:
        asked = shares_of_one(site, key)
        if criteria.collections and key not in criteria.collections:
            asked = []
    if criteria.tests:
        criteria.filters.insert(0, QueryExtension(criteria.tests))
    by_catalogue = {share.catalogue: share for share in asked}
    names_collection = "collection" in criteria.field_names

    def fields_of(catalogue: Catalogue) -> FieldSpecs:
        fields = catalogue.schema().stac_fields
        if not names_collection:
            return fields
        collection = FieldSpec("collection", collection_field(site, by_catalogue[catalogue]))
        return {**fields, "collection": collection}

    vocabulary = queries.Vocabulary(fields_of, reference=f"{request.addresses.stac()}/queryables")
    shortfalls = queries.ask(search, list(by_catalogue), criteria, vocabulary)
    for catalogue, share in by_catalogue.items():
        query = search.queries[catalogue]
        if names_collection:
            query = replace(query, where=as_served(site, share, query.where))
        search.queries[catalogue] = query.also(share.condition) if share.ids else query
    return asked, shortfalls


def _require_none_left_out(shortfalls: queries.Shortfalls) -> None:
    """A page of items has no place to say that a catalogue was left out, so that is an error."""
    for catalogue, problem in shortfalls.left_out.items():
        raise RequestError(
            f"In {catalogue.key}, filter {problem}. "
            "Name the other collections in `collections`, or use `query`."
        )


def _features(
    site: Site, request: Request, asked: list[Share], hits: list[Hit], criteria: OgcParameters
) -> list[Json]:
    records: dict[Catalogue, list[Record]] = {}
    for catalogue, record in hits:
        records.setdefault(catalogue, []).append(record)
    is_whole = not any(criteria.fields)
    made = {
        share.catalogue: iter(Items(site, share, request.addresses).items(some, as_stored=is_whole))
        for share in asked
        if (some := records.get(share.catalogue))
    }
    items = [next(made[catalogue]) for catalogue, _ in hits]
    return items if is_whole else [selected(item, *criteria.fields) for item in items]


def _total(site: Site, search: Search, criteria: OgcParameters) -> int | None:
    """A first page has it if that is quick. A page of one is how clients ask for it."""
    known = search.known_count()
    is_quick = all(c.source.counts_quickly(query) for c, query in search.queries.items())
    if known is not None or criteria.cursor or not (is_quick or criteria.limit == 1):
        return known
    total = search.count(site.settings.count_seconds)
    return total.matched if total.is_exact else None


def _links(request: Request, key: str | None, given: Json, token: str) -> list[Json]:
    addresses = request.addresses
    own = f"{addresses.stac(key)}/{'items' if key else 'search'}"

    def to_page(rel: str, parameters: Json) -> Json:
        if request.method == "POST":
            return link(rel, own, GEOJSON, method="POST", body=parameters)
        return link(rel, f"{own}?{urlencode(parameters, safe=',:/')}".rstrip("?"), GEOJSON)

    links = [to_page("self", given), link("root", addresses.stac())]
    links += [link("collection", addresses.stac(key))] if key else []
    return [*links, to_page("next", given | {"token": token})] if token else links
