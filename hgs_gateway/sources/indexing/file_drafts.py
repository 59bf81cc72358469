"""Make a draft from a source's files: an update where one will do, or else a whole build."""

import copy
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.detect.choices import with_columns
from hgs_gateway.ingest.feed import profiling
from hgs_gateway.ingest.files.feed import FileFeed
from hgs_gateway.ingest.files.kinds import Kinds
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.members import Members, stamp_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.writing import source_files
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.indexing.differences import FileDifferences, size_of
from hgs_gateway.sources.indexing.job import Job

SMALL_CATALOGUE = 1000
"""A catalogue with fewer records is read again whole, so that detection sees them all."""


class ChangedWhileReadError(Exception):
    """Some files changed while a draft was being made from them, so it must not be used."""

    def __init__(self, changed: Collection[FileSlice], growing: Collection[FileSlice]) -> None:
        self.changed = {file_slice.name for file_slice in changed}
        self.growing = {file_slice.name for file_slice in growing}
        """Those of them that seem to be having lines added."""


class FileDraft(NamedTuple):
    """A draft, and what it was made from."""

    draft: Draft
    feed: FileFeed
    entries: dict[str, ManifestEntry | None]
    """The manifest entries that it changes. None says that a file has gone."""


class Drafter:
    """Makes drafts from one listing of the files. `manifest` and `kinds` are the old version's."""

    def __init__(
        self,
        job: Job,
        members: Members,
        manifest: dict[str, ManifestEntry],
        kinds: Kinds,
        differences: FileDifferences,
    ) -> None:
        self._job = job
        self._members = members
        self._manifest = manifest
        self._kinds = kinds
        self._differences = differences

    def make(self, held: Collection[str]) -> FileDraft | None:
        """Return a draft that leaves the `held` files as they were, or None if all must wait."""
        job, differences = self._job, self._differences
        changed = [
            file_slice
            for name, file_slice in differences.file_slices.items()
            if name not in held
            and (not file_slice.is_same or file_slice.entry != file_slice.before)
        ]
        removed = differences.removed.difference(held)
        if job.may_update and not (changed or removed) and (held or differences.waiting):
            return None

        wholly_waiting = differences.waiting.keys() - differences.file_slices.keys()
        unread = {*held, *wholly_waiting, *differences.hidden}
        feed = self._feed_of(changed)
        try:
            if self._should_try_update(feed, unread):
                update = self._update(feed, changed, removed, unread)
                if update:
                    return update
            only_waits = differences.waiting and not differences.file_slices and not removed
            if job.in_background and only_waits:
                return None
            feed = self._feed(differences.whole_files(held))
            return self._build(feed, unread)
        except OperatorError:
            self._blame_any_change(feed)
            # A whole build fails if no file can be read, where an update drops the deleted ones.
            if removed and job.may_update:
                with suppress(OperatorError):
                    if update := self._update(self._feed_of(changed), changed, removed, unread):
                        return update
            raise

    def _feed(self, file_slices: list[FileSlice]) -> FileFeed:
        return FileFeed(self._job.origin, self._members, file_slices, self._kinds)

    def _feed_of(self, changed: list[FileSlice]) -> FileFeed:
        """Return a feed of what is new in some files, for an update."""
        # Reading fills in a slice's entry, and another draft may be made from the same slices.
        return self._feed([copy.deepcopy(each) for each in changed if not each.is_same])

    def _have_records(self, names: Collection[str]) -> bool:
        """Tell whether the old version has records from any of some files."""
        return any(self._manifest[name].records for name in names if name in self._manifest)

    def _should_try_update(self, feed: FileFeed, unread: set[str]) -> bool:
        """Tell whether to try an update. If most bytes are new, a whole build costs little more."""
        if not self._job.may_update:
            return False
        total_bytes = sum(map(size_of, self._differences.stamps.values()))
        return self._have_records(unread) or 2 * feed.size() <= total_bytes

    def _blame_any_change(self, feed: FileFeed) -> None:
        """After a failed reading, raise ChangedWhileReadError if a file changed in the meantime."""
        stamps = self._differences.stamps
        changed = [each for each in feed.file_slices if stamp_of(each.path) != stamps[each.name]]
        if changed:
            growing = [each for each in changed if each.entry.traits.has_lines]
            raise ChangedWhileReadError(changed, growing) from None

    def _update(
        self, feed: FileFeed, changed: list[FileSlice], removed: set[str], unread: set[str]
    ) -> FileDraft | None:
        """Add a segment with what is new. Return None if a whole build is needed after all."""
        job = self._job
        assert job.old
        with profiling(job.origin, feed, shown=job.shown) as advance:
            layout = feed.extend(job.old.meta.layout, advance)
        if not layout:  # The new rows do not fit the old choice of columns.
            return None
        # A file that is read on from where it ended keeps its records, and so does a broken one.
        reread = {each.name for each in feed.file_slices if not (each.start or each.is_spoilt)}
        is_small = job.old.meta.report.records < SMALL_CATALOGUE
        wants_new_layout = is_small or self._loses_fields(feed, reread | removed)
        if wants_new_layout and not self._keeps_old_records(feed, unread):
            return None

        entries: dict[str, ManifestEntry | None] = {each.name: each.entry for each in changed}
        entries |= dict.fromkeys(removed)

        def find_replaced(segment: Segment, _new_ids: set[str]) -> list[int]:
            return source_files.rows_from(segment, reread | removed)

        def get_entries() -> source_files.Entries:
            entries.update(_entries_after_reading(feed, layout))
            return entries

        draft = job.draft(layout)
        with job.reading(feed, layout, Report()) as (records, advance):
            sourced = ((feed.current, record) for record in records)
            draft.update(sourced, find_replaced, advance, get_entries=get_entries)
        if not draft.size:
            raise SourceError(f"{job.origin.path}: there are no records in it")
        return FileDraft(draft, feed, entries)

    def _loses_fields(self, feed: FileFeed, replaced: set[str]) -> bool:
        """Tell whether some files were the last to have a column, or to be unlike the others."""
        in_use = feed.kinds_to_read()
        for name, entry in self._manifest.items():
            if name not in replaced:
                in_use.update(entry.kinds)
        return feed.kinds.is_outdated_without(feed.kinds.layouts.keys() - in_use)

    def _keeps_old_records(self, feed: FileFeed, unread: set[str]) -> bool:
        """Tell whether some records must stay, although their files cannot be read now."""
        return (
            self._have_records(unread)
            or any(file_slice.is_spoilt for file_slice in feed.file_slices)
            or any(entry.is_kept for entry in self._manifest.values())
        )

    def _build(self, feed: FileFeed, unread: set[str]) -> FileDraft:
        """Detect the layout and read every file. Unread and broken files keep their old records."""
        job = self._job
        with profiling(job.origin, feed, shown=job.shown) as advance:
            layout, profile = feed.lay_out(advance, keeps_roles=job.is_like_before)
        carried = {}
        if not job.force:
            carried = {name: self._manifest[name] for name in unread if name in self._manifest}
        kept_files = {*carried, *(each.name for each in feed.file_slices if each.is_spoilt)}
        if kept_files and job.known:  # Their records may have columns that no other file has.
            layout = with_columns(layout, job.origin.settings, job.known.layout.other_columns())

        entries: dict[str, ManifestEntry | None] = dict.fromkeys(self._manifest)

        def get_entries() -> source_files.Entries:
            present = carried | _entries_after_reading(feed, layout)
            for name in kept_files:  # However it is when it can next be read, it is read whole.
                present[name] = replace(present[name], checksum=None)
            entries.update(present)
            return {name: entry for name, entry in entries.items() if entry}

        draft = job.draft(layout, profile)
        with job.reading(feed, draft.layout, Report()) as (records, advance):
            sourced = ((feed.current, record) for record in records)
            draft.build(sourced, advance, get_entries=get_entries, kept_files=kept_files)
        return FileDraft(draft, feed, entries)


def _entries_after_reading(feed: FileFeed, layout: Layout) -> dict[str, ManifestEntry]:
    """Return the manifest entry of each file that was read. Only STAC items keep collections."""
    entries = {file_slice.name: file_slice.outcome() for file_slice in feed.file_slices}
    if not layout.keeps_documents:
        for entry in entries.values():
            entry.collections = {}
    return entries
