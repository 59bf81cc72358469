"""Run a WSGI application under waitress."""

import gc
import logging
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server

from hgs_gateway.config.settings import SiteSettings
from hgs_gateway.errors import OperatorError
from hgs_gateway.http.connection import network_of
from hgs_gateway.http.environ import through_proxies
from hgs_gateway.http.messages import MAX_JSON_BYTES
from hgs_gateway.serving.connections import Channel, Gate
from hgs_gateway.serving.wsgi import without_flask

IDLE_SECONDS = 60  # A connection with no request is closed after this long.
GRACE_SECONDS = 5  # What the requests under way get to finish, once the server is told to stop.

# The garbage collector runs after this many new objects. It is more than a page of items makes,
# which die with no collector's help. Cycles do not wait for this many: `http.garbage` collects
# them between requests.
_YOUNG_OBJECTS = 100_000

# Threads beyond those that long searches may hold: in all, and for one address.
_THREADS_FOR_PAGES = 40
_THREADS_FOR_PAGES_OF_ONE_ADDRESS = 12

_MAX_CONNECTIONS = 2000
_MAX_CONNECTIONS_ON_WINDOWS = 400
_WANTED_OPEN_FILES = 8192
_OPEN_FILES_PER_CONNECTION = 3


def bind(host: str, port: int, flag: str = "--port") -> socket.socket:
    """Take the port at once, so that a clash shows before a long build. It does not listen yet.

    `flag` is the option that an error tells the operator to change.
    """
    listener = None
    try:
        family, address = _resolve(host, port)
        listener = socket.socket(family, socket.SOCK_STREAM)
        if sys.platform != "win32":  # There it would let two servers share the port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        reason = getattr(error, "strerror", error)
        raise OperatorError(
            f"Cannot listen on {host} port {port}: {reason}. See --host and {flag}."
        ) from None
    return listener


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    """Return the address family and the socket address of a host, preferring IPv4."""
    answers = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    choices = [(family, address) for family, *_, address in answers]
    for family, address in choices:
        if family == socket.AF_INET:
            return family, address
    return choices[0]


def run(app: Flask, listener: socket.socket, started: Callable[[], None]) -> None:
    """Serve until SIGTERM or Ctrl-C, and then let the requests under way finish.

    `started` is called once the server is listening and handles those signals.
    """
    logging.getLogger("waitress").setLevel(logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    gc.set_threshold(_YOUNG_OBJECTS)
    server = _Server(app, listener)
    signal.signal(signal.SIGTERM, server.ask_to_stop)
    signal.signal(signal.SIGINT, server.ask_to_stop)
    started()
    server.serve()
    server.shut_down()


class _Server:
    """waitress with our own main loop, which puts a `Gate` before its threads and adds threads."""

    def __init__(self, app: Flask, listener: socket.socket) -> None:
        self._app = app
        self._listener = listener
        self._sockets: dict[int, Any] = {}
        self._stop_by: float | None = None
        """When to drop the requests still under way. It is None until a signal comes."""
        max_connections = _connection_limit()
        waitress: Any = create_server(
            without_flask(app),
            map=self._sockets,
            sockets=[listener],
            threads=1,
            connection_limit=max_connections + 10,  # The gate keeps it from being reached.
            channel_timeout=IDLE_SECONDS,
            ident="hgs-gateway",
            clear_untrusted_proxy_headers=False,  # The gateway knows which proxies to trust.
            outbuf_high_watermark=2 << 20,  # A page fits, so it never waits for its client.
            max_request_body_size=2 * MAX_JSON_BYTES,
            log_socket_errors=False,
        )
        self._waitress = waitress
        self._pool = waitress.task_dispatcher
        self._gate = Gate(self._pool.add_task, self._sender_of, max_connections)
        waitress.gate = self._gate
        waitress.channel_class = Channel
        waitress.add_task = self._gate.enter

    def ask_to_stop(self, *_: object) -> None:
        """Handle a signal. The first allows the requests some time, and the second none."""
        grace = GRACE_SECONDS if self._stop_by is None else 0
        self._stop_by = time.monotonic() + grace
        self._waitress.pull_trigger()  # This wakes the main loop.

    def serve(self) -> None:
        """Take requests until a signal comes."""
        while self._stop_by is None:
            long_searches = self._settings().long_searches
            self._gate.max_per_sender = long_searches // 2 + _THREADS_FOR_PAGES_OF_ONE_ADDRESS
            self._poll(seconds=1)
            self._add_threads(up_to=long_searches + _THREADS_FOR_PAGES)

    def shut_down(self) -> None:
        """Stop listening, wait a little for the requests under way, and drop any that are left."""
        self._waitress.del_channel()
        self._listener.close()
        while self._busy_channels() and self._is_within_grace():
            self._poll(seconds=0.05)
        for channel in self._busy_channels():
            channel.handle_close()
        self._pool.shutdown(timeout=1)

    def _is_within_grace(self) -> bool:
        return self._stop_by is not None and time.monotonic() < self._stop_by

    def _poll(self, seconds: float) -> None:
        """Make one pass of waitress's loop, waiting up to `seconds` for a socket to be ready."""
        wasyncore.loop(timeout=seconds, use_poll=True, map=self._sockets, count=1)

    def _add_threads(self, up_to: int) -> None:
        """Make sure that there is a thread for each request under way, and start no more.

        waitress uses all its threads in rotation, so with spare ones each would start cold. The
        gate's count is used because the pool's own takes a new thread for busy while the request
        that it was started for is still in the queue.
        """
        wanted = min(self._gate.requests_under_way(), up_to)
        if wanted > len(self._pool.threads):
            self._pool.set_thread_count(wanted)

    def _busy_channels(self) -> list[Channel]:
        """Return the connections that have a request to answer or a reply to send."""
        channels = self._waitress.active_channels.values()
        return [channel for channel in channels if channel.requests or channel.total_outbufs_len]

    def _settings(self) -> SiteSettings:
        """Return the settings of the site as it is now, since a reload replaces it."""
        settings: SiteSettings = self._app.extensions["hgs_gateway"].settings
        return settings

    def _sender_of(self, peer: str, headers: dict[str, str]) -> str:
        """Return the network that a request came from, which a trusted proxy may say."""
        forwarded = {"x-forwarded-for": headers.get("X_FORWARDED_FOR", "")}
        address, _ = through_proxies(peer, forwarded, self._settings())
        return network_of(address)


def _connection_limit() -> int:
    """Raise the limit on open files if it can be, and return the connections that it allows.

    Idle connections cost little, so this takes as many as there is room for.
    """
    if sys.platform == "win32":
        return _MAX_CONNECTIONS_ON_WINDOWS
    import resource

    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(soft_limit, min(hard_limit, _WANTED_OPEN_FILES))
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard_limit))
    open_files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return min(_MAX_CONNECTIONS, open_files // _OPEN_FILES_PER_CONNECTION)
