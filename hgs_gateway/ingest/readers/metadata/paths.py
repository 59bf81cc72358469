"""Find things in a record that is held as JSON, where one value and a list of them are alike."""

from collections.abc import Iterator
from typing import Any

from hgs_gateway.model.values.text import as_text


def found(value: Any, *paths: str) -> list[Any]:
    """The values at some paths such as ``Platforms/ShortName``. A ``*`` is any key."""
    return [held for path in paths for held in _at(value, path.split("/") if path else [])]


def texts(value: Any, *paths: str) -> list[str]:
    """Each once."""
    held = (as_text(each).strip() for each in found(value, *paths) if not isinstance(each, dict))
    return [*dict.fromkeys(filter(None, held))]


def first(value: Any, *paths: str) -> str:
    return next(iter(texts(value, *paths)), "")


def _at(value: Any, keys: list[str]) -> Iterator[Any]:
    if isinstance(value, list):
        for member in value:
            yield from _at(member, keys)
    elif not keys:
        yield from () if value is None or value == "" else (value,)
    elif isinstance(value, dict):
        yield from _at([*value.values()] if keys[0] == "*" else value.get(keys[0]), keys[1:])
