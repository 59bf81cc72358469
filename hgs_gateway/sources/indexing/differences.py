"""How a source's files differ from the ledger, and which of them can be read yet."""

import math
import time
from collections.abc import Collection, Mapping

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.files import manifest
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.readers.members import Members, Stamp, shown
from hgs_gateway.sources.indexing.job import Job

SETTLE_SECONDS = 1.0
"""A file that changed within this time may be still being written."""
_RESTLESS_SECONDS = 2.0  # After so long, one that never settles is read all the same.
_DOUBT_SECONDS = 30.0


def age_of(stamp: Stamp) -> float:
    return abs(time.time() - min(stamp[1:]) / 1e9)


class Differences:
    """`growing` files have changed under a reader, and `shunned` ones are not to be read now."""

    def __init__(
        self,
        job: Job,
        members: Members,
        entries: Mapping[str, ManifestEntry],
        growing: Collection[str],
        shunned: Collection[str],
    ) -> None:
        self._job, self._members, self._entries, self._growing = job, members, entries, growing
        self._paths = {shown(name): name for name in members.files}
        self.stamps = {name: members.files[path] for name, path in self._paths.items()}
        self.waiting: dict[str, float] = {}
        """When each file will be worth another look."""
        self.file_slices: dict[str, FileSlice] = {}
        self.missing = entries.keys() - self.stamps.keys()
        self.removed = {name for name in self.missing if not members.may_be_hidden(name)}
        for name, stamp in self.stamps.items():
            if name in shunned:
                self.waiting[name] = time.time() + SETTLE_SECONDS
            elif name not in entries or entries[name].stamp != stamp:
                self._look_at(name)

    def everything(self, unread: Collection[str]) -> list[FileSlice]:
        """All that can be read now, from its start."""
        found = []
        for name in self.stamps:
            if name not in self.file_slices and name not in self.waiting:
                if (before := self._entries[name]).is_kept:
                    self._look_at(name)
                else:
                    path = self._members.path(self._paths[name])
                    found.append(FileSlice(name, path, before, before, is_appended=True).anew())
            if name in self.file_slices and name not in unread:
                found.append(self.file_slices[name].anew())
        return found

    def _look_at(self, name: str) -> None:
        path, stamp = self._members.path(self._paths[name]), self.stamps[name]
        before, size, age = self._entries.get(name) or ManifestEntry(), stamp[0], age_of(stamp)
        try:
            file_slice = manifest.compare(name, path, stamp, before)
            if (
                age < SETTLE_SECONDS
                and not file_slice.is_appended
                and self._can_wait(file_slice, size)
            ):
                self.waiting[name] = time.time() + SETTLE_SECONDS - age
                return
            end, is_whole = manifest.last_line(file_slice, size)
            if end < size and (left := self._patience(file_slice, is_whole=is_whole) - age) > 0:
                self.waiting[name], file_slice.entry.stamp, size = time.time() + left, None, end
            manifest.measure(file_slice, size)
        except (OSError, SourceError):  # Reading it will say why.
            file_slice = FileSlice(name, path, ManifestEntry(stamp), before)
        self.file_slices[name] = file_slice

    def _can_wait(self, file_slice: FileSlice, size: int) -> bool:
        if file_slice.name in self._job.status.held:  # Its time runs on, however busy it is.
            return False
        waited = time.time() - self._job.status.waiting.get(file_slice.name, math.inf)
        is_short = size < 0.9 * (file_slice.before.length or 0)
        return self._job.in_background and waited < (
            _DOUBT_SECONDS if is_short else _RESTLESS_SECONDS
        )

    def _patience(self, file_slice: FileSlice, *, is_whole: bool | None) -> float:
        """How long a last line with no end must stand before it counts."""
        is_unusual = file_slice.is_appended and file_slice.before.ends_line
        if file_slice.name in self._growing or (
            is_whole is False and (is_unusual or self._job.in_background)
        ):
            return max(self._job.origin.settings.hold_seconds, SETTLE_SECONDS)
        return _DOUBT_SECONDS * (is_unusual and self._job.in_background and is_whole is None)
