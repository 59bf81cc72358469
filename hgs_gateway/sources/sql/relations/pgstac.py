"""pgstac's ``items`` table. Its ``private`` column is never selected."""

import json
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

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
from hgs_gateway.model.lazy import LazyMapping
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.sources.sql.columns import Column, Kind, Sql, Table, constant
from hgs_gateway.sources.sql.connections.database import Database
from hgs_gateway.sources.sql.relations.pgstac_templates import (
    TAG,
    Templates,
    hydrate,
    without_nulls,
)
from hgs_gateway.sources.sql.relations.relation import Reader, Relation

ITEMS = Table("pgstac", "items")
_STORED = {
    "id": (Kind.TEXT, "text"),
    "collection": (Kind.TEXT, "text"),
    "geometry": (Kind.GEOMETRY, "geometry"),
    "datetime": (Kind.TIMESTAMP, "timestamptz"),
    "end_datetime": (Kind.TIMESTAMP, "timestamptz"),
}
_SAMPLE = 100
_TEXTS = sa.ARRAY(sa.Text)
_OWN_PATH = "SELECT set_config('search_path', 'pgstac', true)"  # Its functions rely on that.
_QUERYABLES = """SELECT name, min(coalesce(property_wrapper, (pgstac.queryable(name)).wrapper))
    FROM pgstac.queryables WHERE property_path IS NULL GROUP BY name
    HAVING bool_and(property_index_type IS NOT NULL AND collection_ids IS NULL) ORDER BY name"""
_COLLECTIONS = sa.table("collections", sa.column("id"), sa.column("content"), schema="pgstac")
_PROPERTIES: Sql = sa.column("content").op("->")(constant("'properties'"))


def collections_in(database: Database, deadline: Deadline) -> list[tuple[str, str, str]]:
    """The id, title and description of each collection."""
    id, content = _COLLECTIONS.columns
    texts = (content.op("->>")(sa.literal_column(f"'{key}'")) for key in ("title", "description"))
    found = database.rows(sa.select(id, *texts).order_by(id), deadline)
    return [(id, title or "", description or "") for id, title, description in found]


class Pgstac(Relation):
    known = replace(stac.FIELDS, time=(), start=("datetime",), end=("end_datetime",))
    times_are_sound = True
    scans_are_cheap = False

    def describe(self, deadline: Deadline) -> None:
        ids = [id for (id,) in self.database.rows(sa.select(_COLLECTIONS.c.id), deadline)]
        self._templates = Templates()
        self._unverified = self.database
        self._keep_templates_of([self.settings.collection] if self.settings.collection else None)
        for name, (kind, type_name) in _STORED.items():
            self.columns[name] = Column(
                name, sa.column(name), kind, type_name, nullable=False, crs=""
            )
        if wanted := self.settings.collection:
            if wanted not in ids:
                hint = did_you_mean(wanted, ids)
                raise SourceError(f"{self.database.label}: there is no collection {wanted!r}{hint}")
            self.filters.append(self.columns["collection"].sql == wanted)
            self.key, self.unique = "id", {"id"}
        self.sample = self.read([], _SAMPLE, deadline)
        # Properties have no fixed set, so any that the settings name is taken to exist.
        named = [*(self.settings.columns or ()), *(self.settings.text or ())]
        named += [item.column for item in self.settings.attributes or () if item.column]
        seen = {name: value for row in self.sample for name, value in row.cells.items()}
        self.wrappers = self._indexed_properties(deadline)
        usual = (ADDRESS, "bbox", "title", "description", "keywords", "updated")
        self._add({name: seen.get(name) for name in (*usual, *seen, *named)})

    def _add(self, examples: Cells) -> None:
        wrappers = dict(self.wrappers)
        added = {name: _property(name, v, wrappers.get(name, "")) for name, v in examples.items()}
        self.columns = self.columns | added | self.columns

    def _keep_templates_of(self, ids: list[str] | None) -> None:
        self.database = self.database.verified_by(partial(self._templates.refresh, ids=ids))

    def settle(self, layout: Layout) -> Reader:
        return self.reader(layout.columns)

    def gains_columns(self, layout: Layout) -> bool:
        return layout.keeps_documents

    def stac_collection(self, id: str, deadline: Deadline) -> dict[str, Any] | None:
        statement = sa.select(_COLLECTIONS.c.content).where(_COLLECTIONS.c.id == id)
        return next((row[0] for row in self._unverified.rows(statement, deadline)), None)

    def batch_key(self) -> Hashable | None:
        return self.wrappers if self.settings.collection else None

    def widened(self, layout: Layout, cells: Cells) -> Layout:
        """With these properties too, unless only some are published."""
        if not layout.keeps_documents:
            return layout
        room = max(0, MAX_COLUMNS - len(layout.columns))
        names = [name for name in cells if name not in layout.columns][:room]
        if not (examples := {name: cells[name] for name in names}):
            return layout
        self._add(examples)
        types = types_of([examples], is_typed=True)
        return replace(layout, columns=(*layout.columns, *names), types=types | layout.types)

    def every_property(self, *where: Sql) -> Cells:
        """With an example of each. It reads all the items that pass the tests."""
        each = sa.func.jsonb_each(_PROPERTIES).table_valued("key", "value", name="hgs_property")
        example = sa.func.min(sa.collate(sa.cast(each.c.value, sa.Text), "C"))
        statement = self.select(each.c.key, example).join(each, sa.true())
        statement = statement.where(sa.func.jsonb_typeof(each.c.value) != "null", *where)
        statement = statement.group_by(each.c.key).order_by(each.c.key).limit(MAX_COLUMNS)
        return {name: jsontext.loads(v) for name, v in self.database.rows(statement, Deadline())}

    def example(self, name: str, deadline: Deadline) -> Cells:
        """The property with one of its values, if any item has it."""
        value: Sql = _PROPERTIES.op("->")(sa.literal(name, sa.Text))
        some = self.select(value).where(sa.func.jsonb_typeof(value) != "null").limit(1)
        rows = self.database.rows(some, deadline) if name.isprintable() else ()
        return {name: rows[0][0]} if rows else {}

    def _indexed_properties(self, deadline: Deadline) -> tuple[tuple[str, str], ...]:
        """Each with the function that its index is on, where all collections agree."""
        with suppress(SourceError), self.database.session(deadline) as connection:
            connection.execute(sa.text(_OWN_PATH))
            return tuple(map(tuple, connection.execute(sa.text(_QUERYABLES))))
        return ()

    def quickly(self, columns: list[Column], text: str, test: Sql) -> Sql:
        """LIKE is quicker than a regular expression. Other than ASCII shows as a backslash."""
        path = sa.column("content").op("#>>")
        texts = (
            c.sql if c.name in _STORED else path(sa.cast(array(["properties", c.name]), _TEXTS))
            for c in columns
        )
        lowered = sa.func.textsend(sa.func.lower(sa.collate(sa.func.concat(*texts), "C")))
        patterns = array([f"%{pattern_of(text.lower())}%", r"%\\%"])
        return (
            sa.func.encode(lowered, "escape").op("LIKE", is_comparison=True)(sa.any_(patterns))
            & test
        )

    def index_advice(self, column: Column, kind: str) -> str | None:
        wrapper = {"number": "to_float", "text": "to_text"}.get(kind)
        if column.name in (*_STORED, *dict(self.wrappers)) or not wrapper:
            return ""
        name = self.database.literal_sql(sa.literal(column.name))
        return (
            f"DELETE FROM pgstac.queryables WHERE name = {name}; INSERT INTO pgstac.queryables "
            f"(name, property_wrapper, property_index_type) VALUES ({name}, '{wrapper}', 'BTREE');"
        )

    def for_collections(self, ids: list[str]) -> "Pgstac":
        """The same relation, over these collections in place of its own."""
        wider = copy(self)
        wider.filters = [*self.filters[:-1], self.columns["collection"].sql.in_(ids)]
        wider._keep_templates_of(ids)
        return wider

    def reader(self, names: Iterable[str]) -> Reader:
        selected, stored_row = super().reader(_STORED)

        def row(values: Sequence[Any]) -> Row:
            """The content stays text until here, so only the rows that are used get parsed."""
            cells, text = stored_row(values).cells, values[len(_STORED)]
            content = jsontext.loads(text)
            template = self._templates.of(str(cells["collection"]), content.pop(TAG, None))
            item = LazyMapping(_whole, (content, template, cells, '": null' in text))
            # Only an asset's roles can be in the template, and they matter only among several.
            address = address_of(content)
            if not address and len(content.get("assets") or ()) > 1:
                address = address_of(hydrate(content, template))
            own = {ADDRESS: address, "bbox": content.get("bbox")}
            return Row((content.get("properties") or {}) | own | cells, "", "", item)

        # This function is declared costly, so it is put off until the rows of the page are known.
        return Reader([*selected, sa.func.pgstac.to_text(sa.column("content"))], row)

    def column(self, name: str | None) -> Column | None:
        return None if name in (ADDRESS, "bbox") else super().column(name)

    def holds_as_written(self, column: Column, text: str) -> bool:
        """A list of keywords is JSON, with its escapes."""
        return column.name != "keywords" or json.dumps(text, ensure_ascii=False)[1:-1] == text


def _property(name: str, example: object, wrapper: str) -> Column:
    """In the form that pgstac's own index on it has, if there is one."""
    key = sa.literal(name, sa.Text, literal_execute=True)
    value: Sql = _PROPERTIES.op("->>", return_type=sa.Text)(key)
    indexed = getattr(sa.func.pgstac, wrapper or "to_text")(_PROPERTIES.op("->")(key))
    if isinstance(example, int | float) and not isinstance(example, bool):
        if wrapper == "to_float":
            return Column(name, indexed, Kind.NUMBER, "float8", is_finite=True)
        is_number = value.regexp_match("^-?[0-9]{1,99}([.][0-9]{1,99})?$")
        number = sa.case((is_number, sa.cast(value, sa.Double)))
        floor = indexed if wrapper == "to_int" else None
        return Column(name, number, Kind.NUMBER, "float8", is_finite=True, floor=floor)
    value = indexed if wrapper == "to_text" else value
    is_text = isinstance(example, str) or name in ("title", "description", "keywords")
    return Column(name, value, Kind.TEXT if is_text else Kind.OTHER, "text")


def _whole(parts: tuple[dict[str, Any], Any, dict[str, Any], bool]) -> dict[str, Any]:
    content, template, stored, has_nulls = parts
    content = without_nulls(content) if has_nulls else content
    geometry = json.loads(shapely.to_geojson(read_geometry(stored["geometry"])[0]))
    own = {"id": stored["id"], "collection": stored["collection"], "geometry": geometry}
    return {"type": "Feature", **hydrate(content, template), **own}
