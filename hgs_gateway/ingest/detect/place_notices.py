"""Work out what the operator should be told about the choice of a place."""

from collections.abc import Iterator

from hgs_gateway.ingest.cells.angles import read_coordinate
from hgs_gateway.ingest.cells.pairs import read_pairs
from hgs_gateway.ingest.detect import coordinates
from hgs_gateway.ingest.detect.coordinates import PlaceChoice
from hgs_gateway.ingest.detect.notices import DetectionCode, DetectionNotice, note, warning
from hgs_gateway.ingest.detect.place_columns import (
    PLACE_MEANINGS,
    geometry_kind,
    is_in_degrees,
    names_in,
)
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.model.values.text import as_number

_POINT_ROLES = ("longitude", "latitude")
_NEGATIVE_LETTERS = set("SWOswo")
_NEAR_DEGREES = 5
_SAME_DEGREES = 0.01

_ColumnsByName = dict[str, ColumnProfile]


def for_place(
    best: PlaceChoice,
    candidates: list[PlaceChoice],
    unclear: list[str],
    columns: list[ColumnProfile],
    profile: TableProfile,
) -> list[DetectionNotice]:
    """Return the notices about the best of some candidates, which is empty if there were none.

    `unclear` names the columns of pairs that were left out, as their order of axes is not known.
    """
    by_name = {column.name: column for column in columns if column.name not in unclear}
    used = _columns_read_by(best, by_name)
    place = [name for name in used if name != best.get("crs")]
    others = [choice for choice in candidates if set(used).isdisjoint(names_in(choice))]
    notices = list(_alternatives(best, place, others, by_name))
    if best.keys() == {"bbox"} and not by_name[best["bbox"]].means(*PLACE_MEANINGS):
        notices.append(warning(DetectionCode.BOX_BY_VALUES, place=place))
    notices += _unused_hemispheres(best, by_name)
    considered = {*used, *(name for choice in candidates for name in names_in(choice))}
    unread = [column for column in by_name.values() if column.name not in considered]
    notices += _possible_places(best, unread, profile)
    if unclear:
        notice = note if best else warning
        notices.append(notice(DetectionCode.AXIS_ORDER_UNCLEAR, others=unclear))
    return notices


def _columns_read_by(choice: PlaceChoice, by_name: _ColumnsByName) -> list[str]:
    """Return the columns that a choice names, or has in its templates, in the source's order."""
    settings = names_in(choice)
    templates = " ".join(settings)
    return [name for name in by_name if name in settings or f"{{{name}}}" in templates]


def _alternatives(
    best: PlaceChoice, place: list[str], others: list[PlaceChoice], by_name: _ColumnsByName
) -> Iterator[DetectionNotice]:
    """Yield a warning of the places that are as likely as the best, and a note of the rest."""
    rivals = [
        name for choice in others if _is_rival(choice, best, by_name) for name in names_in(choice)
    ]
    if rivals:
        yield warning(DetectionCode.PLACE_HAS_RIVALS, place=place, others=rivals)
    passed_over = [name for choice in others for name in names_in(choice) if name not in rivals]
    if passed_over:
        yield note(DetectionCode.PLACES_PASSED_OVER, place=place, others=passed_over)


def _is_rival(other: PlaceChoice, best: PlaceChoice, by_name: _ColumnsByName) -> bool:
    """Tell whether a choice is of the same kind as the best, is as likely, and gives other places.

    The two are compared by their first columns.
    """
    if not other.keys() <= best.keys():
        return False
    role = next(iter(other))
    counterpart = {role: best[role]}
    chosen = by_name.get(names_in(counterpart)[0])  # A template is no column.
    rival = by_name[names_in(other)[0]]
    if chosen is None or is_in_degrees(other, by_name) != is_in_degrees(counterpart, by_name):
        return False
    if _hold_the_same_places(chosen, rival):
        return False
    if role == "longitude":
        return coordinates.point_rank(chosen) == coordinates.point_rank(rival)
    if role == "footprint":
        return geometry_kind(chosen) == geometry_kind(rival)
    return True


def _hold_the_same_places(one: ColumnProfile, other: ColumnProfile) -> bool:
    """Tell whether two columns agree in every value, though one may be in minutes and seconds."""
    if len(one.values) != len(other.values):
        return False
    try:
        return all(
            a == b or abs(read_coordinate(a) - read_coordinate(b)) < _SAME_DEGREES
            for a, b in zip(one.values, other.values, strict=True)
        )
    except ValueError:
        return False


def _unused_hemispheres(best: PlaceChoice, by_name: _ColumnsByName) -> Iterator[DetectionNotice]:
    """Yield a warning for each unused column whose letters would make a coordinate negative."""
    for role in _POINT_ROLES:
        axis = by_name.get(best.get(role, ""))
        if axis is None:
            continue
        for column in coordinates.hemisphere_columns(axis, list(by_name.values())):
            if not _NEGATIVE_LETTERS.isdisjoint(column.texts):
                code = DetectionCode.HEMISPHERE_UNUSED
                yield warning(code, role=role, column=axis.name, hemisphere=column.name)


def _possible_places(
    best: PlaceChoice, unread: list[ColumnProfile], profile: TableProfile
) -> Iterator[DetectionNotice]:
    """Yield a notice of the columns that look like places, but were not candidates.

    It is a warning if the records have only a point, or no place at all.
    """
    columns = [column for column in unread if column.values and not column.means("elsewhere")]
    places = [column.name for column in columns if _looks_like_a_place(column)]
    degrees = [column.name for column in columns if _may_hold_degrees(column, best, profile)]
    degrees_needed = 1 if best else 2  # By itself, one column of decimals is no place.
    if places or len(degrees) >= degrees_needed:
        has_outline = any(role not in _POINT_ROLES for role in best)
        notice = note if has_outline else warning
        yield notice(DetectionCode.POSSIBLE_PLACES_UNUSED, others=places + degrees)


def _looks_like_a_place(column: ColumnProfile) -> bool:
    """Tell whether a column is named as a place or holds pairs of decimals, and has any digits."""
    example = column.texts[0]
    if isinstance(column.values[0], dict) or not any(map(str.isdigit, example)):
        return False
    if column.means("lon", "lat") or column.is_just("geometry", "box", "coordinate"):
        return True
    return "." in example and column.fraction(read_pairs) > 0.9


def _may_hold_degrees(column: ColumnProfile, best: PlaceChoice, profile: TableProfile) -> bool:
    """Tell whether a column's numbers may be a coordinate, whatever its name.

    Where there is no place, any decimals within ±360 may be. Beside a point, only those near it.
    """
    if column.fraction(lambda value: abs(read_coordinate(value)) <= 360) < 0.9:
        return False
    if not best:
        return column.fraction(lambda value: read_coordinate(value) % 1 != 0) > 0
    numbers = [as_number(cell) for cell in profile.cells(column.name)]
    if not any(number % 1 for number in numbers if number):
        return False
    axes = [profile.cells(best[role]) for role in _POINT_ROLES if role in best]
    return any(_stay_near(numbers, axis) for axis in axes)


def _stay_near(numbers: list[float | None], axis_cells: list[object]) -> bool:
    """Tell whether several rows have both a number and a coordinate, and they are always near."""
    distances = [
        abs(number - coordinate)
        for number, coordinate in zip(numbers, map(as_number, axis_cells), strict=True)
        if number is not None and coordinate is not None
    ]
    return len(distances) > 1 and max(distances) < _NEAR_DEGREES
