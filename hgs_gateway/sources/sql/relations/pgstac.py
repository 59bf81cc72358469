"""pgstac's ``items`` table. Its ``private`` column is never selected."""

import json
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import shapely
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import array

from hgs_gateway.errors import SourceError, did_you_mean
from hgs_gateway.formats import jsontext
from hgs_gateway.formats.geometries import read_geometry
from hgs_gateway.formats.stac_documents import address_of
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.types import types_of
from hgs_gateway.ingest.layout import ADDRESS, Layout
from hgs_gateway.ingest.rows import MAX_COLUMNS, Cells, Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.lazy import LazyMapping
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.sources.sql.columns import Kind, Sql, SqlColumn, TableName, constant
from hgs_gateway.sources.sql.connections.database import Database
from hgs_gateway.sources.sql.relations.pgstac_templates import (
    VERSION_KEY,
    Templates,
    hydrate,
    without_nulls,
)
from hgs_gateway.sources.sql.relations.relation import Relation, RowReader

ITEMS = TableName("pgstac", "items")
# The table's own columns, with their kinds and types. All else is in its `content`.
_STORED = {
    "id": (Kind.TEXT, "text"),
    "collection": (Kind.TEXT, "text"),
    "geometry": (Kind.GEOMETRY, "geometry"),
    "datetime": (Kind.TIMESTAMP, "timestamptz"),
    "end_datetime": (Kind.TIMESTAMP, "timestamptz"),
}
_TEXT_PROPERTIES = ("title", "description", "keywords")
_USUAL_CELLS = (ADDRESS, "bbox", *_TEXT_PROPERTIES, "updated")
_SAMPLE = 100
_USE_OWN_PATH = "SELECT set_config('search_path', 'pgstac', true)"  # Its functions rely on that.
_QUERYABLES = """SELECT name,
    min(coalesce(property_wrapper, (pgstac.queryable(name)).wrapper)) AS wrapper
    FROM pgstac.queryables WHERE property_path IS NULL GROUP BY name
    HAVING bool_and(property_index_type IS NOT NULL AND collection_ids IS NULL) ORDER BY name"""
_WRAPPER_OF_TYPE = {DataType.NUMBER: "to_float", DataType.TEXT: "to_text"}
_DECIMAL_TEXT = "^-?[0-9]{1,99}([.][0-9]{1,99})?$"
_COLLECTIONS = sa.table("collections", sa.column("id"), sa.column("content"), schema="pgstac")
_PROPERTIES: Sql = sa.column("content").op("->")(constant("'properties'"))


class CollectionSummary(NamedTuple):
    """What a catalogue's settings take from a STAC collection."""

    id: str
    title: str
    description: str


def collections_in(database: Database, deadline: Deadline) -> list[CollectionSummary]:
    """Return pgstac's collections, in order of id."""
    text_at = _COLLECTIONS.c.content.op("->>")
    statement = sa.select(
        _COLLECTIONS.c.id, text_at(constant("'title'")), text_at(constant("'description'"))
    )
    rows = database.rows(statement.order_by(_COLLECTIONS.c.id), deadline)
    return [CollectionSummary(id, title or "", about or "") for id, title, about in rows]


class Pgstac(Relation):
    """The items of one collection, or of all. Each of their properties is a column."""

    known_fields = replace(stac.FIELDS, time=(), start=("datetime",), end=("end_datetime",))
    times_are_sound = True
    scans_are_cheap = False

    def describe(self, deadline: Deadline) -> None:
        """Set up pgstac's fixed columns, and one for each property that is sampled or named."""
        ids = [id for (id,) in self.database.rows(sa.select(_COLLECTIONS.c.id), deadline)]
        wanted = self.settings.collection
        if wanted and wanted not in ids:
            hint = did_you_mean(wanted, ids)
            raise SourceError(f"{self.database.label}: there is no collection {wanted!r}{hint}")
        # These connections skip the refresh of templates, which only reading items needs.
        self._without_templates = self.database
        self._templates = Templates()
        self._keep_templates_of([wanted] if wanted else None)
        for name, (kind, type_name) in _STORED.items():
            column = SqlColumn(name, sa.column(name), kind, type_name, nullable=False, crs="")
            self.columns[name] = column
        if wanted:
            self.filters.append(self.columns["collection"].sql == wanted)
            self.primary_key = "id"
            self.unique = {"id"}
        self.sample = self.read([], _SAMPLE, deadline)
        self._wrappers = self._indexed_properties(deadline)

        # Properties have no fixed set, so any that the settings name is taken to exist.
        named = [*(self.settings.columns or ()), *(self.settings.text or ())]
        named += [item.column for item in self.settings.attributes or () if item.column]
        seen = {name: value for row in self.sample for name, value in row.cells.items()}
        self._add_columns({name: seen.get(name) for name in (*_USUAL_CELLS, *seen, *named)})

    def _indexed_properties(self, deadline: Deadline) -> dict[str, str]:
        """Return each indexed property's wrapper function, where all collections agree."""
        with suppress(SourceError), self.database.session(deadline) as connection:
            connection.execute(sa.text(_USE_OWN_PATH))
            return {row.name: row.wrapper for row in connection.execute(sa.text(_QUERYABLES))}
        return {}

    def _add_columns(self, examples: Cells) -> None:
        """Add columns for new properties. The dict is replaced, since other threads read it."""
        added = {
            name: _property_column(name, example, self._wrappers.get(name, ""))
            for name, example in examples.items()
            if name not in self.columns
        }
        self.columns = self.columns | added

    def _keep_templates_of(self, ids: list[str] | None) -> None:
        """Have each session refresh the templates of some collections, or with None of all."""
        self.database = self.database.verified_by(partial(self._templates.refresh, ids=ids))

    def settle(self, layout: Layout) -> RowReader:
        return self.reader(layout.columns)

    def reader(self, names: Iterable[str]) -> RowReader:
        """Return a reader of whole items, whatever the names."""
        stored = super().reader(_STORED)

        def row(values: Sequence[Any]) -> Row:
            """Return an item's row. The whole item is put together only if it is asked for."""
            # The content stays text until here, so only the rows that are used get parsed.
            cells, text = stored.row(values).cells, values[len(_STORED)]
            content = jsontext.loads(text)
            template = self._templates.of(str(cells["collection"]), content.pop(VERSION_KEY, None))
            has_nulls = '": null' in text
            item = LazyMapping(_whole_item, (content, template, cells, has_nulls))
            # Only an asset's roles can be in the template, and they matter only among several.
            address = address_of(content)
            if not address and len(content.get("assets") or ()) > 1:
                address = address_of(hydrate(content, template))
            own = {ADDRESS: address, "bbox": content.get("bbox")}
            return Row((content.get("properties") or {}) | own | cells, "", "", item)

        # This function is declared costly, so it is put off until the rows of the page are known.
        content_as_text = sa.func.pgstac.to_text(sa.column("content"))
        return RowReader([*stored.selected, content_as_text], row)

    def column(self, name: str | None) -> SqlColumn | None:
        return None if name in (ADDRESS, "bbox") else super().column(name)

    def holds_as_written(self, column: SqlColumn, text: str) -> bool:
        """Allow for a list of keywords being JSON, in which some characters are escaped."""
        return column.name != "keywords" or json.dumps(text, ensure_ascii=False) == f'"{text}"'

    def quickly(self, columns: list[SqlColumn], text: str, test: Sql) -> Sql:
        """Try LIKE first, which is quicker than a regular expression.

        Any character that is not ASCII is escaped with a backslash, and so lets its row through.
        """
        joined = sa.func.concat(*map(_stored_text, columns))
        lowered = sa.func.textsend(sa.func.lower(sa.collate(joined, "C")))
        escaped = sa.func.encode(lowered, "escape")
        patterns = array([f"%{pattern_of(text.lower())}%", r"%\\%"])
        return sa.and_(escaped.op("LIKE", is_comparison=True)(sa.any_(patterns)), test)

    def index_advice(self, column: SqlColumn, data_type: DataType | None) -> str | None:
        """Advise registering a property as a queryable, which has pgstac make its own index."""
        wrapper = _WRAPPER_OF_TYPE.get(data_type) if data_type else None
        if not wrapper or column.name in _STORED or column.name in self._wrappers:
            return ""
        name = self.database.literal_sql(sa.literal(column.name))
        return (
            f"DELETE FROM pgstac.queryables WHERE name = {name}; INSERT INTO pgstac.queryables "
            f"(name, property_wrapper, property_index_type) VALUES ({name}, '{wrapper}', 'BTREE');"
        )

    def gains_columns(self, layout: Layout) -> bool:
        """Tell whether all properties are published, and not only those that `columns` lists."""
        return layout.keeps_documents

    def widened(self, layout: Layout, cells: Cells) -> Layout:
        """Add new properties as columns, as far as `MAX_COLUMNS` allows, typed by these values."""
        if not self.gains_columns(layout):
            return layout
        room = max(0, MAX_COLUMNS - len(layout.columns))
        names = [name for name in cells if name not in layout.columns][:room]
        if not names:
            return layout
        examples = {name: cells[name] for name in names}
        self._add_columns(examples)
        types = types_of([examples], is_typed=True)
        return replace(layout, columns=(*layout.columns, *names), types=types | layout.types)

    def every_property(self, *where: Sql) -> Cells:
        """Have the database list the keys of all items' properties, each with a value not null."""
        each = sa.func.jsonb_each(_PROPERTIES).table_valued("key", "value", name="hgs_property")
        example = sa.func.min(sa.collate(sa.cast(each.c.value, sa.Text), "C"))
        statement = (
            self.select(each.c.key, example)
            .join(each, sa.true())
            .where(sa.func.jsonb_typeof(each.c.value) != "null", *where)
            .group_by(each.c.key)
            .order_by(each.c.key)
            .limit(MAX_COLUMNS)
        )
        rows = self.database.rows(statement, Deadline())
        return {name: jsontext.loads(text) for name, text in rows}

    def example(self, name: str, deadline: Deadline) -> Cells:
        """Look through the items for the first that has a value for this property."""
        if not name.isprintable():  # The database would refuse a NUL.
            return {}
        value: Sql = _PROPERTIES.op("->")(sa.literal(name, sa.Text))
        statement = self.select(value).where(sa.func.jsonb_typeof(value) != "null").limit(1)
        for (example,) in self.database.rows(statement, deadline):
            return {name: example}
        return {}

    def stac_collection(self, id: str, deadline: Deadline) -> dict[str, Any] | None:
        statement = sa.select(_COLLECTIONS.c.content).where(_COLLECTIONS.c.id == id)
        contents = [content for (content,) in self._without_templates.rows(statement, deadline)]
        return contents[0] if contents else None

    def batch_key(self) -> Hashable | None:
        """Let single collections be joined if the same properties are indexed in the same way."""
        return tuple(self._wrappers.items()) if self.settings.collection else None

    def for_collections(self, ids: list[str]) -> Relation:
        """Return a copy whose last filter, which names its collection, names all of these."""
        *other_filters, _own_collection = self.filters
        wider = copy(self)
        wider.filters = [*other_filters, self.columns["collection"].sql.in_(ids)]
        wider._keep_templates_of(ids)
        return wider


def _stored_text(column: SqlColumn) -> Sql:
    """Return a column's text in one step, without any wrapper function."""
    if column.name in _STORED:
        return column.sql
    path = sa.cast(array(["properties", column.name]), sa.ARRAY(sa.Text))
    return sa.column("content").op("#>>")(path)


def _property_column(name: str, example: object, wrapper: str) -> SqlColumn:
    """Return a property in the form that pgstac's own index on it has, if it has a `wrapper`."""
    key = sa.literal(name, sa.Text, literal_execute=True)
    text: Sql = _PROPERTIES.op("->>", return_type=sa.Text)(key)
    indexed = getattr(sa.func.pgstac, wrapper or "to_text")(_PROPERTIES.op("->")(key))
    if isinstance(example, int | float) and not isinstance(example, bool):
        if wrapper == "to_float":
            return SqlColumn(name, indexed, Kind.NUMBER, "float8", is_finite=True)
        number = sa.case((text.regexp_match(_DECIMAL_TEXT), sa.cast(text, sa.Double)))
        floor = indexed if wrapper == "to_int" else None
        return SqlColumn(name, number, Kind.NUMBER, "float8", is_finite=True, floor=floor)
    kind = Kind.TEXT if isinstance(example, str) or name in _TEXT_PROPERTIES else Kind.OTHER
    return SqlColumn(name, indexed if wrapper == "to_text" else text, kind, "text")


def _whole_item(parts: tuple[dict[str, Any], Any, dict[str, Any], bool]) -> dict[str, Any]:
    """Put an item together as pgstac's `get_item` would."""
    content, template, stored, has_nulls = parts
    if has_nulls:
        content = without_nulls(content)
    shape, *_ = read_geometry(stored["geometry"])
    return {
        "type": "Feature",
        **hydrate(content, template),
        "id": stored["id"],
        "collection": stored["collection"],
        "geometry": json.loads(shapely.to_geojson(shape)),
    }
