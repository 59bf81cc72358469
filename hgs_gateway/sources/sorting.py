"""Sort what a source cannot, in bounded memory."""

import heapq
import pickle
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

T = TypeVar("T")

RUN = 10_000
"""The most items that are held in memory. More are written to a temporary file in sorted runs."""


def sort(items: Iterable[T], key: Callable[[T], Any], limit: int | None) -> Iterator[T]:
    """Read all the items, and yield at least the first `limit` and their equals, in order.

    With a small limit, the items that can no longer be among the first are dropped now and then,
    and nothing need be written.
    """
    with ExitStack() as stack:
        held: list[T] = []
        runs: list[Iterator[T]] = []
        spool: IO[bytes] | None = None
        capacity = _capacity(limit, kept=1)
        for item in items:
            held.append(item)
            if len(held) < capacity:
                continue
            held.sort(key=key)
            if limit is not None and limit < RUN // 2:
                last_wanted = key(held[limit])
                held = held[: bisect_right(held, last_wanted, key=key)]
                capacity = _capacity(limit, kept=len(held))
            if len(held) > RUN // 2:
                if spool is None:
                    spool = stack.enter_context(TemporaryFile())
                runs.append(_write_run(spool, held))
                held = []
        held.sort(key=key)
        yield from heapq.merge(*runs, held, key=key)


def _capacity(limit: int | None, kept: int) -> int:
    """Return how many items to hold before sorting, if `kept` were left by the last dropping."""
    return RUN if limit is None else min(RUN, 4 * limit + kept)


def _write_run(spool: IO[bytes], items: list[T]) -> Iterator[T]:
    """Append items to a file, and return an iterator that will read them back."""
    offset = spool.tell()
    for item in items:
        pickle.dump(item, spool)
    return _read_run(spool, offset, len(items))


def _read_run(spool: IO[bytes], offset: int, count: int) -> Iterator[Any]:
    """Yield the `count` items that were written from `offset` on."""
    for _ in range(count):
        spool.seek(offset)  # The other runs are read from the same file in between.
        item = pickle.load(spool)
        offset = spool.tell()
        yield item
