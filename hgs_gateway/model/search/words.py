"""Whole words. A word is a run of letters and digits, or one character of an unspaced script."""

import re
import unicodedata
from dataclasses import dataclass

from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.search.conditions import Like
from hgs_gateway.model.search.patterns import Test, like, literal_of
from hgs_gateway.model.values.text import fold

_MAX_REMEMBERED = 30_000
# Thai, Lao, Myanmar, Khmer, kana and Han.
_UNSPACED = (
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
)


@dataclass(frozen=True, slots=True)
class Words(Like):
    """The pattern's words are side by side in the text, in any case. A mask stays in its word."""

    is_first: bool = False
    is_last: bool = False

    def accepts(self, value: str) -> bool:
        return _phrase(self.pattern, self.is_first, self.is_last)(value)

    @property
    def literal(self) -> str:
        return _longest_literal(self.pattern)


class _Spacing(dict[int, str]):
    """For `str.translate`, to leave spaces between words and nothing else."""

    def __missing__(self, code: int) -> str:
        if unicodedata.category(character := chr(code))[0] not in "LMN":
            character = " "
        if len(self) >= _MAX_REMEMBERED:  # A visitor can send each of a million characters.
            self.clear()
        spaced = f" {character} " if re.match(_UNSPACED, character) else character
        self[code] = spaced
        return spaced


_SPACING = _Spacing()


def _spaced(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_SPACING)


@cached_by_text
def words_of(pattern: str) -> tuple[str, ...]:
    """A LIKE pattern for each of its words. A ``%`` alone at either end asks for no word."""
    spaced = re.sub(r"(?s)(?:\\.|[^%_])+", lambda found: _spaced(found[0]), pattern)
    return tuple(re.sub(r"^\s*%+\s+(?=\S)|(?<=\S)\s+%+\s*$", "", spaced).split())


@cached_by_text
def _longest_literal(pattern: str) -> str:
    return max(map(literal_of, words_of(pattern)), key=len, default="")


@cached_by_text
def _phrase(pattern: str, is_first: bool, is_last: bool) -> Test:
    """Whether a text has these words side by side, in any case."""
    wanted, needle = words_of(pattern), fold(_longest_literal(pattern))
    tests = [like(word, True) for word in wanted]
    is_masked = bool(re.search("[%_]", "".join(wanted)))
    plain = "^" * is_first + f" {fold(' '.join(wanted))} " + "$" * is_last

    def is_in(text: str) -> bool:
        if not wanted or needle not in fold(text):
            return False
        words = _spaced(text).split()
        if not is_masked:
            return plain in f"^ {fold(' '.join(words))} $"
        last = len(words) - len(tests)
        starts = range(max(0, last) if is_last else 0, (min(0, last) if is_first else last) + 1)
        return any(all(test(words[at + n]) for n, test in enumerate(tests)) for at in starts)

    return is_in
