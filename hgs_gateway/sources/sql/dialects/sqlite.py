"""SQLite's catalogue and SQL, which also serve GeoPackages and SpatiaLite files."""

import operator
import re
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from hgs_gateway.model.values.text import as_number
from hgs_gateway.sources.sql.columns import (
    TEXT_KINDS,
    Kind,
    Purpose,
    Selection,
    Sql,
    SqlColumn,
    TableName,
    bound_number,
    constant,
)
from hgs_gateway.sources.sql.dialects import sqlite_layers
from hgs_gateway.sources.sql.dialects.base import SPACES, BoxGroup, NestedValue, json_path
from hgs_gateway.sources.sql.dialects.inspection import Indexes, ReferenceSystem
from hgs_gateway.sources.sql.dialects.sqlite_sessions import SqliteSessions

# A table's own definition and those of the spatial indexes. For a view or a SELECT, everything's.
_DEFINITION = sa.text(
    """SELECT sql FROM sqlite_master WHERE tbl_name = :name OR sql LIKE 'CREATE VIRTUAL%' OR NOT
    EXISTS (SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = :name)"""
)
_MAX_TERMS = 50  # SQLite nests 1,000 levels at most, and a filter may nest a dozen such lists.
_DAY_GLOB = "[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]"
_ISO_GLOBS = (_DAY_GLOB, f"{_DAY_GLOB}[T ][01][0-9]:*", f"{_DAY_GLOB}[T ]2[0-3]:*")
_INTEGER = re.compile(r"-?[0-9]{1,19}")


class Sqlite(SqliteSessions):
    """The dialect of SQLite, in which any column may hold a value of any type."""

    has_partial_indexes = True
    has_expression_indexes = True
    lacks_json = True
    lacks_times = True

    def tables(self, connection: sa.Connection) -> list[TableName]:
        names = [table.name for table in super().tables(connection)]
        return [TableName(None, name) for name in sqlite_layers.data_tables(connection, names)]

    def describe(
        self,
        connection: sa.Connection,
        table: TableName | None,
        columns: list[SqlColumn],
        codes: list[Any],
    ) -> None:
        """Mark the columns that the file registers as geometries. Sampling does the rest."""
        if not table:
            return
        by_name = {column.name.lower(): column for column in columns}
        for layer in sqlite_layers.layers_of(connection, table.name):
            if column := by_name.get(layer.column.lower()):
                column.kind = Kind.GEOMETRY
                column.srid = layer.srid
                column.rtree = layer.rtree

    def definition(
        self, connection: sa.Connection, table: TableName | None, empty: sa.Select[Any]
    ) -> object:
        """Return the SQL itself. The schema's version would not show a file that was replaced."""
        return connection.scalars(_DEFINITION, {"name": table.name if table else None}).all()

    def reference_system(
        self, connection: sa.Connection, table: TableName | None, srid: int
    ) -> ReferenceSystem | None:
        return sqlite_layers.system_of(connection, srid)

    def indexes(self, connection: sa.Connection, table: TableName) -> Indexes:
        """Return the ordinary indexes, and all names, by which one on an expression is known."""
        indexes = super().indexes(connection, table)
        for name, _ in list(indexes.served):  # Only an R*Tree, which is a table, serves a box.
            indexes.served.discard((name, Purpose.PLACE))
        sql = "SELECT name FROM sqlite_master WHERE type = 'index'"
        indexes.names.update(connection.scalars(sa.text(sql)))
        return indexes

    def _selection_by_type(self, column: SqlColumn) -> Selection:
        """Read a stray blob as NULL in a column that is not binary, so that it is not published."""
        if column.may_hold_bytes:
            return Selection(column.sql)
        return Selection(sa.case((sa.func.typeof(column.sql) != constant("'blob'"), column.sql)))

    def nested(self, column: SqlColumn, keys: Sequence[str]) -> NestedValue | None:
        """Read a path in JSON that is stored as text. A row of invalid JSON has no value there."""
        document = sa.case((sa.func.json_valid(column.sql), column.sql))  # Bad JSON is an error.
        value = sa.func.json_extract(document, json_path(keys))
        json_type = sa.func.json_type(document, json_path(keys))
        # Beside a cast to NUMERIC, a text is taken as a number just if all of it is one.
        is_number = sa.and_(
            json_type.not_in([constant("'true'"), constant("'false'")]),
            value == sa.cast(value, sa.Numeric),
        )
        number = sa.case((is_number, sa.cast(value, sa.Numeric)))
        return NestedValue(sa.cast(value, sa.Text), number, json_type == constant("'text'"))

    def shallow(self, test: Sql) -> Sql:
        """Put the terms of a long AND or OR in groups, since each term nests one level deeper."""
        if not isinstance(test, sa.BooleanClauseList) or len(test.clauses) <= _MAX_TERMS:
            return test
        join = sa.and_ if test.operator is operator.and_ else sa.or_
        starts = range(0, len(test.clauses), _MAX_TERMS)
        groups = (join(*test.clauses[start : start + _MAX_TERMS]) for start in starts)
        # Without IS TRUE, SQLAlchemy would drop the brackets again.
        return self.shallow(join(*(group.self_group().is_(sa.true()) for group in groups)))

    def exact(self, column: SqlColumn) -> Sql | None:
        if column.kind not in TEXT_KINDS:
            return None
        return sa.collate(_as_text(column, column.sql), self._code_point_collation)

    def trimmed(self, column: SqlColumn, max_length: int | None = None) -> Sql | None:
        text: Sql = sa.func.trim(_as_text(column, self.selection(column).sql), SPACES)
        if max_length:
            text = sa.func.substr(text, 1, max_length)
        return sa.collate(sa.func.nullif(text, ""), self._code_point_collation)

    def equals(self, column: SqlColumn, texts: Sequence[str]) -> Sql | None:
        """Match numbers too, where a column that is not declared as text may have stored them."""
        test = super().equals(column, texts)
        if test is None or _holds_only_text(column):
            return test
        # Each text may be stored as such, or as the number that it spells.
        values: list[Sql] = [sa.literal(text) for text in texts]
        for text in texts:
            number = int(text) if _INTEGER.fullmatch(text) else as_number(text)
            if number is not None:
                values.append(bound_number(number))
        return column.sql.in_(values)

    def fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        """Match in Python, as SQLite has no regular expressions. Bytes let any encoding through."""
        if column.kind not in TEXT_KINDS:
            return None
        return sa.func.hgs_fits(pattern, sa.cast(column.sql, sa.LargeBinary)) == 1

    def surely_fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        """Rule out what `fits` lets through unjudged: a text with a NUL, or any other type."""
        stored = sa.cast(column.sql, sa.LargeBinary)
        is_text = sa.func.typeof(column.sql) == constant("'text'")
        has_no_nul = sa.func.instr(stored, b"\0") == 0
        return sa.and_(is_text, has_no_nul, sa.func.hgs_fits(pattern, stored) == 1)

    def is_iso(self, column: SqlColumn) -> Sql | None:
        """Use SQLite's own functions, which are many times faster than a call to Python."""
        if column.kind is not Kind.TEXT:
            return None
        text = column.sql
        has_shape = sa.or_(*(text.bool_op("GLOB")(constant(f"'{glob}'")) for glob in _ISO_GLOBS))
        is_time = sa.func.julianday(text).is_not(None)
        date = sa.func.substr(text, constant("1"), constant("10"))
        is_real_day = sa.func.date(date, constant("'+0 days'")).is_(date)  # 30 February would move.
        return sa.and_(has_shape, is_time, is_real_day)

    def is_plain(self, column: SqlColumn) -> Sql:
        # Text sorts above every number.
        is_number = column.sql.between(constant("-1e18"), constant("1e18"))
        if column.kind is not Kind.INTEGER:
            return is_number
        return sa.and_(is_number, sa.func.typeof(column.sql) != constant("'real'"))

    def is_geometry(self, value: object) -> bool:
        return sqlite_layers.srid_in(value) is not None

    def srid_of(self, value: Any) -> int:
        return sqlite_layers.srid_in(value) or 0

    def overlaps(self, column: SqlColumn, groups: list[BoxGroup]) -> list[Sql] | None:
        """Look up row ids in the layer's R*Tree, or return None if it has none."""
        if column.rtree is None:
            return None
        id, left, bottom, right, top = column.rtree.columns
        lookups = []
        for boxes in groups:
            tests = [
                sa.and_(left <= east, right >= west, bottom <= north, top >= south)
                for west, south, east, north in boxes
            ]
            lookups.append(sa.select(id).where(*tests))
        return [sa.literal_column("_rowid_").in_(sa.union_all(*lookups))]


def _holds_only_text(column: SqlColumn) -> bool:
    """Tell whether it has text affinity. Otherwise a number stays one, and equals no text."""
    return column.is_derived or bool(re.search("CHAR|TEXT|CLOB", column.type_name))


def _as_text(column: SqlColumn, value: Sql) -> Sql:
    """Return a value as a record has it. SQLite would write 7.0 for a 7 stored as a real."""
    if _holds_only_text(column) or column.kind is Kind.INTEGER:
        return sa.cast(value, sa.Text)
    is_real = sa.func.typeof(value) == constant("'real'")
    return sa.case((is_real, sa.func.hgs_text(value)), else_=sa.cast(value, sa.Text))
