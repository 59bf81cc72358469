"""How a record is shown in a list: its preview, and the few fields that tell it from the others."""

from typing import NamedTuple

from hgs_gateway.engine.search import Hit
from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats.assets import preview_of
from hgs_gateway.http.slugs import page_of
from hgs_gateway.model.record import Listed, Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.web.controls import Slider, label_of
from hgs_gateway.web.visit import Visit

_MAX_FACTS = 3
_MAX_FACT_LENGTH = 60

Facts = tuple[tuple[str, str], ...]
"""The labels and the values of some of a record's fields, such as ("Cloud cover", "12%")."""


class Card(NamedTuple):
    """One record in the list of results."""

    listed: Listed
    link: str
    """The address of its page, or '' if it has none."""
    preview: str = ""
    """The address of a small picture, or '' if it has none."""
    facts: Facts = ()


class _ShownField(NamedTuple):
    label: str
    column: str | None
    """Its name in one catalogue, or None if that catalogue lacks it."""
    unit: str = ""


def cards_for(visit: Visit, asked: SearchRequest, hits: list[Hit]) -> list[Card]:
    """Return a card for each of this site's hits."""
    cards = []
    for hit, facts in zip(hits, _telling_facts(visit, hits), strict=True):
        catalogue, record = hit
        link = page_of(record, catalogue.key, asked.request.addresses)
        preview = ""
        if visit.site.settings.previews:
            preview = preview_of(catalogue.assets().assets(record))
        cards.append(Card(asked.listed(hit), link, preview, facts))
    return cards


def _telling_facts(visit: Visit, hits: list[Hit]) -> list[Facts]:
    """Return, for each hit, the first few facts that tell it from the others.

    What all the records have in common is left out, unless it is a well-known number.
    """
    all_facts = [_facts(visit, catalogue, record) for catalogue, record in hits]
    well_known = {label for label, slider in visit.controls.sliders.items() if slider.scale}
    common: set[tuple[str, str]] = set()
    if len(all_facts) > 1:
        common = set.intersection(*(set(facts.items()) for facts in all_facts))
    telling = []
    for facts in all_facts:
        kept = [
            (label, text)
            for label, text in facts.items()
            if label in well_known or (label, text) not in common
        ]
        telling.append(tuple(kept[:_MAX_FACTS]))
    return telling


def _facts(visit: Visit, catalogue: Catalogue, record: Record) -> dict[str, str]:
    """Return the values that a record's card could show, by label, the most interesting first."""
    fields = catalogue.schema().fields
    facts = {}
    for label, column, unit in _fields_of_interest(visit, catalogue, record):
        if column and column in fields:
            text = as_text(_rounded(fields[column].value_in(record), unit))
            if 0 < len(text) <= _MAX_FACT_LENGTH:
                facts[label] = text + unit
    return facts


def _fields_of_interest(visit: Visit, catalogue: Catalogue, record: Record) -> list[_ShownField]:
    """Return the numbers that are well known or filtered by, the sort's fields, and the menus'."""

    def field_of(slider: Slider) -> _ShownField:
        return _ShownField(slider.label, slider.columns.get(catalogue), slider.unit)

    sliders = visit.controls.sliders.values()
    shown = [
        field_of(slider)
        for slider in sliders
        if slider.scale or any(name in visit.given for name in slider.parameters)
    ]
    for term in visit.value("sort").split(","):
        name = term.lstrip("-+ ")
        if name != "datetime" and all(name != field.column for field in shown):
            shown.append(_ShownField(label_of(name), name))
    for menu in visit.controls.menus.values():
        shown.append(_ShownField(menu.label, menu.columns.get(catalogue)))
    if not record.document:  # A STAC item's other numbers are seldom of interest.
        shown += [field_of(slider) for slider in sliders]
    return shown


def _rounded(value: object, unit: str) -> object:
    """Shorten a float for reading at a glance. Any other value is returned as it is."""
    if type(value) is not float:
        return value
    if unit:
        return round(value, 1)
    if abs(value) >= 1:
        return round(value, 3)
    return f"{value:.3g}"
