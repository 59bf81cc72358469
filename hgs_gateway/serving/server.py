"""Run a WSGI application under waitress."""

import gc
import logging
import math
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

# More than a page of items makes, which die with no collector's help. Cycles do not wait for
# this many: `http.garbage` collects them between requests.
_YOUNG_OBJECTS = 100_000
IDLE_SECONDS = 60
GRACE_SECONDS = 5
_OTHER_THREADS = 40
_PAGES_OF_ONE_ADDRESS = 12


def bind(host: str, port: int, flag: str = "--port") -> socket.socket:
    """Take the port at once, so that a clash shows before a long build. It does not listen yet."""
    listener = None
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, _, _, address = min(found, key=lambda info: info[0] != socket.AF_INET)
        listener = socket.socket(family, kind)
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


def run(app: Flask, listener: socket.socket, started: Callable[[], None]) -> None:
    """Serve until SIGTERM or Ctrl-C, and then let the requests under way finish."""
    logging.getLogger("waitress").setLevel(logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)

    def settings() -> SiteSettings:
        current: SiteSettings = app.extensions["hgs_gateway"].settings
        return current

    def sender_of(peer: str, headers: dict[str, str]) -> str:
        forwarded = {"x-forwarded-for": headers.get("X_FORWARDED_FOR", "")}
        return network_of(through_proxies(peer, forwarded, settings())[0])

    gc.set_threshold(_YOUNG_OBJECTS)
    sockets: dict[int, Any] = {}
    room = _connection_limit()
    server: Any = create_server(
        without_flask(app),
        map=sockets,
        sockets=[listener],
        threads=1,
        connection_limit=room + 10,  # The gate keeps it from being reached.
        channel_timeout=IDLE_SECONDS,
        ident="hgs-gateway",
        clear_untrusted_proxy_headers=False,  # The gateway knows which proxies to trust.
        outbuf_high_watermark=2 << 20,  # A page fits, so it never waits for its client.
        max_request_body_size=2 * MAX_JSON_BYTES,
        log_socket_errors=False,
    )
    pool, stop_by = server.task_dispatcher, math.inf
    gate = server.gate = Gate(pool.add_task, sender_of, room)
    server.channel_class, server.add_task = Channel, gate.enter

    def stop(*_: object) -> None:
        nonlocal stop_by
        stop_by = time.monotonic() + GRACE_SECONDS * (stop_by == math.inf)  # The second is at once.
        server.pull_trigger()

    def busy() -> list[Channel]:
        return [c for c in server.active_channels.values() if c.requests or c.total_outbufs_len]

    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, stop)
    started()
    while stop_by == math.inf:
        long_searches = settings().long_searches
        gate.share = long_searches // 2 + _PAGES_OF_ONE_ADDRESS
        wasyncore.loop(1, True, sockets, 1)
        # Threads are added as needed. waitress uses all in rotation, and each then starts cold.
        wanted = min(pool.active_count + len(pool.queue), long_searches + _OTHER_THREADS)
        if wanted > len(pool.threads):
            pool.set_thread_count(wanted)
    server.del_channel()
    listener.close()
    while busy() and time.monotonic() < stop_by:
        wasyncore.loop(0.05, True, sockets, 1)
    for channel in busy():
        channel.handle_close()
    pool.shutdown(timeout=1)


def _connection_limit() -> int:
    """Idle connections cost little, so take as many as the limit on open files leaves room for."""
    if sys.platform == "win32":
        return 400
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))
    return min(2000, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 3)
