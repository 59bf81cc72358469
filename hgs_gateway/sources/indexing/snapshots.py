"""Bring a snapshot up to date: with what was modified, and now and then with all of its source."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import repeat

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
from hgs_gateway.sources.index.writing.draft import Draft, stored
from hgs_gateway.sources.index.writing.writer import Owned
from hgs_gateway.sources.indexing import guards, withdrawal
from hgs_gateway.sources.indexing.job import Job
from hgs_gateway.sources.indexing.listing import compare
from hgs_gateway.sources.registry import open_snapshot_feed

OVERLAP = 60 * SECOND
"""Rows modified this long before a refresh are fetched again by the next one."""
LATENESS = 2 * DAY
"""A row may bear a time this long before its commit: a day for zones, and one for transactions."""
SWEEP_REFRESHES = 20
SWEEP_SECONDS = 24 * 3600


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
    started, shape, state = time.time(), feed.shape(), job.state
    made = None
    if _may_fetch_changes(job, shape):
        made = _update(job, feed, looks_for_deletions=looks_for_deletions)
    if not made:
        made = _build(job, feed)
        state = {"shape": shape, "swept": started}
    draft, findings = made

    job.require_places_and_times(draft)
    before = job.known.report.records if job.known else 0
    loss = job.loss({"": guards.Count(before, draft.size)})
    if loss and _may_hold_back(job, feed):
        job.hold(loss, {})
        return
    if loss:
        job.warnings.append(loss.why)
    if job.status.held or loss:
        job.status.held, job.status.peak = {}, (0, 0)

    if draft.has_changes or draft.is_whole:
        state = state | {"findings": [vars(finding) for finding in findings.findings.values()]}
        job.commit(draft, source_digest(job.origin), findings, feed.collections, state)
    job.status.fetched = started


def _may_hold_back(job: Job, feed: SnapshotFeed) -> bool:
    """Tell whether a large loss may wait. It may not if withdrawn rows would have to wait too."""
    if not (job.in_background and job.origin.settings.hold_seconds):
        return False
    return withdrawal.is_possible(job) or not feed.hides_rows()


def _may_fetch_changes(job: Job, shape: str) -> bool:
    """Tell whether it will do to fetch the modified rows, or all must be read."""
    old = job.old
    if not (old and job.may_update) or job.status.held or job.state["shape"] != shape:
        return False
    layout, counts = old.meta.layout, stored(old, "census").values()
    return (
        time.time() < job.state["swept"] + _sweep_seconds(job.origin)
        and old.meta.made_from["source"] == source_digest(job.origin)
        and not (layout.has_new_columns and job.origin.known_columns is None)
        and layout.fields.id in layout.columns
        and any(statistics["modified"] is not None for statistics in counts)
        and (
            not job.origin.is_remote or all(statistics["are_all_modified"] for statistics in counts)
        )
        and not any(statistics["shared"]["id"][0] for statistics in counts)
    )


def _sweep_seconds(origin: Origin) -> float:
    settings = origin.settings
    if settings.sweep_seconds:
        return settings.sweep_seconds
    if settings.refresh_seconds:
        return SWEEP_REFRESHES * settings.refresh_seconds
    return SWEEP_SECONDS


def _build(job: Job, feed: SnapshotFeed) -> tuple[Draft, Report]:
    layout, profile = lay_out(job.origin, feed, shown=job.shown)
    draft, report = job.draft(layout, profile), Report()
    with job.reading(feed, draft.layout, report) as (records, advance):
        draft.build(zip(repeat(""), records), dict, advance)
    return draft, report


def _update(
    job: Job, feed: SnapshotFeed, *, looks_for_deletions: bool
) -> tuple[Draft, Report] | None:
    """Make a draft with the modified rows. Return None if all rows must be read after all."""
    assert job.old
    layout, report = job.old.meta.layout, Report()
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
        if comparison.earliest_missed < horizon:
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
    times = (statistics["modified"] for statistics in stored(version, "census").values())
    return max(filter(None, times), default=0)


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
    collections: dict[str, object] = {}
    moved: list[Record] = []

    def records() -> Iterator[Owned]:
        for record in map(Mapper(draft.layout, report).record, rows):
            collections[record.id] = record.fields.get("collection")
            yield "", record

    def replaced(segment: Segment, ids: set[str]) -> list[int]:
        ranks = segment.planner.ranks_named(ids)
        for old in segment.records(ranks):
            if old.document and old.fields.get("collection") != collections.get(old.id):
                moved.append(old)
        return ranks

    draft.update(records(), dict, replaced)
    return not moved  # An item's id is unique only within its collection.
