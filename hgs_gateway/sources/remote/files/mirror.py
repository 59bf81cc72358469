"""Keep a copy of the files at an address, to be read as any other files are.

A copy goes only when nothing leads to it any more. What cannot be fetched stays as it was.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.files.feed import FileFeed
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.sources.remote.files.crawl import MAX_FAILURES, Crawl

REFRESH_SECONDS = 3600


def due(origin: Origin) -> float:
    """Return the Unix time at which to fetch the files again, or 0 if there is no whole copy."""
    try:
        if not origin.path.exists():
            return 0
        fetched_at = _stamp(origin).stat().st_mtime
    except OSError:
        return 0
    return fetched_at + (origin.settings.refresh_seconds or REFRESH_SECONDS)


def is_complete(origin: Origin) -> bool:
    """Tell whether the copy is of this address, and its last fetching went well."""
    return _stamp(origin).exists()


def _stamp(origin: Origin) -> Path:
    """Return the empty file whose time is that of the last good fetching of this address."""
    return origin.mirror_folder / f"fetched-{digest(origin.location)}"


def update(origin: Origin) -> SourceError | None:
    """Bring the copy up to date, and return what went wrong, if anything.

    The error is raised instead if there is no copy at all. The caller must hold the index's lock.
    """
    folder = origin.mirror_folder
    folder.mkdir(0o700, parents=True, exist_ok=True)  # It may have columns that are not published.
    for stamp in folder.glob("fetched-*"):
        stamp.unlink()
    failures = Crawl(origin).run()
    if not failures:
        _stamp(origin).touch()
        return None
    error = SourceError("\n  ".join(failures[:MAX_FAILURES]))
    if not origin.path.exists():
        raise error
    return error


class MirrorFeed(FileFeed):
    """The files in a temporary copy, for a check, which must leave the index's copy as it is."""

    def __init__(self, origin: Origin) -> None:
        self._scratch = TemporaryDirectory(prefix="hgs-")
        origin = replace(origin, scratch=Path(self._scratch.name))
        super().__init__(origin)
        try:
            if error := update(origin):
                raise error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._scratch.cleanup()
