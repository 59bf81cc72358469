"""What searching a relation in place costs, and the indexes that would help. Nothing is created."""

import re
import warnings
from collections.abc import Iterator

import sqlalchemy as sa

from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.sources.sql.columns import Column, Kind, Sql
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.planner import time_columns
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.time_columns import TextTimeColumn

_SNAPSHOT = "`snapshot = true` avoids that."


def advise(relation: Relation, layout: Layout, rows: int) -> Iterator[str]:
    adviser = _Adviser(relation, layout, rows)
    for lines in (
        adviser.on_time(),
        adviser.on_place(),
        adviser.on_text(),
        adviser.on_keys(),
        adviser.on_fields(),
        adviser.on_padding(),
    ):
        yield from lines


class _Adviser:
    def __init__(self, relation: Relation, layout: Layout, rows: int) -> None:
        self._relation, self._layout, self._all = relation, layout, f"all {rows:,} rows"
        self._indexed: set[tuple[str, str]] = set()
        if relation.table and not relation.is_view:
            with (
                relation.database.session(Deadline()) as connection,
                warnings.catch_warnings(action="ignore"),
            ):
                self._indexed = relation.dialect.indexed(connection, relation.table)

    def on_time(self) -> Iterator[str]:
        times = time_columns(self._relation, self._layout)
        if times is None:
            yield (
                "cost: SQL cannot sort these times, so for each page the gateway reads every "
                f"candidate, up to {self._all}. {_SNAPSHOT}"
            )
            return
        for role, timed in times.items():
            name = timed.column.name
            if role == "end" and (span := self._relation.column(name)) and span.ends:
                yield from self._index(span, "period", f"A search by date may read {self._all}")
            elif not self._relation.times_are_sound:
                use = "A search by date_after may read" if role == "end" else "Each search sorts"
                yield from self._index(timed.column, "order", f"{use} {self._all}")
            if isinstance(timed, TextTimeColumn) and role != "end":
                yield (
                    f"cost: {name!r} is text, so each search has the database look through "
                    f"{self._all} for dates that are not plain ISO 8601, and the gateway sorts "
                    f"those {self._count(timed.odd):,}."
                )
                yield from self._partial_index(timed.column, timed.odd)

    def on_place(self) -> Iterator[str]:
        relation, layout = self._relation, self._layout
        if not layout.located:
            return
        column = relation.spatial_column(layout.fields.footprint)
        narrows = places.narrow(Area.box(0, 0, 1, 1), relation, layout, Deadline())
        projected = column and not is_lon_lat(layout.fields.crs or column.crs or "")
        if relation.settings.keep_unlocated or not (narrows or projected):
            yield (
                "cost: SQL cannot test these footprints, so for a box the gateway reads rows "
                f"until the page is full, up to {self._all}. {_SNAPSHOT}"
            )
        elif column:
            if not (column.tree is not None or relation.times_are_sound):
                yield from self._index(column, "place", f"A box may read {self._all}")
            if not projected:
                yield from self._on_irregular(column)
        elif latitude := relation.column(layout.fields.latitude or layout.fields.south):
            yield from self._index(latitude, "order", f"A box may read {self._all}")

    def _on_irregular(self, column: Column) -> Iterator[str]:
        beyond, wide = places.irregular(column, self._relation.dialect) or (sa.false(),) * 2
        if count := self._count(wide):
            yield (
                f"cost: {count:,} footprints are very wide, or are rings not cut at the 180th "
                "meridian. An index cannot rule them out, so the gateway tests them for most boxes."
            )
        if count := self._count(beyond):
            yield (
                f"note: {count:,} footprints have longitudes past ±180. Each box also looks a "
                "turn east and west, so they cost nothing more."
            )

    def on_text(self) -> Iterator[str]:
        fields = self._layout.fields
        names = [
            field if isinstance(field, str) else getattr(fields, field.value)
            for field in self._layout.text_fields
        ]
        for column in filter(None, map(self._relation.column, dict.fromkeys(names))):
            if column.type_name in ("text", "varchar") and not self._relation.times_are_sound:
                yield from self._index(column, "text", f"A rare text may read {self._all}")

    def on_keys(self) -> Iterator[str]:
        for role in "id", "uri":
            column = self._relation.column(next(iter(self._layout.columns_of(role)), None))
            if not column or column.name in self._relation.unique:
                continue
            if column.name not in self._layout.unique:
                cost = f"Each page looks through {self._all} for repeats"
                yield from self._index(column, "equality", cost)
            elif role == "id":
                yield from self._index(column, "equality", f"A record's page reads {self._all}")

    def on_fields(self) -> Iterator[str]:
        """Of those that people choose by: numbers with ranges, and codes such as a tile."""
        layout = self._layout
        names = [column for item, column in layout.objects() if item.is_range]
        names += [
            c for c in layout.code_columns if c not in (column for _, column in layout.objects())
        ]
        for column in filter(None, map(self._relation.column, dict.fromkeys(names))):
            cost = f"A filter or sort on {column.name!r} may read {self._all}"
            statement = self._relation.index_advice(column, layout.types.get(column.name, ""))
            if statement is None:
                yield from self._index(column, "order", cost)
            elif statement:
                yield from (f"cost: {cost}. This would help:", f"  {statement}")

    def on_padding(self) -> Iterator[str]:
        relation = self._relation
        names = self._layout.columns if relation.scans_are_cheap else ()
        for column in filter(None, map(relation.column, names)):
            if not relation.is_padded(column) and relation.finds_padding(column):
                yield (
                    f"doubt: far down the table, {column.name!r} has values with spaces around "
                    f"them, which a filter with = or IN would miss. {_SNAPSHOT}"
                )

    def _count(self, test: Sql) -> int:
        statement = self._relation.select(sa.func.count()).where(test)
        return int(self._relation.database.rows(statement, Deadline())[0][0])

    def _index(self, column: Column, purpose: str, cost: str) -> Iterator[str]:
        is_there = {(column.name, purpose), (self._name(column, purpose), "name")} & self._indexed
        if is_there:
            return
        if column.is_derived and not self._relation.dialect.has_expression_indexes:
            yield f"cost: {cost}, since {column.name!r} is nested. {_SNAPSHOT}"
        elif statement := self._statement(column, purpose):
            if self._relation.is_view:
                yield f"cost: {cost}, unless the table under {column.name!r} has an index for it."
            else:
                yield f"cost: {cost}. This would help:"
                yield f"  {statement}"
        self._indexed.add((column.name, purpose))

    def _partial_index(self, column: Column, test: Sql) -> Iterator[str]:
        relation = self._relation
        name = self._name(column, "odd")
        if (
            relation.dialect.has_partial_indexes
            and not relation.is_view
            and column.kind is Kind.TEXT
        ):
            statement = self._statement(column, "order", name).removesuffix(";")
            yield f"  {statement} WHERE {relation.database.literal_sql(test)};"

    def _name(self, column: Column, purpose: str) -> str:
        table = self._relation.table.name if self._relation.table else ""
        short = column.name[-20:] if column.is_derived else column.name[:20]
        return re.sub(r"[^a-z0-9]+", "_", f"hgs_{table[:20]}_{short}_{purpose}".lower())

    def _statement(self, column: Column, purpose: str, name: str = "") -> str:
        quoted = self._relation.database.quoted
        table = ".".join(quoted(part) for part in self._relation.table or () if part)
        expression = f"({self._relation.database.literal_sql(column.sql)})"
        return self._relation.dialect.index_sql(
            table,
            expression if column.is_derived else quoted(column.name),
            column,
            name or self._name(column, purpose),
            purpose,
        )
