"""Bring a snapshot of a database or an API up to date.

Most refreshes fetch only the rows that were modified. Now and then a *sweep* reads them all.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.feed import SnapshotFeed, lay_out
from hgs_gateway.ingest.mapping.mapper import Mapper, digest
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import DAY, SECOND, Instant
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.version import Version
from hgs_gateway.sources.index.writing.draft import Draft, stored_statistics
from hgs_gateway.sources.index.writing.writer import SourcedRecord
from hgs_gateway.sources.indexing import guards, withdrawal
from hgs_gateway.sources.indexing.job import Job
from hgs_gateway.sources.indexing.listing import compare
from hgs_gateway.sources.registry import open_snapshot_feed

OVERLAP = 60 * SECOND
"""Rows modified this long before a refresh are fetched again by the next one."""
LATENESS = 2 * DAY
"""A row may bear a time this long before its commit: a day for zones, and one for transactions."""
SWEEP_REFRESHES = 20
"""Unless the settings say otherwise, a sweep is due after the time of so many refreshes."""
SWEEP_SECONDS = 24 * 3600
"""The time between sweeps of a snapshot that is refreshed only on request."""


def source_digest(origin: Origin) -> str:
    """Return a digest of where the source is, since a database does not say when it changes."""
    return digest(origin.settings.source)


def due(origin: Origin, meta: Meta, status: Status) -> float:
    """Return the Unix time of the snapshot's next refresh."""
    return max(meta.built, status.checked) + (origin.settings.refresh_seconds or math.inf)


def refresh_snapshot(job: Job, *, looks_for_deletions: bool) -> None:
    """Refresh a snapshot. Even if that fails or is held back, its withdrawn rows go."""
    with closing(open_snapshot_feed(job.origin)) as feed:
        try:
            _refresh(job, feed, looks_for_deletions=looks_for_deletions)
        except OperatorError:
            if not withdrawal.remove_withdrawn(job, feed):
                raise
        else:
            if not job.status.held or not withdrawal.remove_withdrawn(job, feed):
                return
        # The withdrawn rows may have been all that stood in the way.
        _refresh(job, feed, looks_for_deletions=looks_for_deletions)


def _refresh(job: Job, feed: SnapshotFeed, *, looks_for_deletions: bool) -> None:
    """Make a draft and commit it, unless it changes nothing or its loss is held back."""
    started = time.time()
    shape = feed.shape()
    state = job.state
    made = None
    if _may_fetch_changes(job, feed, shape):
        made = _update(job, feed, looks_for_deletions=looks_for_deletions)
    if not made:
        made = _build(job, feed, shape)
        state = {"shape": shape, "swept": started}
    draft, findings = made

    job.require_places_and_times(draft)
    before = job.known.report.records if job.known else 0
    # A source that is not made of files counts as one file with no name.
    loss = job.large_loss({"": guards.RecordCounts(before, draft.size)})
    if loss and _may_hold_back(job, feed):
        job.hold_back(loss, stamps={})
        return
    if loss:
        job.warnings.append(loss.why)
    if job.status.held or loss:
        job.status.held = {}
        job.forget_peak()

    if draft.has_changes or draft.is_whole:
        state = state | {"findings": [vars(finding) for finding in findings.findings.values()]}
        job.commit(draft, source_digest(job.origin), findings, feed.collections, state)
    job.status.fetched = started


def _may_hold_back(job: Job, feed: SnapshotFeed) -> bool:
    """Tell whether a large loss may wait. It may not if withdrawn rows would have to wait too."""
    return job.may_hold_back and (withdrawal.is_possible(job) or not feed.hides_rows())


def _may_fetch_changes(job: Job, feed: SnapshotFeed, shape: str) -> bool:
    """Tell whether it will do to fetch the modified rows, or all must be read."""
    old = job.old
    if not old or not job.may_update or job.status.held:
        return False
    if job.state["shape"] != shape or old.meta.made_from["source"] != source_digest(job.origin):
        return False
    if time.time() >= job.state["swept"] + _sweep_seconds(job.origin):
        return False
    if old.meta.layout.has_new_columns and job.origin.known_columns is None:
        return False  # The operator has asked for the columns that were waiting.
    if job.origin.settings.where and not feed.is_keyed(old.meta.layout):
        return False  # A withdrawn row may give way to one with the same id and time.
    return _has_ids_and_times(old, is_remote=job.origin.is_remote)


def _has_ids_and_times(version: Version, *, is_remote: bool) -> bool:
    """Tell whether a modified row can be asked for by its time, and matched to a record by id."""
    layout = version.meta.layout
    segments = stored_statistics(version).values()
    if layout.fields.id not in layout.columns or any(each.has_duplicates for each in segments):
        return False
    if is_remote and not all(each.are_all_modified for each in segments):
        return False
    return any(each.modified is not None for each in segments)


def _sweep_seconds(origin: Origin) -> float:
    """Return the time between sweeps, which are full readings of the source."""
    settings = origin.settings
    if settings.sweep_seconds:
        return settings.sweep_seconds
    if settings.refresh_seconds:
        return SWEEP_REFRESHES * settings.refresh_seconds
    return SWEEP_SECONDS


def _build(job: Job, feed: SnapshotFeed, shape: str) -> tuple[Draft, Report]:
    """Make a draft of all the rows, and return it with what was found wrong with them."""
    layout, profile = lay_out(job.origin, feed, shown=job.shown)
    draft = job.draft(layout, profile)
    report = Report()
    with job.reading(feed, draft.layout, report) as (records, advance):
        draft.build((("", record) for record in records), advance)
    if not draft.size and job.old and job.may_update and job.state["shape"] == shape:
        # No rows are left to detect from, so the fields keep the roles and types that they had.
        draft = job.draft(job.old.meta.layout)
        draft.build(())
    return draft, report


def _update(
    job: Job, feed: SnapshotFeed, *, looks_for_deletions: bool
) -> tuple[Draft, Report] | None:
    """Make a draft with the modified rows. Return None if all rows must be read after all."""
    assert job.old
    layout = job.old.meta.layout
    report = Report()
    latest = _latest_modification(job.old)
    fetched = round((job.status.fetched or job.state["swept"]) * SECOND)
    built = round(job.old.meta.built * SECOND)

    draft = job.draft(layout)
    rows = feed.changed(layout, report, _start_of_changes(latest, fetched, built))
    if not _apply(draft, rows, report):
        return None

    # A row that stops being public must not wait for the next sweep.
    lists_all = looks_for_deletions or feed.hides_rows() or not feed.is_keyed(layout)
    if feed.is_worth_listing(draft.size, lists_all=lists_all):
        horizon = min(latest, fetched) - LATENESS
        listing = feed.listing(layout, None if lists_all else horizon)
        comparison = compare(draft.segments, listing)
        if comparison.earliest_missed < horizon:  # The rows' times are not to be trusted.
            return None
        if lists_all:
            draft.remove(comparison.unlisted())
        if comparison.earliest_missed < math.inf:
            rows = feed.changed(layout, report, comparison.earliest_missed)
            if not _apply(draft, rows, report):
                return None

    earlier = Report()
    earlier.include(Finding(**finding) for finding in job.state["findings"])
    report.findings |= earlier.findings  # Rows may come twice, so their counts are not added.
    return draft, report


def _latest_modification(version: Version) -> Instant:
    times = [each.modified for each in stored_statistics(version).values() if each.modified]
    return max(times, default=0)


def _start_of_changes(latest: Instant, fetched: Instant, built: Instant) -> Instant:
    """Return the time from which modified rows are to be fetched.

    `latest` is the newest time in the index, and is in whatever zone the source writes. `fetched`
    is when the source was last asked, and `built` is when that last brought a change.
    """
    start = min(latest + 1, fetched - OVERLAP)
    if latest < fetched - LATENESS:
        return start
    # Our clock cannot tell whether rows that bear `latest` were still being written when they were
    # read. So they are read until their minute, or their day if it is a date, must have ended.
    is_date = latest % DAY == 0
    settled = built + (DAY if is_date else OVERLAP)
    return min(start, latest - OVERLAP) if fetched < settled else start


def _apply(draft: Draft, rows: Iterable[Row] | None, report: Report) -> bool:
    """Put rows in the place of the records with their ids. Return False if that will not do."""
    if rows is None:
        return False
    collection_by_id: dict[str, object] = {}
    in_other_collections: list[Record] = []

    def records() -> Iterator[SourcedRecord]:
        for record in map(Mapper(draft.layout, report).record, rows):
            collection_by_id[record.id] = record.fields.get("collection")
            yield "", record

    def find_replaced(segment: Segment, ids: set[str]) -> list[int]:
        row_numbers = segment.reader.row_numbers_with_ids(ids)
        for old in segment.records(row_numbers):
            if old.document and old.fields.get("collection") != collection_by_id.get(old.id):
                in_other_collections.append(old)
        return row_numbers

    draft.update(records(), find_replaced)
    # An item's id is unique only within its collection, so those may have been other items.
    return not in_other_collections
