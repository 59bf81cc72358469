"""Read NASA's Directory Interchange Format, versions 9 and 10."""

from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import first_address, period_between
from hgs_gateway.ingest.readers.metadata.xml_paths import child_texts, first_text, texts
from hgs_gateway.ingest.rows import Cells

_SIDES = (
    "Westernmost_Longitude",
    "Southernmost_Latitude",
    "Easternmost_Longitude",
    "Northernmost_Latitude",
)
_AXES = ("Point_Longitude", "Point_Latitude")
_KEYWORD_PATHS = (
    "Parameters/*",
    "Science_Keywords/*",
    "Keyword",
    "Ancillary_Keyword",
    "Source_Name/Short_Name",
    "Sensor_Name/Short_Name",
    "Platform//Short_Name",
)
_REVISION_PATHS = ("Last_DIF_Revision_Date", "Metadata_Dates/Metadata_Last_Revision")


def cells(record: Element) -> Cells:
    """Return the common cells of a ``DIF`` element. Its polygons count only if it has no box."""
    name_and_version = "_".join(texts(record, "Entry_ID/Short_Name", "Entry_ID/Version"))
    boxes = _boxes(record)
    coverages = record.iterfind("Temporal_Coverage")
    return {
        "id": name_and_version or first_text(record, "Entry_ID"),
        "url": _address(record),
        "title": first_text(record, "Entry_Title"),
        "description": first_text(record, "Summary/Abstract", "Summary"),
        "keywords": list(dict.fromkeys(texts(record, *_KEYWORD_PATHS))),
        "creator": first_text(record, "*/Dataset_Creator", "Originating_Center"),
        "modified": first_text(record, *_REVISION_PATHS),
        "bbox": boxes,
        "geometry": "" if boxes else _polygons(record),
        "period": [period for coverage in coverages for period in _periods(coverage)],
    }


def _address(record: Element) -> str:
    """Return the address in the citation, or else a landing page, or else any related address."""
    cited = texts(record, "Data_Set_Citation/Online_Resource", "Dataset_Citation/Online_Resource")
    related = record.findall("Related_URL")
    related.sort(key=lambda link: "LANDING" not in first_text(link, "URL_Content_Type").upper())
    return first_address(cited + [first_text(link, "URL") for link in related])


def _boxes(record: Element) -> list[list[str]]:
    """Return a record's boxes, and a box of no size for each of its points."""
    rectangles = record.findall("Spatial_Coverage")  # In version 9 this holds the sides itself.
    rectangles += record.findall("Spatial_Coverage//Bounding_Rectangle")
    points = child_texts(record.iterfind("Spatial_Coverage/Geometry/Point"), *_AXES)
    return child_texts(rectangles, *_SIDES) + [[lon, lat, lon, lat] for lon, lat in points]


def _polygons(record: Element) -> str:
    boundaries = record.iterfind("Spatial_Coverage/Geometry/Polygon/Boundary")
    rings = [child_texts(boundary.iterfind("Point"), *_AXES) for boundary in boundaries]
    return wkt.combined([wkt.polygon([ring]) for ring in rings if ring])


def _periods(coverage: Element) -> list[object]:
    """Return the single times and the ranges in one ``Temporal_Coverage`` element."""
    periods: list[object] = []
    periods += texts(coverage, "Single_DateTime", "Single_Date_Time")
    spans = [coverage]  # In version 9 this holds the dates itself.
    spans += coverage.findall("Range_DateTime") + coverage.findall("Periodic_DateTime")
    for span in spans:
        start = first_text(span, "Start_Date", "Beginning_Date_Time")
        end = first_text(span, "Stop_Date", "Ending_Date_Time", "End_Date")
        periods += period_between(start, end)
    return periods
