"""Orders other than the usual one. Missing values come last, and ties keep the usual order."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hgs_gateway.model.fields import START, Field, Value
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.search.conditions import Like
from hgs_gateway.model.values.text import fold

SORTED_CHARACTERS = 200  # So that a cursor stays short.
_REVERSED = bytes(0xFE - byte & 0xFF for byte in range(256))

SortValues = tuple[Value | None, ...]


class Relevance(NamedTuple):
    """A point for each test that holds, plus the share of a value that its text fills."""

    tests: tuple[Like, ...]

    def values(self, record: Record) -> Sequence[Value]:
        score = 0.0
        for test in self.tests:
            if held := [fold(str(v)) for v in test.field.values(record) if test.accepts(str(v))]:
                literal = fold(test.literal)
                score += 1 + max(len(literal) * text.count(literal) / len(text) for text in held)
        return [score]


class SortKey(NamedTuple):
    field: Field | Relevance
    descends: bool = False
    ignores_case: bool = False

    def value(self, record: Record) -> Value | None:
        return self.first(self.field.values(record))

    def first(self, values: Sequence[Value]) -> Value | None:
        """A list sorts by its first member."""
        value = values[0] if values else None
        if isinstance(value, str):
            return (fold(value) if self.ignores_case else value)[:SORTED_CHARACTERS]
        return value

    def rank(self, value: Value | None) -> tuple[object, ...]:
        """Something that ascends. Numbers come before texts."""
        if value is None:
            return (2,)
        if not isinstance(value, str):
            return 0, -value if self.descends else value
        if self.descends:
            return 1, value.encode(errors="surrogatepass").translate(_REVERSED) + b"\xff"
        return 1, value


Order = tuple[SortKey, ...]


def order_of(keys: Iterable[SortKey]) -> Order:
    """The usual order, however it is spelt, is the empty one."""
    order, usual = tuple(keys), (SortKey(START, descends=True), SortKey(Field(Core.ID)))
    return () if order == usual[: len(order)] else order
