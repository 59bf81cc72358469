"""Compare a snapshot with a listing of its source's ids and modification times.

A listing is much cheaper to read than the rows, and shows what asking for modified rows cannot:
rows that have gone, and rows that were committed long after the time that they bear.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy

from hgs_gateway.ingest.feed import ListedRow
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.index.segment import Segment

T = TypeVar("T")
_BATCH = 10_000
_WITH_IDS = "SELECT rank, id, modified FROM records WHERE id IN (SELECT value FROM json_each(?))"


def in_batches(items: Iterable[T]) -> Iterator[list[T]]:
    """Yield the items in lists that are short enough to look up in one statement."""
    remaining = iter(items)
    while batch := list(islice(remaining, _BATCH)):
        yield batch


class ListingComparison:
    """What a listing has that some segments lack, and the other way round."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._is_listed = {segment: numpy.zeros(segment.file.total, bool) for segment in segments}
        self.earliest_missed: Instant = math.inf
        """The earliest time of a listed row that the segments lack, or have with another time.

        It is infinity if there is no such row, and minus infinity if one has no time.
        """

    def add(self, rows: Sequence[ListedRow]) -> None:
        """Look up some rows of the listing."""
        ids = json.dumps([row.id for row in rows])
        indexed: dict[str, Instant | None] = {}
        for segment, is_listed in self._is_listed.items():
            found = {
                row_number: (id, modified)
                for row_number, id, modified in segment.db.rows(_WITH_IDS, [ids])
            }
            live = segment.reader.live(sorted(found))
            is_listed[live] = True
            indexed.update(found[row_number] for row_number in live)

        # Taking each id out shows up a second row that has it.
        for row in rows:
            if row.id not in indexed or indexed.pop(row.id) != row.modified:
                modified = -math.inf if row.modified is None else row.modified
                self.earliest_missed = min(self.earliest_missed, modified)

    def unlisted(self) -> dict[Segment, list[int]]:
        """Return the row numbers of each segment's records that the listing did not have."""
        return {
            segment: segment.reader.live(numpy.flatnonzero(~is_listed).tolist())
            for segment, is_listed in self._is_listed.items()
        }


def compare(segments: Sequence[Segment], listing: Iterable[ListedRow]) -> ListingComparison:
    """Read a listing to its end, and compare it with some segments."""
    comparison = ListingComparison(segments)
    for rows in in_batches(listing):
        comparison.add(rows)
    return comparison
