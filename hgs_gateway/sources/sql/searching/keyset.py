"""Read the rows that match a query from part of a relation, in order of start and then id.

Rows come in batches by keyset, and a connection is held only while a batch is read: never while
records are waiting for a client.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from heapq import merge
from itertools import groupby
from operator import itemgetter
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
from hgs_gateway.model.values.time import Instant, Period
from hgs_gateway.sources.sorting import sort
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.connections.database import Rows, Statement
from hgs_gateway.sources.sql.relations.relation import Relation, RowReader
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.conditions import Translator
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn
from hgs_gateway.sources.sql.translation.verdicts import is_not

FIRST_BATCH = 200
"""How many rows are read at first for a query with no limit."""
MAX_BATCH = 5000
BATCH_GROWTH = 4
_SPARE_ROWS = 10

OrderKey = tuple[object, ...]
_batch_key = itemgetter(-1)  # Each row of a batch ends in the value that it was sorted by.


class MappedRow(NamedTuple):
    """A record, with the cells that it was made from. It has no id suffix yet."""

    record: Record
    cells: Cells

    def default_key(self) -> OrderKey:
        """Return its place in the default order, by start and then id."""
        return _without_id_suffix(self.record.position.sort_key())


class _Batch(NamedTuple):
    """How to sort and cut one batch of rows."""

    order: Sql
    key: Sql
    """The same as `order`, in the form to select."""
    descending: bool
    size: int


class KeysetReader:
    """Reads one query's matches. The `where` of each method picks the part of the relation."""

    def __init__(
        self,
        relation: Relation,
        layout: Layout,
        translator: Translator,
        reader: RowReader,
        record_of: Callable[[Row], Record],
        query: Query,
        deadline: Deadline,
    ) -> None:
        self.query = query
        self._relation = relation
        self._database = relation.database
        self._layout = layout
        self._reader = reader
        self._record_of = record_of
        self._deadline = deadline
        self._resume_key: OrderKey | None = None
        if query.resume:
            self._resume_key = _without_id_suffix(query.sort_key(query.resume, query.resume_values))
        self._tests = [translator.verdict(query.where).maybe]
        if query.area and type(query.area) is not Area:  # Its boxes alone would let many through.
            self._tests.append(translator.verdict(Touches(query.area)).maybe)
        self._area_tests: list[Sql] = []
        if query.area and not query.keep_unlocated:
            self._area_tests = places.narrow(query.area, relation, layout, deadline) or []
        self._branches = _exclusive_branches(self._area_tests)

    def key(self, row: MappedRow) -> OrderKey:
        """Return a row's place in the query's order."""
        return _without_id_suffix(self.query.key_of(row.record))

    def rows(self, statement: Statement) -> Rows:
        """Run a statement within the query's deadline."""
        return self._database.rows(statement, self._deadline, is_narrow=bool(self._area_tests))

    def mapped(self, values: Sequence[Any]) -> MappedRow:
        """Return the record and the cells for the values that the driver gave for one row."""
        row = self._reader.row(values)
        return MappedRow(self._record_of(row), row.cells)

    def matching(self, rows: Iterable[Sequence[Any]]) -> Iterator[MappedRow]:
        """Yield the rows that the model finds to match, and that are not before the cursor."""
        query, resume_key = self.query, self._resume_key
        for row in map(self.mapped, rows):
            if query.matches(row.record) and (resume_key is None or self.key(row) >= resume_key):
                yield row

    def batch_sizes(self) -> Iterator[int]:
        """Yield growing sizes without end. The first is usually enough for a page."""
        limit = self.query.limit
        if limit is None:
            size = FIRST_BATCH
        elif self.query.area:  # An envelope that meets a box may hold a footprint that does not.
            size = limit + limit // 3 + _SPARE_ROWS
        else:
            size = limit + _SPARE_ROWS
        while True:
            yield min(size, MAX_BATCH)
            size *= BATCH_GROWTH

    def candidates(self, selected: list[Sql], *where: Sql) -> Statement:
        """Return a statement for each row that may match, once and in no order."""
        statement = self._relation.select(*_labelled(selected)).where(*self._tests)
        parts = [statement.where(*branch, *where) for branch in self._branches]
        return sa.union_all(*parts) if len(parts) > 1 else parts[0]

    def sorted_rows(self, where: list[Sql], order: list[Sql], size: int) -> Rows:
        """Return the first candidates in any order that SQL can sort by."""
        in_area = sa.or_(*self._area_tests) if self._area_tests else sa.true()
        statement = self._relation.select(*_labelled(self._reader.selected))
        return self.rows(
            statement.where(*self._tests, in_area, *where).order_by(*order).limit(size)
        )

    def scan(self, *where: Sql) -> Iterator[MappedRow]:
        """Yield the matches in no order, holding a connection until the last."""
        statement = self.candidates(self._reader.selected, *where)
        with closing(self._database.stream(statement, self._deadline)) as rows:
            yield from self.matching(rows)

    def sorted_here(self, *where: Sql) -> Iterator[MappedRow]:
        """Return the matches that SQL cannot sort. All are read before the first is ready."""
        return sort(self.scan(*where), self.key, self.query.limit)

    def by_start(
        self, time: TimeColumn, *where: Sql, is_sparse: bool = False
    ) -> Iterator[MappedRow]:
        """Return the matches whose start is a plain value of this column.

        If they are sparse, the database is made to find them first, and not walk the time's index.
        """
        if self.query.resume and self.query.resume.start is None:  # It is among the undated.
            return iter(())
        if time.is_exact:
            return self._by_value(time, (*where, time.plain), is_sparse=is_sparse)
        return self._by_window(time, (*where, time.plain))

    def start_at(
        self, time: TimeColumn, offset: int, *, from_oldest: bool = False
    ) -> Instant | None:
        """Return the start of one of the rows still ahead, whether it matches or not."""
        reader = self._relation.reader([time.column.name])
        after_cursor = _starts_by(time, self._latest_start())
        statement = self._relation.select(*reader.selected).where(time.plain, *after_cursor)
        order = time.column.sql if from_oldest else time.column.sql.desc()
        rows = self.rows(statement.order_by(order).offset(offset).limit(1))
        return self._start_of(time, reader.row(rows[0]).cells) if rows else None

    def by_id(self, start: Instant | None, *where: Sql) -> Iterator[MappedRow]:
        """Return the matches among rows that all have this start."""
        dialect = self._relation.dialect
        column = self._relation.column(self._layout.fields.id)
        id = dialect.exact(column) if column else None
        if column is None or id is None:
            return self.sorted_here(*where)
        empty = dialect.exact_value("")
        with_made_up_ids = self.sorted_here(*where, sa.or_(column.sql.is_(None), id == empty))
        with_own_ids = self._by_own_id(id, start, (*where, id != empty))
        return merge(with_made_up_ids, with_own_ids, key=MappedRow.default_key)

    def _by_own_id(
        self, id: Sql, start: Instant | None, where: Sequence[Sql]
    ) -> Iterator[MappedRow]:
        """Yield, in order of id, the matches with this start whose id is stored and not made up."""
        resume = self.query.resume
        after_cursor = []
        if resume and resume.start == start:
            after_cursor = [id >= self._relation.dialect.exact_value(resume.id)]
        for size in self.batch_sizes():
            batch = _Batch(id, id, descending=False, size=size)
            rows = self._read_batch(self._reader.selected, [*where, *after_cursor], batch)
            if len(rows) < size:
                yield from self.matching(rows)
                return
            # The last id may have duplicates beyond this batch, so the next batch starts with it.
            last_id = _batch_key(rows[-1])
            yield from self.matching(row for row in rows if _batch_key(row) != last_id)
            after_cursor = [id >= last_id]
            if _batch_key(rows[0]) == last_id:  # They fill a whole batch.
                yield from self.sorted_here(*where, id == last_id)
                after_cursor = [id > last_id]

    def _by_value(
        self, time: TimeColumn, where: Sequence[Sql], *, is_sparse: bool
    ) -> Iterator[MappedRow]:
        """Have SQL sort by the time alone, as the table's own index does, and sort ties here."""
        key = self._relation.dialect.sort_key(time.column)
        order = key if is_sparse else time.column.sql
        latest = self._latest_start()
        for size in self.batch_sizes():
            batch = _Batch(order, key, descending=True, size=size)
            tests = [*where, *_starts_by(time, latest)]
            rows = self._read_batch(self._reader.selected, tests, batch)
            ties = [list(tied) for _, tied in groupby(rows, key=_batch_key)]
            unfinished = ties.pop() if len(rows) == size else None
            for tied in ties:
                if len(tied) == 1:
                    yield from self.matching(tied)
                else:
                    yield from sorted(self.matching(tied), key=MappedRow.default_key)
            if not unfinished:
                return
            latest = self._start_of(time, self._reader.row(unfinished[0]).cells)
            if not ties:  # So many share this time that SQL had better sort them.
                yield from self.by_id(
                    latest, *where, time.starts_by(latest), time.ends_from(latest)
                )
                latest -= 1

    def _by_window(self, time: TimeColumn, where: Sequence[Sql]) -> Iterator[MappedRow]:
        """Read one span of time after another, each with a margin, where SQL's order is rough."""
        latest = self._latest_start()
        for size in self.batch_sizes():
            tests = [*where, *_starts_by(time, latest)]
            earliest = self._window_start(time, tests, latest, size)
            if earliest is not None:
                tests.append(time.ends_from(earliest))
            within = (row for row in self.scan(*tests) if _starts_within(row, earliest, latest))
            yield from sort(within, MappedRow.default_key, self.query.limit)
            if earliest is None:
                return
            latest = earliest - 1

    def _window_start(
        self, time: TimeColumn, where: list[Sql], latest: Instant | None, size: int
    ) -> Instant | None:
        """Return how far back a window of about `size` rows goes, or None if fewer are left."""
        column = time.column.sql
        if latest is not None:  # Rows in the margin may have been read already.
            where = [*where, sa.not_(time.ends_from(latest))]
        rows = self._read_batch([column], where, _Batch(column, column, descending=True, size=size))
        if len(rows) < size:
            return None
        oldest, _key = rows[-1]
        period = self._period_of(time, oldest)
        return period.start if period else None

    def _latest_start(self) -> Instant | None:
        """Return the latest start that the dates and the cursor allow, or None for any."""
        limits = [self.query.before, self.query.resume.start if self.query.resume else None]
        return min((instant for instant in limits if instant is not None), default=None)

    def _period_of(self, time: TimeColumn, cell: object) -> Period | None:
        return read_period(cell, self._layout.time_formats.get(time.column.name, ""))

    def _start_of(self, time: TimeColumn, cells: Cells) -> Instant:
        period = self._period_of(time, cells[time.column.name])
        assert period, "a plain value is always a time"
        return period.start

    def _read_batch(self, selected: list[Sql], where: Sequence[Sql], batch: _Batch) -> Rows:
        """Return the first rows of all the branches together. Each ends in its key."""
        parts = []
        for number, branch in enumerate(self._branches):
            order = self._relation.dialect.in_branch_order(batch.order, number)
            part = self._relation.select(*_labelled(selected), batch.key.label("hgs_key"))
            part = part.where(*self._tests, *where, *branch)
            parts.append(part.order_by(order.desc() if batch.descending else order))
        if len(parts) == 1:
            return self.rows(parts[0].limit(batch.size))
        union = sa.union_all(*(sa.select(part.limit(batch.size).subquery()) for part in parts))
        key: Sql = sa.literal_column("hgs_key")
        return self.rows(union.order_by(key.desc() if batch.descending else key).limit(batch.size))


def _exclusive_branches(tests: list[Sql]) -> list[list[Sql]]:
    """Return each test with those before it denied, so that no row passes two branches.

    Their results can then simply be put together. With no tests, one branch passes every row.
    """
    if not tests:
        return [[]]
    return [[test, *map(is_not, tests[:number])] for number, test in enumerate(tests)]


def _without_id_suffix(key: OrderKey) -> OrderKey:
    return key[:-1]


def _labelled(selected: list[Sql]) -> list[Sql]:
    """Name each column by its position, so that a subquery or a union has no two alike."""
    return [sql.label(f"hgs_{number}") for number, sql in enumerate(selected)]


def _starts_by(time: TimeColumn, latest: Instant | None) -> list[Sql]:
    return [] if latest is None else [time.starts_by(latest)]


def _starts_within(row: MappedRow, earliest: Instant | None, latest: Instant | None) -> bool:
    start = row.record.position.start
    assert start is not None
    return (earliest is None or start >= earliest) and (latest is None or start <= latest)
