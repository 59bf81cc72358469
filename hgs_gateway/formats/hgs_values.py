"""The draft's numbers and times, read and written. Readers raise ValueError."""

import math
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
ACCURACY = DAY // 20
MAX_DAYS = 10**13  # Twice the age of the universe.

# A "+" that was not escaped in a URL arrives as a space.
_NUMBER = re.compile(r"([-+]?\d{1,99}(?:[.,]\d{0,99})?)(?:[eE]([-+ ]?\d{1,3}))?", re.ASCII)
_MICRODAY = DAY // 1_000_000


class Time(NamedTuple):
    span: Period
    """For ``date_after`` and ``date_before``."""
    on: Period
    """For ``date_on``."""


def read_number(text: str) -> Decimal:
    if not (found := _NUMBER.fullmatch(text.strip())):
        raise ValueError("is not a number")
    return Decimal(f"{found[1].replace(',', '.')}E{int(found[2] or 0)}")


def is_bare_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip()))


def read_moment(text: str, now: int) -> Time:
    """A ``J`` or ``R`` day number, a bare number, or an RFC 1123 or ISO 8601 time."""
    text = text.strip()
    prefix = text[:1].upper()
    digits = text[1:] if prefix in ("J", "R") else text
    if not is_bare_number(digits):
        try:
            span = read_time(text) if len(text) < 100 else None
        except (ValueError, OverflowError):
            raise ValueError("is not a date, time of day or zone that exists") from None
        if span is None:
            raise ValueError("is not a time")
        return Time(span, span if span.start < span.end else _around(span.start))
    days = read_number(digits)
    if abs(days) > MAX_DAYS:
        raise ValueError(f"is more than {MAX_DAYS:.0E} days away")
    instant = (now if prefix == "R" else J_ZERO) + round(days * DAY)
    whole = days == days.to_integral_value()
    return Time(Period(instant, instant), days_span(instant // DAY) if whole else _around(instant))


def bounds_of(
    after: Time | None, before: Time | None, on: Time | None
) -> tuple[Instant | None, Instant | None]:
    """What a record must last until, and start by, to meet the draft's three criteria of time."""
    lower = [*([after.span.start] if after else []), *([on.on.start] if on else [])]
    upper = [*([before.span.end] if before else []), *([on.on.end] if on else [])]
    return max(lower, default=None), min(upper, default=None)


def _around(instant: float) -> Period:
    return Period(instant - ACCURACY, instant + ACCURACY)


def write_period(period: Period) -> str:
    """One or two ``J`` numbers to a millionth of a day. Rounding widens a span."""
    start, end = period
    first = "*" if start == SINCE_EVER else _millionths((start - J_ZERO) // _MICRODAY)
    if start == end:
        return first
    return f"{first} {'*' if end == ONGOING else _millionths(-((J_ZERO - end) // _MICRODAY))}"


def _millionths(count: float) -> str:
    if count >= 1_000_000:
        sign, digits = "", str(int(count))
    else:
        sign, digits = "-" * (count < 0), str(abs(int(count))).zfill(7)
    return f"{sign}{digits[:-6]}.{digits[-6:]}".rstrip("0").rstrip(".")


def write_coverage(box: Box) -> str:
    """``lat lon`` for a point, else ``latmin lonmin latmax lonmax``. Rounding only widens."""
    west, south, east, north = box
    if west == east and south == north:
        return f"{_exact(south)} {_exact(west)}"
    a, b, c, d = repr(south), repr(west), repr(north), repr(east)
    # Short numbers go out as they were stored, which is both exact and quick.
    if len(a) < 12 > len(b) and len(c) < 12 > len(d) and "e" not in (text := f"{a} {b} {c} {d} "):
        return text.replace(".0 ", " ")[:-1]
    return f"{_outward(south, -1)} {_outward(west, -1)} {_outward(north, 1)} {_outward(east, 1)}"


def _exact(degrees: float) -> str:
    text = repr(degrees + 0.0)
    return format(Decimal(text), "f") if "e" in text else text.removesuffix(".0")


def _outward(degrees: float, way: int) -> str:
    text = f"{degrees:.6f}"
    if (float(text) - degrees) * way < 0:
        text = f"{float(text) + math.copysign(1e-6, way):.6f}"
    return "0" if text == "-0.000000" else text.rstrip("0").removesuffix(".")
