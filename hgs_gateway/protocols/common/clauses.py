"""Boolean searches over Dublin Core, as SRU and Z39.50 both have them.

Which columns stand behind an element differs between catalogues, so a search is parsed into a
`Clause`: a function that gives its condition in any one catalogue.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats import dublin_core
from hgs_gateway.model.fields import NOTHING, Derived, Field
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.record import DCMI_TYPES, Core
from hgs_gateway.model.schema import Role, Schema
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    Like,
    Not,
    Or,
    Range,
    any_of,
    any_text,
)
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.search.words import Words
from hgs_gateway.protocols.common.coverage import in_box, in_time

Clause = Callable[[Catalogue], Condition]

FREE_TEXT = ""
"""In place of an element's name, the fields that a catalogue's text search looks in."""
ANYWHERE = "*"
"""In place of an element's name, those fields and every element too."""


def joined(operator: str, clauses: Sequence[Clause]) -> Clause:
    """Join clauses by "and", "or" or "not". The last means the first and none of the others."""

    def condition(catalogue: Catalogue) -> Condition:
        terms = tuple(clause(catalogue) for clause in clauses)
        if operator == "not":
            wanted, *unwanted = terms
            return And((wanted, *map(Not, unwanted)))
        return And(terms) if operator == "and" else Or(terms)

    return condition


def constant(condition: Condition) -> Clause:
    """Return a clause that has the same condition in every catalogue."""
    return lambda _catalogue: condition


def located(relation: str, box: Box) -> Clause:
    """Return the clause that a footprint has one of the relations of `in_box` to a box."""

    def condition(catalogue: Catalogue) -> Condition:
        return in_box(relation, box, keep_unlocated=catalogue.settings.keep_unlocated)

    return condition


def like(element: str, pattern: str) -> Clause:
    """Return the clause that the whole of one of an element's values fits a LIKE pattern."""
    return _on_element(element, Like(NOTHING, pattern))


def phrase(element: str, pattern: str, *, is_first: bool = False, is_last: bool = False) -> Clause:
    """Return the clause that one of an element's values has these words, perhaps at an end."""
    return _on_element(element, Words(NOTHING, pattern, is_first=is_first, is_last=is_last))


def _on_element(element: str, test: Like) -> Clause:
    """Return the clause that a test, which has no field yet, holds for an element."""

    def condition(catalogue: Catalogue) -> Condition:
        """Return the test on whichever fields stand behind the element in this catalogue."""
        if element == FREE_TEXT:
            return _in_free_text(catalogue.schema(), test)
        if element == ANYWHERE:
            return any_of(_anywhere(catalogue, test))
        fields = dublin_core.fields_of(catalogue.settings.about)[element]
        return any_of(term for field in fields for term in _in_columns(field, test))

    return condition


def _in_free_text(schema: Schema, test: Like) -> Condition:
    """Return a test of the text fields. A plain substring becomes an ordinary text search."""
    pattern = re.sub("^%+|%+$", "%", test.pattern)  # "%%reef%" says the same as "%reef%".
    literal = test.literal
    # Words is a subclass of Like, and its pattern is not a plain substring.
    if type(test) is Like and literal and pattern == f"%{pattern_of(literal)}%":
        return any_text(schema.text_fields, [literal])
    return any_of(replace(test, field=Field(name)) for name in schema.text_fields)


def _anywhere(catalogue: Catalogue, test: Like) -> Iterator[Condition]:
    """Yield the alternatives for a test of the free text, of each element, and of the dates."""
    schema = catalogue.schema()
    yield _in_free_text(schema, test)
    for element, fields in dublin_core.fields_of(catalogue.settings.about).items():
        if element in ("date", "coverage"):
            continue
        for field in fields:
            tested = Field(Core.TITLE) if element == "title" else field
            for term in _in_columns(tested, test):
                if not isinstance(term, Like) or _may_add_matches(catalogue, schema, term):
                    yield term
    with suppress(ValueError):  # Most terms are not dates.
        yield in_time("=", test.pattern.strip("%"))


def _may_add_matches(catalogue: Catalogue, schema: Schema, test: Like) -> bool:
    """Tell whether a test of one field could find more than that of the free text does.

    Each field is to be tested once, and a database could not narrow by one that it lacks.
    """
    field = test.field
    if field.rewrites:  # It is read as a DCMI type, so it can have no other values.
        if not any(map(test.accepts, DCMI_TYPES)):
            return False
    elif field.name in schema.text_fields:
        return False
    if catalogue.is_indexed:
        return True
    if isinstance(field.name, str):
        return field.name in schema.other_columns
    role = Role(field.name.value) if isinstance(field.name, Core) else Role.URI
    return role is Role.ID or role in schema.roles


def _in_columns(field: Field, test: Like) -> Iterator[Condition]:
    """Yield a field's test as alternatives on single stored columns, which an index counts fast."""
    if field.name is Derived.NAME:
        has_no_title = Not(Range(Field(Core.TITLE)))
        yield replace(test, field=Field(Core.TITLE))
        yield And((has_no_title, replace(test, field=Field(Core.ID))))
        return
    names = field.name if isinstance(field.name, tuple) else [field.name]
    columns = [field._replace(name=name, default=()) for name in names]
    for column in columns:
        yield replace(test, field=column)
    if any(test.accepts(str(value)) for value in field.default):
        # A record with none of the columns has the default, and so passes.
        yield Not(any_of(map(Range, columns)))
