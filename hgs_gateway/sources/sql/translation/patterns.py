"""A regular expression that finds all that a text search would, in any engine and collation.

Engines fold case by locale, if at all, and none composes accents. So the pattern spells out every
character that folds to each of the text's own. It may find more; the model has the last word.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache

from hgs_gateway.model.values.text import SPACES, bare, fold, spaced

MAX_LENGTH = 40  # The start of a long text narrows as well as all of it.
_RANGES = ((0x41, 0x3100), (0xA640, 0xAC00), (0xF900, 0x11A00), (0x16E40, 0x16E80),
           (0x1D15E, 0x1D1C1), (0x1E900, 0x1E950), (0x2F800, 0x2FA20))  # fmt: skip


@cache
def _tables() -> tuple[dict[str, str], set[str], str]:
    """What folds to each character; the pairs that one character can fold to; and the marks."""
    spellings: dict[str, str] = defaultdict(str)
    pairs: set[str] = set()
    marks: set[str] = set()
    for character in (chr(code) for start, end in _RANGES for code in range(start, end)):
        if 0xFFFE <= ord(character) <= 0xFFFF:
            continue
        if (folded := fold(character)) != character:
            for part in set(folded):
                spellings[part] += character
            pairs.update(folded[at : at + 2] for at in range(len(folded) - 1))
        marks.update(unicodedata.normalize("NFD", character)[1:])
    others = "".join(sorted(mark for mark in marks if not "\u0300" <= mark <= "\u036f"))
    return spellings, pairs, f"[\u0300-\u036f\u1160-\u11ff{others}]"


@cache
def _accented() -> dict[str, str]:
    """The characters that are each one once their case and accents are gone."""
    found: dict[str, str] = defaultdict(str)
    for character in (chr(code) for code in (*range(0x41, 0x530), *range(0x1E00, 0x2200))):
        for part in set(bare(character)) - {character}:
            found[part] += character
    return found


@lru_cache(maxsize=256)
def pattern_for(text: str, ignores_accents: bool = False) -> str:
    if ignores_accents:  # Only its plain letters narrow, each with any accents.
        needle = max(re.findall("[a-z0-9а-я]*", bare(text)[:MAX_LENGTH]), key=len)
        joined = _tables()[1]
        return "[\u0300-\u036f]*".join(
            f"[{c}{_accented().get(c, '')}{_tables()[0].get(c, '')}]"
            + "?" * (at > 0 and needle[at - 1 : at + 1] in joined)
            for at, c in enumerate(needle)
        )
    spellings, pairs, mark = _tables()
    needle, parts = spaced(fold(text))[:MAX_LENGTH], []
    for at, character in enumerate(needle):
        if character == "\ufffd" or unicodedata.combining(character):
            parts.append(".?")  # Stands for a control code, or may be ordered otherwise.
            continue
        if character == " ":
            parts.append(f"[{SPACES}]+")
            continue
        escape = "\\" * (
            character.isascii() and character.isprintable() and not character.isalnum()
        )
        part = f"[{escape}{character}{spellings.get(character, '')}]"
        if unicodedata.normalize("NFD", character) != character:
            part = f"(?:{part}|.?{mark}+)"
        parts.append(part + "?" * (at > 0 and needle[at - 1 : at + 1] in pairs))
        if character == "i" and at + 1 < len(needle):
            parts.append("\u0307?")
    return "".join(parts)
