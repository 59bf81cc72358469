"""What a source's records hold: each field's names, type and role.

A source makes its `Schema` once, and every protocol reads it. Nothing else decides a field's type
or names, so a field is the same in every reply, filter and order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

from hgs_gateway.model.fields import READERS, DataType, Derived, Field, FieldType, members
from hgs_gateway.model.record import Core, FieldName, Record
from hgs_gateway.model.search.conditions import Condition, Range
from hgs_gateway.model.values.text import as_text, is_blank, without_point
from hgs_gateway.model.values.time import ONGOING, iso_instant


class Role(StrEnum):
    """The part that a column plays in a record. The values are those of the `fields` setting."""

    ID = auto()
    URI = auto()
    TITLE = auto()
    DESCRIPTION = auto()
    KEYWORDS = auto()
    CREATOR = auto()
    TYPE = auto()
    MODIFIED = auto()
    TIME = auto()
    START = auto()
    END = auto()
    WEST = auto()
    SOUTH = auto()
    EAST = auto()
    NORTH = auto()
    LONGITUDE = auto()
    LATITUDE = auto()


@dataclass(frozen=True)
class FieldSpec:
    """One field that can be tested, sorted by and shown."""

    name: str
    """Its own name in the source, or its STAC name if no column has just these values."""
    field: Field
    """How to read it from a record, and as what type."""
    aliases: tuple[str, ...] = ()
    """Its names as a property of a STAC item."""
    role: Role | None = None
    is_own: bool = True
    """Whether it is one of the published columns, or nested in one, and so shown by ``*``."""
    holds_numbers: bool = False
    """Whether it is text only because STAC requires that, and may be compared with a number."""
    stated: Condition | None = None
    """That a record states it, if a record that does not is still given a value to sort by."""

    @property
    def data_type(self) -> DataType:
        """Its type as a visitor is told it."""
        is_list = self.field.is_list or self.field.name is Core.KEYWORDS
        return DataType.of(self.field.type, is_list=is_list)

    @property
    def is_column(self) -> bool:
        """Whether its values are among a record's `fields`, and not one of its other parts."""
        return isinstance(self.field.name, str)

    def presence(self) -> Condition:
        """Return the condition that a record has this field. An empty list counts as a value."""
        if self.stated:
            return self.stated
        if self.field.is_list and not self.field.rewrites:
            return Range(Field(self.field.name, rewrites=("present",)))
        return Range(self.field)

    def compared_with(self, literal_type: FieldType) -> Field:
        """Return the field as it is to be read for a comparison with a value of some type."""
        if self.field.type is FieldType.MIXED:
            return self.field._replace(type=literal_type)
        if self.holds_numbers and literal_type is FieldType.NUMBER:
            return self.field._replace(type=FieldType.NUMBER)
        return self.field

    def value_in(self, record: Record) -> object:
        """Return a record's value as a reply shows it, or None if it has none."""
        name = self.field.name
        if isinstance(name, str) and not self.field.rewrites:
            cells = record.values(name)
            return self.shown(cells[0]) if cells else None
        values: list[Any] = [without_point(value) for value in self.field.values(record)]
        if self.field.type is FieldType.INSTANT:
            values = [iso_instant(value) for value in values if abs(value) != ONGOING]
        if not values:
            return None
        return values if self.data_type.is_list else values[0]

    @cached_property
    def shown(self) -> Callable[[object], object]:
        """The function that gives one of its cells as a reply shows it, or None for no value."""
        show = _SHOWN[self.field.type]
        if not self.field.is_list:
            return show

        def show_members(cell: object) -> object:
            values = map(show, members(cell))
            return [value for value in values if value is not None]

        return show_members


def _shown_text(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip() or None
    if isinstance(cell, dict | list):
        return cell
    return as_text(cell) or None


def _shown_as(kind: FieldType) -> Callable[[object], object]:
    """Return a function that shows a cell as a type. A stray value stays as it was written."""
    read = READERS[kind]

    def show(cell: object) -> object:
        """Return a cell as the type if it reads so, None if it is blank, or else as written."""
        if type(cell) is int and kind is not FieldType.BOOLEAN:
            return cell
        value = read(cell)
        if value is not None:
            return without_point(value)
        return None if is_blank(cell) else _shown_text(cell)

    return show


def _shown_time(cell: object) -> object:
    """Keep a time as it was written, since a date says more than its first instant does."""
    return None if is_blank(cell) else _shown_text(cell)


def _shown_mixed(cell: object) -> object:
    return cell if isinstance(cell, int | float) else _shown_text(cell)


_SHOWN: dict[FieldType, Callable[[object], object]] = {
    FieldType.TEXT: _shown_text,
    FieldType.NUMBER: _shown_as(FieldType.NUMBER),
    FieldType.BOOLEAN: _shown_as(FieldType.BOOLEAN),
    FieldType.INSTANT: _shown_time,
    FieldType.MIXED: _shown_mixed,
}

FieldSpecs = Mapping[str, FieldSpec]
NO_SUCH_FIELD = FieldSpec("", Field(Derived.NOTHING))
"""It stands for a field that a catalogue lacks, and is missing from every record."""


class AttributeColumns(NamedTuple):
    """The columns that Explain attributes test."""

    tested: frozenset[str] = frozenset()
    listed: frozenset[str] = frozenset()
    """Those with an object for each of their values, which the source can therefore list."""
    ranged: frozenset[str] = frozenset()
    """Those with objects for ranges of numbers."""
    fractions: frozenset[str] = frozenset()
    """Those whose ranges show that they run from 0 to 1, and not to 100."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Schema:
    """The fields of one source, and the criteria that it can apply."""

    describe_fields: Callable[[], Iterable[FieldSpec]]
    """It is called only if fields are asked about, which a plain search under CGI does not do."""
    roles: Mapping[Role, str] = field(default_factory=dict)
    """The roles that are filled, each with its column, or with '' if it is no one column."""
    other_columns: Sequence[str] = ()
    """The columns that become a record's `fields`."""
    located: bool = False
    dated: bool = False
    holds_items: bool = False
    """Whether its records are whole STAC items."""
    text_fields: tuple[FieldName, ...] = ()
    """Where `text` looks."""
    find_word_fields: Callable[[], tuple[FieldName, ...]]
    has_attributes: bool = False
    """Whether Explain has anything to list."""
    has_objects: bool = False
    """Whether a search can name objects. Some ids still work that Explain no longer lists."""
    attribute_columns: AttributeColumns = field(default_factory=AttributeColumns)

    @cached_property
    def word_fields(self) -> tuple[FieldName, ...]:
        """Where `words` looks."""
        return self.find_word_fields()

    @cached_property
    def specs(self) -> tuple[FieldSpec, ...]:
        return tuple(self.describe_fields())

    @cached_property
    def own(self) -> FieldSpecs:
        """The fields by the source's own names, in its order."""
        return {spec.name: spec for spec in self.specs if spec.is_own}

    @cached_property
    def properties(self) -> FieldSpecs:
        """The fields by their names in a STAC item."""
        return {alias: spec for spec in self.specs for alias in spec.aliases}

    @cached_property
    def fields(self) -> FieldSpecs:
        """The fields by every name. Where two have one name, the source's own has it.

        The exception is ``datetime``, which is always a record's start.
        """
        start = FieldSpec("datetime", Field(Derived.START, FieldType.INSTANT), is_own=False)
        return {**self.stac_fields, **self.own, "datetime": start}

    @cached_property
    def stac_fields(self) -> FieldSpecs:
        """The fields by every name. Where two have one name, the STAC property has it."""
        fields = dict(self.properties)
        for spec in self.specs:
            fields.setdefault(spec.name, spec)
        return fields
