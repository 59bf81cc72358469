"""Make the next version of an index. Nobody sees a draft until it is installed."""

import json
import secrets
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.progress import Advance, no_progress
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.version import Version
from hgs_gateway.sources.index.writing import changes, source_files
from hgs_gateway.sources.index.writing.decimals import decimal_fields
from hgs_gateway.sources.index.writing.field_types import with_types
from hgs_gateway.sources.index.writing.replacement import FindReplaced, Replacement, as_read
from hgs_gateway.sources.index.writing.statistics import SegmentStatistics, statistics_of
from hgs_gateway.sources.index.writing.writer import SourcedRecord, write_segment, writing

# These name the rows of the table ``upkeep``.
STATISTICS_ROW = "census"
STATE_ROW = "state"

GetEntries = Callable[[], source_files.Entries]
"""It gives the manifest entries to store, and is called once all the records have been read."""


def stored_state(version: Version | None) -> dict[str, Any]:
    """Return what the refresh that made a version left for the next one."""
    return _stored(version, STATE_ROW)


def stored_statistics(version: Version | None) -> dict[str, SegmentStatistics]:
    """Return the statistics of a version's segments, by the segments' names."""
    stored = _stored(version, STATISTICS_ROW)
    return {name: SegmentStatistics(**values) for name, values in stored.items()}


def _stored(version: Version | None, name: str) -> dict[str, Any]:
    """Return one row of the head's table ``upkeep``, or an empty dict if there is none."""
    if not version:
        return {}
    db = version.head.db
    if not db.value("SELECT 1 FROM sqlite_master WHERE name = 'upkeep'"):  # Format 1 lacks it.
        return {}
    text = db.value("SELECT value FROM upkeep WHERE name = ?", [name])
    found: dict[str, Any] = json.loads(text or "{}")
    return found


def without(segment: Segment, row_numbers: Collection[int]) -> Segment:
    """Return a segment with some more of its records removed."""
    if not row_numbers:
        return segment
    removed = array("I", sorted({*segment.removed, *row_numbers}))
    return Segment(segment.file, segment.name, removed, segment.stamp)


class Draft:
    """The segments that the next version at `target` will have. They start as the `old` one's."""

    def __init__(self, target: Path, old: Version | None, layout: Layout) -> None:
        self.target = target
        self.old = old
        self.layout = layout
        self.segments = list(old.segments) if old else []
        self.is_whole = False
        """Whether it has been built as one file, and not updated."""
        self.has_changes = False
        """Whether any record differs from the old version's."""
        self.files_sharing_ids: set[str] = set()
        """The files whose old records have the id of a record in the last update."""
        known = stored_statistics(old)
        self._statistics = {s: known[s.name] for s in self.segments if s.name in known}

    @property
    def size(self) -> int:
        """How many records it has."""
        return sum(segment.size for segment in self.segments)

    def new_path(self) -> Path:
        """Return an unused path for a segment."""
        folder = file_format.segment_folder(self.target)
        folder.mkdir(exist_ok=True)
        return folder / f"{secrets.token_hex(6)}.segment"

    def statistics(self) -> list[SegmentStatistics]:
        """Return each segment's statistics. Only new and changed segments are counted afresh."""
        for segment in self.segments:
            if segment not in self._statistics:
                self._statistics[segment] = statistics_of(segment, self.layout)
        return [self._statistics[segment] for segment in self.segments]

    def typed_layout(self) -> Layout:
        """Return its layout, with the types that a whole build of the same records would find."""
        return with_types(self.layout, self.segments, self.statistics())

    def build(
        self,
        records: Iterable[SourcedRecord],
        advance: Advance = no_progress,
        *,
        get_entries: GetEntries | None = None,
        kept_files: Collection[str] = (),
        are_told_apart: bool = False,
    ) -> None:
        """Replace all segments with one file of some records, and the old ones of `kept_files`."""
        before = self.segments
        if kept_files:
            records = chain(records, _old_records_from(before, kept_files))
        path = self.target.with_suffix(".draft")
        path.unlink(missing_ok=True)
        with writing(path) as db:
            write_segment(
                db,
                self.layout,
                records,
                advance,
                stored_decimals=decimal_fields(before) if kept_files else (),
                are_told_apart=are_told_apart,
            )
            if get_entries:
                source_files.write_entries(db, get_entries())
            if before:
                changes.carry_all(db, before)
                self.has_changes = changes.add_differences(db, dict.fromkeys(before)) > 0
            else:
                self.has_changes = True
        self.segments = [Segment(IndexFile(path), "")]
        self.is_whole = True

    def update(
        self,
        records: Iterable[SourcedRecord],
        find_replaced: FindReplaced,
        advance: Advance = no_progress,
        *,
        get_entries: GetEntries | None = None,
    ) -> None:
        """Add a segment of new records, and remove from the old ones what they replace."""
        replacement = Replacement(self.segments, find_replaced)
        path = self.new_path()
        with writing(path) as db:
            new_and_moved = replacement.records(records)
            stored_decimals = decimal_fields(self.segments)
            write_segment(db, self.layout, new_and_moved, advance, stored_decimals=stored_decimals)
            if get_entries:
                source_files.write_entries(db, get_entries())
            changes.carry_some(db, replacement.taken)
            if changes.add_differences(db, replacement.taken):
                self.has_changes = True
        self.segments = [without(segment, replacement.taken[segment]) for segment in self.segments]
        self.segments.append(Segment(IndexFile(path), path.name))
        self.files_sharing_ids = replacement.files_sharing_ids

    def remove(self, row_numbers: Mapping[Segment, Sequence[int]]) -> None:
        """Take some records out of its segments."""
        if any(row_numbers.values()):
            self.update((), lambda segment, _new_ids: row_numbers[segment])


def _old_records_from(
    segments: Sequence[Segment], file_names: Collection[str]
) -> Iterator[SourcedRecord]:
    """Yield the live records of some files as they were read, to be told apart afresh."""
    for segment in segments:
        row_numbers = source_files.rows_from(segment, file_names)
        for file_name, record in source_files.sourced_records(segment, row_numbers):
            yield file_name, as_read(record)
