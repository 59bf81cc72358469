"""Read a place written as pairs of coordinates, which may have latitude or longitude first."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import ParseError, fromstring

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.ingest.cells.angles import plain_angles, read_coordinate
from hgs_gateway.ingest.cells.gml import read_gml, states_axis_order, swap_axes
from hgs_gateway.model.values.text import as_number, as_text

_NOT_PAIRS = "not a point, two corners or a ring of coordinates"
_NUMBERS = re.compile(r"[-+\d.,;eE\s()\[\]{}'\"]+")
_BETWEEN = re.compile(r"[\s;()\[\]{}'\"]+|,(?=[\s(\[{'\"])|(?<=[)\]}'\"]),")
_LETTER_FIRST = re.compile(r"[NSEW][^NSEW]+")
_LETTER_LAST = re.compile(r"[^NSEW]+[NSEW]")
_LATITUDE_FIRST = re.compile(  # A geo: URI, and ISO 6709.
    r"geo:(-?[\d.]+),(-?[\d.]+)(?:[,;].*)?|([-+]\d\d(?:\.\d+)?)([-+]\d{3}(?:\.\d+)?)(?:[-+C].*)?/?"
)
_DCMI = re.compile(r"\b(west|south|east|north)(?:limit)? ?= ?([-+\d.]+)", re.IGNORECASE)
_PREFIX = re.compile(r"(?<=<)(/?)\w+:|\s\w+:\w+=\"[^\"]*\"")


class Pairs(NamedTuple):
    shape: BaseGeometry
    """Two points are the opposite corners of a box."""
    crs: str = ""
    is_ordered: bool = False
    """Whether the cell says which axis is which. If so x is first; if not, all is as written."""


def read_pairs(value: object) -> Pairs:
    try:
        return _pairs(value)
    except RecursionError:
        raise ValueError(_NOT_PAIRS) from None


def _pairs(value: object) -> Pairs:
    if isinstance(value, list | tuple) and value and all(_is_pairs(item) for item in value):
        parts = [_pairs(item) for item in value]
        if all(part.shape.geom_type == "Point" for part in parts) and not isinstance(value[0], str):
            return Pairs(_shape([part.shape.coords[0] for part in parts]))
        several = shapely.GeometryCollection([_filled(part.shape) for part in parts])
        return parts[0]._replace(shape=several) if parts[1:] else parts[0]
    text = as_text(value).strip() if isinstance(value, str | list | tuple) else ""
    if text.startswith("<"):
        return _from_markup(text)
    if text.startswith("[") and (held := [t for t in re.split("['\"]", text)[1::2] if " " in t]):
        return read_pairs(held)  # A list of texts, as a data frame saves it.
    if _NUMBERS.fullmatch(text) and "E" not in re.sub(r"\dE[-+]?\d", "", text):
        return Pairs(_shape(_points(text)))
    if len(text) < 500 and (points := _labelled(text)):
        return Pairs(_shape(points), "", True)
    raise ValueError(_NOT_PAIRS)


def _is_pairs(item: object) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, str) and as_number(item) is None)


def _filled(shape: BaseGeometry) -> BaseGeometry:
    return shape.envelope if shape.geom_type == "MultiPoint" else shape


def _points(text: str) -> list[tuple[float, ...]]:
    """A comma is a decimal mark only where semicolons, or commas and spaces, part the numbers."""
    words = [word for word in _BETWEEN.split(text) if word]
    if "." in text or not re.search(r";|, ", text):
        words = [number for word in words for number in word.split(",") if number]
    numbers = [read_coordinate(word) for word in words]
    if len(numbers) == 3:  # With a height.
        numbers.pop()
    if not numbers or len(numbers) % 2:
        raise ValueError(_NOT_PAIRS)
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _shape(points: list[tuple[float, ...]]) -> BaseGeometry:
    if len(points) < 3:
        return shapely.MultiPoint(points) if points[1:] else shapely.Point(points[0])
    return shapely.Polygon(points)


def _labelled(text: str) -> list[tuple[float, ...]]:
    """Where the notation, a word or a hemisphere says which axis each number is."""
    if found := _LATITUDE_FIRST.fullmatch(text):
        latitude, longitude = map(read_coordinate, filter(None, found.groups()))
        return [(longitude, latitude)]
    if sides := {side.lower(): read_coordinate(n) for side, n in _DCMI.findall(text)}:
        corners = ("west", "south"), ("east", "north")
        return [(sides[x], sides[y]) for x, y in corners if x in sides and y in sides]
    text = plain_angles(text).strip("()[] ")
    angles = (_LETTER_FIRST if text[:1].isalpha() else _LETTER_LAST).findall(text)
    xs, ys = (
        [read_coordinate(angle.strip(" ,;/")) for angle in angles if set(angle) & set(letters)]
        for letters in ("EW", "NS")
    )
    return list(zip(xs, ys, strict=True)) if "".join(angles) == text else []


def _from_markup(text: str) -> Pairs:
    """GML, or KML's like of it. A cell seldom declares the prefixes that it uses."""
    if "<!" in text:
        raise ValueError("the GML has a declaration, which is not allowed")
    try:
        root = fromstring(_PREFIX.sub(r"\1", text))
    except ParseError:
        raise ValueError("the GML is not well-formed") from None
    if states_axis_order(root):
        return Pairs(*read_gml(root), True)
    shape, crs = read_gml(root)
    if crs:
        return Pairs(shape, crs, True)
    for element in root.iter():  # Named so, the numbers come as they are written.
        element.attrib.pop("srsName", None)
    root.set("srsName", "CRS84")
    return Pairs(read_gml(root)[0], "", "gml" not in text and "<coordinates" in text)


def in_order(pairs: Pairs, *, latitude_first: bool) -> BaseGeometry:
    return swap_axes(pairs.shape) if latitude_first and not pairs.is_ordered else pairs.shape
