"""A STAC API as a source, searched where it is."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.formats.stac_documents import as_dict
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
from hgs_gateway.sources.remote.stac.profile import ProfiledApi, collections_of, profile, reach

_PING_SECONDS = 5
_RELIST_SECONDS = 600
_WORDS_FOR_FAILURE = {
    Status.TIMED_OUT: "did not answer in time",
    Status.REFUSED: "refused to answer",
}


class RemoteSource(Source):
    """A STAC API. It is first reached and profiled when something is asked of it."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._search_seconds = origin.config.settings.site.search_seconds
        self._api: Api | None = None
        self._remote: ProfiledApi | None = None
        self._listed_at = time.time()

    @cached_property
    def _server(self) -> str:
        """The API's address, which is the same for each of its collections."""
        return label(self._origin).partition("/collections/")[0].rstrip("/")

    def layout(self) -> Layout:
        with self._guarded() as remote:
            return remote.layout

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        """Return a property's known values, from the collections' summaries and the sample.

        An API has no way to list them all.
        """
        with self._guarded() as remote:
            if fresh:
                self._relist_if_due(remote)
            if column == "collection":
                return list(remote.collections)
            values = []
            for collection in remote.collections.values():
                summary = as_dict(collection.get("summaries")).get(column)
                if isinstance(summary, list):
                    values += summary
            values += remote.profile.column(column).values
            distinct = dict.fromkeys(as_text(value).strip() for value in values)
            return list(distinct)[:MAX_LISTED_VALUES]

    def search(self, query: Query, deadline: Deadline) -> Records:
        with self._guarded(deadline) as remote:
            yield from records(remote.dialect, Mapper(remote.layout, Report()), query, deadline)

    def plan(self, query: Query) -> Plan:
        """Take on the query's order too, if the API can sort by its first key."""
        if query.order:
            deadline = Deadline(self._search_seconds)
            with self._guarded(deadline) as remote:
                if can_order(remote.dialect, query.order, deadline):
                    return Plan(query)
        return super().plan(query)

    def counts_quickly(self, query: Query) -> bool:
        with self._guarded() as remote:
            return bool(totals.exact_query(remote.dialect, query))

    def count(self, query: Query, deadline: Deadline) -> int | None:
        with self._guarded(deadline) as remote:
            return totals.count(remote.dialect, Mapper(remote.layout, Report()), query, deadline)

    def find(self, id: str, id_suffix: str) -> Record | None:
        """Return the record with an id and suffix, or else the first that has the id."""
        found = list(
            self.search(Query(where=HasId(frozenset([id]))), Deadline(self._search_seconds))
        )
        for record in found:
            if record.id_suffix == id_suffix:
                return record
        return found[0] if found else None

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        """Return a collection as the API lists it, unless the settings withhold whole documents."""
        with self._guarded() as remote:
            self._relist_if_due(remote)
            if not remote.layout.keeps_documents:
                return None
            if id is None and len(remote.collections) == 1:
                return next(iter(remote.collections.values()))
            return remote.collections.get(id or "")

    def ping(self) -> None:
        deadline = Deadline(min(_PING_SECONDS, self._search_seconds))
        with self._guarded(deadline) as remote:
            remote.api.fetch(Call(remote.api.root), deadline)

    def changed(self) -> float:
        return self._listed_at

    def _relist_if_due(self, remote: ProfiledApi) -> None:
        """Fetch the list of collections again if it is old, so that new ones appear."""
        if time.time() > self._listed_at + _RELIST_SECONDS:
            self._listed_at = time.time()
            deadline = Deadline(self._search_seconds)
            remote.collections = collections_of(self._origin, remote.api, deadline, fresh=True)

    @contextmanager
    def _noting_silence(self, deadline: Deadline) -> Iterator[None]:
        """Have a request wait in vain for an API only once, however many catalogues it serves."""
        if self._server in deadline.client.outages:
            raise SiteError(Status.TIMED_OUT)
        had_time = deadline.remaining() > 0
        try:
            yield
        except SiteError as error:
            # A brief deadline, such as that of a count, does not show that the API is silent.
            was_patient = deadline.seconds >= min(_PING_SECONDS, self._search_seconds / 2)
            if error.status is Status.TIMED_OUT and was_patient:
                deadline.client.note_outage(self._server, str(Status.TIMED_OUT))
            raise
        except TooSlowError:  # All its connections may be waiting, for other requests.
            if had_time and deadline.seconds >= self._search_seconds:
                deadline.client.note_outage(self._server, str(Status.TIMED_OUT))
            raise

    @contextmanager
    def _guarded(self, deadline: Deadline | None = None) -> Iterator[ProfiledApi]:
        """Give the API, profiled if need be, and turn any failure into UnavailableError."""
        subject = f"The STAC API behind {self._origin.name}"
        try:
            deadline = deadline or Deadline(self._search_seconds)
            with self._noting_silence(deadline):
                self._api = self._api or reach(self._origin, deadline)
                self._remote = self._remote or profile(self._origin, self._api, deadline)
                yield self._remote
        except OverBudgetError as error:
            raise UnavailableError(f"{subject} cannot answer this, as {error}.") from None
        except SiteError as error:
            what_happened = _WORDS_FOR_FAILURE.get(error.status, "failed")
            detail = f"{label(self._origin)}: {str(error) or error.status}"
            raise UnavailableError(f"{subject} {what_happened}.", detail) from None
        except OperatorError as error:
            raise UnavailableError(f"{subject} cannot be searched just now.", str(error)) from error
