"""Find a segment's row numbers by id, time or cursor, and read the records that have them."""

import json
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.storage.records import SELECTED, storable

FETCH_SIZE = 256
"""How many rows to fetch with one statement, when all of a long list are wanted."""

# A page's records are fetched in batches that grow, since the reader may stop at any of them.
_SMALLEST_BATCH = 8
_DOUBLING_ENDS = 64
LARGEST_BATCH = 128

_REMOVALS_PER_SEARCH = 10  # One bisection costs about as much as putting this many in a set.
_RECORDS_AT = f"SELECT {SELECTED} FROM json_each(?) j CROSS JOIN records r ON r.rank = j.value"


class RowRange(NamedTuple):
    """The row numbers that a query's dates and cursor leave, from `low` and before `high`."""

    low: int
    first_earlier: int
    """From here on, records start before the query's `after`. They match only by lasting."""
    high: int


class RecordReader:
    """Reads the records of one file. `removed` has the row numbers that have gone, in order."""

    def __init__(self, file: IndexFile, removed: Sequence[int]) -> None:
        self.file = file
        self.removed = removed
        self._db = file.db
        self._dated = file.meta.report.dated  # The undated records come after all these.

    def records(self, row_numbers: list[int]) -> Iterator[Record]:
        """Return the records at some row numbers, in that order, with one statement."""
        return map(self.file.codec.decode, self._db.rows(_RECORDS_AT, [str(row_numbers)]))

    def records_lazily(
        self, row_numbers: Any, likely_wanted: float, deadline: Deadline
    ) -> Iterator[Record]:
        """Return the records at a list or an array of row numbers, fetching them as needed."""

        def batches() -> Iterator[Iterator[Record]]:
            """Yield a first batch of about `likely_wanted` records. Small batches then double."""
            first = 0
            size = min(LARGEST_BATCH, int(likely_wanted) + _SMALLEST_BATCH)
            while first < len(row_numbers):
                deadline.check()
                batch = row_numbers[first : first + size]
                yield self.records(batch if isinstance(batch, list) else batch.tolist())
                first += size
                if size < _DOUBLING_ENDS:
                    size *= 2

        return chain.from_iterable(batches())

    def find(self, id: str, id_suffix: str) -> Record | None:
        """Return the record with an id and suffix, or None if it is absent or removed."""
        row_number = self.row_number_of(id, id_suffix)
        if row_number is None:
            return None
        return next(self.records(self.live([row_number])), None)

    def live(self, row_numbers: list[int]) -> list[int]:
        """Return those of some ascending row numbers that have not been removed."""
        removed = self.removed
        if not removed or not row_numbers:
            return row_numbers
        first = bisect_left(removed, row_numbers[0])
        stop = bisect_left(removed, row_numbers[-1] + 1)
        # With far more removals than rows, look each row up and build no set.
        if stop - first > _REMOVALS_PER_SEARCH * len(row_numbers):
            return [
                n for n in row_numbers if removed[bisect_left(removed, n, first, stop - 1)] != n
            ]
        gone = set(removed[first:stop])
        return [number for number in row_numbers if number not in gone]

    def count_live(self, low: int, high: int) -> int:
        """Return how many of the row numbers from `low` and before `high` are not removed."""
        gone = bisect_left(self.removed, high) - bisect_left(self.removed, low)
        return high - low - gone

    def row_number_of(self, id: str, id_suffix: str) -> int | None:
        """Return the row number of a record, even of a removed one."""
        sql = "SELECT rank FROM records WHERE id = ? AND twin = ?"
        row_number: int | None = self._db.value(sql, (id, id_suffix))
        return row_number

    def row_numbers_with_ids(self, ids: Iterable[str]) -> list[int]:
        """Return the row numbers of the live records that have any of some ids, in order."""
        sql = "SELECT rank FROM records WHERE id IN (SELECT value FROM json_each(?))"
        possible = [id for id in ids if "\0" not in id]  # No stored id has a NUL.
        rows = self._db.rows(sql, [json.dumps(possible)])
        return self.live(sorted(chain.from_iterable(rows)))

    def row_range(self, query: Query) -> RowRange:
        """Return the row numbers within which a query's matches lie."""
        low = 0 if query.before is None else self._first_starting("<=", query.before)
        if query.resume and not query.order:
            low = max(low, self.row_number_at(query.resume))
        high = self._dated if query.timed else self.file.total
        first_earlier = high if query.after is None else self._first_starting("<", query.after)
        return RowRange(low, first_earlier, high)

    def row_number_at(self, position: Position) -> int:
        """Return the first row number that is at or after a position in the usual order."""
        return bisect_left(range(self.file.total), position.sort_key(), key=self._sort_key)

    def _first_starting(self, comparison: str, instant: float | None) -> int:
        """Return the first row whose start so compares with an instant, or the first undated."""
        sql = (
            f"SELECT rank FROM records WHERE start {comparison} ? ORDER BY start DESC, rank LIMIT 1"
        )
        row_number = self._db.value(sql, [storable(instant)])
        return self._dated if row_number is None else int(row_number)

    def _sort_key(self, row_number: int) -> tuple[bool, float, str, str]:
        (row,) = self._db.rows("SELECT start, id, twin FROM records WHERE rank = ?", [row_number])
        return Position(*row).sort_key()
