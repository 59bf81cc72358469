"""A segment: the records of one index file, less those that have been removed since."""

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

if TYPE_CHECKING:
    from hgs_gateway.sources.index.searching.scan import Scan

_FETCH = 256


class Segment:
    def __init__(
        self, file: IndexFile, name: str, removed: Sequence[int] = (), stamp: int | None = None
    ) -> None:
        """`removed` has ranks, in order. `stamp` is when it was put in place, if it has been."""
        self.file, self.name, self.removed, self.stamp = file, name, removed, stamp
        self.db, self.size = file.db, file.total - len(removed)
        self.planner = Planner(file.db, file.meta, file.codec, removed)

    def in_batches(self, ranks: Sequence[int] | None = None) -> Iterator[list[int]]:
        """Some ranks, or else those of all its records."""
        every = range(self.file.total) if ranks is None else ranks
        for first in range(0, len(every), _FETCH):
            some = list(every[first : first + _FETCH])
            yield self.planner.live(some) if ranks is None else some

    def records(self, ranks: Sequence[int] | None = None) -> Iterator[Record]:
        return chain.from_iterable(map(self.planner.records, self.in_batches(ranks)))

    def is_walked(self, query: Query) -> bool:
        """Whether the tables answer it, with no need of the columns or of NumPy."""
        layout = self.file.meta.layout
        return not query.order and all(is_key_test(c, layout) for c in conjuncts(query.where))

    def can_scan(self, condition: Condition) -> bool:
        if self.file.meta.format == 1:
            return False
        from hgs_gateway.sources.index.searching.scan import can_scan

        return can_scan(self.file.store, condition)

    def scan(self, query: Query, deadline: Deadline) -> Scan:
        """A request that wants a page and a total has its records tested once."""
        from hgs_gateway.sources.index.searching.scan import Scan

        if not (scan := self.scanned(query, deadline)):
            asked = _criteria(query)
            scan = Scan(self.file.store, self.planner, self.file.meta.layout, asked, deadline)
            if deadline.client.kept is not None:
                deadline.client.kept[self] = asked, scan
        return scan

    def scanned(self, query: Query, deadline: Deadline) -> Scan | None:
        last: tuple[Query, Scan] | None = (deadline.client.kept or {}).get(self)
        if last and last[0] == _criteria(query):
            last[1].deadline = deadline
            return last[1]
        return None


def _criteria(query: Query) -> Query:
    return replace(query, order=(), resume=None, resume_values=(), limit=None)
