"""Read the rows that match a query from part of a relation, in order of start and then id.

Rows come in batches by keyset, and a connection is held only while a batch is read: never while
records are waiting for a client.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from heapq import merge
from itertools import groupby
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Touches
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sorting import sort
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.connections.database import Statement
from hgs_gateway.sources.sql.relations.relation import Reader, Relation
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.conditions import Translator, is_not
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn

FIRST_BATCH = 200
MAX_BATCH = 5000


class Found(NamedTuple):
    record: Record
    cells: Cells

    def place(self) -> tuple[object, ...]:
        """Its position, but for the twin that it has yet to be given."""
        return self.record.position.sort_key()[:3]


class _Page(NamedTuple):
    order: Sql
    key: Sql
    """The same, to be selected."""
    descending: bool
    size: int


class KeysetReader:
    def __init__(
        self,
        relation: Relation,
        layout: Layout,
        translator: Translator,
        reader: Reader,
        record_of: Callable[[Row], Record],
        query: Query,
        deadline: Deadline,
    ) -> None:
        self._relation, self._layout = relation, layout
        self._reader, self._record_of = reader, record_of
        self.query, self._deadline, self._database = query, deadline, relation.database
        self._resume = (
            query.sort_key(query.resume, query.resume_values)[:-1] if query.resume else None
        )
        self._tests = [translator.verdict(query.where).maybe]
        if query.area and type(query.area) is not Area:  # Its boxes alone would let many through.
            self._tests.append(translator.verdict(Touches(query.area)).maybe)
        narrows = query.area and not query.keep_unlocated
        choices = query.area and narrows and places.narrow(query.area, relation, layout, deadline)
        # Each row passes just one of these, so that their results can simply be put together.
        self._branches = (
            [[choice, *map(is_not, choices[:number])] for number, choice in enumerate(choices)]
            if choices
            else [[]]
        )

    def key(self, found: Found) -> tuple[object, ...]:
        """Its place in the query's order, but for the twin that it has yet to be given."""
        return self.query.key_of(found.record)[:-1]

    def rows(self, statement: Statement) -> Sequence[Sequence[Any]]:
        return self._database.rows(statement, self._deadline, is_narrow=bool(self._branches[0]))

    def candidates(self, selected: list[Sql], *where: Sql) -> Statement:
        """Each once, in no order."""
        every = self._relation.select(*_labelled(selected)).where(*self._tests)
        parts = [every.where(*branch, *where) for branch in self._branches]
        return sa.union_all(*parts) if parts[1:] else parts[0]

    def sorted_rows(
        self, where: list[Sql], order: list[tuple[Sql, bool]], size: int
    ) -> Sequence[Sequence[Any]]:
        anywhere = (
            sa.or_(*(branch[0] for branch in self._branches)) if self._branches[0] else sa.true()
        )
        selected = _labelled(self._reader.selected)
        statement = self._relation.select(*selected).where(*self._tests, anywhere, *where)
        keys = [sql.desc() if descends else sql for sql, descends in order]
        return self.rows(statement.order_by(*keys).limit(size))

    def found(self, values: Sequence[Any]) -> Found:
        row = self._reader.row(values)
        return Found(self._record_of(row), row.cells)

    def scan(self, *where: Sql) -> Iterator[Found]:
        """In no order, and holding a connection until the last."""
        statement = self.candidates(self._reader.selected, *where)
        with closing(self._database.stream(statement, self._deadline)) as rows:
            yield from self.matching(rows)

    def unordered(self, *where: Sql) -> Iterator[Found]:
        """For rows that SQL cannot put in order. It reads them all before the first is ready."""
        return sort(self.scan(*where), self.key, self.query.limit)

    def by_start(self, timed: TimeColumn, *where: Sql, is_sparse: bool = False) -> Iterator[Found]:
        """For rows whose start is a plain value of this column. Sparse ones are sorted later."""
        if self.query.resume and self.query.resume.start is None:
            return iter(())
        if timed.is_exact:
            return self._by_value(timed, self._top(), (*where, timed.plain), is_sparse=is_sparse)
        return self._by_window(timed, self._top(), (*where, timed.plain))

    def start_at(
        self, timed: TimeColumn, offset: int, *, from_oldest: bool = False
    ) -> Instant | None:
        """That of one of the rows still ahead, whether it matches or not."""
        reader, top, column = self._relation.reader([timed.column.name]), self._top(), timed.column
        statement = self._relation.select(*reader.selected).where(timed.plain)
        statement = statement if top is None else statement.where(timed.starts_by(top))
        order = column.sql if from_oldest else column.sql.desc()
        rows = self.rows(statement.order_by(order).offset(offset).limit(1))
        return self._start(timed, reader.row(rows[0]).cells) if rows else None

    def _top(self) -> Instant | None:
        tops = [self.query.before, self.query.resume.start if self.query.resume else None]
        return min((instant for instant in tops if instant is not None), default=None)

    def by_id(self, start: Instant | None, *where: Sql) -> Iterator[Found]:
        """For rows that all have this start."""
        column = self._relation.column(self._layout.fields.id)
        if not column or (id := self._relation.dialect.exact(column)) is None:
            return self.unordered(*where)
        empty = self._relation.dialect.exact_value("")
        made_up = self.unordered(*where, sa.or_(column.sql.is_(None), id == empty))
        return merge(made_up, self._by_id(id, start, (*where, id != empty)), key=Found.place)

    def _by_id(self, id: Sql, start: Instant | None, where: Sequence[Sql]) -> Iterator[Found]:
        resume, keyset = self.query.resume, []
        if resume and resume.start == start:
            keyset = [id >= self._relation.dialect.exact_value(resume.id)]
        for size in self.batch_sizes():
            rows = self._batch([*where, *keyset], _Page(id, id, False, size))
            if len(rows) < size:
                yield from self.matching(rows)
                return
            last = rows[-1][-1]
            yield from self.matching(row for row in rows if row[-1] != last)
            keyset = [id >= last]
            if rows[0][-1] == last:
                yield from self.unordered(*where, id == last)
                keyset = [id > last]

    def _by_value(
        self, timed: TimeColumn, top: Instant | None, where: Sequence[Sql], *, is_sparse: bool
    ) -> Iterator[Found]:
        """SQL sorts by the time alone, as the table's own index does. Ties are sorted here."""
        key = self._relation.dialect.sort_key(timed.column)
        for size in self.batch_sizes():
            keyset = [] if top is None else [timed.starts_by(top)]
            rows = self._batch(
                [*where, *keyset], _Page(key if is_sparse else timed.column.sql, key, True, size)
            )
            ties = [list(tied) for _, tied in groupby(rows, key=lambda row: row[-1])]
            unfinished = ties.pop() if len(rows) == size else None
            for tied in ties:
                found = self.matching(tied)
                yield from sorted(found, key=Found.place) if len(tied) > 1 else found
            if not unfinished:
                return
            top = self._start(timed, self._reader.row(unfinished[0]).cells)
            if not ties:  # So many share this time that SQL had better sort them.
                yield from self.by_id(top, *where, timed.starts_by(top), timed.ends_from(top))
                top -= 1

    def _by_window(
        self, timed: TimeColumn, top: Instant | None, where: Sequence[Sql]
    ) -> Iterator[Found]:
        """SQL's order is only roughly right, so each span of time is read with a margin."""
        column = timed.column.sql
        for size in self.batch_sizes():
            above = [] if top is None else [timed.starts_by(top)]
            inside = [] if top is None else [sa.not_(timed.ends_from(top))]
            probe = self._statement(
                [column], [*where, *above, *inside], _Page(column, column, True, size)
            )
            values = self.rows(probe)
            format = self._layout.time_formats.get(timed.column.name, "")
            period = read_period(values[-1][0], format) if len(values) == size else None
            bottom = period.start if period else None
            below = [] if bottom is None else [timed.ends_from(bottom)]
            within = (
                f for f in self.scan(*where, *above, *below) if _starts_within(f, bottom, top)
            )
            yield from sort(within, Found.place, self.query.limit)
            if bottom is None:
                return
            top = bottom - 1

    def _start(self, timed: TimeColumn, cells: Cells) -> Instant:
        name = timed.column.name
        period = read_period(cells[name], self._layout.time_formats.get(name, ""))
        assert period
        return period.start

    def batch_sizes(self) -> Iterator[int]:
        limit = self.query.limit
        # More than a page, since an envelope that meets a box may hold a footprint that does not.
        size = FIRST_BATCH if limit is None else (4 * limit // 3 if self.query.area else limit) + 10
        while True:
            yield min(size, MAX_BATCH)
            size *= 4

    def _batch(self, where: Sequence[Sql], page: _Page) -> Sequence[Sequence[Any]]:
        return self.rows(self._statement(self._reader.selected, where, page))

    def _statement(self, selected: list[Sql], where: Sequence[Sql], page: _Page) -> Statement:
        """Each row ends in its key."""
        order, key, descending, size = page
        parts = []
        for number, branch in enumerate(self._branches):
            by = self._relation.dialect.in_branch_order(order, number)
            part = self._relation.select(*_labelled(selected), key.label("hgs_key")).where(
                *self._tests, *where, *branch
            )
            parts.append(part.order_by(by.desc() if descending else by).limit(size))
        if len(parts) == 1:
            return parts[0]
        union = sa.union_all(*(sa.select(part.subquery()) for part in parts))
        merged: Sql = sa.literal_column("hgs_key")
        return union.order_by(merged.desc() if descending else merged).limit(size)

    def matching(self, rows: Any) -> Iterator[Found]:
        query, resume = self.query, self._resume
        for found in map(self.found, rows):
            if query.matches(found.record) and (resume is None or self.key(found) >= resume):
                yield found


def _labelled(selected: list[Sql]) -> list[Sql]:
    return [sql.label(f"hgs_{number}") for number, sql in enumerate(selected)]


def _starts_within(found: Found, bottom: Instant | None, top: Instant | None) -> bool:
    start = found.record.position.start
    assert start is not None
    return (bottom is None or start >= bottom) and (top is None or start <= top)
