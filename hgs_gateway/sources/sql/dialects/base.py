"""Portable SQL, and the questions that each engine may answer better."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import DAY, Instant, day_number, to_datetime
from hgs_gateway.sources.sql.columns import (
    LARGEST,
    Column,
    Kind,
    Selected,
    Sql,
    Table,
    bound_number,
    constant,
)

SPACES = "".join(c for c in map(chr, range(0x3001)) if c.isspace())
NUMBER_TEXT = "^-?[0-9]{1,99}([.][0-9]{1,99})?([eE][-+]?[0-9]{1,2})?$"
# What is not read as words in SQL: strings, comments and quoted names. Double quotes are group 1.
QUOTED = r"'(?:[^']|'')*+'|--[^\n]*|/\*.*?\*/|`[^`]*`|" + r'"((?:[^"]|"")*+)"'


class Nested(NamedTuple):
    text: Sql
    """NULL where there is no value, or it is JSON's null."""
    number: Sql
    """NULL also where it is neither a number nor the text of one."""
    is_string: Sql


class System(NamedTuple):
    """A coordinate reference system, as a database defines it."""

    authority: str | None
    code: int | None
    wkt: str | None
    proj: str | None = None


class Dialect:
    instants = range(day_number(1) * DAY, day_number(10_000) * DAY)
    """The times that a column can hold."""
    has_partial_indexes = has_expression_indexes = False
    alone = ""
    """Keeps a statement from starting workers, which takes longer than searching an area does."""
    locks_all_tables = False
    """Whether a lock on one table keeps readers from all the others."""
    lacks_json = False
    """Whether JSON is stored as text."""
    lacks_times = False
    """Whether times can only be stored as text or numbers."""
    change_marker: Sql | None = None
    """A value that stays the same only while no table is written, or is NULL if it cannot tell."""
    commit_marker: Sql | None = None
    """The same, but for the database's own tables alone."""

    def engine(self, location: str, **pool: Any) -> sa.Engine:
        return sa.create_engine(location, pool_pre_ping=True, **pool)

    def begin(self, connection: sa.Connection, deadline: Deadline, lock_seconds: int) -> None:
        """Limit the session's statements, and its waits for a lock unless `lock_seconds` is 0.

        A lower limit of the user's own stays, and so does every setting that gives SQL a meaning.
        """

    def cancel(self, driver_connection: Any) -> None:
        """Stop a statement that another thread is waiting for."""

    def socket_of(self, driver_connection: Any) -> int | None:
        """Return the descriptor of a connection's socket, if it has one."""
        return None

    def is_abandoned(self, connection: sa.Connection, seconds: float) -> sa.Select[Any] | None:
        """Return what asks, on another connection, if this one is gone or has long been idle.

        The answer is false on any other server, to which a load balancer may lead.
        """
        return None

    def is_locked(self, error: BaseException) -> bool:
        return False

    def hint(self, error: BaseException) -> str:
        """What to add to the engine's message."""
        return ""

    def vet(self, connection: sa.Connection, sql: str) -> None:
        """Raise SourceError for an operator's SQL that would run, but not as it was meant."""

    def type_codes(self, cursor: Any) -> list[Any]:
        """For `describe`."""
        return [field[1] for field in cursor.description]

    def definition(
        self, connection: sa.Connection, table: Table | None, empty: sa.Select[Any]
    ) -> object:
        """What changes when a table is altered. `empty` selects its columns, and no row."""
        with connection.execute(empty) as result:
            return [(field[0], field[1]) for field in result.cursor.description]

    def is_timeout(self, error: BaseException) -> bool:
        return False

    def tables(self, connection: sa.Connection) -> list[Table]:
        inspector = sa.inspect(connection)
        return [Table(None, n) for n in inspector.get_table_names() + inspector.get_view_names()]

    def describe(
        self,
        connection: sa.Connection,
        table: Table | None,
        columns: list[Column],
        codes: list[Any],
    ) -> None:
        """Set the kind of each column that the engine can tell from its type's code."""

    def selected(self, column: Column) -> Selected:
        return column.cell or self._selected(column)

    def _selected(self, column: Column) -> Selected:
        return column.sql, None

    def nested(self, column: Column, keys: Sequence[str]) -> Nested | None:
        """A value within a JSON column. The keys have no quote or other special character."""
        return None

    def meets(self, column: Column, after: Instant | None, before: Instant | None) -> Sql:
        """True at least where a range meets a period, in the form that its own index serves."""
        return sa.true()

    def readable(self, connection: sa.Connection, table: Table) -> dict[str, bool] | None:
        """The columns that this user may select, each with whether it is among those of `*`."""
        return None

    def keeps_constraints(self, connection: sa.Connection, table: Table) -> bool:
        """Whether a table's keys and NOT NULLs hold for all the rows that it gives."""
        return True

    def may_hide_rows(self, connection: sa.Connection, table: Table) -> bool:
        """Tell whether something other than a view may give only some of the rows that exist."""
        return False

    def index_hint(self, connection: sa.Connection, table: Table) -> str:
        """For a table that does not: what keeps the engine from trusting its keys."""
        return ""

    def shallow(self, test: Sql) -> Sql:
        """Return a test that is true of the same rows, in a form that may have any length."""
        return test

    def is_null(self, column: Column) -> Sql:
        return column.sql.is_(None)

    def system(self, connection: sa.Connection, table: Table | None, srid: int) -> System | None:
        """None if the database does not define it, or this user may not see how."""
        return None

    def declares_srid(self, connection: sa.Connection, table: Table, column: Column) -> bool:
        """Whether all of a column's geometries must have the same SRID."""
        return False

    def srid(self, column: Column) -> Sql | None:
        return None

    def is_geometry(self, value: object) -> bool:
        """Whether bytes are in the engine's own form for a geometry."""
        return False

    def srid_of(self, value: Any) -> int:
        """The SRID of a geometry as `selected` gives it."""
        return 0

    def exact(self, column: Column) -> Sql | None:
        """The column as text that compares and sorts by code point, whatever its collation."""
        return None

    def trimmed(self, column: Column, most: int | None = None) -> Sql | None:
        """As `exact`, but without the spaces around it, cut to a length, and NULL if empty."""
        return None

    def day(self, column: Column) -> Sql | None:
        """The day number, in UTC, of a date or timestamp."""
        return None

    def envelope(self, column: Column) -> list[Sql] | None:
        """A geometry's west, south, east and north."""
        return None

    def is_readable(self, column: Column) -> Sql:
        """True of a geometry that has only straight edges."""
        return sa.true()

    def lies_within(self, column: Column, box: Box) -> Sql:
        """True only where its envelope does, and at less cost than `envelope`."""
        return sa.false()

    def intersects(self, column: Column, wkb: bytes) -> Sql:
        """On the plane. NULL where the engine cannot be trusted to say."""
        return sa.null()

    def surely_fits(self, column: Column, pattern: str) -> Sql | None:
        """As `fits`, but true nowhere else."""
        return self.fits(column, pattern)

    def in_branch_order(self, order: Sql, branch: int) -> Sql:
        """What to sort one of the `overlaps` tests by. All but the first find few rows."""
        return order

    def sort_key(self, column: Column) -> Sql:
        """A time column as a value that the driver can return, and that sorts the same."""
        return column.sql

    def exact_value(self, text: str) -> object:
        """Text, to compare with `exact`."""
        return text

    def equals(self, column: Column, texts: Sequence[str]) -> Sql | None:
        """A test that is true at least where the column reads as one of these texts."""
        if column.kind is Kind.INTEGER:
            digits = [
                text for text in texts if text.removeprefix("-").isdecimal() and len(text) <= 20
            ]
            return column.sql.in_([bound_number(int(text)) for text in digits])
        if column.kind is Kind.TEXT:
            return column.sql.in_([text for text in texts if "\0" not in text])
        return None

    def fits(self, column: Column, pattern: str) -> Sql | None:
        """A test that is true at least where a regular expression is found in the column."""
        return None

    def is_iso(self, column: Column) -> Sql | None:
        """A test that is true only of text that is a valid date, perhaps with a time, in ISO."""
        return self.fits(column, _ISO_PATTERN) if column.kind is Kind.TEXT else None

    def is_plain(self, column: Column) -> Sql:
        """True of an ordinary number, date or timestamp; false of NaN, infinity and the like."""
        return column.sql.is_not(None)

    def is_finite(self, column: Column) -> Sql:
        """True of a number of any size; false of NaN, infinity and text."""
        return column.sql.between(constant(f"-{LARGEST}"), constant(str(LARGEST)))

    def compared(self, column: Column, instant: int, *, at_most: bool) -> Sql:
        """A date or timestamp is at most, or else at least, one of the `instants`."""
        value = self.moment(column, instant)
        return column.sql <= value if at_most else column.sql >= value

    def moment(self, column: Column, instant: int) -> object:
        moment = to_datetime(instant)
        return moment.date() if column.kind is Kind.DATE else moment

    def overlaps(self, column: Column, choices: list[list[Box]]) -> list[Sql] | None:
        """Tests, to run one by one, for a geometry whose envelope meets all boxes of any choice.

        A choice of several boxes is meant for shapes with a part that is 180° wide or more.
        """
        return None

    def has_wide_part(self, column: Column) -> Sql:
        """True at least of a geometry with a part 180° wide. It may be slow, to be more exact."""
        return sa.true()

    def index_sql(self, table: str, quoted: str, column: Column, name: str, purpose: str) -> str:
        """What makes an index for "order", "place", "text", "period" or "equality"."""
        if purpose in ("place", "text"):
            return ""
        return f"CREATE INDEX {name} ON {table} ({quoted});"

    def indexed(self, connection: sa.Connection, table: Table) -> set[tuple[str, str]]:
        """The columns that lead an index, each with a purpose; and its own name, with "name"."""
        inspector = sa.inspect(connection)
        lists: list[Any] = [
            i["column_names"] for i in inspector.get_indexes(table.name, table.schema)
        ]
        key = inspector.get_pk_constraint(table.name, table.schema)["constrained_columns"]
        firsts = {names[0] for names in [*lists, key] if names and names[0]}
        return {(name, purpose) for name in firsts for purpose in ("order", "equality", "place")}


def json_path(keys: Sequence[str]) -> Sql:
    return constant("'$" + "".join(f'."{key}"' for key in keys) + "'")


def milliseconds(deadline: Deadline) -> int:
    """What is left, as engines take it: 0 means no limit."""
    left = deadline.remaining()
    return 0 if left == math.inf else min(2**31 - 1, max(1, math.ceil(left * 1000)))


# 29 February is left out, so that no leap year need be worked out.
_ISO_PATTERN = (
    "^[0-9]{4}-((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
    "([T ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]{1,9})?)?"
    "(Z|[-+](0[0-9]|1[0-4])(:?[0-5][0-9])?)?)?$"
)
