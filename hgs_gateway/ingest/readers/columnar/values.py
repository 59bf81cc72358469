"""Give the values in Arrow's columns as Python's, with numbers as they were written.

A 32-bit float cannot hold 0.3, and widening what it does hold gives 0.30000001192..., which
``gsd <= 0.3`` would not find. So a 32-bit or 16-bit float is read as the shortest decimal that
stands for it. The edge of a box is the exception: writers round edges outwards, and the shortest
decimal may lie inside the true edge, so an edge takes whichever of the two lies further out.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy
import pyarrow

from hgs_gateway.ingest.readers.columnar.decimals import as_json_number
from hgs_gateway.ingest.vocabulary import means, words_of

Converter = Callable[[Any], Any]
"""Takes a value as Arrow gives it to Python, never None, and returns it as it was written."""

_NUMBERS_IN_A_BOX = (4, 6)


def values_of(column: Any, name: str) -> list[Any]:
    """Return the values of an Arrow column as cells. Its name tells whether it is a box's edge."""
    if pyarrow.types.is_timestamp(column.type):  # Python has no nanoseconds, nor every zone.
        column = column.cast(pyarrow.timestamp("us"), safe=False)
    elif pyarrow.types.is_float32(column.type) and not _outward_choice(name):
        # Arrow writes the shortest decimal too, and for a whole column at once.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    values: list[Any] = column.to_pylist()
    if pyarrow.types.is_decimal(column.type):
        return values  # A cell may be a Decimal. Only those within a cell must be JSON's numbers.
    if convert := _converter(column.type, name):
        return _convert_each(convert, values)
    return [value.strip() if isinstance(value, str) else value for value in values]


def _converter(kind: Any, name: str) -> Converter | None:
    """Return the converter for a field of an Arrow type, or None if its values need none."""
    types = pyarrow.types
    if isinstance(kind, pyarrow.BaseExtensionType):
        return _converter(kind.storage_type, name)
    if types.is_float32(kind) or types.is_float16(kind):
        choose = _outward_choice(name)
        shortest = partial(_shortest, numpy.float32 if types.is_float32(kind) else numpy.float16)
        return partial(_edge, shortest, choose) if choose else shortest
    if types.is_decimal(kind):
        return as_json_number
    if types.is_struct(kind):
        return _struct_converter(kind)
    if types.is_map(kind):
        return _map_converter(kind)
    if types.is_dictionary(kind):
        return _converter(kind.value_type, name)
    if hasattr(kind, "value_type"):  # Any of Arrow's several kinds of list.
        return _list_converter(kind.value_type, name)
    return None


def _struct_converter(kind: Any) -> Converter | None:
    """Return a converter for those members of a struct that need one, or None if none does."""
    converters = {}
    for member in kind:
        if convert := _converter(member.type, member.name):
            converters[member.name] = convert

    def convert_struct(struct: dict[str, Any]) -> dict[str, Any]:
        for name, convert in converters.items():
            if struct[name] is not None:
                struct[name] = convert(struct[name])
        return struct

    return convert_struct if converters else None


def _map_converter(kind: Any) -> Converter | None:
    """Return the converter for a map, which Arrow gives as a list of pairs, or else None."""
    convert_key = _converter(kind.key_type, "")
    convert_value = _converter(kind.item_type, "")

    def convert_map(entries: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
        return [
            (_convert(convert_key, key), _convert(convert_value, held)) for key, held in entries
        ]

    return convert_map if convert_key or convert_value else None


def _list_converter(member_kind: Any, name: str) -> Converter | None:
    """Return the converter for a list, or None. A list named as a box is never made smaller."""
    convert = _converter(member_kind, name)
    if convert is None:
        return None
    if pyarrow.types.is_floating(member_kind) and means(name, "box"):
        return partial(_box, convert)
    return partial(_convert_each, convert)


def _convert(convert: Converter | None, value: Any) -> Any:
    return value if convert is None or value is None else convert(value)


def _convert_each(convert: Converter, values: list[Any]) -> list[Any]:
    return [None if value is None else convert(value) for value in values]


def _shortest(float_type: type[numpy.floating[Any]], value: float) -> float:
    """Return the shortest decimal that a narrow type of float would store as this value."""
    return float(str(float_type(value)))


def _edge(shortest: Converter, choose: Callable[[float, float], float], value: float) -> float:
    """Return a box's edge as stored or as its shortest decimal, whichever lies further out."""
    return choose(float(value), shortest(value))


def _box(shortest: Converter, edges: list[Any]) -> list[Any]:
    """Convert a box that is a list of its lower edges and then its upper ones."""
    if len(edges) not in _NUMBERS_IN_A_BOX or None in edges:
        return _convert_each(shortest, edges)
    half = len(edges) // 2
    lower = [_edge(shortest, min, edge) for edge in edges[:half]]
    upper = [_edge(shortest, max, edge) for edge in edges[half:]]
    return lower + upper


def _outward_choice(name: str) -> Callable[[float, float], float] | None:
    """Return `min` for a name like ``xmin`` or ``west``, `max` for an upper edge, or else None."""
    if means(name, "lon", "x"):
        lower, upper = ("least", "west"), ("most", "east")
    elif means(name, "lat", "y"):
        lower, upper = ("least", "south"), ("most", "north")
    elif len(words_of(name)) == 1 or means(name, "box"):  # But ``exposure_s`` is no southern edge.
        lower, upper = ("west", "south"), ("east", "north")
    else:
        return None
    if means(name, *lower):
        return min
    return max if means(name, *upper) else None
