"""Say in SQL a test that is true at least where a condition holds. None narrows nothing."""

import math

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.conditions import And, Condition, Contains, Equals, HasId, Or, Range
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.sources.sql.dialects.base import Column, Kind, Sql
from hgs_gateway.sources.sql.patterns import pattern_for
from hgs_gateway.sources.sql.relation import Relation


def narrow(condition: Condition, relation: Relation, layout: Layout) -> Sql | None:
    def column_of(field: FieldName) -> Column | None:
        return relation.column(
            field if isinstance(field, str) else getattr(layout.fields, field.value)
        )

    match condition:
        case And(terms):
            tests = [test for term in terms if (test := narrow(term, relation, layout)) is not None]
            return sa.and_(*tests) if tests else None
        case Or(terms):
            return _any([narrow(term, relation, layout) for term in _gathered(terms)])
        case Contains(fields, text):
            return _any([_contains(relation, field, column_of(field), text) for field in fields])
        case Equals(str(field), texts) if column := column_of(field):
            return (
                _contains_any(relation, column, texts)
                if column.is_padded
                else relation.dialect.equals(column, texts)
            )
        case HasId(ids) if column := column_of(Core.ID):
            test = relation.dialect.equals(column, sorted(ids))
            made_up = [column.sql.is_(None)] * column.nullable
            return None if test is None else sa.or_(test, *made_up)
        case Range(str(field), low, high) if column := column_of(field):
            return (
                between(column, low, high) if column.kind in (Kind.INTEGER, Kind.NUMBER) else None
            )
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


def _gathered(terms: tuple[Condition, ...]) -> list[Condition]:
    """The same alternatives, with those for one column's values as one."""
    texts: dict[FieldName, list[str]] = {}
    for term in terms:
        if isinstance(term, Equals):
            texts.setdefault(term.field, []).extend(term.texts)
    others = [term for term in terms if not isinstance(term, Equals)]
    return [*(Equals(field, tuple(some)) for field, some in texts.items()), *others]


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
