"""Read a geometry in GML 2 or 3, with or without its namespaces."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.ingest.cells.projection import has_north_first, is_lon_lat
from hgs_gateway.model.values.text import as_number

Point = tuple[float, float]

_AREA_TAGS = {"Polygon", "PolygonPatch", "Rectangle", "Triangle", "LinearRing"}
_LINE_TAGS = {"LineString", "LineStringSegment", "GeodesicString"}
_BOX_TAGS = {"Envelope", "EnvelopeWithTimePeriod", "Box"}
_SHAPE_TAGS = {"Point", *_AREA_TAGS, *_LINE_TAGS, *_BOX_TAGS}
_CURVE_TAG_STARTS = ("Arc", "Circle", "Bezier", "BSpline", "CubicSpline", "Clothoid")
_RING_TAG_STARTS = ("exterior", "interior", "outerB", "innerB")  # GML 2 has outerBoundaryIs.

# ETRS89 and NAD83 are WGS 84 to a metre or two, and so are read without the `crs` extra.
_NEARLY_WGS_84 = ("EPSG:4258", "EPSG:4269")
# A system that is named as an OGC URN or URL has its axes in its authority's order.
_NAMED_IN_FULL = re.compile(r"urn:|.*/def/crs/", re.IGNORECASE)
_CRS84 = re.compile(r"CRS:?84", re.IGNORECASE)
_EPSG_CODE = re.compile(r"(?:EPSG.*\D|^)(?P<code>\d{4,6})$", re.IGNORECASE)


class _Part(NamedTuple):
    """One shape of the GML, with its axes as they are written."""

    shape: BaseGeometry
    is_box: bool = False
    """Whether the shape is only a line between two corners of a box."""


def read_gml(element: Element) -> tuple[BaseGeometry, str]:
    """Return all the shapes in an element, with x first, and their system ('' for WGS 84 degrees).

    Where `states_axis_order` is false, the order is the usual one for that way of writing, unless
    it would give a latitude beyond the pole. Raises ValueError if there is no shape to be read.
    """
    if any(_tag(inner).startswith(_CURVE_TAG_STARTS) for inner in element.iter()):
        raise ValueError("the GML has curved edges")
    systems = {_crs_named(name) for name in _srs_names(element)}
    if len(systems) > 1:
        raise ValueError("the parts of the GML are in different reference systems")
    parts = list(_parts(element))
    if not parts:
        raise ValueError("there is no point, line, polygon or envelope in the GML")
    crs = systems.pop() if systems else ""
    is_north_first = _is_north_first(element, crs, parts)
    shapes = []
    for part in parts:
        shape = swap_axes(part.shape) if is_north_first else part.shape
        shapes.append(_box_between(shape, in_degrees=not crs) if part.is_box else shape)
    if len(shapes) > 1:
        return shapely.GeometryCollection(shapes), crs
    return shapes[0], crs


def states_axis_order(element: Element) -> bool:
    """Tell whether the order of axes is certain.

    Producers agree on it only where the system is named in full, or is CRS84.
    """
    name = next(_srs_names(element), "")
    return bool(_NAMED_IN_FULL.match(name) or _CRS84.search(name))


def swap_axes(shape: BaseGeometry) -> BaseGeometry:
    """Return a shape with its x and y exchanged."""
    return shapely.transform(shape, lambda points: points[:, ::-1])


def _tag(element: Element) -> str:
    """Return an element's name without its namespace or prefix."""
    return str(element.tag).rpartition("}")[-1].rpartition(":")[-1]


def _srs_names(element: Element) -> Iterator[str]:
    for inner in element.iter():
        if name := inner.get("srsName", "").strip():
            yield name


def _crs_named(srs_name: str) -> str:
    """Return the system that an srsName stands for, or '' for WGS 84 degrees."""
    found = _EPSG_CODE.search(srs_name)
    crs = f"EPSG:{found['code']}" if found else srs_name
    return "" if is_lon_lat(crs) or crs in _NEARLY_WGS_84 else crs


def _is_north_first(element: Element, crs: str, parts: list[_Part]) -> bool:
    """Tell whether latitude or northing is written first, by the numbers or else by convention."""
    if not crs and not states_axis_order(element):
        points = shapely.get_coordinates([part.shape for part in parts])
        largest_first, largest_second = abs(points).max(axis=0)
        if largest_first <= 90 < largest_second:
            return True
        if largest_second <= 90 < largest_first:
            return False
    name = next(_srs_names(element), "")
    if _CRS84.search(name) or "epsg.xml#" in name:
        return False
    if _NAMED_IN_FULL.match(name):
        return not crs or has_north_first(crs)
    if crs:
        return False
    # Degrees have latitude first, except in GML 2 under a short name such as EPSG:4326.
    is_gml_2 = any(_tag(inner) in ("coordinates", "coord") for inner in element.iter())
    return not (name and is_gml_2)


def _parts(root: Element) -> Iterator[_Part]:
    """Yield the shapes under an element, in order. A stack is used, as XML may nest deeply."""
    pending = [(root, "")]
    while pending:
        element, inherited_dimension = pending.pop()
        dimension = _stated_dimension(element) or inherited_dimension
        tag = _tag(element)
        if tag not in _SHAPE_TAGS:
            pending += [(inner, dimension) for inner in reversed(element)]
        elif tag in _AREA_TAGS:
            rings = [inner for inner in element if _tag(inner).startswith(_RING_TAG_STARTS)]
            shell, *holes = (_points(ring, dimension, at_least=3) for ring in rings or [element])
            yield _Part(shapely.Polygon(shell, holes))
        elif tag == "Point":
            yield _Part(shapely.Point(_points(element, dimension, at_least=1)[0]))
        else:
            line = shapely.LineString(_points(element, dimension, at_least=2))
            yield _Part(line, is_box=tag in _BOX_TAGS)


def _stated_dimension(element: Element) -> str:
    """Return how many numbers an element says that each position has, or '' if it does not say."""
    if dimension := element.get("srsDimension") or element.get("dimension"):
        return dimension
    has_heights = element.get("srsName", "").endswith(("4979", "CRS84h"))
    return "3" if has_heights else ""


def _points(element: Element, dimension: str, *, at_least: int) -> list[Point]:
    """Return the first two numbers of each position in an element."""
    points = []
    for position in _positions(element, dimension):
        numbers = [as_number(word) for word in position[:2]]
        x, y = numbers if len(numbers) == 2 else (None, None)
        if x is None or y is None:
            raise ValueError("a coordinate in the GML is not a number")
        points.append((x, y))
    if len(points) < at_least:
        raise ValueError("a shape in the GML has too few points")
    return points


def _positions(element: Element, dimension: str) -> list[list[str]]:
    """Return the words of each position in an element, in whichever way GML writes them."""
    positions: list[list[str]] = []
    for inner in element.iter():
        tag = _tag(inner)
        text = inner.text or ""
        dimension = _stated_dimension(inner) or dimension
        if tag in ("pos", "lowerCorner", "upperCorner"):
            positions.append(text.replace(",", " ").split())
        elif tag == "coord":
            positions.append([axis.text or "" for axis in inner])
        elif tag == "coordinates" and inner.get("cs", ",") in text:
            positions += _separated_positions(inner, text)
        elif tag in ("posList", "coordinates"):
            words = text.replace(",", " ").split()
            size = 3 if dimension == "3" else 2
            if len(words) % size:
                raise ValueError(f"the GML's coordinates do not come in groups of {size}")
            positions += [words[start : start + size] for start in range(0, len(words), size)]
    return positions


def _separated_positions(coordinates: Element, text: str) -> list[list[str]]:
    """Split GML 2's `coordinates`, in which `ts` parts the positions and `cs` their numbers."""
    # To `split`, None means any white space.
    between_numbers = coordinates.get("cs") or ","
    between_positions = coordinates.get("ts", " ").strip() or None
    if between_numbers.strip():  # The space in "1, 2" must not end a position.
        text = between_numbers.join(piece.strip() for piece in text.split(between_numbers))
    return [
        position.strip().split(between_numbers.strip() or None)
        for position in text.split(between_positions)
    ]


def _box_between(corners: BaseGeometry, *, in_degrees: bool) -> BaseGeometry:
    """Return the box with two corners. One that crosses the 180th meridian runs on past it."""
    points: list[list[float]] = shapely.get_coordinates(corners).tolist()
    (west, south), (east, north), *_ = points
    if in_degrees and west > east:
        east += 360
    return shapely.box(west, south, east, north)
