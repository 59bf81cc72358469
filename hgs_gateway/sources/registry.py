"""Open a catalogue's source, or its feed, by kind. Neither does any work until it is asked."""

from functools import cached_property
from typing import TYPE_CHECKING

from hgs_gateway.config.locations import may_be_landing_page
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Config
from hgs_gateway.sources.base import Source

if TYPE_CHECKING:
    from hgs_gateway.ingest.feed import Feed, SnapshotFeed


class _AskingOrigin(Origin):
    """An origin that asks its server whether a ``.json`` address is a file or a STAC API."""

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether it is remote files to be copied here. The server is asked only if need be."""
        if not super().is_mirrored:
            return False
        if self.scratch or not may_be_landing_page(self.location):
            return True
        try:  # If it was copied before, it is a file, and the server need not be asked.
            if self.copy_path.exists():
                return True
        except OSError:  # A web server may not look among the copies.
            return True
        from hgs_gateway.sources.remote.stac.profile import is_file

        return is_file(self)


def origins(config: Config) -> list[Origin]:
    """Return the origin of each catalogue in a configuration."""
    return [_AskingOrigin(name, config) for name in config.settings.catalogues]


def open_source(origin: Origin) -> Source:
    """Return what answers a catalogue's searches. Only the kind that is needed is imported."""
    if origin.is_indexed:
        from hgs_gateway.sources.index.source import IndexSource

        return IndexSource(origin)
    if origin.is_remote:
        from hgs_gateway.sources.remote.source import RemoteSource

        return RemoteSource(origin)
    from hgs_gateway.sources.sql.source import SqlSource

    return SqlSource(origin)


def open_feed(origin: Origin) -> "Feed":
    """Return what reads all of a catalogue's rows, for a check or for detection."""
    if origin.is_database:
        return open_snapshot_feed(origin)
    if origin.is_mirrored:
        from hgs_gateway.sources.remote.files.mirror import MirrorFeed

        return MirrorFeed(origin)
    from hgs_gateway.ingest.files.feed import FileFeed

    return FileFeed(origin)


def open_snapshot_feed(origin: Origin) -> "SnapshotFeed":
    """Return what reads the rows of a table or a STAC API, and can tell which have changed."""
    if origin.is_remote:
        from hgs_gateway.sources.remote.feed import RemoteFeed

        return RemoteFeed(origin)
    from hgs_gateway.sources.sql.feed import SqlFeed

    return SqlFeed(origin)
