"""Split a column's name into words, and look up what they mean, in ten languages.

The words are data, in the TOML files beside this one. A meaning is the name of a table in
names.toml, such as "lon" or "acquired", and a word may have several.
"""

import re
import tomllib
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from hgs_gateway.model.values.text import bare, fold

KANA_AND_HAN = re.compile("([\u3040-\u30ff\u3400-\u9fff]+)")
"""A run of Chinese or Japanese. It is a group, so that `split` keeps the runs."""

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
# A word in a name's shape, where A is a capital, a is another letter and 9 is a digit.
_WORD_SHAPE = re.compile("A+(?!a)|A?a+|9+")
_MAX_NAME_LENGTH = 200
_MAX_WORD_LENGTH = 40
_MAX_KANA_OR_HAN_WORD_LENGTH = 8
_MIN_STEM_LENGTH = 3

# Short runs of letters are known words by chance, which limits how a compound may be split.
_MIN_PART_LENGTH = 3
_MIN_TELLING_PART_LENGTH = 4
_MIN_LENGTH_BEFORE_LINKING_S = 5
_ALLOWED_SHORT_PARTS = {"x", "y", "ul", "ur", "ll", "lr", "nw", "ne", "sw", "se", "bc", "id", "dt"}


class _Dictionary(NamedTuple):
    """The meanings of whole words, and of the stems that may take any ending."""

    words: dict[str, set[str]]
    stems: dict[str, set[str]]


@cache
def table(name: str) -> dict[str, Any]:
    """Return the contents of one of the TOML files: "names", "dates" or "hemispheres"."""
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


def spellings(words: str) -> set[str]:
    """Return each word without case or accents, and also with its umlauts as ae, oe and ue."""
    without_umlauts = fold(words).translate(_UMLAUTS)
    return set(bare(words).split() + bare(without_umlauts).split())


def means(name: str, *wanted: str) -> bool:
    """Tell whether any word of a name has any of the wanted meanings."""
    return any(not meanings(word).isdisjoint(wanted) for word in words_of(name))


@lru_cache(maxsize=4096)
def meanings(word: str) -> frozenset[str]:
    """Return the meanings of a word, or else those of the longest known stem that begins it."""
    dictionary = _dictionary()
    if word in dictionary.words:
        return frozenset(dictionary.words[word])
    longest = min(len(word), _MAX_WORD_LENGTH)
    for length in reversed(range(_MIN_STEM_LENGTH, longest + 1)):
        if found := dictionary.stems.get(word[:length]):
            return frozenset(found)
    return frozenset()


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Return the words of a name, without case or accents.

    Words that are run together, as in "minlat", are split if they are known.
    """
    words: list[str] = []
    for written in _written_words(unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH])):
        for run in KANA_AND_HAN.split(bare(written)):
            if KANA_AND_HAN.match(run):
                words += _split_kana_and_han(run)
            elif run:
                words += _split_compound(run)
    return tuple(words)


@cache
def _dictionary() -> _Dictionary:
    """Turn names.toml into the meanings of each word. A word that ends in ``*`` is a stem too."""
    words = defaultdict(set)
    stems = defaultdict(set)
    for meaning, languages in table("names").items():
        for word in spellings(" ".join(languages.values())):
            words[word.rstrip("*")].add(meaning)
            if word.endswith("*"):
                stems[word.removesuffix("*")].add(meaning)
    return _Dictionary(dict(words), dict(stems))


def _is_known(word: str) -> bool:
    return word in _dictionary().words


def _written_words(name: str) -> list[str]:
    """Split a name at punctuation, digits and capitals: "UTCTime_2" gives UTC, Time and 2."""
    shape = "".join(map(_shape_of, name))
    return [name[found.start() : found.end()] for found in _WORD_SHAPE.finditer(shape)]


def _shape_of(character: str) -> str:
    if character.isdigit():
        return "9"
    if character.isupper():
        return "A"
    return "a" if character.isalpha() else " "


def _split_kana_and_han(run: str) -> list[str]:
    """Split Chinese or Japanese, which have no spaces, by taking the longest known word each time.

    Unknown characters that stand together count as one word.
    """
    pieces = []
    while run:
        piece = _longest_known_prefix(run) or run[0]
        pieces.append(piece)
        run = run.removeprefix(piece)
    words: list[str] = []
    for are_known, neighbours in groupby(pieces, key=_is_known):
        if are_known:
            words.extend(neighbours)
        else:
            words.append("".join(neighbours))
    return words


def _longest_known_prefix(run: str) -> str:
    for length in range(_MAX_KANA_OR_HAN_WORD_LENGTH, 0, -1):
        if _is_known(run[:length]):
            return run[:length]
    return ""


def _split_compound(word: str) -> tuple[str, ...]:
    """Split a word into known words, or else into those and one unknown word at either end.

    A word that cannot be split so is returned whole.
    """
    if _is_known(word) or len(word) > _MAX_WORD_LENGTH:
        return (word,)
    if parts := _split_into_known(word):
        return parts
    for unknown_length in range(_MIN_PART_LENGTH, len(word) - _MIN_TELLING_PART_LENGTH + 1):
        ending = _split_into_known(word[unknown_length:])
        if _has_telling_part(ending):
            return word[:unknown_length], *ending
        if not meanings(word):  # With a known stem, the rest is only the word's own ending.
            beginning = _split_into_known(word[:-unknown_length])
            if _has_telling_part(beginning):
                return *beginning, word[-unknown_length:]
    return (word,)


def _has_telling_part(parts: tuple[str, ...]) -> bool:
    """Tell whether any part is too long to be a known word by chance."""
    return any(len(part) >= _MIN_TELLING_PART_LENGTH for part in parts)


@lru_cache(maxsize=4096)
def _split_into_known(word: str) -> tuple[str, ...]:
    """Return the known words that make up the whole of a word, or () if there are none."""
    for length in range(len(word), 0, -1):
        head, rest = word[:length], word[length:]
        is_too_short = length < _MIN_PART_LENGTH and head not in _ALLOWED_SHORT_PARTS
        if is_too_short or not _is_known(head):
            continue
        if not rest:
            return (head,)
        tail = _split_into_known(rest)
        if not tail and rest.startswith("s") and length >= _MIN_LENGTH_BEFORE_LINKING_S:
            # German and Dutch join words with an s, as in "Anfangsdatum".
            tail = _split_into_known(rest.removeprefix("s"))
        if tail:
            return head, *tail
    return ()
