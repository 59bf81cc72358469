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
_WRAPPERS = ("field", "item")
_NAMING = ("advancedfield", "fullfield")

Fields = Mapping[str, FieldName | Derived]


def full_fields(schema: Schema) -> Fields:
    """Return the draft's names, and the catalogue's own."""
    roles: Fields = {"uri": Derived.ADDRESS, **{core.value: core for core in Core}}
    columns = {role: schema.roles.get(Role(role), "") for role in roles}
    own = {column: roles[role] for role, column in columns.items() if column in schema.own}
    others = {column: column for column in schema.other_columns}
    spelt = {name.lower() for name in (*own, *others)}
    usual = {
        name: roles[role] for name, role in (("id", "id"), ("url", "uri")) if name not in spelt
    }
    return {**ADVANCED, **usual, **own, **others, **ADVANCED}


class Term(NamedTuple):
    logop: str
    field: str
    pattern: str

    def test(self, fields: Fields) -> Like:
        return Like(Field(fields.get(self.field, Derived.NOTHING)), self.pattern)


def read_terms(query: Element | None, known: list[str]) -> list[Term]:
    """A field is an element with the text in it, or is named by one and followed by ``value``."""
    terms: list[Term] = []
    said: dict[str, Element] = {}
    spellings = {name.lower(): name for name in reversed(known)}
    if query is not None and not len(query) and text_of(query):
        raise RequestError(
            "query must hold XML elements, such as <field><title>reef</title></field>."
        )
    for name, element in _flattened(query):
        if name in ("logops", "operator", *_NAMING):
            said["field" if name in _NAMING else name] = element
            continue
        given = text_of(said["field"]) if name == "value" and "field" in said else name
        if not (field := given if given in known else spellings.get(given.lower())):
            hint = did_you_mean(given[:50], known) or f". It has {', '.join(known[:40])}"
            raise RequestError(f"This search has no field {quoted(given)}{hint}.")
        if text := text_of(element):
            logop = choice("logops", said.get("logops"), LOGOPS, "AND")
            operator = choice("operator", said.get("operator"), OPERATORS, "contain")
            if len(text) > MAX_TEXT_LENGTH:
                raise RequestError(f"A term may have up to {MAX_TEXT_LENGTH} characters.")
            pattern = pattern_of(text, "?", "%") if operator == "like" else pattern_of(text)
            terms.append(Term(logop, field, f"%{pattern}%" if operator == "contain" else pattern))
        if len(terms) > MAX_TEXTS:
            raise RequestError(f"A query may have up to {MAX_TEXTS} terms.")
        said = {}
    if said:
        raise RequestError("The query's last term lacks its field, or its value.")
    return terms


def _flattened(query: Element | None) -> Iterator[tuple[str, Element]]:
    for name, element in members(query) if query is not None else ():
        is_wrapper = name in _WRAPPERS and (len(element) or not text_of(element))
        yield from members(element) if is_wrapper else [(name, element)]


def condition(terms: list[Term], fields: Fields) -> Condition:
    """NOT is "and not"."""
    whole: Condition = TRUE
    for number, term in enumerate(terms):
        test = Not(term.test(fields)) if term.logop == "NOT" else term.test(fields)
        whole = (Or if term.logop == "OR" and number else And)((whole, test))
    return whole
