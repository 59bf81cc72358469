"""Find things in a record that is held as JSON, where one value and a list of them are alike.

A path is keys joined by slashes, such as ``Platforms/ShortName``. A ``*`` is any key, and the empty
path is the value itself.
"""

from collections.abc import Iterator
from typing import Any

from hgs_gateway.model.values.text import as_text


def values_at(value: Any, *paths: str) -> list[Any]:
    """Return the values at each of the paths in turn, without nulls and empty texts."""
    return [found for path in paths for found in _walk(value, path.split("/") if path else [])]


def texts(value: Any, *paths: str) -> list[str]:
    """Return the distinct values at the paths as texts, without objects and empty texts."""
    found = values_at(value, *paths)
    stripped = (as_text(each).strip() for each in found if not isinstance(each, dict))
    return list(dict.fromkeys(text for text in stripped if text))


def first_text(value: Any, *paths: str) -> str:
    """Return the first text at any of the paths, or ''."""
    found = texts(value, *paths)
    return found[0] if found else ""


def _walk(value: Any, keys: list[str]) -> Iterator[Any]:
    """Yield the values that some keys lead to, going into every member of any list on the way."""
    if isinstance(value, list):
        for member in value:
            yield from _walk(member, keys)
    elif not keys:
        if value is not None and value != "":
            yield value
    elif isinstance(value, dict):
        key, *rest = keys
        yield from _walk(list(value.values()) if key == "*" else value.get(key), rest)
