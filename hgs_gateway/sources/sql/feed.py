"""All the rows of a relation, for a snapshot or a check."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.feed import ListedRow
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper, digest
from hgs_gateway.ingest.mapping.periods import PeriodReader
from hgs_gateway.ingest.nesting import root_of
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sql.advice import advise
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.relations import layouts
from hgs_gateway.sources.sql.relations.discovery import database_of, open_relation
from hgs_gateway.sources.sql.relations.reference_systems import require_known_system
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation.time_columns import time_column

_MAX_ID_SHOWN = 80


class SqlFeed:
    """A relation as a `SnapshotFeed`, which says what each method is for."""

    unit = " rows"

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._rows_read = 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _relation(self) -> Relation:
        origin = self._origin
        return open_relation(database_of(origin), origin.settings, Deadline(), origin.known_columns)

    def size(self) -> None:
        """Return no size, since counting the rows could take as long as reading them."""
        return

    def shape(self) -> str:
        columns = self._relation.columns.values()
        return digest(sorted((column.name, column.type_name, column.crs) for column in columns))

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        relation = self._relation
        layout, profile = layouts.lay_out(self._origin.name, relation)
        if relation.gains_columns(layout) and self._origin.settings.snapshot:
            layout = relation.widened(layout, relation.every_property())
        return layout, profile

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        with closing(self._whole_rows(layout)) as rows:
            for row in rows:
                advance(1)
                yield row

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        """Return the rows that may have changed since a time, or None if all must be read again."""
        is_changed = self._modified_since(layout, since)
        if is_changed is None:
            return None
        if self._relation.gains_columns(layout):
            properties = self._relation.every_property(is_changed)
            if properties.keys() - set(layout.columns):  # A new one needs a new layout.
                return None
        return self._whole_rows(layout, is_changed)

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
        """Return the ids of the rows that `where` leaves out, so that a snapshot can drop them.

        None means that they cannot be told: the database hides rows too, or a hidden row has no
        key.
        """
        if self._is_filtered_by_database:
            return None
        relation = self._relation
        key = relation.column(layout.fields.id) if self.is_keyed(layout) else None
        # A row with no key has an id that is made from its content, and changes with that.
        has_no_key = key.sql.is_(None) if key else sa.true()
        without_key = relation.select_hidden(sa.null()).where(has_no_key).limit(1)
        if relation.database.rows(without_key, Deadline()):
            return None
        if not key:  # So no row is hidden.
            return iter(())
        rows = self._narrow_rows([key.name], relation.select_hidden)
        return (as_text(row.cells[key.name]) for row in rows)

    def is_worth_listing(self, records: int, *, lists_all: bool) -> bool:
        return True

    def listing(self, layout: Layout, since: Instant | None) -> Iterator[ListedRow]:
        """Yield each row's id and time of change, reading no more if the id is stored."""
        is_recent = None if since is None else self._modified_since(layout, since)
        where = [] if is_recent is None else [is_recent]
        id_column = layout.fields.id
        if not id_column or id_column not in layout.columns:  # The whole row makes its id.
            self._require_columns(layout.columns)
            mapper = Mapper(layout, Report())
            for record in map(mapper.read, self._whole_rows(layout, *where)):
                yield ListedRow(record.id, record.modified)
            return
        modified = PeriodReader(layout, Report()).modified
        self._require_columns([id_column])
        # The ids are enough to withdraw rows by, if the column of times has been renamed.
        names = [id_column, *filter(self._has_column, layout.columns_of("modified"))]
        for row in self._narrow_rows(names, self._relation.select, *where):
            yield ListedRow(as_text(row.cells[id_column]), modified(row))

    def _has_column(self, name: str) -> bool:
        columns = self._relation.columns
        return name in columns or bool(root_of(name, columns))

    def _require_columns(self, names: Iterable[str]) -> None:
        """Raise SourceError if the relation has lost a column that an earlier layout names."""
        for name in names:
            if not self._has_column(name):
                raise SourceError(
                    f"{self._origin.name}: the source has no column {name!r} any more"
                )

    def _narrow_rows(
        self, names: list[str], select: Callable[..., sa.Select[Any]], *where: Sql
    ) -> Iterator[Row]:
        """Read only some columns, of the published rows or of the hidden ones."""
        reader = self._relation.narrow_reader(names)
        statement = select(*reader.selected).where(*where)
        with closing(self._relation.database.stream(statement, Deadline())) as rows:
            yield from map(reader.row, rows)

    def _whole_rows(self, layout: Layout, *where: Sql) -> Generator[Row, None, None]:
        """Read all the published columns, and give each row a name for the operator's reports."""
        relation = self._relation
        require_known_system(self._origin.name, relation.columns, layout)
        if collection := self._origin.settings.collection:
            self.collections[collection] = relation.stac_collection(collection, Deadline())
        reader = relation.settle(layout)
        statement = relation.select(*reader.selected).where(*where)
        id_column = layout.fields.id or ""
        with closing(relation.database.stream(statement, Deadline())) as rows:
            for number, values in enumerate(rows, 1):
                self._rows_read = number
                row = reader.row(values)
                id = as_text(row.cells.get(id_column))[:_MAX_ID_SHOWN]
                yield row._replace(place=f"row with {id_column} {id!r}" if id else f"row {number}")

    def advice(self, layout: Layout) -> Iterator[str]:
        if not self._origin.settings.snapshot:
            yield from advise(self._relation, layout, self._rows_read)

    def close(self) -> None:
        if "_relation" in vars(self):  # It has been opened.
            self._relation.database.close()
