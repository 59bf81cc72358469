"""Questions about all that matches: how many, and how they fall by field, time and place."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from hgs_gateway.model.extent import box_around
from hgs_gateway.model.fields import Field, Value
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.values.time import DAY, ONGOING, Period, calendar_date, day_number

MAX_STEPS = 200
WIDE_CELLS = 4  # A record wider or taller than this many cells has no meaningful middle.
UNITS = 100  # In a degree.
_STEPS = (1, 3, 12, 60, *(12 * 10**power for power in range(1, 12)))  # In months.


class Total(NamedTuple):
    matched: int
    is_exact: bool = True
    """If not, time ran out, and there are at least so many."""


class Breakdown(NamedTuple):
    """What a summary is to count."""

    fields: tuple[Field, ...] = ()
    """The records with each value of these."""
    conditions: tuple[Condition, ...] = ()
    cell: int = 5 * UNITS
    """The side of the grid's cells, in `UNITS`. They start from 180°W and the South Pole."""

    @property
    def widest(self) -> int:
        """In degrees. However small the cells are, an ordinary scene is still drawn."""
        return max(10, WIDE_CELLS * self.cell // UNITS)


@dataclass
class Summary:
    breakdown: Breakdown
    matched: int = 0
    is_exact: bool = True
    values: Counter[tuple[int, Value]] = field(default_factory=Counter)
    """By a field's place in the breakdown, and a value."""
    passed: Counter[int] = field(default_factory=Counter)
    """By a condition's place."""
    days: Counter[int] = field(default_factory=Counter)
    """By the day of the start. Any day may stand for its step among those of `calendar_steps`."""
    span: tuple[int, ...] = ()
    """The first and last of the true days."""
    cells: Counter[tuple[int, int] | None] = field(default_factory=Counter)
    """By column and row. None is for the records that are too large for a cell."""

    def add(self, record: Record) -> None:
        fields, conditions, size = self.breakdown
        self.matched += 1
        self.values.update({(n, value) for n, f in enumerate(fields) for value in f.values(record)})
        self.passed.update(n for n, test in enumerate(conditions) if test.matches(record))
        if (day := day_of(record.period)) is not None:
            self.days[day] += 1
            self.span = min((day, *self.span)), max((day, *self.span))
        if record.footprint:
            x, y, breadth = middle_of(box_around(record.footprint.boxes))
            self.cells[(x // size, y // size) if breadth <= self.breakdown.widest else None] += 1

    def including(self, other: "Summary") -> "Summary":
        """Add the counts of other records."""
        self.matched += other.matched
        self.is_exact &= other.is_exact
        for name in "values", "passed", "days", "cells":
            getattr(self, name).update(getattr(other, name))
        if days := (*self.span, *other.span):
            self.span = min(days), max(days)
        return self


def middle_of(box: Box) -> tuple[int, int, int]:
    """In `UNITS` from 180°W and the South Pole, and the box's longer side in whole degrees."""
    west, south, east, north = box
    width = east - west + 360 * (west > east)
    x, y = int((west + width / 2 + 180) * UNITS), int(((south + north) / 2 + 90) * UNITS)
    return x % (360 * UNITS), min(y, 180 * UNITS - 1), math.ceil(max(width, north - south))


def day_of(period: Period | None) -> int | None:
    """The day of the start. A period with none counts by its end."""
    return next((int(time // DAY) for time in period or () if abs(time) != ONGOING), None)


def calendar_steps(first: int, last: int) -> list[int]:
    """The first days of the days, months, quarters or years that cover two days, and one more.

    Each size of step is a whole number of the one before.
    """
    if last - first < MAX_STEPS:
        return list(range(first, last + 2))
    low, high = (12 * year + month - 1 for year, month, _ in map(calendar_date, (first, last)))
    size = next(n for n in _STEPS if high // n - low // n < MAX_STEPS)
    return list(map(_first_day, range(low // size * size, (high // size + 2) * size, size)))


@lru_cache(maxsize=4096)
def _first_day(month: int) -> int:
    return day_number(month // 12, month % 12 + 1)
