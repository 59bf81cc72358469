"""Read ISO 8601 and RFC 1123 times, for any year, without guessing.

A calendar date reads as its whole span and a clock time as an instant. No zone means UTC.
"""

import re

from hgs_gateway.model.lazy import LazyPattern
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
_ZONE = r"""
    \ * (?P<zone>[a-z]{1,3})?                                   # Z, GMT
    (?: \ * (?P<sign>[-+ ]) (?P<zone_hours>\d\d)                # +01
        (?: :? (?P<zone_minutes>\d\d) )? )?                     # +01:30, +0130
"""
_ISO_8601 = LazyPattern(
    r"""
    (?: (?P<year>[-+]?\d{4,10}) -
        (?: (?P<ordinal>\d{3})                                  # 2020-060
          | (?P<month>\d\d?) (?: - (?P<day>\d\d?) )?            # 2020-02, 2020-02-29
          | W (?P<week>\d\d) (?: - (?P<weekday>[1-7]) )? )      # 2020-W09, 2020-W09-6
      | (?P<compact>\d{8}) (?=T) )                              # 20200229, only before a time
    (?: (?: T | \ + ) (?P<hour>\d\d|\d(?=:))                    # T10:15:30, T101530
        (?: :? (?P<minute>\d\d) (?: :? (?P<second>\d\d) )? )?
        (?: [.,] (?P<fraction>\d{1,20}) )? )?
    """
    + _ZONE,
    _FLAGS,
)
_RFC_1123 = LazyPattern(
    r"""
    (?: (?:mon|tue|wed|thu|fri|sat|sun) \ * ,? \ * )?           # Wed,
    (?P<day>\d\d?) \ + (?P<month>[a-z]{3}) \ +                  # 02 Apr 1997
    (?P<year>-?\d{4,10})
    (?: \ + (?P<hour>\d\d?) : (?P<minute>\d\d)                  # 17:06:40
        (?: : (?P<second>\d\d) (?: \. (?P<fraction>\d{1,20}) )? )? )?
    """
    + _ZONE,
    _FLAGS,
)


def read_time(text: str) -> Period | None:
    """Return the period that a text names, or None if it is in neither notation.

    Raise ValueError for a date, clock time or zone that does not exist.
    """
    if found := _ISO_8601.fullmatch(text):
        span = _iso_date(found)
        offset = _zone_offset(found, allows_military=False)
    else:
        found = _RFC_1123.fullmatch(text)
        if not found or found["month"].lower() not in MONTHS:
            return None
        month = MONTHS.index(found["month"].lower()) + 1
        span = calendar_span(int(found["year"]), month, int(found["day"]))
        offset = _zone_offset(found, allows_military=True)
    if found["hour"] is None:
        return Period(span.start - offset, span.end - offset)
    if span.end - span.start >= DAY:
        raise ValueError("a clock time needs a day")
    instant = span.start + _time_of_day(found) - offset
    return Period(instant, instant)


def ordinal_day(year: int, day: int) -> Period:
    """Return the whole of a day of the year, where 1 January is 1, or raise ValueError."""
    number = day_number(year) + day - 1
    if day < 1 or number >= day_number(year + 1):
        raise ValueError(f"{year} has no day {day}")
    return days_span(number)


def _iso_date(found: re.Match[str]) -> Period:
    """Return the whole of the month, week or day that an ISO 8601 text names."""
    if compact := found["compact"]:
        return calendar_span(int(compact[:4]), int(compact[4:6]), int(compact[6:]))
    year = int(found["year"])
    if found["ordinal"]:
        return ordinal_day(year, int(found["ordinal"]))
    if found["week"]:
        monday = _first_monday(year) + 7 * (int(found["week"]) - 1)
        if not _first_monday(year) <= monday < _first_monday(year + 1):
            raise ValueError(f"{year} has no week {found['week']}")
        if found["weekday"]:
            return days_span(monday + int(found["weekday"]) - 1)
        return days_span(monday, 7)
    day = int(found["day"]) if found["day"] else None
    return calendar_span(year, int(found["month"]), day)


def _first_monday(year: int) -> int:
    """Return the day number on which ISO week 1 begins. That is the week of 4 January."""
    fourth = day_number(year, 1, 4)
    days_since_monday = (fourth + 3) % 7  # Day number 0 was a Thursday.
    return fourth - days_since_monday


def _time_of_day(found: re.Match[str]) -> int:
    """Return the microseconds since midnight. 24:00 is the next midnight."""
    hour = int(found["hour"])
    minute = int(found["minute"] or 0)
    second = int(found["second"] or 0)
    time = hour * HOUR + minute * MINUTE + second * SECOND
    if fraction := found["fraction"]:
        # It is a fraction of the last unit that is written: 10.5 is half past ten.
        if found["second"]:
            unit = SECOND
        elif found["minute"]:
            unit = MINUTE
        else:
            unit = HOUR
        time += int(fraction) * unit // int(10 ** len(fraction))
    if second == 60 and minute < 60 and hour < 24:  # A leap second stays in its own day.
        return hour * HOUR + (minute + 1) * MINUTE - 1
    if minute > 59 or second > 59 or time > DAY:
        raise ValueError("no such time of day")
    return time


def _zone_offset(found: re.Match[str], *, allows_military: bool) -> int:
    """Return the microseconds by which the text's zone is ahead of UTC.

    The military zones are the single letters but J. RFC 1123 notes that RFC 822 defined them with
    the wrong signs, so that they carry no information; RFC 2822 reads them as UTC.
    """
    name = (found["zone"] or "Z").upper()
    if name not in ZONE_HOURS:
        is_military = len(name) == 1 and name != "J"
        if not (allows_military and is_military):
            raise ValueError(f"unknown time zone {name}")
    hours = int(found["zone_hours"] or 0)
    minutes = int(found["zone_minutes"] or 0)
    if hours > 23 or minutes > 59:
        raise ValueError("no such time zone")
    offset = hours * HOUR + minutes * MINUTE
    if found["sign"] == "-":
        offset = -offset
    return ZONE_HOURS.get(name, 0) * HOUR + offset
