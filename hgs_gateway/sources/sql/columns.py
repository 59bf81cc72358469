"""Tables, columns and values, as SQL statements name them."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import Enum, auto
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.types import UserDefinedType

Sql = sa.ColumnElement[Any]
LARGEST_FLOAT = sys.float_info.max


class Kind(Enum):
    """What a column holds, as far as that decides the SQL that can be used on it."""

    TEXT = auto()
    INTEGER = auto()
    NUMBER = auto()
    DATE = auto()
    TIMESTAMP = auto()
    GEOMETRY = auto()
    BYTES = auto()
    OTHER = auto()


TIME_KINDS = (Kind.DATE, Kind.TIMESTAMP)
NUMBER_KINDS = (Kind.INTEGER, Kind.NUMBER)
TEXT_KINDS = (Kind.TEXT, Kind.INTEGER)
"""The kinds that every engine writes as text just as a record does."""


class Purpose(Enum):
    """What a database index is good for. The values end the names of the indexes we advise."""

    ORDER = "order"
    EQUALITY = "equality"
    PLACE = "place"
    PERIOD = "period"
    TEXT = "text"


class TableName(NamedTuple):
    """A table or view. Its schema is None if it is in the database that the URL names."""

    schema: str | None
    name: str

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}" if self.schema else self.name


class Selection(NamedTuple):
    """What to select for a column, and how to make a cell of a value that is not NULL."""

    sql: Sql
    convert: Callable[[Any], object] | None = None

    def cell(self, value: Any) -> object:
        """Return the cell for a value that the driver gave."""
        if self.convert is None or value is None:
            return value
        return self.convert(value)


class Envelope(NamedTuple):
    """The SQL for each side of a row's bounding box."""

    west: Sql
    south: Sql
    east: Sql
    north: Sql


class IrregularTests(NamedTuple):
    """Tests for the geometries that a plain search of the spatial index would miss."""

    off_the_map: Sql
    """True where a longitude is past ±180."""
    very_wide: Sql
    """True of what may be a ring that was not cut at the antimeridian."""


class RangeEnds(NamedTuple):
    """The first and last instants, or days, of a range of times."""

    start: "SqlColumn"
    end: "SqlColumn"


@dataclass
class SqlColumn:
    """A column, or an expression that stands for one, with what has been learnt of its values."""

    name: str
    sql: Sql
    kind: Kind = Kind.OTHER
    type_name: str = ""
    """The engine's own name for its type, where that matters."""
    nullable: bool = True
    is_padded: bool | None = None
    """Whether some of its texts have spaces around them. None while only the sample says no."""
    may_hold_bytes: bool = True
    """False once it is known not to be binary. A stray binary value is then not published."""
    is_finite: bool = False
    """Whether it is known never to hold NaN or an infinity."""
    floor: Sql | None = None
    """Its whole part, where that is what an index holds."""
    srid: int | None = None
    """The SRID that all its geometries have."""
    systems: dict[int, str] = field(default_factory=dict)
    """The reference system that each of its SRIDs stands for."""
    rtree: sa.TableClause | None = None
    """Its spatial index, where that is a table of ids, wests, souths, easts and norths."""
    crs: str | None = None
    """Its geometries' reference system: '' for plain degrees, None if they have several."""
    selection: Selection | None = None
    """How it is read, if not in the usual way for its type."""
    ends: RangeEnds | None = None
    """Its two ends, if it is a range of times."""
    as_times: Selection | None = None
    """How a list of times is read if it has a time's role. Otherwise it is text."""
    is_derived: bool = False
    """Whether its SQL is an expression."""
    stray: Sql | None = None
    """A test that is true where a nested value is not of the kind that the others are."""
    irregular: IrregularTests | None = None
    """These are kept here once they have been made."""

    @property
    def is_single_precision(self) -> bool:
        """Whether it holds 32-bit floats, which are not quite the numbers that they show."""
        return self.type_name in ("float4", "FLOAT")


class NamedType(UserDefinedType[Any]):
    """A type to cast to, by its name."""

    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **_: Any) -> str:
        return self.name


def constant(sql: str) -> Sql:
    """Write a constant of our own into the SQL, so that a partial index can be seen to apply."""
    return sa.literal_column(sql)


def bound_number(value: float) -> Sql:
    """Bind a number in a type that holds it.

    A whole number stays whole, or an integer column's index would go unused.
    """
    has_fraction = value % 1 != 0
    if abs(value) > 2**64 or has_fraction:
        return sa.literal(float(max(-LARGEST_FLOAT, min(LARGEST_FLOAT, value))))
    if abs(value) < 2**63:
        return sa.literal(int(value), sa.BigInteger)
    return sa.literal(Decimal(f"{int(value)}.0"), sa.Numeric)


# The first that fits is taken, since a bool is also an int, and a datetime a date.
_PYTHON_TYPES: dict[Kind, Any] = {
    Kind.OTHER: bool,
    Kind.INTEGER: int,
    Kind.NUMBER: int | float | Decimal,
    Kind.TEXT: str | int | float,
    Kind.TIMESTAMP: datetime,
    Kind.DATE: date,
    Kind.BYTES: bytes,
}


def kind_of_values(values: list[object]) -> Kind:
    """Return the kind of a column that holds these values, for an engine that does not say."""
    for kind, types in _PYTHON_TYPES.items():
        if all(isinstance(value, types) for value in values):
            return kind
    return Kind.OTHER
