"""Read the value of each STAC or OGC API parameter, as it is in posted JSON.

The readers raise ValueError, with words that can follow the parameter's name.
"""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import orjson

from hgs_gateway.errors import quoted
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import members
from hgs_gateway.model.values.time import Instant, Period
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.protocols.common.areas import is_number
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS, SortTerm
from hgs_gateway.protocols.common.limits import check_names, check_values
from hgs_gateway.protocols.common.questions import MAX_FIELDS, MAX_SORTS

if TYPE_CHECKING:
    from hgs_gateway.protocols.common.cql2 import Filter

MAX_LIMIT = 1000
MAX_OFFSET = 1_000_000
MAX_NAMES = 1000
MAX_TESTS = 50
_MAX_FILTER_DEPTH = 60

# A date, perhaps with a time and a zone. A "+" often arrives from a URL as a space.
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\d(?P<time>T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+ ]\d\d:\d\d))?",
    re.IGNORECASE | re.ASCII,
)


class PropertyTest(NamedTuple):
    """One test in the query extension, such as ``{"cloud_cover": {"lt": 10}}``."""

    name: str
    operator: str
    value: Any


class FieldSelection(NamedTuple):
    """The members of an item that the fields extension asks for, and those that it does not."""

    include: list[str]
    exclude: list[str]


def parsed_json(text: str) -> Any:
    """Return the value of a parameter that is written as JSON."""
    try:
        return orjson.loads(text)
    except ValueError:
        raise ValueError("is not JSON") from None


def is_deeper_than(value: object, most: int) -> bool:
    """Tell whether a JSON value has over `most` levels of objects and lists, without recursing."""
    level = [value]
    for _ in range(most):
        below: list[object] = []
        for item in level:
            if type(item) is list:
                below += item
            elif type(item) is dict:
                below += item.values()
        level = below
    return any(type(item) in (dict, list) for item in level)


def interval(value: Any) -> tuple[Instant | None, Instant | None]:
    """Return the first and last instants of a ``datetime``. None is an open end."""
    if not isinstance(value, str) or value.count("/") > 1:
        raise ValueError("must be a time, or two with a slash between")
    ends = value.split("/")
    try:
        first, last = _period(ends[0]), _period(ends[-1])
    except ValueError as error:
        raise ValueError(f"is {quoted(value)}: {error}") from None
    if not (first or last):
        raise ValueError("may be open at one end only")
    if first and last and first.start > last.end:
        raise ValueError("ends before it starts")
    return first.start if first else None, last.end if last else None


def _period(text: str) -> Period | None:
    """Return a date's whole day, a time's one instant, or None for an open end."""
    if text in ("", ".."):
        return None
    found = _RFC_3339.fullmatch(text)
    period = read_time(text) if found else None
    if not (found and period):
        raise ValueError("it needs a date, or a date with a time and a zone")
    return Period(period.start, period.start) if found["time"] else period


def names(value: Any, most: int = MAX_NAMES) -> list[str]:
    """Return a list of texts, such as ids. One text alone is a list of one."""
    listed = [value] if isinstance(value, str) else value
    if not (isinstance(listed, list) and all(isinstance(name, str) for name in listed)):
        raise ValueError("must be a list of texts")
    if len(listed) > most or any(len(name) > MAX_TEXT_LENGTH for name in listed):
        raise ValueError(f"may have up to {most} texts of {MAX_TEXT_LENGTH} characters")
    return listed


def texts(value: Any) -> list[str]:
    """Return the substrings in ``q``, which is a list or a text with commas between."""
    words = names(value.split(",") if isinstance(value, str) else value, MAX_TEXTS)
    return [word.strip() for word in words if word.strip()]


def property_tests(value: Any) -> list[PropertyTest]:
    """Return the tests in ``query``."""
    if not (isinstance(value, dict) and all(isinstance(test, dict) for test in value.values())):
        raise ValueError("must give each property an object of operators")
    if sum(len(operators) for operators in value.values()) > MAX_TESTS:
        raise ValueError(f"may have up to {MAX_TESTS} operators")
    tests = [
        PropertyTest(name.removeprefix("properties."), operator, operand)
        for name, operators in value.items()
        for operator, operand in operators.items()
    ]
    check_names(value)
    check_values([member for test in tests for member in members(test.value)])
    return tests


def sort_terms(value: Any) -> list[SortTerm]:
    """Return the fields in ``sortby``, which may be one or a list."""
    given = value if isinstance(value, list) else [value]
    terms = [_sort_term(term) for term in given]
    if len(terms) > MAX_SORTS:
        raise ValueError(f"may have up to {MAX_SORTS} fields")
    check_names(term.name for term in terms)
    return terms


def _sort_term(term: Any) -> SortTerm:
    """Read one sort field: a signed name such as ``-datetime``, or STAC's object for one."""
    match term:
        case str():
            name = term.strip().lstrip("+-")
            descends = term.strip().startswith("-")
        case {"field": str(name)} if term.get("direction", "asc") in ("asc", "desc"):
            descends = term.get("direction") == "desc"
        case _:
            raise ValueError('must list fields, each with a direction of "asc" or "desc"')
    return SortTerm(name.removeprefix("properties."), descends)


def limit(value: Any) -> int:
    """Return the size of a page. One that is too large is lowered, not refused."""
    if not (is_number(value) and value == int(value) and value > 0):
        raise ValueError("must be a whole number above 0")
    return min(int(value), MAX_LIMIT)


def offset(value: Any) -> int:
    """Return how many matches to skip."""
    if not (isinstance(value, int) and 0 <= value <= MAX_OFFSET):
        raise ValueError(f"must be a whole number from 0 to {MAX_OFFSET:,}")
    return value


def require_crs84(value: Any) -> None:
    """Refuse any coordinate system but longitude and latitude."""
    if not str(value).endswith("CRS84"):
        raise ValueError("can only be CRS84")


def filter_language(value: Any) -> str:
    """Return which form of CQL2 ``filter-lang`` names."""
    if value not in ("cql2-text", "cql2-json"):
        raise ValueError("must be cql2-text or cql2-json")
    return str(value)


def cql2_filter(value: Any, language: str, deadline: Deadline) -> "Filter":
    """Return a filter. A text that begins with a brace is JSON, whatever the `language`."""
    from hgs_gateway.protocols.common.cql2 import Filter

    if isinstance(value, str) and (language == "cql2-json" or value.lstrip().startswith("{")):
        value = parsed_json(value)
    if is_deeper_than(value, _MAX_FILTER_DEPTH):
        raise ValueError("is nested too deeply")
    return Filter(value, deadline)


def field_selection(value: Any) -> FieldSelection:
    """Read ``fields``: an object of two lists, or names with a minus before each to exclude."""
    if isinstance(value, dict) and value.keys() <= {"include", "exclude"}:
        include = names(value.get("include") or [])
        exclude = names(value.get("exclude") or [])
    else:
        signed = [name.strip() for name in names(value)]
        include = [name.removeprefix("+") for name in signed if not name.startswith("-")]
        exclude = [name.removeprefix("-") for name in signed if name.startswith("-")]
    if len(include) + len(exclude) > MAX_FIELDS:
        raise ValueError(f"may have up to {MAX_FIELDS} fields")
    return FieldSelection(include, exclude)
