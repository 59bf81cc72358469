"""Ask an API for our order, and tell from each item how early in it any later one can be."""

from collections.abc import Iterator
from typing import NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DATETIME, START, Field, Value
from hgs_gateway.model.record import Core, Position, Record
from hgs_gateway.model.search.order import Order, SortKey, SortValues
from hgs_gateway.sources.remote.stac.dialect import Dialect, ItemTimes, Timing
from hgs_gateway.sources.remote.stac.filters import property_of

Rank = tuple[object, ...]
"""A value as `SortKey.comparable` gives it, which ascends whichever way the key runs."""
OrderKey = tuple[Rank, ...]
"""A rank for each key of an order. A shorter one comes before all that begin with it."""

ID = Field(Core.ID)
BY_ID = SortKey(ID)
USUAL_ORDER = (SortKey(START, descends=True), BY_ID)
"""It follows the keys of any other order, to settle ties."""
MISSING = SortKey(START).comparable(None)
"""The rank of no value, which is the last under any key."""


def order_key(order: Order, position: Position, values: SortValues) -> OrderKey:
    """Return where a record comes in an order, given its values for that order's own keys."""
    return tuple(
        map(SortKey.comparable, order + USUAL_ORDER, (*values, position.start, position.id))
    )


def is_time(key: SortKey) -> bool:
    """Tell whether a key is an item's start or its ``datetime``."""
    return key.field in (START, DATETIME)


class ItemRanks(NamedTuple):
    """What one item shows under one term of the server's order."""

    bound: Rank
    """No later item comes before this."""
    own: Rank


class SortbyTerm(NamedTuple):
    """A key of our order, and the property that the server is asked to sort by for it."""

    key: SortKey
    name: str
    may_be_start: bool = False
    """Whether the server may take ``datetime`` either as it stands or as the item's start."""
    is_start: bool = False
    """Whether it is known to take it as the start."""

    def ranks(self, item: Json, record: Record) -> ItemRanks:
        """Return the item's own rank, and the earliest that a later item can have."""
        value = self._sorted_value(item, record)
        rank = self.key.comparable(value)
        if self.may_be_start and (value is None or self.key.field == START):
            start_rank = self.key.comparable(record.position.start)
            return ItemRanks(min(rank, start_rank), start_rank)
        return ItemRanks(rank, rank)

    def _sorted_value(self, item: Json, record: Record) -> Value | None:
        """Return the value by which the server sorted an item."""
        if self.name == "id":
            return record.id
        if not is_time(self.key):
            assert isinstance(self.key.field, Field)
            cell = as_dict(item.get("properties")).get(self.name)
            return self.key.first(self.key.field.read([cell]))
        if self.name == "start_datetime":
            return None if ItemTimes.of(item).start is None else record.position.start
        return record.position.start if self.is_start else ItemTimes.of(item).nominal


def can_order(dialect: Dialect, order: Order, deadline: Deadline) -> bool:
    """Tell whether the API can sort by an order's first key, and so need not be read whole."""
    key = order[0]
    if not dialect.tie_breakers or key.ignores_case:
        return False
    if key.field == DATETIME:
        return dialect.timing(deadline) is not Timing.PERIOD_FROM_START
    if key.field == START:
        # With a filter language, ranges can be asked for apart, and sorted by their starts.
        sorts_by_start = dialect.timing(deadline) is Timing.PERIOD_FROM_START or dialect.languages
        return bool(sorts_by_start) or _datetime_bounds_start(dialect, key)
    if key.field == ID:
        return True
    name = property_of(key.field, dialect.json_types)
    return bool(name) and dialect.sorts_by(name, deadline)


def _datetime_bounds_start(dialect: Dialect, key: SortKey) -> bool:
    """Tell whether an order by ``datetime`` shows how early in `key` a later item can start.

    Newest first it does, since an item starts no later than its ``datetime``. Oldest first it does
    only if the two are the same.
    """
    return key.descends or not dialect.has_own_datetimes


def sortby_terms(
    dialect: Dialect, order: Order, start_property: str, deadline: Deadline
) -> Iterator[SortbyTerm]:
    """Yield a term for each of an order's keys, up to the first that the server cannot sort by.

    `start_property` is that of the `SearchPart` which is to be sorted.
    """
    timing = dialect.timing(deadline)
    if dialect.tie_breakers is None:
        return
    if timing is Timing.DATETIME and not start_property:
        return  # Those with no ``datetime`` would come last, and cannot be asked for apart.
    is_start = timing is Timing.PERIOD_FROM_START
    sorts_by_start = is_start or bool(start_property)
    for number, key in enumerate(order + USUAL_ORDER):
        is_first = number == 0
        if key.field == START:
            can_sort_by_time = sorts_by_start or _datetime_bounds_start(dialect, key)
        else:
            can_sort_by_time = is_first and key.field == DATETIME
        name = property_of(key.field, dialect.json_types)

        if key.field == ID and not key.ignores_case and dialect.tie_breakers:
            yield SortbyTerm(key, "id")
        elif can_sort_by_time:
            time = start_property or "datetime"
            yield SortbyTerm(key, time, may_be_start=not start_property, is_start=is_start)
        elif is_first and name:
            yield SortbyTerm(key, name)
        else:
            return
