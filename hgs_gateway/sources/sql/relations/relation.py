"""A table, a view or an operator's SELECT. Every statement starts here, so none misses `where`."""

import logging
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence, Set
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.config.settings import TIME_ROLES, CatalogueSettings, Fields
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of, value_at
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.fields import DataType
from hgs_gateway.sources.sql.columns import Kind, Selection, Sql, SqlColumn, TableName, constant
from hgs_gateway.sources.sql.connections.database import Database
from hgs_gateway.sources.sql.relations.declarations import (
    Declaration,
    DeclaredColumn,
    declaration_of,
)
from hgs_gateway.sources.sql.relations.definition import Definition
from hgs_gateway.sources.sql.relations.flags import flag_reminder
from hgs_gateway.sources.sql.relations.reference_systems import placer
from hgs_gateway.sources.sql.relations.regularity import Regularity

log = logging.getLogger("hgs_gateway.sources.sql.relation")

# How far a search looks for texts with spaces around them.
_PADDING_ROWS = 20_000
_PADDING_SECONDS = 1


class RowReader(NamedTuple):
    """What to select, and how to make a row of the values. Any further values are ignored."""

    selected: list[Sql]
    row: Callable[[Sequence[Any]], Row]


class Relation:
    """The rows of one catalogue. Subclasses know particular schemas.

    `describe` finds its columns, sampling adds to them, and `settle` fixes how they are read.
    """

    known_fields = Fields()
    """The roles that its schema settles, so that they need no detection."""
    times_are_sound = False
    """Whether every row has a finite start, and an end that is no earlier."""
    scans_are_cheap = True
    """Whether a question about all its rows is likely to be answered in seconds."""

    def __init__(
        self, database: Database, table: TableName | None, settings: CatalogueSettings
    ) -> None:
        self.database = database
        self.dialect = database.dialect
        self.table = table
        """None for an operator's SELECT."""
        self.settings = settings
        self.source: sa.FromClause
        if table:
            self.source = sa.table(table.name, schema=table.schema)
        else:
            self.source = sa.text(_embeddable(settings.select)).columns().subquery("given")
        self.filters: list[Any] = []
        """The tests that every published row passes. The operator's `where` comes first."""
        if settings.where:
            self.filters.append(sa.text(f"({_embeddable(settings.where)})"))
        self.columns: dict[str, SqlColumn] = {}
        self.paths: list[str] = []
        """The names of the nested values that are offered as columns."""
        self.nested: dict[str, SqlColumn] = {}
        """Those of the `paths` that SQL can test."""
        self.declared: set[str] = set()
        """All the table's columns, whether they are selected or not."""
        self.hidden: set[str] = set()
        """The columns that are published only if the settings name them."""
        self.barred: set[str] = set()
        """The columns that this user has no right to."""
        self.is_view = table is None
        self.has_new_columns = False
        self.primary_key = ""
        self.unique: set[str] = set()
        self.sample: list[Row] = []
        self.regularity = Regularity(database, self.source)
        self._index_hint = ""

    # Learning what it is.

    def describe(self, deadline: Deadline) -> None:
        """Find the columns, their types and keys, and which of them may be published."""
        with self.database.session(deadline) as connection:
            self.dialect.vet(connection, self.settings.where)
            self.dialect.vet(connection, self.table.name if self.table else self.settings.select)
            declared = self._read_declaration(connection).columns
            readable = self.dialect.readable(connection, self.table) if self.table else None
            if readable is None:
                readable = dict.fromkeys(declared, True)
            selected = self._select_list(declared.keys(), readable)
            self.columns = self._result_columns(connection, selected, declared)
        self.declared = {*declared, *readable}
        self.barred = declared.keys() - readable
        # A column of this name is taken at its word, as pgstac's is.
        self.hidden |= {name for name in self.columns if name.lower() == "private"}
        self.hidden |= {name for name in self.declared if not readable.get(name)}

    def _read_declaration(self, connection: sa.Connection) -> Declaration:
        """Return what the table declares, and note its keys. An operator's SELECT has none."""
        declaration = Declaration()
        if self.table:
            declaration = declaration_of(connection, self.dialect, self.table)
        self.is_view = declaration.is_view
        self.primary_key = declaration.primary_key
        self.unique = declaration.unique
        self._index_hint = declaration.index_hint
        return declaration

    def _select_list(self, declared: Set[str], readable: dict[str, bool]) -> list[Sql]:
        """Return the columns to describe. `*` needs a right to all, and misses invisible ones."""
        chosen = self.settings.columns
        is_all = not chosen and declared == readable.keys() and all(readable.values())
        if is_all or not readable:
            return [constant("*")]
        roots = roots_of(chosen or (), readable)
        names = [name for name in readable if name in roots] or list(readable)
        return [sa.column(name) for name in names]

    def _result_columns(
        self, connection: sa.Connection, selected: list[Sql], declared: dict[str, DeclaredColumn]
    ) -> dict[str, SqlColumn]:
        """Select no rows, which tries `where` too, and describe the columns of the result."""
        with connection.execute(self.select(*selected).where(sa.false())) as result:
            names = list(result.keys())
            codes = self.dialect.type_codes(result.cursor)
        empty = sa.select(*selected).select_from(self.source).where(sa.false())
        self._definition = Definition(connection, self.dialect, self.table, empty)
        columns = {}
        for name in names:
            if names.count(name) > 1:
                raise SourceError(f"`select` gives two columns named {name!r}: rename one with AS")
            nullable, type_name = declared.get(name, DeclaredColumn())
            sql: Sql = sa.column(sa.quoted_name(name, None))
            columns[name] = SqlColumn(name, sql, type_name=type_name, nullable=nullable)
        self.dialect.describe(connection, self.table, list(columns.values()), codes)
        return columns

    def withhold_all_but(self, known: frozenset[str]) -> None:
        """Hide the columns that have appeared since the gateway started, and log their names."""
        new = [name for name in self.columns if name not in known and name not in self.hidden]
        self.hidden.update(new)
        self.has_new_columns = bool(new)
        for name in new:
            if self.columns[name].kind is not Kind.GEOMETRY:
                log.warning(
                    "%s: the column %r is new, and is not published until a reload or a restart",
                    self.table or self.database.label,
                    name,
                )

    def reminders(self) -> Iterator[str]:
        """Yield a warning for each column that seems to mark private rows, but `where` ignores."""
        for name in dict.fromkeys([*self.columns, *sorted(self.declared)]):
            if name.lower() in self.settings.where.lower():
                continue
            if reminder := flag_reminder(self.database, self.source, name, self.columns.get(name)):
                yield reminder

    def settle(self, layout: Layout) -> RowReader:
        """Return the reader for a layout, and from now on check each session for alterations."""
        timed = {name for role in (*TIME_ROLES, "modified") for name in layout.columns_of(role)}
        for column in self.columns.values():
            if column.ends and column.name not in timed:
                column.selection = None  # It is shown as the server writes it.
            elif column.as_times and column.name in timed:
                column.selection = column.as_times
        footprint = self.spatial_column(layout.fields.footprint)
        if footprint and footprint.srid is not None:
            srid = self.dialect.srid(footprint)
            if srid is not None:
                self._definition.watch_srids(self.select(srid != footprint.srid).limit(1))
        self.database = self.database.verified_by(self._definition.verify)
        return self.reader(layout.columns)

    # Reading rows.

    def select(self, *selected: Any) -> sa.Select[Any]:
        """Select from the published rows."""
        statement = sa.select(*selected).select_from(self.source).where(*self.filters)
        if self._index_hint:
            return statement.with_hint(self.source, self._index_hint)
        return statement

    def select_hidden(self, *selected: Any) -> sa.Select[Any]:
        """Select from the rows that `where` leaves out, only ever to take them out of an index."""
        where, *others = self.filters
        is_hidden = sa.case((where, 0), else_=1) == 1  # NOT would miss where the test is unknown.
        return sa.select(*selected).select_from(self.source).where(is_hidden, *others)

    def reader(self, names: Iterable[str]) -> RowReader:
        """Return a reader of rows with these columns or nested values."""
        return self.narrow_reader(names)

    def narrow_reader(self, names: Iterable[str]) -> RowReader:
        """Return a reader of just these cells as they are stored, whatever the schema."""
        columns = [self.columns.get(name) or self._nested_column(name) for name in names]
        cell_names = [column.name for column in columns]
        selected: list[Sql] = []
        conversions = []
        for column in columns:
            sql, convert = self.dialect.selection(column)
            selected.append(sql)
            if convert:
                conversions.append((column.name, convert))
            if place := placer(column, self.dialect):
                conversions.append((column.name, place))

        def row(values: Sequence[Any]) -> Row:
            """Return the row for the selected values, converting those that are not NULL."""
            cells = dict(zip(cell_names, values, strict=False))
            for name, convert in conversions:
                value = cells[name]
                if value is not None:
                    cells[name] = convert(value)
            return Row(cells, "")

        return RowReader(selected or [sa.null()], row)

    def _nested_column(self, path: str) -> SqlColumn:
        """Return a nested value. One that SQL cannot reach is taken from its whole column."""
        if path in self.nested:
            return self.nested[path]
        root = self.columns[root_of(path, self.columns) or path]
        whole = self.dialect.selection(root)
        inner = path.removeprefix(f"{root.name}.")
        part = Selection(whole.sql, lambda value: value_at(whole.cell(value), inner))
        return SqlColumn(path, whole.sql, selection=part)

    def read(self, names: list[str], limit: int, deadline: Deadline, *where: Sql) -> list[Row]:
        """Return a few rows, in no order."""
        reader = self.reader(names)
        statement = self.select(*reader.selected).where(*where).limit(limit)
        return [reader.row(values) for values in self.database.rows(statement, deadline)]

    # Testing columns.

    def column(self, name: str | None) -> SqlColumn | None:
        """Return the column to test in SQL for a cell's name, if there is one."""
        return self.columns.get(name or "") or self.nested.get(name or "")

    def spatial_column(self, name: str | None) -> SqlColumn | None:
        """Return the geometry to narrow by, when the footprint is this cell."""
        column = self.column(name)
        return column if column and column.kind is Kind.GEOMETRY else None

    def is_padded(self, column: SqlColumn) -> bool:
        """Tell whether `=` would miss texts with spaces around them. The first call may look."""
        if column.is_padded is None:
            is_cheap = self.scans_are_cheap and not self.is_view
            column.is_padded = is_cheap and self.finds_padding(column, _PADDING_ROWS)
        return column.is_padded

    def finds_padding(self, column: SqlColumn, rows: int | None = None) -> bool:
        """Look for a text with spaces around it: briefly in the first rows, or else in all."""
        exact, trimmed = self.dialect.exact(column), self.dialect.trimmed(column)
        if exact is None or trimmed is None or column.kind is not Kind.TEXT:
            return False
        tested = self.select((exact != trimmed).label("padded")).limit(rows).subquery()
        statement = sa.select(tested).where(tested.c.padded).limit(1)
        deadline = Deadline(_PADDING_SECONDS) if rows else Deadline()
        try:
            return bool(self.database.rows(statement, deadline))
        except TooSlowError:
            return False

    def holds_as_written(self, column: SqlColumn, text: str) -> bool:
        """Tell whether a cell that contains this text has it letter for letter in the column."""
        return True

    def quickly(self, columns: list[SqlColumn], text: str, test: Sql) -> Sql:
        """Return a test for an ASCII text in some columns, or one as good that is quicker here."""
        return test

    def index_advice(self, column: SqlColumn, data_type: DataType | None) -> str | None:
        """Return the SQL that would index a field, '' for no advice, or None for the usual."""
        return None

    # What only a store of STAC items can do.

    def gains_columns(self, layout: Layout) -> bool:
        """Tell whether a row may have properties that the layout does not list yet."""
        return False

    def widened(self, layout: Layout, cells: Cells) -> Layout:
        """Return the layout with these cells as columns too, or the same object if none is new."""
        return layout

    def every_property(self, *where: Sql) -> Cells:
        """Return each property with one of its values, reading all rows that pass the tests."""
        return {}

    def example(self, name: str, deadline: Deadline) -> Cells:
        """Return one property with one of its values, or nothing if no row has it."""
        return {}

    def stac_collection(self, id: str, deadline: Deadline) -> dict[str, Any] | None:
        """Return the STAC collection of this id, if the database stores it."""
        return None

    def batch_key(self) -> Hashable | None:
        """Return a value that is equal for relations that `for_collections` can join, or None."""
        return None

    def for_collections(self, ids: list[str]) -> "Relation":
        """Return the same relation over several collections. It must have a `batch_key`."""
        raise NotImplementedError


def roots_of(wanted: Iterable[str], names: Collection[str]) -> set[str | None]:
    """Return the columns that are wanted, or that hold a nested value which is."""
    return {name if name in names else root_of(name, names) for name in wanted}


def _embeddable(sql: str) -> str:
    """Return an operator's SQL, which may end in a semicolon or a comment, fit to put in ours."""
    return sql.strip().removesuffix(";").replace(":", r"\:") + "\n"
