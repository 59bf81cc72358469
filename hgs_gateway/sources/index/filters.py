"""Say a query's criteria in SQL on the table ``keys``, and name the indexes that could lead."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field

from hgs_gateway.model.conditions import (
    Condition,
    Contains,
    Equals,
    Range,
    alternatives,
    conjuncts,
)
from hgs_gateway.model.plane import Box
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import FieldName
from hgs_gateway.model.text import fold
from hgs_gateway.sources.index import schema

_RAREST_GRAMS = 5  # More of a text's trigrams cost more to intersect than they weed out.
_MAX_GRAMS = 400  # A short text that starts more trigrams than this is common enough to scan for.
_MAX_SQL_TERMS = 200


class Values(dict[str, object]):
    """Bound parameters. No value is ever written into SQL."""

    def bind(self, value: object) -> str:
        name = f"v{len(self)}"
        self[name] = value
        return f":{name}"


@dataclass
class TextLead:
    match: str
    """For FTS5. It finds every record with the text, and maybe more."""
    records: int
    """How many it finds, at most."""


@dataclass
class FacetLead:
    column: str
    test: str
    kind: str  # "one" value, "some" values, or a "range"


@dataclass
class Filters:
    values: Values = field(default_factory=Values)
    tests: list[str] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    box_test: str = ""
    texts: list[TextLead] = field(default_factory=list)
    facets: list[FacetLead] = field(default_factory=list)
    left_over: list[Condition] = field(default_factory=list)
    """What SQL cannot decide, and the model must."""


def filters_for(
    db: sqlite3.Connection,
    query: Query,
    searched: tuple[FieldName, ...],
    facets: dict[schema.Facet, str],
) -> Filters:
    filters = Filters()
    if query.area:
        filters.boxes = [*query.area.boxes, *[schema.NOWHERE] * query.keep_unlocated]
        overlaps = [overlap(box, filters.values) for box in filters.boxes]
        filters.box_test = f"({' OR '.join(overlaps)})"
        filters.tests.append(filters.box_test)
    for condition in conjuncts(query.where):
        terms = list(alternatives(condition))
        needles = [fold(t.text) for t in terms if isinstance(t, Contains) and t.fields == searched]
        if not terms:
            filters.tests.append("0")
            filters.texts.append(TextLead("", 0))
        elif len(needles) == len(terms) <= _MAX_SQL_TERMS and all(needles):
            _add_text(db, needles, filters)
        elif not _add_facets(terms, facets, filters):
            filters.left_over.append(condition)
    return filters


def overlap(box: Box, values: Values) -> str:
    west, south, east, north = map(values.bind, box)
    return f"south <= {north} AND north >= {south} AND west <= {east} AND east >= {west}"


def _add_text(db: sqlite3.Connection, needles: list[str], filters: Filters) -> None:
    tests = (f"instr(k.text, {filters.values.bind(needle)})" for needle in needles)
    filters.tests.append(f"({' OR '.join(tests)})")
    leads = [lead for needle in needles if (lead := _text_lead(db, needle))]
    if len(leads) == len(needles):
        match = " OR ".join(f"({lead.match})" for lead in leads if lead.records)
        filters.texts.append(TextLead(match, sum(lead.records for lead in leads)))


def _text_lead(db: sqlite3.Connection, needle: str) -> TextLead | None:
    if len(needle) < 3:
        found = db.execute(
            "SELECT gram, records FROM grams WHERE gram BETWEEN ? AND ? LIMIT ?",
            (needle, needle + "\U0010ffff\U0010ffff", _MAX_GRAMS + 1),
        ).fetchall()
        if len(found) > _MAX_GRAMS:
            return None
        return TextLead(_joined(" OR ", found), sum(records for _, records in found))
    grams = list({needle[at : at + 3] for at in range(len(needle) - 2)})
    found = db.execute(
        f"SELECT gram, records FROM grams WHERE gram IN ({', '.join('?' * len(grams))}) ORDER BY 2",
        grams,
    ).fetchall()
    if len(found) < len(grams):
        return TextLead("", 0)
    return TextLead(_joined(" AND ", found[:_RAREST_GRAMS]), found[0][1])


def _joined(operator: str, found: list[tuple[str, int]]) -> str:
    return operator.join('"' + gram.replace('"', '""') + '"' for gram, _ in found)


def _add_facets(
    terms: Sequence[Condition], facets: dict[schema.Facet, str], filters: Filters
) -> bool:
    """Say alternatives in SQL, if each is a test on a facet."""
    texts: dict[str, list[str]] = {}
    ranges: list[tuple[str, Range]] = []
    for term in terms:
        if not isinstance(term, Equals | Range) or not isinstance(term.field, str):
            return False
        if not (column := facets.get(schema.Facet(term.field, isinstance(term, Range)))):
            return False
        if isinstance(term, Range):
            ranges.append((column, term))
        else:
            texts.setdefault(column, []).extend(term.texts)
    if len(ranges) > _MAX_SQL_TERMS:
        return False
    bind = filters.values.bind
    tests = [f"{column} IN ({', '.join(map(bind, some))})" for column, some in texts.items()]
    tests += [f"{column} BETWEEN {bind(r.low)} AND {bind(r.high)}" for column, r in ranges]
    test = f"({' OR '.join(tests)})"
    filters.tests.append(test)
    columns = {*texts, *(column for column, _ in ranges)}
    if len(columns) == 1 and ranges:
        column = columns.pop()
        low, high = min(r.low for _, r in ranges), max(r.high for _, r in ranges)
        span = f"{column} BETWEEN {bind(low)} AND {bind(high)} AND {test}"
        filters.facets.append(FacetLead(column, span, "range"))
    elif len(columns) == 1 and (some := texts[column := columns.pop()]):
        filters.facets.append(FacetLead(column, test, "one" if len(some) == 1 else "some"))
    return True
