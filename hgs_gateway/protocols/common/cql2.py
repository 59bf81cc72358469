"""Turn a CQL2 filter, as text or as JSON, into a condition."""

from collections.abc import Iterator

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import FieldType, members
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.schema import NO_SUCH_FIELD, FieldSpecs
from hgs_gateway.model.search.conditions import (
    TRUE,
    Condition,
    Not,
    Or,
    Range,
    Touches,
    all_of,
    any_of,
)
from hgs_gateway.protocols.common import cql2_tree, limits
from hgs_gateway.protocols.common.areas import read_bbox, read_geojson
from hgs_gateway.protocols.common.cql2_predicates import (
    ARRAYS,
    COMPARISONS,
    Predicate,
    compared,
    type_of_literals,
)
from hgs_gateway.protocols.common.cql2_temporal import TEMPORAL, temporal
from hgs_gateway.protocols.common.cql2_tree import Node, arguments_of, name_of, names_a_field

GEOMETRY = "geometry"

_FIELD_TESTS = (*COMPARISONS, *ARRAYS, "between", "in", "like", "isnull")
_NOT_PREDICATES = ("and", "or", "not", "casei", "accenti", None)  # An interval has no operator.
_WHAT_IS_ALLOWED = (
    "must compare fields with values, by = <> < <= > >= BETWEEN IN LIKE IS NULL, S_INTERSECTS, "
    "or a function of times or arrays"
)
_OPPOSITES = {
    "<": ">",
    "<=": ">=",
    "a_contains": "a_containedby",
    "t_before": "t_after",
    "t_meets": "t_metby",
    "t_during": "t_contains",
    "t_starts": "t_startedby",
    "t_finishes": "t_finishedby",
    "t_overlaps": "t_overlappedby",
}
_CONVERSES = {
    **_OPPOSITES,
    **{second: first for first, second in _OPPOSITES.items()},
    "in": "a_contains",
    "like": "like, with its pattern first",  # There is no such operator, so it is refused by name.
}
"""What says the same with its two arguments swapped. Any other operator is its own converse."""
_IS_LOCATED = Touches(Area.box(-180, -90, 180, 90))


class Filter:
    """A parsed filter. Its methods raise ValueError, with words that can follow its own text."""

    parameter = "filter"

    def __init__(self, given: str | Node, deadline: Deadline | None = None) -> None:
        if isinstance(given, str):
            self.text = given
            self._tree = cql2_tree.parse_text(given)
        else:
            cql2_tree.check_tree_size(given)
            self.text = ""
            self._tree = given
        limits.check_values(list(cql2_tree.values_in(self._tree)))
        limits.check_patterns(cql2_tree.patterns_in(self._tree))
        self._deadline = deadline or Deadline()
        self._areas: dict[int, Area] = {}
        """Each shape's area by the id of its node, so that it is read once for all catalogues."""
        self.types = {name: kind for name, kind in _types_in(self._tree) if name != GEOMETRY}
        """The type of what each field is compared with."""
        self.names = list(self.types)
        limits.check_names(self.names)
        self.condition({})  # This refuses now whatever is wrong in any catalogue.

    def condition(self, fields: FieldSpecs) -> Condition:
        """Return the filter's meaning. A field not among these is missing from every record."""
        condition = self._condition(self._tree, fields, truth=True)
        limits.check_comparisons(condition)
        return condition

    def _condition(self, node: Node, fields: FieldSpecs, *, truth: bool) -> Condition:
        """Return the condition that a node is true, or without `truth`, that it is false.

        As in SQL, a test of a missing value is neither, so one is not the negation of the other.
        """
        match node:
            case bool():
                return TRUE if node == truth else Or()
            case {"property": _}:
                return self._condition({"op": "=", "args": [node, True]}, fields, truth=truth)
            case {"op": "not", "args": [inner]}:
                return self._condition(inner, fields, truth=not truth)
            case {"op": "and" | "or" as operator, "args": list(terms)}:
                # An AND is true, and an OR is false, only if all its terms are.
                needs_all = truth if operator == "and" else not truth
                conditions = (self._condition(term, fields, truth=truth) for term in terms)
                return all_of(conditions) if needs_all else any_of(conditions)
            case {"op": str(operator), "args": list(arguments)}:
                predicate = self._predicate(operator.lower(), arguments, fields)
                return predicate.true if truth else predicate.negated().true
        raise ValueError(_WHAT_IS_ALLOWED)

    def _predicate(self, operator: str, arguments: list[Node], fields: FieldSpecs) -> Predicate:
        """Return one test, such as ``cloud < 10``. A field on the right is moved to the left."""
        operator = operator.replace("contained_by", "containedby")
        if len(arguments) == 2:
            left, right = arguments
            if names_a_field(right) and not names_a_field(left):
                operator = _CONVERSES.get(operator, operator)
                arguments = [right, left]
        if not (arguments and names_a_field(arguments[0])):
            raise ValueError(_WHAT_IS_ALLOWED)
        subject, *operands = arguments
        if operator in ("s_intersects", "s_disjoint") and len(operands) == 1:
            return self._spatial(operator, subject, operands[0])
        if operator in TEMPORAL and len(operands) == 1:
            return temporal(operator, subject, operands[0], fields)
        if operator not in _FIELD_TESTS or not name_of(subject):
            raise ValueError(f"has {operator[:40]}, but {_WHAT_IS_ALLOWED}")
        return _field_test(operator, subject, operands, fields)

    def _spatial(self, operator: str, subject: Node, literal: Node) -> Predicate:
        """Return S_INTERSECTS or S_DISJOINT. A record with no footprint passes neither."""
        if name_of(subject) != GEOMETRY:
            raise ValueError(f"can use {operator.upper()} only on {GEOMETRY}")
        intersects = Predicate(known=_IS_LOCATED, true=Touches(self._area(literal)))
        return intersects if operator == "s_intersects" else intersects.negated()

    def _area(self, literal: Node) -> Area:
        """Return the area of a bbox or a GeoJSON shape, which is read only the first time."""
        if id(literal) not in self._areas:
            try:
                if isinstance(literal, dict) and literal.keys() == {"bbox"}:
                    area = read_bbox(literal["bbox"])
                else:
                    area = read_geojson(literal, self._deadline)
            except ValueError as error:
                raise ValueError(f"has a place that {error}") from None
            self._areas[id(literal)] = area
        return self._areas[id(literal)]


def _field_test(
    operator: str, subject: Node, operands: list[Node], fields: FieldSpecs
) -> Predicate:
    """Return a comparison of a field with values, or the test that it has none."""
    name = name_of(subject)
    spec = fields.get(name, NO_SUCH_FIELD)
    if operator == "isnull":
        present = _IS_LOCATED if name == GEOMETRY else spec.presence()
        return Predicate(known=TRUE, true=Not(present))
    if name == GEOMETRY:
        raise ValueError(f"can use only S_INTERSECTS or S_DISJOINT on {GEOMETRY}")
    field = spec.compared_with(type_of_literals(operands))
    known = spec.presence() if field.is_list else Range(field)
    predicate = Predicate(known, compared(operator, subject, field, operands, known))
    return predicate.negated() if operator == "<>" else predicate


def _types_in(node: Node, kind: FieldType = FieldType.BOOLEAN) -> Iterator[tuple[str, FieldType]]:
    """Yield each field's name, and the type that it is compared with. One alone is a boolean."""
    if isinstance(node, dict) and "property" in node:
        yield name_of(node), kind
    arguments = arguments_of(node)
    if arguments and node.get("op") not in _NOT_PREDICATES:
        kind = _type_compared(str(node["op"]).lower(), arguments)
    for inner in arguments:
        yield from _types_in(inner, kind)


def _type_compared(operator: str, arguments: list[Node]) -> FieldType:
    """Return the type of a predicate's first literal that is not text, or else text."""
    if operator in TEMPORAL:
        return FieldType.INSTANT
    for argument in arguments:
        for literal in members(argument):
            match literal:
                case bool():
                    return FieldType.BOOLEAN
                case int() | float():
                    return FieldType.NUMBER
                case {"date": _} | {"timestamp": _}:
                    return FieldType.INSTANT
    return FieldType.TEXT
