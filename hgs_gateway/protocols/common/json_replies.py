"""The JSON replies of STAC and of the OGC APIs, and the links in them."""

from http import HTTPStatus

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


def clamped(instant: Instant) -> str:
    """In RFC 3339, which has only the years 1 to 9999."""
    return iso_instant(max(EXPRESSIBLE.start, min(EXPRESSIBLE.end, instant)))


def extent_document(extent: Extent) -> Json:
    """What is not known is the widest."""
    interval = [None if end in ALWAYS else clamped(end) for end in extent.period or ALWAYS]
    box = extent.box or (-180, -90, 180, 90)
    return {"spatial": {"bbox": [box]}, "temporal": {"interval": [interval]}}


def link(rel: str, href: str, media_type: str = JSON, **more: object) -> Json:
    return {"rel": rel, "href": href, "type": media_type, **more}


def json_reply(document: Json, media_type: str = JSON, records: int = 0) -> Reply:
    return whole_reply(200, {"Content-Type": media_type}, jsontext.dumps(document), records)


def failure(error: RequestError) -> Reply:
    document = {"code": HTTPStatus(error.status).phrase.replace(" ", ""), "description": str(error)}
    return whole_reply(
        error.status, {"Content-Type": JSON, **error.headers}, jsontext.dumps(document)
    )
