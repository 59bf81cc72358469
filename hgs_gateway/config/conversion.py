"""Turn TOML or JSON values into the dataclasses that declare them, and back."""

import json
import math
import re
from dataclasses import MISSING, fields, is_dataclass
from enum import EnumType
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from hgs_gateway.errors import did_you_mean

T = TypeVar("T")

_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}
_hints = cache(get_type_hints)


def key_path(path: str, key: str) -> str:
    """A dotted path, one key longer, as TOML would write it."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", key):
        key = json.dumps(key, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{path}.{key}" if path else key


def build(kind: type[T], table: dict[str, Any], path: str, problems: list[str]) -> T:
    """Make a dataclass from a table, adding to `problems` everything that does not fit.

    What does not fit is left at its default, so that the rest can still be checked.
    """
    hints, values = _hints(kind), {}  # type: ignore[arg-type]
    for key, given in table.items():
        if key not in hints:
            problems.append(f"{key_path(path, key)}: unknown key{did_you_mean(key, hints)}")
        elif (value := _convert(hints[key], given, key_path(path, key), problems)) is not None:
            values[key] = value
    for item in fields(kind):  # type: ignore[arg-type]
        if item.default is MISSING and item.default_factory is MISSING:
            if item.name not in table or table[item.name] == "":
                problems.append(f"{key_path(path, item.name)}: missing")
            values.setdefault(item.name, "")
    return kind(**values)


def plain(value: Any) -> Any:
    """The inverse of `build`: tables and lists, without what is at its default."""
    if is_dataclass(value):
        items = ((item, getattr(value, item.name)) for item in fields(value))
        return {item.name: plain(held) for item, held in items if held not in (item.default, {})}
    if isinstance(value, dict):
        return {key: plain(held) for key, held in value.items()}
    return [plain(held) for held in value] if isinstance(value, tuple) else value


def _convert(kind: Any, value: object, path: str, problems: list[str]) -> object:
    choices = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    choices = tuple(choice for choice in choices if choice is not NoneType)
    for choice in choices:
        if type(value) is choice and (not isinstance(value, float) or math.isfinite(value)):
            return value
        if choice is float and type(value) is int and abs(value) < 2**63:
            return value
        if isinstance(choice, EnumType) and value in list(choice):
            return choice(value)
        if isinstance(choice, type) and is_dataclass(choice) and isinstance(value, dict):
            return build(choice, value, path, problems)
        if get_origin(choice) is dict and isinstance(value, dict):
            inner = get_args(choice)[1]
            made = {k: _convert(inner, v, key_path(path, k), problems) for k, v in value.items()}
            return {key: held for key, held in made.items() if held is not None}
        if get_origin(choice) is tuple:
            inner = get_args(choice)[0]
            if inner is str and isinstance(value, str):  # One text will do for a list of one.
                return (value,) if value else ()
            if isinstance(value, list):
                items = [_convert(inner, v, f"{path}[{i}]", problems) for i, v in enumerate(value)]
                return tuple(item for item in items if item is not None)
    wanted = " or ".join(map(_describe, choices))
    # The value is not repeated: it may be a secret.
    problems.append(f"{path}: expected {wanted}, found {_found(value)}")
    return None


def _describe(kind: Any) -> str:
    return _KINDS.get(kind) or ("a list" if get_origin(kind) is tuple else "a table")


def _found(value: object) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    kinds: dict[type, str] = {**_KINDS, list: "a list", dict: "a table"}
    return kinds.get(type(value), "a date or time")
