"""Connections to one database: few, read-only, brief, and with errors that give nothing away."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import sqlalchemy as sa

from hgs_gateway.config.credentials import hide_password, scrub
from hgs_gateway.errors import HgsError, SourceError
from hgs_gateway.model.deadline import Client, Deadline, TooSlowError
from hgs_gateway.model.slots import Slots
from hgs_gateway.sources.sql import watchdog
from hgs_gateway.sources.sql.connections.statement_cache import StatementCache
from hgs_gateway.sources.sql.dialects import dialect_for
from hgs_gateway.sources.sql.watchdog import SessionWatch, Watchdog, connecting_for

Statement = sa.Select[Any] | sa.CompoundSelect[Any]
Rows = Sequence[Sequence[Any]]

MAX_WAITING = 32
"""How many searches may queue for a connection."""
LOCK_SECONDS = 2
"""How long a search waits for a locked table."""
_POOL_WAIT_SECONDS = 10
_ROWS_PER_FETCH = 1000
_MIN_PATIENCE_SECONDS = 1
# A timer may go off a little early. These say how early is still taken to be on time.
_NEARLY_ALL = 0.9
_NEARLY_NO_SECONDS = 0.01


class DatabaseDownError(SourceError):
    """The database cannot be reached now, which may pass with no change of ours."""


class DatabaseSilentError(DatabaseDownError):
    """The database kept us waiting, and so a request should not ask it again."""


class Database:
    """A pool of read-only connections.

    Its methods raise SourceError, or TooSlowError at a deadline. The copies that `for_searches`
    and `verified_by` make share the pool, its queue and its watchdog.
    """

    def __init__(self, location: str, connections: int) -> None:
        self._location = location
        self.label = hide_password(location)
        self.dialect = dialect_for(location)
        self.lender: Database | None = None
        """The original of a copy. Holding it keeps it in `_shared`, for other catalogues."""
        self._verify: Callable[[sa.Connection], None] | None = None
        self._holder = ""
        """The name under which a catalogue takes its fair part of the connections."""
        self._lock_seconds = 0
        # The monotonic time until which searches fail at once, after one found a table locked.
        self._locked_until = 0.0
        # The least seconds that the server gets before it is taken to have stopped answering.
        self._patience = 0.0
        # Without a limit on the queue, a database that hangs would take every thread from others.
        self._queue = Slots(connections + MAX_WAITING, MAX_WAITING)
        self._connections = Slots(connections)
        self._watchdog = Watchdog()
        self._engine = self._new_engine(connections)
        self._engine.update_execution_options(compiled_cache=StatementCache())

    def _new_engine(self, connections: int) -> sa.Engine:
        """Return the pool, or raise SourceError for a bad URL or a missing driver."""
        try:
            return self.dialect.engine(
                self._location,
                pool_size=connections,
                max_overflow=0,
                pool_timeout=_POOL_WAIT_SECONDS,
                pool_reset_on_return=None,  # A session rolls back by itself, while it is watched.
            )
        except sa.exc.NoSuchModuleError:
            hint = "Use postgresql://, mariadb://, a file, or an installed SQLAlchemy dialect."
            raise SourceError(f"{self.label}: not a known kind of database. {hint}") from None
        except ImportError as error:
            raise SourceError(f"{self.label}: its driver is not installed ({error})") from None
        except (sa.exc.ArgumentError, ValueError, TypeError):
            raise SourceError(f"{self.label}: not a valid database URL") from None

    def for_searches(self, catalogue: str, search_seconds: float) -> "Database":
        """Return the same connections, with the limits that visitors' searches need.

        `catalogue` names one of several that share the database, and is '' for the only one.
        """
        lent = copy(self)
        lent.lender = self
        lent._lock_seconds = LOCK_SECONDS
        lent._patience = max(_MIN_PATIENCE_SECONDS, search_seconds)
        lent._holder = f"catalogue {catalogue}" if catalogue else ""
        return lent

    def verified_by(self, verify: Callable[[sa.Connection], None]) -> "Database":
        """Return the same connections, with a check at the start of each session."""
        checked = copy(self)
        checked._verify = verify
        return checked

    @contextmanager
    def session(self, deadline: Deadline) -> Iterator[sa.Connection]:
        """Lend a connection for one transaction, which ends by the deadline."""
        with self._session(deadline) as (connection, _):
            yield connection

    def note_outage(self, client: Client, error: DatabaseSilentError) -> None:
        """Spare a request from waiting again, for each other catalogue in this database."""
        client.note_outage(self._location, str(error))

    @contextmanager
    def _session(self, deadline: Deadline) -> Iterator[tuple[sa.Connection, SessionWatch]]:
        """Lend a connection as `session` does, with the watch that times its server's answers.

        A request that has already found this database silent fails at once, and does not wait
        again.
        """
        if reason := deadline.client.outages.get(self._location):
            raise DatabaseSilentError(reason)
        try:
            with self._slot(deadline), ExitStack() as stack:
                connection, watch = self._begun(deadline, stack)
                if self._verify:
                    self._verify(connection)
                yield connection, watch
        except DatabaseSilentError as error:
            self.note_outage(deadline.client, error)
            raise

    @contextmanager
    def _slot(self, deadline: Deadline) -> Iterator[None]:
        """Wait for the right to one of the connections."""

        def check() -> None:
            deadline.check()
            if time.monotonic() < self._locked_until:  # Those behind would only wait in turn.
                raise self._locked()

        def check_in_queue() -> None:
            if deadline.remaining() <= 0 and self._watchdog.suspects_silence():
                raise self._silent()
            check()

        check()
        holders = deadline.client.address, self._holder
        crowded = DatabaseDownError(f"{self.label}: too many searches are waiting for it")
        with (
            self._queue.taken(*holders, refusal=crowded),
            self._connections.taken(
                *holders, refusal=self._busy(), seconds=_POOL_WAIT_SECONDS, check=check_in_queue
            ),
        ):
            check()
            yield

    def _begun(self, deadline: Deadline, stack: ExitStack) -> tuple[sa.Connection, SessionWatch]:
        """Begin a session, trying twice.

        A pooled connection may have outlived its server. Then all are dropped, for a new one.
        """
        watch = SessionWatch(deadline, self._patience)
        try:
            return stack.enter_context(self._connection(deadline, watch)), watch
        except DatabaseDownError as error:
            has_no_time = isinstance(error, DatabaseSilentError) and deadline.remaining() <= 0
            if not watch.has_connected or has_no_time:
                raise
        watch = SessionWatch(deadline, self._patience)
        return stack.enter_context(self._connection(deadline, watch)), watch

    @contextmanager
    def _connection(self, deadline: Deadline, watch: SessionWatch) -> Iterator[sa.Connection]:
        """Connect, begin a transaction and roll it back, all under the watchdog's eye."""
        with self._explained(deadline, watch), self._watchdog.watching(watch):
            with connecting_for(watch):
                connection = self._engine.connect()
            try:
                driver = connection.connection.driver_connection
                watch.connected(self.dialect.socket_of(driver))
                self.dialect.begin(connection, deadline, self._lock_seconds)
                watch.begun(partial(self.dialect.cancel, driver), self._probe(connection, deadline))
                yield connection
            finally:
                _release(connection, watch)

    def _probe(self, connection: sa.Connection, deadline: Deadline) -> Callable[[], bool] | None:
        """For a session with no deadline, return what tells a slow statement from a lost one."""
        if deadline.seconds < math.inf:
            return None
        question = self.dialect.is_abandoned(connection, watchdog.QUIET_SECONDS)
        if question is None:
            return None

        def is_working() -> bool:
            """Ask the server, on another connection, whether it is still at work on the session."""
            # It has a pool of its own, since every connection of this one may be waiting.
            with closing(Database(self._location, 1)) as aside:
                try:
                    is_abandoned = aside.value(question, Deadline(watchdog.CONNECT_SECONDS))
                except DatabaseSilentError:
                    return False
                except HgsError:  # A refusal, such as of one connection too many, is an answer.
                    return True
            return not is_abandoned

        return is_working

    @contextmanager
    def _explained(self, deadline: Deadline, watch: SessionWatch) -> Iterator[None]:
        """Turn the drivers' errors into our own."""
        connect_timeout = time.monotonic() + _NEARLY_ALL * watch.connect_seconds()
        try:
            yield
        except sa.exc.TimeoutError:
            raise self._busy() from None
        except sa.exc.SQLAlchemyError as error:
            raise self._own_error(error, deadline, watch, connect_timeout) from None
        except UnicodeDecodeError as error:
            reason = f"some text is not valid {error.encoding}{self.dialect.hint(error)}"
            raise SourceError(f"{self.label}: {reason}") from None
        except (TypeError, ValueError, RuntimeError) as error:
            if watch.has_begun:  # Only while connecting can it be the driver's, about the URL.
                raise
            reason = scrub(str(error), self._location) + self.dialect.hint(error)
            raise SourceError(f"{self.label}: {reason}") from None

    def _own_error(
        self, error: Exception, deadline: Deadline, watch: SessionWatch, connect_timeout: float
    ) -> HgsError:
        """Return the error to raise in place of one from SQLAlchemy, with no password or SQL."""
        cause = getattr(error, "orig", None) or error
        if watch.was_cut:
            return self._silent()
        if self.dialect.is_locked(cause):
            self._locked_until = time.monotonic() + self._lock_seconds / 2
            return self._locked()
        if self.dialect.is_timeout(cause):
            return self._stopped(deadline)
        reason, _, _quoted_sql = scrub(str(cause), self._location).partition("\nLINE ")
        one_line = " ".join(reason.split())
        message = f"{self.label}: {one_line}{self.dialect.hint(cause)}"
        if not watch.has_connected and time.monotonic() > connect_timeout:
            return DatabaseSilentError(message)
        if not watch.has_begun or getattr(error, "connection_invalidated", False):
            return DatabaseDownError(message)
        return SourceError(message)

    def _busy(self) -> DatabaseDownError:
        return DatabaseDownError(f"{self.label}: all of its `connections` are busy")

    def _silent(self) -> DatabaseSilentError:
        return DatabaseSilentError(f"{self.label}: it has stopped answering")

    def _locked(self) -> DatabaseDownError:
        """Return the error for a lock. One on all tables is an outage for every catalogue here."""
        kind = DatabaseSilentError if self.dialect.locks_all_tables else DatabaseDownError
        return kind(f"{self.label}: a table is locked")

    def _stopped(self, deadline: Deadline) -> HgsError:
        """Return the error for a statement that was stopped, by our time limit or by another."""
        deadline.client.require_waiting()
        if deadline.remaining() < _NEARLY_NO_SECONDS:
            return TooSlowError(deadline.seconds)
        detail = f"{self.label}: a statement passed its user's time limit, or was cancelled"
        if deadline.seconds == math.inf:
            return DatabaseDownError(detail)
        return TooSlowError(0, "the database's own time limit", detail)

    def rows(self, statement: Statement, deadline: Deadline, *, is_narrow: bool = False) -> Rows:
        """Return all the rows of a statement that has a limit, and free the connection.

        A statement that `is_narrow` searches an area, and is quickest without parallel workers.
        """
        with self.session(deadline) as connection:
            if is_narrow and self.dialect.without_workers:
                connection.exec_driver_sql(self.dialect.without_workers)
            return connection.execute(statement).all()

    def value(self, statement: Statement, deadline: Deadline) -> Any:
        """Return the value of a statement that gives one row of one column."""
        ((value,),) = self.rows(statement, deadline)
        return value

    def stream(
        self, statement: Statement, deadline: Deadline
    ) -> Generator[Sequence[Any], None, None]:
        """Yield rows through a server-side cursor. Read them all without waiting on a client."""
        with self._session(deadline) as (connection, watch):
            result = connection.execute(statement.execution_options(yield_per=_ROWS_PER_FETCH))
            try:
                for batch in result.partitions():
                    deadline.check()
                    with watch.paused():
                        yield from batch
                    deadline.check()
            except BaseException:
                connection.invalidate()  # Some drivers would read all the rest, just to drop it.
                raise

    def quoted(self, name: str) -> str:
        """Return a name as an operator would type it in SQL."""
        return self._engine.dialect.identifier_preparer.quote(name).replace("%%", "%")

    def literal_sql(self, expression: sa.ColumnElement[Any]) -> str:
        """Return an expression with its values written in, as an operator would type it."""
        options = {"literal_binds": True}
        return str(expression.compile(self._engine, compile_kwargs=options)).replace("%%", "%")

    def close(self) -> None:
        """Close the idle connections. It can still be used."""
        self._engine.dispose()


def _release(connection: sa.Connection, watch: SessionWatch) -> None:
    """Give a connection back to its pool, or drop it if the next session could not trust it."""
    is_sound = False
    try:
        with suppress(sa.exc.SQLAlchemyError):  # Nothing was written, and what was read is good.
            connection.rollback()
            is_sound = True
    finally:
        watch.attach(None)
        # A request to cancel may still be on its way, and would stop somebody else's statement.
        if not is_sound or watch.was_cut or watch.was_cancelled:
            connection.invalidate()
        connection.close()


_shared: WeakValueDictionary[str, Database] = WeakValueDictionary()
_sharing = threading.Lock()


def database_at(location: str, connections: int) -> Database:
    """Return the pool for a database, which all the catalogues in it share."""
    with _sharing:
        database = _shared.get(location)
        if database is None:
            database = Database(location, connections)
            _shared[location] = database
        return database
