"""Find how the chosen place is written: the order of its numbers, and whether they are packed."""

from contextlib import suppress
from dataclasses import replace

from hgs_gateway.config.settings import BOUNDS_ROLES, PLACE_ROLES, CatalogueSettings
from hgs_gateway.formats.geometries import read_box
from hgs_gateway.ingest.cells.angles import unpack_degrees
from hgs_gateway.ingest.detect.axis_order import (
    MAX_LATITUDE,
    has_bare_pairs,
    holds_two_corners,
    is_latitude_first,
)
from hgs_gateway.ingest.detect.notices import DetectionCode, DetectionNotice, note, warning
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.text import as_number

_Step = tuple[Layout, list[DetectionNotice]]
"""A layout with one more thing settled, and the notices about that."""

_LATITUDE_FIRST_ORDER = ("south", "west", "north", "east")
_AXIS_BY_AXIS_ORDER = ("west", "east", "south", "north")
_LARGE_GAP_METRES = 1e6
_PLACES_NEEDED_TO_UNPACK = 10  # One place in eight would fit by chance.
_LARGEST_DDMM = 18_000  # That is 180°00'.


def with_notation(
    layout: Layout, settings: CatalogueSettings, profile: TableProfile
) -> tuple[Layout, list[DetectionNotice]]:
    """Return the layout with its notation as the settings say, or else as the values show.

    With it come the notices about whatever was not set.
    """
    layout, footprint_notices = _with_footprint_order(layout, settings, profile)
    layout, box_notices = _with_box_order(layout, settings, profile)
    layout, packing_notices = _with_packing(layout, settings, profile)
    return layout, footprint_notices + box_notices + packing_notices


def fitting_packing(layout: Layout, profile: TableProfile, places_needed: int = 1) -> str:
    """Return the packing that all the coordinates fit if they are too large for degrees, or ''.

    Metres may fit a packing by chance, so the caller can ask for so many different places.
    """
    fields = layout.fields
    if fields.crs or fields.footprint or fields.bbox or any(row.crs for row in profile.sample):
        return ""
    columns = [profile.column(name) for role in PLACE_ROLES for name in layout.columns_of(role)]
    if not columns or any(column.means("x", "y") for column in columns):
        return ""
    sizes_by_column = [_distinct_sizes(column) for column in columns]
    if not all(sizes_by_column):
        return ""
    sizes = sorted(set().union(*sizes_by_column))
    median = sizes[len(sizes) // 2]
    # A round hundred fits any packing, so only the other numbers are evidence, two to a place.
    telling = [size for size in sizes if size % 100 > 0]
    if median <= 360 or len(telling) < 2 * (places_needed - 1):
        return ""
    packing = "DDMMSS" if max(sizes) > _LARGEST_DDMM else "DDMM"
    return packing if _all_fit(packing, sizes_by_column) else ""


def _with_footprint_order(
    layout: Layout, settings: CatalogueSettings, profile: TableProfile
) -> _Step:
    """Settle whether a footprint's bare pairs have latitude first, by the settings or the data."""
    if not layout.fields.footprint:
        return layout, []
    column = profile.column(layout.fields.footprint)
    if not has_bare_pairs(column):
        # The cells are in a notation that has x first, so the setting can only mean to swap them.
        return (replace(layout, swap_axes=True) if settings.latitude_first else layout), []
    if settings.latitude_first is not None:
        return replace(layout, latitude_first=settings.latitude_first), []
    latitude_first = is_latitude_first(column, profile)
    layout = replace(layout, latitude_first=bool(latitude_first))
    if layout.swap_axes:
        return layout, []
    return layout, [_order_notice(column, "latitude_first", latitude_first=latitude_first)]


def _with_box_order(layout: Layout, settings: CatalogueSettings, profile: TableProfile) -> _Step:
    """Settle the order of a box's four numbers. The usual one, from west to north, is ()."""
    column = profile.column(layout.fields.bbox or "")
    order = settings.bbox_order or _box_order_by_name(column) or _box_order_by_values(column)
    if order or not layout.fields.bbox or layout.swap_axes:
        return replace(layout, bbox_order=order), []
    notices = []
    latitude_first = settings.latitude_first
    if latitude_first is None:
        latitude_first = is_latitude_first(column, profile)
        # The usual order goes without saying, except for two corners with nothing to tell it.
        if latitude_first or (latitude_first is None and holds_two_corners(column)):
            setting = "latitude_first or bbox_order"
            notices.append(_order_notice(column, setting, latitude_first=latitude_first))
    return replace(layout, bbox_order=_LATITUDE_FIRST_ORDER if latitude_first else ()), notices


def _with_packing(layout: Layout, settings: CatalogueSettings, profile: TableProfile) -> _Step:
    """Settle whether degrees are packed, as 451530 for 45°15'30", and warn if that is a guess."""
    if settings.packed_degrees is not None:
        return replace(layout, packed_degrees=settings.packed_degrees), []
    packing = fitting_packing(layout, profile, _PLACES_NEEDED_TO_UNPACK)
    notices = [warning(DetectionCode.DEGREES_UNPACKED, packing=packing)] if packing else []
    return replace(layout, packed_degrees=packing), notices


def _order_notice(
    column: ColumnProfile, setting: str, *, latitude_first: bool | None
) -> DetectionNotice:
    if latitude_first is None:
        return warning(DetectionCode.AXIS_ORDER_ASSUMED, column=column.name, setting=setting)
    axis = "latitude" if latitude_first else "longitude"
    return note(DetectionCode.AXIS_ORDER_FOUND, column=column.name, axis=axis, setting=setting)


def _box_order_by_name(column: ColumnProfile) -> tuple[str, ...]:
    """Return the order of sides that a name such as "bbox (S, W, N, E)" spells out, or ()."""
    named = tuple(side for word in column.words for side in BOUNDS_ROLES if word in (side, side[0]))
    return named if sorted(named) == sorted(BOUNDS_ROLES) else ()


def _box_order_by_values(column: ColumnProfile) -> tuple[str, ...]:
    """Return the order of a tool that writes both x before both y, or () for any other.

    It is taken only if every box fits it, and most are absurd in the usual order.
    """
    boxes = []
    for value in column.values:
        with suppress(ValueError):
            boxes.append(read_box(value))
    if not all(x_min <= x_max and y_min <= y_max for x_min, x_max, y_min, y_max in boxes):
        return ()
    if all(abs(number) <= 360 for box in boxes for number in box):
        if not all(max(abs(y_min), abs(y_max)) <= 90 for _, _, y_min, y_max in boxes):
            return ()
        absurd = [box for box in boxes if _is_absurd_in_degrees(box)]
    else:
        absurd = [box for box in boxes if _is_absurd_in_metres(box)]
    return _AXIS_BY_AXIS_ORDER if len(absurd) > len(boxes) / 2 else ()


def _is_absurd_in_degrees(box: Box) -> bool:
    _, south, _, north = box
    return south > north or max(abs(south), abs(north)) > MAX_LATITUDE


def _is_absurd_in_metres(box: Box) -> bool:
    """Tell whether a box is upside down, or is vast though the other order would make it small.

    An easting and a northing are far further apart than a scene is wide.
    """
    west, south, east, north = box
    x_min, x_max, y_min, y_max = box
    shorter_side = min(east - west, north - south)
    longer_side_otherwise = max(x_max - x_min, y_max - y_min)
    return south > north or shorter_side > _LARGE_GAP_METRES > 5 * longer_side_otherwise


def _distinct_sizes(column: ColumnProfile) -> set[float]:
    """Return a column's numbers without their signs, leaving out zero."""
    return {abs(number) for number in map(as_number, column.values) if number}


def _all_fit(packing: str, sizes_by_column: list[set[float]]) -> bool:
    """Tell whether all the numbers unpack to longitudes, and those of some column to latitudes."""
    try:
        largest = [
            max(unpack_degrees(size, packing) for size in sizes) for sizes in sizes_by_column
        ]
    except ValueError:
        return False
    return min(largest) <= 90 and max(largest) <= 180
