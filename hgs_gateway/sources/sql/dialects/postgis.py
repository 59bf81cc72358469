"""PostGIS's geometries and geographies."""

from itertools import pairwise
from typing import Any

import shapely
import sqlalchemy as sa
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.geometry.footprints import parts_of
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.sources.sql.columns import Column, Named, Selected, Sql, Table, constant
from hgs_gateway.sources.sql.dialects.base import Dialect, System

_MAY_READ = "SELECT has_table_privilege(to_regclass(:name), 'SELECT')"
_TYPE_HAS_SRID = """SELECT postgis_typmod_srid(atttypmod) > 0 FROM pg_attribute
    WHERE attrelid = format('%I.%I', CAST(:schema AS text), CAST(:name AS text))::regclass
    AND attname = :column"""
_CHECKS_SRID = """SELECT srid > 0 FROM geometry_columns
    WHERE f_table_schema = :schema AND f_table_name = :name AND f_geometry_column = :column"""


class Postgis(Dialect):
    def _selected_geometry(self, column: Column) -> Selected:
        shape = self._geometry(column)
        if column.type_name == "geography":
            # The byte order marks those that are wide, so that no other need be parsed.
            is_wide = sa.func.ST_XMax(shape) - sa.func.ST_XMin(shape) > constant("180")
            order = sa.case((is_wide, constant("'XDR'")), else_=constant("'NDR'"))
            return sa.func.ST_AsEWKB(shape, order), lambda wkb: wkb if wkb[0] else _short_way(wkb)
        # Arcs become lines, and surfaces polygons. An empty one would be an error.
        simple = sa.case(
            (self.is_readable(column), shape),
            (sa.not_(sa.func.ST_IsEmpty(shape)), sa.func.ST_ForceSFS(shape)),
        )
        return sa.func.ST_AsEWKB(simple, constant("'NDR'")), None

    def system(self, connection: sa.Connection, table: Table | None, srid: int) -> System | None:
        if not connection.scalar(sa.text(_MAY_READ), {"name": "spatial_ref_sys"}):
            return None
        sql = "SELECT auth_name, auth_srid, srtext, proj4text FROM spatial_ref_sys WHERE srid = :n"
        found = connection.execute(sa.text(sql), {"n": srid}).first()
        return System(*found) if found else None

    def declares_srid(self, connection: sa.Connection, table: Table, column: Column) -> bool:
        names = {**table._asdict(), "column": column.name}
        return bool(
            connection.scalar(sa.text(_TYPE_HAS_SRID), names)
            or (
                connection.scalar(sa.text(_MAY_READ), {"name": "geometry_columns"})
                and connection.scalar(sa.text(_CHECKS_SRID), names)
            )
        )

    def srid(self, column: Column) -> Sql | None:
        return sa.func.ST_SRID(column.sql)

    def srid_of(self, value: Any) -> int:
        return int.from_bytes(value[5:9], "little") if value[4] & 0x20 else 0

    def _geometry(self, column: Column) -> Sql:
        # Footprints have straight edges, and a geography's own index is of great circles.
        return (
            sa.cast(column.sql, Named("geometry"))
            if column.type_name == "geography"
            else column.sql
        )

    def envelope(self, column: Column) -> list[Sql] | None:
        return [
            getattr(sa.func, f"ST_{side}")(self._geometry(column))
            for side in ("XMin", "YMin", "XMax", "YMax")
        ]

    def is_readable(self, column: Column) -> Sql:
        kinds = (
            f"'ST_{multi}{kind}'"
            for multi in ("", "Multi")
            for kind in ("Polygon", "Point", "LineString")
        )
        return sa.func.ST_GeometryType(self._geometry(column)).in_(map(constant, kinds))

    def lies_within(self, column: Column, box: Box) -> Sql:
        return self._geometry(column).bool_op("@")(sa.func.ST_MakeEnvelope(*box))

    def intersects(self, column: Column, wkb: bytes) -> Sql:
        shape = sa.func.ST_SetSRID(self._geometry(column), constant("0"))
        area = sa.func.ST_GeomFromWKB(sa.literal(wkb, sa.LargeBinary))
        return sa.case(
            (sa.func.ST_IsValid(shape, constant("0")), sa.func.ST_Intersects(area, shape))
        )

    def overlaps(self, column: Column, choices: list[list[Box]]) -> list[Sql] | None:
        meets = self._geometry(column).bool_op("&&")
        envelope = sa.func.ST_MakeEnvelope
        tests = [sa.and_(*(meets(envelope(*box)) for box in boxes)) for boxes in choices]
        near = [test for test, boxes in zip(tests, choices, strict=True) if len(boxes) == 1]
        wide = [test for test, boxes in zip(tests, choices, strict=True) if len(boxes) > 1]
        # A scene that was cut at the meridian is wide too, but has no long way round it.
        shape = self._geometry(column)
        outline = sa.func.ST_Perimeter(shape) + sa.func.ST_Length(shape)
        return [sa.or_(*near, *([sa.and_(sa.or_(*wide), outline >= 180)] if wide else []))]

    def has_wide_part(self, column: Column) -> Sql:
        parts = sa.func.ST_Dump(self._geometry(column)).table_valued("geom", name="hgs_part")
        width = sa.func.ST_XMax(parts.c.geom) - sa.func.ST_XMin(parts.c.geom)
        return sa.exists().select_from(parts).where(width >= 180)


def _short_way(wkb: bytes) -> bytes:
    """A geometry's rectangle may go the long way round the globe, but a geography's never does.

    A vertex on the short way, along each such side, leaves no doubt.
    """

    def marked(ring: BaseGeometry) -> list[tuple[float, float]]:
        points = [(x, y) for x, y in shapely.get_coordinates(ring).tolist()]
        path = points[:1]
        for (x0, y0), (x1, y1) in pairwise(points):
            if y0 == y1 and 180 < abs(x1 - x0) < 360:
                path.append(((x0 + x1) / 2 % 360 - 180, y0))
            path.append((x1, y1))
        return path

    def redrawn(part: BaseGeometry) -> BaseGeometry:
        if not isinstance(part, shapely.Polygon):
            return part
        shell, *holes = map(marked, shapely.get_rings(part))
        return shapely.Polygon(shell, holes)

    stored = shapely.from_wkb(wkb, on_invalid="fix")
    parts = [redrawn(part) for part in parts_of(stored)]
    whole = parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
    whole = shapely.set_srid(whole, shapely.get_srid(stored))
    return shapely.to_wkb(whole, byte_order=1, include_srid=True)
