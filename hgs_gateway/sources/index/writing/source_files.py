"""Keep track of which source file each record came from, and of the manifest of those files.

A segment's table ``files`` numbers the files that its records came from, and its array ``files``
has each record's number. The table also has the manifest entries that changed with this segment.
"""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy

from hgs_gateway.ingest.files.manifest import ManifestEntry
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.writing.writer import SourcedRecord

Entries = Mapping[str, ManifestEntry | None]
"""Manifest entries by file name. None says that the file has gone."""


def write_entries(db: sqlite3.Connection, entries: Entries) -> None:
    """Store some manifest entries in a new segment."""
    sql = """INSERT INTO files (name, entry) VALUES (?1, ?2)
        ON CONFLICT (name) DO UPDATE SET entry = ?2"""
    rows = ((name, json.dumps(entry, default=vars)) for name, entry in entries.items())
    db.executemany(sql, rows)


def carry_entries(db: sqlite3.Connection, segments: Sequence[Segment], *, are_first: bool) -> None:
    """Give a merged segment the entries of those that it is made of.

    That a file has gone need only be said while an earlier segment may still have its entry.
    """
    entries = read_entries(segments)
    if are_first:
        entries = {name: entry for name, entry in entries.items() if entry}
    write_entries(db, entries)


def read_entries(segments: Sequence[Segment]) -> dict[str, ManifestEntry | None]:
    """Return each file's latest entry in some segments."""
    latest: dict[str, str] = {}
    for segment in segments:
        latest.update(segment.db.rows("SELECT name, entry FROM files WHERE entry IS NOT NULL"))
    return {name: ManifestEntry.from_json(text) for name, text in latest.items()}


def rows_from(segment: Segment, names: Collection[str]) -> list[int]:
    """Return the row numbers of the live records that came from some files."""
    sql = "SELECT number FROM files WHERE name IN (SELECT value FROM json_each(?))"
    file_numbers = segment.db.rows(sql, [json.dumps(list(names))])
    if not file_numbers:
        return []
    is_theirs = numpy.isin(segment.file.store.array("files"), file_numbers)
    return segment.reader.live(numpy.flatnonzero(is_theirs).tolist())


def sourced_records(
    segment: Segment, row_numbers: Sequence[int] | None = None
) -> Iterator[SourcedRecord]:
    """Yield the records at some row numbers, or all the live ones, with their files' names."""
    sql = "SELECT name FROM json_each(?) j CROSS JOIN files ON number = j.value"
    for batch in segment.in_batches(row_numbers):
        if not batch:
            continue
        file_numbers = segment.file.store.array("files")[batch].tolist()
        names = [name for (name,) in segment.db.rows(sql, [str(file_numbers)])]
        yield from zip(names, segment.reader.records(batch), strict=True)
