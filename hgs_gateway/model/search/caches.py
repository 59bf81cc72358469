"""A cache for functions of a visitor's text, which is bounded by size and not only by count."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_CHARACTERS = 250_000
_CHARACTERS_FOR_AN_ENTRY = 50  # What an entry costs, however short its text.


def cached_by_text(function: Function) -> Function:
    """Remember the results of a function whose first argument is a text.

    It forgets them all once the texts come to `MAX_CHARACTERS`. That is cruder than dropping the
    oldest, but leaves a hit to `lru_cache`, which matters where it is looked up for every record.
    """
    characters = 0

    @wraps(function)
    def on_miss(text: str, *arguments: object, **options: object) -> object:
        """Call the function for a text that is not remembered, first emptying a full cache."""
        nonlocal characters
        if characters > MAX_CHARACTERS:
            cached.cache_clear()
            characters = 0
        characters += len(text) + _CHARACTERS_FOR_AN_ENTRY
        return function(text, *arguments, **options)

    cached = lru_cache(maxsize=None)(on_miss)
    return cast(Function, cached)
