"""All that matches, from the summary: totals, the menus' counts, a timeline and a grid."""

import math
from collections import Counter
from contextlib import suppress
from functools import partial
from statistics import median
from typing import Any

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.summaries import cell_across
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.facets import extreme_value, summary_of
from hgs_gateway.web.controls import Menu, Scale, Slider
from hgs_gateway.web.timeline import timeline
from hgs_gateway.web.visit import Visit

_USUAL_CELL = 0  # This lets `summary_of` choose the size of the grid's cells.
_SAMPLE_SIZE = 9  # The records that are read to see how large a catalogue's scenes are.
_MIN_SCENES_ACROSS_GRID = 30
# Numbers whose spread lies outside these get no handles on their slider.
_MIN_SPREAD = 1e-9
_MAX_SPREAD = 1e15


def overview(visit: Visit) -> dict[str, Any]:
    """Return the summary of a visit's search, with what else the page draws from it."""
    summary = _summary(visit)
    menus = visit.controls.menus.values()
    return summary | {
        "counts": {menu.label: _option_counts(visit, menu, summary) for menu in menus},
        "extents": _extents(visit.catalogues),
        "scales": _scales(visit),
        "timeline": timeline(summary["time"]),
    }


def _summary(visit: Visit, without: str = "") -> Json:
    """Return the summary of the search, or of the search `without` one of its parameters."""
    with Search(visit.site, may_be_partial=True) as search:
        criteria = visit.asked(search, without).criteria
        area = criteria.region or criteria.area
        cell = _USUAL_CELL if area or without else _cell_to_suit(visit.catalogues, search)
        return summary_of(visit.site, search, area, cell=cell)


def _option_counts(visit: Visit, menu: Menu, summary: Json) -> dict[str, int]:
    """Return how many records each of a menu's options has.

    A menu is counted without its own choices, so that it shows what another would add.
    """
    if menu.parameter in visit.given:
        summary = _summary(visit, without=menu.parameter)
    by_object: Counter[int] = Counter()
    for entries in summary["fields"].values():
        for entry in entries:
            by_object[entry.get("id", 0)] += entry["count"]
    return {name: sum(by_object[id] for id in option.ids) for name, option in menu.options.items()}


def _extents(catalogues: list[Catalogue]) -> dict[str, Extent]:
    """Return what each catalogue covers, by its key. The page lists them only if it has several."""
    extents = {}
    if len(catalogues) > 1:
        for catalogue in catalogues:
            with suppress(UnavailableError):
                extents[catalogue.key] = catalogue.source.extent() or Extent()
    return extents


def _cell_to_suit(catalogues: list[Catalogue], search: Search) -> int:
    """Return a size of cell that is fine for a small catalogue, but no finer than its scenes."""
    if len(catalogues) != 1 or not catalogues[0].is_indexed:
        return _USUAL_CELL
    extent = catalogues[0].source.extent()
    if not extent or not extent.box:
        return _USUAL_CELL
    west, south, east, north = extent.box
    width = east - west
    if west > east:  # It crosses the 180th meridian.
        width += 360
    narrowest_grid = _MIN_SCENES_ACROSS_GRID * _typical_scene_height(search)
    return cell_across(max(width, north - south, narrowest_grid))


def _typical_scene_height(search: Search) -> float:
    """Return the median height in degrees of the first few matches, or 0 if none has a place."""
    hits, _ = search.page(_SAMPLE_SIZE)
    boxes = [record.footprint.boxes[0] for _, record in hits if record.footprint]
    heights = [north - south for _, south, _, north in boxes]
    return median(heights) if heights else 0


def _scales(visit: Visit) -> dict[str, Scale]:
    """Return scales, by label, for the sliders that have none, where indexes can tell quickly."""
    deadline = Deadline(visit.site.settings.count_seconds)
    scales = {}
    with suppress(UnavailableError):
        for slider in visit.controls.sliders.values():
            if slider.scale or not all(map(_is_quick, slider.columns)):
                continue
            if scale := _scale_around(_extremes_of(slider, deadline)):
                scales[slider.label] = scale
    return scales


def _is_quick(catalogue: Catalogue) -> bool:
    return catalogue.is_indexed and catalogue.source.counts_quickly(Query())


def _extremes_of(slider: Slider, deadline: Deadline) -> list[float]:
    """Return the least and the greatest value of a slider's number in each of its catalogues."""
    values = []
    for catalogue, column in slider.columns.items():
        look_up = partial(_extremes_in, catalogue, column, deadline)
        values += catalogue.cached(("ends", column), look_up)
    return values


def _extremes_in(catalogue: Catalogue, column: str, deadline: Deadline) -> list[float]:
    field = catalogue.schema().fields[column].field
    least = extreme_value(catalogue, Query(), field, deadline, high=False)
    greatest = extreme_value(catalogue, Query(), field, deadline, high=True)
    return [float(value) for value in [*least, *greatest]]


def _scale_around(values: list[float]) -> Scale | None:
    """Return a scale that holds some values in about 100 round steps, or None if none would do."""
    spread = max(values) - min(values) if values else 0
    if not _MIN_SPREAD < spread < _MAX_SPREAD:
        return None
    decimals = 2 - round(math.log10(spread))
    step = 10.0**-decimals
    least = math.floor(min(values) / step) * step
    most = math.ceil(max(values) / step) * step
    return Scale(round(least, decimals), round(most, decimals), step)
