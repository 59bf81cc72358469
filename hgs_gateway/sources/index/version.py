"""One version of an index: its segments, asked as one."""

from __future__ import annotations

import heapq
import json
import sys
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from hgs_gateway.errors import SourceError
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Condition, all_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.time import SECOND
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.connections import file_identity
from hgs_gateway.sources.index.storage.file import DAMAGE, IndexFile


class Version:
    def __init__(self, head: IndexFile, segments: Sequence[Segment]) -> None:
        """The head names the segments, oldest first. After a whole build it is the only one."""
        self.head, self.segments = head, segments

    @property
    def meta(self) -> file_format.Meta:
        return self.head.meta

    @property
    def files(self) -> set[IndexFile]:
        return {self.head, *(segment.file for segment in self.segments)}

    def is_walked(self, query: Query) -> bool:
        return all(segment.is_walked(query) for segment in self.segments)

    def can_scan(self, *conditions: Condition) -> bool:
        return all(segment.can_scan(all_of(conditions)) for segment in self.segments)

    def search(self, query: Query, deadline: Deadline) -> Iterator[Record]:
        def matches(segment: Segment, share: float) -> Iterator[Record]:
            if segment.is_walked(query) and not segment.scanned(query, deadline):
                return segment.planner.search(query, deadline, share)
            return segment.scan(query, deadline).records(query, share)

        if len(self.segments) == 1:
            return matches(self.segments[0], 1)
        shares = [(s, s.size / max(1, self.meta.report.records)) for s in self.segments]
        if not query.order:
            merged = heapq.merge(*(matches(*pair) for pair in shares), key=Record.sort_key)
            return islice(merged, query.limit)
        keyed = (s.scan(query, deadline).keyed_records(query, share) for s, share in shares)
        return islice(map(itemgetter(1), heapq.merge(*keyed, key=itemgetter(0))), query.limit)

    def known_count(self, query: Query) -> int | None:
        counts = [segment.planner.count(query) for segment in self.segments]
        return None if None in counts else sum(filter(None, counts))

    def count(self, query: Query, deadline: Deadline) -> int:
        return sum(segment.scan(query, deadline).count() for segment in self.segments)

    def summary(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary:
        summary = Summary(breakdown)
        for segment in self.segments:
            if (scan := segment.scan(query, deadline)).mask.any():
                one = scan.summary(breakdown)
                summary = summary.including(one) if summary.matched else one
        return summary

    def collections(self) -> dict[str, Any]:
        rows = self.head.db.rows("SELECT id, document FROM collections")
        return {id: json.loads(document) for id, document in rows}

    def find(self, id: str, id_suffix: str) -> Record | None:
        return next(filter(None, (s.planner.find(id, id_suffix) for s in self.segments)), None)


def open_version(path: Path, earlier: Version | None = None) -> Version:
    """Raises SourceError. Files that an earlier version has open are not opened again."""
    known = {file.db.identity: file for file in (earlier.files if earlier else ())}
    while True:
        head = IndexFile(path)
        try:
            return Version(head, list(_segments(head, known)))
        except (SourceError, OSError, *DAMAGE) as error:
            if not is_replaced(head):  # Or else a merge has just removed what it names.
                raise SourceError(f"{path} lacks a segment ({error})") from None


def is_replaced(file: IndexFile) -> bool:
    """A file that is merely gone can still be read whole."""
    try:
        return file_identity(file.db.path) != file.db.identity
    except OSError:
        return False


def _segments(head: IndexFile, known: dict[tuple[int, ...], IndexFile]) -> Iterator[Segment]:
    if not head.meta.segments:
        yield Segment(head, "", (), round(head.meta.built * SECOND))
    for name, stamp in head.meta.segments.items():
        path = file_format.segment_folder(head.db.path) / name
        if file := known.get(file_identity(path)):
            file.db.path = path
        removed = array("I", head.db.value("SELECT data FROM blobs WHERE name = ?", [name]))
        if sys.byteorder == "big":
            removed.byteswap()
        yield Segment(file or IndexFile(path), name, removed, stamp)
