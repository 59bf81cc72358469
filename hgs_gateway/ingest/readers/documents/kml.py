"""KML and KMZ. Each placemark or ground overlay is a record."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, SubElement

import shapely
from shapely.affinity import rotate

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.readers.expansion import TEXT, UNCOMPRESSED_TEXT, LimitError
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.readers.metadata.common import first, span, texts
from hgs_gateway.ingest.readers.packing import check_zip
from hgs_gateway.ingest.readers.xmlstream import ITSELF, elements
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.geometry.complexity import MAX_VERTICES
from hgs_gateway.model.values.text import as_number

# A part that a file does not fill is looked for among its data, as in any table.
FIELDS = Fields(title="name", footprint="geometry", time=("period",))
_RECORDS = ("Placemark", "GroundOverlay")
_CONTAINERS = ("Document", "Folder")
_OF_A_CONTAINER = ("name", "TimeStamp", "TimeSpan")
_MAX_FOLDER_TIMES = 10  # KML allows one.
_BLOCKS = ("tr", "table", "li", "br", "p", "div", "h1", "h2", "h3", "h4")
_LABELLED = re.compile(r"([^\W\d][^:\n]{0,40}): +(.+)")


def read(reading: InputFile) -> Iterator[Row]:
    number, members = 0, _members(reading)
    is_zipped = members != [""]
    if is_zipped:
        check_zip(reading, members)
    meter = reading.meter("cells")
    text_limit = TEXT if is_zipped or reading.budget.is_gzipped else UNCOMPRESSED_TEXT
    for member in members:
        file = replace(reading, member=member, traits=Traits()) if member else reading
        for element, ancestors in elements(file, _wanted, namespaces=False):
            if element.tag in _OF_A_CONTAINER:
                ancestors[-1][:] = [*ancestors[-1][-len(_OF_A_CONTAINER) :], _reduced(element)]
            elif element.tag in _RECORDS:
                cells, number = _cells(element, ancestors), number + 1
                meter.add_text([*cells.values(), *_times_of(cells)], text_limit)
                if number == 1:
                    reading.on_table([*cells])
                yield Row(cells, f"placemark {number}", "", None, FIELDS)
            elif (href := first(element, "*/href")) not in members:
                reading.report.warn("a network link, so not followed", "", reading.path.name, href)


def _members(reading: InputFile) -> list[str]:
    if not reading.head().startswith("PK"):
        return [""]
    with zipfile.ZipFile(reading.path) as archive:
        return [n for n in archive.namelist() if n.lower().endswith(".kml") and "__MACOSX" not in n]


def _wanted(space: str, tag: str, parent: str) -> str:
    is_wanted = tag in (*_RECORDS, "NetworkLink") or (
        parent in _CONTAINERS and tag in _OF_A_CONTAINER
    )
    return ITSELF * is_wanted


def _reduced(element: Element) -> Element:
    """Keep only the texts of a folder's name or time, since each placemark reads them again."""
    reduced = Element(element.tag)
    if element.tag == "name":
        reduced.text = first(element, ".")
        return reduced
    for tag in "when", "begin", "end":
        for text in texts(element, tag)[:_MAX_FOLDER_TIMES]:
            SubElement(reduced, tag).text = text
    return reduced


def _times_of(cells: Cells) -> list[str]:
    """Return the texts within a record's periods, which may be copies of its folder's."""
    periods = cells.get("period")
    return [str(period) for period in periods] if isinstance(periods, list) else []


def _cells(feature: Element, ancestors: list[Element]) -> Cells:
    balloon = _Balloon("".join(e.text or "" for e in feature.iterfind("description")))
    cells: Cells = {**balloon.pairs}
    for data in feature.iterfind("ExtendedData//*[@name]"):
        if data.tag in ("Data", "SimpleData"):
            cells[data.attrib["name"]] = first(data, "value" if data.tag == "Data" else ".")
    folders = [each.findtext("name") for each in ancestors if each.tag == "Folder"]
    own = {
        "name": first(feature, "name"),
        "description": balloon.text,
        "url": next((link.get("href") for link in feature.iterfind("link")), ""),
        "folder": "/".join(filter(None, folders)),
        "geometry": wkt.together([*_shapes(feature)]),
        "period": next(filter(None, map(_periods, [feature, *reversed(ancestors)])), None),
    }
    for name, value in own.items():
        if value:
            if cells.get(name, value) != value:
                cells[f"data.{name}"] = cells[name]
            cells[name] = value
    return cells


def _periods(feature: Element) -> list[object]:
    """A view has a time too, which is not the feature's."""
    times = sorted(texts(feature, ".//Track/when"))
    return (
        [*texts(feature, "TimeStamp/when")]
        or span(first(feature, "TimeSpan/begin"), first(feature, "TimeSpan/end"))
        or (span(times[0], times[-1]) if times else [])
    )


def _shapes(holder: Element) -> Iterator[str]:
    for shape in holder:
        if shape.tag in ("MultiGeometry", "MultiTrack"):
            yield from _shapes(shape)
        elif shape.tag == "Polygon":
            rings = texts(shape, "outerBoundaryIs//coordinates", "innerBoundaryIs//coordinates")
            yield wkt.polygon(map(_points, rings))
        elif shape.tag in ("LinearRing", "LatLonQuad"):
            yield wkt.polygon([_points(first(shape, "coordinates"))])
        elif shape.tag in ("Point", "LineString"):
            yield wkt.line(_points(first(shape, "coordinates")))
        elif shape.tag == "Track":
            yield wkt.line([text.split() for text in texts(shape, "coord")])
        elif shape.tag == "Model":
            yield wkt.line([texts(shape, "Location/longitude", "Location/latitude")])
        elif shape.tag == "LatLonBox":
            box = wkt.box([first(shape, side) for side in ("west", "south", "east", "north")])
            angle = as_number(first(shape, "rotation"))
            yield rotate(shapely.from_wkt(box), angle).wkt if angle and "?" not in box else box


def _points(text: str) -> wkt.Path:
    text = text.replace(" ,", ",").replace(", ", ",")
    if text.count(" ") >= MAX_VERTICES:
        raise LimitError(f"a list of coordinates has over {MAX_VERTICES:,} vertices")
    return [point.split(",") for point in text.split()]


class _Balloon(HTMLParser):
    """A description's text. Many programs put the attributes there, in a table or a list."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self._pieces: list[str] = []
        self._has_markup, self._is_code = "</" in html, False
        self.feed(html.replace("<![", "&lt;!["))  # The parser fails at a section it does not know.
        self.close()
        self.pairs: dict[str, str] = {}
        lines = []
        for line in "".join(self._pieces).split("\n"):
            cells = [" ".join(cell.split()) for cell in line.split("\t")]
            if len(cells) == 3 and cells[1] and not cells[0]:
                self.pairs[cells[1].rstrip(": ")] = "" if cells[2] == "<Null>" else cells[2]
            elif text := " ".join(filter(None, cells)):
                lines.append(text)
        labelled = [found for line in lines if (found := _LABELLED.fullmatch(line))]
        self.pairs |= {found[1].strip(): found[2] for found in labelled if labelled[1:]}
        self.text = "\n".join(lines)

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._is_code = tag in ("script", "style")
        self._pieces.append("\t" if tag in ("td", "th") else "\n" * (tag in _BLOCKS))

    def handle_endtag(self, tag: str) -> None:
        self._is_code = False
        self._pieces.append("\n" * (tag in _BLOCKS))

    def handle_data(self, data: str) -> None:
        if not self._is_code:
            self._pieces.append(re.sub(r"\s", " ", data) if self._has_markup else data)
