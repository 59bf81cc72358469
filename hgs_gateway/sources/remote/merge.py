"""A STAC API's matches, exactly and in our order, whatever it does itself."""

import heapq
import math
from collections.abc import Iterator, Mapping
from itertools import chain, groupby, islice

from hgs_gateway.formats import jsontext
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.mapper import Mapper, digest
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.lazy import LazyMapping
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.model.text import as_text
from hgs_gateway.model.timetext import read_time
from hgs_gateway.sources.remote.api import Api, Call, Json, RejectedError
from hgs_gateway.sources.remote.parameters import searches

BUDGET = 5000
"""How many items may be read between one record that is delivered and the next."""

Found = tuple[Record, str]  # With its collection.


class OverBudgetError(SiteError):
    def __init__(self) -> None:
        why = f"it would have to send more than {BUDGET:,} items to be sifted and sorted here"
        super().__init__(Status.ERROR, f"{why}: narrow the search by place or time")


class MergedSearch:
    """One search. Raises SiteError."""

    def __init__(self, api: Api, mapper: Mapper, query: Query, deadline: Deadline) -> None:
        self._api, self._mapper, self._query, self._deadline = api, mapper, query, deadline
        self._resume = query.resume.sort_key() if query.resume else ()
        self._spent = 0

    def records(self, collection: str, kinds: Mapping[str, type]) -> Iterator[Record]:
        found = self._found(collection, kinds)
        try:
            first = list(islice(found, 1))
        except RejectedError:  # It may not know a property that it was asked to test.
            if not (kinds and self._api.can("query")):
                raise
            first, found = [], self._found(collection, {})
        return islice(self._told_apart(chain(first, found)), self._query.limit)

    def _found(self, collection: str, kinds: Mapping[str, type]) -> Iterator[Found]:
        asked = searches(self._api, self._query, collection, kinds)
        calls = [call for search in asked for call in self._api.calls(search, self._deadline)]
        return heapq.merge(*(self._in_order(call, collection) for call in calls), key=_place)

    def _told_apart(self, found: Iterator[Found]) -> Iterator[Record]:
        """An item in two boxes comes twice, and two collections may use one id."""
        for _, group in groupby(found, key=_place):
            same = {digest(collection): record for record, collection in group}
            for twin, record in sorted(same.items()):
                told = record._replace(twin=twin) if len(same) > 1 else record
                if told.position.sort_key() >= self._resume:
                    self._spent = 0
                    yield told

    def _in_order(self, call: Call, collection: str) -> Iterator[Found]:
        """Servers sort by ``datetime``, which is no earlier than an item's start. So a match can
        be let go once the server has come to an earlier time than that start.
        """
        held: list[Found] = []
        is_sorted, has_begun, level = self._api.can("sort"), False, math.inf
        for page in self._api.pages(call, "features", self._deadline):
            for item in page:
                record, within = self._read(item), as_text(item.get("collection")) or collection
                if record.period and record.period.start > level:
                    if has_begun:
                        raise SiteError(
                            Status.ERROR, "its pages are not in the order that it was asked for"
                        )
                    is_sorted = False
                level = min(level, _latest_start(item, record))
                is_ahead = _place((record, within)) >= self._resume[:3]
                if is_ahead and collection in ("", within) and self._query.matches(record):
                    held.append((record, within))
            held.sort(key=_place)
            if self._query.limit is not None:
                del held[2 * self._query.limit + 10 :]
            self._spent += len(page)
            while is_sorted and held and (period := held[0][0].period) and period.start > level:
                has_begun = True
                yield held.pop(0)
            if self._spent > BUDGET:
                raise OverBudgetError
        yield from held

    def _read(self, item: Json) -> Record:
        try:  # As text, an item takes a fraction of the memory.
            document = LazyMapping(jsontext.loads, jsontext.dumps(item))
        except (TypeError, RecursionError):
            raise SiteError(Status.ERROR, "an item is nested too deeply") from None
        return self._mapper.read(stac.item_row(item, "")._replace(document=document))


def _place(found: Found) -> tuple[object, ...]:
    return found[0].position.sort_key()[:3]


def _latest_start(item: Json, record: Record) -> float:
    """How late any item that follows this one can start."""
    if not record.period:
        return math.inf
    try:
        nominal = read_time(as_text(item["properties"]["datetime"]))
    except (ValueError, LookupError, TypeError):
        nominal = None
    return max(record.period.start, nominal.end if nominal else -math.inf)
