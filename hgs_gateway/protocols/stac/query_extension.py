"""The query extension's operators, as the model's conditions."""

from collections.abc import Sequence
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.fields import Field, FieldType, plain_number
from hgs_gateway.model.schema import FieldSpec, FieldSpecs
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    Like,
    Not,
    Or,
    Range,
    all_of,
    alternatives,
    any_of,
    compare,
)
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.values.text import as_text
from hgs_gateway.protocols.common.areas import is_number
from hgs_gateway.protocols.common.cql2_predicates import WrongTypeError, compared
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH
from hgs_gateway.protocols.common.limits import check_comparisons
from hgs_gateway.protocols.common.ogc_parameters import refusal
from hgs_gateway.protocols.common.ogc_values import MAX_NAMES, PropertyTest

_COMPARISONS = {"lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
_PATTERNS = {"startsWith": "{}%", "endsWith": "%{}", "contains": "%{}%"}
OPERATORS = ("eq", "neq", *_COMPARISONS, *_PATTERNS, "in")
_NOT_EQUAL = ("neq", "ne")  # The second is not the standard's, but is understood.
_MAX_NUMBERS = 200


class QueryExtension:
    """The tests in a ``query`` parameter, as a filter.

    Unlike CQL2, a test finds nothing, and is no error, where its value has another type.
    """

    parameter = "query"

    def __init__(self, tests: Sequence[PropertyTest]) -> None:
        self._tests = tests
        self.names = [test.name for test in tests]

    def condition(self, fields: FieldSpecs) -> Condition:
        """Return the condition that all the tests hold, or raise RequestError for a bad one."""
        condition = all_of(
            _condition(fields[name], operator, value) if name in fields else Or()
            for name, operator, value in self._tests
        )
        try:
            check_comparisons(condition)
        except ValueError as error:
            raise refusal("query", error) from None
        return condition


def _condition(spec: FieldSpec, operator: str, value: Any) -> Condition:
    """Return one test of one field."""
    values = _checked_values(operator, value)
    field = spec.compared_with(FieldType.TEXT)
    if operator in _PATTERNS:
        pattern = _PATTERNS[operator].format(pattern_of(as_text(value)))
        return Like(_as_one_text(field), pattern, ignores_case=False)
    if operator in _COMPARISONS:
        return _comparison(spec, _COMPARISONS[operator], value)
    if isinstance(value, list) and operator != "in":
        equal = _comparison(spec, "a_equals", values)
    else:
        equal = _equal_to_any(spec, values)
    if operator in _NOT_EQUAL:
        present = spec.presence() if field.is_list else Range(field)
        return And((present, Not(equal)))
    return equal


def _checked_values(operator: str, value: Any) -> list[Any]:
    """Return a test's value as a list, once it is known to suit the operator and the limits."""
    if operator not in (*OPERATORS, *_NOT_EQUAL):
        known = ", ".join(OPERATORS)
        raise refusal("query", f"has no operator {quoted(operator)}, but has {known}")
    is_list = isinstance(value, list) and operator in ("in", "eq", *_NOT_EQUAL)
    values: list[Any] = value if is_list else [value]
    are_plain = all(isinstance(each, str | int | float) for each in values)
    if operator == "in" and not (is_list and are_plain):
        raise refusal("query", "needs a list for in")
    if not are_plain:
        raise refusal("query", f"needs a text or number for {operator}")
    is_too_long = any(len(as_text(each)) > MAX_TEXT_LENGTH for each in values)
    numbers = [each for each in values if is_number(each)]
    if is_too_long or len(values) > MAX_NAMES or len(numbers) > _MAX_NUMBERS:
        limits = f"{_MAX_NUMBERS} numbers, or {MAX_NAMES} texts of {MAX_TEXT_LENGTH} characters"
        raise refusal("query", f"takes up to {limits}")
    return values


def _as_one_text(field: Field) -> Field:
    """Return a field that is read as one text. A list is its members with ", " between."""
    return field if field.rewrites else field._replace(type=FieldType.TEXT, is_list=False)


def _as_numbers(field: Field) -> Field:
    """Return a field of text, read as numbers. So is its default, which the collection has."""
    numbers = field._replace(type=FieldType.NUMBER, default=())
    return numbers._replace(default=tuple(numbers.read(field.default)))


def _equal_to_any(spec: FieldSpec, values: list[Any]) -> Condition:
    """Return the condition that a field has one of some values. A list may also equal it whole."""
    terms = [term for value in values for term in alternatives(_comparison(spec, "=", value))]
    field = spec.compared_with(FieldType.TEXT)
    if field.is_list:
        whole = _as_one_text(field)
        terms += [compare(whole, "=", value) for value in values if isinstance(value, str)]
    return any_of(terms)


def _comparison(spec: FieldSpec, operator: str, value: Any) -> Condition:
    """Return a comparison by one of CQL2's operators, but lenient about types."""
    field = spec.compared_with(FieldType.TEXT)
    if field.type is FieldType.TEXT and not isinstance(value, list):
        # A number finds the numbers in a column of text. Clients often send a bound as text.
        is_bound = operator != "=" and isinstance(value, str) and isinstance(field.name, str)
        if is_number(value) or (is_bound and plain_number(value) is not None):
            field = _as_numbers(field)
        else:
            value = as_text(value)
    subject = {"property": "it"}  # This is what an error calls the field.
    try:
        return compared(operator, subject, field, [value], spec.presence())
    except WrongTypeError as error:
        if field.type is FieldType.INSTANT:
            raise refusal("query", error) from None
        return Or()
