"""Choose the columns that say where a record is."""

from hgs_gateway.ingest.detect import coordinates, place_columns, place_notices
from hgs_gateway.ingest.detect.axis_order import is_latitude_first
from hgs_gateway.ingest.detect.coordinates import PlaceChoice
from hgs_gateway.ingest.detect.notices import DetectionNotice
from hgs_gateway.ingest.detect.place_columns import is_in_degrees, names_in
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile


def find_place(
    columns: list[ColumnProfile], profile: TableProfile, *, is_crs_known: bool, is_order_known: bool
) -> tuple[PlaceChoice, list[DetectionNotice]]:
    """Choose the most exact kind of place that the columns hold, preferring degrees to metres.

    The flags tell whether the settings or the source give the reference system and the order of
    axes. Return the choice, which is empty if there is no place, and the notices about it.
    """
    pairs = place_columns.pair_columns(columns)
    # Pairs in an unknown order are left out: a more exact shape is not worth swapped axes.
    ordered_pairs = [
        column
        for column in pairs
        if is_order_known or is_latitude_first(column, profile) is not None
    ]
    candidates = _candidates(columns, ordered_pairs)
    unclear = [
        column.name
        for column in pairs
        if {"footprint": column.name} not in candidates and {"bbox": column.name} not in candidates
    ]
    best = _choose(candidates, columns, is_crs_known=is_crs_known) if candidates else {}
    return best, place_notices.for_place(best, candidates, unclear, columns, profile)


def _candidates(columns: list[ColumnProfile], pairs: list[ColumnProfile]) -> list[PlaceChoice]:
    """Return every place that the columns hold, the most exact kind first.

    `pairs` are the columns of pairs whose order of axes is known.
    """
    numbers = [column for column in columns if place_columns.holds_coordinates(column)]
    candidates: list[PlaceChoice] = []
    candidates += [{"footprint": column.name} for column in place_columns.geometry_columns(columns)]
    candidates += coordinates.corners(numbers, count=4)
    candidates += [{"bbox": column.name} for column in place_columns.box_columns(columns)]
    candidates += coordinates.bounds(numbers)
    candidates += coordinates.corners(numbers, count=2)
    outlines = [column for column in pairs if place_columns.holds_outlines(column)]
    candidates += [{"footprint": column.name} for column in outlines]
    candidates += coordinates.points(numbers)
    for column in pairs:  # Those that are left have a point in each cell.
        if {"footprint": column.name} not in candidates:
            candidates.append({"footprint": column.name})
    return candidates


def _choose(
    candidates: list[PlaceChoice], columns: list[ColumnProfile], *, is_crs_known: bool
) -> PlaceChoice:
    """Return the first candidate that can be read, with any other that completes it."""
    by_name = {column.name: column for column in columns}
    in_degrees = [choice for choice in candidates if is_in_degrees(choice, by_name)]
    # An outline in metres says more than a point in degrees, if a column tells which metres.
    has_outline_in_degrees = bool(in_degrees) and "longitude" not in in_degrees[0]
    if not is_crs_known and not has_outline_in_degrees and candidates[0] not in in_degrees:
        crs = place_columns.crs_column(columns)
        if crs:
            return candidates[0] | {"crs": crs}

    def filled(choice: PlaceChoice) -> float:
        return by_name[names_in(choice)[0]].filled

    usable = candidates if is_crs_known or not in_degrees else in_degrees
    best = usable[0]
    fullest = max(usable, key=filled)
    if "footprint" in best:
        same_unit = [choice for choice in usable if (choice in in_degrees) == (best in in_degrees)]
        return best | _companion_of_geometry(same_unit, has_gaps=filled(best) < 1)
    if "longitude" in best:
        if filled(best) < filled(fullest) / 2:
            best = fullest
        return _with_templates(best, columns) if "longitude" in best else best
    points = [choice for choice in usable if "longitude" in choice]
    if points and filled(best) < filled(fullest):  # A point may fill the gaps of a box or corners.
        return best | points[0]
    return best


def _companion_of_geometry(candidates: list[PlaceChoice], *, has_gaps: bool) -> PlaceChoice:
    """Return the place to read beside a geometry, or an empty choice if none would help.

    A box tells which way round the globe the geometry goes, and any other place may fill its gaps.
    """
    for choice in candidates:
        is_box = "bbox" in choice or "west" in choice
        if is_box or (has_gaps and "footprint" not in choice):
            return choice
    return {}


def _with_templates(point: PlaceChoice, columns: list[ColumnProfile]) -> PlaceChoice:
    """Join each axis of a point to any columns that hold its minutes, seconds or hemisphere."""
    by_name = {column.name: column for column in columns}
    return {
        role: coordinates.column_or_template(by_name[name], columns) for role, name in point.items()
    }
