"""Tell a harvester when each record of an index last changed, and which records have gone.

Only what differs from the first build is in the table ``changes``, so a first build pays nothing.
A segment has the changes to its own records, and the removals that came with it. A change with no
stamp was made when its segment was put in place.
"""

import heapq
import math
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Position
from hgs_gateway.model.values.time import SECOND, Instant, Period
from hgs_gateway.sources.base import Change
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.version import Version

# Batches start at one row, since a caller may want only one record's change.
_BATCH_GROWTH = 10
_LARGEST_BATCH = 200
_STEPS_BETWEEN_CHECKS = 20_000  # SQLite takes this many before it looks at the deadline.

_NO_ROW = -1  # The record has not gone, but is not in this file, so a later segment has it.
# In SQL, ``rank`` is the row number and ``twin`` is the id suffix.
_STAMP = "max(ifnull(stamp, :stamp), iif(gone, 0, :configured))"
_CHANGED_SINCE_FIRST_BUILD = f"""
    SELECT c.id, c.twin, {_STAMP}, iif(gone, NULL, ifnull(r.rank, {_NO_ROW}))
    FROM changes c LEFT JOIN records r ON r.id = c.id AND r.twin = c.twin
    WHERE (c.id, c.twin) {{comparison}} (:id, :twin) AND {_STAMP} BETWEEN :start AND :end
    ORDER BY c.id, c.twin"""
_UNCHANGED_SINCE_FIRST_BUILD = """
    SELECT id, twin, :first, rank FROM records r INDEXED BY by_id
    WHERE id >= :id AND (id, twin) {comparison} (:id, :twin)
    AND NOT EXISTS (SELECT 1 FROM changes c WHERE c.id = r.id AND c.twin = r.twin)
    ORDER BY id, twin"""


class _ChangeRow(NamedTuple):
    id: str
    id_suffix: str
    stamp: Instant
    row_number: int | None
    """It is None if the record has gone."""


def changes(
    version: Version, span: Period, resume: Position | None, deadline: Deadline, configured: Instant
) -> Iterator[Change]:
    """Return the changes that are stamped within a span, in order of id and id suffix.

    However old a record says it is, it was new here at the first build. It also changed when its
    catalogue was last `configured`, unless it had gone.
    """
    first_stamp = max(math.floor(version.meta.first_built * SECOND), configured)
    statements = [_CHANGED_SINCE_FIRST_BUILD]
    if span.start <= first_stamp <= span.end:
        statements.append(_UNCHANGED_SINCE_FIRST_BUILD)

    streams = []
    for number, segment in enumerate(version.segments):
        later_segments = version.segments[number + 1 :]
        parameters = {
            "start": span.start,
            "end": span.end,
            "stamp": segment.stamp,
            "first": first_stamp,
            "configured": configured,
        }
        for sql in statements:
            batches = _batches(segment, sql, parameters, resume, deadline)
            streams.append(_still_current(segment, later_segments, batches))
    return heapq.merge(*streams, key=lambda change: (change.position.id, change.position.id_suffix))


def _batches(
    segment: Segment,
    sql: str,
    parameters: dict[str, Any],
    resume: Position | None,
    deadline: Deadline,
) -> Iterator[list[_ChangeRow]]:
    """Yield a statement's rows in batches, so that no connection is held between them."""
    start = {"id": resume.id, "twin": resume.id_suffix} if resume else {"id": "", "twin": ""}
    comparison = ">="
    size = 1
    while True:
        statement = f"{sql.format(comparison=comparison)} LIMIT {size}"
        rows = _fetch(segment, statement, parameters | start, deadline)
        yield rows
        if len(rows) < size:
            return
        start = {"id": rows[-1].id, "twin": rows[-1].id_suffix}
        comparison = ">"
        size = min(_LARGEST_BATCH, _BATCH_GROWTH * size)


def _fetch(
    segment: Segment, sql: str, parameters: dict[str, Any], deadline: Deadline
) -> list[_ChangeRow]:
    """Run a statement that may pass over many rows for each that it gives, under a deadline."""
    with segment.db.lent() as db:
        db.set_progress_handler(deadline.is_over, _STEPS_BETWEEN_CHECKS)
        try:
            return list(map(_ChangeRow._make, db.execute(sql, parameters).fetchall()))
        except sqlite3.OperationalError:
            deadline.check()  # This raises if the deadline is why it was interrupted.
            raise
        finally:
            db.set_progress_handler(None, 0)


def _still_current(
    segment: Segment, later_segments: Sequence[Segment], batches: Iterator[list[_ChangeRow]]
) -> Iterator[Change]:
    """Yield those of a segment's changes that no later change has overtaken."""
    for rows in batches:
        stored = [number for *_, number in rows if number is not None and number != _NO_ROW]
        live = segment.reader.live(sorted(stored))
        records = dict(zip(live, segment.reader.records(live), strict=True))
        for id, id_suffix, stamp, row_number in rows:
            if row_number is None:
                if not any(_has_change(later, id, id_suffix) for later in later_segments):
                    yield Change(stamp, Position(None, id, id_suffix), None)
            elif row_number in records:
                yield Change(stamp, Position(None, id, id_suffix), records[row_number])


def _has_change(segment: Segment, id: str, id_suffix: str) -> bool:
    """Tell whether a segment has its own entry for a record, which overrides earlier ones."""
    sql = "SELECT 1 FROM changes WHERE id = ? AND twin = ?"
    return bool(segment.db.value(sql, (id, id_suffix)))
