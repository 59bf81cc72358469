"""Read records in ISO 19139, 19115-2 and 19115-3."""

from contextlib import suppress
from xml.etree.ElementTree import Element

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.cells.gml import read_gml, states_axis_order, swap_axes
from hgs_gateway.ingest.cells.projection import to_lon_lat
from hgs_gateway.ingest.readers.metadata.common import (
    PROBLEMS,
    Problem,
    first_address,
    period_between,
    title_and_description,
)
from hgs_gateway.ingest.readers.metadata.xml_paths import child_texts, first_text, text_of, texts
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_IDENTIFICATION = "identificationInfo/*"
_KEYWORD_PATHS = (
    f"{_IDENTIFICATION}/descriptiveKeywords/*/keyword",
    f"{_IDENTIFICATION}/topicCategory",
)
_CREATOR_PATHS = (
    f"{_IDENTIFICATION}/citation/*/citedResponsibleParty//organisationName",
    f"{_IDENTIFICATION}/citation/*/citedResponsibleParty//individualName",
    f"{_IDENTIFICATION}/pointOfContact//organisationName",
    f"{_IDENTIFICATION}/pointOfContact//individualName",
)
_SIDES = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
_BOX_ROUNDING = 0.1  # Degrees by which a box may have been rounded.


def cells(record: Element) -> Cells:
    """Return the common cells of an ``MD_Metadata`` or ``MI_Metadata`` element."""
    # Extents elsewhere are those of sources and of quality reports.
    extents = record.findall(f"{_IDENTIFICATION}/extent/*")
    places = _places(extents)
    boxes = child_texts(places, *_SIDES)
    titles = _first_in_each_language(record, f"{_IDENTIFICATION}/citation/*/title")
    abstracts = _first_in_each_language(record, f"{_IDENTIFICATION}/abstract")
    return {
        "id": first_text(record, "fileIdentifier", "metadataIdentifier//code"),
        "url": _address(record),
        **title_and_description(titles, abstracts),
        "keywords": _keywords(record),
        "creator": first_text(record, *_CREATOR_PATHS),
        "type": _code(record, "hierarchyLevel"),
        "modified": first_text(record, "dateStamp", "dateInfo/*/date"),
        "bbox": boxes,
        **_outline(places, boxes),
        "period": [period for extent in extents for period in _periods(extent)],
    }


def _places(extents: list[Element]) -> list[Element]:
    """Return the boxes and polygons of some extents, but for the areas that they exclude."""
    places = [
        place
        for extent in extents
        for place in extent.iterfind("geographicElement/*")
        if first_text(place, "extentTypeCode") not in ("0", "false")
    ]
    return places + [place for extent in extents for place in extent.iterfind(".//spatialExtent/*")]


def _address(record: Element) -> str:
    """Return the dataset's own address, or else a link to information, or else any link."""
    links = record.findall("distributionInfo//onLine/CI_OnlineResource")
    links.sort(key=lambda link: _code(link, "function") != "information")
    addresses = [first_text(link, "linkage") for link in links]
    return first_address(texts(record, "dataSetURI") + addresses)


def _keywords(record: Element) -> list[str]:
    elements = (element for path in _KEYWORD_PATHS for element in record.iterfind(path))
    return [text for element in elements for text in _in_each_language(element)]


def _first_in_each_language(record: Element, path: str) -> list[str]:
    """Return the first text at a path, and then its translations."""
    for element in record.iterfind(path):
        if translations := _in_each_language(element):
            return translations
    return []


def _in_each_language(element: Element) -> list[str]:
    return list(dict.fromkeys(texts(element, ".", ".//LocalisedCharacterString")))


def _code(element: Element, name: str) -> str:
    """Return the value from a code list that a child of this name holds, or ''."""
    code = element.find(f"{name}/*")
    if code is None:
        return ""
    return code.get("codeListValue") or text_of(code)


def _periods(extent: Element) -> list[object]:
    """Return the instants and the periods of one extent.

    A duration in place of an end is passed on for the mapper to report. Left out, it would make the
    period seem to go on for ever.
    """
    periods: list[object] = []
    periods += texts(extent, "temporalElement/*/extent/TimeInstant/timePosition")
    for period in extent.iterfind("temporalElement/*/extent/TimePeriod"):
        end = _position(period, "end") or first_text(period, "duration")
        periods += period_between(_position(period, "begin"), end)
    return periods


def _position(period: Element, edge: str) -> str:
    """Return a period's "begin" or "end", which GML has two ways to give."""
    paths = f"{edge}Position", f"{edge}//timePosition"
    positions = (position for path in paths for position in period.iterfind(path))
    if any(position.get("indeterminatePosition") == "now" for position in positions):
        return "now"
    return first_text(period, *paths)


def _outline(places: list[Element], boxes: list[list[str]]) -> Cells:
    """Return the cells for a record's polygons, or none if its boxes are to stand for them.

    Producers disagree on the order of axes, so a box decides it, or else takes the polygons' place.
    """
    polygons = Element("shapes")
    polygons.extend(shape for place in places for shape in place.iterfind("polygon/*"))
    if len(polygons) == 0 or len(boxes) > 1:
        return {}
    if boxes:
        return _outline_that_fits(polygons, boxes[0])
    return _outline_as_stated(polygons)


def _outline_that_fits(polygons: Element, box: list[str]) -> Cells:
    """Return the polygons in the order of axes that gives the box, or nothing if neither does."""
    sides = [number for number in map(as_number, box) if number is not None]
    # The box serves if the polygons cannot be read, or would need the `crs` extra.
    with suppress(ValueError, SourceError):
        shape, crs = read_gml(polygons)
        for ordered in shape, swap_axes(shape):
            outline = to_lon_lat(ordered, crs) if crs.startswith("EPSG:") else ordered
            if outline.area and _is_same_box(sides, outline.bounds):
                return {"geometry": outline.wkt}
    return {}


def _outline_as_stated(polygons: Element) -> Cells:
    """Return polygons that have no box to check them by, and warn if their axes are unclear."""
    try:
        shape, crs = read_gml(polygons)
        if crs and not crs.startswith("EPSG:"):
            raise ValueError(f"unknown coordinate reference system {crs[:40]!r}")
    except ValueError as error:
        return {PROBLEMS: [Problem(f"{error}; the record is kept without it", is_fault=True)]}
    if crs:
        return {"geometry": f"SRID={crs.removeprefix('EPSG:')};{shape.wkt}"}
    if states_axis_order(polygons):
        return {"geometry": shape.wkt}
    message = "no box or full srsName tells a polygon's order of axes; it is read as"
    return {"geometry": shape.wkt, PROBLEMS: [Problem(message, shape.wkt)]}


def _is_same_box(sides: list[float], bounds: tuple[float, ...]) -> bool:
    if len(sides) != 4:
        return False
    return all(
        abs(side - bound) <= _BOX_ROUNDING for side, bound in zip(sides, bounds, strict=True)
    )
