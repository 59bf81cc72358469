"""Read an HGS Search request's parameters."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from hgs_gateway.engine.cursor import read_cursor
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.hgs_values import (
    HGS_VERSION,
    Time,
    bounds_of,
    is_bare_number,
    read_moment,
    read_number,
)
from hgs_gateway.formats.notices import NoticeError
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, wrap
from hgs_gateway.model.notices import Code, Notice, error, warning
from hgs_gateway.model.record import ASSETS
from hgs_gateway.model.values.time import DAY, iso_date
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS, Criteria
from hgs_gateway.protocols.common.questions import read_names, read_sort, read_words

if TYPE_CHECKING:
    from hgs_gateway.protocols.common.cql2 import Filter

T = TypeVar("T")

BOUNDS = ("latmin", "latmax", "lonmin", "lonmax")
DATES = ("date_after", "date_before", "date_on")
MAX_OBJECTS = 1000

_A_DATE = "2020-01-31, 2020-01-31T12:00:00Z, J 97656.5 or R -30"
_GOOD_VALUES = {
    "latmin": "-33.5", "latmax": "41.9", "lonmin": "-170.5", "lonmax": "12.5",
    "date_after": _A_DATE, "date_before": _A_DATE, "date_on": _A_DATE, "text": "wetland",
    "object": "200,201", "limit": "100", "cursor": "the one in the last page's X-Next",
    "version": HGS_VERSION, "upgrade": HGS_VERSION, "useragent": "curl 8.0",
    "format": "csv or geojson, or urls", "sites": "all", "page": "2",
    "filter": "cloud_cover < 10 AND NOT platform = 'landsat-5'", "words": 'reef "north coast"',
    "intersects": "POLYGON ((10 40, 12 40, 11 42, 10 40))", "sort": "cloud_cover,-datetime",
    "count": "true", "fields": "cloud_cover,platform",
}  # fmt: skip
_SPELT = {"version": "Version", "upgrade": "Upgrade", "useragent": "UserAgent", "object": "Object"}
_MAX_NAMED = 10


@dataclass(kw_only=True)
class HgsParameters(Criteria):
    """The criteria, and what the request says of the reply."""

    given: dict[str, list[str]] = field(default_factory=dict)
    """The values of each known parameter, by its usual name in lower case."""
    box: Box | None = None
    filter: "Filter | None" = None
    fields: tuple[str, ...] = ()
    """As they were named, so with any ``*`` or ``assets``."""
    count: bool = False
    limit: int | None = None
    format: str | None = None
    everywhere: bool = False
    """Whether to search the other sites too. `page` is then the page's number."""
    page: int = 1
    notices: list[Notice] = field(default_factory=list)

    def names(self, group: tuple[str, ...]) -> list[str]:
        """Return those of some parameters that were given. ``100=200`` counts as an object."""
        return [n for n in group if (self.objects if n == "object" else n in self.given)]

    def one(self, name: str, read: Callable[[str], T]) -> T | None:
        """The value of a parameter that is not repeatable."""
        if name not in self.given:
            return None
        first, *others = (_read(name, text, read) for text in self.given[name])
        if others.count(first) < len(others):
            raise bad(name, "has two different values, and takes one")
        return first


def bad(name: str, problem: str) -> RequestError:
    """Return the refusal of a parameter's value."""
    spelt, example = _SPELT.get(name, name), _GOOD_VALUES.get(name, "200")
    return NoticeError(error(Code.BAD_PARAMETER, parameter=spelt, problem=problem, example=example))


def _read(name: str, text: str, read: Callable[[str], T]) -> T:
    try:
        return read(text.strip())
    except ValueError as problem:
        raise bad(name, f"is {quoted(text)}, which {problem}") from None


def read_parameters(
    parameters: list[tuple[str, str]], now: int, deadline: Deadline | None = None
) -> HgsParameters:
    criteria = HgsParameters()
    unknown: dict[str, None] = {}
    for spelt, value in parameters:
        name = spelt.strip().lower()
        name = "date_on" if name == "ton" else name
        if name not in _GOOD_VALUES and not _is_id(name):
            unknown[spelt] = None
        elif value.strip() and value not in criteria.given.setdefault(name, []):
            criteria.given[name].append(value)
    for name in list(unknown)[:_MAX_NAMED]:
        hint = did_you_mean(name[:40], _GOOD_VALUES)
        criteria.notices.append(warning(Code.UNKNOWN_PARAMETER, name=name, hint=hint))
    if len(unknown) > _MAX_NAMED:
        more = str(len(unknown) - _MAX_NAMED)
        criteria.notices.append(warning(Code.MORE_UNKNOWN_PARAMETERS, count=more))
    criteria.one("version", _version)
    criteria.one("useragent", str)
    criteria.one("upgrade", str)
    criteria.limit = criteria.one("limit", _limit)
    criteria.cursor = criteria.one("cursor", read_cursor)
    criteria.format = criteria.one("format", partial(_one_of, ("csv", "geojson", "urls")))
    criteria.everywhere = bool(criteria.one("sites", partial(_one_of, ("all",))))
    criteria.page = criteria.one("page", _limit) or 1
    if criteria.page > 1 and not criteria.everywhere:
        criteria.notices.append(warning(Code.PAGE_IGNORED))
    _read_area(criteria)
    _read_dates(criteria, now)
    _read_objects(criteria)
    _read_questions(criteria, deadline or Deadline())
    criteria.texts = criteria.given.get("text", [])
    if len(criteria.texts) > MAX_TEXTS:
        raise bad("text", f"may be given up to {MAX_TEXTS} times")
    if any(len(text) > MAX_TEXT_LENGTH for text in criteria.texts):
        raise bad("text", f"may have up to {MAX_TEXT_LENGTH} characters")
    return criteria


def _read_questions(criteria: HgsParameters, deadline: Deadline) -> None:
    def listed(name: str, mark: str, read: Callable[[str], tuple[T, ...]]) -> tuple[T, ...]:
        return _read(name, mark.join(criteria.given[name]), read) if name in criteria.given else ()

    criteria.words, criteria.sort = listed("words", " ", read_words), listed("sort", ",", read_sort)
    criteria.fields = listed("fields", ",", read_names)
    criteria.shown = [name for name in criteria.fields if name not in ("*", ASSETS)]
    criteria.count = criteria.one("count", partial(_one_of, ("true", "false"))) == "true"
    if text := criteria.one("filter", str):
        from hgs_gateway.protocols.common.cql2 import Filter

        criteria.filter = _read("filter", text, partial(Filter, deadline=deadline))
        criteria.filters.append(criteria.filter)
    if text := criteria.one("intersects", str):
        from hgs_gateway.protocols.common.areas import read_region

        criteria.region = _read("intersects", text, lambda text: read_region(text, deadline))


def _is_id(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 19


def _version(text: str) -> int:
    if not (found := re.fullmatch(r"(?:hgs/)?0*1(?:[.,](\d{0,9}))?", text, re.I | re.ASCII)):
        raise ValueError("is not a version that this gateway speaks")
    return int(found[1] or 0)


def _one_of(choices: tuple[str, ...], text: str) -> str:
    if text.lower() not in choices:
        raise ValueError("is not one that this gateway knows")
    return text.lower()


def _limit(text: str) -> int:
    if not _is_id(text) or int(text) == 0:
        raise ValueError("is not a whole number above 0, of up to 18 digits")
    return int(text)


def _read_area(criteria: HgsParameters) -> None:
    def degrees(name: str, most: int) -> float | None:
        def read(text: str) -> float:
            if abs(number := read_number(text)) > most:
                raise ValueError(f"is not between -{most} and {most}")
            return float(number)

        return criteria.one(name, read)

    if not criteria.names(BOUNDS):
        return
    south, north = degrees("latmin", 90), degrees("latmax", 90)
    west, east = degrees("lonmin", 360), degrees("lonmax", 360)
    south, north = -90.0 if south is None else south, 90.0 if north is None else north
    if south > north:
        south, north = north, south
        criteria.notices.append(warning(Code.LATITUDES_SWAPPED))
    if west is None or east is None:
        west, east = -180.0 if west is None else wrap(west), 180.0 if east is None else wrap(east)
    criteria.box, criteria.area = (west, south, east, north), Area.box(west, south, east, north)


def _read_dates(criteria: HgsParameters, now: int) -> None:
    def moment(name: str) -> Time | None:
        time = criteria.one(name, lambda text: read_moment(text, now))
        text = criteria.given[name][0].strip() if time else ""
        if time and is_bare_number(text) and (meant := _as_date(text)):
            date = iso_date(int(time.span.start // DAY))
            notice = warning(
                Code.READ_AS_DAY_NUMBER, parameter=name, number=text, date=date, meant=meant
            )
            criteria.notices.append(notice)
        return time

    criteria.after, criteria.before = bounds_of(*map(moment, DATES))


def _as_date(digits: str) -> str:
    """The date that a bare number looks like, if any."""
    found = re.fullmatch(r"([12]\d{3})(?:(0[1-9]|1[0-2])(?:([0-3]\d)(?:\d{4}|\d{6})?)?)?", digits)
    return f"{found[1]}-{found[2] or '01'}-{found[3] or '01'}" if found else ""


def _read_objects(criteria: HgsParameters) -> None:
    for name, values in criteria.given.items():
        if name == "object" or _is_id(name):
            for word in re.findall(r"[^,\s]+", ",".join(values)):
                if not _is_id(word):
                    raise bad(name, f"has {quoted(word)}, which is not an object's Id")
                ancestors = criteria.objects.setdefault(int(word), set())
                ancestors.update([] if name == "object" else [int(name)])
    if len(criteria.objects) > MAX_OBJECTS:
        raise bad("object", f"may name up to {MAX_OBJECTS} objects")
