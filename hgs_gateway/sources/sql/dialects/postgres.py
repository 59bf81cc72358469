"""PostgreSQL's catalogue, types and SQL, with or without PostGIS."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from hgs_gateway.formats import jsontext
from hgs_gateway.model.values.time import DAY, Instant, day_number
from hgs_gateway.sources.sql.columns import Column, Kind, Named, Selected, Sql, Table, constant
from hgs_gateway.sources.sql.dialects import postgres_times as times
from hgs_gateway.sources.sql.dialects.base import NUMBER_TEXT, SPACES, Nested
from hgs_gateway.sources.sql.dialects.postgis import Postgis
from hgs_gateway.sources.sql.dialects.postgres_sessions import PostgresSessions

_KINDS = {
    **dict.fromkeys(("text", "varchar", "bpchar", "name", "citext", "uuid", "enum"), Kind.TEXT),
    **dict.fromkeys(("int2", "int4", "int8"), Kind.INTEGER),
    **dict.fromkeys(("float4", "float8", "numeric"), Kind.NUMBER),
    **dict.fromkeys(("timestamp", "timestamptz"), Kind.TIMESTAMP),
    **dict.fromkeys(("geometry", "geography"), Kind.GEOMETRY),
    **dict.fromkeys(("bytea", "_bytea", "raster", "tsvector"), Kind.BYTES),
    "date": Kind.DATE,
}
_JSON = ("json", "jsonb")
_READ_AS_THEY_ARE = ("bool", *_JSON, "_text", "_varchar", "_int2", "_int4", "_int8", "_float4",
                     "_float8", "_numeric")  # fmt: skip
_TABLES = """SELECT n.nspname, c.relname
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
    AND n.nspname !~ '^(pg_|information_schema$)' AND has_schema_privilege(n.oid, 'USAGE')
    AND has_any_column_privilege(c.oid, 'SELECT')
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')
    ORDER BY NOT pg_table_is_visible(c.oid), 1, 2"""
# With what a range is of. Only from version 14 has pg_range a column for the multirange.
_TYPES = """SELECT t.oid::int8,
    CASE typtype WHEN 'e' THEN 'enum' WHEN 'm' THEN 'multirange' ELSE typname END,
    (SELECT s.typname FROM pg_range r JOIN pg_type s ON s.oid = r.rngsubtype
     WHERE t.oid IN (rngtypid, (to_jsonb(r) ->> 'rngmultitypid')::oid))
    FROM pg_type t WHERE t.oid::int8 = ANY(:codes)"""
_TABLE = "format('%I.%I', CAST(:schema AS text), CAST(:name AS text))::regclass"
_READABLE = f"""SELECT attname FROM pg_attribute WHERE attrelid = {_TABLE} AND attnum > 0
    AND NOT attisdropped AND has_column_privilege(attrelid, attnum, 'SELECT') ORDER BY attnum"""
# A parent's constraints do not cover its children, and a failed index covers nothing.
_KEEPS_CONSTRAINTS = f"""SELECT (relkind = 'p' OR NOT EXISTS (
        SELECT FROM pg_inherits WHERE inhparent = c.oid))
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisunique AND NOT indisvalid)
    FROM pg_class c WHERE oid = {_TABLE}"""
# A materialised view or a foreign table, or row-level security that binds this user.
_MAY_HIDE_ROWS = f"""SELECT relkind IN ('m', 'f') OR row_security_active(c.oid)
    FROM pg_class c WHERE oid = {_TABLE}"""
_DEFINITION = f"""SELECT relhassubclass,
    ARRAY(SELECT concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, attacl)
          FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
    ARRAY(SELECT concat_ws(' ', indkey, indisvalid, indpred IS NULL)
          FROM pg_index WHERE indrelid = c.oid AND indisunique ORDER BY 1)
    FROM pg_class c WHERE oid = {_TABLE}"""
_INDEXES = f"""SELECT a.amname, pg_get_indexdef(i.indexrelid, 1, true), o.opcname, c.relname
    FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am a ON a.oid = c.relam
    JOIN pg_opclass o ON o.oid = i.indclass[0]
    WHERE i.indrelid = {_TABLE}"""


class Postgres(PostgresSessions, Postgis):
    instants = range(day_number(-4712) * DAY, day_number(294_000) * DAY)
    has_partial_indexes = has_expression_indexes = True
    alone = "SET LOCAL max_parallel_workers_per_gather = 0"
    # A standby's snapshot lists no running transactions, so it may stay the same when one ends.
    commit_marker = constant(
        "CASE WHEN NOT pg_is_in_recovery() THEN txid_current_snapshot()::text END"
    )
    change_marker = sa.case((constant("NOT EXISTS (SELECT FROM pg_foreign_table)"), commit_marker))

    def tables(self, connection: sa.Connection) -> list[Table]:
        return [Table(*row) for row in connection.execute(sa.text(_TABLES))]

    def readable(self, connection: sa.Connection, table: Table) -> dict[str, bool] | None:
        return dict.fromkeys(connection.scalars(sa.text(_READABLE), table._asdict()), True)

    def keeps_constraints(self, connection: sa.Connection, table: Table) -> bool:
        return bool(connection.scalar(sa.text(_KEEPS_CONSTRAINTS), table._asdict()))

    def may_hide_rows(self, connection: sa.Connection, table: Table) -> bool:
        return bool(connection.scalar(sa.text(_MAY_HIDE_ROWS), table._asdict()))

    def definition(
        self, connection: sa.Connection, table: Table | None, empty: sa.Select[Any]
    ) -> object:
        if table:
            return connection.execute(sa.text(_DEFINITION), table._asdict()).all()
        with connection.execute(empty) as result:
            found: Any = result.cursor
            fields = found.pgresult
            return [
                (fields.fname(n), fields.ftype(n), fields.fmod(n)) for n in range(fields.nfields)
            ]

    def describe(
        self,
        connection: sa.Connection,
        table: Table | None,
        columns: list[Column],
        codes: list[Any],
    ) -> None:
        found = connection.execute(sa.text(_TYPES), {"codes": codes})
        types = {code: (name, subtype) for code, name, subtype in found}
        for column, code in zip(columns, codes, strict=True):
            column.type_name, subtype = types[code]
            column.kind = _KINDS.get(column.type_name, Kind.OTHER)
            if _KINDS.get(subtype) in (Kind.DATE, Kind.TIMESTAMP):
                times.describe_range(column, subtype)
            elif column.type_name in times.LISTS:
                times.describe_list(column)

    def nested(self, column: Column, keys: Sequence[str]) -> Nested | None:
        if column.type_name not in _JSON:
            return None
        path = constant("'{" + ",".join(f'"{key}"' for key in keys) + "}'")
        text: Sql = column.sql.op("#>>", return_type=sa.Text)(path)
        number = sa.case(
            (text.regexp_match(constant(f"'{NUMBER_TEXT}'")), sa.cast(text, sa.Double))
        )
        kind = getattr(sa.func, f"{column.type_name}_typeof")(column.sql.op("#>")(path))
        return Nested(text, number, kind == constant("'string'"))

    def meets(self, column: Column, after: Instant | None, before: Instant | None) -> Sql:
        assert column.ends
        if after is not None and before is not None and after > before:
            return sa.true()
        low, high = (
            f'"{times.written(end, column.ends[0].kind)}"'
            if end is not None and self.instants.start <= end < self.instants.stop
            else ""
            for end in (after, before)
        )
        text = f"{{[{low},{high}]}}" if times.is_multirange(column) else f"[{low},{high}]"
        return column.sql.bool_op("&&")(sa.literal(text, Named(column.type_name)))

    def _selected(self, column: Column) -> Selected:
        if column.kind in (Kind.DATE, Kind.TIMESTAMP):
            return times.selected_time(column)
        if column.kind is Kind.GEOMETRY:
            return self._selected_geometry(column)
        if column.type_name in (*times.LISTS, *times.RANGES):
            return times.selected_text(column)
        if self._assumed and column.type_name in _JSON:  # The driver would take it for UTF-8.
            return self._text(column), jsontext.loads
        if column.kind is Kind.TEXT or (
            column.kind is Kind.OTHER and column.type_name not in _READ_AS_THEY_ARE
        ):
            return self._text(column), None
        return column.sql, None

    def _text(self, column: Column) -> Sql:
        return (
            column.sql if column.type_name in ("text", "varchar") else sa.cast(column.sql, sa.Text)
        )

    def exact(self, column: Column) -> Sql | None:
        if column.kind not in (Kind.TEXT, Kind.INTEGER):
            return None
        text = sa.cast(column.sql, sa.Text)
        if self._utf8:
            return sa.collate(text, "C")
        if self._assumed:
            return sa.func.convert(sa.func.textsend(text), *map(_name, (self._assumed, "UTF8")))
        return sa.func.convert_to(text, _name("UTF8"))

    def trimmed(self, column: Column, most: int | None = None) -> Sql | None:
        if not self._utf8:
            return None
        text = sa.func.btrim(sa.cast(column.sql, sa.Text), SPACES)
        return sa.collate(
            sa.func.nullif(sa.func.left(text, most) if most else text, "", type_=sa.Text), "C"
        )

    def day(self, column: Column) -> Sql | None:
        return sa.func.floor(sa.extract("epoch", column.sql).op("/")(constant("86400")))

    def sort_key(self, column: Column) -> Sql:
        return self.selected(column)[0]

    def exact_value(self, text: str) -> object:
        text = text.partition("\0")[0]
        return text if self._utf8 else text.encode()

    def equals(self, column: Column, texts: Sequence[str]) -> Sql | None:
        if column.type_name == "uuid":
            ids = []
            for text in texts:
                with suppress(ValueError):
                    ids.append(UUID(text))
            return column.sql.in_(ids)
        if column.kind is not Kind.TEXT:
            return super().equals(column, texts)
        texts = [text for text in texts if "\0" not in text]
        if (
            not self._utf8
            and not "".join(texts).isascii()
            and (exact := self.exact(column)) is not None
        ):
            return exact.in_([text.encode() for text in texts])
        return self._text(column).in_(texts)

    def fits(self, column: Column, pattern: str) -> Sql | None:
        if not (self._utf8 or pattern.isascii()):
            return None
        if column.type_name in ("_text", "_varchar"):
            text: Sql = sa.func.array_to_string(column.sql, sa.literal_column("', '"))
        elif column.kind in (Kind.TEXT, Kind.INTEGER):
            text = self._text(column)
        else:
            return None
        return (sa.collate(text, "C") if self._loose_collations else text).regexp_match(pattern)

    def is_plain(self, column: Column) -> Sql:
        if column.kind is Kind.INTEGER:
            return column.sql.is_not(None)
        bound = "'{}infinity'" if column.kind is not Kind.NUMBER else "{}1e18"
        low, high = constant(bound.format("-")), constant(bound.format(""))
        return sa.and_(column.sql > low, column.sql < high)

    def moment(self, column: Column, instant: int) -> object:
        # With no type of its own, it takes the column's, and is a constant to the planner.
        return sa.literal(times.written(instant, column.kind), Named(column.type_name))

    def index_sql(self, table: str, quoted: str, column: Column, name: str, purpose: str) -> str:
        start = f"CREATE INDEX {name} ON {table}"
        if purpose == "place":
            cast = column.type_name == "geography"
            return f"{start} USING gist ({f'({quoted}::geometry)' if cast else quoted});"
        if purpose == "period":
            return f"{start} USING gist ({quoted});"
        if purpose == "text":
            index = f"{start} USING gin ({quoted} gin_trgm_ops);"
            return f"CREATE EXTENSION IF NOT EXISTS pg_trgm; {index}"
        return super().index_sql(table, quoted, column, name, purpose)

    def indexed(self, connection: sa.Connection, table: Table) -> set[tuple[str, str]]:
        found = set()
        for method, first, operators, own in connection.execute(sa.text(_INDEXES), table._asdict()):
            name = re.sub(r"^\((.*)::geometry\)$", r"\1", first).strip('"').replace('""', '"')
            found.add((own, "name"))
            if operators.endswith("range_ops") and method != "btree":
                found.add((name, "period"))
            elif method == "btree" and not operators.endswith("range_ops"):
                found |= {(name, "order"), (name, "equality")}
            elif "trgm" in operators or "geometry" in operators:
                found.add((name, "text" if "trgm" in operators else "place"))
        return found


def _name(encoding: str) -> Sql:
    return constant(f"'{encoding}'")
