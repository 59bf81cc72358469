"""Run a WSGI application under waitress."""

import logging
import signal
import socket
import sys
from collections.abc import Callable
from wsgiref.types import WSGIApplication

from waitress.server import create_server

from hgs_gateway.errors import OperatorError


def bind(host: str, port: int) -> socket.socket:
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
            f"Cannot listen on {host} port {port}: {reason}. See --host and --port."
        ) from None
    return listener


def run(app: WSGIApplication, listener: socket.socket, started: Callable[[], None]) -> None:
    logging.getLogger("waitress").setLevel(logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(
        app,
        sockets=[listener],
        threads=16,
        ident="hgs-gateway",
        clear_untrusted_proxy_headers=False,  # The gateway knows which proxies to trust.
        outbuf_high_watermark=1 << 20,
        max_request_body_size=1 << 20,
        asyncore_use_poll=True,
    )
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    started()
    server.run()
