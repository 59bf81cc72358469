"""Find the places that are held in several columns: corners, bounds and points."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.cells.angles import hemisphere_of
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import meanings
from hgs_gateway.model.values.text import as_number

Choice = dict[str, Any]  # Roles, and their columns.

_AXES = ("lon", "lat", "x", "y")
_OF_HEMISPHERES = re.compile(r"^(?:ns|sn|ew|we|eo|ow|hem)$|hemis[pf]")
_FILLERS = ("coordinate", "degree", "box")
_MARKS = {"corner", "start", "end", "from", "to", *BOUNDS_ROLES}
# The side that a corner gives, on each axis.
_CORNER_SIDES = {
    "x": {"west": {"ll", "sw", "nw", "ul"}, "east": {"ur", "ne", "se", "lr"}},
    "y": {"south": {"ll", "sw", "se", "lr"}, "north": {"ur", "ne", "nw", "ul"}},
}


def axis_of(column: ColumnProfile) -> str:
    is_x, is_y = column.means("lon", "x"), column.means("lat", "y")
    return "" if is_x == is_y else "x" if is_x else "y"


def _pairs(
    columns: list[ColumnProfile],
) -> dict[frozenset[str], tuple[ColumnProfile, ColumnProfile]]:
    """Longitude and latitude columns whose names are otherwise the same, by those other words."""
    axes: dict[frozenset[str], dict[str, ColumnProfile]] = defaultdict(dict)
    for column in sorted(columns, key=lambda c: (c.means("x", "y"), -c.filled, c.name)):
        if axis := axis_of(column):
            axes[column.besides(*_AXES)].setdefault(axis, column)
    return {rest: (pair["x"], pair["y"]) for rest, pair in axes.items() if len(pair) == 2}


def corners(columns: list[ColumnProfile], count: int) -> Iterator[Choice]:
    sets: dict[frozenset[str], list[tuple[ColumnProfile, ColumnProfile]]] = defaultdict(list)
    place = {column.name: number for number, column in enumerate(columns)}
    for rest, pair in sorted(_pairs(columns).items(), key=lambda item: place[item[1][0].name]):
        if marks := {word for word in rest if word in {*"01234abcd"} or meanings(word) & _MARKS}:
            sets[rest - marks].append(pair)
    found = [pairs for pairs in sets.values() if len(pairs) == count]
    found.sort(key=lambda pairs: -pairs[0][0].share(lambda value: as_number(value) is not None))
    return ({"corners": tuple((x.name, y.name) for x, y in pairs)} for pairs in found)


def side_of(column: ColumnProfile) -> str:
    axis, named = axis_of(column), [side for side in BOUNDS_ROLES if column.means(side)]
    if not axis:
        return named[0] if len(named) == 1 else ""
    low, high = sides = _CORNER_SIDES[axis]
    # In "Longitude min (°E)" the letter is only a unit.
    if column.means("least") != column.means("most") and not column.has(("upper", "lower")):
        return low if column.means("least") else high
    by_corner = (side for side in sides if column.has(sides[side]))
    return next((side for side in named if side in sides), next(by_corner, ""))


def bounds(columns: list[ColumnProfile]) -> Iterator[Choice]:
    sets: dict[frozenset[str], Choice] = defaultdict(dict)
    for column in columns:
        if side := side_of(column):
            rest = column.besides(*_AXES, *_FILLERS, *BOUNDS_ROLES, "least", "most", "corner")
            sets[rest].setdefault(side, column.name)
    for _, sides in sorted(sets.items(), key=lambda item: (len(item[0]), sorted(item[0]))):
        if len(sides) == 4:
            yield {side: sides[side] for side in BOUNDS_ROLES}


def points(columns: list[ColumnProfile]) -> Iterator[Choice]:
    pairs = list(_pairs(columns).values())
    xs, ys = ([column for column in columns if axis_of(column) == axis] for axis in "xy")
    if not pairs and len(xs) == len(ys) == 1:  # As in "Latitude (°N)" and "Longitude (°W)".
        rests = [column.besides(*_AXES, *_FILLERS, *BOUNDS_ROLES) for column in (*xs, *ys)]
        pairs = [(xs[0], ys[0])] * (rests[0] == rests[1])
    for x, y in sorted(pairs, key=lambda pair: (*point_rank(pair[0]), pair[0].name)):
        # Plenty of things have an x and a y: errors, pixels, tiles.
        if not x.has("x") or x.besides("x", "middle", "position", "geometry", *_FILLERS) <= {"utm"}:
            yield {"longitude": x.name, "latitude": y.name}


def point_rank(x: ColumnProfile) -> tuple[bool, bool, int]:
    """The least is the likeliest to be the record's own."""
    others = x.besides(*_AXES, *_FILLERS, "middle", "position")
    return x.means("elsewhere", "minute", "second"), x.is_constant, len(others)


def hemispheres(degrees: ColumnProfile, columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """The columns whose values may give the sign of a coordinate that has none."""
    if degrees.share(lambda value: (as_number(value) or -1) > 0) < 0.5 or any(
        text.startswith("-") for text in degrees.texts
    ):
        return []
    letters = {*"NS"} if axis_of(degrees) == "y" else {*"EWO"}
    return [
        column
        for column in columns
        if column.texts and all((hemisphere_of(t) or t.upper()) in letters for t in column.texts)
    ]


def with_parts(degrees: ColumnProfile, columns: list[ColumnProfile]) -> str:
    """A coordinate's column, or a template if its minutes, seconds or hemisphere are in others."""
    stem = degrees.besides(*_AXES, *_FILLERS)
    beside = [c for c in columns if axis_of(c) == axis_of(degrees) and c is not degrees]
    parts = [degrees]
    for unit in ("minute", "second") if degrees.means("degree") else ():
        parts += [c for c in beside if c.means(unit) and c.besides(*_AXES, unit) == stem][:1]
    if not any(text.startswith("-") for text in degrees.texts):
        lettered = hemispheres(degrees, columns)
        parts += [c for c in lettered if c in beside or _OF_HEMISPHERES.search(c.key)][:1]
        side = "south" if axis_of(degrees) == "y" else "west"
        if not parts[1:] and degrees.means(side) and not degrees.has(("left", "lower", "bottom")):
            return f"{{{degrees.name}}} {side[0].upper()}"
    return " ".join(f"{{{part.name}}}" for part in parts) if parts[1:] else degrees.name
