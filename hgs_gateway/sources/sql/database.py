"""Connections to one database: few, read-only, brief, and with errors that give nothing away."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any
from weakref import WeakValueDictionary

import sqlalchemy as sa

from hgs_gateway.config.credentials import hide_password, scrub
from hgs_gateway.errors import HgsError, SourceError
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.slots import Slots
from hgs_gateway.sources.sql.canceller import Canceller
from hgs_gateway.sources.sql.dialects import dialect_for
from hgs_gateway.sources.sql.statement_cache import StatementCache

Statement = sa.Select[Any] | sa.CompoundSelect[Any]
_POOL_WAIT_SECONDS = 10
MAX_WAITING = 32
LOCK_SECONDS = 2
_FETCH = 1000


class DatabaseDownError(SourceError):
    """The database cannot be reached now, which may pass with no change of ours."""


class Database:
    """Its methods raise SourceError, or TooSlowError at a deadline."""

    def __init__(self, location: str, connections: int) -> None:
        self._location = location
        self.label = hide_password(location)
        self.dialect = dialect_for(location)
        self.lender: Database | None = None
        self._verify: Callable[[sa.Connection], None] | None = None
        self._holder, self._lock_seconds, self._locked_until = "", 0, 0.0
        # Without the first, a database that hangs would take every thread from other catalogues.
        self._queue = Slots(connections + MAX_WAITING, MAX_WAITING)
        self._connections = Slots(connections)
        self._canceller = Canceller(self.dialect.cancel)
        pool = {"pool_size": connections, "max_overflow": 0, "pool_timeout": _POOL_WAIT_SECONDS}
        try:
            self._engine = self.dialect.engine(location, **pool)
        except sa.exc.NoSuchModuleError:
            hint = "Use postgresql://, mariadb://, a file, or an installed SQLAlchemy dialect."
            raise SourceError(f"{self.label}: not a known kind of database. {hint}") from None
        except ImportError as error:
            raise SourceError(f"{self.label}: its driver is not installed ({error})") from None
        except (sa.exc.ArgumentError, ValueError, TypeError):
            raise SourceError(f"{self.label}: not a valid database URL") from None
        self._engine.update_execution_options(compiled_cache=StatementCache())

    def for_searches(self, catalogue: str) -> "Database":
        """The same connections, for one of several catalogues or, with no name, the only one."""
        lent = copy(self)
        lent.lender, lent._lock_seconds = self, LOCK_SECONDS
        lent._holder = catalogue and f"catalogue {catalogue}"
        return lent

    def verified_by(self, verify: Callable[[sa.Connection], None]) -> "Database":
        """The same connections, with a check at the start of each session."""
        checked = copy(self)
        checked._verify = verify
        return checked

    @contextmanager
    def session(self, deadline: Deadline) -> Iterator[sa.Connection]:
        locked = DatabaseDownError(f"{self.label}: a table is locked")

        def check() -> None:
            deadline.check()
            if time.monotonic() < self._locked_until:  # Those behind would only wait in turn.
                raise locked

        check()
        connected, holders = False, (deadline.client.address, self._holder)
        crowded = DatabaseDownError(f"{self.label}: too many searches are waiting for it")
        busy = DatabaseDownError(f"{self.label}: all of its `connections` are busy")
        try:
            with (
                self._queue.taken(*holders, refusal=crowded),
                self._connections.taken(
                    *holders, refusal=busy, seconds=_POOL_WAIT_SECONDS, check=check
                ),
                self._begun(deadline, check) as connection,
                self._canceller.watching(connection.connection.driver_connection, deadline.client),
            ):
                connected = True
                if self._verify:
                    self._verify(connection)
                yield connection
        except sa.exc.TimeoutError:
            raise busy from None
        except sa.exc.SQLAlchemyError as error:
            cause = getattr(error, "orig", None) or error
            if self.dialect.is_locked(cause):
                self._locked_until = time.monotonic() + self._lock_seconds / 2
                raise locked from None
            if self.dialect.is_timeout(cause):
                raise self._stopped(deadline) from None
            lost = not connected or getattr(error, "connection_invalidated", False)
            reason = " ".join(scrub(str(cause), self._location).partition("\nLINE ")[0].split())
            raise (DatabaseDownError if lost else SourceError)(
                f"{self.label}: {reason}{self.dialect.hint(cause)}"
            ) from None
        except UnicodeDecodeError as error:
            reason = f"some text is not valid {error.encoding}{self.dialect.hint(error)}"
            raise SourceError(f"{self.label}: {reason}") from None
        except (TypeError, ValueError, RuntimeError) as error:
            if connected:
                raise
            reason = scrub(str(error), self._location) + self.dialect.hint(error)
            raise SourceError(f"{self.label}: {reason}") from None

    def _stopped(self, deadline: Deadline) -> HgsError:
        deadline.client.require_waiting()
        if deadline.remaining() < 0.01:
            return TooSlowError(deadline.seconds)
        detail = f"{self.label}: a statement passed its user's time limit, or was cancelled"
        if deadline.seconds == math.inf:
            return DatabaseDownError(detail)
        return TooSlowError(0, "the database's own time limit", detail)

    def _begun(self, deadline: Deadline, check: Callable[[], None]) -> sa.Connection:
        """A pooled connection may have outlived its server. Then all are dropped, for a new one."""
        check()
        for is_last in False, True:
            connection = self._engine.connect()
            try:
                self.dialect.begin(connection, deadline, self._lock_seconds)
            except BaseException as error:
                connection.close()
                if is_last or not getattr(error, "connection_invalidated", False):
                    raise
            else:
                break
        return connection

    def rows(
        self, statement: Statement, deadline: Deadline, *, is_narrow: bool = False
    ) -> Sequence[Sequence[Any]]:
        """All the rows of a statement that has a limit. The connection is free on return."""
        with self.session(deadline) as connection:
            if is_narrow and self.dialect.alone:
                connection.exec_driver_sql(self.dialect.alone)
            return connection.execute(statement).all()

    def stream(
        self, statement: Statement, deadline: Deadline
    ) -> Generator[Sequence[Any], None, None]:
        """Rows through a server-side cursor. Read them to the end without waiting on a client."""
        with self.session(deadline) as connection:
            result = connection.execute(statement.execution_options(yield_per=_FETCH))
            try:
                for batch in result.partitions():
                    deadline.check()
                    yield from batch
            except BaseException:
                connection.invalidate()  # Some drivers would read all the rest, just to drop it.
                raise

    def quoted(self, name: str) -> str:
        return self._engine.dialect.identifier_preparer.quote(name).replace("%%", "%")

    def literal_sql(self, expression: sa.ColumnElement[Any]) -> str:
        options = {"literal_binds": True}
        return str(expression.compile(self._engine, compile_kwargs=options)).replace("%%", "%")

    def close(self) -> None:
        """Close the idle connections. It can still be used."""
        self._engine.dispose()


_shared: WeakValueDictionary[str, Database] = WeakValueDictionary()
_sharing = threading.Lock()


def database_at(location: str, connections: int) -> Database:
    """Catalogues in one database share one pool."""
    with _sharing:
        if (database := _shared.get(location)) is None:
            database = _shared[location] = Database(location, connections)
        return database
