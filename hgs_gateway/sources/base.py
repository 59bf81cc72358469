"""What every source provides."""

from collections.abc import Generator, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.time import Instant, Period

Records = Generator[Record, None, None]


class Source(Protocol):
    """Safe to share between threads. Any method may raise `UnavailableError`."""

    def layout(self) -> Layout:
        """How the source's columns are read, which also tells the criteria it can apply."""

    def values(self, column: str, *, fresh: bool = False) -> Sequence[str]:
        """The distinct values of an attribute's column. `fresh` asks for no remembered answer."""

    def search(self, query: Query, deadline: Deadline) -> Records:
        """Exactly the records that `query.matches`, in order. Closing it frees all it holds."""

    def batch_key(self) -> Hashable | None:
        """Sources that give the same value here can answer a query in one go, as `Kindred`."""

    def count(self, query: Query) -> int | None:
        """How many records match, where that costs next to nothing."""

    def find(self, id: str, twin: str) -> Record | None: ...

    def collection(self, id: str | None) -> Mapping[str, Any] | None:
        """A STAC collection as the source had it: by id, or else that of all its records."""

    def extent(self) -> Extent | None:
        """What its records cover, if that is known."""

    def ping(self) -> None:
        """Return if a search could be answered now."""

    def changed(self) -> float:
        """When the layout or an attribute's values last may have changed, as a Unix time."""

    def close(self) -> None: ...


class Change(NamedTuple):
    stamp: Instant
    position: Position
    """Its place in the list that it came in."""
    record: Record | None
    """None if it has gone."""


class Remembering(Protocol):
    """An index knows when each of its records last changed."""

    def changes(
        self, span: Period, resume: Position | None, deadline: Deadline
    ) -> Generator[Change, None, None]: ...


class Kindred(Protocol):
    def search_batch(
        self, sources: Sequence[Any], query: Query, deadline: Deadline
    ) -> Generator[tuple[int, Record], None, None]:
        """The records of all these sources in order, each with its source's place in the list.

        Records in the same position come in the order of the list. The limit is only a hint.
        """
