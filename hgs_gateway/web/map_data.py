"""What the map on a page is given."""

from collections.abc import Iterable
from typing import Any

from hgs_gateway.http.messages import Request
from hgs_gateway.model.geometry.geojson import geometry
from hgs_gateway.model.geometry.space import Footprint

# A footprint with more detail than either of these is shown as its boxes.
_MAX_WKB_BYTES = 50_000
_MAX_PARTS = 200


def map_data(request: Request, footprints: Iterable[Footprint | None]) -> dict[str, Any]:
    """Return the JSON that map.js reads: the base map, and a geometry or null for each record."""
    return {
        "land": request.addresses.static("land.json"),
        "countries": request.addresses.static("countries.json"),
        "tiles": request.site.tiles,
        "credit": request.site.tiles_credit,
        "footprints": [geometry(_light_enough(footprint)) for footprint in footprints],
    }


def _light_enough(footprint: Footprint | None) -> Footprint | None:
    """Return a footprint as it is, or only its first boxes if it would weigh the page down."""
    if not footprint:
        return footprint
    if len(footprint.wkb or b"") > _MAX_WKB_BYTES or len(footprint.boxes) > _MAX_PARTS:
        return Footprint(footprint.boxes[:_MAX_PARTS])
    return footprint
