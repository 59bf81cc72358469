"""The landing page, collections and queryables."""

from typing import Any

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Addresses, Reply, Request
from hgs_gateway.ingest.field_names import stac_fields
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Core
from hgs_gateway.model.time import ONGOING
from hgs_gateway.protocols.stac import VERSION
from hgs_gateway.protocols.stac.items import Items, assets_of, clamped, links_of
from hgs_gateway.protocols.stac.replies import GEOJSON, OPENAPI, SCHEMA, Json, json_reply, link

_STAC = "https://api.stacspec.org/v1.0.0"
_SEARCHES = ("item-search", "ogcapi-features")
CONFORMANCE = [
    *(f"{_STAC}/{name}" for name in ("core", "collections", *_SEARCHES)),
    *(f"{_STAC}/{name}#{extension}" for name in _SEARCHES for extension in ("sort", "query")),
    *(f"{_STAC}-rc.1/{name}#free-text" for name in _SEARCHES),
    *(
        f"http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{name}"
        for name in ("core", "geojson", "oas30")
    ),
]
_QUERYABLES = "http://www.opengis.net/def/rel/ogc/1.0/queryables"
_TYPES = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}
_SAMPLE = 100


def landing(site: Site, request: Request) -> Reply:
    root, settings = request.addresses.stac(), site.settings
    links = [
        link("self", root),
        link("root", root),
        link("service-desc", f"{root}/api", OPENAPI),
        link("conformance", f"{root}/conformance"),
        link("data", f"{root}/collections"),
        *(link("search", f"{root}/search", GEOJSON, method=method) for method in ("GET", "POST")),
        link(_QUERYABLES, f"{root}/queryables", SCHEMA),
        link("alternate", request.addresses.directory(), "text/x-hgs", title="HGS directory"),
        *(
            link("child", request.addresses.stac(key), title=c.name)
            for key, c in site.catalogues.items()
        ),
    ]
    return json_reply({
        "type": "Catalog", "stac_version": VERSION, "id": "hgs-gateway", "title": settings.name,
        "description": settings.description or settings.name, "conformsTo": CONFORMANCE,
        "links": links,
    })  # fmt: skip


def conformance(site: Site, request: Request) -> Reply:
    return json_reply({"conformsTo": CONFORMANCE})


def collections(site: Site, request: Request) -> Reply:
    root = request.addresses.stac()
    return json_reply({
        "collections": [_collection(c, request.addresses) for c in site.catalogues.values()],
        "links": [link("self", f"{root}/collections"), link("root", root)],
    })  # fmt: skip


def collection(site: Site, request: Request, key: str) -> Reply:
    return json_reply(_collection(site.catalogue(key), request.addresses))


def _collection(catalogue: Catalogue, addresses: Addresses) -> Json:
    """One whose source is down is still described, by the widest extent."""
    settings, own = catalogue.settings, addresses.stac(catalogue.key)
    stored: Json = {}
    extent = None
    try:
        stored, extent = dict(catalogue.source.collection(None) or {}), catalogue.source.extent()
    except UnavailableError as error:
        for_visitor(error)
    box, period = extent or (None, None)
    interval = [None if abs(end) == ONGOING else clamped(end) for end in period or [ONGOING] * 2]
    measured = {
        "spatial": {"bbox": [box or [-180, -90, 180, 90]]},
        "temporal": {"interval": [interval]},
    }
    links = [
        link("self", own),
        link("root", addresses.stac()),
        link("parent", addresses.stac()),
        link("items", f"{own}/items", GEOJSON),
        link(_QUERYABLES, f"{own}/queryables", SCHEMA),
        *([{"rel": "about", "href": settings.uri}] if settings.uri else []),
        *links_of(stored),
    ]
    document = {"stac_version": VERSION, "license": "other"} | stored
    document |= {"assets": assets_of(stored)} if "assets" in stored else {}
    return document | {
        "type": "Collection",
        "id": catalogue.key,
        "title": settings.name or stored.get("title") or catalogue.key,
        "description": settings.description or stored.get("description") or catalogue.name,
        "extent": measured if extent else stored.get("extent") or measured,
        "links": links,
    }


def queryables(site: Site, request: Request, key: str | None) -> Reply:
    """A property's types are those that it has in the newest records."""
    types: dict[str, set[str]] = {}
    for catalogue in [site.catalogue(key)] if key else site.catalogues.values():
        with Search(site) as search:
            search.ask([catalogue], lambda _: Query())
            maker = Items(catalogue.key, request.addresses)
            sample = [maker.item(record)["properties"] for _, record in search.hits(_SAMPLE)]
        for name, field in stac_fields(catalogue.source.layout()).items():
            seen = {_TYPES.get(type(properties.get(name)), "") for properties in sample}
            core = {"array" if field is Core.KEYWORDS else "string"}
            types.setdefault(name, set()).update(seen - {""} if isinstance(field, str) else core)
    return json_reply({
        "$schema": "https://json-schema.org/draft/2019-09/schema",
        "$id": f"{request.addresses.stac(key)}/queryables",
        "type": "object",
        "title": f"Properties for query and sortby in {key or site.settings.name}",
        "properties": {name: _property(name, sorted(seen)) for name, seen in types.items()},
        "additionalProperties": False,
    }, SCHEMA)  # fmt: skip


def _property(name: str, types: list[str]) -> dict[str, Any]:
    return {"title": name} | ({"type": types if types[1:] else types[0]} if types else {})
