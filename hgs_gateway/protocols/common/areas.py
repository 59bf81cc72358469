"""Read a search area: a box, or any shape in WKT or GeoJSON, which is read as a footprint is.

The readers raise ValueError. All but `read_shape` give words that can follow a parameter's name.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import orjson

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.space import Area

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


def read_shape(value: Any) -> "BaseGeometry":
    """Return WKT or GeoJSON as one flat geometry, without cutting or mending it."""
    import shapely

    from hgs_gateway.formats.geometries import read_geometry

    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError):
            value = orjson.loads(value)
    shapes = [read_geometry(geometry) for geometry in _geometries_in(value)]
    if any(crs for _, crs in shapes):
        raise ValueError("it names another coordinate system")
    parts = [shapely.force_2d(shape) for shape, _ in shapes]
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _geometries_in(value: Any) -> list[object]:
    """Return the geometries of a feature collection or a feature. Anything else is taken as one."""
    match value:
        case {"features": list(features)}:
            return [
                feature.get("geometry") if isinstance(feature, dict) else None
                for feature in features
            ]
        case {"geometry": geometry}:
            return [geometry]
    return [value]


def read_region(value: Any, deadline: Deadline) -> Area:
    """Return the area that a shape in WKT or GeoJSON covers."""
    from hgs_gateway.model.geometry.footprints import from_geometry
    from hgs_gateway.model.geometry.region import Region

    try:
        outline = from_geometry(read_shape(value), check=deadline.check)
    except ValueError as error:
        raise ValueError(f"is not a usable geometry in degrees ({error!s:.200})") from None
    if outline is None:
        raise ValueError("is empty")
    return Region.of(outline)


def read_geojson(value: Any, deadline: Deadline) -> Area:
    """Return the area that a parsed GeoJSON geometry covers. A feature or WKT is refused."""
    if not (isinstance(value, dict) and ("coordinates" in value or "geometries" in value)):
        raise ValueError("is not a GeoJSON geometry, or is nested too deeply")
    return read_region(value, deadline)


def read_bbox(value: Any) -> Area:
    """Return the area of a GeoJSON bbox. Heights are ignored."""
    if not (isinstance(value, list) and len(value) in (4, 6) and all(map(is_number, value))):
        raise ValueError("must be a list of 4 numbers, or 6 with heights")
    if len(value) == 6:
        west, south, _, east, north, _ = value
        value = [west, south, east, north]
    west, south, east, north = map(float, value)
    if not -90 <= south <= north <= 90:
        raise ValueError("must have latitudes within ±90, and the southern one first")
    if max(abs(west), abs(east)) > 360:
        raise ValueError("must have longitudes within ±360")
    return Area.box(west, south, east, north)


def is_number(value: object) -> bool:
    """Tell whether a JSON value is a number. Python would count true and false too."""
    return isinstance(value, int | float) and not isinstance(value, bool)
