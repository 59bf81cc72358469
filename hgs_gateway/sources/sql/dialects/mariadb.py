"""MariaDB's and MySQL's catalogue, types and SQL."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import DAY, SECOND, Period, day_number, to_datetime
from hgs_gateway.sources.sql.columns import (
    TEXT_KINDS,
    TIME_KINDS,
    Envelope,
    Kind,
    Purpose,
    Selection,
    Sql,
    SqlColumn,
    TableName,
    constant,
)
from hgs_gateway.sources.sql.dialects.base import (
    NUMBER_TEXT,
    SPACES,
    BoxGroup,
    NestedValue,
    json_path,
)
from hgs_gateway.sources.sql.dialects.inspection import ReferenceSystem
from hgs_gateway.sources.sql.dialects.mariadb_sessions import MariaDbSessions

# The protocol's type codes, as in `pymysql.constants.FIELD_TYPE`.
_KINDS = {
    **dict.fromkeys((1, 2, 3, 8, 9, 13), Kind.INTEGER),  # TINYINT to BIGINT, and YEAR.
    **dict.fromkeys((0, 4, 5, 246), Kind.NUMBER),  # FLOAT, DOUBLE, and the old and new DECIMAL.
    **dict.fromkeys((7, 12), Kind.TIMESTAMP),  # TIMESTAMP and DATETIME.
    10: Kind.DATE,
    255: Kind.GEOMETRY,
}
# Text and bytes share these codes, and differ in their character set. So bytes get one of our own.
_STRING_CODES = (15, 16, *range(249, 255))
_BINARY_CHARACTER_SET = 63
_BLOB_CODE = -1
_TYPE_NAMES = {4: "FLOAT", 7: "TIMESTAMP", _BLOB_CODE: "BLOB"}
_CONSTRAINT_FLAGS = 1 | 2 | 4  # Among a field's flags: NOT NULL, primary key and unique.

_THE_TABLE = "table_schema = COALESCE(:schema, DATABASE()) AND table_name = :name"
_ENGINES_OVER_OTHER_TABLES = ("MRG_MYISAM", "FEDERATED", "CONNECT", "SPIDER")
_YEAR_9999 = day_number(9999) * DAY


class MariaDb(MariaDbSessions):
    """The dialect of MariaDB and MySQL."""

    lacks_json = True

    def tables(self, connection: sa.Connection) -> list[TableName]:
        sql = """SELECT NULLIF(table_schema, DATABASE()), table_name FROM information_schema.tables
            WHERE table_schema NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')
            ORDER BY 1, 2"""
        return [TableName(*row) for row in connection.execute(sa.text(sql))]

    def type_codes(self, cursor: Any) -> list[Any]:
        return [_type_code(field) for field in cursor._result.fields]

    def describe(
        self,
        connection: sa.Connection,
        table: TableName | None,
        columns: list[SqlColumn],
        codes: list[Any],
    ) -> None:
        for column, code in zip(columns, codes, strict=True):
            column.kind = _KINDS.get(code, Kind.OTHER)
            column.type_name = _TYPE_NAMES.get(code, column.type_name)

    def definition(
        self, connection: sa.Connection, table: TableName | None, empty: sa.Select[Any]
    ) -> object:
        """Return the result's names, types and constraint flags, which need only SELECT to read."""
        with connection.execute(empty) as result:
            cursor: Any = result.cursor
            return [
                (field.name, field.type_code, field.charsetnr, field.flags & _CONSTRAINT_FLAGS)
                for field in cursor._result.fields
            ]

    def readable(self, connection: sa.Connection, table: TableName) -> dict[str, bool] | None:
        sql = f"""SELECT column_name, extra FROM information_schema.columns
            WHERE {_THE_TABLE} AND privileges LIKE '%select%' ORDER BY ordinal_position"""
        rows = connection.execute(sa.text(sql), table._asdict())
        return {name: "INVISIBLE" not in extra for name, extra in rows} or None

    def keeps_constraints(self, connection: sa.Connection, table: TableName) -> bool:
        sql = f"SELECT upper(engine) FROM information_schema.tables WHERE {_THE_TABLE}"
        return connection.scalar(sa.text(sql), table._asdict()) not in _ENGINES_OVER_OTHER_TABLES

    def index_hint(self, connection: sa.Connection, table: TableName) -> str:
        """Rule out the unique indexes, through which the server stops at a key's first row."""
        sql = f"""SELECT DISTINCT index_name FROM information_schema.statistics
            WHERE {_THE_TABLE} AND NOT non_unique"""
        quote = connection.dialect.identifier_preparer.quote_identifier
        names = [quote(name) for name in connection.scalars(sa.text(sql), table._asdict())]
        if not names:
            return ""
        return f"IGNORE INDEX ({', '.join(names)})".replace("%", "%%")

    def reference_system(
        self, connection: sa.Connection, table: TableName | None, srid: int
    ) -> ReferenceSystem | None:
        """Look in the table beside the data, in which GDAL numbers its own systems from 1."""
        names = ("srid", "auth_name", "auth_srid", "srtext")
        schema = table.schema if table else None
        systems = sa.table("spatial_ref_sys", *map(sa.column, names), schema=schema).c
        statement = sa.select(systems.auth_name, systems.auth_srid, systems.srtext)
        with suppress(sa.exc.ProgrammingError, sa.exc.OperationalError):
            if row := connection.execute(statement.where(systems.srid == srid)).first():
                return ReferenceSystem(*row)
        return None

    def index_sql(
        self, table: str, quoted: str, column: SqlColumn, name: str, purpose: Purpose
    ) -> str:
        """Use a spatial index for places, and otherwise an ordinary one."""
        if purpose is Purpose.PLACE:
            caveat = " -- The column must be NOT NULL." if column.nullable else ""
            return f"CREATE SPATIAL INDEX {name} ON {table} ({quoted});{caveat}"
        # Only the start of a TEXT column can be indexed.
        prefix_length = "(100)" if column.type_name.endswith("TEXT") else ""
        return super().index_sql(table, quoted + prefix_length, column, name, purpose)

    def _selection_by_type(self, column: SqlColumn) -> Selection:
        """Read times, floats and geometries in forms that lose nothing and suit our readers."""
        if column.type_name == "TIMESTAMP":  # It would be shown in the session's zone.
            return Selection(sa.func.unix_timestamp(column.sql), _instant)
        if column.kind in TIME_KINDS:
            return Selection(column.sql, _unless_zero_date)
        if column.type_name == "FLOAT":  # The server would send only six digits of it.
            return Selection(_as_double(column.sql), _as_written)
        if column.kind is Kind.GEOMETRY:
            return Selection(column.sql, _extended_wkb)
        return Selection(column.sql)

    def nested(self, column: SqlColumn, keys: Sequence[str]) -> NestedValue | None:
        value = sa.func.json_extract(column.sql, json_path(keys))
        json_type = sa.func.json_type(value)
        text = sa.case((json_type != constant("'NULL'"), sa.func.json_unquote(value)))
        number = sa.case((text.regexp_match(NUMBER_TEXT), _as_double(text)))
        return NestedValue(text, number, json_type == constant("'STRING'"))

    def is_null(self, column: SqlColumn) -> Sql:
        """Avoid IS NULL, which is true of a zero date too, in a column that is NOT NULL."""
        return column.sql.bool_op("<=>")(constant("NULL"))

    def exact(self, column: SqlColumn) -> Sql | None:
        if column.kind not in TEXT_KINDS:
            return None
        return sa.cast(_as_utf8(column), sa.LargeBinary)

    def trimmed(self, column: SqlColumn, max_length: int | None = None) -> Sql | None:
        text: Sql = sa.func.regexp_replace(_as_utf8(column), f"^[{SPACES}]+|[{SPACES}]+$", "")
        if max_length:
            text = sa.func.left(text, max_length)
        return sa.func.nullif(sa.cast(text, sa.LargeBinary), b"")

    def exact_value(self, text: str) -> object:
        return text.encode()

    def equals(self, column: SqlColumn, texts: Sequence[str]) -> Sql | None:
        if column.kind is Kind.TEXT and not all(text.isascii() for text in texts):
            return _as_utf8(column).in_(texts)  # The column's own character set may lack them.
        return super().equals(column, texts)

    def fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        if column.kind not in TEXT_KINDS:
            return None
        # A dot matches a newline, and case matters whatever the collation.
        return _as_utf8(column).regexp_match(f"(?s-i){pattern}")

    def is_plain(self, column: SqlColumn) -> Sql:
        """Rule out the dates that these servers can store but a calendar lacks."""
        if column.kind not in TIME_KINDS:
            return super().is_plain(column)
        day = sa.func.day(column.sql)
        has_no_zero_part = sa.func.year(column.sql) * sa.func.month(column.sql) * day > 0
        last_day = sa.func.day(sa.func.last_day(column.sql))
        return sa.and_(has_no_zero_part, sa.or_(day <= constant("28"), day <= last_day))

    def day(self, column: SqlColumn) -> Sql | None:
        if column.type_name == "TIMESTAMP":
            return sa.func.floor(sa.func.unix_timestamp(column.sql)).op("DIV")(constant("86400"))
        return sa.func.datediff(column.sql, constant("'1970-01-01'"))

    def sort_key(self, column: SqlColumn) -> Sql:
        return self.selection(column).sql

    def compared(self, column: SqlColumn, instant: int, *, at_most: bool) -> Sql:
        """Compare a TIMESTAMP as Unix time, since the server shows it in the session's zone."""
        if column.type_name != "TIMESTAMP":
            return super().compared(column, instant, at_most=at_most)
        # Only a local time can use the index, and one may occur twice. So that test has a margin.
        seconds = sa.func.unix_timestamp(column.sql)
        exact = Decimal(instant) / SECOND
        near = max(0, min(_YEAR_9999, instant))
        if at_most:
            return sa.and_(column.sql <= to_datetime(near + DAY), seconds <= exact)
        return sa.and_(column.sql >= to_datetime(near - DAY), seconds >= exact)

    def srid(self, column: SqlColumn) -> Sql | None:
        return sa.func.ST_SRID(column.sql)

    def srid_of(self, value: Any) -> int:
        return int.from_bytes(value[5:9], "little")  # It follows the byte order and the type.

    def envelope(self, column: SqlColumn) -> Envelope | None:
        """Read the sides from two corners of `ST_Envelope`. On MySQL, leave them to the model."""
        if not self._is_mariadb:
            return None
        ring = sa.func.ST_ExteriorRing(sa.func.ST_Envelope(column.sql))
        south_west = sa.func.ST_PointN(ring, constant("1"))
        north_east = sa.func.ST_PointN(ring, constant("3"))
        return Envelope(
            west=sa.func.ST_X(south_west),
            south=sa.func.ST_Y(south_west),
            east=sa.func.ST_X(north_east),
            north=sa.func.ST_Y(north_east),
        )

    def overlaps(self, column: SqlColumn, groups: list[BoxGroup]) -> list[Sql] | None:
        """Return one test for each group, or None for MySQL's geometries not in plain degrees."""
        if column.crs and not self._is_mariadb:
            return None  # MySQL would compare on the ellipsoid, along great circles.
        # A spatial index serves one box, and gives up on an OR or an AND of them. So each group
        # is a test of its own, and COALESCE hides its further boxes from the planner.
        tests = []
        for first, *others in groups:
            hidden = [sa.func.coalesce(_meets_box(column, box), 0) == 1 for box in others]
            tests.append(sa.and_(_meets_box(column, first), *hidden))
        return tests

    def in_branch_order(self, order: Sql, branch: int) -> Sql:
        """Hide the time's index, or the server may walk all of it in search of a few rows."""
        return order if branch == 0 else sa.func.coalesce(order, None)


def _type_code(field: Any) -> Any:
    is_binary = field.type_code in _STRING_CODES and field.charsetnr == _BINARY_CHARACTER_SET
    return _BLOB_CODE if is_binary else field.type_code


def _as_double(value: Sql) -> Sql:
    """Make a value a double by adding a zero of that type, which needs no CAST."""
    return value + constant("0e0")


def _as_utf8(column: SqlColumn) -> Sql:
    """Return a column as text in a character set that can hold any text searched for."""
    # Adding nothing drops the zeros of ZEROFILL, as the driver does.
    sql = column.sql + constant("0") if column.kind is Kind.INTEGER else column.sql
    return sa.cast(sql, mysql.CHAR(charset="utf8mb4"))


def _meets_box(column: SqlColumn, box: Box) -> Sql:
    """Return a test that a geometry's envelope meets a box, which is sent as its diagonal."""
    little_endian, line_string, points = 1, 2, 2
    wkb = struct.pack("<BII4d", little_endian, line_string, points, *box)
    # Some versions of PyMySQL send bytes as text, which the server would refuse here.
    diagonal = sa.func.ST_GeomFromWKB(sa.func.UNHEX(wkb.hex()))
    return sa.func.MBRIntersects(column.sql, diagonal).as_comparison(1, 2)


def _as_written(value: float) -> float:
    """Return the shortest decimal that gives a 32-bit float, such as 0.1 for 0.10000000149."""
    return float(str(numpy.float32(value)))


def _extended_wkb(stored: bytes) -> bytes:
    """Move the SRID from before the WKB, where these servers put it, to where PostGIS has it."""
    srid, order_and_type, coordinates = stored[:4], stored[4:8], stored[9:]
    srid_flag = b"\x20"  # It replaces the type's last byte.
    return order_and_type + srid_flag + srid + coordinates


def _unless_zero_date(value: object) -> object:
    """Return None for a date of all zeros. Other impossible dates come as text, and stay so."""
    is_zero = isinstance(value, str) and value.startswith("0000-00-00")
    return None if is_zero else value


def _instant(seconds: Any) -> Period | None:
    """Return a Unix time as a period, or None for 0, which is how a zero date comes."""
    instant = int(seconds * SECOND)
    return Period(instant, instant) if instant else None
