"""What the map on a page is given."""

from collections.abc import Iterable
from typing import Any

from hgs_gateway.http.messages import Request
from hgs_gateway.model.geometry.geojson import geometry
from hgs_gateway.model.geometry.space import Footprint

_MAX_BYTES = 50_000  # A footprint with more detail than this is shown as its boxes.
_MAX_PARTS = 200


def map_data(request: Request, footprints: Iterable[Footprint | None]) -> dict[str, Any]:
    def light(footprint: Footprint | None) -> Footprint | None:
        heavy = footprint and (
            len(footprint.wkb or b"") > _MAX_BYTES or footprint.boxes[_MAX_PARTS:]
        )
        return Footprint(footprint.boxes[:_MAX_PARTS]) if footprint and heavy else footprint

    return {
        "land": request.addresses.static("land.json"),
        "countries": request.addresses.static("countries.json"),
        "tiles": request.site.tiles,
        "credit": request.site.tiles_credit,
        "footprints": [geometry(light(footprint)) for footprint in footprints],
    }
