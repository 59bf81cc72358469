"""Run a WSGI application under waitress."""

import logging
import math
import re
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import create_server

from hgs_gateway.errors import OperatorError
from hgs_gateway.protocols.http import MAX_JSON_BYTES

STALL_SECONDS = 60
IDLE_SECONDS = 60
GRACE_SECONDS = 5
_OTHER_THREADS = 40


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


class _Parser(HTTPRequestParser):
    def parse_header(self, header_plus: bytes) -> None:
        """curl sends the text in an address as it was typed, and waitress takes only ASCII."""
        first, end, rest = header_plus.partition(b"\r\n")
        if not first.isascii():
            first = re.sub(rb"[\x80-\xff]", lambda found: b"%%%02X" % ord(found[0]), first)
        super().parse_header(first + end + rest)


class _Channel(HTTPChannel):
    parser_class = _Parser

    def readable(self) -> bool:
        """Asked on every pass of the loop. waitress itself never drops a client that stalls."""
        if self.total_outbufs_len and time.time() - self.last_activity > STALL_SECONDS:
            self.hang_up()
        return bool(super().readable())

    def writable(self) -> bool:
        """Wait while a worker is sending. Polling would spin, and keep the interpreter from it."""
        with self.outbuf_lock:
            return bool(super().writable())

    def hang_up(self) -> None:
        if self.socket:
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)


def run(
    app: WSGIApplication, listener: socket.socket, long_searches: int, started: Callable[[], None]
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then let the requests under way finish."""
    logging.getLogger("waitress").setLevel(logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    sockets: dict[int, Any] = {}
    server: Any = create_server(
        app,
        map=sockets,
        sockets=[listener],
        threads=1,
        connection_limit=_connection_limit(),
        channel_timeout=IDLE_SECONDS,
        ident="hgs-gateway",
        clear_untrusted_proxy_headers=False,  # The gateway knows which proxies to trust.
        outbuf_high_watermark=2 << 20,  # A page fits, so it never waits for its client.
        max_request_body_size=2 * MAX_JSON_BYTES,
        log_socket_errors=False,
    )
    server.channel_class = _Channel
    pool, stop_by = server.task_dispatcher, math.inf

    def stop(*_: object) -> None:
        nonlocal stop_by
        stop_by = time.monotonic() + GRACE_SECONDS * (stop_by == math.inf)  # The second is at once.
        server.pull_trigger()

    def busy() -> list[_Channel]:
        return [c for c in server.active_channels.values() if c.requests or c.total_outbufs_len]

    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, stop)
    started()
    while stop_by == math.inf:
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
