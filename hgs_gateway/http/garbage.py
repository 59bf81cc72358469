"""Collect the reference cycles that requests leave, by the work done and not by counting objects.

Python's collector waits for a number of new objects, and one object may be a 2 MB body or a shape
that GEOS holds. Our own code avoids cycles around such things, but SQLAlchemy, Jinja and lxml make
them. Garbage cannot be made without processor time, so collecting by that clock bounds it.
"""

import gc
import threading
from collections.abc import Callable
from time import process_time, thread_time

YOUNG_SECONDS = 0.1
FULL_SECONDS = 2.0
_WORK_FOR_EACH_FULL_SECOND = 100  # So that full collections take 1% of the time at most.


class Collector:
    """Runs Python's garbage collector at intervals of processor time.

    `clock` gives the seconds of processor time that the process has used.
    """

    def __init__(self, clock: Callable[[], float] = process_time) -> None:
        self._clock = clock
        self._young_due = clock() + YOUNG_SECONDS
        self._full_due = clock() + FULL_SECONDS
        self._collecting = threading.Lock()

    def collect_if_due(self) -> None:
        """Collect if it is time to, and no other thread is doing so.

        Call this before a request, when what the last one left is dead and still young.
        """
        now = self._clock()
        if now < self._young_due or not gc.isenabled():
            return
        if not self._collecting.acquire(blocking=False):
            return
        try:
            if now >= self._full_due:
                started = thread_time()
                gc.collect()
                cost = thread_time() - started
                self._full_due = now + max(FULL_SECONDS, _WORK_FOR_EACH_FULL_SECOND * cost)
            else:
                gc.collect(generation=1)
            self._young_due = self._clock() + YOUNG_SECONDS
        finally:
            self._collecting.release()


COLLECTOR = Collector()
