"""Landsat's MTL metadata. As text, JSON or XML it is the same groups of the same names."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from hgs_gateway.ingest.readers.flattening import flattened
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import standard_row
from hgs_gateway.ingest.readers.metadata.paths import first
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.values.text import as_number

ROOTS = ("LANDSAT_METADATA_FILE", "L1_METADATA_FILE")
_MAX_TEXT = 1 << 20
_MAX_DEPTH = 20
_STATEMENT = re.compile(r'^[ \t]*(\w+)[ \t]*=[ \t]*("[^"]*"|\([^)]*\)|.*)', re.MULTILINE)


def read(reading: InputFile) -> Iterator[Row]:
    """The text form."""
    with reading.text() as stream:
        if len(text := stream.read(_MAX_TEXT + 1)) > _MAX_TEXT:
            raise reading.error(f"an MTL file is over {_MAX_TEXT >> 20} MB")
    groups, number = [dict[str, Any]()], 0
    for name, value in _STATEMENT.findall(text.replace("\r", "\n")):
        if name == "GROUP":
            if len(groups) > _MAX_DEPTH:
                raise reading.error(f"its groups are nested more than {_MAX_DEPTH} deep")
            groups.append({})
            groups[-2][value.strip()] = groups[-1]
        elif name != "END_GROUP":
            groups[-1][name] = value.strip().strip('"')
        elif groups[1:] and groups.pop() and not groups[1:]:
            held, groups, number = groups[0], [{}], number + 1
            yield standard_row(flattened(held, reading.named), cells(held), number, reading)
    if groups[1:]:
        raise reading.error("a GROUP has no END_GROUP: the file is cut short")


def cells(record: dict[str, Any]) -> Cells:
    value = partial(_value, record)
    day = value("DATE_ACQUIRED", "ACQUISITION_DATE")
    clock = value("SCENE_CENTER_TIME", "SCENE_CENTER_SCAN_TIME")
    corners = [
        [
            value(f"CORNER_{at}_{axis}_PRODUCT", f"PRODUCT_{at}_CORNER_{axis}")
            for axis in ("LON", "LAT")
        ]
        for at in ("UL", "UR", "LR", "LL")
    ]
    id = value("LANDSAT_PRODUCT_ID", "LANDSAT_SCENE_ID")
    return {
        "id": id,
        "title": id,
        "modified": value("DATE_PRODUCT_GENERATED", "FILE_DATE", "PRODUCT_CREATION_TIME"),
        "geometry": wkt.polygon([wkt.short_way(corners)]) if any(map(any, corners)) else "",
        "period": [f"{day}T{clock}" if clock else day] if day else [],
        "cloud_cover": as_number(value("CLOUD_COVER")),
    }


def _value(record: dict[str, Any], *names: str) -> str:
    """A Level 2 product also describes the Level 1 product that it was made from."""
    groups = "*/PRODUCT_CONTENTS", "*/LEVEL2_PROCESSING_RECORD", "*/*", "*"
    return first(record, *(f"{group}/{name}" for name in names for group in groups))
