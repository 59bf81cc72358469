"""Work out a row's footprint from its place columns."""

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.model.footprints import (
    from_box,
    from_geometry,
    from_plain_quadrilateral,
    to_geometry,
)
from hgs_gateway.model.plane import Box
from hgs_gateway.model.space import Footprint
from hgs_gateway.model.text import as_text
from hgs_gateway.sources.cells.places import (
    read_box,
    read_coordinate,
    read_geometry,
    read_quadrilateral,
    ring_of_corners,
)
from hgs_gateway.sources.cells.projection import is_geographic, is_lon_lat, to_lon_lat
from hgs_gateway.sources.layout import Layout, fill
from hgs_gateway.sources.report import Report
from hgs_gateway.sources.rows import Row, is_blank


class Locator:
    """Takes the most exact kind of place that a row has: geometry, corners, box or point."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout, self._report = layout, report
        self._bounds = [column for role in BOUNDS_ROLES for column in layout.columns_of(role)]
        kinds = [
            (layout.columns_of("footprint"), self._geometry),
            (layout.columns_of("corners"), self._corners),
            (layout.columns_of("bbox"), self._box),
            (self._bounds, self._box),
            (layout.columns_of("longitude") + layout.columns_of("latitude"), self._point),
        ]
        self._kinds = [(columns, read) for columns, read in kinds if columns]
        self._boxes = [columns for columns, read in self._kinds if read == self._box]

    def footprint(self, row: Row) -> Footprint | None:
        for columns, read in self._kinds:
            values = [row.cells.get(column) for column in columns]
            if all(map(is_blank, values)):
                continue
            try:
                if footprint := read(values, row):
                    return footprint
            except ValueError as error:
                shown = values[0] if len(values) == 1 else as_text(values)
                message = f"{error}; the record is kept without it"
                self._report.fault(message, ", ".join(columns), row.place, shown)
        return None

    def _crs(self, row: Row, own: str = "") -> str:
        """The system that the coordinates are in, or '' for longitude and latitude."""
        crs = self._layout.fields.crs
        if crs and crs in self._layout.columns:
            crs = "" if is_blank(cell := row.cells.get(crs)) else as_text(cell)
        elif crs:
            crs = fill(crs, lambda column: as_text(row.cells.get(column)))
        crs = crs or own or row.crs
        return crs if crs and not is_lon_lat(crs) else ""

    def _geometry(self, values: list[object], row: Row) -> Footprint | None:
        if not self._crs(row) and (
            plain := from_plain_quadrilateral(read_quadrilateral(values[0]))
        ):
            return plain
        geometry, own = read_geometry(values[0])
        return self._from_geometry(geometry, self._crs(row, own), row)

    def _corners(self, values: list[object], row: Row) -> Footprint | None:
        numbers, crs = [read_coordinate(value) for value in values], self._crs(row)
        if len(numbers) == 4:  # Opposite corners, or the ends of a track.
            (west, east), (south, north) = sorted(numbers[::2]), sorted(numbers[1::2])
            short_way = (
                [east, south, west, north]
                if east - west > 180 and not crs
                else [west, south, east, north]
            )
            return self._box(list(short_way), row)
        ring = ring_of_corners(list(zip(numbers[::2], numbers[1::2], strict=True)), degrees=not crs)
        # Corners are a scene's, never a wide bounding box: the short way round is the right one.
        return self._from_geometry(ring, crs, row) if crs else from_geometry(ring, crosses=True)

    def _from_geometry(self, geometry: BaseGeometry, crs: str, row: Row) -> Footprint | None:
        if not crs or is_geographic(crs):
            footprint = from_geometry(geometry, crosses=bool(self._boxes) and self._crosses(row))
            if not (crs and footprint):
                return footprint
            geometry = to_geometry(footprint)  # Degrees on another datum keep the usual rules.
        return from_geometry(to_lon_lat(geometry, crs), crosses=True)

    def _crosses(self, row: Row) -> bool:
        try:
            west, _, east, _ = _bounds([row.cells.get(column) for column in self._boxes[0]])
        except ValueError:
            return False
        return west > east

    def _box(self, values: list[object], row: Row) -> Footprint | None:
        west, south, east, north = _bounds(values)
        if crs := self._crs(row):
            bounds = west, south, east, north
            box = to_geometry(from_box(*bounds)) if is_geographic(crs) else shapely.box(*bounds)
            return from_geometry(to_lon_lat(box, crs), crosses=True)
        footprint = from_box(west, south, east, north)
        column = ", ".join(self._boxes[0]) if self._boxes else ""
        if south > north:
            message = "south is above north, so they are swapped"
            self._report.doubt(message, column, row.place, as_text(values))
        if 0 < west - east < 90:
            message = "the box goes nearly all round the globe; are west and east swapped?"
            self._report.doubt(message, column, row.place, as_text(values))
        return footprint

    def _point(self, values: list[object], row: Row) -> Footprint | None:
        fields = self._layout.fields
        if len(values) > 2:  # Degrees, minutes and hemispheres in columns of their own.
            names = (fields.longitude or "", fields.latitude or "")
            values = [
                row.cells.get(n) or fill(n, lambda c: as_text(row.cells.get(c))) for n in names
            ]
        x, y = map(read_coordinate, values)
        if crs := self._crs(row):
            return self._from_geometry(shapely.Point(x, y), crs, row)
        return from_box(x, y, x, y)


def _bounds(values: list[object]) -> Box:
    if len(values) == 1:
        return read_box(values[0])
    west, south, east, north = map(read_coordinate, values)
    return west, south, east, north
