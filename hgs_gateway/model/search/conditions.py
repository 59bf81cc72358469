"""Tests on a record, and the boolean tree that joins them. All are plain data.

A test on a field holds if any of its values passes, and so fails where there is none. `Not` only
turns true and false round: a language in which a missing value is unknown also tests for one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from hgs_gateway.model.fields import Field, Value
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.model.record import FieldName, Record
from hgs_gateway.model.search import patterns
from hgs_gateway.model.values.text import as_text, bare, fold, spaced
from hgs_gateway.model.values.time import Instant, Period


@dataclass(frozen=True, slots=True)
class Contains:
    """One of the fields holds this literal text, whatever its case and its spacing."""

    fields: tuple[FieldName, ...]
    text: str
    ignores_accents: bool = False

    def plain(self, text: str) -> str:
        return spaced(bare(text) if self.ignores_accents else fold(text))

    def matches(self, record: Record) -> bool:
        needle = self.plain(self.text)
        return any(
            needle in self.plain(as_text(value))
            for field in self.fields
            for value in record.values(field)
        )


@dataclass(frozen=True, slots=True)
class FieldTest:
    """As it stands, that the field has a value."""

    field: Field

    def accepts(self, value: Any) -> bool:
        return True

    def matches(self, record: Record) -> bool:
        return any(map(self.accepts, self.field.values(record)))


@dataclass(frozen=True, slots=True)
class In(FieldTest):
    values: frozenset[Value]

    def accepts(self, value: Value) -> bool:
        return value in self.values


@dataclass(frozen=True, slots=True)
class Range(FieldTest):
    """Between two bounds of the field's type. With neither, any value passes."""

    low: Any = None
    high: Any = None
    has_low: bool = True
    """Whether the bound itself is within it."""
    has_high: bool = True

    def accepts(self, value: Any) -> bool:
        low, high = self.low, self.high
        is_above = low is None or (value >= low if self.has_low else value > low)
        return is_above and (high is None or (value <= high if self.has_high else value < high))


@dataclass(frozen=True, slots=True)
class Like(FieldTest):
    """The whole text fits a pattern as in SQL: ``%``, ``_``, and a backslash to escape them."""

    pattern: str
    ignores_case: bool = True

    def accepts(self, value: str) -> bool:
        return patterns.like(self.pattern, self.ignores_case)(value)

    @property
    def literal(self) -> str:
        """The longest text that every match holds."""
        return patterns.literal_of(self.pattern)


@dataclass(frozen=True, slots=True)
class Regex(FieldTest):
    """A regular expression is found in the text, in any case."""

    pattern: str

    def accepts(self, value: str) -> bool:
        return patterns.regular(self.pattern)(value)


@dataclass(frozen=True, slots=True)
class HasId:
    ids: frozenset[str]

    def matches(self, record: Record) -> bool:
        return record.id in self.ids


@dataclass(frozen=True, slots=True)
class Touches:
    area: Area
    keep_unlocated: bool = False

    def matches(self, record: Record) -> bool:
        return self.area.touches(record.footprint) if record.footprint else self.keep_unlocated


@dataclass(frozen=True, slots=True)
class Encloses:
    """Each box lies wholly in one part of the footprint."""

    boxes: tuple[Box, ...]

    def matches(self, record: Record) -> bool:
        from hgs_gateway.model.geometry.footprints import parts_of, to_geometry

        parts = list(parts_of(to_geometry(record.footprint))) if record.footprint else []
        boxes = parts_of(to_geometry(Footprint(self.boxes)))
        return all(any(part.covers(box) for part in parts) for box in boxes)


@dataclass(frozen=True, slots=True)
class During:
    """One of the record's periods ends at or after `after`, and starts at or before `before`."""

    after: Instant | None = None
    before: Instant | None = None

    def meets(self, period: Period) -> bool:
        return (self.after is None or period.end >= self.after) and (
            self.before is None or period.start <= self.before
        )

    def matches(self, record: Record) -> bool:
        return bool(record.period and any(map(self.meets, record.periods or [record.period])))


@dataclass(frozen=True, slots=True)
class And:
    """All of its terms hold. With none, it is true."""

    terms: tuple[Condition, ...] = ()

    def matches(self, record: Record) -> bool:
        return all(term.matches(record) for term in self.terms)


@dataclass(frozen=True, slots=True)
class Or:
    """One of its terms holds. With none, it is false."""

    terms: tuple[Condition, ...] = ()

    def matches(self, record: Record) -> bool:
        return any(term.matches(record) for term in self.terms)


@dataclass(frozen=True, slots=True)
class Not:
    term: Condition

    def matches(self, record: Record) -> bool:
        return not self.term.matches(record)


Condition = Contains | FieldTest | HasId | Touches | Encloses | During | And | Or | Not
TRUE = And()


def all_of(terms: Iterable[Condition]) -> And:
    return And(tuple(terms))


def any_of(terms: Iterable[Condition]) -> Or:
    """The same field's values are gathered into one test."""
    values: dict[Field, set[Value]] = {}
    others = []
    for term in terms:
        if isinstance(term, In):
            values.setdefault(term.field, set()).update(term.values)
        else:
            others.append(term)
    return Or((*(In(field, frozenset(some)) for field, some in values.items()), *others))


def any_text(fields: tuple[FieldName, ...], texts: Iterable[str]) -> Or:
    return any_of(Contains(fields, text) for text in texts if fields)


def compare(field: Field, operator: str, value: Value) -> FieldTest:
    """By one of ``= < <= > >=``."""
    if operator == "=":
        return In(field, frozenset([value]))
    if operator[0] == "<":
        return Range(field, high=value, has_high=operator == "<=")
    return Range(field, low=value, has_low=operator == ">=")


def conjuncts(condition: Condition) -> Iterator[Condition]:
    """The conditions that must all hold for this one to hold."""
    if isinstance(condition, And) or (isinstance(condition, Or) and len(condition.terms) == 1):
        for term in condition.terms:
            yield from conjuncts(term)
    else:
        yield condition


def alternatives(condition: Condition) -> Iterator[Condition]:
    """The conditions of which one must hold for this one to hold."""
    if isinstance(condition, Or) or (isinstance(condition, And) and len(condition.terms) == 1):
        for term in condition.terms:
            yield from alternatives(term)
    else:
        yield condition


def needles(condition: Condition, fields: tuple[FieldName, ...]) -> list[str] | None:
    """Texts of which every match has one in these fields, if that follows. An index finds them."""
    match condition:
        case Contains(within, text, False) if text and set(within) <= set(fields):
            return [text]
        case Like(field) if condition.literal and field.texts and set(field.texts) <= set(fields):
            return [condition.literal]
        case And(terms):
            return next(filter(None, (needles(term, fields) for term in terms)), None)
        case Or(terms) if terms and all(found := [needles(term, fields) for term in terms]):
            return [text for some in found for text in some or ()]
    return None
