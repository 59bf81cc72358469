"""Find how a place's numbers are written: which axis comes first, and whether they are packed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from shapely import Point

from hgs_gateway.config.settings import BOUNDS_ROLES, PLACE_ROLES, CatalogueSettings
from hgs_gateway.formats.geometries import read_box, read_geometry
from hgs_gateway.ingest.cells.angles import read_coordinate, unpacked
from hgs_gateway.ingest.cells.pairs import Pairs, read_pairs
from hgs_gateway.ingest.detect import coordinates, remarks
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.vocabulary import meanings, means
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.values.text import as_number, as_text

_LATITUDE_FIRST = ("south", "west", "north", "east")
_TWO_CORNERS = re.compile(r"[-\d.]+[ ,][-\d.]+,? [-\d.]+[ ,][-\d.]+")  # As GeoRSS has a box.
_NEAR_DEGREES = 1
_ENOUGH_TO_UNPACK = 10  # Different places. One in eight would fit by chance.


def with_notation(layout: Layout, settings: CatalogueSettings, profile: TableProfile) -> Layout:
    """As the settings say, or else as the values show."""
    fields, given, said = layout.fields, settings.latitude_first, list(layout.remarks)
    if fields.footprint and any(bare_pairs(column := profile.column(fields.footprint))):
        is_first = finds_order(column, profile) if given is None else given
        layout = replace(layout, latitude_first=bool(is_first))
        if given is None and not layout.swap_axes:
            said.append(_of_order(column.name, is_first, "latitude_first"))
    elif fields.footprint and given:
        layout = replace(layout, swap_axes=True)
    order = settings.bbox_order or _box_order(profile.column(fields.bbox or ""))
    if fields.bbox and not (order or layout.swap_axes):
        column = profile.column(fields.bbox)
        is_first = given if given is not None else finds_order(column, profile)
        order = _LATITUDE_FIRST * bool(is_first)
        if given is None and (is_first or (is_first is None and _are_corners(column))):
            said.append(_of_order(column.name, is_first, "latitude_first or bbox_order"))
    packing = settings.packed_degrees
    if packing is None and (packing := fitting_packing(layout, profile, _ENOUGH_TO_UNPACK)):
        said.append(remarks.doubt(f"the coordinates are read as {packing}", "packed_degrees"))
    return replace(layout, bbox_order=order, packed_degrees=packing or "", remarks=tuple(said))


def _of_order(name: str, is_latitude: bool | None, setting: str) -> str:
    text = f"{name!r} is read with {'latitude' if is_latitude else 'longitude'} first"
    if is_latitude is None:
        return remarks.doubt(f"{text}, though nothing tells", setting)
    return remarks.note(text, setting)


def bare_pairs(column: ColumnProfile) -> Iterator[Pairs]:
    """Those of its cells that do not say their own order."""
    return filter(None, map(_bare, column.values))


def _bare(value: object) -> Pairs | None:
    if isinstance(value, Footprint):  # Its own table's layout has made it already.
        return None
    with suppress(ValueError):
        read_geometry(value)
        return None
    with suppress(ValueError):
        return None if (pairs := read_pairs(value)).is_ordered else pairs
    return None


def _are_corners(box: ColumnProfile) -> bool:
    return box.share(lambda value: _TWO_CORNERS.fullmatch(as_text(value).replace(", ", ";"))) > 0.5


def is_undecided(column: ColumnProfile, profile: TableProfile) -> bool:
    """Whether it is plainly the place, and no usual order can be assumed."""
    if column.share(read_box) > 0.5 and not (_are_corners(column) and column.key == "box"):
        return False
    is_named = column.means("geometry", "position", "box", "lat")
    return is_named and column.share(_bare) > 0.5 and finds_order(column, profile) is None


def finds_order(column: ColumnProfile, profile: TableProfile) -> bool | None:
    """Whether latitude comes first. None if nothing tells."""
    bounds = [pairs.shape.bounds for pairs in bare_pairs(column)]
    if not bounds or column.name in profile.x_first or any(max(map(abs, b)) > 720 for b in bounds):
        return False
    first, second = (sum(max(abs(b[n]), abs(b[n + 2])) > 91 for b in bounds) for n in (0, 1))
    if first > 10 * second or (second > 10 * first and second > len(bounds) / 20):
        return second > first
    by_points = _by_points(column, profile)
    return _by_name(column, profile) if by_points is None else by_points


def _by_points(column: ColumnProfile, profile: TableProfile) -> bool | None:
    """By a longitude and a latitude in columns of their own."""
    others = [profile.column(name) for name in profile.names if means(name, "lon", "lat")]
    if not (point := next(coordinates.points(others), None)):
        return None
    near = [0, 0]
    for value, *place in zip(*map(profile.cells, (column.name, *point.values())), strict=True):
        with suppress(ValueError):
            x, y = map(read_coordinate, place)
            for swapped, pair in enumerate(((x, y), (y, x))):
                if pairs := _bare(value):
                    near[swapped] += pairs.shape.envelope.distance(Point(pair)) < _NEAR_DEGREES
    return near[1] > near[0] if max(near) > 2 * min(near) else None


def _by_name(column: ColumnProfile, profile: TableProfile) -> bool | None:
    axes = [m for word in column.words for m in meanings(word) if m in ("lon", "lat", "x", "y")]
    if axes[1:]:
        return axes[0] in ("lat", "y")
    # GeoRSS, NASA's CMR and Opendatasoft always have latitude first.
    is_cmr = column.name in ("boxes", "polygons", "points") and "time_start" in profile.names
    is_cmr |= column.name == "boxes" and not any("," in text for text in column.texts)
    return True if is_cmr or "georss" in column.key or column.key == "geopoint2d" else None


def _box_order(column: ColumnProfile) -> tuple[str, ...]:
    """Some tools write both x before both y. That is taken only where the usual order is absurd."""
    named = tuple(side for word in column.words for side in BOUNDS_ROLES if word in (side, side[0]))
    if sorted(named) == sorted(BOUNDS_ROLES):  # As in "bbox (S, W, N, E)".
        return named
    boxes = []
    for value in column.values:
        with suppress(ValueError):
            boxes.append(read_box(value))
    if not boxes or not all(a <= b and c <= d for a, b, c, d in boxes):
        return ()
    if all(max(map(abs, box)) <= 360 for box in boxes):
        absurd = [b > d or max(abs(b), abs(d)) > 91 for _, b, _, d in boxes]
        fits = all(max(abs(c), abs(d)) <= 90 for _, _, c, d in boxes)
    else:  # In metres, an easting and a northing are far further apart than a scene is wide.
        absurd = [b > d or min(c - a, d - b) > 1e6 > 5 * max(b - a, d - c) for a, b, c, d in boxes]
        fits = True
    return ("west", "east", "south", "north") if fits and sum(absurd) > len(boxes) / 2 else ()


def fitting_packing(layout: Layout, profile: TableProfile, least: int = 1) -> str:
    """The packing that all the coordinates fit, if they are too large for degrees."""
    fields = layout.fields
    if fields.crs or fields.footprint or fields.bbox or any(row.crs for row in profile.sample):
        return ""
    columns = [profile.column(name) for role in PLACE_ROLES for name in layout.columns_of(role)]
    sizes = [{abs(n) for value in c.values if (n := as_number(value))} for c in columns]
    if not (columns and all(sizes)) or any(c.means("x", "y") for c in columns):
        return ""
    numbers = sorted(set().union(*sizes))
    if numbers[len(numbers) // 2] <= 360 or sum(n % 100 > 0 for n in numbers) < 2 * least - 2:
        return ""
    packing = "DDMMSS" if numbers[-1] > 18_000 else "DDMM"
    with suppress(ValueError):
        reach = sorted(max(unpacked(n, packing) for n in some) for some in sizes)
        return packing * (reach[0] <= 90 and reach[-1] <= 180)
    return ""
