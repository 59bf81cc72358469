"""Give each record an id and id suffix, and an address, that no other row has."""

from collections import Counter
from collections.abc import Callable, Container, Iterator
from itertools import groupby, islice

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import digest, id_suffix_of
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.sql.columns import Selection, SqlColumn
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import (
    BATCH_GROWTH,
    FIRST_BATCH,
    MAX_BATCH,
    MappedRow,
)


def told_apart(
    rows: Iterator[MappedRow],
    key: Callable[[MappedRow], object],
    limit: int | None,
    relation: Relation,
    layout: Layout,
    deadline: Deadline,
) -> Iterator[Record]:
    """Yield the records of rows that are sorted by `key`, with duplicates in order of suffix."""
    groups = (list(group) for _, group in groupby(rows, key=key))
    if never_shared(relation, layout):  # Nothing to look up, so no record is made before its time.
        for group in groups:
            if len(group) == 1:
                yield group[0].record
            else:
                yield from _group_told_apart(group, shared_id=(), shared_uri=())
        return
    size = min(limit or FIRST_BATCH, MAX_BATCH)
    while batch := list(islice(groups, size)):
        batch_rows = [row for group in batch for row in group]
        shared_id = _SharedValues("id", batch_rows, relation, layout, deadline)
        shared_uri = _SharedValues("uri", batch_rows, relation, layout, deadline)
        for group in batch:
            yield from _group_told_apart(group, shared_id, shared_uri)
        if not limit:
            size = min(BATCH_GROWTH * size, MAX_BATCH)


def _group_told_apart(
    group: list[MappedRow], shared_id: Container[MappedRow], shared_uri: Container[MappedRow]
) -> list[Record]:
    """Return the records of all the rows that have one start and id."""
    records = []
    uris = Counter(row.record.uri for row in group)
    identical: Counter[str] = Counter()
    for row in group:
        record = row.record
        if len(group) > 1 or row in shared_id:
            parts = record._replace(fields={}, document=None)
            content = digest(*parts, sorted(record.fields.items()))
            record = record._replace(id_suffix=id_suffix_of(content, identical[content]))
            identical[content] += 1
        if record.uri and (uris[record.uri] > 1 or row in shared_uri):
            # A shared address cannot identify the record, so it stays only as a link.
            record = record._replace(uri="", link=record.uri)
        records.append(record)
    return sorted(records, key=lambda record: record.id_suffix)


def never_shared(
    relation: Relation, layout: Layout, roles: tuple[str, ...] = ("id", "uri")
) -> bool:
    """Tell whether each of these roles is either not filled, or has a unique column in it."""
    unique = {*layout.unique, *relation.unique}
    for role in roles:
        names = layout.columns_of(role)
        if names and unique.isdisjoint(names):
            return False
    return True


class _SharedValues:
    """Those of some rows whose id, or address, another row of the relation has too."""

    def __init__(
        self,
        role: str,
        rows: list[MappedRow],
        relation: Relation,
        layout: Layout,
        deadline: Deadline,
    ) -> None:
        self._names = layout.columns_of(role)
        self._repeated: set[tuple[str, ...]] = set()
        self._holds_all = False
        if never_shared(relation, layout, (role,)):
            return
        columns = [column for column in map(relation.column, self._names) if column]
        if len(columns) == len(self._names):
            self._repeated = _repeated_values(columns, rows, relation, deadline)
        else:  # It is made from the row, so SQL cannot count it.
            self._holds_all = role == "uri" or self._names[0] not in relation.columns

    def __contains__(self, row: object) -> bool:
        if not (self._repeated and isinstance(row, MappedRow)):
            return self._holds_all
        return tuple(as_text(row.cells.get(name)) for name in self._names) in self._repeated


def _repeated_values(
    columns: list[SqlColumn], rows: list[MappedRow], relation: Relation, deadline: Deadline
) -> set[tuple[str, ...]]:
    """Return at least those of the rows' values in some columns that the relation has twice."""
    dialect = relation.dialect
    tests, selections = [], []
    for column in columns:
        texts = {as_text(row.cells.get(column.name)) for row in rows}
        test = dialect.equals(column, list(texts))
        if test is not None:
            tests.append(test)
        exact = dialect.exact(column)
        selections.append(dialect.selection(column) if exact is None else Selection(exact))
    keys = [selection.sql for selection in selections]
    statement = relation.select(*keys).where(*tests).group_by(*keys).having(sa.func.count() > 1)
    return {
        tuple(map(_selected_text, selections, values))
        for values in relation.database.rows(statement, deadline)
    }


def _selected_text(selection: Selection, value: object) -> str:
    cell = selection.cell(value)
    return cell.decode() if isinstance(cell, bytes) else as_text(cell)
