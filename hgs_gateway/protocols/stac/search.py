"""Item search, a collection's items, and one item."""

from collections.abc import Iterable
from dataclasses import replace
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site, look_for_fields
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.conditions import TRUE, Condition, Or, all_of, any_text
from hgs_gateway.model.fields import NOTHING, Field
from hgs_gateway.model.order import SortKey, order_of
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.protocols.common.json_replies import GEOJSON, json_reply, link
from hgs_gateway.protocols.common.limits import check_comparisons
from hgs_gateway.protocols.common.ogc_criteria import (
    Criteria,
    bad,
    having_ids,
    read_criteria,
    readings_of,
)
from hgs_gateway.protocols.common.questions import filters_in, words_test
from hgs_gateway.protocols.stac.collections import (
    Share,
    as_served,
    collection_field,
    shares,
    shares_of_one,
)
from hgs_gateway.protocols.stac.fields_extension import selected
from hgs_gateway.protocols.stac.items import Items
from hgs_gateway.protocols.stac.properties import fields_of
from hgs_gateway.protocols.stac.query_extension import condition

CRITERIA = (
    "bbox", "intersects", "datetime", "ids", "collections", "q", "query", "filter", "filter-lang",
    "filter-crs", "words",
)  # fmt: skip
PARAMETERS = (*CRITERIA, "sortby", "fields", "limit", "token")


def item(site: Site, request: Request, key: str, segment: str) -> Reply:
    for share in shares_of_one(site, key):
        maker = Items(site, share, request.addresses)
        for id, twin in readings_of(segment):
            found = share.catalogue.source.find(id, twin)
            if not (found or twin or share.is_named):
                found = next((r for r in maker.namesakes([id]) if share.condition.matches(r)), None)
            if found and share.condition.matches(found):
                return json_reply(maker.items([found])[0], GEOJSON, 1)
    raise RequestError(f"The collection {key} has no item {quoted(segment)}.", 404)


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    with Search(site) as search:
        criteria = read_criteria(request, search.deadline, PARAMETERS)
        asked = ask(site, request, key, criteria, search)
        with search.turn():
            matched = _total(site, search, criteria)  # First, as the page can then use its work.
            hits, cursor = search.page(site.settings.capped(criteria.limit), criteria.token)
            token = write_cursor(cursor) if cursor else ""
            reply = {
                "type": "FeatureCollection",
                "features": _features(site, request, asked, hits, criteria),
                "links": _links(request, key, criteria.given, token),
                "numberReturned": len(hits),
            }
            if matched is not None or not (cursor or criteria.token):
                reply["numberMatched"] = len(hits) if matched is None else matched
            return json_reply(reply, GEOJSON, len(hits))


def ask(
    site: Site, request: Request, key: str | None, criteria: Criteria, search: Search
) -> list[Share]:
    """Give the search its queries."""
    named = criteria.collections
    asked = (
        shares(site, named) if not key else shares_of_one(site, key) * (not named or key in named)
    )
    names = {name for name, _, _ in criteria.tests} | {name for name, _ in criteria.order}
    names |= set(criteria.filter.names if criteria.filter else ())
    look_for_fields([share.catalogue for share in asked], sorted(names - {"collection"}))
    fields = {share.catalogue: _fields(site, share, names) for share in asked}
    _check_names(criteria, fields.values(), request)
    filters = filters_in(criteria.filter, fields)[0] if criteria.filter and asked else {}
    for share in asked:
        catalogue = share.catalogue
        query = _query(share, criteria, fields[catalogue]).also(filters.get(catalogue, TRUE))
        if "collection" in names:
            query = replace(query, where=as_served(site, share, query.where))
        search.queries[catalogue] = query
    return asked


def _fields(site: Site, share: Share, names: set[str]) -> dict[str, Field]:
    found = fields_of(share.catalogue) if names else {}
    return found | {"collection": collection_field(site, share)} if "collection" in names else found


def _features(
    site: Site, request: Request, asked: list[Share], hits: list[Hit], criteria: Criteria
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


def _total(site: Site, search: Search, criteria: Criteria) -> int | None:
    """A first page has it if that is quick. A page of one is how clients ask for it."""
    known = search.known_count()
    is_quick = all(c.source.counts_quickly(query) for c, query in search.queries.items())
    if known is not None or criteria.token or not (is_quick or criteria.limit == 1):
        return known
    total = search.count(site.settings.count_seconds)
    return total.matched if total.is_exact else None


def _check_names(criteria: Criteria, fields: Iterable[dict[str, Field]], request: Request) -> None:
    known = {name for names in fields for name in names}
    used = [("query", name) for name, _, _ in criteria.tests]
    used += [("sortby", name) for name, _ in criteria.order]
    for parameter, name in used if known else ():
        if name not in known:
            hint = did_you_mean(name[:100], known)
            raise RequestError(
                f"{parameter} cannot use the property {quoted(name)}{hint}. "
                f"See {request.addresses.stac()}/queryables"
            )


def _query(share: Share, criteria: Criteria, fields: dict[str, Field]) -> Query:
    catalogue = share.catalogue
    where: list[Condition] = [
        condition(fields[name], operator, value) if name in fields else Or()
        for name, operator, value in criteria.tests
    ]
    try:
        check_comparisons(all_of(where))
    except ValueError as error:
        raise bad("query", error) from None
    if criteria.texts:
        where.append(any_text(catalogue.source.layout().text_fields, criteria.texts))
    if criteria.words:
        where.append(words_test(criteria.words, catalogue.source.layout().word_fields))
    where += [having_ids(criteria.ids)] if criteria.ids else []
    order = (SortKey(fields.get(name, NOTHING), down) for name, down in criteria.order)
    query = Query(
        criteria.area, catalogue.settings.keep_unlocated, criteria.after, criteria.before,
        all_of(where), order_of(order),
    )  # fmt: skip
    return query.also(share.condition) if share.ids else query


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
