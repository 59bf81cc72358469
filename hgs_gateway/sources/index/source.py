"""An index file as a source. A search keeps to one file even if another is swapped in meanwhile."""

from __future__ import annotations

import json
import logging
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError, UnavailableError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.conditions import Condition, Range, all_of, conjuncts
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import Field
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.summary import Breakdown, Summary
from hgs_gateway.model.time import ALWAYS, Period
from hgs_gateway.sources.base import Change, Plan, Records, Source
from hgs_gateway.sources.index.file import DAMAGE, OpenIndex, file_identity
from hgs_gateway.sources.index.filters import clue, is_key_test

log = logging.getLogger(__name__)

_MAX_IDLE = 16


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

    def types(self) -> Mapping[str, str]:
        with self._open() as index:
            if index.meta.format > 1:
                return index.meta.layout.types
            from hgs_gateway.ingest.detect.types import has_types, types_of

            ranks = [rank for (rank,) in index.db.execute("SELECT rank FROM sample")]
            rows = [record.fields for record in index.planner.records(ranks)]
            return types_of(rows, is_typed=has_types(rows))

    def plan(self, query: Query) -> Plan:
        with self._open() as index:
            if index.is_walked(query):
                return Plan(query)
            own: list[Condition] = []
            rest = []
            for condition in conjuncts(query.where):
                if is_key_test(condition, index.meta.layout) or index.can_scan(condition):
                    own.append(condition)
                else:
                    own += clue(condition, index.meta.layout)
                    rest.append(condition)
            fields = [key.field for key in query.order]
            is_sorted = all(isinstance(field, Field) for field in fields) and index.can_scan(
                *own, *(Range(field) for field in fields if isinstance(field, Field))
            )
            return Plan(
                replace(query, where=all_of(own), order=query.order * is_sorted), all_of(rest)
            )

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._open() as index:
            if index.is_walked(query) and not index.scanned(query, deadline):
                yield from index.planner.search(query, deadline)
            else:
                yield from index.scan(query, deadline).records(query)

    def counts_quickly(self, query: Query) -> bool:
        with self._open() as index:
            return index.can_scan(query.where)

    def count(self, query: Query, deadline: Deadline) -> int | None:
        with self._open() as index:
            if (known := index.planner.count(query)) is not None:
                return known
            return index.scan(query, deadline).count() if index.can_scan(query.where) else None

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        with self._open() as index:
            if not index.can_scan(
                query.where, *breakdown.conditions, *map(Range, breakdown.fields)
            ):
                return None
            return index.scan(query, deadline).summary(breakdown)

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
            yield from history.changes(index.db, index.meta, index.codec, span, resume, deadline)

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
        except DAMAGE as error:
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
            if "store" in vars(index):
                index.store.forget()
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
