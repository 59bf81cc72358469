"""One refresh of one index: what there is to start from, and how a draft is made and committed."""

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
from hgs_gateway.ingest.progress import Advance, progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import SECOND, iso_instant
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.storage.file_format import FORMAT, Meta
from hgs_gateway.sources.index.version import Version, open_version
from hgs_gateway.sources.index.writing.draft import Draft, stored
from hgs_gateway.sources.index.writing.install import install
from hgs_gateway.sources.index.writing.merging import merge_newest
from hgs_gateway.sources.index.writing.writer import PASSES
from hgs_gateway.sources.indexing import facts, guards
from hgs_gateway.version import __version__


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
    origin: Origin
    status: Status
    old: Version | None
    """The version in place, if it is sound."""
    known: Meta | None
    """What is known of it, even if it is not."""
    state: dict[str, Any]
    """What its own refresh left for this one."""
    force: bool
    in_background: bool
    shown: bool
    is_staged: bool = False
    """Whether the new version is to be built whole, and left beside the one in place."""
    done: str = ""
    """"Built" or "Updated", once it has been."""
    warnings: list[str] = field(default_factory=list)
    again: float = math.inf
    """When there will be more to do, even if the source does not change."""

    @property
    def is_like_before(self) -> bool:
        """Whether the same code and settings made the last version."""
        known = None if self.force else self.known
        return bool(known and is_made_from(known, self.origin, known.made_from["source"]))

    @property
    def may_update(self) -> bool:
        return bool(self.old and self.state and self.is_like_before) and not self.is_staged

    def draft(self, layout: Layout, profile: TableProfile | None = None) -> Draft:
        """With a survey, the layout is a new one."""
        if profile:
            is_configured = bool(self.origin.config.path)
            require_clear(self.origin.name, layout, profile, is_configured=is_configured)
            if self.known and self.origin.settings.attributes is None:
                is_same = self.known.made_from["settings"] == self.origin.settings_digest
                if is_same or self.state.get("finds_attributes"):
                    layout = keeping_attributes(layout, self.known.layout)
        return Draft(self.origin.index_path, self.old, layout)

    @contextmanager
    def reading(
        self, feed: Feed, layout: Layout, report: Report
    ) -> Iterator[tuple[Iterator[Record], Advance]]:
        """A feed's records, and what to tell of indexing them."""
        name, indexing = self.origin.name, list[Advance]()

        def records() -> Generator[Record, None, None]:
            with progress(f"{name}: reading", feed.size(), feed.unit, shown=self.shown) as read:
                yield from map(Mapper(layout, report).record, feed.rows(layout, report, read))
            bar = progress(f"{name}: indexing", PASSES * report.records, " steps", shown=self.shown)
            indexing.append(bars.enter_context(bar))

        with ExitStack() as bars, closing(records()) as stream:
            yield stream, lambda count: indexing[0](count)

    def commit(
        self,
        draft: Draft,
        source: str,
        findings: Report,
        collections: Mapping[str, Any],
        state: dict[str, Any],
    ) -> None:
        if not draft.is_whole:
            merge_newest(draft)
        meta = facts.of_draft(draft, self.origin, findings, made_from(self.origin, source))
        state = state | {"finds_attributes": self.origin.settings.attributes is None}
        collections = facts.collections_of(draft, collections)
        self.known = install(draft, meta, collections, state, is_staged=self.is_staged)
        self.done = "Built" if draft.is_whole else "Updated"

    def commit_removal(self, draft: Draft) -> None:
        """Put in place a draft that only lacks some old records, and go on from that version."""
        assert self.old
        merge_newest(draft)
        meta = facts.of_draft(draft, self.origin, Report(), self.old.meta.made_from)
        meta.report.findings = self.old.meta.report.findings | meta.report.findings
        self.known = install(draft, meta, self.old.collections(), stored(self.old, "state"))
        self.old, self.done = open_version(self.origin.index_path), "Updated"
        self.status.peak = 0, 0

    def _guarded(self) -> Meta | None:
        """Return the version that a new one is to be checked against, if there is one."""
        if self.force or not self.known:
            return None
        is_comparable = self.known.made_from["settings"] == self.origin.settings_digest
        return self.known if is_comparable else None

    def require_places_and_times(self, draft: Draft) -> None:
        """Raise SourceError if the draft has lost all the places, or all the times."""
        if known := self._guarded():
            guards.require_places_and_times(self.origin.name, known.report, draft.counts())

    def loss(self, counts: Mapping[str, guards.Count]) -> guards.Loss | None:
        """Return the loss that these counts show, if it is large and has not lasted yet."""
        known, settings, status = self._guarded(), self.origin.settings, self.status
        if not known:
            return None
        if not self.in_background:
            return guards.large_loss(counts, known.report.records, 0)
        released = self.released()
        status.peak = guards.recent_peak(status.peak, known.report.records, settings.hold_seconds)
        counts = {name: count for name, count in counts.items() if name not in released}
        return guards.large_loss(counts, known.report.records, status.peak[0] * (not released))

    def hold(self, loss: guards.Loss, stamps: Mapping[str, object]) -> None:
        """Each file's time runs from when its loss was first seen."""
        now, held = time.time(), self.status.held
        self.status.held = held | {
            n: (stamps.get(n), held.get(n, (None, now))[1]) for n in loss.files
        }
        self.status.held_why = loss.why

    def released(self) -> set[str]:
        """The files whose loss has lasted long enough, or is accepted by whoever asked."""
        seconds = self.origin.settings.hold_seconds if self.in_background else 0
        return {
            name for name, (_, since) in self.status.held.items() if time.time() >= since + seconds
        }

    def settle_status(self) -> None:
        status, seconds = self.status, self.origin.settings.hold_seconds
        status.state, status.why = State.CURRENT, ""
        if status.held:
            self.again = min(self.again, *(since + seconds for _, since in status.held.values()))
            until = max(since for _, since in status.held.values()) + seconds
            status.state = State.HELD_BACK
            when = iso_instant(math.ceil(until) * SECOND)
            status.why = f"{status.held_why}, which stay until {when} in case they come back"
        elif status.waiting:
            status.state, status.why = State.BEHIND, "its source is still being written"
        elif status.unreadable:
            status.state = State.HELD_BACK
            status.why = (
                "some of its files can no longer be read, and keep the records that they had"
            )


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Rows make no cycles, but so many objects that the collector would never rest."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        if usual[0] != 500_000:  # Else another build is to put it back.
            gc.set_threshold(*usual)
