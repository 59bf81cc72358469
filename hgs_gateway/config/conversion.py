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

_TYPE_NAMES: dict[object, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_INTEGER_LIMIT = 2**63
_field_types = cache(get_type_hints)


def key_path(path: str, key: str) -> str:
    """Return a dotted path with one more key, which is quoted if TOML needs that."""
    if not _BARE_KEY.fullmatch(key):
        key = json.dumps(key, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{path}.{key}" if path else key


def build(kind: type[T], table: dict[str, Any], path: str, problems: list[str]) -> T:
    """Make a dataclass from the table at `path`, adding to `problems` all that does not fit.

    What does not fit is left at its default, so that the rest can still be checked.
    """
    types = _field_types(kind)  # type: ignore[arg-type]
    values = {}
    for key, given in table.items():
        if key not in types:
            problems.append(f"{key_path(path, key)}: unknown key{did_you_mean(key, types)}")
            continue
        value = _convert(types[key], given, key_path(path, key), problems)
        if value is not None:
            values[key] = value
    for field in fields(kind):  # type: ignore[arg-type]
        is_required = field.default is MISSING and field.default_factory is MISSING
        if is_required:
            if table.get(field.name, "") == "":
                problems.append(f"{key_path(path, field.name)}: missing")
            values.setdefault(field.name, "")
    return kind(**values)


def plain(value: Any) -> Any:
    """Undo `build`: return a dataclass as tables and lists, without what is at its default."""
    if is_dataclass(value):
        table = {}
        for field in fields(value):
            member = getattr(value, field.name)
            if member not in (field.default, {}):  # A table's default is made by a factory.
                table[field.name] = plain(member)
        return table
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, tuple):
        return [plain(member) for member in value]
    return value


def _convert(annotation: Any, value: object, path: str, problems: list[str]) -> object:
    """Return a value as the first of an annotation's types that fits, or else report it as None."""
    choices = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    kinds = [kind for kind in choices if kind is not NoneType]
    for kind in kinds:
        converted = _convert_to(kind, value, path, problems)
        if converted is not None:
            return converted
    wanted = " or ".join(_describe_type(kind) for kind in kinds)
    # The value is not repeated: it may be a secret.
    problems.append(f"{path}: expected {wanted}, found {_describe_value(value)}")
    return None


def _convert_to(kind: Any, value: object, path: str, problems: list[str]) -> object:
    """Return a value as one type, or None if it is of another. Bad members are left out."""
    if _is_already(kind, value):
        return value
    if isinstance(kind, EnumType) and value in list(kind):
        return kind(value)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return build(kind, value, path, problems)
    if get_origin(kind) is dict and isinstance(value, dict):
        _, member_type = get_args(kind)
        members = {
            key: _convert(member_type, member, key_path(path, key), problems)
            for key, member in value.items()
        }
        return {key: member for key, member in members.items() if member is not None}
    if get_origin(kind) is tuple:
        member_type, *_ = get_args(kind)
        return _convert_to_tuple(member_type, value, path, problems)
    return None


def _is_already(kind: Any, value: object) -> bool:
    """Tell whether a value will do as it is. A whole number will for a number, but NaN will not."""
    if isinstance(value, float):
        return kind is float and math.isfinite(value)
    if kind is float and type(value) is int:
        return abs(value) < _INTEGER_LIMIT
    return type(value) is kind


def _convert_to_tuple(
    member_type: Any, value: object, path: str, problems: list[str]
) -> tuple[object, ...] | None:
    """Return a list as a tuple without its bad members, or None if the value is no list."""
    if member_type is str and isinstance(value, str):  # One text will do for a list of one.
        return (value,) if value else ()
    if not isinstance(value, list):
        return None
    members = [
        _convert(member_type, member, f"{path}[{index}]", problems)
        for index, member in enumerate(value)
    ]
    return tuple(member for member in members if member is not None)


def _describe_type(kind: Any) -> str:
    if kind in _TYPE_NAMES:
        return _TYPE_NAMES[kind]
    return "a list" if get_origin(kind) is tuple else "a table"


def _describe_value(value: object) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    names = {**_TYPE_NAMES, list: "a list", dict: "a table"}
    return names.get(type(value), "a date or time")
