"""Find the newest matches in a segment, with SQLite's indexes and without NumPy.

Time bounds and a cursor become a range of row numbers. That range is walked in windows, each sized
to hold about the records still wanted, and each read by way of whichever index promises the least
work. A page so costs about the same in a catalogue of any size, and a wrong estimate costs one
window, not the search.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import HasId, conjuncts
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.searching.filters import (
    FacetFilter,
    Filters,
    TextFilter,
    filters_for,
    overlap_sql,
)
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.file import IndexFile
from hgs_gateway.sources.index.storage.reader import LARGEST_BATCH, RecordReader
from hgs_gateway.sources.index.storage.records import storable

_, _, _, _OFF_THE_MAP = file_format.NOWHERE
_EVERYWHERE = (-180.0, -90.0, 180.0, _OFF_THE_MAP)  # It takes in the records with no footprint.

# How many matches a window aims for.
_FIRST_PAGE = 128  # A search with no limit begins with this, to start its reply quickly.
_MIN_WANTED = 16
_MAX_WANTED = 20_000

# How many row numbers a window spans.
_MIN_WINDOW = 256
_MAX_WINDOW = 1 << 21
_WINDOW_MARGIN = 1.2
_MAX_WINDOW_GROWTH = 4

# Costs, in units of scanning one row of `keys`.
_LOOKUP = 5.0
_SORTED_LOOKUP = _LOOKUP + 3  # The row numbers come out of order, and are sorted first.
_INDEX_ENTRY = 0.6
_TRIGRAM_ENTRY = _INDEX_ENTRY / 4
_TREE_DESCENT = 500.0
_TRIGRAM_DESCENT = 100.0
_PHRASE_DESCENT = 20.0
_JUST_UNDER_A_SCAN = 0.99
_MANY_TRIGRAMS = 10  # An index that must merge so many lists may be slower than a scan.

_UNSEEN_MATCHES = 0.3  # A test that nothing in the sample passes may still pass for a few records.

# In SQL, ``rank`` is the row number.
_ALL_KEYS = "keys k NOT INDEXED"
_IN_WINDOW = "k.rank >= :low AND k.rank < :high"


class AccessPath(NamedTuple):
    """One way to reach, in order, the candidates between the row numbers ``:low`` and ``:high``."""

    tables: str
    where: str
    selectivity: float
    """The fraction of all records that it finds."""
    cost_per_row: float
    cost_per_window: float = 0
    order: str = "k.rank"
    tree_query: str = ""
    """The statement that finds them in the R*Tree, if that is the way."""

    def cost(self, width: int) -> float:
        """Estimate the cost of a window of `width` row numbers."""
        return self.cost_per_window + self.cost_per_row * width


_FULL_SCAN = AccessPath(_ALL_KEYS, _IN_WINDOW, selectivity=1, cost_per_row=1)


class Planner:
    """Answers the queries that are in the usual order, and that the table ``keys`` can decide."""

    def __init__(self, reader: RecordReader) -> None:
        self._reader = reader
        self._file = reader.file
        self._facets = file_format.facets(reader.file.meta.layout)

    def search(self, query: Query, deadline: Deadline, page_fraction: float) -> Iterator[Record]:
        """Return a query's matches. This segment is likely to fill `page_fraction` of the page."""
        for condition in conjuncts(query.where):
            if isinstance(condition, HasId):
                return islice(self._matches_by_id(condition, query, deadline), query.limit)
        batches = self._batches(query, deadline, page_fraction)
        return islice(chain.from_iterable(batches), query.limit)

    def known_count(self, query: Query) -> int | None:
        """Return the number of matches, if the range of row numbers alone gives it."""
        if query.area or query.after is not None or any(conjuncts(query.where)):
            return None
        rows = self._reader.row_range(replace(query, resume=None))
        return self._reader.count_live(rows.low, rows.high)

    def _matches_by_id(self, test: HasId, query: Query, deadline: Deadline) -> Iterator[Record]:
        row_numbers = self._reader.row_numbers_with_ids(test.ids)
        records = self._reader.records_lazily(row_numbers, LARGEST_BATCH, deadline)
        return (record for record in records if query.is_ahead(record) and query.matches(record))

    def _batches(
        self, query: Query, deadline: Deadline, page_fraction: float
    ) -> Iterator[Iterator[Record]]:
        """Yield the matches of each window. SQL knows only a record's envelope and whole period."""
        likely_wanted = page_fraction * (query.limit or 0)
        for walk in self._walks(query):
            for candidates in walk.windows(query.limit, deadline):
                live = self._reader.live(candidates)
                records = self._reader.records_lazily(live, likely_wanted, deadline)
                if query.after is not None and query.before is not None:
                    records = (r for r in records if not r.periods or query.matches_time(r))
                yield filter(query.covers, records) if query.area else records

    def _walks(self, query: Query) -> Iterator["_Walk"]:
        """Yield a walk of the records that start within the dates, then one of earlier records."""
        low, first_earlier, high = self._reader.row_range(query)
        if low >= high:
            return
        filters = filters_for(self._file.db, query, self._facets, self._file.meta.format)
        if filters.matches_nothing():
            return
        if low < first_earlier:
            yield _Walk(self._file, filters, low, first_earlier)
        if first_earlier < high:
            walk = _Walk(self._file, filters, max(low, first_earlier), high)
            walk.require_lasting_until(storable(query.after), first_earlier)
            yield walk


class _Walk:
    """Finds the candidates among the row numbers from `low` and before `high`."""

    def __init__(self, file: IndexFile, filters: Filters, low: int, high: int) -> None:
        self._db = file.db
        self._total = file.total
        self._filters = filters
        self._parameters = filters.parameters
        self._low, self._high = low, high
        self._tests = list(filters.tests)
        self._tree_tests = [filters.box_test] if filters.box_test else []
        """Those of the tests that the R*Tree can narrow by."""
        self._reach_test = ""

    def require_lasting_until(self, after: float | None, first_earlier: int) -> None:
        """Keep to the records that end at or after a time, before which all of them start."""
        test = f"k.finish >= {self._parameters.bind(after)}"
        self._tests.append(test)
        self._tree_tests.append(test)
        reach = self._parameters.bind(first_earlier / file_format.ROWS_PER_DEGREE)
        self._reach_test = f" AND reach <= {reach}"

    def windows(self, limit: int | None, deadline: Deadline) -> Iterator[list[int]]:
        """Yield the candidates' row numbers, in order, a window at a time."""
        paths = self._indexed_paths() if self._high - self._low > _MIN_WINDOW else []
        density = math.prod(path.selectivity for path in paths)
        low = self._low
        found = width = 0
        while low < self._high:
            # Once the limit is passed, later tests must be failing candidates, so windows grow.
            missing = (limit or _FIRST_PAGE) - found
            wanted = min(max(missing, found // 2, _MIN_WANTED), _MAX_WANTED)
            width = min(_next_width(wanted, density, width), self._high - low)
            path = _cheapest(paths, width)
            # The tree finds all of a window before it gives any, so none of that is thrown away.
            most = _MAX_WANTED if path.tree_query else wanted + wanted // 4

            self._parameters.update(low=low, high=low + width, most=most)
            row_numbers = json.loads(self._db.value(self._statement(path), self._parameters))
            deadline.check()
            yield row_numbers

            if len(row_numbers) == most:  # The window was not read to its end.
                width = row_numbers[-1] + 1 - low
            low += width
            found += len(row_numbers)
            density = (len(row_numbers) + 0.5) / width  # It is never zero, since it divides.

    def _statement(self, path: AccessPath) -> str:
        """Return the SQL for one window. It gives one JSON array, which is quicker than rows."""
        if path.tree_query and self._tests == [self._filters.box_test]:  # `keys` would add nothing.
            found = f"SELECT DISTINCT rank FROM ({path.tree_query})"
            found += " WHERE rank >= :low AND rank < :high"
        else:
            tests = " AND ".join([path.where, *self._tests])
            found = f"SELECT k.rank FROM {path.tables} WHERE {tests}"
        order = "rank" if path.tree_query else path.order
        return f"SELECT json_group_array(rank) FROM ({found} ORDER BY {order} LIMIT :most)"

    def _indexed_paths(self) -> list[AccessPath]:
        """Return a way in through each index that the filters can use."""
        facets = self._filters.facets
        sampled = [facet.test for facet in facets]
        if self._tree_tests:
            sampled.append(" AND ".join(self._tree_tests))
        selectivities = self._selectivities(sampled)

        paths = []
        if self._tree_tests:
            paths.append(self._by_tree(selectivities.pop()))
        for facet, selectivity in zip(facets, selectivities, strict=True):
            paths.append(self._by_facet(facet, selectivity))
        for text in self._filters.texts:
            paths.append(self._by_phrases(text) if text.phrase_test else self._by_trigrams(text))
        return paths

    def _by_facet(self, facet: FacetFilter, selectivity: float) -> AccessPath:
        """Return the way in through a facet's index, whose test `selectivity` of records pass."""
        keys = f"keys k INDEXED BY by_{facet.column}"
        where = f"{facet.test} AND {_IN_WINDOW}"
        cost_per_row = min(_JUST_UNDER_A_SCAN, selectivity * _LOOKUP)
        if facet.kind == "one":  # One value's entries are already in order of row number.
            return AccessPath(keys, where, selectivity, cost_per_row)
        # Within a range the index is in order of value, so each window reads all of it.
        cost_per_window = selectivity * self._total * _INDEX_ENTRY if facet.kind == "range" else 0
        where = f"k.rank IN (SELECT rank FROM {keys} WHERE {where})"
        return AccessPath(_ALL_KEYS, where, selectivity, cost_per_row, cost_per_window)

    def _by_trigrams(self, text: TextFilter) -> AccessPath:
        """Return the way to a text that no phrase has, through the trigram index ``words``."""
        tables = "words CROSS JOIN keys k NOT INDEXED ON k.rank = words.rowid"
        where = f"words MATCH {self._parameters.bind(text.match)}"
        where += " AND words.rowid >= :low AND words.rowid < :high"
        selectivity = min(1, text.records / self._total)
        lists = text.alternative_count
        cost_per_row = selectivity * (_LOOKUP + lists * _TRIGRAM_ENTRY)
        if lists < _MANY_TRIGRAMS:
            cost_per_row = min(_JUST_UNDER_A_SCAN, cost_per_row)
        cost_per_window = _TRIGRAM_DESCENT * lists
        return AccessPath(tables, where, selectivity, cost_per_row, cost_per_window, "words.rowid")

    def _by_phrases(self, text: TextFilter) -> AccessPath:
        """Return the way to a text that some phrases have, and perhaps some records' own text."""
        found = "SELECT rank FROM keys k INDEXED BY by_phrase"
        found += f" WHERE {text.phrase_test} AND {_IN_WINDOW}"
        if text.records:
            match = self._parameters.bind(text.match)
            found += f" UNION ALL SELECT rowid FROM words WHERE words MATCH {match}"
            found += " AND rowid >= :low AND rowid < :high"
        selectivity = min(1, (text.records + text.phrase_records) / self._total)
        further_phrases = text.phrase_test.count(",")
        descents = _PHRASE_DESCENT * further_phrases + _TRIGRAM_DESCENT * text.alternative_count
        where = f"k.rank IN ({found})"
        return AccessPath(_ALL_KEYS, where, selectivity, selectivity * _SORTED_LOOKUP, descents)

    def _by_tree(self, selectivity: float) -> AccessPath:
        """Return the way in through the R*Tree, whose third axis keeps it to the window.

        On that axis ``place`` is a record's row number, and ``reach`` stands for how long the
        record lasts. `writing.tree` explains both.
        """
        in_window = f"place >= :low / {file_format.ROWS_PER_DEGREE}.0{self._reach_test}"
        # Stored floats are rounded outwards, by up to one part in eight million.
        in_window += f" AND place <= :high / {file_format.ROWS_PER_DEGREE}.0 * 1.000001"
        found = " UNION ALL ".join(
            f"SELECT id >> {file_format.PART_BITS} AS rank FROM space"
            f" WHERE {overlap_sql(box, self._parameters)} AND {in_window}"
            for box in self._filters.boxes or [_EVERYWHERE]
        )
        # The plus signs keep SQLite from scanning the window in place of using the tree.
        where = f"k.rank IN ({found}) AND +k.rank >= :low AND +k.rank < :high"
        cost_per_row = selectivity * _SORTED_LOOKUP
        return AccessPath(
            _ALL_KEYS, where, selectivity, cost_per_row, _TREE_DESCENT, tree_query=found
        )

    def _selectivities(self, tests: list[str]) -> list[float]:
        """Estimate from the sample what fraction of the records passes each test, never as 0."""
        if not tests:
            return []
        # Every later record lasts until `after`, which says nothing about the earlier ones.
        self._parameters.update(low=self._low if self._reach_test else 0)
        counts = ", ".join(f"count(*) FILTER (WHERE {test})" for test in tests)
        sql = f"SELECT count(*), {counts} FROM sample k WHERE rank >= :low"
        ((size, *passed),) = self._db.rows(sql, self._parameters)
        return [(count + _UNSEEN_MATCHES) / (size + _UNSEEN_MATCHES) for count in passed]


def _next_width(wanted: int, density: float, last_width: int) -> int:
    """Return how many row numbers should hold `wanted` matches. `last_width` is 0 at first."""
    width = min(int(_WINDOW_MARGIN * wanted / density) + _MIN_WINDOW, _MAX_WINDOW)
    return min(width, _MAX_WINDOW_GROWTH * last_width) if last_width else width


def _cheapest(indexed_paths: list[AccessPath], width: int) -> AccessPath:
    return min([_FULL_SCAN, *indexed_paths], key=lambda path: path.cost(width))
