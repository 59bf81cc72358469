"""Orders other than the usual one. Missing values come last, and ties keep the usual order."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hgs_gateway.model.fields import START, Field, Value
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.search.conditions import Like
from hgs_gateway.model.values.text import fold

SORTED_CHARACTERS = 200  # Texts sort by so many characters only, so that a cursor stays short.

# To sort UTF-8 backwards, each byte is mirrored. UTF-8 has no byte 0xFF, which is thus free to
# end a text, so that it comes after the longer texts that begin with it.
_MIRRORED_BYTES = bytes((0xFE - byte) % 256 for byte in range(256))
_END_OF_TEXT = b"\xff"
# The kinds of value, in the order in which they come, whichever way a key sorts.
_NUMBER = 0
_TEXT = 1
_MISSING = 2

SortValues = tuple[Value | None, ...]


class Relevance(NamedTuple):
    """A score to sort by: a point for each test that holds, plus the fraction that it fills.

    That is the fraction of a matching value which the test's literal text makes up.
    """

    tests: tuple[Like, ...]

    def values(self, record: Record) -> Sequence[Value]:
        """Return the record's score, in a list of one as a `Field` would."""
        score = 0.0
        for test in self.tests:
            texts = map(str, test.field.values(record))
            matching = [fold(text) for text in texts if test.accepts(text)]
            if matching:
                literal = fold(test.literal)
                filled = max(len(literal) * text.count(literal) / len(text) for text in matching)
                score += 1 + filled
        return [score]


class SortKey(NamedTuple):
    """One level of an order: what to sort by, and which way."""

    field: Field | Relevance
    descends: bool = False
    ignores_case: bool = False

    def value(self, record: Record) -> Value | None:
        """Return the value by which a record sorts, or None if it has none."""
        return self.first(self.field.values(record))

    def first(self, values: Sequence[Value]) -> Value | None:
        """Return the value by which a field's values sort: the first, cut short if it is text."""
        if not values:
            return None
        value = values[0]
        if not isinstance(value, str):
            return value
        if self.ignores_case:
            value = fold(value)
        return value[:SORTED_CHARACTERS]

    def comparable(self, value: Value | None) -> tuple[object, ...]:
        """Return a key that ascends in this order: numbers, then texts, then missing values."""
        if value is None:
            return (_MISSING,)
        if not isinstance(value, str):
            return _NUMBER, (-value if self.descends else value)
        if self.descends:
            mirrored = value.encode(errors="surrogatepass").translate(_MIRRORED_BYTES)
            return _TEXT, mirrored + _END_OF_TEXT
        return _TEXT, value


Order = tuple[SortKey, ...]

_USUAL_ORDER = (SortKey(START, descends=True), SortKey(Field(Core.ID)))


def order_of(keys: Iterable[SortKey]) -> Order:
    """Return the keys as an order. If they only spell out the usual order, it is the empty one."""
    order = tuple(keys)
    if order == _USUAL_ORDER[: len(order)]:
        return ()
    return order
