"""Read Landsat's MTL metadata. As text, JSON or XML it is the same groups of the same names."""

import re
from collections.abc import Iterator
from typing import Any

from hgs_gateway.ingest.readers.flattening import flattened
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import standard_row
from hgs_gateway.ingest.readers.metadata.paths import first_text
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.values.text import as_number

ROOTS = ("LANDSAT_METADATA_FILE", "L1_METADATA_FILE")
_MAX_TEXT = 1 << 20
_MAX_DEPTH = 20
# "NAME = value". A value in quotes or in brackets may go on over several lines.
_STATEMENT = re.compile(r'^[ \t]*(\w+)[ \t]*=[ \t]*("[^"]*"|\([^)]*\)|.*)', re.MULTILINE)
# A Level 2 product also describes the Level 1 product that it was made from, so its own come first.
_GROUP_PATHS = ("*/PRODUCT_CONTENTS", "*/LEVEL2_PROCESSING_RECORD", "*/*", "*")


def read(file: InputFile) -> Iterator[Row]:
    """Yield a row for each scene in the text form of MTL."""
    with file.text() as stream:
        text = stream.read(_MAX_TEXT + 1)
    if len(text) > _MAX_TEXT:
        raise file.error(f"an MTL file is over {_MAX_TEXT >> 20} MB")
    for number, record in enumerate(_records(text, file), 1):
        yield standard_row(flattened(record, file.named), cells(record), number, file)


def _records(text: str, file: InputFile) -> Iterator[dict[str, Any]]:
    """Yield each outermost group that has anything in it, as the JSON form would have it."""
    record: dict[str, Any] = {}
    open_groups: list[dict[str, Any]] = []
    for name, value in _STATEMENT.findall(text.replace("\r", "\n")):
        current = open_groups[-1] if open_groups else record
        if name == "GROUP":
            if len(open_groups) >= _MAX_DEPTH:
                raise file.error(f"its groups are nested more than {_MAX_DEPTH} deep")
            open_groups.append({})
            current[value.strip()] = open_groups[-1]
        elif name != "END_GROUP":
            current[name] = value.strip().strip('"')
        elif open_groups:
            closed = open_groups.pop()
            if closed and not open_groups:
                yield record
                record = {}
    if open_groups:
        raise file.error("a GROUP has no END_GROUP: the file is cut short")


def cells(record: dict[str, Any]) -> Cells:
    """Return the common cells of a scene. Most things have an older name as well as a newer."""
    product_id = _value(record, "LANDSAT_PRODUCT_ID", "LANDSAT_SCENE_ID")
    return {
        "id": product_id,
        "title": product_id,
        "modified": _value(record, "DATE_PRODUCT_GENERATED", "FILE_DATE", "PRODUCT_CREATION_TIME"),
        "geometry": _outline(record),
        "period": _periods(record),
        "cloud_cover": as_number(_value(record, "CLOUD_COVER")),
    }


def _outline(record: dict[str, Any]) -> str:
    """Return the WKT of a scene's four corners, or '' if it gives none."""
    corners = []
    for corner in "UL", "UR", "LR", "LL":
        lon = _value(record, f"CORNER_{corner}_LON_PRODUCT", f"PRODUCT_{corner}_CORNER_LON")
        lat = _value(record, f"CORNER_{corner}_LAT_PRODUCT", f"PRODUCT_{corner}_CORNER_LAT")
        corners.append((lon, lat))
    if not any(lon or lat for lon, lat in corners):
        return ""
    return wkt.polygon([wkt.short_way(corners)])


def _periods(record: dict[str, Any]) -> list[str]:
    day = _value(record, "DATE_ACQUIRED", "ACQUISITION_DATE")
    if not day:
        return []
    time = _value(record, "SCENE_CENTER_TIME", "SCENE_CENTER_SCAN_TIME")
    return [f"{day}T{time}" if time else day]


def _value(record: dict[str, Any], *names: str) -> str:
    """Return the value of the first of these names that any group has, or ''."""
    return first_text(record, *(f"{group}/{name}" for name in names for group in _GROUP_PATHS))
