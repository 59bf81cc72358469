"""Rebuild indexes in the background as their sources change: one thread looks, a child builds."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import starmap
from multiprocessing.process import BaseProcess

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import upkeep
from hgs_gateway.sources.base import Source
from hgs_gateway.sources.index.source import IndexSource
from hgs_gateway.sources.signals import exit_on

log = logging.getLogger("hgs_gateway.sources.index.watcher")

POLL_SECONDS = 1.0
MAX_BUILDS = 2
_MAX_RETRY_SECONDS = 600


@dataclass
class _Job:
    origin: Origin
    source: Source
    due: float = 0
    seen: object = None
    failures: int = 0
    retry: float = 0
    build: BaseProcess | None = None


class Scheduler(threading.Thread):
    def __init__(self, indexes: Iterable[tuple[Origin, Source]]) -> None:
        super().__init__(name="upkeep", daemon=True)
        self._jobs, self._stopping = list(starmap(_Job, indexes)), threading.Event()

    def stop(self) -> None:
        """Ends its builds too."""
        self._stopping.set()
        if self.is_alive():
            self.join()
        for build in filter(None, (job.build for job in self._jobs)):
            build.terminate()
            build.join()

    def run(self) -> None:
        while not self._stopping.wait(POLL_SECONDS):
            for job in self._jobs:
                if job.build and (status := job.build.exitcode) is not None:
                    job.build, job.failures = None, job.failures + 1 if status else 0
                    pause = min(_MAX_RETRY_SECONDS, 15 * 2**job.failures) if status else 0
                    job.retry = time.monotonic() + pause * POLL_SECONDS
                try:
                    self._look_at(job)
                except OperatorError:
                    continue  # The source is away, perhaps being replaced.
                except Exception:
                    log.exception("%s: its source could not be looked at", job.origin.name)
                    job.due = time.monotonic() + _MAX_RETRY_SECONDS

    def _look_at(self, job: _Job) -> None:
        if job.build or (started := time.monotonic()) < job.due:
            return
        wanted = upkeep.made_from(job.origin)
        job.due = started + 30 * (time.monotonic() - started)  # A large folder.
        if wanted != job.seen:  # Wait for a file that is being written to stand still.
            job.seen, job.failures, job.retry = wanted, 0, 0
        elif started >= job.retry and sum(bool(j.build) for j in self._jobs) < MAX_BUILDS:
            meta = upkeep.existing(job.origin)
            if meta and job.origin.is_database:  # Its new columns wait for the operator.
                job.origin = replace(job.origin, known_columns=frozenset(meta.layout.columns))
            damaged = isinstance(job.source, IndexSource) and job.source.is_damaged()
            if damaged or not (meta and upkeep.is_current(job.origin, meta)):
                job.build = start_build(job.origin, force=damaged)


def start_build(origin: Origin, *, force: bool = False) -> BaseProcess:
    """In a process of its own, so that searches keep their speed and memory comes back."""
    child = multiprocessing.get_context("spawn").Process(
        target=_rebuild, args=(origin, force), daemon=True
    )
    child.start()
    return child


def _rebuild(origin: Origin, force: bool) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    for name in {"SIGINT", "SIGHUP"} & set(dir(signal)):  # These are for the server.
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    exit_on("SIGTERM")
    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        meta, built = upkeep.refresh(origin, force=force)
    except OperatorError as error:
        log.error("%s: not rebuilt, so any old index goes on serving: %s", origin.name, error)
        sys.exit(1)
    if built:
        summary = f"{origin.name}: rebuilt, {meta.report.summary()}"
        log.info("%s", "\n  ".join([summary, *meta.report.lines(1)]))
