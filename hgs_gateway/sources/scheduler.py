"""Rebuild indexes in the background as their sources change."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from multiprocessing.process import BaseProcess

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import upkeep
from hgs_gateway.sources.base import Source
from hgs_gateway.sources.index.source import IndexSource, file_identity
from hgs_gateway.sources.signals import exit_on

log = logging.getLogger("hgs_gateway.sources.index.watcher")

POLL_SECONDS = 1.0
_MAX_RETRY_POLLS = 600


class Watcher(threading.Thread):
    def __init__(self, origin: Origin, source: Source) -> None:
        super().__init__(name=f"watch {origin.name}", daemon=True)
        self._origin, self._source = origin, source
        self._stopping = threading.Event()
        self._child: BaseProcess | None = None

    def stop(self) -> None:
        """Ends any build too."""
        self._stopping.set()
        while self.is_alive():
            if child := self._child:
                child.terminate()
            self.join(0.1)

    def run(self) -> None:
        seen: object = None
        wait = failures = 0
        pause = POLL_SECONDS
        while not self._stopping.wait(pause):
            try:
                started = time.monotonic()
                wanted = upkeep.made_from(self._origin)
                pause = max(POLL_SECONDS, 30 * (time.monotonic() - started))  # A large folder.
            except OperatorError:
                continue  # The source is away, perhaps being replaced.
            if wanted != seen:  # Wait for a file that is being written to stand still.
                seen, wait, failures = wanted, 0, 0
            elif wait:
                wait -= 1
            else:
                damaged, meta = self._is_damaged(), upkeep.existing(self._origin)
                if meta and self._origin.is_database:  # Its new columns wait for the operator.
                    known = frozenset(meta.layout.columns)
                    self._origin = replace(self._origin, known_columns=known)
                is_well = meta and not damaged and upkeep.is_current(self._origin, meta)
                if not (is_well or self.rebuild(damaged)):
                    failures += 1
                    wait = min(_MAX_RETRY_POLLS, 15 * 2**failures)

    def _is_damaged(self) -> bool:
        try:
            identity = file_identity(self._origin.index_path)
        except OSError:
            return False
        return isinstance(self._source, IndexSource) and self._source.damaged == identity

    def rebuild(self, force: bool = False) -> bool:
        """In a process of its own, so that searches keep their speed and memory comes back."""
        context = multiprocessing.get_context("spawn")
        child = context.Process(target=_rebuild, args=(self._origin, force), daemon=True)
        child.start()
        self._child = child
        child.join()
        return child.exitcode == 0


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
        log.info(
            "\n  ".join([f"{origin.name}: rebuilt, {meta.report.summary()}", *meta.report.lines(1)])
        )
