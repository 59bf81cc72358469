"""Connect to PostgreSQL, limit each session, and tell its errors apart."""

import math
import os
import re
from functools import partial
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.errors import import_extra
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.dialects.sessions import milliseconds_left
from hgs_gateway.sources.sql.watchdog import CONNECT_SECONDS, SessionWatch, current_watch

# With these, a server that has vanished is noticed in about half a minute.
_DEFAULT_OPTIONS = {
    "application_name": "hgs-gateway",
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
# This sets a timeout to the lower of ours and the user's own. In both, 0 means no limit.
_LOWER = """set_config('{0}', coalesce(least(nullif(%s::int8, 0), nullif(
    (extract(epoch FROM current_setting('{0}')::interval) * 1000)::int8, 0)), 0)::text, true)"""
# All of these last for one transaction, which suits connection poolers. PostGIS may live in a
# schema that is not on the role's path, and goes last. Compiling a query takes longer than a page.
_BEGIN = f"""SELECT {_LOWER.format("statement_timeout")}, {_LOWER.format("lock_timeout")},
    set_config('jit', 'off', true), set_config('search_path',
               concat_ws(',', nullif(current_setting('search_path'), ''), %s::text), true)"""
_FACTS = """SELECT current_setting('server_encoding'),
    EXISTS (SELECT FROM pg_collation WHERE NOT collisdeterministic),
    (SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis')"""

_STARTED = "extract(epoch FROM pg_postmaster_start_time())::text"
_ABANDONED = f"""{_STARTED} = :started AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = :pid
    AND (state LIKE 'idle%' AND state_change < now() - :seconds * interval '1 second') IS NOT TRUE)
"""

_LOCK_NOT_AVAILABLE = "55P03"
_QUERY_CANCELED = "57014"
_CHARACTER_NOT_IN_REPERTOIRE = "22021"


class PostgresSessions(Dialect):
    """The part of the PostgreSQL dialect that deals with connections."""

    without_workers = "SET LOCAL max_parallel_workers_per_gather = 0"

    def __init__(self) -> None:
        # Each new connection brings these up to date.
        self._is_utf8 = True
        self._has_nondeterministic_collations = False
        self._postgis_schema: str | None = None
        self._assumed_encoding = ""
        """The encoding that we read a database in if it declares none, and otherwise ''."""

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        """Return a pool that connects through psycopg, whatever driver the URL names."""
        psycopg = import_extra("psycopg", "postgresql", "PostgreSQL")
        url = re.sub(r"^[^:]+:", "postgresql:", escape_password(location))
        connect = partial(self._connect, psycopg, url)
        return sa.create_engine(
            "postgresql+psycopg://", creator=connect, use_native_hstore=False, **pool
        )

    def _connect(self, psycopg: Any, url: str) -> Any:
        """Connect in UTF-8, which holds any text, unless the server cannot convert to it."""
        # libpq reads the URL itself, so that several hosts and all its options work.
        options = _DEFAULT_OPTIONS | psycopg.conninfo.conninfo_to_dict(url)
        connection, stored = self._open(psycopg, options, "utf8")
        if stored == "SQL_ASCII":
            given = options.get("client_encoding") or os.environ.get("PGCLIENTENCODING", "")
            if given.upper() not in ("", "AUTO", stored):
                connection.close()
                connection, _ = self._open(psycopg, options, given)
            self._assumed_encoding = connection.info.parameter_status("client_encoding")
        self._is_utf8 = stored == "UTF8"
        return connection

    def _open(self, psycopg: Any, options: dict[str, Any], encoding: str) -> tuple[Any, str]:
        """Return a read-only connection, and the encoding that the database declares."""
        watch = current_watch()
        timeout = _connect_timeout(options.get("connect_timeout"), watch)
        options = options | {"client_encoding": encoding, "connect_timeout": timeout}
        connection = psycopg.connect(**options, prepare_threshold=None)
        watch.attach(connection.fileno())
        connection.read_only = True
        facts = connection.execute(_FACTS).fetchone()
        stored, self._has_nondeterministic_collations, self._postgis_schema = facts
        connection.rollback()
        return connection, stored

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        values = milliseconds_left(deadline), 1000 * lock_seconds, self._postgis_schema
        connection.exec_driver_sql(_BEGIN, values)

    def cancel(self, driver_connection: Any) -> None:
        driver_connection.cancel_safe(timeout=CONNECT_SECONDS)

    def socket_of(self, driver_connection: Any) -> int | None:
        return int(driver_connection.fileno())

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        pid, started = connection.exec_driver_sql(f"SELECT pg_backend_pid(), {_STARTED}").one()
        return sa.select(sa.text(_ABANDONED).bindparams(pid=pid, started=started, seconds=seconds))

    def is_locked(self, error: BaseException) -> bool:
        return _sqlstate(error) == _LOCK_NOT_AVAILABLE

    def is_timeout(self, error: BaseException) -> bool:
        return _sqlstate(error) == _QUERY_CANCELED

    def hint(self, error: BaseException) -> str:
        is_refused_text = _sqlstate(error) == _CHARACTER_NOT_IN_REPERTOIRE
        if self._assumed_encoding and (is_refused_text or isinstance(error, UnicodeError)):
            advice = "end the URL with its true one, such as ?client_encoding=win1252"
            return f" (the database declares no encoding: {advice})"
        return ""


def _sqlstate(error: BaseException) -> object:
    return getattr(error, "sqlstate", "")


def _connect_timeout(given: str | None, watch: SessionWatch) -> int:
    """Return whole seconds for each host. The URL's own setting holds as far as there is time."""
    if given is None or float(given) <= 0:
        return math.ceil(watch.connect_seconds())
    return max(1, math.ceil(min(float(given), watch.seconds_left())))
