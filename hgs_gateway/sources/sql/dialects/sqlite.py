"""SQLite files, and GeoPackages with their own R*Tree."""

import operator
import re
import sqlite3
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from hgs_gateway.config.locations import is_url
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.sources.sql.columns import (
    Column,
    Kind,
    Selected,
    Sql,
    Table,
    bound_number,
    constant,
)
from hgs_gateway.sources.sql.dialects import sqlite_layers
from hgs_gateway.sources.sql.dialects.base import QUOTED, SPACES, Dialect, Nested, System, json_path
from hgs_gateway.sources.sql.watchdog import current_watch

_DEFINITION = sa.text(
    """SELECT sql FROM sqlite_master WHERE tbl_name = :name OR sql LIKE 'CREATE VIRTUAL%' OR NOT
    EXISTS (SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = :name)"""
)
_STEPS_BETWEEN_CHECKS = 20_000
_MAX_TERMS = 50  # SQLite nests 1,000 levels at most, and a filter may nest a dozen such lists.


class Sqlite(Dialect):
    has_partial_indexes = has_expression_indexes = lacks_json = lacks_times = locks_all_tables = (
        True
    )
    _by_code_point = "BINARY"

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        path = Path(
            sa.make_url(location).database or "" if is_url(location) else location
        ).absolute()

        def connect() -> sqlite3.Connection:
            try:
                path.open("rb").close()  # SQLite would not say why it cannot.
            except OSError as error:
                raise sqlite3.OperationalError(error.strerror) from None
            connection = sqlite3.connect(
                f"{path.as_uri()}?mode=ro",
                uri=True,
                check_same_thread=False,
                timeout=current_watch().connect_seconds(),  # No deadline ends a wait for a lock.
            )
            connection.execute("PRAGMA query_only = ON")
            connection.text_factory = _decode
            (encoding,) = connection.execute("PRAGMA encoding").fetchone()
            # The cache of `re` is too small for a long list, each of which is tried on each row.
            fits = partial(_fits, cache(partial(re.compile, flags=re.DOTALL)), encoding)
            connection.create_function("hgs_fits", 2, fits, deterministic=True)
            connection.create_function("hgs_text", 1, as_text, deterministic=True)
            if encoding != "UTF-8":  # Whose bytes alone are in the order of their characters.
                connection.create_collation("hgs_order", lambda a, b: (a > b) - (a < b))
            self._by_code_point = "BINARY" if encoding == "UTF-8" else "hgs_order"
            return connection

        # A connection is cheap, and a new one sees a file that was replaced.
        engine = sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)

        @sa.event.listens_for(engine, "before_cursor_execute", retval=True)
        def strictly(_: Any, __: Any, statement: str, values: Any, *___: Any) -> tuple[str, Any]:
            return _with_strict_names(statement), values

        return engine

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        driver: Any = connection.connection.driver_connection
        driver.set_progress_handler(deadline.is_over, _STEPS_BETWEEN_CHECKS)

    def is_timeout(self, error: BaseException) -> bool:
        return getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_INTERRUPT

    def is_locked(self, error: BaseException) -> bool:
        return getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_BUSY

    def hint(self, error: BaseException) -> str:
        is_name = "no such column" in str(error)
        return " (double quotes are for names, and 'single quotes' for text)" * is_name

    def vet(self, connection: sa.Connection, sql: str) -> None:
        """Compile each view that it leads to as we do our own statements, with strict names."""
        listed = sa.text("SELECT name, sql FROM sqlite_master WHERE type = 'view'")
        views, pending = {name: text for name, text in connection.execute(listed)}, [sql]  # noqa: C416
        for text in pending:
            for name in [n for n in views if re.search(rf"(?i)(?<!\w){re.escape(n)}(?!\w)", text)]:
                words = re.finditer(
                    rf"\[[^]]*\]|{QUOTED}|\bAS\b", view := views.pop(name), re.I | re.S
                )
                pending.append(view[next(w.end() for w in words if w[0].upper() == "AS") :])
                connection.exec_driver_sql(f"EXPLAIN {pending[-1]}").close()

    def _selected(self, column: Column) -> Selected:
        if column.may_hold_bytes:
            return column.sql, None
        return sa.case((sa.func.typeof(column.sql) != constant("'blob'"), column.sql)), None

    def tables(self, connection: sa.Connection) -> list[Table]:
        names = [table.name for table in super().tables(connection)]
        return [Table(None, name) for name in sqlite_layers.data_tables(connection, names)]

    def describe(
        self,
        connection: sa.Connection,
        table: Table | None,
        columns: list[Column],
        codes: list[Any],
    ) -> None:
        by_name = {column.name.lower(): column for column in columns}
        for layer in sqlite_layers.layers_of(connection, table.name) if table else ():
            if column := by_name.get(layer.column.lower()):
                column.kind, column.srid, column.tree = Kind.GEOMETRY, layer.srid, layer.tree

    def definition(
        self, connection: sa.Connection, table: Table | None, empty: sa.Select[Any]
    ) -> object:
        """Not the schema's version number, since the file may have been replaced."""
        return connection.scalars(_DEFINITION, {"name": table and table.name}).all()

    def nested(self, column: Column, keys: Sequence[str]) -> Nested | None:
        document = sa.case((sa.func.json_valid(column.sql), column.sql))  # Or it is an error.
        value = sa.func.json_extract(document, json_path(keys))
        kind = sa.func.json_type(document, json_path(keys))
        # Beside a cast to NUMERIC, a text is taken as a number just if all of it is one.
        is_number = sa.and_(
            kind.not_in([constant("'true'"), constant("'false'")]),
            value == sa.cast(value, sa.Numeric),
        )
        number = sa.case((is_number, sa.cast(value, sa.Numeric)))
        return Nested(sa.cast(value, sa.Text), number, kind == constant("'text'"))

    def system(self, connection: sa.Connection, table: Table | None, srid: int) -> System | None:
        return sqlite_layers.system_of(connection, srid)

    def is_geometry(self, value: object) -> bool:
        return sqlite_layers.srid_in(value) is not None

    def srid_of(self, value: Any) -> int:
        return sqlite_layers.srid_in(value) or 0

    def exact(self, column: Column) -> Sql | None:
        is_text = column.kind in (Kind.TEXT, Kind.INTEGER)
        return sa.collate(_text(column, column.sql), self._by_code_point) if is_text else None

    def equals(self, column: Column, texts: Sequence[str]) -> Sql | None:
        test = super().equals(column, texts)
        if test is None or _holds_only_text(column):
            return test
        numbers = [(t, n) for t in texts if (n := as_number(t)) is not None]
        exact = [int(t) if re.fullmatch(r"-?[0-9]{1,19}", t) else n for t, n in numbers]
        values = [*map(sa.literal, texts), *map(bound_number, exact)]
        return column.sql.in_(values)

    def fits(self, column: Column, pattern: str) -> Sql | None:
        return (
            sa.func.hgs_fits(pattern, sa.cast(column.sql, sa.LargeBinary)) == 1
            if column.kind in (Kind.TEXT, Kind.INTEGER)
            else None
        )

    def surely_fits(self, column: Column, pattern: str) -> Sql | None:
        stored = sa.cast(column.sql, sa.LargeBinary)
        is_text = sa.func.typeof(column.sql) == constant("'text'")
        return sa.and_(
            is_text, sa.func.instr(stored, b"\0") == 0, sa.func.hgs_fits(pattern, stored) == 1
        )

    def trimmed(self, column: Column, most: int | None = None) -> Sql | None:
        text = sa.func.trim(_text(column, self.selected(column)[0]), SPACES)
        return sa.collate(
            sa.func.nullif(sa.func.substr(text, 1, most) if most else text, ""), self._by_code_point
        )

    def shallow(self, test: Sql) -> Sql:
        """Put the terms of a long AND or OR in groups, since each term nests one level deeper."""
        if not isinstance(test, sa.BooleanClauseList) or len(test.clauses) <= _MAX_TERMS:
            return test
        join = sa.and_ if test.operator is operator.and_ else sa.or_
        starts = range(0, len(test.clauses), _MAX_TERMS)
        groups = (join(*test.clauses[start : start + _MAX_TERMS]) for start in starts)
        # Without IS TRUE, SQLAlchemy would drop the brackets again.
        return self.shallow(join(*(group.self_group().is_(sa.true()) for group in groups)))

    def is_iso(self, column: Column) -> Sql | None:
        """In SQLite's own functions, which are many times faster than a call to Python."""
        if column.kind is not Kind.TEXT:
            return None
        text, day = column.sql, "[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]"
        shapes = (f"'{day}{rest}'" for rest in ("", "[T ][01][0-9]:*", "[T ]2[0-3]:*"))
        date = sa.func.substr(text, constant("1"), constant("10"))
        return sa.and_(
            sa.or_(*(text.bool_op("GLOB")(constant(shape)) for shape in shapes)),
            sa.func.julianday(text).is_not(None),
            sa.func.date(date, constant("'+0 days'")).is_(date),
        )

    def is_plain(self, column: Column) -> Sql:
        # Text sorts above every number.
        is_number = column.sql.between(constant("-1e18"), constant("1e18"))
        is_whole = sa.func.typeof(column.sql) != constant("'real'")
        return sa.and_(is_number, is_whole) if column.kind is Kind.INTEGER else is_number

    def overlaps(self, column: Column, choices: list[list[Box]]) -> list[Sql] | None:
        if column.tree is None:
            return None
        id, left, bottom, right, top = column.tree.columns
        found = (
            sa.select(id).where(
                *(sa.and_(left <= e, right >= w, bottom <= n, top >= s) for w, s, e, n in boxes)
            )
            for boxes in choices
        )
        return [sa.literal_column("_rowid_").in_(sa.union_all(*found))]

    def indexed(self, connection: sa.Connection, table: Table) -> set[tuple[str, str]]:
        found = {pair for pair in super().indexed(connection, table) if pair[1] != "place"}
        names = connection.scalars(sa.text("SELECT name FROM sqlite_master WHERE type = 'index'"))
        return found | {(name, "name") for name in names}


def _holds_only_text(column: Column) -> bool:
    """Under any other declared type, a number stays one, and equals no text."""
    return column.is_derived or bool(re.search("CHAR|TEXT|CLOB", column.type_name))


def _text(column: Column, value: Sql) -> Sql:
    """As a record has it. SQLite would write 7.0 for a 7 that is stored as a real."""
    if _holds_only_text(column) or column.kind is Kind.INTEGER:
        return sa.cast(value, sa.Text)
    is_real = sa.func.typeof(value) == constant("'real'")
    return sa.case((is_real, sa.func.hgs_text(value)), else_=sa.cast(value, sa.Text))


@cached_by_text
def _with_strict_names(sql: str) -> str:
    """SQLite reads an unknown "name" as text, so a filter on it passes every row. A `name` fails.

    Python can turn that off only from 3.12.
    """

    def strict(found: re.Match[str]) -> str:
        name = found[1]
        return found[0] if name is None else "`" + name.replace('""', '"').replace("`", "``") + "`"

    return re.sub(rf"\[[^]]*\]|{QUOTED}", strict, sql, flags=re.DOTALL)


def _decode(data: bytes) -> str:
    """SQLite stores whatever bytes it was given."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _fits(
    compiled: Callable[[str], re.Pattern[str]], encoding: str, pattern: str, data: bytes | None
) -> bool:
    if data is None:
        return False
    text = _decode(data) if encoding == "UTF-8" else data.decode(encoding, "replace")
    return "\0" in text or bool(compiled(pattern).search(text))  # The model judges the first.
