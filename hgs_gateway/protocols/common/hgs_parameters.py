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
    "latmin": "-33.5",
    "latmax": "41.9",
    "lonmin": "-170.5",
    "lonmax": "12.5",
    "date_after": _A_DATE,
    "date_before": _A_DATE,
    "date_on": _A_DATE,
    "text": "wetland",
    "object": "200,201",
    "limit": "100",
    "cursor": "the one in the last page's X-Next",
    "version": HGS_VERSION,
    "upgrade": HGS_VERSION,
    "useragent": "curl 8.0",
    "format": "csv or geojson, or urls",
    "sites": "all",
    "page": "2",
    "filter": "cloud_cover < 10 AND NOT platform = 'landsat-5'",
    "words": 'reef "north coast"',
    "intersects": "POLYGON ((10 40, 12 40, 11 42, 10 40))",
    "sort": "cloud_cover,-datetime",
    "count": "true",
    "fields": "cloud_cover,platform",
}
"""Every parameter, with an example for its error messages. An object's id is a name too."""
_DRAFT_SPELLINGS = {
    "version": "Version",
    "upgrade": "Upgrade",
    "useragent": "UserAgent",
    "object": "Object",
}
_MAX_UNKNOWN_NAMED = 10
_MAX_DIGITS = 18

# These are left uncompiled, since under CGI every request would pay for that.
_VERSION_1 = r"(?:hgs/)?0*1(?:[.,](?P<minor>\d{0,9}))?"  # 1, 1.00, 01,0 or HGS/1.00
# 2020, 202001 or 20200131, the last perhaps with a time of day.
_COMPACT_DATE = (
    r"(?P<year>[12]\d{3})(?:(?P<month>0[1-9]|1[0-2])(?:(?P<day>[0-3]\d)(?:\d{4}|\d{6})?)?)?"
)


@dataclass(kw_only=True)
class HgsParameters(Criteria):
    """The criteria, and what the request says of the reply."""

    given: dict[str, list[str]] = field(default_factory=dict)
    """The values of each known parameter, by its usual name in lower case."""
    box: Box | None = None
    filter: "Filter | None" = None
    fields: tuple[str, ...] = ()
    """The fields to show as they were named, so with any ``*`` or ``assets``."""
    count: bool = False
    limit: int | None = None
    format: str | None = None
    everywhere: bool = False
    """Whether to search the other sites too. `page` is then the page's number."""
    page: int = 1
    notices: list[Notice] = field(default_factory=list)

    def names(self, group: tuple[str, ...]) -> list[str]:
        """Return those of some parameters that were given. ``100=200`` counts as an object."""
        return [
            name for name in group if (self.objects if name == "object" else name in self.given)
        ]

    def one(self, name: str, read: Callable[[str], T]) -> T | None:
        """Return the value of a parameter that takes one, or None if it was not given.

        It may be given more than once, so long as all its values mean the same.
        """
        if name not in self.given:
            return None
        first, *others = (_read(name, text, read) for text in self.given[name])
        if any(other != first for other in others):
            raise _refusal(name, "has two different values, and takes one")
        return first

    def several(
        self, name: str, separator: str, read: Callable[[str], tuple[T, ...]]
    ) -> tuple[T, ...]:
        """Return the values of a parameter that takes a list. Giving it again adds to the list."""
        if name not in self.given:
            return ()
        return _read(name, separator.join(self.given[name]), read)


def _refusal(name: str, problem: str) -> RequestError:
    """Return the error for a parameter's value."""
    spelt = _DRAFT_SPELLINGS.get(name, name)
    example = _GOOD_VALUES.get(name, "200")  # Any other name is an object's id, as is its value.
    return NoticeError(error(Code.BAD_PARAMETER, parameter=spelt, problem=problem, example=example))


def _read(name: str, text: str, read: Callable[[str], T]) -> T:
    """Read a value, and turn the reader's ValueError into an error that names the parameter."""
    try:
        return read(text.strip())
    except ValueError as problem:
        raise _refusal(name, f"is {quoted(text)}, which {problem}") from None


def read_parameters(
    parameters: list[tuple[str, str]], now: int, deadline: Deadline | None = None
) -> HgsParameters:
    """Read a request's names and values, or raise RequestError.

    `now` is the instant, in microseconds, from which relative dates count.
    """
    criteria = HgsParameters()
    _collect(criteria, parameters)
    _read_reply_options(criteria)
    _read_area(criteria)
    _read_dates(criteria, now)
    _read_objects(criteria)
    _read_extensions(criteria, deadline or Deadline())
    _read_texts(criteria)
    return criteria


def _collect(criteria: HgsParameters, parameters: list[tuple[str, str]]) -> None:
    """Fill in `given`, without blank or repeated values, and warn of the unknown parameters."""
    unknown: dict[str, None] = {}
    for spelt, value in parameters:
        name = spelt.strip().lower()
        if name == "ton":  # The draft has both names.
            name = "date_on"
        if name not in _GOOD_VALUES and not _is_whole_number(name):
            unknown[spelt] = None
        elif value.strip():
            values = criteria.given.setdefault(name, [])
            if value not in values:
                values.append(value)

    for name in list(unknown)[:_MAX_UNKNOWN_NAMED]:
        hint = did_you_mean(name[:40], _GOOD_VALUES)
        criteria.notices.append(warning(Code.UNKNOWN_PARAMETER, name=name, hint=hint))
    if len(unknown) > _MAX_UNKNOWN_NAMED:
        more = str(len(unknown) - _MAX_UNKNOWN_NAMED)
        criteria.notices.append(warning(Code.MORE_UNKNOWN_PARAMETERS, count=more))


def _read_reply_options(criteria: HgsParameters) -> None:
    """Read what the request says of the protocol, the page and the format."""
    # These three are only checked.
    criteria.one("version", _minor_version)
    criteria.one("useragent", str)
    criteria.one("upgrade", str)

    criteria.limit = criteria.one("limit", _positive_number)
    criteria.cursor = criteria.one("cursor", read_cursor)
    criteria.format = criteria.one("format", partial(_one_of, ("csv", "geojson", "urls")))
    criteria.everywhere = criteria.one("sites", partial(_one_of, ("all",))) == "all"
    criteria.page = criteria.one("page", _positive_number) or 1
    if criteria.page > 1 and not criteria.everywhere:
        criteria.notices.append(warning(Code.PAGE_IGNORED))


def _read_area(criteria: HgsParameters) -> None:
    """Read the box. A side that is not given is the edge of the map."""
    if not criteria.names(BOUNDS):
        return
    south = criteria.one("latmin", partial(_degrees, 90))
    north = criteria.one("latmax", partial(_degrees, 90))
    west = criteria.one("lonmin", partial(_degrees, 360))
    east = criteria.one("lonmax", partial(_degrees, 360))
    if south is None:
        south = -90.0
    if north is None:
        north = 90.0
    if south > north:
        south, north = north, south
        criteria.notices.append(warning(Code.LATITUDES_SWAPPED))
    if west is None or east is None:
        west = -180.0 if west is None else wrap(west)
        east = 180.0 if east is None else wrap(east)
    criteria.box = (west, south, east, north)
    criteria.area = Area.box(west, south, east, north)


def _read_dates(criteria: HgsParameters, now: int) -> None:
    """Set `after` and `before` from the three date parameters together."""
    if not criteria.names(DATES):
        return
    after, before, on = (_read_date(criteria, name, now) for name in DATES)
    criteria.after, criteria.before = bounds_of(after, before, on)


def _read_date(criteria: HgsParameters, name: str, now: int) -> Time | None:
    """Read one date. The draft makes ``2020`` a day number, so warn if a year was likely meant."""
    time = criteria.one(name, lambda text: read_moment(text, now))
    if time is None:
        return None
    text = criteria.given[name][0].strip()
    meant = _date_resembling(text) if is_bare_number(text) else ""
    if meant:
        date = iso_date(int(time.span.start // DAY))
        criteria.notices.append(
            warning(Code.READ_AS_DAY_NUMBER, parameter=name, number=text, date=date, meant=meant)
        )
    return time


def _date_resembling(digits: str) -> str:
    """Return the ISO date that a bare number looks like, or '' if it is like none."""
    found = re.fullmatch(_COMPACT_DATE, digits)
    if not found:
        return ""
    return f"{found['year']}-{found['month'] or '01'}-{found['day'] or '01'}"


def _read_objects(criteria: HgsParameters) -> None:
    """Read ``Object=200``, and ``100=200``, which also says that 200 is under 100."""
    for name, values in criteria.given.items():
        if name != "object" and not _is_whole_number(name):
            continue
        for word in re.findall(r"[^,\s]+", ",".join(values)):
            if not _is_whole_number(word):
                raise _refusal(name, f"has {quoted(word)}, which is not an object's Id")
            ancestors = criteria.objects.setdefault(int(word), set())
            if name != "object":
                ancestors.add(int(name))
    if len(criteria.objects) > MAX_OBJECTS:
        raise _refusal("object", f"may name up to {MAX_OBJECTS} objects")


def _read_extensions(criteria: HgsParameters, deadline: Deadline) -> None:
    """Read the criteria that this gateway adds to the draft's.

    The readers of filters and shapes are imported late, so that a plain search does without them.
    """
    criteria.words = criteria.several("words", " ", read_words)
    criteria.sort = criteria.several("sort", ",", read_sort)
    criteria.fields = criteria.several("fields", ",", read_names)
    criteria.shown = [name for name in criteria.fields if name not in ("*", ASSETS)]
    criteria.count = criteria.one("count", partial(_one_of, ("true", "false"))) == "true"
    if text := criteria.one("filter", str):
        from hgs_gateway.protocols.common.cql2 import Filter

        criteria.filter = _read("filter", text, partial(Filter, deadline=deadline))
        criteria.filters.append(criteria.filter)
    if text := criteria.one("intersects", str):
        from hgs_gateway.protocols.common.areas import read_region

        criteria.region = _read("intersects", text, partial(read_region, deadline=deadline))


def _read_texts(criteria: HgsParameters) -> None:
    """Read ``text``, whose repeats are alternatives."""
    criteria.texts = criteria.given.get("text", [])
    if len(criteria.texts) > MAX_TEXTS:
        raise _refusal("text", f"may be given up to {MAX_TEXTS} times")
    if any(len(text) > MAX_TEXT_LENGTH for text in criteria.texts):
        raise _refusal("text", f"may have up to {MAX_TEXT_LENGTH} characters")


def _is_whole_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= _MAX_DIGITS


def _positive_number(text: str) -> int:
    if not _is_whole_number(text) or int(text) == 0:
        raise ValueError(f"is not a whole number above 0, of up to {_MAX_DIGITS} digits")
    return int(text)


def _degrees(most: int, text: str) -> float:
    """Read a coordinate that must be within `most` degrees of zero."""
    number = read_number(text)
    if abs(number) > most:
        raise ValueError(f"is not between -{most} and {most}")
    return float(number)


def _minor_version(text: str) -> int:
    """Return what follows the point in a version, which must be one of HGS 1."""
    found = re.fullmatch(_VERSION_1, text, re.IGNORECASE | re.ASCII)
    if not found:
        raise ValueError("is not a version that this gateway speaks")
    return int(found["minor"] or 0)


def _one_of(choices: tuple[str, ...], text: str) -> str:
    if text.lower() not in choices:
        raise ValueError("is not one that this gateway knows")
    return text.lower()
