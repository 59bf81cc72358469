"""Say in SQL a test that is true at least where a condition holds. None narrows nothing."""

import math

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.conditions import (
    And,
    Condition,
    Contains,
    FieldTest,
    HasId,
    In,
    Like,
    Or,
    Range,
)
from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.sources.sql.dialects.base import Column, Kind, Sql
from hgs_gateway.sources.sql.patterns import pattern_for
from hgs_gateway.sources.sql.relation import Relation


def narrow(condition: Condition, relation: Relation, layout: Layout) -> Sql | None:
    def column_of(name: FieldName) -> Column | None:
        return relation.column(
            name if isinstance(name, str) else getattr(layout.fields, name.value)
        )

    def holds(names: tuple[FieldName, ...], text: str) -> Sql | None:
        return _any([_contains(relation, name, column_of(name), text) for name in names])

    match condition:
        case And(terms):
            tests = [test for term in terms if (test := narrow(term, relation, layout)) is not None]
            return sa.and_(*tests) if tests else None
        case Or(terms):
            return _any([narrow(term, relation, layout) for term in terms])
        case Contains(names, text):
            return holds(names, text)
        case Like(field) if field.texts and condition.literal:
            return holds(field.texts, condition.literal)
        case HasId(ids) if column := column_of(Core.ID):
            test = relation.dialect.equals(column, sorted(ids))
            made_up = [column.sql.is_(None)] * column.nullable
            return None if test is None else sa.or_(test, *made_up)
        case FieldTest(Field(str(name), kind, False, ())) if column := column_of(name):
            is_number = kind is FieldType.NUMBER and column.kind in (Kind.INTEGER, Kind.NUMBER)
            if isinstance(condition, Range) and is_number:
                low, high = condition.low, condition.high
                return between(
                    column, -math.inf if low is None else low, math.inf if high is None else high
                )
            if isinstance(condition, In) and is_number:
                return _any([between(column, float(n), float(n)) for n in condition.values])
            if isinstance(condition, In) and kind is FieldType.TEXT:
                texts = tuple(sorted(map(str, condition.values)))
                if column.is_padded:
                    return _contains_any(relation, column, texts)
                return relation.dialect.equals(column, texts)
    return None


def between(column: Column, low: float, high: float) -> Sql:
    """A little wider than asked, since a single-precision column is not quite what it shows."""
    tests = []
    for bound, way in (low, -1), (high, 1):
        if abs(bound) < 1e18:
            wider = bound + way * 1e-6 * abs(bound)
            # Compared with a fraction, an integer column would lose the use of its index.
            value = (
                sa.literal(math.floor(wider), sa.BigInteger)
                if column.kind is Kind.INTEGER
                else wider
            )
            tests.append(column.sql >= value if way < 0 else column.sql <= value)
    return sa.and_(column.sql.is_not(None), *tests)


def _any(tests: list[Sql | None]) -> Sql | None:
    known = [test for test in tests if test is not None]
    return sa.or_(sa.false(), *known) if len(known) == len(tests) else None


def _contains_any(relation: Relation, column: Column, texts: tuple[str, ...]) -> Sql | None:
    return (
        relation.dialect.fits(column, "|".join(map(pattern_for, texts)))
        if len(texts) < 50
        else None
    )


def _contains(relation: Relation, field: FieldName, column: Column | None, text: str) -> Sql | None:
    if column is None or not relation.holds_as_written(column, text):
        return None
    test = relation.dialect.fits(column, pattern_for(text))
    if test is not None and field is Core.ID and column.nullable:
        return sa.or_(test, column.sql.is_(None))  # Its id is made up.
    return test
