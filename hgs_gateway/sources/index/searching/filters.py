"""Say a query's criteria in SQL on the table ``keys``, and note the indexes that could help.

``keys`` has a narrow row for each record, with only what searches test. A *phrase* is text that
many records have in common, and is stored once: see `storage.phrases`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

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
from hgs_gateway.sources.index.storage.file_format import Facet

_TRIGRAM = 3
_RAREST_GRAMS = 5  # More of a text's trigrams cost more to intersect than they weed out.
_MAX_GRAMS = 400  # A short text that starts more trigrams than this is common enough to scan for.
_MAX_SQL_TERMS = 200
_LAST_CHARACTER = "\U0010ffff"


class BoundParameters(dict[str, object]):
    """A statement's parameters, by name. No value is ever written into SQL."""

    def bind(self, value: object) -> str:
        """Add a value, and return the placeholder that stands for it."""
        name = f"v{len(self)}"
        self[name] = value
        return f":{name}"


class TextFilter(NamedTuple):
    """How the indexes find every record that has some text, and perhaps a few more."""

    match: str
    """The FTS5 query that finds it in the records' own text."""
    records: int
    """How many records that query finds, at most."""
    phrase_test: str = ""
    """SQL that picks the records whose phrase has the text. It is empty if no phrase has."""
    phrase_records: int = 0

    @property
    def alternative_count(self) -> int:
        """How many lists of records FTS5 must merge."""
        return self.match.count(" OR ") + 1


_NO_RECORDS = TextFilter("", 0)


class FacetFilter(NamedTuple):
    """A test that the index of one facet column can answer."""

    column: str
    test: str
    kind: str
    """Whether it asks for "one" value, "some" values, or a "range"."""


class Filters:
    """A query's criteria other than its dates."""

    def __init__(self) -> None:
        self.parameters = BoundParameters()
        self.tests: list[str] = []
        """SQL on ``keys k`` that a match must all pass. The rest says how indexes could help."""
        self.boxes: list[Box] = []
        self.box_test = ""
        self.texts: list[TextFilter] = []
        self.facets: list[FacetFilter] = []

    def matches_nothing(self) -> bool:
        """Tell whether some text that is required is known to be in no record."""
        return any(text.records + text.phrase_records == 0 for text in self.texts)


def is_key_test(condition: Condition, layout: Layout) -> bool:
    """Tell whether the planner can decide a condition, by ids or from the table ``keys``."""
    if isinstance(condition, HasId):
        return True
    terms = list(alternatives(condition))
    if len(terms) > _MAX_SQL_TERMS:
        return False
    if all(_is_plain_text_search(term, layout) for term in terms):
        return True
    facets = file_format.facets(layout)
    return all(_facet_of(term) in facets for term in terms)


def _is_plain_text_search(test: Condition, layout: Layout) -> bool:
    """Tell whether a test looks for some text in exactly the searched fields, with no options."""
    if not isinstance(test, Contains) or not test.text:
        return False
    return test == Contains(layout.text_fields, test.text)


def implied_text_search(condition: Condition, layout: Layout) -> Condition | None:
    """Return a text search that every match of a condition also passes, if there is one."""
    texts = needles(condition, layout.text_fields)
    if not texts or len(texts) > _MAX_SQL_TERMS:
        return None
    return any_text(layout.text_fields, texts)


def _facet_of(test: Condition) -> Facet | None:
    """Return the facet that would answer a test, whether or not the index has it."""
    if not isinstance(test, In | Range):
        return None
    name = test.field.name
    if not isinstance(name, str):
        return None
    if test.field == Field(name):
        return Facet(name, is_numeric=False)
    if test.field == Field(name, FieldType.NUMBER):
        return Facet(name, is_numeric=True)
    return None


def filters_for(
    db: Connections, query: Query, facet_columns: dict[Facet, str], format: int
) -> Filters:
    """Translate a query whose conditions all pass `is_key_test`, for a file of some format."""
    filters = Filters()
    if query.area:
        filters.boxes = list(query.area.boxes)
        if query.keep_unlocated:
            filters.boxes.append(file_format.NOWHERE)
        overlaps = [overlap_sql(box, filters.parameters) for box in filters.boxes]
        filters.box_test = _any_of(overlaps)
        filters.tests.append(filters.box_test)
    for condition in conjuncts(query.where):
        terms = list(alternatives(condition))
        texts = [fold(spaced(term.text)) for term in terms if isinstance(term, Contains)]
        if not terms:  # A choice of no alternatives is never met.
            filters.tests.append("0")
            filters.texts.append(_NO_RECORDS)
        elif texts:
            _add_texts(filters, texts, db, format)
        else:
            _add_facets(filters, terms, facet_columns)
    return filters


def overlap_sql(box: Box, parameters: BoundParameters) -> str:
    """Return SQL that tests whether a row's envelope meets a box."""
    west, south, east, north = map(parameters.bind, box)
    return f"south <= {north} AND north >= {south} AND west <= {east} AND east >= {west}"


def _any_of(tests: list[str]) -> str:
    return f"({' OR '.join(tests) or 0})"


def _add_texts(filters: Filters, texts: list[str], db: Connections, format: int) -> None:
    """Require that a record has any one of some folded texts."""

    def has_a_text(column: str) -> str:
        return " OR ".join(f"instr({column}, {filters.parameters.bind(text)})" for text in texts)

    if format == 1:  # It has no phrases, and its trigrams keep their accents.
        records_by_phrase = {}
        lookups = [trigram_filter(db, text) for text in texts]
    else:
        sql = f"SELECT phrase, records FROM phrases WHERE {has_a_text('text')}"
        records_by_phrase = dict(db.rows(sql, filters.parameters))
        lookups = [trigram_filter(db, bare(text)) for text in texts]
    is_indexed = None not in lookups
    present = [lookup for lookup in lookups if lookup and lookup.records]

    tests = []
    phrase_test = ""
    if records_by_phrase:
        phrase_test = f"phrase IN ({', '.join(map(str, records_by_phrase))})"
        tests.append(f"k.{phrase_test}")
    if present or not is_indexed:
        tests.append(has_a_text("k.text"))
    filters.tests.append(_any_of(tests))

    if is_indexed:
        match = " OR ".join(f"({lookup.match})" for lookup in present)
        records = sum(lookup.records for lookup in present)
        phrase_records = sum(records_by_phrase.values())
        filters.texts.append(TextFilter(match, records, phrase_test, phrase_records))


def trigram_filter(db: Connections, text: str) -> TextFilter | None:
    """Return how the trigram index finds a text, or None if it would be of no help."""
    if not text:
        return None
    if len(text) < _TRIGRAM:
        return _any_trigram_beginning(db, text)
    grams = list({text[at : at + _TRIGRAM] for at in range(len(text) - _TRIGRAM + 1)})
    placeholders = ", ".join("?" * len(grams))
    sql = f"SELECT gram, records FROM grams WHERE gram IN ({placeholders}) ORDER BY records"
    rarest_first = db.rows(sql, grams)
    if len(rarest_first) < len(grams):
        return _NO_RECORDS
    match = " AND ".join(_quoted(gram) for gram, _ in rarest_first[:_RAREST_GRAMS])
    _rarest, records = rarest_first[0]
    return TextFilter(match, records)


def _any_trigram_beginning(db: Connections, text: str) -> TextFilter | None:
    """Find a text of one or two characters by all the trigrams that begin with it."""
    found = db.rows(
        "SELECT gram, records FROM grams WHERE gram BETWEEN ? AND ? LIMIT ?",
        (text, text + 2 * _LAST_CHARACTER, _MAX_GRAMS + 1),
    )
    if len(found) > _MAX_GRAMS:
        return None
    match = " OR ".join(_quoted(gram) for gram, _ in found)
    return TextFilter(match, sum(records for _, records in found))


def _quoted(gram: str) -> str:
    """Return a trigram as a string of FTS5's query language."""
    return '"' + gram.replace('"', '""') + '"'


def _add_facets(filters: Filters, terms: Sequence[Any], facet_columns: dict[Any, str]) -> None:
    """Require that a record passes any one of some `In` and `Range` tests on facets."""
    columns = [facet_columns[_facet_of(term)] for term in terms]
    tests = [
        _facet_sql(term, column, filters.parameters)
        for term, column in zip(terms, columns, strict=True)
    ]
    test = _any_of(tests)
    filters.tests.append(test)

    if len(set(columns)) > 1:  # No one index has them all.
        return
    column = columns[0]
    if not all(isinstance(term, In) for term in terms):
        # The index leaves out nulls, so SQLite uses it only if the test plainly does too.
        filters.facets.append(FacetFilter(column, f"{column} IS NOT NULL AND {test}", "range"))
    elif value_count := sum(len(term.values) for term in terms):
        filters.facets.append(FacetFilter(column, test, "one" if value_count == 1 else "some"))


def _facet_sql(test: In | Range, column: str, parameters: BoundParameters) -> str:
    """Return an `In` or a `Range` test as SQL on one facet's column of ``keys``."""
    if isinstance(test, In):
        return f"{column} IN ({', '.join(map(parameters.bind, test.values))})"
    parts = [f"{column} IS NOT NULL"]
    if test.low is not None:
        operator = ">=" if test.includes_low else ">"
        parts.append(f"{column} {operator} {parameters.bind(test.low)}")
    if test.high is not None:
        operator = "<=" if test.includes_high else "<"
        parts.append(f"{column} {operator} {parameters.bind(test.high)}")
    return " AND ".join(parts)
