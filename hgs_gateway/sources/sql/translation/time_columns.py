"""Time columns that SQL can compare and sort by."""

import math
from dataclasses import dataclass
from typing import Any, cast

import sqlalchemy as sa

from hgs_gateway.config.settings import OFFSET
from hgs_gateway.ingest.cells.times import EPOCH_UNITS, FILL_VALUES
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.values.time import DAY, Instant, calendar_date, day_number, iso_date
from hgs_gateway.sources.sql.columns import Column, Kind, Sql, constant
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.relations.relation import Relation

_ISO_DAYS = range(day_number(1), day_number(9999, 12, 31))
_SLACK_DAYS = 1  # A zone moves a written date by less than this.


@dataclass(frozen=True)
class TimeColumn:
    """A date or timestamp column. Its tests are for `plain` values, and never miss one."""

    column: Column
    dialect: Dialect
    plain: Sql
    """True of the values that sort as their times do."""

    is_exact = True
    """Whether values are equal just when their times are, and the tests find no more."""
    has_other_times = False
    """Whether a value that is not plain may still read as a time."""

    @property
    def odd(self) -> Sql:
        return sa.and_(self.column.sql.is_not(None), sa.not_(self.plain))

    def value(self, instant: Instant) -> Any:
        """The value whose span holds an instant, or an infinity if the column cannot hold it."""
        held = self.dialect.instants.start <= instant < self.dialect.instants.stop
        return int(instant) if held else math.copysign(math.inf, instant)

    def day(self) -> Sql | None:
        """The day number of a plain value."""
        return (
            self.dialect.day(self.column)
            if self.column.kind in (Kind.DATE, Kind.TIMESTAMP)
            else None
        )

    def _compared(self, value: Any, *, at_most: bool) -> Sql:
        if isinstance(value, float) and math.isinf(value):
            return _constant((value > 0) == at_most)
        if self.column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return self.dialect.compared(self.column, value, at_most=at_most)
        return cast(Sql, self.column.sql <= value if at_most else self.column.sql >= value)

    def starts_by(self, instant: Instant) -> Sql:
        return self._compared(self.value(instant), at_most=True)

    def ends_from(self, instant: Instant) -> Sql:
        return self._compared(self.value(instant), at_most=False)


class YearTimeColumn(TimeColumn):
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if abs(instant) > 10**22:
            return math.copysign(math.inf, instant)
        return calendar_date(int(instant // DAY))[0]


@dataclass(frozen=True)
class EpochTimeColumn(TimeColumn):
    unit: int
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if abs(instant) >= 10**18:
            return math.copysign(math.inf, instant)
        return sa.literal(int(instant) // self.unit, sa.BigInteger)

    def ends_from(self, instant: Instant) -> Sql:
        return super().ends_from(instant + self.unit - 1)


@dataclass(frozen=True)
class FractionTimeColumn(TimeColumn):
    """Epoch numbers with fractions, which floating point makes a little inexact."""

    unit: int
    is_exact = False
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        return instant / self.unit

    def starts_by(self, instant: Instant) -> Sql:
        return super().starts_by(instant + 1000 + abs(instant) * 1e-12)

    def ends_from(self, instant: Instant) -> Sql:
        return (
            super().ends_from(instant - 1000 - abs(instant) * 1e-12)
            if math.isfinite(instant)
            else _constant(instant < 0)
        )


class TextTimeColumn(TimeColumn):
    """ISO text, which sorts by its written day."""

    is_exact = False
    has_other_times = True

    def value(self, instant: Instant) -> Any:
        if not _ISO_DAYS.start * DAY <= instant < _ISO_DAYS.stop * DAY:
            return math.copysign(math.inf, instant)
        return iso_date(int(instant // DAY))

    def starts_by(self, instant: Instant) -> Sql:
        return super().starts_by(instant + (_SLACK_DAYS + 1) * DAY)

    def ends_from(self, instant: Instant) -> Sql:
        return super().ends_from(instant - _SLACK_DAYS * DAY)


def time_column(role: str, relation: Relation, layout: Layout) -> TimeColumn | None:
    names, dialect = layout.columns_of(role), relation.dialect
    if len(names) != 1 or not (column := relation.column(names[0])):
        return None
    format = layout.time_formats.get(column.name, "")
    if format == "day" or OFFSET.search(format):
        return None
    fills = FILL_VALUES if format == "year" else (*FILL_VALUES, -1)
    not_filled = column.sql.not_in([constant(str(value)) for value in fills])
    is_number = sa.and_(dialect.is_plain(column), not_filled)
    if column.kind in (Kind.DATE, Kind.TIMESTAMP):
        return TimeColumn(
            column, dialect, sa.true() if relation.times_are_sound else dialect.is_plain(column)
        )
    if column.kind is Kind.INTEGER and format in ("", "year"):
        low, high = map(constant, ("-999999999", "999999999") if format else ("100", "9999"))
        return YearTimeColumn(column, dialect, sa.and_(column.sql.between(low, high), not_filled))
    if column.kind is Kind.INTEGER and format in EPOCH_UNITS:
        return EpochTimeColumn(column, dialect, is_number, EPOCH_UNITS[format])
    if column.kind is Kind.NUMBER and format in EPOCH_UNITS:
        return FractionTimeColumn(column, dialect, is_number, EPOCH_UNITS[format])
    is_iso = dialect.is_iso(column) if "%" not in format else None
    return None if is_iso is None else TextTimeColumn(column, dialect, is_iso)


def range_tests(
    relation: Relation, times: dict[str, TimeColumn], after: Instant | None, before: Instant | None
) -> list[Sql]:
    """What a range's own index can narrow by, if the times are the ends of one."""
    start = times.get("start")
    span = relation.column(start.column.name) if start else None
    is_asked = after is not None or before is not None
    return [relation.dialect.meets(span, after, before)] if span and span.ends and is_asked else []


def _constant(truth: bool) -> Sql:
    return sa.true() if truth else sa.false()
