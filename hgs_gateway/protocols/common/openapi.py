"""An API's description, in OpenAPI 3.0."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply
from hgs_gateway.protocols.common.json_replies import JSON, OPENAPI, json_reply
from hgs_gateway.protocols.common.ogc_parameters import LISTS, MAX_LIMIT, MAX_OFFSET, USUAL_LIMIT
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
    "datetime": (
        "An RFC 3339 time or a date, or two with a slash between. An open end is `..`.",
        _TEXT,
    ),
    "ids": ("Ids.", _TEXTS),
    "collections": ("Collection ids.", _TEXTS),
    "q": ("Substrings, of which one must occur, in any case.", _TEXTS),
    "words": ("Words that must all occur, in any order, case or accent.", _TEXT),
    "query": ("For each property, an object of operators such as eq, lt or in.", _OBJECT),
    "sortby": ("Properties. In an address, a minus sign before one makes it descend.", _TEXTS),
    "limit": (
        "The size of a page.",
        {"type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": USUAL_LIMIT},
    ),
    "filter": ("CQL2: text in an address, and JSON when posted.", _TEXT),
    "filter-lang": ("The filter's language.", _TEXT | {"enum": ["cql2-text", "cql2-json"]}),
    "filter-crs": ("Only CRS84.", _TEXT),
    "fields": ("The members to include, or with a minus sign, to exclude.", _TEXTS),
    "aggregations": ("Their names.", _TEXTS),
    "externalIds": ("The ids that records have in their source.", _TEXTS),
    "type": ("Records' types.", _TEXTS),
    "offset": ("How many to skip.", {"type": "integer", "minimum": 0, "maximum": MAX_OFFSET}),
    "token": ("From the last page's next link.", _TEXT),
    "prevToken": ("From a page's prev link.", _TEXT),
}
_POSTED = {"sortby": {"type": "array", "items": _SORT}, "fields": _OBJECT, "filter": _OBJECT}


class Operation(NamedTuple):
    summary: str
    media_type: str
    parameters: tuple[str, ...] = ()
    is_posted: bool = False
    """As well as got."""


def openapi_reply(title: str, root: str, operations: Mapping[str, Operation]) -> Reply:
    paths: Json = {}
    for path, operation in operations.items():
        paths[path] = {"get": _operation(path, operation)}
        if operation.is_posted:
            members = {
                name: _POSTED.get(name, _PARAMETERS[name][1])
                | {"description": _PARAMETERS[name][0]}
                for name in operation.parameters
            }
            body = {"content": {JSON: {"schema": _OBJECT | {"properties": members}}}}
            paths[path]["post"] = _operation(path, operation._replace(parameters=())) | {
                "requestBody": body
            }
    return json_reply({
        "openapi": "3.0.3", "info": {"title": title, "version": __version__},
        "servers": [{"url": root}], "paths": paths,
    }, OPENAPI)  # fmt: skip


def _operation(path: str, operation: Operation) -> Json:
    summary, media_type, names, _ = operation
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(r"\{(\w+)\}", path)
    ]
    for name in names:
        text, schema = _PARAMETERS[name]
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
