"""Decide when one catalogue's index is next to be refreshed or merged, and report how it stands."""

import logging
import math
import time
from contextlib import suppress
from dataclasses import replace

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.readers.members import members_of
from hgs_gateway.sources.base import MaintainedIndex
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.writing import merging
from hgs_gateway.sources.indexing import inspection
from hgs_gateway.sources.indexing.watch import SourceWatch, watch_on
from hgs_gateway.sources.indexing.worker import TaskResult

log = logging.getLogger("hgs_gateway.sources.index.watcher")

NOTABLE_SECONDS = 5
"""An index that has been behind for less than this still counts as current."""
_FIRST_RETRY_SECONDS = 5
_MAX_RETRY_SECONDS = 600
_MAX_DOUBLINGS = 10


class Schedule:
    """What the scheduler knows of one catalogue. Only the scheduler's thread uses it."""

    def __init__(self, origin: Origin, source: MaintainedIndex) -> None:
        self.origin = origin
        self.source = source
        self.refresh_due = math.inf
        """The Unix time at which to refresh the index. Infinity means only on a change."""
        self.merge_due = math.inf
        self.last_listed = 0.0
        """When its files were last listed in full, by the monotonic clock."""
        self.last_logged = ""
        """Why the log last said that it was not current. It is empty while it is current."""
        self._watch = SourceWatch({})
        self._has_been_seen = False
        self._failures = 0
        """How many refreshes in a row have failed."""

    @property
    def needs_listing(self) -> bool:
        """Whether polling would miss some changes, as it does in a source with very many files."""
        return bool(self._watch.digest)

    def poll(self) -> None:
        """Make a refresh due if a watched file has changed, or a search has found damage."""
        if not self._has_been_seen:
            self._first_look()
        elif self._watch.has_changed():
            self._refresh_by(time.time())
            self._failures = 0
        elif not self._failures and self.source.is_damaged():
            self._refresh_by(time.time())

    def list_files(self) -> None:
        """Make a refresh due if a full listing of the source's files shows any change."""
        with suppress(OperatorError):
            if members_of(self.origin.path).digest() != self._watch.digest:
                self._refresh_by(time.time())

    def before_refresh(self) -> None:
        """Watch the files as they are now, so that a refresh that fails is not repeated at once."""
        if not self.origin.is_database:
            self._watch = self._watch.including([*self._watch.stamps, self.origin.path])

    def after_refresh(self, result: TaskResult) -> None:
        """Plan the next refresh, and any merge, from how the last refresh went."""
        if result.error:
            self._failures += 1
            self.refresh_due = time.time() + self._seconds_until_retry()
        else:
            self._failures = 0
            self.refresh_due = result.again
        if result.needs_merge and self.merge_due == math.inf:
            self.merge_due = 0
        # The index is watched too, in case somebody else replaces or deletes it.
        self._watch = (result.watch or self._watch).including([self.origin.index_path])
        self.report(result.status or Status(), result.error)
        self.source.catch_up()

    def after_merge(self, result: TaskResult) -> None:
        """Plan the next merge from how the last one went."""
        if result.error:
            log.error("%s: not merged, and served as it is: %s", self.origin.name, result.error)
            self.merge_due = time.time() + _MAX_RETRY_SECONDS
        else:
            self.merge_due = 0 if result.needs_merge else math.inf

    def report(self, status: Status, error: str = "") -> None:
        """Give a status to ``/health``, and to the log if it is news.

        A file that is only just arriving is not worth a mention, unless it is still so later.
        """
        notable_at = min(status.waiting.values(), default=0) + NOTABLE_SECONDS
        if status.state == State.BEHIND and time.time() < notable_at:
            self.source.status = Status()
            self._refresh_by(notable_at)
            why = ""
        else:
            self.source.status = status
            why = f"{status.why}: {error}" if error else status.why + status.named

        if why == self.last_logged:
            return
        if why:
            log.warning("%s: %s, since %s", self.origin.name, status.state, why)
        else:
            log.info("%s: current again", self.origin.name)
        self.last_logged = why

    def _refresh_by(self, when: float) -> None:
        self.refresh_due = min(self.refresh_due, when)

    def _seconds_until_retry(self) -> float:
        """Return a pause that doubles with each failure, up to the usual time between refreshes."""
        pause: float = _FIRST_RETRY_SECONDS * 2 ** min(self._failures - 1, _MAX_DOUBLINGS)
        return min(pause, _MAX_RETRY_SECONDS, self.origin.settings.refresh_seconds or math.inf)

    def _first_look(self) -> None:
        """Begin to watch the source. A refresh is due at once, unless the index proves current."""
        origin = self.origin
        self._has_been_seen = True
        self.refresh_due = time.time()
        self.source.keep_own_settings()
        with suppress(OperatorError):
            members = inspection.list_files(origin)
            watch = watch_on(origin, members) if members else SourceWatch({})
            self._watch = watch.including([origin.index_path])

            status = Status.read(origin.index_path)
            version = inspection.version_in_place(origin)
            if not version:
                return
            if not inspection.is_current(origin, version.meta, status, members, in_background=True):
                return
            if status.state != State.BEHIND and not status.held:
                self.refresh_due = inspection.due(origin, version.meta, status)
            if merging.large_run_due(version.segments):
                self.merge_due = 0
            self.source.status = replace(status, facts=[])
