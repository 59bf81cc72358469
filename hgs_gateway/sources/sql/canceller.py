"""Stop the statements of clients that have hung up."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hgs_gateway.model.deadline import Client

WATCH_SECONDS = 0.2


class Canceller:
    """Its thread runs only while there are sessions to watch."""

    def __init__(self, cancel: Callable[[Any], object]) -> None:
        self._cancel, self._lock, self._is_running = cancel, threading.Lock(), False
        self._sessions: dict[threading.Lock, tuple[Any, Client]] = {}

    @contextmanager
    def watching(self, connection: Any, client: Client) -> Iterator[None]:
        in_use = threading.Lock()
        with self._lock:
            self._sessions[in_use] = connection, client
            if client.address and not self._is_running:
                self._is_running = True
                threading.Thread(target=self._watch, daemon=True).start()
        try:
            yield
        finally:
            with in_use, self._lock:  # So that the next user's statement is never the one stopped.
                del self._sessions[in_use]

    def _watch(self) -> None:
        while True:
            time.sleep(WATCH_SECONDS)
            with self._lock:
                if not (sessions := list(self._sessions.items())):
                    self._is_running = False
                    return
            for in_use, (connection, client) in sessions:
                with in_use, suppress(Exception):  # It then runs on to its time limit.
                    if in_use in self._sessions and client.has_hung_up():
                        self._cancel(connection)
