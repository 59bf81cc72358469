"""Read KML and KMZ. Each placemark or ground overlay is a record."""

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

import shapely
from shapely.affinity import rotate

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.readers.documents.kml_balloons import read_balloon
from hgs_gateway.ingest.readers.expansion import TEXT, UNCOMPRESSED_TEXT, LimitError
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import period_between
from hgs_gateway.ingest.readers.metadata.xml_paths import first_text, texts
from hgs_gateway.ingest.readers.packing import check_zip
from hgs_gateway.ingest.readers.xmlstream import Wanted, elements
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.geometry.complexity import MAX_VERTICES
from hgs_gateway.model.values.text import as_number

# A role that a file does not fill is looked for among its data, as in any table.
FIELDS = Fields(title="name", footprint="geometry", time=("period",))
_RECORD_TAGS = ("Placemark", "GroundOverlay")
_CONTAINER_TAGS = ("Document", "Folder")
_INHERITED_TAGS = ("name", "TimeStamp", "TimeSpan")  # A container gives these to its records.
_MAX_FOLDER_TIMES = 10  # KML allows one.
_NOT_ZIPPED = [""]


def read(file: InputFile) -> Iterator[Row]:
    """Yield the records of a KML file, or of each KML file in a KMZ."""
    members = _kml_members(file)
    is_zipped = members != _NOT_ZIPPED
    if is_zipped:
        check_zip(file, members)
    meter = file.meter("cells")
    text_limit = TEXT if is_zipped or file.budget.is_gzipped else UNCOMPRESSED_TEXT
    for number, cells in enumerate(_records(file, members), 1):
        meter.add_text([*cells.values(), *_period_texts(cells)], text_limit)
        if number == 1:
            file.on_table(list(cells))
        yield Row(cells, f"placemark {number}", schema=FIELDS)


def _kml_members(file: InputFile) -> list[str]:
    """Return the names of the KML files in a KMZ, or `_NOT_ZIPPED`."""
    if not file.head().startswith("PK"):
        return _NOT_ZIPPED
    with zipfile.ZipFile(file.path) as archive:
        names = archive.namelist()
    return [name for name in names if name.lower().endswith(".kml") and "__MACOSX" not in name]


def _records(file: InputFile, members: list[str]) -> Iterator[Cells]:
    """Yield the cells of each placemark and overlay in these members of a KMZ, or in a KML.

    A network link is never followed. It is reported, unless it names a member that is read anyway.
    """
    for member in members:
        # Each member has an encoding of its own.
        document = replace(file, member=member, traits=Traits()) if member else file
        for element, ancestors in elements(document, _choose, namespaces=False):
            if element.tag in _INHERITED_TAGS:
                _keep_in_container(element, ancestors[-1])
            elif element.tag in _RECORD_TAGS:
                yield _cells(element, ancestors)
            else:
                href = first_text(element, "*/href")
                if href not in members:
                    file.report.warn("a network link, so not followed", "", file.path.name, href)


def _choose(_namespace: str, tag: str, parent: str) -> Wanted | None:
    """Pick out records, network links, and the names and times that records inherit."""
    is_inherited = parent in _CONTAINER_TAGS and tag in _INHERITED_TAGS
    return Wanted.ITSELF if is_inherited or tag in _RECORD_TAGS or tag == "NetworkLink" else None


def _keep_in_container(element: Element, container: Element) -> None:
    """Put a folder's name or time within it, where its placemarks will look.

    Each placemark reads them again, so only the last few are kept, and only their texts.
    """
    reduced = Element(element.tag)
    if element.tag == "name":
        reduced.text = first_text(element, ".")
    else:
        for tag in "when", "begin", "end":
            for text in texts(element, tag)[:_MAX_FOLDER_TIMES]:
                SubElement(reduced, tag).text = text
    container[:] = [*container[-len(_INHERITED_TAGS) :], reduced]


def _period_texts(cells: Cells) -> list[str]:
    """Return the texts within a record's periods, which may be copies of its folder's."""
    periods = cells.get("period")
    return [str(period) for period in periods] if isinstance(periods, list) else []


def _cells(feature: Element, ancestors: list[Element]) -> Cells:
    """Return a record's cells. Data that has the name of one of its own is kept as ``data.*``."""
    balloon = read_balloon("".join(each.text or "" for each in feature.iterfind("description")))
    cells: Cells = dict(balloon.attributes)
    for data in feature.iterfind("ExtendedData//*[@name]"):
        if data.tag in ("Data", "SimpleData"):
            cells[data.attrib["name"]] = first_text(data, "value" if data.tag == "Data" else ".")
    folders = [each.findtext("name") for each in ancestors if each.tag == "Folder"]
    link = feature.find("link")
    own = {
        "name": first_text(feature, "name"),
        "description": balloon.text,
        "url": None if link is None else link.get("href"),
        "folder": "/".join(name for name in folders if name),
        "geometry": wkt.combined(list(_shapes(feature))),
        "period": _nearest_periods(feature, ancestors),
    }
    for name, value in own.items():
        if value:
            if name in cells and cells[name] != value:
                cells[f"data.{name}"] = cells[name]
            cells[name] = value
    return cells


def _nearest_periods(feature: Element, ancestors: list[Element]) -> list[object]:
    """Return a feature's own periods, or else those of the nearest folder that has any."""
    for holder in feature, *reversed(ancestors):
        if periods := _periods(holder):
            return periods
    return []


def _periods(holder: Element) -> list[object]:
    """Return the periods of a feature or folder. The time of a view within it does not count."""
    if stamps := texts(holder, "TimeStamp/when"):
        return list(stamps)
    start, end = first_text(holder, "TimeSpan/begin"), first_text(holder, "TimeSpan/end")
    if start or end:
        return period_between(start, end)
    track_times = texts(holder, ".//Track/when")
    return period_between(min(track_times), max(track_times)) if track_times else []


def _shapes(holder: Element) -> Iterator[str]:
    """Yield the WKT of each geometry in a feature."""
    for shape in holder:
        if shape.tag in ("MultiGeometry", "MultiTrack"):
            yield from _shapes(shape)
        elif shape.tag == "Polygon":
            rings = texts(shape, "outerBoundaryIs//coordinates", "innerBoundaryIs//coordinates")
            yield wkt.polygon(map(_points, rings))
        elif shape.tag in ("LinearRing", "LatLonQuad"):
            yield wkt.polygon([_points(first_text(shape, "coordinates"))])
        elif shape.tag in ("Point", "LineString"):
            yield wkt.point_or_line(_points(first_text(shape, "coordinates")))
        elif shape.tag == "Track":
            yield wkt.point_or_line([text.split() for text in texts(shape, "coord")])
        elif shape.tag == "Model":
            yield wkt.point_or_line([texts(shape, "Location/longitude", "Location/latitude")])
        elif shape.tag == "LatLonBox":
            yield _overlay_outline(shape)


def _overlay_outline(element: Element) -> str:
    """Return the WKT of a ground overlay's box, turned by its rotation if it is complete."""
    box = wkt.box([first_text(element, side) for side in ("west", "south", "east", "north")])
    angle = as_number(first_text(element, "rotation"))
    if angle and wkt.MISSING not in box:
        return rotate(shapely.from_wkt(box), angle).wkt
    return box


def _points(text: str) -> wkt.Points:
    """Split KML's ``x,y,z x,y,z``. Some writers put spaces beside the commas too."""
    text = text.replace(" ,", ",").replace(", ", ",")
    if text.count(" ") >= MAX_VERTICES:
        raise LimitError(f"a list of coordinates has over {MAX_VERTICES:,} vertices")
    return [point.split(",") for point in text.split()]
