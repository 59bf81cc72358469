"""What searching a relation in place costs, and the indexes that would help. Nothing is created."""

import re
import warnings
from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.sources.sql.columns import Kind, Purpose, Sql, SqlColumn
from hgs_gateway.sources.sql.dialects.inspection import Indexes
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation import places
from hgs_gateway.sources.sql.translation.time_columns import (
    TextTimeColumn,
    TimeColumn,
    time_columns,
)

_SNAPSHOT = "`snapshot = true` avoids that."
_MAX_NAME_PART = 20  # Two of these and our own words fit every engine's limit on a name.


def advise(relation: Relation, layout: Layout, rows: int) -> Iterator[str]:
    """Yield lines for `hgs check` about a relation that has so many rows."""
    adviser = _Adviser(relation, layout, rows)
    yield from adviser.on_times()
    yield from adviser.on_places()
    yield from adviser.on_texts()
    yield from adviser.on_keys()
    yield from adviser.on_fields()
    yield from adviser.on_padding()


class _Adviser:
    """Gives advice by topic, and advises each index only once."""

    def __init__(self, relation: Relation, layout: Layout, rows: int) -> None:
        self._relation = relation
        self._layout = layout
        self._all_rows = f"all {rows:,} rows"
        # pgstac, whose times are sound, indexes them and its footprints itself, by partition.
        self._manages_own_indexes = relation.times_are_sound
        self._indexes = Indexes(served=set(), names=set())
        if relation.table and not relation.is_view:
            with (
                relation.database.session(Deadline()) as connection,
                warnings.catch_warnings(action="ignore"),  # Of indexes that SQLAlchemy cannot read.
            ):
                self._indexes = relation.dialect.indexes(connection, relation.table)

    def on_times(self) -> Iterator[str]:
        """Advise on the time columns, by which every search is sorted."""
        times = time_columns(self._relation, self._layout)
        if times is None:
            yield (
                "cost: SQL cannot sort these times, so for each page the gateway reads every "
                f"candidate, up to {self._all_rows}. {_SNAPSHOT}"
            )
            return
        for role, time in times.items():
            if role == "end":
                yield from self._on_end(time.column)
            else:
                yield from self._on_start(time)

    def _on_start(self, time: TimeColumn) -> Iterator[str]:
        """Advise an index for the usual order, and for text a second one of its odd dates.

        An odd date is one that is not plain ISO 8601. SQL cannot sort those, so each search must
        find them all.
        """
        if not self._manages_own_indexes:
            cost = f"Each search sorts {self._all_rows}"
            yield from self._unless_indexed(time.column, Purpose.ORDER, cost)
        if isinstance(time, TextTimeColumn):
            yield (
                f"cost: {time.column.name!r} is text, so each search has the database look through "
                f"{self._all_rows} for dates that are not plain ISO 8601, and the gateway sorts "
                f"those {self._count(time.odd):,}."
            )
            yield from self._partial_index(time.column, time.odd)

    def _on_end(self, end: SqlColumn) -> Iterator[str]:
        """Advise an index for searches by date: on the end, or on the range that it is part of."""
        whole = self._relation.column(end.name)
        if whole and whole.ends:  # It is one end of a range.
            cost = f"A search by date may read {self._all_rows}"
            yield from self._unless_indexed(whole, Purpose.PERIOD, cost)
        elif not self._manages_own_indexes:
            cost = f"A search by date_after may read {self._all_rows}"
            yield from self._unless_indexed(end, Purpose.ORDER, cost)

    def on_places(self) -> Iterator[str]:
        """Advise the index that a search by box needs, or say that SQL cannot narrow one."""
        relation, layout = self._relation, self._layout
        if not layout.located:
            return
        geometry = relation.spatial_column(layout.fields.footprint)
        # A trial box shows whether SQL can narrow by place at all.
        any_box = Area.box(0, 0, 1, 1)
        can_narrow = places.narrow(any_box, relation, layout, Deadline())
        # A projection may hold the boxes that visitors ask for, though it cannot hold that one.
        is_projected = geometry and not is_lon_lat(layout.fields.crs or geometry.crs or "")
        cost = f"A box may read {self._all_rows}"
        if relation.settings.keep_unlocated or not (can_narrow or is_projected):
            yield (
                "cost: SQL cannot test these footprints, so for a box the gateway reads rows "
                f"until the page is full, up to {self._all_rows}. {_SNAPSHOT}"
            )
        elif geometry:
            if geometry.rtree is None and not self._manages_own_indexes:
                yield from self._unless_indexed(geometry, Purpose.PLACE, cost)
            if not is_projected:
                yield from self._on_irregular(geometry)
        elif latitude := relation.column(layout.fields.latitude or layout.fields.south):
            yield from self._unless_indexed(latitude, Purpose.ORDER, cost)

    def _on_irregular(self, geometry: SqlColumn) -> Iterator[str]:
        """Report the footprints that a plain search of the spatial index would miss."""
        tests = places.irregular_tests(geometry, self._relation.dialect)
        if tests is None:
            return
        if count := self._count(tests.very_wide):
            yield (
                f"cost: {count:,} footprints are very wide, or are rings not cut at the 180th "
                "meridian. An index cannot rule them out, so the gateway tests them for most boxes."
            )
        if count := self._count(tests.off_the_map):
            yield (
                f"note: {count:,} footprints have longitudes past ±180. Each box also looks a "
                "turn east and west, so they cost nothing more."
            )

    def on_texts(self) -> Iterator[str]:
        """Advise an index for substrings on each searched text column, if the engine has such."""
        if self._manages_own_indexes:
            return
        names = [
            field if isinstance(field, str) else getattr(self._layout.fields, field.value)
            for field in self._layout.text_fields
        ]
        for column in self._columns_named(names):
            if column.type_name in ("text", "varchar"):
                cost = f"A rare text may read {self._all_rows}"
                yield from self._unless_indexed(column, Purpose.TEXT, cost)

    def on_keys(self) -> Iterator[str]:
        """Advise indexes on the id and the address, by which records and duplicates are found."""
        for role in ("id", "uri"):
            names = self._layout.columns_of(role)
            column = self._relation.column(names[0]) if names else None
            if not column or column.name in self._relation.unique:
                continue
            if column.name not in self._layout.unique:
                cost = f"Each page looks through {self._all_rows} for repeats"
                yield from self._unless_indexed(column, Purpose.EQUALITY, cost)
            elif role == "id":
                cost = f"A record's page reads {self._all_rows}"
                yield from self._unless_indexed(column, Purpose.EQUALITY, cost)

    def on_fields(self) -> Iterator[str]:
        """Advise on what people choose by: numbers with ranges, and codes such as a tile."""
        layout = self._layout
        attribute_columns = {column for _, column in layout.objects()}
        names = [column for item, column in layout.objects() if item.is_range]
        names += [name for name in layout.code_columns if name not in attribute_columns]
        for column in self._columns_named(names):
            cost = f"A filter or sort on {column.name!r} may read {self._all_rows}"
            statement = self._relation.index_advice(column, layout.types.get(column.name))
            if statement is None:
                yield from self._unless_indexed(column, Purpose.ORDER, cost)
            elif statement:
                yield f"cost: {cost}. This would help:"
                yield f"  {statement}"

    def on_padding(self) -> Iterator[str]:
        """Warn of texts with spaces around them that lie beyond the rows which a search checks.

        The model trims a text before it compares it. A search that has seen no such spaces uses a
        plain `=`, and so would miss those rows.
        """
        relation = self._relation
        if not relation.scans_are_cheap:
            return
        for column in self._columns_named(self._layout.columns):
            if not relation.is_padded(column) and relation.finds_padding(column):
                yield (
                    f"doubt: far down the table, {column.name!r} has values with spaces around "
                    f"them, which a filter with = or IN would miss. {_SNAPSHOT}"
                )

    def _columns_named(self, names: Iterable[str]) -> list[SqlColumn]:
        """Return, once each, the columns among some names that SQL can test."""
        columns = (self._relation.column(name) for name in dict.fromkeys(names))
        return [column for column in columns if column]

    def _count(self, test: Sql) -> int:
        statement = self._relation.select(sa.func.count()).where(test)
        return int(self._relation.database.value(statement, Deadline()))

    def _unless_indexed(self, column: SqlColumn, purpose: Purpose, cost: str) -> Iterator[str]:
        """Yield a cost and the index that would avoid it, unless that exists or was advised."""
        name = self._index_name(column, purpose.value)
        if (column.name, purpose) in self._indexes.served or name in self._indexes.names:
            return
        self._indexes.served.add((column.name, purpose))
        if column.is_derived and not self._relation.dialect.has_expression_indexes:
            yield f"cost: {cost}, since {column.name!r} is nested. {_SNAPSHOT}"
        elif statement := self._create_index(column, purpose, name):
            if self._relation.is_view:
                yield f"cost: {cost}, unless the table under {column.name!r} has an index for it."
            else:
                yield f"cost: {cost}. This would help:"
                yield f"  {statement}"

    def _partial_index(self, column: SqlColumn, test: Sql) -> Iterator[str]:
        """Yield the statement for an index of only the rows that pass a test, if there can be."""
        relation = self._relation
        if relation.is_view or not relation.dialect.has_partial_indexes:
            return
        if column.kind is Kind.TEXT:
            whole = self._create_index(column, Purpose.ORDER, self._index_name(column, "odd"))
            yield f"  {whole.removesuffix(';')} WHERE {relation.database.literal_sql(test)};"

    def _index_name(self, column: SqlColumn, ending: str) -> str:
        """Return the name to advise for an index, by which a later check sees that it exists."""
        table = self._relation.table.name if self._relation.table else ""
        # Nested values differ at the ends of their paths.
        part = column.name[-_MAX_NAME_PART:] if column.is_derived else column.name[:_MAX_NAME_PART]
        return re.sub(r"[^a-z0-9]+", "_", f"hgs_{table[:_MAX_NAME_PART]}_{part}_{ending}".lower())

    def _create_index(self, column: SqlColumn, purpose: Purpose, name: str) -> str:
        """Return the statement that would index a column, or '' if the engine has no such index."""
        database = self._relation.database
        table = ".".join(database.quoted(part) for part in self._relation.table or () if part)
        if column.is_derived:
            indexed = f"({database.literal_sql(column.sql)})"
        else:
            indexed = database.quoted(column.name)
        return self._relation.dialect.index_sql(table, indexed, column, name, purpose)
