"""Read a time that may be spread over several cells, such as a date, a clock and a zone."""

import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta

from hgs_gateway.config.settings import OFFSET
from hgs_gateway.ingest.cells.days import at_time_of_day, calendar_period
from hgs_gateway.ingest.cells.local_dates import month_named
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.model.values.text import as_text, is_blank
from hgs_gateway.model.values.time import DAY, MINUTE, Period, days_span
from hgs_gateway.model.values.timetext import ordinal_day

CLOCK = re.compile(
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?[-+:\w]{0,9}", re.IGNORECASE
)
"""A time of day, from "7:30" to "07:30:29.5 p.m. +01:00"."""
ZONE = re.compile(r"(?:UTC?|GMT)?[-+]\d\d(?::?\d\d)?|[A-Z]{1,4}")
"""A zone by itself, such as "-08:00", "UTC+01" or "EST"."""

# A time of day followed by an offset, or by a zone's name in Latin or Cyrillic capitals.
_ENDS_IN_ZONE = re.compile(r":\d\d[\d.,]* ?(?:[-+]\d\d(?::?\d\d)?|Z|UT|(?![AP]M)[A-ZА-Я]{3,4})$")
_YEAR = re.compile(r"-?[0-9]{1,4}")
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,10}")


def read_cells(values: Sequence[object], format: str) -> Period | None:
    """Return the period that one cell or several name, or None if the first is blank.

    `format` is the column's whole entry in `time_formats`. Beyond what `read_period` takes, it may
    be "day", for midnights that stand for whole days, and it may end in an offset such as +08:00,
    for the values that name no zone of their own.
    """
    if not format:
        return read_parts(values) if len(values) > 1 else read_period(values[0])
    zone = OFFSET.search(format)
    format = OFFSET.sub("", format)
    period = read_parts(values, format)
    if period is None:
        return None
    if format == "day" and period.start == period.end and period.start % DAY == 0:
        period = days_span(int(period.start // DAY))
    if zone and not _names_its_zone(values[-1]):
        sign, hours, minutes = zone.groups()
        offset = (int(hours) * 60 + int(minutes)) * MINUTE
        if sign == "-":
            offset = -offset
        return Period(period.start - offset, period.end - offset)
    return period


def read_parts(values: Sequence[object], format: str = "") -> Period | None:
    """Return the period that several cells name together, as far as they are filled.

    First comes a date; or a year, month and day; or, in the format "day-of-year", a year and a day.
    Then may come a time of day, or an hour, minute and second; and last a zone.
    """
    texts = []
    for value in values:
        if is_blank(value):
            break
        texts.append(_text_of_part(value))
    if len(texts) < 2:
        return read_period(values[0], "year" if format == "day-of-year" else format)
    is_date_in_parts = format in ("year", "day-of-year") or bool(_YEAR.fullmatch(texts[0]))
    day: Period | None
    if is_date_in_parts:
        day, clock_parts = _read_date_in_parts(texts, format)
    else:
        day, clock_parts = read_period(values[0], format), texts[1:]
    if not (day and clock_parts):
        return day
    zone = ""
    if len(clock_parts) > 1 and ZONE.fullmatch(clock_parts[-1]):
        zone = clock_parts.pop()
    clock = _join_clock(clock_parts, may_be_compact=not is_date_in_parts)
    return at_time_of_day(days_span(int(day.start // DAY)), clock + zone)


def _names_its_zone(value: object) -> bool:
    return isinstance(value, str) and _ENDS_IN_ZONE.search(value) is not None


def _text_of_part(value: object) -> str:
    if isinstance(value, timedelta):  # As MariaDB gives a time of day.
        value = (datetime.min + value % timedelta(days=1)).time()  # noqa: DTZ901
    return value.isoformat() if isinstance(value, time) else as_text(value).strip()


def _read_date_in_parts(texts: list[str], format: str) -> tuple[Period, list[str]]:
    """Read the year and the parts of a date after it. Return that date, and the texts left over."""
    if format == "day-of-year":
        year, day_of_year, *rest = texts
        return ordinal_day(_whole_number(year), _whole_number(day_of_year)), rest
    year, month, *rest = texts
    month_number = month_named(month) or _whole_number(month.removesuffix("月"))
    day = _whole_number(rest.pop(0)) if rest else None
    return calendar_period(_whole_number(year), month_number, day), rest


def _join_clock(parts: list[str], *, may_be_compact: bool) -> str:
    """Return one text for a time of day that is in one cell, or in three at most.

    A lone number is an hour, unless it `may_be_compact`: beside a whole date, 130 is half past one.
    """
    first = parts[0]
    if not first.isdigit():
        return first
    if may_be_compact and len(parts) == 1:
        return first.zfill(len("HHMM") if len(first) <= len("HHMM") else len("HHMMSS"))
    hour_minute_second = [*parts, "0"][:3]
    return ":".join(map(_with_leading_zero, hour_minute_second))


def _with_leading_zero(number: str) -> str:
    whole, _, _ = number.partition(".")
    return f"0{number}" if len(whole) < 2 else number


def _whole_number(text: str) -> int:
    if not _WHOLE_NUMBER.fullmatch(text):
        raise ValueError("the parts do not make a time")
    return int(text)
