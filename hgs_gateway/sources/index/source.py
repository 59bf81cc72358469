"""Serve an index as a source. A request keeps to one version, even if another comes meanwhile."""

from __future__ import annotations

import json
import logging
import math
import threading
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, cast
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
from hgs_gateway.sources.base import Change, Freshness, MaintainedIndex, Plan, Records, Source
from hgs_gateway.sources.index.searching.filters import implied_text_search, is_key_test
from hgs_gateway.sources.index.storage.connections import FileIdentity, file_identity
from hgs_gateway.sources.index.storage.file import DAMAGE, IndexFile
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.version import Version, is_replaced, open_version

if TYPE_CHECKING:
    from hgs_gateway.sources.index.status import Status

log = logging.getLogger(__name__)

MAX_OPEN = 600
"""How many indexes stay open while nobody asks them anything."""
_FILES_QUICK_TO_LIST = 1000

_opened: WeakSet[IndexSource] = WeakSet()
_opening = threading.Lock()


class IndexSource(Source):
    """An index that is opened on first use, and again whenever a new version replaces it."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._path = origin.index_path
        self._version: Version | None = None
        self._damaged: FileIdentity | None = None
        """The head of a version that failed in the middle of a search."""
        self._keeps_own_settings = False
        self._passed_over: IndexFile | None = None
        """The head in place, if it has other settings than the version that is being served."""
        self.last_used = math.inf
        """By the monotonic clock. It starts at infinity, so a new one is not closed as idle."""
        self.status: Status | None = None
        """The status as a scheduler in this process knows it, if there is one."""

    def layout(self) -> Layout:
        return self._current().meta.layout

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        return self._current().meta.values.get(column, [])

    def _types(self, layout: Layout) -> Mapping[str, DataType]:
        """Return the fields' types. Format 1 stores none, so a sample of its records must tell."""
        with self._open() as version:
            if version.meta.format > 1:
                return layout.types
            from hgs_gateway.ingest.detect.types import records_have_types, types_of

            row_numbers = [number for (number,) in version.head.db.rows("SELECT rank FROM sample")]
            sample = list(version.segments[0].records(row_numbers))
            is_typed = records_have_types(sample, is_database=self._origin.is_database)
            return types_of((record.fields for record in sample), is_typed=is_typed)

    def plan(self, query: Query) -> Plan:
        """Take on the conditions and the order that the index can decide, and leave the rest."""
        with self._open() as version:
            if version.can_walk(query):
                return Plan(query)
            own, rest = [], []
            for condition in conjuncts(query.where):
                if _can_decide(version, condition):
                    own.append(condition)
                    continue
                rest.append(condition)
                # The index can at least narrow what the engine must test.
                implied = implied_text_search(condition, version.meta.layout)
                if implied is not None and _can_decide(version, implied):
                    own.append(implied)
            order = query.order if _can_sort(version, query) else ()
            return Plan(replace(query, where=all_of(own), order=order), all_of(rest))

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._open(deadline) as version:
            yield from version.search(query, deadline)

    def counts_quickly(self, query: Query) -> bool:
        with self._open() as version:
            return version.can_scan(query.where)

    def count(self, query: Query, deadline: Deadline) -> int | None:
        with self._open(deadline) as version:
            known = version.known_count(query)
            if known is not None:
                return known
            return version.count(query, deadline) if version.can_scan(query.where) else None

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        with self._open(deadline) as version:
            fields = [_any_test_of(field) for field in breakdown.fields]
            if version.can_scan(query.where, *breakdown.conditions, *fields):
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
            # The empty id has the collection that every record belongs to, if there is one.
            document = version.head.db.value(sql, [id or ""])
            return None if document is None else cast("dict[str, Any]", json.loads(document))

    def extent(self) -> Extent | None:
        return self._current().meta.extent

    def extent_where(self, where: Condition, deadline: Deadline) -> Extent | None:
        """Return the extent of a condition's matches, or None if the columns cannot decide it."""
        from hgs_gateway.sources.index.extents import extent_where

        with self._open(deadline) as version:
            if not version.can_scan(where):
                return None
            return extent_where(version.segments, where, deadline)

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline, configured: Instant = 0
    ) -> Generator[Change, None, None]:
        """Yield the changes in the index's own history, in order of id, with the deletions."""
        from hgs_gateway.sources.index import history
        from hgs_gateway.sources.index.status import Status

        # The status knows better than the configuration file's time when these settings changed.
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

    def maintained_index(self) -> MaintainedIndex:
        return self

    def freshness(self) -> Freshness:
        """Return when the records last changed, and whether the source has changed since."""
        from hgs_gateway.sources.index.status import State, Status

        meta = self._current().meta
        status = self.status
        if not status:  # No scheduler is watching the source, so it may have changed unnoticed.
            status = Status.read(self._path)
            if status.state == State.CURRENT and self._has_new_files(meta, status):
                status = Status(State.BEHIND, "its source has changed since `hgs index` last ran")
        return Freshness(meta.built, status.state, status.why)

    def _has_new_files(self, meta: Meta, status: Status) -> bool:
        """Tell whether the source's files are known to have changed since they were indexed.

        A web server may have no right to them, and has no time to list very many.
        """
        from hgs_gateway.ingest.readers.members import members_of

        with suppress(OperatorError):
            if 0 < status.files <= _FILES_QUICK_TO_LIST:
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
        """Tell whether the version in place has failed in the middle of a search."""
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
        """Let go of the open version. Its files close once the searches that have them end."""
        self._version = self._passed_over = None

    @contextmanager
    def _open(self, deadline: Deadline | None = None) -> Iterator[Version]:
        """Give the current version, and turn any sign of damage to it into UnavailableError."""
        version = self._current(deadline)
        try:
            yield version
        except DAMAGE as error:
            self._damaged = version.head.db.identity
            self._version = None
            detail = f"{self._path} is damaged ({error!r}): run `hgs index --force`"
            raise self._unavailable("is damaged", detail) from error

    def _current(self, deadline: Deadline | None = None) -> Version:
        """Return the version that this request began with, or else the one in place."""
        client = deadline.client if deadline else current_client()
        version: Version | None = client.kept.get(self) if client.kept else None
        if version:
            return version
        version = self._version
        if not version or self._is_outdated(version):
            version = self._reopen()
        self.last_used = time.monotonic()
        if client.kept is not None:
            client.kept[self] = version
        return version

    def _is_outdated(self, version: Version) -> bool:
        """Tell whether the head in place is another than the one that was last opened."""
        return is_replaced(self._passed_over or version.head)

    def _reopen(self) -> Version:
        """Open the version in place, and return the one that is to be served from now on."""
        with _opening:
            old = self._version
            if old and not self._is_outdated(old):  # Another thread has just reopened it.
                return old
            self._version = self._passed_over = None
            try:
                new = open_version(self._path, old)
            except SourceError as error:
                raise self._unavailable("is missing or unreadable", str(error)) from None
            if old and self._should_pass_over(old, new):
                self._version, self._passed_over = old, new.head
                return old
            self._check_settings(new.meta)
            self._version = new
            _note_opened(self)
            return new

    def _should_pass_over(self, old: Version, new: Version) -> bool:
        """Tell whether to go on with the old version, since only that has our settings."""
        if not self._keeps_own_settings:
            return False
        is_ours = self._origin.is_recipe_of
        return is_ours(old.meta.made_from) and not is_ours(new.meta.made_from)

    def _check_settings(self, meta: Meta) -> None:
        """Refuse a version that might show what is no longer public, and warn of other changes."""
        if meta.made_from.get("privacy") != self._origin.privacy_digest:
            detail = f"{self._path} was built with other columns or rows published"
            raise self._unavailable("is out of date", f"{detail}: run `hgs index`")
        if meta.made_from.get("settings") != self._origin.settings_digest:
            log.warning("%s was built with other settings: run `hgs index`", self._path)

    def _unavailable(self, state: str, detail: str) -> UnavailableError:
        name = self._origin.name
        message = f"The index of {name} {state}. Its operator can rebuild it with `hgs index`."
        return UnavailableError(message, detail)


def _note_opened(source: IndexSource) -> None:
    """Count an index among the open ones. If there are then too many, close the longest idle."""
    _opened.add(source)
    if len(_opened) > MAX_OPEN:
        longest_idle = min(_opened, key=attrgetter("last_used"))
        _opened.remove(longest_idle)
        longest_idle.close()


def _can_decide(version: Version, condition: Condition) -> bool:
    """Tell whether the index can test a condition itself, so that the engine need not."""
    if version.meta.format == 1:  # It has no columns to scan.
        return is_key_test(condition, version.meta.layout)
    return version.can_scan(condition)


def _can_sort(version: Version, query: Query) -> bool:
    """Tell whether each of a query's sort keys is a field that has a column."""
    fields = [key.field for key in query.order if isinstance(key.field, Field)]
    return len(fields) == len(query.order) and version.can_scan(*map(_any_test_of, fields))


def _any_test_of(field: Field) -> Condition:
    """Return a test that can be scanned for if, and only if, a field has a column."""
    return Range(field)
