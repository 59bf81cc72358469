"""Dublin Core, alone or as a ``csw:Record``."""

import re
from xml.etree.ElementTree import Element

from hgs_gateway.model.text import as_number
from hgs_gateway.sources.files.metadata.common import first, first_address, span, texts
from hgs_gateway.sources.rows import Cells

_IN_DEGREES = re.compile(r".*(?:\b4326|\b4258|\b4269|\b4979|CRS:?84)|", re.IGNORECASE)


def cells(record: Element) -> Cells:
    covers = [(text, _settings(text)) for text in texts(record, "coverage", "spatial", "temporal")]
    found = [_box(box) for box in record if box.tag in ("BoundingBox", "WGS84BoundingBox")]
    periods: list[object] = [text for text in texts(record, "temporal") if "=" not in text]
    for _, given in covers:
        periods += span(given.get("start", ""), given.get("end", ""))
        if "northlimit" in given:
            found.append(
                [given.get(f"{side}limit", "") for side in ("west", "south", "east", "north")]
            )
        elif "north" in given:
            found.append([given.get("east", ""), given["north"]] * 2)
    return {
        "id": first(record, "identifier"),
        "url": first_address(texts(record, "identifier", "references", "URI")),
        "title": first(record, "title"),
        "description": first(record, "abstract", "description"),
        "keywords": texts(record, "subject"),
        "creator": first(record, "creator"),
        "type": first(record, "type"),
        "modified": first(record, "modified"),
        "bbox": found,
        "period": periods or texts(record, "date")[:1],
    }


def crs_of(record: Element) -> str:
    named = (box.get("crs", "") for box in record.iterfind("BoundingBox"))
    return next(
        (re.sub(r".*\D(\d+)$", r"EPSG:\1", n) for n in named if not _IN_DEGREES.fullmatch(n)), ""
    )


def _settings(text: str) -> dict[str, str]:
    """The parts of a DCMI box, point or period: ``northlimit=5; eastlimit=7``."""
    return {name.lower(): value.strip() for name, value in re.findall(r"(\w+)\s*=([^;]*)", text)}


def _box(box: Element) -> list[str]:
    """EPSG's systems in degrees put latitude first. CRS84, and a box that names none, do not."""
    numbers = first(box, "LowerCorner").split()[:2] + first(box, "UpperCorner").split()[:2]
    crs = box.get("crs", "") if box.tag == "BoundingBox" else ""
    is_epsg = bool(crs and _IN_DEGREES.fullmatch(crs)) and "84" not in crs[-2:]
    could_be = all(abs(as_number(number) or 0) <= 90 for number in numbers[::2])
    return (
        [numbers[n] for n in (1, 0, 3, 2)]
        if is_epsg and could_be and len(numbers) == 4
        else numbers
    )
