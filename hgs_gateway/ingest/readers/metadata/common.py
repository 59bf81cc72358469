"""The cells that every standard fills, and the helpers that the standards share to fill them.

``bbox`` is a list of boxes, each of west, south, east and north. ``geometry`` is WKT. ``period`` is
a list of texts, or of objects with a start and an end. The mapper reads and checks all of these.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import wkt
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.values.uris import absolute_uri

T = TypeVar("T")

FIELDS = Fields(
    id="id",
    uri="url",
    title="title",
    description="description",
    keywords="keywords",
    creator="creator",
    type="type",
    modified="modified",
    footprint="geometry",
    bbox="bbox",
    time=("period",),
)
PROBLEMS = "problems"
"""The name under which a standard gives, among its cells, any problems that it has met."""
_EMPTY_ROLES: Cells = dict.fromkeys(Layout(fields=FIELDS).role_columns)


class Problem(NamedTuple):
    """Something to report about a record: a warning, or a fault if data is lost by it."""

    message: str
    value: str | None = None
    is_fault: bool = False


def standard_row(own: Cells, standard: Cells, number: int, file: InputFile) -> Row:
    """Return a record's row, and report its problems.

    It has the record's `own` columns, if it keeps them, and the cells that its `standard` has made.
    A record with no id is known by its file and its number there.
    """
    place = f"record {number}"
    for problem in cast(list[Problem], standard.pop(PROBLEMS, [])):
        report = file.report.fault if problem.is_fault else file.report.warn
        report(problem.message, "", place, problem.value)
    if own and "geometry" in file.named and "bbox" not in file.named:
        # Settings that were written for a folder of unlike tables know only that name.
        boxes = cast(list[list[object]], standard.get("bbox", []))
        if not standard.get("geometry"):
            standard["geometry"] = wkt.combined([wkt.box(box) for box in boxes])
    filled = {name: value for name, value in standard.items() if value or value == 0}
    cells = _EMPTY_ROLES | own | {"period": None} | filled
    if not cells["id"]:
        cells["id"] = f"{file.name}#{number}" if number > 1 else file.name
    return Row(cells, place, schema=FIELDS)


def place_cells(
    boxes: list[list[Any]], polygons: Sequence[str] = (), other_shapes: Sequence[str] = ()
) -> Cells:
    """Return the cells for a record's boxes and the WKT of its shapes.

    Boxes beside polygons only bound them. Beside any other shapes, they are further parts.
    """
    shapes = [*polygons, *other_shapes]
    if other_shapes and not polygons:
        shapes += map(wkt.box, boxes)
    return {"bbox": boxes, "geometry": wkt.combined(shapes)}


def with_axes_swapped(box: Sequence[T]) -> list[T]:
    """Return a box that was given as south, west, north and east in the usual order."""
    south, west, north, east = box
    return [west, south, east, north]


def title_and_description(titles: list[str], descriptions: list[str]) -> Cells:
    """Return the cells for a title and a description that may come in several languages.

    The other titles follow the description, where a search for text finds them.
    """
    title, *translations = titles or [""]
    return {"title": title, "description": "\n".join(descriptions + translations)}


def first_address(candidates: Iterable[str]) -> str:
    """Return the first text that is a whole address, or ''."""
    return next((text for text in candidates if "://" in text and absolute_uri(text)), "")


def best_address(candidates: Iterable[str]) -> str:
    """Return the first address that a browser can open, or else the first of any kind, or ''."""
    return first_address(sorted(candidates, key=lambda text: not text.startswith("http")))


def period_between(start: str, end: str) -> list[object]:
    """Return a list of one period, in which an empty end is open, or of none if both are empty."""
    return [{"start": start, "end": end}] if start or end else []
