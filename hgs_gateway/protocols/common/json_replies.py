"""The JSON replies of STAC and of the OGC APIs, and the links in them."""

from http import HTTPStatus
from urllib.parse import urlencode

from hgs_gateway.errors import RequestError
from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, whole_reply
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import FieldType
from hgs_gateway.model.values.time import ALWAYS, EXPRESSIBLE, Instant, iso_instant

JSON = "application/json"
GEOJSON = "application/geo+json"
SCHEMA = "application/schema+json"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
SCHEMAS: dict[FieldType, Json] = {
    FieldType.TEXT: {"type": "string"},
    FieldType.NUMBER: {"type": "number"},
    FieldType.BOOLEAN: {"type": "boolean"},
    FieldType.INSTANT: {"type": "string", "format": "date-time"},
    FieldType.MIXED: {"type": ["boolean", "number", "string"]},
}
"""The JSON Schema of each type of field."""


def clamped(instant: Instant) -> str:
    """Return the nearest instant that RFC 3339 can write, since it has only the years 1 to 9999."""
    return iso_instant(max(EXPRESSIBLE.start, min(EXPRESSIBLE.end, instant)))


def extent_document(extent: Extent) -> Json:
    """Return a collection's ``extent``. What is not known is given as the widest that it can be."""
    interval = [None if end in ALWAYS else clamped(end) for end in extent.period or ALWAYS]
    box = extent.box or (-180, -90, 180, 90)
    return {"spatial": {"bbox": [box]}, "temporal": {"interval": [interval]}}


def link(rel: str, href: str, media_type: str = JSON, **more: object) -> Json:
    """Return a link object, with any further members."""
    return {"rel": rel, "href": href, "type": media_type, **more}


def page_link(rel: str, address: str, parameters: Json) -> Json:
    """Return a link to a page of features, with its parameters in the address."""
    query = urlencode(parameters, safe=",:/")
    return link(rel, f"{address}?{query}".rstrip("?"), GEOJSON)


def json_reply(document: Json, media_type: str = JSON, records: int = 0) -> Reply:
    """Return a document as a reply. `records` is how many it holds, for the access log."""
    return whole_reply(200, {"Content-Type": media_type}, jsontext.dumps(document), records)


def failure(error: RequestError) -> Reply:
    """Return an error as the exception document of the OGC APIs."""
    document = {"code": HTTPStatus(error.status).phrase.replace(" ", ""), "description": str(error)}
    headers = {"Content-Type": JSON, **error.headers}
    return whole_reply(error.status, headers, jsontext.dumps(document))
