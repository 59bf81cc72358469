"""The connections to one index file, which all threads share.

A connection is lent for one statement, so a slow reader holds none. One stays open for as long as
anybody refers to the file, which can therefore be read after it has been replaced.
"""

import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

MAX_SPARE = 32
"""How many connections all files together may have, beyond the first of each."""
_RETRY_SECONDS = 0.001

Parameters = Sequence[object] | Mapping[str, object]
FileIdentity = tuple[int, int, int]
"""A file's inode, size and modification time."""

# This has no lock, since the garbage collector may change it in a thread that would hold one.
_spares: set[sqlite3.Connection] = set()


def file_identity(path: Path) -> FileIdentity:
    """Return what tells the file at a path from any that replaces it."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


class Connections:
    """A pool of read-only connections. Opening one may raise OSError or sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        self.path = path
        first = None
        while first is None:  # The file may be replaced while it is being opened.
            self.identity = file_identity(path)
            path.open("rb").close()  # SQLite would not say why it cannot open it.
            first = self._connect()
        self._idle = [first]
        weakref.finalize(self, _close, self._idle)

    def rows(self, sql: str, parameters: Parameters = ()) -> list[Any]:
        """Run a statement, and return all its rows."""
        db = self._take()
        try:
            return db.execute(sql, parameters).fetchall()
        finally:
            self._give_back(db)

    def value(self, sql: str, parameters: Parameters = ()) -> Any:
        """Run a statement, and return the first column of its first row, or None if it has none."""
        rows = self.rows(sql, parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def lent(self) -> Iterator[sqlite3.Connection]:
        """Lend a connection, for a statement whose rows are too many to fetch at once."""
        db = self._take()
        try:
            yield db
        finally:
            self._give_back(db)

    def _connect(self) -> sqlite3.Connection | None:
        """Open a connection, or return None if another file has taken this one's place."""
        address = f"{self.path.absolute().as_uri()}?mode=ro&immutable=1"  # It needs no locks.
        db = sqlite3.connect(address, uri=True, check_same_thread=False)
        try:
            if file_identity(self.path) == self.identity:
                db.executescript("PRAGMA temp_store = MEMORY; PRAGMA cache_size = -4000")
                return db
        except BaseException:
            db.close()
            raise
        db.close()
        return None

    def _take(self) -> sqlite3.Connection:
        """Return an idle connection, or else a new one, or else wait for one to come back."""
        while True:
            try:
                return self._idle.pop()
            except IndexError:
                if spare := self._open_spare():
                    return spare
                time.sleep(_RETRY_SECONDS)

    def _open_spare(self) -> sqlite3.Connection | None:
        """Open one more connection, if the limit allows it and the file is still there."""
        if len(_spares) >= MAX_SPARE:
            return None
        try:
            db = self._connect()
        except (OSError, sqlite3.Error):
            return None
        if db:
            _spares.add(db)
        return db

    def _give_back(self, db: sqlite3.Connection) -> None:
        """Take a connection back. Idle spares keep to half the limit, so other files get some."""
        if db in _spares and len(_spares) > MAX_SPARE // 2:
            _close([db])
        else:
            self._idle.append(db)


def _close(connections: list[sqlite3.Connection]) -> None:
    for db in connections:
        db.close()
        _spares.discard(db)
