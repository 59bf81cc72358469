"""Keep an index to a few segments, each many times the size of all that came after it.

Small merges are part of an update. Large ones leave the newest segments alone, so that updates
go on meanwhile. A *run* is some neighbouring segments that are to become one.
"""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.writing import changes, source_files
from hgs_gateway.sources.index.writing.decimals import decimal_fields
from hgs_gateway.sources.index.writing.draft import Draft, without
from hgs_gateway.sources.index.writing.writer import write_segment, writing

RATIO = 16
"""A segment is merged with the later ones unless it is over this many times their size."""
SMALL_RECORDS = 400
"""A segment with so few records takes in the next, however small that is."""
QUICK_BYTES = 5 << 20
"""This much can be merged in about a second."""
_MAX_REMOVED_FRACTION = 1 / 8


def small_run_due(segments: Sequence[Segment]) -> Sequence[Segment]:
    """Return the run that is due among the newest segments, which are quick to merge."""
    return _run_due(segments[_first_quick(segments) :])


def large_run_due(segments: Sequence[Segment]) -> Sequence[Segment]:
    """Return the run that is due among the older segments, which updates do not merge."""
    return _run_due(segments[: _first_quick(segments)])


def _first_quick(segments: Sequence[Segment]) -> int:
    """Return the position from which on the segments together are within `QUICK_BYTES`."""
    size = 0
    for position in reversed(range(len(segments))):
        size += segments[position].file.size
        if size > QUICK_BYTES:
            return position + 1
    return 0


def _run_due(segments: Sequence[Segment]) -> Sequence[Segment]:
    """Return the first segment that is outgrown or much depleted, and all that follow it."""
    for position, segment in enumerate(segments):
        later = segments[position + 1 :]
        later_records = sum(each.size for each in later)
        is_outgrown = bool(later) and segment.size <= max(SMALL_RECORDS, RATIO * later_records)
        is_depleted = len(segment.removed) > _MAX_REMOVED_FRACTION * segment.file.total
        if is_outgrown or is_depleted:
            return segments[position:]
    return ()


def merge(path: Path, layout: Layout, run: Sequence[Segment], *, is_first: bool) -> None:
    """Write a run's live records to a new file. `is_first` says that no segment comes before it."""
    with writing(path) as db:
        records = chain.from_iterable(map(source_files.sourced_records, run))
        write_segment(db, layout, records, stored_decimals=decimal_fields(run), are_told_apart=True)
        source_files.carry_entries(db, run, are_first=is_first)
        changes.carry_all(db, run)


def merge_newest(draft: Draft) -> None:
    """Merge a draft's newest segments, if that is due."""
    if run := small_run_due(draft.segments):
        path = draft.new_path()
        merge(path, draft.layout, run, is_first=run[0] is draft.segments[0])
        draft.segments[-len(run) :] = [Segment(IndexFile(path), path.name)]


def substitute(draft: Draft, run: Sequence[Segment], merged: Path) -> bool:
    """Put a merged file in the place of its run. Return False if the draft no longer has that run.

    Records that updates removed from the run during the merge are removed from the new segment.
    """
    names = [segment.name for segment in draft.segments]
    run_names = [segment.name for segment in run]
    if run_names[0] not in names:
        return False
    first = names.index(run_names[0])
    place = slice(first, first + len(run))
    if names[place] != run_names:
        return False

    path = merged.rename(draft.new_path())
    segment = Segment(IndexFile(path), path.name)
    removed = []
    for then, now in zip(run, draft.segments[place], strict=True):
        removed_since = sorted(set(now.removed) - set(then.removed))
        for record in now.records(removed_since):
            row_number = segment.reader.row_number_of(record.id, record.id_suffix)
            assert row_number is not None  # It was live when the run was merged.
            removed.append(row_number)
    draft.segments[place] = [without(segment, removed)]
    return True
