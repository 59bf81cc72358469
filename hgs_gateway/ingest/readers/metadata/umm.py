"""NASA's granules and collections in UMM-G, UMM-C and ECHO 10, which share most of their names."""

from typing import Any

from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import TROUBLES, Trouble, best_address, place, span
from hgs_gateway.ingest.readers.metadata.paths import first, found, texts
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.model.values.text import as_number

_SIDES = [f"{side}BoundingCoordinate" for side in ("West", "South", "East", "North")]
_KEYWORDS = (
    "ScienceKeywords/*",
    "ScienceKeywords/ScienceKeyword/*",
    "ScienceKeywords/ScienceKeyword/*/Value",
    "AncillaryKeywords",
    "Platforms/ShortName",
    "Platforms/Instruments/ShortName",
    "Platforms/Platform/ShortName",
    "Platforms/Platform/Instruments/Instrument/ShortName",
)


def cells(item: dict[str, Any]) -> Cells:
    """Of a record, or of an item in CMR's reply, which has one under ``umm``."""
    record = item.get("umm", item)
    name = first(record, "GranuleUR") or "_".join(
        texts(record, "ShortName", "Version", "VersionId")
    )
    updates = [
        date
        for date in found(record, "ProviderDates", "MetadataDates")
        if first(date, "Type").upper() == "UPDATE"
    ]
    return {
        "id": first(item, "meta/concept-id") or name,
        "url": _address(record),
        "title": first(record, "EntryTitle", "DataSetId", "LongName") or name,
        "description": first(record, "Abstract", "Description"),
        "keywords": texts(record, *_KEYWORDS),
        "creator": first(record, "CollectionCitations/Creator"),
        "modified": first(item, "meta/revision-date", "LastUpdate") or first(updates, "Date"),
        "period": _periods(record),
        **_place(record),
    } | ({"cloud_cover": as_number(record["CloudCover"])} if "CloudCover" in record else {})


def _address(record: Any) -> str:
    links = found(record, "RelatedUrls", "OnlineResources/OnlineResource")

    def of_type(words: str) -> list[str]:
        return [first(link, "URL") for link in links if words in first(link, "Type").upper()]

    data = of_type("GET DATA") + texts(record, "OnlineAccessURLs/OnlineAccessURL/URL")
    if "GranuleUR" in record:  # Its other links are mostly its collection's.
        return best_address(data)
    dois = [f"https://doi.org/{doi}" for doi in texts(record, "DOI/DOI") if doi.startswith("10.")]
    return best_address([*of_type("LANDING PAGE"), *dois, *data])


def _periods(record: Any) -> list[object]:
    extents = found(record, "TemporalExtent", "TemporalExtents", "Temporal")
    periods: list[object] = [*texts(extents, "SingleDateTime", "SingleDateTimes")]
    for extent in extents:
        has_ended = first(extent, "EndsAtPresentFlag") != "true"
        for each in found(extent, "RangeDateTime", "RangeDateTimes"):
            start, end = first(each, "BeginningDateTime"), first(each, "EndingDateTime") * has_ended
            # A collection with no end goes on. A granule is only the time that it has.
            periods += span(start, end or start * ("GranuleUR" in record))
    for each in found(extents, "PeriodicDateTime", "PeriodicDateTimes"):
        periods += span(first(each, "StartDate"), first(each, "EndDate"))
    return periods


def _place(record: Any) -> Cells:
    geometry = found(
        record,
        "SpatialExtent/HorizontalSpatialDomain/Geometry",
        "Spatial/HorizontalSpatialDomain/Geometry",
    )
    polygons = []
    for polygon in found(geometry, "GPolygons", "GPolygon"):
        rings = found(polygon, "Boundary", "ExclusiveZone/Boundaries", "ExclusiveZone/Boundary")
        clockwise = "Spatial" in record  # ECHO 10's rings are, and UMM's are not.
        polygons.append(wkt.polygon(wkt.short_way(_points(r), clockwise=clockwise) for r in rings))
    paths = [*map(_points, found(geometry, "Lines", "Line")), *([p] for p in _points(geometry))]
    boxes = found(geometry, "BoundingRectangles", "BoundingRectangle")
    sides = [[first(box, side) for side in _SIDES] for box in boxes]
    if not geometry and found(record, "*/HorizontalSpatialDomain/Orbit"):
        return {TROUBLES: [Trouble("its place is given only as an orbit, so it has no footprint")]}
    return place(sides, polygons, [*map(wkt.line, paths)])


def _points(holder: Any) -> wkt.Path:
    return [
        (first(point, "Longitude", "PointLongitude"), first(point, "Latitude", "PointLatitude"))
        for point in found(holder, "Points", "Point")
    ]
