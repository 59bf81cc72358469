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


def sort(items: Iterable[T], key: Callable[[T], Any], limit: int | None) -> Iterator[T]:
    """Read all the items, and yield at least the first `limit` and their equals, in order."""
    with ExitStack() as stack:
        held: list[T] = []
        runs: list[Iterator[T]] = []
        spool: IO[bytes] | None = None
        kept_last = 1
        for item in items:
            held.append(item)
            if len(held) < (RUN if limit is None else min(RUN, 4 * limit + kept_last)):
                continue
            held.sort(key=key)
            if limit is not None and limit < RUN // 2:
                last = key(held[limit])
                held = held[: bisect_right(held, last, key=key)]
                kept_last = len(held)
            if len(held) > RUN // 2:
                spool = spool or stack.enter_context(TemporaryFile())
                runs.append(_read_run(spool, spool.tell(), len(held)))
                for kept in held:
                    pickle.dump(kept, spool)
                held = []
        held.sort(key=key)
        yield from heapq.merge(*runs, held, key=key)


def _read_run(spool: IO[bytes], offset: int, count: int) -> Iterator[Any]:
    for _ in range(count):
        spool.seek(offset)
        item = pickle.load(spool)
        offset = spool.tell()
        yield item
