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
    """Return the row numbers of the withdrawn records.

    Where a source cannot tell why a row has gone, it counts as withdrawn.
    """
    if not feed.hides_rows():
        return {}
    hidden = feed.hidden_ids(version.meta.layout)
    if hidden is not None:
        return _rows_with_ids(version, hidden)
    gone = compare(version.segments, feed.listing(version.meta.layout, None)).unlisted()
    # There is no telling which of some duplicates have gone, so they all go.
    return {segment: sorted({*rows, *_duplicates(segment)}) for segment, rows in gone.items()}


def _rows_with_ids(version: Version, ids: Iterable[str]) -> dict[Segment, list[int]]:
    found: dict[Segment, set[int]] = {segment: set() for segment in version.segments}
    for batch in in_batches(ids):
        for segment, row_numbers in found.items():
            row_numbers.update(segment.reader.row_numbers_with_ids(batch))
    return {segment: sorted(row_numbers) for segment, row_numbers in found.items()}


def _duplicates(segment: Segment) -> list[int]:
    """Return the row numbers of the live records that share an id."""
    rows = segment.db.rows("SELECT rank FROM records WHERE twin != '' ORDER BY rank")
    return segment.reader.live([row_number for (row_number,) in rows])
