"""A STAC API's items from first to last, for a snapshot or a check."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.survey import Survey
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapper import digest
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.query import Query
from hgs_gateway.sources.remote.merge import BUDGET
from hgs_gateway.sources.remote.parameters import searches
from hgs_gateway.sources.remote.survey import Remote, label, reach, survey

_SECONDS_A_PAGE = 120
_CHECKED = 1000


class RemoteFeed:
    unit = " items"

    def __init__(self, origin: Origin) -> None:
        self._origin, self._count = origin, 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _remote(self) -> Remote:
        deadline = Deadline(_SECONDS_A_PAGE)
        with self._explained():
            return survey(self._origin, reach(self._origin, deadline), deadline)

    def size(self) -> None:
        return None

    def stamp(self) -> str:
        return digest(self._origin.settings.source)

    def lay_out(self, advance: Advance) -> tuple[Layout, Survey]:
        return self._remote.layout, self._remote.survey

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        remote, deadline = self._remote, Deadline(_SECONDS_A_PAGE)
        self.collections |= remote.collections
        (search,) = searches(remote.api, Query(), remote.collection, {})
        with self._explained():
            for call in remote.api.calls(search, deadline):
                for page in remote.api.pages(call, "features", deadline):
                    yield from (stac.item_row(item, f"item {item.get('id')!r}") for item in page)
                    advance(len(page))
                    self._count += len(page)
                    if self._is_cut_short():
                        return
                    deadline.renew()

    def advice(self, layout: Layout) -> Iterator[str]:
        if self._is_cut_short():
            yield f"Only the first {self._count:,} items were checked."
        if not (self._remote.api.can("sort") or self._origin.settings.snapshot):
            yield (
                f"The API cannot sort, so a search that finds over {BUDGET:,} items will be "
                "refused. `snapshot = true` lifts that."
            )

    def close(self) -> None:
        """It keeps no connection open."""

    def _is_cut_short(self) -> bool:
        return self._count >= _CHECKED and not self._origin.settings.snapshot

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except SiteError as error:
            raise SourceError(f"{label(self._origin)}: {str(error) or error.status}") from None
        except TooSlowError:
            raise SourceError(f"{label(self._origin)}: {Status.TIMED_OUT}") from None
