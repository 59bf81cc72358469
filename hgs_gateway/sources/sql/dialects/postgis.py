"""PostGIS's geometries and geographies."""

from itertools import pairwise
from typing import Any

import shapely
import sqlalchemy as sa
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.geometry.footprints import parts_of
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.sources.sql.columns import (
    Envelope,
    NamedType,
    Selection,
    Sql,
    SqlColumn,
    TableName,
    constant,
)
from hgs_gateway.sources.sql.dialects.base import BoxGroup, Dialect
from hgs_gateway.sources.sql.dialects.inspection import ReferenceSystem

_MAY_READ = "SELECT has_table_privilege(to_regclass(:name), 'SELECT')"
_SYSTEM = "SELECT auth_name, auth_srid, srtext, proj4text FROM spatial_ref_sys WHERE srid = :srid"
_TYPE_HAS_SRID = """SELECT postgis_typmod_srid(atttypmod) > 0 FROM pg_attribute
    WHERE attrelid = format('%I.%I', CAST(:schema AS text), CAST(:name AS text))::regclass
    AND attname = :column"""
_CHECKS_SRID = """SELECT srid > 0 FROM geometry_columns
    WHERE f_table_schema = :schema AND f_table_name = :name AND f_geometry_column = :column"""
_STRAIGHT_TYPES = (
    "ST_Polygon",
    "ST_Point",
    "ST_LineString",
    "ST_MultiPolygon",
    "ST_MultiPoint",
    "ST_MultiLineString",
)
_HAS_SRID_FLAG = 0x20000000  # In the type of extended WKB.
_LITTLE_ENDIAN = 1  # The first byte of WKB.


class Postgis(Dialect):
    """The part of the PostgreSQL dialect that deals with geometries."""

    def _geometry_selection(self, column: SqlColumn) -> Selection:
        """Read a geometry or a geography as extended WKB, which carries each row's SRID."""
        shape = _as_geometry(column)
        if column.type_name == "geography":
            # Big-endian bytes mark those that are wide, so that no other need be parsed.
            is_wide = _width(shape) > constant("180")
            byte_order = sa.case((is_wide, constant("'XDR'")), else_=constant("'NDR'"))
            return Selection(sa.func.ST_AsEWKB(shape, byte_order), _geography_cell)
        # Arcs become lines, and surfaces polygons. An empty one would be an error.
        simple = sa.case(
            (self.has_straight_edges(column), shape),
            (sa.not_(sa.func.ST_IsEmpty(shape)), sa.func.ST_ForceSFS(shape)),
        )
        return Selection(sa.func.ST_AsEWKB(simple, constant("'NDR'")))

    def reference_system(
        self, connection: sa.Connection, table: TableName | None, srid: int
    ) -> ReferenceSystem | None:
        if not _may_read(connection, "spatial_ref_sys"):
            return None
        row = connection.execute(sa.text(_SYSTEM), {"srid": srid}).first()
        return ReferenceSystem(*row) if row else None

    def declares_srid(self, connection: sa.Connection, table: TableName, column: SqlColumn) -> bool:
        """Look for an SRID in the column's type, and then for one that a constraint enforces."""
        names = {**table._asdict(), "column": column.name}
        if connection.scalar(sa.text(_TYPE_HAS_SRID), names):
            return True
        if not _may_read(connection, "geometry_columns"):
            return False
        return bool(connection.scalar(sa.text(_CHECKS_SRID), names))

    def srid(self, column: SqlColumn) -> Sql | None:
        return sa.func.ST_SRID(column.sql)

    def srid_of(self, value: Any) -> int:
        type_code = int.from_bytes(value[1:5], "little")
        return int.from_bytes(value[5:9], "little") if type_code & _HAS_SRID_FLAG else 0

    def envelope(self, column: SqlColumn) -> Envelope | None:
        """Return the sides on the plane, even of a geography, since footprints are straight."""
        shape = _as_geometry(column)
        return Envelope(
            west=sa.func.ST_XMin(shape),
            south=sa.func.ST_YMin(shape),
            east=sa.func.ST_XMax(shape),
            north=sa.func.ST_YMax(shape),
        )

    def has_straight_edges(self, column: SqlColumn) -> Sql:
        types = [constant(f"'{name}'") for name in _STRAIGHT_TYPES]
        return sa.func.ST_GeometryType(_as_geometry(column)).in_(types)

    def has_wide_part(self, column: SqlColumn) -> Sql:
        parts = sa.func.ST_Dump(_as_geometry(column)).table_valued("geom", name="hgs_part")
        return sa.exists().select_from(parts).where(_width(parts.c.geom) >= 180)

    def lies_within(self, column: SqlColumn, box: Box) -> Sql:
        return _as_geometry(column).bool_op("@")(sa.func.ST_MakeEnvelope(*box))

    def intersects(self, column: SqlColumn, wkb: bytes) -> Sql:
        shape = sa.func.ST_SetSRID(_as_geometry(column), constant("0"))
        area = sa.func.ST_GeomFromWKB(sa.literal(wkb, sa.LargeBinary))
        is_valid = sa.func.ST_IsValid(shape, constant("0"))  # With flags, it prints no notices.
        return sa.case((is_valid, sa.func.ST_Intersects(area, shape)))

    def overlaps(self, column: SqlColumn, groups: list[BoxGroup]) -> list[Sql] | None:
        """Return a single test, since PostgreSQL can use its spatial index for an OR of boxes."""
        shape = _as_geometry(column)

        def meets_all(boxes: BoxGroup) -> Sql:
            return sa.and_(*(shape.bool_op("&&")(sa.func.ST_MakeEnvelope(*box)) for box in boxes))

        tests = [meets_all(boxes) for boxes in groups if len(boxes) == 1]
        if wide := [meets_all(boxes) for boxes in groups if len(boxes) > 1]:
            # A scene that was cut at the meridian is wide too, but has no long way round it.
            outline = sa.func.ST_Perimeter(shape) + sa.func.ST_Length(shape)
            tests.append(sa.and_(sa.or_(*wide), outline >= 180))
        return [sa.or_(*tests)]


def _may_read(connection: sa.Connection, table: str) -> bool:
    return bool(connection.scalar(sa.text(_MAY_READ), {"name": table}))


def _as_geometry(column: SqlColumn) -> Sql:
    """Cast a geography, whose own index is of great circles, while footprints are straight."""
    if column.type_name == "geography":
        return sa.cast(column.sql, NamedType("geometry"))
    return column.sql


def _width(shape: Sql) -> Sql:
    return sa.func.ST_XMax(shape) - sa.func.ST_XMin(shape)


def _geography_cell(wkb: bytes) -> bytes:
    """Return a geography as little-endian WKB that cannot be read the long way round the globe.

    A geometry's rectangle may go the long way, but a geography's never does.
    """
    is_narrow = wkb[0] == _LITTLE_ENDIAN
    if is_narrow:
        return wkb
    stored = shapely.from_wkb(wkb, on_invalid="fix")
    parts = [_drawn_the_short_way(part) for part in parts_of(stored)]
    whole = parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
    whole = shapely.set_srid(whole, shapely.get_srid(stored))
    return shapely.to_wkb(whole, byte_order=_LITTLE_ENDIAN, include_srid=True)


def _drawn_the_short_way(part: BaseGeometry) -> BaseGeometry:
    if not isinstance(part, shapely.Polygon):
        return part
    shell, *holes = map(_with_midpoints, shapely.get_rings(part))
    return shapely.Polygon(shell, holes)


def _with_midpoints(ring: BaseGeometry) -> list[tuple[float, float]]:
    """Return a ring's points, with one more on the short way along each very long level side."""
    points = [(x, y) for x, y in shapely.get_coordinates(ring).tolist()]
    path = points[:1]
    for (x0, y0), (x1, y1) in pairwise(points):
        if y0 == y1 and 180 < abs(x1 - x0) < 360:
            opposite_the_middle = (x0 + x1) / 2 % 360 - 180
            path.append((opposite_the_middle, y0))
        path.append((x1, y1))
    return path
