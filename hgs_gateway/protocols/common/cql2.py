"""CQL2, as text or as JSON, as conditions. The cql2 library parses text, behind limits."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import START, FieldType, members
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.schema import NO_SUCH_FIELD, FieldSpecs
from hgs_gateway.model.search.conditions import (
    TRUE,
    And,
    Condition,
    Not,
    Or,
    Range,
    Touches,
    all_of,
    any_of,
)
from hgs_gateway.protocols.common import cql2_predicates as predicates
from hgs_gateway.protocols.common import limits
from hgs_gateway.protocols.common.areas import read_bbox, read_geojson
from hgs_gateway.protocols.common.cql2_predicates import COMPARISONS, Node, name_of

MAX_LENGTH = 8000
MAX_DEPTH = 12
MAX_TESTS = 100
GEOMETRY = "geometry"
_TESTS = (*COMPARISONS, "between", "in", "like", "isnull")
_UNCOUNTED = re.compile(
    r"""'[^']*'|"[^"]*"|\((?:[-+\d.eE\s]+,?)++\)"""
)  # Texts, and lists of numbers.
# Each deepens the parser's tree.
_OPERATOR = re.compile(
    r"(?i)(?<![a-z_:])(?:and|or|not|is|in|like|between|div)|[<>]=?|[=+*/%^|]|(?<!,)(?<!, )-"
)
_LONG_INTEGER = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.:])(-?[0-9]{16,20})(?![\w.])""")
_WORLD = Touches(Area.box(-180, -90, 180, 90))


class Filter:
    """Its methods raise ValueError, with words that can follow the filter's own text."""

    parameter = "filter"

    def __init__(self, given: str | Node, deadline: Deadline | None = None) -> None:
        self.text = given if isinstance(given, str) else ""
        self._tree = _parsed(given) if isinstance(given, str) else _checked(given)
        limits.check_values(list(_values(self._tree)))
        limits.check_patterns(_patterns(self._tree))
        self._deadline, self._areas = deadline or Deadline(), dict[int, Area]()
        self.types = {name: kind for name, kind in _types(self._tree) if name != GEOMETRY}
        """The type of what each field is compared with."""
        self.names = list(self.types)
        limits.check_names(self.names)
        self.condition({})

    def condition(self, fields: FieldSpecs) -> Condition:
        """A field that is not among these is missing from every record."""
        condition = self._condition(self._tree, fields, True)
        limits.check_comparisons(condition)
        return condition

    def _condition(self, node: Node, fields: FieldSpecs, truth: bool) -> Condition:
        """That a node is true, or else that it is false. On a missing value it is neither."""
        match node:
            case bool():
                return TRUE if node == truth else Or()
            case {"property": _}:
                return self._condition({"op": "=", "args": [node, True]}, fields, truth)
            case {"op": "not", "args": [inner]}:
                return self._condition(inner, fields, not truth)
            case {"op": "and" | "or" as joint, "args": list(terms)}:
                join = all_of if (joint == "and") == truth else any_of
                return join(self._condition(term, fields, truth) for term in terms)
            case {"op": str(operator), "args": list(arguments)}:
                known, test = self._predicate(operator.lower(), arguments, fields)
                return test if truth else And((known, Not(test)))
        raise ValueError(predicates.WHAT_IT_MUST)

    def _predicate(
        self, operator: str, arguments: list[Node], fields: FieldSpecs
    ) -> tuple[Condition, Condition]:
        """That it is true or false, and that it is true."""
        operator = operator.replace("contained_by", "containedby")
        if (
            len(arguments) == 2
            and not _names_a_field(arguments[0])
            and _names_a_field(arguments[1])
        ):
            operator, arguments = predicates.converse(operator), arguments[::-1]
        if not (arguments and _names_a_field(arguments[0])):
            raise ValueError(predicates.WHAT_IT_MUST)
        subject, *operands = arguments
        if operator in ("s_intersects", "s_disjoint") and len(operands) == 1:
            if name_of(subject) != GEOMETRY:
                raise ValueError(f"can use {operator.upper()} only on {GEOMETRY}")
            touches = Touches(self._area(operands[0]))
            return _WORLD, touches if operator == "s_intersects" else And((_WORLD, Not(touches)))
        if operator in predicates.TEMPORAL and len(operands) == 1:
            return predicates.temporal(operator, subject, operands[0], fields)
        if operator not in (*_TESTS, *predicates.ARRAYS) or not name_of(subject):
            raise ValueError(f"has {operator[:40]}, but {predicates.WHAT_IT_MUST}")
        spec = fields.get(name_of(subject), NO_SUCH_FIELD)
        if operator == "isnull":
            return TRUE, Not(_WORLD if name_of(subject) == GEOMETRY else spec.presence())
        if name_of(subject) == GEOMETRY:
            raise ValueError(f"can use only S_INTERSECTS or S_DISJOINT on {GEOMETRY}")
        field = spec.compared_with(predicates.type_of_literals(operands))
        known = spec.presence() if field.is_list else Range(field)
        test = predicates.compared(operator, subject, field, operands, known)
        return known, And((known, Not(test))) if operator == "<>" else test

    def _area(self, literal: Node) -> Area:
        if id(literal) not in self._areas:
            try:
                is_box = isinstance(literal, dict) and literal.keys() == {"bbox"}
                area = (
                    read_bbox(literal["bbox"]) if is_box else read_geojson(literal, self._deadline)
                )
            except ValueError as error:
                raise ValueError(f"has a place that {error}") from None
            self._areas[id(literal)] = area
        return self._areas[id(literal)]


def _parsed(text: str) -> Node:
    import cql2

    words = _UNCOUNTED.sub("", text[: MAX_LENGTH + 1])
    depths = accumulate(1 if mark in "([" else -1 for mark in re.findall(r"[][()]", words))
    if len(text) > MAX_LENGTH or len(_OPERATOR.findall(words)) > 3 * MAX_TESTS:
        raise ValueError(f"has over {MAX_LENGTH:,} characters or {MAX_TESTS} tests")
    if max(depths, default=0) > MAX_DEPTH:
        raise ValueError(f"is nested over {MAX_DEPTH} deep")
    # The parser would round these to a float. As texts they are read exactly.
    text = _LONG_INTEGER.sub(lambda found: found[1] or f"'{found[2]}'", text)
    try:
        return cql2.parse_text(text).to_json()
    except Exception as error:  # It has no class of its own for all that it raises.
        at = re.search(r"--> \d+:(\d+)", str(error))
        raise ValueError(
            "is not CQL2 text"
            + (f", from character {at[1]}" if at else "")
            + " (a name with a space needs double quotes)"
        ) from None


def _checked(tree: Node) -> Node:
    level, count = [tree], 0
    for _ in range(2 * MAX_DEPTH):
        level = [inner for node in level for inner in _arguments(node)]
        if (count := count + len(level)) > 4 * MAX_TESTS:
            raise ValueError(f"has over {MAX_TESTS} tests")
    if level:
        raise ValueError(f"is nested over {MAX_DEPTH} deep")
    return tree


def _arguments(node: Node) -> list[Node]:
    found = node.get("args", node.get("interval")) if isinstance(node, dict) else None
    return found if isinstance(found, list) else []


def _values(node: Node) -> Iterator[object]:
    """Yield each value that a filter compares with. Shapes have limits of their own."""
    if isinstance(node, list):
        for member in node:
            yield from _values(member)
    elif isinstance(node, dict):
        for name in "args", "interval", "date", "timestamp":
            if name in node:
                yield from _values(node[name])
    else:
        yield node


def _patterns(node: Node) -> Iterator[object]:
    """Yield the pattern of each LIKE."""
    if isinstance(node, dict) and str(node.get("op")).lower() == "like":
        yield from _values(node)
    else:
        for inner in _arguments(node):
            yield from _patterns(inner)


def _names_a_field(node: Node) -> bool:
    is_interval = isinstance(node, dict) and "interval" in node
    return bool(name_of(node)) or (is_interval and any(map(name_of, _arguments(node))))


def _types(node: Node, kind: FieldType = FieldType.BOOLEAN) -> Iterator[tuple[str, FieldType]]:
    if isinstance(node, dict) and "property" in node:
        yield name_of(node), kind
    arguments = _arguments(node)
    if arguments and node.get("op") not in ("and", "or", "not", "casei", "accenti", None):
        kinds = (_type_of(value) for argument in arguments for value in members(argument))
        is_time = str(node["op"]).lower() in predicates.TEMPORAL
        kind = START.type if is_time else next(filter(None, kinds), FieldType.TEXT)
    for inner in arguments:
        yield from _types(inner, kind)


def _type_of(literal: Any) -> FieldType | None:
    match literal:
        case bool():
            return FieldType.BOOLEAN
        case int() | float():
            return FieldType.NUMBER
        case {"date": _} | {"timestamp": _}:
            return FieldType.INSTANT
    return None
