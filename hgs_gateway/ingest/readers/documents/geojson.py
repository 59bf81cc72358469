"""Make cells of GeoJSON's features, and find the reference system that older files name."""

import gzip
import json
import re
from contextlib import suppress
from typing import Any

from hgs_gateway.ingest.readers.expansion import require_short_crs
from hgs_gateway.ingest.readers.flattening import clean, flattened
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.rows import Cells

_GEOMETRY_MEMBERS = {"type", "coordinates", "geometries", "bbox", "crs"}
_TAIL_BYTES = 1 << 14


def is_bare_geometry(members: dict[str, Any]) -> bool:
    """Tell whether an object is a geometry, and nothing more."""
    return (
        isinstance(members.get("type"), str)
        and ("coordinates" in members or "geometries" in members)
        and members.keys() <= _GEOMETRY_MEMBERS
    )


def feature_cells(feature: dict[str, Any], file: InputFile) -> Cells:
    """Return a feature's properties as cells, with its id, time, geometry and box.

    A property that has the name of one of the feature's own members is not lost by it.
    """
    properties = feature.get("properties")
    cells = flattened(properties, file.named) if isinstance(properties, dict) else {}
    feature_id = feature.get("id")
    if feature_id is not None and cells.get("id") != feature_id:
        name = "feature_id" if "id" in cells else "id"
        cells = {name: clean(feature_id), **cells}
    time = feature.get("time")
    if isinstance(time, dict):  # As in OGC API Records and JSON-FG.
        interval = time.get("interval")
        if isinstance(interval, list) and len(interval) == 2:
            cells["start"], cells["end"] = interval
        else:
            cells["start"] = cells["end"] = time.get("timestamp") or time.get("date")
    for name in ("geometry", "bbox"):
        if name in feature:
            if name in cells:
                cells[f"properties.{name}"] = cells[name]
            cells[name] = feature[name]
    return cells


def crs_of(members: Any) -> str:
    """Return the name in an object's ``crs`` member, or '' if it has none."""
    try:
        crs = str(members["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return ""
    require_short_crs(crs)
    return crs


def crs_at_the_end(file: InputFile) -> str:
    """Return the reference system that a collection names after its features, or else ''.

    It is needed before the features are, so the end of the file is read first.
    """
    size = file.end or file.path.stat().st_size
    with file.binary(counted=False) as stream:
        if not isinstance(stream, gzip.GzipFile):
            stream.seek(max(0, size - _TAIL_BYTES))
        tail = b""
        while chunk := stream.read(1 << 20):
            tail = (tail + chunk)[-_TAIL_BYTES:]
    text = tail.replace(b"\0", b"").decode("latin-1")  # This serves for UTF-16 too.
    for key in re.finditer(r'"crs"\s*:', text):
        with suppress(ValueError):  # Only a member of the outermost object leaves this balanced.
            return crs_of(json.loads("{" + text[key.start() :], strict=False))
    return ""
