"""How a record is shown in a list: its preview, and the few fields that tell it from the others."""

from collections.abc import Iterator
from typing import NamedTuple

from hgs_gateway.engine.search import Hit
from hgs_gateway.formats.assets import preview_of
from hgs_gateway.model.record import Listed
from hgs_gateway.model.values.text import as_text
from hgs_gateway.web.controls import label_of
from hgs_gateway.web.visit import Visit

_MAX_FACTS = 3
_MAX_LENGTH = 60


class Card(NamedTuple):
    listed: Listed
    link: str
    preview: str = ""
    facts: tuple[tuple[str, str], ...] = ()


def previews(visit: Visit, hits: list[Hit]) -> list[str]:
    are_on = visit.site.settings.previews
    return [preview_of(c.assets().assets(record)) if are_on else "" for c, record in hits]


def facts(visit: Visit, hits: list[Hit]) -> list[tuple[tuple[str, str], ...]]:
    """What all the records have in common is left out, unless it is a well-known number."""
    every = [dict(_facts(visit, hit)) for hit in hits]
    sliders = {label for label, slider in visit.controls.sliders.items() if slider.scale}
    common = set.intersection(*(set(one.items()) for one in every)) if every[1:] else set()
    return [
        tuple(fact for fact in one.items() if fact not in common or fact[0] in sliders)[:_MAX_FACTS]
        for one in every
    ]


def _facts(visit: Visit, hit: Hit) -> Iterator[tuple[str, str]]:
    (catalogue, record), controls = hit, visit.controls
    fields = catalogue.schema().fields
    sliders = controls.sliders.values()
    ahead = [s for s in sliders if s.scale or not visit.given.keys().isdisjoint(s.parameters)]
    named = [(s.label, s.columns.get(catalogue), s.unit) for s in ahead]
    for name in visit.value("sort").split(","):
        if (name := name.lstrip("-+ ")) not in ("datetime", *(column for _, column, _ in named)):
            named.append((label_of(name), name, ""))
    named += [(menu.label, menu.columns.get(catalogue), "") for menu in controls.menus.values()]
    if not record.document:  # An item's other numbers are seldom of interest.
        named += [(s.label, s.columns.get(catalogue), s.unit) for s in sliders]
    for label, column, unit in named:
        value = fields[column].value_in(record) if column and column in fields else None
        if type(value) is float:
            value = round(value, 1 if unit else 3) if unit or abs(value) >= 1 else f"{value:.3g}"
        text = as_text(value)
        if 0 < len(text) <= _MAX_LENGTH:
            yield label, text + unit
