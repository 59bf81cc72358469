"""The STAC API's description of itself."""

from hgs_gateway.engine.site import Site
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.protocols.common.json_replies import GEOJSON, JSON, OPENAPI, SCHEMA
from hgs_gateway.protocols.common.openapi import Operation, openapi_reply
from hgs_gateway.protocols.stac import aggregation, catalog, search

_COLLECTION = "/collections/{collectionId}"
_OF_SITE_OR_COLLECTION = {
    "/queryables": Operation("Properties for filter, query and sortby", SCHEMA),
    "/aggregations": Operation("The aggregations that can be asked for", JSON),
    "/aggregate": Operation("Count what matches", JSON, aggregation.PARAMETERS, is_posted=True),
}
_OPERATIONS = {
    "/": Operation("The landing page", JSON),
    "/api": Operation("This document", OPENAPI),
    "/conformance": Operation("The conformance classes", JSON),
    "/search": Operation("Search any collections", GEOJSON, search.PARAMETERS, is_posted=True),
    "/collections": Operation("Search for collections", JSON, catalog.PARAMETERS),
    _COLLECTION: Operation("One collection", JSON),
    f"{_COLLECTION}/items": Operation("Search one collection", GEOJSON, search.PARAMETERS),
    f"{_COLLECTION}/items/{{featureId}}": Operation("One item", GEOJSON),
    **{
        start + path: operation
        for start in ("", _COLLECTION)
        for path, operation in _OF_SITE_OR_COLLECTION.items()
    },
}


def openapi(site: Site, request: Request) -> Reply:
    """Answer with the OpenAPI document."""
    return openapi_reply(site.settings.name, request.addresses.stac(), _OPERATIONS)
