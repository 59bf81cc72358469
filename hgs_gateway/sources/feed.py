"""All the rows of a source, from first to last, for indexing and checking."""

from collections.abc import Callable, Iterator
from typing import Protocol

from hgs_gateway.sources.detect.survey import Survey
from hgs_gateway.sources.origin import Origin
from hgs_gateway.sources.report import Report
from hgs_gateway.sources.rows import Row

Advance = Callable[[int], object]


class Feed(Protocol):
    """Its methods raise SourceError."""

    unit: str
    """What `size` and `advance` count."""

    def size(self) -> int | None: ...

    def stamp(self) -> str:
        """Something that changes whenever the rows do."""

    def survey(self, advance: Advance) -> Survey: ...

    def rows(self, report: Report, advance: Advance) -> Iterator[Row]: ...


def feed_of(origin: Origin) -> Feed:
    from hgs_gateway.sources.files.feed import FileFeed

    return FileFeed(origin.path, origin.settings)
