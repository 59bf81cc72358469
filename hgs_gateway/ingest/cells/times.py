"""Read the time in one cell: any spelling with only one reading, or the column's stated format.

Every time is read as a period, so "1997" is that whole year, and an instant ends as it starts.
"""

import math
import re
from datetime import date, datetime
from decimal import Decimal

from hgs_gateway.ingest.cells.days import (
    AmbiguousError,
    AmbiguousOrderError,
    at_time_of_day,
    calendar_period,
    read_standard_time,
)
from hgs_gateway.ingest.cells.local_dates import respell
from hgs_gateway.ingest.cells.month_names import read_with_month_name
from hgs_gateway.model.values.text import as_number, as_text, is_blank
from hgs_gateway.model.values.time import (
    DAY,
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
from hgs_gateway.model.values.timetext import ordinal_day

EPOCH_UNITS = {"seconds": SECOND, "milliseconds": 1000, "microseconds": 1}
"""The formats that count from 1970, and the microseconds in each one's unit."""
FILL_VALUES = (-9, -99, -999, -9999, -99999, -32768)
"""The numbers that producers write for "no value"."""
NUMERIC_DATE = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)"
    r"(?:[ T,]+(?P<clock>.*))?",
    re.ASCII,
)
"""A date with its year last, such as 01/02/2011, which may have its day or its month first."""

_OPEN_ENDS = {"now", "present", "ongoing", "current", "open", "..", "*", "infinity", "-infinity"}
_MAX_OPEN_END_LENGTH = 11
_MAX_TIME_LENGTH = 120

# The commonest spelling by far: 2011-01-10T07:30:29Z.
_ISO_INSTANT = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:\d\d)?", re.ASCII
)
# 2011/1, 2011/01/10, or 2011:01:10 07:30:29 as EXIF has it.
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})(?P<mark>[-/.:])(?P<month>\d\d?)"
    r"(?:(?P=mark)(?P<day>\d\d?)(?:[ T,_]+(?P<clock>.*))?)?",
    re.ASCII,
)
# 2011:010:07:30:29
_DAY_OF_YEAR = re.compile(r"(?P<year>\d{4})[:/](?P<day>\d{3})(?:[: T](?P<clock>.*))?", re.ASCII)
# 01/2011
_MONTH_AND_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})", re.ASCII)
# 20110110_073029
_COMPACT = re.compile(r"(?P<date>\d{8})[ _-](?P<clock>\d{4,6}Z?|\d\d?:.*)", re.ASCII)
_INTERVAL = re.compile(
    r"""
    (?P<start>.+?)
    (?: \ to\  | \ -\  | \ ?–\ ? | --
      | / (?=-?\d{4}|\.\.)           # A slash, only before a year or an open end.
      | (?<=^\d{4}) - (?=\d{4}$)     # A bare hyphen, only between two years.
    )
    (?P<end>.+)
    """,
    re.VERBOSE,
)
# As Solr and PostgreSQL write one: [1960 TO 1970] or ["2020-01-01","2020-01-05").
_RANGE = re.compile(
    r'(?P<opening>[\[({])"?(?P<low>[^",]*?)"?(?: TO |, ?)"?(?P<high>[^",]*?)"?(?P<closing>[\])}])'
)
_HAS_A_NUMBER = re.compile(r"\d|年")  # Before 年, the year may be in Chinese numerals.

_EXCEL_EPOCH = day_number(1899, 12, 30)
_MAX_EXCEL_DAY = 3_000_000
_MAX_EPOCH_COUNT = 10**18
_MAX_COMPACT_NUMBER = 10**14  # YYYYMMDDHHMMSS has 14 digits.
_MAX_YEAR = 10**10
_LAST_CENTURY = "21"  # Six digits that begin with more than this are not YYYYMM.

_TWO_DIGIT_YEAR = "the year has two digits; give the column a pattern in `time_formats`"
_NOT_A_DATE_NUMBER = "a number that is not a date; name its unit in `time_formats`"


def is_open(value: object) -> bool:
    """Tell whether a cell says that a period has no end, or no start, as "present" does."""
    return (
        isinstance(value, str)
        and len(value) <= _MAX_OPEN_END_LENGTH
        and value.strip().lower() in _OPEN_ENDS
    )


def read_period(value: object, format: str = "") -> Period | None:
    """Return the period that a cell names, or None if it is blank.

    `format` is a name such as "day-first" or "excel", a strptime pattern, or '' if the value must
    speak for itself. Raises AmbiguousError if it could be read in several ways, and ValueError if
    in none.
    """
    if isinstance(value, str):
        if _ISO_INSTANT.fullmatch(value):
            try:
                instant = from_datetime(datetime.fromisoformat(value))
                return Period(instant, instant)
            except ValueError:
                pass  # The full reader knows more, such as 24:00 and leap seconds.
        # MariaDB writes no date as zeros, and PostgreSQL has empty and unbounded ranges.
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


def _from_text(text: str, format: str) -> Period:
    """Read a text of any kind. One that fails is tried again as another language's."""
    if len(text) > _MAX_TIME_LENGTH:
        raise ValueError("not a date or time")
    if "%" in format:
        return _from_pattern(text, format)
    if as_number(text) is not None:
        return _from_number(text.replace(",", ".").replace("\u2212", "-"), format)
    if found := _RANGE.fullmatch(text):
        if found["opening"] == "{" and " TO " not in text:
            raise ValueError("an array of times, not a period")
        return _from_range(found, format)
    try:
        return _from_time_or_interval(text, format)
    except AmbiguousError:
        raise
    except ValueError:
        respelt = respell(text) if _HAS_A_NUMBER.search(text) else text
        if respelt == text:
            raise
    if respelt.isdecimal():
        return _from_number(respelt, format)
    return _from_time_or_interval(respelt, format)


def _from_range(found: re.Match[str], format: str) -> Period:
    """Read a range in brackets. A round or curly bracket leaves its end out."""
    start = SINCE_EVER
    if found["low"] and not is_open(found["low"]):
        low = _from_text(found["low"], format)
        start = low.start if found["opening"] == "[" else low.end + 1
    end = ONGOING
    if found["high"] and not is_open(found["high"]):
        high = _from_text(found["high"], format)
        end = high.end if found["closing"] == "]" else high.start - 1
    return _between(start, end)


def _between(start: Instant, end: Instant) -> Period:
    if end < start:
        raise ValueError("the period ends before it starts")
    return Period(start, end)


def _from_time_or_interval(text: str, format: str) -> Period:
    """Read a text as one time, or failing that as two, such as "2011 to present"."""
    try:
        return _from_one_time(text, format)
    except ValueError:
        interval = _INTERVAL.fullmatch(text)
        # A bad date such as 31/02/2011 must not be split at the slash before its year.
        if not interval or NUMERIC_DATE.fullmatch(text):
            raise
    first, last = interval["start"], interval["end"]
    start = SINCE_EVER if is_open(first) else _from_text(first, format).start
    end = ONGOING if is_open(last) else _from_text(last, format).end
    return _between(start, end)


def _from_one_time(text: str, format: str) -> Period:
    """Read a single date or instant, in the first spelling that fits, or raise ValueError."""
    if found := NUMERIC_DATE.fullmatch(text):
        return at_time_of_day(_from_numeric_date(found, format), found["clock"])
    if found := _DAY_OF_YEAR.fullmatch(text):
        return at_time_of_day(ordinal_day(int(found["year"]), int(found["day"])), found["clock"])
    if found := _YEAR_FIRST.fullmatch(text):
        day = int(found["day"]) if found["day"] else None
        period = calendar_period(int(found["year"]), int(found["month"]), day)
        return at_time_of_day(period, found["clock"])
    if found := _MONTH_AND_YEAR.fullmatch(text):
        return calendar_period(int(found["year"]), int(found["month"]))
    if found := _COMPACT.fullmatch(text):
        return at_time_of_day(_from_digits(found["date"]), found["clock"])
    return read_standard_time(text) or read_with_month_name(text)


def _from_numeric_date(found: re.Match[str], format: str) -> Period:
    """Return the day of a `NUMERIC_DATE`, in the format's order or else the only possible one."""
    if len(found["year"]) == 2:
        raise AmbiguousError(_TWO_DIGIT_YEAR)
    first, second = int(found["first"]), int(found["second"])
    if format not in ("day-first", "month-first"):
        if first != second and max(first, second) <= 12:
            raise AmbiguousOrderError("day or month first? Say which in `time_formats`")
        format = "day-first" if first > 12 else "month-first"
    day, month = (first, second) if format == "day-first" else (second, first)
    return calendar_period(int(found["year"]), month, day)


def _from_number(text: str, format: str) -> Period:
    """Read a number as a count in the format's unit, or else as a year or a compact date."""
    number = Decimal(text)
    # -1 is a fill value too, except in a column of years, where it is a real one.
    if number in FILL_VALUES or (number == -1 and format != "year"):
        raise ValueError("a fill value, not a date")
    if format in EPOCH_UNITS and abs(number) < _MAX_EPOCH_COUNT:
        instant = math.floor(number * EPOCH_UNITS[format])
        return Period(instant, instant)
    if format == "excel" and 0 < number < _MAX_EXCEL_DAY:
        return _from_excel_days(number)
    if number != number.to_integral_value() or abs(number) >= _MAX_COMPACT_NUMBER:
        raise ValueError(_NOT_A_DATE_NUMBER)
    if abs(number) < _MAX_YEAR and (format == "year" or number < 0):
        return calendar_period(int(number))
    # The text itself is used where it can be, since its leading zeros count.
    return _from_digits(text if text.isdigit() else str(int(number)))


def _from_excel_days(days: Decimal) -> Period:
    """Return a whole day for a whole number, and otherwise an instant, to the nearest second."""
    if days == int(days):
        return days_span(_EXCEL_EPOCH + int(days))
    seconds = round((_EXCEL_EPOCH + days) * (DAY // SECOND))
    return Period(seconds * SECOND, seconds * SECOND)


def _from_digits(digits: str) -> Period:
    """Read a date with nothing between its parts. The number of digits says which parts it has."""
    length = len(digits)
    if length in (3, 4):  # A year.
        return calendar_period(int(digits))
    if length == 6:  # YYYYMM, unless only YYMMDD or DDMMYY would fit.
        if int(digits[4:]) > 12 or digits[:2] > _LAST_CENTURY:
            raise AmbiguousError(_TWO_DIGIT_YEAR)
        return calendar_period(int(digits[:4]), int(digits[4:]))
    if length == 7:  # YYYYDDD
        if digits.startswith("24"):  # As a year and its day, it would be centuries away.
            raise ValueError("a Julian day number, which is not read; convert it to a date")
        return ordinal_day(int(digits[:4]), int(digits[4:]))
    if length in (8, 12, 14):  # YYYYMMDD, and perhaps HHMM or HHMMSS.
        day = calendar_period(int(digits[:4]), int(digits[4:6]), int(digits[6:8]))
        return at_time_of_day(day, digits[8:])
    raise ValueError(_NOT_A_DATE_NUMBER)


def _from_pattern(text: str, pattern: str) -> Period:
    """Read a text by a strptime pattern, whose finest part says how long the period is.

    A text that does not fit may still be in a standard spelling.
    """
    try:
        moment = datetime.strptime(text, pattern)  # noqa: DTZ007
    except (ValueError, re.error):
        if period := read_standard_time(text):
            return period
        raise ValueError(f"does not fit the pattern {pattern}") from None
    if re.search("%[HIcX]", pattern):  # It has an hour.
        instant = from_datetime(moment)
        return Period(instant, instant)
    if re.search("%[djx]", pattern):  # It has a day.
        return calendar_span(moment.year, moment.month, moment.day)
    if re.search("%[mbB]", pattern):  # It has a month.
        return calendar_span(moment.year, moment.month)
    return calendar_span(moment.year)
