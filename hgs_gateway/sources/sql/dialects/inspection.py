"""How to ask an engine about its tables, columns, indexes and reference systems."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.sources.sql.columns import Purpose, Sql, SqlColumn, TableName


class ReferenceSystem(NamedTuple):
    """A coordinate reference system, as a database defines it."""

    authority: str | None
    code: int | None
    wkt: str | None
    proj: str | None = None


class Indexes(NamedTuple):
    """The indexes that a table has."""

    served: set[tuple[str, Purpose]]
    """Each column that leads an index, with what that index is good for."""
    names: set[str]
    """The indexes' own names, which is all that one on an expression can be known by."""


class Inspection:
    """The part of a dialect that reads the database's catalogue. These defaults are portable."""

    has_partial_indexes = False
    has_expression_indexes = False
    change_marker: Sql | None = None
    """A value that stays the same only while no table is written, or is NULL if it cannot tell."""
    commit_marker: Sql | None = None
    """The same, but for the database's own tables alone, and not foreign ones."""

    def tables(self, connection: sa.Connection) -> list[TableName]:
        """Return the tables and views that could be a catalogue."""
        inspector = sa.inspect(connection)
        names = inspector.get_table_names() + inspector.get_view_names()
        return [TableName(None, name) for name in names]

    def type_codes(self, cursor: Any) -> list[Any]:
        """Return the driver's code for the type of each of a result's columns, for `describe`."""
        return [code for _name, code, *_ in cursor.description]

    def describe(
        self,
        connection: sa.Connection,
        table: TableName | None,
        columns: list[SqlColumn],
        codes: list[Any],
    ) -> None:
        """Set the kind of each column that the engine can tell from its type's code."""

    def definition(
        self, connection: sa.Connection, table: TableName | None, empty: sa.Select[Any]
    ) -> object:
        """Return a value that changes when a table is altered.

        `empty` selects its columns, and no row. `table` is None for an operator's SELECT.
        """
        with connection.execute(empty) as result:
            return [(name, code) for name, code, *_ in result.cursor.description]

    def readable(self, connection: sa.Connection, table: TableName) -> dict[str, bool] | None:
        """Return the columns that this user may select, each with whether `*` includes it.

        None means that the engine does not say.
        """
        return None

    def keeps_constraints(self, connection: sa.Connection, table: TableName) -> bool:
        """Tell whether a table's keys and NOT NULLs hold for all the rows that it gives."""
        return True

    def index_hint(self, connection: sa.Connection, table: TableName) -> str:
        """Return a hint that keeps the engine from trusting keys that do not hold, or ''."""
        return ""

    def may_hide_rows(self, connection: sa.Connection, table: TableName) -> bool:
        """Tell whether something other than a view may give only some of the rows that exist."""
        return False

    def reference_system(
        self, connection: sa.Connection, table: TableName | None, srid: int
    ) -> ReferenceSystem | None:
        """Return what an SRID stands for, or None if it is undefined or this user may not see."""
        return None

    def declares_srid(self, connection: sa.Connection, table: TableName, column: SqlColumn) -> bool:
        """Tell whether all of a column's geometries must have the same SRID."""
        return False

    def indexes(self, connection: sa.Connection, table: TableName) -> Indexes:
        """Return a table's indexes. Portable SQL cannot tell their sorts apart."""
        inspector = sa.inspect(connection)
        indexes = inspector.get_indexes(table.name, table.schema)
        primary_key = inspector.get_pk_constraint(table.name, table.schema)
        keys: list[Any] = [index["column_names"] for index in indexes]
        keys.append(primary_key["constrained_columns"])
        leading = {names[0] for names in keys if names and names[0]}
        purposes = (Purpose.ORDER, Purpose.EQUALITY, Purpose.PLACE)
        return Indexes({(name, purpose) for name in leading for purpose in purposes}, set())

    def index_sql(
        self, table: str, quoted: str, column: SqlColumn, name: str, purpose: Purpose
    ) -> str:
        """Return the statement that would make an index, or '' if the engine has no such sort.

        `quoted` is the column or expression as it is written in that statement.
        """
        if purpose in (Purpose.PLACE, Purpose.TEXT):
            return ""
        return f"CREATE INDEX {name} ON {table} ({quoted});"
