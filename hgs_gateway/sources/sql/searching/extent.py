"""A table's extent. Only reading it all can tell that, so it is done aside, and seldom."""

import threading
import time
from contextlib import closing, suppress

from hgs_gateway.errors import RequestError
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.base import Source

WAIT_SECONDS = 2
_REST = 200  # A reading is not repeated until this many times its length has passed.
_RETRY_SECONDS = 30
_one_at_a_time = threading.Lock()


class ExtentCache:
    def __init__(self, source: Source, least_rest: float) -> None:
        self._source, self._least_rest = source, least_rest
        self._extent: Extent | None = None
        self._thread: threading.Thread | None = None
        self._starting, self._rested, self._stopped = threading.Lock(), 0.0, False

    def latest(self) -> Extent | None:
        """None until a first reading is over. A small table's is waited for."""
        with self._starting:
            if time.monotonic() >= self._rested and not (self._thread and self._thread.is_alive()):
                is_next = not _one_at_a_time.locked()
                self._thread = threading.Thread(target=self._measure, daemon=True)
                self._thread.start()
                self._thread.join(WAIT_SECONDS * is_next)
        return self._extent

    def stop(self) -> None:
        self._stopped = True

    def _measure(self) -> None:
        with _one_at_a_time:
            started, covered = time.monotonic(), ExtentBuilder()
            with suppress(RequestError), closing(self._source.search(Query(), Deadline())) as found:
                while not self._stopped and (record := next(found, None)):
                    covered.add(record)
                self._extent = None if self._stopped else covered.extent()
            now = time.monotonic()
            rest = max(self._least_rest, _REST * (now - started))
            self._rested = now + (rest if self._extent else min(rest, _RETRY_SECONDS))
