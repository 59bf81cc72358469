"""When each record of an index last changed, and which have gone, from one build to the next.

Only what differs from the first build is written down, so a first build pays nothing.
"""

import heapq
import json
import math
import sqlite3
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Position
from hgs_gateway.model.time import SECOND, Period
from hgs_gateway.sources.base import Change
from hgs_gateway.sources.index import schema
from hgs_gateway.sources.index.file import OpenIndex
from hgs_gateway.sources.index.records import SELECTED, Codec

_SAME_RECORD = "o.id = n.id AND o.twin = n.twin"
_BATCH = 20_000


def carry_over(draft: Path, old: OpenIndex, path: Path) -> None:
    """Give a new index the history of the one at a path, and add how the two differ."""
    with closing(sqlite3.connect(draft.absolute().as_uri(), uri=True, isolation_level=None)) as db:
        db.execute("ATTACH ? AS old", [f"{path.absolute().as_uri()}?mode=ro&immutable=1"])
        db.executescript("""
            PRAGMA main.journal_mode = OFF; PRAGMA main.synchronous = OFF;
            PRAGMA main.cache_size = -50000; PRAGMA old.cache_size = -50000; BEGIN;""")
        before = "old.records"
        if old.meta.format == 1:  # It has no digests.
            before = "before"
            db.execute("CREATE TEMP TABLE before (id, twin, uri, digest, PRIMARY KEY (id, twin))")
            rows = ((r.id, r.twin, r.uri, old.codec.encode(r)[-1]) for r in old.records())
            db.executemany("INSERT INTO before VALUES (?, ?, ?, ?)", rows)
        db.execute("INSERT INTO main.changes SELECT * FROM old.changes")
        db.execute(f"""REPLACE INTO main.changes SELECT id, twin, NULL, 0 FROM main.records n
            WHERE NOT EXISTS (SELECT 1 FROM {before} o
                WHERE {_SAME_RECORD} AND +o.digest = n.digest AND +o.uri = n.uri)""")
        db.execute(f"""REPLACE INTO main.changes SELECT id, twin, NULL, 1 FROM {before} o
            WHERE NOT EXISTS (SELECT 1 FROM main.records n INDEXED BY by_id
                WHERE {_SAME_RECORD})""")
        now = time.time_ns() // 1000  # As late as can be, for whoever harvests the old meanwhile.
        db.execute("UPDATE main.changes SET stamp = ? WHERE stamp IS NULL", [now])
        db.execute(
            "UPDATE main.meta SET value = ? WHERE name = 'first_built'",
            [json.dumps(old.meta.first_built)],
        )
        db.execute("COMMIT")


def changes(
    db: sqlite3.Connection,
    meta: schema.Meta,
    codec: Codec,
    span: Period,
    resume: Position | None,
    deadline: Deadline,
) -> Generator[Change, None, None]:
    """Those stamped within a span, in order of id and twin."""
    with ExitStack() as stack:
        streams = [stack.enter_context(closing(_since_first(db, codec, span, resume)))]
        if span.start <= (first := math.floor(meta.first_built * SECOND)):
            streams.append(
                stack.enter_context(closing(_as_at_first(db, codec, first, span, resume, deadline)))
            )
        yield from heapq.merge(*streams, key=lambda change: change.position[1:])


def _since_first(
    db: sqlite3.Connection, codec: Codec, span: Period, resume: Position | None
) -> Generator[Change, None, None]:
    sql = f"""SELECT c.stamp, c.gone, c.id, c.twin, {SELECTED} FROM changes c
        LEFT JOIN records r ON r.id = c.id AND r.twin = c.twin
        WHERE (c.id, c.twin) >= (?, ?) AND c.stamp BETWEEN ? AND ? ORDER BY c.id, c.twin"""
    with closing(db.execute(sql, (*(resume or ("",) * 3)[1:], *span))) as rows:
        for stamp, gone, id, twin, *row in rows:
            yield Change(
                stamp, Position(None, id, twin), None if gone else codec.decode(tuple(row))
            )


def _as_at_first(
    db: sqlite3.Connection,
    codec: Codec,
    first: int,
    span: Period,
    resume: Position | None,
    deadline: Deadline,
) -> Generator[Change, None, None]:
    stamp = f"min(ifnull(r.modified, {first}), {first})"
    sql = f"""SELECT {stamp}, {SELECTED} FROM records r INDEXED BY by_id
        WHERE r.id >= ?1 AND (r.id, r.twin) >= (?1, ?2) AND {stamp} BETWEEN ?3 AND ?4 AND NOT EXISTS
        (SELECT 1 FROM changes c WHERE c.id = r.id AND c.twin = r.twin) ORDER BY r.id, r.twin"""
    db.set_progress_handler(deadline.is_over, _BATCH)
    try:
        with closing(db.execute(sql, (*(resume or ("",) * 3)[1:], *span))) as rows:
            for when, *row in rows:
                record = codec.decode(tuple(row))
                yield Change(when, Position(None, record.id, record.twin), record)
    except sqlite3.OperationalError:
        deadline.check()
        raise
    finally:
        db.set_progress_handler(None, 0)
