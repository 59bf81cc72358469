"""Read what shapely does not: curves and surfaces in WKT and WKB, and SpatiaLite's own format.

An arc becomes a line with a point at each degree of its circle. These functions raise ValueError,
IndexError, struct.error or RecursionError for what is malformed.
"""

import math
import re
import struct
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

MAX_DEPTH = 100
MAX_ARC_POINTS = 1_000_000
_KINDS = (  # In the order of their codes in WKB.
    "", "POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON",
    "GEOMETRYCOLLECTION", "CIRCULARSTRING", "COMPOUNDCURVE", "CURVEPOLYGON", "MULTICURVE",
    "MULTISURFACE", "CURVE", "SURFACE", "POLYHEDRALSURFACE", "TIN", "TRIANGLE",
)  # fmt: skip
_PATHS = ("POINT", "LINESTRING", "CIRCULARSTRING")
_AREAS = ("POLYGON", "CURVEPOLYGON", "TRIANGLE")
_OF_AREAS = ("MULTIPOLYGON", "MULTISURFACE", "POLYHEDRALSURFACE", "TIN")
_TOKEN = re.compile(r"[(),]|[^(),]+")

Point = tuple[float, ...]
Node = tuple[str, list[Any]]  # A kind, and its points or its members.


def from_wkt(text: str) -> BaseGeometry:
    tokens = filter(None, (token.strip() for token in _TOKEN.findall(text.upper())))
    return _straightened(_from_tokens(next(tokens), tokens, "", 0))


def _from_tokens(first: str, tokens: Iterator[str], kind: str, depth: int) -> Node:
    """A member may leave out its kind, if that is the usual one within its parent."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if first != "(":
        if first.endswith("EMPTY"):
            return "GEOMETRYCOLLECTION", []
        if kind == "POINT":
            return kind, [_point(first)]
        kind = re.sub(r"\s*Z?M?$", "", first)
        if kind not in _KINDS or next(tokens, "") != "(":
            raise ValueError("not WKT")
    usual = "POLYGON" if kind in _OF_AREAS else "POINT" if kind == "MULTIPOINT" else "LINESTRING"
    members: list[Any] = []
    while (token := next(tokens, "")) != ")":
        if not token:
            raise ValueError("cut short")
        if token != ",":
            is_path = kind in _PATHS
            members.append(
                _point(token) if is_path else _from_tokens(token, tokens, usual, depth + 1)
            )
    return kind, members


def _point(text: str) -> Point:
    x, y, *_ = map(float, text.split())
    return x, y


def from_wkb(data: bytes) -> tuple[BaseGeometry, int]:
    """With its SRID, or 0."""
    reader = _Binary(data, 0)
    return _straightened(reader.geometry(0)), reader.srid


def is_spatialite(data: bytes) -> bool:
    is_tiny = data[1:2] in (b"\x80", b"\x81")
    return data[:1] == b"\0" and data[-1:] == b"\xfe" and (is_tiny or data[38:39] == b"|")


def from_spatialite(data: bytes) -> tuple[BaseGeometry, int]:
    order = "<" if data[1] & 1 else ">"
    (srid,) = struct.unpack_from(f"{order}i", data, 2)
    if data[1] & 0x80:
        return shapely.Point(struct.unpack_from(f"{order}2d", data, 7)), srid
    return _straightened(_Binary(data, 38, order).geometry(0)), srid


class _Binary:
    """SpatiaLite has one byte `order` for all, and a mere mark where WKB has each member's own."""

    def __init__(self, data: bytes, at: int, order: str = "") -> None:
        self._data, self._at, self._fixed, self._order = data, at, order, order
        self.srid = 0

    def geometry(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise RecursionError
        self._order, self._at = self._fixed or "><"[self._data[self._at]], self._at + 1
        (code,) = self._take("I")
        if code & 0x20000000:
            (self.srid,) = self._take("i")
        is_packed, rest = divmod(code & 0xFFFFFFF, 1_000_000)
        iso, kind = rest // 1000, _KINDS[rest % 1000]
        height, measure = iso in (1, 3) or code >> 31, iso in (2, 3) or code >> 30 & 1
        whole = "d" * (2 + height + measure)
        # Between its ends, a compressed line has steps in single precision.
        step = "f" * (2 + height) + "d" * measure if is_packed else ""
        if kind == "POINT":
            return kind, [self._take(whole)[:2]]
        if kind in _PATHS:
            return kind, self._path(whole, step)
        (count,) = self._take("I")
        if kind in ("POLYGON", "TRIANGLE"):
            return kind, [("LINESTRING", self._path(whole, step)) for _ in range(count)]
        return kind, [self.geometry(depth + 1) for _ in range(count)]

    def _path(self, whole: str, step: str) -> list[Point]:
        (count,) = self._take("I")
        if not step or count < 3:
            return [self._take(whole)[:2] for _ in range(count)]
        moves = [self._take(whole), *(self._take(step) for _ in range(count - 2))]
        points = accumulate(moves, lambda a, b: (a[0] + b[0], a[1] + b[1]))
        return [*(point[:2] for point in points), self._take(whole)[:2]]

    def _take(self, format: str) -> tuple[Any, ...]:
        found = struct.unpack_from(self._order + format, self._data, self._at)
        self._at += struct.calcsize(self._order + format)
        return found


def _straightened(root: Node) -> BaseGeometry:
    room = MAX_ARC_POINTS

    def path(node: Node) -> list[Point]:
        nonlocal room
        kind, members = node
        if kind != "CIRCULARSTRING":
            return members if kind in _PATHS else [*chain.from_iterable(map(path, members))]
        points = members[:1]
        for first in range(0, len(members) - 1, 2):
            points += (more := _arc(members[first], members[first + 1], members[first + 2]))
            if (room := room - len(more)) < 0:
                raise OverflowError
        return points

    def shape(node: Node) -> BaseGeometry:
        kind, members = node
        if not members:
            return shapely.GeometryCollection()
        if kind == "POINT":
            return shapely.Point(members[0])
        if kind in _AREAS:
            return shapely.Polygon(path(members[0]), [*map(path, members[1:])])
        if kind in (*_PATHS, "COMPOUNDCURVE"):
            return shapely.LineString(path(node))
        parts = [*map(shape, members)]
        return shapely.GeometryCollection(parts) if parts[1:] else parts[0]

    return shape(root)


def _arc(start: Point, through: Point, end: Point) -> list[Point]:
    """Without its start. One that ends where it starts is a circle, with `through` opposite."""
    a, b, c = (complex(*point) for point in (start, through, end))
    turn = ((b - a).conjugate() * (c - a)).imag
    if a == c:
        centre = (a + b) / 2
    elif abs(turn) < 1e-9 * abs(b - a) * abs(c - a) or not turn:
        return [through, end]
    else:
        centre = a + 1j * (abs(c - a) ** 2 * (b - a) - abs(b - a) ** 2 * (c - a)) / (2 * turn)
    first, last = (math.degrees(math.atan2((p - centre).imag, (p - centre).real)) for p in (a, c))
    way = -1 if turn < 0 else 1
    sweep = way * (last - first) % 360 or 360
    steps = range(math.floor(way * first) + 1, math.ceil(way * first + sweep))
    radius, angles = abs(a - centre), (math.radians(way * step) for step in steps)
    x, y = centre.real, centre.imag
    return [*((x + radius * math.cos(t), y + radius * math.sin(t)) for t in angles), end]
