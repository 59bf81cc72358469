"""Say a query's criteria in SQL on the table ``keys``, and name the indexes that could lead."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.search.conditions import (
    Condition,
    Contains,
    HasId,
    In,
    Range,
    alternatives,
    any_text,
    conjuncts,
    needles,
)
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import bare, fold, spaced
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.connections import Connections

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
    """For FTS5. With the `phrases`, it finds every record with the text, and maybe more."""
    records: int
    """How many it finds, at most."""
    phrases: str = ""
    """A test on the column ``phrase``."""
    phrase_records: int = 0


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


def is_key_test(condition: Condition, layout: Layout) -> bool:
    """Whether the table ``keys`` can decide it."""
    terms = list(alternatives(condition))
    if isinstance(condition, HasId) or len(terms) > _MAX_SQL_TERMS:
        return isinstance(condition, HasId)
    if all(
        isinstance(t, Contains) and t.text and t == Contains(layout.text_fields, t.text)
        for t in terms
    ):
        return True
    facets = file_format.facets(layout)
    return all(_facet(term) in facets for term in terms)


def clue(condition: Condition, layout: Layout) -> list[Condition]:
    """A test on the searched text that follows from another, and narrows it."""
    texts = needles(condition, layout.text_fields) or ()
    return [any_text(layout.text_fields, texts)] * (0 < len(texts) <= _MAX_SQL_TERMS)


def _facet(test: Condition) -> file_format.Facet | None:
    if isinstance(test, In | Range) and isinstance(name := test.field.name, str):
        return {
            Field(name): file_format.Facet(name, False),
            Field(name, FieldType.NUMBER): file_format.Facet(name, True),
        }.get(test.field)
    return None


def filters_for(
    db: Connections,
    query: Query,
    facets: dict[file_format.Facet, str],
    format: int,
) -> Filters:
    filters = Filters()
    if query.area:
        filters.boxes = [*query.area.boxes, *[file_format.NOWHERE] * query.keep_unlocated]
        overlaps = [overlap(box, filters.values) for box in filters.boxes]
        filters.box_test = f"({' OR '.join(overlaps)})"
        filters.tests.append(filters.box_test)
    for condition in conjuncts(query.where):
        terms = list(alternatives(condition))
        if not terms:
            filters.tests.append("0")
            filters.texts.append(TextLead("", 0))
        elif texts := [fold(spaced(term.text)) for term in terms if isinstance(term, Contains)]:
            _add_text(db, texts, filters, format)
        else:
            _add_facets(terms, facets, filters)
    return filters


def overlap(box: Box, values: Values) -> str:
    west, south, east, north = map(values.bind, box)
    return f"south <= {north} AND north >= {south} AND west <= {east} AND east >= {west}"


def _add_text(db: Connections, needles: list[str], filters: Filters, format: int) -> None:
    def holds(column: str) -> str:
        return " OR ".join(f"instr({column}, {filters.values.bind(n)})" for n in needles)

    sql = f"SELECT phrase, records FROM phrases WHERE {holds('text')}"
    found = dict(db.rows(sql, filters.values)) if format > 1 else {}
    phrases = f"phrase IN ({', '.join(map(str, found))})" if found else ""
    # Format 2 has the trigrams of the text without its accents.
    leads = [lead for n in needles if (lead := text_lead(db, bare(n) if format > 1 else n))]
    is_known, records = len(leads) == len(needles), sum(lead.records for lead in leads)
    tests = [f"k.{phrases}"] * bool(phrases) + [holds("k.text")] * bool(records or not is_known)
    filters.tests.append(f"({' OR '.join(tests) or 0})")
    if is_known:
        match = " OR ".join(f"({lead.match})" for lead in leads if lead.records)
        filters.texts.append(TextLead(match, records, phrases, sum(found.values())))


def text_lead(db: Connections, needle: str) -> TextLead | None:
    if not needle:
        return None
    if len(needle) < 3:
        found = db.rows(
            "SELECT gram, records FROM grams WHERE gram BETWEEN ? AND ? LIMIT ?",
            (needle, needle + "\U0010ffff\U0010ffff", _MAX_GRAMS + 1),
        )
        if len(found) > _MAX_GRAMS:
            return None
        return TextLead(_joined(" OR ", found), sum(records for _, records in found))
    grams = list({needle[at : at + 3] for at in range(len(needle) - 2)})
    found = db.rows(
        f"SELECT gram, records FROM grams WHERE gram IN ({', '.join('?' * len(grams))}) ORDER BY 2",
        grams,
    )
    if len(found) < len(grams):
        return TextLead("", 0)
    return TextLead(_joined(" AND ", found[:_RAREST_GRAMS]), found[0][1])


def _joined(operator: str, found: list[tuple[str, int]]) -> str:
    return operator.join('"' + gram.replace('"', '""') + '"' for gram, _ in found)


def _add_facets(terms: Sequence[Any], facets: dict[Any, str], filters: Filters) -> None:
    bind, tests = filters.values.bind, []
    for term in terms:
        column = facets[_facet(term)]
        if isinstance(term, In):
            tests.append(f"{column} IN ({', '.join(map(bind, term.values))})")
            continue
        bounds = (">" + "=" * term.has_low, term.low), ("<" + "=" * term.has_high, term.high)
        tested = [f"{column} {operator} {bind(v)}" for operator, v in bounds if v is not None]
        tests.append(" AND ".join([f"{column} IS NOT NULL", *tested]))
    filters.tests.append(test := f"({' OR '.join(tests)})")
    if len(set(map(_facet, terms))) > 1:
        return
    if all(isinstance(term, In) for term in terms):
        if count := sum(len(term.values) for term in terms):
            filters.facets.append(FacetLead(column, test, "one" if count == 1 else "some"))
    else:
        filters.facets.append(FacetLead(column, f"{column} IS NOT NULL AND {test}", "range"))
