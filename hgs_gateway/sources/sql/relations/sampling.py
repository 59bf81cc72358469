"""Learn from a relation's first rows what the types of its columns do not tell."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Column, Kind, kind_of_values
from hgs_gateway.sources.sql.relations.reference_systems import WGS_84, crs_of, placer
from hgs_gateway.sources.sql.relations.relation import Relation, roots_of

SAMPLE = 500
PROBE_SECONDS = 10  # For each kind of question about a whole table. After that the sample must do.

# A byte order, and then a type: as it is, plus thousands (ISO), or with flags (PostGIS).
_WKB_TYPES = {kind + 1000 * dimensions for kind in range(1, 18) for dimensions in range(4)}


def take_sample(relation: Relation, deadline: Deadline) -> None:
    """Also sets each column's kind and systems, and hides those that are binary."""
    wanted, footprint = relation.settings.columns, relation.settings.fields.footprint
    roots = roots_of(relation.columns if wanted is None else wanted, relation.columns)
    columns = [column for column in relation.columns.values() if column.name in roots]
    for column in columns:
        is_open = not (wanted or column.name == footprint or column.name in relation.hidden)
        if column.kind is Kind.BYTES and is_open and not _starts_as_wkb(relation, column, deadline):
            relation.hidden.add(column.name)
    names = [column.name for column in columns if wanted or column.name not in relation.hidden]
    relation.sample = relation.read(names, SAMPLE, deadline)
    for column in columns:
        values = [v for row in relation.sample if (v := row.cells.get(column.name)) is not None]
        if column.kind is Kind.OTHER and not column.type_name.islower():
            is_blob = "BLOB" in column.type_name and (not values or bytes in map(type, values))
            if is_blob and not values and column.name in names:
                values = _first_value(relation, column)
            column.kind = Kind.BYTES if is_blob else kind_of_values(values)
            if _mostly(relation.dialect.is_geometry, values):
                column.kind = Kind.GEOMETRY
            elif column.kind is Kind.BYTES and not _mostly(_is_wkb, values):
                relation.hidden |= {column.name} - {footprint}
        is_named = bool(wanted) or column.name == footprint
        column.may_hold_bytes = is_named or column.kind in (Kind.BYTES, Kind.GEOMETRY)
        column.is_padded = any(isinstance(v, str) and v != v.strip() for v in values) or None
        if column.kind is Kind.GEOMETRY:
            _find_systems(relation, column, values, deadline)
    if any(placer(column, relation.dialect) for column in columns):
        relation.sample = relation.read(names, SAMPLE, deadline)


def _starts_as_wkb(relation: Relation, column: Column, deadline: Deadline) -> bool:
    """Without fetching whole values, which may be images."""
    if column.type_name != "bytea":
        return False
    head = relation.select(sa.func.substr(column.sql, 1, 5)).where(column.sql.is_not(None))
    with suppress(TooSlowError):
        seconds = min(PROBE_SECONDS, deadline.remaining() / 4)
        rows = relation.database.rows(head.limit(20), Deadline(seconds))
        return _mostly(_is_wkb, [value for (value,) in rows])
    return False


def _first_value(relation: Relation, column: Column) -> list[object]:
    """Past the sample, where it may turn out to hold geometries."""
    if len(relation.sample) == SAMPLE and relation.settings.fields.footprint in (None, column.name):
        with suppress(TooSlowError):
            found = relation.read(
                [column.name], 1, Deadline(PROBE_SECONDS), column.sql.is_not(None)
            )
            return [row.cells[column.name] for row in found]
    return []


def _find_systems(
    relation: Relation, column: Column, values: list[Any], deadline: Deadline
) -> None:
    srids = _srids(relation, column, values, deadline) if column.srid is None else {column.srid}
    with relation.database.session(deadline) as connection:
        for srid in srids:
            is_own = srid > 0 and srid != WGS_84
            system = relation.dialect.system(connection, relation.table, srid) if is_own else None
            column.systems[srid] = crs_of(srid, system)
    if len(srids) == 1:
        ((column.srid, column.crs),) = column.systems.items()


def _srids(relation: Relation, column: Column, values: list[Any], deadline: Deadline) -> set[int]:
    if not values:
        found = relation.read([column.name], 1, deadline, column.sql.is_not(None))
        values = [cell for row in found if (cell := row.cells[column.name])]
    srids, srid = set(map(relation.dialect.srid_of, values)), relation.dialect.srid(column)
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
    return 2 * sum(map(test, values)) > len(values)


def _is_wkb(value: object) -> bool:
    if not isinstance(value, bytes) or len(value) < 5:
        return False
    code = int.from_bytes(value[1:5], "little" if value[0] else "big") & 0x1FFFFFFF
    return value.startswith(b"GP\0") or (value[0] < 2 and code in _WKB_TYPES)
