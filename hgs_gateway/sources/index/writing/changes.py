"""Fill a new segment's table ``changes``, which `history` reads for harvesters."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence

from hgs_gateway.sources.index.segment import Segment

_ADD_CHANGE = "REPLACE INTO changes VALUES (?, ?, ?, ?)"
_LISTED_RECORDS = "json_each(:rows) j CROSS JOIN records r ON r.rank = j.value"
_SAME_RECORD = "o.id = n.id AND o.twin = n.twin"


def carry_all(db: sqlite3.Connection, segments: Sequence[Segment]) -> None:
    """Give a new segment all the changes of the segments whose place it takes."""
    sql = "SELECT id, twin, ifnull(stamp, ?), gone FROM changes"
    for segment in segments:
        with segment.db.lent() as old:
            db.executemany(_ADD_CHANGE, old.execute(sql, [segment.stamp]))


def carry_some(db: sqlite3.Connection, taken: Mapping[Segment, Sequence[int]]) -> None:
    """Give a new segment the changes of the old records at some row numbers."""
    sql = f"""SELECT c.id, c.twin, ifnull(stamp, :stamp), gone FROM {_LISTED_RECORDS}
        CROSS JOIN changes c ON c.id = r.id AND c.twin = r.twin"""
    for segment, row_numbers in taken.items():
        rows = segment.db.rows(sql, {"rows": str(list(row_numbers)), "stamp": segment.stamp})
        db.executemany(_ADD_CHANGE, rows)


def add_differences(db: sqlite3.Connection, taken: Mapping[Segment, Sequence[int] | None]) -> int:
    """Note how a new segment differs from the records that it replaces, and count the differences.

    `taken` has the row numbers of those records. None stands for all of a segment's.
    """
    db.execute("CREATE TEMP TABLE before (id, twin, uri, digest)")
    for segment, row_numbers in taken.items():
        db.executemany("INSERT INTO before VALUES (?, ?, ?, ?)", _digests(segment, row_numbers))
    db.execute("CREATE INDEX temp.before_by_id ON before (id)")
    changed = db.execute(f"""REPLACE INTO changes SELECT id, twin, NULL, 0 FROM records n
        WHERE NOT EXISTS (SELECT 1 FROM before o INDEXED BY before_by_id
            WHERE {_SAME_RECORD} AND o.digest = n.digest AND o.uri = n.uri)""")
    gone = db.execute(f"""REPLACE INTO changes SELECT id, twin, NULL, 1 FROM before o
        WHERE NOT EXISTS (SELECT 1 FROM records n INDEXED BY by_id WHERE {_SAME_RECORD})""")
    return changed.rowcount + gone.rowcount


def _digests(segment: Segment, row_numbers: Sequence[int] | None) -> Iterator[tuple[object, ...]]:
    """Yield the id, id suffix, address and digest of some old records."""
    if segment.file.meta.format == 1:  # It stores no digests, and is only ever replaced whole.
        for record in segment.records():
            *_columns, digest = segment.file.codec.encode(record)
            yield record.id, record.id_suffix, record.uri, digest
        return
    sql = f"SELECT r.id, twin, uri, digest FROM {_LISTED_RECORDS}"
    for batch in segment.in_batches(row_numbers):
        yield from segment.db.rows(sql, {"rows": str(batch)})
