"""Notice cheaply that a source's files may have changed.

This polls, since a file system's own reports do not cross NFS or many containers' mounts.
"""

import heapq
import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.readers.members import Members, Stamp, is_pattern, stamp_of

WATCHED = 100
"""Of a source's files, and of its folders, the last to have changed."""


class Watch(NamedTuple):
    stamps: dict[str, Stamp | None]
    """By path."""
    digest: str = ""
    """That of all its files, if some are not watched and so must be listed now and then."""

    def has_changed(self) -> bool:
        return any(stamp_of(path) != stamp for path, stamp in self.stamps.items())

    def including(self, paths: Iterable[object]) -> "Watch":
        return self._replace(stamps=self.stamps | {str(p): stamp_of(str(p)) for p in paths})


def watch_on(origin: Origin, members: Members | None) -> Watch:
    """With no members, the source could not be listed."""
    if not members:
        return Watch({}, "?" * is_pattern(origin.path)).including([origin.path])
    stamps: dict[str, Stamp | None] = {}
    for listed in members.files, members.folders:
        latest = heapq.nlargest(WATCHED, listed, key=lambda name: listed[name][2] or math.inf)
        for name in (*islice(listed, 1), *latest):
            stamps[str(members.path(name))] = listed[name] if any(listed[name]) else None
    is_partial = len(stamps) < len(members.files) + len(members.folders)
    is_partial |= is_pattern(origin.path) or not members.is_complete
    return Watch(stamps, members.digest() * is_partial)
