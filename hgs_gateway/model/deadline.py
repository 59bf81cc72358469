"""The time that a search may take, and the client that it is for."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from hgs_gateway.errors import RequestError, UnavailableError

WATCH_SECONDS = 0.05
_HALF_CLOSED_SECONDS = 0.5
_MAX_SECONDS_AFTER_OUTAGE = 5


class TooSlowError(UnavailableError):
    def __init__(self, seconds: float, whose: str = "", detail: str = "") -> None:
        limit = whose or f"this site's limit of {seconds:g} seconds"
        super().__init__(
            f"The search was stopped at {limit}. "
            "Narrow it by place or time, or ask for a page with limit=100.",
            detail,
        )


@dataclass
class Client:
    address: str = ""
    """What it shares its places with. The gateway's own work has none."""
    has_closed: Callable[[], bool] = lambda: False
    arrived: float = field(default_factory=monotonic)
    is_answered: bool = False
    """Once a reply has begun, sending it shows whether the client is still there."""
    kept: dict[object, Any] | None = None
    """What sources hold for it until then, such as the version of an index that it has seen."""
    outages: dict[str, str] = field(default_factory=dict)
    """The servers that kept it waiting in vain, each with the reason. None is asked again."""
    last_outage: float = -math.inf

    def note_outage(self, server: str, reason: str) -> None:
        """A silent server may have used up the deadlines, so each gets time for the others."""
        if server not in self.outages:
            self.outages[server], self.last_outage = reason, monotonic()

    def has_hung_up(self) -> bool:
        """One that only closes its own side looks the same, so a quick reply is sent anyway."""
        is_late = monotonic() > self.arrived + _HALF_CLOSED_SECONDS
        return is_late and not self.is_answered and self.has_closed()

    def require_waiting(self) -> None:
        if self.has_hung_up():
            raise RequestError("The client hung up before its reply was ready.", 408)


_client: ContextVar[Client | None] = ContextVar("client", default=None)


def current_client() -> Client:
    return _client.get() or Client()


@contextmanager
def working_for(client: Client) -> Iterator[None]:
    """Deadlines that are made meanwhile are this client's."""
    token, client.kept = _client.set(client), {}
    try:
        yield
    finally:
        _client.reset(token)
        client.is_answered, client.kept = True, None


class Deadline:
    """Runs out `seconds` after it was made or last renewed. A stream renews it as it delivers.

    Now and then a check calls `watch`, which may wait, or raise to stop the search.
    """

    def __init__(
        self, seconds: float = math.inf, watch: Callable[[], object] | None = None
    ) -> None:
        self.seconds, self.client = seconds, current_client()
        self._watch, self._watched = watch, -math.inf
        self.renew()

    def renew(self) -> None:
        self._end = monotonic() + self.seconds

    def remaining(self) -> float:
        after_outage = self.client.last_outage + min(self.seconds, _MAX_SECONDS_AFTER_OUTAGE)
        return max(self._end, after_outage) - monotonic()

    def is_over(self) -> bool:
        """For callbacks that cannot raise, and for other threads. `check` then says why."""
        return self.remaining() <= 0 or self.client.has_hung_up()

    def check(self) -> None:
        now = monotonic()
        if now >= self._end and self.remaining() <= 0:
            raise TooSlowError(self.seconds)
        if now >= self._watched + WATCH_SECONDS:
            self.client.require_waiting()
            if self._watch:
                self._watch()
            self._watched = monotonic()
