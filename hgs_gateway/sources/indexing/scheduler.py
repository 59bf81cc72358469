"""Keep indexes current in the background: one thread looks at the sources, and workers build.

This module shares out the time and the workers. `schedule` decides when each catalogue is due.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from multiprocessing.connection import wait
from operator import attrgetter

from hgs_gateway.config.origin import Origin
from hgs_gateway.sources.base import MaintainedIndex
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.indexing.schedule import NOTABLE_SECONDS, Schedule
from hgs_gateway.sources.indexing.worker import Task, TaskResult, Worker

log = logging.getLogger("hgs_gateway.sources.index.watcher")

POLL_SECONDS = 0.5
MAX_WORKERS = 3
"""At most one of them is merging."""
IDLE_FRACTION = 0.007
"""How much of a core polling may use. Listing large sources may use as much again."""
_MAX_POLL_COST_SECONDS = 0.02  # A slower round does not put the next one off any further.
_RESULT_WAIT_SECONDS = POLL_SECONDS / 5
_IDLE_WORKER_SECONDS = 30
_LARGE_TASK_SECONDS = 10  # A worker is replaced after one, so that its memory comes back.
_PAUSE_AFTER_FAULT_SECONDS = 5


class Scheduler(threading.Thread):
    """The thread that keeps some indexes current.

    An index that another process rebuilds after our settings were `loaded` is left alone.
    """

    def __init__(
        self, indexes: Iterable[tuple[Origin, MaintainedIndex]], loaded: float = math.inf
    ) -> None:
        super().__init__(name="indexing", daemon=True)
        self._schedules = [Schedule(origin, source) for origin, source in indexes]
        self._loaded = loaded
        self._stopping = threading.Event()
        self._takeovers: deque[str] = deque()

        self._idle: list[Worker] = []
        self._refreshing: dict[Schedule, Worker] = {}
        self._merging: dict[Schedule, Worker] = {}

        # These are by the monotonic clock, and 0 until the first time.
        self._next_poll = 0.0
        self._next_listing = 0.0

    def stop(self) -> None:
        """End the thread and its workers, and wait for them."""
        self._stopping.set()
        if self.is_alive():
            self.join()
        for worker in [*self._idle, *self._busy_workers()]:
            worker.close()
        self._idle, self._refreshing, self._merging = [], {}, {}

    def pop_rebuilt_elsewhere(self) -> set[str]:
        """Return and forget the catalogues whose indexes another process has rebuilt.

        It did so with other settings, so the server may have to reload its configuration.
        """
        names = set()
        while self._takeovers:
            names.add(self._takeovers.popleft())
        return names

    def run(self) -> None:
        """Work until stopped. A fault is logged and outlived, or indexes would go stale unseen."""
        while not self._stopping.is_set():
            try:
                self._turn()
            except Exception:
                log.exception("The refreshing of indexes failed, and goes on shortly")
                self._stopping.wait(_PAUSE_AFTER_FAULT_SECONDS)

    def _turn(self) -> None:
        """Look at the sources, begin what is due, and wait a little for what is under way."""
        if time.monotonic() >= self._next_poll:
            self._poll_sources()
            self._list_one_large_source()
        self._begin_refreshes()
        self._report_slow_refreshes()
        self._begin_merge()
        self._collect_results()
        self._close_idle_workers()

    def _poll_sources(self) -> None:
        """Poll each source, and put off the next round for longer if this one was costly."""
        is_first_round = not self._next_poll  # That one opens the indexes, which is done only once.
        started = time.thread_time()
        for schedule in self._schedules:
            if schedule not in self._refreshing:
                schedule.poll()
        cost = 0 if is_first_round else min(time.thread_time() - started, _MAX_POLL_COST_SECONDS)
        self._next_poll = time.monotonic() + max(POLL_SECONDS, cost / IDLE_FRACTION)

    def _list_one_large_source(self) -> None:
        """List the source that has gone longest unlisted, of those that polling does not cover."""
        large = [schedule for schedule in self._schedules if schedule.needs_listing]
        if not large or time.monotonic() < self._next_listing:
            return
        schedule = min(large, key=attrgetter("last_listed"))
        started = time.thread_time()
        if schedule not in self._refreshing:
            schedule.list_files()
        cost = time.thread_time() - started
        schedule.last_listed = time.monotonic()
        self._next_listing = schedule.last_listed + cost / IDLE_FRACTION

    def _begin_refreshes(self) -> None:
        """Begin the refreshes that are due, longest overdue first, while there are workers."""
        now = time.time()
        due = [s for s in self._schedules if s.refresh_due <= now and s not in self._refreshing]
        for schedule in sorted(due, key=attrgetter("refresh_due")):
            if self._has_free_worker():
                schedule.before_refresh()
                is_damaged = schedule.source.is_damaged()
                task = Task(schedule.origin, is_damaged=is_damaged, loaded=self._loaded)
                self._refreshing[schedule] = self._begin(task)
            elif now > schedule.refresh_due + NOTABLE_SECONDS:
                schedule.report(Status(State.BEHIND, "it is waiting for its turn"))

    def _report_slow_refreshes(self) -> None:
        for schedule, worker in self._refreshing.items():
            if not schedule.last_logged and time.monotonic() > worker.since + NOTABLE_SECONDS:
                schedule.report(Status(State.BEHIND, "its source's changes are being read"))

    def _begin_merge(self) -> None:
        """Begin one merge that is due, unless one is running or no worker is free."""
        if self._merging or not self._has_free_worker():
            return
        now = time.time()
        for schedule in self._schedules:
            if schedule.merge_due <= now:
                self._merging[schedule] = self._begin(Task(schedule.origin, is_merge=True))
                return

    def _collect_results(self) -> None:
        """Wait briefly for tasks to end, and tell the schedules of those that have."""
        connections = [worker.connection for worker in self._busy_workers()]
        if not connections:
            self._stopping.wait(POLL_SECONDS)
            return
        ready = wait(connections, _RESULT_WAIT_SECONDS)
        for schedule, worker in list(self._merging.items()):
            if worker.connection in ready:
                del self._merging[schedule]
                schedule.after_merge(self._finish(worker))
        for schedule, worker in list(self._refreshing.items()):
            if worker.connection in ready:
                del self._refreshing[schedule]
                result = self._finish(worker)
                if result.is_taken_over:
                    self._takeovers.append(schedule.origin.name)
                schedule.after_refresh(result)

    def _busy_workers(self) -> list[Worker]:
        return [*self._refreshing.values(), *self._merging.values()]

    def _has_free_worker(self) -> bool:
        return len(self._busy_workers()) < MAX_WORKERS

    def _begin(self, task: Task) -> Worker:
        """Give a task to an idle worker, or else to a new one, and return that worker."""
        self._idle = [worker for worker in self._idle if worker.is_alive()]
        worker = self._idle.pop() if self._idle else Worker()
        worker.begin(task)
        return worker

    def _finish(self, worker: Worker) -> TaskResult:
        """Take a worker's result, and keep the worker for more unless its task was a large one."""
        result = worker.result()
        if worker.is_alive() and time.monotonic() < worker.since + _LARGE_TASK_SECONDS:
            worker.since = time.monotonic()
            self._idle.append(worker)
        else:
            worker.close()
        return result

    def _close_idle_workers(self) -> None:
        for worker in list(self._idle):
            if time.monotonic() > worker.since + _IDLE_WORKER_SECONDS:
                self._idle.remove(worker)
                worker.close()
