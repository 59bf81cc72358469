"""Read a geometry in GML 2 or 3, with or without its namespaces."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.ingest.cells.projection import has_north_first, is_lon_lat
from hgs_gateway.model.values.text import as_number

Point = tuple[float, float]

_AREAS = {"Polygon", "PolygonPatch", "Rectangle", "Triangle", "LinearRing"}
_LINES = {"LineString", "LineStringSegment", "GeodesicString"}
_BOXES = {"Envelope", "EnvelopeWithTimePeriod", "Box"}
_SHAPES = {"Point", *_AREAS, *_LINES, *_BOXES}
_CURVED = re.compile(r"Arc|Circle|Bezier|BSpline|CubicSpline|Clothoid")
_AS_WGS_84 = ("EPSG:4258", "EPSG:4269")  # To a metre or two, and so without the `crs` extra.
_BY_AUTHORITY = re.compile(r"urn:|.*/def/crs/", re.IGNORECASE)
_CRS84 = re.compile(r"CRS:?84", re.IGNORECASE)


def read_gml(element: Element) -> tuple[BaseGeometry, str]:
    """All the shapes in an element, with x first, and their system, or '' for WGS 84 degrees.

    Where `states_axis_order` is false, the order is the usual one for that way of writing, unless
    it would give a latitude beyond the pole.
    """
    if any(_CURVED.match(_tag(inner)) for inner in element.iter()):
        raise ValueError("the GML has curved edges")
    if len(systems := {_system(name) for name in _srs_names(element)}) > 1:
        raise ValueError("the parts of the GML are in different reference systems")
    if not (parts := list(_shapes(element))):
        raise ValueError("there is no point, line, polygon or envelope in the GML")
    crs = next(iter(systems), "")
    north_first = _is_north_first(element, crs)
    if not crs and not states_axis_order(element):
        reach = abs(shapely.get_coordinates([shape for shape, _ in parts])).max(axis=0)
        if min(reach) <= 90 < max(reach):
            north_first = bool(reach[0] <= 90)
    shapes = []
    for shape, is_box in parts:
        shape = swap_axes(shape) if north_first else shape
        shapes.append(_box(shape, in_degrees=not crs) if is_box else shape)
    return shapely.GeometryCollection(shapes) if shapes[1:] else shapes[0], crs


def states_axis_order(element: Element) -> bool:
    """Producers agree on it only where the system is named in full, or is CRS84."""
    name = next(_srs_names(element), "")
    return bool(_BY_AUTHORITY.match(name) or _CRS84.search(name))


def swap_axes(shape: BaseGeometry) -> BaseGeometry:
    return shapely.transform(shape, lambda points: points[:, ::-1])


def _tag(element: Element) -> str:
    return str(element.tag).rpartition("}")[2].rpartition(":")[2]


def _srs_names(element: Element) -> Iterator[str]:
    return (name for inner in element.iter() if (name := inner.get("srsName", "").strip()))


def _system(name: str) -> str:
    code = re.search(r"(?:EPSG.*\D|^)(\d{4,6})$", name, re.IGNORECASE)
    crs = f"EPSG:{code[1]}" if code else name
    return "" if is_lon_lat(crs) or crs in _AS_WGS_84 else crs


def _is_north_first(element: Element, crs: str) -> bool:
    name = next(_srs_names(element), "")
    if _CRS84.search(name) or "epsg.xml#" in name:
        return False
    if _BY_AUTHORITY.match(name):
        return not crs or has_north_first(crs)
    is_gml_2 = any(_tag(inner) in ("coordinates", "coord") for inner in element.iter())
    return not crs and not (name and is_gml_2)


def _shapes(root: Element) -> Iterator[tuple[BaseGeometry, bool]]:
    """Each, and whether it is only the two corners of a box."""
    pending = [(root, "")]
    while pending:
        element, dimension = pending.pop()
        tag, dimension = _tag(element), _dimension(element) or dimension
        if tag not in _SHAPES:
            pending += [(inner, dimension) for inner in reversed(element)]
        elif tag in _AREAS:
            rings = [r for r in element if re.match("(?:ex|in)terior|(?:out|inn)erB", _tag(r))]
            shell, *holes = (_points(ring, dimension, 3) for ring in rings or [element])
            yield shapely.Polygon(shell, holes), False
        elif tag == "Point":
            yield shapely.Point(_points(element, dimension, 1)[0]), False
        else:
            yield shapely.LineString(_points(element, dimension, 2)), tag in _BOXES


def _dimension(element: Element) -> str:
    is_3d = element.get("srsName", "").endswith(("4979", "CRS84h"))
    return element.get("srsDimension") or element.get("dimension") or "3" * is_3d


def _points(element: Element, dimension: str, least: int) -> list[Point]:
    tuples: list[list[str]] = []
    for inner in element.iter():
        tag, text, dimension = _tag(inner), inner.text or "", _dimension(inner) or dimension
        if tag in ("pos", "lowerCorner", "upperCorner"):
            tuples.append(text.replace(",", " ").split())
        elif tag == "coord":
            tuples.append([axis.text or "" for axis in inner])
        elif tag == "coordinates" and inner.get("cs", ",") in text:
            tuples += _tuples(inner, text)
        elif tag in ("posList", "coordinates"):
            words, step = text.replace(",", " ").split(), 3 if dimension == "3" else 2
            if len(words) % step:
                raise ValueError(f"the GML's coordinates do not come in groups of {step}")
            tuples += [words[at : at + step] for at in range(0, len(words), step)]
    points = []
    for words in tuples:
        x, y = (as_number(word) for word in [*words, "", ""][:2])
        if x is None or y is None:
            raise ValueError("a coordinate in the GML is not a number")
        points.append((x, y))
    if len(points) < least:
        raise ValueError("a shape in the GML has too few points")
    return points


def _tuples(coordinates: Element, text: str) -> list[list[str]]:
    within, between = coordinates.get("cs") or ",", coordinates.get("ts", " ").strip() or None
    if within.strip():
        text = within.join(piece.strip() for piece in text.split(within))
    return [each.strip().split(within.strip() or None) for each in text.split(between)]


def _box(corners: BaseGeometry, *, in_degrees: bool) -> BaseGeometry:
    west, south, east, north = map(float, shapely.get_coordinates(corners)[:2].flat)
    return shapely.box(west, south, east + 360 * (in_degrees and west > east), north)
