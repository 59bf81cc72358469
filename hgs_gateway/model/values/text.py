"""How cells read as text and as numbers, and how text compares."""

import json
import math
import re
import unicodedata
from datetime import date, datetime
from decimal import Decimal

from hgs_gateway.model.lazy import LazyPattern
from hgs_gateway.model.values.time import Period, from_datetime, iso_instant, iso_period

# Joins folded values so that they can be searched as one. `fold` never returns it.
SEPARATOR = "\x1f"
SPACES = " \t\r\n\xa0"
# What exports write for "no value". Case matters: Nan is a province.
EMPTY_MARKS = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "\\N"))

# Where a place, a time or a number is expected, case does not matter and more marks count.
_BLANK_MARKS = {mark.lower() for mark in EMPTY_MARKS} | {"none", "nat", "-", "--"}
_MAX_BLANK_LENGTH = 11  # With any spaces around the mark.
_REPLACEMENT = "\ufffd"
_DOTTED_I = "i\u0307"
_MINUS_SIGN = "\u2212"
_FIRST_INEXACT_INTEGER = 2**53
_WITHOUT_STROKES = str.maketrans("øłđħ", "oldh")  # Unicode does not part these from their strokes.
_RUN_OF_SPACES = LazyPattern(f"[{SPACES}]+")
_COMBINING_ACCENT = LazyPattern("[\u0300-\u036f]")
# As in "12", "-1.5", "1,5", ".5" and "2e-3".
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def fold(text: str) -> str:
    """Return text without case and with its accents composed, for comparing.

    Turkish dotted and dotless i both become i. NUL and `SEPARATOR` are replaced.
    """
    if text.isascii():
        text = text.lower()
    else:
        text = unicodedata.normalize("NFD", text).casefold()
        text = text.replace(_DOTTED_I, "i").replace("ı", "i")
        text = unicodedata.normalize("NFC", text)
        # SQLite reads these two non-characters as the replacement character.
        text = text.replace("\ufffe", _REPLACEMENT).replace("\uffff", _REPLACEMENT)
    return text.replace("\0", _REPLACEMENT).replace(SEPARATOR, _REPLACEMENT)


def spaced(text: str) -> str:
    """Replace each run of spaces, tabs and line breaks by one space, as a reply shows them."""
    if "  " in text or not text.isprintable():
        return _RUN_OF_SPACES.sub(" ", text)
    return text


def bare(text: str) -> str:
    """Return text without case or accents. Marks that spell, as in kana or Devanagari, stay."""
    folded = fold(text)
    return folded if folded.isascii() else unaccented(folded)


def unaccented(text: str) -> str:
    """Return text without its accents and strokes. What is left is decomposed (NFD)."""
    decomposed = unicodedata.normalize("NFD", text)
    return _COMBINING_ACCENT.sub("", decomposed).translate(_WITHOUT_STROKES)


def as_text(value: object) -> str:
    """Return any cell as text, the same whichever kind of source held it. None gives ''."""
    match value:
        case str():
            return value
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float():
            return repr(value).removesuffix(".0")
        case int():
            return str(value)
        case datetime():
            return iso_instant(from_datetime(value))
        case date():
            return value.isoformat()
    return _compound_as_text(value)


def _compound_as_text(value: object) -> str:
    """Return a period, a list, an object or bytes as text, and anything else as `str` does."""
    match value:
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
    """Return a cell as a finite number, or else None. The decimal mark may be a comma."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        value = value.strip().replace(_MINUS_SIGN, "-")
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
    """Tell whether a cell that should hold a place, a time or a number says that there is none."""
    if isinstance(value, str):
        return len(value) <= _MAX_BLANK_LENGTH and value.strip().lower() in _BLANK_MARKS
    return value is None or value != value  # Only NaN and its like differ from themselves.


def without_point(value: object) -> object:
    """Return a whole number as an integer, so that JSON has 5 for 5.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _FIRST_INEXACT_INTEGER:
        return int(value)
    return value
