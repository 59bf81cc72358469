"""Keep decompressed column data in memory, up to one limit for all indexes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

MAX_CACHED_BYTES = 600 << 20
_BYTES_PER_ENTRY = 500  # This is roughly what a key and its bookkeeping take.

T = TypeVar("T")


class _Cached(NamedTuple):
    value: Any
    size: int


class _Cache:
    """Values by file and name. The least recently used go first."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[Hashable, Hashable], _Cached] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()
        self._closed_files: list[Hashable] = []

    def get(
        self, file: Hashable, name: Hashable, make: Callable[[], T], size_of: Callable[[T], int]
    ) -> T:
        """Return a cached value, or else make it and cache it. Two threads may both make it."""
        key = file, name
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return cast(T, self._entries[key].value)
        value = make()
        with self._lock:
            self._drop_closed_files()
            if key not in self._entries:
                size = size_of(value) + _BYTES_PER_ENTRY
                self._entries[key] = _Cached(value, size)
                self._size += size
            while self._size > MAX_CACHED_BYTES:
                _key, oldest = self._entries.popitem(last=False)
                self._size -= oldest.size
        return value

    def forget(self, file: Hashable) -> None:
        """Have a file's values dropped when the next value is added.

        The garbage collector calls this, perhaps while the lock is held, so it must not take it.
        """
        self._closed_files.append(file)

    def _drop_closed_files(self) -> None:
        """Drop the values of the files that `forget` was told of. The caller holds the lock."""
        closed = set()
        while self._closed_files:
            closed.add(self._closed_files.pop())
        if not closed:
            return
        for file, name in list(self._entries):
            if file in closed:
                self._size -= self._entries.pop((file, name)).size


CACHE = _Cache()
