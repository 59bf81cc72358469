"""Dublin Core, alone or as a ``csw:Record``."""

import re
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.cells.projection import has_north_first
from hgs_gateway.ingest.readers.metadata.common import first, first_address, span, texts
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_IN_DEGREES = re.compile(r".*(?:\b4326|\b4258|\b4269|\b4979|CRS:?84)|", re.IGNORECASE)


def cells(record: Element) -> Cells:
    covers = [_settings(text) for text in texts(record, "coverage", "spatial", "temporal")]
    found = [_box(box) for box in record if box.tag in ("BoundingBox", "WGS84BoundingBox")]
    periods: list[object] = [text for text in texts(record, "temporal") if "=" not in text]
    periods += [
        text for text in texts(record, "coverage") if re.fullmatch(r"\d{4}[-/\d:TZ .]*", text)
    ]
    for given in covers:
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
    return next((_epsg(n) for n in named if not _IN_DEGREES.fullmatch(n)), "")


def _settings(text: str) -> dict[str, str]:
    """The parts of a DCMI box, point or period: ``northlimit=5; eastlimit=7``."""
    return {name.lower(): value.strip() for name, value in re.findall(r"(\w+)\s*=([^;]*)", text)}


def _box(box: Element) -> list[str]:
    """Corners follow their system's own order of axes, in which EPSG mostly has north first."""
    numbers = first(box, "LowerCorner").split()[:2] + first(box, "UpperCorner").split()[:2]
    crs = box.get("crs", "") if box.tag == "BoundingBox" else ""
    if _IN_DEGREES.fullmatch(crs):
        could_be = all(abs(as_number(number) or 0) <= 90 for number in numbers[::2])
        north_first = bool(crs) and not crs.endswith("84") and could_be
    else:
        north_first = has_north_first(_epsg(crs))
    return [numbers[n] for n in (1, 0, 3, 2)] if north_first and len(numbers) == 4 else numbers


def _epsg(crs: str) -> str:
    return re.sub(r".*\D(\d+)$", r"EPSG:\1", crs)
