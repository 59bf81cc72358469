"""A few places that many want, such as connections, shared so that nobody can take them all."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_CHECK_SECONDS = 0.1


class Slots:
    """One holder may have `share` of them, by default all but one.

    A place may count against several holders, such as an address and a catalogue. A free one goes
    to the waiter whose holders have the fewest.
    """

    def __init__(self, count: int, share: int | None = None) -> None:
        self._free, self._share = count, max(1, count - 1 if share is None else share)
        self._held: Counter[str] = Counter()
        self._waiting: list[list[str]] = []
        self._changed = threading.Condition()

    @contextmanager
    def taken(
        self,
        *holders: str,
        refusal: Exception,
        seconds: float = 0,
        check: Callable[[], object] = lambda: None,
    ) -> Iterator[None]:
        """Waits for up to `seconds`, calling `check` meanwhile, and then raises `refusal`."""
        mine, give_up = [holder for holder in holders if holder], monotonic() + seconds
        with self._changed:
            self._waiting.append(mine)
        try:
            while not self._take(mine, min(_CHECK_SECONDS, give_up - monotonic())):
                if monotonic() >= give_up:
                    raise refusal
                check()
        finally:
            with self._changed:
                self._waiting = [other for other in self._waiting if other is not mine]
                self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._free += 1
                self._held -= Counter(mine)
                self._changed.notify_all()

    def _take(self, mine: list[str], seconds: float) -> bool:
        def load(holders: list[str]) -> int:
            return max((self._held[holder] for holder in holders), default=0)

        def is_next() -> bool:
            ahead = sorted(self._waiting, key=load)[: self._free]
            return load(mine) < self._share and any(other is mine for other in ahead)

        with self._changed:
            if not self._changed.wait_for(is_next, max(0, seconds)):
                return False
            self._free -= 1
            self._held.update(mine)
            self._waiting = [other for other in self._waiting if other is not mine]
            return True
