"""Find the columns that say where a record is."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.cells.places import read_box, read_coordinate, read_geometry
from hgs_gateway.ingest.detect.survey import Column, Survey
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.text import as_number

Choice = dict[str, Any]  # Roles, and their columns.

_LONGITUDE = {
    "lon",
    "long",
    "lng",
    "longitude",
    "longitudes",
    "x",
    "easting",
    "länge",
    "längengrad",
    "longitud",
}
_LATITUDE = {"lat", "latitude", "latitudes", "y", "northing", "breite", "breitengrad", "latitud"}
_SIDES = {
    "west": {"west", "w", "left", "western", "westernmost", "ouest"},
    "south": {"south", "s", "bottom", "lower", "southern", "southernmost", "sud"},
    "east": {"east", "e", "right", "eastern", "easternmost", "est"},
    "north": {"north", "n", "top", "upper", "northern", "northernmost", "nord"},
}
_LEAST, _MOST = {"min", "minimum", "ll", "sw"}, {"max", "maximum", "ur", "ne"}
_MIDDLE = {"center", "centre", "centroid", "mid", "middle", "cen", "ctr"}
_FILLER = {"bound", "bounds", "bounding", "bbox", "box", "bc", "coordinate", "coord", "deg", "dd",
           "degrees", "dec", "decimal", "extent", "geospatial", "most", "limit",
           "edge"}  # fmt: skip
_HEMISPHERES = {"n", "s", "e", "w", *_SIDES}
_ELSEWHERE = {"sun", "solar", "subsolar", "moon", "sat", "satellite", "receiver", "launch", "error",
              "err", "res", "resolution", "min", "sec"}  # fmt: skip
_GEOMETRY_NAMES = {"footprint", "geometry", "geom", "geog", "wkt", "geojson", "shape", "polygon"}
_BOX_NAMES = {"bbox", "box", "bounds", "extent", "envelope", "boundingbox", "footprint"}
_CRS_NAMES = {"epsg", "crs", "srs", "srid"}
_CRS_VALUE = re.compile(r"(?:.*(?:EPSG|ESRI)\W+(?:0/)?)?\d{4,6}(?:\.0)?", re.IGNORECASE)
# Words that names often run together, as in "minlat", "westbc" and "nearstartlon".
_RUN_TOGETHER = re.compile(
    "longitude|latitude|bounding|centroid|product|center|centre|corner|bound|scene|start|north|south"
    "|upper|lower|right|left|west|east|near|long|lon|lng|lat|min|max|far|end|dec|deg"
    "|ul|ur|ll|lr|nw|ne|sw|se|bc|x|y"
)


def find_place(columns: list[Column], *, crs_known: bool) -> Choice:
    """The most exact kind of place that the columns hold, preferring degrees to metres."""
    by_name = {column.name: column for column in columns}
    coordinates = [c for c in columns if len(c.words) < 8 and c.share(_is_coordinate) >= 0.5]
    found = [*_geometries(columns), *_corners(coordinates, 4), *_boxes(columns)]
    found += [*_bounds(coordinates), *_corners(coordinates, 2), *_points(coordinates)]
    in_degrees = [choice for choice in found if _in_degrees(choice, by_name)]
    if not found:
        return {}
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
    best = usable[0]
    if "footprint" in best:  # A box beside a geometry tells which way round the globe it goes.
        alike = (c for c in usable if (c in in_degrees) == (best in in_degrees))
        gaps = by_name[best["footprint"]].filled < 1  # Any other place may fill them.
        return best | next(
            (c for c in alike if "bbox" in c or "west" in c or (gaps and "longitude" in c)), {}
        )
    if "longitude" in best:
        return {role: _with_parts(by_name[name], columns) for role, name in best.items()}
    return best


def _with_parts(degrees: Column, columns: list[Column]) -> str:
    """A coordinate's column, or a template if its minutes, seconds or hemisphere are in others."""
    stem = _rest(degrees) - _FILLER
    beside = [c for c in columns if _axis(c) == _axis(degrees) and c is not degrees]
    parts = [degrees]
    if degrees.has(("deg", "degrees", "d")):
        for words in {"min", "minutes", "m"}, {"sec", "seconds", "s"}:
            parts += [c for c in beside if c.has(words) and _rest(c) - words == stem - {"d"}][:1]
    if not any(text.startswith("-") for text in degrees.texts):
        letters = set("NS" if _axis(degrees) == "y" else "EW")
        parts += [
            c
            for c in columns
            if c.texts and set(c.texts) <= letters and (c in beside or c.key in ("ns", "ew"))
        ][:1]
        if not parts[1:] and (side := _words(degrees) & {"w", "west", "s", "south"}):
            return f"{{{degrees.name}}} {side.pop()[0].upper()}"
    return " ".join(f"{{{part.name}}}" for part in parts) if parts[1:] else degrees.name


def _is_coordinate(value: object) -> bool:
    return read_coordinate(value) is not None


def _words(column: Column) -> set[str]:
    words: set[str] = set()
    for word in column.words:
        parts = _RUN_TOGETHER.findall(word)
        words.update(parts if "".join(parts) == word else [word])
    return words


def _axis(column: Column) -> str:
    words = _words(column)
    is_x, is_y = bool(words & _LONGITUDE), bool(words & _LATITUDE)
    return "" if is_x == is_y else "x" if is_x else "y"


def _rest(column: Column) -> frozenset[str]:
    return frozenset(_words(column) - _LONGITUDE - _LATITUDE)


def _geometries(columns: list[Column]) -> Iterator[Choice]:
    def is_geometry(value: object) -> bool:
        return not isinstance(value, int | float) and bool(read_geometry(value))

    def is_extended(value: object) -> bool:
        return read_geometry(value)[0].geom_type != "Point"

    found = [
        c for c in columns if c.share(is_geometry) >= (0.01 if c.has(_GEOMETRY_NAMES) else 0.5)
    ]
    found.sort(key=lambda c: (c.share(is_extended) < 0.5, c.has(_BOX_NAMES - {"footprint"}),
                              not c.has(_GEOMETRY_NAMES), len(c.words), -c.filled))  # fmt: skip
    return ({"footprint": column.name} for column in found)


def _boxes(columns: list[Column]) -> Iterator[Choice]:
    def looks_right(value: object) -> bool:
        west, south, east, north = read_box(value)
        return -90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360

    named = [
        c for c in columns if (c.has(_BOX_NAMES) or "bbox" in c.key) and c.share(read_box) >= 0.2
    ]
    others = [
        column
        for column in columns
        if column.share(looks_right) > 0.9
        and any("." in text or "-" in text for text in column.texts)
    ]
    return ({"bbox": column.name} for column in sorted(named, key=lambda c: len(c.words)) + others)


def _pairs(columns: list[Column]) -> dict[frozenset[str], tuple[Column, Column]]:
    """Longitude and latitude columns whose names are otherwise the same, by those other words."""
    axes: dict[frozenset[str], dict[str, Column]] = defaultdict(dict)
    for column in sorted(
        columns, key=lambda c: bool(_words(c) & {"x", "y", "easting", "northing"})
    ):
        if axis := _axis(column):
            axes[_rest(column)].setdefault(axis, column)
    return {rest: (pair["x"], pair["y"]) for rest, pair in axes.items() if len(pair) == 2}


def _corners(columns: list[Column], count: int) -> Iterator[Choice]:
    marks = {"ul", "ur", "ll", "lr", "nw", "ne", "sw", "se", "tl", "tr", "bl", "br", "near", "far",
             "start", "end", "first", "last", "upper", "lower", "top", "bottom", "left", "right",
             "north", "south", "east", "west", "northwest", "northeast", "southwest", "southeast",
             *"01234abcd"}  # fmt: skip
    sets: dict[frozenset[str], list[tuple[Column, Column]]] = defaultdict(list)
    for rest, pair in _pairs(columns).items():
        if rest & marks:
            sets[rest - marks].append(pair)
    found = [pairs for pairs in sets.values() if len(pairs) == count]
    found.sort(key=lambda pairs: -pairs[0][0].share(lambda value: as_number(value) is not None))
    return ({"corners": tuple((x.name, y.name) for x, y in pairs)} for pairs in found)


def _side(column: Column) -> str:
    words, axis = _words(column), _axis(column)
    for side, names in _SIDES.items():
        right_axis = "x" if side in ("west", "east") else "y"
        if words & names and (axis == right_axis or (not axis and not words & _OTHER_SIDES[side])):
            return side
    if axis and (
        least := words & (_LEAST | {"nw", "ul"} if axis == "x" else _LEAST | {"se", "lr"})
    ):
        return "west" if least and axis == "x" else "south"
    if axis and words & (_MOST | {"se", "lr"} if axis == "x" else _MOST | {"nw", "ul"}):
        return "east" if axis == "x" else "north"
    return ""


_OTHER_SIDES = {
    side: set().union(*(names for other, names in _SIDES.items() if other != side))
    for side in _SIDES
}
_SIDE_WORDS = set().union(*_SIDES.values(), _LEAST, _MOST, _FILLER, {"nw", "ul", "se", "lr"})


def _bounds(columns: list[Column]) -> Iterator[Choice]:
    sets: dict[frozenset[str], Choice] = defaultdict(dict)
    for column in columns:
        if side := _side(column):
            sets[_rest(column) - _SIDE_WORDS].setdefault(side, column.name)
    for _, sides in sorted(sets.items(), key=lambda item: len(item[0])):
        if len(sides) == 4:
            yield {side: sides[side] for side in BOUNDS_ROLES}


def _points(columns: list[Column]) -> Iterator[Choice]:
    pairs = _pairs(columns)
    xs, ys = ([column for column in columns if _axis(column) == axis] for axis in "xy")
    if not pairs and len(xs) == len(ys) == 1 and (_rest(xs[0]) ^ _rest(ys[0])) <= _HEMISPHERES:
        pairs = {frozenset(): (xs[0], ys[0])}  # As in "Latitude (°N)" and "Longitude (°W)".
    for rest in sorted(
        pairs, key=lambda rest: (bool(rest & _ELSEWHERE), len(rest - _MIDDLE - _FILLER), len(rest))
    ):
        x, y = pairs[rest]
        # Plenty of things have an x and a y: errors, pixels, tiles.
        if not _words(x) & {"x"} or rest <= _MIDDLE | _FILLER | {"point", "utm", "pos"}:
            yield {"longitude": x.name, "latitude": y.name}


def _in_degrees(choice: Choice, columns: dict[str, Column]) -> bool:
    role, name = next(iter(choice.items()))
    numbers: Callable[[object], Any]
    if role == "footprint":

        def numbers(value: object) -> Any:
            geometry, crs = read_geometry(value)
            return [0] if crs or geometry.is_empty else geometry.bounds

    else:
        numbers = read_box if role == "bbox" else lambda value: [read_coordinate(value)]
    column = columns[name[0][0] if role == "corners" else name]
    return column.share(lambda value: max(map(abs, numbers(value))) > 720) < 0.5


def _crs_column(columns: list[Column]) -> str:
    for column in columns:
        named = column.has(_CRS_NAMES) or column.key == "projcode" or "epsg" in column.key
        if named and column.texts and all(map(_CRS_VALUE.fullmatch, column.texts)):
            return column.name
    return ""


def find_box_order(layout: Layout, survey: Survey) -> tuple[str, ...]:
    """Some tools write both x before both y. That is taken only where the usual order is absurd."""
    words = survey.column(layout.fields.bbox or "").words
    named = tuple(side for word in words for side in BOUNDS_ROLES if word in (side, side[0]))
    if sorted(named) == sorted(BOUNDS_ROLES):  # As in "bbox (S, W, N, E)".
        return named
    boxes = []
    for value in survey.column(layout.fields.bbox or "").values:
        with suppress(ValueError):
            boxes.append(read_box(value))
    if not boxes or not all(a <= b and c <= d for a, b, c, d in boxes):
        return ()
    if all(max(map(abs, box)) <= 360 for box in boxes):
        absurd = [b > d or max(abs(b), abs(d)) > 91 for _, b, _, d in boxes]
        fits = all(max(abs(c), abs(d)) <= 90 for _, _, c, d in boxes)
    else:  # In metres, an easting and a northing are far further apart than a scene is wide.
        absurd = [b > d or min(c - a, d - b) > 1e6 > 5 * max(b - a, d - c) for a, b, c, d in boxes]
        fits = True
    return ("west", "east", "south", "north") if fits and sum(absurd) > len(boxes) / 2 else ()
