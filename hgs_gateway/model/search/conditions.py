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
        """Return a text in the form in which this condition compares it."""
        return spaced(bare(text) if self.ignores_accents else fold(text))

    def matches(self, record: Record) -> bool:
        """Tell whether any one value holds the text. A match never spans two values."""
        needle = self.plain(self.text)
        return any(
            needle in self.plain(as_text(value))
            for field in self.fields
            for value in record.values(field)
        )


@dataclass(frozen=True, slots=True)
class FieldTest:
    """The field has a value. Each subclass narrows that to the values that it `accepts`."""

    field: Field

    def accepts(self, value: Any) -> bool:
        """Tell whether one value of the field passes the test."""
        return True

    def matches(self, record: Record) -> bool:
        return any(map(self.accepts, self.field.values(record)))


@dataclass(frozen=True, slots=True)
class In(FieldTest):
    """The field has one of these values."""

    values: frozenset[Value]

    def accepts(self, value: Value) -> bool:
        return value in self.values


@dataclass(frozen=True, slots=True)
class Range(FieldTest):
    """The field has a value between two bounds of its type. A bound of None is open."""

    low: Any = None
    high: Any = None
    includes_low: bool = True
    """Whether `low` itself is in the range. `includes_high` says the same of `high`."""
    includes_high: bool = True

    def accepts(self, value: Any) -> bool:
        """Tell whether a value lies within both bounds."""
        if self.low is not None:
            is_high_enough = value >= self.low if self.includes_low else value > self.low
            if not is_high_enough:
                return False
        if self.high is None:
            return True
        is_low_enough: bool = value <= self.high if self.includes_high else value < self.high
        return is_low_enough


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
    """The record has one of these ids."""

    ids: frozenset[str]

    def matches(self, record: Record) -> bool:
        return record.id in self.ids


@dataclass(frozen=True, slots=True)
class Touches:
    """The footprint touches the area. A record with none passes if `keep_unlocated` is set."""

    area: Area
    keep_unlocated: bool = False

    def matches(self, record: Record) -> bool:
        if not record.footprint:
            return self.keep_unlocated
        return self.area.touches(record.footprint)


@dataclass(frozen=True, slots=True)
class Encloses:
    """Each box lies wholly in one part of the footprint."""

    boxes: tuple[Box, ...]

    def matches(self, record: Record) -> bool:
        # Late, because it imports shapely, which a plain search does without.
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
        """Tell whether one period satisfies both bounds. A bound of None is open."""
        if self.after is not None and period.end < self.after:
            return False
        return self.before is None or period.start <= self.before

    def matches(self, record: Record) -> bool:
        if not record.period:
            return False
        if record.periods:
            return any(map(self.meets, record.periods))
        return self.meets(record.period)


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
    """Its term does not hold."""

    term: Condition

    def matches(self, record: Record) -> bool:
        return not self.term.matches(record)


Condition = Contains | FieldTest | HasId | Touches | Encloses | During | And | Or | Not
TRUE = And()


def all_of(terms: Iterable[Condition]) -> And:
    """Return the condition that all of the terms hold."""
    return And(tuple(terms))


def any_of(terms: Iterable[Condition]) -> Or:
    """Return the condition that one of the terms holds. `In` tests of one field are merged."""
    values_by_field: dict[Field, set[Value]] = {}
    others = []
    for term in terms:
        if isinstance(term, In):
            values_by_field.setdefault(term.field, set()).update(term.values)
        else:
            others.append(term)
    merged = [In(field, frozenset(values)) for field, values in values_by_field.items()]
    return Or((*merged, *others))


def any_text(fields: tuple[FieldName, ...], texts: Iterable[str]) -> Or:
    """Return the condition that one of the fields contains one of the texts."""
    if not fields:
        return Or()
    return any_of(Contains(fields, text) for text in texts)


def compare(field: Field, operator: str, value: Value) -> FieldTest:
    """Return the test ``field operator value``, for an operator among ``= < <= > >=``."""
    if operator == "=":
        return In(field, frozenset([value]))
    if operator.startswith("<"):
        return Range(field, high=value, includes_high=operator == "<=")
    return Range(field, low=value, includes_low=operator == ">=")


def conjuncts(condition: Condition) -> Iterator[Condition]:
    """Yield the conditions that must all hold for this one to hold, with nesting undone."""
    if isinstance(condition, And) or (isinstance(condition, Or) and len(condition.terms) == 1):
        for term in condition.terms:
            yield from conjuncts(term)
    else:
        yield condition


def alternatives(condition: Condition) -> Iterator[Condition]:
    """Yield the conditions of which one must hold for this one to hold, with nesting undone."""
    if isinstance(condition, Or) or (isinstance(condition, And) and len(condition.terms) == 1):
        for term in condition.terms:
            yield from alternatives(term)
    else:
        yield condition


def needles(condition: Condition, fields: tuple[FieldName, ...]) -> list[str] | None:
    """Return texts of which every matching record has at least one in `fields`.

    A text index of those fields can then find the candidates. Return None if the condition
    implies no such texts.
    """
    match condition:
        case Contains(fields=searched, text=text, ignores_accents=False):
            if text and set(searched) <= set(fields):
                return [text]
        case Like(field=field):
            if condition.literal and field.texts and set(field.texts) <= set(fields):
                return [condition.literal]
        case And(terms):
            return _needles_of_first(terms, fields)
        case Or(terms):
            return _needles_of_each(terms, fields)
    return None


def _needles_of_first(
    terms: tuple[Condition, ...], fields: tuple[FieldName, ...]
) -> list[str] | None:
    """Return the needles of the first term that has any. Where all must hold, that is enough."""
    for term in terms:
        if texts := needles(term, fields):
            return texts
    return None


def _needles_of_each(
    terms: tuple[Condition, ...], fields: tuple[FieldName, ...]
) -> list[str] | None:
    """Return the needles of all the alternatives, or None if one of them can hold without any."""
    found = []
    for term in terms:
        texts = needles(term, fields)
        if not texts:
            return None
        found += texts
    return found or None
