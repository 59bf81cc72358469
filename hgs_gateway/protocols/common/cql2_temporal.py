"""CQL2's functions of times, which are Allen's relations between intervals, as conditions."""

from typing import Any

from hgs_gateway.model.fields import END, NOTHING, START, Field, FieldType
from hgs_gateway.model.schema import NO_SUCH_FIELD, FieldSpecs
from hgs_gateway.model.search.conditions import During, Or, Range, all_of, compare
from hgs_gateway.model.values.time import ONGOING, SINCE_EVER
from hgs_gateway.protocols.common.cql2_predicates import (
    Predicate,
    WrongTypeError,
    literal_value,
    span_of,
)
from hgs_gateway.protocols.common.cql2_tree import Node, name_of

TEMPORAL = {
    "t_intersects": ("start <= high", "end >= low"),
    "t_disjoint": (),  # It is the negation of t_intersects.
    "t_before": ("end < low",),
    "t_after": ("start > high",),
    "t_equals": ("start = low", "end = high"),
    "t_meets": ("end = low",),
    "t_metby": ("start = high",),
    "t_during": ("start > low", "end < high"),
    "t_contains": ("start < low", "end > high"),
    "t_starts": ("start = low", "end < high"),
    "t_startedby": ("start = low", "end > high"),
    "t_finishes": ("start > low", "end = high"),
    "t_finishedby": ("start < low", "end = high"),
    "t_overlaps": ("start < low", "end > low", "end < high"),
    "t_overlappedby": ("start > low", "start < high", "end > high"),
}
"""How a record's start and end must compare with the low and high ends of the literal."""
_OPEN_END = ".."


def temporal(operator: str, subject: Node, literal: Node, fields: FieldSpecs) -> Predicate:
    """Relate a field, or an interval of two, to a literal. ``datetime`` is the whole period.

    Raises ValueError, with words that can follow the filter's own text.
    """
    start_name, end_name = (name_of(node) for node in _ends(subject))
    if not (start_name and end_name):
        raise ValueError("has an interval of a field and a value. Give two of either")
    start = _field_named(start_name, fields, side_of_period=START)
    end = _field_named(end_name, fields, side_of_period=END)

    first, last = (literal_value(node) for node in _ends(literal))
    low = SINCE_EVER if first == _OPEN_END else span_of(START, start_name, first).least
    high = ONGOING if last == _OPEN_END else span_of(END, end_name, last).greatest
    if low > high:
        raise ValueError("has an interval that ends before it starts")
    if NOTHING in (start, end):
        return Predicate(known=Or(), true=Or())
    for name, field in (start_name, start), (end_name, end):
        if field.type is not FieldType.INSTANT:
            raise WrongTypeError(f"can use {operator.upper()} only on times, which {name} is not")

    if operator == "t_disjoint":
        return temporal("t_intersects", subject, literal, fields).negated()
    known = all_of(Range(field) for field in dict.fromkeys([start, end]))
    if operator == "t_intersects" and (start, end) == (START, END):
        # This is an ordinary search by date.
        after = None if first == _OPEN_END else low
        before = None if last == _OPEN_END else high
        return Predicate(known, During(after, before))
    terms: dict[str, Any] = {"start": start, "end": end, "low": low, "high": high}
    rules = (rule.split() for rule in TEMPORAL[operator])
    tests = (compare(terms[side], comparison, terms[bound]) for side, comparison, bound in rules)
    return Predicate(known, all_of(tests))


def _field_named(name: str, fields: FieldSpecs, side_of_period: Field) -> Field:
    return side_of_period if name == "datetime" else fields.get(name, NO_SUCH_FIELD).field


def _ends(node: Node) -> tuple[Node, Node]:
    """Return an interval's ends. Anything else is both ends of itself."""
    match node:
        case {"interval": [first, last]}:
            return first, last
    return node, node
