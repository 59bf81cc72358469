"""Connect to PostgreSQL, limit each session, and tell its errors apart."""

import math
import os
import re
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.errors import import_extra
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.sources.sql.dialects.base import Dialect, milliseconds
from hgs_gateway.sources.sql.watchdog import CONNECT_SECONDS, Watch, current_watch

# A server that has vanished is noticed in about half a minute.
_DEFAULTS = {
    "application_name": "hgs-gateway", "keepalives_idle": 15,
    "keepalives_interval": 5, "keepalives_count": 3, "tcp_user_timeout": 30_000,
}  # fmt: skip
# All of these last for one transaction, which suits connection poolers. PostGIS may live in a
# schema that is not on the role's path, and goes last. Compiling a query takes longer than a page.
_LOWER = """set_config('{0}', coalesce(least(nullif(%s::int8, 0), nullif(
    (extract(epoch FROM current_setting('{0}')::interval) * 1000)::int8, 0)), 0)::text, true)"""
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


class PostgresSessions(Dialect):
    def __init__(self) -> None:
        self._utf8, self._loose_collations = True, False
        self._assumed = ""
        """The encoding of a database that declares none."""
        self._postgis_schema: str | None = None

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        psycopg = import_extra("psycopg", "postgresql", "PostgreSQL")
        url = re.sub(r"^[^:]+:", "postgresql:", escape_password(location))

        def opened(encoding: str) -> tuple[Any, str]:
            # libpq reads the URL itself, so that several hosts and all its options work.
            options = _DEFAULTS | psycopg.conninfo.conninfo_to_dict(url)
            options["client_encoding"] = encoding
            watch = current_watch()
            options["connect_timeout"] = _connect_timeout(options.get("connect_timeout"), watch)
            connection = psycopg.connect(**options, prepare_threshold=None)
            watch.attach(connection.fileno())
            connection.read_only = True
            stored, self._loose_collations, self._postgis_schema = connection.execute(
                _FACTS
            ).fetchone()
            connection.rollback()
            return connection, stored

        def connect() -> Any:
            """UTF-8 holds any text, so another is used only where the server cannot convert."""
            connection, stored = opened("utf8")
            given = psycopg.conninfo.conninfo_to_dict(url).get("client_encoding")
            given = given or os.environ.get("PGCLIENTENCODING", "")
            if stored == "SQL_ASCII" and given.upper() not in ("", "AUTO", stored):
                connection.close()
                connection, _ = opened(given)
            self._utf8 = stored == "UTF8"
            if stored == "SQL_ASCII":
                self._assumed = connection.info.parameter_status("client_encoding")
            return connection

        return sa.create_engine(
            "postgresql+psycopg://", creator=connect, use_native_hstore=False, **pool
        )

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        values = milliseconds(deadline), 1000 * lock_seconds, self._postgis_schema
        connection.exec_driver_sql(_BEGIN, values)

    def cancel(self, driver_connection: Any) -> None:
        driver_connection.cancel_safe(timeout=CONNECT_SECONDS)

    def socket_of(self, driver_connection: Any) -> int | None:
        return int(driver_connection.fileno())

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        pid, started = connection.exec_driver_sql(f"SELECT pg_backend_pid(), {_STARTED}").one()
        return sa.select(sa.text(_ABANDONED).bindparams(pid=pid, started=started, seconds=seconds))

    def is_locked(self, error: BaseException) -> bool:
        return getattr(error, "sqlstate", "") == "55P03"

    def hint(self, error: BaseException) -> str:
        is_misread = getattr(error, "sqlstate", "") == "22021" or isinstance(error, UnicodeError)
        advice = "end the URL with its true one, such as ?client_encoding=win1252"
        return (
            f" (the database declares no encoding: {advice})"
            if is_misread and self._assumed
            else ""
        )

    def is_timeout(self, error: BaseException) -> bool:
        return getattr(error, "sqlstate", "") == "57014"


def _connect_timeout(given: str | None, watch: Watch) -> int:
    """Return whole seconds for each host. The URL's own setting holds as far as there is time."""
    if given is None or float(given) <= 0:
        return math.ceil(watch.connect_seconds())
    return max(1, math.ceil(min(float(given), watch.seconds_left())))
