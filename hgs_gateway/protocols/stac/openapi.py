"""The API's description, in OpenAPI 3.0."""

import re

from hgs_gateway.engine.site import Site
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.protocols.stac.criteria import LISTS, MAX_LIMIT, USUAL_LIMIT
from hgs_gateway.protocols.stac.query_extension import OPERATORS
from hgs_gateway.protocols.stac.replies import GEOJSON, JSON, OPENAPI, SCHEMA, Json, json_reply
from hgs_gateway.version import __version__

_TEXT: Json = {"type": "string"}
_OBJECT: Json = {"type": "object"}
_TEXTS: Json = {"type": "array", "items": _TEXT}
_SORT = {
    "type": "object",
    "required": ["field"],
    "properties": {"field": _TEXT, "direction": _TEXT | {"enum": ["asc", "desc"]}},
}
_PARAMETERS: dict[str, tuple[str, Json]] = {
    "bbox": (
        "West, south, east, north. West above east crosses the 180th meridian.",
        {"type": "array", "minItems": 4, "maxItems": 6, "items": {"type": "number"}},
    ),
    "intersects": ("A GeoJSON geometry.", _OBJECT),
    "datetime": ("An RFC 3339 time, or two with a slash between. An open end is `..`.", _TEXT),
    "ids": ("Item ids.", _TEXTS),
    "collections": ("Collection ids.", _TEXTS),
    "q": ("Substrings, of which one must occur, in any case.", _TEXTS),
    "query": (f"For each property, an object of operators: {', '.join(OPERATORS)}.", _OBJECT),
    "sortby": ("Properties. In an address, a minus sign before one makes it descend.", _TEXTS),
    "limit": (
        "The size of a page.",
        {"type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": USUAL_LIMIT},
    ),
    "token": ("From the last page's next link.", _TEXT),
}
_PATHS = {
    "/": ("The landing page", JSON),
    "/api": ("This document", OPENAPI),
    "/conformance": ("The conformance classes", JSON),
    "/queryables": ("Properties for query and sortby", SCHEMA),
    "/collections": ("All collections", JSON),
    "/collections/{collectionId}": ("One collection", JSON),
    "/collections/{collectionId}/queryables": ("A collection's properties", SCHEMA),
    "/collections/{collectionId}/items": ("Search one collection", GEOJSON),
    "/collections/{collectionId}/items/{featureId}": ("One item", GEOJSON),
    "/search": ("Search any collections", GEOJSON),
}


def openapi(site: Site, request: Request) -> Reply:
    paths: Json = {path: {"get": _operation(path)} for path in _PATHS}
    members = {name: schema | {"description": text} for name, (text, schema) in _PARAMETERS.items()}
    members["sortby"]["items"] = _SORT
    body = {"content": {JSON: {"schema": _OBJECT | {"properties": members}}}}
    paths["/search"]["post"] = _operation("/search") | {"parameters": [], "requestBody": body}
    return json_reply({
        "openapi": "3.0.3",
        "info": {"title": site.settings.name, "version": __version__},
        "servers": [{"url": request.addresses.stac()}],
        "paths": paths,
    }, OPENAPI)  # fmt: skip


def _operation(path: str) -> Json:
    summary, media_type = _PATHS[path]
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(r"\{(\w+)\}", path)
    ]
    for name, (text, schema) in _PARAMETERS.items() if summary.startswith("Search") else ():
        form: Json = (
            {"content": {JSON: {"schema": schema}}} if schema is _OBJECT else {"schema": schema}
        )
        form |= {"style": "form", "explode": False} if name in LISTS else {}
        parameters.append({"name": name, "in": "query", "description": text, **form})
    error = _OBJECT | {"properties": {"code": _TEXT, "description": _TEXT}}
    responses = {
        "200": {"description": summary, "content": {media_type: {"schema": _OBJECT}}},
        "default": {"description": "An error", "content": {JSON: {"schema": error}}},
    }
    return {"summary": summary, "parameters": parameters, "responses": responses}
