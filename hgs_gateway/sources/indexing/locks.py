"""Who may write beside an index, and what to say when nobody can."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from errno import EDQUOT, EFBIG, ENOSPC
from pathlib import Path

from hgs_gateway.errors import SourceError

_LOCK_WAIT_SECONDS = 24 * 3600


class CannotWriteError(SourceError):
    """Nothing is wrong with the source."""


@contextmanager
def locked(path: Path, *, waits: bool = True) -> Iterator[None]:
    """One writer at a time. SQLite's lock works on every system, and dies with its process."""
    with explained(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=0.5 * waits)) as lock:
            for _ in range(1 + 2 * _LOCK_WAIT_SECONDS * waits):  # In short waits, for Ctrl-C.
                try:
                    lock.execute("PRAGMA journal_mode = OFF")
                    lock.execute("BEGIN EXCLUSIVE")
                    break
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                        raise
            else:
                raise SourceError(f"{path} is still held by another process")
            yield


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a failure to write in a folder into a CannotWriteError that says what to do."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        why = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", 0) in (ENOSPC, EDQUOT, EFBIG) or "full" in why or "I/O" in why:
            why += ". It needs room there and in the temporary folder (set by SQLITE_TMPDIR)."
        raise CannotWriteError(f"Cannot write an index in {folder}: {why}") from None
