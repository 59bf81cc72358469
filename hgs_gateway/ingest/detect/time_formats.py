"""Find the format in which a column writes its times, as `time_formats` would name it."""

import re
import statistics
from collections import Counter
from datetime import datetime, time

from hgs_gateway.ingest.cells.times import NUMERIC_DATE, read_period
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile, date_order
from hgs_gateway.ingest.detect.time_names import (
    EDGE_MEANINGS,
    EVENT_WORDS,
    edge_of,
    is_day_of_year,
    subject_of,
)
from hgs_gateway.ingest.vocabulary import means
from hgs_gateway.model.values.text import as_number
from hgs_gateway.model.values.time import DAY

# The years 1800 to 2200, or so.
_EARLIEST_RECENT = -62_000 * DAY
_LATEST_RECENT = 85_000 * DAY
_MAX_PREHISTORIC_YEAR = 100_000
# From about 1973 on, a count since 1970 in each unit is at least this large.
_LEAST_SECONDS = 10**8
_LEAST_MILLISECONDS = 10**11
_LEAST_MICROSECONDS = 10**14
# A year, YYYYMMDD, seconds, YYYYMMDDHHMM, milliseconds and YYYYMMDDHHMMSS.
_LENGTHS_OF_NUMERIC_TIMES = (4, 8, 10, 12, 13, 14)
_VALUES_MEASURED = 20
# As in "Time (UTC+8)".
_ZONE_IN_NAME = re.compile(
    r"(?:UTC|GMT) ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?", re.IGNORECASE
)


def format_of(names: list[str], profile: TableProfile) -> str:
    """Return the format of the time that these columns hold, with any zone that their names give.

    It is '' if each value speaks for itself.
    """
    column = profile.column(names[0])
    if len(names) == 1 and profile.lacks_a_type_for_days and _holds_only_midnights(column):
        format = "day"
    elif len(names) > 1 and is_day_of_year(names[1]):
        format = "day-of-year"
    else:
        format = format_of_values(column) or _date_order_of_other_end(column, profile)
    zone = _ZONE_IN_NAME.search(" ".join(names))
    if not zone:
        return format
    offset = f"{zone['sign']}{zone['hours']:0>2}:{zone['minutes'] or '00'}"
    return f"{format} {offset}" if format else offset


def format_of_values(column: ColumnProfile) -> str:
    """Return the format that one column's values call for, or '' if each speaks for itself."""
    orders = Counter(order for order in map(date_order, column.values) if order)
    if orders:
        commonest, _ = orders.most_common(1)[0]
        return commonest
    numbers = [number for number in map(as_number, column.values) if number is not None]
    if len(numbers) <= len(column.values) / 2:
        return ""
    return _format_of_numbers(column, numbers)


def is_likely_excel_day(number: float) -> bool:
    """Tell whether a number, as a count of days in a spreadsheet, falls in about 1927 to 2119."""
    return 10_000 <= number < 80_000


def may_hold_numeric_times(column: ColumnProfile) -> bool:
    """Tell whether a column has numbers that would read as recent dates, whatever its name."""
    for text in column.texts[:_VALUES_MEASURED]:
        if not text.isdigit() or len(text) not in _LENGTHS_OF_NUMERIC_TIMES:
            return False
    format = format_of_values(column)
    if format and len(column.texts[0]) == 12:  # As milliseconds, that is before 2001.
        return False
    return column.fraction(lambda value: _is_recent(value, format)) > 0.9


def _format_of_numbers(column: ColumnProfile, numbers: list[float]) -> str:
    """Tell the unit of some numbers from their size. It is '' for years and for compact dates."""
    typical = statistics.median(abs(number) for number in numbers)
    if column.means("year") and typical < _MAX_PREHISTORIC_YEAR and min(numbers) < 0:
        return "year"
    # A whole number under the name "time" is as likely to be a second of the day.
    is_named_as_date = column.means("date") or edge_of(column) or column.key in EVENT_WORDS
    if is_likely_excel_day(typical) and (is_named_as_date or typical % 1 != 0):
        return "excel"
    if typical < _LEAST_SECONDS:
        return ""
    if typical < _LEAST_MILLISECONDS:
        return "seconds"
    if typical < _LEAST_MICROSECONDS:
        # A compact date with its time, such as 20200101101010, is as large as milliseconds.
        return "" if column.fraction(_is_recent) > 0.9 else "milliseconds"
    return "microseconds"


def _is_recent(value: object, format: str = "") -> bool:
    period = read_period(value, format)
    return period is not None and _EARLIEST_RECENT < period.start < _LATEST_RECENT


def _holds_only_midnights(column: ColumnProfile) -> bool:
    return bool(column.values) and all(
        isinstance(value, datetime) and value.time() == time.min for value in column.values
    )


def _date_order_of_other_end(column: ColumnProfile, profile: TableProfile) -> str:
    """Return the order of day and month that the other end of a column's period shows, or ''.

    A period's two ends are written alike, so one may settle what the other leaves unclear.
    """
    if not edge_of(column) or not any(NUMERIC_DATE.fullmatch(text) for text in column.texts):
        return ""
    edges = [profile.column(name) for name in profile.names if means(name, *EDGE_MEANINGS)]
    same_period = [edge for edge in edges if subject_of(edge) == subject_of(column)]
    orders = {date_order(value) for edge in same_period for value in edge.values}
    orders.discard("")
    return orders.pop() if len(orders) == 1 else ""
