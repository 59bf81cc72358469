"""Take out of a snapshot the rows that still exist, but are no longer to be published.

A refresh that succeeds does this in passing. This module is for one that fails, or that is held
back by the guard against accidents, since neither may keep a withdrawn row public.
"""

from collections.abc import Iterable

from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.feed import SnapshotFeed
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage.file_format import FORMAT
from hgs_gateway.sources.index.version import Version
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.indexing.job import Job
from hgs_gateway.sources.indexing.listing import compare, in_batches


def is_possible(job: Job) -> bool:
    """Tell whether records can be taken out of the index in place, with no rebuild."""
    return job.old is not None and job.old.meta.format == FORMAT and not job.is_staged


def remove_withdrawn(job: Job, feed: SnapshotFeed) -> bool:
    """Put in place a version without the withdrawn rows, and return whether there were any."""
    if job.old is None or not is_possible(job):
        return False
    try:
        withdrawn = _withdrawn(job.old, feed)
    except OperatorError:  # The source is down, which the refresh itself reports.
        return False
    if not any(withdrawn.values()):
        return False
    draft = Draft(job.origin.index_path, job.old, job.old.meta.layout)
    draft.remove(withdrawn)
    job.commit_removal(draft)
    return True


def _withdrawn(version: Version, feed: SnapshotFeed) -> dict[Segment, list[int]]:
    """Return their ranks. Where a source cannot tell why a row has gone, it counts as withdrawn."""
    if not feed.hides_rows():
        return {}
    hidden = feed.hidden_ids(version.meta.layout)
    if hidden is not None:
        return _named(version, hidden)
    gone = compare(version.segments, feed.listing(version.meta.layout, None)).unlisted()
    # Of the records that share an id, there is no telling which have gone.
    return {segment: sorted({*ranks, *_sharing_ids(segment)}) for segment, ranks in gone.items()}


def _named(version: Version, ids: Iterable[str]) -> dict[Segment, list[int]]:
    found: dict[Segment, set[int]] = {segment: set() for segment in version.segments}
    for batch in in_batches(ids):
        for segment, ranks in found.items():
            ranks.update(segment.planner.ranks_named(batch))
    return {segment: sorted(ranks) for segment, ranks in found.items()}


def _sharing_ids(segment: Segment) -> list[int]:
    rows = segment.db.rows("SELECT rank FROM records WHERE twin != '' ORDER BY rank")
    return segment.planner.live([rank for (rank,) in rows])
