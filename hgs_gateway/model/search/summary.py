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

MAX_STEPS = 200  # In a timeline.
WIDE_CELLS = 4  # A record wider or taller than this many cells has no meaningful middle.
UNITS = 100  # The grid is measured in whole units, of which a degree has this many.
_ORDINARY_SCENE_DEGREES = 10
# A month, a quarter, a year, five years, and then ten years, a hundred and so on.
_STEP_MONTHS = (1, 3, 12, 60, *(12 * 10**power for power in range(1, 12)))


class Total(NamedTuple):
    """How many records match."""

    matched: int
    is_exact: bool = True
    """If not, time ran out, and there are at least so many."""


class Breakdown(NamedTuple):
    """What a summary is to count."""

    fields: tuple[Field, ...] = ()
    """Count the records with each value of each of these."""
    conditions: tuple[Condition, ...] = ()
    """Count the records that satisfy each of these."""
    cell: int = 5 * UNITS
    """The side of the grid's cells, in `UNITS`. They start from 180°W and the South Pole."""

    @property
    def widest(self) -> int:
        """The longest side, in degrees, of a record that is counted in a cell.

        However small the cells are, an ordinary scene is still drawn.
        """
        return max(_ORDINARY_SCENE_DEGREES, WIDE_CELLS * self.cell // UNITS)


@dataclass
class Summary:
    """The counts that a `Breakdown` asks for, of the records that have been added."""

    breakdown: Breakdown
    matched: int = 0
    is_exact: bool = True
    values: Counter[tuple[int, Value]] = field(default_factory=Counter)
    """By a field's index in the breakdown, and a value."""
    passed: Counter[int] = field(default_factory=Counter)
    """By a condition's index in the breakdown."""
    days: Counter[int] = field(default_factory=Counter)
    """By the day of the start. Any day may stand for its step among those of `calendar_steps`."""
    span: tuple[int, ...] = ()
    """The first and last days on which records really start. Empty if none has a date."""
    cells: Counter[tuple[int, int] | None] = field(default_factory=Counter)
    """By column and row. None is for the records that are too large for a cell."""

    def add(self, record: Record) -> None:
        """Count one matching record."""
        breakdown = self.breakdown
        self.matched += 1
        for index, counted_field in enumerate(breakdown.fields):
            # A record that has a value twice counts once.
            for value in set(counted_field.values(record)):
                self.values[index, value] += 1
        for index, condition in enumerate(breakdown.conditions):
            if condition.matches(record):
                self.passed[index] += 1
        day = day_of(record.period)
        if day is not None:
            self.days[day] += 1
            days = (day, *self.span)
            self.span = min(days), max(days)
        if record.footprint:
            x, y, longer_side = middle_of(box_around(record.footprint.boxes))
            if longer_side <= breakdown.widest:
                self.cells[x // breakdown.cell, y // breakdown.cell] += 1
            else:
                self.cells[None] += 1

    def including(self, other: "Summary") -> "Summary":
        """Add the counts of other records to this summary, and return it."""
        self.matched += other.matched
        self.is_exact = self.is_exact and other.is_exact
        self.values.update(other.values)
        self.passed.update(other.passed)
        self.days.update(other.days)
        self.cells.update(other.cells)
        if days := (*self.span, *other.span):
            self.span = min(days), max(days)
        return self


def middle_of(box: Box) -> tuple[int, int, int]:
    """Return the x and y of a box's middle, and the length of its longer side.

    x and y are in `UNITS` from 180°W and the South Pole. The side is in degrees, rounded up.
    """
    west, south, east, north = box
    width = east - west
    if west > east:  # It crosses the 180th meridian.
        width += 360
    x = int((west + width / 2 + 180) * UNITS) % (360 * UNITS)
    y = int(((south + north) / 2 + 90) * UNITS)
    y = min(y, 180 * UNITS - 1)  # The North Pole is in the top row.
    return x, y, math.ceil(max(width, north - south))


def day_of(period: Period | None) -> int | None:
    """Return the day number of a period's start, or else of its end, or None if it has neither."""
    if not period:
        return None
    for instant in (period.start, period.end):
        if abs(instant) != ONGOING:
            return int(instant // DAY)
    return None


def calendar_steps(first: int, last: int) -> list[int]:
    """Return the day numbers that bound the steps of a timeline from one day to another.

    The steps are the shortest of days, months, quarters, years and so on that keep their number
    within `MAX_STEPS`. The list has each step's first day, and then the day after the last step.
    Each size of step is a whole number of the one before.
    """
    if last - first < MAX_STEPS:
        return list(range(first, last + 2))
    first_month = _month_number(first)
    last_month = _month_number(last)
    size = next(
        months
        for months in _STEP_MONTHS
        if last_month // months - first_month // months < MAX_STEPS
    )
    steps = range(first_month // size, last_month // size + 2)
    return [_first_day(step * size) for step in steps]


def _month_number(day: int) -> int:
    """Return the months from January of the year 0 to the month of a day number."""
    year, month, _ = calendar_date(day)
    return 12 * year + month - 1


@lru_cache(maxsize=4096)
def _first_day(month_number: int) -> int:
    year, months_since_january = divmod(month_number, 12)
    return day_number(year, months_since_january + 1)
