"""Ways to rewrite a field's text before it is tested, sorted or shown. Each may give several."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from hgs_gateway.model.record import dcmi_type
from hgs_gateway.model.values.text import fold, unaccented

_ORBIT_STATES = ("ascending", "descending", "geostationary")
_LIST_SEPARATOR = r"\s*[,;|+]\s*"
# As in "4326", "4326.0", "EPSG:4326" and an address that ends in "EPSG/0/4326".
_EPSG_CODE = r"(?i)^(?:.*EPSG\D+(?:0/)?)?([1-9]\d{3,4})(?:\.0)?$"
_POLARIZATION = r"\b[HV]{2}\b"


def _orbit_state(text: str) -> list[str]:
    """Return the state that a text such as "A" or "desc" abbreviates, if any."""
    if not text:
        return []
    return [state for state in _ORBIT_STATES if state.startswith(text.lower())]


def _polarizations(text: str) -> list[str]:
    """Return each radar polarization in a text such as "VV_VH", once."""
    found = re.findall(_POLARIZATION, text.upper().replace("_", " "))
    return list(dict.fromkeys(found))


FORMS: dict[str, Callable[[str], Iterable[str]]] = {
    "present": lambda _: ["true"],  # Even for an empty list, which has no member to test.
    "folded": lambda text: [fold(text)],
    "unaccented": lambda text: [unicodedata.normalize("NFC", unaccented(text))],
    "listed": lambda text: re.split(_LIST_SEPARATOR, text),
    "epsg": lambda text: re.findall(_EPSG_CODE, text),
    "dcmi type": lambda text: [dcmi_type(text)],
    "orbit state": _orbit_state,
    "polarizations": _polarizations,
}


def rewritten(text: str, form: Iterable[str]) -> list[str]:
    """Apply the named `FORMS` to a text, one after another, and return the texts that result."""
    texts = [text]
    for name in form:
        texts = [new for old in texts for new in FORMS[name](old)]
    return texts
