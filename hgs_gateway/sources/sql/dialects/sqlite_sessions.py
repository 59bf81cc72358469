"""Open a SQLite file read-only, with strict names and the functions that our SQL needs."""

import re
import sqlite3
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.locations import is_url
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.sql.dialects.base import QUOTED, Dialect
from hgs_gateway.sources.sql.watchdog import current_watch

_STEPS_BETWEEN_CHECKS = 20_000
_QUOTED = rf"\[[^]]*\]|{QUOTED}"  # SQLite also takes a [name] in brackets.
_VIEWS = sa.text("SELECT name, sql FROM sqlite_master WHERE type = 'view'")


class SqliteSessions(Dialect):
    """The part of the SQLite dialect that deals with connections."""

    locks_all_tables = True
    _code_point_collation = "BINARY"

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        """Return an engine that opens the file afresh for each session, and so ignores `pool`."""
        if is_url(location):
            location = sa.make_url(location).database or ""
        connect = partial(self._connect, Path(location).absolute())
        # A connection is cheap, and a new one sees a file that was replaced.
        engine = sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)

        @sa.event.listens_for(engine, "before_cursor_execute", retval=True)
        def use_strict_names(
            _connection: Any, _cursor: Any, statement: str, values: Any, *_: Any
        ) -> tuple[str, Any]:
            return _with_strict_names(statement), values

        return engine

    def _connect(self, path: Path) -> sqlite3.Connection:
        """Open the file read-only, and add the functions and the collation that our SQL calls."""
        try:
            path.open("rb").close()  # SQLite would not say why it cannot.
        except OSError as error:
            raise sqlite3.OperationalError(error.strerror) from None
        connection = sqlite3.connect(
            f"{path.as_uri()}?mode=ro",
            uri=True,
            check_same_thread=False,
            timeout=current_watch().connect_seconds(),  # No deadline ends a wait for a lock.
        )
        connection.execute("PRAGMA query_only = ON")
        connection.text_factory = _decode
        (encoding,) = connection.execute("PRAGMA encoding").fetchone()
        # The cache of `re` is too small for a long list, each of which is tried on each row.
        compiled = cache(partial(re.compile, flags=re.DOTALL))
        fits = partial(_fits, compiled, encoding)
        connection.create_function("hgs_fits", 2, fits, deterministic=True)
        connection.create_function("hgs_text", 1, as_text, deterministic=True)
        if encoding == "UTF-8":  # Only its bytes are in the order of their characters.
            self._code_point_collation = "BINARY"
        else:
            connection.create_collation("hgs_order", _compare)
            self._code_point_collation = "hgs_order"
        return connection

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        """Have SQLite check the deadline as it works, since it has no statement timeout."""
        driver: Any = connection.connection.driver_connection
        driver.set_progress_handler(deadline.is_over, _STEPS_BETWEEN_CHECKS)

    def is_timeout(self, error: BaseException) -> bool:
        return getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_INTERRUPT

    def is_locked(self, error: BaseException) -> bool:
        return getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY

    def hint(self, error: BaseException) -> str:
        if "no such column" in str(error):
            return " (double quotes are for names, and 'single quotes' for text)"
        return ""

    def vet(self, connection: sa.Connection, sql: str) -> None:
        """Compile each view that the SQL leads to as we do our own, with strict names."""
        unchecked = {view.name: view.sql for view in connection.execute(_VIEWS)}
        pending = [sql]
        while pending:
            text = pending.pop(0)
            for name in [name for name in unchecked if _mentions(text, name)]:
                select = _select_of_view(unchecked.pop(name))
                connection.exec_driver_sql(f"EXPLAIN {select}").close()
                pending.append(select)


def _mentions(sql: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", sql, re.IGNORECASE))


def _select_of_view(create_view: str) -> str:
    """Return what follows the first AS that is not in quotes or a comment."""
    words = re.finditer(rf"{_QUOTED}|\bAS\b", create_view, re.IGNORECASE | re.DOTALL)
    keyword = next(word for word in words if word.group().upper() == "AS")
    return create_view[keyword.end() :]


@cached_by_text
def _with_strict_names(sql: str) -> str:
    """Rewrite each "name" as `name`, which is an error if there is no such column.

    SQLite reads an unknown "name" as text, so a filter on it passes every row. Python can turn that
    off only from 3.12.
    """

    def strict(quoted: re.Match[str]) -> str:
        name = quoted["double_quoted"]
        if name is None:
            return quoted.group()
        return "`" + name.replace('""', '"').replace("`", "``") + "`"

    return re.sub(_QUOTED, strict, sql, flags=re.DOTALL)


def _decode(data: bytes) -> str:
    """Decode text that may not be UTF-8, since SQLite stores whatever bytes it was given."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _compare(left: str, right: str) -> int:
    if left == right:
        return 0
    return -1 if left < right else 1


def _fits(
    compiled: Callable[[str], re.Pattern[str]], encoding: str, pattern: str, data: bytes | None
) -> bool:
    """Tell whether stored text may fit a pattern. One with a NUL is left for the model to judge."""
    if data is None:
        return False
    text = _decode(data) if encoding == "UTF-8" else data.decode(encoding, "replace")
    return "\0" in text or bool(compiled(pattern).search(text))
