"""Read a place written as pairs of coordinates, which may have latitude or longitude first."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import ParseError, fromstring

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.ingest.cells.angles import normalise_angles, read_coordinate
from hgs_gateway.ingest.cells.gml import read_gml, states_axis_order, swap_axes
from hgs_gateway.model.values.text import as_number, as_text

_Points = list[tuple[float, ...]]

_NOT_PAIRS = "not a point, two corners or a ring of coordinates"
_MAX_LABELLED_LENGTH = 500

_NUMBERS_AND_PUNCTUATION = re.compile(r"[-+\d.,;eE\s()\[\]{}'\"]+")
_EXPONENT = re.compile(r"\dE[-+]?\d")
_QUOTE = re.compile("['\"]")
# What surely parts two numbers. A comma with a digit on each side may be a decimal mark.
_SEPARATOR = re.compile(r"[\s;()\[\]{}'\"]+|,(?=[\s(\[{'\"])|(?<=[)\]}'\"]),")
_ANGLE_AFTER_LETTER = re.compile(r"[NSEW][^NSEW]+")
_ANGLE_BEFORE_LETTER = re.compile(r"[^NSEW]+[NSEW]")
# geo:1.5,2.5;u=30
_GEO_URI = re.compile(r"geo:(?P<latitude>-?[\d.]+),(?P<longitude>-?[\d.]+)(?:[,;].*)?")
# +01.5-002.5/
_ISO_6709 = re.compile(
    r"(?P<latitude>[-+]\d\d(?:\.\d+)?)(?P<longitude>[-+]\d{3}(?:\.\d+)?)(?:[-+C].*)?/?"
)
# One side of a DCMI box or point: northlimit=4
_DCMI_SIDE = re.compile(r"\b(west|south|east|north)(?:limit)? ?= ?([-+\d.]+)", re.IGNORECASE)
# The prefix of a tag, after the slash of a closing one, or a whole attribute that has a prefix.
_XML_PREFIX = re.compile(r"(?<=<)(?P<slash>/?)\w+:|\s\w+:\w+=\"[^\"]*\"")


class Pairs(NamedTuple):
    """The shape that some pairs of coordinates make, and what is known of their axes."""

    shape: BaseGeometry
    """A MultiPoint has two points, which are the opposite corners of a box."""
    crs: str = ""
    """The system that the cell names, or '' if it names none or WGS 84."""
    is_ordered: bool = False
    """Whether the cell says which axis is which. If so x is first; if not, all is as written."""


def read_pairs(value: object) -> Pairs:
    """Read a point, two corners or a ring from a text, a list or GML, or raise ValueError."""
    try:
        return _read(value)
    except RecursionError:
        raise ValueError(_NOT_PAIRS) from None


def in_order(pairs: Pairs, *, latitude_first: bool) -> BaseGeometry:
    """Return the shape with x first. `latitude_first` counts only if the cell does not say."""
    return swap_axes(pairs.shape) if latitude_first and not pairs.is_ordered else pairs.shape


def _read(value: object) -> Pairs:
    """Do the work of `read_pairs`, calling itself for lists, which may be nested too deeply."""
    if isinstance(value, list | tuple) and value and all(map(_may_hold_pairs, value)):
        return _from_nested_list(value)
    text = as_text(value).strip() if isinstance(value, str | list | tuple) else ""
    if text.startswith("<"):
        return _from_markup(text)
    if text.startswith("["):  # It may be a list of texts, as a data frame saves one.
        in_quotes = _QUOTE.split(text)[1::2]
        if members := [member for member in in_quotes if " " in member]:
            return read_pairs(members)
    if _is_only_numbers(text):
        return Pairs(_shape_of(_unlabelled_points(text)))
    points = _labelled_points(text) if len(text) < _MAX_LABELLED_LENGTH else []
    if not points:
        raise ValueError(_NOT_PAIRS)
    return Pairs(_shape_of(points), is_ordered=True)


def _may_hold_pairs(member: object) -> bool:
    """Tell whether a member of a list is more than a single number."""
    if isinstance(member, str):
        return as_number(member) is None
    return isinstance(member, list | tuple)


def _from_nested_list(members: Sequence[object]) -> Pairs:
    """Read a list of positions as one shape, and a list of anything else as several shapes."""
    parts = [_read(member) for member in members]
    are_points = all(part.shape.geom_type == "Point" for part in parts)
    if are_points and not isinstance(members[0], str):
        return Pairs(_shape_of([part.shape.coords[0] for part in parts]))
    if len(parts) == 1:
        return parts[0]
    shapes = [_with_corners_as_box(part.shape) for part in parts]
    return parts[0]._replace(shape=shapely.GeometryCollection(shapes))


def _with_corners_as_box(shape: BaseGeometry) -> BaseGeometry:
    return shape.envelope if shape.geom_type == "MultiPoint" else shape


def _is_only_numbers(text: str) -> bool:
    """Tell whether a text has only numbers and punctuation. An E outside an exponent is east."""
    return bool(_NUMBERS_AND_PUNCTUATION.fullmatch(text)) and "E" not in _EXPONENT.sub("", text)


def _unlabelled_points(text: str) -> _Points:
    """Pair up the numbers of a text, in the order in which they are written."""
    words = [word for word in _SEPARATOR.split(text) if word]
    # A comma is a decimal mark only where semicolons, or commas and spaces, part the numbers.
    has_decimal_commas = "." not in text and (";" in text or ", " in text)
    if not has_decimal_commas:
        words = [number for word in words for number in word.split(",") if number]
    numbers = [read_coordinate(word) for word in words]
    if len(numbers) == 3:  # The third is a height.
        numbers.pop()
    if not numbers or len(numbers) % 2:
        raise ValueError(_NOT_PAIRS)
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _shape_of(points: _Points) -> BaseGeometry:
    """Return one pair as a point, two as the opposite corners of a box, and more as a ring."""
    if len(points) == 1:
        return shapely.Point(points[0])
    if len(points) == 2:
        return shapely.MultiPoint(points)
    return shapely.Polygon(points)


def _labelled_points(text: str) -> _Points:
    """Read points whose notation, words or hemispheres say which axis each number is.

    They are returned with longitude first. Any other text gives no points.
    """
    if found := _GEO_URI.fullmatch(text) or _ISO_6709.fullmatch(text):
        return [(read_coordinate(found["longitude"]), read_coordinate(found["latitude"]))]
    sides = {side.lower(): read_coordinate(number) for side, number in _DCMI_SIDE.findall(text)}
    if sides:
        corners = [("west", "south"), ("east", "north")]
        return [(sides[x], sides[y]) for x, y in corners if x in sides and y in sides]
    text = normalise_angles(text).strip("()[] ")
    pattern = _ANGLE_AFTER_LETTER if text[:1].isalpha() else _ANGLE_BEFORE_LETTER
    angles = pattern.findall(text)
    longitudes = _coordinates_lettered("EW", angles)
    latitudes = _coordinates_lettered("NS", angles)
    if "".join(angles) != text:  # There is more in it than angles.
        return []
    return list(zip(longitudes, latitudes, strict=True))


def _coordinates_lettered(letters: str, angles: list[str]) -> list[float]:
    """Read those of the angles that have one of these hemispheres' letters."""
    lettered = [angle for angle in angles if any(letter in angle for letter in letters)]
    return [read_coordinate(angle.strip(" ,;/")) for angle in lettered]


def _from_markup(text: str) -> Pairs:
    """Read a geometry in GML, or in KML, which writes it much as GML 2 does."""
    if "<!" in text:
        raise ValueError("the GML has a declaration, which is not allowed")
    try:
        # A cell seldom declares the prefixes that it uses, so they are taken out.
        root = fromstring(_XML_PREFIX.sub(r"\g<slash>", text))
    except ParseError:
        raise ValueError("the GML is not well-formed") from None
    shape, crs = read_gml(root)
    if crs or states_axis_order(root):
        return Pairs(shape, crs, is_ordered=True)
    # The order is left to the caller. Read as CRS84, the numbers come as they are written.
    for element in root.iter():
        element.attrib.pop("srsName", None)
    root.set("srsName", "CRS84")
    as_written, _ = read_gml(root)
    is_kml = "gml" not in text and "<coordinates" in text  # KML always has longitude first.
    return Pairs(as_written, is_ordered=is_kml)
