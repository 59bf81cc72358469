"""Bring an index up to date with its files: in part where it can be, and never by accident."""

import copy
import time
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple, cast

from hgs_gateway.config.conversion import build, plain
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.detect.choices import with_columns
from hgs_gateway.ingest.feed import profiling
from hgs_gateway.ingest.files.feed import FileFeed, describe
from hgs_gateway.ingest.files.kinds import Kinds
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.members import Members, members_of, stamp_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.writing import owners
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.indexing import guards
from hgs_gateway.sources.indexing.differences import SETTLE_SECONDS, Differences, age_of
from hgs_gateway.sources.indexing.job import Job

SMALL_CATALOGUE = 1000
"""Records. Fewer are read again whole, so that detection sees them all."""
STEADY_SECONDS = 3.0
"""For so long a source must have stood still before `hgs index` accepts a large loss."""
_TRIES = 4


class UnsteadyError(SourceError):
    """Some files changed while they were read."""


class _ChangedError(Exception):
    def __init__(self, names: Iterable[str], growing: Iterable[str] = ()) -> None:
        self.names, self.growing = set(names), set(growing)


class _Made(NamedTuple):
    draft: Draft
    feed: FileFeed
    entries: dict[str, ManifestEntry | None]
    """Those that it changes."""


def refresh_files(job: Job, members: Members) -> Members:
    """Returns the files as they were last listed."""
    growing, shunned = set[str](), set[str]()
    for left in reversed(range(2 if job.in_background else _TRIES)):
        try:
            _Attempt(job, members, growing, shunned).run()
            return members
        except _ChangedError as error:
            if not left:
                break
            growing |= error.growing
            shunned |= error.names if left == 1 and not members.is_single else set()
            time.sleep(SETTLE_SECONDS * (not job.in_background))
            members = members_of(job.origin.path)
    raise UnsteadyError(
        f"{job.origin.path}: it keeps changing while it is read, so it was not indexed"
    )


class _Attempt:
    def __init__(self, job: Job, members: Members, growing: set[str], shunned: set[str]) -> None:
        self._job, self._members = job, members
        known = owners.read_entries(job.old.segments) if job.old and job.state else {}
        self._manifest = {name: entry for name, entry in known.items() if entry}
        layouts = job.state.get("kinds", {})
        self._kinds = Kinds(
            {kind: build(Layout, layout, "", []) for kind, layout in layouts.items()},
            job.state.get("is_mixed", False),
        )
        if job.known and not layouts:
            self._kinds.layouts[""] = job.known.layout
        self._found = Differences(
            job, members, {} if job.force else self._manifest, growing, shunned
        )

    def run(self) -> None:
        job, found = self._job, self._found
        released, stamps = job.released(), found.stamps
        held = {
            n
            for n, (stamp, _) in job.status.held.items()
            if stamps.get(n) == (stamp and tuple(stamp))
        }
        held = held - released if job.may_update else set()
        made = self._make(held)
        if held and made and (made.draft.is_whole or made.draft.neighbours & held):
            made = self._make(held := set())  # The records may only have moved.
        loss = self._loss(made) if made else None
        if loss and job.in_background and job.origin.settings.hold_seconds:
            job.hold(loss, stamps)
            held |= {*loss.files}
            made = self._make(held) if job.may_update else None
            if made and (made.draft.is_whole or made.draft.neighbours & held):
                made = None
            loss = None
        if made:
            self._require_steady(made, loss)
            job.warnings += [loss.why] if loss else []
            self._commit(made, is_complete=not (held or found.waiting))
            if loss or released:
                job.status.peak = 0, 0
        job.status.held = {name: job.status.held[name] for name in held}
        job.status.waiting = {n: job.status.waiting.get(n, time.time()) for n in found.waiting}
        job.again = min([job.again, *found.waiting.values()])

    def _make(self, held: Collection[str]) -> _Made | None:
        """None if there is nothing to do yet. The `held` files are left as they were."""
        job, found = self._job, self._found
        changed = [p for name, p in found.file_slices.items() if name not in held]
        changed = [p for p in changed if not p.is_same or p.entry != p.before]
        removed = found.removed.difference(held)
        if job.may_update and not (changed or removed) and (held or found.waiting):
            return None
        unread = {*held, *found.waiting.keys() - found.file_slices.keys(), *found.missing - removed}
        kept = {name for name in unread if name in self._manifest and self._manifest[name].records}
        fresh = [copy.deepcopy(file_slice) for file_slice in changed if not file_slice.is_same]
        feed = FileFeed(job.origin, self._members, fresh, self._kinds)
        try:
            is_most = 2 * feed.size() > sum(size for size, *_ in found.stamps.values())
            if (
                job.may_update
                and (kept or not is_most)
                and (made := self._update(feed, changed, removed, kept))
            ):
                return made
            if job.in_background and not found.file_slices and found.waiting and not removed:
                return None
            feed = FileFeed(job.origin, self._members, found.everything(held), self._kinds)
            return self._build(feed, unread)
        except OperatorError:
            if changed := [p for p in feed.file_slices if stamp_of(p.path) != found.stamps[p.name]]:
                names = [p.name for p in changed]
                raise _ChangedError(
                    names, (p.name for p in changed if p.entry.traits.has_lines)
                ) from None
            raise

    def _update(
        self, feed: FileFeed, changed: list[FileSlice], removed: set[str], kept: set[str]
    ) -> _Made | None:
        job = self._job
        assert job.old
        with profiling(job.origin, feed, shown=job.shown) as advance:
            layout = feed.extend(job.old.meta.layout, advance)
        is_kept = (
            kept
            or any(p.is_spoilt for p in feed.file_slices)
            or any(e.is_kept for e in self._manifest.values())
        )
        if not layout or (job.old.meta.report.records < SMALL_CATALOGUE and not is_kept):
            return None
        in_use = {
            kind for name, e in self._manifest.items() if name not in removed for kind in e.kinds
        }
        if not is_kept and feed.kinds.is_outdated_without(self._kinds.layouts.keys() - in_use):
            return None
        draft = job.draft(layout)
        gone = {p.name for p in feed.file_slices if not (p.start or p.is_spoilt)} | removed
        entries: dict[str, ManifestEntry | None] = {p.name: p.entry for p in changed}
        entries |= dict.fromkeys(removed)

        def completed() -> owners.Entries:
            entries.update(self._outcomes(feed, layout))
            return entries

        with job.reading(feed, layout, Report()) as (records, advance):
            owned = ((feed.current, record) for record in records)
            draft.update(owned, completed, lambda old, _: owners.ranks_of(old, gone), advance)
        if not any(segment.size for segment in draft.segments):
            raise SourceError(f"{job.origin.path}: there are no records in it")
        return _Made(draft, feed, entries)

    def _build(self, feed: FileFeed, unread: set[str]) -> _Made:
        job = self._job
        with profiling(job.origin, feed, shown=job.shown) as advance:
            layout, profile = feed.lay_out(advance, keeps_roles=job.is_like_before)
        entries: dict[str, ManifestEntry | None] = dict.fromkeys(self._manifest)
        carried = {n: self._manifest[n] for n in unread if n in self._manifest and not job.force}
        kept = {*carried, *(p.name for p in feed.file_slices if p.is_spoilt)}
        if kept and job.known:
            layout = with_columns(layout, job.origin.settings, job.known.layout.other_columns())
        draft = job.draft(layout, profile)

        def completed() -> owners.Entries:
            entries.update(carried | self._outcomes(feed, layout))
            for name in kept:  # However it is when it can next be read, it is read whole.
                entries[name] = replace(cast(ManifestEntry, entries[name]), checksum=None)
            return {name: entry for name, entry in entries.items() if entry}

        with job.reading(feed, draft.layout, Report()) as (records, advance):
            draft.build(((feed.current, r) for r in records), completed, advance, kept=kept)
        return _Made(draft, feed, entries)

    def _outcomes(self, feed: FileFeed, layout: Layout) -> dict[str, ManifestEntry]:
        entries = {file_slice.name: file_slice.outcome() for file_slice in feed.file_slices}
        for entry in () if layout.keeps_documents else entries.values():
            entry.collections = {}
        return entries

    def _loss(self, made: _Made) -> guards.Loss | None:
        """Return a large loss that has not lasted yet. Raises SourceError for a bad draft."""
        counts = self._counts(made)
        # Deleting the only files that had places is no sign of a misreading.
        only_deletes = bool(self._manifest) and not self._found.file_slices
        gains = any(count.after > count.before for count in counts.values())
        if gains or not only_deletes:
            self._job.require_places_and_times(made.draft)
        return self._job.loss(counts)

    def _counts(self, made: _Made) -> dict[str, guards.Count]:
        counts = {}
        for name, entry in made.entries.items():
            before, is_there = (
                self._manifest.get(name) or ManifestEntry(),
                name in self._found.stamps,
            )
            is_cut = bool(entry and before.ends_line and not entry.stamp)
            counts[name] = guards.Count(
                before.records, entry.records if entry else 0, is_there, is_cut
            )
        if self._manifest or not (known := self._job.known):
            return counts
        # The old index is damaged, or of format 1, so only its total is known.
        return {"": guards.Count(known.report.records, sum(c.after for c in counts.values()))}

    def _require_steady(self, made: _Made, loss: guards.Loss | None) -> None:
        """Only lines added to a file that has lost none may have come since it was listed."""
        stamps, members = self._found.stamps, self._members
        if loss and not self._job.in_background:
            youngest = min(map(age_of, (*members.files.values(), *members.folders.values())))
            time.sleep(max(0, STEADY_SECONDS - youngest))
        changed, lasted = [], self._job.released() if self._job.in_background else set()
        for file_slice in made.feed.file_slices:
            stamp, has_lost = (
                stamps[file_slice.name],
                file_slice.entry.records < file_slice.before.records,
            )
            if stamp_of(file_slice.path) == stamp:
                continue
            is_suspect = (has_lost and file_slice.name not in lasted) or (
                loss and not self._manifest
            )
            if is_suspect or not file_slice.is_intact(stamp):
                changed.append(file_slice)
            elif not file_slice.is_appended:
                self._job.again = min(self._job.again, time.time() + SETTLE_SECONDS)
        gone = [name for name, entry in made.entries.items() if not entry and name not in stamps]
        back = loss and gone and members_of(self._job.origin.path).files.keys() & gone
        if changed or back:
            growing = (
                p.name for p in changed if p.entry.traits.has_lines and not p.entry.ends_line
            )
            raise _ChangedError((p.name for p in changed), growing)

    def _commit(self, made: _Made, *, is_complete: bool) -> None:
        merged = self._manifest | made.entries
        entries = [entry for name in sorted(merged) if (entry := merged[name])]
        describe(findings := Report(), self._members, entries)
        for name in sorted(self._found.missing - self._found.removed):
            findings.fault("in a part that cannot be listed now, so its records are kept", "", name)
        kinds, used = made.feed.kinds, {kind for entry in entries for kind in entry.kinds}
        layouts = {
            kind: plain(x)
            for kind, x in (self._kinds.layouts | kinds.layouts).items()
            if kind in used
        }
        self._job.commit(
            made.draft,
            self._members.digest() * is_complete,
            findings,
            {id: held for entry in entries for id, held in entry.collections.items()},
            {"kinds": layouts, "is_mixed": kinds.is_mixed},
        )
        kept = (name for name, entry in merged.items() if entry and entry.is_kept)
        self._job.status.unreadable = sorted({*kept, *self._found.missing - self._found.removed})
