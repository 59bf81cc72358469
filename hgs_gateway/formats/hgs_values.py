"""Read and write numbers, times and boxes as the HGS draft has them.

The draft counts time in days: ``J`` numbers from 14 September 1752, and ``R`` numbers from now.
Readers raise ValueError, with words that follow a parameter's name.
"""

import re
from decimal import Decimal
from typing import NamedTuple

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import (
    DAY,
    ONGOING,
    SINCE_EVER,
    Instant,
    Period,
    day_number,
    days_span,
)
from hgs_gateway.model.values.timetext import read_time

HGS_VERSION = "1.00"
J_ZERO = day_number(1752, 9, 14) * DAY
ACCURACY = DAY // 20  # How far to either side of an instant ``date_on`` looks.
MAX_DAYS = 10**13  # Twice the age of the universe.

# A "+" that was not escaped in a URL arrives as a space, so that may be the exponent's sign.
_NUMBER = re.compile(
    r"(?P<mantissa>[-+]?\d{1,99}(?:[.,]\d{0,99})?)(?:[eE](?P<exponent>[-+ ]?\d{1,3}))?", re.ASCII
)
_MAX_TIME_LENGTH = 99
_MICRODAY = DAY // 1_000_000
_MICRODEGREE = 1e-6
_MAX_UNROUNDED_LENGTH = 11  # As in "-179.123456".
_DOWN = -1
_UP = 1


class Time(NamedTuple):
    """A time in a request. What it stands for depends on the parameter that it is given for."""

    span: Period
    """For ``date_after`` and ``date_before``: the instant, or the whole of a calendar date."""
    on: Period
    """For ``date_on``: the whole date or numbered day, or a little either side of an instant."""


def read_number(text: str) -> Decimal:
    """Read a number exactly. Its decimal mark may be a comma."""
    found = _NUMBER.fullmatch(text.strip())
    if not found:
        raise ValueError("is not a number")
    mantissa = found["mantissa"].replace(",", ".")
    exponent = int(found["exponent"] or 0)
    return Decimal(f"{mantissa}E{exponent}")


def is_bare_number(text: str) -> bool:
    """Tell whether a text is a number, with no ``J`` or ``R`` before it."""
    return bool(_NUMBER.fullmatch(text.strip()))


def read_moment(text: str, now: int) -> Time:
    """Read a ``J`` or ``R`` number, or an RFC 1123 or ISO 8601 time. A bare number is a ``J``."""
    text = text.strip()
    prefix = text[:1].upper()
    number = text[1:] if prefix in ("J", "R") else text
    if not is_bare_number(number):
        return _read_calendar_time(text)
    days = read_number(number)
    if abs(days) > MAX_DAYS:
        raise ValueError(f"is more than {MAX_DAYS:.0E} days away")
    origin = now if prefix == "R" else J_ZERO
    instant = origin + round(days * DAY)
    if days == days.to_integral_value():
        return Time(Period(instant, instant), on=days_span(instant // DAY))
    return Time(Period(instant, instant), on=_around(instant))


def _read_calendar_time(text: str) -> Time:
    """Read an RFC 1123 or ISO 8601 time. For ``date_on``, an instant is widened a little."""
    try:
        span = read_time(text) if len(text) <= _MAX_TIME_LENGTH else None
    except (ValueError, OverflowError):
        raise ValueError("is not a date, time of day or zone that exists") from None
    if span is None:
        raise ValueError("is not a time")
    if span.start < span.end:
        return Time(span, on=span)
    return Time(span, on=_around(span.start))


def _around(instant: float) -> Period:
    return Period(instant - ACCURACY, instant + ACCURACY)


def bounds_of(
    after: Time | None, before: Time | None, on: Time | None
) -> tuple[Instant | None, Instant | None]:
    """Return a query's `after` and `before` for the draft's three criteria of time.

    A record must last until the first, and start by the second. None is no bound.
    """
    lower_bounds = []
    upper_bounds = []
    if after:
        lower_bounds.append(after.span.start)
    if before:
        upper_bounds.append(before.span.end)
    if on:
        lower_bounds.append(on.on.start)
        upper_bounds.append(on.on.end)
    return max(lower_bounds, default=None), min(upper_bounds, default=None)


def write_period(period: Period) -> str:
    """Write an instant as one ``J`` number and a span as two, with ``*`` for an open end.

    They are given to a millionth of a day, and rounding only widens a span.
    """
    start, end = period
    first = "*" if start == SINCE_EVER else _write_millionths((start - J_ZERO) // _MICRODAY)
    if start == end:
        return first
    if end == ONGOING:
        return f"{first} *"
    rounded_up = (end - J_ZERO + _MICRODAY - 1) // _MICRODAY
    return f"{first} {_write_millionths(rounded_up)}"


def _write_millionths(count: float) -> str:
    """Write so many millionths as a decimal. Dividing would lose digits of a large number."""
    if count >= 1_000_000:
        sign = ""
        digits = str(int(count))
    else:
        sign = "-" if count < 0 else ""
        digits = f"{abs(int(count)):07}"
    return f"{sign}{digits[:-6]}.{digits[-6:]}".rstrip("0").rstrip(".")


def write_coverage(box: Box) -> str:
    """Write a point as ``lat lon``, and a box as ``latmin lonmin latmax lonmax``.

    Long numbers in a box are rounded to six decimals, which only ever widens it.
    """
    west, south, east, north = box
    if west == east and south == north:
        return f"{_write_exactly(south)} {_write_exactly(west)}"
    # Short numbers go out as they were stored, which is both exact and quick.
    latmin, lonmin, latmax, lonmax = repr(south), repr(west), repr(north), repr(east)
    if (
        len(latmin) <= _MAX_UNROUNDED_LENGTH
        and len(lonmin) <= _MAX_UNROUNDED_LENGTH
        and len(latmax) <= _MAX_UNROUNDED_LENGTH
        and len(lonmax) <= _MAX_UNROUNDED_LENGTH
    ):
        text = f"{latmin} {lonmin} {latmax} {lonmax}"
        if "e" not in text:
            return text.replace(".0 ", " ").removesuffix(".0")
    return (
        f"{_write_rounded(south, _DOWN)} {_write_rounded(west, _DOWN)} "
        f"{_write_rounded(north, _UP)} {_write_rounded(east, _UP)}"
    )


def _write_exactly(degrees: float) -> str:
    """Write a number in full, with no exponent."""
    text = repr(degrees + 0.0)  # Adding zero turns -0.0 into 0.0.
    if "e" in text:
        return format(Decimal(text), "f")
    return text.removesuffix(".0")


def _write_rounded(degrees: float, direction: int) -> str:
    """Write a number to six decimals at most, rounded `_DOWN` or `_UP`."""
    text = f"{degrees:.6f}"
    nearest = float(text)
    if (nearest - degrees) * direction < 0:  # It was rounded the other way.
        text = f"{nearest + direction * _MICRODEGREE:.6f}"
    if text == "-0.000000":
        return "0"
    return text.rstrip("0").removesuffix(".")
