"""Say in SQL which rows may touch an area, however their coordinates were written."""

import math
from itertools import islice
from typing import cast

import numpy
import sqlalchemy as sa

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.cells.projection import is_geographic, is_lon_lat, transformer
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.footprints import parts_of, to_geometry
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.region import Region
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.sources.sql.columns import Column, Kind, Sql, constant
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.relations.relation import Relation

_TURNS = (0, 360, -360)
_PAD = 1e-7
_EDGE = 1e-4  # An index holds single precision, so this little past ±180 passes for on the map.
_DATUM_SHIFT = 0.1  # Degrees. No datum on Greenwich is further than this from WGS 84.
# A ring that was not cut at the meridian, or that circles a pole, reaches outside its envelope.
# But that envelope is at least 180° wide, so it holds both longitudes of one of these pairs: a
# test that a spatial index answers at once, since next to nothing else does.
_SPANS = ((-45, 0), (90, 135), (225, 270), (-180, -135))
_BEYOND: list[list[Box]] = [[(180 + _EDGE, -91, 540, 91)], [(-540, -91, -180 - _EDGE, 91)]]
_GRID = 17
_MAX_PARTS = 8  # Of an area, for the database to test.


def narrow(area: Area, relation: Relation, layout: Layout, deadline: Deadline) -> list[Sql] | None:
    """Tests of which one is true of each row that touches the area. None narrows nothing."""
    fields = layout.fields
    if layout.columns_of("crs") or fields.corners or not layout.has_plain_axes:
        return None
    if fields.footprint:
        column = relation.spatial_column(fields.footprint)
        if column is None or (crs := fields.crs or column.crs) is None:
            return None
        choices = _choices(area, crs)
        if is_lon_lat(crs) and not relation.is_view:
            column.irregular = column.irregular or irregular(column, relation.dialect)
            if choices and relation.regularity.holds(column.irregular, deadline):
                choices = [
                    [(w - _EDGE, s - _PAD, e + _EDGE, n + _PAD)] for w, s, e, n in area.boxes
                ]
        tests = relation.dialect.overlaps(column, choices) if choices else None
        if tests and column.nullable and (fields.bbox or fields.west or fields.longitude):
            return [*tests, column.sql.is_(None)]  # Such a row has its place in other columns.
        return tests
    if not (columns := _bounds_columns(relation, layout)):
        return None
    choices = _choices(area, fields.crs or "")
    return [_bounds_meet(columns, [c[0] for c in choices if len(c) == 1])] if choices else None


def envelope_of(
    relation: Relation, layout: Layout, *, may_be_cut: bool = False
) -> tuple[list[Sql], Sql] | None:
    """A row's west, south, east and north, and a test that they are those of its footprint.

    With `may_be_cut`, one in parts on both sides of the meridian passes too.
    """
    fields, dialect = layout.fields, relation.dialect
    if fields.corners or not (layout.has_plain_axes and is_lon_lat(fields.crs or "")):
        return None
    if fields.footprint:
        column = relation.column(fields.footprint)
        is_degrees = (
            column
            and column.kind is Kind.GEOMETRY
            and column.crs is not None
            and is_lon_lat(column.crs)
        )
        if not (column and is_degrees and (sides := dialect.envelope(column))):
            return None
        is_narrow = sides[2] - sides[0] < constant("180")
        is_cut = sa.not_(dialect.has_wide_part(column)) if may_be_cut else sa.false()
        tests = [dialect.is_readable(column), sa.or_(is_narrow, is_cut)]
    elif (columns := _bounds_columns(relation, layout)) and not any(c.is_single for c in columns):
        sides = [column.sql for column in columns]
        tests = [sides[0] <= sides[2], sides[1] <= sides[3]]
    else:
        return None
    return sides, sa.and_(*tests, _within(sides, (-180, -90, 180, 90)))


def _within(sides: list[Sql], box: Box) -> Sql:
    return sa.and_(sides[0] >= box[0], sides[1] >= box[1], sides[2] <= box[2], sides[3] <= box[3])


def verdict(area: Area, relation: Relation, layout: Layout) -> tuple[Sql, Sql]:
    """Tests that are true at least where a row touches the area, and only where it does."""
    if not (found := envelope_of(relation, layout, may_be_cut=True)):
        return sa.true(), sa.false()
    sides, is_plain = found
    is_box = type(area) is Area
    shapes = (
        cast(Region, area).parts if not is_box else parts_of(to_geometry(Footprint(area.boxes)))
    )
    touches: Sql = sa.null()
    if column := relation.column(layout.fields.footprint):
        each = [
            relation.dialect.intersects(column, shape.wkb)
            for shape in islice(shapes, _MAX_PARTS + 1)
        ]
        touches = touches if each[_MAX_PARTS:] else sa.or_(*each)
    is_near = sa.or_(*(_within([*sides[2:], *sides[:2]], box) for box in area.boxes))
    is_inside = sa.or_(*(_within(sides, box) for box in area.boxes)) if column else is_near
    # Most rows are well inside a box. One under 180° wide has no long way round within it.
    inner = [(w + _EDGE, s + _EDGE, e - _EDGE, n - _EDGE) for w, s, e, n in area.boxes if is_box]
    inner = [(w, s, e, n) for w, s, e, n in inner if w < e < w + 180 and s < n]
    is_well_inside: Sql = sa.false()
    if column and inner:
        within = sa.or_(*(relation.dialect.lies_within(column, box) for box in inner))
        is_well_inside = sa.and_(within, relation.dialect.is_readable(column))
    decided = sa.case(
        (is_well_inside, sa.true()),
        (is_plain.is_not(sa.true()), sa.null()),
        (sa.and_(is_inside, sa.true() if is_box else sa.false()), sa.true()),
        (sa.not_(is_near), sa.false()),
        else_=touches,
    )
    return decided.is_not(sa.false()), decided.is_(sa.true())


def between(column: Column, low: float | None, high: float | None) -> Sql:
    """A little wider than asked, since a single-precision column is not quite what it shows."""
    tests, sql = [], column.sql if column.floor is None else column.floor
    for bound, way in (low, -1), (high, 1):
        if bound is not None and abs(bound) < 1e18:
            wider = bound + way * 1e-6 * abs(bound)
            # Compared with a fraction, an integer column would lose the use of its index.
            # But SQLite's may hold one.
            is_whole = column.kind is Kind.INTEGER or column.floor is not None
            whole = math.ceil(wider) if way > 0 and column.floor is None else math.floor(wider)
            value = sa.literal(whole, sa.BigInteger) if is_whole else wider
            tests.append(sql >= value if way < 0 else sql <= value)
    return sa.and_(*tests) if tests else column.sql.is_not(None)


def _bounds_columns(relation: Relation, layout: Layout) -> list[Column]:
    """West, south, east and north, if the place is four numbers or a point."""
    fields = layout.fields
    if fields.bbox or (fields.west and fields.longitude):
        return []
    roles = BOUNDS_ROLES if fields.west else ("longitude", "latitude") * 2
    columns = [c for role in roles if (c := relation.column(getattr(fields, role)))]
    return columns * ([c.kind in (Kind.INTEGER, Kind.NUMBER) for c in columns] == [True] * 4)


def irregular(column: Column, dialect: Dialect) -> list[Sql] | None:
    """Tests for a geometry that goes past ±180, and for one that may be an uncut ring."""
    beyond, wide = (dialect.overlaps(column, c) for c in (_BEYOND, _wide_choices(-90, 90)))
    if not (beyond and wide):
        return None
    return [sa.or_(*beyond), sa.and_(sa.or_(*wide), dialect.has_wide_part(column))]


def _bounds_meet(columns: list[Column], boxes: list[Box]) -> Sql:
    def meets(low: Column, high: Column, start: float, end: float) -> Sql:
        if low is high:
            return between(low, start, end)
        return sa.and_(between(low, -numpy.inf, end), between(high, start, numpy.inf))

    west, south, east, north = columns
    tests = [sa.and_(meets(west, east, w, e), meets(south, north, s, n)) for w, s, e, n in boxes]
    if west is not east:  # A box across the meridian, or upside down.
        tests += [west.sql > east.sql, south.sql > north.sql]
    return sa.or_(*tests)


def _choices(area: Area, crs: str) -> list[list[Box]] | None:
    """A stored envelope must meet all the boxes of one of these lists."""
    if is_lon_lat(crs):
        return _in_degrees(area, _PAD)
    if is_geographic(crs) and transformer(crs).source_crs.prime_meridian.longitude == 0:
        return _in_degrees(area, _DATUM_SHIFT)
    boxes = [_projected(box, turn, crs) for box in area.boxes for turn in _TURNS]
    known = [box for box in boxes if box]
    return [[box] for box in dict.fromkeys(known)] if len(known) == len(boxes) else None


def _in_degrees(area: Area, pad: float) -> list[list[Box]]:
    choices = [
        [(west + turn - pad, south - pad, east + turn + pad, north + pad)]
        for turn in _TURNS
        for west, south, east, north in area.boxes
    ]
    # A ring round a pole is on that pole's side of the equator, and covers all beyond it.
    low, high = (
        min(0, *(box[1] for box in area.boxes)) - pad,
        max(0, *(box[3] for box in area.boxes)) + pad,
    )
    return choices + _wide_choices(low, high)


def _wide_choices(south: float, north: float) -> list[list[Box]]:
    return [[(x - _PAD, south, x + _PAD, north) for x in span] for span in _SPANS]


def _projected(box: Box, turn: float, crs: str) -> Box | None:
    """An envelope of the box in a projection, or None if the projection cannot hold all of it."""
    west, south, east, north = box
    lon, lat = numpy.meshgrid(
        numpy.linspace(west, east, _GRID) + turn, numpy.linspace(south, north, _GRID)
    )
    convert = transformer(crs, past_180=True).transform
    x, y = convert(lon, lat, direction="INVERSE")
    if not (numpy.abs([x, y]) < 1e9).all():
        return None
    back_lon, back_lat = convert(x, y)
    drift = ((back_lon - lon + 180) % 360 - 180) * numpy.cos(numpy.radians(lat))
    if not (numpy.abs([drift, back_lat - lat]) < 1e-5).all():
        return None
    step = max(numpy.hypot(numpy.diff(x, axis=a), numpy.diff(y, axis=a)).max() for a in (0, 1))
    pad = step + 200  # Records' edges are followed to about 10 m, and a unit may be a foot.
    left, bottom, right, top = (
        float(round(v)) for v in (x.min() - pad, y.min() - pad, x.max() + pad, y.max() + pad)
    )
    return left, bottom, right, top
