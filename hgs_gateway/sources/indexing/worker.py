"""A process that refreshes and merges indexes, so that searches keep their speed.

It stays for more work, since starting one takes longer than a small update does.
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
from hgs_gateway.sources.indexing import compaction, refreshing
from hgs_gateway.sources.indexing.watch import Watch, watch_on
from hgs_gateway.sources.signals import exit_on

log = logging.getLogger("hgs_gateway.sources.index.watcher")

_NICENESS = 10


class Task(NamedTuple):
    origin: Origin
    is_merge: bool = False
    is_damaged: bool = False
    in_background: bool = True
    is_staged: bool = False
    """Whether to leave the new index beside the old. The process that asks holds the lock."""
    loaded: float = math.inf
    """When the origin's settings were read."""


class Result(NamedTuple):
    error: str = ""
    status: Status | None = None
    watch: Watch | None = None
    """On the source as it was before it was read."""
    again: float = math.inf
    needs_merge: bool = False
    is_taken_over: bool = False


class Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs:
            self._process.start()
        self.since = time.monotonic()
        """When it last began or ended a task."""

    def begin(self, task: Task) -> None:
        self.since = time.monotonic()
        with suppress(OSError):  # It has died, and `result` will say so.
            self.connection.send(task)

    def result(self) -> Result:
        """Waits for it."""
        try:
            result: Result = self.connection.recv()
        except (EOFError, OSError):
            self.close()
            status = Status(State.BEHIND, "its last update was cut short")
            return Result(f"its process ended with status {self._process.exitcode}", status)
        return result

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def close(self) -> None:
        self._process.terminate()
        self._process.join(10)
        self._process.kill()
        self._process.join()
        self.connection.close()


def _serve(connection: Connection) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    for name in {"SIGINT", "SIGHUP"} & set(dir(signal)):  # These are for the server.
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    exit_on("SIGTERM")
    threading.Thread(target=end_with_parent, daemon=True).start()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError):
        while task := connection.recv():
            connection.send(_merge(task.origin) if task.is_merge else _refresh(task))
            gc.collect()  # Replaced files give back their room only once they are closed.


def _merge(origin: Origin) -> Result:
    try:
        if records := compaction.compact(origin):
            log.info("%s: merged %s records", origin.name, f"{records:,}")
    except OperatorError as error:
        return Result(str(error))
    return Result(needs_merge=compaction.is_due(origin))


def _refresh(task: Task) -> Result:
    origin, before = task.origin, refreshing.existing(task.origin)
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
        status = Status(State.BEHIND, refreshing.why_behind(error))
        is_taken_over = isinstance(error, refreshing.TakenOverError)
        return Result(str(error), status, is_taken_over=is_taken_over)
    meta, report = outcome.meta, outcome.meta.report
    if outcome.done and not (before and (before.built, before.report) == (meta.built, report)):
        known = before.report.findings if before else {}
        news = replace(
            report, findings={k: f for k, f in report.findings.items() if k not in known}
        )
        lines = [f"warning: {warning}" for warning in outcome.warnings]
        done = "rebuilt" if outcome.done == "Built" else "updated"
        done = "no record changed" if before and before.built == meta.built else done
        log.info(
            "%s",
            "\n  ".join([f"{origin.name}: {done}, {report.summary()}", *lines, *news.lines(1)]),
        )
    status = replace(outcome.status, facts=[])
    watch = Watch({}) if origin.is_database else watch_on(origin, outcome.members)
    again = min(outcome.again, refreshing.due(origin, meta, status))
    return Result("", status, watch, again, compaction.is_due(origin))
