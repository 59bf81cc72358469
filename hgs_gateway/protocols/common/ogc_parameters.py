"""Read the parameters of a STAC or OGC API search, from an address or from posted JSON."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import orjson

from hgs_gateway.engine.cursor import Cursor, read_cursor, write_cursor
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Request
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_number
from hgs_gateway.protocols.common import ogc_values
from hgs_gateway.protocols.common.areas import read_bbox, read_geojson
from hgs_gateway.protocols.common.criteria import Criteria
from hgs_gateway.protocols.common.ogc_values import (
    MAX_NAMES,
    MAX_TESTS,
    FieldSelection,
    PropertyTest,
    is_deeper_than,
)
from hgs_gateway.protocols.common.questions import read_words
from hgs_gateway.protocols.common.record_ids import having_ids

USUAL_LIMIT = 10
_MAX_BODY_DEPTH = 12

EXAMPLES = {
    "bbox": "178,-20,-178,-15",
    "intersects": '{"type": "Point", "coordinates": [179.5, -17]}',
    "datetime": "2020-01-01T00:00:00Z/..",
    "ids": "scene-1,scene-2",
    "collections": "scenes",
    "q": "reef,lagoon",
    "words": "fiji reef",
    "query": '{"cloud_cover": {"lt": 10}}',
    "sortby": "-datetime,id",
    "filter": "eo:cloud_cover < 10",
    "filter-lang": "cql2-text",
    "filter-crs": "http://www.opengis.net/def/crs/OGC/1.3/CRS84",
    "fields": "id,properties.eo:cloud_cover,-assets",
    "aggregations": "total_count,datetime_frequency",
    "externalIds": "scene-1,scene-2",
    "type": "dataset",
    "limit": "100",
    "offset": "100",
    "token": "the one in the last page's next link",
    "prevToken": "the one in a page's prev link",
}
"""A good value for each parameter, for its error messages."""
LISTS = (
    "bbox",
    "ids",
    "collections",
    "q",
    "sortby",
    "fields",
    "aggregations",
    "externalIds",
    "type",
)
"""The parameters that in an address are lists, with commas between."""
_PAGING = ("offset", "token", "prevToken")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


@dataclass(kw_only=True)
class OgcParameters(Criteria):
    """The criteria, and what the request says of the reply."""

    given: Json
    """The parameters as they came, to be repeated in the next link."""
    collections: list[str]
    tests: list[PropertyTest]
    """The tests of the query extension."""
    limit: int
    offset: int
    fields: FieldSelection
    aggregations: list[str]
    types: list[str]
    previous_token: Cursor | None
    """The page ends just before this."""

    def at_token(self, name: str, cursor: Cursor) -> Json:
        """Return the parameters of another page of the same search."""
        kept = {key: value for key, value in self.given.items() if key not in _PAGING}
        return kept | {name: write_cursor(cursor)}


def refusal(name: str, problem: object) -> RequestError:
    """Return the error for a parameter's value."""
    return RequestError(f"{name} {problem}. A good value is {EXAMPLES[name]}")


def read_parameters(
    request: Request, deadline: Deadline, accepted: Sequence[str], usual_limit: int = USUAL_LIMIT
) -> OgcParameters:
    """Read a request's parameters. One that is not `accepted` is refused, never ignored."""
    is_posted = request.method == "POST"
    given = _in_body(request.body) if is_posted else _in_address(request)
    # Clients send empty values for what they leave open. ``f`` picks a format, and there is one.
    values = {
        name: value
        for name, value in given.items()
        if value not in (None, "", [], {}) and name != "f"
    }
    _check_names(values, accepted)

    def read(name: str, reader: Callable[[Any], Any], default: Any = None) -> Any:
        """Return what `reader` makes of a parameter as JSON, or `default` if it is not given."""
        if name not in values:
            return default
        try:
            return reader(values[name] if is_posted else _as_if_posted(name, values[name]))
        except ValueError as error:
            raise refusal(name, error) from None

    after, before = read("datetime", ogc_values.interval, (None, None))
    read("filter-crs", ogc_values.require_crs84)
    language = read("filter-lang", ogc_values.filter_language, "")
    area = read("bbox", read_bbox) or read("intersects", partial(read_geojson, deadline=deadline))
    filter = read("filter", lambda value: ogc_values.cql2_filter(value, language, deadline))
    id_lists = [read("ids", ogc_values.names), read("externalIds", ogc_values.names)]
    return OgcParameters(
        area=area,
        after=after,
        before=before,
        texts=read("q", ogc_values.texts, []),
        words=read("words", lambda value: read_words(str(value)), ()),
        filters=[filter] if filter else [],
        conditions=[having_ids(ids) for ids in id_lists if ids],
        sort=read("sortby", ogc_values.sort_terms, []),
        cursor=read("token", lambda value: read_cursor(str(value))),
        given=given,
        collections=read("collections", ogc_values.names, []),
        tests=read("query", ogc_values.property_tests, []),
        limit=read("limit", ogc_values.limit, usual_limit),
        offset=read("offset", ogc_values.offset, 0),
        fields=read("fields", ogc_values.field_selection, FieldSelection([], [])),
        aggregations=read("aggregations", partial(ogc_values.names, most=MAX_TESTS), []),
        types=read("type", ogc_values.names, []),
        previous_token=read("prevToken", lambda value: read_cursor(str(value))),
    )


def _check_names(values: Json, accepted: Sequence[str]) -> None:
    """Refuse an unknown parameter, and those that cannot be given together."""
    for name in values:
        if name not in accepted:
            hint = did_you_mean(name[:50], accepted)
            raise RequestError(f"There is no parameter {quoted(name)} here{hint}.")
    if "bbox" in values and "intersects" in values:
        raise RequestError("Give bbox or intersects, not both.")
    paging = [name for name in _PAGING if name in values]
    if len(paging) > 1:
        raise RequestError(f"Give only one of {' and '.join(paging)}.")


def _in_body(body: bytes) -> Json:
    """Return the parameters that were posted as JSON."""
    try:
        given = orjson.loads(body.removeprefix(_BYTE_ORDER_MARK) or b"{}")
    except ValueError as error:
        raise RequestError(f"The body is not JSON: {error}") from None
    if not isinstance(given, dict):
        raise RequestError('The body must be a JSON object, such as {"limit": 100}')
    without_filter = given | {"filter": None}  # A filter may go deeper, and has its own limit.
    if len(given) > MAX_NAMES or is_deeper_than(without_filter, _MAX_BODY_DEPTH):
        raise RequestError(
            f"The body has too many members, or is nested more than {_MAX_BODY_DEPTH} deep."
        )
    return given


def _in_address(request: Request) -> Json:
    """Return the parameters of an address, as texts. Giving a list again adds to it."""
    given: Json = {}
    for name, value in request.parameters():
        if name not in given:
            given[name] = value
        elif name in LISTS:
            given[name] += f",{value}"
        elif given[name] != value:
            raise RequestError(f"{quoted(name)} is given twice, with different values.")
    return given


def _as_if_posted(name: str, text: str) -> Any:
    """Return the JSON value for a parameter's text, or None for one that its reader must refuse."""
    if name == "bbox":
        return [as_number(word) for word in text.split(",")]
    if name in ("limit", "offset"):
        return int(text) if re.fullmatch("[0-9]{1,18}", text) else None
    if name in ("intersects", "query"):
        value = ogc_values.parsed_json(text)
        # In a body it would be one level down.
        return None if is_deeper_than(value, _MAX_BODY_DEPTH - 1) else value
    if name in LISTS:
        return [word for word in text.split(",") if word]
    return text
