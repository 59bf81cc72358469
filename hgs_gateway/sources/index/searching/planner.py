"""Answer a query from an index.

Time bounds and a cursor become a range of ranks. That range is walked in windows, each sized to
hold about the records still wanted, and each read by way of whichever index promises the least
work. A page so costs about the same in a catalogue of any size, and a wrong estimate costs one
window, not the search.
"""

import json
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, filterfalse, islice
from typing import Any

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.search.conditions import HasId, conjuncts
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.index.searching.filters import Filters, TextLead, filters_for, overlap
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.connections import Connections
from hgs_gateway.sources.index.storage.records import SELECTED, Codec, storable

_EVERYWHERE = (-180.0, -90.0, 180.0, file_format.NOWHERE[3])
_FIRST_PAGE = 128  # What a search with no limit aims for at first, to start its reply quickly.
_MAX_WANTED = 20_000
_FIRST_FETCH, _FETCH = 8, 128
_MIN_WINDOW, _MAX_WINDOW = 256, 1 << 21

# Costs, in units of scanning one row of `keys`.
_LOOKUP = 5.0
_INDEX_ENTRY = 0.6
_TREE_DESCENT = 500.0


@dataclass(frozen=True)
class Lead:
    """One way to reach the candidates between the ranks ``:low`` and ``:high``, in order."""

    tables: str
    where: str
    share: float
    """Of all records, the share that it finds."""
    cost_per_rank: float
    cost_per_window: float = 0
    order: str = "k.rank"
    in_tree: str = ""
    """The statement that finds them in the R*Tree, if that is the way."""


_SCAN = Lead("keys k NOT INDEXED", "k.rank >= :low AND k.rank < :high", 1, 1)


class Planner:
    def __init__(
        self, db: Connections, meta: file_format.Meta, codec: Codec, removed: Sequence[int]
    ) -> None:
        self._db, self._decode, self._format = db, codec.decode, meta.format
        self._total, self._dated = meta.report.records, meta.report.dated
        self._facets, self.removed = file_format.facets(meta.layout), removed

    def search(self, query: Query, deadline: Deadline, share: float) -> Iterator[Record]:
        """About a `share` of the page is likely to be taken from here."""
        if named := next((c for c in conjuncts(query.where) if isinstance(c, HasId)), None):
            found = self.in_batches(self.ranks_named(named.ids), _FETCH, deadline)
            return islice((r for r in found if query.is_ahead(r) and query.matches(r)), query.limit)
        return islice(chain.from_iterable(self._batches(query, deadline, share)), query.limit)

    def _batches(
        self, query: Query, deadline: Deadline, share: float
    ) -> Iterator[Iterator[Record]]:
        low, middle, high = self.ranks(query)
        if low >= high:
            return
        filters = filters_for(self._db, query, self._facets, self._format)
        if any(lead.records + lead.phrase_records == 0 for lead in filters.texts):
            return
        # Records from `middle` on start before `after`, and match only if they last until then.
        for first, last, lasting in (low, middle, False), (max(low, middle), high, True):
            if first >= last:
                continue
            walk = _Walk(self._db, filters, self._total, first, last)
            if lasting:
                walk.require_end(storable(query.after), middle)
            for ranks in walk.batches(query.limit, deadline):
                records = self.in_batches(self.live(ranks), share * (query.limit or 0), deadline)
                if query.after is not None and query.before is not None:
                    records = (r for r in records if not r.periods or query.matches_time(r))
                yield filter(query.covers, records) if query.area else records

    def in_batches(self, ranks: Any, likely: float, deadline: Deadline) -> Iterator[Record]:
        """The records at a list or an array of ranks, of which so many are `likely` wanted."""

        def batches(first: int, size: int) -> Iterator[Iterator[Record]]:
            while first < len(ranks):
                deadline.check()
                some = ranks[first : first + size]
                yield self.records(some if isinstance(some, list) else some.tolist())
                first, size = first + size, min(_FETCH, size * 2 if size < 64 else size)

        return chain.from_iterable(batches(0, min(_FETCH, int(likely) + _FIRST_FETCH)))

    def live(self, ranks: list[int]) -> list[int]:
        """Those of some ranks, in order, that have not been removed."""
        if not (removed := self.removed) or not ranks:
            return ranks
        first, last = bisect_left(removed, ranks[0]), bisect_left(removed, ranks[-1] + 1)
        if last - first > 10 * len(ranks):
            return [r for r in ranks if removed[bisect_left(removed, r, first, last - 1)] != r]
        return list(filterfalse(set(removed[first:last]).__contains__, ranks))

    def ranks_named(self, ids: Iterable[str]) -> list[int]:
        sql = "SELECT rank FROM records WHERE id IN (SELECT value FROM json_each(?))"
        named = json.dumps([id for id in ids if "\0" not in id])
        return self.live(sorted(chain.from_iterable(self._db.rows(sql, [named]))))

    def count(self, query: Query) -> int | None:
        if query.area or query.after is not None or any(conjuncts(query.where)):
            return None
        low, _, high = self.ranks(replace(query, resume=None))
        return high - low - bisect_left(self.removed, high) + bisect_left(self.removed, low)

    def find(self, id: str, id_suffix: str) -> Record | None:
        rank = self._db.value("SELECT rank FROM records WHERE id = ? AND twin = ?", (id, id_suffix))
        return None if rank is None else next(self.records(self.live([rank])), None)

    def ranks(self, query: Query) -> tuple[int, int, int]:
        low = 0 if query.before is None else self._first_rank("<=", query.before)
        if query.resume and not query.order:
            low = max(low, self.rank_of(query.resume))
        high = self._dated if query.timed else self._total
        return low, high if query.after is None else self._first_rank("<", query.after), high

    def rank_of(self, position: Position) -> int:
        return bisect_left(range(self._total), position.sort_key(), key=self._sort_key)

    def records(self, ranks: list[int]) -> Iterator[Record]:
        sql = f"SELECT {SELECTED} FROM json_each(?) j CROSS JOIN records r ON r.rank = j.value"
        return map(self._decode, self._db.rows(sql, [str(ranks)]))

    def _first_rank(self, comparison: str, instant: float | None) -> int:
        sql = (
            f"SELECT rank FROM records WHERE start {comparison} ? ORDER BY start DESC, rank LIMIT 1"
        )
        rank = self._db.value(sql, [storable(instant)])
        return self._dated if rank is None else int(rank)

    def _sort_key(self, rank: int) -> tuple[bool, float, str, str]:
        (row,) = self._db.rows("SELECT start, id, twin FROM records WHERE rank = ?", [rank])
        return Position(*row).sort_key()


class _Walk:
    """The candidates in one range of ranks."""

    def __init__(self, db: Connections, filters: Filters, total: int, low: int, high: int) -> None:
        self._db, self._filters, self._total = db, filters, total
        self._low, self._high = low, high
        self._tests = list(filters.tests)
        self._in_tree = [filters.box_test] if filters.box_test else []
        self._reach = ""

    def require_end(self, after: float | None, first_earlier: int) -> None:
        bind = self._filters.values.bind
        test = f"k.finish >= {bind(after)}"
        self._tests.append(test)
        self._in_tree.append(test)
        self._reach = f" AND reach <= {bind(first_earlier / file_format.RANKS_PER_DEGREE)}"

    def batches(self, limit: int | None, deadline: Deadline) -> Iterator[list[int]]:
        """Their ranks, in order."""
        leads = self._leads() if self._high - self._low > _MIN_WINDOW else []
        values, density = self._filters.values, math.prod(lead.share for lead in leads)
        low, found, width = self._low, 0, 0
        while low < self._high:
            wanted = min(max((limit or _FIRST_PAGE) - found, found // 2, 16), _MAX_WANTED)
            estimate = int(1.2 * wanted / density) + _MIN_WINDOW
            width = min(estimate, 4 * width or estimate, _MAX_WINDOW, self._high - low)
            lead = min([_SCAN, *leads], key=lambda x: x.cost_per_window + x.cost_per_rank * width)
            # The tree finds all of a window before it gives any, so none of that is thrown away.
            most = _MAX_WANTED if lead.in_tree else wanted + wanted // 4
            values.update(low=low, high=low + width, most=most)
            ranks = json.loads(self._db.value(self._statement(lead), values))
            deadline.check()
            yield ranks
            width = ranks[-1] + 1 - low if len(ranks) == most else width
            low, found, density = low + width, found + len(ranks), (len(ranks) + 0.5) / width

    def _statement(self, lead: Lead) -> str:
        if lead.in_tree and self._tests == [self._filters.box_test]:  # `keys` has nothing to add.
            found = (
                f"SELECT DISTINCT rank FROM ({lead.in_tree}) WHERE rank >= :low AND rank < :high"
            )
        else:
            tests = " AND ".join([lead.where, *self._tests])
            found = f"SELECT k.rank FROM {lead.tables} WHERE {tests}"
        order = "rank" if lead.in_tree else lead.order
        return f"SELECT json_group_array(rank) FROM ({found} ORDER BY {order} LIMIT :most)"

    def _leads(self) -> list[Lead]:
        filters, leads = self._filters, []
        tests = [lead.test for lead in filters.facets]
        shares = self._shares([*tests, " AND ".join(self._in_tree)] if self._in_tree else tests)
        if self._in_tree:
            leads.append(self._tree_lead(shares.pop()))
        for facet, share in zip(filters.facets, shares, strict=True):
            keys = f"keys k INDEXED BY by_{facet.column}"
            where = f"{facet.test} AND {_SCAN.where}"
            if facet.kind == "one":
                leads.append(Lead(keys, where, share, min(0.99, share * _LOOKUP)))
                continue
            # Within a range the index is in order of value, so each window reads all of it.
            whole = share * self._total * _INDEX_ENTRY if facet.kind == "range" else 0
            where = f"k.rank IN (SELECT rank FROM {keys} WHERE {where})"
            leads.append(Lead(_SCAN.tables, where, share, min(0.99, share * _LOOKUP), whole))
        for text in filters.texts:
            if text.phrases:
                leads.append(self._phrase_lead(text))
                continue
            share = min(1, text.records / self._total)
            where = f"words MATCH {filters.values.bind(text.match)}"
            where += " AND words.rowid >= :low AND words.rowid < :high"
            tables = "words CROSS JOIN keys k NOT INDEXED ON k.rank = words.rowid"
            terms = text.match.count(" OR ") + 1
            cost = share * (_LOOKUP + terms * _INDEX_ENTRY / 4)
            cost = min(0.99, cost) if terms < 10 else cost
            leads.append(Lead(tables, where, share, cost, 100.0 * terms, "words.rowid"))
        return leads

    def _phrase_lead(self, text: TextLead) -> Lead:
        found = (
            f"SELECT rank FROM keys k INDEXED BY by_phrase WHERE {text.phrases} AND {_SCAN.where}"
        )
        if text.records:
            match = self._filters.values.bind(text.match)
            found += f" UNION ALL SELECT rowid FROM words WHERE words MATCH {match}"
            found += " AND rowid >= :low AND rowid < :high"
        share = min(1, (text.records + text.phrase_records) / self._total)
        descents = 20.0 * text.phrases.count(",") + 100.0 * (text.match.count(" OR ") + 1)
        return Lead(_SCAN.tables, f"k.rank IN ({found})", share, share * (_LOOKUP + 3), descents)

    def _tree_lead(self, share: float) -> Lead:
        along = f"place >= :low / {file_format.RANKS_PER_DEGREE}.0{self._reach}"
        # Stored floats are rounded outwards, by up to one part in eight million.
        along += f" AND place <= :high / {file_format.RANKS_PER_DEGREE}.0 * 1.000001"
        boxes = self._filters.boxes or [_EVERYWHERE]
        found = " UNION ALL ".join(
            f"SELECT id >> {file_format.PART_BITS} AS rank FROM space"
            f" WHERE {overlap(box, self._filters.values)} AND {along}"
            for box in boxes
        )
        where = f"k.rank IN ({found}) AND +k.rank >= :low AND +k.rank < :high"
        return Lead(_SCAN.tables, where, share, share * (_LOOKUP + 3), _TREE_DESCENT, in_tree=found)

    def _shares(self, tests: list[str]) -> list[float]:
        """The share of records that pass each test, from the sample and never quite zero."""
        if not tests:
            return []
        values = self._filters.values
        values.update(low=self._low if self._reach else 0)
        sums = ", ".join(f"count(*) FILTER (WHERE {test})" for test in tests)
        sql = f"SELECT count(*), {sums} FROM sample k WHERE rank >= :low"
        size, *hits = self._db.rows(sql, values)[0]
        return [(count + 0.3) / (size + 0.3) for count in hits]
