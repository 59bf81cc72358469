"""How a record's footprint or period relates to a search term, as SRU and Z39.50 both ask.

The functions that take a text raise ValueError if it cannot be read.
"""

import re
from collections.abc import Iterator

from hgs_gateway.model.fields import END, START, Field
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, split_box
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    During,
    Encloses,
    Not,
    Or,
    Range,
    Touches,
)
from hgs_gateway.model.values.text import as_number
from hgs_gateway.model.values.time import Instant, Period, calendar_span
from hgs_gateway.model.values.timetext import read_time

NEAR_DEGREES = 1
_EPSILON = 1e-9  # Degrees. What is this far past an edge is outside it.
_WORLD = (-180.0, -90.0, 180.0, 90.0)
_IS_LOCATED = Touches(Area((_WORLD,)))
# A slash or a space parts two dates, but a space may also come before a time of day.
_BETWEEN_DATES = r"\s*/\s*|\s+(?!\s|\d\d?:\d\d)"
_COMPACT_DATE = "([0-9]{4})(?:([0-9]{2})([0-9]{2})?)?"  # 2020, 202001 or 20200131


def read_box(text: str, order: str) -> Box:
    """Read four numbers as a box. `order` has the initials of the sides, such as "wsen"."""
    numbers = [as_number(word) for word in re.findall(r"[^\s,]+", text)]
    in_order = f"in the order {' '.join(order.upper())}"
    if len(numbers) != 4 or None in numbers:
        raise ValueError(f"a box is four numbers, {in_order}")
    by_side = {side: n for side, n in zip(order, numbers, strict=True) if n is not None}
    west, south, east, north = (by_side[side] for side in "wsen")
    if not (-90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360):
        raise ValueError(f"a box is in degrees, {in_order}")
    return west, south, east, north


def in_box(relation: str, box: Box, *, keep_unlocated: bool) -> Condition:
    """Return the condition that a footprint has a relation to a box.

    It may be "within", "outside" or "near" it, or one that "encloses" it. Any other word means
    that they overlap.
    """
    if relation == "near":
        return Touches(Area.box(*_widened(*box)), keep_unlocated)
    area = Area.box(*box)
    if relation == "within":
        touches_nothing_else = [Not(Touches(Area((other,)))) for other in _rest_of_map(area, box)]
        return And((Touches(area), *touches_nothing_else))
    if relation == "encloses":
        return And((Touches(area), Encloses(tuple(split_box(*box)))))
    if relation == "outside":
        return And((_IS_LOCATED, Not(Touches(area))))
    return Touches(area, keep_unlocated)


def _widened(west: float, south: float, east: float, north: float) -> Box:
    """Return a box with a margin all round, which is what "near" means."""
    if east < west:  # It crosses the 180th meridian.
        east += 360
    margin = NEAR_DEGREES
    return west - margin, max(-90, south - margin), east + margin, min(90, north + margin)


def _rest_of_map(area: Area, box: Box) -> Iterator[Box]:
    """Yield boxes that cover all that is outside a box. `area` is that box, cut at the meridian."""
    _, south, _, north = box
    spans = sorted((w, e) for w, s, e, n in area.boxes if (s, n) == (south, north))
    gap_west: float = -180
    for west, east in spans:
        if gap_west <= west - _EPSILON:
            yield gap_west, south, west - _EPSILON, north
        gap_west = east + _EPSILON
    if gap_west <= 180:
        yield gap_west, south, 180, north
    if south - _EPSILON >= -90:
        yield -180, -90, 180, south - _EPSILON
    if north + _EPSILON <= 90:
        yield -180, north + _EPSILON, 180, 90


def at_side(side: str, comparison: str, text: str) -> Condition:
    """Compare one side of a footprint's envelope with a coordinate, by one of ``= < <= > >=``.

    `side` is "w", "s", "e" or "n". Sources can only be asked what a footprint touches, so the
    comparison is put in terms of the part of the map beyond the coordinate.
    """
    degrees = as_number(text)
    if degrees is None:
        raise ValueError("a coordinate is a number")
    grows_outwards = side in ("e", "n")
    reaches = _reaches(side, degrees)
    passes = _reaches(side, degrees + _EPSILON if grows_outwards else degrees - _EPSILON)
    if comparison == "=":
        return And((reaches, Not(passes)))
    is_inclusive = "=" in comparison
    asks_for_further_out = comparison.startswith(">" if grows_outwards else "<")
    if asks_for_further_out:
        return reaches if is_inclusive else passes
    return And((_IS_LOCATED, Not(passes if is_inclusive else reaches)))


def _reaches(side: str, degrees: float) -> Condition:
    """Return the condition that a footprint goes at least as far as a coordinate, on one side."""
    west, south, east, north = _WORLD
    if side == "e":
        west = max(degrees, west)
    elif side == "n":
        south = max(degrees, south)
    elif side == "w":
        east = min(degrees, east)
    else:
        north = min(degrees, north)
    if west <= east and south <= north:
        return Touches(Area(((west, south, east, north),)))
    # The coordinate is off the map. An empty Or matches nothing.
    return Or()


def in_time(relation: str, text: str) -> Condition:
    """Return the condition that a record's period has a relation to a date or a range of dates.

    It may be "within" the term, or one that "encloses" it. A comparison holds if it does for some
    of the period.
    """
    span = _read_range(text)
    start, end = span
    if relation == "within":
        return And((During(start, end), Range(START, low=start), Range(END, high=end)))
    if relation == "encloses":
        return During(end, start)  # It lasts until the term's end, and starts by the term's start.
    if relation == "<>":
        return Or((in_time("<", text), in_time(">", text)))
    return During(*_bounds(relation, span))


def at_time(field: Field, comparison: str, text: str) -> Condition:
    """Compare a field that holds an instant with a date or a range of dates."""
    return Range(field, *_bounds(comparison, _read_range(text)))


def _bounds(comparison: str, span: Period) -> tuple[Instant | None, Instant | None]:
    """Return the first and last instants that compare so with a span. None is no bound."""
    start, end = span
    bounds = {"<": (None, start - 1), "<=": (None, end), ">=": (start, None), ">": (end + 1, None)}
    return bounds.get(comparison, span)


def _read_range(text: str) -> Period:
    """Return all the time that one date, or a range of two, covers."""
    dates = re.split(_BETWEEN_DATES, text.strip())
    start = read_date(dates[0]).start
    end = read_date(dates[-1]).end
    if len(dates) > 2 or start > end:
        raise ValueError("a range is two dates, the earlier first")
    return Period(start, end)


def read_date(text: str) -> Period:
    """Return all the time that a year, a month, a day or an instant covers."""
    if compact := re.fullmatch(_COMPACT_DATE, text):
        year, month, day = (int(part) if part else None for part in compact.groups())
        return calendar_span(year or 0, month, day)
    period = read_time(text)
    if not period:
        raise ValueError("a date is written as 2020, 20200131, 2020-01-31 or 2020-01-31 12:00:00")
    return period
