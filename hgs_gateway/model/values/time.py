"""Instants and periods on the proleptic Gregorian calendar, in UTC, for any year.

An instant is a whole number of microseconds since 1970. Infinity stands for an open end.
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
    """Days since 1970-01-01. Raises ValueError for a date that does not exist."""
    cycles, year_in_cycle = divmod(year, 400)
    ordinal = date(year_in_cycle + 400, month, day).toordinal()
    return ordinal - _EPOCH_ORDINAL + (cycles - 1) * _DAYS_IN_400_YEARS


def calendar_date(days: int) -> tuple[int, int, int]:
    """The year, month and day of a day number."""
    cycles, rest = divmod(days + _EPOCH_ORDINAL - 1, _DAYS_IN_400_YEARS)
    day = date.fromordinal(rest + 1)
    return day.year + 400 * cycles, day.month, day.day


def days_span(first: int, count: int = 1) -> Period:
    """The whole of `count` days, from day number `first`."""
    return Period(first * DAY, (first + count) * DAY - 1)


def calendar_span(year: int, month: int | None = None, day: int | None = None) -> Period:
    """The whole of a year, a month or a day."""
    if month is None:
        first, following = day_number(year), day_number(year + 1)
    elif day is None:
        first, following = day_number(year, month), day_number(year + month // 12, month % 12 + 1)
    else:
        return days_span(day_number(year, month, day))
    return days_span(first, following - first)


def from_datetime(moment: datetime) -> int:
    """The instant of a datetime. One without a zone is in UTC."""
    return (moment - (_UTC_EPOCH if moment.tzinfo else _EPOCH)) // _MICROSECOND


def to_datetime(instant: Instant) -> datetime:
    """An instant as a UTC datetime without a zone. Raises OverflowError outside years 1 to 9999."""
    return _EPOCH + timedelta(microseconds=instant)


@lru_cache(maxsize=4096)
def iso_date(days: int) -> str:
    if 0 < days + _EPOCH_ORDINAL <= _LAST_ORDINAL:
        return date.fromordinal(days + _EPOCH_ORDINAL).isoformat()
    year, month, day = calendar_date(days)
    digits = f"{year:04}" if 0 <= year <= 9999 else f"{year:+05}"
    return f"{digits}-{month:02}-{day:02}"


_HOURS_AND_MINUTES = [f"T{hour:02}:{minute:02}:" for hour in range(24) for minute in range(60)]
_SECONDS = [f"{second:02}" for second in range(60)]


def iso_instant(instant: Instant) -> str:
    seconds, fraction = divmod(int(instant), SECOND)
    day, minute = iso_date(seconds // 86_400), _HOURS_AND_MINUTES[seconds // 60 % 1440]
    if fraction:
        return f"{day}{minute}{_SECONDS[seconds % 60]}.{fraction:06}".rstrip("0") + "Z"
    return f"{day}{minute}{_SECONDS[seconds % 60]}Z"


def iso_period(period: Period) -> str:
    """An ISO 8601 instant or interval. Whole days are written as dates, an open end as ``..``."""
    start, end = period
    if start == end:
        return iso_instant(start)
    open_start, open_end = start == SINCE_EVER, end == ONGOING
    if (open_end or end % DAY == DAY - 1) and (open_start or start % DAY == 0):
        first = ".." if open_start else iso_date(int(start // DAY))
        last = ".." if open_end else iso_date(int(end // DAY))
        return first if first == last else f"{first}/{last}"
    return f"{'..' if open_start else iso_instant(start)}/{'..' if open_end else iso_instant(end)}"


EXPRESSIBLE = Period(calendar_span(1).start, calendar_span(9999).end)
"""The times that RFC 3339 can write."""
