"""Connect to MariaDB or MySQL, limit each session, and tell its errors apart."""

import re
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.errors import SourceError, import_extra
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.sources.sql.dialects.base import QUOTED, Dialect
from hgs_gateway.sources.sql.dialects.sessions import milliseconds_left
from hgs_gateway.sources.sql.watchdog import CONNECT_SECONDS, current_watch

_TIMEOUT_ERRORS = (1969, 3024, 1317)  # MariaDB's, MySQL's, and that of a killed statement.
_LOCK_ERROR = 1205
_SERVER = "CONCAT(@@hostname, ':', @@port)"
_ABANDONED = f"""{_SERVER} = :server AND NOT EXISTS (SELECT 1 FROM information_schema.processlist
    WHERE id = :id AND NOT (command = 'Sleep' AND time >= :seconds))"""

# A column's bare name, or a backtick at one end of its name.
_COLUMN = r"(?:\b(?!(?:current_\w+|true|false|null|not)\b)[^\W\d]\w*\b|`)"
# What must stand before, or else after, words in double quotes for them to be meant as text.
_BEFORE_TEXT = re.compile(
    rf"""(?: {_COLUMN}[\s)]*                                # A column, and then
             (?: [<>=!]+                                    # a comparison
               | \b(?:not\s+)?(?:r?like|regexp|between(?:\s*\S+\s*and)?) )
           | , | \bin\s*\(                                  # A member of a list.
           | \b(?:then|else|as|separator|escape)
           | \bconcat\w*\s*\(
         ) \s*$""",
    re.IGNORECASE | re.VERBOSE,
)
_AFTER_TEXT = re.compile(rf"\s*[<>=!]+\s*{_COLUMN}(?!\s*\()", re.IGNORECASE)  # As in "x" = status


class MariaDbSessions(Dialect):
    """The part of the MariaDB dialect that deals with connections."""

    def __init__(self) -> None:
        self._is_mariadb = True
        """False once a session has shown that the server is MySQL."""

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        """Return a pool of read-only PyMySQL connections.

        A second engine, with no pool, is kept for `cancel`, which must connect even while every
        pooled connection is busy.
        """
        import_extra("pymysql", "mysql", "MariaDB or MySQL")
        url = sa.make_url(escape_password(location)).set(drivername="mysql+pymysql")
        options = {
            "charset": "utf8mb4",
            "connect_timeout": CONNECT_SECONDS,
            "read_timeout": CONNECT_SECONDS,
            "init_command": "SET SESSION TRANSACTION READ ONLY",
        }
        self._cancelling = sa.create_engine(url, connect_args=options, poolclass=sa.NullPool)
        engine = sa.create_engine(url, connect_args=options, **pool)

        @sa.event.listens_for(engine, "do_connect")
        def connect(dialect: Any, _: Any, arguments: Any, given: dict[str, Any]) -> Any:
            """Connect within the session's time, and then hand the socket to the watchdog."""
            watch = current_watch()
            seconds = watch.connect_seconds()
            timeouts = {"connect_timeout": seconds, "read_timeout": seconds}
            driver = dialect.connect(*arguments, **(given | timeouts))
            watch.attach(self.socket_of(driver))
            driver._read_timeout = None  # The watchdog takes over. PyMySQL has no other way.
            return driver

        @sa.event.listens_for(engine, "invalidate")
        def drop_stream(driver: Any, *_: Any) -> None:
            """Keep PyMySQL's finalisers from reading a closed socket, and printing tracebacks."""
            if driver and driver._result:
                driver._result.unbuffered_active = False

        return engine

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        """Set the limits on time and on locks, each to the lower of ours and the user's own.

        `max_sort_length` is raised too, since the server sorts by only that many bytes of a text.
        """
        self._is_mariadb = bool(getattr(connection.dialect, "is_mariadb", False))
        own_milliseconds, own_lock_seconds = self._own_limits(connection)
        limits = [limit for limit in (own_milliseconds, milliseconds_left(deadline)) if limit]
        milliseconds = min(limits, default=0)
        if self._is_mariadb:
            time_limit = f"max_statement_time = {milliseconds / 1000}"
        else:
            time_limit = f"max_execution_time = {milliseconds}"
        lock_limit = min(own_lock_seconds, lock_seconds) if lock_seconds else own_lock_seconds
        connection.exec_driver_sql(
            f"SET {time_limit}, lock_wait_timeout = {lock_limit}, "
            "max_sort_length = GREATEST(@@max_sort_length, 8192)"
        )

    def _own_limits(self, connection: sa.Connection) -> tuple[int, int]:
        """Return the user's limits on a statement, in milliseconds, and on a lock, in seconds.

        They are kept with the connection, since its first session changes them.
        """
        if "limits" not in connection.info:
            name = "max_statement_time" if self._is_mariadb else "max_execution_time"
            sql = f"SELECT @@{name}, @@lock_wait_timeout"
            limit, lock_seconds = connection.exec_driver_sql(sql).one()
            milliseconds = round(limit * 1000) if self._is_mariadb else round(limit)
            connection.info["limits"] = milliseconds, lock_seconds
        limits: tuple[int, int] = connection.info["limits"]
        return limits

    def cancel(self, driver_connection: Any) -> None:
        with self._cancelling.connect() as connection:
            connection.exec_driver_sql(f"KILL QUERY {driver_connection.thread_id():d}")

    def socket_of(self, driver_connection: Any) -> int | None:
        return int(driver_connection._sock.fileno())

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        id, server = connection.exec_driver_sql(f"SELECT CONNECTION_ID(), {_SERVER}").one()
        return sa.select(sa.text(_ABANDONED).bindparams(id=id, server=server, seconds=seconds))

    def is_locked(self, error: BaseException) -> bool:
        return _code_of(error) == _LOCK_ERROR

    def is_timeout(self, error: BaseException) -> bool:
        return _code_of(error) in _TIMEOUT_ERRORS

    def hint(self, error: BaseException) -> str:
        if isinstance(error, RuntimeError):  # A way of logging in needs a package that is missing.
            return ". Install it with: pip install 'hgs-gateway[mysql]'"
        return ""

    def vet(self, connection: sa.Connection, sql: str) -> None:
        """Refuse words in double quotes that seem to name a column, but would be read as text."""
        if '"' not in sql or "ANSI_QUOTES" in connection.scalar(sa.text("SELECT @@sql_mode")):
            return
        for quoted in re.finditer(QUOTED, sql, re.DOTALL):
            words = quoted["double_quoted"]
            if words is None:
                continue
            if _BEFORE_TEXT.search(sql[: quoted.start()]) or _AFTER_TEXT.match(sql, quoted.end()):
                continue
            raise SourceError(
                f"This server reads {quoted.group()} as text, and so would test no column. "
                f"Write `{words}` for a column, or '{words}' for text."
            )


def _code_of(error: BaseException) -> object:
    return error.args[0] if error.args else None
