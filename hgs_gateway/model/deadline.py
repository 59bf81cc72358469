"""The time that a search may take, and the client that it is for."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any

from hgs_gateway.errors import RequestError, UnavailableError

WATCH_SECONDS = 0.05
"""How often a running search looks at whether it should go on."""
_HALF_CLOSED_SECONDS = 0.5
_MAX_SECONDS_AFTER_OUTAGE = 5


class TooSlowError(UnavailableError):
    """A search ran out of time. `whose` describes the limit, if it was not this site's own."""

    def __init__(self, seconds: float, whose: str = "", detail: str = "") -> None:
        limit = whose or f"this site's limit of {seconds:g} seconds"
        super().__init__(
            f"The search was stopped at {limit}. "
            "Narrow it by place or time, or ask for a page with limit=100.",
            detail,
        )


class Client:
    """Whoever waits for the reply to one request, and what is remembered until it is sent.

    `address` is what its use of shared slots counts against. The gateway's own work has none.
    `has_closed` tells whether its side of the connection is closed. `arrived` is when the
    request came, by `time.monotonic`, and is by default now.
    """

    def __init__(
        self,
        address: str = "",
        has_closed: Callable[[], bool] = lambda: False,
        arrived: float | None = None,
    ) -> None:
        self.address = address
        self.has_closed = has_closed
        self.arrived = monotonic() if arrived is None else arrived
        # Once a reply has begun, sending it shows whether the client is still there.
        self.is_answered = False
        # What sources hold for it until then, such as the version of an index that it has seen.
        self.kept: dict[object, Any] | None = None
        # The servers that kept it waiting in vain, each with the reason. None is asked again.
        self.outages: dict[str, str] = {}
        self.last_outage = -math.inf

    def note_outage(self, server: str, reason: str) -> None:
        """Remember that a server did not answer.

        Waiting for it may have used up the deadlines, so each gets a little time for the others.
        """
        if server not in self.outages:
            self.outages[server] = reason
            self.last_outage = monotonic()

    def has_hung_up(self) -> bool:
        """Tell whether the client has left before its reply began.

        One that closes only its sending side looks the same, so a quick reply is sent anyway.
        """
        is_late = monotonic() > self.arrived + _HALF_CLOSED_SECONDS
        return is_late and not self.is_answered and self.has_closed()

    def require_waiting(self) -> None:
        """Raise RequestError if the client has hung up, so that no more work is done for it."""
        if self.has_hung_up():
            raise RequestError("The client hung up before its reply was ready.", 408)


_client: ContextVar[Client | None] = ContextVar("client", default=None)


def current_client() -> Client:
    """Return the client that is being served, or a new one if the work is the gateway's own."""
    return _client.get() or Client()


@contextmanager
def working_for(client: Client) -> Iterator[None]:
    """Make a client the current one, and mark it as answered when the ``with`` block ends.

    Deadlines that are made meanwhile are this client's.
    """
    token = _client.set(client)
    client.kept = {}
    try:
        yield
    finally:
        _client.reset(token)
        client.is_answered = True
        client.kept = None


class Deadline:
    """A time limit that runs out `seconds` after it was made or last renewed.

    A stream renews it as it delivers. Every `WATCH_SECONDS`, `check` also calls `watch`, which
    may wait, or raise to stop the search.
    """

    def __init__(
        self, seconds: float = math.inf, watch: Callable[[], object] | None = None
    ) -> None:
        self.seconds = seconds
        self.client = current_client()
        self._watch = watch
        self._last_watched = -math.inf
        self.renew()

    def renew(self) -> None:
        """Start the time again from now."""
        self._end = monotonic() + self.seconds

    def remaining(self) -> float:
        """Return the seconds that are left, with any that an outage added. It may be negative."""
        after_outage = self.client.last_outage + min(self.seconds, _MAX_SECONDS_AFTER_OUTAGE)
        return max(self._end, after_outage) - monotonic()

    def is_over(self) -> bool:
        """Tell whether the search should stop.

        This is for callbacks that cannot raise, and for other threads. `check` then says why.
        """
        return self.remaining() <= 0 or self.client.has_hung_up()

    def check(self) -> None:
        """Raise a RequestError if the time is up or the client has hung up."""
        now = monotonic()
        if now >= self._end and self.remaining() <= 0:
            raise TooSlowError(self.seconds)
        if now >= self._last_watched + WATCH_SECONDS:
            self.client.require_waiting()
            if self._watch:
                self._watch()
            self._last_watched = monotonic()
