"""Read the parameters of a STAC or OGC API search, from an address or from posted JSON."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import orjson

from hgs_gateway.engine.cursor import Cursor, read_cursor, write_cursor
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Request
from hgs_gateway.http.slugs import from_slug
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import Derived, Field, members
from hgs_gateway.model.search.conditions import And, Condition, HasId, In, Or
from hgs_gateway.model.values.text import as_number
from hgs_gateway.model.values.time import Instant
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.protocols.common.areas import is_number, read_bbox, read_geojson
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS, Criteria, SortTerm
from hgs_gateway.protocols.common.limits import check_names, check_values
from hgs_gateway.protocols.common.questions import MAX_FIELDS, MAX_SORTS, read_words

if TYPE_CHECKING:
    from hgs_gateway.protocols.common.cql2 import Filter

USUAL_LIMIT = 10
MAX_LIMIT = 1000
MAX_OFFSET = 1_000_000
MAX_NAMES = 1000
MAX_TESTS = 50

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
_PAGING = ("offset", "token", "prevToken")
# A "+" often arrives from a URL as a space.
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+ ]\d\d:\d\d))?", re.I | re.A
)


@dataclass(kw_only=True)
class OgcParameters(Criteria):
    """The criteria, and what the request says of the reply."""

    given: Json
    """The parameters as they came, to be repeated in the next link."""
    collections: list[str]
    tests: list[tuple[str, str, Any]]
    """Those of the query extension. Each is a property, an operator and a value."""
    limit: int
    offset: int
    fields: tuple[list[str], list[str]]
    """Those to include, and those to exclude."""
    aggregations: list[str]
    types: list[str]
    previous_token: Cursor | None
    """The page ends just before this."""

    def at_token(self, name: str, cursor: Cursor) -> Json:
        """Return the parameters of another page of the same search."""
        kept = {key: value for key, value in self.given.items() if key not in _PAGING}
        return kept | {name: write_cursor(cursor)}


def bad(name: str, why: object) -> RequestError:
    return RequestError(f"{name} {why}. A good value is {EXAMPLES[name]}")


def read_parameters(
    request: Request, deadline: Deadline, accepted: Sequence[str], usual_limit: int = USUAL_LIMIT
) -> OgcParameters:
    """A parameter that would not be applied is refused."""
    is_posted = request.method == "POST"
    given = _posted(request.body) if is_posted else _in_address(request)
    values = {n: v for n, v in given.items() if v not in (None, "", [], {}) and n != "f"}
    for name in values.keys() - {*accepted}:
        hint = did_you_mean(name[:50], accepted)
        raise RequestError(f"There is no parameter {quoted(name)} here{hint}.")
    if "bbox" in values and "intersects" in values:
        raise RequestError("Give bbox or intersects, not both.")
    paging = [name for name in _PAGING if name in values]
    if len(paging) > 1:
        raise RequestError(f"Give only one of {' and '.join(paging)}.")

    def read(name: str, reader: Callable[[Any], Any], otherwise: Any) -> Any:
        try:
            if name in values:
                return reader(values[name] if is_posted else _from_text(name, values[name]))
        except ValueError as error:
            raise bad(name, error) from None
        return otherwise

    after, before = read("datetime", _interval, (None, None))
    read("filter-crs", _crs84, None)
    language = read("filter-lang", _language, "")
    area = read("bbox", read_bbox, None)
    area = area or read("intersects", partial(read_geojson, deadline=deadline), None)
    filter = read("filter", lambda value: _filter(value, language, deadline), None)
    named = read("ids", _names, []), read("externalIds", _names, [])
    return OgcParameters(
        area=area,
        after=after,
        before=before,
        texts=read("q", _texts, []),
        words=read("words", lambda value: read_words(str(value)), ()),
        filters=[filter] if filter else [],
        conditions=[having_ids(ids) for ids in named if ids],
        sort=read("sortby", _order, []),
        cursor=read("token", lambda value: read_cursor(str(value)), None),
        given=given,
        collections=read("collections", _names, []),
        tests=read("query", _tests, []),
        limit=read("limit", _limit, usual_limit),
        offset=read("offset", _offset, 0),
        fields=read("fields", _fields, ([], [])),
        aggregations=read("aggregations", partial(_names, most=MAX_TESTS), []),
        types=read("type", _names, []),
        previous_token=read("prevToken", lambda value: read_cursor(str(value)), None),
    )


def _posted(body: bytes) -> Json:
    try:
        given = orjson.loads(body.removeprefix(b"\xef\xbb\xbf") or b"{}")
    except ValueError as error:
        raise RequestError(f"The body is not JSON: {error}") from None
    if not isinstance(given, dict):
        raise RequestError('The body must be a JSON object, such as {"limit": 100}')
    if len(given) > MAX_NAMES or _is_deep(given | {"filter": 0}, 12):
        raise RequestError("The body has too many members, or is nested more than 12 deep.")
    return given


def _is_deep(value: object, most: int) -> bool:
    level = [value]
    for _ in range(most + 1):
        held = [v.values() if isinstance(v, dict) else v for v in level if type(v) in (dict, list)]
        level = [*chain.from_iterable(cast("list[list[object]]", held))]
    return bool(held)


def _in_address(request: Request) -> Json:
    given: Json = {}
    for name, value in request.parameters():
        if name in given and name not in LISTS and given[name] != value:
            raise RequestError(f"{quoted(name)} is given twice, with different values.")
        given[name] = f"{given[name]},{value}" if name in given and name in LISTS else value
    return given


def _from_text(name: str, text: str) -> Any:
    """What would have been posted."""
    if name == "bbox":
        return [as_number(word) for word in text.split(",")]
    if name in ("limit", "offset"):
        return int(text) if re.fullmatch("[0-9]{1,18}", text) else None
    if name in ("intersects", "query"):
        try:
            value = orjson.loads(text)
        except ValueError:
            raise ValueError("is not JSON") from None
        return None if _is_deep(value, 11) else value
    return [word for word in text.split(",") if word] if name in LISTS else text


def _interval(value: Any) -> tuple[Instant | None, Instant | None]:
    def instant(text: str, side: int) -> Instant | None:
        if text in ("", ".."):
            return None
        if not (_RFC_3339.fullmatch(text) and (period := read_time(text))):
            raise ValueError("it needs a date, or a date with a time and a zone")
        return period[side] if len(text) == len("2020-01-31") else period.start

    if not isinstance(value, str) or value.count("/") > 1:
        raise ValueError("must be a time, or two with a slash between")
    try:
        first, last = instant(value.partition("/")[0], 0), instant(value.rpartition("/")[2], 1)
    except ValueError as error:
        raise ValueError(f"is {quoted(value)}: {error}") from None
    if first is None and last is None:
        raise ValueError("may be open at one end only")
    if first is not None and last is not None and first > last:
        raise ValueError("ends before it starts")
    return first, last


def _names(value: Any, most: int = MAX_NAMES) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise ValueError("must be a list of texts")
    if len(names) > most or any(len(name) > MAX_TEXT_LENGTH for name in names):
        raise ValueError(f"may have up to {most} texts of {MAX_TEXT_LENGTH} characters")
    return names


def _texts(value: Any) -> list[str]:
    words = _names(value.split(",") if isinstance(value, str) else value, MAX_TEXTS)
    return [word.strip() for word in words if word.strip()]


def _tests(value: Any) -> list[tuple[str, str, Any]]:
    if not (isinstance(value, dict) and all(isinstance(test, dict) for test in value.values())):
        raise ValueError("must give each property an object of operators")
    if sum(map(len, value.values())) > MAX_TESTS:
        raise ValueError(f"may have up to {MAX_TESTS} operators")
    found = [
        (name.removeprefix("properties."), operator, operand)
        for name, tests in value.items()
        for operator, operand in tests.items()
    ]
    check_names(value)
    check_values([member for _, _, operand in found for member in members(operand)])
    return found


def _order(value: Any) -> list[SortTerm]:
    order = []
    for term in value if isinstance(value, list) else [value]:
        match term:
            case str():
                name, descends = term.strip().lstrip("+-"), term.startswith("-")
            case {"field": str(name)} if term.get("direction", "asc") in ("asc", "desc"):
                descends = term.get("direction") == "desc"
            case _:
                raise ValueError('must list fields, each with a direction of "asc" or "desc"')
        order.append(SortTerm(name.removeprefix("properties."), descends))
    if len(order) > MAX_SORTS:
        raise ValueError(f"may have up to {MAX_SORTS} fields")
    check_names(name for name, _ in order)
    return order


def _limit(value: Any) -> int:
    if not (is_number(value) and value == int(value) and value > 0):
        raise ValueError("must be a whole number above 0")
    return min(int(value), MAX_LIMIT)


def _offset(value: Any) -> int:
    if not (isinstance(value, int) and 0 <= value <= MAX_OFFSET):
        raise ValueError(f"must be a whole number from 0 to {MAX_OFFSET:,}")
    return value


def _crs84(value: Any) -> None:
    if not str(value).endswith("CRS84"):
        raise ValueError("can only be CRS84")


def _language(value: Any) -> str:
    if value not in ("cql2-text", "cql2-json"):
        raise ValueError("must be cql2-text or cql2-json")
    return str(value)


def _filter(value: Any, language: str, deadline: Deadline) -> "Filter":
    from hgs_gateway.protocols.common.cql2 import Filter

    if isinstance(value, str) and (language == "cql2-json" or value.lstrip().startswith("{")):
        try:
            value = orjson.loads(value)
        except ValueError:
            raise ValueError("is not JSON") from None
    if _is_deep(value, 60):
        raise ValueError("is nested too deeply")
    return Filter(value, deadline)


def _fields(value: Any) -> tuple[list[str], list[str]]:
    if isinstance(value, dict) and value.keys() <= {"include", "exclude"}:
        included, excluded = _names(value.get("include") or []), _names(value.get("exclude") or [])
    else:
        names = [name.strip() for name in _names(value)]
        included = [name.removeprefix("+") for name in names if not name.startswith("-")]
        excluded = [name[1:] for name in names if name.startswith("-")]
    if len(included) + len(excluded) > MAX_FIELDS:
        raise ValueError(f"may have up to {MAX_FIELDS} fields")
    return included, excluded


def _id_and_suffix(text: str) -> tuple[str, str]:
    id, mark, id_suffix = text.rpartition("~~")
    return (id, id_suffix) if mark else (text, "")


def readings_of(segment: str) -> list[tuple[str, str]]:
    """As an id and a twin. Our links hold a slug, but a client may put the id itself there."""
    slashed = re.sub("(?i)%2F", "/", segment)  # Apache leaves that escape as it is.
    return [
        *dict.fromkeys([(segment, ""), from_slug(segment), _id_and_suffix(segment), (slashed, "")])
    ]


def having_ids(names: list[str]) -> Condition:
    """An id with a twin's suffix names that one record."""
    ids, plain = frozenset(names), frozenset(_id_and_suffix(id)[0] for id in names)
    named = Or((HasId(ids), In(Field(Derived.FULL_ID), ids)))
    return HasId(ids) if ids == plain else And((HasId(ids | plain), named))
