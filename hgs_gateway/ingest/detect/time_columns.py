"""Find the columns that hold times, and those that continue them, as a clock continues a date."""

import re
from datetime import time, timedelta

from hgs_gateway.ingest.cells.days import AmbiguousError
from hgs_gateway.ingest.cells.time_parts import CLOCK, ZONE
from hgs_gateway.ingest.cells.times import is_open, read_period
from hgs_gateway.ingest.detect.profile import ColumnProfile, date_order
from hgs_gateway.ingest.detect.time_formats import format_of_values, may_hold_numeric_times
from hgs_gateway.ingest.detect.time_names import (
    EVENT_WORDS,
    edge_of,
    is_clerical,
    is_day_of_year,
    says_time,
    subject_of,
)
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.model.values.time import DAY

_ZONE_NAMES = ("timezone", "tz", "zone", "utcoffset")
_TIMESTAMP_ABBREVIATIONS = ("ts", "t")
# An hour, HMM, HHMM or HHMMSS.
_CLOCK_DIGITS = re.compile(r"\d\d?|(?:[01]?\d|2[0-3])[0-5]\d|(?:[01]\d|2[0-3])[0-5]\d[0-5]\d")
_BRACKETED_NUMBERS = re.compile(r"[\[({][-\d., ]*[\])}]")
_DIGIT = re.compile(r"\d")
_COMPACT_DATE_LENGTHS = (len("YYYYMMDD"), len("YYYYMMDDHHMMSS"))
_FULL_DATE_LENGTH = len("01/02/2011")
_YEAR_LENGTH_LIMIT = 7  # A "year" with values as long as 2011-01 already holds its month.
# The years 1000 to 2500, or so.
_EARLIEST_PLAUSIBLE = -354_000 * DAY
_LATEST_PLAUSIBLE = 200_000 * DAY


def holds_times(column: ColumnProfile, format: str) -> bool:
    """Tell whether a column holds dates or times. A fitting name lowers the evidence needed."""
    if column.means("duration") or (holds_clocks(column) and column.fraction(_is_clock) > 0):
        return False
    test = _TimeTest(column, format)
    if column.fraction(test.is_time) >= (0.3 if test.name_hints_at_time else 0.8):
        return True
    # A column that is plainly the one is taken even if it is in a bad state, so that this is told.
    is_plainly_the_date = (
        says_time(column) and column.means("date") and (column.means("acquired") or edge_of(column))
    )
    if not is_plainly_the_date or not column.is_flat:
        return False
    return any(len(_DIGIT.findall(text)) >= len("YYYY") for text in column.texts)


def holds_clocks(column: ColumnProfile) -> bool:
    """Tell whether a column holds times of day. Bare digits count only under a name for them."""
    if column.means("duration"):
        return False
    if column.fraction(_is_clock) >= 0.5:
        return True
    is_named = (column.means("time") or column.has_word("utc", "hhmm")) and not column.means("date")
    return is_named and column.fraction(_may_be_clock) > 0.9


def is_whole_day(value: object) -> bool:
    """Tell whether a value is a date with no time of day, or with midnight."""
    # Either order of day and month will do for this, so an ambiguous date is read day first.
    format = "" if date_order(value) == "month-first" else "day-first"
    period = read_period(value, format)
    return period is not None and period.start % DAY == 0 and period.end - period.start < DAY


def parts_of(column: ColumnProfile, columns: list[ColumnProfile]) -> tuple[str, ...]:
    """Return the names of a column and of those that continue it, in the order that they are read.

    A month and a day continue a year. A whole date is continued by an hour, a minute and a second
    if it began as a year, or else by a clock and a zone.
    """
    parts = [column.name]
    if column.means("year") and column.mean_length < _YEAR_LENGTH_LIMIT:
        subject = column.words_besides("year")
        month_and_day = _unit_columns(("month", "day"), subject, columns, taken=parts)
        parts += month_and_day
        days_of_year = [other.name for other in columns if is_day_of_year(other.name)]
        if days_of_year and not month_and_day:
            parts.append(days_of_year[0])
        elif len(month_and_day) < 2:
            return tuple(parts)
        if clock := _unit_columns(("hour", "minute", "second"), subject, columns, taken=parts):
            return tuple(parts + clock)
    elif column.fraction(is_whole_day) <= 0.5:
        return tuple(parts)
    return tuple(parts + _clock_and_zone(column, columns))


def find_modified(columns: list[ColumnProfile]) -> str | None:
    """Return the column that says when each record was last changed, or None."""

    def fullest_then_plainest(column: ColumnProfile) -> tuple[bool, float, int, str]:
        other_words = column.words_besides("changed", "date")
        return column.is_nested, -round(column.filled, 1), len(other_words), column.name

    named = [column for column in columns if column.means("changed") and not column.means("year")]
    usable = [column for column in named if holds_times(column, format_of_values(column))]
    return min(usable, key=fullest_then_plainest).name if usable else None


class _TimeTest:
    """Judges whether each value of one column is a time, in the light of the column's name."""

    def __init__(self, column: ColumnProfile, format: str) -> None:
        self._column = column
        self._format = format
        self.name_hints_at_time = (
            says_time(column)
            or bool(edge_of(column))
            or column.means("acquired")
            or is_clerical(column)
        )
        self._is_abbreviated = column.key in _TIMESTAMP_ABBREVIATIONS
        self._name_allows_numbers = (
            says_time(column)
            or self._is_abbreviated
            or column.is_just("start", "end", "from", "to")
            or column.has_word("at", "ms", *EVENT_WORDS)
        )
        self._allows_compact_dates = (
            self.name_hints_at_time
            and not column.means("id", "code")
            and may_hold_numeric_times(column)
        )

    def is_time(self, value: object) -> bool:
        """Tell whether a value is a time, or raise ValueError, which also means that it is not."""
        if isinstance(value, list):
            value = value[0]
        if is_open(value):
            return self.name_hints_at_time or str(value).endswith("infinity")
        if as_number(value) is not None:
            return self._is_numeric_time(value)
        if not self.name_hints_at_time and _is_bracketed_numbers(as_text(value)):
            return False
        return self._is_readable(value)

    def _is_numeric_time(self, value: object) -> bool:
        """Take a bare number for a time only where the name says so, since ids look the same."""
        if self._allows_compact_dates and len(as_text(value)) in _COMPACT_DATE_LENGTHS:
            return True
        if not self._name_allows_numbers:
            return False
        # A number that needs a unit, such as seconds since 1970, needs a more telling name.
        if self._format and not (self.name_hints_at_time or self._is_abbreviated):
            return False
        if self._format or self._column.means("year"):
            return self._is_readable(value)
        period = read_period(value)
        return period is not None and _EARLIEST_PLAUSIBLE < period.start < _LATEST_PLAUSIBLE

    def _is_readable(self, value: object) -> bool:
        try:
            return read_period(value, self._format) is not None
        except AmbiguousError:
            # Something as short as 1.2.11 may as well be a version.
            return self.name_hints_at_time or len(self._column.texts[0]) >= _FULL_DATE_LENGTH


def _is_bracketed_numbers(text: str) -> bool:
    """Tell whether a text is like the size [1200, 1600], which would read as a range of years."""
    has_dates = "-" in text[len("[-") :]  # A hyphen straight after the bracket is a minus.
    return bool(_BRACKETED_NUMBERS.fullmatch(text)) and not has_dates


def _is_clock(value: object) -> bool:
    return isinstance(value, time | timedelta) or bool(CLOCK.fullmatch(str(value)))


def _may_be_clock(value: object) -> bool:
    return _is_clock(value) or bool(_CLOCK_DIGITS.fullmatch(as_text(value)))


def _unit_columns(
    units: tuple[str, ...], subject: frozenset[str], columns: list[ColumnProfile], taken: list[str]
) -> list[str]:
    """Return the column for each unit in turn, up to the first unit that has none.

    Apart from the unit, a column's name must have just the words in `subject`.
    """
    names: list[str] = []
    for unit in units:
        fitting = [
            column.name
            for column in columns
            if column.name not in taken + names and _holds_unit(column, unit, subject)
        ]
        if not fitting:
            break
        names.append(fitting[0])
    return names


def _holds_unit(column: ColumnProfile, unit: str, subject: frozenset[str]) -> bool:
    if not column.means(unit) or column.words_besides(unit) != subject:
        return False
    # Only a month may be written as a word.
    return unit == "month" or column.fraction(lambda value: as_number(value) is not None) > 0


def _clock_and_zone(date: ColumnProfile, columns: list[ColumnProfile]) -> list[str]:
    """Return the column with a date's time of day, if there is one, and then any with its zone."""

    def is_its_clock(column: ColumnProfile) -> bool:
        """Tell whether a column holds times of day that may go with the date.

        An end time does not go with a start date, nor a time of processing with a date of
        acquisition.
        """
        return (
            column is not date
            and edge_of(column) == edge_of(date)
            and is_clerical(column) == is_clerical(date)
            and holds_clocks(column)
        )

    def universal_then_most_alike(clock: ColumnProfile) -> tuple[bool, int, str]:
        return clock.means("local"), len(subject_of(clock) ^ subject_of(date)), clock.name

    clocks = [column for column in columns if is_its_clock(column)]
    if not clocks:
        return []
    clock = min(clocks, key=universal_then_most_alike)
    for column in columns:
        if column.key in _ZONE_NAMES and column.fraction(_is_zone) > 0.9:
            return [clock.name, column.name]
    return [clock.name]


def _is_zone(value: object) -> bool:
    return bool(ZONE.fullmatch(str(value)))
