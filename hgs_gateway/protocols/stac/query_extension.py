"""The query extension's operators, as the model's conditions."""

from collections.abc import Sequence
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.fields import FieldType, plain_number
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
from hgs_gateway.protocols.common.ogc_parameters import MAX_NAMES, bad

_COMPARISONS = {"lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
_PATTERNS = {"startsWith": "{}%", "endsWith": "%{}", "contains": "%{}%"}
OPERATORS = ("eq", "neq", *_COMPARISONS, *_PATTERNS, "in")
_MAX_NUMBERS = 200


class QueryExtension:
    """The tests in a ``query`` parameter. Each is a property, an operator and a value."""

    parameter = "query"

    def __init__(self, tests: Sequence[tuple[str, str, Any]]) -> None:
        self._tests = tests
        self.names = [name for name, _, _ in tests]

    def condition(self, fields: FieldSpecs) -> Condition:
        """Return the condition that all the tests hold. Raises RequestError."""
        condition = all_of(
            _condition(fields[name], operator, value) if name in fields else Or()
            for name, operator, value in self._tests
        )
        try:
            check_comparisons(condition)
        except ValueError as error:
            raise bad("query", error) from None
        return condition


def _condition(spec: FieldSpec, name: str, value: Any) -> Condition:
    """Unlike a filter, it finds nothing, and is no error, where a value has another type."""
    if name not in (*OPERATORS, "ne"):
        raise bad("query", f"has no operator {quoted(name)}, but has {', '.join(OPERATORS)}")
    is_list = isinstance(value, list) and name in ("in", "eq", "neq", "ne")
    values = value if is_list else [value]
    if (name == "in" and not is_list) or not all(isinstance(v, str | int | float) for v in values):
        raise bad("query", f"needs {'a list' if name == 'in' else 'a text or number'} for {name}")
    is_long = any(len(as_text(v)) > MAX_TEXT_LENGTH for v in values)
    if is_long or len(values) > MAX_NAMES or sum(map(is_number, values)) > _MAX_NUMBERS:
        limits = f"{_MAX_NUMBERS} numbers, or {MAX_NAMES} texts of {MAX_TEXT_LENGTH} characters"
        raise bad("query", f"takes up to {limits}")
    field = spec.compared_with(FieldType.TEXT)
    whole = field if field.form else field._replace(type=FieldType.TEXT, is_list=False)
    if name in _PATTERNS:
        return Like(whole, _PATTERNS[name].format(pattern_of(as_text(value))), ignores_case=False)
    if name in _COMPARISONS:
        return _test(spec, _COMPARISONS[name], value)
    if is_list and name != "in":
        equal = _test(spec, "a_equals", values)
    else:  # A list is also its members with ", " between.
        texts = [compare(whole, "=", v) for v in values if field.is_list and isinstance(v, str)]
        equal = any_of(
            [*(term for v in values for term in alternatives(_test(spec, "=", v))), *texts]
        )
    return (
        equal
        if name in ("eq", "in")
        else And((spec.presence() if field.is_list else Range(field), Not(equal)))
    )


def _test(spec: FieldSpec, operator: str, value: Any) -> Condition:
    """A number finds the numbers in a column of text. Clients often send a bound as text."""
    field = spec.compared_with(FieldType.TEXT)
    if field.type is FieldType.TEXT and not isinstance(value, list):
        is_bound = operator != "=" and isinstance(value, str) and isinstance(field.name, str)
        if is_number(value) or (is_bound and plain_number(value) is not None):
            field = field._replace(type=FieldType.NUMBER)
        else:
            value = as_text(value)
    try:
        return compared(operator, {"property": "it"}, field, [value], spec.presence())
    except WrongTypeError as error:
        if field.type is FieldType.INSTANT:
            raise bad("query", error) from None
        return Or()
