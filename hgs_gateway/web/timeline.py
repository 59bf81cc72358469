"""Lay out the bar chart of records by their start dates."""

from bisect import bisect
from itertools import accumulate
from typing import NamedTuple, cast

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.values.time import DAY, Period, iso_date
from hgs_gateway.model.values.timetext import read_time

_MIN_BAR_HEIGHT = 3  # In percent.
_TICKS = 4
# In a chart that spans more days than these, the ticks show only years, or years and months.
_DAYS_FOR_YEAR_TICKS = 3000
_DAYS_FOR_MONTH_TICKS = 200


class Bar(NamedTuple):
    """One bar: its first and last dates, its count, and its place in percent of the chart."""

    first: str
    last: str
    records: int
    x: float
    width: float
    height: float


class Timeline(NamedTuple):
    """The bars of the chart, and the dates that are written beneath it."""

    bars: list[Bar]
    ticks: list[str]
    earlier: int = 0
    """How many records start before the first bar."""


class _Step(NamedTuple):
    """One step of a summary's time axis, from the day `start` until just before the day `end`."""

    start: int
    end: int
    records: int


def timeline(summary_steps: list[Json]) -> Timeline:
    """Return the chart for the ``time`` member of a summary."""
    if not summary_steps:
        return Timeline([], [])
    steps = [_Step(_day(step["start"]), _day(step["end"]), step["count"]) for step in summary_steps]
    outliers = _count_early_outliers(steps)
    earlier = sum(step.records for step in steps[:outliers])
    shown = steps[outliers:]
    first_day = shown[0].start
    days = shown[-1].end - first_day
    most = max(step.records for step in shown)
    bars = [_bar(step, first_day, days, most) for step in shown]
    return Timeline(bars, _ticks(first_day, days), earlier)


def _day(date: str) -> int:
    """Return the number of a date's day, as `iso_date` takes it."""
    return int(cast(Period, read_time(date)).start // DAY)


def _count_early_outliers(steps: list[_Step]) -> int:
    """Return how many of the first steps to leave out of the chart.

    A few very early records would squeeze all the others into a corner. So the earliest 1% are
    left out, if they would take up half of the width or more.
    """
    running_totals = list(accumulate(step.records for step in steps))
    outliers = bisect(running_totals, running_totals[-1] / 100)
    days_of_outliers = steps[outliers].start - steps[0].start
    days_of_the_rest = steps[-1].end - steps[outliers].start
    return outliers if days_of_outliers >= days_of_the_rest else 0


def _bar(step: _Step, first_day: int, days: int, most: int) -> Bar:
    """Return a step's bar. Heights go by square roots, so that a step with few records shows."""
    height = 100 * (step.records / most) ** 0.5
    return Bar(
        first=iso_date(step.start),
        last=iso_date(step.end - 1),
        records=step.records,
        x=round(100 * (step.start - first_day) / days, 3),
        width=round(100 * (step.end - step.start) / days, 3),
        height=round(max(_MIN_BAR_HEIGHT, height), 1),
    )


def _ticks(first_day: int, days: int) -> list[str]:
    """Return evenly spaced dates from the first day to the last, no finer than the span needs."""
    dates = [iso_date(first_day + (days - 1) * tick // (_TICKS - 1)) for tick in range(_TICKS)]
    if days > _DAYS_FOR_YEAR_TICKS:
        dates = [date[: -len("-MM-DD")] for date in dates]
    elif days > _DAYS_FOR_MONTH_TICKS:
        dates = [date[: -len("-DD")] for date in dates]
    return list(dict.fromkeys(dates))
