"""CQL2 text as conditions. The cql2 library parses it, behind limits on size and depth."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.conditions import (
    TRUE,
    And,
    Condition,
    Like,
    Not,
    Or,
    Range,
    all_of,
    any_of,
    compare,
)
from hgs_gateway.model.fields import NOTHING, READERS, Field, FieldType, Value, members
from hgs_gateway.model.patterns import pattern_of
from hgs_gateway.model.text import as_text
from hgs_gateway.model.timetext import read_time

MAX_LENGTH = 8000
MAX_DEPTH = 12
MAX_TESTS = 100
_OPPOSITES = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "<>": "<>"}
_TESTS = (*_OPPOSITES, "between", "in", "like", "isNull")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
# Each deepens the parser's tree. The sign of a list's member does not.
_OPERATOR = re.compile(
    r"(?i)(?<![a-z_:])(?:and|or|not|is|in|like|between|div)|[<>]=?|[=+*/%^|]|(?<!,)(?<!, )-"
)
_EXAMPLES = {
    FieldType.TEXT: "text in single quotes", FieldType.NUMBER: "a number",
    FieldType.INSTANT: "a date such as '2020-01-31'", FieldType.BOOLEAN: "true or false",
}  # fmt: skip

Node = Any


class WrongTypeError(ValueError):
    """A field is compared with a value of another type."""


class Filter:
    """Its methods raise ValueError, with words that can follow the filter's own text."""

    def __init__(self, text: str) -> None:
        import cql2

        words = _QUOTED.sub("", text)
        depths = accumulate(1 if mark in "([" else -1 for mark in re.findall(r"[][()]", words))
        if len(text) > MAX_LENGTH or len(_OPERATOR.findall(words)) > 3 * MAX_TESTS:
            raise ValueError(f"has over {MAX_LENGTH:,} characters or {MAX_TESTS} tests")
        if max(depths, default=0) > MAX_DEPTH:
            raise ValueError(f"is nested over {MAX_DEPTH} deep")
        try:
            self._tree = cql2.parse_text(text).to_json()
        except Exception as error:  # It has no class of its own for all that it raises.
            at = re.search(r"--> \d+:(\d+)", str(error))
            raise ValueError(
                "is not CQL2 text"
                + (f", from character {at[1]}" if at else "")
                + " (a name with a space needs double quotes)"
            ) from None
        self.text, self.types = text, dict(_types(self._tree))
        """The type of what each field is compared with."""
        self.names = list(self.types)
        self.condition({})

    def condition(self, fields: Mapping[str, Field]) -> Condition:
        """A field that is not among these is missing from every record."""
        return _condition(self._tree, fields, True)


def _types(node: Node, kind: FieldType = FieldType.BOOLEAN) -> Iterator[tuple[str, FieldType]]:
    if isinstance(node, dict) and "property" in node:
        yield node["property"].removeprefix("properties."), kind
    arguments = node.get("args", ()) if isinstance(node, dict) else ()
    if arguments and node["op"] not in ("and", "or", "not"):
        kinds = (_type_of(value) for argument in arguments for value in members(argument))
        kind = next(filter(None, kinds), FieldType.TEXT)
    for inner in arguments:
        yield from _types(inner, kind)


def _type_of(literal: Node) -> FieldType | None:
    match literal:
        case bool():
            return FieldType.BOOLEAN
        case int() | float():
            return FieldType.NUMBER
        case {"date": _} | {"timestamp": _}:
            return FieldType.INSTANT
    return None


def _condition(node: Node, fields: Mapping[str, Field], truth: bool) -> Condition:
    """That a node is true, or else that it is false. On a missing value it is neither."""
    match node:
        case bool():
            return TRUE if node == truth else Or()
        case {"property": _}:
            return _condition({"op": "=", "args": [node, True]}, fields, truth)
        case {"op": "not", "args": [inner]}:
            return _condition(inner, fields, not truth)
        case {"op": "and" | "or" as joint, "args": terms}:
            join = all_of if (joint == "and") == truth else any_of
            return join(_condition(term, fields, truth) for term in terms)
        case {"op": operator, "args": [left, right]} if (
            operator in _OPPOSITES and not _name(left) and _name(right)
        ):
            return _condition({"op": _OPPOSITES[operator], "args": [right, left]}, fields, truth)
        case {"op": operator, "args": [left, *operands]} if operator in _TESTS and _name(left):
            values = [
                *map(_literal, operands[0] if isinstance([*operands, 0][0], list) else operands)
            ]
            field = fields.get(_name(left), NOTHING)
            if operator == "isNull":
                return Not(Range(field)) if truth else Range(field)
            if field == NOTHING:
                return Or()
            test = _test(field, _name(left), operator, values, ignores_case="op" in left)
            return test if truth == (operator != "<>") else And((Range(field), Not(test)))
    used = (
        f"has {node['op']}, but "
        if isinstance(node, dict) and node.get("op", "=") not in _TESTS
        else ""
    )
    raise ValueError(
        f"{used}must compare fields with values, by = <> < <= > >= BETWEEN IN LIKE or IS NULL"
    )


def _name(node: Node) -> str:
    match node:
        case {"property": name} | {"op": "casei", "args": [{"property": name}]}:
            return str(name).removeprefix("properties.")
    return ""


def _literal(node: Node) -> Value:
    match node:
        case str() | float() | int():
            return node
        case {"date": str(text)} | {"timestamp": str(text)} | {"op": "casei", "args": [str(text)]}:
            return text
        case {"property": name}:
            raise ValueError(f"compares two fields. If {name} is a value, write '{name}'")
    raise ValueError("must compare a field with a plain value")


def _test(
    field: Field, name: str, operator: str, values: list[Value], *, ignores_case: bool
) -> Condition:
    spans = [_span(field, name, value) for value in values]
    if operator == "like" or ignores_case:
        if field.type is not FieldType.TEXT or operator not in ("like", "=", "<>", "in"):
            raise WrongTypeError(
                "can use LIKE only on text, and CASEI only to find it "
                f"({name} is of type {field.type})"
            )
        patterns = (str(v) if operator == "like" else pattern_of(str(v)) for v in values)
        return any_of(Like(field, pattern, ignores_case) for pattern in patterns)
    if operator == "between":
        return Range(field, spans[0][0], spans[1][1])
    if operator in ("=", "<>", "in"):
        return any_of(
            compare(field, "=", low) if low == high else Range(field, low, high)
            for low, high in spans
        )
    return compare(field, operator, spans[0][operator in ("<=", ">")])


def _span(field: Field, name: str, value: Value) -> tuple[Any, Any]:
    """The least and greatest values that a literal stands for. A date is its whole day."""
    found: Any = None
    with suppress(ValueError, OverflowError):
        if (
            field.type is FieldType.INSTANT
            and isinstance(value, str)
            and (period := read_time(value[:100]))
        ):
            return period
        if field.type is FieldType.TEXT:
            found = value if isinstance(value, str) else None
        elif field.type is not FieldType.INSTANT:
            found = READERS[field.type](value)
    if found is None:
        shown = quoted(value) if isinstance(value, str) else as_text(value)
        raise WrongTypeError(
            f"compares {name}, of type {field.type}, with {shown}. Give {_EXAMPLES[field.type]}"
        )
    return found, found
