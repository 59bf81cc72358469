"""An index as a source. A request keeps to one version, even if another comes meanwhile."""

from __future__ import annotations

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError, UnavailableError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline, current_client
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import DataType, Field
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.search.conditions import Condition, Range, all_of, conjuncts
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.time import ALWAYS, SECOND, Instant, Period
from hgs_gateway.sources.base import Change, Plan, Records, Source, Standing
from hgs_gateway.sources.index.searching.filters import clue, is_key_test
from hgs_gateway.sources.index.storage.connections import file_identity
from hgs_gateway.sources.index.storage.file import DAMAGE, IndexFile
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.version import Version, is_replaced, open_version

if TYPE_CHECKING:
    from hgs_gateway.sources.index.status import Status

log = logging.getLogger(__name__)

_QUICK_TO_LIST = 1000
MAX_OPEN = 600
"""Indexes that stay open while nobody asks them."""
_opened: WeakSet[IndexSource] = WeakSet()
_opening = threading.Lock()


class IndexSource(Source):
    def __init__(self, origin: Origin) -> None:
        self._origin, self._name, self._path = origin, origin.name, origin.index_path
        self._version: Version | None = None
        self._damaged: tuple[int, ...] | None = None
        """The identity of a version that failed in the middle of a search."""
        self._keeps_own_settings = False
        self._passed_over: IndexFile | None = None
        """The head in place, if it has other settings than the version that is being served."""
        self.used = math.inf
        self.status: Status | None = None
        """As a scheduler in this process knows it."""

    def layout(self) -> Layout:
        return self._current().meta.layout

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        return self._current().meta.values.get(column, [])

    def _types(self, layout: Layout) -> Mapping[str, DataType]:
        """An index of format 1 stores no types, so a sample of its records must tell."""
        with self._open() as version:
            if version.meta.format > 1:
                return layout.types
            from hgs_gateway.ingest.detect.types import records_have_types, types_of

            ranks = [rank for (rank,) in version.head.db.rows("SELECT rank FROM sample")]
            sample = list(version.segments[0].records(ranks))
            is_typed = records_have_types(sample, is_database=self._origin.is_database)
            return types_of((record.fields for record in sample), is_typed=is_typed)

    def plan(self, query: Query) -> Plan:
        with self._open() as version:
            if version.is_walked(query):
                return Plan(query)
            layout, own, rest = version.meta.layout, [], []
            is_own: Callable[[Condition], bool] = version.can_scan
            if version.meta.format == 1:
                is_own = partial(is_key_test, layout=layout)
            for condition in conjuncts(query.where):
                if is_own(condition):
                    own.append(condition)
                else:
                    own += filter(is_own, clue(condition, layout))
                    rest.append(condition)
            fields = [key.field for key in query.order]
            is_sorted = all(isinstance(field, Field) for field in fields) and version.can_scan(
                *(Range(field) for field in fields if isinstance(field, Field))
            )
            return Plan(
                replace(query, where=all_of(own), order=query.order * is_sorted), all_of(rest)
            )

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._open(deadline) as version:
            yield from version.search(query, deadline)

    def counts_quickly(self, query: Query) -> bool:
        with self._open() as version:
            return version.can_scan(query.where)

    def count(self, query: Query, deadline: Deadline) -> int | None:
        with self._open(deadline) as version:
            if (known := version.known_count(query)) is not None:
                return known
            return version.count(query, deadline) if version.can_scan(query.where) else None

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        with self._open(deadline) as version:
            if version.can_scan(query.where, *breakdown.conditions, *map(Range, breakdown.fields)):
                return version.summary(query, breakdown, deadline)
            return None

    def known_count(self, query: Query) -> int | None:
        with self._open() as version:
            return version.known_count(query)

    def find(self, id: str, id_suffix: str) -> Record | None:
        with self._open() as version:
            return version.find(id, id_suffix)

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        with self._open() as version:
            sql = "SELECT document FROM collections WHERE id = ?"
            return next(
                (json.loads(text) for (text,) in version.head.db.rows(sql, [id or ""])), None
            )

    def extent(self) -> Extent | None:
        return self._current().meta.extent

    def extent_where(self, where: Condition, deadline: Deadline) -> Extent | None:
        from hgs_gateway.sources.index.writing.statistics import extent_where

        with self._open(deadline) as version:
            return (
                extent_where(version.segments, where, deadline) if version.can_scan(where) else None
            )

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline, configured: Instant = 0
    ) -> Generator[Change, None, None]:
        """Its upkeep knows better than the file's time when the settings that matter changed."""
        from hgs_gateway.sources.index import history
        from hgs_gateway.sources.index.status import Status

        digest, since = Status.read(self._path).configured
        if digest == self._origin.harvest_digest:
            configured = int(since * SECOND)
        with self._open(deadline) as version:
            yield from history.changes(version, span, resume, deadline, configured)

    def change_of(
        self, id: str, id_suffix: str, deadline: Deadline, configured: Instant = 0
    ) -> Change | None:
        wanted = Position(None, id, id_suffix)
        with closing(self.changes(ALWAYS, wanted, deadline, configured)) as found:
            change = next(found, None)
        return change if change and change.position == wanted else None

    def reading_notes(self) -> list[str]:
        return [*super().reading_notes(), *self._current().meta.report.lines(1)]

    def standing(self) -> Standing:
        from hgs_gateway.sources.index.status import State, Status

        meta, status = self._current().meta, self.status or Status.read(self._path)
        if not self.status and status.state == State.CURRENT and self._has_new_files(meta, status):
            status = Status(State.BEHIND, "its source has changed since `hgs index` last ran")
        return Standing(meta.built, status.state, status.why)

    def _has_new_files(self, meta: Meta, status: Status) -> bool:
        """A web server may have no right to them, and no time to list very many."""
        from hgs_gateway.ingest.readers.members import members_of

        with suppress(OperatorError):
            if 0 < status.files <= _QUICK_TO_LIST:
                members = members_of(self._origin.path)
                return members.is_complete and members.digest() != meta.made_from["source"]
        return False

    def keep_own_settings(self) -> None:
        """From now on, go on with the open version if one with other settings replaces it.

        That is for a gateway that can reload, and must answer until it has.
        """
        self._keeps_own_settings = True
        with suppress(UnavailableError):
            self._current()

    def catch_up(self) -> None:
        """Let go of a version that has been replaced, whose files take room while they are open."""
        if self._version:
            with suppress(UnavailableError):
                self._current()

    def is_damaged(self) -> bool:
        try:
            return self._damaged is not None and self._damaged == file_identity(self._path)
        except OSError:
            return False

    def ping(self) -> None:
        if self._current().head.db.identity == self._damaged:
            raise self._unavailable("is damaged", "")

    def changed(self) -> float:
        return self._current().meta.built

    def close(self) -> None:
        """Its files close once the searches that have them end."""
        self._version = self._passed_over = None

    @contextmanager
    def _open(self, deadline: Deadline | None = None) -> Iterator[Version]:
        version = self._current(deadline)
        try:
            yield version
        except DAMAGE as error:
            self._damaged, self._version = version.head.db.identity, None
            detail = f"{self._path} is damaged ({error!r}): run `hgs index --force`"
            raise self._unavailable("is damaged", detail) from error

    def _current(self, deadline: Deadline | None = None) -> Version:
        kept = (deadline.client if deadline else current_client()).kept
        if not (version := (kept or {}).get(self)):
            version = self._version
            if not version or self._is_outdated(version):
                version = self._reopened()
            self.used = time.monotonic()
            if kept is not None:
                kept[self] = version
        return version

    def _is_outdated(self, version: Version) -> bool:
        return is_replaced(self._passed_over or version.head)

    def _prefers(self, old: Version, new: Version) -> bool:
        is_ours = self._origin.is_recipe_of
        if not self._keeps_own_settings:
            return False
        return is_ours(old.meta.made_from) and not is_ours(new.meta.made_from)

    def _reopened(self) -> Version:
        with _opening:
            old = self._version
            if old and not self._is_outdated(old):
                return old
            self._version = self._passed_over = None
            try:
                version = open_version(self._path, old)
            except SourceError as error:
                raise self._unavailable("is missing or unreadable", str(error)) from None
            if old and self._prefers(old, version):
                self._version, self._passed_over = old, version.head
                return old
            if version.meta.made_from.get("privacy") != self._origin.privacy_digest:
                detail = f"{self._path} was built with other columns or rows published"
                raise self._unavailable("is out of date", f"{detail}: run `hgs index`")
            if version.meta.made_from.get("settings") != self._origin.settings_digest:
                log.warning("%s was built with other settings: run `hgs index`", self._path)
            self._version = version
            _opened.add(self)
            if len(_opened) > MAX_OPEN:
                _opened.remove(longest_idle := min(_opened, key=attrgetter("used")))
                longest_idle.close()
            return version

    def _unavailable(self, state: str, detail: str) -> UnavailableError:
        message = (
            f"The index of {self._name} {state}. Its operator can rebuild it with `hgs index`."
        )
        return UnavailableError(message, detail)
