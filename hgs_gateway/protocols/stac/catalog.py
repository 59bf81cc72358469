"""The landing page, and the list of collections."""

from urllib.parse import urlencode

from hgs_gateway.engine.site import Site
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Core
from hgs_gateway.model.search.conditions import any_text
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.json_replies import GEOJSON, OPENAPI, json_reply, link
from hgs_gateway.protocols.common.ogc_parameters import OgcParameters, read_parameters
from hgs_gateway.protocols.common.ogc_values import MAX_LIMIT
from hgs_gateway.protocols.stac import VERSION
from hgs_gateway.protocols.stac.collection_documents import (
    as_record,
    collection_document,
    service_links,
    title_of,
)
from hgs_gateway.protocols.stac.collections import (
    Listing,
    all_collections,
    cursor_at,
    listed_after,
    parts_of_one,
)

_STAC = "https://api.stacspec.org"
_OGC = "http://www.opengis.net/spec"
_SEARCHES = ("item-search", "ogcapi-features")
_CQL2 = (
    "cql2-text", "cql2-json", "basic-cql2", "advanced-comparison-operators",
    "case-insensitive-comparison", "accent-insensitive-comparison", "basic-spatial-functions",
    "basic-spatial-functions-plus", "temporal-functions", "array-functions",
)  # fmt: skip
CONFORMANCE = [
    *(f"{_STAC}/v1.0.0/{name}" for name in ("core", "collections", *_SEARCHES)),
    *(
        f"{_STAC}/v1.0.0/{name}#{part}"
        for name in _SEARCHES
        for part in ("sort", "query", "fields")
    ),
    *(f"{_STAC}/v1.0.0-rc.1/{name}#free-text" for name in (*_SEARCHES, "collection-search")),
    f"{_STAC}/v1.0.0-rc.1/collection-search",
    f"{_STAC}/v1.0.0-rc.2/item-search#filter",
    *(f"{_STAC}/v0.3.0/aggregation{part}" for part in ("", "#query", "#filter")),
    *(f"{_OGC}/ogcapi-features-1/1.0/conf/{name}" for name in ("core", "geojson", "oas30")),
    *(f"{_OGC}/ogcapi-features-3/1.0/conf/{name}" for name in ("filter", "features-filter")),
    f"{_OGC}/ogcapi-common-2/1.0/conf/simple-query",
    *(f"{_OGC}/cql2/1.0/conf/{name}" for name in _CQL2),
]
PARAMETERS = ("bbox", "datetime", "q", "limit", "offset", "token")
_SEARCHED = (Core.ID, Core.TITLE, Core.DESCRIPTION, Core.KEYWORDS)


def landing(site: Site, request: Request) -> Reply:
    """Answer with the root catalog, which links to each service and each collection."""
    addresses = request.addresses
    root = addresses.stac()
    links = [
        link("self", root),
        link("root", root),
        link("service-desc", f"{root}/api", OPENAPI),
        link("conformance", f"{root}/conformance"),
        link("data", f"{root}/collections"),
        link("search", f"{root}/search", GEOJSON, method="GET"),
        link("search", f"{root}/search", GEOJSON, method="POST"),
        *service_links(root),
        link("alternate", addresses.directory(), "text/x-hgs", title="HGS directory"),
    ]
    for id, parts in all_collections(site).items():
        links.append(link("child", addresses.stac(id), title=title_of(id, parts)))
    document = {
        "type": "Catalog",
        "stac_version": VERSION,
        "id": "hgs-gateway",
        "title": site.settings.name,
        "description": site.settings.description or site.settings.name,
        "conformsTo": CONFORMANCE,
        "links": links,
    }
    return json_reply(document)


def conformance(_site: Site, _request: Request) -> Reply:
    """Answer with the conformance classes."""
    return json_reply({"conformsTo": CONFORMANCE})


def collections(site: Site, request: Request) -> Reply:
    """Answer with a page of the collections whose extents and texts match a search."""
    criteria = read_parameters(request, Deadline(), PARAMETERS, MAX_LIMIT)
    matching = _matching(site, criteria)
    own = f"{request.addresses.stac()}/collections"
    links = [
        link("self", f"{own}?{urlencode(criteria.given)}".rstrip("?")),
        link("root", request.addresses.stac()),
    ]
    remaining = listed_after(site, matching, criteria.cursor)[criteria.offset :]
    ids = remaining[: criteria.limit]
    if len(remaining) > len(ids):
        following = criteria.at_token("token", cursor_at(ids[-1], matching))
        links.append(link("next", f"{own}?{urlencode(following)}"))
    page = [collection_document(site, id, matching[id], request.addresses) for id in ids]
    document = {
        "collections": page,
        "links": links,
        "numberMatched": len(matching),
        "numberReturned": len(page),
    }
    return json_reply(document)


def _matching(site: Site, criteria: OgcParameters) -> Listing:
    """Return the collections that match a search, each tested as if it were one record."""
    listing = all_collections(site)
    query = Query(criteria.area, keep_unlocated=True, after=criteria.after, before=criteria.before)
    if criteria.texts:
        query = query.also(any_text(_SEARCHED, criteria.texts))
    if query == Query(keep_unlocated=True):  # Nothing is asked, so no extent need be found.
        return listing
    return {id: parts for id, parts in listing.items() if query.matches(as_record(site, id, parts))}


def collection(site: Site, request: Request, key: str) -> Reply:
    """Answer with one collection."""
    return json_reply(collection_document(site, key, parts_of_one(site, key), request.addresses))
