"""Keep long searches from crowding out short ones."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from time import monotonic, sleep, thread_time

from hgs_gateway.errors import BusyError
from hgs_gateway.model.deadline import WATCH_SECONDS, current_client
from hgs_gateway.model.slots import Slots

LONG_SECONDS = 3  # A search that has run for this long needs a place among the long ones.
_STREAM_PATIENCE_SECONDS = 0.25


class LongSearches:
    """A fixed number of places for long searches, of which one address may hold half.

    A search needs one once it has many records to send, or has run for a while. It may then hold
    a thread for as long as its client is slow, and the other threads stay free.
    """

    def __init__(self, places: int) -> None:
        self._places = Slots(places, (places + 1) // 2)
        self._booked_until: dict[str, float] = {}
        """For each address, when the last slice of time that it has booked will end."""
        self._booking = threading.Lock()
        self.turn = Turn(patience=_STREAM_PATIENCE_SECONDS)
        """Streams share one turn, so that together they cost pages no more than one does."""

    def place(self, address: str) -> AbstractContextManager[None]:
        """Hold a place for a ``with`` block, which raises BusyError if the address can get none."""
        refusal = BusyError(
            "Too many long searches are under way. "
            "Ask for a page with limit=100, narrow the search, or try again shortly."
        )
        return self._places.taken(address, refusal=refusal)

    def pace(self, address: str) -> None:
        """Wait for the address's next slice of time, so that its heavy searches run one by one."""
        with self._booking:
            now = monotonic()
            self._booked_until = {
                other: end for other, end in self._booked_until.items() if end > now
            }
            start = self._booked_until.get(address, now)
            self._booked_until[address] = start + WATCH_SECONDS
        sleep(start - now)


class SearchThrottle:
    """Holds one search to its fair part of the site. Its deadlines call `check` now and then.

    It does not refer to the search. That would be a cycle, and keep the search's shapes and lists
    in memory until the collector ran.
    """

    def __init__(self, long_searches: LongSearches, resources: ExitStack) -> None:
        self._long_searches = long_searches
        self._resources = resources
        self._client = current_client()
        self._started = monotonic()
        self._processor_time_at_start = thread_time()
        self._is_long = False

    def become_long(self) -> None:
        """Take a place among the long searches until the search ends, or raise BusyError."""
        if not self._is_long:
            self._resources.enter_context(self._long_searches.place(self._client.address))
            self._is_long = True

    def check(self) -> None:
        """Take a place if the search has run for long, and slow it down if it is heavy."""
        if monotonic() >= self._started + LONG_SECONDS:
            self.become_long()
        if self._is_heavy():
            self._long_searches.pace(self._client.address)

    def _is_heavy(self) -> bool:
        """Tell whether it has used more than a slice of processor time before its reply began."""
        if self._client.is_answered or monotonic() <= self._started + WATCH_SECONDS:
            return False
        return thread_time() > self._processor_time_at_start + WATCH_SECONDS


class Turn:
    """Lets threads do processor-bound work one at a time.

    Python runs one thread at a time in any case, and SQLite hands the interpreter over at every
    cell, which among many threads costs more than the work. A thread waits only for those that
    are quick: once the holder has had `patience` seconds, the others go ahead.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._held_since = 0.0
        self._lock = threading.Lock()

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Run a ``with`` block in turn, or out of turn if the present holder is slow."""
        is_held = self._lock.acquire(blocking=False)
        while not is_held and monotonic() - self._held_since < self._patience:
            is_held = self._lock.acquire(timeout=self._patience)
        if not is_held:
            yield
            return
        self._held_since = monotonic()
        try:
            yield
        finally:
            self._lock.release()
