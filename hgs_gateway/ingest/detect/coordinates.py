"""Find the places that are held in several columns: corners, bounds and points.

The columns given to `corners`, `bounds` and `points` all hold coordinates, so only names count.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.cells.angles import hemisphere_of
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import meanings
from hgs_gateway.model.values.text import as_number

PlaceChoice = dict[str, Any]
"""Some of the place roles, each with its column, or for "corners" with its pairs of columns."""

# These are meanings in the vocabulary.
_AXES = ("lon", "lat", "x", "y")
_FILLERS = ("coordinate", "degree", "box")
_CORNER_MEANINGS = {"corner", "start", "end", "from", "to", *BOUNDS_ROLES}

_CORNER_NUMBERS = set("01234abcd")
_HEMISPHERE_NAME = re.compile(r"^(?:ns|sn|ew|we|eo|ow|hem)$|hemis[pf]")
_SIDES_OF_AXIS = {"x": ("west", "east"), "y": ("south", "north")}
_CORNERS_ON_SIDE = {
    "west": ("ll", "sw", "nw", "ul"),
    "east": ("ur", "ne", "se", "lr"),
    "south": ("ll", "sw", "se", "lr"),
    "north": ("ur", "ne", "nw", "ul"),
}


class _AxisPair(NamedTuple):
    """The two columns of one point."""

    x: ColumnProfile
    y: ColumnProfile


def corners(columns: list[ColumnProfile], count: int) -> Iterator[PlaceChoice]:
    """Yield each set of `count` points whose names differ only in which corner they are.

    The corners keep the order of their columns. Sets that hold plain numbers come first.
    """
    positions = {column.name: position for position, column in enumerate(columns)}
    pairs = _pairs_by_other_words(columns)
    by_subject: dict[frozenset[str], list[_AxisPair]] = defaultdict(list)
    for words in sorted(pairs, key=lambda words: positions[pairs[words].x.name]):
        if corner_words := {word for word in words if _names_a_corner(word)}:
            by_subject[words - corner_words].append(pairs[words])
    complete = [group for group in by_subject.values() if len(group) == count]
    complete.sort(key=lambda group: -group[0].x.fraction(_is_number))
    for group in complete:
        yield {"corners": tuple((x.name, y.name) for x, y in group)}


def bounds(columns: list[ColumnProfile]) -> Iterator[PlaceChoice]:
    """Yield each west, south, east and north whose names are otherwise alike, plainest first."""
    by_subject: dict[frozenset[str], PlaceChoice] = defaultdict(dict)
    for column in columns:
        if side := _side_of(column):
            words = column.words_besides(
                *_AXES, *_FILLERS, *BOUNDS_ROLES, "least", "most", "corner"
            )
            by_subject[words].setdefault(side, column.name)
    for words in sorted(by_subject, key=lambda words: (len(words), sorted(words))):
        sides = by_subject[words]
        if len(sides) == len(BOUNDS_ROLES):
            yield {side: sides[side] for side in BOUNDS_ROLES}


def points(columns: list[ColumnProfile]) -> Iterator[PlaceChoice]:
    """Yield each longitude with its latitude, the likeliest to be the record's own first."""
    pairs = list(_pairs_by_other_words(columns).values()) or _pair_with_units(columns)
    for x, y in sorted(pairs, key=lambda pair: (point_rank(pair.x), pair.x.name)):
        # Plenty of things have an x and a y: errors, pixels, tiles.
        other_words = x.words_besides("x", "middle", "position", "geometry", *_FILLERS)
        if not x.has_word("x") or other_words <= {"utm"}:
            yield {"longitude": x.name, "latitude": y.name}


def point_rank(x: ColumnProfile) -> tuple[bool, bool, int]:
    """Return a sort key for a point's x column. The least is the likeliest to be the record's."""
    is_something_else = x.means("elsewhere", "minute", "second")
    other_words = x.words_besides(*_AXES, *_FILLERS, "middle", "position")
    return is_something_else, x.is_constant, len(other_words)


def hemisphere_columns(degrees: ColumnProfile, columns: list[ColumnProfile]) -> list[ColumnProfile]:
    """Return the columns whose values may give the sign of a coordinate that has none."""
    if _has_negatives(degrees) or degrees.fraction(_is_positive) < 0.5:
        return []
    letters = {"N", "S"} if _axis_of(degrees) == "y" else {"E", "W", "O"}
    return [
        column
        for column in columns
        if column.texts
        and all((hemisphere_of(text) or text.upper()) in letters for text in column.texts)
    ]


def column_or_template(degrees: ColumnProfile, columns: list[ColumnProfile]) -> str:
    """Return the setting for a longitude or a latitude, which is usually just its column's name.

    If its minutes, seconds or hemisphere are in other columns, it is a template such as
    "{lat} {lat_dir}". If its name says south or west and it has no signs, it is like "{lon} W".
    """
    axis = _axis_of(degrees)
    same_axis = [column for column in columns if _axis_of(column) == axis and column is not degrees]
    parts = [degrees, *_minutes_and_seconds(degrees, same_axis)]
    for column in hemisphere_columns(degrees, columns):
        if column in same_axis or _HEMISPHERE_NAME.search(column.key):
            parts.append(column)
            break
    if len(parts) > 1:
        return " ".join(f"{{{part.name}}}" for part in parts)
    negative_side, letter = ("south", "S") if axis == "y" else ("west", "W")
    # Words such as "left" mean a side too, but of a box and not of the globe.
    names_hemisphere = degrees.means(negative_side) and not degrees.has_word(
        "left", "lower", "bottom"
    )
    if names_hemisphere and not _has_negatives(degrees):
        return f"{{{degrees.name}}} {letter}"
    return degrees.name


def _axis_of(column: ColumnProfile) -> str:
    """Return "x" or "y" by a column's name, or '' if it says neither or both."""
    is_x = column.means("lon", "x")
    is_y = column.means("lat", "y")
    if is_x == is_y:
        return ""
    return "x" if is_x else "y"


def _side_of(column: ColumnProfile) -> str:
    """Return the side of a box that a name such as "west", "min_lat" or "ul_lon" gives, or ''."""
    named_sides = [side for side in BOUNDS_ROLES if column.means(side)]
    axis = _axis_of(column)
    if not axis:
        return named_sides[0] if len(named_sides) == 1 else ""
    low, high = _SIDES_OF_AXIS[axis]
    # This comes first, since in "Longitude min (°E)" the letter is only a unit.
    if column.means("least") != column.means("most") and not column.has_word("upper", "lower"):
        return low if column.means("least") else high
    for side in low, high:
        if side in named_sides:
            return side
    for side in low, high:
        if column.has_word(*_CORNERS_ON_SIDE[side]):
            return side
    return ""


def _pairs_by_other_words(columns: list[ColumnProfile]) -> dict[frozenset[str], _AxisPair]:
    """Pair the x and y columns whose names are otherwise the same, under those other words."""

    def degrees_then_fullest(column: ColumnProfile) -> tuple[bool, float, str]:
        return column.means("x", "y"), -column.filled, column.name

    axes_by_words: dict[frozenset[str], dict[str, ColumnProfile]] = defaultdict(dict)
    for column in sorted(columns, key=degrees_then_fullest):
        if axis := _axis_of(column):
            axes_by_words[column.words_besides(*_AXES)].setdefault(axis, column)
    return {
        words: _AxisPair(axes["x"], axes["y"])
        for words, axes in axes_by_words.items()
        if "x" in axes and "y" in axes
    }


def _pair_with_units(columns: list[ColumnProfile]) -> list[_AxisPair]:
    """Pair a lone x and y whose names differ in a unit, as "Latitude (°N)" and "Longitude (°W)"."""
    xs = [column for column in columns if _axis_of(column) == "x"]
    ys = [column for column in columns if _axis_of(column) == "y"]
    if len(xs) != 1 or len(ys) != 1:
        return []
    x, y = xs[0], ys[0]
    ignored = (*_AXES, *_FILLERS, *BOUNDS_ROLES)
    return [_AxisPair(x, y)] if x.words_besides(*ignored) == y.words_besides(*ignored) else []


def _minutes_and_seconds(
    degrees: ColumnProfile, same_axis: list[ColumnProfile]
) -> list[ColumnProfile]:
    """Return the columns such as "lat_min" and "lat_sec" that go with one such as "lat_deg"."""
    if not degrees.means("degree"):
        return []
    subject = degrees.words_besides(*_AXES, *_FILLERS)
    found = []
    for unit in "minute", "second":
        for column in same_axis:
            if column.means(unit) and column.words_besides(*_AXES, unit) == subject:
                found.append(column)
                break
    return found


def _names_a_corner(word: str) -> bool:
    return word in _CORNER_NUMBERS or not meanings(word).isdisjoint(_CORNER_MEANINGS)


def _has_negatives(column: ColumnProfile) -> bool:
    return any(text.startswith("-") for text in column.texts)


def _is_number(value: object) -> bool:
    return as_number(value) is not None


def _is_positive(value: object) -> bool:
    number = as_number(value)
    return number is not None and number > 0
