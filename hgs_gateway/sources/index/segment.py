"""A segment is the records of one index file, less those that have been removed since."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Condition, conjuncts
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.searching.filters import is_key_test
from hgs_gateway.sources.index.searching.planner import Planner
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.storage.reader import FETCH_SIZE, RecordReader

if TYPE_CHECKING:
    from hgs_gateway.sources.index.searching.scan import Scan


class Segment:
    """One file as one version of the index sees it.

    It is searched in one of two ways. Its `planner` *walks* SQLite's tables for the newest matches.
    A *scan* of its columns does everything else, but needs NumPy.
    """

    def __init__(
        self, file: IndexFile, name: str, removed: Sequence[int] = (), stamp: int | None = None
    ) -> None:
        self.file = file
        self.db = file.db
        self.name = name
        """Its name in the folder of segments. The file of a whole build has none."""
        self.removed = removed
        """The row numbers of the records that have gone, in order."""
        self.stamp = stamp
        """When it was put in place, in microseconds, or None if it has not been yet."""
        self.size = file.total - len(removed)
        """How many records it still has."""
        self.reader = RecordReader(file, removed)
        self.planner = Planner(self.reader)

    def in_batches(self, row_numbers: Sequence[int] | None = None) -> Iterator[list[int]]:
        """Yield some row numbers, or else all the live ones, in lists that one statement reads."""
        wanted = range(self.file.total) if row_numbers is None else row_numbers
        for first in range(0, len(wanted), FETCH_SIZE):
            batch = list(wanted[first : first + FETCH_SIZE])
            yield self.reader.live(batch) if row_numbers is None else batch

    def records(self, row_numbers: Sequence[int] | None = None) -> Iterator[Record]:
        """Return the records at some row numbers, or else all the live ones."""
        return chain.from_iterable(map(self.reader.records, self.in_batches(row_numbers)))

    def can_walk(self, query: Query) -> bool:
        """Tell whether the planner answers a query, with no need of the columns or of NumPy."""
        layout = self.file.meta.layout
        return not query.order and all(is_key_test(c, layout) for c in conjuncts(query.where))

    def can_scan(self, condition: Condition) -> bool:
        """Tell whether the columns can decide a condition. Format 1 has none."""
        if self.file.meta.format == 1:
            return False
        from hgs_gateway.sources.index.searching.scan import can_scan

        return can_scan(self.file.store, condition)

    def scan(self, query: Query, deadline: Deadline) -> Scan:
        """Return a scan for a query.

        It is kept for the rest of the request, so that a page and a total test the records once.
        """
        from hgs_gateway.sources.index.searching.scan import Scan

        if earlier := self.earlier_scan(query, deadline):
            return earlier
        criteria = _without_paging(query)
        scan = Scan(self.reader, criteria, deadline)
        if deadline.client.kept is not None:
            deadline.client.kept[self] = criteria, scan
        return scan

    def earlier_scan(self, query: Query, deadline: Deadline) -> Scan | None:
        """Return this request's last scan, under a new deadline, if it has the same criteria."""
        kept = deadline.client.kept
        if not kept or self not in kept:
            return None
        last: tuple[Query, Scan] = kept[self]
        criteria, scan = last
        if criteria != _without_paging(query):
            return None
        scan.deadline = deadline
        return scan


def _without_paging(query: Query) -> Query:
    return replace(query, order=(), resume=None, resume_values=(), limit=None)
