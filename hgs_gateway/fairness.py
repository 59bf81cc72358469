"""Keep long searches from crowding out short ones."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from hgs_gateway.errors import BusyError

_TURN_SECONDS = 0.25


class LongSearches:
    """A fixed number of places, of which one address may hold half.

    A search needs one once it has many records to send, or has run for a while. It may then hold
    a thread for as long as its client is slow, and the other threads stay free.
    """

    def __init__(self, places: int) -> None:
        self._places = places
        self._held: Counter[str] = Counter()
        self._counting = threading.Lock()
        self._turn = threading.Lock()

    @contextmanager
    def place(self, address: str) -> Iterator[None]:
        with self._counting:
            if self._held.total() >= self._places or 2 * self._held[address] >= self._places:
                raise BusyError(
                    "Too many long searches are under way. "
                    "Ask for a page with limit=100, narrow the search, or try again shortly."
                )
            self._held[address] += 1
        try:
            yield
        finally:
            with self._counting:
                self._held -= Counter([address])

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Streams work one at a time, so that together they take no more of the interpreter than
        one does. One that is waiting on a database holds up the others only briefly.
        """
        taken = self._turn.acquire(timeout=_TURN_SECONDS)
        try:
            yield
        finally:
            if taken:
                self._turn.release()
