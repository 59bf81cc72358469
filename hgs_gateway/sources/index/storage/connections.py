"""The connections to one index file, which all threads share.

A connection is lent for one statement, so a slow reader holds none. One stays open for as long as
anybody refers to the file, which can therefore be read after it has been replaced.
"""

import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

MAX_SPARE = 32
"""For all files together, beyond the first of each."""

Parameters = Sequence[object] | Mapping[str, object]
_spares: set[sqlite3.Connection] = set()  # With no lock, since the collector may change it.


def file_identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


class Connections:
    """Raises OSError or sqlite3.Error if the file cannot be opened."""

    def __init__(self, path: Path) -> None:
        self.path, first = path, None
        while not first:
            self.identity = file_identity(path)
            path.open("rb").close()  # SQLite would not say why it cannot.
            first = self._connect()
        self._idle = [first]
        weakref.finalize(self, _close, self._idle)

    def rows(self, sql: str, parameters: Parameters = ()) -> list[Any]:
        db = self._take()
        try:
            return db.execute(sql, parameters).fetchall()
        finally:
            self._give_back(db)

    def value(self, sql: str, parameters: Parameters = ()) -> Any:
        """The first column of the first row, or None."""
        return rows[0][0] if (rows := self.rows(sql, parameters)) else None

    @contextmanager
    def lent(self) -> Iterator[sqlite3.Connection]:
        db = self._take()
        try:
            yield db
        finally:
            self._give_back(db)

    def _connect(self) -> sqlite3.Connection | None:
        """None if another file has taken its place."""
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
        while True:
            try:
                return self._idle.pop()
            except IndexError:
                with suppress(OSError, sqlite3.Error):
                    if len(_spares) < MAX_SPARE and (db := self._connect()):
                        _spares.add(db)
                        return db
                time.sleep(0.001)

    def _give_back(self, db: sqlite3.Connection) -> None:
        """Idle spares keep only half the places, so that other files get some."""
        if db in _spares and len(_spares) > MAX_SPARE // 2:
            _close([db])
        else:
            self._idle.append(db)


def _close(connections: list[sqlite3.Connection]) -> None:
    for db in connections:
        db.close()
        _spares.discard(db)
