"""Connections for urllib3 that keep to a deadline, and go only to addresses that are allowed.

urllib3 makes and reuses connections out of our sight. So they learn the limits of the fetch that
is under way from a context variable, `current_guard`.
"""

import socket
import threading
from contextlib import suppress
from contextvars import ContextVar
from ipaddress import ip_address
from typing import Any

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline

_MAX_SECONDS = 86_400  # Timers and sockets take no infinity.
_MIN_SECONDS = 0.001  # A timeout of 0 would make a socket non-blocking.


class FetchGuard:
    """The limits of one fetch. It shuts the socket when time is up.

    A socket's own timeout would not do, because that starts again with every byte. If
    `private_hosts` is given, only those hosts may be at addresses that are not public.
    """

    def __init__(self, seconds: float, private_hosts: set[str] | None) -> None:
        self.has_expired = False
        self.private_hosts = private_hosts
        self._socket: socket.socket | None = None
        self._timer: threading.Timer | None = None
        self.reset(Deadline(seconds))

    def reset(self, deadline: Deadline) -> None:
        """Allow the time that a deadline has left, instead of what was allowed before."""
        self.cancel()
        seconds = min(deadline.remaining(), _MAX_SECONDS)
        self._deadline = Deadline(seconds)
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True
        self._timer.start()

    def remaining(self) -> float:
        """Return the seconds that are left, as a socket's timeout."""
        return max(_MIN_SECONDS, self._deadline.remaining())

    def watch(self, connection: socket.socket) -> None:
        """Take over from a socket's own timeout."""
        self._socket = connection
        connection.settimeout(None)
        if self.has_expired:
            self._expire()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _expire(self) -> None:
        self.has_expired = True
        if self._socket:
            with suppress(OSError):
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # Beneath any TLS.


current_guard: ContextVar[FetchGuard] = ContextVar("guard")


def _allowed_addresses(host: str, port: int, private_hosts: set[str] | None) -> list[str]:
    """Look up a host's IP addresses, and return those that may be used, or raise SiteError."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    addresses = [str(socket_address[0]) for *_, socket_address in found]
    if private_hosts is None or host.lower() in private_hosts:
        return addresses
    public = [address for address in addresses if _is_public(address)]
    if not public:
        raise SiteError(Status.REFUSED, "its address is not public")
    return public


def _is_public(address: str) -> bool:
    without_zone, _, _ = address.partition("%")
    return ip_address(without_zone).is_global


class _GuardedConnection(HTTPConnection):
    """A connection that goes to the very addresses that were checked, watched by the guard."""

    def _new_conn(self) -> socket.socket:
        """Connect to the first allowed address that answers.

        urllib3 would look the host up again itself, and might then get an address that was not
        checked.
        """
        guard = current_guard.get()
        addresses = _allowed_addresses(self.host.strip("[]"), self.port, guard.private_hosts)
        *earlier, last = addresses
        for address in earlier:  # Each gets a part of the time, so that the others can be tried.
            with suppress(OSError):
                seconds = guard.remaining() / len(addresses)
                return socket.create_connection((address, self.port), seconds)
        return socket.create_connection((last, self.port), guard.remaining())

    def request(self, *arguments: Any, **options: Any) -> None:
        self.timeout = current_guard.get().remaining()
        super().request(*arguments, **options)

    def getresponse(self) -> Any:
        self.timeout = None
        current_guard.get().watch(self.sock)
        return super().getresponse()


class _GuardedTlsConnection(HTTPSConnection, _GuardedConnection):
    """The same, under TLS."""


# urllib3's messages, which we pass on, name a pool by its class. So these keep its names.
class HTTPConnectionPool(urllib3.HTTPConnectionPool):
    """A pool of guarded connections."""

    ConnectionCls = _GuardedConnection


class HTTPSConnectionPool(urllib3.HTTPSConnectionPool):
    """A pool of guarded connections under TLS."""

    ConnectionCls = _GuardedTlsConnection


POOL_CLASSES: Any = {"http": HTTPConnectionPool, "https": HTTPSConnectionPool}
