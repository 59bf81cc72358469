"""How to connect to an engine, limit a session, and tell its errors apart."""

import math
from typing import Any

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline

_MAX_MILLISECONDS = 2**31 - 1


class Sessions:
    """The part of a dialect that deals with connections. These defaults suit any engine."""

    locks_all_tables = False
    """Whether a lock on one table keeps readers from all the others."""
    without_workers = ""
    """SQL that keeps a statement from starting workers, which takes longer than an area search."""

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        """Return a pool of connections, which are read-only where the engine allows."""
        return sa.create_engine(location, pool_pre_ping=True, **pool)

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        """Limit the session's statements, and its waits for a lock unless `lock_seconds` is 0.

        A lower limit of the user's own stays, and so does every setting that gives SQL a meaning.
        """

    def cancel(self, driver_connection: Any) -> None:
        """Stop a statement that another thread is waiting for."""

    def socket_of(self, driver_connection: Any) -> int | None:
        """Return the descriptor of a connection's socket, if it has one."""
        return None

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        """Return what asks, on another connection, if this one is gone or has long been idle.

        The answer is false on any other server, to which a load balancer may lead.
        """
        return None

    def is_locked(self, error: BaseException) -> bool:
        """Tell whether a driver's error means that a wait for a lock ran out."""
        return False

    def is_timeout(self, error: BaseException) -> bool:
        """Tell whether a driver's error means that a statement timed out or was cancelled."""
        return False

    def hint(self, error: BaseException) -> str:
        """Return advice to append to the engine's message, or ''."""
        return ""

    def vet(self, connection: sa.Connection, sql: str) -> None:
        """Raise SourceError for an operator's SQL that would run, but not as it was meant."""


def milliseconds_left(deadline: Deadline) -> int:
    """Return the time until a deadline as engines take it, where 0 means no limit."""
    seconds = deadline.remaining()
    if seconds == math.inf:
        return 0
    return min(_MAX_MILLISECONDS, max(1, math.ceil(seconds * 1000)))
