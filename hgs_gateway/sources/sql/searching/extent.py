"""A table's extent. Only reading it all can tell that, so it is done in a thread, and seldom."""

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
    """The extent of a source as it was last measured, which is kept for at least `min_seconds`."""

    def __init__(self, source: Source, min_seconds: float) -> None:
        self._source = source
        self._min_seconds = min_seconds
        self._extent: Extent | None = None
        self._thread: threading.Thread | None = None
        self._starting = threading.Lock()
        self._next_reading = 0.0
        self._is_stopped = False

    def latest(self) -> Extent | None:
        """Return the extent, or None until it has been read. A small table's is waited for."""
        with self._starting:
            is_reading = self._thread and self._thread.is_alive()
            if time.monotonic() >= self._next_reading and not is_reading:
                must_queue = _one_at_a_time.locked()
                self._thread = threading.Thread(target=self._measure, daemon=True)
                self._thread.start()
                if not must_queue:
                    self._thread.join(WAIT_SECONDS)
        return self._extent

    def stop(self) -> None:
        """Have a reading that is under way end at its next record."""
        self._is_stopped = True

    def _measure(self) -> None:
        """Read the extent, one table at a time, and put off the next reading by what this cost."""
        with _one_at_a_time:
            started = time.monotonic()
            with suppress(RequestError):
                self._extent = self._read_extent()
            now = time.monotonic()
            rest = max(self._min_seconds, _REST * (now - started))
            if not self._extent:
                rest = min(rest, _RETRY_SECONDS)
            self._next_reading = now + rest

    def _read_extent(self) -> Extent | None:
        """Return the extent of all the records, or None if `stop` is called meanwhile."""
        builder = ExtentBuilder()
        with closing(self._source.search(Query(), Deadline())) as records:
            while not self._is_stopped:
                record = next(records, None)
                if record is None:
                    return builder.extent()
                builder.add(record)
        return None
