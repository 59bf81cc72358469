"""The criteria in force, in a visitor's words, each with the address of the search without it."""

import re
from collections.abc import Iterator
from contextlib import suppress

from hgs_gateway.errors import UnavailableError
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS
from hgs_gateway.web.controls import is_choice, label_of
from hgs_gateway.web.visit import Visit

_LABELS = {
    "words": "Words: {}", "text": "Text: {}", "date_after": "From {}", "date_before": "To {}",
    "date_on": "On {}", "intersects": "Area on the map", "filter": "Filter: {}",
}  # fmt: skip


def chips(visit: Visit) -> Iterator[tuple[str, str]]:
    if any(name in visit.given for name in BOUNDS):
        yield "Box on the map", visit.address({name: [] for name in BOUNDS})
    for name, values in visit.given.items():
        for value in dict.fromkeys(values):
            if label := _label(visit, name, value):
                yield label, visit.address({name: [other for other in values if other != value]})


def _label(visit: Visit, name: str, value: str) -> str:
    if is_choice(name):
        kind, _, subject = name.partition(".")
        slider = next((s for s in visit.controls.sliders.values() if name in s.parameters), None)
        control, unit = slider or visit.controls.menus.get(subject), slider.unit if slider else ""
        sign = {"is": ":", "min": " ≥", "max": " ≤"}[kind]
        return f"{control.label if control else label_of(subject)}{sign} {value}{unit}"
    if name == "object" or name.isdecimal():
        names: dict[str, str] = {}
        for catalogue in visit.catalogues:
            with suppress(UnavailableError):
                for root in catalogue.attributes():
                    names |= {str(o.id): f"{label_of(root.name)}: {o.name}" for o in root.walk()}
        return ", ".join(names.get(id, id) for id in re.findall(r"[^,\s]+", value))
    return _LABELS.get(name, "").format(value)
