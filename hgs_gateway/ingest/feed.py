"""The interface through which indexing and checking read all the rows of a source."""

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
    """A source that is read from its first row to its last. Any method may raise SourceError."""

    unit: str
    """What `size` and `advance` count, such as bytes or rows."""

    @property
    def collections(self) -> dict[str, Any]:
        """The STAC collections in the source, by id. They are known once its rows are read."""

    def size(self) -> int | None:
        """Return how many units there are to read, or None if that is not known."""

    def lay_out(self, advance: Advance) -> tuple[Layout, TableProfile]:
        """Return the catalogue's layout, and the profile that is the evidence for it.

        Raises ConfigError if the settings do not fit the source.
        """

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        """Yield every row, and note in the report whatever cannot be read."""

    def advice(self, layout: Layout) -> Iterator[str]:
        """Yield lines on what would make searches faster. Call it after reading all the rows."""

    def close(self) -> None:
        """Release the files or connections that it holds."""


class ListedRow(NamedTuple):
    """Just enough of a row to tell whether an index has it as it now is."""

    id: str
    modified: Instant | None


class SnapshotFeed(Feed, Protocol):
    """The feed of a table or an API, which can be asked for less than everything."""

    def shape(self) -> str:
        """Return a text that changes whenever the source's columns do."""

    def changed(self, layout: Layout, report: Report, since: Instant) -> Iterator[Row] | None:
        """Return at least the rows modified at or after a time, or None if it cannot tell which."""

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
    """Return the progress bar for the pass that profiles a source."""
    return progress(f"{origin.name}: profiling", feed.size(), feed.unit, shown=shown)


def lay_out(origin: Origin, feed: Feed, *, shown: bool) -> tuple[Layout, TableProfile]:
    """Return a source's layout and its profile, with a progress bar if that is to be `shown`."""
    with profiling(origin, feed, shown=shown) as advance:
        return feed.lay_out(advance)
