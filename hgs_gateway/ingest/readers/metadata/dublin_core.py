"""Read Dublin Core, alone or as a ``csw:Record``."""

import re
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.cells.projection import has_north_first
from hgs_gateway.ingest.readers.metadata.common import (
    first_address,
    period_between,
    with_axes_swapped,
)
from hgs_gateway.ingest.readers.metadata.xml_paths import first_text, texts
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_GEOGRAPHIC_CRS = re.compile(r".*(?:\b4326|\b4258|\b4269|\b4979|CRS:?84)", re.IGNORECASE)
_DATES = re.compile(r"\d{4}[-/\d:TZ .]*")  # A coverage may also be the name of a place.
_DCMI_COMPONENT = re.compile(r"(\w+)\s*=([^;]*)")
_DCMI_SIDES = ("westlimit", "southlimit", "eastlimit", "northlimit")


def cells(record: Element) -> Cells:
    """Return the common cells of an element whose children are Dublin Core's."""
    coverages = [_components(text) for text in texts(record, "coverage", "spatial", "temporal")]
    return {
        "id": first_text(record, "identifier"),
        "url": first_address(texts(record, "identifier", "references", "URI")),
        "title": first_text(record, "title"),
        "description": first_text(record, "abstract", "description"),
        "keywords": texts(record, "subject"),
        "creator": first_text(record, "creator"),
        "type": first_text(record, "type"),
        "modified": first_text(record, "modified"),
        "bbox": _boxes(record, coverages),
        "period": _periods(record, coverages) or texts(record, "date")[:1],
    }


def crs_of(record: Element) -> str:
    """Return the reference system of a record's first box that is not in degrees, or ''."""
    for box in record.iterfind("BoundingBox"):
        crs = box.get("crs", "")
        if not _is_in_degrees(crs):
            return _as_epsg(crs)
    return ""


def _components(text: str) -> dict[str, str]:
    """Return the parts of a DCMI box, point or period, such as ``northlimit=5; eastlimit=7``."""
    return {name.lower(): value.strip() for name, value in _DCMI_COMPONENT.findall(text)}


def _periods(record: Element, coverages: list[dict[str, str]]) -> list[object]:
    periods: list[object] = [text for text in texts(record, "temporal") if "=" not in text]
    periods += [text for text in texts(record, "coverage") if _DATES.fullmatch(text)]
    for coverage in coverages:
        periods += period_between(coverage.get("start", ""), coverage.get("end", ""))
    return periods


def _boxes(record: Element, coverages: list[dict[str, str]]) -> list[list[str]]:
    """Return a record's OWS and DCMI boxes, and a box of no size for each DCMI point."""
    boxes = [_ows_box(box) for box in record if box.tag in ("BoundingBox", "WGS84BoundingBox")]
    for coverage in coverages:
        if "northlimit" in coverage:
            boxes.append([coverage.get(side, "") for side in _DCMI_SIDES])
        elif "north" in coverage:
            lon, lat = coverage.get("east", ""), coverage["north"]
            boxes.append([lon, lat, lon, lat])
    return boxes


def _ows_box(box: Element) -> list[str]:
    """Return a box's sides with x first.

    Its corners follow their system's own order of axes, in which EPSG mostly has north first.
    """
    lower = first_text(box, "LowerCorner").split()[:2]
    upper = first_text(box, "UpperCorner").split()[:2]
    sides = lower + upper
    crs = box.get("crs", "") if box.tag == "BoundingBox" else ""
    if _is_in_degrees(crs):
        could_be_latitudes = all(abs(as_number(side) or 0) <= 90 for side in sides[::2])
        # CRS84 has longitude first. So has a box whose first numbers cannot be latitudes.
        is_north_first = bool(crs) and not crs.endswith("84") and could_be_latitudes
    else:
        is_north_first = has_north_first(_as_epsg(crs))
    return with_axes_swapped(sides) if is_north_first and len(sides) == 4 else sides


def _is_in_degrees(crs: str) -> bool:
    return not crs or bool(_GEOGRAPHIC_CRS.fullmatch(crs))


def _as_epsg(crs: str) -> str:
    """Return ``EPSG:28992`` for a URN or an address that ends in that number."""
    return re.sub(r".*\D(\d+)$", r"EPSG:\1", crs)
