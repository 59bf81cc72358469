"""What every source provides, and what it may leave to the engine."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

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
    query: Query
    """The part of a query that a source answers exactly. It keeps the whole order, or none."""
    rest: Condition = TRUE
    """What the engine must still test."""


class Change(NamedTuple):
    stamp: Instant
    position: Position
    """Its place in the list that it came in."""
    record: Record | None
    """None if it has gone."""


class Standing(NamedTuple):
    """How current an index is."""

    updated: float
    """When its records last changed, as a Unix time."""
    state: str
    why: str


class _Described(NamedTuple):
    layout: Layout
    schema: Schema


class Source(ABC):
    """Safe to share between threads. Any method may raise `UnavailableError`."""

    _origin: Origin
    _described: _Described | None = None

    @abstractmethod
    def layout(self) -> Layout:
        """How the source's columns are read, which is for sources and operators alone."""

    @abstractmethod
    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        """The distinct values of an attribute's column. `fresh` asks for no remembered answer."""

    @abstractmethod
    def search(self, query: Query, deadline: Deadline) -> Records:
        """The matches of a query that `plan` gave, in order. Closing it frees all it holds."""

    @abstractmethod
    def find(self, id: str, id_suffix: str) -> Record | None: ...

    @abstractmethod
    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        """A STAC collection as the source had it: by id, or else that of all its records."""

    @abstractmethod
    def ping(self) -> None:
        """Return if a search could be answered now."""

    @abstractmethod
    def changed(self) -> float:
        """When the layout or an attribute's values last may have changed, as a Unix time."""

    def schema(self) -> Schema:
        """Return its fields. It is the same object for as long as they stay the same."""
        layout, described = self.layout(), self._described
        if described is None or described.layout is not layout:
            schema = schema_of(layout, self._origin.settings.stac, lambda: self._types(layout))
            described = self._described = _Described(layout, schema)
        return described.schema

    def _types(self, layout: Layout) -> Mapping[str, DataType]:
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

    def standing(self) -> Standing | None:
        """Return how current it is, if it is a copy that can fall behind."""
        return None

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:  # noqa: B027
        """Where records have no fixed fields, add this one to the layout if any has it."""

    def plan(self, query: Query) -> Plan:
        return Plan(replace(query, order=()))

    def known_count(self, query: Query) -> int | None:
        """How many records match, where that costs next to nothing."""
        return None

    def counts_quickly(self, query: Query) -> bool:
        """Whether `count` costs about as much as a page."""
        return False

    def count(self, query: Query, deadline: Deadline) -> int | None:
        """None leaves it to the engine, which reads the matches. So does `summarise`."""
        return self.known_count(query)

    def summarise(self, query: Query, breakdown: Breakdown, deadline: Deadline) -> Summary | None:
        return None

    def extent(self) -> Extent | None:
        """What its records cover, if that is known."""
        return None

    def extent_where(self, where: Condition, deadline: Deadline) -> Extent | None:
        """What some of its records cover, if that is quickly told."""
        return None

    def batch_key(self) -> Hashable | None:
        """Sources that give the same value here can answer one query in one go."""
        return None

    def search_batch(
        self, sources: Sequence[Any], query: Query, deadline: Deadline
    ) -> Generator[tuple[int, Record], None, None]:
        """The matches of all these in order, each with its source's place in the list.

        Records in the same position come in the order of the list. The limit is only a hint.
        """
        with closing(self.search(query, deadline)) as records:
            yield from zip(repeat(0), records)

    def count_batch(self, sources: Sequence[Any], query: Query, deadline: Deadline) -> int | None:
        return None

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline, configured: Instant = 0
    ) -> Generator[Change, None, None]:
        """The records that last changed within a span. All did when it was last `configured`."""
        if span.end >= configured:
            with closing(self.search(Query(resume=resume), deadline)) as records:
                found = (_change(record, configured, span.end) for record in records)
                yield from (change for change in found if span.start <= change.stamp <= span.end)

    def change_of(
        self, id: str, id_suffix: str, deadline: Deadline, configured: Instant = 0
    ) -> Change | None:
        return (
            _change(record, configured, ONGOING) if (record := self.find(id, id_suffix)) else None
        )

    def close(self) -> None:  # noqa: B027 (some hold nothing open)
        pass


def _change(record: Record, configured: Instant, until: Instant) -> Change:
    """A record that cannot say when it changed may have done so as late as is asked about."""
    now = time.time_ns() // 1000
    if record.modified is None or record.modified > now:
        return Change(min(now, until), record.position, record)
    return Change(max(record.modified, configured), record.position, record)
