"""Which of a source's files each record came from, and what a segment has to say of those files."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy

from hgs_gateway.ingest.files.manifest import ManifestEntry
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.writing.writer import Owned

Entries = Mapping[str, ManifestEntry | None]
"""By a file's name. None says that it has gone."""


def write_entries(db: sqlite3.Connection, entries: Entries) -> None:
    sql = """INSERT INTO files (name, entry) VALUES (?1, ?2)
        ON CONFLICT (name) DO UPDATE SET entry = ?2"""
    db.executemany(
        sql, ((name, json.dumps(entry, default=vars)) for name, entry in entries.items())
    )


def carry_entries(db: sqlite3.Connection, segments: Sequence[Segment], *, are_first: bool) -> None:
    write_entries(db, {n: e for n, e in read_entries(segments).items() if e or not are_first})


def read_entries(segments: Sequence[Segment]) -> dict[str, ManifestEntry | None]:
    latest: dict[str, str] = {}
    for segment in segments:
        latest.update(segment.db.rows("SELECT name, entry FROM files WHERE entry IS NOT NULL"))
    return {name: ManifestEntry.from_json(text) for name, text in latest.items()}


def ranks_of(segment: Segment, names: Collection[str]) -> list[int]:
    """Those of the records that came from some files."""
    sql = "SELECT number FROM files WHERE name IN (SELECT value FROM json_each(?))"
    if not (numbers := segment.db.rows(sql, [json.dumps(list(names))])):
        return []
    found = numpy.flatnonzero(numpy.isin(segment.file.store.array("files"), numbers))
    return segment.planner.live(found.tolist())


def owned(segment: Segment, ranks: Sequence[int] | None = None) -> Iterator[Owned]:
    """The records at some ranks, or all."""
    sql = "SELECT name FROM json_each(?) j CROSS JOIN files ON number = j.value"
    for some in filter(None, segment.in_batches(ranks)):
        names = segment.db.rows(sql, [str(segment.file.store.array("files")[some].tolist())])
        yield from zip([name for (name,) in names], segment.planner.records(some), strict=True)
