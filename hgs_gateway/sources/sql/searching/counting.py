"""Count and summarise in SQL the rows that it can be sure of. The model reads the few others."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.search.conditions import TRUE, Touches, all_of
from hgs_gateway.model.search.summary import UNITS, Breakdown, Summary
from hgs_gateway.sources.sql.columns import Sql, constant
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.keyset import Found, KeysetReader
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.conditions import Translator, is_not


class Counting:
    def __init__(
        self,
        reader: KeysetReader,
        translator: Translator,
        relation: Relation,
        layout: Layout,
    ) -> None:
        self._reader, self._translator = reader, translator
        self._relation, self._layout = relation, layout
        query = reader.query
        dates = translator.verdict(query.dates if query.timed else TRUE)
        others = all_of([query.where, *([Touches(query.area)] if query.area else [])])
        self._possible, sure = translator.verdict(others)
        self._maybe, self._sure = dates.maybe, sa.and_(dates.sure, sure)

    def count(self) -> int | None:
        """None if SQL can be sure of no row."""
        if isinstance(self._sure, sa.False_):
            return None
        kind = sa.case((self._sure, constant("1")), (self._possible, constant("0")))
        counts = dict(self._grouped(kind, sa.true()))
        doubtful = self._doubtful(self._sure) if counts.get(0) else ()
        return counts.get(1, 0) + sum(1 for _ in doubtful)

    def summary(self, breakdown: Breakdown) -> Summary | None:
        translator, layout, start = self._translator, self._layout, self._translator.start
        values = [
            value for field in breakdown.fields if (value := translator.value_of(field)) is not None
        ]
        tests = list(map(translator.verdict, breakdown.conditions))
        day, place = start.day() if start else None, places.envelope_of(self._relation, layout)
        if (
            len(values) < len(breakdown.fields)
            or (layout.dated and day is None)
            or (layout.located and not place)
        ):
            return None
        known = [
            *(test.is_decided for test in tests),
            *([start.plain] if start else []),
            *(place or ())[1:],
        ]
        if isinstance(sure := sa.and_(self._sure, *known), sa.False_):
            return None
        summary = Summary(breakdown)
        passes = [sa.case((test.sure, constant("1")), else_=constant("0")) for test in tests]
        # Each statement reads all the matches, so what has few values is counted in one.
        for (when, *passed), count in self._grouped_by(
            [constant("0") if day is None else day, *passes], sure
        ):
            summary.matched += count
            summary.passed.update({number: count for number, flag in enumerate(passed) if flag})
            summary.days.update({} if day is None else {int(when): count})
        summary.span = (min(summary.days), max(summary.days)) if summary.days else ()
        for number, (field, value) in enumerate(zip(breakdown.fields, values, strict=True)):
            for cell, count in self._grouped(value, sure):
                cell = cell.decode() if isinstance(cell, bytes) else cell
                summary.values.update({(number, v): count for v in field.read([cell])})
        for (x, y, is_small), count in (
            self._grouped_by(_cell(place[0], breakdown), sure) if place else ()
        ):
            x, y = (
                int(x) % (360 * UNITS // breakdown.cell),
                min(int(y), (180 * UNITS - 1) // breakdown.cell),
            )
            summary.cells[(x, y) if is_small else None] += count
        for found in self._doubtful(sure):
            summary.add(found.record)
        return summary

    def _doubtful(self, sure: Sql) -> Iterator[Found]:
        return self._reader.scan(self._maybe, is_not(sure), self._possible)

    def _grouped(self, key: Sql, where: Sql) -> Iterator[tuple[Any, int]]:
        return ((value, count) for (value,), count in self._grouped_by([key], where))

    def _grouped_by(self, keys: list[Sql], where: Sql) -> Iterator[tuple[Sequence[Any], int]]:
        rows = self._reader.candidates(keys, self._maybe, where).subquery()
        statement = sa.select(*rows.c, sa.func.count()).group_by(*rows.c)
        return ((key, count) for *key, count in self._reader.rows(statement))


def _cell(sides: list[Sql], breakdown: Breakdown) -> list[Sql]:
    """As `middle_of` works it out, step for step, so that rounding goes the same way."""
    west, south, east, north = (side * constant("1e0") for side in sides)

    def over(value: Sql, divisor: int) -> Sql:
        return value.op("/", precedence=8)(constant(f"{divisor}e0"))

    middles = west + over(east - west, 2) + 180, over(south + north, 2) + 90
    is_small = sa.and_(east - west <= breakdown.widest, north - south <= breakdown.widest)
    cells = [
        sa.func.floor(over(sa.func.floor(middle * UNITS), breakdown.cell)) for middle in middles
    ]
    return [*cells, sa.case((is_small, constant("1")), else_=constant("0"))]
