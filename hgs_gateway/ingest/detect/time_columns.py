"""Find the columns that hold times, those that continue them, and the format of each."""

import re
import statistics
from collections import Counter
from datetime import datetime, time, timedelta

from hgs_gateway.ingest.cells.times import (
    CLOCK,
    NUMERIC_DATE,
    ZONE,
    AmbiguousError,
    is_open,
    read_period,
)
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile, date_order
from hgs_gateway.ingest.vocabulary import meanings, means
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.model.values.time import DAY

_PARTS = ("month", "day", "hour", "minute", "second")
_EVENTS = ("acquired", "observed", "updated")
_ZONES = ("timezone", "tz", "zone", "utcoffset")
_CLOCK_DIGITS = re.compile(r"\d\d?|(?:[01]?\d|2[0-3])[0-5]\d|(?:[01]\d|2[0-3])[0-5]\d[0-5]\d")
EDGES = ("start", "end", "from", "to", "least", "most")


def is_clerical(column: ColumnProfile) -> bool:
    """A scan that has a start and an end is an instrument's, and not a scanner's."""
    if column.has(["scan"]) and column.means("start", "end"):
        return any(meanings(w) & {"changed", "clerical"} for w in column.words if w != "scan")
    return column.means("changed", "clerical")


def edge_of(column: ColumnProfile) -> str:
    """Which end of a period its name says that it is, if any."""
    if (is_start := column.means("start")) != column.means("end"):
        return "start" if is_start else "end"
    outer = {
        meaning for word in (*column.words[:1], *column.words[-1:]) for meaning in meanings(word)
    }
    if is_start or column.means("changed"):
        return ""
    return "start" if outer & {"from", "least"} else "end" if outer & {"to", "most"} else ""


def _says_time(column: ColumnProfile) -> bool:
    """In Italian and Portuguese a date is `data`, which English has in many other names."""
    words = [word for word in column.words if word != "data"]
    is_date = len(words) < len(column.words) and (
        not words or is_clerical(column) or column.means("start", "end", "acquired")
    )
    return is_date or any(meanings(word) & {"date", "time", "year"} for word in words)


def find_format(column: ColumnProfile) -> str:
    """The format that the column's values call for, or '' if each speaks for itself."""
    if orders := Counter(filter(None, map(date_order, column.values))):
        return orders.most_common(1)[0][0]
    numbers = [number for value in column.values if (number := as_number(value)) is not None]
    if len(numbers) <= len(column.values) / 2:
        return ""
    middle = statistics.median(map(abs, numbers))
    if column.means("year") and middle < 100_000 and min(numbers) < 0:
        return "year"
    # A whole number under the name "time" is as likely to be a second of the day.
    is_dated = column.means("date") or edge_of(column) or column.key in _EVENTS
    if 10_000 <= middle < 80_000 and (is_dated or middle % 1):
        return "excel"
    if middle < 10**8 or (10**11 <= middle < 10**14 and column.share(_is_recent) > 0.9):
        return ""
    return "seconds" if middle < 10**11 else "milliseconds" if middle < 10**14 else "microseconds"


def _is_recent(value: object, format: str = "") -> bool:
    period = read_period(value, format)
    return period is not None and -62_000 * DAY < period.start < 85_000 * DAY  # 1800 to 2200


def may_hold_times(column: ColumnProfile) -> bool:
    """Whether it has numbers that would read as recent dates, whatever its name."""
    format = find_format(column)
    is_likely = all(
        len(text) in (4, 8, 10, 12, 13, 14) and text.isdigit() for text in column.texts[:20]
    )
    is_likely &= not format or len(column.texts[0]) != 12  # As milliseconds, that is before 2001.
    return is_likely and column.share(lambda value: _is_recent(value, format)) > 0.9


def holds_times(column: ColumnProfile, format: str) -> bool:
    if column.means("duration") or (holds_clocks(column) and column.share(_is_clock)):
        return False
    says_time, edge = _says_time(column), edge_of(column)
    named = says_time or bool(edge) or column.means("acquired") or is_clerical(column)
    about_time = (
        says_time or column.is_just("start", "end", "from", "to") or column.key in ("ts", "t")
    )
    about_time = about_time or column.has(("at", "ms", *_EVENTS))
    is_compact = named and not column.means("id", "code") and may_hold_times(column)

    def is_time(value: object) -> bool:
        value = value[0] if isinstance(value, list) else value
        if is_open(value):
            return named or str(value).endswith("infinity")
        # A bare number is a time only where the name says so: ids and sizes look the same.
        if as_number(value) is not None:
            if is_compact and len(as_text(value)) in (8, 14):
                return True
            if not about_time or (format and not named and column.key not in ("ts", "t")):
                return False
            if not format and not column.means("year"):
                period = read_period(value)
                return period is not None and -354_000 * DAY < period.start < 200_000 * DAY
        elif (
            not named
            and re.fullmatch(r"[\[({][-\d., ]*[\])}]", as_text(value))
            and "-" not in as_text(value)[2:]
        ):
            return False  # Two numbers in brackets, such as a size.
        try:
            return read_period(value, format) is not None
        except AmbiguousError:
            return named or len(column.texts[0]) >= 10

    # A column that is plainly the one is taken even if it is in a bad state, so that this is told.
    is_the_one = says_time and column.means("date") and (column.means("acquired") or edge)
    return column.share(is_time) >= (0.3 if named else 0.8) or bool(
        is_the_one
        and column.is_flat
        and any(len(re.findall(r"\d", text)) > 3 for text in column.texts)
    )


def _is_clock(value: object) -> bool:
    return isinstance(value, time | timedelta) or bool(CLOCK.fullmatch(str(value)))


def holds_clocks(column: ColumnProfile) -> bool:
    if column.means("duration"):
        return False
    in_digits = column.share(lambda v: _is_clock(v) or _CLOCK_DIGITS.fullmatch(as_text(v)))
    named = (column.means("time") or column.has(("utc", "hhmm"))) and not column.means("date")
    return column.share(_is_clock) >= 0.5 or (named and in_digits > 0.9)


def parts_of(column: ColumnProfile, columns: list[ColumnProfile]) -> tuple[str, ...]:
    """A column with those that continue it: month and day after a year, a clock after a date."""
    parts, stem = [column.name], column.besides("year")

    def add(units: tuple[str, ...]) -> int:
        for count, unit in enumerate(units):
            named = (c for c in columns if c.means(unit) and c.besides(unit) == stem)
            short = (
                c for c in named if unit == "month" or c.share(lambda v: as_number(v) is not None)
            )
            if (part := next((c for c in short if c.name not in parts), None)) is None:
                return count
            parts.append(part.name)
        return len(units)

    if column.means("year") and column.length < 7:
        day_of_year = next((c for c in columns if _is_day_of_year(c.name)), None)
        if not (found := add(_PARTS[:2])) and day_of_year:
            parts.append(day_of_year.name)
        elif found < 2:
            return tuple(parts)
        if add(_PARTS[2:]):
            return tuple(parts)
    elif column.share(is_whole_day) <= 0.5:
        return (column.name,)
    alike = (c for c in columns if edge_of(c) == edge_of(column) and c is not column)
    clocks = [c for c in alike if is_clerical(c) == is_clerical(column) and holds_clocks(c)]
    clocks.sort(key=lambda c: (c.means("local"), len(stem_of(c) ^ stem_of(column)), c.name))
    zones = [
        c.name
        for c in columns
        if c.key in _ZONES and c.share(lambda v: ZONE.fullmatch(str(v))) > 0.9
    ]
    return (*parts, clocks[0].name, *zones[:1]) if clocks else tuple(parts)


def stem_of(column: ColumnProfile) -> frozenset[str]:
    """What its name says that it is the time of."""
    return column.besides("date", "time", "year", *EDGES) - {"position", "utc", "gmt", "range"}


def _is_day_of_year(name: str) -> bool:
    return re.sub("[^a-z]", "", name.lower()) in ("doy", "dayofyear", "yday", "julianday", "jday")


def format_of(names: list[str], profile: TableProfile) -> str:
    """The format of a time that these columns hold, and the zone that their names give."""
    column = profile.column(names[0])
    format = "day-of-year" if names[1:] and _is_day_of_year(names[1]) else find_format(column)
    if not format and edge_of(column) and any(map(NUMERIC_DATE.fullmatch, column.texts)):
        format = _order_of_other_end(column, profile)
    midnights = (isinstance(value, datetime) and value.time() == time() for value in column.values)
    if profile.lacks_a_type_for_days and not names[1:] and column.values and all(midnights):
        format = "day"
    zone = re.search(r"(?:UTC|GMT) ?([-+])(\d\d?)(?::?([0-5]\d))?", " ".join(names), re.IGNORECASE)
    return f"{format} {zone[1]}{zone[2]:0>2}:{zone[3] or '00'}".strip() if zone else format


def _order_of_other_end(column: ColumnProfile, profile: TableProfile) -> str:
    """A period's two ends are written alike."""
    others = (profile.column(name) for name in profile.names if means(name, *EDGES))
    ends = (other for other in others if stem_of(other) == stem_of(column))
    orders = {date_order(value) for other in ends for value in other.values} - {""}
    return orders.pop() if len(orders) == 1 else ""


def is_whole_day(value: object) -> bool:
    period = read_period(value, "day-first" if date_order(value) != "month-first" else "")
    return period is not None and period.start % DAY == 0 and period.end - period.start < DAY


def find_modified(columns: list[ColumnProfile]) -> str | None:
    changed = (c for c in columns if c.means("changed") and not c.means("year"))
    usable = [column for column in changed if holds_times(column, find_format(column))]
    usable.sort(
        key=lambda c: (c.is_nested, -round(c.filled, 1), len(c.besides("changed", "date")), c.name)
    )
    return usable[0].name if usable else None
