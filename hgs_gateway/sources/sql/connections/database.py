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
from hgs_gateway.sources.sql.watchdog import Watch, Watchdog, connecting_for

Statement = sa.Select[Any] | sa.CompoundSelect[Any]
_POOL_WAIT_SECONDS = 10
MAX_WAITING = 32
LOCK_SECONDS = 2
_FETCH = 1000
_LEAST_PATIENCE = 1
_NEARLY = 0.9


class DatabaseDownError(SourceError):
    """The database cannot be reached now, which may pass with no change of ours."""


class DatabaseSilentError(DatabaseDownError):
    """The database kept us waiting, and so a request should not ask it again."""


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
        self._watchdog, self._patience = Watchdog(), 0.0
        pool = {"pool_size": connections, "max_overflow": 0, "pool_timeout": _POOL_WAIT_SECONDS}
        try:
            # A session rolls back by itself, while it is still watched.
            self._engine = self.dialect.engine(location, pool_reset_on_return=None, **pool)
        except sa.exc.NoSuchModuleError:
            hint = "Use postgresql://, mariadb://, a file, or an installed SQLAlchemy dialect."
            raise SourceError(f"{self.label}: not a known kind of database. {hint}") from None
        except ImportError as error:
            raise SourceError(f"{self.label}: its driver is not installed ({error})") from None
        except (sa.exc.ArgumentError, ValueError, TypeError):
            raise SourceError(f"{self.label}: not a valid database URL") from None
        self._engine.update_execution_options(compiled_cache=StatementCache())

    def for_searches(self, catalogue: str, search_seconds: float) -> "Database":
        """The same connections, for one of several catalogues or, with no name, the only one."""
        lent = copy(self)
        lent.lender, lent._lock_seconds = self, LOCK_SECONDS
        lent._patience = max(_LEAST_PATIENCE, search_seconds)
        lent._holder = catalogue and f"catalogue {catalogue}"
        return lent

    def verified_by(self, verify: Callable[[sa.Connection], None]) -> "Database":
        """The same connections, with a check at the start of each session."""
        checked = copy(self)
        checked._verify = verify
        return checked

    @contextmanager
    def session(self, deadline: Deadline) -> Iterator[sa.Connection]:
        with self._session(deadline) as (connection, _):
            yield connection

    def note_outage(self, client: Client, error: DatabaseSilentError) -> None:
        """Spare a request from waiting again, for each other catalogue in this database."""
        client.note_outage(self._location, str(error))

    @contextmanager
    def _session(self, deadline: Deadline) -> Iterator[tuple[sa.Connection, Watch]]:
        if reason := deadline.client.outages.get(self._location):
            raise DatabaseSilentError(reason)
        try:
            with self._place(deadline), ExitStack() as stack:
                connection, watch = self._begun(deadline, stack)
                if self._verify:
                    self._verify(connection)
                yield connection, watch
        except DatabaseSilentError as error:
            self.note_outage(deadline.client, error)
            raise

    @contextmanager
    def _place(self, deadline: Deadline) -> Iterator[None]:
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

    def _begun(self, deadline: Deadline, stack: ExitStack) -> tuple[sa.Connection, Watch]:
        """A pooled connection may have outlived its server. Then all are dropped, for a new one."""
        watch = Watch(deadline, self._patience)
        try:
            return stack.enter_context(self._connection(deadline, watch)), watch
        except DatabaseDownError as error:
            has_no_time = isinstance(error, DatabaseSilentError) and deadline.remaining() <= 0
            if not watch.has_connected or has_no_time:
                raise
        watch = Watch(deadline, self._patience)
        return stack.enter_context(self._connection(deadline, watch)), watch

    @contextmanager
    def _connection(self, deadline: Deadline, watch: Watch) -> Iterator[sa.Connection]:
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
            # It has a pool of its own, since every connection of this one may be waiting.
            with closing(Database(self._location, 1)) as aside:
                try:
                    ((is_abandoned,),) = aside.rows(question, Deadline(watchdog.CONNECT_SECONDS))
                except DatabaseSilentError:
                    return False
                except HgsError:  # A refusal, such as of one connection too many, is an answer.
                    return True
            return not is_abandoned

        return is_working

    @contextmanager
    def _explained(self, deadline: Deadline, watch: Watch) -> Iterator[None]:
        """Turn the drivers' errors into our own."""
        connect_timeout = time.monotonic() + _NEARLY * watch.connect_seconds()
        try:
            yield
        except sa.exc.TimeoutError:
            raise self._busy() from None
        except sa.exc.SQLAlchemyError as error:
            cause = getattr(error, "orig", None) or error
            if watch.was_cut:
                raise self._silent() from None
            if self.dialect.is_locked(cause):
                self._locked_until = time.monotonic() + self._lock_seconds / 2
                raise self._locked() from None
            if self.dialect.is_timeout(cause):
                raise self._stopped(deadline) from None
            reason = " ".join(scrub(str(cause), self._location).partition("\nLINE ")[0].split())
            message = f"{self.label}: {reason}{self.dialect.hint(cause)}"
            if not watch.has_connected and time.monotonic() > connect_timeout:
                raise DatabaseSilentError(message) from None
            if not watch.has_begun or getattr(error, "connection_invalidated", False):
                raise DatabaseDownError(message) from None
            raise SourceError(message) from None
        except UnicodeDecodeError as error:
            reason = f"some text is not valid {error.encoding}{self.dialect.hint(error)}"
            raise SourceError(f"{self.label}: {reason}") from None
        except (TypeError, ValueError, RuntimeError) as error:
            if watch.has_begun:
                raise
            reason = scrub(str(error), self._location) + self.dialect.hint(error)
            raise SourceError(f"{self.label}: {reason}") from None

    def _busy(self) -> DatabaseDownError:
        return DatabaseDownError(f"{self.label}: all of its `connections` are busy")

    def _silent(self) -> DatabaseSilentError:
        return DatabaseSilentError(f"{self.label}: it has stopped answering")

    def _locked(self) -> DatabaseDownError:
        kind = DatabaseSilentError if self.dialect.locks_all_tables else DatabaseDownError
        return kind(f"{self.label}: a table is locked")

    def _stopped(self, deadline: Deadline) -> HgsError:
        deadline.client.require_waiting()
        if deadline.remaining() < 0.01:
            return TooSlowError(deadline.seconds)
        detail = f"{self.label}: a statement passed its user's time limit, or was cancelled"
        if deadline.seconds == math.inf:
            return DatabaseDownError(detail)
        return TooSlowError(0, "the database's own time limit", detail)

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
        with self._session(deadline) as (connection, watch):
            result = connection.execute(statement.execution_options(yield_per=_FETCH))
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
        return self._engine.dialect.identifier_preparer.quote(name).replace("%%", "%")

    def literal_sql(self, expression: sa.ColumnElement[Any]) -> str:
        options = {"literal_binds": True}
        return str(expression.compile(self._engine, compile_kwargs=options)).replace("%%", "%")

    def close(self) -> None:
        """Close the idle connections. It can still be used."""
        self._engine.dispose()


def _release(connection: sa.Connection, watch: Watch) -> None:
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
    """Catalogues in one database share one pool."""
    with _sharing:
        if (database := _shared.get(location)) is None:
            database = _shared[location] = Database(location, connections)
        return database
