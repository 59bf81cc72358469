"""How cells read as text and as numbers, and how text compares."""

import json
import math
import re
import unicodedata
from datetime import date, datetime
from decimal import Decimal

from hgs_gateway.model.values.time import Period, from_datetime, iso_instant, iso_period

# Joins folded values so that they can be searched as one. `fold` never returns it.
SEPARATOR = "\x1f"

_STROKED = str.maketrans("øłđħ", "oldh")  # Unicode does not part these from their strokes.
SPACES = " \t\r\n\xa0"
_SPACES = re.compile(f"[{SPACES}]+")
_ACCENTS = re.compile("[\u0300-\u036f]")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)

# What exports write for "no value". Case matters: Nan is a province.
EMPTY_MARKS = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "\\N"))
_NO_VALUE = {mark.lower() for mark in EMPTY_MARKS} | {"none", "nat", "-", "--"}


def fold(text: str) -> str:
    """Text without case, its accents composed. Turkish dotted and dotless i both become i."""
    if text.isascii():
        text = text.lower()
    else:
        text = unicodedata.normalize("NFD", text).casefold().replace("i\u0307", "i")
        text = unicodedata.normalize("NFC", text.replace("ı", "i"))
        text = text.replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")  # As SQLite reads them.
    return text.replace("\0", "\ufffd").replace(SEPARATOR, "\ufffd")


def spaced(text: str) -> str:
    """With one space for each run of spaces, tabs and line breaks, as a reply shows them."""
    return _SPACES.sub(" ", text) if "  " in text or not text.isprintable() else text


def bare(text: str) -> str:
    """Text without case or accents. Marks that spell, as in kana or Devanagari, stay."""
    return text if (text := fold(text)).isascii() else unaccented(text)


def unaccented(text: str) -> str:
    """What is left is decomposed."""
    return _ACCENTS.sub("", unicodedata.normalize("NFD", text)).translate(_STROKED)


def as_text(value: object) -> str:
    """Any cell as text, the same whichever kind of source held it. An empty cell gives ''."""
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float():
            return repr(value).removesuffix(".0")
        case datetime():
            return iso_instant(from_datetime(value))
        case date():
            return value.isoformat()
        case Period():
            return iso_period(value)
        case list() | tuple():
            return ", ".join(as_text(item) for item in value)
        case dict():
            return json.dumps(value, ensure_ascii=False, default=as_text)
        case bytes() | memoryview():
            return value.hex()
    return str(value)


def as_number(value: object) -> float | None:
    """A cell as a finite number, with a period or a comma as the decimal mark, or else None."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        value = value.strip().replace("\u2212", "-")
        if not _NUMBER.fullmatch(value):
            return None
        value = value.replace(",", ".")
    elif isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        return None
    try:
        number = float(value)
    except OverflowError:
        return None
    return number if math.isfinite(number) else None


def is_blank(value: object) -> bool:
    """Whether a cell that should hold a place, a time or a number says that there is none."""
    if isinstance(value, str):
        return len(value) < 12 and value.strip().lower() in _NO_VALUE
    return value is None or value != value


def without_point(value: object) -> object:
    """Return a whole number as an integer, so that JSON has 5 for 5.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
