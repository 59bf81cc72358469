"""A record's searched text. What many records say alike is kept once, as a numbered phrase.

A search reads all the phrases, and finds the rest of the text by its trigrams. So common words that
never stand together cost no more than any others.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

from hgs_gateway.model.record import FieldName, Record
from hgs_gateway.model.values.text import SEPARATOR, as_text, bare, fold, spaced

MAX_PHRASES = 20_000
MAX_CHARACTERS = 2 << 20
_LEAST_RECORDS = 200


class Phrases:
    def __init__(self, fields: tuple[FieldName, ...], first_records: list[Record]) -> None:
        def repeats(name: FieldName) -> bool:
            values = [as_text(record.values(name)) for record in first_records]
            return len(values) >= _LEAST_RECORDS and 3 * len(set(values)) <= len(values)

        self._repeating = [name for name in fields if repeats(name)]
        self._others = [name for name in fields if name not in self._repeating]
        self._numbers: dict[tuple[str, ...], int] = {}
        self._counts: Counter[int] = Counter()
        self._room = MAX_CHARACTERS

    def keys_of(self, record: Record) -> tuple[int | None, str, str | None]:
        """Its phrase; its other text, folded; and that without accents, if it has any."""
        said = tuple([as_text(v) for name in self._repeating for v in record.values(name)])
        own = [as_text(value) for name in self._others for value in record.values(name)]
        if not (number := self._numbers.get(said)) and said:
            if len(self._numbers) < MAX_PHRASES and (size := sum(map(len, said))) < self._room:
                number = self._numbers[said] = len(self._numbers) + 1
                self._room -= size
            else:
                own += said
        self._counts[number or 0] += 1
        return number, *_searchable(own)

    def rows(self) -> Iterator[tuple[object, ...]]:
        return ((n, *_searchable(said), self._counts[n]) for said, n in self._numbers.items())


def _searchable(texts: Iterable[str]) -> tuple[str, str | None]:
    # The padding makes every letter the start of a trigram, so short texts can be found.
    text = SEPARATOR.join([*map(fold, texts := list(dict.fromkeys(map(spaced, texts)))), "", ""])
    return text, None if text.isascii() else SEPARATOR.join([*map(bare, texts), "", ""])
