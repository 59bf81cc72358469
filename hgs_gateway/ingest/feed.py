"""All the rows of a source, from first to last, for indexing and checking."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.progress import Advance, progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.values.time import Instant


class Feed(Protocol):
    """Its methods raise SourceError."""

    unit: str
    """What `size` and `advance` count."""

    @property
    def collections(self) -> dict[str, Any]:
        """The STAC collections in it, by id, once its rows have been read."""

    def size(self) -> int | None: ...

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        """The catalogue's layout, and the evidence for it. May raise ConfigError too."""

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]: ...

    def advice(self, layout: Layout) -> Iterator[str]:
        """What would make searches faster. It follows a reading of all the rows."""

    def close(self) -> None: ...


class ListedRow(NamedTuple):
    """Just enough of a row to tell whether an index has it as it now is."""

    id: str
    modified: Instant | None


class SnapshotFeed(Feed, Protocol):
    """A table or an API, which can be asked for less than everything."""

    def shape(self) -> str:
        """Something that changes when its columns do."""

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        """At least the rows modified at or after a time. None if it cannot tell which."""

    def is_keyed(self, layout: Layout) -> bool:
        """Tell whether two rows are sure not to share an id."""

    def hides_rows(self) -> bool:
        """Tell whether it may leave out rows that exist, as a view or a `where` setting does."""

    def hidden_ids(self, layout: Layout) -> Iterator[str] | None:
        """Return the ids of the rows that it leaves out, or None if it cannot tell."""

    def is_worth_listing(self, records: int, *, lists_all: bool) -> bool:
        """Tell whether to check an index of so many records against a listing."""

    def listing(self, layout: Layout, since: Instant | None) -> Iterator[ListedRow]:
        """List every row, or at least those modified at or after a time."""


def profiling(origin: Origin, feed: Feed, *, shown: bool) -> AbstractContextManager[Advance]:
    return progress(f"{origin.name}: surveying", feed.size(), feed.unit, shown=shown)


def lay_out(origin: Origin, feed: Feed, *, shown: bool) -> tuple[Layout, TableProfile]:
    with profiling(origin, feed, shown=shown) as advance:
        return feed.lay_out(advance)
