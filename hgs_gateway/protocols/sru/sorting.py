"""The order of the results: CQL's ``sortBy``, and the ``sortKeys`` of SRU 1.1."""

import re
from typing import Any

from hgs_gateway.protocols.common.questions import MAX_SORTS
from hgs_gateway.protocols.common.result_sets import SORTED_ELEMENTS, Sort
from hgs_gateway.protocols.sru import DC_SCHEMA
from hgs_gateway.protocols.sru.diagnostics import Diagnostic, SruError

_PLAIN_MODIFIERS = ("ascending", "descending", "ignorecase", "respectcase", "respectaccents")
_QUOTED = r'"(?:\\.|[^"\\])*"'
# Keys have spaces between them. A stray quote is taken as a key too, so that it is refused.
_KEY = rf'(?:{_QUOTED}|[^\s"])+|"'
_PART_OF_KEY = rf'(?:^|,)({_QUOTED}|[^,"]*)'
_PARTS_IN_KEY = 5
_MISSING_ACTIONS = {
    "": "high",
    "highValue": "high",
    "lowValue": "low",
    "omit": "omit",
    "abort": "abort",
}


def within_limit(sorts: list[Sort]) -> tuple[Sort, ...]:
    """Return some sort keys, unless they are too many."""
    if len(sorts) > MAX_SORTS:
        message = f"There may be up to {MAX_SORTS} sort keys."
        raise SruError(Diagnostic.TOO_MANY_SORT_KEYS, MAX_SORTS, message)
    return tuple(sorts)


def sort_by(index: str, modifiers: list[Any]) -> Sort:
    """Return one key of a ``sortBy`` clause, given its index and the parser's modifiers."""
    given = {modifier.name.basename.lower(): modifier.value for modifier in modifiers}
    element = _sortable(index)
    sort = Sort(element, descends="descending" in given, ignores_case="respectcase" not in given)
    for name, value in given.items():
        if name == "missingvalue" and value:
            sort = _with_constant(sort, value)
        elif name.startswith("missing"):
            sort = _with_action(sort, name.removeprefix("missing"))
        elif name not in _PLAIN_MODIFIERS:
            message = "That sort modifier is not supported."
            raise SruError(Diagnostic.UNSUPPORTED_SORT_SEQUENCE, name, message)
    return sort


def read_sort_keys(text: str) -> tuple[Sort, ...]:
    """Read ``sortKeys``, such as ``title,dc,0 date``."""
    return within_limit([_sort_key(key) for key in re.findall(_KEY, text)])


def _sort_key(key: str) -> Sort:
    """Read one key, ``path,schema,ascending,caseSensitive,missing``. Only the path is needed."""
    parts = re.findall(_PART_OF_KEY, key)
    if ",".join(parts) != key or len(parts) > _PARTS_IN_KEY:
        message = "A sort key is path,schema,ascending,caseSensitive,missing."
        raise SruError(Diagnostic.UNSUPPORTED_PARAMETER_VALUE, "sortKeys", message)
    left_off = [""] * (_PARTS_IN_KEY - len(parts))
    path, schema, ascends, respects_case, missing = parts + left_off
    if _unquoted(schema) not in ("", "dc", DC_SCHEMA):
        raise SruError(Diagnostic.UNSUPPORTED_SORT_SCHEMA, schema, "The only schema is dc.")
    _check_flag(ascends, Diagnostic.UNSUPPORTED_DIRECTION)
    _check_flag(respects_case, Diagnostic.UNSUPPORTED_CASE)
    *_, name = re.split("[/:.]", _unquoted(path))  # It may be title, dc.title or /dc/dc:title.
    sort = Sort(_sortable(name.lower()), descends=ascends == "0", ignores_case=respects_case != "1")
    if missing in _MISSING_ACTIONS:
        return _with_action(sort, _MISSING_ACTIONS[missing])
    return _with_constant(sort, _unquoted(missing))


def _check_flag(flag: str, diagnostic: Diagnostic) -> None:
    if flag not in ("", "0", "1"):
        raise SruError(diagnostic, flag, "ascending and caseSensitive are 0 or 1.")


def _unquoted(text: str) -> str:
    """Return a text without the quotes round it, if any, and the backslashes that they need."""
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if text.startswith('"') else text


def _sortable(element: str) -> str:
    if element not in SORTED_ELEMENTS:
        message = f"Sort by one of {', '.join(SORTED_ELEMENTS)}."
        raise SruError(Diagnostic.UNSUPPORTED_SORT_PATH, element, message)
    return element


def _with_action(sort: Sort, action: str) -> Sort:
    """Return a key that omits the records with no value, or sorts them "high" or "low"."""
    if action == "omit":
        return sort._replace(omits=True)
    if action in ("high", "low"):
        return sort.missing_at(high=action == "high")
    message = "A missing value may be omitted, high, low or a constant."
    raise SruError(Diagnostic.UNSUPPORTED_MISSING_ACTION, action, message)


def _with_constant(sort: Sort, text: str) -> Sort:
    """Return a key that sorts the records with no value as if they had this one."""
    try:
        return sort.missing_as(text)
    except ValueError as error:
        message = f"The missing value cannot be read: {error}."
        raise SruError(Diagnostic.UNSUPPORTED_MISSING_ACTION, text, message) from None
