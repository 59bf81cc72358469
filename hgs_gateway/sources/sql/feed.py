"""All the rows of a relation, for a snapshot or a check."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.feed import ListedRow
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper, digest
from hgs_gateway.ingest.mapping.periods import PeriodReader
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sql import advice
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations import profile
from hgs_gateway.sources.sql.relations.discovery import database_of, open_relation
from hgs_gateway.sources.sql.relations.reference_systems import require_known_system
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation.time_columns import time_column


class SqlFeed:
    unit = " rows"

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._count = 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _relation(self) -> Relation:
        return open_relation(
            database_of(self._origin), self._origin.settings, Deadline(), self._origin.known_columns
        )

    def size(self) -> None:
        return None

    def shape(self) -> str:
        return digest(sorted((c.name, c.type_name, c.crs) for c in self._relation.columns.values()))

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        relation = self._relation
        layout, found = profile.lay_out(self._origin.name, relation)
        if relation.gains_columns(layout) and self._origin.settings.snapshot:
            layout = relation.widened(layout, relation.every_property())
        return layout, found

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        is_changed, relation = self._modified_since(layout, since), self._relation
        if is_changed is None:
            return None
        if relation.gains_columns(layout):
            new_properties = relation.every_property(is_changed).keys() - set(layout.columns)
            if new_properties:
                return None
        return self.rows(layout, report, int, is_changed)

    def _modified_since(self, layout: Layout, since: Instant) -> Sql | None:
        """Return a test that misses no row modified since a time, if SQL can make one."""
        time = time_column("modified", self._relation, layout)
        if not time:
            return None
        return sa.or_(time.ends_from(since), time.column.sql.is_(None), time.odd)

    def is_keyed(self, layout: Layout) -> bool:
        return layout.fields.id in self._relation.unique

    def hides_rows(self) -> bool:
        return bool(self._origin.settings.where) or self._is_filtered_by_database

    @cached_property
    def _is_filtered_by_database(self) -> bool:
        """Whether rows may be left out by something that we cannot see past, such as a view."""
        relation = self._relation
        if relation.is_view or not relation.table:
            return True
        with relation.database.session(Deadline()) as connection:
            return relation.dialect.may_hide_rows(connection, relation.table)

    def hidden_ids(self, layout: Layout) -> Iterator[str] | None:
        if self._is_filtered_by_database:
            return None
        relation, id = self._relation, layout.fields.id or ""
        column = relation.column(id) if self.is_keyed(layout) else None
        # A row with no key has an id that is made from its content, and changes with that.
        has_no_key = column.sql.is_(None) if column else sa.true()
        nameless = relation.select_hidden(sa.null()).where(has_no_key).limit(1)
        if relation.database.rows(nameless, Deadline()):
            return None
        if not column:
            return iter(())
        return (as_text(row.cells[id]) for row in self._narrow_rows([id], relation.select_hidden))

    def is_worth_listing(self, records: int, *, lists_all: bool) -> bool:
        return True

    def listing(self, layout: Layout, since: Instant | None) -> Iterator[ListedRow]:
        is_recent = None if since is None else self._modified_since(layout, since)
        where = [] if is_recent is None else [is_recent]
        id = layout.fields.id
        if not id or id not in layout.columns:  # It takes the whole row to make its id.
            mapper = Mapper(layout, Report())
            for record in map(mapper.read, self.rows(layout, Report(), int, *where)):
                yield ListedRow(record.id, record.modified)
            return
        modified = PeriodReader(layout, Report()).modified
        names = [id, *layout.columns_of("modified")]
        for row in self._narrow_rows(names, self._relation.select, *where):
            yield ListedRow(as_text(row.cells[id]), modified(row))

    def _narrow_rows(
        self, names: list[str], select: Callable[..., sa.Select[Any]], *where: Sql
    ) -> Iterator[Row]:
        """Read only some columns. A subclass's reader would fetch the whole of each row."""
        reader = Relation.reader(self._relation, names)
        statement = select(*reader.selected).where(*where)
        with closing(self._relation.database.stream(statement, Deadline())) as rows:
            yield from map(reader.row, rows)

    def rows(self, layout: Layout, report: Report, advance: Advance, *where: Sql) -> Iterator[Row]:
        relation = self._relation
        require_known_system(self._origin.name, relation.columns, layout)
        if name := self._origin.settings.collection:
            self.collections[name] = relation.stac_collection(name, Deadline())
        reader, id = relation.settle(layout), layout.fields.id or ""
        with closing(
            relation.database.stream(relation.select(*reader.selected).where(*where), Deadline())
        ) as rows:
            for self._count, values in enumerate(rows, 1):
                row = reader.row(values)
                name = as_text(row.cells.get(id))[:80]
                advance(1)
                yield row._replace(
                    place=f"row with {id} {name!r}" if name else f"row {self._count}"
                )

    def advice(self, layout: Layout) -> Iterator[str]:
        if not self._origin.settings.snapshot:
            yield from advice.advise(self._relation, layout, self._count)

    def close(self) -> None:
        if "_relation" in vars(self):
            self._relation.database.close()
