"""What a record's time could be: each column of times, and each pair that makes a period."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

from hgs_gateway.ingest.cells.times import read_cells
from hgs_gateway.ingest.detect import time_columns
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_columns import edge_of, is_clerical, stem_of
from hgs_gateway.model.values.time import DAY, Period

_ROWS = 200
_MAX_CANDIDATES = 30
_NEARLY = 0.9


@dataclass(frozen=True)
class Time:
    column: ColumnProfile
    parts: tuple[str, ...]
    periods: list[Period | None]
    """For each of some rows."""

    @cached_property
    def is_exact(self) -> bool:
        return any(p and p.start == p.end and p.start % DAY for p in self.periods)

    @cached_property
    def points(self) -> float:
        column = self.column
        points: float = 3 * column.means("acquired") + 2 * column.means("date", "time")
        points += 2 * (not stem_of(column)) + 2 * self.is_exact - column.is_nested / 2
        return points + column.has(("utc", "gmt")) - 3 * column.means("local")


@dataclass(frozen=True)
class Option:
    first: Time
    last: Time | None = None
    is_named: bool = True
    """Whether the names alone say that the two are a pair."""

    @property
    def names(self) -> list[str]:
        return [time.column.name for time in (self.first, self.last) if time]

    @cached_property
    def periods(self) -> list[Period | None]:
        ends = zip(self.first.periods, (self.last or self.first).periods, strict=True)
        return [a and Period(a.start, max(a.end, (b or a).end)) for a, b in ends]

    @cached_property
    def is_constant(self) -> bool:
        periods = [period for period in self.periods if period]
        return len(periods) > 1 and len(set(periods)) == 1

    @property
    def points(self) -> float:
        if not self.last:
            return self.first.points + {"start": 1, "end": -1}.get(edge_of(self.first.column), 0)
        stems = stem_of(self.first.column), stem_of(self.last.column)
        is_own = not stems[0] or self.first.column.means("acquired")
        return self.first.points + 2 + self.is_named * (is_own + (stems[0] == stems[1]))


def times_in(
    columns: list[ColumnProfile], profile: TableProfile, formats: dict[str, str]
) -> list[Time]:
    def period(cells: tuple[object, ...], format: str) -> Period | None:
        first = cells[0][0] if isinstance(cells[0], list) and cells[0] else cells[0]
        for tried in format, format or "day-first":
            with suppress(ValueError):
                return read_cells([first, *cells[1:]], tried)
        return None

    found, step = [], len(profile.sample) // _ROWS + 1
    for column in columns:
        format = formats.get(column.name) or time_columns.find_format(column)
        if time_columns.holds_times(column, format):
            parts = time_columns.parts_of(column, columns)
            format = formats.get(column.name) or time_columns.format_of([*parts], profile)
            rows = zip(*(profile.cells(name)[::step] for name in parts), strict=True)
            found.append(Time(column, parts, [period(cells, format) for cells in rows]))
    continuing = {name for time in found for name in time.parts[1:]}
    found = [time for time in found if time.column.name not in continuing]
    return sorted(found, key=lambda time: (-time.points, time.column.name))[:_MAX_CANDIDATES]


def pairs_of(times: list[Time], columns: list[ColumnProfile]) -> Iterator[Option]:
    # A column of ends may well be empty, when all is still going on.
    empty = (c for c in columns if not c.values and edge_of(c) == "end")
    unended = [Time(c, (c.name,), [None] * len(times[0].periods)) for c in empty if times]
    for first, last in permutations([*times, *unended], 2):
        a, b = first.column, last.column
        edges, stems = (edge_of(a), edge_of(b)), (stem_of(a), stem_of(b))
        if not a.values or edges[0] == "end" or edges[1] == "start":
            continue
        if edges == ("start", "end") and stems[0] == stems[1]:
            yield Option(first, last)
        elif not b.values:
            yield from [Option(first, last)] * (
                edges[0] == "start" and len(stems[0] ^ stems[1]) < 2
            )
        elif standing_of(a) != standing_of(b) or not are_in_order(first, last):
            continue
        elif edges[1] and stems[1] <= stems[0]:
            yield Option(first, last, is_named=bool(edges[0]))
        elif not _go_together(first, last):
            continue
        elif all(edges) or (edges[0] and stems[0] <= stems[1] and not b.means("acquired")):
            yield Option(first, last, is_named=False)
        elif not any(edges) and all(stems) and a.means("acquired") == b.means("acquired"):
            are_numbered = all(word.isdigit() for word in stems[0] ^ stems[1])
            are_numbered &= a.means("date", "time", "year") or a.has(["t"])
            yield from [Option(first, last, are_numbered)] * (len(stems[0] ^ stems[1]) <= 2)


def in_both(a: list[Period | None], b: list[Period | None]) -> list[tuple[Period, Period]]:
    return [(one, other) for one, other in zip(a, b, strict=True) if one and other]


def _mostly(pairs: list[tuple[Period, Period]], test: Callable[[Period, Period], bool]) -> bool:
    return bool(pairs) and sum(test(*pair) for pair in pairs) >= _NEARLY * len(pairs)


def are_in_order(first: Time, last: Time) -> bool:
    return _mostly(in_both(first.periods, last.periods), lambda a, b: a.start <= b.end)


def _go_together(first: Time, last: Time) -> bool:
    """Whether they are filled in the same rows, are as fine, and vary together."""
    both = in_both(first.periods, last.periods)
    most = max(sum(map(bool, time.periods)) for time in (first, last))
    if len(both) < _NEARLY * most or first.is_exact != last.is_exact:
        return False
    if not any(a.end < b.start for a, b in both):
        return False
    starts, ends = ([float(period.start) for period in side] for side in zip(*both, strict=True))
    with suppress(ValueError, OverflowError):  # One is constant, or has no end.
        return statistics.correlation(starts, ends) > 0.5
    return len(set(both)) == 1


def standing_of(column: ColumnProfile) -> int:
    """0 is the best."""
    if is_clerical(column):
        return 3 if column.means("changed") else 2
    return int(column.means("context") and not column.means("acquired"))


def holds(outer: Option, inner: Option, slack: float = 0) -> bool:
    both = in_both(outer.periods, inner.periods)
    return _mostly(both, lambda a, b: a.start - slack <= b.start and b.end <= a.end + slack)
