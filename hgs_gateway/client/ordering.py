"""Put the records of many sites into one order.

Each record's value is read as the type that its site declared, since that is how the site sorted
it. Where a site declared none, the type is guessed once, from all the values that the site gave.
"""

from collections import defaultdict
from collections.abc import Sequence

from hgs_gateway.client.criteria import PLAIN_FIELDS
from hgs_gateway.client.fields import HgsValues
from hgs_gateway.model.fields import NOTHING, DataType, Field
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.order import SortKey
from hgs_gateway.sources.guessing import guess_type


def in_order(records: Sequence[Listed], sort: Sequence[tuple[str, bool]]) -> list[Listed]:
    """Return the records sorted by some fields, and then newest first.

    `sort` has each field's name, and whether it descends. Ids play no part, so that records which
    start together stay in the order that their site gave.
    """
    terms = [_SortTerm(name, records, descends=descends) for name, descends in sort]

    def sort_key(listed: Listed) -> tuple[object, ...]:
        is_undated, age, *_ = listed.record.position.sort_key()
        return *(term.sort_key(listed) for term in terms), is_undated, age

    return sorted(records, key=sort_key)


class _SortTerm:
    """One field of an order, as it applies to some records."""

    def __init__(self, name: str, records: Sequence[Listed], *, descends: bool) -> None:
        self._name = name
        self._descends = descends
        self._guesses_by_origin = self._guess_types(records)

    def sort_key(self, listed: Listed) -> tuple[object, ...]:
        """Return something that ascends with the record's place in this order."""
        key = SortKey(self._field_for(listed), self._descends)
        return key.comparable(key.value(listed.record._replace(fields=listed.extras)))

    def _field_for(self, listed: Listed) -> Field:
        if not self._is_shown_by(listed):
            return PLAIN_FIELDS.get(self._name, NOTHING)
        data_type = self._declared_type(listed) or self._guesses_by_origin[listed.origin]
        return Field(self._name, data_type.element, is_list=True)

    def _is_shown_by(self, listed: Listed) -> bool:
        """Tell whether the value is among the shown fields. ``datetime`` is always the start."""
        return self._name != "datetime" and self._name in listed.extras

    def _declared_type(self, listed: Listed) -> DataType | None:
        if isinstance(listed.extras, HgsValues):
            return listed.extras.declared.get(self._name)
        return None

    def _guess_types(self, records: Sequence[Listed]) -> dict[str, DataType]:
        """Return the field's type at each site that shows it without declaring one."""
        values_by_origin = defaultdict(list)
        text_only = set()  # In HGS, unlike JSON, a number comes as text too.
        for listed in records:
            if self._is_shown_by(listed) and not self._declared_type(listed):
                values_by_origin[listed.origin].append(listed.extras[self._name])
                if isinstance(listed.extras, HgsValues):
                    text_only.add(listed.origin)
        return {
            origin: guess_type(values, is_typed=origin not in text_only)
            for origin, values in values_by_origin.items()
        }
