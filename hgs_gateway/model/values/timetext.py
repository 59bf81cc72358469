"""Read ISO 8601 and RFC 1123 times, for any year, without guessing.

A calendar date reads as its whole span and a clock time as an instant. No zone means UTC.
"""

import re

from hgs_gateway.model.values.time import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Period,
    calendar_span,
    day_number,
    days_span,
)

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip

_FLAGS = re.ASCII | re.IGNORECASE | re.VERBOSE
# A "+" often arrives from a URL as a space, so a space may stand for the offset's sign.
_ZONE = r"(?:\ *(?P<zone>[a-z]{1,3})?(?:\ *(?P<sign>[-+ ])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?)"
_ISO = re.compile(
    r"""(?: (?P<year>[-+]?\d{4,10}) -
            (?: (?P<ordinal>\d{3}) | (?P<month>\d\d?) (?:-(?P<day>\d\d?))?
              | W(?P<week>\d\d) (?:-(?P<weekday>[1-7]))? )
          | (?P<compact>\d{8}) (?=T) )
        (?: (?:T|\ +) (?P<hour>\d\d|\d(?=:)) (?::?(?P<minute>\d\d) (?::?(?P<second>\d\d))?)?
            (?:[.,](?P<fraction>\d{1,20}))? )?"""
    + _ZONE,
    _FLAGS,
)
_RFC_1123 = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)\ *,?\ *)?
        (?P<day>\d\d?) \ + (?P<month>[a-z]{3}) \ + (?P<year>-?\d{4,10})
        (?:\ +(?P<hour>\d\d?):(?P<minute>\d\d)
           (?::(?P<second>\d\d)(?:\.(?P<fraction>\d{1,20}))?)?)?"""
    + _ZONE,
    _FLAGS,
)


def read_time(text: str) -> Period | None:
    """The period that `text` names, or None if it is in neither notation.

    Raises ValueError for a date, clock time or zone that does not exist.
    """
    if found := _ISO.fullmatch(text):
        span = _iso_date(found)
    elif (found := _RFC_1123.fullmatch(text)) and found["month"].lower() in MONTHS:
        month = MONTHS.index(found["month"].lower()) + 1
        span = calendar_span(int(found["year"]), month, int(found["day"]))
    else:
        return None
    offset = _zone_offset(found)
    if found["hour"] is None:
        return Period(span.start - offset, span.end - offset)
    if span.end - span.start >= DAY:
        raise ValueError("a clock time needs a day")
    instant = span.start + _clock(found) - offset
    return Period(instant, instant)


def ordinal_day(year: int, day: int) -> Period:
    """A day counted from the start of its year."""
    number = day_number(year) + day - 1
    if day < 1 or number >= day_number(year + 1):
        raise ValueError(f"{year} has no day {day}")
    return days_span(number)


def _iso_date(found: re.Match[str]) -> Period:
    if compact := found["compact"]:
        return calendar_span(int(compact[:4]), int(compact[4:6]), int(compact[6:]))
    year = int(found["year"])
    if found["ordinal"]:
        return ordinal_day(year, int(found["ordinal"]))
    if found["week"]:
        monday = _first_monday(year) + 7 * (int(found["week"]) - 1)
        if not _first_monday(year) <= monday < _first_monday(year + 1):
            raise ValueError(f"{year} has no week {found['week']}")
        weekday = found["weekday"]
        return days_span(monday + int(weekday) - 1) if weekday else days_span(monday, 7)
    return calendar_span(year, int(found["month"]), int(found["day"]) if found["day"] else None)


def _first_monday(year: int) -> int:
    """ISO week 1 is the week of 4 January. Day number 0 was a Thursday."""
    fourth = day_number(year, 1, 4)
    return fourth - (fourth + 3) % 7


def _clock(found: re.Match[str]) -> int:
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    time = hour * HOUR + minute * MINUTE + second * SECOND
    if fraction := found["fraction"]:
        unit = SECOND if found["second"] else MINUTE if found["minute"] else HOUR
        time += int(fraction) * unit // int(10 ** len(fraction))
    if second == 60 and minute < 60 and hour < 24:  # A leap second stays in its own day.
        return hour * HOUR + (minute + 1) * MINUTE - 1
    if minute > 59 or second > 59 or time > DAY:
        raise ValueError("no such time of day")
    return time


def _zone_offset(found: re.Match[str]) -> int:
    name = (found["zone"] or "Z").upper()
    # RFC 1123 notes that RFC 822 defined its one-letter zones with the wrong signs, so that they
    # carry no information; RFC 2822 reads them as UTC.
    if name not in ZONE_HOURS and (len(name) > 1 or name == "J" or found.re is _ISO):
        raise ValueError(f"unknown time zone {name}")
    hours, minutes = int(found["zh"] or 0), int(found["zm"] or 0)
    if hours > 23 or minutes > 59:
        raise ValueError("no such time zone")
    offset = hours * HOUR + minutes * MINUTE
    return ZONE_HOURS.get(name, 0) * HOUR + (-offset if found["sign"] == "-" else offset)
