"""A search area of any shape, from WKT or GeoJSON. It is read as a footprint is."""

from contextlib import suppress
from typing import Any

import orjson
import shapely

from hgs_gateway.ingest.cells.places import read_geometry
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.footprints import from_geometry
from hgs_gateway.model.region import Region


def read_region(value: Any, deadline: Deadline) -> Region:
    """Raises ValueError."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError):
            value = orjson.loads(value)
    try:
        shapes = [read_geometry(geometry) for geometry in _geometries(value)]
        if any(crs for _, crs in shapes):
            raise ValueError("it names another coordinate system")
        shape = shapely.force_2d(shapely.GeometryCollection([shape for shape, _ in shapes]))
        outline = from_geometry(shape, check=deadline.check)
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
