"""Keep an index to a few segments, each many times the size of all that came after it.

Small merges are part of an update. Large ones leave the newest segments alone, so that updates
go on meanwhile.
"""

from collections.abc import Sequence
from itertools import accumulate, chain
from pathlib import Path

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.sources.index import history
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.writing import owners
from hgs_gateway.sources.index.writing.draft import Draft, without
from hgs_gateway.sources.index.writing.writer import write_segment, writing

RATIO = 16
SMALL_RECORDS = 400
"""A segment of so few takes in the next, however small that is."""
QUICK_BYTES = 5 << 20
"""As much as can be merged in about a second."""
_REMOVED_SHARE = 1 / 8


def due(segments: Sequence[Segment], *, quick: bool) -> Sequence[Segment]:
    """The neighbouring segments that should become one, among the newest or among the others."""
    sizes = accumulate(segment.file.size for segment in reversed(segments))
    cut = len(segments) - sum(size <= QUICK_BYTES for size in sizes)
    among = segments[cut:] if quick else segments[:cut]
    for number, segment in enumerate(among):
        later = among[number + 1 :]
        is_outgrown = later and segment.size <= max(
            SMALL_RECORDS, RATIO * sum(s.size for s in later)
        )
        if is_outgrown or len(segment.removed) > _REMOVED_SHARE * segment.file.total:
            return among[number:]
    return ()


def merge(path: Path, layout: Layout, run: Sequence[Segment], *, is_first: bool) -> None:
    with writing(path) as db:
        records = chain.from_iterable(map(owners.owned, run))
        write_segment(db, layout, records, are_stored=True, are_told_apart=True)
        owners.carry_entries(db, run, are_first=is_first)
        history.carry_all(db, run)


def merge_newest(draft: Draft) -> None:
    if run := due(draft.segments, quick=True):
        merge(path := draft.new_path(), draft.layout, run, is_first=run[0] is draft.segments[0])
        draft.segments[-len(run) :] = [Segment(IndexFile(path), path.name)]


def substitute(draft: Draft, run: Sequence[Segment], merged: Path) -> bool:
    """Put a merged file in the place of a run, if that is still there, less its later removals."""
    names = [segment.name for segment in draft.segments]
    first = names.index(run[0].name) if run[0].name in names else len(names)
    place = slice(first, first + len(run))
    if names[place] != [segment.name for segment in run]:
        return False
    path = merged.rename(draft.new_path())
    segment = Segment(IndexFile(path), path.name)
    sql = "SELECT rank FROM records WHERE id = ? AND twin = ?"
    since = chain.from_iterable(
        now.records(sorted({*now.removed} - {*then.removed}))
        for then, now in zip(run, draft.segments[place], strict=True)
    )
    draft.segments[place] = [without(segment, [segment.db.value(sql, r[:2]) for r in since])]
    return True
