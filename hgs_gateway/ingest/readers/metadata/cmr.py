"""Read the entries of NASA CMR's own JSON, whose coordinates are texts with latitude first."""

import re
from itertools import zip_longest
from typing import Any

from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import best_address, period_between, place_cells
from hgs_gateway.ingest.readers.metadata.paths import first_text, texts, values_at
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_CONCEPT_ID = re.compile(r"[CG]\d+-\w+")  # A collection's or a granule's, such as "C123-ASF".
_COORDINATES = re.compile(r"(?:[-+\d.eE]+ )+[-+\d.eE]+")


def is_entry(entry: dict[str, Any]) -> bool:
    """Tell whether an object has a title, and either CMR's kind of shape or its kind of id."""
    if "title" not in entry:
        return False
    shapes = values_at(entry, "boxes", "polygons", "lines", "points")
    if shapes and isinstance(shapes[0], str) and _COORDINATES.fullmatch(shapes[0]):
        return True
    return bool(_CONCEPT_ID.fullmatch(first_text(entry, "id")))


def cells(entry: dict[str, Any]) -> Cells:
    """Return the common cells of a collection or a granule."""
    concept_id = first_text(entry, "id")
    is_collection = concept_id.startswith("C")
    start, end = first_text(entry, "time_start"), first_text(entry, "time_end")
    if not end and not is_collection:  # A collection with no end goes on, but a granule does not.
        end = start
    common: Cells = {
        "id": concept_id,
        "url": _address(entry, is_collection=is_collection),
        "title": first_text(entry, "title"),
        "description": first_text(entry, "summary"),
        "modified": first_text(entry, "updated"),
        "period": period_between(start, end),
        **_place(entry),
    }
    if "cloud_cover" in entry:
        common["cloud_cover"] = as_number(entry["cloud_cover"])
    return common


def _address(entry: dict[str, Any], *, is_collection: bool) -> str:
    """Return a collection's DOI if it links to just one, or else a link to the data."""
    links = [link for link in values_at(entry, "links") if first_text(link, "inherited") != "true"]
    data_links = [link for link in links if first_text(link, "rel").endswith("/data#")]
    addresses = [first_text(link, "href") for link in data_links]
    dois = [href for href in texts(links, "href") if "doi.org/" in href]
    if is_collection and len(dois) == 1:
        addresses = dois + addresses
    return best_address(addresses)


def _place(entry: dict[str, Any]) -> Cells:
    """Return the cells for an entry's boxes, polygons, lines and points, with longitude first."""
    boxes = [[side for corner in _points(box) for side in corner] for box in texts(entry, "boxes")]
    polygons = []
    if isinstance(entry.get("polygons"), list):
        for polygon in entry["polygons"]:
            rings = [wkt.short_way(_points(ring), clockwise=False) for ring in texts(polygon, "")]
            polygons.append(wkt.polygon(rings))
    others = [wkt.point_or_line(_points(text)) for text in texts(entry, "lines", "points")]
    return place_cells(boxes, polygons, others)


def _points(text: str) -> wkt.Points:
    """Read ``lat lon lat lon``. A missing longitude is left empty, for the mapper to report."""
    numbers = text.replace(",", " ").split()
    latitudes, longitudes = numbers[0::2], numbers[1::2]
    return list(zip_longest(longitudes, latitudes, fillvalue=""))
