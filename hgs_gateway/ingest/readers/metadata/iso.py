"""ISO 19139, 19115-2 and 19115-3."""

from contextlib import suppress
from xml.etree.ElementTree import Element

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.cells.gml import read_gml, states_axis_order, swap_axes
from hgs_gateway.ingest.cells.projection import to_lon_lat
from hgs_gateway.ingest.readers.metadata.common import (
    TROUBLES,
    Trouble,
    boxes,
    first,
    first_address,
    span,
    text_of,
    texts,
    with_translations,
)
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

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
        **with_translations(
            _in_each_language(record, f"{_ABOUT}/citation/*/title", only_first=True),
            _in_each_language(record, f"{_ABOUT}/abstract", only_first=True),
        ),
        "keywords": _in_each_language(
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
        **_outline(places, found),
        "period": [period for extent in extents for period in _periods(extent)],
    }


def _in_each_language(record: Element, *paths: str, only_first: bool = False) -> list[str]:
    given = [element for path in paths for element in record.iterfind(path) if text_of(element)]
    return [
        text
        for element in (given[:1] if only_first else given)
        for text in dict.fromkeys(texts(element, ".", ".//LocalisedCharacterString"))
    ]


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


def _outline(places: list[Element], found: list[list[str]]) -> Cells:
    """Producers disagree on the order of axes, so a box decides it, or else takes its place."""
    shapes = Element("shapes")
    shapes.extend(shape for place in places for shape in place.iterfind("polygon/*"))
    if not len(shapes) or found[1:]:
        return {}
    if found:
        sides = [number for side in found[0] if (number := as_number(side)) is not None]
        with suppress(ValueError, SourceError):  # Nor does it need the `crs` extra.
            shape, crs = read_gml(shapes)
            for reading in shape, swap_axes(shape):
                reading = to_lon_lat(reading, crs) if crs.startswith("EPSG:") else reading
                if reading.area and _same(sides, reading.bounds):
                    return {"geometry": reading.wkt}
        return {}
    try:
        shape, crs = read_gml(shapes)
        if crs and not crs.startswith("EPSG:"):
            raise ValueError(f"unknown coordinate reference system {crs[:40]!r}")
    except ValueError as error:
        return {TROUBLES: [Trouble(f"{error}; the record is kept without it", is_fault=True)]}
    if crs:
        return {"geometry": f"SRID={crs.removeprefix('EPSG:')};{shape.wkt}"}
    unsure = Trouble(
        "no box or full srsName tells a polygon's order of axes; it is read as", shape.wkt
    )
    return {"geometry": shape.wkt, TROUBLES: [] if states_axis_order(shapes) else [unsure]}


def _same(box: list[float], bounds: tuple[float, ...]) -> bool:
    return len(box) == 4 and all(abs(a - b) <= _SLACK for a, b in zip(box, bounds, strict=True))
