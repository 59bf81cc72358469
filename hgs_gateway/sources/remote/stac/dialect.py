"""What an API really does, found from a sample of its items and a few questions about them."""

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from typing import Any, NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.ingest import stac
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import START, Field, FieldType, Value
from hgs_gateway.model.values.time import Instant, iso_instant
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.api import PAGE, Api, Page
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    as_parameters,
    comparison,
    timestamp,
)

_TIE_BREAKERS = ("id", "collection"), ("id",), ()
_SAMPLED_COLLECTIONS = 10
_SORTED_VALUES = 12


class Timing(Enum):
    """What a search's ``datetime`` is tested against."""

    PERIOD = auto()
    """And an item with no ``datetime`` is sorted by its start."""
    PERIOD_FROM_START = auto()
    """And wherever else ``datetime`` is named, it is the item's start, as in pgstac."""
    DATETIME = auto()
    """Only the property of that name, as in stac-server."""
    UNKNOWN = auto()
    """It has not been seen to lose an item, nor to give every one a ``datetime``."""


class Times(NamedTuple):
    """An item's, as it gives them."""

    nominal: Instant | None
    start: Instant | None
    end: Instant | None

    @classmethod
    def of(cls, item: Json) -> "Times":
        properties = as_dict(item.get("properties"))
        cells = (properties.get(name) for name in ("datetime", "start_datetime", "end_datetime"))
        found: list[Any] = [START.read([cell] * isinstance(cell, str)) for cell in cells]
        return cls(*(times[0] if times else None for times in found))

    @property
    def is_range(self) -> bool:
        return None not in (self.start, self.end)


def sortby(terms: Iterable[tuple[str, bool]]) -> list[Json]:
    """From each property's name, and whether it descends."""
    return [
        {
            "field": name if name in ("id", "collection") else f"properties.{name}",
            "direction": "desc" if descends else "asc",
        }
        for name, descends in terms
    ]


class Dialect:
    """Of one collection of an API, or with '', of all. Raises SiteError."""

    def __init__(self, api: Api, collection: str, deadline: Deadline) -> None:
        self.api, self.collection = api, collection
        cql2 = ["cql2-json" if api.posts else "cql2-text"] * api.can("filter")
        self.languages = cql2 + ["query"] * api.can("query")
        self.tie_breakers: tuple[str, ...] | None = None
        """What it takes after a sort's own terms. None if it does not sort."""
        pages = self._sampled(deadline)
        self.sample = [item for page in pages for item in page.members]
        self.counts = bool(pages) and all(page.total is not None for page in pages)
        self.kinds = _kinds(self.sample)
        self.times = list(map(Times.of, self.sample))
        self.has_own_datetimes = any(
            t.is_range and t.nominal not in (None, t.start) for t in self.times
        )
        self._timing: Timing | None = None
        self._sorts: dict[str, bool] = {}

    def _sampled(self, deadline: Deadline) -> list[Page]:
        try:
            return self._newest([self.collection] * bool(self.collection), deadline)
        except RejectedError:
            if self.collection or not (ids := list(self.api.collections(deadline))):
                raise
        pages = self._newest(ids[:_SAMPLED_COLLECTIONS], deadline)
        self.api.demand_collections()
        return pages

    def _newest(self, collections: list[str], deadline: Deadline) -> list[Page]:
        def pages(more: Json) -> list[Page]:
            asked = {"limit": PAGE} | ({"collections": collections} if collections else {}) | more
            found = []
            for page in self.api.first_pages(asked, deadline):
                found.append(page)
                if found[_SAMPLED_COLLECTIONS:] or sum(len(p.members) for p in found) >= PAGE:
                    break
            return found

        # stac-server goes on after the last item's sort values, and so would skip its equals.
        for names in _TIE_BREAKERS[len(collections) == 1 :] if self.api.can("sort") else ():
            with suppress(RejectedError):
                found = pages(
                    {"sortby": sortby([("datetime", True), *((n, False) for n in names)])}
                )
                self.tie_breakers = names
                return found
        return pages({})

    def timing(self, deadline: Deadline) -> Timing:
        self._timing = self._timing or self._tried_timing(deadline)
        return self._timing

    def _tried_timing(self, deadline: Deadline) -> Timing:
        pairs = zip(self.sample, self.times, strict=True)
        dated = [(i, t) for i, t in pairs if all(EARLIEST < x < LATEST for x in t if x is not None)]
        ranges = [(i, t) for i, t in dated if t.is_range and len({*t}) > 1]
        for item, times in sorted(
            ranges, key=lambda pair: pair[1].nominal in (None, pair[1].start)
        ):
            ends = {iso_instant(t) for t in times[1:] if t is not None and t != times.nominal}
            if not all(self._finds(item, {"datetime": f"{t}/{t}"}, deadline) for t in sorted(ends)):
                return Timing.DATETIME
            if times.nominal == times.start:
                return Timing.PERIOD
            test = comparison("datetime", ">=", timestamp(times.nominal or EARLIEST))
            passes = self._passes(item, test, deadline)
            if times.nominal is None:
                return Timing.PERIOD if passes else Timing.UNKNOWN
            return Timing.PERIOD_FROM_START if passes is False else Timing.UNKNOWN
        # A server that keeps a period for every item finds an end in one that gives none.
        for item, times in dated:
            if times.end is None and times.nominal is not None:
                has_end = comparison("end_datetime", ">=", timestamp(EARLIEST))
                return Timing.PERIOD if self._passes(item, has_end, deadline) else Timing.UNKNOWN
        return Timing.UNKNOWN

    def sorts_by(self, name: str, deadline: Deadline) -> bool:
        """pgstac sorts a number as text unless told its type, and texts by a locale's rules."""
        if name not in self._sorts:
            field = Field(name, self.kinds[name])

            def values(item: Json) -> list[Value]:
                return [*field.read([as_dict(item.get("properties")).get(name)])]

            items = {value: item for item in self.sample for value in values(item)}
            ranked = sorted(items)
            chosen = {*ranked[:: len(ranked) // _SORTED_VALUES + 1], *ranked[-1:]}
            asked = {"sortby": sortby([(name, False), ("id", False)])}
            found = self.among([items[value] for value in chosen], asked, deadline)
            given = [value for item in found or () for value in values(item)]
            self._sorts[name] = bool(given) and given == sorted(given)
        return self._sorts[name]

    def _passes(self, item: Json, tree: Json, deadline: Deadline) -> bool | None:
        answers = (self._finds(item, as_parameters(tree, x)[0], deadline) for x in self.languages)
        return next((answer for answer in answers if answer is not None), None)

    def _finds(self, item: Json, parameters: Json, deadline: Deadline) -> bool | None:
        if (found := self.among([item], parameters, deadline)) is None:
            return None
        return item.get("id") in [other.get("id") for other in found]

    def among(self, items: list[Json], parameters: Json, deadline: Deadline) -> list[Json] | None:
        """The first that a search of just these items gives. None if it is refused."""
        asked = {"limit": PAGE, "ids": sorted({str(item.get("id")) for item in items})}
        names = {self.collection or item.get("collection") or "" for item in items}
        asked |= {"collections": sorted(map(str, names))} if all(names) else {}
        with suppress(RejectedError):
            pages = self.api.first_pages(asked | parameters, deadline)
            return next((page.members for page in pages if page.members), [])
        return None


def _kinds(items: list[Json]) -> dict[str, FieldType]:
    types: dict[str, set[type]] = {}
    for item in items:
        for name, value in as_dict(item.get("properties")).items():
            if value is not None and name not in stac.COLUMNS and '"' not in name:
                types.setdefault(name, set()).add(type(value))
    kinds = {name: FieldType.TEXT for name, seen in types.items() if seen == {str}}
    return kinds | {name: FieldType.NUMBER for name, seen in types.items() if seen <= {int, float}}
