"""Find the columns that hold a whole place in each cell, and tell degrees from metres."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry

from hgs_gateway.formats.geometries import read_box, read_geometry
from hgs_gateway.ingest.cells.angles import has_unclear_hemisphere, read_coordinate
from hgs_gateway.ingest.cells.pairs import read_pairs
from hgs_gateway.ingest.detect.axis_order import MAX_DEGREES
from hgs_gateway.ingest.detect.coordinates import PlaceChoice
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import words_of
from hgs_gateway.model.values.text import as_text

PLACE_MEANINGS = ("box", "geometry", "position")
"""The meanings of the words that name a place of any kind."""

_MAX_WORDS_IN_NAME = 7
# A code such as 32633, EPSG:32633 or http://www.opengis.net/def/crs/EPSG/0/32633.
_CRS_CODE = re.compile(r"(?:.*(?:EPSG|ESRI)\W+(?:0/)?)?\d{4,6}(?:\.0)?", re.IGNORECASE)
# Three decimals, a tag or a degree sign.
_SIGN_OF_A_COORDINATE = re.compile(r"\.\d{3}|<|°")


class GeometryKind(NamedTuple):
    """What sort of geometries a column holds. The least makes the best footprint."""

    holds_points: bool
    is_named_as_box: bool
    lacks_geometry_name: bool


def names_in(choice: PlaceChoice) -> list[str]:
    """Return the columns or templates of a choice, in the order of its roles."""
    names = []
    for role, value in choice.items():
        if role == "corners":
            names += [name for pair in value for name in pair]
        else:
            names.append(value)
    return names


def holds_coordinates(column: ColumnProfile) -> bool:
    """Tell whether a column may hold one axis of a point. Any column of numbers may."""
    _, _, own_name = column.name.rpartition(".")
    if len(words_of(own_name)) > _MAX_WORDS_IN_NAME:
        return False  # A sentence is not a coordinate's name, whatever words it has.
    return column.fraction(_is_coordinate) >= 0.5


def holds_outlines(column: ColumnProfile) -> bool:
    """Tell whether at least half of a column's places are more than points."""

    def is_outline(value: object) -> bool:
        shape, _ = _read_shape(value)
        return shape.geom_type != "Point"

    return column.fraction(is_outline) >= 0.5


def geometry_kind(column: ColumnProfile) -> GeometryKind:
    """Return what a column's values and name say of its geometries."""
    return GeometryKind(
        holds_points=not holds_outlines(column),
        is_named_as_box=column.means("box") and not column.means("geometry"),
        lacks_geometry_name=not column.means("geometry"),
    )


def geometry_columns(columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """Return the columns in a standard notation such as WKT or GeoJSON, the best first."""

    def is_geometry(value: object) -> bool:
        return not isinstance(value, int | float) and bool(read_geometry(value))

    def holds_geometries(column: ColumnProfile) -> bool:
        # Under a fitting name a few geometries are enough, however bad the other cells are.
        fraction_needed = 0.01 if column.means("geometry", "position") else 0.5
        return column.fraction(is_geometry) >= fraction_needed

    return _best_first(column for column in columns if holds_geometries(column))


def pair_columns(columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """Return the columns whose cells hold pairs of coordinates, the best first."""

    def looks_like_coordinates(value: object) -> bool:
        return len(_SIGN_OF_A_COORDINATE.findall(as_text(value))) > 1

    def fits_degrees(value: object) -> bool:
        return max(abs(number) for number in read_pairs(value).shape.bounds) <= 360

    def holds_pairs(column: ColumnProfile) -> bool:
        if column.means(*PLACE_MEANINGS, "lat"):
            return column.fraction(read_pairs) >= 0.2
        # Any list of numbers reads as pairs, so without a name the values must be convincing.
        return column.fraction(looks_like_coordinates) > 0.9 and column.fraction(fits_degrees) > 0.9

    return _best_first(column for column in columns if holds_pairs(column))


def box_columns(columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """Return the columns with a box in each cell: first those named so, then those that look so."""
    named = []
    unnamed = []
    for column in columns:
        if column.means(*PLACE_MEANINGS) and column.fraction(read_box) >= 0.2:
            named.append(column)
        elif _looks_like_boxes(column):
            unnamed.append(column)
    named.sort(key=lambda column: (not column.means("box"), len(column.words), column.name))
    return named + unnamed


def crs_column(columns: list[ColumnProfile]) -> str:
    """Return the name of the first column with the code of each row's reference system, or ''."""
    for column in columns:
        is_named = column.means("crs") or column.key == "projcode" or "epsg" in column.key
        if is_named and column.texts and all(_CRS_CODE.fullmatch(text) for text in column.texts):
            return column.name
    return ""


def is_in_degrees(choice: PlaceChoice, columns_by_name: dict[str, ColumnProfile]) -> bool:
    """Tell whether a place can be read without being told its system, judged by its first column.

    A geometry that names its own system counts as being in degrees.
    """
    role = next(iter(choice))
    column = columns_by_name[names_in(choice)[0]]

    def is_too_large(value: object) -> bool:
        return any(abs(number) > MAX_DEGREES for number in _numbers_in(value, role))

    return column.fraction(is_too_large) < 0.5


def _numbers_in(value: object, role: str) -> Iterable[float]:
    """Return the numbers that show the unit of a cell in a role, or raise ValueError."""
    if role == "footprint":
        shape, crs = _read_shape(value)
        return () if crs or shape.is_empty else shape.bounds
    if role == "bbox":
        return read_box(value)
    return [read_coordinate(value)]


def _read_shape(value: object) -> tuple[BaseGeometry, str]:
    """Return a cell's geometry or pairs, and any system that it names, or raise ValueError."""
    try:
        return read_geometry(value)
    except ValueError:
        pairs = read_pairs(value)
        return pairs.shape, pairs.crs


def _is_coordinate(value: object) -> bool:
    """Tell whether a value is a coordinate, even if its hemisphere is an unclear O."""
    return has_unclear_hemisphere(value) or read_coordinate(value) is not None


def _looks_like_boxes(column: ColumnProfile) -> bool:
    """Tell whether a column's values alone show it to hold boxes in degrees, whatever its name."""

    def is_box_in_degrees(value: object) -> bool:
        west, south, east, north = read_box(value)
        return -90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360

    if column.fraction(is_box_in_degrees) <= 0.9:
        return False
    # Four small whole numbers are as likely to be a list of bands.
    return any("." in text or "-" in text for text in column.texts)


def _best_first(columns: Iterable[ColumnProfile]) -> list[ColumnProfile]:
    """Sort columns of geometries by their kind, then the plainest name, then the fullest."""
    return sorted(
        columns,
        key=lambda column: (geometry_kind(column), len(column.words), -column.filled, column.name),
    )
