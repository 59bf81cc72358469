"""How a record's footprint or period relates to a term, as SRU and Z39.50 both ask."""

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
_HAIR = 1e-9  # Degrees. What is this far past an edge is outside it.
_WORLD = (-180.0, -90.0, 180.0, 90.0)
_IS_LOCATED = Touches(Area((_WORLD,)))


def read_box(text: str, order: str) -> Box:
    """`order` is that of the sides, such as "wsen". All here raise ValueError."""
    words = re.findall(r"[^\s,]+", text)
    numbers = [number for word in words if (number := as_number(word)) is not None]
    if not len(words) == len(numbers) == 4:
        raise ValueError(f"a box is four numbers, in the order {' '.join(order.upper())}")
    west, south, east, north = (numbers[order.index(side)] for side in "wsen")
    if not (-90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360):
        raise ValueError(f"a box is in degrees, in the order {' '.join(order.upper())}")
    return west, south, east, north


def in_box(relation: str, box: Box, keep_unlocated: bool) -> Condition:
    """The footprint "overlaps" or "encloses" it, or is "within", "outside" or "near" it."""
    area = Area.box(*(_widened(*box) if relation == "near" else box))
    if relation == "within":
        return And((Touches(area), *(Not(Touches(Area((b,)))) for b in _around(area, box))))
    if relation == "encloses":
        return And((Touches(area), Encloses(tuple(split_box(*box)))))
    if relation == "outside":
        return And((_IS_LOCATED, Not(Touches(area))))
    return Touches(area, keep_unlocated)


def _widened(west: float, south: float, east: float, north: float) -> Box:
    east += 360 * (east < west)
    by = NEAR_DEGREES
    return west - by, max(-90, south - by), east + by, min(90, north + by)


def _around(area: Area, box: Box) -> Iterator[Box]:
    """The rest of the map."""
    _, south, _, north = box
    spans = sorted((w, e) for w, s, e, n in area.boxes if (s, n) == (south, north))
    wests, easts = zip(*spans, strict=True)
    gaps = zip([-180, *(e + _HAIR for e in easts)], [*(w - _HAIR for w in wests), 180], strict=True)
    others = [(west, south, east, north) for west, east in gaps]
    others += [(-180, -90, 180, south - _HAIR), (-180, north + _HAIR, 180, 90)]
    return (other for other in others if other[0] <= other[2] and other[1] <= other[3])


def at_side(side: str, comparison: str, text: str) -> Condition:
    """A side of the footprint's envelope, of "wsen", by one of ``= < <= > >=``."""
    if (degrees := as_number(text)) is None:
        raise ValueError("a coordinate is a number")
    number = "wsen".index(side)
    outwards = 1 if number > 1 else -1

    def reaches(degrees: float) -> Condition:
        west, south, east, north = (
            (max if outwards > 0 else min)(degrees, edge) if n == number ^ 2 else edge
            for n, edge in enumerate(_WORLD)
        )
        is_box = west <= east and south <= north
        return Touches(Area(((west, south, east, north),))) if is_box else Or()

    meets, passes = reaches(degrees), reaches(degrees + outwards * _HAIR)
    if comparison == "=":
        return And((meets, Not(passes)))
    if (comparison[0] == ">") == (outwards > 0):
        return meets if "=" in comparison else passes
    return And((_IS_LOCATED, Not(passes if "=" in comparison else meets)))


def in_time(relation: str, text: str) -> Condition:
    """By a comparison, some of the period is so. Or it is "within" the term, or "encloses" it."""
    start, end = span = _span(text)
    if relation == "within":
        return And((During(start, end), Range(START, low=start), Range(END, high=end)))
    if relation == "encloses":
        return During(end, start)
    if relation == "<>":
        return Or((in_time("<", text), in_time(">", text)))
    return During(*_bounds(relation, span))


def at_time(field: Field, comparison: str, text: str) -> Condition:
    return Range(field, *_bounds(comparison, _span(text)))


def _bounds(comparison: str, span: Period) -> tuple[Instant | None, Instant | None]:
    start, end = span
    bounds = {"<": (None, start - 1), "<=": (None, end), ">=": (start, None), ">": (end + 1, None)}
    return bounds.get(comparison, span)


def _span(text: str) -> Period:
    """A slash or a space parts two dates, but a space may also come before a time of day."""
    ends = re.split(r"\s*/\s*|\s+(?!\s|\d\d?:\d\d)", text.strip())
    start, end = read_date(ends[0]).start, read_date(ends[-1]).end
    if len(ends) > 2 or start > end:
        raise ValueError("a range is two dates, the earlier first")
    return Period(start, end)


def read_date(text: str) -> Period:
    if found := re.fullmatch("([0-9]{4})(?:([0-9]{2})([0-9]{2})?)?", text):
        year, month, day = (int(part) if part else None for part in found.groups())
        return calendar_span(year or 0, month, day)
    if not (period := read_time(text)):
        raise ValueError("a date is written as 2020, 20200131, 2020-01-31 or 2020-01-31 12:00:00")
    return period
