"""List what a record's time could be: each column of times, and each pair that makes a period."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

from hgs_gateway.ingest.cells.time_parts import read_cells
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile, evenly_spaced
from hgs_gateway.ingest.detect.time_columns import holds_times, parts_of
from hgs_gateway.ingest.detect.time_formats import format_of, format_of_values
from hgs_gateway.ingest.detect.time_names import edge_of, relevance_of, subject_of
from hgs_gateway.model.values.time import DAY, Period

_ROWS_COMPARED = 200
_MAX_TIME_COLUMNS = 30  # Every pair of them is tried.
_NEARLY_ALL = 0.9
_LEAST_CORRELATION = 0.5
_EDGE_SCORES = {"start": 1, "end": -1}


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, with the columns that continue it."""

    column: ColumnProfile
    parts: tuple[str, ...]
    """The names of the column itself and of those that continue it, such as a clock and a zone."""
    periods: list[Period | None]
    """Its time in each of some rows, which are the same rows for every column."""

    @cached_property
    def has_time_of_day(self) -> bool:
        """Whether any of its values is an instant other than midnight."""
        return any(
            period.start == period.end and period.start % DAY != 0
            for period in self.periods
            if period
        )

    @cached_property
    def score(self) -> float:
        """How likely it is to be the time of acquisition, by its name and its precision."""
        column = self.column
        points_and_reasons = [
            (3, column.means("acquired")),
            (2, column.means("date", "time")),
            (2, not subject_of(column)),  # A bare "date" is the record's own.
            (2, self.has_time_of_day),
            (1, column.has_word("utc", "gmt")),
            (-0.5, column.is_nested),
            (-3, column.means("local")),
        ]
        return sum(points for points, applies in points_and_reasons if applies)


@dataclass(frozen=True)
class TimeOption:
    """One way to date the records: by a single time, or from a first to a last."""

    first: TimeColumn
    last: TimeColumn | None = None
    is_named: bool = True
    """False for a pair that only its values suggest, and not its names."""

    @property
    def columns(self) -> list[ColumnProfile]:
        """Its one column, or its two, without those that continue them."""
        return [self.first.column, self.last.column] if self.last else [self.first.column]

    @property
    def names(self) -> list[str]:
        """The names of its one or two columns."""
        return [column.name for column in self.columns]

    @cached_property
    def periods(self) -> list[Period | None]:
        """The period that it gives each of the rows compared, or None for a row with no start."""
        if not self.last:
            return self.first.periods
        periods: list[Period | None] = []
        for start, end in zip(self.first.periods, self.last.periods, strict=True):
            if start and end:
                periods.append(Period(start.start, max(start.end, end.end)))
            else:
                periods.append(start)
        return periods

    @cached_property
    def is_constant(self) -> bool:
        """Whether it gives several rows a period, and all of them the same one."""
        periods = [period for period in self.periods if period]
        return len(periods) > 1 and len(set(periods)) == 1

    @property
    def score(self) -> float:
        """Its first column's score, with more for a pair, and most for a well-named pair."""
        first = self.first.column
        if not self.last:
            return self.first.score + _EDGE_SCORES.get(edge_of(first), 0)
        score = self.first.score + 2
        if self.is_named:
            if not subject_of(first) or first.means("acquired"):
                score += 1
            if subject_of(first) == subject_of(self.last.column):
                score += 1
        return score


def find_time_columns(
    columns: list[ColumnProfile], profile: TableProfile, formats: dict[str, str]
) -> list[TimeColumn]:
    """Return the columns that hold times, likeliest first. `formats` are those that are set."""
    found = []
    for column in columns:
        stated_format = formats.get(column.name)
        if not holds_times(column, stated_format or format_of_values(column)):
            continue
        parts = parts_of(column, columns)
        format = stated_format or format_of(list(parts), profile)
        cells = [evenly_spaced(profile.cells(name), _ROWS_COMPARED) for name in parts]
        periods = [_read_leniently(row, format) for row in zip(*cells, strict=True)]
        found.append(TimeColumn(column, parts, periods))
    continuations = {name for time in found for name in time.parts[1:]}
    found = [time for time in found if time.column.name not in continuations]
    found.sort(key=lambda time: (-time.score, time.column.name))
    return found[:_MAX_TIME_COLUMNS]


def find_pairs(times: list[TimeColumn], columns: list[ColumnProfile]) -> Iterator[TimeOption]:
    """Yield each pair of columns that may be the start and the end of a period."""
    if not times:
        return
    # A column of ends may well be empty, when all is still going on.
    row_count = len(times[0].periods)
    empty_ends = [
        TimeColumn(column, (column.name,), [None] * row_count)
        for column in columns
        if not column.values and edge_of(column) == "end"
    ]
    for first, last in permutations(times + empty_ends, 2):
        if option := _as_pair(first, last):
            yield option


def rows_with_both(
    ones: list[Period | None], others: list[Period | None]
) -> list[tuple[Period, Period]]:
    """Return the two periods of each row that has both."""
    return [(one, other) for one, other in zip(ones, others, strict=True) if one and other]


def are_in_order(first: TimeColumn, last: TimeColumn) -> bool:
    """Tell whether, in nearly every row that has both, the first is not after the last."""
    rows = rows_with_both(first.periods, last.periods)
    return _nearly_always(rows, lambda start, end: start.start <= end.end)


def contains(outer: TimeOption, inner: TimeOption, slack: float = 0) -> bool:
    """Tell whether, in nearly every row that has both, one period lies within the other.

    It may stick out at either end by `slack` microseconds.
    """

    def is_within(wide: Period, narrow: Period) -> bool:
        return wide.start - slack <= narrow.start and narrow.end <= wide.end + slack

    return _nearly_always(rows_with_both(outer.periods, inner.periods), is_within)


def _read_leniently(cells: Sequence[object], format: str) -> Period | None:
    """Read one row's time well enough to compare columns, or return None.

    A list stands for its first member, and an ambiguous date is taken to have its day first.
    """
    first, *rest = cells
    if isinstance(first, list) and first:
        first = first[0]
    for attempt in [format] if format else ["", "day-first"]:
        with suppress(ValueError):
            return read_cells([first, *rest], attempt)
    return None


def _as_pair(first: TimeColumn, last: TimeColumn) -> TimeOption | None:
    """Return two columns as a period, or None. The less names say, the more values must."""
    start, end = first.column, last.column
    if not start.values or edge_of(start) == "end" or edge_of(end) == "start":
        return None
    says_start = edge_of(start) == "start"
    says_end = edge_of(end) == "end"
    if says_start and says_end and subject_of(start) == subject_of(end):
        return TimeOption(first, last)
    if not end.values:
        differing_words = subject_of(start) ^ subject_of(end)
        return TimeOption(first, last) if says_start and len(differing_words) <= 1 else None
    if relevance_of(start) != relevance_of(end) or not are_in_order(first, last):
        return None
    if says_end and subject_of(end) <= subject_of(start):  # As in "flight date" and "end date".
        return TimeOption(first, last, is_named=says_start)
    return _as_pair_by_values(first, last) if _vary_together(first, last) else None


def _as_pair_by_values(first: TimeColumn, last: TimeColumn) -> TimeOption | None:
    """Return two columns whose values go together as a period, if their names allow it."""
    start, end = first.column, last.column
    start_subject, end_subject = subject_of(start), subject_of(end)
    if edge_of(start):
        may_be_its_end = start_subject <= end_subject and not end.means("acquired")
        return TimeOption(first, last, is_named=False) if edge_of(end) or may_be_its_end else None
    if edge_of(end) or not start_subject or not end_subject:
        return None
    differing_words = start_subject ^ end_subject
    if start.means("acquired") != end.means("acquired") or len(differing_words) > 2:
        return None
    # Names such as "date1" and "date2", or "t0" and "t1", do say that the two are a pair.
    are_numbered = all(word.isdigit() for word in differing_words)
    is_time_word = start.means("date", "time", "year") or start.has_word("t")
    return TimeOption(first, last, is_named=are_numbered and is_time_word)


def _nearly_always(
    rows: list[tuple[Period, Period]], test: Callable[[Period, Period], bool]
) -> bool:
    passed = sum(1 for one, other in rows if test(one, other))
    return bool(rows) and passed >= _NEARLY_ALL * len(rows)


def _vary_together(first: TimeColumn, last: TimeColumn) -> bool:
    """Tell whether two columns are filled in the same rows, are as precise, and are correlated."""
    rows = rows_with_both(first.periods, last.periods)
    most_filled = max(sum(1 for period in time.periods if period) for time in (first, last))
    if len(rows) < _NEARLY_ALL * most_filled or first.has_time_of_day != last.has_time_of_day:
        return False
    if not any(start.end < end.start for start, end in rows):  # They are one time, told twice.
        return False
    starts = [float(start.start) for start, _ in rows]
    ends = [float(end.start) for _, end in rows]
    try:
        return statistics.correlation(starts, ends) > _LEAST_CORRELATION
    except (ValueError, OverflowError):  # One is constant, or has no end.
        return len(set(rows)) == 1
