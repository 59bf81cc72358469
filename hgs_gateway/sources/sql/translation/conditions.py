"""Say conditions in SQL. SQL cannot always agree with the model, so each becomes two tests.

One is true at least where the condition holds, and narrows. The other is true only where it holds,
and lets rows be counted unread. The model decides the rows between the two.
"""

import operator
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import END, START, Field, FieldType, Value
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    Contains,
    During,
    HasId,
    In,
    Like,
    Not,
    Or,
    Range,
    Touches,
)
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sql.columns import Column, Kind, Sql, bound_number
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.patterns import pattern_for
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn, range_tests


class Verdict(NamedTuple):
    maybe: Sql = sa.true()
    sure: Sql = sa.false()

    @property
    def is_decided(self) -> Sql:
        return sa.or_(self.sure, is_not(self.maybe))


def is_not(test: Sql) -> Sql:
    """True where a test is false or NULL."""
    if isinstance(test, sa.True_ | sa.False_):
        return sa.not_(test)
    return test.self_group().is_not(sa.true())


def _exactly(test: Sql) -> Verdict:
    return Verdict(test, test)


def _all(verdicts: Iterable[Verdict]) -> Verdict:
    maybes, sures = zip(_exactly(sa.true()), *verdicts, strict=True)
    return Verdict(sa.and_(*maybes), sa.and_(*sures))


def _any(verdicts: Iterable[Verdict]) -> Verdict:
    maybes, sures = zip(_exactly(sa.false()), *verdicts, strict=True)
    return Verdict(sa.or_(*maybes), sa.or_(*sures))


class Translator:
    def __init__(
        self, relation: Relation, layout: Layout, times: dict[str, TimeColumn] | None
    ) -> None:
        self._relation, self._layout, self._dialect = relation, layout, relation.dialect
        self._times = times or {}
        first = next(iter(self._times), "end")
        self.start = None if first == "end" else self._times[first]
        """The column whose plain values are their rows' starts."""

    def verdict(self, condition: Condition) -> Verdict:
        match condition:
            case And(terms):
                return self._grouped(_all(map(self.verdict, terms)))
            case Or(terms):
                return self._grouped(_any(map(self.verdict, terms)))
            case Not(term):
                maybe, sure = self.verdict(term)
                return Verdict(is_not(sure), is_not(maybe))
            case Contains(names, text, ignores_accents):
                return self._contains(names, text, ignores_accents)
            case Like(field) if field.texts and condition.literal:
                return Verdict(self._contains(field.texts, condition.literal, False).maybe)
            case HasId(ids) if column := self._column(Core.ID):
                test = self._dialect.equals(column, sorted(ids))
                made_up = [column.sql.is_(None)] * column.nullable
                return Verdict() if test is None else Verdict(sa.or_(test, *made_up))
            case During(after, before):
                return self._during(after, before)
            case Touches(area, _):
                return Verdict(*places.verdict(area, self._relation, self._layout))
            case Range(field) if timed := self.time_of(field):
                return self._in_time(condition, timed)
            case In(field, values) if timed := self.time_of(field):
                each = (self._in_time(Range(field, v, v), timed) for v in values)
                return self._grouped(_any(each))
            case In(field) | Range(field) if column := self.column_of(field):
                return self._compared(condition, column)
            case In(field) | Range(field) if field.name in self._relation.nested:
                return self._within_object(condition)
        return Verdict()

    def _grouped(self, verdict: Verdict) -> Verdict:
        return Verdict(*map(self._dialect.shallow, verdict))

    def column_of(self, field: Field) -> Column | None:
        """The column that holds a field's one value, as that type."""
        column = self._column(field.name) if isinstance(field.name, str | Core) else None
        if (
            not column
            or field.default
            or field.form
            or (field.is_list and column.kind is Kind.OTHER)
        ):
            return None
        if isinstance(field.name, Core) and (field.name is not Core.ID or column.nullable):
            return None  # Such a cell may be cleaned, parted or made up on its way to the record.
        kinds = {
            FieldType.NUMBER: (Kind.INTEGER, Kind.NUMBER),
            FieldType.TEXT: (Kind.TEXT, Kind.INTEGER),
            FieldType.INSTANT: (Kind.DATE, Kind.TIMESTAMP),
            FieldType.BOOLEAN: (Kind.OTHER,) * (column.type_name == "bool"),
        }
        return column if column.kind in kinds.get(field.type, ()) and not field.is_list else None

    def time_of(self, field: Field) -> TimeColumn | None:
        if field == START:
            return self.start
        if field == END:
            return self._times["end"] if self._relation.times_are_sound else None
        if field.type is not FieldType.INSTANT or not (column := self.column_of(field)):
            return None
        return TimeColumn(column, self._dialect, self._dialect.is_plain(column))

    def value_of(self, field: Field) -> Sql | None:
        """What compares and sorts just as the field does, and is NULL where that is missing."""
        column = self.column_of(field)
        if column is None or column.is_single or field.type is FieldType.INSTANT:
            return None
        if field.type is FieldType.TEXT:
            return self._dialect.trimmed(column)
        if column.kind is Kind.NUMBER and not column.is_finite:
            return sa.case((self._dialect.is_finite(column), column.sql))
        return column.sql

    def bound(self, field: Field, value: Value) -> Any:
        if isinstance(value, str):
            return self._dialect.exact_value(value)
        return bound_number(value) if field.type is FieldType.NUMBER else sa.literal(value)

    def _column(self, name: FieldName) -> Column | None:
        name = name if isinstance(name, str) else getattr(self._layout.fields, name.value)
        is_within = name in self._relation.nested and name not in self._layout.columns
        return None if is_within else self._relation.column(name)

    def _within_object(self, test: In | Range) -> Verdict:
        """The model finds such a value in its object, and so may read more than SQL does."""
        name = cast(str, test.field.name)
        if name in self._layout.columns:
            return Verdict()
        layout = replace(self._layout, columns=(*self._layout.columns, name))
        maybe, sure = Translator(self._relation, layout, None).verdict(test)
        stray = cast(Sql, self._relation.nested[name].stray)
        return Verdict(sa.or_(maybe, stray), sa.and_(sure, is_not(stray)))

    def _compared(self, test: In | Range, column: Column) -> Verdict:
        """With the form that the column's index serves, beside the exact one."""
        field, near = test.field, cast(Sql, sa.true())
        values: list[Any] = sorted(test.values) if isinstance(test, In) else [test.low, test.high]
        if field.type is FieldType.NUMBER and values:
            near = places.between(column, values[0], values[-1])
        elif field.type is FieldType.TEXT and isinstance(test, In):
            near = self._equals(column, values)
        if (value := self.value_of(field)) is None or "\0" in "".join(map(str, values)):
            return Verdict(near)
        if isinstance(test, In):
            exact: Sql = value.in_([self.bound(field, each) for each in values])
        else:
            tests = [value.is_not(None)] * (values == [None, None])
            if test.low is not None:
                tests.append(
                    (operator.ge if test.has_low else operator.gt)(
                        value, self.bound(field, test.low)
                    )
                )
            if test.high is not None:
                tests.append(
                    (operator.le if test.has_high else operator.lt)(
                        value, self.bound(field, test.high)
                    )
                )
            exact = sa.and_(*tests)
        is_enough = field.type is FieldType.TEXT and isinstance(test, In)
        return Verdict(near if is_enough else sa.and_(near, exact), exact)

    def _equals(self, column: Column, texts: list[str]) -> Sql:
        test = None
        if not self._relation.is_padded(column):
            test = self._dialect.equals(column, texts)
        elif len(texts) < 50:
            test = self._dialect.fits(column, "|".join(map(pattern_for, texts)))
        return sa.true() if test is None else test

    def _in_time(self, test: Range, timed: TimeColumn) -> Verdict:
        near, sure = [cast(Sql, sa.true())], [timed.plain]
        if test.low is not None:
            near.append(timed.ends_from(test.low))
            sure.append(sa.not_(timed.starts_by(test.low - test.has_low)))
        if test.high is not None:
            near.append(timed.starts_by(test.high))
            sure.append(sa.not_(timed.ends_from(test.high + test.has_high)))
        return Verdict(sa.or_(sa.and_(*near), is_not(timed.plain)), sa.and_(*sure))

    def _during(self, after: Instant | None, before: Instant | None) -> Verdict:
        """A row that starts within the dates surely matches, whatever its end."""
        if not (start := self.start):
            return Verdict()
        near = range_tests(self._relation, self._times, after, before)
        began = self._in_time(Range(START, high=before), start)
        began = _all([began, *(Verdict(test, sa.true()) for test in near)])
        if after is None:
            return began
        lasts, end = self._in_time(Range(START, low=after), start), self._times.get("end")
        if end:
            ended = self._in_time(Range(END, low=after), end)
            lasts = (
                ended
                if self._relation.times_are_sound
                else Verdict(sa.or_(lasts.maybe, ended.maybe), lasts.sure)
            )
        return _all([began, lasts])

    def _contains(self, names: tuple[FieldName, ...], text: str, ignores_accents: bool) -> Verdict:
        columns = [self._column(name) for name in names]
        known = [c for c in columns if c and self._relation.holds_as_written(c, text)]
        pattern = pattern_for(text, ignores_accents)
        tests = [test for c in known if (test := self._dialect.fits(c, pattern)) is not None]
        if len(tests) < len(names):
            return Verdict()
        made_up = [
            c.sql.is_(None)
            for n, c in zip(names, known, strict=True)
            if n is Core.ID and c.nullable
        ]
        maybe = sa.or_(sa.false(), *tests, *made_up)
        if (
            not re.fullmatch("[ -~]{4,}", text)
            or text != text.strip()
            or text.lower() in "#n/a null"
        ):
            return Verdict(maybe)
        # What follows is no accent, which would make the last letter another.
        plain = (
            "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else re.escape(c) for c in text)
            + "([ -~]|$)"
        )
        whole = (
            c
            for n, c in zip(names, known, strict=True)
            if n is not Core.KEYWORDS and c.kind is Kind.TEXT
        )
        sure = sa.or_(
            sa.false(),
            *(t for c in whole if (t := self._dialect.surely_fits(c, plain)) is not None),
        )
        return Verdict(self._relation.quickly(known, text, maybe), sure)
