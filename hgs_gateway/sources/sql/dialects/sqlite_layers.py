"""The tables in which GeoPackage, SpatiaLite and GDAL keep what they know of a file's layers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from hgs_gateway.sources.sql.dialects.inspection import ReferenceSystem

# The starts of the names of tables that never hold a catalogue.
_METADATA_TABLES = re.compile(
    r"(gpkg|gpkgext|rtree|sqlite)_|spatial_ref_sys|geometry_columns|layer_styles"
)
# These names could be an operator's own, in a file that is not SpatiaLite's.
_SPATIALITE_TABLES = re.compile(
    r"(?:(?:views|virts)_geometry_columns|vector_layers|(?:raster|vector)_coverages|ISO_metadata"
    r"|rl2map_configurations)(?:_\w+)?|SE_(?:external_graphics|fonts|(?:vector|raster)_style)\w*"
    r"|wms_(?:getcapabilities|getmap|settings|ref_sys)|stored_(?:procedures|variables)"
    r"|spatialite_history|sql_statements_log|geom_cols_ref_sys|data_licenses|topologies|networks"
    r"|SpatialIndex|ElementaryGeometries|KNN2?"
)
_RTREES = "SELECT name FROM sqlite_master WHERE sql LIKE 'CREATE VIRTUAL TABLE % USING rtree%'"
_RTREE_SUFFIXES = ("", "_node", "_parent", "_rowid")

_SHORTEST_BLOB = 13
_GEOPACKAGE_FLAGS = 3  # The offset of the byte whose lowest bit marks little-endian numbers.
_SPATIALITE_BOX_END = 38  # The offset of a "|", which follows the bounding box.
_TINY_POINT_ORDERS = (0x80, 0x81)  # SpatiaLite's short form of a point has no bounding box.


class Layer(NamedTuple):
    """A registered geometry column, with its spatial index if it has one."""

    column: str
    srid: int
    rtree: sa.TableClause | None


def data_tables(connection: sa.Connection, names: list[str]) -> list[str]:
    """Return the names without those of metadata tables and spatial indexes."""
    rtrees = connection.scalars(sa.text(_RTREES))
    index_tables = {rtree + suffix for rtree in rtrees for suffix in _RTREE_SUFFIXES}
    tables = [name for name in names if not (name in index_tables or _METADATA_TABLES.match(name))]
    is_spatialite = "geom_cols_ref_sys" in names or "views_geometry_columns" in names
    if is_spatialite:
        return [name for name in tables if not _SPATIALITE_TABLES.fullmatch(name)]
    return tables


def layers_of(connection: sa.Connection, table: str) -> Iterator[Layer]:
    """Yield a table's geometry columns, as GeoPackage and then SpatiaLite register them."""
    rtrees = {name.lower() for name in connection.scalars(sa.text(_RTREES))}

    def rtree_named(name: str, *columns: str) -> sa.TableClause | None:
        return sa.table(name, *map(sa.column, columns)) if name.lower() in rtrees else None

    for row in _rows(connection, "gpkg_geometry_columns", "table_name", table):
        column = row["column_name"]
        rtree = rtree_named(f"rtree_{table}_{column}", "id", "minx", "miny", "maxx", "maxy")
        yield Layer(column, row["srs_id"], rtree)
    for row in _rows(connection, "geometry_columns", "f_table_name", table):
        column = row["f_geometry_column"]
        rtree = rtree_named(f"idx_{table}_{column}", "pkid", "xmin", "ymin", "xmax", "ymax")
        is_kept_up = row.get("spatial_index_enabled") == 1
        yield Layer(column, row.get("srid") or 0, rtree if is_kept_up else None)


def system_of(connection: sa.Connection, srid: int) -> ReferenceSystem | None:
    """Return the file's own definition of an SRID, if it has one."""
    if rows := _rows(connection, "gpkg_spatial_ref_sys", "srs_id", srid):
        row = rows[0]
        code = row["organization_coordsys_id"]
        return ReferenceSystem(row["organization"], code, row["definition"])
    if rows := _rows(connection, "spatial_ref_sys", "srid", srid):
        row = rows[0]
        return ReferenceSystem(
            authority=row.get("auth_name"),
            code=row.get("auth_srid"),
            wkt=row.get("srtext") or row.get("srs_wkt"),
            proj=row.get("proj4text"),
        )
    return None


def srid_in(value: object) -> int | None:
    """Return the SRID in the header of a GeoPackage or SpatiaLite blob, or None for any other."""
    if not isinstance(value, bytes) or len(value) < _SHORTEST_BLOB:
        return None
    if value.startswith(b"GP\0"):
        flags, srid = value[_GEOPACKAGE_FLAGS], value[4:8]
    elif _is_spatialite(value):
        flags, srid = value[1], value[2:6]
    else:
        return None
    return int.from_bytes(srid, "little" if flags & 1 else "big", signed=True)


def _is_spatialite(blob: bytes) -> bool:
    if not (blob.startswith(b"\0") and blob.endswith(b"\xfe")):
        return False
    byte_order = blob[1]
    return blob.startswith(b"|", _SPATIALITE_BOX_END) or byte_order in _TINY_POINT_ORDERS


def _rows(connection: sa.Connection, table: str, key: str, value: object) -> list[sa.RowMapping]:
    """Return the rows with a key, in any case. There are none if the file has no such table."""
    has_key = sa.text("SELECT 1 FROM pragma_table_info(:table) WHERE name = :key")
    if not connection.scalar(has_key, {"table": table, "key": key}):
        return []
    sql = sa.text(f"SELECT * FROM {table} WHERE {key} = :value COLLATE NOCASE")
    return list(connection.execute(sql, {"value": value}).mappings())
