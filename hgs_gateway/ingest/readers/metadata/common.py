"""The cells that every standard fills, and ways to find things in elements without namespaces."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast
from xml.etree.ElementTree import Element

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.values.uris import absolute_uri

FIELDS = Fields(
    id="id", uri="url", title="title", description="description", keywords="keywords",
    creator="creator", type="type", modified="modified", footprint="geometry", bbox="bbox",
    time=("period",),
)  # fmt: skip
TROUBLES = "troubles"
"""The name under which a standard gives any that it has met, among its cells."""
_ALWAYS: Cells = dict.fromkeys(Layout(fields=FIELDS).role_columns)


class Trouble(NamedTuple):
    message: str
    value: str | None = None
    is_fault: bool = False


def standard_row(own: Cells, cells: Cells, number: int, reading: InputFile) -> Row:
    """A record's own columns, if it keeps them, with the cells that its standard has made."""
    place = f"record {number}"
    for message, value, is_fault in cast(list[Trouble], cells.pop(TROUBLES, [])):
        (reading.report.fault if is_fault else reading.report.warn)(message, "", place, value)
    if own and "geometry" in reading.named and "bbox" not in reading.named:
        # Settings that were written for a folder of unlike tables know only that name.
        boxes = cast(list[list[object]], cells.get("bbox", []))
        cells["geometry"] = cells.get("geometry") or wkt.together([*map(wkt.box, boxes)])
    given = {name: value for name, value in cells.items() if value or value == 0}
    cells = _ALWAYS | own | {"period": None} | given
    cells["id"] = cells["id"] or reading.name + (f"#{number}" if number > 1 else "")
    return Row(cells, place, "", None, FIELDS)


def place(
    boxes: list[list[Any]], polygons: Sequence[str] = (), others: Sequence[str] = ()
) -> Cells:
    """Boxes beside polygons only bound them. Beside any other shapes, they are further parts."""
    more = map(wkt.box, boxes) if others and not polygons else ()
    return {"bbox": boxes, "geometry": wkt.together([*polygons, *others, *more])}


def with_translations(titles: list[str], descriptions: list[str]) -> Cells:
    """The other languages follow the description, where a search for text finds them."""
    return {"title": "".join(titles[:1]), "description": "\n".join([*descriptions, *titles[1:]])}


def text_of(element: Element) -> str:
    """Its own text, or the first within it: ISO wraps each value in another element."""
    return next((" ".join(text.split()) for text in element.itertext() if text.strip()), "")


def texts(element: Element, *paths: str) -> list[str]:
    return [text for path in paths for found in element.iterfind(path) if (text := text_of(found))]


def first(element: Element, *paths: str) -> str:
    return next(iter(texts(element, *paths)), "")


def first_address(candidates: Iterable[str]) -> str:
    return next((text for text in candidates if "://" in text and absolute_uri(text)), "")


def best_address(candidates: Iterable[str]) -> str:
    """The first that a browser can open, or else the first."""
    return first_address(sorted(candidates, key=lambda text: not text.startswith("http")))


def boxes(elements: Iterable[Element], *names: str) -> list[list[str]]:
    """`names` are those of the west, south, east and north children."""
    found = [[first(element, name) for name in names] for element in elements]
    return [box for box in found if any(box)]


def span(start: str, end: str) -> list[object]:
    return [{"start": start, "end": end}] if start or end else []
