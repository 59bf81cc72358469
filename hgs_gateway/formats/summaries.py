"""Write summaries as JSON documents, and merge the documents of several sites."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import cast

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.search.summary import UNITS, Summary, calendar_steps
from hgs_gateway.model.values.time import DAY, Period, iso_instant
from hgs_gateway.model.values.timetext import read_time

MAX_LISTED = 1000  # Values of one field.
_CELL_SIZES = (5, 10, 25, 50, 100, 200, 500)  # In `UNITS`.
_CELLS_ACROSS = 40
_WORLD = (-180, -90, 180, 90)


def cell_for(area: Area | None) -> int:
    """Return the size of grid cell, in `UNITS`, that suits a search area or else the world."""
    boxes = list(area.boxes) if area else []
    if len(boxes) > 1:
        # A flat box stands for a pole, and would make the area seem as wide as the world.
        boxes = [(west, south, east, north) for west, south, east, north in boxes if south < north]
    west, south, east, north = box_around(boxes) if boxes else _WORLD
    width = east - west
    if west > east:  # It crosses the 180th meridian.
        width += 360
    return cell_across(max(width, north - south))


def cell_across(degrees: float) -> int:
    """Return the least size of cell, in `UNITS`, of which 40 span a distance, or the largest."""
    for size in _CELL_SIZES:
        if _CELLS_ACROSS * size >= round(UNITS * degrees):
            return size
    return _CELL_SIZES[-1]


def document(summaries: Mapping[str, Summary], fields: Mapping[str, Iterable[Json]]) -> Json:
    """Return one site's summary as a JSON document.

    `summaries` is by catalogue, and all have cells of one size. `fields` has, by a field's name,
    the entries of all the catalogues: each a value or a range, with its count.
    """
    days: Counter[int] = Counter()
    cells: Counter[tuple[int, int] | None] = Counter()
    span: list[int] = []
    cell_size = _CELL_SIZES[-1]
    for summary in summaries.values():
        days.update(summary.days)
        cells.update(summary.cells)
        span += summary.span
        cell_size = summary.breakdown.cell
    too_wide = cells.pop(None, 0)
    entries_by_field = {name: added(entries) for name, entries in fields.items()}
    counts_all_records = all(summary.is_exact for summary in summaries.values())
    lists_all_values = all(len(entries) <= MAX_LISTED for entries in entries_by_field.values())
    return {
        "matched": sum(summary.matched for summary in summaries.values()),
        "exact": counts_all_records and lists_all_values,
        "catalogues": {key: summary.matched for key, summary in summaries.items()},
        "fields": {name: _commonest(entries) for name, entries in entries_by_field.items()},
        "time": _timeline(days, span),
        "grid": _grid(cast("dict[tuple[int, int], int]", cells), cell_size),
        "wide": too_wide,
    }


def merged(documents: Mapping[str, Json]) -> Json:
    """Merge the summary documents of several sites, given by name, into one."""
    sites = list(documents.values())
    if len(sites) == 1:
        return sites[0]
    return {
        "matched": sum(site["matched"] for site in sites),
        "exact": all(site["exact"] for site in sites),
        "catalogues": {name: site["matched"] for name, site in documents.items()},
        "fields": _merged_fields(sites),
        "time": _merged_timeline(sites),
        "grid": added(cell for site in sites for cell in site["grid"]),
        "wide": sum(site.get("wide", 0) for site in sites),
    }


def _merged_fields(sites: list[Json]) -> Json:
    """Add up the sites' counts for each field. Ids are each site's own, and are left out."""
    entries_by_field: dict[str, list[Json]] = {}
    for site in sites:
        for name, entries in site["fields"].items():
            gathered = entries_by_field.setdefault(name, [])
            for entry in entries:
                gathered.append({key: value for key, value in entry.items() if key != "id"})
    return {name: _commonest(added(entries)) for name, entries in entries_by_field.items()}


def _merged_timeline(sites: list[Json]) -> list[Json]:
    """Add up the sites' timelines, whose steps may differ. A step counts on its first day."""
    days: Counter[int] = Counter()
    span = []
    for site in sites:
        for step in site["time"]:
            first_day = _read_day(step["start"])
            last_day = _read_day(step["end"]) - 1  # A step ends at the midnight after it.
            days[first_day] += step["count"]
            span += [first_day, last_day]
    return _timeline(days, span)


def _read_day(text: str) -> int:
    period = cast(Period, read_time(text))
    return int(period.start // DAY)


def _grid(cells: Mapping[tuple[int, int], int], size: int) -> list[Json]:
    """Return an entry with a box and a count for each cell, given by column and row."""
    xs = _grid_lines(size, 180)
    ys = _grid_lines(size, 90)
    return [
        {"bbox": [xs[column], ys[row], xs[column + 1], ys[row + 1]], "count": cells[column, row]}
        for column, row in sorted(cells)
    ]


@cache
def _grid_lines(size: int, limit: int) -> list[float]:
    """Return the degrees of the lines between cells, within ±`limit`. Whole ones are integers."""
    lines = range(-limit * UNITS, limit * UNITS + 1, size)
    return [units / UNITS if units % UNITS else units // UNITS for units in lines]


@lru_cache(maxsize=4096)
def _midnight(day: int) -> str:
    return iso_instant(day * DAY)


def added(entries: Iterable[Json], total: str = "count") -> list[Json]:
    """Merge the entries that differ only in their member `total`. Drop those that sum to 0."""
    sums: dict[str, Json] = {}
    for entry in entries:
        uncounted = entry | {total: 0}
        running = sums.setdefault(repr(uncounted), uncounted)
        running[total] += entry[total]
    return [entry for entry in sums.values() if entry[total]]


def _commonest(entries: list[Json]) -> list[Json]:
    """Return up to `MAX_LISTED` entries. Values go by their count, and ranges keep their order."""
    if all("value" in entry for entry in entries):
        entries = sorted(entries, key=lambda entry: (-entry["count"], str(entry["value"])))
    return entries[:MAX_LISTED]


def _timeline(days: Counter[int], span: list[int]) -> list[Json]:
    """Gather counts by day into calendar steps that cover `span`. Empty steps are left out."""
    bounds = calendar_steps(min(span), max(span)) if span else []
    counts_by_step: Counter[int] = Counter()
    for day, count in days.items():
        counts_by_step[bisect_right(bounds, day) - 1] += count
    return [
        {"start": _midnight(bounds[step]), "end": _midnight(bounds[step + 1]), "count": count}
        for step, count in sorted(counts_by_step.items())
        if count
    ]
