"""Read a STAC API's items from first to last, for a snapshot or a check."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.feed import ListedRow
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.periods import PeriodReader
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import SECOND, Instant
from hgs_gateway.sources.remote.connection import explained
from hgs_gateway.sources.remote.stac.api import PAGE_SIZE, Call
from hgs_gateway.sources.remote.stac.dialect import sortby
from hgs_gateway.sources.remote.stac.filters import as_parameters, comparison, timestamp
from hgs_gateway.sources.remote.stac.merge import BUDGET
from hgs_gateway.sources.remote.stac.profile import ProfiledApi, profile, reach

_SECONDS_PER_PAGE = 240
_MAX_CHECKED_ITEMS = 1000
_OLDER_ITEMS_TO_SEE = PAGE_SIZE // 2

_ReadModified = Callable[[Row], Instant | None]


def _ignore_progress(_count: int) -> None:
    pass


class RemoteFeed:
    """The `SnapshotFeed` of a STAC API, whose methods are described there."""

    unit = " items"

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._items_read = 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _remote(self) -> ProfiledApi:
        deadline = Deadline(_SECONDS_PER_PAGE)
        with explained(self._origin):
            return profile(self._origin, reach(self._origin, deadline, is_patient=True), deadline)

    def size(self) -> None:
        return None

    def shape(self) -> str:
        """Return '', since items have no fixed properties that could change."""
        return ""

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        return self._remote.layout, self._remote.profile

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        return self._rows({}, advance)

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        """Return at least the items updated since a time, by a filter or else by an order."""
        dialect = self._remote.dialect
        if layout.fields.modified != "updated":
            return None
        is_recent = comparison("updated", ">=", timestamp(since // SECOND * SECOND))
        # It may not know the property, or a language. If it is down, that will show again.
        for language in dialect.languages:
            with suppress(SourceError):
                rows = self._rows(as_parameters(is_recent, language))
                first = list(islice(rows, 1))
                return chain(first, rows)
        if dialect.tie_breakers is not None:
            with suppress(SourceError):
                return self._latest_rows(since, PeriodReader(layout, Report()).modified)
        return None

    def _latest_rows(self, since: Instant, modified: _ReadModified) -> Iterator[Row]:
        """Return the items from the latest back to `since`, or all if the order is not trusted."""
        latest_first = self._order_by_updated(descends=True)
        rows = self._rows(latest_first)
        latest = list(islice(rows, 1))
        oldest_first = self._order_by_updated(descends=False)
        oldest = list(islice(self._rows(oldest_first | {"limit": 1}), 1))
        all_rows = chain(latest, rows)

        oldest_time = modified(oldest[0]) if oldest else None
        latest_time = modified(latest[0]) if latest else None
        # A server that ignores the order begins both ways with the same item.
        is_sorted = (
            oldest_time is not None and latest_time is not None and oldest_time < latest_time
        )
        if is_sorted and len(self._calls(latest_first)) == 1:
            return _back_to(since, all_rows, modified)
        return all_rows

    def _order_by_updated(self, *, descends: bool) -> Json:
        tie_breakers = [(name, False) for name in self._remote.dialect.tie_breakers or ()]
        return {"sortby": sortby([("updated", descends), *tie_breakers])}

    def is_keyed(self, layout: Layout) -> bool:
        return True

    def hides_rows(self) -> bool:
        return False

    def hidden_ids(self, layout: Layout) -> Iterator[str]:
        return iter(())

    def is_worth_listing(self, records: int, *, lists_all: bool) -> bool:
        """Tell whether the API's total disagrees. Nothing less justifies reading every item."""
        return lists_all and self._total() not in (None, records)

    def listing(self, layout: Layout, since: Instant | None) -> Iterator[ListedRow]:
        modified = PeriodReader(layout, Report()).modified
        for row in self._rows({}):
            yield ListedRow(as_text(row.cells["id"]), modified(row))

    def advice(self, layout: Layout) -> Iterator[str]:
        """Yield notes for `hgs check`: that it stopped early, and that the API cannot sort."""
        if self._has_checked_enough():
            yield f"Only the first {self._items_read:,} items were checked."
        if self._remote.dialect.tie_breakers is None and not self._origin.settings.snapshot:
            yield (
                f"The API cannot sort, so a search that finds over {BUDGET:,} items will be "
                "refused. `snapshot = true` lifts that."
            )

    def close(self) -> None:
        """Do nothing, since no connection is kept open."""

    def _total(self) -> int | None:
        """Return how many items the API says that it has, or None if it does not say."""
        with explained(self._origin):
            search = self._search_for_all() | {"limit": 1}
            pages = self._remote.api.first_pages(search, Deadline(_SECONDS_PER_PAGE))
            totals = [page.total for page in pages]
        if None in totals:
            return None
        return sum(total for total in totals if total is not None)

    def _search_for_all(self) -> Json:
        """Return a search in the server's own order, which is the one it surely pages through."""
        search: Json = {"limit": PAGE_SIZE}
        if collection := self._remote.dialect.collection:
            search["collections"] = [collection]
        return search

    def _calls(self, parameters: Json) -> list[Call]:
        with explained(self._origin):
            search = self._search_for_all() | parameters
            return self._remote.api.calls(search, Deadline(_SECONDS_PER_PAGE))

    def _rows(self, parameters: Json, advance: Advance = _ignore_progress) -> Iterator[Row]:
        """Yield the items that the API gives for some further search parameters."""
        remote = self._remote
        deadline = Deadline(_SECONDS_PER_PAGE)
        self.collections |= remote.collections
        with explained(self._origin):
            for call in self._calls(parameters):
                for page in remote.api.pages(call, "features", deadline):
                    for item in page.members:
                        yield stac.item_row(item, f"item {item.get('id')!r}")
                    advance(len(page.members))
                    self._items_read += len(page.members)
                    if self._has_checked_enough():
                        return
                    deadline.renew()

    def _has_checked_enough(self) -> bool:
        """Tell whether to stop early. Only a snapshot needs every item of somebody else's API."""
        return self._items_read >= _MAX_CHECKED_ITEMS and not self._origin.settings.snapshot


def _back_to(since: Instant, rows: Iterator[Row], modified: _ReadModified) -> Iterator[Row]:
    """Yield rows, which come latest first, until they are well past `since`.

    A server that does not keep to that order is read to the end.
    """
    previous_time = math.inf
    older_count = 0
    is_sorted = True
    for row in rows:
        yield row
        time = modified(row)
        if time is None:
            continue
        if time > previous_time:
            is_sorted = False
        if time < since:
            older_count += 1
        previous_time = time
        if is_sorted and older_count >= _OLDER_ITEMS_TO_SEE:
            return
