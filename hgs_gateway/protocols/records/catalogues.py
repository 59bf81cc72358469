"""The landing page, and what is said of each catalogue."""

from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.extent import Extent
from hgs_gateway.protocols.common.json_replies import (
    GEOJSON,
    JSON,
    OPENAPI,
    SCHEMA,
    SCHEMAS,
    extent_document,
    json_reply,
    link,
)
from hgs_gateway.protocols.common.openapi import Operation, openapi_reply
from hgs_gateway.protocols.records.search import PARAMETERS, address, sortable

_OGC = "http://www.opengis.net/spec"
_CLASSES = (
    "record-core", "record-collection", "record-core-query-parameters", "record-api", "sorting",
    "json", "oas30",
)  # fmt: skip
CONFORMANCE = [
    *(f"{_OGC}/ogcapi-features-1/1.0/conf/{name}" for name in ("core", "geojson", "oas30")),
    *(f"{_OGC}/ogcapi-records-1/1.0/conf/{name}" for name in _CLASSES),
]
_OPERATIONS = {
    "/": Operation("The landing page", JSON),
    "/api": Operation("This document", OPENAPI),
    "/conformance": Operation("The conformance classes", JSON),
    "/collections": Operation("All catalogues", JSON),
    "/collections/{catalogId}": Operation("One catalogue", JSON),
    "/collections/{catalogId}/sortables": Operation("What its records can be sorted by", SCHEMA),
    "/collections/{catalogId}/items": Operation("Search one catalogue", GEOJSON, PARAMETERS),
    "/collections/{catalogId}/items/{recordId}": Operation("One record", GEOJSON),
}


def landing(site: Site, request: Request) -> Reply:
    """Answer with the landing page."""
    root = address(request)
    settings = site.settings
    links = [
        link("self", root),
        link("service-desc", f"{root}/api", OPENAPI),
        link("conformance", f"{root}/conformance"),
        link("data", f"{root}/collections"),
    ]
    about = settings.description or settings.name
    return json_reply({"title": settings.name, "description": about, "links": links})


def conformance(_site: Site, _request: Request) -> Reply:
    """Answer with the conformance classes."""
    return json_reply({"conformsTo": CONFORMANCE})


def openapi(site: Site, request: Request) -> Reply:
    """Answer with the OpenAPI document."""
    return openapi_reply(site.settings.name, address(request), _OPERATIONS)


def catalogues(site: Site, request: Request) -> Reply:
    """Answer with every catalogue, each as a collection."""
    collections = [_collection(each, request) for each in site.catalogues.values()]
    links = [link("self", f"{address(request)}/collections")]
    return json_reply({"collections": collections, "links": links})


def catalogue(site: Site, request: Request, key: str) -> Reply:
    """Answer with one catalogue, as a collection."""
    return json_reply(_collection(site.catalogue(key), request))


def _collection(catalogue: Catalogue, request: Request) -> Json:
    """Return the description of a catalogue. One whose source is down is still described."""
    try:
        extent = catalogue.source.extent()
    except UnavailableError as error:
        for_visitor(error)  # This logs it.
        extent = None
    own = address(request, catalogue.key)
    links = [
        link("self", own),
        link("root", address(request)),
        link("items", f"{own}/items", GEOJSON),
        link("http://www.opengis.net/def/rel/ogc/1.0/sortables", f"{own}/sortables", SCHEMA),
    ]
    return {
        "id": catalogue.key,
        "type": "Collection",
        "itemType": "record",
        "title": catalogue.name,
        "description": catalogue.settings.description or catalogue.name,
        "extent": extent_document(extent or Extent()),
        "links": links,
        "defaultSortOrder": [{"field": "datetime", "direction": "desc"}],
    }


def sortables(site: Site, request: Request, key: str) -> Reply:
    """Answer with a JSON Schema of the fields that a catalogue's records can be sorted by."""
    fields = sortable(site.catalogue(key))
    properties = {name: {"title": name} | SCHEMAS[spec.field.type] for name, spec in fields.items()}
    document = {
        "$schema": "https://json-schema.org/draft/2019-09/schema",
        "$id": f"{address(request, key)}/sortables",
        "type": "object",
        "properties": properties,
    }
    return json_reply(document, SCHEMA)
