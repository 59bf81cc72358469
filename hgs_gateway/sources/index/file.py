"""One index file, open."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from hgs_gateway.errors import SourceError
from hgs_gateway.model.conditions import Condition, all_of, conjuncts
from hgs_gateway.model.deadline import Client, Deadline
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.sources.index import schema
from hgs_gateway.sources.index.filters import is_key_test
from hgs_gateway.sources.index.planner import Planner
from hgs_gateway.sources.index.records import SELECTED, Codec

if TYPE_CHECKING:
    from hgs_gateway.sources.index.columns import Store
    from hgs_gateway.sources.index.scan import Scan

DAMAGE = (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError)


def file_identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _criteria(query: Query) -> Query:
    return replace(query, order=(), resume=None, resume_values=(), limit=None)


class OpenIndex:
    """One connection. Raises SourceError if the file is not an index that can be read."""

    def __init__(self, path: Path) -> None:
        try:
            self.identity = file_identity(path)
            path.open("rb").close()  # SQLite would not say why it cannot.
        except FileNotFoundError:
            raise SourceError(f"{path} does not exist: run `hgs index`") from None
        except OSError as error:
            raise SourceError(f"{path} cannot be read: {error.strerror}") from None
        try:
            # "immutable" needs no locks and no write access, and holds as files are only replaced.
            uri = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
            self.db = sqlite3.connect(uri, uri=True, check_same_thread=False)
        except sqlite3.Error as error:
            raise SourceError(f"{path} cannot be opened: {error}") from None
        try:
            self.meta, dictionary = self._read_meta(path)
        except BaseException:
            self.db.close()
            raise
        self.codec = Codec(self.meta.layout, lambda: dictionary)
        self.planner = Planner(self.db, self.meta, self.codec)
        self._last_scan: tuple[Query, Client, Scan] | None = None

    @cached_property
    def store(self) -> Store:
        from hgs_gateway.sources.index.columns import Store

        return Store(self.db, self.identity, self.meta.report.records)

    def scan(self, query: Query, deadline: Deadline) -> Scan:
        """A request that wants a page and a total has its records tested once."""
        from hgs_gateway.sources.index.scan import Scan

        if not (scan := self.scanned(query, deadline)):
            self._last_scan = None
            scan = Scan(self.store, self.planner, self.meta.layout, _criteria(query), deadline)
            self._last_scan = _criteria(query), deadline.client, scan
        return scan

    def scanned(self, query: Query, deadline: Deadline) -> Scan | None:
        last = self._last_scan
        if last and last[1] is deadline.client and last[0] == _criteria(query):
            last[2].deadline = deadline
            return last[2]
        return None

    def records(self) -> Iterator[Record]:
        return map(self.codec.decode, self.db.execute(f"SELECT {SELECTED} FROM records r"))

    def is_walked(self, query: Query) -> bool:
        """Whether the tables answer it, with no need of the columns or of NumPy."""
        return not query.order and all(
            is_key_test(c, self.meta.layout) for c in conjuncts(query.where)
        )

    def can_scan(self, *conditions: Condition) -> bool:
        if self.meta.format == 1:
            return False
        from hgs_gateway.sources.index.scan import can_scan

        return can_scan(self.store, all_of(conditions))

    def _read_meta(self, path: Path) -> tuple[schema.Meta, bytes]:
        try:
            marks = "SELECT * FROM pragma_application_id, pragma_user_version"
            application, version = self.db.execute(marks).fetchone()
            if application != schema.APPLICATION_ID:
                raise ValueError("it is not an index")
            if version not in schema.FORMATS:
                raise SourceError(
                    f"{path} is in format {version}, and this hgs-gateway reads format "
                    f"{schema.FORMAT}: upgrade it, or run `hgs index`"
                )
            self.db.executescript("PRAGMA temp_store = MEMORY; PRAGMA cache_size = -4000")
            meta = schema.Meta.from_rows(self.db.execute("SELECT * FROM meta").fetchall())
            sql = "SELECT data FROM blobs WHERE name = 'dictionary'"
            return meta, self.db.execute(sql).fetchone()[0] if version > 1 else b""
        except DAMAGE as error:
            raise SourceError(f"{path} is damaged ({error}): run `hgs index`") from None
