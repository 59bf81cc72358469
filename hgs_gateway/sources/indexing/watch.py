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
"""How many of a source's files, and how many of its folders, are polled: the last to change."""
_UNKNOWN_DIGEST = "?"  # It differs from that of any listing.


class SourceWatch(NamedTuple):
    """Some paths, as they were when a source was last looked at."""

    stamps: dict[str, Stamp | None]
    """Each path's stamp, or None if it was not there."""
    digest: str = ""
    """The digest of all the files, if some are not polled and so must be listed now and then."""

    def has_changed(self) -> bool:
        return any(stamp_of(path) != stamp for path, stamp in self.stamps.items())

    def including(self, paths: Iterable[object]) -> "SourceWatch":
        """Return a watch that also has some paths, as they are now."""
        now = {path: stamp_of(path) for path in map(str, paths)}
        return self._replace(stamps=self.stamps | now)


def watch_on(origin: Origin, members: Members | None) -> SourceWatch:
    """Return a watch on a source's files as they were listed. None says that they could not be."""
    if not members:
        digest = _UNKNOWN_DIGEST if is_pattern(origin.path) else ""
        return SourceWatch({}, digest).including([origin.path])

    stamps: dict[str, Stamp | None] = {}
    for listed in members.files, members.folders:
        for name in _worth_polling(listed):
            is_missing = not any(listed[name])  # A listing gives such a file a stamp of zeros.
            stamps[str(members.path(name))] = None if is_missing else listed[name]
    polls_all = len(stamps) >= len(members.files) + len(members.folders)
    if polls_all and members.is_complete and not is_pattern(origin.path):
        return SourceWatch(stamps)
    return SourceWatch(stamps, members.digest())


def _worth_polling(listed: dict[str, Stamp]) -> list[str]:
    """Return the first name, which is the root's, and the last to change. Missing files lead."""

    def changed(name: str) -> float:
        _size, _modified, inode_changed = listed[name]
        return inode_changed or math.inf

    return [*islice(listed, 1), *heapq.nlargest(WATCHED, listed, key=changed)]
