"""An index file as a source. A search keeps to one file even if another is swapped in meanwhile."""

import json
import logging
import sqlite3
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError, UnavailableError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.time import ALWAYS, Period
from hgs_gateway.sources.base import Change, Plan, Records, Source
from hgs_gateway.sources.index import schema
from hgs_gateway.sources.index.filters import plan_for
from hgs_gateway.sources.index.planner import Planner

log = logging.getLogger(__name__)

_MAX_IDLE = 16
_DAMAGE = (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError)


def file_identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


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
            self.meta = self._read_meta(path)
        except BaseException:
            self.db.close()
            raise
        self.planner = Planner(self.db, self.meta)

    def _read_meta(self, path: Path) -> schema.Meta:
        try:
            marks = "SELECT * FROM pragma_application_id, pragma_user_version"
            application, version = self.db.execute(marks).fetchone()
            if application != schema.APPLICATION_ID:
                raise ValueError("it is not an index")
            if version != schema.FORMAT:
                raise SourceError(
                    f"{path} is in format {version}, and this hgs-gateway reads format "
                    f"{schema.FORMAT}: upgrade it, or run `hgs index`"
                )
            self.db.executescript("PRAGMA temp_store = MEMORY; PRAGMA cache_size = -4000")
            return schema.Meta.from_rows(self.db.execute("SELECT * FROM meta").fetchall())
        except _DAMAGE as error:
            raise SourceError(f"{path} is damaged ({error}): run `hgs index`") from None


class IndexSource(Source):
    def __init__(self, origin: Origin) -> None:
        self._origin, self._name, self._path = origin, origin.name, origin.index_path
        self._idle: list[OpenIndex] = []
        self.damaged: tuple[int, ...] | None = None
        """The identity of a file that failed in the middle of a search."""

    def layout(self) -> Layout:
        with self._open() as index:
            return index.meta.layout

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        with self._open() as index:
            return index.meta.values.get(column, [])

    def plan(self, query: Query) -> Plan:
        return plan_for(query, self.layout())

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._open() as index:
            yield from index.planner.search(query, deadline)

    def known_count(self, query: Query) -> int | None:
        with self._open() as index:
            return index.planner.count(query)

    def find(self, id: str, twin: str) -> Record | None:
        with self._open() as index:
            return index.planner.find(id, twin)

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        with self._open() as index:
            found = index.db.execute("SELECT document FROM collections WHERE id = ?", [id or ""])
            return next((json.loads(document) for (document,) in found.fetchall()), None)

    def extent(self) -> Extent | None:
        with self._open() as index:
            return index.meta.extent

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline
    ) -> Generator[Change, None, None]:
        from hgs_gateway.sources.index import history

        with self._open() as index:
            yield from history.changes(index.db, index.meta, span, resume, deadline)

    def change_of(self, id: str, twin: str, deadline: Deadline) -> Change | None:
        with closing(self.changes(ALWAYS, wanted := Position(None, id, twin), deadline)) as found:
            change = next(found, None)
        return change if change and change.position == wanted else None

    def is_damaged(self) -> bool:
        try:
            return self.damaged == file_identity(self._path)
        except OSError:
            return False

    def ping(self) -> None:
        with self._open() as index:
            if index.identity == self.damaged:
                raise self._unavailable("is damaged", "")

    def changed(self) -> float:
        with self._open() as index:
            return index.meta.built

    def close(self) -> None:
        while index := self._take_idle():
            index.db.close()

    def _take_idle(self) -> OpenIndex | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    @contextmanager
    def _open(self) -> Iterator[OpenIndex]:
        index = self._checked_out()
        try:
            yield index
        except _DAMAGE as error:
            self.damaged = index.identity
            detail = f"{self._path} is damaged ({error!r}): run `hgs index --force`"
            raise self._unavailable("is damaged", detail) from error
        finally:
            if len(self._idle) < _MAX_IDLE and self.damaged != index.identity:
                self._idle.append(index)
            else:
                index.db.close()

    def _checked_out(self) -> OpenIndex:
        if index := self._take_idle():
            try:
                if index.identity == file_identity(self._path):
                    return index
            except OSError:
                return index  # The file is gone, but this connection still has all of it.
            index.db.close()
            self.close()
        try:
            index = OpenIndex(self._path)
        except SourceError as error:
            raise self._unavailable("is missing or unreadable", str(error)) from None
        if index.meta.made_from.get("privacy") != self._origin.privacy_digest:
            index.db.close()
            detail = f"{self._path} was built with other columns or rows published: run `hgs index`"
            raise self._unavailable("is out of date", detail)
        if index.meta.made_from.get("settings") != self._origin.settings_digest:
            log.warning("%s was built with other settings: run `hgs index`", self._path)
        return index

    def _unavailable(self, state: str, detail: str) -> UnavailableError:
        message = (
            f"The index of {self._name} {state}. Its operator can rebuild it with `hgs index`."
        )
        return UnavailableError(message, detail)
