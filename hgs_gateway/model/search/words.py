"""Whole words. A word is a run of letters and digits, or one character of an unspaced script."""

import re
import unicodedata
from dataclasses import dataclass

from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.search.conditions import Like
from hgs_gateway.model.search.patterns import Test, like, literal_of
from hgs_gateway.model.values.text import fold

_MAX_REMEMBERED = 30_000
_WORD_CATEGORIES = ("L", "M", "N")  # Unicode's letters, marks and numbers.
# Thai, Lao, Myanmar, Khmer, kana and Han.
_UNSPACED = (
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)
_BETWEEN_WILDCARDS = r"(?s)(?:\\.|[^%_])+"
_LONE_PERCENT_AT_AN_END = r"^\s*%+\s+(?=\S)|(?<=\S)\s+%+\s*$"


@dataclass(frozen=True, slots=True)
class Words(Like):
    """The pattern's words are side by side in the text, in any case.

    A wildcard stays within its word.
    """

    is_first: bool = False
    """Whether the words must begin the text."""
    is_last: bool = False
    """Whether they must end it."""

    def accepts(self, value: str) -> bool:
        return _phrase_test(self.pattern, (self.is_first, self.is_last))(value)

    @property
    def literal(self) -> str:
        return _longest_literal(self.pattern)


class _Spacing(dict[int, str]):
    """A table for `str.translate` that leaves only words and spaces. It fills as it is used."""

    def __missing__(self, code: int) -> str:
        """Work out and remember what a character becomes.

        One that is in no word becomes a space. One of an unspaced script gets a space on each side,
        which makes it a word by itself.
        """
        character = chr(code)
        if not unicodedata.category(character).startswith(_WORD_CATEGORIES):
            replacement = " "
        elif re.match(_UNSPACED, character):
            replacement = f" {character} "
        else:
            replacement = character
        if len(self) >= _MAX_REMEMBERED:  # A visitor can send each of a million characters.
            self.clear()
        self[code] = replacement
        return replacement


_SPACING = _Spacing()


def _spaced(text: str) -> str:
    """Return a text with spaces, and nothing else, between its words."""
    return unicodedata.normalize("NFC", text).translate(_SPACING)


@cached_by_text
def words_of(pattern: str) -> tuple[str, ...]:
    """Split a LIKE pattern into one for each word. A ``%`` alone at either end asks for no word."""
    spaced = re.sub(_BETWEEN_WILDCARDS, lambda found: _spaced(found.group()), pattern)
    return tuple(re.sub(_LONE_PERCENT_AT_AN_END, "", spaced).split())


@cached_by_text
def _longest_literal(pattern: str) -> str:
    return max((literal_of(word) for word in words_of(pattern)), key=len, default="")


@cached_by_text
def _phrase_test(pattern: str, anchors: tuple[bool, bool]) -> Test:
    is_first, is_last = anchors
    return _Phrase(pattern, is_first=is_first, is_last=is_last).is_in


class _Phrase:
    """A `Words` pattern, prepared once for testing many texts."""

    def __init__(self, pattern: str, *, is_first: bool, is_last: bool) -> None:
        words = words_of(pattern)
        self._is_first = is_first
        self._is_last = is_last
        self._literal = fold(_longest_literal(pattern))
        self._word_tests = [like(word, ignores_case=True) for word in words]
        self._has_wildcards = any("%" in word or "_" in word for word in words)
        # Without wildcards, one search for a substring will do. ^ and $ mark the text's ends.
        start = "^" if is_first else ""
        end = "$" if is_last else ""
        self._substring = f"{start} {fold(' '.join(words))} {end}"

    def is_in(self, text: str) -> bool:
        """Tell whether a text has the words side by side, in any case."""
        if not self._word_tests or self._literal not in fold(text):
            return False
        words = _spaced(text).split()
        if not self._has_wildcards:
            return self._substring in f"^ {fold(' '.join(words))} $"
        return any(self._is_at(start, words) for start in self._possible_starts(len(words)))

    def _possible_starts(self, word_count: int) -> range:
        """Return the indexes at which the phrase may start, in a text of so many words."""
        spare_words = word_count - len(self._word_tests)
        if spare_words < 0:
            return range(0)
        earliest = spare_words if self._is_last else 0
        latest = 0 if self._is_first else spare_words
        return range(earliest, latest + 1)

    def _is_at(self, start: int, words: list[str]) -> bool:
        return all(fits(words[index]) for index, fits in enumerate(self._word_tests, start))
