"""A regular expression that finds all that a text search would, in any engine and collation.

Engines fold case by locale, if at all, and none composes accents. So the pattern spells out every
character that folds to each of the text's own. It may find more; the model has the last word.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

from hgs_gateway.model.values.text import SPACES, bare, fold, spaced

MAX_LENGTH = 40  # The start of a long text narrows as well as all of it.
# The code points among which are all that fold or decompose. Reading the rest would only take time.
_FOLDING_RANGES = (
    range(0x41, 0x3100),
    range(0xA640, 0xAC00),
    range(0xF900, 0xFFFE),
    range(0x10000, 0x11A00),
    range(0x16E40, 0x16E80),
    range(0x1D15E, 0x1D1C1),
    range(0x1E900, 0x1E950),
    range(0x2F800, 0x2FA20),
)
_ACCENTED_RANGES = (range(0x41, 0x530), range(0x1E00, 0x2200))  # Latin, Greek and Cyrillic.
_ACCENTS = "\u0300-\u036f"
_HANGUL_VOWELS_AND_FINALS = "\u1160-\u11ff"
_IOTA = "\u03b9"
_DOT_ABOVE = "\u0307"
_REPLACEMENT_CHARACTER = "\ufffd"
_PLAIN_LETTERS = re.compile("[a-z0-9а-я]*")


class _Folding(NamedTuple):
    spellings: dict[str, str]
    """For each character, those that fold to it, alone or with others."""
    pairs: set[str]
    """The pairs that one character can fold to, such as "ss" from ß."""
    any_mark: str
    """A pattern for a character that may be composed with the one before it."""


@cache
def _folding() -> _Folding:
    """Work out, once, which characters fold to which, by trying all that may fold."""
    spellings: dict[str, str] = defaultdict(str)
    pairs: set[str] = set()
    marks: set[str] = set()
    for character in map(chr, chain(*_FOLDING_RANGES)):
        folded = fold(character)
        if folded != character:
            for part in set(folded):
                spellings[part] += character
            pairs.update(first + second for first, second in pairwise(folded))
        marks.update(unicodedata.normalize("NFD", character)[1:])
    other_marks = re.sub(f"[{_ACCENTS}]", "", "".join(sorted(marks)))
    return _Folding(spellings, pairs, f"[{_ACCENTS}{_HANGUL_VOWELS_AND_FINALS}{other_marks}]")


@cache
def _accented_forms() -> dict[str, str]:
    """Return, for each character, those that become it once their case and accents are gone."""
    forms: dict[str, str] = defaultdict(str)
    for character in map(chr, chain(*_ACCENTED_RANGES)):
        for part in set(bare(character)) - {character}:
            forms[part] += character
    return forms


@lru_cache(maxsize=256)
def pattern_for(text: str) -> str:
    """Return a pattern for a text in any case, spacing or composition of its accents."""
    needle = spaced(fold(text))[:MAX_LENGTH]
    return "".join(_character_pattern(needle, position) for position in range(len(needle)))


@lru_cache(maxsize=256)
def pattern_ignoring_accents(text: str) -> str:
    """Return a pattern for the text's longest run of plain letters, each with any accents."""
    needle = max(_PLAIN_LETTERS.findall(bare(text)[:MAX_LENGTH]), key=len)
    parts = []
    for position, letter in enumerate(needle):
        others = _accented_forms().get(letter, "") + _folding().spellings.get(letter, "")
        optional = "?" if _ends_a_pair(needle, position) else ""
        parts.append(f"[{letter}{others}]{optional}")
    return f"[{_ACCENTS}]*".join(parts)


def _character_pattern(needle: str, position: int) -> str:
    """Return a pattern for every way in which one character of the needle may be stored."""
    character, folding = needle[position], _folding()
    if character == _REPLACEMENT_CHARACTER or unicodedata.combining(character):
        return ".?"  # It stands for a control code, or is a mark that may be ordered otherwise.
    if character == " ":
        return f"[{SPACES}]+"
    is_punctuation = character.isascii() and character.isprintable() and not character.isalnum()
    escape = "\\" if is_punctuation else ""
    pattern = f"[{escape}{character}{folding.spellings.get(character, '')}]"
    if unicodedata.normalize("NFD", character) != character:  # It may be stored in pieces.
        pattern = f"(?:{pattern}|.?{folding.any_mark}+)"
    if character == _IOTA:
        # A subscript iota folds to this letter, and so moves past the accents that follow it.
        follows_accent = position > 0 and _ends_in_a_mark(needle[position - 1])
        optional = "?" if follows_accent or _ends_a_pair(needle, position) else ""
        return f"{pattern}{optional}{folding.any_mark}*"
    if _ends_a_pair(needle, position):  # One stored ß stands for both letters of ss.
        pattern += "?"
    if character == "i" and position + 1 < len(needle):  # A Turkish İ may be stored in pieces too.
        pattern += f"{_DOT_ABOVE}?"
    return pattern


def _ends_in_a_mark(character: str) -> bool:
    return bool(unicodedata.combining(unicodedata.normalize("NFD", character)[-1]))


def _ends_a_pair(needle: str, position: int) -> bool:
    """Tell whether one stored character may stand for both this one and the one before it."""
    return position > 0 and needle[position - 1 : position + 1] in _folding().pairs
