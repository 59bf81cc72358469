"""The entries of NASA CMR's own JSON, whose coordinates are texts with latitude first."""

import re
from typing import Any

from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import best_address, place, span
from hgs_gateway.ingest.readers.metadata.paths import first, found, texts
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_CONCEPT = re.compile(r"[CG]\d+-\w+")
_NUMBERS = re.compile(r"(?:[-+\d.eE]+ )+[-+\d.eE]+")


def is_entry(entry: dict[str, Any]) -> bool:
    shapes = found(entry, "boxes", "polygons", "lines", "points")
    has_shape = bool(shapes and isinstance(shapes[0], str) and _NUMBERS.fullmatch(shapes[0]))
    return "title" in entry and (has_shape or bool(_CONCEPT.fullmatch(first(entry, "id"))))


def cells(entry: dict[str, Any]) -> Cells:
    is_collection = first(entry, "id").startswith("C")
    links = [link for link in found(entry, "links") if first(link, "inherited") != "true"]
    dois = [href for href in texts(links, "href") if is_collection and "doi.org/" in href]
    data = [first(link, "href") for link in links if first(link, "rel").endswith("/data#")]
    start, end = first(entry, "time_start"), first(entry, "time_end")
    polygons = entry.get("polygons")
    outlines = [
        wkt.polygon(wkt.short_way(_points(ring), clockwise=False) for ring in texts(rings, ""))
        for rings in (polygons if isinstance(polygons, list) else ())
    ]
    boxes = [[side for point in _points(box) for side in point] for box in texts(entry, "boxes")]
    return {
        "id": first(entry, "id"),
        "url": best_address([*(dois if len(dois) == 1 else ()), *data]),
        "title": first(entry, "title"),
        "description": first(entry, "summary"),
        "modified": first(entry, "updated"),
        "period": span(start, end or start * (not is_collection)),
        **place(boxes, outlines, [wkt.line(_points(t)) for t in texts(entry, "lines", "points")]),
    } | ({"cloud_cover": as_number(entry["cloud_cover"])} if "cloud_cover" in entry else {})


def _points(text: str) -> wkt.Path:
    numbers = text.replace(",", " ").split()
    return [*zip([*numbers[1::2], ""], numbers[::2], strict=False)]
