"""Recognise Korean, Chinese and Japanese in their two-byte code pages, even from a few words.

Almost any bytes decode in each of them, but only in the right one do they give everyday characters.
"""

import re
from typing import NamedTuple


class _Block(NamedTuple):
    """The ranges of codes in which a standard keeps its everyday characters."""

    encoding: str
    ranges: list[tuple[int, int]]

    def count_in(self, letters: list[str]) -> int:
        """Return how many of the letters are in this block."""
        codes = (int.from_bytes(letter.encode(self.encoding, "ignore")) for letter in letters)
        return sum(any(first <= code <= last for first, last in self.ranges) for code in codes)


_KOREAN = "cp949"
_EVERYDAY = {
    _KOREAN: _Block("cp949", [(0xB0A1, 0xC8FE)]),
    "gb18030": _Block("gb2312", [(0xB0A1, 0xD7F9)]),
    "cp932": _Block("cp932", [(0x815B, 0x815B), (0x829F, 0x8396), (0x889F, 0x9872)]),
    "cp950": _Block("cp950", [(0xA440, 0xC67E)]),
}
EAST_ASIAN_PAGES = tuple(_EVERYDAY)
"""The code pages, in the order in which they are tried."""
_MIN_EVERYDAY_FRACTION = 0.85
_MIN_HANGUL_FRACTION = 0.95
_MAX_CHANCE_SYLLABLES = 7

_BELOW_ALPHABETS = re.compile(rb"[\x80-\xbf]")  # Cyrillic and Greek letters lie above these.
# Two or more East Asian characters that are not in the middle of a Latin word.
_WORD = re.compile(r"(?<![^\W\d_])[^\x00-\u2fff]{2,}+(?![a-z])")
_SPACED_HANGUL = re.compile("[\uac00-\ud7a3]{2} [\uac00-\ud7a3]{2}")
_PRIVATE_USE_START = "\ue000"

# Unicode numbers each Hangul syllable by its first consonant, its vowel and its last consonant.
_FIRST_SYLLABLE = 0xAC00
_VOWELS = 21
_ENDINGS = 28
_DOUBLED_CONSONANTS = (1, 4, 8, 10, 13)
_RARE_VOWELS = (3, 10, 15)
_SIMPLE_ENDINGS = (0, 1, 4, 8, 16, 17, 19, 21)


def east_asian_encoding(data: bytes) -> str:
    """Return the code page in which some bytes are words of everyday characters, or else ''."""
    if not _BELOW_ALPHABETS.search(data):
        return ""
    for encoding, everyday in _EVERYDAY.items():
        text = data.decode(encoding, "replace")
        if not _WORD.search(text):
            continue
        letters = list(filter(_is_foreign_letter, text))
        if encoding == _KOREAN:
            if _is_korean(text, letters):
                return encoding
        elif everyday.count_in(letters) > _MIN_EVERYDAY_FRACTION * len(letters):
            return encoding
    return ""


def _is_foreign_letter(character: str) -> bool:
    """Tell whether it is a letter beyond ASCII, or the junk that a wrong code page gives."""
    is_wide_ascii = "\uff01" <= character <= "\uff5e"
    if character.isascii() or is_wide_ascii:
        return False
    return character.isalpha() or character >= _PRIVATE_USE_START


def _is_korean(text: str, letters: list[str]) -> bool:
    """Tell whether a text that was decoded as Korean really is.

    Some Chinese reads as Hangul too, but not for long, nor in spaced words, nor in usual sounds.
    """
    if _EVERYDAY[_KOREAN].count_in(letters) <= _MIN_HANGUL_FRACTION * len(letters):
        return False
    if len(set(letters)) > _MAX_CHANCE_SYLLABLES or _SPACED_HANGUL.search(text):
        return True
    return all(map(_is_usual_syllable, letters))


def _is_usual_syllable(syllable: str) -> bool:
    consonant, rest = divmod(ord(syllable) - _FIRST_SYLLABLE, _VOWELS * _ENDINGS)
    vowel, ending = divmod(rest, _ENDINGS)
    is_rare = consonant in _DOUBLED_CONSONANTS or vowel in _RARE_VOWELS
    return not is_rare and ending in _SIMPLE_ENDINGS
