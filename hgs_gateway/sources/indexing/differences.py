"""Find how a source's files differ from the manifest, and which of them can be read yet."""

import math
import time
from collections.abc import Collection, Mapping
from pathlib import Path

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.files import manifest
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.readers.members import Members, Stamp, shown
from hgs_gateway.sources.indexing.job import Job

SETTLE_SECONDS = 1.0
"""A file that changed within this time may be still being written."""
_RESTLESS_SECONDS = 2.0  # After so long, a file that never settles is read all the same.
_SUSPICIOUS_SECONDS = 30.0  # A file that looks unfinished gets this long.
_SHRUNKEN_FRACTION = 0.9  # A file with less than this of its old size looks unfinished.


def age_of(stamp: Stamp) -> float:
    """Return the seconds since a file changed. One from the future is as far from now."""
    _size, modified, changed = stamp
    return abs(time.time() - min(modified, changed) / 1e9)


def size_of(stamp: Stamp) -> int:
    """Return a file's size in bytes."""
    size, _modified, _changed = stamp
    return size


class FileDifferences:
    """A source's files, compared with the manifest `entries`. All go by their manifest names.

    `growing` files have been seen to grow while they were read, and `skipped` ones are not to be
    read now.
    """

    def __init__(
        self,
        job: Job,
        members: Members,
        entries: Mapping[str, ManifestEntry],
        growing: Collection[str],
        skipped: Collection[str],
    ) -> None:
        self._job = job
        self._members = members
        self._entries = entries
        self._growing = growing
        self._listed_names = {shown(name): name for name in members.files}

        self.stamps = {name: members.files[listed] for name, listed in self._listed_names.items()}
        """The stamp of each file that is there now."""
        self.file_slices: dict[str, FileSlice] = {}
        """What to read of each file that is new or has another stamp."""
        self.waiting: dict[str, float] = {}
        """When each unfinished file is worth another look. Its whole lines may have a slice."""
        missing = entries.keys() - self.stamps.keys()
        self.hidden = {name for name in missing if members.may_be_hidden(name)}
        """The missing files that may only be in a part of the source that cannot be listed now."""
        self.removed = missing - self.hidden

        for name, stamp in self.stamps.items():
            if name in skipped:
                self.waiting[name] = time.time() + SETTLE_SECONDS
            elif name not in entries or entries[name].stamp != stamp:
                self._examine(name)

    def whole_files(self, held: Collection[str]) -> list[FileSlice]:
        """Return all that can be read now, each from its start, without changes that are `held`."""
        found = []
        for name in self.stamps:
            is_unchanged = name not in self.file_slices and name not in self.waiting
            if is_unchanged:
                entry = self._entries[name]
                if entry.is_kept:  # Its entry is from when it last could be read.
                    self._examine(name)
                else:
                    same = FileSlice(name, self._path_of(name), entry, entry, is_appended=True)
                    found.append(same.anew())
            if name in self.file_slices and name not in held:
                found.append(self.file_slices[name].anew())
        return found

    def _path_of(self, name: str) -> Path:
        return self._members.path(self._listed_names[name])

    def _examine(self, name: str) -> None:
        """Decide how much of a file to read now, and whether to come back to it."""
        path, stamp = self._path_of(name), self.stamps[name]
        before = self._entries.get(name) or ManifestEntry()
        size, age = size_of(stamp), age_of(stamp)
        try:
            file_slice = manifest.compare(name, path, stamp, before)
            may_be_half_rewritten = age < SETTLE_SECONDS and not file_slice.is_appended
            if may_be_half_rewritten and self._can_wait(file_slice, size):
                self.waiting[name] = time.time() + SETTLE_SECONDS - age
                return
            manifest.measure(file_slice, self._readable_length(file_slice, size, age))
        except (OSError, SourceError):  # Reading it will say why.
            file_slice = FileSlice(name, path, ManifestEntry(stamp), before)
        self.file_slices[name] = file_slice

    def _can_wait(self, file_slice: FileSlice, size: int) -> bool:
        """Tell whether a file that has only just changed may be left until it settles."""
        status = self._job.status
        if not self._job.in_background:
            return False
        if file_slice.name in status.held:  # Its time runs on, however busy it is.
            return False
        waited = time.time() - status.waiting.get(file_slice.name, math.inf)
        has_shrunk = size < _SHRUNKEN_FRACTION * (file_slice.before.length or 0)
        return waited < (_SUSPICIOUS_SECONDS if has_shrunk else _RESTLESS_SECONDS)

    def _readable_length(self, file_slice: FileSlice, size: int, age: float) -> int:
        """Return how many bytes to read. If that leaves a last line out, the file is to wait."""
        last_line_start, is_whole = manifest.last_line(file_slice, size)
        if last_line_start >= size:
            return size
        seconds_left = self._patience(file_slice, is_whole=is_whole) - age
        if seconds_left <= 0:
            return size
        self.waiting[file_slice.name] = time.time() + seconds_left
        file_slice.entry.stamp = None  # So it is looked at again, even if it does not change.
        return last_line_start

    def _patience(self, file_slice: FileSlice, *, is_whole: bool | None) -> float:
        """Return the seconds for which a last line with no newline must stand before it counts.

        `is_whole` says whether the line looks complete, and is None if there is no telling.
        """
        in_background = self._job.in_background
        used_to_end_lines = file_slice.is_appended and file_slice.before.ends_line
        is_surely_cut = is_whole is False and (used_to_end_lines or in_background)
        if is_surely_cut or file_slice.name in self._growing:
            return max(self._job.origin.settings.hold_seconds, SETTLE_SECONDS)
        if is_whole is None and used_to_end_lines and in_background:
            return _SUSPICIOUS_SECONDS
        return 0
