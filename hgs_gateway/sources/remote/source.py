"""A STAC API as a source, searched where it is."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import HasId
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.base import Plan, Records, Source
from hgs_gateway.sources.remote.connection import label
from hgs_gateway.sources.remote.stac import totals
from hgs_gateway.sources.remote.stac.api import Api, Call
from hgs_gateway.sources.remote.stac.merge import OverBudgetError, records
from hgs_gateway.sources.remote.stac.ordering import can_order
from hgs_gateway.sources.remote.stac.profile import Remote, collections_of, profile, reach

_PING_SECONDS = 5
_RELIST_SECONDS = 600


class RemoteSource(Source):
    def __init__(self, origin: Origin) -> None:
        self._origin, self._seconds = origin, origin.config.settings.site.search_seconds
        self._api: Api | None = None
        self._remote: Remote | None = None
        self._listed = time.time()

    @cached_property
    def _server(self) -> str:
        """The API's address, which is the same for each of its collections."""
        return label(self._origin).partition("/collections/")[0].rstrip("/")

    def layout(self) -> Layout:
        with self._guarded() as remote:
            return remote.layout

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        """An API cannot list a property's values, but its collections may sum them up."""
        with self._guarded() as remote:
            if fresh:
                self._relist(remote)
            if column == "collection":
                return list(remote.collections)
            summaries = [c.get("summaries") for c in remote.collections.values()]
            listed = [
                s[column]
                for s in summaries
                if isinstance(s, dict) and isinstance(s.get(column), list)
            ]
            values = [
                *(value for some in listed for value in some),
                *remote.profile.column(column).values,
            ]
            return list(dict.fromkeys(as_text(value).strip() for value in values))[
                :MAX_LISTED_VALUES
            ]

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._guarded(deadline) as remote:
            yield from records(remote.dialect, Mapper(remote.layout, Report()), query, deadline)

    def plan(self, query: Query) -> Plan:
        if query.order:
            with self._guarded(deadline := Deadline(self._seconds)) as remote:
                if can_order(remote.dialect, query.order, deadline):
                    return Plan(query)
        return super().plan(query)

    def counts_quickly(self, query: Query) -> bool:
        with self._guarded() as remote:
            return bool(totals.exact_asking(remote.dialect, query))

    def count(self, query: Query, deadline: Deadline) -> int | None:
        with self._guarded(deadline) as remote:
            return totals.count(remote.dialect, Mapper(remote.layout, Report()), query, deadline)

    def find(self, id: str, id_suffix: str) -> Record | None:
        found = list(self.search(Query(where=HasId(frozenset([id]))), Deadline(self._seconds)))
        return next(
            (record for record in found if record.id_suffix == id_suffix), next(iter(found), None)
        )

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        with self._guarded() as remote:
            self._relist(remote)
            known = remote.collections if remote.layout.keeps_documents else {}
            return (
                next(iter(known.values()))
                if id is None and len(known) == 1
                else known.get(id or "")
            )

    def ping(self) -> None:
        deadline = Deadline(min(_PING_SECONDS, self._seconds))
        with self._guarded(deadline) as remote:
            remote.api.fetch(Call(remote.api.root), deadline)

    def changed(self) -> float:
        return self._listed

    def _relist(self, remote: Remote) -> None:
        if time.time() > self._listed + _RELIST_SECONDS:
            self._listed = time.time()
            remote.collections = collections_of(
                self._origin, remote.api, Deadline(self._seconds), fresh=True
            )

    @contextmanager
    def _noting_silence(self, deadline: Deadline) -> Iterator[None]:
        """A request waits in vain for an API only once, however many catalogues it is behind."""
        if self._server in deadline.client.outages:
            raise SiteError(Status.TIMED_OUT)
        had_time = deadline.remaining() > 0
        try:
            yield
        except SiteError as error:
            # A brief deadline, such as that of a count, does not show that the API is silent.
            was_patient = deadline.seconds >= min(_PING_SECONDS, self._seconds / 2)
            if error.status is Status.TIMED_OUT and was_patient:
                deadline.client.note_outage(self._server, str(Status.TIMED_OUT))
            raise
        except TooSlowError:  # All its connections may be waiting, for other requests.
            if had_time and deadline.seconds >= self._seconds:
                deadline.client.note_outage(self._server, str(Status.TIMED_OUT))
            raise

    @contextmanager
    def _guarded(self, deadline: Deadline | None = None) -> Iterator[Remote]:
        subject = f"The STAC API behind {self._origin.name}"
        try:
            deadline = deadline or Deadline(self._seconds)
            with self._noting_silence(deadline):
                self._api = self._api or reach(self._origin, deadline)
                self._remote = self._remote or profile(self._origin, self._api, deadline)
                yield self._remote
        except OverBudgetError as error:
            raise UnavailableError(f"{subject} cannot answer this, as {error}.") from None
        except SiteError as error:
            states = {
                Status.TIMED_OUT: "did not answer in time",
                Status.REFUSED: "refused to answer",
            }
            detail = f"{label(self._origin)}: {str(error) or error.status}"
            raise UnavailableError(
                f"{subject} {states.get(error.status, 'failed')}.", detail
            ) from None
        except OperatorError as error:
            raise UnavailableError(f"{subject} cannot be searched just now.", str(error)) from error
