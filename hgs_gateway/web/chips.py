"""The criteria in force, in a visitor's words, each with the address of the search without it."""

import re
from collections.abc import Iterator
from contextlib import suppress

from hgs_gateway.errors import UnavailableError
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS
from hgs_gateway.web.controls import Controls, is_choice, label_of
from hgs_gateway.web.visit import Visit

_LABELS = {
    "words": "Words: {}",
    "text": "Text: {}",
    "date_after": "From {}",
    "date_before": "To {}",
    "date_on": "On {}",
    "intersects": "Area on the map",
    "filter": "Filter: {}",
}
_SIGNS = {"is": ":", "min": " ≥", "max": " ≤"}
_OBJECT_ID = r"[^,\s]+"  # One of a list such as "3, 14 15".


def chips(visit: Visit) -> Iterator[tuple[str, str]]:
    """Yield the label of each criterion, and the address of the same search without it."""
    if any(name in visit.given for name in BOUNDS):
        yield "Box on the map", visit.address({name: [] for name in BOUNDS})
    for name, values in visit.given.items():
        for value in dict.fromkeys(values):
            if label := _label(visit, name, value):
                other_values = [other for other in values if other != value]
                yield label, visit.address({name: other_values})


def _label(visit: Visit, name: str, value: str) -> str:
    """Return the label of one parameter's chip, or '' if it has none of its own."""
    if is_choice(name):
        return _choice_label(visit.controls, name, value)
    if name == "object" or name.isdecimal():  # HGS has both spellings for Explain objects.
        labels = _object_labels(visit)
        return ", ".join(labels.get(id, id) for id in re.findall(_OBJECT_ID, value))
    return _LABELS.get(name, "").format(value)


def _choice_label(controls: Controls, name: str, value: str) -> str:
    """Return a label such as "Cloud cover ≤ 20%" or "Platform: Landsat 8"."""
    kind, _, subject = name.partition(".")
    sign = _SIGNS[kind]
    for slider in controls.sliders.values():
        if name in slider.parameters:
            return f"{slider.label}{sign} {value}{slider.unit}"
    label = controls.menus[subject].label if subject in controls.menus else label_of(subject)
    return f"{label}{sign} {value}"


def _object_labels(visit: Visit) -> dict[str, str]:
    """Return a label for each Explain object of the visit's catalogues, by its id as text."""
    labels = {}
    for catalogue in visit.catalogues:
        with suppress(UnavailableError):
            for attribute in catalogue.attributes():
                for item in attribute.walk():
                    labels[str(item.id)] = f"{label_of(attribute.name)}: {item.name}"
    return labels
