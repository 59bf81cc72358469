"""Boolean searches over Dublin Core, as SRU and Z39.50 both have them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats import dublin_core
from hgs_gateway.model.fields import NOTHING, Derived, Field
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
from hgs_gateway.protocols.common.coverage import in_time

Clause = Callable[[Catalogue], Condition]
FREE_TEXT, ANYWHERE = "", "*"  # These may stand for an element.


def joined(operator: str, clauses: Sequence[Clause]) -> Clause:
    """By "and", "or" or "not", which is the first and none of the others."""

    def condition(catalogue: Catalogue) -> Condition:
        terms = [clause(catalogue) for clause in clauses]
        if operator == "not":
            return And((terms[0], *map(Not, terms[1:])))
        return (And if operator == "and" else Or)(tuple(terms))

    return condition


def like(element: str, pattern: str) -> Clause:
    """The whole of one of an element's values fits."""
    return _passing(element, Like(NOTHING, pattern))


def phrase(element: str, pattern: str, *, is_first: bool = False, is_last: bool = False) -> Clause:
    """One of an element's values has these words."""
    return _passing(element, Words(NOTHING, pattern, is_first=is_first, is_last=is_last))


def _passing(element: str, test: Like) -> Clause:
    def condition(catalogue: Catalogue) -> Condition:
        if element == FREE_TEXT:
            return _in_free_text(catalogue.schema(), test)
        if element == ANYWHERE:
            return any_of(_anywhere(catalogue, test))
        fields = dublin_core.fields_of(catalogue.settings.about)[element]
        return any_of(term for field in fields for term in _in_columns(field, test))

    return condition


def _in_free_text(schema: Schema, test: Like) -> Condition:
    pattern, literal = re.sub("^%+|%+$", "%", test.pattern), test.literal
    if type(test) is Like and literal and pattern == f"%{pattern_of(literal)}%":
        return any_text(schema.text_fields, [literal])
    return any_of(replace(test, field=Field(name)) for name in schema.text_fields)


def _anywhere(catalogue: Catalogue, test: Like) -> Iterator[Condition]:
    """Each field is tested once. A database could not narrow by one that it lacks."""
    schema = catalogue.schema()

    def is_needed(field: Field) -> bool:
        if field.form:
            return any(map(test.accepts, DCMI_TYPES)) and is_held(field)
        return field.name not in schema.text_fields and is_held(field)

    def is_held(field: Field) -> bool:
        if isinstance(name := field.name, str):
            return catalogue.is_indexed or name in schema.other_columns
        role = Role(name.value) if isinstance(name, Core) else Role.URI
        return catalogue.is_indexed or role is Role.ID or role in schema.roles

    yield _in_free_text(schema, test)
    for element, fields in dublin_core.fields_of(catalogue.settings.about).items():
        for field in fields if element not in ("date", "coverage") else ():
            for term in _in_columns(Field(Core.TITLE) if element == "title" else field, test):
                if not isinstance(term, Like) or is_needed(term.field):
                    yield term
    with suppress(ValueError):
        yield in_time("=", test.pattern.strip("%"))


def _in_columns(field: Field, test: Like) -> Iterator[Condition]:
    """As tests of single stored columns, of which one must hold. An index counts those quickly."""
    if field.name is Derived.NAME:
        yield replace(test, field=Field(Core.TITLE))
        yield And((Not(Range(Field(Core.TITLE))), replace(test, field=Field(Core.ID))))
        return
    names = field.name if isinstance(field.name, tuple) else [field.name]
    columns = [field._replace(name=name, default=()) for name in names]
    yield from (replace(test, field=column) for column in columns)
    if any(test.accepts(str(value)) for value in field.default):
        yield Not(any_of(map(Range, columns)))
