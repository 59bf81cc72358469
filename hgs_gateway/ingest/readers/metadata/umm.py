"""Read NASA's granules and collections in UMM-G, UMM-C and ECHO 10, which share most names."""

from typing import Any

from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import (
    PROBLEMS,
    Problem,
    best_address,
    period_between,
    place_cells,
)
from hgs_gateway.ingest.readers.metadata.paths import first_text, texts, values_at
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_SIDES = [f"{side}BoundingCoordinate" for side in ("West", "South", "East", "North")]
_KEYWORD_PATHS = (
    "ScienceKeywords/*",
    "ScienceKeywords/ScienceKeyword/*",
    "ScienceKeywords/ScienceKeyword/*/Value",
    "AncillaryKeywords",
    "Platforms/ShortName",
    "Platforms/Instruments/ShortName",
    "Platforms/Platform/ShortName",
    "Platforms/Platform/Instruments/Instrument/ShortName",
)
_NESTED_PATHS = (
    "umm/GranuleUR",
    "umm/EntryTitle",
    "umm/ShortName",
    "ProviderDates/*",
    "TemporalExtent/*",
    "TemporalExtents/*",
    "SpatialExtent/*",
    "MetadataSpecification/*",
)
_GEOMETRY_PATHS = (
    "SpatialExtent/HorizontalSpatialDomain/Geometry",
    "Spatial/HorizontalSpatialDomain/Geometry",
)
_RING_PATHS = ("Boundary", "ExclusiveZone/Boundaries", "ExclusiveZone/Boundary")


def is_record(item: dict[str, Any]) -> bool:
    """Tell whether an object has UMM's nested parts. A mere table may use some of its names."""
    return bool(values_at(item, *_NESTED_PATHS))


def cells(item: dict[str, Any]) -> Cells:
    """Return the common cells of a record, or of an item in CMR's reply with one under ``umm``."""
    record = item.get("umm", item)
    name_and_version = "_".join(texts(record, "ShortName", "Version", "VersionId"))
    name = first_text(record, "GranuleUR") or name_and_version
    common: Cells = {
        "id": first_text(item, "meta/concept-id") or name,
        "url": _address(record),
        "title": first_text(record, "EntryTitle", "DataSetId", "LongName") or name,
        "description": first_text(record, "Abstract", "Description"),
        "keywords": texts(record, *_KEYWORD_PATHS),
        "creator": first_text(record, "CollectionCitations/Creator"),
        "modified": first_text(item, "meta/revision-date", "LastUpdate") or _update_date(record),
        "period": _periods(record),
        **_place(record),
    }
    if "CloudCover" in record:
        common["cloud_cover"] = as_number(record["CloudCover"])
    return common


def _update_date(record: Any) -> str:
    dates = values_at(record, "ProviderDates", "MetadataDates")
    updates = [date for date in dates if first_text(date, "Type").upper() == "UPDATE"]
    return first_text(updates, "Date")


def _address(record: Any) -> str:
    """Return a granule's data, or a collection's landing page, DOI or data."""
    links = values_at(record, "RelatedUrls", "OnlineResources/OnlineResource")

    def addresses_of_type(words: str) -> list[str]:
        chosen = [link for link in links if words in first_text(link, "Type").upper()]
        return [first_text(link, "URL") for link in chosen]

    data = addresses_of_type("GET DATA") + texts(record, "OnlineAccessURLs/OnlineAccessURL/URL")
    if "GranuleUR" in record:  # Its other links are mostly its collection's.
        return best_address(data)
    dois = [f"https://doi.org/{doi}" for doi in texts(record, "DOI/DOI") if doi.startswith("10.")]
    return best_address(addresses_of_type("LANDING PAGE") + dois + data)


def _periods(record: Any) -> list[object]:
    """Return a record's single times and ranges. A periodic range counts from first to last."""
    extents = values_at(record, "TemporalExtent", "TemporalExtents", "Temporal")
    periods: list[object] = []
    periods += texts(extents, "SingleDateTime", "SingleDateTimes")
    for extent in extents:
        is_ongoing = first_text(extent, "EndsAtPresentFlag") == "true"
        for span in values_at(extent, "RangeDateTime", "RangeDateTimes"):
            start = first_text(span, "BeginningDateTime")
            end = "" if is_ongoing else first_text(span, "EndingDateTime")
            # A collection with no end goes on. A granule is only the time that it has.
            if not end and "GranuleUR" in record:
                end = start
            periods += period_between(start, end)
    for span in values_at(extents, "PeriodicDateTime", "PeriodicDateTimes"):
        periods += period_between(first_text(span, "StartDate"), first_text(span, "EndDate"))
    return periods


def _place(record: Any) -> Cells:
    """Return the cells for a record's boxes and shapes, or a warning if it has only an orbit."""
    geometry = values_at(record, *_GEOMETRY_PATHS)
    if not geometry and values_at(record, "*/HorizontalSpatialDomain/Orbit"):
        return {PROBLEMS: [Problem("its place is given only as an orbit, so it has no footprint")]}
    rectangles = values_at(geometry, "BoundingRectangles", "BoundingRectangle")
    boxes = [[first_text(rectangle, side) for side in _SIDES] for rectangle in rectangles]
    polygons = [
        # ECHO 10, which has "Spatial", gives its rings clockwise. UMM gives them the other way.
        _polygon(polygon, clockwise="Spatial" in record)
        for polygon in values_at(geometry, "GPolygons", "GPolygon")
    ]
    lines = [wkt.point_or_line(_points(line)) for line in values_at(geometry, "Lines", "Line")]
    points = [wkt.point_or_line([point]) for point in _points(geometry)]
    return place_cells(boxes, polygons, lines + points)


def _polygon(polygon: Any, *, clockwise: bool) -> str:
    rings = map(_points, values_at(polygon, *_RING_PATHS))
    return wkt.polygon(wkt.short_way(ring, clockwise=clockwise) for ring in rings)


def _points(holder: Any) -> wkt.Points:
    """Return the longitude and latitude of each point in a shape, by UMM's names or ECHO 10's."""
    return [
        (
            first_text(point, "Longitude", "PointLongitude"),
            first_text(point, "Latitude", "PointLatitude"),
        )
        for point in values_at(holder, "Points", "Point")
    ]
