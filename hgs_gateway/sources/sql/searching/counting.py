"""Count and summarise in SQL the rows that it can be sure of. The model reads the few others."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.search.conditions import TRUE, Condition, Touches, all_of
from hgs_gateway.model.search.summary import UNITS, Breakdown, Summary
from hgs_gateway.sources.sql.columns import Envelope, Sql, constant
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import KeysetReader, MappedRow
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.conditions import Translator
from hgs_gateway.sources.sql.translation.verdicts import Verdict, is_not

_SURE, _UNDECIDED = 1, 0
_DIVISION_PRECEDENCE = 8  # SQLAlchemy's own.


class Counting:
    """Counts the matches of the query that a reader has."""

    def __init__(
        self, reader: KeysetReader, translator: Translator, relation: Relation, layout: Layout
    ) -> None:
        self._reader = reader
        self._translator = translator
        self._relation = relation
        self._layout = layout
        query = reader.query
        conditions: list[Condition] = [query.where]
        if query.area:
            conditions.append(Touches(query.area))
        dates = translator.verdict(query.dates if query.timed else TRUE)
        others = translator.verdict(all_of(conditions))
        self._may_be_in_dates = dates.maybe
        self._may_match = others.maybe
        self._surely_matches = sa.and_(dates.sure, others.sure)

    def count(self) -> int | None:
        """Return the number of matches, or None if SQL can be sure of no row."""
        if isinstance(self._surely_matches, sa.False_):
            return None
        certainty = sa.case(
            (self._surely_matches, constant(str(_SURE))),
            (self._may_match, constant(str(_UNDECIDED))),
        )
        counts = {key: count for (key,), count in self._counts_by([certainty], sa.true())}
        total = counts.get(_SURE, 0)
        if counts.get(_UNDECIDED):
            total += sum(1 for _ in self._matches_outside(self._surely_matches))
        return total

    def summary(self, breakdown: Breakdown) -> Summary | None:
        """Return a summary of the matches, or None if SQL cannot work out some part of it."""
        translator, layout = self._translator, self._layout
        readable = [translator.value_of(field) for field in breakdown.fields]
        values = [value for value in readable if value is not None]
        verdicts = [translator.verdict(condition) for condition in breakdown.conditions]
        day = translator.start.day() if translator.start else None
        envelope = places.envelope_of(self._relation, layout)
        if len(values) < len(readable):
            return None
        if (layout.dated and day is None) or (layout.located and envelope is None):
            return None

        # SQL takes only the rows of which it is sure in every way that the summary asks about.
        tests = [self._surely_matches, *(verdict.is_decided for verdict in verdicts)]
        if translator.start:
            tests.append(translator.start.plain)
        if envelope:
            tests.append(envelope.is_true)
        sure = sa.and_(*tests)
        if isinstance(sure, sa.False_):
            return None

        summary = Summary(breakdown)
        self._add_days_and_conditions(summary, day, verdicts, sure)
        self._add_values(summary, breakdown, values, sure)
        if envelope:
            self._add_map_cells(summary, breakdown, envelope.sides, sure)
        for row in self._matches_outside(sure):
            summary.add(row.record)
        return summary

    def _add_days_and_conditions(
        self, summary: Summary, day: Sql | None, verdicts: list[Verdict], sure: Sql
    ) -> None:
        """Count all that has few values in one statement, since each reads all the matches."""
        keys = [constant("0") if day is None else day]
        keys += [_one_or_zero(verdict.sure) for verdict in verdicts]
        for (day_number, *outcomes), count in self._counts_by(keys, sure):
            summary.matched += count
            for number, has_passed in enumerate(outcomes):
                if has_passed:
                    summary.passed[number] += count
            if day is not None:
                summary.days[int(day_number)] += count
        summary.span = (min(summary.days), max(summary.days)) if summary.days else ()

    def _add_values(
        self, summary: Summary, breakdown: Breakdown, values: list[Sql], sure: Sql
    ) -> None:
        """Count each field's values among the `sure` rows, with one statement for each field."""
        for number, (field, sql) in enumerate(zip(breakdown.fields, values, strict=True)):
            for (stored,), count in self._counts_by([sql], sure):
                cell = stored.decode() if isinstance(stored, bytes) else stored
                for value in field.read([cell]):
                    summary.values[number, value] += count

    def _add_map_cells(
        self, summary: Summary, breakdown: Breakdown, sides: Envelope, sure: Sql
    ) -> None:
        """Count the `sure` rows in each cell of the map. Large footprints go under None."""
        columns = 360 * UNITS // breakdown.cell
        top_row = (180 * UNITS - 1) // breakdown.cell
        for (x, y, is_small), count in self._counts_by(_map_cell(sides, breakdown), sure):
            cell = (int(x) % columns, min(int(y), top_row))
            summary.cells[cell if is_small else None] += count

    def _matches_outside(self, sure: Sql) -> Iterator[MappedRow]:
        """Yield the matches among the rows that SQL has not counted."""
        return self._reader.scan(self._may_be_in_dates, is_not(sure), self._may_match)

    def _counts_by(self, keys: list[Sql], where: Sql) -> Iterator[tuple[list[Any], int]]:
        """Yield each combination of the keys' values, with how many candidates have it."""
        candidates = self._reader.candidates(keys, self._may_be_in_dates, where).subquery()
        statement = sa.select(*candidates.c, sa.func.count()).group_by(*candidates.c)
        for *values, count in self._reader.rows(statement):
            yield values, count


def _one_or_zero(test: Sql) -> Sql:
    return sa.case((test, constant("1")), else_=constant("0"))


def _divided(value: Sql, divisor: int) -> Sql:
    """Divide in doubles, without the casts that SQLAlchemy's own division adds."""
    return value.op("/", precedence=_DIVISION_PRECEDENCE)(constant(f"{divisor}e0"))


def _map_cell(sides: Envelope, breakdown: Breakdown) -> list[Sql]:
    """Return the column and row of a box's middle on the map, and whether the box is small.

    This follows `summary.middle_of` step for step, so that rounding goes the same way.
    """
    west, south, east, north = (side * constant("1e0") for side in sides)
    middle_x = west + _divided(east - west, 2) + 180
    middle_y = _divided(south + north, 2) + 90
    is_small = sa.and_(east - west <= breakdown.widest, north - south <= breakdown.widest)
    return [
        sa.func.floor(_divided(sa.func.floor(middle_x * UNITS), breakdown.cell)),
        sa.func.floor(_divided(sa.func.floor(middle_y * UNITS), breakdown.cell)),
        _one_or_zero(is_small),
    ]
