"""The next version of an index, while it is being made. Nobody sees it until it is installed."""

import json
import secrets
from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.sources.index import history
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.version import Version
from hgs_gateway.sources.index.writing import owners
from hgs_gateway.sources.index.writing.replacement import Replacement, as_read
from hgs_gateway.sources.index.writing.statistics import SegmentStatistics, statistics_of
from hgs_gateway.sources.index.writing.writer import Owned, write_segment, writing


def stored(version: Version | None, name: str) -> dict[str, Any]:
    """Something that a version keeps for its upkeep. Format 1 has nothing."""
    if not version or not version.head.db.value(
        "SELECT 1 FROM sqlite_master WHERE name = 'upkeep'"
    ):
        return {}
    sql = "SELECT value FROM upkeep WHERE name = ?"
    found: dict[str, Any] = json.loads(version.head.db.value(sql, [name]) or "{}")
    return found


def without(segment: Segment, ranks: Collection[int]) -> Segment:
    if not ranks:
        return segment
    removed = array("I", sorted({*segment.removed, *ranks}))
    return Segment(segment.file, segment.name, removed, segment.stamp)


class Draft:
    def __init__(self, target: Path, old: Version | None, layout: Layout) -> None:
        self.target, self.old, self.layout = target, old, layout
        self.segments = list(old.segments) if old else []
        self.is_whole = self.has_changes = False
        self.neighbours: set[str] = set()
        """The files whose old records share an id with a new one."""
        known = stored(old, "census")
        self._counts = {
            s: SegmentStatistics(**known[s.name]) for s in self.segments if s.name in known
        }

    @property
    def size(self) -> int:
        """How many records it has."""
        return sum(segment.size for segment in self.segments)

    def new_path(self) -> Path:
        (folder := file_format.segment_folder(self.target)).mkdir(exist_ok=True)
        return folder / f"{secrets.token_hex(6)}.segment"

    def counts(self) -> list[SegmentStatistics]:
        for segment in set(self.segments) - self._counts.keys():
            self._counts[segment] = statistics_of(segment, self.layout)
        return [self._counts[segment] for segment in self.segments]

    def build(
        self,
        records: Iterable[Owned],
        entries: Callable[[], owners.Entries],
        advance: Advance = int,
        *,
        kept: Collection[str] = (),
        are_told_apart: bool = False,
    ) -> None:
        """Make one file of all the records, with the old ones of the files that are `kept`."""
        before, path = self.segments, self.target.with_suffix(".draft")
        carried = (owners.owned(s, owners.ranks_of(s, kept)) for s in before if kept)
        old = ((name, as_read(record)) for name, record in chain.from_iterable(carried))
        path.unlink(missing_ok=True)
        with writing(path) as db:
            options = {"are_stored": bool(kept), "are_told_apart": are_told_apart}
            write_segment(db, self.layout, chain(records, old), advance, **options)
            owners.write_entries(db, entries())
            if before:
                history.carry_all(db, before)
            self.has_changes = not before or history.add_differences(db, dict.fromkeys(before)) > 0
        self.segments, self.is_whole = [Segment(IndexFile(path), "")], True

    def update(
        self,
        records: Iterable[Owned],
        entries: Callable[[], owners.Entries],
        replaced: Callable[[Segment, set[str]], Sequence[int]],
        advance: Advance = int,
    ) -> None:
        """Add a segment. `replaced` is told its ids, and gives the ranks that an old one loses."""
        replacement, path = Replacement(self.segments, replaced), self.new_path()
        with writing(path) as db:
            write_segment(db, self.layout, replacement.records(records), advance, are_stored=True)
            owners.write_entries(db, entries())
            history.carry_some(db, replacement.taken)
            self.has_changes |= history.add_differences(db, replacement.taken) > 0
        self.segments = [without(s, replacement.taken[s]) for s in self.segments]
        self.segments.append(Segment(IndexFile(path), path.name))
        self.neighbours = replacement.neighbours

    def remove(self, ranks: Mapping[Segment, Sequence[int]]) -> None:
        """Take some records out of its segments."""
        if any(ranks.values()):
            self.update((), dict, lambda segment, _: ranks[segment])
