"""End the sessions that a database no longer answers, and those whose clients have hung up.

A server enforces its own statement timeout only while it runs. One that is paused, or cut off with
its socket open, would keep a driver waiting for ever, and TCP keepalives do not notice a paused
process. So a thread shuts the socket down, which makes the driver fail as for any lost connection.
"""

import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from hgs_gateway.model.deadline import Deadline

WATCH_SECONDS = 0.2
CONNECT_SECONDS = 5
"""How long a server may take to accept a connection, and again to begin a session."""
GRACE_SECONDS = 0.5
"""How long past a deadline the server's own report of a timeout may take to arrive."""
QUIET_SECONDS = 10
"""With no deadline, the server is asked this often whether it is still at work on a statement."""
MAX_QUIET_SECONDS = 3600
"""A process that was paused in the middle of a statement looks busy, so there is a last limit."""
_MAX_FAILED_PROBES = 2
_SLOW_BEGIN_SECONDS = 1


class SessionWatch:
    """One session's socket, and how long it may be waited on.

    `patience` is the least time that the server gets. A brief deadline, such as that of a count,
    stops a statement, but is too short to show that a server has stopped answering.
    """

    def __init__(self, deadline: Deadline, patience: float) -> None:
        self._deadline = deadline
        self._patience = patience
        self._overrun = GRACE_SECONDS + max(0, patience - deadline.seconds)
        self._lock = threading.Lock()
        self._socket: int | None = None
        self._cancel: Callable[[], object] | None = None
        self._is_working: Callable[[], bool] | None = None
        self._helper: threading.Thread | None = None
        self._waiting_since: float | None = time.monotonic()
        """None while the gateway is busy with rows, and so is not waiting for the server."""
        self._last_probe = 0.0
        self._failed_probes = 0
        self.has_connected = False
        self.has_begun = False
        self.was_cut = False
        self.was_cancelled = False

    def connect_seconds(self) -> float:
        """Return the timeout for making a connection, during which there is no socket to watch."""
        return max(GRACE_SECONDS, min(self._begin_seconds(), self.seconds_left()))

    def seconds_left(self) -> float:
        """Return how long it is until the socket is cut, if the server has not answered."""
        return self._deadline.remaining() + self._overrun

    def _begin_seconds(self) -> float:
        """Return how long the server may take to begin a session."""
        if not self._patience:
            return CONNECT_SECONDS
        return min(CONNECT_SECONDS, self._patience + GRACE_SECONDS)

    def attach(self, descriptor: int | None) -> None:
        """Watch this socket from now on, or none.

        It is duplicated, since the driver may close its own and the number be given to another.
        """
        with self._lock:
            if self._socket is not None:
                socket.close(self._socket)
                self._socket = None
            if descriptor is not None:
                self._socket = socket.dup(descriptor)
                self._waiting_since = time.monotonic()
            self._cancel = None

    def connected(self, descriptor: int | None) -> None:
        """Note that the pool has given a connection, whose server has yet to answer."""
        self.has_connected = True
        self.attach(descriptor)

    def begun(self, cancel: Callable[[], object], is_working: Callable[[], bool] | None) -> None:
        """Note that the server has answered. Both functions may block, and run in other threads."""
        self._cancel = cancel
        self._is_working = is_working
        self.has_begun = True
        self._waiting_since = time.monotonic()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the time that the gateway spends on rows from counting as the server's silence."""
        self._waiting_since = None
        try:
            yield
        finally:
            self._waiting_since = time.monotonic()
            self._failed_probes = 0

    def is_slow_to_begin(self) -> bool:
        """Tell whether the server's first answer is late enough to suggest that it is silent."""
        return not self.has_begun and self._waited() > _SLOW_BEGIN_SECONDS

    def _waited(self) -> float:
        since = self._waiting_since
        return 0 if since is None else time.monotonic() - since

    def inspect(self) -> None:
        """Cut the socket, cancel the statement or probe the server, if one is due. Never block."""
        with self._lock:
            if self._socket is None or self.was_cut:
                return
            if self._is_overdue():
                self.was_cut = True
                with suppress(OSError), socket.socket(fileno=socket.dup(self._socket)) as line:
                    line.shutdown(socket.SHUT_RDWR)
            elif self._helper and self._helper.is_alive():
                return
            elif self._cancel and self._deadline.client.has_hung_up():
                self.was_cancelled = True
                self._start(self._cancel)
            elif self._is_probe_due():
                self._last_probe = time.monotonic()
                self._start(self._probe)

    def _is_overdue(self) -> bool:
        """Tell whether the server has kept us waiting so long that its socket should be cut.

        A session with no deadline is cut only after failed probes, or at `MAX_QUIET_SECONDS`.
        """
        if self._waiting_since is None:
            return False
        if self.seconds_left() < 0:
            return True
        if not self.has_begun:
            return self._waited() > self._begin_seconds()
        if self._deadline.seconds < math.inf:
            return False
        return self._failed_probes >= _MAX_FAILED_PROBES or self._waited() > MAX_QUIET_SECONDS

    def _is_probe_due(self) -> bool:
        if self._is_working is None:
            return False
        since_last_probe = time.monotonic() - self._last_probe
        return self._waited() > QUIET_SECONDS and since_last_probe > QUIET_SECONDS

    def _probe(self) -> None:
        """Ask whether the server is still at work on the session, and count the noes in a row."""
        assert self._is_working
        since = self._waiting_since
        if self._is_working():
            self._failed_probes = 0
        elif since == self._waiting_since:  # No rows came meanwhile.
            self._failed_probes += 1

    def _start(self, task: Callable[[], object]) -> None:
        """Run something that may block in a thread of its own."""

        def run() -> None:
            with suppress(Exception):  # The session then runs on to its time limit.
                task()

        self._helper = threading.Thread(target=run, daemon=True)
        self._helper.start()


_current: ContextVar[SessionWatch | None] = ContextVar("watch", default=None)


@contextmanager
def connecting_for(watch: SessionWatch) -> Iterator[None]:
    """Offer a watch to the function that connects, to which a pool passes no arguments."""
    token = _current.set(watch)
    try:
        yield
    finally:
        _current.reset(token)


def current_watch() -> SessionWatch:
    """Return the watch of the session that this thread is connecting for."""
    watch = _current.get()
    assert watch, "connections are made only within `connecting_for`"
    return watch


class Watchdog:
    """A thread that inspects the sessions of one database, and runs only while there are some."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_running = False
        self._watches: set[SessionWatch] = set()

    @contextmanager
    def watching(self, watch: SessionWatch) -> Iterator[None]:
        """Inspect a session regularly until the block ends."""
        with self._lock:
            if not self._is_running:
                threading.Thread(target=self._run, daemon=True).start()
                self._is_running = True
            self._watches.add(watch)
        try:
            yield
        finally:
            watch.attach(None)
            with self._lock:
                self._watches.remove(watch)

    def suspects_silence(self) -> bool:
        """Return whether a session is still waiting for the server's first answer."""
        with self._lock:
            return any(watch.is_slow_to_begin() for watch in self._watches)

    def _run(self) -> None:
        """Inspect every session at each interval, and end the thread once there are none."""
        while True:
            time.sleep(WATCH_SECONDS)
            with self._lock:
                watches = list(self._watches)
                if not watches:
                    self._is_running = False
                    return
            for watch in watches:
                with suppress(Exception):  # One session's trouble must not leave others unwatched.
                    watch.inspect()
