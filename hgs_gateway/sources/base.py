"""What every source provides, and what it may leave to the engine."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.schemas.builder import schema_of
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.schema import Schema
from hgs_gateway.model.search.conditions import TRUE, Condition
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.time import ONGOING, Instant, Period

if TYPE_CHECKING:
    from hgs_gateway.model.attributes import AttributeObject

Records = Generator[Record, None, None]


class Plan(NamedTuple):
    """How the work of a query is divided between a source and the engine."""

    query: Query
    """The part of a query that a source answers exactly. It keeps the whole order, or none."""
    rest: Condition = TRUE
    """What the engine must still test."""


class Change(NamedTuple):
    """An entry in a source's change feed."""

    stamp: Instant
    """When the record last changed."""
    position: Position
    """Its place in the list that it came in."""
    record: Record | None
    """The record as it is now, or None if it has gone."""


class Freshness(NamedTuple):
    """How current an index is."""

    updated: float
    """When its records last changed, as a Unix time."""
    state: str
    why: str
    """The cause of that state, or '' if nothing is wrong."""


class MaintainedIndex(Protocol):
    """What a scheduler needs of a source whose index it keeps current."""

    status: Any
    """How the last refresh went, which the scheduler sets."""

    def keep_own_settings(self) -> None:
        """From now on, go on with the open version if one with other settings replaces it."""

    def catch_up(self) -> None:
        """Let go of a version that has been replaced."""

    def is_damaged(self) -> bool:
        """Tell whether a search has found the version in place to be damaged."""


class _Described(NamedTuple):
    """A schema, and the layout that it was made from."""

    layout: Layout
    schema: Schema


class Source(ABC):
    """A catalogue's records, wherever they are kept.

    A source must provide the abstract methods. The others let it do work that the engine would
    otherwise do by reading records. It is safe to share between threads, and any method may raise
    `UnavailableError`.
    """

    _origin: Origin
    _described: _Described | None = None

    @abstractmethod
    def layout(self) -> Layout:
        """Return how its columns are read, which is for sources and operators alone."""

    @abstractmethod
    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        """Return the distinct values of an attribute's column. `fresh` wants none from a cache."""

    @abstractmethod
    def search(self, query: Query, deadline: Deadline) -> Records:
        """Yield the matches of a query that `plan` gave, in order. Closing frees all it holds."""

    @abstractmethod
    def find(self, id: str, id_suffix: str) -> Record | None:
        """Return the record with an id, or None. `id_suffix` chooses among duplicates."""

    @abstractmethod
    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        """Return a STAC collection as the source had it. With no id, it is that of all records."""

    @abstractmethod
    def ping(self) -> None:
        """Raise `UnavailableError` unless a search could be answered now."""

    @abstractmethod
    def changed(self) -> float:
        """Return the last Unix time when the layout or an attribute's values may have changed."""

    def schema(self) -> Schema:
        """Return its fields. It is the same object for as long as they stay the same."""
        layout = self.layout()
        described = self._described
        if described is None or described.layout is not layout:
            schema = schema_of(layout, self._origin.settings.stac, lambda: self._types(layout))
            described = _Described(layout, schema)
            self._described = described
        return described.schema

    def _types(self, layout: Layout) -> Mapping[str, DataType]:
        """Return each column's type. An old index, whose layout has none, must work them out."""
        return layout.types

    def attributes(
        self, *, fresh: bool = False, unlisted: bool = False
    ) -> tuple["AttributeObject", ...]:
        """Return its Explain attributes. `unlisted` adds those whose ids merely still work."""
        from hgs_gateway.ingest.schemas.attributes import attributes_of

        return attributes_of(self.layout(), partial(self.values, fresh=fresh), unlisted=unlisted)

    def reading_notes(self) -> list[str]:
        """Return lines for the operator on what was guessed or lost in reading it."""
        layout = self.layout()
        return [*(f"fault: {loss}" for loss in layout.losses), *layout.remarks]

    def maintained_index(self) -> MaintainedIndex | None:
        """Return its index, if it has one that must be kept current."""
        return None

    def freshness(self) -> Freshness | None:
        """Return how current it is, if it is a copy that can fall behind."""
        return None

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:  # noqa: B027
        """Add a field to the layout if any record has it, where records have no fixed fields."""

    def plan(self, query: Query) -> Plan:
        """Return the part of a query that it answers. By default, that is all but the order."""
        return Plan(replace(query, order=()))

    def known_count(self, query: Query) -> int | None:
        """Return how many records match if that costs next to nothing, or else None."""
        return None

    def counts_quickly(self, query: Query) -> bool:
        """Tell whether `count` costs about as much as a page."""
        return False

    def count(self, query: Query, deadline: Deadline) -> int | None:
        """Return how many records match, or None to have the engine read and count them."""
        return self.known_count(query)

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        """Return a summary of the matches, or None to have the engine read them and make one."""
        return None

    def extent(self) -> Extent | None:
        """Return the places and times that its records cover, if that is known."""
        return None

    def extent_where(self, where: Condition, deadline: Deadline) -> Extent | None:
        """Return what the records that satisfy a condition cover, if that is quickly told."""
        return None

    def batch_key(self) -> Hashable | None:
        """Return a value that it has in common with the sources that it can be searched with.

        Such a batch answers a query in one go. None means that it is searched alone.
        """
        return None

    def search_batch(
        self, sources: Sequence[Any], query: Query, deadline: Deadline
    ) -> Generator[tuple[int, Record], None, None]:
        """Yield the matches of a batch in order, each with its source's place in the list.

        Records in the same position come in the order of the list. The limit is only a hint.
        """
        with closing(self.search(query, deadline)) as records:
            yield from zip(repeat(0), records)  # By default, a batch is this source alone.

    def count_batch(self, sources: Sequence[Any], query: Query, deadline: Deadline) -> int | None:
        """Return how many records of a batch match, or None to have each source counted apart."""
        return None

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline, configured: Instant = 0
    ) -> Generator[Change, None, None]:
        """Yield the records that last changed within a span, from the position `resume` on.

        Every record counts as changed at `configured`, when the settings last were.
        """
        if span.end < configured:
            return
        with closing(self.search(Query(resume=resume), deadline)) as records:
            for record in records:
                change = _change(record, configured, span.end)
                if span.start <= change.stamp <= span.end:
                    yield change

    def change_of(
        self, id: str, id_suffix: str, deadline: Deadline, configured: Instant = 0
    ) -> Change | None:
        """Return one record's last change, as `changes` would, or None if it is not known."""
        record = self.find(id, id_suffix)
        return _change(record, configured, ONGOING) if record else None

    def close(self) -> None:  # noqa: B027 (some hold nothing open)
        """Free any files and connections that it holds."""


def _change(record: Record, configured: Instant, until: Instant) -> Change:
    """Return a record's last change, by its own account.

    One that cannot say when it changed may have done so as late as is asked about: `until`.
    """
    now = time.time_ns() // 1000
    if record.modified is None or record.modified > now:
        return Change(min(now, until), record.position, record)
    return Change(max(record.modified, configured), record.position, record)
