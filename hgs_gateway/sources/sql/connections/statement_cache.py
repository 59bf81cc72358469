"""A cache of compiled statements that is bounded by their size.

SQLAlchemy's own keeps 500 however large they are, each with the values that it was first run with.
Those are a visitor's: a detailed outline, or a thousand ids.
"""

import threading
from typing import Any

MAX_CHARACTERS = 500_000
_MAX_CHARACTERS_FOR_ONE = MAX_CHARACTERS // 10
_CHARACTERS_FOR_A_VALUE = 10


class StatementCache(dict[Any, Any]):
    """A value for the execution option ``compiled_cache``, which empties itself when full."""

    def __init__(self) -> None:
        super().__init__()
        self._characters = 0
        self._adding = threading.Lock()

    def __setitem__(self, key: Any, compiled: Any) -> None:
        """Keep a compiled statement, unless it is so large that it would crowd out the others."""
        values = [parameter.value for parameter in compiled.bind_names]
        size = len(compiled.string) + _size_of(values)
        if size > _MAX_CHARACTERS_FOR_ONE:
            return
        with self._adding:
            if self._characters + size > MAX_CHARACTERS:
                self.clear()
                self._characters = 0
            self._characters += size
            super().__setitem__(key, compiled)


def _size_of(value: object) -> int:
    """Return roughly how many characters a bound value, or a list of them, keeps in memory."""
    if isinstance(value, list | tuple):
        return sum(map(_size_of, value))
    if isinstance(value, str | bytes):
        return _CHARACTERS_FOR_A_VALUE + len(value)
    return _CHARACTERS_FOR_A_VALUE
