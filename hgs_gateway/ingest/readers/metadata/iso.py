"""ISO 19139, 19115-2 and 19115-3."""

from xml.etree.ElementTree import Element

import shapely

from hgs_gateway.ingest.readers.metadata.common import (
    boxes,
    first,
    first_address,
    span,
    text_of,
    texts,
)
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.text import as_number

_ABOUT = "identificationInfo/*"
_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
_SLACK = 0.1  # Degrees by which a box may have been rounded.


def cells(record: Element) -> Cells:
    # Extents elsewhere are those of sources and of quality reports.
    extents = record.findall(f"{_ABOUT}/extent/*")
    places = [
        p
        for e in extents
        for p in e.iterfind("geographicElement/*")
        if first(p, "extentTypeCode") not in ("0", "false")
    ]
    places += [place for extent in extents for place in extent.iterfind(".//spatialExtent/*")]
    found = boxes(places, *_SIDES)
    links = record.findall("distributionInfo//onLine/CI_OnlineResource")
    links.sort(key=lambda link: _code(link, "function") != "information")
    return {
        "id": first(record, "fileIdentifier", "metadataIdentifier//code"),
        "url": first_address(
            [*texts(record, "dataSetURI"), *(first(link, "linkage") for link in links)]
        ),
        "title": first(record, f"{_ABOUT}/citation/*/title"),
        "description": first(record, f"{_ABOUT}/abstract"),
        "keywords": texts(
            record, f"{_ABOUT}/descriptiveKeywords/*/keyword", f"{_ABOUT}/topicCategory"
        ),
        "creator": first(
            record,
            *(
                f"{_ABOUT}/{who}//{name}"
                for who in ("citation/*/citedResponsibleParty", "pointOfContact")
                for name in ("organisationName", "individualName")
            ),
        ),
        "type": _code(record, "hierarchyLevel"),
        "modified": first(record, "dateStamp", "dateInfo/*/date"),
        "bbox": found,
        "geometry": _outline(places, found),
        "period": [period for extent in extents for period in _periods(extent)],
    }


def _code(element: Element, name: str) -> str:
    code = element.find(f"{name}/*")
    return "" if code is None else code.get("codeListValue") or text_of(code)


def _periods(extent: Element) -> list[object]:
    def position(period: Element, edge: str) -> str:
        given = [*period.iterfind(f"{edge}Position"), *period.iterfind(f"{edge}//timePosition")]
        is_now = any(element.get("indeterminatePosition") == "now" for element in given)
        return "now" if is_now else first(period, f"{edge}Position", f"{edge}//timePosition")

    periods: list[object] = [*texts(extent, "temporalElement/*/extent/TimeInstant/timePosition")]
    for period in extent.iterfind("temporalElement/*/extent/TimePeriod"):
        periods += span(
            position(period, "begin"), position(period, "end") or first(period, "duration")
        )
    return periods


def _outline(places: list[Element], found: list[list[str]]) -> str:
    """The polygons, as WKT. Producers disagree on the order of axes, so the boxes decide it."""
    rings, lon_first = [], False
    for polygon in (polygon for place in places for polygon in place.iterfind(".//Polygon")):
        words = " ".join(texts(polygon, "exterior//posList", "exterior//pos", ".//coordinates"))
        numbers = [
            n for word in words.replace(",", " ").split() if (n := as_number(word)) is not None
        ]
        step = 3 if any(e.get("srsDimension") == "3" for e in polygon.iter()) else 2
        rings.append(list(zip(numbers[::step], numbers[1::step], strict=False)))
        lon_first = "CRS84" in polygon.get("srsName", "")
    if not rings or any(len(ring) < 4 for ring in rings):
        return ""
    shape = shapely.MultiPolygon([shapely.Polygon(ring) for ring in rings])
    readings = [shapely.transform(shape, lambda points: points[:, ::-1]), shape]
    sides = [[number for side in box if (number := as_number(side)) is not None] for box in found]
    for reading in readings[::-1] if lon_first else readings:
        if not found or (len(sides) == 1 and _same(sides[0], reading.bounds)):
            return reading.wkt
    return ""


def _same(box: list[float], bounds: tuple[float, ...]) -> bool:
    return len(box) == 4 and all(abs(a - b) <= _SLACK for a, b in zip(box, bounds, strict=True))
