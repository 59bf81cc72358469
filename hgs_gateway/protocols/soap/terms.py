"""IRPDL's query words: a list of terms, joined from left to right."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.xmltext import Element, text_of
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model import patterns
from hgs_gateway.model.conditions import And, Condition, Contains, Not, Or, Passes
from hgs_gateway.model.record import Core, FieldName, Record
from hgs_gateway.model.text import as_text, fold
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

Fields = Mapping[str, FieldName | None]  # None is the record's address.


def full_fields(layout: Layout) -> Fields:
    """The draft's names, and the catalogue's own."""
    roles: dict[str, FieldName | None] = {"uri": None, **{core.value: core for core in Core}}
    own = {
        name: f
        for role, f in roles.items()
        if (name := getattr(layout.fields, role)) in layout.columns
    }
    others = {column: column for column in layout.other_columns()}
    spelt = {name.lower() for name in (*own, *others)}
    usual = {name: field for name, field in (("id", Core.ID), ("url", None)) if name not in spelt}
    return {**ADVANCED, **usual, **own, **others, **ADVANCED}


class Term(NamedTuple):
    logop: str
    operator: str
    field: str
    text: str
    test: Callable[[str], bool]

    @classmethod
    def of(cls, logop: str, operator: str, field: str, text: str) -> "Term":
        if len(text) > MAX_TEXT_LENGTH:
            raise RequestError(f"A term may have up to {MAX_TEXT_LENGTH} characters.")
        needle = fold(text)
        tests = {
            "contain": lambda held: needle in fold(held),
            "equal": lambda held: needle == fold(held).strip(),
        }
        return cls(logop, operator, field, text, tests.get(operator) or patterns.like(text))

    def matching(self, record: Record, fields: Fields) -> list[str]:
        """The values of its field that pass."""
        if self.field not in fields:
            return []
        field = fields[self.field]
        held = [record.uri or record.link] if field is None else map(as_text, record.values(field))
        return [text for text in held if text and self.test(text)]

    def literal(self) -> str:
        """A text that every match holds."""
        return max(re.split("[?%]", self.text), key=len) if self.operator == "like" else self.text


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
            terms.append(
                Term.of(
                    logop,
                    choice("operator", said.get("operator"), OPERATORS, "contain"),
                    field,
                    text,
                )
            )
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


def condition(terms: list[Term], fields: Fields, searched: tuple[FieldName, ...]) -> Condition:
    """NOT is "and not". Beside the terms go tests on free text, which an index can follow."""
    whole: Condition = And()
    clues: list[list[str]] = []  # A match holds one text of each list.
    for number, term in enumerate(terms):
        test, field = _test(term, fields), fields.get(term.field)
        clue = term.literal() if field in searched else ""
        if term.logop == "NOT":
            whole = And((whole, Not(test)))
        elif term.logop == "OR" and number:
            whole, clues = Or((whole, test)), [[*texts, clue] for texts in clues[:1] if clue]
        else:
            whole, clues = And((whole, test)), clues + [[clue]] * bool(clue)
    return And((*(Or(tuple(Contains(searched, text) for text in texts)) for texts in clues), whole))


def _test(term: Term, fields: Fields) -> Condition:
    exact = Passes(lambda record: bool(term.matching(record, fields)))
    field, literal = fields.get(term.field), term.literal()
    return And((Contains((field,), literal), exact)) if field and literal else exact


def relevance(terms: list[Term], record: Record, fields: Fields) -> float:
    """A point for each term that holds, plus the share of a value that its text fills."""
    score = 0.0
    for term in terms:
        if term.logop != "NOT" and (held := term.matching(record, fields)):
            literal = fold(term.literal())
            score += 1 + max(
                len(literal) * fold(text).count(literal) / len(fold(text)) for text in held
            )
    return score
