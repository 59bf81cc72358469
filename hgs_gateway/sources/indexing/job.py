"""Carry one refresh of one index: what it starts from, and how its draft is made and committed."""

import gc
import math
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.detect.ambiguities import require_clear
from hgs_gateway.ingest.detect.choices import keeping_attributes
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.feed import Feed
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.progress import Advance, no_progress, progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import SECOND, iso_instant
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.storage.file_format import FORMAT, Meta
from hgs_gateway.sources.index.version import Version, open_version
from hgs_gateway.sources.index.writing.draft import Draft, stored_state
from hgs_gateway.sources.index.writing.install import install
from hgs_gateway.sources.index.writing.merging import merge_newest
from hgs_gateway.sources.index.writing.writer import PASSES
from hgs_gateway.sources.indexing import facts, guards
from hgs_gateway.version import __version__

BUILT = "Built"
UPDATED = "Updated"
_COLLECTION_THRESHOLD = 500_000


def made_from(origin: Origin, source: str) -> dict[str, str]:
    """Return what a new version records of its making. `source` is a digest of what was read."""
    return {"source": source, **origin.recipe, "version": __version__}


def is_made_from(meta: Meta, origin: Origin, source: str, *, by_any_release: bool = False) -> bool:
    """Tell whether a version holds what a build from this source would, wherever that now is."""
    wanted = made_from(origin, source)
    names = ["source", "settings", "privacy"]
    if not by_any_release:
        names.append("version")
    return meta.format == FORMAT and all(meta.made_from.get(name) == wanted[name] for name in names)


@dataclass
class Job:
    """One refresh. The steps that are the same for files and for snapshots are its methods."""

    origin: Origin
    status: Status
    old: Version | None
    """The version in place, if it is sound."""
    known: Meta | None
    """What is known of the version in place, even if it is damaged. A commit replaces this."""
    state: dict[str, Any]
    """What the old version's refresh left for this one. If it is empty, a whole build is needed."""
    force: bool
    in_background: bool
    shown: bool
    """Whether to show progress bars."""
    is_staged: bool = False
    """Whether the new version is to be built whole, and left beside the one in place."""
    done: str = ""
    """It is `BUILT` or `UPDATED`, once a draft has been committed."""
    warnings: list[str] = field(default_factory=list)
    again: float = math.inf
    """The Unix time at which there will be more to do, even if the source does not change."""

    @property
    def is_like_before(self) -> bool:
        """Whether the same release and settings made the last version, so its choices stand."""
        if self.force or not self.known:
            return False
        return is_made_from(self.known, self.origin, self.known.made_from["source"])

    @property
    def may_update(self) -> bool:
        """Whether a segment may be added to the old version, in place of a whole build."""
        return bool(self.old and self.state) and self.is_like_before and not self.is_staged

    @property
    def may_hold_back(self) -> bool:
        """Whether a large loss is to wait. If somebody is there to be warned, it does not."""
        return self.in_background and bool(self.origin.settings.hold_seconds)

    def draft(self, layout: Layout, profile: TableProfile | None = None) -> Draft:
        """Begin a draft. A layout that has just been detected comes with the `profile` it is from.

        Such a layout must be free of ambiguities, and takes on the attributes found earlier.
        """
        if profile:
            is_configured = bool(self.origin.config.path)
            require_clear(self.origin.name, layout, profile, is_configured=is_configured)
            if self.known and self._finds_attributes:
                found_before = self._has_same_settings or self.state.get("finds_attributes")
                if found_before:
                    layout = keeping_attributes(layout, self.known.layout)
        return Draft(self.origin.index_path, self.old, layout)

    @contextmanager
    def reading(
        self, feed: Feed, layout: Layout, report: Report
    ) -> Iterator[tuple[Iterator[Record], Advance]]:
        """Give a feed's records, and a function that moves the progress bar for indexing them.

        That bar appears when the last record has been read, since only then is its length known.
        """
        name = self.origin.name
        advance_indexing: Advance = no_progress

        def records() -> Generator[Record, None, None]:
            nonlocal advance_indexing
            with progress(f"{name}: reading", feed.size(), feed.unit, shown=self.shown) as advance:
                yield from map(Mapper(layout, report).record, feed.rows(layout, report, advance))
            bar = progress(f"{name}: indexing", PASSES * report.records, " steps", shown=self.shown)
            advance_indexing = bars.enter_context(bar)

        with ExitStack() as bars, closing(records()) as stream:
            yield stream, lambda count: advance_indexing(count)

    def commit(
        self,
        draft: Draft,
        source: str,
        findings: Report,
        collections: Mapping[str, Any],
        state: dict[str, Any],
    ) -> None:
        """Put a draft in place.

        `source` is a digest of what was read, and `state` is what the next refresh should know.
        """
        if not draft.is_whole:
            merge_newest(draft)
        meta = facts.meta_of(draft, self.origin, findings, made_from(self.origin, source))
        state = state | {"finds_attributes": self._finds_attributes}
        collections = facts.collections_of(draft, collections)
        self.known = install(draft, meta, collections, state, is_staged=self.is_staged)
        self.done = BUILT if draft.is_whole else UPDATED

    def commit_removal(self, draft: Draft) -> None:
        """Put in place a draft that only lacks some old records, and go on from that version."""
        assert self.old
        merge_newest(draft)
        meta = facts.meta_of(draft, self.origin, Report(), self.old.meta.made_from)
        meta.report.findings = self.old.meta.report.findings | meta.report.findings
        self.known = install(draft, meta, self.old.collections(), stored_state(self.old))
        self.old = open_version(self.origin.index_path)
        self.done = UPDATED
        self.forget_peak()

    def require_places_and_times(self, draft: Draft) -> None:
        """Raise SourceError if the draft has lost all the places, or all the times."""
        if baseline := self._baseline():
            guards.require_places_and_times(self.origin.name, baseline.report, draft.statistics())

    def large_loss(self, counts: Mapping[str, guards.RecordCounts]) -> guards.Loss | None:
        """Return the loss that each file's counts show, if it is large and has not lasted yet."""
        baseline = self._baseline()
        if not baseline:
            return None
        records = baseline.report.records
        if not self.in_background:
            return guards.large_loss(counts, records, peak=0)
        released = self.released_files()
        hold_seconds = self.origin.settings.hold_seconds
        self.status.peak = guards.recent_peak(self.status.peak, records, hold_seconds)
        peak, _when = self.status.peak
        unreleased = {name: count for name, count in counts.items() if name not in released}
        return guards.large_loss(unreleased, records, peak=0 if released else peak)

    def forget_peak(self) -> None:
        """Measure later losses from now on, since the last one has been accepted."""
        self.status.peak = 0, 0

    def hold_back(self, loss: guards.Loss, stamps: Mapping[str, object]) -> None:
        """Note a loss in the status. Each file's time runs from when its loss was first seen."""
        now = time.time()
        held = dict(self.status.held)
        for name in loss.files:
            _stamp, since = held.get(name, (None, now))
            held[name] = stamps.get(name), since
        self.status.held = held
        self.status.held_why = loss.why

    def released_files(self) -> set[str]:
        """Return the files whose loss has lasted long enough, or is accepted by whoever asked."""
        seconds = self.origin.settings.hold_seconds if self.in_background else 0
        now = time.time()
        return {name for name, (_, since) in self.status.held.items() if now >= since + seconds}

    def settle_status(self) -> None:
        """Say in the status how a refresh that succeeded has left the index, and why."""
        status = self.status
        if status.held:
            hold_seconds = self.origin.settings.hold_seconds
            release_times = [since + hold_seconds for _, since in status.held.values()]
            self.again = min(self.again, *release_times)
            until = iso_instant(math.ceil(max(release_times)) * SECOND)
            status.state = State.HELD_BACK
            status.why = f"{status.held_why}, which stay until {until} in case they come back"
        elif status.waiting:
            status.state = State.BEHIND
            status.why = "its source is still being written"
        elif status.unreadable:
            status.state = State.HELD_BACK
            status.why = (
                "some of its files can no longer be read, and keep the records that they had"
            )
        else:
            status.state = State.CURRENT
            status.why = ""

    @property
    def _finds_attributes(self) -> bool:
        return self.origin.settings.attributes is None

    @property
    def _has_same_settings(self) -> bool:
        return bool(self.known and self.known.made_from["settings"] == self.origin.settings_digest)

    def _baseline(self) -> Meta | None:
        """Return the version that a new one is to be checked against, if there is one."""
        return self.known if not self.force and self._has_same_settings else None


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Calm the garbage collector. Rows make no cycles, but so many objects that it never rests."""
    usual = gc.get_threshold()
    was_calm = usual[0] == _COLLECTION_THRESHOLD  # Another build is then to put it back.
    gc.set_threshold(_COLLECTION_THRESHOLD)
    try:
        yield
    finally:
        if not was_calm:
            gc.set_threshold(*usual)
