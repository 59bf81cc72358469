"""Say conditions as basic CQL2 that at least all their matches pass, in an API's own language."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.fields import MODIFIED, Field, FieldType
from hgs_gateway.model.search.conditions import And, Condition, FieldTest, In, Not, Or, Range
from hgs_gateway.model.values.time import SECOND, Instant, calendar_span, iso_instant

Kinds = Mapping[str, FieldType]
"""Of the properties that are known to be always a text, or always a number."""

EARLIEST, LATEST = calendar_span(2).start, calendar_span(9999).start
_MAX_TERMS = 50
_QUERY_OPERATORS = {"=": "eq", "<": "lt", "<=": "lte", ">": "gt", ">=": "gte"}


class Test(NamedTuple):
    tree: Json | None = None
    """None passes everything."""
    is_exact: bool = False


def node(operator: str, *arguments: object) -> Json:
    return {"op": operator, "args": list(arguments)}


def comparison(name: str, operator: str, value: object) -> Json:
    return node(operator, {"property": name}, value)


def is_null(name: str) -> Json:
    return node("isNull", {"property": name})


def timestamp(instant: Instant) -> Json:
    return {"timestamp": iso_instant(max(EARLIEST, min(LATEST, instant)))}


def joined(operator: str, trees: Iterable[Json | None]) -> Json | None:
    found = [
        part for t in trees if t for part in (t["args"] if t["op"] == operator else [t])
    ]  # fmt: skip
    return node(operator, *found) if found[1:] else next(iter(found), None)


def property_of(field: object, kinds: Kinds) -> str:
    """The property that holds just the values of this field, or ''."""
    if isinstance(field, Field) and isinstance(field.name, str):
        is_plain = not (field.default or field.form) and kinds.get(field.name) is field.type
        return field.name * is_plain
    return ""


def translate(condition: Condition, kinds: Kinds) -> Test:
    match condition:
        case And(terms):
            tests = [translate(term, kinds) for term in terms[:_MAX_TERMS]]
            is_exact = all(test.is_exact for test in tests) and not terms[_MAX_TERMS:]
            return Test(joined("and", (test.tree for test in tests)), is_exact)
        case Or(terms) if 0 < len(terms) <= _MAX_TERMS:
            tests = [translate(term, kinds) for term in terms]
            if all(test.tree for test in tests):
                return Test(joined("or", (t.tree for t in tests)), all(t.is_exact for t in tests))
        case Not(Or((only,))):
            return translate(Not(only), kinds)
        case Not(In(field, texts)) if field.type is FieldType.TEXT:
            if tree := translate(In(field, texts), kinds).tree:
                return Test(node("or", node("not", tree), is_null(str(field.name))), True)
        case Range(field, low, high) if field == MODIFIED:
            bounds = [(">=", low and low // SECOND * SECOND), ("<=", high and high + SECOND)]
            times = [(op, t) for op, t in bounds if t is not None and EARLIEST < t < LATEST]
            return Test(joined("and", (comparison("updated", op, timestamp(t)) for op, t in times)))
        case FieldTest(field) if name := property_of(field, kinds):
            return _on_property(condition, name)
    return Test()


def _on_property(test: FieldTest, name: str) -> Test:
    is_text = test.field.type is FieldType.TEXT
    match test:
        case In(_, values) if is_text and 0 < len(values) <= _MAX_TERMS:
            if all(text.isprintable() for text in map(str, values)):
                return Test(joined("or", (comparison(name, "=", v) for v in sorted(values))), True)
        case In(field, values) if values and not is_text:
            tree, is_exact = _on_property(Range(field, min(values), max(values)), name)
            return Test(tree, is_exact and len(values) == 1)
        case Range(_, None, None):
            return Test(node("not", is_null(name)), True)
        case Range(_, low, high, has_low, has_high) if not is_text:
            # Whole numbers, since pgstac may round the property down to a small integer.
            trees, is_exact = (
                [],
                all(n is None or (abs(n) < 2**30 and n % 1 == 0) for n in (low, high)),
            )
            if low is not None and abs(low) < 2**30:
                trees.append(comparison(name, ">=", math.floor(low)))
            if high is not None and abs(high) < 2**30:
                trees.append(comparison(name, "<=" if has_high else "<", math.ceil(high)))
            return Test(joined("and", trees), is_exact and (has_low or low is None))
    return Test()


def as_parameters(tree: Json | None, language: str) -> tuple[Json, bool]:
    """With whether they say all of it. The query extension has only comparisons that all hold."""
    if not (tree and language):
        return {}, not tree
    if language != "query":
        said = tree if language == "cql2-json" else _as_text(tree)
        return {"filter-lang": language, "filter": said}, True
    tests: Json = {}
    for term in (terms := tree["args"] if tree["op"] == "and" else [tree]):
        if operator := _QUERY_OPERATORS.get(term["op"]):
            subject, value = term["args"]
            literal = value["timestamp"] if isinstance(value, dict) else value
            tests.setdefault(subject["property"], {})[operator] = literal
    return {"query": tests} if tests else {}, sum(map(len, tests.values())) == len(terms)


def _as_text(tree: Any) -> str:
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
    return "'" + tree.replace("'", "''") + "'" if isinstance(tree, str) else str(tree)
