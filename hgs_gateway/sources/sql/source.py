"""A database as a source, searched in place."""

import logging
import time
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import chain, groupby, islice
from typing import Any, TypeVar

import sqlalchemy as sa

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES
from hgs_gateway.errors import HgsError, OperatorError, UnavailableError
from hgs_gateway.ingest.detect.ambiguities import require_clear
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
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
from hgs_gateway.sources.sql.known import Known
from hgs_gateway.sources.sql.relations.definition import AlteredError
from hgs_gateway.sources.sql.relations.discovery import database_of, open_relation
from hgs_gateway.sources.sql.relations.profile import distinct_values, lay_out
from hgs_gateway.sources.sql.relations.reference_systems import require_known_system
from hgs_gateway.sources.sql.searching.duplicates import never_shared, told_apart
from hgs_gateway.sources.sql.searching.extent import ExtentCache
from hgs_gateway.sources.sql.searching.keyset import Found
from hgs_gateway.sources.sql.searching.ordering import sql_keys

log = logging.getLogger(__name__)

T = TypeVar("T")

_PING_SECONDS = 5
# A scan for an attribute's values is not repeated until this many times its length has passed.
_REST = 20
_QUICK_SECONDS = 0.5


class SqlSource(Source):
    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._seconds = origin.config.settings.site.search_seconds
        self._ping_seconds = min(_PING_SECONDS, max(1, self._seconds))
        self._known: Known | None = None
        self._columns: frozenset[str] | None = None
        self._learning = Slots(1)
        self._failure: tuple[float, HgsError] | None = None
        self._extent_cache = ExtentCache(self, origin.config.settings.site.cache_seconds)

    @cached_property
    def _database(self) -> Database:
        source, catalogues = self._origin.settings.source, self._origin.config.settings.catalogues
        is_shared = sum(other.source == source for other in catalogues.values()) > 1
        return database_of(self._origin).for_searches(
            self._origin.name if is_shared else "", self._seconds
        )

    def layout(self) -> Layout:
        with self._guarded() as known:
            return known.layout

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:
        with self._guarded() as known:
            known.look_for(name, deadline, fresh=fresh)

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        def listed(known: Known) -> list[str]:
            values, rested = known.values.get(column, (None, 0))
            if values is None or (fresh and time.monotonic() > rested):
                started, deadline = time.monotonic(), Deadline(self._seconds)
                found = distinct_values(known.relation, column, MAX_LISTED_VALUES - 1, deadline)
                if values is not None and set(found) != set(values):
                    known.changed = time.time()
                taken = time.monotonic() - started
                values = found
                known.values[column] = values, started + taken * _REST * (taken > 0.1)
            return values

        return self._asked(lambda known: listed(known) if column in known.layout.columns else [])

    def plan(self, query: Query) -> Plan:
        if query.order:
            with self._guarded() as known:
                start = known.translator.start
                has_ties = start.is_exact if start else not known.layout.dated
                if has_ties and sql_keys(query.order, known.translator, known.relation):
                    return Plan(query)
        return super().plan(query)

    def search(self, query: Query, deadline: Deadline) -> Records:
        def records(known: Known) -> Iterator[Record]:
            reader = known.keyset(query, deadline)
            found = known.matches(reader)
            every = told_apart(
                found, reader.key, query.limit, known.relation, known.layout, deadline
            )
            rest = islice(filter(query.is_ahead, every), query.limit)
            return chain([*islice(rest, 1)], rest)

        known, found = self._asked(lambda known: (known, records(known)), query)
        with self._guarded(known):
            yield from found

    def counts_quickly(self, query: Query) -> bool:
        """A view may be slow however few its rows are."""
        with self._guarded() as known, suppress(TooSlowError):
            return known.is_small(Deadline(_QUICK_SECONDS))
        return False

    def count(self, query: Query, deadline: Deadline) -> int | None:
        return self._asked(lambda known: known.counting(query, deadline).count(), query)

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        return self._asked(lambda known: known.counting(query, deadline).summary(breakdown), query)

    def batch_key(self) -> Hashable | None:
        """Collections of one pgstac, read alike. One statement for all saves each a whole page."""
        known, settings = self._known, self._origin.settings
        if not (known and settings.collection and never_shared(known.relation, known.layout)):
            return None
        others = self._origin.config.settings.catalogues.values()
        if sum(other.collection == settings.collection for other in others) > 1:
            return None  # A row would belong to two catalogues.
        roles = (*PLACE_ROLES, "crs", *TIME_ROLES, "id", "title", "description", "keywords")
        layout = known.layout
        alike = [
            *(getattr(layout.fields, role) for role in roles),
            layout.text,
            layout.open_ends,
            layout.swap_axes,
            layout.packed_degrees,
            layout.latitude_first,
            known.relation.batch_key(),
        ]
        return (
            (self._database.lender, settings.where, *alike)
            if set(layout.text) <= set(roles)
            else None
        )

    def search_batch(
        self, sources: Sequence["SqlSource"], query: Query, deadline: Deadline
    ) -> Generator[tuple[int, Record], None, None]:
        with self._together(sources) as known:
            numbers = {source._origin.settings.collection: n for n, source in enumerate(sources)}
            reader = known.keyset(query, deadline)
            for _, tied in groupby(known.matches(reader), key=reader.key):
                numbered = [
                    (numbers[str(found.cells["collection"])], found.record) for found in tied
                ]
                yield from sorted(numbered, key=lambda pair: pair[0])

    def count_batch(
        self, sources: Sequence["SqlSource"], query: Query, deadline: Deadline
    ) -> int | None:
        with self._together(sources) as known:
            return known.counting(query, deadline).count()

    @contextmanager
    def _together(self, sources: Sequence["SqlSource"]) -> Iterator[Known]:
        with ExitStack() as stack:
            knowns = [stack.enter_context(source._guarded()) for source in sources]
            first, makers = knowns[0], {k.relation.settings.collection: k.record_of for k in knowns}
            together = copy(first)
            together.relation = first.relation.for_collections(list(makers))
            together.record_of = lambda row: makers[str(row.cells["collection"])](row)
            yield together

    def find(self, id: str, id_suffix: str) -> Record | None:
        def record(known: Known) -> Record | None:
            relation, layout, deadline = known.relation, known.layout, Deadline(self._seconds)
            query = Query(where=HasId(frozenset([id])))
            same = sort(known.keyset(query, deadline).scan(), Found.place, None)
            records = told_apart(same, Found.place, None, relation, layout, deadline)
            # An address given out before the id was shared, or since, still leads to a record.
            found = list(records)
            return next(
                (r for r in found if r.id_suffix == id_suffix),
                found[0] if len(found) == 1 else None,
            )

        return self._asked(record)

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        with self._guarded() as known:
            if not known.layout.keeps_documents:
                return None
            id = id or self._origin.settings.collection
            return known.relation.stac_collection(id, Deadline(self._seconds))

    def extent(self) -> Extent | None:
        self.layout()
        return self._extent_cache.latest()

    def ping(self) -> None:
        def ask(known: Known) -> None:
            nothing = known.relation.select(sa.null()).where(sa.false())
            known.relation.database.rows(nothing, Deadline(self._ping_seconds))

        self._asked(ask)

    def changed(self) -> float:
        with self._guarded() as known:
            return known.changed

    def close(self) -> None:
        self._extent_cache.stop()
        if "_database" in vars(self):
            self._database.close()

    def _asked(self, ask: Callable[[Known], T], query: Query | None = None) -> T:
        """If the table has been altered, it is learnt and asked again."""
        with self._guarded() as known:
            try:
                return ask(known)
            except AlteredError as error:
                log.info("%s: %s, so it is looked at again", self._origin.name, error)
                self._forget(known)
        with self._guarded() as again:
            if query is None or again.answers_as(known, query):
                return ask(again)
        raise UnavailableError(f"The table of {self._origin.name} has just changed. Ask again.")

    def _forget(self, known: Known | None) -> None:
        if self._known is known:
            self._known = None

    @contextmanager
    def _guarded(self, known: Known | None = None) -> Iterator[Known]:
        name = self._origin.name
        try:
            known = known or self._known or self._learn()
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

    def _learn(self) -> Known:
        # Outside the lock, so that requests do not queue up behind a server that is not there.
        self._database.rows(sa.select(sa.null()), Deadline(self._ping_seconds))
        waiter, asked = Deadline(self._seconds), time.monotonic()
        busy = DatabaseDownError(f"{self._database.label}: its table is still being looked at")
        # What is learnt serves later requests, so it goes on if this one is given up.
        with (
            self._learning.taken(refusal=busy, seconds=self._seconds, check=waiter.check),
            working_for(Client()),
        ):
            if self._failure and self._failure[0] > asked:  # While this request waited.
                raise self._failure[1]
            try:
                return self._known or self._look()
            except HgsError as error:
                self._failure = time.monotonic(), error
                if isinstance(error, DatabaseSilentError):
                    self._database.note_outage(waiter.client, error)
                raise

    def _look(self) -> Known:
        name, settings = self._origin.name, self._origin.settings
        relation = open_relation(self._database, settings, Deadline(self._seconds), self._columns)
        layout, profile = lay_out(name, relation)
        require_known_system(name, relation.columns, layout)
        require_clear(name, layout, profile, is_configured=bool(self._origin.config.path))
        known = Known(relation, layout)
        if layout.has_own_datetimes and not known.is_small(Deadline(self._seconds)):
            known = Known(relation, replace(layout, has_own_datetimes=False))  # No index has them.
        self._columns = self._columns or frozenset(relation.columns)
        if relation.sample:  # An empty table has more to tell once it has rows.
            self._known = known
        relation.sample = []
        return known
