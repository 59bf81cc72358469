"""What HGS's extensions ask of fields: a filter, words, an order, and the fields to show."""

import re
from collections.abc import Iterable

from hgs_gateway.model.record import FieldName
from hgs_gateway.model.search.conditions import Condition, Contains, all_of
from hgs_gateway.protocols.common.criteria import SortTerm
from hgs_gateway.protocols.common.limits import check_names

MAX_WORDS = 50
MAX_SORTS = 5
MAX_FIELDS = 200


def read_words(text: str) -> tuple[str, ...]:
    """Quotes keep a phrase together. The readers here raise ValueError."""
    found = re.findall(r'["“”]([^"“”]*)["“”]|([^\s"“”]+)', text)
    words = tuple(filter(None, (" ".join((phrase or word).split()) for phrase, word in found)))
    if len(words) > MAX_WORDS or len(text) > 1000:
        raise ValueError(f"has over {MAX_WORDS} words or 1000 characters")
    return words


def read_names(text: str, most: int = MAX_FIELDS) -> tuple[str, ...]:
    """Double quotes keep a comma in a name."""
    found = (name.strip().replace('"', "") for name in re.findall(r'(?:"[^"]*"|[^,])+', text))
    names = tuple(dict.fromkeys(filter(None, found)))
    if not 0 < len(names) <= most:
        raise ValueError(f"does not name from 1 to {most} fields")
    check_names(names)
    return tuple(name.removeprefix("properties.") for name in names)


def read_sort(text: str) -> tuple[SortTerm, ...]:
    """Read fields with commas between, and a minus before each one that descends."""
    return tuple(
        SortTerm(re.sub(r"^[-+]?(?:properties\.)?", "", name), name.startswith("-"))
        for name in read_names(text, MAX_SORTS)
    )


def words_test(words: Iterable[str], fields: tuple[FieldName, ...]) -> Condition:
    return all_of(Contains(fields, word, ignores_accents=True) for word in words)
