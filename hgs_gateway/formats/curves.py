"""Read what shapely does not: curves and surfaces in WKT and WKB, and SpatiaLite's own format.

An arc becomes a line with a point at each degree of its circle. These functions raise ValueError,
IndexError, struct.error or RecursionError for what is malformed.
"""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from hgs_gateway.formats import wkb
from hgs_gateway.formats.wkb import MAX_DEPTH

MAX_ARC_POINTS = 1_000_000
_KINDS = (  # In the order of their codes in WKB.
    "", "POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON",
    "GEOMETRYCOLLECTION", "CIRCULARSTRING", "COMPOUNDCURVE", "CURVEPOLYGON", "MULTICURVE",
    "MULTISURFACE", "CURVE", "SURFACE", "POLYHEDRALSURFACE", "TIN", "TRIANGLE",
)  # fmt: skip
_PATHS = ("POINT", "LINESTRING", "CIRCULARSTRING")  # The kinds whose members are points.
_AREAS = ("POLYGON", "CURVEPOLYGON", "TRIANGLE")
_COLLECTIONS_OF_AREAS = ("MULTIPOLYGON", "MULTISURFACE", "POLYHEDRALSURFACE", "TIN")
_WKT_TOKEN = re.compile(r"[(),]|[^(),]+")
_WKT_DIMENSIONS = r"\s*Z?M?$"  # As in "POINT ZM".

# A SpatiaLite blob has a zero, a byte of flags, an SRID, an envelope, a bar, the geometry and an
# end mark. A "tiny point" has only a type byte between its SRID and its coordinates.
_SPATIALITE_LITTLE_ENDIAN = 0x01
_SPATIALITE_TINY_POINT = 0x80
_SPATIALITE_SRID_OFFSET = 2
_SPATIALITE_TINY_POINT_OFFSET = 7
_SPATIALITE_BAR_OFFSET = 38
_SPATIALITE_COMPRESSED = 1_000_000  # It is added to the type code.
_WITHOUT_FLAGS = 0x0FFFFFFF

_STRAIGHT_SINE = 1e-9  # Three points whose angle has a smaller sine are taken to be in line.

Point = tuple[float, float]


class _Node(NamedTuple):
    """A geometry as it was written, before its arcs are made into lines."""

    kind: str
    members: list[Any]
    """Points, if the kind is one of `_PATHS`, and otherwise nodes."""


def from_wkt(text: str) -> BaseGeometry:
    """Return the geometry of a WKT text, in two dimensions."""
    stripped = (token.strip() for token in _WKT_TOKEN.findall(text.upper()))
    tokens = (token for token in stripped if token)
    root = _parse_wkt(next(tokens), tokens, implied_kind="", depth=0)
    return _Straightener().shape(root)


def _parse_wkt(first: str, tokens: Iterator[str], implied_kind: str, depth: int) -> _Node:
    """Read one geometry, whose `first` token has been taken already.

    A member may leave out its kind, if that is the one which its parent implies.
    """
    if depth > MAX_DEPTH:
        raise RecursionError
    if first == "(":
        kind = implied_kind
    elif first.endswith("EMPTY"):
        return _Node("GEOMETRYCOLLECTION", [])
    elif implied_kind == "POINT":  # As in MULTIPOINT (1 2, 3 4).
        return _Node("POINT", [_parse_point(first)])
    else:
        kind = re.sub(_WKT_DIMENSIONS, "", first)
        if kind not in _KINDS or next(tokens, "") != "(":
            raise ValueError("not WKT")
    members: list[Any] = []
    for token in tokens:
        if token == ")":
            return _Node(kind, members)
        if token == ",":
            continue
        if kind in _PATHS:
            members.append(_parse_point(token))
        else:
            members.append(_parse_wkt(token, tokens, _kind_implied_by(kind), depth + 1))
    raise ValueError("cut short")


def _kind_implied_by(parent_kind: str) -> str:
    if parent_kind in _COLLECTIONS_OF_AREAS:
        return "POLYGON"
    return "POINT" if parent_kind == "MULTIPOINT" else "LINESTRING"


def _parse_point(text: str) -> Point:
    x, y, *_ = map(float, text.split())
    return x, y


def from_wkb(data: bytes) -> tuple[BaseGeometry, int]:
    """Return the geometry of WKB, in two dimensions, and its SRID, or 0 if it has none."""
    reader = _BinaryReader(data, offset=0)
    root = reader.geometry(depth=0)
    return _Straightener().shape(root), reader.srid


def is_spatialite(data: bytes) -> bool:
    """Tell whether bytes have the marks of a SpatiaLite blob."""
    if not (data.startswith(b"\0") and data.endswith(b"\xfe")):
        return False
    is_tiny_point = data.startswith((b"\0\x80", b"\0\x81"))
    return is_tiny_point or data.startswith(b"|", _SPATIALITE_BAR_OFFSET)


def from_spatialite(data: bytes) -> tuple[BaseGeometry, int]:
    """Return the geometry of a SpatiaLite blob, in two dimensions, and its SRID."""
    flags = data[1]
    order = "<" if flags & _SPATIALITE_LITTLE_ENDIAN else ">"
    (srid,) = struct.unpack_from(f"{order}i", data, _SPATIALITE_SRID_OFFSET)
    if flags & _SPATIALITE_TINY_POINT:
        point = struct.unpack_from(f"{order}2d", data, _SPATIALITE_TINY_POINT_OFFSET)
        return shapely.Point(point), srid
    root = _BinaryReader(data, _SPATIALITE_BAR_OFFSET, order).geometry(depth=0)
    return _Straightener().shape(root), srid


class _BinaryReader:
    """Reads WKB, or the like part of a SpatiaLite blob.

    SpatiaLite has one `fixed_order` of bytes for all, and a mere mark where WKB has each
    member's own byte order.
    """

    def __init__(self, data: bytes, offset: int, fixed_order: str = "") -> None:
        self._data = data
        self._offset = offset
        self._fixed_order = fixed_order
        self._order = fixed_order
        self.srid = 0

    def geometry(self, depth: int) -> _Node:
        """Read the next geometry, with all its members."""
        if depth > MAX_DEPTH:
            raise RecursionError
        self._order = self._fixed_order or wkb.BYTE_ORDERS[self._data[self._offset]]
        self._offset += 1
        (code,) = self._take("I")
        if code & wkb.SRID_FLAG:
            (self.srid,) = self._take("i")
        kind, point_format, step_format = _decode_type(code)
        if kind == "POINT":
            return _Node(kind, [self._point(point_format)])
        if kind in _PATHS:
            return _Node(kind, self._path(point_format, step_format))
        (count,) = self._take("I")
        if kind in ("POLYGON", "TRIANGLE"):  # Their rings have no headers of their own.
            rings = [self._path(point_format, step_format) for _ in range(count)]
            return _Node(kind, [_Node("LINESTRING", ring) for ring in rings])
        return _Node(kind, [self.geometry(depth + 1) for _ in range(count)])

    def _path(self, point_format: str, step_format: str) -> list[Point]:
        """Read a line. Between its ends, a compressed one has steps from point to point."""
        (count,) = self._take("I")
        if not step_format or count < 3:
            return [self._point(point_format) for _ in range(count)]
        x, y = self._point(point_format)
        points = [(x, y)]
        for _ in range(count - 2):
            step_x, step_y = self._point(step_format)
            x += step_x
            y += step_y
            points.append((x, y))
        points.append(self._point(point_format))
        return points

    def _point(self, format: str) -> Point:
        """Read a point, and drop its height and measure."""
        return self._take(format)[:2]

    def _take(self, format: str) -> tuple[Any, ...]:
        values = struct.unpack_from(self._order + format, self._data, self._offset)
        self._offset += struct.calcsize(self._order + format)
        return values


def _decode_type(code: int) -> tuple[str, str, str]:
    """Return the kind that a type code names, and the `struct` formats of a point and of a step.

    Only SpatiaLite's compressed lines have steps. For all others that format is ''.
    """
    compression, iso_code = divmod(code & _WITHOUT_FLAGS, _SPATIALITE_COMPRESSED)
    thousands, kind_number = divmod(iso_code, 1000)
    point_format = "dd"
    step_format = "ff"  # A step is in single precision, but for its measure.
    if wkb.has_height(code, thousands):
        point_format += "d"
        step_format += "f"
    if wkb.has_measure(code, thousands):
        point_format += "d"
        step_format += "d"
    return _KINDS[kind_number], point_format, step_format if compression else ""


class _Straightener:
    """Makes one geometry's nodes into shapes. Over `MAX_ARC_POINTS`, it raises OverflowError."""

    def __init__(self) -> None:
        self._arc_points = 0

    def shape(self, node: _Node) -> BaseGeometry:
        """Return a node for shapely, with arcs as lines and several parts as a collection."""
        if not node.members:
            return shapely.GeometryCollection()
        if node.kind == "POINT":
            return shapely.Point(node.members[0])
        if node.kind in _AREAS:
            shell, *holes = [self._points(ring) for ring in node.members]
            return shapely.Polygon(shell, holes)
        if node.kind in (*_PATHS, "COMPOUNDCURVE"):
            return shapely.LineString(self._points(node))
        parts = [self.shape(member) for member in node.members]
        return shapely.GeometryCollection(parts) if len(parts) > 1 else parts[0]

    def _points(self, node: _Node) -> list[Point]:
        """Return the points along a line, a string of arcs, or a compound of those."""
        if node.kind == "CIRCULARSTRING":
            return self._points_along_arcs(node.members)
        if node.kind in _PATHS:
            return node.members
        return [point for member in node.members for point in self._points(member)]

    def _points_along_arcs(self, controls: list[Point]) -> list[Point]:
        """Return the points along arcs. Each has three control points, and shares its ends."""
        points = controls[:1]
        for first in range(0, len(controls) - 1, 2):
            start, through, end = controls[first : first + 3]
            arc = _arc(start, through, end)
            self._arc_points += len(arc)
            if self._arc_points > MAX_ARC_POINTS:
                raise OverflowError
            points += arc
        return points


def _arc(start: Point, through: Point, end: Point) -> list[Point]:
    """Return the points along an arc after its start: one at each whole degree, and its end.

    An arc that ends where it starts is a circle, with `through` opposite.
    """
    a, b, c = complex(*start), complex(*through), complex(*end)
    cross_product = ((b - a).conjugate() * (c - a)).imag  # Negative if the arc is clockwise.
    if a == c:
        centre = (a + b) / 2
    elif cross_product == 0 or abs(cross_product) < _STRAIGHT_SINE * abs(b - a) * abs(c - a):
        return [through, end]
    else:  # The centre of the circle through three points.
        numerator = abs(c - a) ** 2 * (b - a) - abs(b - a) ** 2 * (c - a)
        centre = a + 1j * numerator / (2 * cross_product)
    radius = abs(a - centre)
    # Angles are counted in the arc's own direction, so that they rise along it.
    direction = -1 if cross_product < 0 else 1
    first_angle = direction * _angle_in_degrees(a - centre)
    last_angle = direction * _angle_in_degrees(c - centre)
    sweep = (last_angle - first_angle) % 360 or 360
    points = []
    for degree in range(math.floor(first_angle) + 1, math.ceil(first_angle + sweep)):
        angle = math.radians(direction * degree)
        x = centre.real + radius * math.cos(angle)
        y = centre.imag + radius * math.sin(angle)
        points.append((x, y))
    return [*points, end]


def _angle_in_degrees(vector: complex) -> float:
    return math.degrees(math.atan2(vector.imag, vector.real))
