"""Answer a query from an index's columns: as a mask over a range of ranks, with no record read.

Only a footprint whose envelope leaves it in doubt is read, and a record with several periods.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import cast

import numpy

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import END, START, Field
from hgs_gateway.model.record import Record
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
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.text import as_text, bare
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.index.searching.filters import text_lead
from hgs_gateway.sources.index.searching.planner import Planner
from hgs_gateway.sources.index.searching.tally import Tally
from hgs_gateway.sources.index.searching.touching import touching
from hgs_gateway.sources.index.storage.columns import Array, Store, within

_FETCH = 256
_STRETCH = 1024  # Ranks of which the latest end is remembered.


def can_scan(store: Store, condition: Condition) -> bool:
    match condition:
        case And(terms) | Or(terms):
            return all(can_scan(store, term) for term in terms)
        case Not(term):
            return can_scan(store, term)
        case Contains(names):
            return all(map(store.column, names))
        case FieldTest(field):
            return bool(store.column(field.name))
    return not isinstance(condition, Encloses)


def _last_lasting(store: Store, after: Instant) -> int:
    """A rank from which on no record lasts until a time."""
    ends = store[END.name]
    if not ends.follows(END) or not ends.size:
        return store.total
    firsts = numpy.arange(0, store.total, _STRETCH)
    latest = store.kept("latest ends", lambda: numpy.maximum.reduceat(ends.codes, firsts))
    lasting = firsts[latest >= ends.span(after, None).start]
    return int(lasting[-1]) + _STRETCH if len(lasting) else 0


class Scan:
    def __init__(
        self, store: Store, planner: Planner, layout: Layout, query: Query, deadline: Deadline
    ) -> None:
        self._store, self._planner, self.deadline = store, planner, deadline
        self._searched = layout.text_fields
        low, _, high = planner.ranks(replace(query, resume=None))
        if query.after is not None:
            high = min(high, _last_lasting(store, query.after))
        self._ranks = slice(low, max(low, high))
        self._own_dates = query.dates  # The range of ranks has seen to their `before`.
        tests = [*conjuncts(query.where), *[self._own_dates] * query.timed]
        tests += [Touches(query.area, query.keep_unlocated)] if query.area else []
        self._holding: dict[str, Array] = {}
        live = store.live(planner.removed, self._ranks)
        self.mask = self._test(all_of(tests), live)

    def count(self) -> int:
        return int(numpy.count_nonzero(self.mask))

    def records(self, query: Query, share: float) -> Iterator[Record]:
        return self._read(self._in_order(query), query, share)

    def keyed_records(self, query: Query, share: float) -> Iterator[tuple[object, Record]]:
        """Each after its sort key. That comes from the columns, so that no item is parsed."""
        ranks, readers = self._in_order(query), []
        for key in query.order:
            column = self._store[cast(Field, key.field).name]
            readers.append(map(cache(partial(column.rank_of, key)), column.codes.take(ranks)))
        for *values, record in zip(*readers, self._read(ranks, query, share), strict=True):
            yield (values, record.sort_key()), record

    def _read(self, ranks: Array, query: Query, share: float) -> Iterator[Record]:
        return self._planner.in_batches(ranks, share * (query.limit or 0), self.deadline)

    def summary(self, breakdown: Breakdown) -> Summary:
        tally = Tally(
            self._store, self._ranks.start, self.mask, self._planner.removed, self.deadline
        )
        return tally.summary(breakdown, lambda condition: self._test(condition, self.mask))

    def _in_order(self, query: Query) -> Array:
        ranks = numpy.flatnonzero(self.mask)
        ranks += self._ranks.start
        columns = [self._store[cast(Field, key.field).name] for key in query.order]
        rankings = [
            c.ranking(key, self.deadline) for c, key in zip(columns, query.order, strict=True)
        ]
        keys = [r.of_codes(c.codes.take(ranks)) for r, c in zip(rankings, columns, strict=True)]
        if query.resume:
            ahead = ranks >= self._planner.rank_of(query.resume)
            for key, ranking, value in reversed(
                [*zip(keys, rankings, query.resume_values, strict=True)]
            ):
                same = ranking.of_value(value)
                ahead = (key >= same.stop) | ((key >= same.start) & ahead)
            ranks, keys = ranks[ahead], [key[ahead] for key in keys]
        if keys and query.limit and query.limit < len(ranks):
            near = numpy.flatnonzero(keys[0] <= numpy.partition(keys[0], query.limit)[query.limit])
            ranks, keys = ranks[near], [key[near] for key in keys]
        return (ranks[numpy.lexsort(keys[::-1])] if keys else ranks)[: query.limit]

    def _test(self, condition: Condition, among: Array) -> Array:
        """Those of some records that pass."""
        self.deadline.check()
        match condition:
            case And(terms):
                for term in terms:
                    among = self._test(term, among)
                return among
            case Or(terms):
                passed = numpy.zeros_like(among)
                for term in terms:
                    passed |= self._test(term, among)
                return passed
            case Not(term):
                return among & ~self._test(term, among)
            case Like():
                return self._like(condition, among)
            case FieldTest(field):
                column = self._store[field.name]
                return among & self._has(column.codes, column.passing(condition, self.deadline))
            case HasId(ids):
                return among & self._mask_of(self._planner.ranks_named(ids))
            case Contains():
                return among & self._contains(condition)
            case During(after, before):
                return self._during(condition, after, before, among)
        return touching(
            self._store, cast(Touches, condition), self._ranks.start, among, self.deadline
        )

    def _like(self, test: Like, among: Array) -> Array:
        """Only the values of the records that are left are tried, and the text index leaves few."""
        for text in needles(test, self._searched) or ():
            if text not in self._holding:
                self._holding[text] = self._contains(Contains(self._searched, text))
            among = among & self._holding[text]
        column = self._store[test.field.name]
        codes = column.codes[self._ranks][among]
        return among & self._has(column.codes, column.fitting(test, codes, self.deadline))

    def _has(self, codes: Array, passing: range | Array) -> Array:
        codes = codes[self._ranks]
        if not isinstance(passing, range):
            found = numpy.flatnonzero(passing)
            if len(found) and found[-1] - found[0] >= len(found):
                return passing.take(codes)
            passing = range(found[0], found[-1] + 1) if len(found) else range(0)
        return within(codes, passing)

    def _listed(self, sql: str, values: Sequence[object]) -> Array:
        with self._store.db.lent() as db:
            ranks = numpy.fromiter(chain.from_iterable(db.execute(sql, values)), numpy.intp)
        return self._mask_of(ranks)

    def _mask_of(self, ranks: Array | list[int]) -> Array:
        mask = numpy.zeros(self._store.total, bool)
        mask[ranks] = True
        return mask[self._ranks]

    def _during(
        self, dates: During, after: Instant | None, before: Instant | None, among: Array
    ) -> Array:
        if after is not None:
            among = self._test(Range(END, low=after), among)
        if dates is not self._own_dates:
            among = self._test(Range(START, high=before), among)
        if after is not None and before is not None:
            ranks = self._store.array("intermittent").astype(numpy.intp) - self._ranks.start
            ranks = ranks[(ranks >= 0) & (ranks < len(among))]
            self._decide(dates.matches, ranks[among[ranks]], among)
        return among

    def _decide(self, test: Callable[[Record], bool], places: Array, mask: Array) -> None:
        for first in range(0, len(places), _FETCH):
            self.deadline.check()
            some = places[first : first + _FETCH]
            mask[some] = list(map(test, self._planner.records((some + self._ranks.start).tolist())))

    def _contains(self, test: Contains) -> Array:
        needle, names, db = test.plain(test.text), set(test.fields), self._store.db
        found = numpy.zeros(self._ranks.stop - self._ranks.start, bool)
        if needle and self._searched and names >= set(self._searched):
            names -= set(self._searched)
            holds = f"instr({'ifnull(bare, k.text)' if test.ignores_accents else 'k.text'}, ?1)"
            said = db.rows(f"SELECT {holds} > 0 FROM phrases k ORDER BY phrase", [needle])
            found |= self._has(self._store.array("phrase"), numpy.array([0, *chain(*said)], bool))
            if (lead := text_lead(db, bare(needle))) is None:
                sql = f"SELECT rank FROM keys k WHERE rank >= ?2 AND rank < ?3 AND {holds}"
                found |= self._listed(sql, (needle, self._ranks.start, self._ranks.stop))
            elif lead.records:
                sql = f"""SELECT k.rank FROM words CROSS JOIN keys k ON k.rank = words.rowid
                    WHERE words MATCH ?4 AND words.rowid >= ?2 AND words.rowid < ?3 AND {holds}"""
                found |= self._listed(
                    sql, (needle, self._ranks.start, self._ranks.stop, lead.match)
                )
        for column in (self._store[name] for name in names):
            table = column.table(
                lambda cells: any(needle in test.plain(as_text(c)) for c in cells), self.deadline
            )
            found |= self._has(column.codes, numpy.array(table))
        return found
