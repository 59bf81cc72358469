"""The words that sources use, in ten languages. They are data, in the files beside this one."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

from hgs_gateway.model.values.text import bare, fold

KANA_AND_HAN = re.compile("([\u3040-\u30ff\u3400-\u9fff]+)")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_SHORT_PARTS = {"x", "y", "ul", "ur", "ll", "lr", "nw", "ne", "sw", "se", "bc", "id", "dt"}
_LONGEST = 40


@cache
def table(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))


def spellings(words: str) -> set[str]:
    """Each as it compares, and also as it is written with no umlauts to hand."""
    return {*bare(words).split(), *bare(fold(words).translate(_UMLAUTS)).split()}


@cache
def _words() -> tuple[dict[str, set[str]], dict[str, set[str]]]:
    """The meanings of whole words, and of stems."""
    whole, stems = defaultdict(set), defaultdict(set)
    for meaning, languages in table("names").items():
        for word in spellings(" ".join(languages.values())):
            whole[word.rstrip("*")].add(meaning)
            if word.endswith("*"):
                stems[word[:-1]].add(meaning)
    return dict(whole), dict(stems)


@lru_cache(maxsize=4096)
def meanings(word: str) -> frozenset[str]:
    whole, stems = _words()
    starts = (word[:length] for length in range(min(len(word), _LONGEST), 2, -1))
    return frozenset(whole.get(word) or next(filter(None, map(stems.get, starts)), ()))


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Without case or accents. Words that are run together are parted, if they are known."""
    found: list[str] = []
    for word in _written_words(unicodedata.normalize("NFKC", name[:200])):
        for number, run in enumerate(KANA_AND_HAN.split(bare(word))):
            found += _by_dictionary(run) if number % 2 else _parted(run) if run else ()
    return tuple(found)


def _written_words(name: str) -> list[str]:
    shapes = "".join(
        "9" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else " " for c in name
    )
    return [name[found.start() : found.end()] for found in re.finditer("A+(?!a)|A?a+|9+", shapes)]


def _by_dictionary(run: str) -> list[str]:
    """Chinese and Japanese have no spaces, so the longest known word is taken each time."""
    whole, at, parts = _words()[0], 0, []
    while at < len(run):
        known = next((run[at:end] for end in range(at + 8, at, -1) if run[at:end] in whole), "")
        parts.append(known or run[at])
        at += len(parts[-1])
    runs = ((is_known, list(some)) for is_known, some in groupby(parts, key=whole.__contains__))
    return [word for is_known, some in runs for word in (some if is_known else ["".join(some)])]


def _parted(word: str) -> tuple[str, ...]:
    """Into known words; or else into those and one other, of which neither side is very short."""
    if word in _words()[0] or len(word) > _LONGEST:
        return (word,)
    if parts := _known_parts(word):
        return parts
    for length in range(3, len(word) - 3):
        if (parts := _known_parts(word[length:])) and len(max(parts, key=len)) > 3:
            return word[:length], *parts
        if (
            not meanings(word)
            and len(max(parts := _known_parts(word[:-length]), key=len, default="")) > 3
        ):
            return *parts, word[-length:]
    return (word,)


@lru_cache(maxsize=4096)
def _known_parts(word: str) -> tuple[str, ...]:
    for end in range(len(word), 0, -1):
        head, rest = word[:end], word[end:]
        if head in _words()[0] and (end > 2 or head in _SHORT_PARTS):
            # German and Dutch join words with an s.
            tail = _known_parts(rest) or (
                _known_parts(rest[1:]) if rest[:1] == "s" and end > 4 else ()
            )
            if tail or not rest:
                return head, *tail
    return ()


def means(name: str, *wanted: str) -> bool:
    return any(not meanings(word).isdisjoint(wanted) for word in words_of(name))
