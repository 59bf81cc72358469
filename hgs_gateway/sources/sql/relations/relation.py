"""A table, a view or an operator's SELECT. Every statement starts here, so none misses `where`."""

import logging
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence, Set
from contextlib import suppress
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.config.settings import TIME_ROLES, CatalogueSettings, Fields
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of, value_at
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Column, Kind, Sql, Table, constant
from hgs_gateway.sources.sql.connections.database import Database
from hgs_gateway.sources.sql.relations.definition import Definition
from hgs_gateway.sources.sql.relations.flags import flag_reminder
from hgs_gateway.sources.sql.relations.reference_systems import placer
from hgs_gateway.sources.sql.relations.regularity import Regularity

log = logging.getLogger("hgs_gateway.sources.sql.relation")

_PADDING_ROWS = 20_000


class Reader(NamedTuple):
    """What to select, and how to make a row of the values."""

    selected: list[Sql]
    row: Callable[[Sequence[Any]], Row]


def operators_sql(text: str) -> str:
    """SQL from the configuration, safe to embed: it may end in a semicolon or a comment."""
    return text.strip().removesuffix(";").replace(":", r"\:") + "\n"


class Relation:
    """Subclasses know particular schemas."""

    known = Fields()
    times_are_sound = False
    """Whether every row has a finite start, and an end that is no earlier."""
    scans_are_cheap = True

    def __init__(
        self, database: Database, table: Table | None, settings: CatalogueSettings
    ) -> None:
        self.database, self.dialect = database, database.dialect
        self.table, self.settings = table, settings
        self.source: sa.FromClause
        if table:
            self.source = sa.table(table.name, schema=table.schema)
        else:
            self.source = sa.text(operators_sql(settings.select)).columns().subquery("given")
        self.filters: list[Any] = (
            [sa.text(f"({operators_sql(settings.where)})")] if settings.where else []
        )
        self.columns: dict[str, Column] = {}
        self.paths: list[str] = []
        """The names of the nested values that are offered as columns."""
        self.nested: dict[str, Column] = {}
        """Those of them that SQL can test."""
        self.hidden: set[str] = set()
        self.declared: set[str] = set()
        self.barred: set[str] = set()
        """The columns that this user has no right to."""
        self.is_view, self.has_new_columns = table is None, False
        self.key, self._hint = "", ""
        self.unique: set[str] = set()
        self.sample: list[Row] = []
        self.regularity = Regularity(database, self.source)

    def select(self, *selected: Any) -> sa.Select[Any]:
        statement = sa.select(*selected).select_from(self.source).where(*self.filters)
        return statement.with_hint(self.source, self._hint) if self._hint else statement

    def select_hidden(self, *selected: Any) -> sa.Select[Any]:
        """Select from the rows that `where` leaves out, only ever to take them out of an index."""
        where, *others = self.filters
        is_hidden = sa.case((where, 0), else_=1) == 1  # NOT would miss where the test is unknown.
        return sa.select(*selected).select_from(self.source).where(is_hidden, *others)

    def withhold_all_but(self, known: frozenset[str]) -> None:
        new = [name for name in self.columns if name not in known and name not in self.hidden]
        self.hidden.update(new)
        self.has_new_columns = bool(new)
        for name in (name for name in new if self.columns[name].kind is not Kind.GEOMETRY):
            log.warning(
                "%s: the column %r is new, and is not published until a reload or a restart",
                self.table or self.database.label,
                name,
            )

    def reminders(self) -> Iterator[str]:
        """Of each column that seems to mark rows as not for the public, if `where` ignores it."""
        for name in dict.fromkeys([*self.columns, *sorted(self.declared)]):
            if name.lower() not in self.settings.where.lower():
                yield from flag_reminder(self.database, self.source, name, self.columns.get(name))

    def describe(self, deadline: Deadline) -> None:
        with self.database.session(deadline) as connection:
            for sql in self.settings.where, self.table.name if self.table else self.settings.select:
                self.dialect.vet(connection, sql)
            declared = self._declared(connection)
            granted = self.dialect.readable(connection, self.table) if self.table else None
            readable = dict.fromkeys(declared, True) if granted is None else granted
            listed = self._listed(declared.keys(), readable)
            result = connection.execute(self.select(*listed).where(sa.false()))
            empty = sa.select(*listed).select_from(self.source).where(sa.false())
            names, codes = list(result.keys()), self.dialect.type_codes(result.cursor)
            result.close()
            self._definition = Definition(connection, self.dialect, self.table, empty)
            if twice := [name for name in names if names.count(name) > 1]:
                raise SourceError(
                    f"`select` gives two columns named {twice[0]!r}: rename one with AS"
                )
            columns = [Column(name, sa.column(sa.quoted_name(name, None))) for name in names]
            for column in columns:
                column.nullable, column.type_name = declared.get(column.name, (True, ""))
            self.dialect.describe(connection, self.table, columns, codes)
        self.columns = {column.name: column for column in columns}
        self.declared, self.barred = {*declared, *readable}, declared.keys() - readable
        self.hidden |= {name for name in names if name.lower() == "private"}
        self.hidden |= {name for name in self.declared if not readable.get(name)}

    def _listed(self, declared: Set[str], readable: dict[str, bool]) -> list[Sql]:
        """`*` needs a right to every column, and leaves out those that are invisible."""
        wanted = self.settings.columns
        names = [name for name in readable if name in roots_of(wanted or (), readable)] or [
            *readable
        ]
        is_all = not wanted and declared == readable.keys() and all(readable.values())
        return [constant("*")] if is_all or not names else [*map(sa.column, names)]

    def _declared(self, connection: sa.Connection) -> dict[str, tuple[bool, str]]:
        """For each column, whether it may be NULL, and its type. Also learns the keys."""
        if not self.table:
            return {}
        inspector, name, schema = sa.inspect(connection), self.table.name, self.table.schema
        self.is_view = name in inspector.get_view_names(schema)
        try:
            with warnings.catch_warnings(action="ignore"):  # Of types that it does not know.
                columns = inspector.get_columns(name, schema)
                key = inspector.get_pk_constraint(name, schema)["constrained_columns"]
                indexes = inspector.get_indexes(name, schema)
        except sa.exc.SQLAlchemyError:  # MariaDB wants more than SELECT to describe a view.
            self.is_view = True
            return {}
        whole = [i for i in indexes if not any("where" in o for o in i.get("dialect_options", {}))]
        keys: list[Any] = [key, *(index["column_names"] for index in whole if index["unique"])]
        holds = self.dialect.keeps_constraints(connection, self.table)
        self._hint = "" if holds else self.dialect.index_hint(connection, self.table)
        self.unique = {names[0] for names in keys if len(names) == 1 and holds}
        self.key = key[0] if len(key) == 1 else ""
        return {
            c["name"]: (c["nullable"] or not holds, type(c["type"]).__name__.upper())
            for c in columns
        }

    def reader(self, names: Iterable[str]) -> Reader:
        columns = [self.columns.get(name) or self._within(name) for name in names]
        pairs = [self.dialect.selected(column) for column in columns]
        names = [column.name for column in columns]
        changes = [(name, change) for name, (_, change) in zip(names, pairs, strict=True) if change]
        changes += [(c.name, place) for c in columns if (place := placer(c, self.dialect))]

        def row(values: Sequence[Any]) -> Row:
            cells = dict(zip(names, values, strict=False))
            for name, change in changes:
                if (value := cells[name]) is not None:
                    cells[name] = change(value)
            return Row(cells, "")

        return Reader([sql for sql, _ in pairs] or [sa.null()], row)

    def _within(self, path: str) -> Column:
        """A nested value. One that SQL cannot reach is taken from the whole of its column."""
        if path in self.nested:
            return self.nested[path]
        root = self.columns[root_of(path, self.columns) or path]
        (sql, change), inner = self.dialect.selected(root), path[len(root.name) + 1 :]
        return Column(path, sql, cell=(sql, lambda v: value_at(change(v) if change else v, inner)))

    def settle(self, layout: Layout) -> Reader:
        """Its rows are to be read in this way from now on, for as long as it is not altered."""
        timed = {name for role in (*TIME_ROLES, "modified") for name in layout.columns_of(role)}
        for span in self.columns.values():
            if span.ends and span.name not in timed:
                span.cell = None  # It is shown as the server writes it.
            elif span.as_times and span.name in timed:
                span.cell = span.as_times
        column = self.spatial_column(layout.fields.footprint)
        if column and column.srid is not None and (srid := self.dialect.srid(column)) is not None:
            self._definition.watch_srids(self.select(srid != column.srid).limit(1))
        self.database = self.database.verified_by(self._definition.verify)
        return self.reader(layout.columns)

    def read(self, names: list[str], limit: int, deadline: Deadline, *where: Sql) -> list[Row]:
        reader = self.reader(names)
        statement = self.select(*reader.selected).where(*where).limit(limit)
        return [reader.row(values) for values in self.database.rows(statement, deadline)]

    def column(self, name: str | None) -> Column | None:
        """The column to test in SQL for a cell's name, if there is one."""
        return self.columns.get(name or "") or self.nested.get(name or "")

    def is_padded(self, column: Column) -> bool:
        """Then `=` would miss some of its texts. The first test of a column looks further."""
        if column.is_padded is None:
            is_cheap = self.scans_are_cheap and not self.is_view
            column.is_padded = is_cheap and self.finds_padding(column, _PADDING_ROWS)
        return column.is_padded

    def finds_padding(self, column: Column, rows: int | None = None) -> bool:
        exact, trimmed = self.dialect.exact(column), self.dialect.trimmed(column)
        if exact is None or trimmed is None or column.kind is not Kind.TEXT:
            return False
        some = self.select((exact != trimmed).label("padded")).limit(rows).subquery()
        statement = sa.select(some).where(some.c.padded).limit(1)
        with suppress(TooSlowError):
            return bool(self.database.rows(statement, Deadline(1) if rows else Deadline()))
        return False

    def holds_as_written(self, column: Column, text: str) -> bool:
        """Whether a cell that contains this text has it letter for letter in the column."""
        return True

    def quickly(self, columns: list[Column], text: str, test: Sql) -> Sql:
        """A test for an ASCII text in some columns, or one as good that is quicker here."""
        return test

    def index_advice(self, column: Column, kind: str) -> str | None:
        """The statement that would index a field; '' if it has one; None for the usual advice."""
        return None

    def gains_columns(self, layout: Layout) -> bool:
        """Tell whether a row may have cells that the layout does not list yet."""
        return False

    def widened(self, layout: Layout, cells: Cells) -> Layout:
        """Return the layout with these cells as columns too, or the same object if none is new."""
        return layout

    def every_property(self, *where: Sql) -> Cells:
        """Return an example of each cell that `gains_columns` is about, from all the rows."""
        return {}

    def example(self, name: str, deadline: Deadline) -> Cells:
        """Return such a cell with one of its values, or nothing if no row has it."""
        return {}

    def stac_collection(self, id: str, deadline: Deadline) -> dict[str, Any] | None:
        """Return the STAC collection of this id, if the database stores it."""
        return None

    def batch_key(self) -> Hashable | None:
        """Return a value that the relations which `for_collections` can join have in common."""
        return None

    def for_collections(self, ids: list[str]) -> "Relation":
        """Return the same relation over several collections. It must have a `batch_key`."""
        raise NotImplementedError

    def spatial_column(self, name: str | None) -> Column | None:
        """The geometry to narrow by, when the footprint is this cell."""
        column = self.column(name)
        return column if column and column.kind is Kind.GEOMETRY else None


def roots_of(wanted: Iterable[str], names: Collection[str]) -> set[str | None]:
    """The columns that are named, or that hold what is."""
    return {name if name in names else root_of(name, names) for name in wanted}
