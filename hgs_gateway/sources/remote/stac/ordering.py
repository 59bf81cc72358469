"""Ask an API for our order, and tell from each item how early in it any later one can be."""

from collections.abc import Iterator
from typing import NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DATETIME, START, Field, Value
from hgs_gateway.model.record import Core, Position, Record
from hgs_gateway.model.search.order import Order, SortKey, SortValues
from hgs_gateway.sources.remote.stac.dialect import Dialect, Times, Timing
from hgs_gateway.sources.remote.stac.filters import property_of

Rank = tuple[object, ...]
Key = tuple[Rank, ...]
"""A rank for each key of an order. A shorter one comes before all that begin with it."""

ID = Field(Core.ID)
USUAL = (SortKey(START, descends=True), SortKey(ID))
MISSING = SortKey(START).rank(None)


def key_at(order: Order, position: Position, values: SortValues) -> Key:
    return tuple(map(SortKey.rank, order + USUAL, (*values, position.start, position.id)))


class Term(NamedTuple):
    key: SortKey
    name: str
    """The property that the API is asked to sort by."""
    may_be_start: bool = False
    """Whether the API may take ``datetime`` either as it stands or as the item's start."""
    is_start: bool = False

    @property
    def is_time(self) -> bool:
        return self.key.field in (START, DATETIME)

    def ranks(self, item: Json, record: Record) -> tuple[Rank, Rank]:
        """The earliest that a later item can be, and the item's own."""
        start = record.position.start
        if self.name == "id":
            value: Value | None = record.id
        elif not self.is_time:
            assert isinstance(self.key.field, Field)
            cell = as_dict(item.get("properties")).get(self.name)
            value = self.key.first(self.key.field.read([cell]))
        elif self.name == "start_datetime":
            value = None if Times.of(item).start is None else start
        else:
            value = start if self.is_start else Times.of(item).nominal
        rank = self.key.rank(value)
        if self.may_be_start and (value is None or self.key.field == START):
            return min(rank, self.key.rank(start)), self.key.rank(start)
        return rank, rank


def can_order(dialect: Dialect, order: Order, deadline: Deadline) -> bool:
    """Whether the API can be asked for the first key of an order, and so need not be read whole."""
    key = order[0]
    if not dialect.tie_breakers or key.ignores_case:
        return False
    if key.field in (START, DATETIME):
        timing = dialect.timing(deadline)
        if key.field == DATETIME:
            return timing is not Timing.PERIOD_FROM_START
        is_start = timing is Timing.PERIOD_FROM_START or bool(dialect.languages)
        return key.descends or is_start or not dialect.has_own_datetimes
    name = property_of(key.field, dialect.kinds)
    return key.field == ID or (bool(name) and dialect.sorts_by(name, deadline))


def terms_of(dialect: Dialect, order: Order, time: str, deadline: Deadline) -> Iterator[Term]:
    """As many of an order's keys as can be asked for. `time` is that of a `Part`."""
    timing = dialect.timing(deadline)
    is_start = timing is Timing.PERIOD_FROM_START
    if dialect.tie_breakers is None:
        return
    if timing is Timing.DATETIME and not time:
        return  # Those with no ``datetime`` would come last, and cannot be asked for apart.
    for number, key in enumerate(order + USUAL):
        if key.field == ID and not key.ignores_case and dialect.tie_breakers:
            yield Term(key, "id")
        elif (
            key.field == START
            and (key.descends or time or is_start or not dialect.has_own_datetimes)
        ) or (key.field == DATETIME and number == 0):
            yield Term(key, time or "datetime", not time, is_start)
        elif number == 0 and (name := property_of(key.field, dialect.kinds)):
            yield Term(key, name)
        else:
            return
