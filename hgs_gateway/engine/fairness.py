"""Keep long searches from crowding out short ones."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from time import monotonic, sleep, thread_time

from hgs_gateway.errors import BusyError
from hgs_gateway.model.deadline import WATCH_SECONDS, current_client
from hgs_gateway.model.slots import Slots

LONG_SECONDS = 3


class LongSearches:
    """A fixed number of places, of which one address may hold half.

    A search needs one once it has many records to send, or has run for a while. It may then hold
    a thread for as long as its client is slow, and the other threads stay free.
    """

    def __init__(self, places: int) -> None:
        self._places = Slots(places, (places + 1) // 2)
        self._booked: dict[str, float] = {}
        self._booking = threading.Lock()
        self.turn = Turn(patience=0.25)
        """Streams share one turn, so that together they cost pages no more than one does."""

    def place(self, address: str) -> AbstractContextManager[None]:
        refusal = BusyError(
            "Too many long searches are under way. "
            "Ask for a page with limit=100, narrow the search, or try again shortly."
        )
        return self._places.taken(address, refusal=refusal)

    def pace(self, address: str) -> None:
        """Wait for the address's next slice of time, so that its heavy searches run one by one."""
        with self._booking:
            now = monotonic()
            self._booked = {other: end for other, end in self._booked.items() if end > now}
            start = self._booked.get(address, now)
            self._booked[address] = start + WATCH_SECONDS
        sleep(start - now)


class Watch:
    """Holds one search to its share of the site. Its deadlines call this now and then.

    It does not refer to the search. That would be a cycle, and keep the search's shapes and lists
    in memory until the collector ran.
    """

    def __init__(self, long_searches: LongSearches, resources: ExitStack) -> None:
        self._long_searches, self._resources = long_searches, resources
        self._client = current_client()
        self._started, self._had_worked = monotonic(), thread_time()
        self._is_long = False

    def become_long(self) -> None:
        if not self._is_long:
            self._resources.enter_context(self._long_searches.place(self._client.address))
            self._is_long = True

    def __call__(self) -> None:
        if monotonic() >= self._started + LONG_SECONDS:
            self.become_long()
        may_be_heavy = not self._client.is_answered and monotonic() > self._started + WATCH_SECONDS
        if may_be_heavy and thread_time() > self._had_worked + WATCH_SECONDS:
            self._long_searches.pace(self._client.address)


class Turn:
    """Lets threads do processor-bound work one at a time.

    Python runs one thread at a time in any case, and SQLite hands the interpreter over at every
    cell, which among many threads costs more than the work. A thread waits only for those that
    are quick: once the holder has had `patience` seconds, the others go ahead.
    """

    def __init__(self, patience: float) -> None:
        self._patience, self._since = patience, 0.0
        self._lock = threading.Lock()

    @contextmanager
    def taken(self) -> Iterator[None]:
        held = self._lock.acquire(blocking=False)
        while not held and monotonic() - self._since < self._patience:
            held = self._lock.acquire(timeout=self._patience)
        if not held:
            yield
            return
        self._since = monotonic()
        try:
            yield
        finally:
            self._lock.release()
