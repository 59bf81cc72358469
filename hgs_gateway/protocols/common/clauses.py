"""Boolean searches over Dublin Core, place and time, as SRU and Z39.50 both have them."""

import re
from collections.abc import Callable, Sequence

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats import dublin_core
from hgs_gateway.model.conditions import (
    And,
    Condition,
    During,
    Like,
    Not,
    Or,
    Touches,
    any_of,
    any_text,
)
from hgs_gateway.model.fields import Field
from hgs_gateway.model.patterns import literal_of, pattern_of
from hgs_gateway.model.space import Area
from hgs_gateway.model.text import as_number
from hgs_gateway.model.time import Period, calendar_span
from hgs_gateway.model.timetext import read_time

Clause = Callable[[Catalogue], Condition]


def joined(operator: str, clauses: Sequence[Clause]) -> Clause:
    """By "and", "or" or "not", which is the first and none of the others."""

    def condition(catalogue: Catalogue) -> Condition:
        terms = [clause(catalogue) for clause in clauses]
        if operator == "not":
            return And((terms[0], *map(Not, terms[1:])))
        return (And if operator == "and" else Or)(tuple(terms))

    return condition


def like(element: str, pattern: str) -> Clause:
    """One of an element's values fits. The element '' is the catalogue's free text."""

    def condition(catalogue: Catalogue) -> Condition:
        if element:
            fields = dublin_core.fields_of(catalogue.settings.about)[element]
            return any_of(Like(field, pattern) for field in fields)
        searched, literal = catalogue.source.layout().text_fields, literal_of(pattern)
        if literal and re.sub("^%+|%+$", "%", pattern) == f"%{pattern_of(literal)}%":
            return any_text(searched, [literal])
        return any_of(Like(Field(name), pattern) for name in searched)

    return condition


def in_box(text: str, order: str) -> Clause:
    """`order` is that of the sides, such as "wsen". Raises ValueError."""
    numbers = [
        n for word in re.split(r"[\s,]+", text.strip()) if (n := as_number(word)) is not None
    ]
    if len(numbers) != 4:
        raise ValueError(f"a box is four numbers, in the order {' '.join(order.upper())}")
    west, south, east, north = (numbers[order.index(side)] for side in "wsen")
    if not (-90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360):
        raise ValueError(f"a box is in degrees, in the order {' '.join(order.upper())}")
    area = Area.box(west, south, east, north)
    return lambda catalogue: Touches(area, catalogue.settings.keep_unlocated)


def in_time(relation: str, text: str) -> Clause:
    """Some of a record's period is so related to a date, or to a range. Raises ValueError."""
    ends = re.split(r"\s*/\s*|\s+", text.strip())
    start, end = _period(ends[0]).start, _period(ends[-1]).end
    if len(ends) > 2 or start > end:
        raise ValueError("a range is two dates, the earlier first")
    bounds = {"<": (None, start - 1), "<=": (None, end), ">=": (start, None), ">": (end + 1, None)}
    after, before = bounds.get(relation, (start, end))
    return lambda _: During(after, before)


def _period(text: str) -> Period:
    if found := re.fullmatch("([0-9]{4})(?:([0-9]{2})([0-9]{2})?)?", text):
        year, month, day = (int(part) if part else None for part in found.groups())
        return calendar_span(year or 0, month, day)
    if not (period := read_time(text)):
        raise ValueError("a date is written as 2020, 2020-01-31 or 20200131")
    return period
