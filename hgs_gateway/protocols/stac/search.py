"""Item search, a collection's items, and one item."""

import re
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import from_slug
from hgs_gateway.ingest.field_names import TIMES, holds_items, stac_fields
from hgs_gateway.model.conditions import Condition, HasId, In, Or, all_of, any_text
from hgs_gateway.model.fields import Derived, Field
from hgs_gateway.model.order import SortKey, order_of
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import FieldName
from hgs_gateway.protocols.stac.criteria import Criteria, read_criteria
from hgs_gateway.protocols.stac.items import Items
from hgs_gateway.protocols.stac.properties import sort_field
from hgs_gateway.protocols.stac.query_extension import condition
from hgs_gateway.protocols.stac.replies import GEOJSON, Json, json_reply, link


def item(site: Site, request: Request, key: str, segment: str) -> Reply:
    """Our own links hold a slug, but a client may put the id itself in the address."""
    source = site.catalogue(key).source
    slashed = re.sub("(?i)%2F", "/", segment)  # Apache leaves that escape as it is.
    readings = [(segment, ""), from_slug(segment), _id_and_twin(segment), (slashed, "")]
    for id, twin in dict.fromkeys(readings):
        if found := source.find(id, twin):
            return json_reply(Items(key, request.addresses).item(found), GEOJSON, 1)
    raise RequestError(f"The collection {key} has no item {quoted(segment)}.", 404)


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    with Search(site) as search:
        criteria = read_criteria(request, search.deadline)
        catalogues = _catalogues(site, key, criteria.collections)
        is_by_field = criteria.tests or criteria.order
        fields = {c: stac_fields(c.source.layout()) for c in catalogues if is_by_field}
        _check_names(criteria, fields, request)
        search.ask(catalogues, lambda c: _query(c, criteria, fields.get(c, {})))
        with search.turn():
            matched = _total(site, search, criteria)  # First, as the page can then use its work.
            hits, cursor = search.page(site.settings.capped(criteria.limit), criteria.token)
            makers = {c: Items(c.key, request.addresses) for c in catalogues}
            reply = {
                "type": "FeatureCollection",
                "features": [makers[catalogue].item(record) for catalogue, record in hits],
                "links": _links(
                    request, key, criteria.given, write_cursor(cursor) if cursor else ""
                ),
                "numberReturned": len(hits),
            }
            if matched is not None or not (cursor or criteria.token):
                reply["numberMatched"] = len(hits) if matched is None else matched
            return json_reply(reply, GEOJSON, len(hits))


def _total(site: Site, search: Search, criteria: Criteria) -> int | None:
    """A first page has it if that is quick. A page of one is how clients ask for it."""
    known = search.known_count()
    is_quick = all(c.source.counts_quickly(query) for c, query in search.queries.items())
    if known is not None or criteria.token or not (is_quick or criteria.limit == 1):
        return known
    total = search.count(site.settings.count_seconds)
    return total.matched if total.is_exact else None


def _id_and_twin(text: str) -> tuple[str, str]:
    id, mark, twin = text.rpartition("~~")
    return (id, twin) if mark else (text, "")


def _catalogues(site: Site, key: str | None, named: list[str]) -> list[Catalogue]:
    if key:
        return [c for c in [site.catalogue(key)] if not named or key in named]
    if not named:
        return site.searchable(None).catalogues
    return [site.catalogue(name) for name in dict.fromkeys(named) if site.has(name)]


def _check_names(
    criteria: Criteria, fields: dict[Catalogue, dict[str, FieldName]], request: Request
) -> None:
    known = {name for names in fields.values() for name in names}
    used = [("query", name) for name, _, _ in criteria.tests]
    used += [("sortby", name) for name, _ in criteria.order if name not in (*TIMES, "collection")]
    for parameter, name in used if fields else ():
        if name not in known:
            hint = did_you_mean(name[:100], known)
            advice = f"See {request.addresses.stac()}/queryables"
            advice = "Use the datetime parameter." if name.endswith("datetime") else advice
            raise RequestError(
                f"{parameter} cannot use the property {quoted(name)}{hint}. {advice}"
            )


def _query(catalogue: Catalogue, criteria: Criteria, fields: dict[str, FieldName]) -> Query:
    has_lists = bool(criteria.tests) and holds_items(catalogue.source.layout())
    where: list[Condition] = [
        condition(fields[name], operator, value, may_be_list=has_lists) if name in fields else Or()
        for name, operator, value in criteria.tests
    ]
    if criteria.texts:
        where.append(any_text(catalogue.source.layout().text_fields, criteria.texts))
    if ids := frozenset(criteria.ids):
        where.append(HasId(ids | {_id_and_twin(id)[0] for id in ids}))
        where.append(Or((HasId(ids), In(Field(Derived.FULL_ID), ids))))
    order = (SortKey(sort_field(name, catalogue), down) for name, down in criteria.order)
    return Query(
        criteria.area,
        catalogue.settings.keep_unlocated,
        criteria.after,
        criteria.before,
        all_of(where),
        order_of(order),
    )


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
