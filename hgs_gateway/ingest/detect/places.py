"""Choose the columns that say where a record is."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from hgs_gateway.formats.geometries import read_box, read_geometry
from hgs_gateway.ingest.cells.angles import has_unclear_hemisphere, read_coordinate
from hgs_gateway.ingest.cells.pairs import read_pairs
from hgs_gateway.ingest.detect import coordinates, remarks
from hgs_gateway.ingest.detect.axis_order import finds_order
from hgs_gateway.ingest.detect.coordinates import Choice
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.vocabulary import words_of
from hgs_gateway.model.values.text import as_number, as_text

_CRS_VALUE = re.compile(r"(?:.*(?:EPSG|ESRI)\W+(?:0/)?)?\d{4,6}(?:\.0)?", re.IGNORECASE)
_SETTING = "fields.footprint, bbox, corners, the four bounds, or longitude and latitude"
_NEAR_DEGREES = 5
_PLACE_WORDS = ("box", "geometry", "position")


def find_place(
    columns: list[ColumnProfile], profile: TableProfile, *, crs_known: bool, order_known: bool
) -> tuple[Choice, list[str]]:
    """The most exact kind of place that the columns hold, preferring degrees to metres."""
    by_name = {column.name: column for column in columns}
    numbers = [c for c in columns if _is_brief(c) and c.share(_is_coordinate) >= 0.5]
    shapes, loose = _geometries(columns), _pairs_in_cells(columns)
    found = [*shapes, *coordinates.corners(numbers, 4), *_boxes(columns)]
    found += [*coordinates.bounds(numbers), *coordinates.corners(numbers, 2)]
    points = list(coordinates.points(numbers))
    # An order that is in doubt is not worth a more exact shape.
    is_clear = [
        order_known or finds_order(by_name[c["footprint"]], profile) is not None for c in loose
    ]
    found += [
        c
        for c, clear in zip(loose, is_clear, strict=True)
        if clear and _is_extended(by_name[c["footprint"]])
    ]
    found += [
        *points,
        *(c for c, clear in zip(loose, is_clear, strict=True) if clear and c not in found),
    ]
    unclear = [
        c["footprint"] for c in loose if c not in found and {"bbox": c["footprint"]} not in found
    ]
    best = _best(found, columns, crs_known=crs_known) if found else {}
    said = list(_remarks(best, found, [c for c in columns if c.name not in unclear], profile))
    if unclear:
        text = f"{remarks.listed(unclear)} is not used, as its order of axes is not clear"
        remark = remarks.note if best else remarks.doubt
        said.append(remark(text, "fields.footprint and latitude_first"))
    return best, said


def _best(found: list[Choice], columns: list[ColumnProfile], *, crs_known: bool) -> Choice:
    by_name = {column.name: column for column in columns}
    in_degrees = [choice for choice in found if _in_degrees(choice, by_name)]
    # An outline in metres says more than a point in degrees, if a column tells which metres.
    no_outline = not in_degrees or "longitude" in in_degrees[0]
    if (
        no_outline
        and not crs_known
        and found[0] not in in_degrees
        and (crs := _crs_column(columns))
    ):
        return found[0] | {"crs": crs}
    usable = found if crs_known or not in_degrees else in_degrees
    filled = [by_name[names_in(choice)[0]].filled for choice in usable]
    best = usable[0]
    if "footprint" in best:  # A box beside a geometry tells which way round the globe it goes.
        alike = (c for c in usable if (c in in_degrees) == (best in in_degrees))
        gaps = filled[0] < 1  # Any other place may fill them.
        return best | next(
            (c for c in alike if "bbox" in c or "west" in c or (gaps and "footprint" not in c)), {}
        )
    if "longitude" in best:
        best = usable[filled.index(max(filled))] if filled[0] < max(filled) / 2 else best
        if "longitude" in best:
            return {role: coordinates.with_parts(by_name[n], columns) for role, n in best.items()}
    elif filled[0] < max(filled):
        return best | next((c for c in usable if "longitude" in c), {})
    return best


def names_in(choice: Choice) -> list[str]:
    held = choice.values()
    return [name for v in held for name in ([v] if isinstance(v, str) else chain(*v))]


def _remarks(
    best: Choice, found: list[Choice], columns: list[ColumnProfile], profile: TableProfile
) -> Iterator[str]:
    by_name, spelt = {column.name: column for column in columns}, " ".join(names_in(best))
    used = [name for name in by_name if name in names_in(best) or f"{{{name}}}" in spelt]
    others = [choice for choice in found if set(used).isdisjoint(names_in(choice))]
    chosen = remarks.listed(name for name in used if name != best.get("crs"))
    alike = [c for c in others if c.keys() <= best.keys() and _is_rival(c, best, by_name)]
    if rivals := [name for choice in alike for name in names_in(choice)]:
        yield remarks.doubt(
            f"the place is {chosen}, but could be {remarks.listed(rivals)}", _SETTING
        )
    if passed := [name for choice in others for name in names_in(choice) if name not in rivals]:
        yield remarks.note(f"the place is {chosen}, and not {remarks.listed(passed)}", _SETTING)
    if best.keys() == {"bbox"} and not by_name[best["bbox"]].means(*_PLACE_WORDS):
        text = f"{chosen} is taken for west, south, east and north by its values alone"
        yield remarks.doubt(text, "fields.bbox and bbox_order")
    yield from _unused_hemispheres(best, by_name)
    told = {*used, *(name for choice in found for name in names_in(choice))}
    spare = [c for c in columns if c.name not in told and c.values and not c.means("elsewhere")]
    degrees = [c.name for c in spare if _may_be_degrees(c, best, profile)]
    named = [column.name for column in spare if _seems_a_place(column)]
    if named or len(degrees) > (not best):  # By itself, one column of decimals is no place.
        remark = remarks.doubt if best.keys() <= {"longitude", "latitude"} else remarks.note
        yield remark(
            f"{remarks.listed(named + degrees)} may hold places, but is not used", _SETTING
        )


def _unused_hemispheres(best: Choice, columns: dict[str, ColumnProfile]) -> Iterator[str]:
    for role in "longitude", "latitude":
        if axis := columns.get(best.get(role, "")):
            for sign in coordinates.hemispheres(axis, [*columns.values()]):
                if not {*sign.texts}.isdisjoint("SWOswo"):
                    text = f"{sign.name!r} may be the hemisphere of {axis.name!r}, but is not used"
                    yield remarks.doubt(text, f'fields.{role} = "{{{axis.name}}} {{{sign.name}}}"')


def _is_rival(other: Choice, best: Choice, columns: dict[str, ColumnProfile]) -> bool:
    """Whether a choice of the same kind is as likely, and gives other places."""
    role = next(iter(other))
    own = {role: best[role]}
    one, rival = columns.get(names_in(own)[0]), columns[names_in(other)[0]]
    if not one or _in_degrees(other, columns) != _in_degrees(own, columns):
        return False
    with suppress(ValueError):  # One may be the other in minutes and seconds.
        pairs = zip(one.values, rival.values, strict=True)
        if all(a == b or abs(read_coordinate(a) - read_coordinate(b)) < 0.01 for a, b in pairs):
            return False
    if role == "longitude":
        return coordinates.point_rank(one) == coordinates.point_rank(rival)
    return role != "footprint" or _geometry_rank(one)[:3] == _geometry_rank(rival)[:3]


def _seems_a_place(column: ColumnProfile) -> bool:
    is_named = column.means("lon", "lat") or column.is_just("geometry", "box", "coordinate")
    if not (is_named or (column.share(read_pairs) > 0.9 and "." in column.texts[0])):
        return False
    return any(map(str.isdigit, column.texts[0])) and not isinstance(column.values[0], dict)


def _may_be_degrees(column: ColumnProfile, best: Choice, profile: TableProfile) -> bool:
    """Where there is no place, any such numbers may be. Beside a point, only those near it."""
    if column.share(lambda value: abs(read_coordinate(value)) <= 360) < 0.9:
        return False
    numbers = list(map(as_number, profile.cells(column.name)))
    for role in best.keys() & {"longitude", "latitude"}:
        pairs = zip(numbers, map(as_number, profile.cells(best[role])), strict=True)
        gaps = [abs(a - b) for a, b in pairs if a is not None and b is not None]
        if (
            gaps[1:]
            and max(gaps) < _NEAR_DEGREES
            and any(number and number % 1 for number in numbers)
        ):
            return True
    return not best and column.share(lambda value: read_coordinate(value) % 1) > 0


def _is_brief(column: ColumnProfile) -> bool:
    """A sentence is not a coordinate's name, whatever words it has."""
    return len(words_of(column.name.rpartition(".")[2])) < 8


def _is_coordinate(value: object) -> bool:
    return has_unclear_hemisphere(value) or read_coordinate(value) is not None


def _is_extended(column: ColumnProfile) -> bool:
    def test(value: object) -> bool:
        with suppress(ValueError):
            return read_geometry(value)[0].geom_type != "Point"
        return read_pairs(value).shape.geom_type != "Point"

    return column.share(test) >= 0.5


def _geometry_rank(column: ColumnProfile) -> tuple[object, ...]:
    is_box = column.means("box") and not column.means("geometry")
    return (
        not _is_extended(column),
        is_box,
        not column.means("geometry"),
        len(column.words),
        -column.filled,
    )


def _geometries(columns: list[ColumnProfile]) -> list[Choice]:
    def is_geometry(value: object) -> bool:
        return not isinstance(value, int | float) and bool(read_geometry(value))

    found = [
        c
        for c in columns
        if c.share(is_geometry) >= (0.01 if c.means("geometry", "position") else 0.5)
    ]
    return [{"footprint": c.name} for c in sorted(found, key=lambda c: (_geometry_rank(c), c.name))]


def _pairs_in_cells(columns: list[ColumnProfile]) -> list[Choice]:
    def is_place(column: ColumnProfile) -> bool:
        if column.means(*_PLACE_WORDS, "lat"):
            return column.share(read_pairs) >= 0.2
        is_precise = column.share(lambda v: len(re.findall(r"\.\d{3}|<|°", as_text(v))) > 1) > 0.9
        return (
            is_precise
            and column.share(lambda v: max(map(abs, read_pairs(v).shape.bounds)) <= 360) > 0.9
        )

    found = sorted(filter(is_place, columns), key=lambda c: (_geometry_rank(c), c.name))
    return [{"footprint": column.name} for column in found]


def _boxes(columns: list[ColumnProfile]) -> Iterator[Choice]:
    def looks_right(value: object) -> bool:
        west, south, east, north = read_box(value)
        return -90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360

    named = [c for c in columns if c.means(*_PLACE_WORDS) and c.share(read_box) >= 0.2]
    others = [
        column
        for column in columns
        if column not in named
        and column.share(looks_right) > 0.9
        and any("." in text or "-" in text for text in column.texts)
    ]
    named.sort(key=lambda c: (not c.means("box"), len(c.words), c.name))
    return ({"bbox": column.name} for column in named + others)


def _in_degrees(choice: Choice, columns: dict[str, ColumnProfile]) -> bool:
    role, name = next(iter(choice.items()))
    numbers: Callable[[object], Any]
    if role == "footprint":

        def numbers(value: object) -> Any:
            try:
                geometry, crs = read_geometry(value)
            except ValueError:
                geometry, crs, _ = read_pairs(value)
            return [0] if crs or geometry.is_empty else geometry.bounds

    else:
        numbers = read_box if role == "bbox" else lambda value: [read_coordinate(value)]
    column = columns[name[0][0] if role == "corners" else name]
    return column.share(lambda value: max(map(abs, numbers(value))) > 720) < 0.5


def _crs_column(columns: list[ColumnProfile]) -> str:
    for column in columns:
        named = column.means("crs") or column.key == "projcode" or "epsg" in column.key
        if named and column.texts and all(map(_CRS_VALUE.fullmatch, column.texts)):
            return column.name
    return ""
