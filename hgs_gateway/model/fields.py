"""Typed fields: what a test, an order or a summary reads from a record."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, StrEnum, auto
from typing import Any, NamedTuple, cast

from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.model.record import Core, FieldName, Record
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.model.values.time import EXPRESSIBLE, Instant, Period
from hgs_gateway.model.values.timetext import read_time

Value = float | str  # A boolean is an integer, and an instant is a number of microseconds.

# As JSON writes a number: no plus sign, leading zero or exponent. A float holds 15 digits exactly.
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?P<fraction>\.[0-9]{1,17})?")
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_FIRST_INEXACT_INTEGER = 2**53  # From here on, a float cannot hold every whole number.
_INTEGER_LIMIT = 2**64
_MAX_TIME_LENGTH = 100


class FieldType(StrEnum):
    """The type of one value: a field's, or that of a member of a list."""

    TEXT = auto()
    NUMBER = auto()
    INSTANT = auto()
    BOOLEAN = auto()
    MIXED = auto()
    """Its values have types of their own that differ, as in STAC items from two producers."""


_LIST_OF = "list of "


class DataType(StrEnum):
    """The type of a whole field. Indexes store these names, and ``X-Field-Type`` shows them."""

    TEXT = "text"
    NUMBER = "number"
    INSTANT = "instant"
    BOOLEAN = "boolean"
    MIXED = "mixed"
    LIST_OF_TEXT = "list of text"
    LIST_OF_NUMBER = "list of number"
    LIST_OF_INSTANT = "list of instant"
    LIST_OF_BOOLEAN = "list of boolean"
    LIST_OF_MIXED = "list of mixed"

    @classmethod
    def of(cls, element: FieldType, *, is_list: bool) -> DataType:
        """Return the type of a field that holds one value of a type, or a list of them."""
        return cls(_LIST_OF + element if is_list else element)

    @property
    def is_list(self) -> bool:
        return self.startswith(_LIST_OF)

    @property
    def element(self) -> FieldType:
        """The type of its value, or of each of its members."""
        return FieldType(self.removeprefix(_LIST_OF))

    def field(self, name: FieldName) -> Field:
        """Return the field that reads a part of a record as this type."""
        return Field(name, self.element, self.is_list)


class Derived(Enum):
    """A field that no column holds, but that follows from a record's other parts."""

    START = auto()
    END = auto()
    MODIFIED = auto()
    DATETIME = auto()
    """A STAC item's own ``datetime``, which may lie within its period; or else the start."""
    STATED_DATETIME = auto()
    """It has a value if the record's STAC item has a ``datetime`` that is not null."""
    STATED_RANGE = auto()
    """It has a value if the record's STAC item has a ``start_datetime`` and an ``end_datetime``."""
    NAME = auto()
    """The title, or else the id."""
    ADDRESS = auto()
    """The source's address for the record, whether or not other records have it too."""
    FULL_ID = auto()
    DATES = auto()
    """Each of the record's periods."""
    COVERAGE = auto()
    """The box around each part of the footprint, in Dublin Core's notation."""
    WEST = auto()
    SOUTH = auto()
    EAST = auto()
    NORTH = auto()
    NOTHING = auto()
    """It never has a value."""


def own_datetime(record: Record) -> Instant | None:
    """Return the ``datetime`` of a STAC item that also has a range, or else the record's start."""
    start = record.period.start if record.period else None
    properties = record.document.get("properties") if record.document else None
    if not isinstance(properties, dict):
        return start
    stated_start = properties.get("start_datetime")
    stated = properties.get("datetime")
    if not stated_start or stated is None or stated == stated_start:
        return start
    instant = _instant(stated)
    return start if instant is None else instant


def _stated_datetime(record: Record) -> list[object]:
    properties = record.document.get("properties") if record.document else None
    if record.period and isinstance(properties, dict):
        return [properties.get("datetime")]
    return []


def _stated_range(record: Record) -> list[object]:
    """Return the cell for `Derived.STATED_RANGE`. It matters only whether there is a value."""
    properties = record.document.get("properties") if record.document else None
    period = record.period
    if period and isinstance(properties, dict):
        return [properties.get("start_datetime")]
    # An item that we make has a range, unless one instant says all that there is to say.
    is_instant = period and EXPRESSIBLE.start <= period.start == period.end <= EXPRESSIBLE.end
    return [] if is_instant else [True]


def _coverage(record: Record) -> list[str]:
    """Return the box around each part of a record's footprint, as a DCMI box."""
    if not record.footprint:
        return []
    return [
        f"westlimit={west!r}; southlimit={south!r}; eastlimit={east!r}; northlimit={north!r}"
        for west, south, east, north in record.footprint.boxes
    ]


def _side_reader(side: str) -> Callable[[Record], list[float]]:
    """Return a function that reads one side of the envelope of a record's footprint."""
    index = ("west", "south", "east", "north").index(side)

    def read_side(record: Record) -> list[float]:
        return [envelope(record.footprint.boxes)[index]] if record.footprint else []

    return read_side


# Each gives cells, which `Field.read` then types. A cell of None counts as missing.
_DERIVATIONS: dict[Derived, Callable[[Record], Iterable[object]]] = {
    Derived.START: lambda record: [record.period.start] if record.period else [],
    Derived.END: lambda record: [record.period.end] if record.period else [],
    Derived.MODIFIED: lambda record: [record.modified],
    Derived.DATETIME: lambda record: [own_datetime(record)],
    Derived.STATED_DATETIME: _stated_datetime,
    Derived.STATED_RANGE: _stated_range,
    Derived.NAME: lambda record: [record.title or record.id],
    Derived.ADDRESS: lambda record: [record.uri or record.link],
    Derived.FULL_ID: lambda record: [record.full_id],
    Derived.DATES: lambda record: record.periods or [record.period],
    Derived.COVERAGE: _coverage,
    Derived.WEST: _side_reader("west"),
    Derived.SOUTH: _side_reader("south"),
    Derived.EAST: _side_reader("east"),
    Derived.NORTH: _side_reader("north"),
    Derived.NOTHING: lambda _: [],
}


class Field(NamedTuple):
    """A part of a record, read as a type. A value that is not of that type counts as missing."""

    name: FieldName | Derived | tuple[str, ...]
    """A tuple names several columns, and gives the values of them all."""
    type: FieldType = FieldType.TEXT
    is_list: bool = False
    """Whether a list gives its members. Otherwise it is one text."""
    default: tuple[Value, ...] = ()
    """The values of a record that has none of its own."""
    rewrites: tuple[str, ...] = ()
    """The names of the `FORMS` that rewrite each value first."""

    def values(self, record: Record) -> Sequence[Value]:
        """Return the values that a record has in this field."""
        name = self.name
        if isinstance(name, Derived):
            cells = _DERIVATIONS[name](record)
        elif isinstance(name, tuple):
            cells = [cell for column in name for cell in record.values(column)]
        else:
            cells = record.values(name)
        return self.read(cells)

    def read(self, cells: Iterable[object]) -> Sequence[Value]:
        """Turn stored cells into this field's values: open lists, rewrite, and read as its type."""
        if self.is_list:
            cells = [member for cell in cells for member in members(cell)]
        if self.rewrites:
            from hgs_gateway.model.forms import rewritten  # Late: a plain search has no use for it.

            cells = [
                new for cell in cells for new in rewritten(as_text(cell).strip(), self.rewrites)
            ]
        values = [value for value in map(READERS[self.type], cells) if value is not None]
        return values or self.default

    @property
    def texts(self) -> tuple[FieldName, ...]:
        """The stored fields whose text holds each of its values, so that a text index can help.

        It is empty if a value may differ from what is stored.
        """
        if self.default or self.rewrites or self.type is not FieldType.TEXT:
            return ()
        if isinstance(self.name, Derived):
            return (Core.TITLE, Core.ID) if self.name is Derived.NAME else ()
        return self.name if isinstance(self.name, tuple) else (self.name,)


START = Field(Derived.START, FieldType.INSTANT)
END = Field(Derived.END, FieldType.INSTANT)
MODIFIED = Field(Derived.MODIFIED, FieldType.INSTANT)
DATETIME = Field(Derived.DATETIME, FieldType.INSTANT)
NOTHING = Field(Derived.NOTHING)
STAC_TIMES = {"datetime": START, "start_datetime": START, "end_datetime": END, "updated": MODIFIED}


def members(cell: Any) -> Sequence[object]:
    """Return the members of a list, or any other cell as a list of one."""
    # The test is of the exact type, because a `Period` is a tuple and yet one value.
    return cell if type(cell) in (list, tuple) else [cell]


def plain_number(text: str) -> float | None:
    """Return the number that a text is, if it is written as JSON would write it, or else None."""
    found = _PLAIN_NUMBER.fullmatch(text)
    if not found:
        return None
    return float(text) if found["fraction"] else int(text)


def _text(cell: object) -> str | None:
    return as_text(cell).strip() or None


def _number(cell: Any) -> float | None:
    """Read a cell as a number. A 64-bit integer that a float cannot hold stays exact."""
    number = as_number(cell)
    if number and _FIRST_INEXACT_INTEGER <= abs(number) < _INTEGER_LIMIT:
        text = str(cell)
        if re.fullmatch(r"-?\d+", text):
            return int(text)
    return number


def _instant(cell: object) -> Instant | None:
    """Read a cell as an instant. A number is one already, and a date or period gives its start."""
    if type(cell) in (int, float):
        return cast(Instant, cell)
    if isinstance(cell, Period):
        return cell.start
    try:
        period = read_time(as_text(cell).strip()[:_MAX_TIME_LENGTH])
    except (ValueError, OverflowError):
        return None
    return period.start if period else None


def _boolean(cell: object) -> bool | None:
    return _BOOLEANS.get(as_text(cell).lower())


def _mixed(cell: object) -> Value | None:
    """Read a number as a number, and anything else as text."""
    number = _number(cell)
    return _text(cell) if number is None else number


READERS: dict[FieldType, Callable[[object], Value | None]] = {
    FieldType.TEXT: _text,
    FieldType.NUMBER: _number,
    FieldType.INSTANT: _instant,
    FieldType.BOOLEAN: _boolean,
    FieldType.MIXED: _mixed,
}
"""For each type, the function that reads a cell as it, or gives None if the cell is not of it."""
