"""IRPDL's query words: a list of terms, joined from left to right."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.xmltext import Element, text_of
from hgs_gateway.model.fields import Derived, Field
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.model.schema import Role, Schema
from hgs_gateway.model.search.conditions import TRUE, And, Condition, Like, Not, Or
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.common.soap import choice, members

LOGOPS = ("AND", "OR", "NOT")
OPERATORS = ("contain", "equal", "like")
ADVANCED = {
    "title": Core.TITLE,
    "keywords": Core.KEYWORDS,
    "author": Core.CREATOR,
    "abstract": Core.DESCRIPTION,
}
"""The fields that the draft gives to advancedSearch."""
_WRAPPERS = ("field", "item")
_FIELD_NAMERS = ("advancedfield", "fullfield")
_MAX_FIELDS_SUGGESTED = 40

Fields = Mapping[str, FieldName | Derived]
"""The part of a record that each searchable name stands for."""


def full_fields(schema: Schema) -> Fields:
    """Return the fields of fullSearch: the draft's, which win a clash, and a source's own."""
    parts_by_role: Fields = {"uri": Derived.ADDRESS, **{core.value: core for core in Core}}
    own: dict[str, FieldName | Derived] = {}
    for role, part in parts_by_role.items():
        column = schema.roles.get(Role(role), "")
        if column in schema.own:
            own[column] = part
    own |= {column: column for column in schema.other_columns}

    fields: dict[str, FieldName | Derived] = dict(ADVANCED)
    taken = {name.lower() for name in own}
    if "id" not in taken:
        fields["id"] = Core.ID
    if "url" not in taken:
        fields["url"] = Derived.ADDRESS
    return {**fields, **own, **ADVANCED}


class Term(NamedTuple):
    """One test of one field."""

    logop: str
    """How it is joined to the terms before it: one of `LOGOPS`."""
    field: str
    pattern: str

    def test(self, fields: Fields) -> Like:
        """Return the test in a catalogue. If that lacks the field, no record passes."""
        return Like(Field(fields.get(self.field, Derived.NOTHING)), self.pattern)


def read_terms(query: Element | None, known: list[str]) -> list[Term]:
    """Read a query's terms, whose fields must be among the `known`.

    A term is an element that has a field's name and holds the text, or else an element that names
    the field and then a ``value``. Its ``logops`` and ``operator``, if any, come before that.
    """
    if query is None:
        return []
    if len(query) == 0 and text_of(query):
        raise RequestError(
            "query must hold XML elements, such as <field><title>reef</title></field>."
        )
    terms: list[Term] = []
    options: dict[str, Element] = {}  # What has been said so far of the next term.
    for name, element in _flattened(query):
        if name in ("logops", "operator", *_FIELD_NAMERS):
            options["field" if name in _FIELD_NAMERS else name] = element
            continue
        spelt = text_of(options["field"]) if name == "value" and "field" in options else name
        field = _field_named(spelt, known)
        if text := text_of(element):
            terms.append(_term(field, text, options))
        if len(terms) > MAX_TEXTS:
            raise RequestError(f"A query may have up to {MAX_TEXTS} terms.")
        options = {}
    if options:
        raise RequestError("The query's last term lacks its field, or its value.")
    return terms


def _flattened(query: Element) -> Iterator[tuple[str, Element]]:
    """Yield a query's elements by name, taken out of any ``field`` or ``item`` that wraps them."""
    for name, element in members(query):
        is_wrapper = name in _WRAPPERS and (len(element) > 0 or not text_of(element))
        if is_wrapper:
            yield from members(element)
        else:
            yield name, element


def _field_named(spelt: str, known: list[str]) -> str:
    """Return the field that is spelt just so, or else the first that is in another case."""
    if spelt and spelt in known:
        return spelt
    for name in known:
        if name and name.lower() == spelt.lower():
            return name
    some = ", ".join(known[:_MAX_FIELDS_SUGGESTED])
    hint = did_you_mean(spelt[:50], known) or f". It has {some}"
    raise RequestError(f"This search has no field {quoted(spelt)}{hint}.")


def _term(field: str, text: str, options: dict[str, Element]) -> Term:
    """Return a term, with its operator and its text turned into one LIKE pattern.

    `options` has the ``logops`` and ``operator`` elements that came before it, if any.
    """
    logop = choice("logops", options.get("logops"), LOGOPS, "AND")
    operator = choice("operator", options.get("operator"), OPERATORS, "contain")
    if len(text) > MAX_TEXT_LENGTH:
        raise RequestError(f"A term may have up to {MAX_TEXT_LENGTH} characters.")
    if operator == "like":
        pattern = pattern_of(text, "?", "%")
    elif operator == "contain":
        pattern = f"%{pattern_of(text)}%"
    else:
        pattern = pattern_of(text)
    return Term(logop, field, pattern)


def condition(terms: list[Term], fields: Fields) -> Condition:
    """Join terms from left to right. NOT is "and not", and OR on the first term means nothing."""
    whole: Condition = TRUE
    for number, term in enumerate(terms):
        test = term.test(fields)
        if term.logop == "NOT":
            whole = And((whole, Not(test)))
        elif term.logop == "OR" and number > 0:
            whole = Or((whole, test))
        else:
            whole = And((whole, test))
    return whole
