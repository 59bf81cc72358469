"""Share a scarce resource, such as database connections, so that nobody can take all of it."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_SECONDS_BETWEEN_CHECKS = 0.1

# Those whom one request for a slot counts against. Two requests may name the same holders, so
# each has a list of its own, and they are told apart by identity.
_Claim = list[str]


class Slots:
    """A fair semaphore of `count` slots. One holder may have `share`, by default all but one.

    A slot may count against several holders, such as a client's address and a catalogue. A free
    slot goes to the waiter whose holders have the fewest, and among equals to the first to come.
    """

    def __init__(self, count: int, share: int | None = None) -> None:
        if share is None:
            share = count - 1
        self._free = count
        self._most_per_holder = max(1, share)
        self._held: Counter[str] = Counter()
        self._waiting: list[_Claim] = []
        self._changed = threading.Condition()

    @contextmanager
    def taken(
        self,
        *holders: str,
        refusal: Exception,
        seconds: float = 0,
        check: Callable[[], object] = lambda: None,
    ) -> Iterator[None]:
        """Hold a slot for the length of a ``with`` block. Empty names of holders are ignored.

        Wait up to `seconds` for one, and then raise `refusal`. `check` is called now and then
        during the wait, and may raise to end it.
        """
        claim = [holder for holder in holders if holder]
        give_up_at = monotonic() + seconds
        with self._changed:
            self._waiting.append(claim)
        try:
            while not self._take(claim, min(_SECONDS_BETWEEN_CHECKS, give_up_at - monotonic())):
                if monotonic() >= give_up_at:
                    raise refusal
                check()
        finally:
            with self._changed:
                self._leave_queue(claim)
                self._changed.notify_all()
        try:
            yield
        finally:
            self._release(claim)

    def _take(self, claim: _Claim, seconds: float) -> bool:
        """Wait up to `seconds` for the claim's turn. Tell whether it got a slot."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._is_next(claim), max(0, seconds)):
                return False
            self._free -= 1
            self._held.update(claim)
            self._leave_queue(claim)
            return True

    def _release(self, claim: _Claim) -> None:
        with self._changed:
            self._free += 1
            self._held -= Counter(claim)
            self._changed.notify_all()

    def _is_next(self, claim: _Claim) -> bool:
        """Tell whether a claim is under its limit, and among those that the free slots go to."""
        if self._most_held(claim) >= self._most_per_holder:
            return False
        next_in_line = sorted(self._waiting, key=self._most_held)[: self._free]
        return any(other is claim for other in next_in_line)

    def _most_held(self, claim: _Claim) -> int:
        """Return the number of slots that the busiest of a claim's holders has."""
        return max((self._held[holder] for holder in claim), default=0)

    def _leave_queue(self, claim: _Claim) -> None:
        self._waiting = [other for other in self._waiting if other is not claim]
