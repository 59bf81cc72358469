"""When each record of an index last changed, and which have gone.

Only what differs from the first build is written down, so a first build pays nothing. A segment
has the changes to its own records, and the removals that came with it. A change with no stamp was
made when its segment was put in place.
"""

import heapq
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Position
from hgs_gateway.model.values.time import SECOND, Instant, Period
from hgs_gateway.sources.base import Change
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.version import Version

_SAME_RECORD = "o.id = n.id AND o.twin = n.twin"
_LISTED = "json_each(:ranks) j CROSS JOIN records r ON r.rank = j.value"
_BATCH = 200


def carry_all(db: sqlite3.Connection, segments: Sequence[Segment]) -> None:
    """Give a new segment the changes of those whose place it takes."""
    for segment in segments:
        with segment.db.lent() as old:
            sql = "SELECT id, twin, ifnull(stamp, ?), gone FROM changes"
            db.executemany(
                "REPLACE INTO changes VALUES (?, ?, ?, ?)", old.execute(sql, [segment.stamp])
            )


def carry_some(db: sqlite3.Connection, taken: Mapping[Segment, Sequence[int]]) -> None:
    """Give it those of the records at some ranks."""
    sql = f"""SELECT c.id, c.twin, ifnull(stamp, :stamp), gone FROM {_LISTED}
        CROSS JOIN changes c ON c.id = r.id AND c.twin = r.twin"""
    for segment, ranks in taken.items():
        rows = segment.db.rows(sql, {"ranks": str(list(ranks)), "stamp": segment.stamp})
        db.executemany("REPLACE INTO changes VALUES (?, ?, ?, ?)", rows)


def add_differences(db: sqlite3.Connection, taken: Mapping[Segment, Sequence[int] | None]) -> int:
    """Note how a new segment differs from the records that it replaces. None is for all of them."""
    db.execute("CREATE TEMP TABLE before (id, twin, uri, digest)")
    for segment, ranks in taken.items():
        db.executemany("INSERT INTO before VALUES (?, ?, ?, ?)", _digests(segment, ranks))
    db.execute("CREATE INDEX temp.before_by_id ON before (id)")
    changed = db.execute(f"""REPLACE INTO changes SELECT id, twin, NULL, 0 FROM records n
        WHERE NOT EXISTS (SELECT 1 FROM before o INDEXED BY before_by_id
            WHERE {_SAME_RECORD} AND o.digest = n.digest AND o.uri = n.uri)""")
    gone = db.execute(f"""REPLACE INTO changes SELECT id, twin, NULL, 1 FROM before o
        WHERE NOT EXISTS (SELECT 1 FROM records n INDEXED BY by_id WHERE {_SAME_RECORD})""")
    return changed.rowcount + gone.rowcount


def _digests(segment: Segment, ranks: Sequence[int] | None) -> Iterator[tuple[object, ...]]:
    if segment.file.meta.format == 1:  # It has none.
        encode = segment.file.codec.encode
        yield from ((r.id, r.id_suffix, r.uri, encode(r)[-1]) for r in segment.records())
        return
    sql = f"SELECT r.id, twin, uri, digest FROM {_LISTED}"
    for some in segment.in_batches(ranks):
        yield from segment.db.rows(sql, {"ranks": str(some)})


def changes(
    version: Version, span: Period, resume: Position | None, deadline: Deadline, configured: Instant
) -> Iterator[Change]:
    """Those stamped within a span, in order of id and twin.

    However old a record says it is, it was new here at the first build. It also changed when its
    catalogue was last `configured`, unless it had gone.
    """
    first, streams = max(math.floor(version.meta.first_built * SECOND), configured), []
    stamp = "max(ifnull(stamp, :stamp), iif(gone, 0, :configured))"
    later_sql = f"""SELECT c.id, c.twin, {stamp}, iif(gone, NULL, ifnull(r.rank, -1))
        FROM changes c LEFT JOIN records r ON r.id = c.id AND r.twin = c.twin
        WHERE (c.id, c.twin) {{}} (:id, :twin) AND {stamp} BETWEEN :start AND :end
        ORDER BY c.id, c.twin"""
    first_sql = """SELECT id, twin, :first, rank FROM records r INDEXED BY by_id
        WHERE id >= :id AND (id, twin) {} (:id, :twin)
        AND NOT EXISTS (SELECT 1 FROM changes c WHERE c.id = r.id AND c.twin = r.twin)
        ORDER BY id, twin"""
    for number, segment in enumerate(version.segments):
        values = span._asdict() | {"stamp": segment.stamp, "first": first, "configured": configured}
        for sql in [later_sql, first_sql] if span.start <= first <= span.end else [later_sql]:
            batches = _batches(segment, sql, values, resume, deadline)
            streams.append(_current(segment, version.segments[number + 1 :], batches))
    return heapq.merge(*streams, key=lambda change: change.position[1:])


def _batches(
    segment: Segment, sql: str, values: dict[str, Any], resume: Position | None, deadline: Deadline
) -> Iterator[list[Any]]:
    (id, id_suffix), comparison, size = resume[1:] if resume else ("", ""), ">=", 1
    while True:
        with segment.db.lent() as db:
            db.set_progress_handler(deadline.is_over, 20_000)
            try:
                statement = f"{sql.format(comparison)} LIMIT {size}"
                rows = db.execute(statement, values | {"id": id, "twin": id_suffix}).fetchall()
            except sqlite3.OperationalError:
                deadline.check()
                raise
            finally:
                db.set_progress_handler(None, 0)
        yield rows
        if len(rows) < size:
            return
        (id, id_suffix, *_), comparison, size = rows[-1], ">", min(_BATCH, 10 * size)


def _current(
    segment: Segment, later: Sequence[Segment], batches: Iterator[list[Any]]
) -> Iterator[Change]:
    """Those that nothing has overtaken. A row's rank is None if its record has gone."""
    overtakes = "SELECT 1 FROM changes WHERE id = ? AND twin = ?"
    for rows in batches:
        ranks = segment.planner.live(sorted(rank for *_, rank in rows if rank not in (None, -1)))
        records = dict(zip(ranks, segment.planner.records(ranks), strict=True))
        for id, id_suffix, stamp, rank in rows:
            if rank in records or (
                rank is None
                and not any(other.db.value(overtakes, (id, id_suffix)) for other in later)
            ):
                yield Change(stamp, Position(None, id, id_suffix), records.get(rank))
