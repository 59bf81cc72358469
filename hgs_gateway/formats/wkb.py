"""The layout of well-known binary (WKB), for what must be known before or without shapely.

A geometry begins with a byte for its byte order and a 32-bit type code. ISO marks heights and
measures by adding thousands to the code. PostGIS sets flags in it instead, and may add an SRID.
"""

import struct

MAX_DEPTH = 100  # Of collections within collections, in WKT too.

POINT = 1
LINESTRING = 2
POLYGON = 3
CIRCULARSTRING = 8
TRIANGLE = 17

SRID_FLAG = 0x20000000
_MEASURE_FLAG = 0x40000000
_HEIGHT_FLAG = 0x80000000
_ISO_HEIGHT = 1
_ISO_MEASURE = 2
_ISO_BOTH = 3

BYTE_ORDERS = (">", "<")  # The prefix for `struct`, by the value of a geometry's first byte.
_INTEGERS = tuple(struct.Struct(f"{order}I") for order in BYTE_ORDERS)
_INTEGER_BYTES = 4
_NUMBER_BYTES = 8
_LEAST_COLLECTION_BYTES = 9  # A byte order, a type code and a count.

_GEOPACKAGE_HEADER = struct.Struct("2sxB4x")  # "GP", a version, flags and an SRID.
_GEOPACKAGE_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # By the number in bits 1 to 3 of the flags.


def has_height(code: int, thousands: int) -> bool:
    """Tell whether points have a Z, from a type code and ISO's digit for thousands in it."""
    return thousands in (_ISO_HEIGHT, _ISO_BOTH) or bool(code & _HEIGHT_FLAG)


def has_measure(code: int, thousands: int) -> bool:
    """Tell whether points have an M, from a type code and ISO's digit for thousands in it."""
    return thousands in (_ISO_MEASURE, _ISO_BOTH) or bool(code & _MEASURE_FLAG)


def has_srid(data: bytes) -> bool:
    """Tell whether WKB is PostGIS's extended kind, with an SRID."""
    integer = _INTEGERS[1 if data[0] else 0]
    (code,) = integer.unpack_from(data, 1)
    return bool(code & SRID_FLAG)


def without_geopackage_header(data: bytes) -> bytes:
    """Return the WKB within a GeoPackage's blob, or any other bytes as they are."""
    if not data.startswith(b"GP"):
        return data
    _, flags = _GEOPACKAGE_HEADER.unpack_from(data)
    envelope_bytes = _GEOPACKAGE_ENVELOPE_BYTES[(flags >> 1) & 0b111]
    return data[_GEOPACKAGE_HEADER.size + envelope_bytes :]


def limit_depth(data: bytes) -> None:
    """Raise RecursionError for deep nesting, on which GEOS would overflow the stack.

    This walks the data as GEOS will, but with no recursion.
    """
    if len(data) <= _LEAST_COLLECTION_BYTES * MAX_DEPTH:
        return
    offset = 0
    members_left = [1]  # For each collection that is open, the outermost first.
    while any(members_left):
        while not members_left[-1]:
            members_left.pop()
        members_left[-1] -= 1
        offset, member_count = _skip_geometry(data, offset)
        if member_count is not None:
            members_left.append(member_count)
        if len(members_left) > MAX_DEPTH:
            raise RecursionError


def _skip_geometry(data: bytes, offset: int) -> tuple[int, int | None]:
    """Step over one geometry, or over only the header of a collection.

    Return the offset of what follows, and the number of members if it was a collection.
    """
    byte_order = data[offset]
    if byte_order >= len(BYTE_ORDERS):
        raise ValueError("no such byte order")
    read_integer = _INTEGERS[byte_order].unpack_from
    (code,) = read_integer(data, offset + 1)
    offset += 1 + _INTEGER_BYTES
    if code & SRID_FLAG:
        offset += _INTEGER_BYTES
    thousands, kind = divmod(code & 0xFFFF, 1000)
    point_bytes = 2 * _NUMBER_BYTES
    if has_height(code, thousands):
        point_bytes += _NUMBER_BYTES
    if has_measure(code, thousands):
        point_bytes += _NUMBER_BYTES
    if kind == POINT:
        return offset + point_bytes, None
    (count,) = read_integer(data, offset)
    offset += _INTEGER_BYTES
    if kind in (LINESTRING, CIRCULARSTRING):
        return offset + count * point_bytes, None
    if kind in (POLYGON, TRIANGLE):
        for _ in range(count):
            (point_count,) = read_integer(data, offset)
            offset += _INTEGER_BYTES + point_count * point_bytes
        return offset, None
    return offset, count
