"""Build a period from a date's parts and a time of day, with errors that an operator can act on."""

import re

from hgs_gateway.model.values.time import Period, calendar_span
from hgs_gateway.model.values.timetext import read_time

_TWELVE_HOUR_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<rest>:[\d:.,]+)? ?(?P<half>[ap])\.?m\.?(?P<zone>.*)", re.IGNORECASE
)


class AmbiguousError(ValueError):
    """The value has more than one reading."""


class AmbiguousOrderError(AmbiguousError):
    """The date may have either its day or its month first."""


def calendar_period(year: int, month: int | None = None, day: int | None = None) -> Period:
    """Return the whole of a year, a month or a day. Raises ValueError if there is no such date."""
    try:
        return calendar_span(year, month, day)
    except (ValueError, OverflowError):
        raise ValueError("no such date") from None


def read_standard_time(text: str) -> Period | None:
    """Read a time as a request may write it, such as in ISO 8601. Return None for other spellings.

    Raises ValueError if the spelling is right but there is no such time.
    """
    try:
        return read_time(text)
    except ValueError:
        raise ValueError("no such date, time of day or zone") from None


def at_time_of_day(day: Period, clock: str | None) -> Period:
    """Return the instant on a day that a clock such as "7:30 PM EST" names, or the whole day."""
    if not clock:
        return day
    if found := _TWELVE_HOUR_CLOCK.fullmatch(clock):
        clock = _as_24_hour_clock(found)
    # On the day when instants begin, the instant is the time since midnight in UTC.
    since_midnight = read_standard_time(f"1970-01-01T{clock}")
    if not since_midnight:
        raise ValueError("not a time of day, or not a known zone (write an offset, as +02:00)")
    instant = day.start + since_midnight.start
    return Period(instant, instant)


def _as_24_hour_clock(found: re.Match[str]) -> str:
    """Rewrite a match of `_TWELVE_HOUR_CLOCK` for the ISO reader: "7 pm" gives "19:00"."""
    hour = int(found["hour"])
    if hour > 12:
        raise ValueError("no such time of day")
    hour %= 12
    if found["half"].lower() == "p":
        hour += 12
    return f"{hour:02}{found['rest'] or ':00'}{found['zone']}"
