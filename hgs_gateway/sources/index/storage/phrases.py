"""Prepare a record's searched text. What many records say alike is kept once, as a *phrase*.

A search reads all the phrases, and finds the rest of the text by its trigrams. So common words that
never stand together cost no more than any others.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

from hgs_gateway.model.record import FieldName, Record
from hgs_gateway.model.values.text import SEPARATOR, as_text, bare, fold, spaced

MAX_PHRASES = 20_000
MAX_CHARACTERS = 2 << 20
"""The limit for all of a segment's phrases together."""
_LEAST_RECORDS = 200  # Fewer do not show whether a field repeats itself.
_LEAST_REPEATS = 3  # A field's values must come this many times each, on average.
_PADDING = ["", ""]  # It makes every letter the start of a trigram, so short texts can be found.


class Phrases:
    """Numbers the phrases of a segment, from 1, as its records are written.

    A record's phrase is the text of those fields that repeat themselves in the first records.
    """

    def __init__(self, fields: tuple[FieldName, ...], first_records: list[Record]) -> None:
        self._repeating = [name for name in fields if _repeats(name, first_records)]
        self._others = [name for name in fields if name not in self._repeating]
        self._numbers: dict[tuple[str, ...], int] = {}
        self._record_counts: Counter[int | None] = Counter()
        self._characters_left = MAX_CHARACTERS

    def keys_of(self, record: Record) -> tuple[int | None, str, str | None]:
        """Return a record's ``phrase``, ``text`` and ``bare`` for the table ``keys``.

        They are its phrase's number, its other text, and that text without accents if it has any.
        """
        phrase = tuple([as_text(v) for name in self._repeating for v in record.values(name)])
        own_texts = [as_text(value) for name in self._others for value in record.values(name)]
        number = self._numbers.get(phrase)
        if phrase and number is None:
            number = self._add(phrase)
            if number is None:
                own_texts += phrase
        self._record_counts[number] += 1
        return number, *_searchable(own_texts)

    def rows(self) -> Iterator[tuple[object, ...]]:
        """Yield the rows of the table ``phrases``."""
        for phrase, number in self._numbers.items():
            yield number, *_searchable(phrase), self._record_counts[number]

    def _add(self, phrase: tuple[str, ...]) -> int | None:
        """Give a new phrase its number, or return None if there is no room for it."""
        if len(self._numbers) >= MAX_PHRASES:
            return None
        length = sum(map(len, phrase))
        if length >= self._characters_left:
            return None
        self._characters_left -= length
        self._numbers[phrase] = len(self._numbers) + 1
        return self._numbers[phrase]


def _repeats(name: FieldName, records: list[Record]) -> bool:
    values = [as_text(record.values(name)) for record in records]
    return len(values) >= _LEAST_RECORDS and _LEAST_REPEATS * len(set(values)) <= len(values)


def _searchable(texts: Iterable[str]) -> tuple[str, str | None]:
    """Join some texts, and return them case-folded, and also without accents unless ASCII."""
    distinct = dict.fromkeys(map(spaced, texts))
    folded = SEPARATOR.join([*map(fold, distinct), *_PADDING])
    if folded.isascii():
        return folded, None
    return folded, SEPARATOR.join([*map(bare, distinct), *_PADDING])
