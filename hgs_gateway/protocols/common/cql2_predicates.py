"""CQL2's comparisons and its functions of arrays, as conditions.

The functions raise ValueError, with words that can follow the filter's own text.
"""

from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from hgs_gateway.errors import quoted
from hgs_gateway.model.fields import NOTHING, READERS, Field, FieldType, Value, members
from hgs_gateway.model.forms import rewritten
from hgs_gateway.model.search.conditions import (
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
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.protocols.common.cql2_tree import Node, name_of, unwrapped

MAX_VALUES = 2000
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
ARRAYS = ("a_equals", "a_contains", "a_containedby", "a_overlaps")

_EQUALITIES = ("=", "<>", "in")
_MAX_TIME_LENGTH = 100
_EXAMPLES = {
    FieldType.TEXT: "text in single quotes",
    FieldType.NUMBER: "a number",
    FieldType.INSTANT: "a date such as '2020-01-31'",
    FieldType.BOOLEAN: "true or false",
}


class WrongTypeError(ValueError):
    """A field is compared with a value of another type."""


class Predicate(NamedTuple):
    """A test in CQL2's logic of three values: on a missing value it is neither true nor false."""

    known: Condition
    """The condition that it is one or the other."""
    true: Condition

    def negated(self) -> "Predicate":
        """Return the predicate that is true where this one is false."""
        return Predicate(self.known, And((self.known, Not(self.true))))


class Span(NamedTuple):
    """The values that a literal stands for. They differ only for a date, which is its whole day."""

    least: Any
    greatest: Any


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
    name = name_of(subject)
    _, form = unwrapped(subject)
    # CASEI alone is tested with a pattern, since that can be sent to a database and a form cannot.
    ignores_case = form == ("folded",) and operator in ("like", *_EQUALITIES)
    is_like = operator == "like" or ignores_case
    if ignores_case:
        form = ()
    values = [literal_value(node, form) for node in _literals(operator, operands)]
    # This catalogue lacks the field. An empty Or matches nothing.
    if field == NOTHING:
        return Or()
    if (is_like or form) and field.type is not FieldType.TEXT:
        raise WrongTypeError(
            f"can use LIKE, CASEI and ACCENTI only on text ({name} is of type {field.type})"
        )
    spans = [span_of(field, name, value) for value in values]  # This checks their types too.
    field = field._replace(rewrites=field.rewrites + form)
    if is_like:
        texts = map(str, values)
        patterns = texts if operator == "like" else map(pattern_of, texts)
        return any_of(Like(field, pattern, ignores_case) for pattern in patterns)
    if operator in ARRAYS:
        return _array_test(operator, field._replace(is_list=True), spans, present)
    return _comparison(operator, field, spans)


def _literals(operator: str, operands: list[Node]) -> list[Node]:
    """Return an operator's literals, which may have come as one list, if it takes that many."""
    is_one_list = len(operands) == 1 and isinstance(operands[0], list)
    literals: list[Node] = operands[0] if is_one_list else operands
    if len(literals) > MAX_VALUES:
        raise ValueError(f"has a list of over {MAX_VALUES:,} values")
    takes_any_number = operator == "in" or operator in ARRAYS
    expected = 2 if operator == "between" else 1
    if not takes_any_number and len(literals) != expected:
        raise ValueError(f"has the wrong number of values for {operator.upper()}")
    return literals


def _comparison(operator: str, field: Field, spans: list[Span]) -> Condition:
    """Return an equality, a BETWEEN or an inequality.

    A date is its whole day, so ``<=`` and ``>`` compare with the day's end, and ``<`` and ``>=``
    with its start.
    """
    if operator in _EQUALITIES:
        return any_of(_equal(field, span) for span in spans)
    if operator == "between":
        low, high = spans
        return Range(field, low.least, high.greatest)
    (span,) = spans
    return compare(field, operator, span.greatest if operator in ("<=", ">") else span.least)


def _equal(field: Field, span: Span) -> Condition:
    if span.least == span.greatest:
        return compare(field, "=", span.least)
    return Range(field, span.least, span.greatest)


def _array_test(operator: str, field: Field, spans: list[Span], present: Condition) -> Condition:
    """Compare a field's members with an array's. Both are taken as sets."""
    has_each = [_equal(field, span) for span in spans]
    if operator == "a_overlaps":
        return any_of(has_each)
    if operator == "a_contains":
        return all_of(has_each) if has_each else present
    # Any other member lies in a gap between the array's values, or beyond them.
    unbounded = Span(None, None)
    has_another = any_of(
        Range(field, below.greatest, above.least, includes_low=False, includes_high=False)
        for below, above in pairwise([unbounded, *sorted(spans), unbounded])
    )
    if operator == "a_equals" and has_each:
        return all_of([*has_each, Not(has_another)])
    return And((present, Not(has_another)))


def literal_value(node: Node, form: tuple[str, ...] = ()) -> Value:
    """Return a literal's value. A text is put in its own forms, and in those of its field."""
    value, own_form = unwrapped(node)
    match value:
        case str():
            return rewritten(value, (*own_form, *form))[0]
        case float() | int():
            return value
        case {"date": str(text)} | {"timestamp": str(text)}:
            return text
        case {"property": name}:
            raise ValueError(
                f"compares two fields. If {name!s:.50} is a value, write '{name!s:.50}'"
            )
    raise ValueError("must compare a field with a plain value")


def span_of(field: Field, name: str, value: Value) -> Span:
    """Return what a value stands for in a field's type. `name` is the field's, for the error."""
    with suppress(ValueError, OverflowError):
        if field.type is FieldType.TEXT:
            if isinstance(value, str):
                return Span(value, value)
        elif field.type is FieldType.INSTANT:
            period = read_time(value[:_MAX_TIME_LENGTH]) if isinstance(value, str) else None
            if period:
                return Span(period.start, period.end)
        else:
            typed = READERS[field.type](value)
            if typed is not None:
                return Span(typed, typed)
    shown = quoted(value) if isinstance(value, str) else as_text(value)
    raise WrongTypeError(
        f"compares {name}, of type {field.type}, with {shown}. Give {_EXAMPLES[field.type]}"
    )
