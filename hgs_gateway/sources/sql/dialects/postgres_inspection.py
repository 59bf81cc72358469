"""Read PostgreSQL's catalogue: its tables, their rights, types and indexes."""

import re
from typing import Any

import sqlalchemy as sa

from hgs_gateway.sources.sql.columns import (
    TIME_KINDS,
    Kind,
    Purpose,
    SqlColumn,
    TableName,
    constant,
)
from hgs_gateway.sources.sql.dialects import postgres_times as times
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.dialects.inspection import Indexes

_KINDS = {
    **dict.fromkeys(("text", "varchar", "bpchar", "name", "citext", "uuid", "enum"), Kind.TEXT),
    **dict.fromkeys(("int2", "int4", "int8"), Kind.INTEGER),
    **dict.fromkeys(("float4", "float8", "numeric"), Kind.NUMBER),
    **dict.fromkeys(("timestamp", "timestamptz"), Kind.TIMESTAMP),
    **dict.fromkeys(("geometry", "geography"), Kind.GEOMETRY),
    **dict.fromkeys(("bytea", "_bytea", "raster", "tsvector"), Kind.BYTES),
    "date": Kind.DATE,
}
# What this user may read, apart from partitions and what belongs to the system or an extension.
_TABLES = """SELECT n.nspname, c.relname
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
    AND n.nspname !~ '^(pg_|information_schema$)' AND has_schema_privilege(n.oid, 'USAGE')
    AND has_any_column_privilege(c.oid, 'SELECT')
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.objid = c.oid AND d.deptype = 'e')
    ORDER BY NOT pg_table_is_visible(c.oid), 1, 2"""
# Each type's name, and what it is a range of, if it is one.
# Only from version 14 has pg_range a column for the multirange.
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
_CAST_TO_GEOMETRY = re.compile(r"^\((.*)::geometry\)$")


class PostgresInspection(Dialect):
    """The part of the PostgreSQL dialect that reads the database's catalogue."""

    has_partial_indexes = True
    has_expression_indexes = True
    # A standby's snapshot lists no running transactions, so it may stay the same when one ends.
    commit_marker = constant(
        "CASE WHEN NOT pg_is_in_recovery() THEN txid_current_snapshot()::text END"
    )
    change_marker = sa.case((constant("NOT EXISTS (SELECT FROM pg_foreign_table)"), commit_marker))

    def tables(self, connection: sa.Connection) -> list[TableName]:
        return [TableName(*row) for row in connection.execute(sa.text(_TABLES))]

    def readable(self, connection: sa.Connection, table: TableName) -> dict[str, bool] | None:
        return dict.fromkeys(connection.scalars(sa.text(_READABLE), table._asdict()), True)

    def keeps_constraints(self, connection: sa.Connection, table: TableName) -> bool:
        return bool(connection.scalar(sa.text(_KEEPS_CONSTRAINTS), table._asdict()))

    def may_hide_rows(self, connection: sa.Connection, table: TableName) -> bool:
        return bool(connection.scalar(sa.text(_MAY_HIDE_ROWS), table._asdict()))

    def definition(
        self, connection: sa.Connection, table: TableName | None, empty: sa.Select[Any]
    ) -> object:
        """Return a table's columns, rights and unique indexes, or a SELECT's names and types."""
        if table:
            return connection.execute(sa.text(_DEFINITION), table._asdict()).all()
        with connection.execute(empty) as result:
            cursor: Any = result.cursor
            fields = cursor.pgresult
            numbers = range(fields.nfields)
            return [(fields.fname(n), fields.ftype(n), fields.fmod(n)) for n in numbers]

    def describe(
        self,
        connection: sa.Connection,
        table: TableName | None,
        columns: list[SqlColumn],
        codes: list[Any],
    ) -> None:
        """Look up each type's name in `pg_type`, and set up ranges and lists of times."""
        rows = connection.execute(sa.text(_TYPES), {"codes": codes})
        types = {code: (name, range_subtype) for code, name, range_subtype in rows}
        for column, code in zip(columns, codes, strict=True):
            column.type_name, range_subtype = types[code]
            column.kind = _KINDS.get(column.type_name, Kind.OTHER)
            if _KINDS.get(range_subtype) in TIME_KINDS:
                times.describe_range(column, range_subtype)
            elif column.type_name in times.LISTS:
                times.describe_list(column)

    def indexes(self, connection: sa.Connection, table: TableName) -> Indexes:
        """Tell what each index is good for, from its method and its first key's operator class."""
        indexes = Indexes(set(), set())
        rows = connection.execute(sa.text(_INDEXES), table._asdict())
        for method, first_key, operator_class, index_name in rows:
            quoted = _CAST_TO_GEOMETRY.sub(r"\1", first_key)
            column = quoted.strip('"').replace('""', '"')
            indexes.names.add(index_name)
            indexes.served.update((column, each) for each in _purposes(method, operator_class))
        return indexes

    def index_sql(
        self, table: str, quoted: str, column: SqlColumn, name: str, purpose: Purpose
    ) -> str:
        """Use GiST for places and periods, and trigrams for texts.

        A geography is indexed as a geometry, since that is how searches test it.
        """
        create = f"CREATE INDEX {name} ON {table}"
        if purpose is Purpose.PLACE and column.type_name == "geography":
            return f"{create} USING gist (({quoted}::geometry));"
        if purpose in (Purpose.PLACE, Purpose.PERIOD):
            return f"{create} USING gist ({quoted});"
        if purpose is Purpose.TEXT:
            index = f"{create} USING gin ({quoted} gin_trgm_ops);"
            return f"CREATE EXTENSION IF NOT EXISTS pg_trgm; {index}"
        return super().index_sql(table, quoted, column, name, purpose)


def _purposes(method: str, operator_class: str) -> list[Purpose]:
    """Return what an index is good for. A B-tree of ranges serves none of our searches."""
    is_of_ranges = operator_class.endswith("range_ops")
    if is_of_ranges:
        return [] if method == "btree" else [Purpose.PERIOD]
    if method == "btree":
        return [Purpose.ORDER, Purpose.EQUALITY]
    if "trgm" in operator_class:
        return [Purpose.TEXT]
    if "geometry" in operator_class:
        return [Purpose.PLACE]
    return []
