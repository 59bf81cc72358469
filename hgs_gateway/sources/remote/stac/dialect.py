"""Find what an API really does, from a sample of its items and a few trial searches for them."""

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple, cast

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.ingest import stac
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import START, Field, FieldType, Value
from hgs_gateway.model.values.time import Instant, iso_instant
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.api import PAGE_SIZE, Api, Page
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    as_parameters,
    comparison,
    timestamp,
)

_SAMPLED_COLLECTIONS = 10
_VALUES_IN_A_TRIAL_SORT = 12


class Timing(Enum):
    """What a server tests a search's ``datetime`` against."""

    PERIOD = auto()
    """It tests the item's whole period, and sorts an item with no ``datetime`` by its start."""
    PERIOD_FROM_START = auto()
    """It tests the period, and elsewhere takes ``datetime`` for the start, as pgstac does."""
    DATETIME = auto()
    """It tests only the property of that name, as stac-server does."""
    UNKNOWN = auto()
    """It has not been seen to lose an item, nor to give every one a ``datetime``."""


class ItemTimes(NamedTuple):
    """An item's ``datetime``, ``start_datetime`` and ``end_datetime``, as it gives them."""

    nominal: Instant | None
    start: Instant | None
    end: Instant | None

    @classmethod
    def of(cls, item: Json) -> "ItemTimes":
        """Return an item's times. One that is missing or unreadable is None."""
        properties = as_dict(item.get("properties"))
        return cls(
            _instant(properties.get("datetime")),
            _instant(properties.get("start_datetime")),
            _instant(properties.get("end_datetime")),
        )

    @property
    def is_range(self) -> bool:
        return self.start is not None and self.end is not None

    @property
    def has_own_datetime(self) -> bool:
        """Whether it is a range whose ``datetime`` is other than its start."""
        return self.is_range and self.nominal not in (None, self.start)

    @property
    def can_be_sent(self) -> bool:
        """Whether a search can name each of them."""
        return all(EARLIEST < time < LATEST for time in self if time is not None)


def _instant(cell: object) -> Instant | None:
    times = START.read([cell]) if isinstance(cell, str) else ()
    return cast(Instant, times[0]) if times else None


def sortby(terms: Iterable[tuple[str, bool]]) -> list[Json]:
    """Return the ``sortby`` parameter, given each property's name and whether it descends."""
    return [
        {
            "field": name if name in ("id", "collection") else f"properties.{name}",
            "direction": "desc" if descends else "asc",
        }
        for name, descends in terms
    ]


class Dialect:
    """How an API answers searches of one collection, or of all if `collection` is ''.

    Making one fetches the sample. That and the methods raise SiteError.
    """

    def __init__(self, api: Api, collection: str, deadline: Deadline) -> None:
        self.api = api
        self.collection = collection
        self.languages: list[str] = []
        """The filter languages that it declares, the best first."""
        if api.declares("filter"):
            self.languages.append("cql2-json" if api.takes_post else "cql2-text")
        if api.declares("query"):
            self.languages.append("query")
        self.tie_breakers: tuple[str, ...] | None = None
        """The names that it takes after a sort's own terms, or None if it does not sort."""

        pages = self._sample_pages(deadline)
        self.sample = [item for page in pages for item in page.members]
        self.gives_totals = bool(pages) and all(page.total is not None for page in pages)
        self.json_types = _json_types(self.sample)
        self._sample_times = [ItemTimes.of(item) for item in self.sample]
        self.has_own_datetimes = any(times.has_own_datetime for times in self._sample_times)
        self._timing: Timing | None = None
        self._sorts_as_we_do: dict[str, bool] = {}

    def _sample_pages(self, deadline: Deadline) -> list[Page]:
        """Return about a page of items. A server that refuses may want collections to be named."""
        if self.collection:
            return self._newest_pages([self.collection], deadline)
        try:
            return self._newest_pages([], deadline)
        except RejectedError:
            ids = list(self.api.collections(deadline))
            if not ids:
                raise
        pages = self._newest_pages(ids[:_SAMPLED_COLLECTIONS], deadline)
        self.api.always_name_collections()
        return pages

    def _newest_pages(self, collections: list[str], deadline: Deadline) -> list[Page]:
        """Return the newest items if the server sorts, or else any. This sets `tie_breakers`."""
        search: Json = {"limit": PAGE_SIZE}
        if collections:
            search["collections"] = collections
        if self.api.declares("sort"):
            # stac-server goes on after the last item's sort values, and so would skip its equals.
            choices: list[tuple[str, ...]] = [("id",), ()]
            if len(collections) != 1:
                choices.insert(0, ("id", "collection"))
            for names in choices:
                order = sortby([("datetime", True), *((name, False) for name in names)])
                with suppress(RejectedError):
                    pages = self._enough_pages(search | {"sortby": order}, deadline)
                    self.tie_breakers = names
                    return pages
        return self._enough_pages(search, deadline)

    def _enough_pages(self, search: Json, deadline: Deadline) -> list[Page]:
        """Return the first pages of as many of a search's requests as make a sample."""
        pages = []
        for page in self.api.first_pages(search, deadline):
            pages.append(page)
            item_count = sum(len(page.members) for page in pages)
            if item_count >= PAGE_SIZE or len(pages) > _SAMPLED_COLLECTIONS:
                break
        return pages

    def timing(self, deadline: Deadline) -> Timing:
        """Return how the server tests dates. The first call finds that out by trial."""
        if self._timing is None:
            self._timing = self._try_timing(deadline)
        return self._timing

    def _try_timing(self, deadline: Deadline) -> Timing:
        """Search for the one item of the sample that can show the most."""
        pairs = zip(self.sample, self._sample_times, strict=True)
        usable = [(item, times) for item, times in pairs if times.can_be_sent]
        ranges = [(item, times) for item, times in usable if times.is_range and len(set(times)) > 1]
        own_datetimes = [(item, times) for item, times in ranges if times.has_own_datetime]
        if ranges:
            item, times = (own_datetimes or ranges)[0]
            return self._timing_of_range(item, times, deadline)
        # A server that keeps a period for every item finds an end in one that gives none.
        for item, times in usable:
            if times.end is None and times.nominal is not None:
                has_end = comparison("end_datetime", ">=", timestamp(EARLIEST))
                return Timing.PERIOD if self._passes(item, has_end, deadline) else Timing.UNKNOWN
        return Timing.UNKNOWN

    def _timing_of_range(self, item: Json, times: ItemTimes, deadline: Deadline) -> Timing:
        """Return the timing that shows in searches for an item which has a start and an end."""
        ends = {times.start, times.end} - {times.nominal}
        for end in sorted(iso_instant(end) for end in ends if end is not None):
            if not self._finds(item, {"datetime": f"{end}/{end}"}, deadline):
                return Timing.DATETIME
        if times.nominal == times.start:
            return Timing.PERIOD
        # The item passes if the server gives it a `datetime`, no earlier than any that it states.
        test = comparison("datetime", ">=", timestamp(times.nominal or EARLIEST))
        passes = self._passes(item, test, deadline)
        if times.nominal is None:
            return Timing.PERIOD if passes else Timing.UNKNOWN
        return Timing.PERIOD_FROM_START if passes is False else Timing.UNKNOWN

    def sorts_by(self, name: str, deadline: Deadline) -> bool:
        """Tell whether the server sorts by a property as we do. The first call tries it.

        pgstac sorts a number as text unless it is told its type, and texts by a locale's rules.
        """
        if name not in self._sorts_as_we_do:
            self._sorts_as_we_do[name] = self._try_sort(name, deadline)
        return self._sorts_as_we_do[name]

    def _try_sort(self, name: str, deadline: Deadline) -> bool:
        """Have the server sort a few items whose values spread from the lowest to the highest."""
        field = Field(name, self.json_types[name])

        def values_of(item: Json) -> Iterable[Value]:
            return field.read([as_dict(item.get("properties")).get(name)])

        items_by_value = {value: item for item in self.sample for value in values_of(item)}
        values = sorted(items_by_value)
        step = len(values) // _VALUES_IN_A_TRIAL_SORT + 1
        items = [items_by_value[value] for value in {*values[::step], *values[-1:]}]
        order = sortby([(name, False), ("id", False)])
        reply = self.search_among(items, {"sortby": order}, deadline) or []
        received = [value for item in reply for value in values_of(item)]
        return bool(received) and received == sorted(received)

    def _passes(self, item: Json, tree: Json, deadline: Deadline) -> bool | None:
        """Tell whether an item passes a filter, or return None if no language is taken."""
        for language in self.languages:
            is_found = self._finds(item, as_parameters(tree, language), deadline)
            if is_found is not None:
                return is_found
        return None

    def _finds(self, item: Json, parameters: Json, deadline: Deadline) -> bool | None:
        """Tell whether a search finds an item, or return None if it is refused."""
        found = self.search_among([item], parameters, deadline)
        if found is None:
            return None
        return any(other.get("id") == item.get("id") for other in found)

    def search_among(
        self, items: list[Json], parameters: Json, deadline: Deadline
    ) -> list[Json] | None:
        """Return the first page that a search of just these items gives, or None if refused."""
        search = {"limit": PAGE_SIZE, "ids": sorted({str(item.get("id")) for item in items})}
        collections = {self.collection or item.get("collection") or "" for item in items}
        if all(collections):
            search["collections"] = sorted(map(str, collections))
        try:
            pages = self.api.first_pages(search | parameters, deadline)
            return next((page.members for page in pages if page.members), [])
        except RejectedError:
            return None


def _json_types(items: list[Json]) -> dict[str, FieldType]:
    """Return the type of each property that is always a JSON string, or always a JSON number.

    Only those are left to a server to compare and sort. This does not decide a field's type, which
    may differ: to us a property of numbers and "n/a" is a number, but the server holds both.
    """
    types_seen: dict[str, set[type]] = {}
    for item in items:
        for name, value in as_dict(item.get("properties")).items():
            if value is not None and name not in stac.COLUMNS and '"' not in name:
                types_seen.setdefault(name, set()).add(type(value))
    json_types = {}
    for name, types in types_seen.items():
        if types == {str}:
            json_types[name] = FieldType.TEXT
        elif types <= {int, float}:
            json_types[name] = FieldType.NUMBER
    return json_types
