"""Typed fields: what a test, an order or a summary reads from a record."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from enum import Enum, StrEnum, auto
from itertools import starmap
from typing import Any, NamedTuple, cast

from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.model.record import Core, FieldName, Record
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.model.values.time import EXPRESSIBLE, Instant, Period
from hgs_gateway.model.values.timetext import read_time

Value = float | str  # A boolean is an integer, and an instant is a number of microseconds.

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}
_DCMI_BOX = "westlimit={!r}; southlimit={!r}; eastlimit={!r}; northlimit={!r}"


class FieldType(StrEnum):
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
    """What follows from a record's other parts."""

    START = auto()
    END = auto()
    MODIFIED = auto()
    DATETIME = auto()
    """A STAC item's own, which may lie within its period; or else the start."""
    STATED_DATETIME = auto()
    """It has a value if the record's STAC item has a ``datetime`` that is not null."""
    STATED_RANGE = auto()
    """It has a value if the record's STAC item has a ``start_datetime`` and an ``end_datetime``."""
    NAME = auto()
    """The title, or else the id."""
    ADDRESS = auto()
    FULL_ID = auto()
    DATES = auto()
    COVERAGE = auto()
    WEST = auto()
    SOUTH = auto()
    EAST = auto()
    NORTH = auto()
    NOTHING = auto()


def _side(number: int) -> Callable[[Record], Iterable[object]]:
    return lambda record: [envelope(record.footprint.boxes)[number]] if record.footprint else ()


def own_datetime(record: Record) -> Instant | None:
    properties = record.document.get("properties") if record.document else None
    start = record.period.start if record.period else None
    if not isinstance(properties, dict) or not (first := properties.get("start_datetime")):
        return start
    own = None if (text := properties.get("datetime")) in (None, first) else _instant(text)
    return start if own is None else own


def _stated_datetime(record: Record) -> list[object]:
    properties = record.document.get("properties") if record.document else None
    return [properties.get("datetime")] if record.period and isinstance(properties, dict) else []


def _stated_range(record: Record) -> list[object]:
    properties = record.document.get("properties") if record.document else None
    period = record.period
    if period and isinstance(properties, dict):
        return [properties.get("start_datetime")]
    # An item that we make has a range, unless one instant says all that there is to say.
    is_instant = period and EXPRESSIBLE.start <= period.start == period.end <= EXPRESSIBLE.end
    return [] if is_instant else [True]


_DERIVATIONS: dict[Derived, Callable[[Record], Iterable[object]]] = {
    Derived.START: lambda r: r.period[:1] if r.period else (),
    Derived.END: lambda r: r.period[1:] if r.period else (),
    Derived.MODIFIED: lambda r: [r.modified],
    Derived.DATETIME: lambda r: [own_datetime(r)],
    Derived.STATED_DATETIME: _stated_datetime,
    Derived.STATED_RANGE: _stated_range,
    Derived.NAME: lambda r: [r.title or r.id],
    Derived.ADDRESS: lambda r: [r.uri or r.link],
    Derived.FULL_ID: lambda r: [r.full_id],
    Derived.DATES: lambda r: r.periods or [r.period],
    Derived.COVERAGE: lambda r: starmap(_DCMI_BOX.format, r.footprint.boxes if r.footprint else ()),
    Derived.WEST: _side(0),
    Derived.SOUTH: _side(1),
    Derived.EAST: _side(2),
    Derived.NORTH: _side(3),
    Derived.NOTHING: lambda _: (),
}


class Field(NamedTuple):
    """A part of a record, read as a type. A value that is not of that type counts as missing."""

    name: FieldName | Derived | tuple[str, ...]
    """Several columns give the values of them all."""
    type: FieldType = FieldType.TEXT
    is_list: bool = False
    """Whether a list gives its members. Otherwise it is one text."""
    default: tuple[Value, ...] = ()
    """For a record that has no value."""
    form: tuple[str, ...] = ()
    """The names of the `FORMS` that rewrite each value first."""

    def values(self, record: Record) -> Sequence[Value]:
        if isinstance(name := self.name, Derived):
            cells = _DERIVATIONS[name](record)
        elif isinstance(name, tuple):
            cells = [cell for column in name for cell in record.values(column)]
        else:
            cells = record.values(name)
        return self.read(cells)

    def read(self, cells: Iterable[object]) -> Sequence[Value]:
        if self.is_list:
            cells = [m for cell in cells for m in members(cell)]
        if self.form:
            from hgs_gateway.model.forms import rewritten

            cells = [new for cell in cells for new in rewritten(as_text(cell).strip(), self.form)]
        return [v for v in map(READERS[self.type], cells) if v is not None] or self.default

    @property
    def texts(self) -> tuple[FieldName, ...]:
        """The stored texts among which each of its values is, or none if that cannot be said."""
        if self.default or self.form or self.type is not FieldType.TEXT:
            return ()
        if isinstance(self.name, Derived):
            return (Core.TITLE, Core.ID) if self.name is Derived.NAME else ()
        return self.name if isinstance(self.name, tuple) else (self.name,)


START, END, MODIFIED, DATETIME = (
    Field(name, FieldType.INSTANT)
    for name in (Derived.START, Derived.END, Derived.MODIFIED, Derived.DATETIME)
)
NOTHING = Field(Derived.NOTHING)
STAC_TIMES = {"datetime": START, "start_datetime": START, "end_datetime": END, "updated": MODIFIED}


def members(cell: Any) -> Sequence[object]:
    return cell if type(cell) in (list, tuple) else [cell]


def plain_number(text: str) -> float | None:
    """The number that a text is, if it is written as JSON would write it."""
    found = _PLAIN_NUMBER.fullmatch(text)
    return None if not found else float(text) if found[1] else int(text)


def _text(cell: object) -> str | None:
    return as_text(cell).strip() or None


def _number(cell: Any) -> float | None:
    """A whole number that a float cannot hold stays exact."""
    number = as_number(cell)
    if number and 2**53 <= abs(number) < 2**64 and re.fullmatch(r"-?\d+", text := str(cell)):
        return int(text)
    return number


def _instant(cell: object) -> Instant | None:
    if type(cell) in (int, float):
        return cast(Instant, cell)
    with suppress(ValueError, OverflowError):
        period = cell if isinstance(cell, Period) else read_time(as_text(cell).strip()[:100])
        return period.start if period else None
    return None


def _mixed(cell: object) -> Value | None:
    """Read a number as a number, and anything else as text."""
    number = _number(cell)
    return _text(cell) if number is None else number


READERS: dict[FieldType, Callable[[object], Value | None]] = {
    FieldType.TEXT: _text,
    FieldType.NUMBER: _number,
    FieldType.INSTANT: _instant,
    FieldType.BOOLEAN: lambda cell: _TRUTHS.get(as_text(cell).lower()),
    FieldType.MIXED: _mixed,
}
