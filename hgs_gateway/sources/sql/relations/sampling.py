"""Learn from a relation's first rows what the types of its columns do not tell."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Kind, SqlColumn, kind_of_values
from hgs_gateway.sources.sql.relations.reference_systems import WGS_84, crs_of, placer
from hgs_gateway.sources.sql.relations.relation import Relation, roots_of

SAMPLE = 500
PROBE_ROWS = 20
"""How many more rows are read to settle a question that the sample leaves open."""
PROBE_SECONDS = 10
"""The time for each kind of question about a whole table. After that the sample must do."""

# WKB starts with a byte order, and then a type: as it is, plus thousands (ISO), or with flags.
_WKB_HEADER_BYTES = 5
_WKB_TYPES = {shape + 1000 * dimensions for shape in range(1, 18) for dimensions in range(4)}
_WITHOUT_POSTGIS_FLAGS = 0x1FFFFFFF


def take_sample(relation: Relation, deadline: Deadline) -> None:
    """Read the sample, set each column's kind and systems, and hide those that are binary."""
    chosen, footprint = relation.settings.columns, relation.settings.fields.footprint
    roots = roots_of(relation.columns if chosen is None else chosen, relation.columns)
    columns = [column for column in relation.columns.values() if column.name in roots]
    if not chosen:
        _hide_declared_binary(relation, columns, deadline)
    names = [column.name for column in columns if chosen or column.name not in relation.hidden]
    relation.sample = relation.read(names, SAMPLE, deadline)
    for column in columns:
        cells = [row.cells.get(column.name) for row in relation.sample]
        values = [cell for cell in cells if cell is not None]
        # PostgreSQL, whose type names are in lower case, has told us all that there is to know.
        if column.kind is Kind.OTHER and not column.type_name.islower():
            is_blob = _is_blob(column, values)
            if is_blob and not values and column.name in names:
                values = _first_later_value(relation, column)
            _set_kind(relation, column, values, is_blob=is_blob)
        is_named = bool(chosen) or column.name == footprint
        column.may_hold_bytes = is_named or column.kind in (Kind.BYTES, Kind.GEOMETRY)
        if any(isinstance(value, str) and value != value.strip() for value in values):
            column.is_padded = True
        if column.kind is Kind.GEOMETRY:
            _find_systems(relation, column, values, deadline)
    if any(placer(column, relation.dialect) for column in columns):
        relation.sample = relation.read(names, SAMPLE, deadline)  # Now with their systems.


def _hide_declared_binary(relation: Relation, columns: list[SqlColumn], deadline: Deadline) -> None:
    """Hide the columns of a binary type before any row is read, unless they hold geometries."""
    footprint = relation.settings.fields.footprint
    for column in columns:
        if column.kind is not Kind.BYTES or column.name in (footprint, *relation.hidden):
            continue
        if not _starts_as_wkb(relation, column, deadline):
            relation.hidden.add(column.name)


def _starts_as_wkb(relation: Relation, column: SqlColumn, deadline: Deadline) -> bool:
    """Tell whether a column holds WKB, without fetching whole values, which may be images."""
    if column.type_name != "bytea":
        return False
    header = sa.func.substr(column.sql, 1, _WKB_HEADER_BYTES)
    statement = relation.select(header).where(column.sql.is_not(None)).limit(PROBE_ROWS)
    seconds = min(PROBE_SECONDS, deadline.remaining() / 4)  # Leave time for the sample itself.
    try:
        rows = relation.database.rows(statement, Deadline(seconds))
    except TooSlowError:
        return False
    return _mostly(_is_wkb, [value for (value,) in rows])


def _is_blob(column: SqlColumn, values: list[object]) -> bool:
    """Tell whether a column is binary. SQLite lets one that is declared so hold only text."""
    if "BLOB" not in column.type_name:
        return False
    return not values or any(isinstance(value, bytes) for value in values)


def _set_kind(
    relation: Relation, column: SqlColumn, values: list[object], *, is_blob: bool
) -> None:
    """Set a column's kind from its values, and hide it if it holds bytes that are no geometry."""
    if _mostly(relation.dialect.is_geometry, values):
        column.kind = Kind.GEOMETRY
        return
    column.kind = Kind.BYTES if is_blob else kind_of_values(values)
    is_footprint = column.name == relation.settings.fields.footprint
    if column.kind is Kind.BYTES and not (is_footprint or _mostly(_is_wkb, values)):
        relation.hidden.add(column.name)


def _first_later_value(relation: Relation, column: SqlColumn) -> list[object]:
    """Return a value from past the sample, where a column may turn out to hold geometries."""
    may_be_footprint = relation.settings.fields.footprint in (None, column.name)
    if len(relation.sample) == SAMPLE and may_be_footprint:
        with suppress(TooSlowError):
            return _first_value(relation, column, Deadline(PROBE_SECONDS))
    return []


def _first_value(relation: Relation, column: SqlColumn, deadline: Deadline) -> list[object]:
    """Return a list of one value that is not NULL, or an empty one."""
    rows = relation.read([column.name], 1, deadline, column.sql.is_not(None))
    return [row.cells[column.name] for row in rows]


def _find_systems(
    relation: Relation, column: SqlColumn, values: list[Any], deadline: Deadline
) -> None:
    """Look up the system of each SRID in a column. If there is only one, it is the column's."""
    srids = _srids(relation, column, values, deadline) if column.srid is None else {column.srid}
    with relation.database.session(deadline) as connection:
        for srid in srids:
            system = None
            if srid > 0 and srid != WGS_84:
                system = relation.dialect.reference_system(connection, relation.table, srid)
            column.systems[srid] = crs_of(srid, system)
    if len(srids) == 1:
        (column.srid,) = srids
        column.crs = column.systems[column.srid]


def _srids(
    relation: Relation, column: SqlColumn, values: list[Any], deadline: Deadline
) -> set[int]:
    """Return the SRIDs in the sample, and any others that the rest of the table is seen to have."""
    if not values:
        values = [value for value in _first_value(relation, column, deadline) if value]
    srids = {relation.dialect.srid_of(value) for value in values}
    srid = relation.dialect.srid(column)
    if srid is None or len(relation.sample) < SAMPLE or not srids:
        return srids
    with relation.database.session(deadline) as connection:
        if relation.table and relation.dialect.declares_srid(connection, relation.table, column):
            return srids
    with suppress(TooSlowError):
        others = relation.select(srid).where(srid.not_in(srids)).distinct().limit(SAMPLE)
        srids.update(other for (other,) in relation.database.rows(others, Deadline(PROBE_SECONDS)))
    return srids


def _mostly(test: Callable[[object], bool], values: list[Any]) -> bool:
    passing = [value for value in values if test(value)]
    return len(passing) > len(values) / 2


def _is_wkb(value: object) -> bool:
    """Tell whether bytes start as WKB, or as a GeoPackage's geometry, does."""
    if not isinstance(value, bytes) or len(value) < _WKB_HEADER_BYTES:
        return False
    if value.startswith(b"GP\0"):
        return True
    byte_order, type_bytes = value[0], value[1:_WKB_HEADER_BYTES]
    type_code = int.from_bytes(type_bytes, "little" if byte_order else "big")
    return byte_order in (0, 1) and (type_code & _WITHOUT_POSTGIS_FLAGS) in _WKB_TYPES
