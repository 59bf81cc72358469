"""Summaries as JSON documents, and several of those as one."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from operator import itemgetter
from typing import cast

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.search.summary import UNITS, Summary, calendar_steps
from hgs_gateway.model.values.time import DAY, Period, iso_instant
from hgs_gateway.model.values.timetext import read_time

MAX_LISTED = 1000  # Values of one field.
_CELLS = (5, 10, 25, 50, 100, 200, 500)  # In `UNITS`.


def cell_for(area: Area | None) -> int:
    """The least size of which about 40 span the area."""
    boxes = [box for box in area.boxes if box[1] < box[3] or not area.boxes[1:]] if area else []
    west, south, east, north = box_around(boxes) if boxes else (-180, -90, 180, 90)
    return cell_across(max(east - west + 360 * (west > east), north - south))


def cell_across(degrees: float) -> int:
    return next((size for size in _CELLS if 40 * size >= round(UNITS * degrees)), _CELLS[-1])


def document(summaries: Mapping[str, Summary], fields: Mapping[str, Iterable[Json]]) -> Json:
    """`summaries` is by catalogue, and all have cells of one size."""
    days: Counter[int] = Counter()
    cells: Counter[tuple[int, int] | None] = Counter()
    size = _CELLS[-1]
    for summary in summaries.values():
        days.update(summary.days)
        cells.update(summary.cells)
        size = summary.breakdown.cell
    wide = cells.pop(None, 0)
    listed = {name: added(entries) for name, entries in fields.items()}
    return {
        "matched": sum(summary.matched for summary in summaries.values()),
        "exact": all(s.is_exact for s in summaries.values())
        and all(len(e) <= MAX_LISTED for e in listed.values()),
        "catalogues": {key: summary.matched for key, summary in summaries.items()},
        "fields": {name: _commonest(entries) for name, entries in listed.items()},
        "time": _timeline(days, [day for summary in summaries.values() for day in summary.span]),
        "grid": _grid(cast("dict[tuple[int, int], int]", cells), size),
        "wide": wide,
    }


def merged(documents: Mapping[str, Json]) -> Json:
    """Those of several sites, by name. Ids are each site's own, and are left out."""
    if len(documents) == 1:
        return next(iter(documents.values()))
    days: Counter[int] = Counter()
    fields: dict[str, list[Json]] = {}
    span = []
    for one in documents.values():
        for step in one["time"]:
            start, end = (
                int(cast(Period, read_time(step[side])).start // DAY) for side in ("start", "end")
            )
            days[start] += step["count"]
            span += [start, end - 1]
        for name, entries in one["fields"].items():
            fields.setdefault(name, []).extend(
                {k: v for k, v in e.items() if k != "id"} for e in entries
            )
    return {
        "matched": sum(one["matched"] for one in documents.values()),
        "exact": all(one["exact"] for one in documents.values()),
        "catalogues": {name: one["matched"] for name, one in documents.items()},
        "fields": {name: _commonest(added(entries)) for name, entries in fields.items()},
        "time": _timeline(days, span),
        "grid": added(cell for one in documents.values() for cell in one["grid"]),
        "wide": sum(one.get("wide", 0) for one in documents.values()),
    }


def _grid(cells: Mapping[tuple[int, int], int], size: int) -> list[Json]:
    xs, ys = _edges(size, 180), _edges(size, 90)
    return [
        {"bbox": [xs[x], ys[y], xs[x + 1], ys[y + 1]], "count": count}
        for (x, y), count in sorted(cells.items(), key=itemgetter(0))
    ]


@cache
def _edges(size: int, half: int) -> list[float]:
    edges = range(-half * UNITS, half * UNITS + 1, size)
    return [units / UNITS if units % UNITS else units // UNITS for units in edges]


@lru_cache(maxsize=4096)
def _midnight(day: int) -> str:
    return iso_instant(day * DAY)


def added(entries: Iterable[Json], total: str = "count") -> list[Json]:
    """Entries that differ only in their count are one."""
    found: dict[str, Json] = {}
    for entry in entries:
        same = found.setdefault(repr(entry | {total: 0}), entry | {total: 0})
        same[total] += entry[total]
    return [entry for entry in found.values() if entry[total]]


def _commonest(entries: list[Json]) -> list[Json]:
    """Values go by their count. Ranges keep their order."""
    if all("value" in entry for entry in entries):
        entries = sorted(entries, key=lambda entry: (-entry["count"], str(entry["value"])))
    return entries[:MAX_LISTED]


def _timeline(days: Counter[int], span: list[int]) -> list[Json]:
    steps = calendar_steps(min(span), max(span)) if span else []
    counts: Counter[int] = Counter()
    for day, count in days.items():
        counts[bisect_right(steps, day) - 1] += count
    return [
        {
            "start": _midnight(steps[n]),
            "end": _midnight(steps[n + 1]),
            "count": count,
        }
        for n, count in sorted(counts.items())
        if count
    ]
