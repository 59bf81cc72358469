"""A database as a source, searched in place."""

import logging
import time
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES
from hgs_gateway.errors import HgsError, OperatorError, UnavailableError
from hgs_gateway.ingest.detect.ambiguities import require_clear
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Client, Deadline, TooSlowError, working_for
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import HasId
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.slots import Slots
from hgs_gateway.sources.base import Plan, Records, Source
from hgs_gateway.sources.sorting import sort
from hgs_gateway.sources.sql.connections.database import (
    Database,
    DatabaseDownError,
    DatabaseSilentError,
)
from hgs_gateway.sources.sql.known import KnownRelation, joined
from hgs_gateway.sources.sql.relations.definition import AlteredError
from hgs_gateway.sources.sql.relations.discovery import database_of, open_relation
from hgs_gateway.sources.sql.relations.layouts import lay_out
from hgs_gateway.sources.sql.relations.reference_systems import require_known_system
from hgs_gateway.sources.sql.searching.duplicates import never_shared, told_apart
from hgs_gateway.sources.sql.searching.extent import ExtentCache
from hgs_gateway.sources.sql.searching.keyset import MappedRow

log = logging.getLogger(__name__)

T = TypeVar("T")

_PING_SECONDS = 5
_QUICK_COUNT_SECONDS = 0.5
# Collections can share a statement only if they agree on all the roles that it may test.
_SEARCHED_ROLES = (*PLACE_ROLES, "crs", *TIME_ROLES, "id", "title", "description", "keywords")


class _Failure(NamedTuple):
    """The last failure to inspect the table."""

    time: float
    error: HgsError


class SqlSource(Source):
    """A table, view or SELECT. It is inspected on first use, and again after it is altered."""

    def __init__(self, origin: Origin) -> None:
        site = origin.config.settings.site
        self._origin = origin
        self._seconds = site.search_seconds
        self._ping_seconds = min(_PING_SECONDS, max(1, self._seconds))
        self._known: KnownRelation | None = None
        self._first_columns: frozenset[str] | None = None
        """The columns at the first inspection. Any that appear later are not published."""
        self._inspecting = Slots(1)
        self._failure: _Failure | None = None
        self._extent_cache = ExtentCache(self, site.cache_seconds)

    @cached_property
    def _database(self) -> Database:
        origin = self._origin
        catalogues = origin.config.settings.catalogues.values()
        sharing = [other for other in catalogues if other.source == origin.settings.source]
        name = origin.name if len(sharing) > 1 else ""
        return database_of(origin).for_searches(name, self._seconds)

    def layout(self) -> Layout:
        with self._guarded() as known:
            return known.layout

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:
        with self._guarded() as known:
            known.look_for(name, deadline, fresh=fresh)

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        return self._ask(lambda known: known.values(column, self._seconds, fresh=fresh))

    def plan(self, query: Query) -> Plan:
        """Take on the query's order too, if SQL can sort by it as the model does."""
        if query.order:
            with self._guarded() as known:
                if known.can_sort(query.order):
                    return Plan(query)
        return super().plan(query)

    def search(self, query: Query, deadline: Deadline) -> Records:
        """Yield a query's matches in order, with id suffixes for any that share an id."""

        def begin(known: KnownRelation) -> tuple[KnownRelation, Iterator[Record]]:
            """Start the search, and return its records with the relation that they come from."""
            reader = known.reader_for(query, deadline)
            rows = known.matches(reader)
            every = told_apart(
                rows, reader.key, query.limit, known.relation, known.layout, deadline
            )
            page = islice(filter(query.is_ahead, every), query.limit)
            # Read one record now, while an altered table can still be searched afresh.
            first = list(islice(page, 1))
            return known, chain(first, page)

        known, records = self._ask(begin, query)
        with self._guarded(known):
            yield from records

    def counts_quickly(self, query: Query) -> bool:
        """Tell whether the table is small, and quick to say so, which a view may not be."""
        with self._guarded() as known, suppress(TooSlowError):
            return known.is_small(Deadline(_QUICK_COUNT_SECONDS))
        return False

    def count(self, query: Query, deadline: Deadline) -> int | None:
        return self._ask(lambda known: known.counting(query, deadline).count(), query)

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        return self._ask(lambda known: known.counting(query, deadline).summary(breakdown), query)

    def batch_key(self) -> Hashable | None:
        """Match the collections of one store that are read alike.

        One statement for them all saves reading a whole page of each.
        """
        known, settings = self._known, self._origin.settings
        relation_key = known.relation.batch_key() if known else None
        if known is None or relation_key is None:
            return None
        layout = known.layout
        if not never_shared(known.relation, layout) or not set(layout.text) <= set(_SEARCHED_ROLES):
            return None
        catalogues = self._origin.config.settings.catalogues.values()
        if len([other for other in catalogues if other.collection == settings.collection]) > 1:
            return None  # A row would belong to two catalogues.
        return (
            self._database.lender,
            relation_key,
            settings.where,
            *(getattr(layout.fields, role) for role in _SEARCHED_ROLES),
            layout.text,
            layout.open_ends,
            layout.swap_axes,
            layout.packed_degrees,
            layout.latitude_first,
        )

    def search_batch(
        self, sources: Sequence["SqlSource"], query: Query, deadline: Deadline
    ) -> Generator[tuple[int, Record], None, None]:
        """Search several pgstac collections at once, giving each match its source's number."""
        numbers = {source._origin.settings.collection: n for n, source in enumerate(sources)}

        def source_number(row: MappedRow) -> int:
            return numbers[str(row.cells["collection"])]

        with self._together(sources) as known:
            reader = known.reader_for(query, deadline)
            for _, tied in groupby(known.matches(reader), key=reader.key):
                for row in sorted(tied, key=source_number):
                    yield source_number(row), row.record

    def count_batch(
        self, sources: Sequence["SqlSource"], query: Query, deadline: Deadline
    ) -> int | None:
        with self._together(sources) as known:
            return known.counting(query, deadline).count()

    @contextmanager
    def _together(self, sources: Sequence["SqlSource"]) -> Iterator[KnownRelation]:
        """Give one relation over the collections of several sources, guarded as each one's is."""
        with ExitStack() as stack:
            yield joined([stack.enter_context(source._guarded()) for source in sources])

    def find(self, id: str, id_suffix: str) -> Record | None:
        """Read all the rows with the id and choose one, since id suffixes are not stored."""

        def records_with_the_id(known: KnownRelation) -> list[Record]:
            deadline, key = Deadline(self._seconds), MappedRow.default_key
            reader = known.reader_for(Query(where=HasId(frozenset([id]))), deadline)
            rows = sort(reader.scan(), key, None)
            return list(told_apart(rows, key, None, known.relation, known.layout, deadline))

        records = self._ask(records_with_the_id)
        for record in records:
            if record.id_suffix == id_suffix:
                return record
        # An address that was given out while the id was shared still leads to a record.
        return records[0] if len(records) == 1 else None

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        with self._guarded() as known:
            if not known.layout.keeps_documents:
                return None
            id = id or self._origin.settings.collection
            return known.relation.stac_collection(id, Deadline(self._seconds))

    def extent(self) -> Extent | None:
        self.layout()  # An outage is reported here, since the cache's thread would keep it quiet.
        return self._extent_cache.latest()

    def ping(self) -> None:
        def select_nothing(known: KnownRelation) -> None:
            statement = known.relation.select(sa.null()).where(sa.false())
            known.relation.database.rows(statement, Deadline(self._ping_seconds))

        self._ask(select_nothing)

    def changed(self) -> float:
        with self._guarded() as known:
            return known.changed

    def close(self) -> None:
        self._extent_cache.stop()
        if "_database" in vars(self):  # It has been opened.
            self._database.close()

    def _ask(self, question: Callable[[KnownRelation], T], query: Query | None = None) -> T:
        """Call a function with the relation. If its table was altered, inspect it and call again.

        A `query` that was made for the old layout is not run on one where it means something else.
        """
        with self._guarded() as known:
            try:
                return question(known)
            except AlteredError as error:
                log.info("%s: %s, so it is looked at again", self._origin.name, error)
                self._forget(known)
        with self._guarded() as altered:
            if query is None or altered.answers_as(known, query):
                return question(altered)
        raise UnavailableError(f"The table of {self._origin.name} has just changed. Ask again.")

    def _forget(self, known: KnownRelation | None) -> None:
        if self._known is known:  # Another thread may have inspected it again already.
            self._known = None

    @contextmanager
    def _guarded(self, known: KnownRelation | None = None) -> Iterator[KnownRelation]:
        """Give the relation, and turn the database's errors into what a visitor may be told."""
        name = self._origin.name
        try:
            known = known or self._known or self._inspect_in_turn()
            yield known
        except DatabaseDownError as error:
            raise UnavailableError(
                f"The database of {name} is not answering.", str(error)
            ) from None
        except OperatorError as error:
            self._forget(known)  # The table may have changed.
            raise UnavailableError(
                f"The database of {name} cannot be searched just now.", str(error)
            ) from error

    def _inspect_in_turn(self) -> KnownRelation:
        """Inspect the table, or share the outcome of a request that is already doing so."""
        # Ping outside the lock, so that requests do not queue behind a server that is not there.
        self._database.rows(sa.select(sa.null()), Deadline(self._ping_seconds))
        wait_deadline = Deadline(self._seconds)
        waiting_since = time.monotonic()
        busy = DatabaseDownError(f"{self._database.label}: its table is still being looked at")
        # What is learnt serves later requests. It is therefore done for a blank client, so that
        # it goes on if this request's own client hangs up.
        with (
            self._inspecting.taken(refusal=busy, seconds=self._seconds, check=wait_deadline.check),
            working_for(Client()),
        ):
            if self._failure and self._failure.time > waiting_since:
                raise self._failure.error
            try:
                return self._known or self._inspect()
            except HgsError as error:
                self._failure = _Failure(time.monotonic(), error)
                if isinstance(error, DatabaseSilentError):
                    self._database.note_outage(wait_deadline.client, error)
                raise

    def _inspect(self) -> KnownRelation:
        """Describe, sample and lay out the table, and keep the result unless the table is empty."""
        name, settings = self._origin.name, self._origin.settings
        deadline = Deadline(self._seconds)
        relation = open_relation(self._database, settings, deadline, self._first_columns)
        layout, profile = lay_out(name, relation)
        require_known_system(name, relation.columns, layout)
        require_clear(name, layout, profile, is_configured=bool(self._origin.config.path))
        known = KnownRelation(relation, layout)
        # No index has an item's own datetime, so a large table goes by the start instead.
        if layout.has_own_datetimes and not known.is_small(Deadline(self._seconds)):
            known = KnownRelation(relation, replace(layout, has_own_datetimes=False))
        self._first_columns = self._first_columns or frozenset(relation.columns)
        if relation.sample:  # An empty table has more to tell once it has rows.
            self._known = known
        relation.sample = []
        return known
