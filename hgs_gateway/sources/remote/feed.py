"""A STAC API's items from first to last, for a snapshot or a check."""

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
from hgs_gateway.sources.remote.stac.api import PAGE, Call
from hgs_gateway.sources.remote.stac.dialect import sortby
from hgs_gateway.sources.remote.stac.filters import as_parameters, comparison, timestamp
from hgs_gateway.sources.remote.stac.merge import BUDGET
from hgs_gateway.sources.remote.stac.profile import Remote, profile, reach

_SECONDS_A_PAGE = 240
_CHECKED = 1000


class RemoteFeed:
    unit = " items"

    def __init__(self, origin: Origin) -> None:
        self._origin, self._count = origin, 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _remote(self) -> Remote:
        deadline = Deadline(_SECONDS_A_PAGE)
        with explained(self._origin):
            return profile(self._origin, reach(self._origin, deadline, is_patient=True), deadline)

    def size(self) -> None:
        return None

    def shape(self) -> str:
        """Items have no fixed properties."""
        return ""

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        return self._remote.layout, self._remote.profile

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        dialect, modified = self._remote.dialect, PeriodReader(layout, Report()).modified
        if layout.fields.modified != "updated":
            return None
        test = comparison("updated", ">=", timestamp(since // SECOND * SECOND))
        # It may not know the property, or a language. If it is down, that will show again.
        for language in dialect.languages:
            with suppress(SourceError):
                rows = self.rows(layout, report, int, as_parameters(test, language)[0])
                return chain(list(islice(rows, 1)), rows)
        if dialect.tie_breakers is None:
            return None
        others = [(name, False) for name in dialect.tie_breakers]
        up, down = ({"sortby": sortby([("updated", d), *others])} for d in (False, True))
        with suppress(SourceError):
            rows = self.rows(layout, report, int, down)
            first = list(islice(rows, 1))
            ends = [*islice(self.rows(layout, report, int, up | {"limit": 1}), 1), *first]
            times = [time for time in map(modified, ends) if time is not None]
            # A server that ignores the order begins both ways with the same item.
            if times[1:] and times[0] < times[1] and len(self._calls(down)) == 1:
                return _down_to(since, chain(first, rows), modified)
            return chain(first, rows)
        return None

    def is_keyed(self, layout: Layout) -> bool:
        return True

    def hides_rows(self) -> bool:
        return False

    def hidden_ids(self, layout: Layout) -> Iterator[str]:
        return iter(())

    def is_worth_listing(self, records: int, *, lists_all: bool) -> bool:
        """A listing reads every item, so it takes a total that disagrees to justify one."""
        return lists_all and self._total() not in (None, records)

    def listing(self, layout: Layout, since: Instant | None) -> Iterator[ListedRow]:
        modified = PeriodReader(layout, Report()).modified
        for row in self.rows(layout, Report(), int):
            yield ListedRow(as_text(row.cells["id"]), modified(row))

    def _total(self) -> int | None:
        with explained(self._origin):
            asked, deadline = self._search | {"limit": 1}, Deadline(_SECONDS_A_PAGE)
            totals = [page.total for page in self._remote.api.first_pages(asked, deadline)]
        return None if None in totals else sum(filter(None, totals))

    @property
    def _search(self) -> Json:
        """In the server's own order, which is the one that it surely pages through."""
        only = self._remote.dialect.collection
        return {"limit": PAGE} | ({"collections": [only]} if only else {})

    def _calls(self, more: Json) -> list[Call]:
        with explained(self._origin):
            return self._remote.api.calls(self._search | more, Deadline(_SECONDS_A_PAGE))

    def rows(
        self, layout: Layout, report: Report, advance: Advance, more: Json | None = None
    ) -> Iterator[Row]:
        remote, deadline = self._remote, Deadline(_SECONDS_A_PAGE)
        self.collections |= remote.collections
        with explained(self._origin):
            for call in self._calls(more or {}):
                for page, _, _ in remote.api.pages(call, "features", deadline):
                    yield from (stac.item_row(item, f"item {item.get('id')!r}") for item in page)
                    advance(len(page))
                    self._count += len(page)
                    if self._is_cut_short():
                        return
                    deadline.renew()

    def advice(self, layout: Layout) -> Iterator[str]:
        if self._is_cut_short():
            yield f"Only the first {self._count:,} items were checked."
        if self._remote.dialect.tie_breakers is None and not self._origin.settings.snapshot:
            yield (
                f"The API cannot sort, so a search that finds over {BUDGET:,} items will be "
                "refused. `snapshot = true` lifts that."
            )

    def close(self) -> None:
        """It keeps no connection open."""

    def _is_cut_short(self) -> bool:
        return self._count >= _CHECKED and not self._origin.settings.snapshot


def _down_to(
    since: Instant, rows: Iterator[Row], modified: Callable[[Row], Instant | None]
) -> Iterator[Row]:
    """The latest come first. A server that does not keep to that order is read to the end."""
    last, older, is_sorted = math.inf, 0, True
    for row in rows:
        yield row
        if (time := modified(row)) is not None:
            is_sorted, last, older = is_sorted and time <= last, time, older + (time < since)
        if is_sorted and older >= PAGE // 2:
            return
