"""Read the keys of a Sort request."""

from typing import Any

from hgs_gateway.http.messages import decode
from hgs_gateway.protocols.common.questions import MAX_SORTS
from hgs_gateway.protocols.common.result_sets import SORTED_ELEMENTS, Sort
from hgs_gateway.protocols.z3950.diagnostics import Diagnostic, Z3950Error
from hgs_gateway.protocols.z3950.messages import Fields
from hgs_gateway.protocols.z3950.queries import element_to_sort_by

_ASCENDING, _DESCENDING = 0, 1
_CASE_SENSITIVE, _CASE_INSENSITIVE = 0, 1


def read_sorts(keys: list[Fields]) -> tuple[Sort, ...]:
    """Return the order that some sort keys ask for, or raise Z3950Error."""
    if len(keys) > MAX_SORTS:
        raise Z3950Error(Diagnostic.TOO_MANY_SORT_KEYS, MAX_SORTS)
    return tuple(map(_sort, keys))


def _sort(key: Fields) -> Sort:
    """Read one sort key: its element, direction and case, and what a missing value counts as."""
    element = _element(key["element"])
    if element not in (*SORTED_ELEMENTS, "end"):
        raise Z3950Error(Diagnostic.CANNOT_SORT, f"sort by one of {', '.join(SORTED_ELEMENTS)}")
    relation, case = key["relation"], key["case"]
    if relation not in (_ASCENDING, _DESCENDING):
        raise Z3950Error(Diagnostic.ILLEGAL_SORT_RELATION, "the relation is 0 or 1")
    if case not in (_CASE_SENSITIVE, _CASE_INSENSITIVE):
        raise Z3950Error(Diagnostic.ILLEGAL_CASE, "the case is 0 or 1")
    sort = Sort(element, descends=relation == _DESCENDING, ignores_case=case == _CASE_INSENSITIVE)

    action, constant = key.get("missing", ("null", None))
    if action == "null":
        return sort
    if action == "abort":
        raise Z3950Error(Diagnostic.UNSUPPORTED_MISSING_ACTION, action)
    try:
        return sort.missing_as(decode(constant))
    except ValueError as error:
        raise Z3950Error(Diagnostic.ILLEGAL_MISSING_ACTION, error) from None


def _element(choice: tuple[str, Any]) -> str:
    """Return the element that a key names, either in words or by a use attribute."""
    match choice:
        case ("generic", ("field", name)):
            return decode(name).lower().removeprefix("dc.")
        case ("generic", ("attributes", fields)):
            return element_to_sort_by(fields)
        case ("generic", _):
            diagnostic = Diagnostic.CANNOT_SORT
        case _:
            diagnostic = Diagnostic.UNSUPPORTED_DATABASE_SORT
    raise Z3950Error(diagnostic, "name a field or a use attribute")
