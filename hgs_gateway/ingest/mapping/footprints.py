"""Work out a row's footprint from its place columns."""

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
    Systems,
    home_of,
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

FAR_FROM_HOME = "the coordinates lie far from where their reference system is used"
REPAIRED = "the polygon is not valid, so it is repaired"


class FootprintReader:
    """Takes the most exact kind of place that a row has: geometry, corners, box or point."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout, self._report, self._systems = layout, report, Systems()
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
            if isinstance(values[0], Footprint):  # Its own table's layout has made it already.
                return values[0]
            if all(map(is_blank, values)):
                continue
            try:
                crs = self._crs(row)
                if footprint := read(values, crs, row):
                    if crs and (home := home_of(crs)) and not home.touches(footprint):
                        west, south, _, _ = footprint.boxes[0]
                        lands = f"{west:.0f}°E {south:.0f}°N from {crs}"
                        self._report.warn(FAR_FROM_HOME, ", ".join(columns), row.place, lands)
                    return footprint
            except ValueError as error:
                message = f"{error}; the record is kept without it"
                self._report.fault(message, ", ".join(columns), row.place, _shown(values))
        return None

    def _crs(self, row: Row) -> str:
        """The system that the row's coordinates are in, or '' for longitude and latitude."""
        crs = self._layout.fields.crs
        if crs and crs in self._layout.columns:
            crs = "" if is_blank(cell := row.cells.get(crs)) else as_text(cell)
        elif crs:
            crs = fill(crs, lambda column: as_text(row.cells.get(column)))
        if crs and not is_lon_lat(crs):
            self._systems.require(crs)
        crs = crs or row.crs
        return crs if crs and not is_lon_lat(crs) else ""

    def _geometry(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        swapped = self._layout.swap_axes
        if not (crs or swapped) and (
            plain := from_plain_quadrilateral(read_quadrilateral(values[0]))
        ):
            return plain
        geometry, own, are_corners = self._shape(values[0])
        crs = crs if self._layout.fields.crs else own or crs
        if are_corners:
            (west, south), (east, north) = shapely.get_coordinates(geometry).tolist()
            sides = (east, west) if 0 < west - east < 180 else (west, east)
            return _box((sides[0], south, sides[1], north), crs)

        def doubt(message: str) -> None:
            self._report.warn(message, self._layout.fields.footprint or "", row.place)

        if isinstance(geometry, shapely.LineString) and geometry.is_closed:
            doubt("a closed line, which is not taken for the area within it")
        if not crs or is_geographic(crs):
            crosses = bool(self._boxes) and self._crosses(row)
            footprint = from_geometry(geometry, crosses=crosses, on_repair=lambda: doubt(REPAIRED))
            if not (crs and footprint):
                return footprint
            geometry = to_geometry(footprint)  # Degrees on another datum keep the usual rules.
        return _projected(geometry, crs, lambda: doubt(REPAIRED))

    def _shape(self, value: object) -> tuple[BaseGeometry, str, bool]:
        """With x first; its own system; and whether it is only two corners of a box."""
        layout = self._layout
        try:
            geometry, crs = read_geometry(value)
        except ValueError as error:
            try:
                pairs = read_pairs(value)
            except ValueError:
                if as_text(value).startswith("<"):
                    raise
                raise error from None
            shape = in_order(pairs, latitude_first=layout.latitude_first or layout.swap_axes)
            return shape, pairs.crs, isinstance(shape, shapely.MultiPoint)
        is_swapped = layout.swap_axes or (layout.latitude_first and is_bare(value))
        return swap_axes(geometry) if is_swapped else geometry, crs, False

    def _corners(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        xs, ys = self._axes(self._coordinates(values))
        if len(xs) == 2:  # Opposite corners, or the ends of a track.
            (west, east), (south, north) = sorted(xs), sorted(ys)
            crosses = east - west > 180 and not crs
            return _box((east, south, west, north) if crosses else (west, south, east, north), crs)
        ring = ring_of_corners(list(zip(xs, ys, strict=True)), degrees=not crs)
        # Corners are a scene's, never a wide bounding box: the short way round is the right one.
        return _projected(ring, crs) if crs else from_geometry(ring, crosses=True)

    def _box(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        first = values[0]
        if isinstance(first, list) and first and isinstance(first[0], list):
            return _together([self._box([box], crs, row) for box in first])
        bounds = west, south, east, north = self._read_bounds(values)
        footprint, column = _box(bounds, crs), ", ".join(self._boxes[0])
        if south > north:
            self._report.warn(
                "south is above north, so they are swapped", column, row.place, _shown(values)
            )
        if 0 < west - east < 90:
            message = "the box goes nearly all round the globe; are west and east swapped?"
            self._report.warn(message, column, row.place, _shown(values))
        return footprint

    def _point(self, values: list[object], crs: str, row: Row) -> Footprint | None:
        fields = self._layout.fields
        names = fields.longitude or "", fields.latitude or ""
        if set(names) - row.cells.keys():  # Minutes and hemispheres have columns of their own.
            values = [
                row.cells.get(n) or fill(n, lambda c: as_text(row.cells.get(c))) for n in names
            ]
        (x,), (y,) = self._axes(self._coordinates(values))
        return _projected(shapely.Point(x, y), crs) if crs else from_box(x, y, x, y)

    def _crosses(self, row: Row) -> bool:
        try:
            west, _, east, _ = self._read_bounds([row.cells.get(c) for c in self._boxes[0]])
        except ValueError:
            return False
        return west > east

    def _read_bounds(self, values: list[object]) -> Box:
        numbers = list(read_box(values[0]) if len(values) == 1 else self._coordinates(values))
        if len(values) == 1 and (order := self._layout.bbox_order):
            numbers = [numbers[order.index(side)] for side in BOUNDS_ROLES]
        (west, east), (south, north) = self._axes(numbers)
        return west, south, east, north

    def _coordinates(self, values: list[object]) -> list[float]:
        return [read_coordinate(value, self._layout.packed_degrees) for value in values]

    def _axes(self, numbers: list[float]) -> tuple[list[float], list[float]]:
        """The x and the y of some pairs."""
        firsts, seconds = numbers[::2], numbers[1::2]
        return (seconds, firsts) if self._layout.swap_axes else (firsts, seconds)


def _projected(
    geometry: BaseGeometry, crs: str, on_repair: Callable[[], object] = int
) -> Footprint | None:
    return from_geometry(to_lon_lat(geometry, crs), crosses=True, on_repair=on_repair)


def _box(bounds: Box, crs: str) -> Footprint | None:
    if not crs:
        return from_box(*bounds)
    return _projected(
        to_geometry(from_box(*bounds)) if is_geographic(crs) else shapely.box(*bounds), crs
    )


def _together(footprints: list[Footprint | None]) -> Footprint | None:
    parts = [footprint for footprint in footprints if footprint]
    if any(footprint.wkb for footprint in parts):
        return from_geometry(shapely.GeometryCollection([to_geometry(part) for part in parts]))
    return (
        Footprint(list(dict.fromkeys(box for part in parts for box in part.boxes)))
        if parts
        else None
    )


def _shown(values: list[object]) -> str:
    with suppress(ValueError):
        if isinstance(values[0], bytes | Placed):
            return read_geometry(values[0])[0].wkt
    return as_text(values)
