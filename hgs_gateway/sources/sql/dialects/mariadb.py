"""MariaDB and MySQL."""

import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.errors import SourceError, import_extra
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import DAY, SECOND, Period, day_number, to_datetime
from hgs_gateway.sources.sql.columns import Column, Kind, Selected, Sql, Table, constant
from hgs_gateway.sources.sql.dialects.base import (
    NUMBER_TEXT,
    QUOTED,
    SPACES,
    Dialect,
    Nested,
    System,
    json_path,
    milliseconds,
)
from hgs_gateway.sources.sql.watchdog import CONNECT_SECONDS, current_watch

# By the protocol's type codes. Text and bytes share theirs, and differ in their character set.
_KINDS = {
    **dict.fromkeys((1, 2, 3, 8, 9, 13), Kind.INTEGER),
    **dict.fromkeys((0, 4, 5, 246), Kind.NUMBER),
    **dict.fromkeys((7, 12), Kind.TIMESTAMP),
    10: Kind.DATE,
    255: Kind.GEOMETRY,
}
_SINGLE, _ZONED, _BLOB, _BINARY = 4, 7, -1, 63
_STRINGS = (15, 16, *range(249, 255))
_TIMEOUTS = (1969, 3024, 1317)  # MariaDB's, MySQL's, and that of a statement that was killed.
_LOCKED = 1205
_CONSTRAINTS = 1 | 2 | 4  # Among a field's flags: NOT NULL, primary key and unique.
_THE_TABLE = "table_schema = COALESCE(:schema, DATABASE()) AND table_name = :name"
_OVER_OTHER_TABLES = ("MRG_MYISAM", "FEDERATED", "CONNECT", "SPIDER")
_SERVER = "CONCAT(@@hostname, ':', @@port)"
_ABANDONED = f"""{_SERVER} = :server AND NOT EXISTS (SELECT 1 FROM information_schema.processlist
    WHERE id = :id AND NOT (command = 'Sleep' AND time >= :seconds))"""
_DATE_PARTS = ("year", "month", "day")
_YEAR_9999 = day_number(9999) * DAY
# What must stand before, or else after, words in double quotes for them to be meant as text.
_COLUMN = r"(?:\b(?!(?:current_\w+|true|false|null|not)\b)[^\W\d]\w*\b|`)"
_BEFORE_TEXT = re.compile(
    rf"""(?: {_COLUMN}[\s)]* (?:[<>=!]+ | \b(?:not\s+)?(?:r?like|regexp|between(?:\s*\S+\s*and)?))
           | , | \bin\s*\( | \b(?:then|else|as|separator|escape) | \bconcat\w*\s*\( ) \s*$""",
    re.IGNORECASE | re.VERBOSE,
)
_AFTER_TEXT = re.compile(rf"\s*[<>=!]+\s*{_COLUMN}(?!\s*\()", re.IGNORECASE)


class MariaDb(Dialect):
    lacks_json = True

    def __init__(self) -> None:
        self._is_mariadb = True

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        import_extra("pymysql", "mysql", "MariaDB or MySQL")
        url = sa.make_url(escape_password(location)).set(drivername="mysql+pymysql")
        options = {
            "charset": "utf8mb4",
            "connect_timeout": CONNECT_SECONDS,
            "read_timeout": CONNECT_SECONDS,
            "init_command": "SET SESSION TRANSACTION READ ONLY",
        }
        self._aside = sa.create_engine(url, connect_args=options, poolclass=sa.NullPool)
        engine = sa.create_engine(url, connect_args=options, **pool)

        @sa.event.listens_for(engine, "do_connect")
        def connect(dialect: Any, _: Any, arguments: Any, given: dict[str, Any]) -> Any:
            watch = current_watch()
            timeouts = dict.fromkeys(("connect_timeout", "read_timeout"), watch.connect_seconds())
            driver = dialect.connect(*arguments, **(given | timeouts))
            watch.attach(self.socket_of(driver))
            driver._read_timeout = None  # The watchdog takes over. PyMySQL has no other way.
            return driver

        @sa.event.listens_for(engine, "invalidate")
        def drop_stream(driver: Any, *_: Any) -> None:
            """Or PyMySQL's finalisers would read on from a closed socket, and print tracebacks."""
            if driver and driver._result:
                driver._result.unbuffered_active = False

        return engine

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        self._is_mariadb = bool(getattr(connection.dialect, "is_mariadb", False))
        name, unit = ("max_statement_time", 1000) if self._is_mariadb else ("max_execution_time", 1)
        if "limits" not in connection.info:  # As the user has them, before any is changed.
            own = connection.exec_driver_sql(f"SELECT @@{name}, @@lock_wait_timeout").one()
            connection.info["limits"] = round(own[0] * unit), own[1]
        own_limit, own_wait = connection.info["limits"]
        left = min(filter(None, (own_limit, milliseconds(deadline))), default=0)
        connection.exec_driver_sql(
            f"SET {name} = {left / unit if self._is_mariadb else left}, "
            f"lock_wait_timeout = {min(own_wait, lock_seconds or own_wait)}, "
            "max_sort_length = GREATEST(@@max_sort_length, 8192)"
        )

    def cancel(self, driver_connection: Any) -> None:
        with self._aside.connect() as connection:
            connection.exec_driver_sql(f"KILL QUERY {driver_connection.thread_id():d}")

    def socket_of(self, driver_connection: Any) -> int | None:
        return int(driver_connection._sock.fileno())

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        id, server = connection.exec_driver_sql(f"SELECT CONNECTION_ID(), {_SERVER}").one()
        return sa.select(sa.text(_ABANDONED).bindparams(id=id, server=server, seconds=seconds))

    def is_locked(self, error: BaseException) -> bool:
        return error.args[:1] == (_LOCKED,)

    def hint(self, error: BaseException) -> str:
        lacks_package = isinstance(error, RuntimeError)  # One that a way of logging in needs.
        return ". Install it with: pip install 'hgs-gateway[mysql]'" * lacks_package

    def vet(self, connection: sa.Connection, sql: str) -> None:
        if '"' not in sql or "ANSI_QUOTES" in connection.scalar(sa.text("SELECT @@sql_mode")):
            return
        for found in re.finditer(QUOTED, sql, re.DOTALL):
            is_text = _BEFORE_TEXT.search(sql[: found.start()]) or _AFTER_TEXT.match(
                sql, found.end()
            )
            if found[1] is not None and not is_text:
                raise SourceError(
                    f"This server reads {found[0]} as text, and so would test no column. "
                    f"Write `{found[1]}` for a column, or '{found[1]}' for text."
                )

    def type_codes(self, cursor: Any) -> list[Any]:
        return [
            _BLOB if field.type_code in _STRINGS and field.charsetnr == _BINARY else field.type_code
            for field in cursor._result.fields
        ]

    def definition(
        self, connection: sa.Connection, table: Table | None, empty: sa.Select[Any]
    ) -> object:
        with connection.execute(empty) as result:
            cursor: Any = result.cursor
            fields = cursor._result.fields
            return [(f.name, f.type_code, f.charsetnr, f.flags & _CONSTRAINTS) for f in fields]

    def is_timeout(self, error: BaseException) -> bool:
        return bool(error.args) and error.args[0] in _TIMEOUTS

    def tables(self, connection: sa.Connection) -> list[Table]:
        sql = """SELECT NULLIF(table_schema, DATABASE()), table_name FROM information_schema.tables
            WHERE table_schema NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')
            ORDER BY 1, 2"""
        return [Table(*row) for row in connection.execute(sa.text(sql))]

    def readable(self, connection: sa.Connection, table: Table) -> dict[str, bool] | None:
        sql = f"""SELECT column_name, extra FROM information_schema.columns
            WHERE {_THE_TABLE} AND privileges LIKE '%select%' ORDER BY ordinal_position"""
        found = connection.execute(sa.text(sql), table._asdict())
        return {name: "INVISIBLE" not in extra for name, extra in found} or None

    def keeps_constraints(self, connection: sa.Connection, table: Table) -> bool:
        sql = f"SELECT upper(engine) FROM information_schema.tables WHERE {_THE_TABLE}"
        return connection.scalar(sa.text(sql), table._asdict()) not in _OVER_OTHER_TABLES

    def index_hint(self, connection: sa.Connection, table: Table) -> str:
        """Through a unique index, the server stops at the first row that has a key."""
        sql = f"""SELECT DISTINCT index_name FROM information_schema.statistics
            WHERE {_THE_TABLE} AND NOT non_unique"""
        names = connection.scalars(sa.text(sql), table._asdict())
        listed = ", ".join(map(connection.dialect.identifier_preparer.quote_identifier, names))
        return listed and f"IGNORE INDEX ({listed})".replace("%", "%%")

    def describe(
        self,
        connection: sa.Connection,
        table: Table | None,
        columns: list[Column],
        codes: list[Any],
    ) -> None:
        for column, code in zip(columns, codes, strict=True):
            column.kind = _KINDS.get(code, Kind.OTHER)
            names = {_SINGLE: "FLOAT", _ZONED: "TIMESTAMP", _BLOB: "BLOB"}
            column.type_name = names.get(code, column.type_name)

    def _selected(self, column: Column) -> Selected:
        if column.type_name == "TIMESTAMP":  # It would be shown in the session's zone.
            return sa.func.unix_timestamp(column.sql), _instant
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return column.sql, _unless_zero
        if column.type_name == "FLOAT":  # The server would send only six digits of it.
            return column.sql + constant("0e0"), lambda value: float(str(numpy.float32(value)))
        return column.sql, _extended_wkb if column.kind is Kind.GEOMETRY else None

    def nested(self, column: Column, keys: Sequence[str]) -> Nested | None:
        value = sa.func.json_extract(column.sql, json_path(keys))
        kind = sa.func.json_type(value)
        text = sa.case((kind != constant("'NULL'"), sa.func.json_unquote(value)))
        number = sa.case((text.regexp_match(NUMBER_TEXT), text + constant("0e0")))
        return Nested(text, number, kind == constant("'STRING'"))

    def is_null(self, column: Column) -> Sql:
        """IS NULL would be true of a zero date too, in a column that is NOT NULL."""
        return column.sql.bool_op("<=>")(constant("NULL"))

    def system(self, connection: sa.Connection, table: Table | None, srid: int) -> System | None:
        """GDAL numbers its own systems from 1, in a table beside the data."""
        names, schema = ("srid", "auth_name", "auth_srid", "srtext"), table and table.schema
        number, *parts = sa.table("spatial_ref_sys", *map(sa.column, names), schema=schema).c
        with suppress(sa.exc.ProgrammingError, sa.exc.OperationalError):
            if found := connection.execute(sa.select(*parts).where(number == srid)).first():
                return System(*found)
        return None

    def srid(self, column: Column) -> Sql | None:
        return sa.func.ST_SRID(column.sql)

    def srid_of(self, value: Any) -> int:
        return int.from_bytes(value[5:9], "little")

    def _text(self, column: Column) -> Sql:
        # Adding nothing drops the zeros of ZEROFILL, as the driver does.
        sql = column.sql + constant("0") if column.kind is Kind.INTEGER else column.sql
        return sa.cast(sql, mysql.CHAR(charset="utf8mb4"))

    def exact(self, column: Column) -> Sql | None:
        is_text = column.kind in (Kind.TEXT, Kind.INTEGER)
        return sa.cast(self._text(column), sa.LargeBinary) if is_text else None

    def trimmed(self, column: Column, most: int | None = None) -> Sql | None:
        text = sa.func.regexp_replace(self._text(column), f"^[{SPACES}]+|[{SPACES}]+$", "")
        return sa.func.nullif(
            sa.cast(sa.func.left(text, most) if most else text, sa.LargeBinary), b""
        )

    def day(self, column: Column) -> Sql | None:
        if column.type_name == "TIMESTAMP":
            return sa.func.floor(sa.func.unix_timestamp(column.sql)).op("DIV")(constant("86400"))
        return sa.func.datediff(column.sql, constant("'1970-01-01'"))

    def envelope(self, column: Column) -> list[Sql] | None:
        if not self._is_mariadb:
            return None
        ring = sa.func.ST_ExteriorRing(sa.func.ST_Envelope(column.sql))
        corners = (sa.func.ST_PointN(ring, constant(n)) for n in "13")
        return [axis(corner) for corner in corners for axis in (sa.func.ST_X, sa.func.ST_Y)]

    def exact_value(self, text: str) -> object:
        return text.encode()

    def equals(self, column: Column, texts: Sequence[str]) -> Sql | None:
        if column.kind is Kind.TEXT and not "".join(texts).isascii():
            return self._text(column).in_(texts)  # The column's own character set may lack them.
        return super().equals(column, texts)

    def fits(self, column: Column, pattern: str) -> Sql | None:
        if column.kind not in (Kind.TEXT, Kind.INTEGER):
            return None
        return self._text(column).regexp_match(f"(?s-i){pattern}")

    def is_plain(self, column: Column) -> Sql:
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            year, month, day = (getattr(sa.func, part)(column.sql) for part in _DATE_PARTS)
            last = sa.func.day(sa.func.last_day(column.sql))  # 30 February can be stored too.
            return sa.and_(year * month * day > 0, sa.or_(day <= constant("28"), day <= last))
        return super().is_plain(column)

    def sort_key(self, column: Column) -> Sql:
        return self.selected(column)[0]

    def compared(self, column: Column, instant: int, *, at_most: bool) -> Sql:
        if column.type_name != "TIMESTAMP":
            return super().compared(column, instant, at_most=at_most)
        # Only a local time can use the index, and one may occur twice. So that test has a margin.
        seconds, exact = sa.func.unix_timestamp(column.sql), Decimal(instant) / SECOND
        near = to_datetime(max(0, min(_YEAR_9999, instant)) + (DAY if at_most else -DAY))
        if at_most:
            return sa.and_(column.sql <= near, seconds <= exact)
        return sa.and_(column.sql >= near, seconds >= exact)

    def overlaps(self, column: Column, choices: list[list[Box]]) -> list[Sql] | None:
        if column.crs and not self._is_mariadb:
            return None  # MySQL would compare on the ellipsoid, along great circles.

        def meets(box: Box) -> Sql:
            # Some versions of PyMySQL send bytes as text, which the server would refuse here.
            diagonal = sa.func.UNHEX(struct.pack("<BII4d", 1, 2, 2, *box).hex())
            return sa.func.MBRIntersects(
                column.sql, sa.func.ST_GeomFromWKB(diagonal)
            ).as_comparison(1, 2)

        # A spatial index serves one box, and gives up on an OR or an AND of them. So each choice
        # is a test of its own, and its further boxes are hidden from the planner.
        return [
            sa.and_(meets(first), *(sa.func.coalesce(meets(box), 0) == 1 for box in others))
            for first, *others in choices
        ]

    def in_branch_order(self, order: Sql, branch: int) -> Sql:
        # Or the server may walk the whole of the time's index in search of them.
        return sa.func.coalesce(order, None) if branch else order

    def index_sql(self, table: str, quoted: str, column: Column, name: str, purpose: str) -> str:
        if purpose == "place":
            needs = " -- The column must be NOT NULL." if column.nullable else ""
            return f"CREATE SPATIAL INDEX {name} ON {table} ({quoted});{needs}"
        prefix = "(100)" if column.type_name.endswith("TEXT") else ""
        return super().index_sql(table, quoted + prefix, column, name, purpose)


def _extended_wkb(stored: bytes) -> bytes:
    """These servers put the SRID before the WKB. PostGIS's form has it after the type."""
    return stored[4:8] + b"\x20" + stored[:4] + stored[9:]


def _unless_zero(value: object) -> object:
    """What is no date comes as text. Only zeros throughout mean that there is none."""
    return None if isinstance(value, str) and value.startswith("0000-00-00") else value


def _instant(seconds: Any) -> Period | None:
    instant = int(seconds * SECOND)
    return Period(instant, instant) if instant else None
