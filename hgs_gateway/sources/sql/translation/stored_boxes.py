"""Turn an area in degrees into the boxes that a stored envelope must meet, in its own system."""

import numpy

from hgs_gateway.ingest.cells.projection import is_geographic, is_lon_lat, transformer
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.sources.sql.dialects.base import BoxGroup

ROUNDING = 1e-7
"""A margin in degrees for the rounding of a double."""
INDEX_ROUNDING = 1e-4
"""An index holds single precision, so this little past ±180 passes for on the map."""
OFF_THE_MAP: list[BoxGroup] = [
    [(180 + INDEX_ROUNDING, -91, 540, 91)],
    [(-540, -91, -180 - INDEX_ROUNDING, 91)],
]

_TURNS = (0, 360, -360)  # A longitude may be stored a whole turn east or west.
_DATUM_SHIFT = 0.1  # Degrees. No datum on Greenwich is further than this from WGS 84.
# A ring that was not cut at the meridian, or that circles a pole, reaches outside its envelope.
# But that envelope is at least 180° wide, so it holds both longitudes of one of these pairs: a
# test that a spatial index answers at once, since next to nothing else does.
_LONGITUDE_PAIRS = ((-45, 0), (90, 135), (225, 270), (-180, -135))

_GRID_POINTS = 17  # Along each side of a box that is projected.
_LARGEST_COORDINATE = 1e9
_MAX_ROUND_TRIP_ERROR = 1e-5  # Degrees.
_EDGE_MARGIN = 200  # Records' edges are followed to about 10 m, and a unit may be a foot.


def box_groups(area: Area, crs: str) -> list[BoxGroup] | None:
    """Return groups such that a footprint that touches the area meets all boxes of one.

    None means that the reference system cannot hold the whole area.
    """
    if is_lon_lat(crs):
        return _in_degrees(area, ROUNDING)
    if is_geographic(crs) and transformer(crs).source_crs.prime_meridian.longitude == 0:
        return _in_degrees(area, _DATUM_SHIFT)
    projected = [_projected(box, turn, crs) for box in area.boxes for turn in _TURNS]
    if None in projected:
        return None
    return [[box] for box in dict.fromkeys(projected) if box]


def regular_box_groups(area: Area) -> list[BoxGroup]:
    """Return `box_groups` for a column in degrees with nothing off the map or very wide."""
    return [
        [(west - INDEX_ROUNDING, south - ROUNDING, east + INDEX_ROUNDING, north + ROUNDING)]
        for west, south, east, north in area.boxes
    ]


def wide_box_groups(south: float, north: float) -> list[BoxGroup]:
    """Return groups that find the envelopes between two latitudes that are 180° wide or more."""
    return [
        [(longitude - ROUNDING, south, longitude + ROUNDING, north) for longitude in pair]
        for pair in _LONGITUDE_PAIRS
    ]


def _in_degrees(area: Area, margin: float) -> list[BoxGroup]:
    """Return the area's boxes, also a turn east and west, and the groups for very wide rings.

    `margin` is how many degrees each is widened by.
    """
    groups = [
        [(west + turn - margin, south - margin, east + turn + margin, north + margin)]
        for turn in _TURNS
        for west, south, east, north in area.boxes
    ]
    # A ring round a pole is on that pole's side of the equator, and covers all beyond it.
    _, souths, _, norths = zip(*area.boxes, strict=True)
    return groups + wide_box_groups(min(0, *souths) - margin, max(0, *norths) + margin)


def _projected(box: Box, turn: float, crs: str) -> Box | None:
    """Return an envelope of the box in a projection, or None if that cannot hold all of it."""
    west, south, east, north = box
    lon, lat = numpy.meshgrid(
        numpy.linspace(west, east, _GRID_POINTS) + turn, numpy.linspace(south, north, _GRID_POINTS)
    )
    to_degrees = transformer(crs, past_180=True).transform
    x, y = to_degrees(lon, lat, direction="INVERSE")
    if not (numpy.abs([x, y]) < _LARGEST_COORDINATE).all():
        return None
    # Far from where it is meant for, a projection gives numbers that do not lead back.
    back_lon, back_lat = to_degrees(x, y)
    lon_error = ((back_lon - lon + 180) % 360 - 180) * numpy.cos(numpy.radians(lat))
    if not (numpy.abs([lon_error, back_lat - lat]) < _MAX_ROUND_TRIP_ERROR).all():
        return None
    # Between two points of the grid, the box bulges by less than they are apart.
    steps = (numpy.hypot(numpy.diff(x, axis=axis), numpy.diff(y, axis=axis)) for axis in (0, 1))
    margin = max(step.max() for step in steps) + _EDGE_MARGIN
    return (
        float(round(x.min() - margin)),
        float(round(y.min() - margin)),
        float(round(x.max() + margin)),
        float(round(y.max() + margin)),
    )
