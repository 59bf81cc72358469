"""Time columns that SQL can compare and sort by."""

import math
from dataclasses import dataclass
from typing import Any, cast

import sqlalchemy as sa

from hgs_gateway.config.settings import OFFSET
from hgs_gateway.ingest.cells.times import EPOCH_UNITS, FILL_VALUES
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.values.time import DAY, Instant, calendar_date, day_number, iso_date
from hgs_gateway.sources.sql.columns import NUMBER_KINDS, TIME_KINDS, Kind, Sql, SqlColumn, constant
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.relations.relation import Relation

_ISO_DAYS = range(day_number(1), day_number(9999, 12, 31))
_SLACK_DAYS = 1  # A zone moves a written date by less than this.
# Instants past these are beyond any plain year, and any plain epoch number.
_LAST_YEAR_INSTANT = 10**22
_LAST_EPOCH_INSTANT = 10**18


@dataclass(frozen=True)
class TimeColumn:
    """A date or timestamp column. Its tests are for `plain` values, and never miss one."""

    column: SqlColumn
    dialect: Dialect
    plain: Sql
    """A test for the values that sort as their times do."""

    is_exact = True
    """Whether values are equal just when their times are, and the tests find no more."""
    has_other_times = False
    """Whether a value that is not plain may still read as a time."""

    @property
    def odd(self) -> Sql:
        """A test for the values that are neither plain nor NULL."""
        return sa.and_(self.column.sql.is_not(None), sa.not_(self.plain))

    def value(self, instant: Instant) -> Any:
        """Return the value whose span holds an instant, or an infinity if the column has none."""
        if not self.dialect.instants.start <= instant < self.dialect.instants.stop:
            return _infinity_towards(instant)
        return int(instant)

    def day(self) -> Sql | None:
        """Return the day number of a plain value, if SQL can work it out."""
        return self.dialect.day(self.column) if self.column.kind in TIME_KINDS else None

    def starts_by(self, instant: Instant) -> Sql:
        """Return a test that a value's span starts at or before an instant."""
        return self._compared(self.value(instant), at_most=True)

    def ends_from(self, instant: Instant) -> Sql:
        """Return a test that a value's span ends at or after an instant."""
        return self._compared(self.value(instant), at_most=False)

    def _compared(self, value: Any, *, at_most: bool) -> Sql:
        """Compare the column with a result of `value`. An infinity passes every row, or none."""
        if isinstance(value, float) and math.isinf(value):
            all_pass = value > 0 if at_most else value < 0
            return sa.true() if all_pass else sa.false()
        if self.column.kind in TIME_KINDS:
            return self.dialect.compared(self.column, value, at_most=at_most)
        return cast(Sql, self.column.sql <= value if at_most else self.column.sql >= value)


class YearTimeColumn(TimeColumn):
    """Whole numbers that are years."""

    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if abs(instant) > _LAST_YEAR_INSTANT:
            return _infinity_towards(instant)
        year, _month, _day = calendar_date(int(instant // DAY))
        return year


@dataclass(frozen=True)
class EpochTimeColumn(TimeColumn):
    """Whole numbers of some unit since 1970."""

    unit: int
    """In microseconds."""
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if abs(instant) >= _LAST_EPOCH_INSTANT:
            return _infinity_towards(instant)
        return sa.literal(int(instant) // self.unit, sa.BigInteger)

    def ends_from(self, instant: Instant) -> Sql:
        """Round up, since a value is one instant, and not a whole unit."""
        return super().ends_from(instant + self.unit - 1)


@dataclass(frozen=True)
class FractionTimeColumn(TimeColumn):
    """Epoch numbers with fractions, which floating point makes a little inexact."""

    unit: int
    """In microseconds."""
    is_exact = False
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        return instant / self.unit

    def starts_by(self, instant: Instant) -> Sql:
        return super().starts_by(instant + _rounding_margin(instant))

    def ends_from(self, instant: Instant) -> Sql:
        return super().ends_from(instant - _rounding_margin(instant))


class TextTimeColumn(TimeColumn):
    """ISO text, which sorts by its written day."""

    is_exact = False
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if not _ISO_DAYS.start * DAY <= instant < _ISO_DAYS.stop * DAY:
            return _infinity_towards(instant)
        return iso_date(int(instant // DAY))

    def starts_by(self, instant: Instant) -> Sql:
        """Allow one more day, since a date with a time sorts after the date alone."""
        return super().starts_by(instant + (_SLACK_DAYS + 1) * DAY)

    def ends_from(self, instant: Instant) -> Sql:
        return super().ends_from(instant - _SLACK_DAYS * DAY)


TimeColumns = dict[str, TimeColumn]
"""The column for each of the roles "start", "end" and "time" that is filled, in that order."""


def _infinity_towards(instant: Instant) -> float:
    return math.copysign(math.inf, instant)


def _rounding_margin(instant: Instant) -> float:
    """Return a millisecond, and more for an instant so distant that a double is coarser."""
    return 1000 + abs(instant) * 1e-12 if math.isfinite(instant) else 0


def time_columns(relation: Relation, layout: Layout) -> TimeColumns | None:
    """Return the columns that give a record's period, or None if SQL cannot read one of them."""
    fields, dialect = layout.fields, relation.dialect
    roles = [role for role in ("start", "end", "time") if getattr(fields, role)]
    if fields.time and roles == ["time"]:
        column = relation.column(fields.time[0])
        if column and column.ends and not layout.time_formats.get(column.name):
            start, end = column.ends
            return {
                "start": TimeColumn(start, dialect, dialect.is_plain(start)),
                "end": TimeColumn(end, dialect, dialect.is_plain(end)),
            }
    times = {}
    for role in roles:
        time = time_column(role, relation, layout)
        if time is None:
            return None
        times[role] = time
    return times


def time_column(role: str, relation: Relation, layout: Layout) -> TimeColumn | None:
    """Return the column that has a role, if there is just one and SQL can compare its times."""
    names, dialect = layout.columns_of(role), relation.dialect
    column = relation.column(names[0]) if len(names) == 1 else None
    if column is None:
        return None
    format = layout.time_formats.get(column.name, "")
    if format == "day" or OFFSET.search(format):
        return None
    if column.kind in TIME_KINDS:
        plain = sa.true() if relation.times_are_sound else dialect.is_plain(column)
        return TimeColumn(column, dialect, plain)
    if column.kind in NUMBER_KINDS:
        return _number_time_column(column, format, dialect)
    has_own_notation = "%" in format
    is_iso = None if has_own_notation else dialect.is_iso(column)
    return None if is_iso is None else TextTimeColumn(column, dialect, is_iso)


def _number_time_column(column: SqlColumn, format: str, dialect: Dialect) -> TimeColumn | None:
    """Return a column of years or of epoch numbers as times, or None for any other format.

    A fill value, such as -9999 for "no value", is not plain, and so is left to the model.
    """
    fill_values = FILL_VALUES if format == "year" else (*FILL_VALUES, -1)
    is_no_fill = column.sql.not_in([constant(str(value)) for value in fill_values])
    if column.kind is Kind.INTEGER and format in ("", "year"):
        # With no format, only a number of three or four digits is read as a year.
        low, high = ("-999999999", "999999999") if format == "year" else ("100", "9999")
        is_year = column.sql.between(constant(low), constant(high))
        return YearTimeColumn(column, dialect, sa.and_(is_year, is_no_fill))
    if format not in EPOCH_UNITS:
        return None
    plain = sa.and_(dialect.is_plain(column), is_no_fill)
    if column.kind is Kind.INTEGER:
        return EpochTimeColumn(column, dialect, plain, EPOCH_UNITS[format])
    return FractionTimeColumn(column, dialect, plain, EPOCH_UNITS[format])


def range_tests(
    relation: Relation, times: TimeColumns, after: Instant | None, before: Instant | None
) -> list[Sql]:
    """Return the test that a range's own index serves, if the times are the ends of a range."""
    if "start" not in times or (after is None and before is None):
        return []
    column = relation.column(times["start"].column.name)
    if column is None or not column.ends:
        return []
    return [relation.dialect.meets(column, after, before)]
