"""Translate conditions into basic CQL2, and then into the filter language that an API takes.

A translation may let through more than its condition does, but never less. A *tree* is an
expression in CQL2's JSON form.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.fields import MODIFIED, Field, FieldType
from hgs_gateway.model.search.conditions import And, Condition, FieldTest, In, Not, Or, Range
from hgs_gateway.model.values.time import SECOND, Instant, calendar_span, iso_instant

JsonTypes = Mapping[str, FieldType]
"""The types of the properties that are always a JSON string, or always a JSON number."""

# Times outside these are never sent, as a server may not be able to read them.
EARLIEST = calendar_span(2).start
LATEST = calendar_span(9999).start
_MAX_TERMS = 50
_MAX_BOUND = 2**30
_QUERY_OPERATORS = {"=": "eq", "<": "lt", "<=": "lte", ">": "gt", ">=": "gte"}


class Translation(NamedTuple):
    """A condition in CQL2."""

    tree: Json | None = None
    """None lets everything through."""
    is_exact: bool = False
    """Whether it lets through only what the condition does."""


_UNTRANSLATABLE = Translation()


def operation(operator: str, *arguments: object) -> Json:
    """Return the tree that applies an operator to some arguments."""
    return {"op": operator, "args": list(arguments)}


def comparison(name: str, operator: str, value: object) -> Json:
    """Return the tree that compares a property with a value."""
    return operation(operator, {"property": name}, value)


def is_null(name: str) -> Json:
    """Return the tree that tests whether an item lacks a property."""
    return operation("isNull", {"property": name})


def time_text(instant: Instant) -> str:
    """Return an instant in ISO 8601, kept within the times that may be sent."""
    return iso_instant(max(EARLIEST, min(LATEST, instant)))


def timestamp(instant: Instant) -> Json:
    """Return an instant as a CQL2 literal."""
    return {"timestamp": time_text(instant)}


def joined(operator: str, trees: Iterable[Json | None]) -> Json | None:
    """Join trees with ``and`` or ``or`` into one flat tree. A None among them is left out."""
    terms = [term for tree in trees if tree for term in _terms_of(operator, tree)]
    if len(terms) > 1:
        return operation(operator, *terms)
    return terms[0] if terms else None


def _terms_of(operator: str, tree: Json) -> list[Json]:
    """Return what an operator joins at the top of a tree, which may be just the tree itself."""
    return list(tree["args"]) if tree["op"] == operator else [tree]


def property_of(field: object, json_types: JsonTypes) -> str:
    """Return the property that the server holds just as we read this field, or '' if none."""
    if not (isinstance(field, Field) and isinstance(field.name, str)):
        return ""
    if field.default or field.rewrites or json_types.get(field.name) is not field.type:
        return ""
    return field.name


def translate(condition: Condition, json_types: JsonTypes) -> Translation:
    """Return as much of a condition as can safely be left to a server."""
    match condition:
        case And(terms):
            return _translate_and(terms, json_types)
        case Or(terms) if 0 < len(terms) <= _MAX_TERMS:
            return _translate_or(terms, json_types)
        case Not(Or((only,))):
            return translate(Not(only), json_types)
        case Not(In(field, texts)) if field.type is FieldType.TEXT:
            return _translate_not_in(In(field, texts), json_types)
        case Range(field, low, high) if field == MODIFIED:
            return _translate_modified(low, high)
        case FieldTest(field) if property_of(field, json_types):
            return _translate_test(condition, property_of(field, json_types))
    return _UNTRANSLATABLE


def _translate_and(terms: Sequence[Condition], json_types: JsonTypes) -> Translation:
    """Translate as many terms as can be sent. Leaving one out only lets more through."""
    parts = [translate(term, json_types) for term in terms[:_MAX_TERMS]]
    is_exact = len(terms) <= _MAX_TERMS and all(part.is_exact for part in parts)
    return Translation(joined("and", (part.tree for part in parts)), is_exact)


def _translate_or(terms: Sequence[Condition], json_types: JsonTypes) -> Translation:
    """Translate all the terms or none, since leaving one out would lose its matches."""
    parts = [translate(term, json_types) for term in terms]
    if not all(part.tree for part in parts):
        return _UNTRANSLATABLE
    is_exact = all(part.is_exact for part in parts)
    return Translation(joined("or", (part.tree for part in parts)), is_exact)


def _translate_not_in(test: In, json_types: JsonTypes) -> Translation:
    """Negate a test. Here an item with no value then passes, whereas in CQL2 it would not."""
    tree = translate(test, json_types).tree
    if not tree:
        return _UNTRANSLATABLE
    negation = operation("or", operation("not", tree), is_null(str(test.field.name)))
    return Translation(negation, is_exact=True)


def _translate_modified(low: Instant | None, high: Instant | None) -> Translation:
    """Test ``updated``, with the bounds widened, since a server may keep only whole seconds."""
    if low:
        low = low // SECOND * SECOND
    if high:
        high += SECOND
    trees = [
        comparison("updated", operator, timestamp(bound))
        for operator, bound in ((">=", low), ("<=", high))
        if bound is not None and EARLIEST < bound < LATEST
    ]
    return Translation(joined("and", trees))


def _translate_test(test: FieldTest, name: str) -> Translation:
    """Translate a test on the property `name`, which is always a text or always a number."""
    is_text = test.field.type is FieldType.TEXT
    match test:
        case In(_, values) if is_text and 0 < len(values) <= _MAX_TERMS:
            if all(str(value).isprintable() for value in values):
                trees = [comparison(name, "=", value) for value in sorted(values)]
                return Translation(joined("or", trees), is_exact=True)
        case In(field, values) if values and not is_text:
            span = _translate_number_range(Range(field, min(values), max(values)), name)
            return Translation(span.tree, span.is_exact and len(values) == 1)
        case Range(_, None, None):
            return Translation(operation("not", is_null(name)), is_exact=True)
        case Range() if not is_text:
            return _translate_number_range(test, name)
    return _UNTRANSLATABLE


def _translate_number_range(test: Range, name: str) -> Translation:
    """Widen a range to whole numbers, since pgstac may round the property to a small integer."""
    low, high = test.low, test.high
    trees = []
    if low is not None and abs(low) < _MAX_BOUND:
        trees.append(comparison(name, ">=", math.floor(low)))
    if high is not None and abs(high) < _MAX_BOUND:
        trees.append(comparison(name, "<=" if test.includes_high else "<", math.ceil(high)))
    bounds = [bound for bound in (low, high) if bound is not None]
    are_sent_unchanged = all(abs(bound) < _MAX_BOUND and bound % 1 == 0 for bound in bounds)
    return Translation(
        joined("and", trees), are_sent_unchanged and (test.includes_low or low is None)
    )


def as_parameters(tree: Json | None, language: str) -> Json:
    """Return the search parameters that say a tree, or as much of it as the language can.

    `language` is ``cql2-json``, ``cql2-text``, ``query`` for the query extension, or '' for none.
    """
    if not (tree and language):
        return {}
    if language == "query":
        tests = _query_tests(tree)
        return {"query": tests} if tests else {}
    return {"filter-lang": language, "filter": tree if language == "cql2-json" else _as_text(tree)}


def can_say_all(tree: Json | None, language: str) -> bool:
    """Tell whether `as_parameters` leaves out nothing of a tree."""
    if not tree:
        return True
    if language == "query":
        said = sum(len(operators) for operators in _query_tests(tree).values())
        return said == len(_terms_of("and", tree))
    return bool(language)


def _query_tests(tree: Json) -> Json:
    """Return a tree in the query extension, which has only comparisons that must all hold."""
    tests: Json = {}
    for term in _terms_of("and", tree):
        if operator := _QUERY_OPERATORS.get(term["op"]):
            subject, value = term["args"]
            literal = value["timestamp"] if isinstance(value, dict) else value
            tests.setdefault(subject["property"], {})[operator] = literal
    return tests


def _as_text(tree: Any) -> str:
    """Write a tree, or a literal, in CQL2's text form."""
    match tree:
        case {"property": name}:
            return name if name.replace(":", "_").isidentifier() else f'"{name}"'
        case {"timestamp": time}:
            return f"TIMESTAMP('{time}')"
        case {"op": "isNull", "args": [subject]}:
            return f"{_as_text(subject)} IS NULL"
        case {"op": "not", "args": [term]}:
            return f"NOT ({_as_text(term)})"
        case {"op": "and" | "or" as operator, "args": terms}:
            return f" {operator.upper()} ".join(f"({_as_text(term)})" for term in terms)
        case {"op": operator, "args": [subject, value]}:
            return f"{_as_text(subject)} {operator} {_as_text(value)}"
        case str(text):
            return "'" + text.replace("'", "''") + "'"
    return str(tree)
