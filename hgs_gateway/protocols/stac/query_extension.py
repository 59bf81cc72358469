"""The query extension's operators, as the model's conditions."""

import math
import operator
from collections.abc import Callable
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.conditions import And, Compares, Condition, Equals, Not, Or, Range
from hgs_gateway.model.record import FieldName
from hgs_gateway.model.text import as_text, share_a_member
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH
from hgs_gateway.protocols.stac.criteria import MAX_NAMES, bad, is_number
from hgs_gateway.protocols.stac.properties import value_of

_ON_TEXT: dict[str, Callable[[str, str], bool]] = {
    "lt": operator.lt, "lte": operator.le, "gt": operator.gt, "gte": operator.ge,
    "startsWith": str.startswith, "endsWith": str.endswith, "contains": operator.contains,
}  # fmt: skip
OPERATORS = ("eq", "neq", *_ON_TEXT, "in")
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
    if name not in _ON_TEXT:
        equal = Or((*[Equals(field, texts)] * bool(texts), *(Range(field, n, n) for n in numbers)))
        if name == "in" and may_be_list and texts:
            return Or((equal, Compares(field, share_a_member, ", ".join(texts))))
        has_a_value = Compares(field, str.startswith, "")
        return equal if name in ("eq", "in") else And((has_a_value, Not(equal)))
    if numbers and name in ("lt", "lte"):
        return Range(
            field, high=numbers[0] if name == "lte" else math.nextafter(numbers[0], -math.inf)
        )
    if numbers and name in ("gt", "gte"):
        return Range(
            field, low=numbers[0] if name == "gte" else math.nextafter(numbers[0], math.inf)
        )
    return Compares(field, _ON_TEXT[name], as_text(value))
