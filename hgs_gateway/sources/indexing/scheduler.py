"""Keep indexes current in the background: one thread looks at the sources, and workers build."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import starmap
from multiprocessing.connection import wait

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.readers.members import members_of
from hgs_gateway.sources.index.source import IndexSource
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.writing import merging
from hgs_gateway.sources.indexing import refreshing
from hgs_gateway.sources.indexing.watch import Watch, watch_on
from hgs_gateway.sources.indexing.worker import Result, Task, Worker

log = logging.getLogger("hgs_gateway.sources.index.watcher")

POLL_SECONDS = 0.5
MAX_WORKERS = 3
"""Of which one may be merging."""
IDLE_SHARE = 0.007
"""Of a core, for polling, and as much again for listing large sources."""
_IDLE_WORKER_SECONDS = 30
_LARGE_TASK_SECONDS = 10  # A worker is replaced after one, so that its memory comes back.
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 5, 600
_NOTABLE_SECONDS = 5


@dataclass(eq=False)
class _Catalogue:
    origin: Origin
    source: IndexSource
    watch: Watch | None = None
    """None until it has been looked at."""
    due: float = math.inf
    """When to refresh it, by the wall clock."""
    merge_due: float = math.inf
    failures: int = 0
    listed: float = 0
    logged: str = ""


class Scheduler(threading.Thread):
    def __init__(
        self, indexes: Iterable[tuple[Origin, IndexSource]], loaded: float = math.inf
    ) -> None:
        """An index that another process rebuilds after the settings were `loaded` is left alone."""
        super().__init__(name="upkeep", daemon=True)
        self._loaded = loaded
        self._takeovers: deque[str] = deque()
        self._catalogues, self._stopping = list(starmap(_Catalogue, indexes)), threading.Event()
        self._idle: list[Worker] = []
        self._busy: dict[Worker, tuple[_Catalogue, Task]] = {}
        self._next_poll = self._next_listing = 0.0

    def stop(self) -> None:
        """Ends its workers too."""
        self._stopping.set()
        if self.is_alive():
            self.join()
        for worker in *self._idle, *self._busy:
            worker.close()
        self._idle, self._busy = [], {}

    def take_news_of_takeovers(self) -> set[str]:
        """Return the catalogues whose indexes were left alone since this was last called."""
        return {self._takeovers.popleft() for _ in range(len(self._takeovers))}

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._turn()
            except Exception:
                log.exception("The upkeep of indexes failed, and goes on shortly")
                self._stopping.wait(_FIRST_RETRY_SECONDS)

    def _turn(self) -> None:
        if time.monotonic() >= self._next_poll:
            started, refreshed = time.thread_time(), self._being(merged=False)
            for catalogue in self._catalogues:
                if catalogue not in refreshed:
                    self._poll(catalogue)
            cost = min(time.thread_time() - started, 0.02 if self._next_poll else 0)
            self._next_poll = time.monotonic() + max(POLL_SECONDS, cost / IDLE_SHARE)
            self._list_one()
        self._begin_tasks()
        if not self._busy:
            self._stopping.wait(POLL_SECONDS)
        ready = wait(
            [worker.connection for worker in self._busy], POLL_SECONDS / 5 * bool(self._busy)
        )
        for worker in [worker for worker in self._busy if worker.connection in ready]:
            self._finish(worker)
        for worker in [w for w in self._idle if time.monotonic() > w.since + _IDLE_WORKER_SECONDS]:
            self._idle.remove(worker)
            worker.close()

    def _being(self, *, merged: bool) -> set[_Catalogue]:
        return {catalogue for catalogue, task in self._busy.values() if task.is_merge == merged}

    def _poll(self, catalogue: _Catalogue) -> None:
        if catalogue.watch is None:
            self._first_look(catalogue)
        elif catalogue.watch.has_changed():
            catalogue.due, catalogue.failures = min(catalogue.due, time.time()), 0
        elif not catalogue.failures and catalogue.source.is_damaged():
            catalogue.due = min(catalogue.due, time.time())

    def _first_look(self, catalogue: _Catalogue) -> None:
        origin, catalogue.watch, catalogue.due = catalogue.origin, Watch({}), time.time()
        catalogue.source.keep_own_settings()
        with suppress(OperatorError):
            members = None if origin.is_database else members_of(origin.path)
            watch = watch_on(origin, members) if members else Watch({})
            catalogue.watch = watch.including([origin.index_path])
            status, version = Status.read(origin.index_path), refreshing.in_place(origin)
            if version and refreshing.is_current(
                origin, version.meta, status, members, in_background=True
            ):
                catalogue.due = refreshing.due(origin, version.meta, status)
                catalogue.merge_due = 0 if merging.due(version.segments, quick=False) else math.inf
                catalogue.source.status = status = replace(status, facts=[])
                if status.state == State.BEHIND or status.held:
                    catalogue.due = time.time()

    def _list_one(self) -> None:
        """Of the sources that are too large to be watched whole, the longest unlisted."""
        large = [c for c in self._catalogues if c.watch and c.watch.digest]
        if not large or time.monotonic() < self._next_listing:
            return
        catalogue, started = min(large, key=lambda c: c.listed), time.thread_time()
        if catalogue not in self._being(merged=False) and catalogue.watch:
            with suppress(OperatorError):
                if members_of(catalogue.origin.path).digest() != catalogue.watch.digest:
                    catalogue.due = min(catalogue.due, time.time())
        catalogue.listed = time.monotonic()
        self._next_listing = catalogue.listed + (time.thread_time() - started) / IDLE_SHARE

    def _begin_tasks(self) -> None:
        now, refreshed = time.time(), self._being(merged=False)
        due = [c for c in self._catalogues if c.due <= now and c not in refreshed]
        for catalogue in sorted(due, key=lambda c: c.due):
            if len(self._busy) < MAX_WORKERS:
                if not catalogue.origin.is_database:  # In case the task fails.
                    catalogue.watch = _watch_now(catalogue)
                is_damaged = catalogue.source.is_damaged()
                task = Task(catalogue.origin, is_damaged=is_damaged, loaded=self._loaded)
                self._begin(catalogue, task)
            elif now > catalogue.due + _NOTABLE_SECONDS:
                self._tell(catalogue, Status(State.BEHIND, "it is waiting for its turn"))
        for worker, (catalogue, task) in self._busy.items():
            if (
                not task.is_merge
                and not catalogue.logged
                and time.monotonic() > worker.since + _NOTABLE_SECONDS
            ):
                self._tell(catalogue, Status(State.BEHIND, "its source's changes are being read"))
        for catalogue in (c for c in self._catalogues if c.merge_due <= now):
            if len(self._busy) < MAX_WORKERS and not self._being(merged=True):
                self._begin(catalogue, Task(catalogue.origin, is_merge=True))

    def _begin(self, catalogue: _Catalogue, task: Task) -> None:
        self._idle = [worker for worker in self._idle if worker.is_alive()]
        worker = self._idle.pop() if self._idle else Worker()
        self._busy[worker] = catalogue, task
        worker.begin(task)

    def _finish(self, worker: Worker) -> None:
        (catalogue, task), result = self._busy.pop(worker), worker.result()
        if worker.is_alive() and time.monotonic() < worker.since + _LARGE_TASK_SECONDS:
            worker.since = time.monotonic()
            self._idle.append(worker)
        else:
            worker.close()
        if task.is_merge:
            catalogue.merge_due = 0 if result.needs_merge else math.inf
            if result.error:
                log.error("%s: not merged, and served as it is: %s", task.origin.name, result.error)
                catalogue.merge_due = time.time() + _MAX_RETRY_SECONDS
        else:
            self._refreshed(catalogue, result)

    def _refreshed(self, catalogue: _Catalogue, result: Result) -> None:
        if result.is_taken_over:
            self._takeovers.append(catalogue.origin.name)
        catalogue.due = result.again
        catalogue.failures = catalogue.failures + 1 if result.error else 0
        if result.error:
            pause = _FIRST_RETRY_SECONDS * 2 ** min(catalogue.failures - 1, 10)
            catalogue.due = time.time() + min(
                pause, _MAX_RETRY_SECONDS, catalogue.origin.settings.refresh_seconds or math.inf
            )
        if result.needs_merge and catalogue.merge_due == math.inf:
            catalogue.merge_due = 0
        watch = result.watch or catalogue.watch or Watch({})
        catalogue.watch = watch.including([catalogue.origin.index_path])
        self._tell(catalogue, result.status or Status(), result.error)
        catalogue.source.catch_up()

    def _tell(self, catalogue: _Catalogue, status: Status, error: str = "") -> None:
        """The log hears of a state once, and not of a file that is only just arriving."""
        catalogue.source.status, name = status, catalogue.origin.name
        since = min(status.waiting.values(), default=0)
        is_brief = status.state == State.BEHIND and time.time() < since + _NOTABLE_SECONDS
        if is_brief:
            catalogue.source.status = Status()
            catalogue.due = min(catalogue.due, since + _NOTABLE_SECONDS)
        news = "" if is_brief else status.why + (f": {error}" if error else status.named)
        if news != catalogue.logged:
            if news:
                log.warning("%s: %s, since %s", name, status.state, news)
            else:
                log.info("%s: current again", name)
        catalogue.logged = news


def _watch_now(catalogue: _Catalogue) -> Watch:
    watch = catalogue.watch or Watch({})
    return watch.including([*watch.stamps, catalogue.origin.path])
