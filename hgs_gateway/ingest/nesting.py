"""Reach the values within a cell by a path, such as ``acquisition.start``.

An object may be held as such, as JSON, or as Python prints it. In a list, a path leads into each
member, or by a number to one.
"""

import ast
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from hgs_gateway.formats import jsontext
from hgs_gateway.ingest.rows import Row

MAX_DEPTH = 6
_MAX_JSON_LENGTH = 1 << 20
_MAX_LITERAL_LENGTH = 20_000  # Python's parser is not made for large input.
_LITERAL_ERRORS = (ValueError, SyntaxError, TypeError, MemoryError, RecursionError)
_MEMBERS_SAMPLED = 3  # The members of a list are alike, so the first few show its paths.
_GEOMETRY_OR_BOX_KEYS = {"coordinates", "geometries", "xmin", "minx", "west"}


def is_whole(value: Mapping[str, object]) -> bool:
    """Tell whether an object is one value that is not to be taken apart: a geometry or a box."""
    return not _GEOMETRY_OR_BOX_KEYS.isdisjoint(value)


def as_object(value: object) -> object:
    """Turn a list such as ``[{"key": "a", "value": 1}]`` into the object that it stands for.

    Anything else is returned as it is, and so is a list that repeats a key.
    """
    if not (isinstance(value, list) and value and isinstance(value[0], dict)):
        return value
    spellings = {str(name).lower(): name for name in value[0]}
    key_field = spellings.get("key") or spellings.get("name")
    value_field = spellings.get("value") or spellings.get("values")
    if not (key_field and value_field):
        return value
    for member in value:
        if not (isinstance(member, dict) and isinstance(member.get(key_field), str)):
            return value
    merged = {member[key_field]: member.get(value_field) for member in value}
    return merged if len(merged) == len(value) else value


def parse_nested(value: object) -> object:
    """Return the object or the list of objects that a cell stands for, or else the cell itself."""
    if isinstance(value, str) and value.startswith(("{", "[{")) and len(value) < _MAX_JSON_LENGTH:
        with suppress(ValueError):
            return as_object(jsontext.loads(value))
        if len(value) < _MAX_LITERAL_LENGTH:
            with suppress(*_LITERAL_ERRORS), warnings.catch_warnings(action="ignore"):
                return as_object(ast.literal_eval(value))
    return as_object(value)


def value_at(value: object, path: str) -> object:
    """Return the value that a path leads to within a cell, or None if there is none."""
    value = parse_nested(value)
    if isinstance(value, list):
        return _value_in_list(value, path)
    if not isinstance(value, dict):
        return None
    if path in value:
        return value[path]
    # A key may have dots of its own, so each dot is tried as the end of the first key.
    dot = path.find(".")
    while dot != -1:
        key = path[:dot]
        if key in value:
            found = value_at(value[key], path[dot + 1 :])
            if found is not None:
                return found
        dot = path.find(".", dot + 1)
    return None


def _value_in_list(members: list[Any], path: str) -> object:
    """Follow a path into the member that it numbers, or else into every member.

    Several values are returned as a list, and a single one as itself.
    """
    first_step, _, rest = path.partition(".")
    if first_step.isdecimal():
        index = int(first_step)
        member = members[index] if index < len(members) else None
        return value_at(member, rest) if rest else member
    values = []
    for member in members:
        found = value_at(member, path)
        if found is not None:
            values.append(found)
    if not values:
        return None
    return values if len(values) > 1 else values[0]


def paths_in(value: object, above: str, depth: int = 0) -> Iterator[str]:
    """Yield the paths to the values nested in a cell, each perhaps more than once.

    `above` is the path to the cell itself, which begins as its column's name.
    """
    value = parse_nested(value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        for member in value[:_MEMBERS_SAMPLED]:
            yield from paths_in(member, above, depth + 1)
    elif isinstance(value, dict) and not is_whole(value) and depth < MAX_DEPTH:
        for name, inner in value.items():
            yield from paths_in(inner, f"{above}.{name}", depth + 1)
    elif depth > 0:
        yield above


def expander(paths: Iterable[str], columns: Iterable[str]) -> Callable[[Row], Row] | None:
    """Return a function that gives a row one more cell for the value at each path.

    Return None if no path leads into a column, so that rows can be used as they are.
    """
    column_and_rest = {}
    for path in paths:
        if column := root_of(path, columns):
            column_and_rest[path] = column, path.removeprefix(f"{column}.")
    if not column_and_rest:
        return None

    def expand(row: Row) -> Row:
        """Return the row with a cell for each path. A real column of the same name wins."""
        cells = row.cells
        nested = {
            path: value_at(cells.get(column), rest)
            for path, (column, rest) in column_and_rest.items()
        }
        return row._replace(cells=nested | cells)

    return expand


def root_of(path: str, columns: Iterable[str]) -> str | None:
    """Return the column that a path leads into, or None. Of several, the longest name wins."""
    return max((name for name in columns if path.startswith(f"{name}.")), key=len, default=None)
