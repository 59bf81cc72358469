"""Say conditions in SQL. SQL cannot always agree with the model, so each becomes a `Verdict`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import END, START, Field, FieldType, Value
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.model.search.conditions import (
    And,
    Condition,
    Contains,
    During,
    FieldTest,
    HasId,
    In,
    Like,
    Not,
    Or,
    Range,
    Touches,
)
from hgs_gateway.model.values.time import Instant
from hgs_gateway.sources.sql.columns import (
    NUMBER_KINDS,
    TEXT_KINDS,
    TIME_KINDS,
    Kind,
    Sql,
    SqlColumn,
    bound_number,
)
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.numbers import roughly_between
from hgs_gateway.sources.sql.translation.patterns import pattern_for, pattern_ignoring_accents
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn, TimeColumns, range_tests
from hgs_gateway.sources.sql.translation.verdicts import (
    Verdict,
    all_hold,
    any_holds,
    is_not,
    negated,
)

# No column holds a field of mixed types, so its tests and its order are left to the model.
_KINDS_OF_TYPE = {
    FieldType.NUMBER: NUMBER_KINDS,
    FieldType.TEXT: TEXT_KINDS,
    FieldType.INSTANT: TIME_KINDS,
}
_MAX_TEXTS_IN_A_PATTERN = 49
_PRINTABLE_ASCII = re.compile("[ -~]{4,}")
_EMPTY_MARKS = "#n/a null"  # A cell that is only such a mark is no text in its record.


class Translator:
    """Translates conditions on the fields of one layout into tests on its relation's columns."""

    def __init__(self, relation: Relation, layout: Layout, times: TimeColumns | None) -> None:
        self._relation = relation
        self._layout = layout
        self._dialect = relation.dialect
        self._times = times or {}
        first_role = next(iter(self._times), None)
        self.start = self._times[first_role] if first_role in ("start", "time") else None
        """The column whose plain values are their rows' starts."""

    def verdict(self, condition: Condition) -> Verdict:
        """Return what SQL can say of a condition."""
        match condition:
            case And(terms):
                return self._shallow(all_hold(map(self.verdict, terms)))
            case Or(terms):
                return self._any_of(terms)
            case Not(term):
                return negated(self.verdict(term))
            case _:
                return self._single_test(condition)

    def _single_test(self, condition: Condition) -> Verdict:
        """Translate a condition that is no AND, OR or NOT. An unknown one is left to the model."""
        match condition:
            case Contains():
                return self._contains(condition)
            case HasId(ids):
                return self._has_id(ids)
            case During(after, before):
                return self._during(after, before)
            case Touches(area, _):
                return places.verdict(area, self._relation, self._layout)
            case FieldTest():
                return self._field_test(condition)
            case _:
                return Verdict()

    def _field_test(self, test: FieldTest) -> Verdict:
        """Translate a test on one field, according to whether a time, a column or JSON holds it.

        A LIKE is only narrowed, by the longest text that every match must hold.
        """
        field = test.field
        if isinstance(test, Like) and field.texts and test.literal:
            return Verdict(maybe=self._contains(Contains(field.texts, test.literal)).maybe)
        if not isinstance(test, In | Range):
            return Verdict()
        if time := self.time_of(field):
            if isinstance(test, Range):
                return self._in_time(time, [test])
            return self._in_time(time, [Range(field, value, value) for value in test.values])
        if column := self.column_of(field):
            return self._compared(test, column)
        if field.name in self._relation.nested:
            return self._within_object(test)
        return Verdict()

    def _any_of(self, terms: Sequence[Condition]) -> Verdict:
        """Translate an OR. A list of dates shares one test that the column's value is plain."""
        ranges = [term for term in terms if isinstance(term, Range)]
        fields = {term.field for term in ranges}
        if len(ranges) == len(terms) and len(fields) == 1:
            time = self.time_of(fields.pop())
            if time:
                return self._in_time(time, ranges)
        return self._shallow(any_holds(map(self.verdict, terms)))

    def _shallow(self, verdict: Verdict) -> Verdict:
        """Regroup a verdict's long ANDs and ORs, for an engine that limits how deeply they nest."""
        return Verdict(self._dialect.shallow(verdict.maybe), self._dialect.shallow(verdict.sure))

    def column_of(self, field: Field) -> SqlColumn | None:
        """Return the column that holds a field's one value as that type, if there is one."""
        if (
            field.default
            or field.rewrites
            or field.is_list
            or not isinstance(field.name, str | Core)
        ):
            return None
        column = self._column(field.name)
        if column is None:
            return None
        if isinstance(field.name, Core) and (field.name is not Core.ID or column.nullable):
            return None  # Such a cell may be cleaned, split or made up on its way to the record.
        if field.type is FieldType.BOOLEAN:
            return column if column.type_name == "bool" else None
        return column if column.kind in _KINDS_OF_TYPE.get(field.type, ()) else None

    def time_of(self, field: Field) -> TimeColumn | None:
        """Return the time column whose plain values are a field's, if there is one."""
        if field == START:
            return self.start
        if field == END:
            return self._times["end"] if self._relation.times_are_sound else None
        column = self.column_of(field) if field.type is FieldType.INSTANT else None
        if column is None:
            return None
        return TimeColumn(column, self._dialect, self._dialect.is_plain(column))

    def value_of(self, field: Field) -> Sql | None:
        """Return SQL that compares and sorts as a field does, and is NULL where that is missing."""
        column = self.column_of(field)
        if column is None or column.is_single_precision or field.type is FieldType.INSTANT:
            return None
        if field.type is FieldType.TEXT:
            return self._dialect.trimmed(column)
        if column.kind is Kind.NUMBER and not column.is_finite:
            return sa.case((self._dialect.is_finite(column), column.sql))
        return column.sql

    def bound(self, field: Field, value: Value) -> Any:
        """Return a value in the form to compare with `value_of` the field."""
        if isinstance(value, str):
            return self._dialect.exact_value(value)
        return bound_number(value) if field.type is FieldType.NUMBER else sa.literal(value)

    def _column(self, name: FieldName) -> SqlColumn | None:
        """Return the column of a name or a role, unless the model reads it from an object."""
        own_name = name if isinstance(name, str) else getattr(self._layout.fields, name.value)
        if own_name in self._relation.nested and own_name not in self._layout.columns:
            return None
        return self._relation.column(own_name)

    def _has_id(self, ids: frozenset[str]) -> Verdict:
        """Narrow to the rows that may have one of these ids. The model has the last word."""
        column = self._column(Core.ID)
        test = self._dialect.equals(column, sorted(ids)) if column else None
        if column is None or test is None:
            return Verdict()
        if column.nullable:  # A row with no id has one made up, which could be any.
            return Verdict(maybe=sa.or_(test, column.sql.is_(None)))
        return Verdict(maybe=test)

    def _within_object(self, test: In | Range) -> Verdict:
        """Test a value that the model finds in its object, where it may read more than SQL does."""
        name = cast(str, test.field.name)
        if name in self._layout.columns:
            return Verdict()
        with_the_column = replace(self._layout, columns=(*self._layout.columns, name))
        maybe, sure = Translator(self._relation, with_the_column, None).verdict(test)
        stray = cast(Sql, self._relation.nested[name].stray)
        return Verdict(sa.or_(maybe, stray), sa.and_(sure, is_not(stray)))

    def _compared(self, test: In | Range, column: SqlColumn) -> Verdict:
        """Test a column exactly, and beside that in the form that its index serves."""
        field = test.field
        values: list[Any] = sorted(test.values) if isinstance(test, In) else [test.low, test.high]
        is_among_texts = field.type is FieldType.TEXT and isinstance(test, In)
        indexed: Sql = sa.true()
        if field.type is FieldType.NUMBER and values:
            indexed = roughly_between(column, values[0], values[-1])
        elif is_among_texts:
            indexed = self._roughly_equals(column, values)
        value = self.value_of(field)
        if value is None or any("\0" in str(each) for each in values):
            return Verdict(maybe=indexed)
        if isinstance(test, In):
            exact: Sql = value.in_([self.bound(field, each) for each in values])
        else:
            exact = self._in_range(value, test)
        return Verdict(indexed if is_among_texts else sa.and_(indexed, exact), exact)

    def _in_range(self, value: Sql, test: Range) -> Sql:
        """Return the exact test of a value against a range. With no bounds, any value passes."""
        tests = []
        if test.low is not None:
            low = self.bound(test.field, test.low)
            tests.append(value >= low if test.includes_low else value > low)
        if test.high is not None:
            high = self.bound(test.field, test.high)
            tests.append(value <= high if test.includes_high else value < high)
        return sa.and_(*tests) if tests else value.is_not(None)

    def _roughly_equals(self, column: SqlColumn, texts: list[str]) -> Sql:
        """Return a test that is true at least where a column, trimmed, is one of some texts."""
        test = None
        if not self._relation.is_padded(column):
            test = self._dialect.equals(column, texts)
        elif len(texts) <= _MAX_TEXTS_IN_A_PATTERN:
            test = self._dialect.fits(column, "|".join(map(pattern_for, texts)))
        return sa.true() if test is None else test

    def _in_time(self, time: TimeColumn, ranges: Sequence[Range]) -> Verdict:
        """Test that a time is in one of some ranges. The model judges those that are not plain."""
        if not ranges:
            return Verdict(maybe=sa.false())
        maybe, sure = self._shallow(any_holds(_plain_time_in(time, each) for each in ranges))
        return Verdict(sa.or_(maybe, is_not(time.plain)), sa.and_(time.plain, sure))

    def _during(self, after: Instant | None, before: Instant | None) -> Verdict:
        """Test that a row's period overlaps the span from `after` to `before`. None is open."""
        if not self.start:
            return Verdict()
        terms = [self._in_time(self.start, [Range(START, high=before)])]
        for test in range_tests(self._relation, self._times, after, before):
            terms.append(Verdict(maybe=test, sure=sa.true()))  # It only narrows.
        if after is not None:
            terms.append(self._lasts_until(self.start, after))
        return all_hold(terms)

    def _lasts_until(self, start: TimeColumn, instant: Instant) -> Verdict:
        """Test that a period ends at or after an instant.

        Unless ends are known to be sound, only a row that starts so late surely does.
        """
        starts_late = self._in_time(start, [Range(START, low=instant)])
        end = self._times.get("end")
        if not end:
            return starts_late
        ends_late = self._in_time(end, [Range(END, low=instant)])
        if self._relation.times_are_sound:
            return ends_late
        return Verdict(sa.or_(starts_late.maybe, ends_late.maybe), starts_late.sure)

    def _contains(self, test: Contains) -> Verdict:
        """Test for a text in some fields. If SQL cannot search them all, the model decides.

        Any text can narrow the rows, but only plain ASCII can make SQL sure of a match.
        """
        text = test.text
        pattern = pattern_ignoring_accents(text) if test.ignores_accents else pattern_for(text)
        columns: list[tuple[FieldName, SqlColumn]] = []
        tests = []
        for name in test.fields:
            column = self._column(name)
            if column is None or not self._relation.holds_as_written(column, text):
                return Verdict()
            fits = self._dialect.fits(column, pattern)
            if fits is None:
                return Verdict()
            columns.append((name, column))
            tests.append(fits)
        for name, column in columns:
            if name is Core.ID and column.nullable:  # An id that is made up could hold the text.
                tests.append(column.sql.is_(None))
        maybe = sa.or_(sa.false(), *tests)
        if not _can_be_sure_of(text):
            return Verdict(maybe=maybe)
        quick = self._relation.quickly([column for _, column in columns], text, maybe)
        # Keywords are split, so a text that the column holds may be in none of them.
        whole = [column for name, column in columns if name is not Core.KEYWORDS]
        return Verdict(quick, self._surely_contains(whole, text))

    def _surely_contains(self, columns: list[SqlColumn], ascii_text: str) -> Sql:
        """Return a test that is true only where a column holds an ASCII text, in either case."""
        pattern = "".join(
            f"[{each.lower()}{each.upper()}]" if each.isalpha() else re.escape(each)
            for each in ascii_text
        )
        pattern += "([ -~]|$)"  # What follows is no accent, which would change the last letter.
        texts = [column for column in columns if column.kind is Kind.TEXT]
        tests = [self._dialect.surely_fits(column, pattern) for column in texts]
        return sa.or_(sa.false(), *(test for test in tests if test is not None))


def _can_be_sure_of(text: str) -> bool:
    """Tell whether a column that holds this text surely passes it on to its record."""
    is_plain = _PRINTABLE_ASCII.fullmatch(text) and text == text.strip()
    return bool(is_plain) and text.lower() not in _EMPTY_MARKS


def _plain_time_in(time: TimeColumn, span: Range) -> Verdict:
    """Test a plain time against a range. It is surely inside if it cannot be just outside."""
    terms = []
    if span.low is not None:
        just_before = span.low - 1 if span.includes_low else span.low
        terms.append(Verdict(time.ends_from(span.low), sa.not_(time.starts_by(just_before))))
    if span.high is not None:
        just_after = span.high + 1 if span.includes_high else span.high
        terms.append(Verdict(time.starts_by(span.high), sa.not_(time.ends_from(just_after))))
    return all_hold(terms)
