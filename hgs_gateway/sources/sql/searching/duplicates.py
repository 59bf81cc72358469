"""Give each record an id and twin, and an address, that no other row has."""

from collections import Counter
from collections.abc import Callable, Container, Iterator
from itertools import groupby, islice

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import digest, id_suffix_of
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import FIRST_BATCH, MAX_BATCH, Found


def told_apart(
    found: Iterator[Found],
    key: Callable[[Found], object],
    limit: int | None,
    relation: Relation,
    layout: Layout,
    deadline: Deadline,
) -> Iterator[Record]:
    """`found` is in order but for twins. The records come in their full order."""
    groups = (list(group) for _, group in groupby(found, key=key))
    if never_shared(relation, layout):  # Nothing to look up, so no record is made before its time.
        for group in groups:
            yield from _told_apart(group, (), ()) if group[1:] else [group[0].record]
        return
    size = min(limit or FIRST_BATCH, MAX_BATCH)
    while batch := list(islice(groups, size)):
        items = [item for group in batch for item in group]
        shared_id, shared_uri = (
            _Shared(role, items, relation, layout, deadline) for role in ("id", "uri")
        )
        for group in batch:
            yield from _told_apart(group, shared_id, shared_uri)
        size = size if limit else min(4 * size, MAX_BATCH)


def _told_apart(
    group: list[Found], shared_id: Container[Found], shared_uri: Container[Found]
) -> list[Record]:
    """`group` holds all the rows with one start and id."""
    records, uris = [], Counter(item.record.uri for item in group)
    duplicates: Counter[str] = Counter()
    for item in group:
        record = item.record
        if group[1:] or item in shared_id:
            name = digest(*record._replace(fields={}, document=None), sorted(record.fields.items()))
            record = record._replace(id_suffix=id_suffix_of(name, duplicates[name]))
            duplicates[name] += 1
        if record.uri and (uris[record.uri] > 1 or item in shared_uri):
            record = record._replace(uri="", link=record.uri)
        records.append(record)
    return sorted(records, key=lambda record: record.id_suffix)


def never_shared(
    relation: Relation, layout: Layout, roles: tuple[str, ...] = ("id", "uri")
) -> bool:
    unique = {*layout.unique, *relation.unique}
    return all(not names or unique & set(names) for names in map(layout.columns_of, roles))


class _Shared:
    """Which of some rows have an id, or an address, that another row of the relation has too."""

    def __init__(
        self, role: str, items: list[Found], relation: Relation, layout: Layout, deadline: Deadline
    ) -> None:
        self._names = layout.columns_of(role)
        self._values: set[tuple[str, ...]] = set()
        self._always = False
        if never_shared(relation, layout, (role,)):
            return
        columns = [column for name in self._names if (column := relation.column(name))]
        if len(columns) < len(self._names):  # It is made from the row, so SQL cannot count it.
            self._always = role == "uri" or self._names[0] not in relation.columns
            return
        dialect = relation.dialect
        texts = {c.name: list({as_text(item.cells.get(c.name)) for item in items}) for c in columns}
        tests = [test for c in columns if (test := dialect.equals(c, texts[c.name])) is not None]
        reads = [
            dialect.selected(column) if (exact := dialect.exact(column)) is None else (exact, None)
            for column in columns
        ]
        keys = [sql for sql, _ in reads]
        statement = relation.select(*keys).where(*tests).group_by(*keys).having(sa.func.count() > 1)
        for row in relation.database.rows(statement, deadline):
            cells = (
                read(v) if read and v is not None else v
                for v, (_, read) in zip(row, reads, strict=True)
            )
            self._values.add(
                tuple(v.decode() if isinstance(v, bytes) else as_text(v) for v in cells)
            )

    def __contains__(self, item: object) -> bool:
        if not (self._values and isinstance(item, Found)):
            return self._always
        return tuple(as_text(item.cells.get(name)) for name in self._names) in self._values
