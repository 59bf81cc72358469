"""Check what a person gave to the command or to the Python client, and make criteria of it.

Each function raises HgsError for a bad argument, in words that suit both.
"""

import json
from collections.abc import Sequence, Sized
from datetime import date, datetime
from numbers import Integral, Real

from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.records import current_instant
from hgs_gateway.errors import HgsError, quoted
from hgs_gateway.formats.hgs_values import Time, bounds_of, read_moment
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import calendar_span
from hgs_gateway.protocols.common.hgs_parameters import read_parameters

When = str | date | datetime
MAX_SECONDS = 86_400
_MAX_DEGREES = (360, 90, 360, 90)  # For the west, south, east and north.


def criteria_of(
    *,
    bbox: Sequence[float] | None,
    after: When | None,
    before: When | None,
    on: When | None,
    text: str | Sequence[str],
    objects: str | Sequence[str],
    filter: str | None,
    intersects: object,
    words: str | Sequence[str],
    fields: str | Sequence[str],
    sort: str | Sequence[str] = (),
    limit: int | None = None,
    count: bool = False,
    summary: bool = False,
) -> ClientCriteria:
    """Return the criteria for the arguments of a search or a summary."""
    box = None if bbox is None else _box(bbox)
    if limit is not None and not (isinstance(limit, Integral) and limit >= 1):
        raise HgsError("limit must be a whole number, 1 or more")
    earliest, latest = bounds_of(_time("after", after), _time("before", before), _time("on", on))
    criteria = ClientCriteria(
        box=box,
        after=earliest,
        before=latest,
        texts=_texts("text", text),
        objects=_texts("objects", objects),
        limit=limit,
        count=count,
        summary=summary,
    )
    # The extensions are read just as a site reads them.
    extensions = {
        "filter": filter,
        "intersects": _area_text(intersects),
        "words": words,
        "sort": sort,
        "fields": fields,
    }
    pairs = [(name, each) for name, value in extensions.items() for each in _texts(name, value)]
    return criteria.asking(read_parameters(pairs, 0))  # They hold no time that needs a "now".


def checked_timeout(seconds: float) -> float:
    """Return a timeout, if it is a number of seconds that can be waited for."""
    if not isinstance(seconds, Real) or not 0 < seconds <= MAX_SECONDS:
        raise HgsError(f"timeout must be more than 0 seconds, and at most {MAX_SECONDS}")
    return seconds


def _box(bbox: Sequence[float]) -> Box:
    if not _is_four_sides(bbox):
        raise HgsError("bbox is west, south, east, north, in degrees, such as 178,-20,-178,-15")
    west, south, east, north = map(float, bbox)
    return west, min(south, north), east, max(south, north)


def _is_four_sides(bbox: Sequence[float]) -> bool:
    """Tell whether a bbox is four numbers, each within the range of its side."""
    if not isinstance(bbox, Sized) or len(bbox) != len(_MAX_DEGREES):
        return False
    return all(
        isinstance(side, Real) and abs(side) <= maximum
        for side, maximum in zip(bbox, _MAX_DEGREES, strict=True)
    )


def _area_text(area: object) -> str | None:
    """Return an area as WKT or GeoJSON. It may be given as those, a mapping or a geometry."""
    if area is None or isinstance(area, str):
        return area
    try:
        return json.dumps(getattr(area, "__geo_interface__", area))
    except (TypeError, ValueError):
        raise HgsError("intersects must be WKT, GeoJSON or a geometry") from None


def _texts(name: str, value: object) -> tuple[str, ...]:
    """Return an argument's texts, of which it may have none, one or a list. Empty ones go."""
    if not value:
        return ()
    texts = [value] if isinstance(value, str) else value
    if not (isinstance(texts, list | tuple | set) and all(isinstance(t, str) for t in texts)):
        raise HgsError(f"{name} must be a text, or a list of texts")
    return tuple(text for text in texts if text)


def _time(name: str, value: When | None) -> Time | None:
    """Read the time given for the argument `name`. A day number needs its ``J`` here."""
    if value is None:
        return None
    text = as_text(value).strip()
    if len(text) == 4 and text.isdecimal():  # To a person, unlike to the protocol, 2020 is a year.
        year = calendar_span(int(text))
        return Time(year, year)
    if text.isdecimal():
        raise HgsError(
            f"{name} is {quoted(text)}: write a date as 2020-01-31, or a day number as J{text}"
        )
    try:
        return read_moment(text, current_instant())
    except ValueError as error:
        raise HgsError(f"{name} is {quoted(text)}, which {error}. Try 2020-01-31.") from None
