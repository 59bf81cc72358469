"""Tests on a record's fields, and the boolean tree that joins them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

from hgs_gateway.model.record import FieldName, Record
from hgs_gateway.model.text import as_number, as_text, fold


@dataclass(frozen=True, slots=True)
class Contains:
    """One of the fields holds this literal text, whatever its case."""

    fields: tuple[FieldName, ...]
    text: str

    def matches(self, record: Record) -> bool:
        needle = fold(self.text)
        return any(
            needle in fold(as_text(value))
            for field in self.fields
            for value in record.values(field)
        )


@dataclass(frozen=True, slots=True)
class Equals:
    """The field is exactly one of these texts, but for spaces around it."""

    field: FieldName
    texts: tuple[str, ...]

    def matches(self, record: Record) -> bool:
        return any(as_text(value).strip() in self.texts for value in record.values(self.field))


@dataclass(frozen=True, slots=True)
class Wildcard:
    """The whole field fits a pattern, whatever its case: ``?`` is one character, ``*`` any run."""

    field: FieldName
    pattern: str

    def matches(self, record: Record) -> bool:
        pattern = fold(self.pattern).replace("[", "[[]")
        return any(fnmatchcase(fold(as_text(v)), pattern) for v in record.values(self.field))


@dataclass(frozen=True, slots=True)
class Range:
    """The field is a number from `low` to `high`, both included."""

    field: FieldName
    low: float = -math.inf
    high: float = math.inf

    def matches(self, record: Record) -> bool:
        numbers = map(as_number, record.values(self.field))
        return any(number is not None and self.low <= number <= self.high for number in numbers)


@dataclass(frozen=True, slots=True)
class Compares:
    """The field's text passes a test against this one, such as `str.startswith`. Case counts."""

    field: FieldName
    test: Callable[[str, str], bool]
    text: str

    def matches(self, record: Record) -> bool:
        return any(self.test(as_text(value), self.text) for value in record.values(self.field))


@dataclass(frozen=True, slots=True)
class Passes:
    """A test that no source can narrow by."""

    test: Callable[[Record], bool]

    def matches(self, record: Record) -> bool:
        return self.test(record)


@dataclass(frozen=True, slots=True)
class HasId:
    ids: frozenset[str]

    def matches(self, record: Record) -> bool:
        return record.id in self.ids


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


Condition = Contains | Equals | Wildcard | Range | Compares | Passes | HasId | And | Or | Not


def conjuncts(condition: Condition) -> Iterator[Condition]:
    """The conditions that must all hold for this one to hold."""
    if isinstance(condition, And) or (isinstance(condition, Or) and len(condition.terms) == 1):
        for term in condition.terms:
            yield from conjuncts(term)
    else:
        yield condition


def alternatives(condition: Condition) -> Iterator[Condition]:
    """The conditions of which one must hold for this one to hold."""
    if isinstance(condition, Or):
        for term in condition.terms:
            yield from alternatives(term)
    else:
        yield condition
