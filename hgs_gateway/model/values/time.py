"""Instants and periods on the proleptic Gregorian calendar, in UTC, for any year.

An instant is a whole number of microseconds since 1970. Infinity stands for an open end.
A day number counts days since 1970-01-01.
"""

import math
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

Instant = float  # An int, or one of the two infinities.

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
SINCE_EVER = -math.inf
ONGOING = math.inf

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_LAST_ORDINAL = date.max.toordinal()
_MICROSECOND = timedelta(microseconds=1)
# The calendar repeats every 400 years, which lets `date` do the arithmetic for any year.
_DAYS_IN_400_YEARS = 146_097


class Period(NamedTuple):
    """From `start` to `end`, both included. A day ends one microsecond before the next begins."""

    start: Instant
    end: Instant


ALWAYS = Period(SINCE_EVER, ONGOING)


def day_number(year: int, month: int = 1, day: int = 1) -> int:
    """Return the days from 1970-01-01 to a date. Raise ValueError if the date does not exist."""
    cycles, year_in_cycle = divmod(year, 400)
    # `date` has no year 0, so this works in the years 400 to 799 and takes that cycle off again.
    ordinal = date(year_in_cycle + 400, month, day).toordinal()
    return ordinal - _EPOCH_ORDINAL + (cycles - 1) * _DAYS_IN_400_YEARS


def calendar_date(days: int) -> tuple[int, int, int]:
    """Return the year, month and day of a day number."""
    cycles, day_in_cycle = divmod(days + _EPOCH_ORDINAL - 1, _DAYS_IN_400_YEARS)
    in_first_cycle = date.fromordinal(day_in_cycle + 1)
    return in_first_cycle.year + 400 * cycles, in_first_cycle.month, in_first_cycle.day


def days_span(first: int, count: int = 1) -> Period:
    """Return the whole of `count` days, from day number `first`."""
    return Period(first * DAY, (first + count) * DAY - 1)


def calendar_span(year: int, month: int | None = None, day: int | None = None) -> Period:
    """Return the whole of a year, a month or a day. Raise ValueError if it does not exist."""
    if month is None:
        first = day_number(year)
        following = day_number(year + 1)
    elif day is None:
        first = day_number(year, month)
        following = day_number(year + 1) if month == 12 else day_number(year, month + 1)
    else:
        return days_span(day_number(year, month, day))
    return days_span(first, following - first)


def from_datetime(moment: datetime) -> int:
    """Return the instant of a datetime. One without a zone is in UTC."""
    epoch = _UTC_EPOCH if moment.tzinfo else _EPOCH
    return (moment - epoch) // _MICROSECOND


def to_datetime(instant: Instant) -> datetime:
    """Return an instant as a naive UTC datetime. Raise OverflowError outside years 1 to 9999."""
    return _EPOCH + timedelta(microseconds=instant)


@lru_cache(maxsize=4096)
def iso_date(days: int) -> str:
    """Write a day number as an ISO 8601 date. A year outside 0 to 9999 has a sign."""
    if 0 < days + _EPOCH_ORDINAL <= _LAST_ORDINAL:
        return date.fromordinal(days + _EPOCH_ORDINAL).isoformat()
    year, month, day = calendar_date(days)
    digits = f"{year:04}" if 0 <= year <= 9999 else f"{year:+05}"
    return f"{digits}-{month:02}-{day:02}"


# A reply writes times for every record, and looking digits up is quicker than formatting them.
_TWO_DIGITS = [f"{number:02}" for number in range(60)]
_HOURS_AND_MINUTES = [f"T{hour}:{minute}:" for hour in _TWO_DIGITS[:24] for minute in _TWO_DIGITS]
_SECONDS_IN_DAY = DAY // SECOND


def iso_instant(instant: Instant) -> str:
    """Write a finite instant as in ``2020-01-31T10:15:00.5Z``, with no trailing zeros."""
    seconds, microseconds = divmod(int(instant), SECOND)
    day = iso_date(seconds // _SECONDS_IN_DAY)
    hour_and_minute = _HOURS_AND_MINUTES[seconds // 60 % (24 * 60)]
    second = _TWO_DIGITS[seconds % 60]
    if microseconds:
        return f"{day}{hour_and_minute}{second}.{microseconds:06}".rstrip("0") + "Z"
    return f"{day}{hour_and_minute}{second}Z"


def iso_period(period: Period) -> str:
    """Write an ISO 8601 instant or interval. Whole days are dates, and an open end is ``..``."""
    start, end = period
    if start == end:
        return iso_instant(start)
    has_open_start = start == SINCE_EVER
    has_open_end = end == ONGOING
    is_whole_days = (has_open_end or end % DAY == DAY - 1) and (has_open_start or start % DAY == 0)
    if is_whole_days:
        first = ".." if has_open_start else iso_date(int(start // DAY))
        last = ".." if has_open_end else iso_date(int(end // DAY))
        return first if first == last else f"{first}/{last}"
    first = ".." if has_open_start else iso_instant(start)
    last = ".." if has_open_end else iso_instant(end)
    return f"{first}/{last}"


EXPRESSIBLE = Period(calendar_span(1).start, calendar_span(9999).end)
"""The times that RFC 3339 can write."""
