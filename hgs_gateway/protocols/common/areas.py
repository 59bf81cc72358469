"""A search area: a box, or any shape in WKT or GeoJSON, which is read as a footprint is."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import orjson

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.space import Area

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


def read_shape(value: Any) -> "BaseGeometry":
    """As it was given, in one geometry. The readers here raise ValueError."""
    import shapely

    from hgs_gateway.formats.geometries import read_geometry

    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError):
            value = orjson.loads(value)
    shapes = [read_geometry(geometry) for geometry in _geometries(value)]
    if any(crs for _, crs in shapes):
        raise ValueError("it names another coordinate system")
    parts = [shapely.force_2d(shape) for shape, _ in shapes]
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def read_region(value: Any, deadline: Deadline) -> Area:
    from hgs_gateway.model.geometry.footprints import from_geometry
    from hgs_gateway.model.geometry.region import Region

    try:
        outline = from_geometry(read_shape(value), check=deadline.check)
    except ValueError as error:
        raise ValueError(f"is not a usable geometry in degrees ({error!s:.200})") from None
    if outline is None:
        raise ValueError("is empty")
    return Region.of(outline)


def _geometries(value: Any) -> list[object]:
    match value:
        case {"features": list(features)}:
            return [
                feature.get("geometry") if isinstance(feature, dict) else None
                for feature in features
            ]
        case {"geometry": geometry}:
            return [geometry]
    return [value]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def read_bbox(value: Any) -> Area:
    if not (isinstance(value, list) and len(value) in (4, 6) and all(map(is_number, value))):
        raise ValueError("must be a list of 4 numbers, or 6 with heights")
    (west, south), (east, north) = map(float, value[:2]), map(float, value[len(value) // 2 :][:2])
    if not -90 <= south <= north <= 90:
        raise ValueError("must have latitudes within ±90, and the southern one first")
    if max(abs(west), abs(east)) > 360:
        raise ValueError("must have longitudes within ±360")
    return Area.box(west, south, east, north)


def read_geojson(value: Any, deadline: Deadline) -> Area:
    if not (isinstance(value, dict) and value.keys() & {"coordinates", "geometries"}):
        raise ValueError("is not a GeoJSON geometry, or is nested too deeply")
    return read_region(value, deadline)
