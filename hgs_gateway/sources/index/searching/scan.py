"""Answer a query from a segment's columns, as a mask over a range of row numbers.

A record is read only if its envelope and corners cannot settle whether it touches the area, or if
it has several periods. A *position* is a place in the mask: a row number less the range's first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, cast

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import END, START
from hgs_gateway.model.record import FieldName, Record
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    Contains,
    During,
    Encloses,
    FieldTest,
    HasId,
    Like,
    Not,
    Or,
    Range,
    Touches,
    all_of,
    conjuncts,
    needles,
)
from hgs_gateway.model.search.order import SortKey
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.text import as_text, bare
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.index.searching import ordering, terms
from hgs_gateway.sources.index.searching.filters import trigram_filter
from hgs_gateway.sources.index.searching.tally import Tally
from hgs_gateway.sources.index.searching.touching import touching
from hgs_gateway.sources.index.storage.columns import Array, ColumnStore, within
from hgs_gateway.sources.index.storage.reader import FETCH_SIZE, RecordReader

_STRETCH = 1024  # The latest end is remembered for each stretch of this many records.


def can_scan(store: ColumnStore, condition: Condition) -> bool:
    """Tell whether a file has the columns that a condition needs."""
    match condition:
        case And(parts) | Or(parts):
            return all(can_scan(store, part) for part in parts)
        case Not(part):
            return can_scan(store, part)
        case Contains(names):
            return all(store.column(name) is not None for name in names)
        case FieldTest(field):
            return store.column(field.name) is not None
    return not isinstance(condition, Encloses)


def _end_of_lasting(store: ColumnStore, after: Instant) -> int:
    """Return a row number from which on no record lasts until a time."""
    ends = store[END.name]
    if not ends.is_in_order_of(END) or not ends.size:
        return store.total
    firsts = numpy.arange(0, store.total, _STRETCH)
    latest = store.cached("latest ends", lambda: numpy.maximum.reduceat(ends.codes, firsts))
    is_lasting = latest >= ends.codes_between(after, None).start
    if not is_lasting.any():
        return 0
    return int(firsts[is_lasting][-1]) + _STRETCH


class Scan:
    """A query's matches in one segment. They are found once, and then counted, read or summed."""

    def __init__(self, reader: RecordReader, query: Query, deadline: Deadline) -> None:
        self.deadline = deadline
        self._reader = reader
        self._store = reader.file.store
        self._searched_fields = reader.file.meta.layout.text_fields
        self._mask_by_text: dict[str, Array] = {}

        low, _, high = reader.row_range(replace(query, resume=None))
        if query.after is not None:
            high = min(high, _end_of_lasting(self._store, query.after))
        self._rows = slice(low, max(low, high))

        self._query_dates = query.dates
        tests = list(conjuncts(query.where))
        if query.timed:
            tests.append(self._query_dates)
        if query.area:
            tests.append(Touches(query.area, query.keep_unlocated))
        self.mask = self._passing(all_of(tests), self._store.live_mask(reader.removed, self._rows))

    def count(self) -> int:
        return int(numpy.count_nonzero(self.mask))

    def records(self, query: Query, page_fraction: float) -> Iterator[Record]:
        """Return the matches in a query's order. They may fill `page_fraction` of its page."""
        return self._read(self._page(query), query, page_fraction)

    def keyed_records(self, query: Query, page_fraction: float) -> Iterator[tuple[object, Record]]:
        """Yield the same matches, each after the key by which it is merged with other segments'.

        The key comes from the columns, so that no STAC item is parsed for it.
        """
        row_numbers = self._page(query)
        sort_values = [self._sort_values(key, row_numbers) for key in query.order]
        records = self._read(row_numbers, query, page_fraction)
        for *values, record in zip(*sort_values, records, strict=True):
            yield (values, record.sort_key()), record

    def summary(self, breakdown: Breakdown) -> Summary:
        """Return the counts of the matches that a breakdown asks for."""
        tally = Tally(self._store, self._rows.start, self.mask, self._reader.removed, self.deadline)
        return tally.summary(breakdown, lambda condition: self._passing(condition, self.mask))

    def _page(self, query: Query) -> Array:
        """Return the row numbers of the matches on a query's page, in its order."""
        row_numbers = numpy.flatnonzero(self.mask)
        row_numbers += self._rows.start
        return ordering.sorted_page(self._reader, row_numbers, query, self.deadline)

    def _read(self, row_numbers: Array, query: Query, page_fraction: float) -> Iterator[Record]:
        likely_wanted = page_fraction * (query.limit or 0)
        return self._reader.records_lazily(row_numbers, likely_wanted, self.deadline)

    def _sort_values(self, key: SortKey, row_numbers: Array) -> Iterator[object]:
        """Return what each row is sorted by under one key, worked out once for each code."""
        column = ordering.column_of(self._store, key)

        @cache
        def of_code(code: int) -> object:
            return ordering.comparable(key, column.cells(int(code)))

        return map(of_code, column.codes.take(row_numbers))

    def _passing(self, condition: Condition, among: Array) -> Array:
        """Return a mask of the positions in the mask `among` that satisfy a condition."""
        self.deadline.check()
        match condition:
            case And(parts):
                for part in parts:
                    among = self._passing(part, among)
                return among
            case Or(parts):
                passed = numpy.zeros_like(among)
                for part in parts:
                    passed |= self._passing(part, among)
                return passed
            case Not(part):
                return among & ~self._passing(part, among)
        return self._passing_test(condition, among)

    def _passing_test(self, test: Condition, among: Array) -> Array:
        """Return the mask of `_passing` for a single test, which has no AND, OR or NOT."""
        match test:
            case Like():
                return self._like(test, among)
            case FieldTest(field):
                column = self._store[field.name]
                passing = terms.passing_codes(column, test, self.deadline)
                return among & self._mask_of_codes(column.codes, passing)
            case HasId(ids):
                return among & self._mask_of_rows(self._reader.row_numbers_with_ids(ids))
            case Contains():
                return among & self._contains(test)
            case During():
                return self._during(test, among)
        return touching(self._store, cast(Touches, test), self._rows.start, among, self.deadline)

    def _like(self, test: Like, among: Array) -> Array:
        """Try a pattern only on the records that the text index leaves, which are usually few."""
        for text in needles(test, self._searched_fields) or ():
            if text not in self._mask_by_text:
                self._mask_by_text[text] = self._contains(Contains(self._searched_fields, text))
            among = among & self._mask_by_text[text]
        column = self._store[test.field.name]
        candidates = column.codes[self._rows][among]
        passing = terms.codes_like(column, test, candidates, self.deadline)
        return among & self._mask_of_codes(column.codes, passing)

    def _during(self, dates: During, among: Array) -> Array:
        """Return a mask of the positions in `among` whose records' periods meet some dates."""
        if dates.after is not None:
            among = self._passing(Range(END, low=dates.after), among)
        if dates is not self._query_dates:  # The range of row numbers has seen to their `before`.
            among = self._passing(Range(START, high=dates.before), among)
        if dates.after is not None and dates.before is not None:
            self._drop_those_in_a_gap(dates, among)
        return among

    def _drop_those_in_a_gap(self, dates: During, mask: Array) -> None:
        """Take out of a mask the records with several periods, of which none meets the dates."""
        positions = self._store.array("intermittent").astype(numpy.intp) - self._rows.start
        positions = positions[(positions >= 0) & (positions < len(mask))]
        positions = positions[mask[positions]]
        for first in range(0, len(positions), FETCH_SIZE):
            self.deadline.check()
            batch = positions[first : first + FETCH_SIZE]
            records = self._reader.records((batch + self._rows.start).tolist())
            mask[batch] = [dates.matches(record) for record in records]

    def _contains(self, test: Contains) -> Array:
        """Return a mask of the records that have a text in any of a test's fields."""
        text = test.plain(test.text)
        names: set[FieldName] = set(test.fields)
        found = numpy.zeros(self._rows.stop - self._rows.start, bool)
        if text and self._searched_fields and names.issuperset(self._searched_fields):
            found |= self._in_searched_text(text, ignores_accents=test.ignores_accents)
            names -= set(self._searched_fields)

        def has_text(cells: list[Any]) -> bool:
            return any(text in test.plain(as_text(cell)) for cell in cells)

        for name in names:
            column = self._store[name]
            passing = numpy.array(column.map_cells(has_text, self.deadline))
            found |= self._mask_of_codes(column.codes, passing)
        return found

    def _in_searched_text(self, text: str, *, ignores_accents: bool) -> Array:
        """Return a mask of the records that have a text in their phrase or in their own text."""
        db = self._store.db
        has_text = "instr(ifnull(bare, k.text), ?1)" if ignores_accents else "instr(k.text, ?1)"
        by_phrase = db.rows(f"SELECT {has_text} > 0 FROM phrases k ORDER BY phrase", [text])
        passing = numpy.array([False, *chain.from_iterable(by_phrase)], bool)  # 0 is no phrase.
        found = self._mask_of_codes(self._store.array("phrase"), passing)

        parameters = (text, self._rows.start, self._rows.stop)
        trigrams = trigram_filter(db, bare(text))
        if trigrams is None:
            sql = f"SELECT rank FROM keys k WHERE rank >= ?2 AND rank < ?3 AND {has_text}"
            found |= self._mask_of_selected(sql, parameters)
        elif trigrams.records:
            sql = f"""SELECT k.rank FROM words CROSS JOIN keys k ON k.rank = words.rowid
                WHERE words MATCH ?4 AND words.rowid >= ?2 AND words.rowid < ?3 AND {has_text}"""
            found |= self._mask_of_selected(sql, (*parameters, trigrams.match))
        return found

    def _mask_of_codes(self, codes: Array, passing: range | Array) -> Array:
        """Return a mask of the records whose codes pass, given as a range or a mask of codes."""
        codes = codes[self._rows]
        if isinstance(passing, range):
            return within(codes, passing)
        # Comparing with a range is quicker than looking each code up, so use one if it will do.
        passing_codes = numpy.flatnonzero(passing)
        span = range(passing_codes[0], passing_codes[-1] + 1) if len(passing_codes) else range(0)
        if len(span) == len(passing_codes):
            return within(codes, span)
        return passing.take(codes)

    def _mask_of_selected(self, sql: str, parameters: Sequence[object]) -> Array:
        """Return a mask of the row numbers that a statement selects."""
        with self._store.db.lent() as db:
            rows = db.execute(sql, parameters)
            row_numbers = numpy.fromiter(chain.from_iterable(rows), numpy.intp)
        return self._mask_of_rows(row_numbers)

    def _mask_of_rows(self, row_numbers: Array | list[int]) -> Array:
        mask = numpy.zeros(self._store.total, bool)
        mask[row_numbers] = True
        return mask[self._rows]
