"""Refresh and merge indexes in another process, so that searches keep their speed.

A worker stays for more work, since starting one takes longer than a small update does.
"""

import gc
import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.indexing import compaction, inspection, refreshing
from hgs_gateway.sources.indexing.failures import TakenOverError, why_behind
from hgs_gateway.sources.indexing.job import BUILT
from hgs_gateway.sources.indexing.watch import SourceWatch, watch_on
from hgs_gateway.sources.signals import exit_on

log = logging.getLogger("hgs_gateway.sources.index.watcher")

_NICENESS = 10
_SECONDS_TO_END = 10


class Task(NamedTuple):
    """A refresh or a merge of one index. `refreshing.refresh` explains the options."""

    origin: Origin
    is_merge: bool = False
    is_damaged: bool = False
    in_background: bool = True
    is_staged: bool = False
    """Whether to leave the new index beside the old. The process that asks holds the lock."""
    loaded: float = math.inf
    """When the origin's settings were read."""


class TaskResult(NamedTuple):
    """How a task went."""

    error: str = ""
    """Why it failed, in words for the log. It is empty if it did not."""
    status: Status | None = None
    watch: SourceWatch | None = None
    """A watch on the source as it was before it was read."""
    again: float = math.inf
    """The Unix time of the next refresh, if the source does not change before."""
    needs_merge: bool = False
    is_taken_over: bool = False


class Worker:
    """A process that does one task at a time."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, their_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(their_end,), daemon=True)
        with their_end:
            self._process.start()
        self.since = time.monotonic()
        """When it last began or ended a task."""

    def begin(self, task: Task) -> None:
        self.since = time.monotonic()
        with suppress(OSError):  # It has died, and `result` will say so.
            self.connection.send(task)

    def result(self) -> TaskResult:
        """Wait for the task to end, and return how it went, even if the process died."""
        try:
            result: TaskResult = self.connection.recv()
        except (EOFError, OSError):
            self.close()
            status = Status(State.BEHIND, "its last update was cut short")
            return TaskResult(f"its process ended with status {self._process.exitcode}", status)
        return result

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def close(self) -> None:
        """End the process. It is given a little time to remove its drafts."""
        self._process.terminate()
        self._process.join(_SECONDS_TO_END)
        self._process.kill()
        self._process.join()
        self.connection.close()


def _serve(connection: Connection) -> None:
    """Do tasks until the parent has no more. This is the worker process's main function."""
    for name in "SIGINT", "SIGHUP":  # These are meant for the server.
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    exit_on("SIGTERM")
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError):
        while task := connection.recv():
            connection.send(_merge(task.origin) if task.is_merge else _refresh(task))
            gc.collect()  # Replaced files give back their room only once they are closed.


def _end_with_parent() -> None:
    """Wait for the server to end, and then end this worker, even if the server was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _merge(origin: Origin) -> TaskResult:
    """Do one large merge, and return whether another is due, or else why it failed."""
    try:
        if records := compaction.compact(origin):
            log.info("%s: merged %s records", origin.name, f"{records:,}")
    except OperatorError as error:
        return TaskResult(str(error))
    return TaskResult(needs_merge=compaction.is_due(origin))


def _refresh(task: Task) -> TaskResult:
    """Refresh or stage an index, and return what the scheduler needs to plan the next time."""
    origin = task.origin
    before = inspection.existing(origin)
    try:
        if task.is_staged:
            outcome = refreshing.stage(origin)
        else:
            outcome = refreshing.refresh(
                origin,
                is_damaged=task.is_damaged,
                in_background=task.in_background,
                loaded=task.loaded,
            )
    except OperatorError as error:
        status = Status(State.BEHIND, why_behind(error))
        return TaskResult(str(error), status, is_taken_over=isinstance(error, TakenOverError))

    if outcome.done:
        _log_news(origin.name, outcome, before)
    status = replace(outcome.status, facts=[])  # The server has no use for those.
    return TaskResult(
        status=status,
        watch=SourceWatch({}) if origin.is_database else watch_on(origin, outcome.members),
        again=min(outcome.again, inspection.due(origin, outcome.meta, status)),
        needs_merge=compaction.is_due(origin),
    )


def _log_news(name: str, outcome: refreshing.Outcome, before: Meta | None) -> None:
    """Log a new version, with only those of its findings that the version `before` lacked."""
    report = outcome.meta.report
    if before and before.built == outcome.meta.built:
        if before.report == report:
            return
        what = "no record changed"
    else:
        what = "rebuilt" if outcome.done == BUILT else "updated"
    known = before.report.findings if before else {}
    new_findings = {key: finding for key, finding in report.findings.items() if key not in known}
    lines = [
        f"{name}: {what}, {report.summary()}",
        *(f"warning: {warning}" for warning in outcome.warnings),
        *replace(report, findings=new_findings).lines(1),
    ]
    log.info("%s", "\n  ".join(lines))
