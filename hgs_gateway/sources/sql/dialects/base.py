"""Portable SQL for reading and testing columns, which each engine's dialect may better.

A method that returns None has no way to say the thing in SQL, and the model then decides.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import DAY, Instant, day_number, to_datetime
from hgs_gateway.sources.sql.columns import (
    LARGEST_FLOAT,
    Envelope,
    Kind,
    Selection,
    Sql,
    SqlColumn,
    bound_number,
    constant,
)
from hgs_gateway.sources.sql.dialects.inspection import Inspection
from hgs_gateway.sources.sql.dialects.sessions import Sessions

_LAST_SPACE = 0x3000  # The ideographic space.
SPACES = "".join(chr(code) for code in range(_LAST_SPACE + 1) if chr(code).isspace())
"""All that `str.strip` removes."""
NUMBER_TEXT = "^-?[0-9]{1,99}([.][0-9]{1,99})?([eE][-+]?[0-9]{1,2})?$"
"""A number such as -1.5e3, short enough that casting it to a double cannot overflow."""
QUOTED = (
    r"'(?:[^']|'')*+'"  # 'text'
    r"|--[^\n]*|/\*.*?\*/"  # Comments.
    r"|`[^`]*`"  # `name`
    r'|"(?P<double_quoted>(?:[^"]|"")*+)"'
)
"""The parts of SQL that are not read as words."""

# 29 February is left out, so that no leap year need be worked out.
_ISO_PATTERN = (
    "^[0-9]{4}-("
    "(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])"  # The first 28 days of any month.
    "|(0[13-9]|1[0-2])-(29|30)"
    "|(0[13578]|1[02])-31)"
    "([T ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]{1,9})?)?"  # A time of day.
    "(Z|[-+](0[0-9]|1[0-4])(:?[0-5][0-9])?)?)?$"  # Its zone.
)
_MAX_INTEGER_LENGTH = 20

BoxGroup = list[Box]
"""Boxes that a geometry's envelope must all meet.

A group of several is meant for shapes with a part that is 180° wide or more.
"""


class NestedValue(NamedTuple):
    """The ways to read one value within a JSON column."""

    text: Sql
    """NULL where there is no value, or it is JSON's null."""
    number: Sql
    """NULL also where it is neither a number nor the text of one."""
    is_string: Sql


class Dialect(Sessions, Inspection):
    """All that the gateway needs to know of one database engine."""

    instants = range(day_number(1) * DAY, day_number(10_000) * DAY)
    """The times that a column can hold."""
    lacks_json = False
    """Whether JSON is stored as text."""
    lacks_times = False
    """Whether times can only be stored as text or numbers."""

    # Any column.

    def selection(self, column: SqlColumn) -> Selection:
        """Return how to read a column's cells."""
        return column.selection or self._selection_by_type(column)

    def _selection_by_type(self, column: SqlColumn) -> Selection:
        return Selection(column.sql)

    def nested(self, column: SqlColumn, keys: Sequence[str]) -> NestedValue | None:
        """Return a value within a JSON column. The keys have no quote or special character."""
        return None

    def is_null(self, column: SqlColumn) -> Sql:
        """Return a test that is true just where the column is NULL."""
        return column.sql.is_(None)

    def shallow(self, test: Sql) -> Sql:
        """Return a test that is true of the same rows, in a form that may have any length."""
        return test

    # Texts.

    def exact(self, column: SqlColumn) -> Sql | None:
        """Return a column as text that compares and sorts by code point, whatever its collation."""
        return None

    def trimmed(self, column: SqlColumn, max_length: int | None = None) -> Sql | None:
        """Return `exact` without the spaces around it, cut to a length, and NULL if empty."""
        return None

    def exact_value(self, text: str) -> object:
        """Return a text in the form to compare with `exact` or `trimmed`."""
        return text

    def equals(self, column: SqlColumn, texts: Sequence[str]) -> Sql | None:
        """Return a test that is true at least where the column reads as one of these texts."""
        if column.kind is Kind.INTEGER:
            return column.sql.in_([bound_number(int(text)) for text in texts if _is_integer(text)])
        if column.kind is Kind.TEXT:
            return column.sql.in_([text for text in texts if "\0" not in text])
        return None

    def fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        """Return a test that is true at least where a regular expression is found in the column."""
        return None

    def surely_fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        """Return a test that is true only where a regular expression is found in the column."""
        return self.fits(column, pattern)

    # Numbers and times.

    def is_plain(self, column: SqlColumn) -> Sql:
        """Return a test for an ordinary number or time, and not NaN, infinity or the like."""
        return column.sql.is_not(None)

    def is_finite(self, column: SqlColumn) -> Sql:
        """Return a test for a number of any size, and not NaN, infinity or text."""
        return column.sql.between(constant(f"-{LARGEST_FLOAT}"), constant(str(LARGEST_FLOAT)))

    def is_iso(self, column: SqlColumn) -> Sql | None:
        """Return a test that is true only of a valid ISO 8601 date, perhaps with a time."""
        return self.fits(column, _ISO_PATTERN) if column.kind is Kind.TEXT else None

    def day(self, column: SqlColumn) -> Sql | None:
        """Return the day number, in UTC, of a date or timestamp."""
        return None

    def sort_key(self, column: SqlColumn) -> Sql:
        """Return a time column as a value that the driver can return, and that sorts the same."""
        return column.sql

    def compared(self, column: SqlColumn, instant: int, *, at_most: bool) -> Sql:
        """Return a test that a date or timestamp is at most, or at least, one of the `instants`."""
        value = self._time_value(column, instant)
        return column.sql <= value if at_most else column.sql >= value

    def _time_value(self, column: SqlColumn, instant: int) -> object:
        """Return an instant in the form to compare with a date or timestamp column."""
        moment = to_datetime(instant)
        return moment.date() if column.kind is Kind.DATE else moment

    def meets(self, column: SqlColumn, after: Instant | None, before: Instant | None) -> Sql:
        """Return a test, which its index serves, that holds at least where a range meets a span."""
        return sa.true()

    # Geometries.

    def is_geometry(self, value: object) -> bool:
        """Tell whether bytes are in the engine's own form for a geometry."""
        return False

    def srid(self, column: SqlColumn) -> Sql | None:
        """Return each row's SRID."""
        return None

    def srid_of(self, value: Any) -> int:
        """Return the SRID of a geometry as `selection` gives it, or 0 if it has none."""
        return 0

    def envelope(self, column: SqlColumn) -> Envelope | None:
        """Return each row's bounding box."""
        return None

    def has_straight_edges(self, column: SqlColumn) -> Sql:
        """Return a test for a geometry that is made of plain points, lines or polygons."""
        return sa.true()

    def has_wide_part(self, column: SqlColumn) -> Sql:
        """Return a test that is true at least where a part is 180° wide. It may be slow."""
        return sa.true()

    def lies_within(self, column: SqlColumn, box: Box) -> Sql:
        """Return a test, cheaper than `envelope`, that is true only of an envelope within a box."""
        return sa.false()

    def intersects(self, column: SqlColumn, wkb: bytes) -> Sql:
        """Return a test on the plane, which is NULL where the engine cannot be trusted to say."""
        return sa.null()

    def overlaps(self, column: SqlColumn, groups: list[BoxGroup]) -> list[Sql] | None:
        """Return tests, to run one by one, for an envelope that meets all boxes of any group."""
        return None

    def in_branch_order(self, order: Sql, branch: int) -> Sql:
        """Return what to sort by under the `overlaps` test of this number.

        All the tests but the first find few rows.
        """
        return order


def _is_integer(text: str) -> bool:
    return text.removeprefix("-").isdecimal() and len(text) <= _MAX_INTEGER_LENGTH


def json_path(keys: Sequence[str]) -> Sql:
    """Return a path such as ``'$."a"."b"'``, as SQLite and MariaDB take it."""
    steps = "".join(f'."{key}"' for key in keys)
    return constant(f"'${steps}'")
