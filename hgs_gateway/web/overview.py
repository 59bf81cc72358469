"""All that matches, from the summary: totals, the menus' counts, a timeline and a grid."""

import math
from bisect import bisect
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import accumulate
from statistics import median
from typing import Any, NamedTuple, cast

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.summaries import cell_across
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import DAY, Period, iso_date
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.protocols.common.facets import furthest, summary_of
from hgs_gateway.web.visit import Visit

_SAMPLE = 9


class Bar(NamedTuple):
    first: str
    last: str
    records: int
    x: float
    width: float
    height: float


def overview(visit: Visit) -> dict[str, Any]:
    """A menu is counted without its own choices, so that it shows what another would add."""
    summary, counts = _summary(visit), {}
    for menu in visit.controls.menus.values():
        own = _summary(visit, menu.parameter) if menu.parameter in visit.given else summary
        by_id: Counter[int] = Counter()
        for entry in (entry for entries in own["fields"].values() for entry in entries):
            by_id[entry.get("id", 0)] += entry["count"]
        counts[menu.label] = {
            name: sum(by_id[id] for id in option.ids) for name, option in menu.options.items()
        }
    extents = {}
    for catalogue in visit.catalogues if visit.catalogues[1:] else ():
        with suppress(UnavailableError):
            extents[catalogue.key] = catalogue.source.extent() or Extent()
    drawn = {"scales": _scales(visit), **_timeline(summary["time"])}
    return summary | {"counts": counts, "extents": extents, **drawn}


def _summary(visit: Visit, without: str = "") -> Json:
    with Search(visit.site, may_be_partial=True) as search:
        criteria = visit.asked(search, without).criteria
        area = criteria.region or criteria.area
        cell = 0 if area or without else _cell(visit, search)
        return summary_of(visit.site, search, area, cell=cell)


def _cell(visit: Visit, search: Search) -> int:
    """The grid is fine for a small catalogue, but no finer than its scenes. 0 is the usual one."""
    if len(visit.catalogues) != 1 or not visit.catalogues[0].is_indexed:
        return 0
    if not (box := (visit.catalogues[0].source.extent() or Extent()).box):
        return 0
    footprints = [record.footprint for _, record in search.page(_SAMPLE)[0]]
    heights = [f.boxes[0][3] - f.boxes[0][1] for f in footprints if f] or [0]
    width = box[2] - box[0] + 360 * (box[0] > box[2])
    return cell_across(max(width, box[3] - box[1], 30 * median(heights)))


def _scales(visit: Visit) -> dict[str, tuple[float, float, float]]:
    """The ends and steps of the sliders that have none of their own, where indexes can tell."""
    deadline, scales = Deadline(visit.site.settings.count_seconds), {}

    def ends(catalogue: Catalogue, column: str) -> list[float]:
        field = catalogue.schema().fields[column].field
        both = (furthest(catalogue, Query(), field, deadline, high=high) for high in (False, True))
        return [float(value) for end in both for value in end]

    with suppress(UnavailableError):
        for slider in visit.controls.sliders.values():
            are_quick = (c.is_indexed and c.source.counts_quickly(Query()) for c in slider.columns)
            if slider.scale or not all(are_quick):
                continue
            each = (c.kept(("ends", n), partial(ends, c, n)) for c, n in slider.columns.items())
            values = [value for some in each for value in some] or [0]
            if 1e-9 < (span := max(values) - min(values)) < 1e15:
                digits = 2 - round(math.log10(span))
                step = 10.0**-digits
                least, most = math.floor(min(values) / step), math.ceil(max(values) / step)
                scales[slider.label] = round(least * step, digits), round(most * step, digits), step
    return scales


def _timeline(steps: list[Json]) -> dict[str, Any]:
    """Places and sizes are percentages. Heights go by square roots, so that few records show."""
    if not steps:
        return {"bars": [], "ticks": []}
    days = [
        [int(cast(Period, read_time(step[side])).start // DAY) for side in ("start", "end")]
        for step in steps
    ]
    # A few very early records would squeeze all the others into a corner.
    sums = list(accumulate(step["count"] for step in steps))
    skipped = bisect(sums, sums[-1] / 100)
    if days[skipped][0] - days[0][0] < days[-1][1] - days[skipped][0]:
        skipped = 0
    days, steps, earlier = days[skipped:], steps[skipped:], sums[skipped - 1] if skipped else 0
    first, span, most = days[0][0], days[-1][1] - days[0][0], max(s["count"] for s in steps)
    bars = [
        Bar(
            iso_date(start), iso_date(end - 1), step["count"],
            round(100 * (start - first) / span, 3), round(100 * (end - start) / span, 3),
            round(max(3, 100 * (step["count"] / most) ** 0.5), 1),
        )
        for (start, end), step in zip(days, steps, strict=True)
    ]  # fmt: skip
    ticks = (iso_date(first + (span - 1) * n // 3) for n in range(4))
    cut = -6 if span > 3000 else -3 if span > 200 else None
    return {
        "bars": bars,
        "earlier": earlier,
        "ticks": list(dict.fromkeys(tick[:cut] for tick in ticks)),
    }
