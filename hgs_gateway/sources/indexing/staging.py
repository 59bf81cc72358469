"""Build the indexes for a new configuration beside those that are being served.

Nothing is put in place until all have been built, so the old site serves until the new one is
ready, and a configuration that is rejected leaves no trace.
"""

import shutil
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.writing import install
from hgs_gateway.sources.indexing import housekeeping, inspection
from hgs_gateway.sources.indexing.locks import lock_path, locked
from hgs_gateway.sources.indexing.worker import Task, Worker


class Stage:
    """Indexes that wait to be put in place. Closing it throws away any that still do.

    It holds the lock of each, so nobody updates the version whose history a new one carries on.
    Ask for indexes in order of name, or two gateways might wait for each other's locks.
    """

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._built: list[tuple[Origin, Status]] = []

    def build(self, origin: Origin) -> None:
        """Build an index, or raise SourceError. One in place with these settings will do."""
        if inspection.fits_settings(origin):
            return
        self._cleanup.enter_context(locked(lock_path(origin.index_path)))
        if inspection.fits_settings(origin):  # Another gateway held the lock, to do the same.
            return
        _discard(origin)
        self._cleanup.callback(_discard, origin)

        with closing(Worker()) as worker:
            worker.begin(Task(_with_own_mirror(origin), is_staged=True))
            result = worker.result()
        if result.error:
            raise SourceError(f"{origin.name} cannot be indexed: {result.error}")
        self._built.append((origin, result.status or Status()))

    def put_in_place(self) -> None:
        """Let each new index replace the old one."""
        for origin, status in self._built:
            if _staged_mirror(origin).exists():
                shutil.rmtree(origin.mirror_folder, ignore_errors=True)
                _staged_mirror(origin).rename(origin.mirror_folder)
            if install.staged_path(origin.index_path).exists():
                install.install_staged(origin.index_path)
            housekeeping.note_harvest_settings(origin, status)
            housekeeping.tidy(origin, status, is_sound=True)

    def close(self) -> None:
        self._cleanup.close()


def _with_own_mirror(origin: Origin) -> Origin:
    """Keep files from a new address apart from the copies that the old site reads."""
    if not origin.is_mirrored:
        return origin
    from hgs_gateway.sources.remote.files import mirror

    if mirror.is_complete(origin):
        return origin
    return replace(origin, scratch=_staged_mirror(origin))


def _staged_mirror(origin: Origin) -> Path:
    return origin.mirror_folder.with_suffix(".next-mirror")


def _discard(origin: Origin) -> None:
    """Remove whatever has been staged for an index."""
    shutil.rmtree(_staged_mirror(origin), ignore_errors=True)
    for draft in install.leftovers(origin.index_path, segments_in_use=None):
        with suppress(OSError):
            draft.unlink()
