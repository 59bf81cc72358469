"""JSON replies, and the links in them."""

from http import HTTPStatus
from typing import Any

from hgs_gateway.errors import RequestError
from hgs_gateway.formats import jsontext
from hgs_gateway.http.messages import Reply, whole_reply

Json = dict[str, Any]

JSON = "application/json"
GEOJSON = "application/geo+json"
SCHEMA = "application/schema+json"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"


def link(rel: str, href: str, media_type: str = JSON, **more: object) -> Json:
    return {"rel": rel, "href": href, "type": media_type, **more}


def json_reply(document: Json, media_type: str = JSON, records: int = 0) -> Reply:
    return whole_reply(200, {"Content-Type": media_type}, jsontext.dumps(document), records)


def failure(error: RequestError) -> Reply:
    document = {"code": HTTPStatus(error.status).phrase.replace(" ", ""), "description": str(error)}
    return whole_reply(
        error.status, {"Content-Type": JSON, **error.headers}, jsontext.dumps(document)
    )
