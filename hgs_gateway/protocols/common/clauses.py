"""Boolean searches over Dublin Core, place and time, as SRU and Z39.50 both have them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats import dublin_core
from hgs_gateway.model import patterns
from hgs_gateway.model.conditions import And, Condition, Contains, Not, Or, Passes, conjuncts
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Core
from hgs_gateway.model.space import Area
from hgs_gateway.model.text import as_number
from hgs_gateway.model.time import Period, calendar_span
from hgs_gateway.model.timetext import read_time

Clause = Callable[[Catalogue], Condition]

ONE, RUN = "\1", "\2"  # In a text, these stand for one character and for any run of them.
_CORE = {"subject": Core.KEYWORDS, "description": Core.DESCRIPTION, "title": Core.TITLE}


@dataclass(frozen=True, slots=True)
class _Within(Passes):
    query: Query


def joined(operator: str, clauses: Sequence[Clause]) -> Clause:
    """By "and", "or" or "not", which is the first and none of the others."""

    def condition(catalogue: Catalogue) -> Condition:
        terms = [clause(catalogue) for clause in clauses]
        if operator == "not":
            return And((terms[0], *map(Not, terms[1:])))
        return (And if operator == "and" else Or)(tuple(terms))

    return condition


def words(element: str, text: str, *, whole: bool = False) -> Clause:
    """A substring of an element, or all of one. The element '' is the catalogue's free text."""
    literal = max(re.split(f"[{ONE}{RUN}]", text), key=len)
    is_plain = text.strip(RUN) == literal and not whole
    test = patterns.like(text if whole else RUN + text + RUN, ONE, RUN)

    def condition(catalogue: Catalogue) -> Condition:
        searched, about = catalogue.source.layout().text_fields, catalogue.settings.about
        clue = Contains(searched, literal) if literal else And()
        if not element:
            exact = Passes(lambda r: any(test(str(v)) for f in searched for v in r.values(f)))
            return Or() if not searched else clue if is_plain else And((clue, exact))
        exact = Passes(lambda r: any(map(test, dublin_core.values(element, r, about))))
        # An untitled record's title is its id.
        has_clue = _CORE.get(element) in searched and (element != "title" or Core.ID in searched)
        return And((clue, exact)) if has_clue else exact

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
    return lambda catalogue: _within(Query(area, catalogue.settings.keep_unlocated))


def in_time(relation: str, text: str) -> Clause:
    """Some of a record's period is so related to a date, or to a range. Raises ValueError."""
    ends = re.split(r"\s*/\s*|\s+", text.strip())
    start, end = _period(ends[0]).start, _period(ends[-1]).end
    if len(ends) > 2 or start > end:
        raise ValueError("a range is two dates, the earlier first")
    bounds = {"<": (None, start - 1), "<=": (None, end), ">=": (start, None), ">": (end + 1, None)}
    after, before = bounds.get(relation, (start, end))
    return lambda _: _within(Query(after=after, before=before))


def _period(text: str) -> Period:
    if found := re.fullmatch("([0-9]{4})(?:([0-9]{2})([0-9]{2})?)?", text):
        year, month, day = (int(part) if part else None for part in found.groups())
        return calendar_span(year or 0, month, day)
    if not (period := read_time(text)):
        raise ValueError("a date is written as 2020, 2020-01-31 or 20200131")
    return period


def _within(query: Query) -> Condition:
    return _Within(query.matches, query)


def query_of(condition: Condition) -> Query:
    """A box and dates that must hold become the query's own, where an index can follow them."""
    query, rest = Query(), []
    for term in conjuncts(condition):
        own = term.query if isinstance(term, _Within) else None
        if own and own.area and not query.area:
            query = replace(query, area=own.area, keep_unlocated=own.keep_unlocated)
        elif own and own.timed:
            afters = [instant for instant in (query.after, own.after) if instant is not None]
            befores = [instant for instant in (query.before, own.before) if instant is not None]
            query = replace(
                query, after=max(afters, default=None), before=min(befores, default=None)
            )
        else:
            rest.append(term)
    return replace(query, where=And(tuple(rest)))
