"""Open one version of an index, and search its segments as one."""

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
from hgs_gateway.sources.index.storage.connections import FileIdentity, file_identity
from hgs_gateway.sources.index.storage.file import DAMAGE, IndexFile


class Version:
    """A head file, and the segments that it names, oldest first.

    After a whole build the head is itself the only segment.
    """

    def __init__(self, head: IndexFile, segments: Sequence[Segment]) -> None:
        self.head = head
        self.segments = segments

    @property
    def meta(self) -> file_format.Meta:
        return self.head.meta

    @property
    def files(self) -> set[IndexFile]:
        return {self.head, *(segment.file for segment in self.segments)}

    def can_walk(self, query: Query) -> bool:
        """Tell whether every segment answers a query without its columns."""
        return all(segment.can_walk(query) for segment in self.segments)

    def can_scan(self, *conditions: Condition) -> bool:
        """Tell whether every segment's columns can decide some conditions."""
        return all(segment.can_scan(all_of(conditions)) for segment in self.segments)

    def search(self, query: Query, deadline: Deadline) -> Iterator[Record]:
        """Return a query's matches, merged from all the segments in its order."""
        if len(self.segments) == 1:
            return _matches(self.segments[0], query, deadline, page_fraction=1)
        total = max(1, self.meta.report.records)
        if not query.order:
            streams = [_matches(s, query, deadline, s.size / total) for s in self.segments]
            return islice(heapq.merge(*streams, key=Record.sort_key), query.limit)
        keyed_streams = [
            segment.scan(query, deadline).keyed_records(query, segment.size / total)
            for segment in self.segments
        ]
        merged = heapq.merge(*keyed_streams, key=itemgetter(0))
        return islice((record for _key, record in merged), query.limit)

    def known_count(self, query: Query) -> int | None:
        """Return the number of matches if it is known without a scan, or else None."""
        total = 0
        for segment in self.segments:
            count = segment.planner.known_count(query)
            if count is None:
                return None
            total += count
        return total

    def count(self, query: Query, deadline: Deadline) -> int:
        return sum(segment.scan(query, deadline).count() for segment in self.segments)

    def summary(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary:
        """Return the summary of a query's matches, added up over the segments that have any."""
        summary = Summary(breakdown)
        for segment in self.segments:
            scan = segment.scan(query, deadline)
            if scan.mask.any():
                part = scan.summary(breakdown)
                summary = summary.including(part) if summary.matched else part
        return summary

    def collections(self) -> dict[str, Any]:
        """Return the records' STAC collections, by id."""
        rows = self.head.db.rows("SELECT id, document FROM collections")
        return {id: json.loads(document) for id, document in rows}

    def find(self, id: str, id_suffix: str) -> Record | None:
        for segment in self.segments:
            if record := segment.reader.find(id, id_suffix):
                return record
        return None


def _matches(
    segment: Segment, query: Query, deadline: Deadline, page_fraction: float
) -> Iterator[Record]:
    """Return one segment's matches. If the request has scanned for them already, that is used."""
    if segment.can_walk(query) and not segment.earlier_scan(query, deadline):
        return segment.planner.search(query, deadline, page_fraction)
    return segment.scan(query, deadline).records(query, page_fraction)


def open_version(path: Path, earlier: Version | None = None) -> Version:
    """Open the version that is in place, or raise SourceError.

    Files that an `earlier` version has open are shared with it, and so keep their cached columns.
    """
    open_files = {file.db.identity: file for file in earlier.files} if earlier else {}
    while True:
        head = IndexFile(path)
        try:
            return Version(head, _open_segments(head, open_files))
        except (SourceError, OSError, *DAMAGE) as error:
            # A merge may just have replaced this head and removed what it names. Then try again.
            if not is_replaced(head):
                raise SourceError(f"{path} lacks a segment ({error})") from None


def is_replaced(file: IndexFile) -> bool:
    """Tell whether another file has taken this one's path. One that is merely gone still serves."""
    try:
        return file_identity(file.db.path) != file.db.identity
    except OSError:
        return False


def _open_segments(head: IndexFile, open_files: dict[FileIdentity, IndexFile]) -> list[Segment]:
    """Return the segments that a head names, reusing any of `open_files` that are the same.

    A head that names none is from a whole build, and holds the records itself.
    """
    if not head.meta.segments:
        return [Segment(head, name="", stamp=round(head.meta.built * SECOND))]
    segments = []
    for name, stamp in head.meta.segments.items():
        path = file_format.segment_folder(head.db.path) / name
        file = open_files.get(file_identity(path))
        if file:
            file.db.path = path  # The file of a whole build moves here at its first update.
        else:
            file = IndexFile(path)
        segments.append(Segment(file, name, _removed_rows(head, name), stamp))
    return segments


def _removed_rows(head: IndexFile, segment_name: str) -> Sequence[int]:
    removed = array("I", head.db.value("SELECT data FROM blobs WHERE name = ?", [segment_name]))
    if sys.byteorder == "big":  # They are stored little-endian.
        removed.byteswap()
    return removed
