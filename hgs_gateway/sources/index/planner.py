"""Answer a query from an index.

Time bounds and a cursor become a range of ranks. That range is walked in windows, each sized to
hold about the records still wanted, and each read by way of whichever index promises the least
work. A page so costs about the same in a catalogue of any size, and a wrong estimate costs one
window, not the search.
"""

import sqlite3
from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice

from hgs_gateway.model.conditions import HasId, conjuncts
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.sources.index import schema
from hgs_gateway.sources.index.filters import Filters, TextLead, filters_for, overlap
from hgs_gateway.sources.index.records import SELECTED, Codec, storable

_EVERYWHERE = (-180.0, -90.0, 180.0, schema.NOWHERE[3])
_FIRST_PAGE = 128  # What a search with no limit aims for at first, to start its reply quickly.
_MAX_WANTED = 20_000
_FETCH = 128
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
    in_tree: bool = False


_SCAN = Lead("keys k NOT INDEXED", "k.rank >= :low AND k.rank < :high", 1, 1)


class Planner:
    def __init__(self, db: sqlite3.Connection, meta: schema.Meta, codec: Codec) -> None:
        self._db, self._decode, self._format = db, codec.decode, meta.format
        self._total, self._dated = meta.report.records, meta.report.dated
        self._facets = schema.facets(meta.layout)

    def search(self, query: Query, deadline: Deadline) -> Iterator[Record]:
        if named := next((c for c in conjuncts(query.where) if isinstance(c, HasId)), None):
            marks = ", ".join("?" * len(named.ids))
            sql = f"SELECT {SELECTED} FROM records r WHERE id IN ({marks}) ORDER BY +rank"
            with closing(self._db.execute(sql, list(named.ids))) as rows:
                yield from islice(
                    (r for r in map(self._decode, rows) if query.is_ahead(r) and query.matches(r)),
                    query.limit,
                )
            return
        with closing(self._batches(query, deadline)) as batches:
            yield from islice(chain.from_iterable(batches), query.limit)

    def _batches(self, query: Query, deadline: Deadline) -> Generator[Iterator[Record], None, None]:
        filters = filters_for(self._db, query, self._facets, self._format)
        if any(lead.records + lead.phrase_records == 0 for lead in filters.texts):
            return
        low, middle, high = self.ranks(query)
        # Records from `middle` on start before `after`, and match only if they last until then.
        for first, last, lasting in (low, middle, False), (max(low, middle), high, True):
            if first >= last:
                continue
            walk = _Walk(self._db, filters, self._total, first, last)
            if lasting:
                walk.require_end(storable(query.after), middle)
            for rows in walk.batches(query.limit, deadline):
                records: Iterator[Record] = map(self._decode, rows)
                if query.after is not None and query.before is not None:
                    records = (r for r in records if not r.periods or query.matches_time(r))
                if query.area:
                    records = filter(query.covers, records)
                yield records

    def count(self, query: Query) -> int | None:
        if query.area or query.after is not None or any(conjuncts(query.where)):
            return None
        return self._dated - self._first_rank("<=", query.before) if query.timed else self._total

    def find(self, id: str, twin: str) -> Record | None:
        sql = f"SELECT {SELECTED} FROM records r WHERE id = ? AND twin = ?"
        row = self._db.execute(sql, (id, twin)).fetchone()
        return self._decode(row) if row else None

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
        return map(self._decode, self._db.execute(sql, [str(ranks)]).fetchall())

    def _first_rank(self, comparison: str, instant: float | None) -> int:
        row = self._db.execute(
            f"SELECT rank FROM records WHERE start {comparison} ?"
            " ORDER BY start DESC, rank LIMIT 1",
            [storable(instant)],
        ).fetchone()
        return int(row[0]) if row else self._dated

    def _sort_key(self, rank: int) -> tuple[bool, float, str, str]:
        row = self._db.execute("SELECT start, id, twin FROM records WHERE rank = ?", [rank])
        return Position(*row.fetchone()).sort_key()


class _Walk:
    """The candidates in one range of ranks."""

    def __init__(
        self, db: sqlite3.Connection, filters: Filters, total: int, low: int, high: int
    ) -> None:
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
        self._reach = f" AND reach <= {bind(first_earlier / schema.RANKS_PER_DEGREE)}"

    def batches(self, limit: int | None, deadline: Deadline) -> Iterator[list[tuple[object, ...]]]:
        leads, values = self._leads(), self._filters.values
        density = 1.0
        for lead in leads:
            density *= lead.share
        low, found, width = self._low, 0, 0
        while low < self._high:
            wanted = max((limit or _FIRST_PAGE) - found, found // 2, 16)
            estimate = int(1.2 * min(wanted, _MAX_WANTED) / density) + _MIN_WINDOW
            width = min(estimate, 4 * width or estimate, _MAX_WINDOW, self._high - low)
            lead = min([_SCAN, *leads], key=lambda x: x.cost_per_window + x.cost_per_rank * width)
            values.update(low=low, high=low + width)
            rows = self._db.execute(self._statement(lead), values)
            before = found
            try:
                while batch := rows.fetchmany(min(_FETCH, max(16, wanted))):
                    deadline.check()
                    found += len(batch)
                    yield batch
            finally:
                rows.close()
            deadline.check()
            low += width
            density = (found - before + 0.5) / width

    def _statement(self, lead: Lead) -> str:
        if lead.in_tree and self._tests == [self._filters.box_test]:
            where = lead.where.replace("k.rank", "r.rank")  # `keys` has nothing to add.
            return f"SELECT {SELECTED} FROM records r WHERE {where} ORDER BY r.rank"
        return (
            f"SELECT {SELECTED} FROM {lead.tables} CROSS JOIN records r ON r.rank = k.rank"
            f" WHERE {' AND '.join([lead.where, *self._tests])} ORDER BY {lead.order}"
        )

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
        along = f"place >= :low / {schema.RANKS_PER_DEGREE}.0{self._reach}"
        # Stored floats are rounded outwards, by up to one part in eight million.
        along += f" AND place <= :high / {schema.RANKS_PER_DEGREE}.0 * 1.000001"
        boxes = self._filters.boxes or [_EVERYWHERE]
        found = " UNION ALL ".join(
            f"SELECT id >> {schema.PART_BITS} FROM space"
            f" WHERE {overlap(box, self._filters.values)} AND {along}"
            for box in boxes
        )
        where = f"k.rank IN ({found}) AND +k.rank >= :low AND +k.rank < :high"
        return Lead(_SCAN.tables, where, share, share * (_LOOKUP + 3), _TREE_DESCENT, in_tree=True)

    def _shares(self, tests: list[str]) -> list[float]:
        """The share of records that pass each test, from the sample and never quite zero."""
        if not tests:
            return []
        values = self._filters.values
        values.update(low=self._low if self._reach else 0)
        sums = ", ".join(f"count(*) FILTER (WHERE {test})" for test in tests)
        sql = f"SELECT count(*), {sums} FROM sample k WHERE rank >= :low"
        size, *hits = self._db.execute(sql, values).fetchone()
        return [(count + 0.3) / (size + 0.3) for count in hits]
