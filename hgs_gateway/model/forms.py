"""Ways to rewrite a field's text before it is tested, sorted or shown. Each may give several."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from hgs_gateway.model.record import dcmi_type
from hgs_gateway.model.values.text import fold, unaccented

_ORBIT_STATES = {"a": "ascending", "d": "descending", "g": "geostationary"}


def _orbit_state(text: str) -> list[str]:
    state = _ORBIT_STATES.get(text[:1].lower(), "")
    return [state] if text and state.startswith(text.lower()) else []


FORMS: dict[str, Callable[[str], Iterable[str]]] = {
    "present": lambda _: ["true"],  # Even for an empty list, which has no member to test.
    "folded": lambda text: [fold(text)],
    "unaccented": lambda text: [unicodedata.normalize("NFC", unaccented(text))],
    "listed": lambda text: re.split(r"\s*[,;|+]\s*", text),
    "epsg": lambda text: re.findall(r"(?i)^(?:.*EPSG\D+(?:0/)?)?([1-9]\d{3,4})(?:\.0)?$", text),
    "dcmi type": lambda text: [dcmi_type(text)],
    "orbit state": _orbit_state,
    "polarizations": lambda text: dict.fromkeys(
        re.findall(r"\b[HV]{2}\b", text.upper().replace("_", " "))
    ),
}


def rewritten(text: str, form: Iterable[str]) -> list[str]:
    texts = [text]
    for name in form:
        texts = [new for old in texts for new in FORMS[name](old)]
    return texts
