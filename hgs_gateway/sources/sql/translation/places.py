"""Say in SQL which rows may touch an area, however their coordinates were written."""

from itertools import islice
from typing import NamedTuple, cast

import sqlalchemy as sa

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.footprints import parts_of, to_geometry
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.region import Region
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.sources.sql.columns import (
    NUMBER_KINDS,
    Envelope,
    IrregularTests,
    Kind,
    Sql,
    SqlColumn,
    constant,
)
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.translation.numbers import roughly_between
from hgs_gateway.sources.sql.translation.stored_boxes import (
    INDEX_ROUNDING,
    OFF_THE_MAP,
    box_groups,
    regular_box_groups,
    wide_box_groups,
)
from hgs_gateway.sources.sql.translation.verdicts import Verdict

_MAX_PARTS = 8  # Of an area, for the database to test.
_WORLD = (-180, -90, 180, 90)
_POINT_ROLES = ("longitude", "latitude", "longitude", "latitude")


class StoredEnvelope(NamedTuple):
    """A row's bounding box in degrees, as SQL sees it."""

    sides: Envelope
    is_true: Sql
    """A test that the sides are those of the record's footprint too."""


class _BoundsColumns(NamedTuple):
    """For a point, west is the same column as east, and south as north."""

    west: SqlColumn
    south: SqlColumn
    east: SqlColumn
    north: SqlColumn


def narrow(area: Area, relation: Relation, layout: Layout, deadline: Deadline) -> list[Sql] | None:
    """Return tests for an index, of which one is true of each row that touches the area.

    None means that SQL cannot narrow the rows.
    """
    fields = layout.fields
    if layout.columns_of("crs") or fields.corners or not layout.has_plain_axes:
        return None
    if fields.footprint:
        return _narrow_by_geometry(area, relation, layout, deadline)
    columns = _bounds_columns(relation, layout)
    if not columns:
        return None
    groups = box_groups(area, fields.crs or "")
    if not groups:
        return None
    # Bounds are never a ring, so the groups that find very wide rings are not needed.
    return [_bounds_meet(columns, [group[0] for group in groups if len(group) == 1])]


def _narrow_by_geometry(
    area: Area, relation: Relation, layout: Layout, deadline: Deadline
) -> list[Sql] | None:
    """Return `narrow`'s tests for a footprint column, or None if SQL cannot search it by box.

    The extra boxes that find irregular footprints are left out while the table is known to have
    none.
    """
    fields = layout.fields
    column = relation.spatial_column(fields.footprint)
    if column is None:
        return None
    crs = fields.crs or column.crs
    if crs is None:
        return None
    groups = box_groups(area, crs)
    if not groups:
        return None
    if is_lon_lat(crs) and not relation.is_view:
        column.irregular = column.irregular or irregular_tests(column, relation.dialect)
        if relation.regularity.holds(column.irregular, deadline):
            groups = regular_box_groups(area)
    tests = relation.dialect.overlaps(column, groups)
    if tests and column.nullable and (fields.bbox or fields.west or fields.longitude):
        return [*tests, column.sql.is_(None)]  # Such a row has its place in other columns.
    return tests


def irregular_tests(column: SqlColumn, dialect: Dialect) -> IrregularTests | None:
    """Return the tests for irregular geometries, if the column has a way to search by box."""
    off_the_map = dialect.overlaps(column, OFF_THE_MAP)
    wide = dialect.overlaps(column, wide_box_groups(-90, 90))
    if not (off_the_map and wide):
        return None
    very_wide = sa.and_(sa.or_(*wide), dialect.has_wide_part(column))
    return IrregularTests(sa.or_(*off_the_map), very_wide)


def _bounds_columns(relation: Relation, layout: Layout) -> _BoundsColumns | None:
    """Return the columns of a place that is only four numbers, or only a point."""
    fields = layout.fields
    if fields.bbox or (fields.west and fields.longitude):
        return None
    columns = []
    for role in BOUNDS_ROLES if fields.west else _POINT_ROLES:
        column = relation.column(getattr(fields, role))
        if column is None or column.kind not in NUMBER_KINDS:
            return None
        columns.append(column)
    return _BoundsColumns(*columns)


def _bounds_meet(columns: _BoundsColumns, boxes: list[Box]) -> Sql:
    """Return a test that is true at least where a row's bounds meet one of some boxes."""

    def overlap(low: SqlColumn, high: SqlColumn, start: float, end: float) -> Sql:
        if low is high:
            return roughly_between(low, start, end)
        return sa.and_(roughly_between(low, None, end), roughly_between(high, start, None))

    tests: list[Sql] = [
        sa.and_(
            overlap(columns.west, columns.east, west, east),
            overlap(columns.south, columns.north, south, north),
        )
        for west, south, east, north in boxes
    ]
    if columns.west is not columns.east:  # A box may cross the meridian, or be upside down.
        tests += [columns.west.sql > columns.east.sql, columns.south.sql > columns.north.sql]
    return sa.or_(*tests)


def envelope_of(
    relation: Relation, layout: Layout, *, may_be_cut: bool = False
) -> StoredEnvelope | None:
    """Return each row's envelope, if SQL can read it in degrees.

    With `may_be_cut`, that of a geometry in parts on both sides of the meridian counts as true.
    """
    fields = layout.fields
    if fields.corners or not (layout.has_plain_axes and is_lon_lat(fields.crs or "")):
        return None
    if fields.footprint:
        column = relation.column(fields.footprint)
        if column is None:
            return None
        return _envelope_of_geometry(column, relation.dialect, may_be_cut=may_be_cut)
    columns = _bounds_columns(relation, layout)
    if not columns or any(column.is_single_precision for column in columns):
        return None
    sides = Envelope(*(column.sql for column in columns))
    is_true = sa.and_(sides.west <= sides.east, sides.south <= sides.north, _within(sides, _WORLD))
    return StoredEnvelope(sides, is_true)


def _envelope_of_geometry(
    column: SqlColumn, dialect: Dialect, *, may_be_cut: bool
) -> StoredEnvelope | None:
    """Return the envelope of a geometry in degrees, or None if SQL cannot read one.

    It is not trusted for a shape that is curved, off the map, or so wide that it may be meant to go
    the other way round the globe. `may_be_cut` is as in `envelope_of`.
    """
    if column.kind is not Kind.GEOMETRY or column.crs is None or not is_lon_lat(column.crs):
        return None
    sides = dialect.envelope(column)
    if sides is None:
        return None
    has_no_long_way = sides.east - sides.west < constant("180")
    if may_be_cut:
        has_no_long_way = sa.or_(has_no_long_way, sa.not_(dialect.has_wide_part(column)))
    is_true = sa.and_(dialect.has_straight_edges(column), has_no_long_way, _within(sides, _WORLD))
    return StoredEnvelope(sides, is_true)


def _within(sides: Envelope, box: Box) -> Sql:
    west, south, east, north = box
    return sa.and_(
        sides.west >= west, sides.south >= south, sides.east <= east, sides.north <= north
    )


def _meets(sides: Envelope, box: Box) -> Sql:
    west, south, east, north = box
    return sa.and_(
        sides.east >= west, sides.north >= south, sides.west <= east, sides.south <= north
    )


def verdict(area: Area, relation: Relation, layout: Layout) -> Verdict:
    """Return what SQL can say of whether a row touches an area."""
    envelope = envelope_of(relation, layout, may_be_cut=True)
    if envelope is None:
        return Verdict()
    geometry = relation.column(layout.fields.footprint)
    is_near = sa.or_(*(_meets(envelope.sides, box) for box in area.boxes))
    is_well_inside: Sql = sa.false()
    surely_touches: Sql = sa.false()
    if type(area) is Area:  # It is just its boxes, where a region only lies within them.
        if geometry:
            is_well_inside = _is_well_inside(area, geometry, relation.dialect)
            surely_touches = sa.or_(*(_within(envelope.sides, box) for box in area.boxes))
        else:  # The row is just its box too.
            surely_touches = is_near
    # The cheapest tests come first. NULL leaves a row to the model.
    touches = sa.case(
        (is_well_inside, sa.true()),
        (envelope.is_true.is_not(sa.true()), sa.null()),
        (surely_touches, sa.true()),
        (sa.not_(is_near), sa.false()),
        else_=_intersects(area, geometry, relation.dialect) if geometry else sa.null(),
    )
    return Verdict(maybe=touches.is_not(sa.false()), sure=touches.is_(sa.true()))


def _is_well_inside(area: Area, geometry: SqlColumn, dialect: Dialect) -> Sql:
    """Return a cheap test that settles most rows.

    Only boxes under 180° wide serve, since nothing within one has a long way round.
    """
    margin = INDEX_ROUNDING
    inner_boxes = [
        (west + margin, south + margin, east - margin, north - margin)
        for west, south, east, north in area.boxes
    ]
    tests = [
        dialect.lies_within(geometry, (west, south, east, north))
        for west, south, east, north in inner_boxes
        if west < east < west + 180 and south < north
    ]
    if not tests:
        return sa.false()
    return sa.and_(sa.or_(*tests), dialect.has_straight_edges(geometry))


def _intersects(area: Area, geometry: SqlColumn, dialect: Dialect) -> Sql:
    """Return the engine's own exact test, or NULL for an area of too many parts."""
    if type(area) is Area:
        parts = list(islice(parts_of(to_geometry(Footprint(area.boxes))), _MAX_PARTS + 1))
    else:
        parts = list(cast(Region, area).parts)
    if len(parts) > _MAX_PARTS:
        return sa.null()
    return sa.or_(*(dialect.intersects(geometry, part.wkb) for part in parts))
