"""Let one process at a time write beside an index, and say what to do when none can."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from errno import EDQUOT, EFBIG, ENOSPC
from pathlib import Path

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.indexing.failures import CannotWriteError

_LONGEST_WAIT_SECONDS = 24 * 3600
_SHORT_WAIT_SECONDS = 0.5  # SQLite does not hear Ctrl-C while it waits.


def lock_path(index: Path) -> Path:
    """Return the lock that must be held to put a new version of an index in place."""
    return index.with_suffix(".lock")


@contextmanager
def locked(path: Path, *, waits: bool = True) -> Iterator[None]:
    """Hold a lock, or raise SourceError if another process keeps it.

    It is SQLite's lock, which works on every system and dies with its process.
    """
    timeout = _SHORT_WAIT_SECONDS if waits else 0
    retries = int(_LONGEST_WAIT_SECONDS / _SHORT_WAIT_SECONDS) if waits else 0
    with explaining_write_errors(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=timeout)) as lock:
            if not any(_try_to_lock(lock) for _ in range(1 + retries)):
                raise SourceError(f"{path} is still held by another process")
            yield


def _try_to_lock(lock: sqlite3.Connection) -> bool:
    """Take the lock, or return False if another holds it for all of the connection's timeout."""
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


@contextmanager
def explaining_write_errors(folder: Path) -> Iterator[None]:
    """Turn a failure to write in a folder into a CannotWriteError that says what to do."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        why = getattr(error, "strerror", None) or str(error)
        # SQLite's errors have no errno. It says "database or disk is full", or "disk I/O error".
        if getattr(error, "errno", 0) in (ENOSPC, EDQUOT, EFBIG) or "full" in why or "I/O" in why:
            why += ". It needs room there and in the temporary folder (set by SQLITE_TMPDIR)."
        raise CannotWriteError(f"Cannot write an index in {folder}: {why}") from None
