"""Find whether the coordinates in a column's cells have latitude or longitude first.

Pairs of coordinates are called bare if nothing in their cell says which axis is which.
"""

import re
from contextlib import suppress

from shapely import Point

from hgs_gateway.formats.geometries import read_box, read_geometry
from hgs_gateway.ingest.cells.angles import read_coordinate
from hgs_gateway.ingest.cells.pairs import Pairs, read_pairs
from hgs_gateway.ingest.detect import coordinates
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.vocabulary import meanings, means
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.values.text import as_text

MAX_DEGREES = 720
"""A coordinate that is any larger is taken for metres."""
MAX_LATITUDE = 91
"""A coordinate that is any larger is no latitude. Global grids may pass the pole a little."""

_TWO_CORNERS = re.compile(r"[-\d.]+[ ,][-\d.]+,? [-\d.]+[ ,][-\d.]+")  # As GeoRSS has a box.
_NEAR_DEGREES = 1


def is_latitude_first(column: ColumnProfile, profile: TableProfile) -> bool | None:
    """Tell whether latitude comes first in a column's bare pairs. Return None if nothing tells.

    The evidence is, in turn: numbers too large for latitudes, a point in other columns, and the
    column's name. Metres, and cells that say their own order, count as having x first.
    """
    bounds = [pairs.shape.bounds for pairs in map(_bare_pairs, column.values) if pairs]
    if not bounds or column.name in profile.x_first:
        return False
    if any(abs(number) > MAX_DEGREES for box in bounds for number in box):
        return False
    large_firsts = sum(1 for low, _, high, _ in bounds if max(abs(low), abs(high)) > MAX_LATITUDE)
    large_seconds = sum(1 for _, low, _, high in bounds if max(abs(low), abs(high)) > MAX_LATITUDE)
    if large_firsts > 10 * large_seconds:
        return False
    # Latitude first is the less usual order, so a few stray values are not enough to show it.
    if large_seconds > 10 * large_firsts and large_seconds > len(bounds) / 20:
        return True
    by_point = _is_latitude_first_by_point(column, profile)
    return _is_latitude_first_by_name(column, profile) if by_point is None else by_point


def is_undecided(column: ColumnProfile, profile: TableProfile) -> bool:
    """Tell whether a column is plainly the place, but no order of axes can be assumed for it."""
    may_be_georss_box = column.key == "box" and holds_two_corners(column)
    if column.fraction(read_box) > 0.5 and not may_be_georss_box:
        return False  # Any other box has a usual order.
    return (
        column.means("geometry", "position", "box", "lat")
        and column.fraction(_bare_pairs) > 0.5
        and is_latitude_first(column, profile) is None
    )


def has_bare_pairs(column: ColumnProfile) -> bool:
    """Tell whether any cell of a column has pairs that do not say their own order."""
    return any(_bare_pairs(value) for value in column.values)


def holds_two_corners(column: ColumnProfile) -> bool:
    """Tell whether a column writes its boxes as two pairs, and not as a list of four numbers."""

    def is_two_corners(value: object) -> bool:
        text = as_text(value)
        return ", " not in text and _TWO_CORNERS.fullmatch(text) is not None

    return column.fraction(is_two_corners) > 0.5


def _bare_pairs(value: object) -> Pairs | None:
    """Return a cell's pairs if it does not say which axis is which, and otherwise None."""
    if isinstance(value, Footprint):  # Its own table's layout has made it already.
        return None
    with suppress(ValueError):
        read_geometry(value)
        return None  # A standard notation, such as WKT, has x first.
    try:
        pairs = read_pairs(value)
    except ValueError:
        return None
    return None if pairs.is_ordered else pairs


def _is_latitude_first_by_point(column: ColumnProfile, profile: TableProfile) -> bool | None:
    """Tell the order from a longitude and a latitude that have columns of their own, if any do."""
    axes = [profile.column(name) for name in profile.names if means(name, "lon", "lat")]
    point = next(coordinates.points(axes), None)
    if not point:
        return None
    cells = [profile.cells(name) for name in (column.name, point["longitude"], point["latitude"])]
    near_as_written = near_if_swapped = 0
    for value, longitude, latitude in zip(*cells, strict=True):
        try:
            x, y = read_coordinate(longitude), read_coordinate(latitude)
        except ValueError:
            continue
        if pairs := _bare_pairs(value):
            envelope = pairs.shape.envelope
            if envelope.distance(Point(x, y)) < _NEAR_DEGREES:
                near_as_written += 1
            if envelope.distance(Point(y, x)) < _NEAR_DEGREES:
                near_if_swapped += 1
    if near_if_swapped > 2 * near_as_written:
        return True
    if near_as_written > 2 * near_if_swapped:
        return False
    return None


def _is_latitude_first_by_name(column: ColumnProfile, profile: TableProfile) -> bool | None:
    """Tell the order from a name such as "lat/lon", or from a well-known producer's name."""
    axes = [
        meaning
        for word in column.words
        for meaning in meanings(word)
        if meaning in ("lon", "lat", "x", "y")
    ]
    if len(axes) > 1:
        return axes[0] in ("lat", "y")
    # NASA's CMR, GeoRSS and Opendatasoft always have latitude first.
    if _is_from_cmr(column, profile) or "georss" in column.key or column.key == "geopoint2d":
        return True
    return None


def _is_from_cmr(column: ColumnProfile, profile: TableProfile) -> bool:
    if column.name in ("boxes", "polygons", "points") and "time_start" in profile.names:
        return True
    return column.name == "boxes" and not any("," in text for text in column.texts)
