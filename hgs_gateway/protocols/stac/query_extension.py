"""The query extension's operators, as the model's conditions."""

from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.conditions import And, Condition, Like, Not, Range, any_of, compare
from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.patterns import pattern_of
from hgs_gateway.model.record import FieldName
from hgs_gateway.model.text import as_text
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH
from hgs_gateway.protocols.stac.criteria import MAX_NAMES, bad, is_number
from hgs_gateway.protocols.stac.properties import value_of

_COMPARISONS = {"lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
_PATTERNS = {"startsWith": "{}%", "endsWith": "%{}", "contains": "%{}%"}
OPERATORS = ("eq", "neq", *_COMPARISONS, *_PATTERNS, "in")
_MAX_NUMBERS = 200


def condition(field: FieldName, name: str, value: Any, *, may_be_list: bool) -> Condition:
    """Clients often send a number as text, so text that is plainly a number is compared as one."""
    if name not in (*OPERATORS, "ne"):
        raise bad("query", f"has no operator {quoted(name)}, but has {', '.join(OPERATORS)}")
    values = value if name == "in" else [value]
    if not (isinstance(values, list) and all(isinstance(v, str | int | float) for v in values)):
        raise bad("query", f"needs {'a list' if name == 'in' else 'a text or number'} for {name}")
    typed = [value_of("", v) for v in values] if isinstance(field, str) else values
    numbers = [float(v) for v in typed if isinstance(v, int | float) and is_number(v)]
    texts = tuple(as_text(v) for v in values if not is_number(v))
    if (
        len(numbers) > _MAX_NUMBERS
        or len(texts) > MAX_NAMES
        or any(len(t) > MAX_TEXT_LENGTH for t in texts)
    ):
        raise bad(
            "query",
            f"takes up to {_MAX_NUMBERS} numbers, "
            f"or {MAX_NAMES} texts of {MAX_TEXT_LENGTH} characters",
        )
    text, number = Field(field), Field(field, FieldType.NUMBER)
    if name in _PATTERNS:
        return Like(text, _PATTERNS[name].format(pattern_of(as_text(value))), ignores_case=False)
    if name in _COMPARISONS:
        operator = _COMPARISONS[name]
        return compare(number, operator, *numbers) if numbers else compare(text, operator, *texts)
    members = [text._replace(is_list=True)] * (name == "in" and may_be_list)
    equal = any_of([
        *(compare(each, "=", one) for each in (text, *members) for one in texts),
        *(compare(number, "=", one) for one in numbers),
    ])  # fmt: skip
    return equal if name in ("eq", "in") else And((Range(text), Not(equal)))
