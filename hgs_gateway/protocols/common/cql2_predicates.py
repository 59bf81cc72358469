"""CQL2's comparisons, and its functions of times and arrays, as conditions."""

from contextlib import suppress
from itertools import pairwise
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.fields import END, NOTHING, READERS, START, Field, FieldType, Value, members
from hgs_gateway.model.forms import rewritten
from hgs_gateway.model.schema import NO_SUCH_FIELD, FieldSpecs
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    During,
    Like,
    Not,
    Or,
    Range,
    all_of,
    any_of,
    compare,
)
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import ONGOING, SINCE_EVER
from hgs_gateway.model.values.timetext import read_time

Node = Any
Span = tuple[Any, Any]  # The least and the greatest value that a literal stands for.

MAX_VALUES = 2000
WHAT_IT_MUST = (
    "must compare fields with values, by = <> < <= > >= BETWEEN IN LIKE IS NULL, S_INTERSECTS, "
    "or a function of times or arrays"
)
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
ARRAYS = ("a_equals", "a_contains", "a_containedby", "a_overlaps")
# How the record's start (s) and end (e) must compare with the literal's start (S) and end (E).
TEMPORAL = {
    "t_intersects": "s<=E e>=S", "t_disjoint": "", "t_before": "e<S", "t_after": "s>E",
    "t_equals": "s=S e=E", "t_meets": "e=S", "t_metby": "s=E", "t_during": "s>S e<E",
    "t_contains": "s<S e>E", "t_starts": "s=S e<E", "t_startedby": "s=S e>E",
    "t_finishes": "s>S e=E", "t_finishedby": "s<S e=E", "t_overlaps": "s<S e>S e<E",
    "t_overlappedby": "s>S s<E e>E",
}  # fmt: skip
_CONVERSES = (
    ("<", ">"), ("<=", ">="), ("a_contains", "a_containedby"), ("t_before", "t_after"),
    ("t_meets", "t_metby"), ("t_during", "t_contains"), ("t_starts", "t_startedby"),
    ("t_finishes", "t_finishedby"), ("t_overlaps", "t_overlappedby"), ("in", "a_contains"),
    ("like", "like, with its pattern first"),
)  # fmt: skip
_FORMS = {"casei": "folded", "accenti": "unaccented"}
_EXAMPLES = {
    FieldType.TEXT: "text in single quotes", FieldType.NUMBER: "a number",
    FieldType.INSTANT: "a date such as '2020-01-31'", FieldType.BOOLEAN: "true or false",
}  # fmt: skip


class WrongTypeError(ValueError):
    """A field is compared with a value of another type."""


def converse(operator: str) -> str:
    """What says the same with its two arguments swapped."""
    return next((pair[pair[0] == operator] for pair in _CONVERSES if operator in pair), operator)


def name_of(node: Node) -> str:
    name = _unwrapped(node)[0]
    name = name.get("property") if isinstance(name, dict) else None
    return name.removeprefix("properties.") if isinstance(name, str) else ""


def _unwrapped(node: Node) -> tuple[Node, tuple[str, ...]]:
    """What is within any CASEI and ACCENTI, and the forms that they stand for."""
    match node:
        case {"op": "casei" | "accenti" as function, "args": [inner]}:
            inner, form = _unwrapped(inner)
            return inner, tuple(sorted({*form, _FORMS[function]}))
    return node, ()


def _literal(node: Node, form: tuple[str, ...]) -> Value:
    value, own = _unwrapped(node)
    match value:
        case str():
            return rewritten(value, (*own, *form))[0]
        case float() | int():
            return value
        case {"date": str(text)} | {"timestamp": str(text)}:
            return text
        case {"property": name}:
            raise ValueError(
                f"compares two fields. If {name!s:.50} is a value, write '{name!s:.50}'"
            )
    raise ValueError("must compare a field with a plain value")


def type_of_literals(operands: list[Node]) -> FieldType:
    """Return the type of the values that a field is compared with. If they differ, it is text."""
    literals = [literal for operand in operands for literal in members(operand)]
    if literals and all(isinstance(literal, bool) for literal in literals):
        return FieldType.BOOLEAN
    if literals and all(isinstance(literal, int | float) for literal in literals):
        return FieldType.NUMBER
    return FieldType.TEXT


def compared(
    operator: str, subject: Node, field: Field, operands: list[Node], present: Condition
) -> Condition:
    """Return one comparison, or for ``<>`` the test of equality.

    `present` is the condition that a record has the field, if only as an empty list.
    """
    name, form = name_of(subject), _unwrapped(subject)[1]
    given = operands[0] if len(operands) == 1 and isinstance(operands[0], list) else operands
    is_many = operator in ("in", *ARRAYS)
    if len(given) > MAX_VALUES:
        raise ValueError(f"has a list of over {MAX_VALUES:,} values")
    if not (is_many or len(given) == 1 + (operator == "between")):
        raise ValueError(f"has the wrong number of values for {operator.upper()}")
    # A pattern can be sent to a database, where a form cannot.
    is_like = operator == "like" or (form == ("folded",) and operator in ("=", "<>", "in"))
    ignores_case = is_like and form == ("folded",)
    values = [_literal(node, () if ignores_case else form) for node in given]
    if field == NOTHING:
        return Or()
    if (is_like or form) and field.type is not FieldType.TEXT:
        raise WrongTypeError(
            f"can use LIKE, CASEI and ACCENTI only on text ({name} is of type {field.type})"
        )
    spans = [_span(field, name, value) for value in values]
    field = field if ignores_case else field._replace(form=field.form + form)
    if is_like:
        patterns = (str(v) if operator == "like" else pattern_of(str(v)) for v in values)
        return any_of(Like(field, pattern, ignores_case) for pattern in patterns)
    if operator == "between":
        return Range(field, spans[0][0], spans[1][1])
    if operator in ARRAYS:
        return of_array(operator, field._replace(is_list=True), spans, present)
    if operator in ("=", "<>", "in"):
        return any_of(_equal(field, span) for span in spans)
    return compare(field, operator, spans[0][operator in ("<=", ">")])


def _equal(field: Field, span: Span) -> Condition:
    return compare(field, "=", span[0]) if span[0] == span[1] else Range(field, *span)


def of_array(operator: str, field: Field, spans: list[Span], present: Condition) -> Condition:
    """Arrays are sets."""
    each = [_equal(field, span) for span in spans]
    ends = pairwise([(None, None), *sorted(spans), (None, None)])
    others = any_of(Range(field, a[1], b[0], has_low=False, has_high=False) for a, b in ends)
    has_no_other = And((present, Not(others)))
    tests: dict[str, Condition] = {
        "a_overlaps": any_of(each),
        "a_contains": all_of(each) if each else present,
        "a_containedby": has_no_other,
        "a_equals": all_of([*each, Not(others)]) if each else has_no_other,
    }
    return tests[operator]


def _span(field: Field, name: str, value: Value) -> Span:
    """A date is its whole day."""
    found: Any = None
    with suppress(ValueError, OverflowError):
        is_time = field.type is FieldType.INSTANT and isinstance(value, str)
        if is_time and (period := read_time(str(value)[:100])):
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


def temporal(
    operator: str, subject: Node, literal: Node, fields: FieldSpecs
) -> tuple[Condition, Condition]:
    """That it is true or false, and that it is true. `datetime` is the record's whole period."""
    names = [*map(name_of, _ends(subject))]
    if not all(names):
        raise ValueError("has an interval of a field and a value. Give two of either")
    start = START if names[0] == "datetime" else fields.get(names[0], NO_SUCH_FIELD).field
    end = END if names[1] == "datetime" else fields.get(names[1], NO_SUCH_FIELD).field
    first, last = (_literal(node, ()) for node in _ends(literal))
    low = SINCE_EVER if first == ".." else _span(START, names[0], first)[0]
    high = ONGOING if last == ".." else _span(START, names[1], last)[1]
    if low > high:
        raise ValueError("has an interval that ends before it starts")
    if NOTHING in (start, end):
        return Or(), Or()
    if wrong := next(
        (n for n, f in zip(names, (start, end), strict=True) if f.type is not START.type), ""
    ):
        raise WrongTypeError(f"can use {operator.upper()} only on times, which {wrong} is not")
    known = all_of(Range(field) for field in dict.fromkeys([start, end]))
    if operator == "t_disjoint":
        return known, And((known, Not(temporal("t_intersects", subject, literal, fields)[1])))
    if operator == "t_intersects" and (start, end) == (START, END):
        return known, During(None if first == ".." else low, None if last == ".." else high)
    terms: dict[str, Any] = {"s": start, "e": end, "S": low, "E": high}
    tests = TEMPORAL[operator].split()
    return known, all_of(compare(terms[test[0]], test[1:-1], terms[test[-1]]) for test in tests)


def _ends(node: Node) -> list[Node]:
    match node:
        case {"interval": [first, last]}:
            return [first, last]
    return [node, node]
