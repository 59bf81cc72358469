"""Work out a row's footprint from its place columns.

Throughout, `crs` is the system that the coordinates are in, or '' for longitude and latitude.
"""

from collections.abc import Callable
from contextlib import suppress

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.config.templates import fill
from hgs_gateway.formats.geometries import (
    Placed,
    is_bare,
    read_box,
    read_geometry,
    read_quadrilateral,
    ring_of_corners,
)
from hgs_gateway.ingest.cells.angles import read_coordinate
from hgs_gateway.ingest.cells.gml import swap_axes
from hgs_gateway.ingest.cells.pairs import in_order, read_pairs
from hgs_gateway.ingest.cells.projection import (
    CrsNameChecker,
    area_of_use,
    is_geographic,
    is_lon_lat,
    to_lon_lat,
)
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.geometry.footprints import (
    from_box,
    from_geometry,
    from_plain_quadrilateral,
    to_geometry,
)
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.values.text import as_text, is_blank

OUTSIDE_AREA_OF_USE = "the coordinates lie far from where their reference system is used"

# A box whose west is beyond its east by less than this may just have the two swapped.
_SUSPICIOUS_GAP_DEGREES = 90

_PlaceReader = Callable[[list[object], str, Row], Footprint | None]
"""A function that makes a footprint from the values of some columns, their system and their row."""


class FootprintReader:
    """Reads the most exact kind of place that a row has: geometry, corners, box or point."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout = layout
        self._report = report
        self._crs_names = CrsNameChecker()
        bounds_columns = [column for role in BOUNDS_ROLES for column in layout.columns_of(role)]
        point_columns = layout.columns_of("longitude") + layout.columns_of("latitude")
        most_exact_first: list[tuple[list[str], _PlaceReader]] = [
            (layout.columns_of("footprint"), self._from_geometry),
            (layout.columns_of("corners"), self._from_corners),
            (layout.columns_of("bbox"), self._from_box),
            (bounds_columns, self._from_box),
            (point_columns, self._from_point),
        ]
        self._readers = [(columns, read) for columns, read in most_exact_first if columns]
        self._box_columns = layout.columns_of("bbox") or bounds_columns

    def footprint(self, row: Row) -> Footprint | None:
        """Return a row's footprint, or None. A bad place is reported, and the next kind tried."""
        for columns, read in self._readers:
            values = [row.cells.get(column) for column in columns]
            if isinstance(values[0], Footprint):  # Its own table's layout has made it already.
                return values[0]
            if all(map(is_blank, values)):
                continue
            try:
                crs = self._crs_of(row)
                if footprint := read(values, crs, row):
                    if crs:
                        self._check_area_of_use(footprint, crs, columns, row)
                    return footprint
            except ValueError as error:
                message = f"{error}; the record is kept without it"
                self._report.fault(message, ", ".join(columns), row.place, _as_example(values))
        return None

    def _crs_of(self, row: Row) -> str:
        """Return the system that the settings give for a row, or else the one that it declares.

        The setting may be a column, a template of columns, or the name of a system.
        """
        crs = self._layout.fields.crs
        if crs and crs in self._layout.columns:
            cell = row.cells.get(crs)
            crs = "" if is_blank(cell) else as_text(cell)
        elif crs:
            crs = _fill_from_cells(crs, row)
        if crs and not is_lon_lat(crs):
            self._crs_names.require(crs)
        crs = crs or row.crs
        return crs if crs and not is_lon_lat(crs) else ""

    def _check_area_of_use(
        self, footprint: Footprint, crs: str, columns: list[str], row: Row
    ) -> None:
        """Warn of a footprint far from where its system is used, as the system may be wrong."""
        area = area_of_use(crs)
        if area and not area.touches(footprint):
            west, south, _, _ = footprint.boxes[0]
            example = f"{west:.0f}°E {south:.0f}°N from {crs}"
            self._report.warn(OUTSIDE_AREA_OF_USE, ", ".join(columns), row.place, example)

    def _from_geometry(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        """Read the one cell that holds a geometry or pairs of coordinates, and bring it to degrees.

        A system that the cell names is used unless the settings give one. Where the row also has a
        box, that tells whether a wide shape crosses the 180th meridian.
        """
        cell = values[0]
        if not crs and not self._layout.swap_axes:
            # Most scenes are simple quadrilaterals in degrees, which need no shapely.
            footprint = from_plain_quadrilateral(read_quadrilateral(cell))
            if footprint:
                return footprint
        geometry, crs_in_cell, is_two_corners = _read_shape(cell, self._layout)
        if crs_in_cell and not self._layout.fields.crs:
            crs = crs_in_cell
        if is_two_corners:
            return _box_footprint(_box_between_corners(geometry), crs)
        column = self._layout.fields.footprint or ""

        def warn_of_repair() -> None:
            self._report.warn("the polygon is not valid, so it is repaired", column, row.place)

        if isinstance(geometry, shapely.LineString) and geometry.is_closed:
            message = "a closed line, which is not taken for the area within it"
            self._report.warn(message, column, row.place)
        if not crs or is_geographic(crs):
            crosses = bool(self._box_columns) and self._box_crosses_meridian(row)
            footprint = from_geometry(geometry, crosses=crosses, on_repair=warn_of_repair)
            if not crs or not footprint:
                return footprint
            geometry = to_geometry(footprint)  # Degrees on another datum keep the usual rules.
        return from_geometry(to_lon_lat(geometry, crs), crosses=True, on_repair=warn_of_repair)

    def _from_corners(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        """Read columns of corners: two as the box between them, and more as a polygon."""
        xs, ys = self._xs_and_ys(self._coordinates(values))
        if len(xs) == 2:  # Opposite corners, or the ends of a track.
            west, east = sorted(xs)
            south, north = sorted(ys)
            if not crs and east - west > 180:  # The short way is across the 180th meridian.
                west, east = east, west
            return _box_footprint((west, south, east, north), crs)
        ring = ring_of_corners(list(zip(xs, ys, strict=True)), degrees=not crs)
        # Corners are a scene's, never a wide bounding box: the short way round is the right one.
        return _projected_footprint(ring, crs) if crs else from_geometry(ring, crosses=True)

    def _from_box(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        """Read four bounds, or one cell that holds a box or a list of boxes."""
        cell = values[0]
        if isinstance(cell, list) and cell and isinstance(cell[0], list):
            return _union([self._from_box([box], crs, row) for box in cell])
        box = self._read_bounds(values)
        footprint = _box_footprint(box, crs)
        west, south, east, north = box
        if south > north:
            self._warn_of_box("south is above north, so they are swapped", values, row)
        if 0 < west - east < _SUSPICIOUS_GAP_DEGREES:
            message = "the box goes nearly all round the globe; are west and east swapped?"
            self._warn_of_box(message, values, row)
        return footprint

    def _warn_of_box(self, message: str, values: list[object], row: Row) -> None:
        self._report.warn(message, ", ".join(self._box_columns), row.place, _as_example(values))

    def _from_point(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        """Read a longitude and a latitude, each of which is a column or a template of columns."""
        longitude = self._layout.fields.longitude or ""
        latitude = self._layout.fields.latitude or ""
        if longitude not in row.cells or latitude not in row.cells:
            # It is a template, since minutes or hemispheres have columns of their own.
            values = [
                row.cells.get(setting) or _fill_from_cells(setting, row)
                for setting in (longitude, latitude)
            ]
        (x,), (y,) = self._xs_and_ys(self._coordinates(values))
        return _projected_footprint(shapely.Point(x, y), crs) if crs else from_box(x, y, x, y)

    def _box_crosses_meridian(self, row: Row) -> bool:
        """Tell whether the box beside a row's geometry says that it crosses the 180th meridian."""
        values = [row.cells.get(column) for column in self._box_columns]
        try:
            west, _, east, _ = self._read_bounds(values)
        except ValueError:
            return False
        return west > east

    def _read_bounds(self, values: list[object]) -> Box:
        """Return the west, south, east and north that one cell or four give."""
        if len(values) == 1:
            numbers = list(read_box(values[0]))
            if order := self._layout.bbox_order:
                numbers = [numbers[order.index(side)] for side in BOUNDS_ROLES]
        else:
            numbers = self._coordinates(values)
        (west, east), (south, north) = self._xs_and_ys(numbers)
        return west, south, east, north

    def _coordinates(self, values: list[object]) -> list[float]:
        return [read_coordinate(value, self._layout.packed_degrees) for value in values]

    def _xs_and_ys(self, numbers: list[float]) -> tuple[list[float], list[float]]:
        """Separate a run of pairs into its two axes, which the settings may swap."""
        firsts, seconds = numbers[::2], numbers[1::2]
        return (seconds, firsts) if self._layout.swap_axes else (firsts, seconds)


def _read_shape(cell: object, layout: Layout) -> tuple[BaseGeometry, str, bool]:
    """Read a cell as a geometry, or else as pairs of coordinates.

    Return the shape with x first, the system that the cell names, and whether the shape is only
    two corners of a box.
    """
    try:
        geometry, crs = read_geometry(cell)
    except ValueError as geometry_error:
        try:
            pairs = read_pairs(cell)
        except ValueError:
            if as_text(cell).startswith("<"):  # For GML, the second error is the one that helps.
                raise
            raise geometry_error from None
        shape = in_order(pairs, latitude_first=layout.latitude_first or layout.swap_axes)
        return shape, pairs.crs, isinstance(shape, shapely.MultiPoint)
    if layout.swap_axes or (layout.latitude_first and is_bare(cell)):
        geometry = swap_axes(geometry)
    return geometry, crs, False


def _box_between_corners(corners: BaseGeometry) -> Box:
    """Return the box of two points. It crosses the meridian only if that is the short way."""
    (west, south), (east, north) = shapely.get_coordinates(corners).tolist()
    if 0 < west - east < 180:
        west, east = east, west
    return west, south, east, north


def _fill_from_cells(template: str, row: Row) -> str:
    return fill(template, lambda column: as_text(row.cells.get(column)))


def _projected_footprint(geometry: BaseGeometry, crs: str) -> Footprint | None:
    """Convert a geometry to degrees. Its edges are then short, so a jump crosses the meridian."""
    return from_geometry(to_lon_lat(geometry, crs), crosses=True)


def _box_footprint(box: Box, crs: str) -> Footprint | None:
    if not crs:
        return from_box(*box)
    # Degrees on another datum keep the usual rules, such as for a west that is beyond the east.
    geometry = to_geometry(from_box(*box)) if is_geographic(crs) else shapely.box(*box)
    return _projected_footprint(geometry, crs)


def _union(footprints: list[Footprint | None]) -> Footprint | None:
    """Return one footprint that has all these as its parts, or None if there are none."""
    parts = [footprint for footprint in footprints if footprint]
    if not parts:
        return None
    if any(part.wkb for part in parts):
        return from_geometry(shapely.GeometryCollection([to_geometry(part) for part in parts]))
    distinct_boxes = dict.fromkeys(box for part in parts for box in part.boxes)
    return Footprint(list(distinct_boxes))


def _as_example(values: list[object]) -> str:
    """Return a place's cells as text for a report. A binary geometry is shown as WKT."""
    if isinstance(values[0], bytes | Placed):
        with suppress(ValueError):
            geometry, _ = read_geometry(values[0])
            return geometry.wkt
    return as_text(values)
