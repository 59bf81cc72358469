"""Read a stored time: any spelling that has only one reading, or the column's stated format."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import takewhile

from hgs_gateway.config.settings import OFFSET
from hgs_gateway.ingest.cells.local_dates import month_named, respelt
from hgs_gateway.model.values.text import as_number, as_text, is_blank
from hgs_gateway.model.values.time import (
    DAY,
    HOUR,
    MINUTE,
    ONGOING,
    SECOND,
    SINCE_EVER,
    Instant,
    Period,
    calendar_span,
    day_number,
    days_span,
    from_datetime,
)
from hgs_gateway.model.values.timetext import MONTHS, ZONE_HOURS, ordinal_day, read_time

EPOCH_UNITS = {"seconds": SECOND, "milliseconds": 1000, "microseconds": 1}
NUMERIC_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?:[ T,]+(.*))?", re.ASCII)
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?[-+:\w]{0,9}", re.I)
ZONE = re.compile(r"(?:UTC?|GMT)?[-+]\d\d(?::?\d\d)?|[A-Z]{1,4}")

FILL_VALUES = (-9, -99, -999, -9999, -99999, -32768)
_OPEN = {"now", "present", "ongoing", "current", "open", "..", "*", "infinity", "-infinity"}
_COMMON = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:\d\d)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.:])(\d\d?)(?:\2(\d\d?)(?:[ T,_]+(.*))?)?", re.ASCII)
_DAY_OF_YEAR = re.compile(r"(\d{4})[:/](\d{3})(?:[: T](.*))?", re.ASCII)
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/](\d{4})", re.ASCII)
_COMPACT = re.compile(r"(\d{8})[ _-](\d{4,6}Z?|\d\d?:.*)", re.ASCII)
_TWELVE_HOUR = re.compile(r"(\d\d?)(:[\d:.,]+)? ?([ap])\.?m\.?(.*)", re.IGNORECASE)
_INTERVAL = re.compile(r"(.+?)(?: to | - | ?– ?|--|/(?=-?\d{4}|\.\.)|(?<=^\d{4})-(?=\d{4}$))(.+)")
# As Solr and PostgreSQL write one. A round or curly bracket leaves its end out.
_RANGE = re.compile(r'([\[({])"?([^",]*?)"?(?: TO |, ?)"?([^",]*?)"?([\])}])')
_ENDS_IN_ZONE = re.compile(r":\d\d[\d.,]* ?(?:[-+]\d\d(?::?\d\d)?|Z|UT|(?![AP]M)[A-ZА-Я]{3,4})$")
_EXCEL_EPOCH = day_number(1899, 12, 30)
_MAX_YEAR = 10**10


class AmbiguousError(ValueError):
    """The value has more than one reading."""


def is_open(value: object) -> bool:
    """Whether a cell says that a period has no end, or no start."""
    return isinstance(value, str) and len(value) < 12 and value.strip().lower() in _OPEN


def read_cells(values: Sequence[object], format: str) -> Period | None:
    """The period that one cell or several name, with all that a column's format may say."""
    if not format:
        return read_parts(values) if values[1:] else read_period(values[0])
    zone, format = OFFSET.search(format), OFFSET.sub("", format)
    period = read_parts(values, format)
    if period and format == "day" and period.start == period.end and period.start % DAY == 0:
        period = days_span(int(period.start // DAY))
    has_own_zone = isinstance(values[-1], str) and _ENDS_IN_ZONE.search(values[-1])
    if period and zone and not has_own_zone:
        offset = int(zone[1] + "1") * (int(zone[2]) * 60 + int(zone[3])) * MINUTE
        return Period(period.start - offset, period.end - offset)
    return period


def read_period(value: object, format: str = "") -> Period | None:
    """The period that a cell names, or None if it is blank."""
    if isinstance(value, str):
        if _COMMON.fullmatch(value):
            try:
                instant = from_datetime(datetime.fromisoformat(value))
                return Period(instant, instant)
            except ValueError:
                pass  # The full reader knows more, such as 24:00 and leap seconds.
        if is_blank(value) or value.startswith("0000-00-00") or value in ("empty", "(,)"):
            return None
        return _from_text(" ".join(value.split()), format)
    if isinstance(value, Period):
        return value
    if isinstance(value, datetime):
        instant = from_datetime(value)
        return Period(instant, instant)
    if isinstance(value, date):
        return calendar_span(value.year, value.month, value.day)
    return None if is_blank(value) else _from_text(as_text(value), format)


def read_parts(values: Sequence[object], format: str = "") -> Period | None:
    """The period that several cells name together, as far as they are filled.

    First comes a date; or a year, month and day; or, in the format "day-of-year", a year and a day.
    Then may come a time of day, or an hour, minute and second; and last a zone.
    """
    given = [_clock_text(value) for value in takewhile(lambda value: not is_blank(value), values)]
    if len(given) < 2:
        return read_period(values[0], "year" if format == "day-of-year" else format)
    if not re.fullmatch(r"-?[0-9]{1,4}", given[0]) and format not in ("year", "day-of-year"):
        day, rest = read_period(values[0], format), given[1:]
    elif format == "day-of-year":
        day, rest = ordinal_day(_whole(given[0]), _whole(given[1])), given[2:]
    else:
        month = month_named(given[1]) or _whole(given[1].removesuffix("月"))
        day = _calendar(_whole(given[0]), month, _whole(given[2]) if given[2:] else None)
        rest = given[3:]
    zone = rest.pop() if rest[1:] and ZONE.fullmatch(rest[-1]) else ""
    if not (day and rest):
        return day
    if rest[0].isdigit() and not rest[1:] and len(given) == 2 + bool(zone):
        clock = rest[0].zfill(4 if len(rest[0]) < 5 else 6)  # 130 is half past one.
    elif rest[0].isdigit():
        clock = ":".join("0" * (len(p.partition(".")[0]) < 2) + p for p in [*rest, "0"][:3])
    else:
        clock = rest[0]
    return _at(days_span(int(day.start // DAY)), clock + zone)


def _whole(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,10}", text):
        raise ValueError("the parts do not make a time")
    return int(text)


def _clock_text(value: object) -> str:
    if isinstance(value, timedelta):  # As MariaDB gives a time of day.
        value = (datetime.min + value % timedelta(1)).time()  # noqa: DTZ901
    return value.isoformat() if isinstance(value, time) else as_text(value).strip()


def _from_text(text: str, format: str) -> Period:
    if len(text) > 120:
        raise ValueError("not a date or time")
    if "%" in format:
        return _from_pattern(text, format)
    if as_number(text) is not None:
        return _from_number(text.replace(",", ".").replace("\u2212", "-"), format)
    if bounds := _RANGE.fullmatch(text):
        if text[0] == "{" and " TO " not in text:
            raise ValueError("an array of times, not a period")
        return _range(bounds, format)
    try:
        return _time_or_interval(text, format)
    except AmbiguousError:
        raise
    except ValueError:
        if not re.search(r"\d|年", text) or (other := respelt(text)) == text:
            raise
    return _from_number(other, format) if other.isdecimal() else _time_or_interval(other, format)


def _range(found: re.Match[str], format: str) -> Period:
    opening, low, high, closing = found.groups()
    start, end = SINCE_EVER, ONGOING
    if low and not is_open(low):
        first = _from_text(low, format)
        start = first.start if opening == "[" else first.end + 1
    if high and not is_open(high):
        last = _from_text(high, format)
        end = last.end if closing == "]" else last.start - 1
    return _between(start, end)


def _between(start: Instant, end: Instant) -> Period:
    if end < start:
        raise ValueError("the period ends before it starts")
    return Period(start, end)


def _time_or_interval(text: str, format: str) -> Period:
    try:
        return _one_time(text, format)
    except ValueError:
        if NUMERIC_DATE.fullmatch(text) or not (ends := _INTERVAL.fullmatch(text)):
            raise
    start = SINCE_EVER if is_open(ends[1]) else _from_text(ends[1], format).start
    end = ONGOING if is_open(ends[2]) else _from_text(ends[2], format).end
    return _between(start, end)


def _one_time(text: str, format: str) -> Period:
    if found := NUMERIC_DATE.fullmatch(text):
        return _at(_numeric_date(found, format), found[5])
    if found := _DAY_OF_YEAR.fullmatch(text):
        return _at(ordinal_day(int(found[1]), int(found[2])), found[3])
    if found := _YEAR_FIRST.fullmatch(text):
        day = int(found[4]) if found[4] else None
        return _at(_calendar(int(found[1]), int(found[3]), day), found[5])
    if found := _MONTH_AND_YEAR.fullmatch(text):
        return _calendar(int(found[2]), int(found[1]))
    if found := _COMPACT.fullmatch(text):
        return _at(_from_digits(found[1]), found[2])
    return _exact(text) or _with_month_name(text)


def _exact(text: str) -> Period | None:
    try:
        return read_time(text)
    except ValueError:
        raise ValueError("no such date, time of day or zone") from None


def _calendar(year: int, month: int | None = None, day: int | None = None) -> Period:
    try:
        return calendar_span(year, month, day)
    except (ValueError, OverflowError):
        raise ValueError("no such date") from None


def _at(day: Period, clock: str | None) -> Period:
    if not clock:
        return day
    if found := _TWELVE_HOUR.fullmatch(clock):
        if int(found[1]) > 12:
            raise ValueError("no such time of day")
        hour = int(found[1]) % 12 + (12 if found[3].lower() == "p" else 0)
        clock = f"{hour:02}{found[2] or ':00'}{found[4]}"
    if not (since_midnight := _exact(f"1970-01-01T{clock}")):
        raise ValueError("not a time of day, or not a known zone (write an offset, as +02:00)")
    return Period(day.start + since_midnight.start, day.start + since_midnight.start)


def _numeric_date(found: re.Match[str], format: str) -> Period:
    first, second, year = int(found[1]), int(found[3]), found[4]
    if len(year) == 2:
        raise AmbiguousError("the year has two digits; give the column a pattern in `time_formats`")
    if format not in ("day-first", "month-first"):
        if first != second and max(first, second) <= 12:
            raise AmbiguousError("day or month first? Say which in `time_formats`")
        format = "day-first" if first > 12 else "month-first"
    day, month = (first, second) if format == "day-first" else (second, first)
    return _calendar(int(year), month, day)


def _from_number(text: str, format: str) -> Period:
    number = Decimal(text)
    if number in FILL_VALUES or (number == -1 and format != "year"):
        raise ValueError("a fill value, not a date")
    if format in EPOCH_UNITS and abs(number) < 10**18:
        instant = math.floor(number * EPOCH_UNITS[format])
        return Period(instant, instant)
    if format == "excel" and 0 < number < 3_000_000:
        if number == int(number):
            return days_span(_EXCEL_EPOCH + int(number))
        instant = round((_EXCEL_EPOCH + number) * (DAY // SECOND)) * SECOND
        return Period(instant, instant)
    if number != number.to_integral_value() or abs(number) >= 10**14:
        raise ValueError("a number that is not a date; name its unit in `time_formats`")
    if abs(number) < _MAX_YEAR and (format == "year" or number < 0):
        return _calendar(int(number))
    return _from_digits(text if text.isdigit() else str(int(number)))


def _from_digits(digits: str) -> Period:
    if len(digits) in (3, 4):
        return _calendar(int(digits))
    if len(digits) == 6:
        if int(digits[4:]) > 12 or digits[:2] > "21":
            raise AmbiguousError(
                "the year has two digits; give the column a pattern in `time_formats`"
            )
        return _calendar(int(digits[:4]), int(digits[4:]))
    if len(digits) == 7:
        if digits.startswith("24"):  # As a year and its day, it would be centuries away.
            raise ValueError("a Julian day number, which is not read; convert it to a date")
        return ordinal_day(int(digits[:4]), int(digits[4:]))
    if len(digits) in (8, 12, 14):
        return _at(_calendar(int(digits[:4]), int(digits[4:6]), int(digits[6:8])), digits[8:])
    raise ValueError("a number that is not a date; name its unit in `time_formats`")


def _from_pattern(text: str, pattern: str) -> Period:
    try:
        moment = datetime.strptime(text, pattern)  # noqa: DTZ007
    except (ValueError, re.error):
        if exact := _exact(text):
            return exact
        raise ValueError(f"does not fit the pattern {pattern}") from None
    if re.search("%[HIcX]", pattern):
        return Period(from_datetime(moment), from_datetime(moment))
    day = moment.day if re.search("%[djx]", pattern) else None
    month = moment.month if day or re.search("%[mbB]", pattern) else None
    return calendar_span(moment.year, month, day)


def _with_month_name(text: str) -> Period:
    """dateutil fills whatever is missing from a default, so two defaults show what was there."""
    from dateutil import parser

    if not any(month in text.lower() for month in MONTHS):
        raise ValueError("not a date or time")
    zones = {name: hours * HOUR // SECOND for name, hours in ZONE_HOURS.items()}

    def zone(name: str | None, offset: int | None) -> int | None:
        if name is not None and name not in zones:
            raise ValueError(name)
        return zones[name] if name and not offset else offset

    # dateutil reads GMT+1 as POSIX does, an hour behind. People mean an hour ahead.
    text = re.sub(r"(?:GMT|UTC?)(?=[-+]\d)", "", text)
    try:
        one, other = (
            parser.parse(text, default=default, tzinfos=zone)
            for default in (datetime(2000, 1, 1, 0), datetime(2004, 3, 3, 3))  # noqa: DTZ001
        )
        instant = from_datetime(one)
    except (ValueError, ArithmeticError):
        raise ValueError("not a date or time") from None
    if one.year != other.year or not re.search(rf"(?<!\d){one.year:04}(?!\d)", text):
        raise AmbiguousError("the year is not in full; give the column a pattern in `time_formats`")
    if one.month != other.month:
        raise ValueError("not a date or time")
    if one.day != other.day:
        return calendar_span(one.year, one.month)
    if one.hour != other.hour:
        return calendar_span(one.year, one.month, one.day)
    return Period(instant, instant)
