"""Describe an API in OpenAPI 3.0."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply
from hgs_gateway.protocols.common.json_replies import JSON, OPENAPI, json_reply
from hgs_gateway.protocols.common.ogc_parameters import LISTS, USUAL_LIMIT
from hgs_gateway.protocols.common.ogc_values import MAX_LIMIT, MAX_OFFSET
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
"""Each parameter's description and schema."""
_POSTED = {"sortby": {"type": "array", "items": _SORT}, "fields": _OBJECT, "filter": _OBJECT}
"""The schemas that are different in a posted body."""
_ERROR = _OBJECT | {"properties": {"code": _TEXT, "description": _TEXT}}
_PLACEHOLDER = r"\{(\w+)\}"  # Such as {collectionId}.


class Operation(NamedTuple):
    """What can be done at one path."""

    summary: str
    media_type: str
    parameters: tuple[str, ...] = ()
    is_posted: bool = False
    """Whether it takes POST as well as GET."""


def openapi_reply(title: str, root: str, operations: Mapping[str, Operation]) -> Reply:
    """Return the description of the API at `root`, given the operation at each of its paths."""
    paths: Json = {}
    for path, operation in operations.items():
        paths[path] = {"get": _get(path, operation)}
        if operation.is_posted:
            paths[path]["post"] = _post(path, operation)
    document = {
        "openapi": "3.0.3",
        "info": {"title": title, "version": __version__},
        "servers": [{"url": root}],
        "paths": paths,
    }
    return json_reply(document, OPENAPI)


def _get(path: str, operation: Operation) -> Json:
    """Describe an operation as a GET, with a parameter for each placeholder in its path."""
    in_path = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(_PLACEHOLDER, path)
    ]
    in_query = [_query_parameter(name) for name in operation.parameters]
    content = {operation.media_type: {"schema": _OBJECT}}
    responses = {
        "200": {"description": operation.summary, "content": content},
        "default": {"description": "An error", "content": {JSON: {"schema": _ERROR}}},
    }
    return {"summary": operation.summary, "parameters": in_path + in_query, "responses": responses}


def _post(path: str, operation: Operation) -> Json:
    """Describe the same operation with its parameters in a JSON body."""
    members = {}
    for name in operation.parameters:
        description, schema = _PARAMETERS[name]
        members[name] = _POSTED.get(name, schema) | {"description": description}
    body = {"content": {JSON: {"schema": _OBJECT | {"properties": members}}}}
    return _get(path, operation._replace(parameters=())) | {"requestBody": body}


def _query_parameter(name: str) -> Json:
    """Describe one parameter as it is written in an address."""
    description, schema = _PARAMETERS[name]
    parameter: Json = {"name": name, "in": "query", "description": description}
    if schema is _OBJECT:  # It is written as JSON.
        parameter["content"] = {JSON: {"schema": schema}}
    else:
        parameter["schema"] = schema
    if name in LISTS:  # It is written with commas between.
        parameter |= {"style": "form", "explode": False}
    return parameter
