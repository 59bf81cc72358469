"""The landing page and the collections."""

from contextlib import suppress
from urllib.parse import urlencode

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.geometries import read_box
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import collection_as_record, resolved_assets
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Addresses, Reply, Request
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.fields import START, members
from hgs_gateway.model.geometry.space import Footprint, split_box
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.search.conditions import any_text
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.standard_properties import STANDARDS
from hgs_gateway.model.values.time import ALWAYS, ONGOING, SINCE_EVER, Period
from hgs_gateway.protocols.common.json_replies import (
    GEOJSON,
    OPENAPI,
    SCHEMA,
    extent_document,
    json_reply,
    link,
)
from hgs_gateway.protocols.common.ogc_parameters import MAX_LIMIT, read_parameters
from hgs_gateway.protocols.stac import VERSION, profile
from hgs_gateway.protocols.stac.collections import (
    Share,
    cursor_at,
    listed,
    listed_after,
    shares_of_one,
)
from hgs_gateway.protocols.stac.items import links_of
from hgs_gateway.protocols.stac.properties import extensions_for

_STAC, _OGC = "https://api.stacspec.org", "http://www.opengis.net/spec"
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
    stac, settings = request.addresses.stac, site.settings
    links = [
        link("self", stac()),
        link("root", stac()),
        link("service-desc", f"{stac()}/api", OPENAPI),
        link("conformance", f"{stac()}/conformance"),
        link("data", f"{stac()}/collections"),
        *(link("search", f"{stac()}/search", GEOJSON, method=method) for method in ("GET", "POST")),
        *_services(stac()),
        link("alternate", request.addresses.directory(), "text/x-hgs", title="HGS directory"),
        *(
            link("child", stac(id), title=_title(id, some[0], _stored(some[0])))
            for id, some in listed(site).items()
        ),
    ]
    return json_reply({
        "type": "Catalog", "stac_version": VERSION, "id": "hgs-gateway", "title": settings.name,
        "description": settings.description or settings.name, "conformsTo": CONFORMANCE,
        "links": links,
    })  # fmt: skip


def _services(root: str) -> list[Json]:
    return [
        link("http://www.opengis.net/def/rel/ogc/1.0/queryables", f"{root}/queryables", SCHEMA),
        *(link(name, f"{root}/{name}") for name in ("aggregate", "aggregations")),
    ]


def conformance(site: Site, request: Request) -> Reply:
    return json_reply({"conformsTo": CONFORMANCE})


def collections(site: Site, request: Request) -> Reply:
    """Those that match a search, by their extents and their texts."""
    criteria, found = read_parameters(request, Deadline(), PARAMETERS, MAX_LIMIT), listed(site)
    query = Query(criteria.area, True, criteria.after, criteria.before)
    query = query.also(any_text(_SEARCHED, criteria.texts)) if criteria.texts else query
    if query != Query(keep_unlocated=True):
        found = {
            id: some for id, some in found.items() if query.matches(_as_record(site, id, some))
        }
    own = f"{request.addresses.stac()}/collections"
    links = [
        link("self", f"{own}?{urlencode(criteria.given)}".rstrip("?")),
        link("root", request.addresses.stac()),
    ]
    remaining = listed_after(site, found, criteria.cursor)[criteria.offset :]
    ids = remaining[: criteria.limit]
    if len(remaining) > len(ids):
        following = criteria.at_token("token", cursor_at(ids[-1], found))
        links.append(link("next", f"{own}?{urlencode(following)}"))
    page = [_collection(site, id, found[id], request.addresses) for id in ids]
    return json_reply(
        {
            "collections": page,
            "links": links,
            "numberMatched": len(found),
            "numberReturned": len(page),
        }
    )


def collection(site: Site, request: Request, key: str) -> Reply:
    return json_reply(_collection(site, key, shares_of_one(site, key), request.addresses))


def _stored(share: Share) -> Json:
    """As the source has it. One whose source is down is still described."""
    try:
        return dict(share.catalogue.source.collection(min(share.ids, default=None)) or {})
    except UnavailableError as error:
        for_visitor(error)
        return {}


def _title(id: str, share: Share, stored: Json) -> str:
    """A catalogue's own name and description stand for a collection that is all of it."""
    named = share.catalogue.settings.name if share.is_whole else ""
    return str(named or stored.get("title") or id)


def _described(site: Site, id: str, shares: list[Share]) -> tuple[Json, Extent]:
    """Of several catalogues that share it, the first describes it."""
    documents, extents, covered = [*map(_stored, shares)], [], ExtentBuilder()
    for share, stored in zip(shares, documents, strict=True):
        with suppress(UnavailableError):
            extents.append(profile.extent_of(site, share) or _declared(stored))
            covered.add(_covering(extents[-1]))
    share, stored = shares[0], documents[0]
    title = _title(id, share, stored)
    about = share.catalogue.settings.description if share.is_whole else ""
    told = {"title": title, "description": about or stored.get("description") or title}
    return stored | told, extents[0] if len(extents) == 1 else covered.extent()


def _covering(extent: Extent) -> Record:
    box, period = extent
    return Record("", footprint=box and Footprint(split_box(*box)), period=period)


def _declared(stored: Json) -> Extent:
    cells, box = collection_as_record(stored), None
    with suppress(ValueError):
        box = read_box(cells.get("bbox"))
    start, end = (next(iter(START.read([cells.get(side)])), None) for side in ("start", "end"))
    ends = SINCE_EVER if start is None else float(start), ONGOING if end is None else float(end)
    return Extent(box, Period(*ends) if "start" in cells else None)


def _as_record(site: Site, id: str, shares: list[Share]) -> Record:
    document, extent = _described(site, id, shares)
    return _covering(extent)._replace(
        id=id, title=document["title"], description=str(document["description"]),
        keywords=tuple(map(str, members(document.get("keywords") or ()))),
        period=extent.period or ALWAYS,
    )  # fmt: skip


def _collection(site: Site, id: str, shares: list[Share], addresses: Addresses) -> Json:
    (document, extent), own = _described(site, id, shares), addresses.stac(id)
    about = shares[0].catalogue.settings.uri
    links = [
        link("self", own),
        link("root", addresses.stac()),
        link("parent", addresses.stac()),
        link("items", f"{own}/items", GEOJSON),
        *_services(own),
        *([{"rel": "about", "href": about}] if about else []),
        *links_of(document),
    ]
    document = {"stac_version": VERSION, "license": "other"} | document
    document |= {"assets": resolved_assets(document)} if "assets" in document else {}
    if "extent" not in document:
        with suppress(UnavailableError):
            document |= _made(site, shares)
    return document | {
        "type": "Collection",
        "id": id,
        "itemType": "feature",  # OGC API clients list no collection without it.
        "extent": extent_document(extent),
        "links": links,
    }


def _made(site: Site, shares: list[Share]) -> Json:
    """What a collection that its source does not describe can say of its items."""
    each = []
    for share in shares:
        schema = share.catalogue.schema()
        chosen = schema.attribute_columns.tested - {"collection"}
        fields = {
            name: spec.field
            for name, spec in schema.properties.items()
            if name in STANDARDS or spec.field.name in chosen
        }
        each.append(profile.summaries_of(site, share, fields))
    summaries = profile.together(each)
    assets = {key: a for share in shares for key, a in profile.item_assets(site, share).items()}
    made = {
        "stac_extensions": extensions_for(tuple(summaries)),
        "summaries": summaries,
        "item_assets": assets,
    }
    return {name: value for name, value in made.items() if value}
