"""Read the words to search for, and the fields to sort by or to show.

The readers raise ValueError, with words that can follow a parameter's name.
"""

import re
from collections.abc import Iterable

from hgs_gateway.model.record import FieldName
from hgs_gateway.model.search.conditions import Condition, Contains, all_of
from hgs_gateway.protocols.common.criteria import SortTerm
from hgs_gateway.protocols.common.limits import check_names

MAX_WORDS = 50
MAX_SORTS = 5
MAX_FIELDS = 200
_MAX_WORDS_LENGTH = 1000

_PHRASE_OR_WORD = r'["“”]([^"“”]*)["“”]|([^\s"“”]+)'
_NAME = r'(?:"[^"]*"|[^,])+'  # It runs to the next comma that is not in quotes.
_SIGN_AND_PREFIX = r"^[-+]?(?:properties\.)?"


def read_words(text: str) -> tuple[str, ...]:
    """Read words with spaces between. Quotes, straight or curly, keep a phrase together."""
    words = []
    for phrase, word in re.findall(_PHRASE_OR_WORD, text):
        if parts := (phrase or word).split():
            words.append(" ".join(parts))
    if len(words) > MAX_WORDS or len(text) > _MAX_WORDS_LENGTH:
        raise ValueError(f"has over {MAX_WORDS} words or {_MAX_WORDS_LENGTH} characters")
    return tuple(words)


def read_names(text: str, most: int = MAX_FIELDS) -> tuple[str, ...]:
    """Read fields' names with commas between. Double quotes keep a comma in a name."""
    unquoted = (name.strip().replace('"', "") for name in re.findall(_NAME, text))
    names = tuple(dict.fromkeys(name for name in unquoted if name))
    if not 0 < len(names) <= most:
        raise ValueError(f"does not name from 1 to {most} fields")
    check_names(names)
    return tuple(name.removeprefix("properties.") for name in names)


def read_sort(text: str) -> tuple[SortTerm, ...]:
    """Read fields with commas between, and a minus before each one that descends."""
    return tuple(
        SortTerm(re.sub(_SIGN_AND_PREFIX, "", name), descends=name.startswith("-"))
        for name in read_names(text, MAX_SORTS)
    )


def words_test(words: Iterable[str], fields: tuple[FieldName, ...]) -> Condition:
    """Return the condition that each word is in one of the fields, in any case or accent."""
    return all_of(Contains(fields, word, ignores_accents=True) for word in words)
