"""Fetch from sites that cannot be trusted to be quick, brief or polite."""

import http.client
import socket
import threading
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from ipaddress import ip_address
from typing import Any
from urllib import request as urllib
from urllib.error import URLError
from urllib.parse import unquote, urljoin, urlsplit, urlunsplit

from hgs_gateway import __version__
from hgs_gateway.config.credentials import escape_password
from hgs_gateway.config.locations import is_web
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.uris import absolute_uri

MAX_REDIRECTS = 5
_LONGEST = 86_400  # Seconds. Timers and sockets take no infinity.
_HEADERS = {
    "User-Agent": f"hgs-gateway/{__version__}",
    "Accept": "text/x-hgs, text/plain;q=0.5, */*;q=0.1",
    "Accept-Charset": "utf-8, iso-8859-1;q=0.5",
}


@dataclass
class Response:
    url: str
    status: int
    content_type: str
    chunks: Iterator[bytes]
    allow_more_time: Callable[[], object] = lambda: None
    """Lifts a limit on patience, once the site has shown that it is alive."""
    retry_after: str = ""

    def read(self, most_bytes: int) -> bytes:
        data = bytearray()
        for chunk in self.chunks:
            data += chunk
            if len(data) > most_bytes:
                raise SiteError(Status.ERROR, "the reply is too large")
        return bytes(data)


@dataclass
class Transport:
    """All that one search fetches. Nothing outlives the deadline, however slowly a site drips."""

    deadline: Deadline
    private_hosts: set[str] | None = None
    """If given, only these may be at addresses that are not public, and no proxy is used."""
    local: dict[str, Callable[[str], Any]] = field(default_factory=dict)
    """What answers each ``local://NAME``. Only the user's own files can name these."""
    _passwords: dict[tuple[object, ...], str] = field(default_factory=dict)

    def remember_password(self, url: str) -> str:
        """Take a user and password out of an address. They will go to that origin and no other."""
        parts = urlsplit(escape_password(url))
        user_info, at, host = parts.netloc.rpartition("@")
        url = urlunsplit(parts._replace(netloc=host))
        if at:
            user, _, password = map(unquote, user_info.partition(":"))
            self._passwords[_origin(url)] = b64encode(f"{user}:{password}".encode()).decode()
        return url

    @contextmanager
    def open(
        self,
        url: str,
        patience: float = 1,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Iterator[Response]:
        """`patience` is the share of the time left. A `body` is posted. Raises SiteError."""
        if url.startswith("local://"):
            with self.local[urlsplit(url).netloc](url) as response:
                yield response
            return
        alarm = _Alarm(self.deadline.remaining() * patience)
        try:
            with self._follow(url, alarm, body, {**_HEADERS, **(headers or {})}) as reply:
                kind, chunks = reply.headers.get("Content-Type", ""), _chunks(reply, alarm)
                yield Response(
                    reply.url,
                    reply.status,
                    kind,
                    chunks,
                    lambda: alarm.reset(self.deadline.remaining()),
                    reply.headers.get("Retry-After", ""),
                )
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise _explained(
                error.reason if isinstance(error, URLError) else error, alarm
            ) from None
        finally:
            alarm.cancel()

    def _follow(
        self, url: str, alarm: "_Alarm", body: bytes | None, headers: dict[str, str]
    ) -> Any:
        opener = urllib.OpenerDirector()
        if self.private_hosts is None:
            opener.add_handler(urllib.ProxyHandler())
        opener.add_handler(_Handler(partial(self._connect, alarm), alarm))
        for _ in range(MAX_REDIRECTS + 1):
            if not is_web(url):
                raise SiteError(Status.ERROR, "it leads to an address that is not http(s)")
            request = urllib.Request(absolute_uri(url), body, headers)
            if password := self._passwords.get(_origin(url)):
                request.add_header("Authorization", f"Basic {password}")
            reply = opener.open(request)
            if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
                return reply
            reply.close()
            url = urljoin(url, reply.headers["Location"])
            body = None if reply.status == 303 else body
        raise SiteError(Status.ERROR, "too many redirects")

    def _connect(self, alarm: "_Alarm", address: tuple[str, int], *_: object) -> socket.socket:
        host, port = address
        found = [
            str(info[4][0]) for info in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        ]
        if self.private_hosts is not None and host.lower() not in self.private_hosts:
            found = [ip for ip in found if ip_address(ip.partition("%")[0]).is_global]
            if not found:
                raise SiteError(Status.REFUSED, "its address is not public")
        for ip in found[:-1]:
            with suppress(OSError):
                return socket.create_connection((ip, port), alarm.remaining() / len(found))
        return socket.create_connection((found[-1], port), alarm.remaining())


def _origin(url: str) -> tuple[object, ...]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)


class _Alarm:
    """Shuts a socket when time is up. A socket's own timeout starts again with every byte."""

    def __init__(self, seconds: float) -> None:
        self.rang = False
        self._socket: socket.socket | None = None
        self._timer: threading.Timer | None = None
        self.reset(seconds)

    def reset(self, seconds: float) -> None:
        self.cancel()
        seconds = min(seconds, _LONGEST)
        self._deadline, self._timer = Deadline(seconds), threading.Timer(seconds, self._ring)
        self._timer.daemon = True
        self._timer.start()

    def remaining(self) -> float:
        return max(0.001, self._deadline.remaining())

    def watch(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.settimeout(None)
        if self.rang:
            self._ring()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _ring(self) -> None:
        self.rang = True
        if self._socket:
            with suppress(OSError):
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # Beneath any TLS.


class _Handler(urllib.AbstractHTTPHandler):
    """http and https only, with no redirects of its own."""

    http_request = https_request = urllib.AbstractHTTPHandler.do_request_

    def __init__(self, connect: Callable[..., socket.socket], alarm: _Alarm) -> None:
        super().__init__()
        self._connect, self._alarm = connect, alarm

    def http_open(self, request: urllib.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPConnection), request)

    def https_open(self, request: urllib.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPSConnection), request)

    def _connection(
        self, kind: type[http.client.HTTPConnection], *args: Any, **options: Any
    ) -> Any:
        connection: Any = kind(*args, **options)
        connection._create_connection, plain_connect = self._connect, connection.connect

        def connect() -> None:
            plain_connect()
            self._alarm.watch(connection.sock)

        connection.connect = connect
        return connection


def _chunks(reply: Any, alarm: _Alarm) -> Iterator[bytes]:
    while chunk := reply.read1(1 << 16):
        yield chunk
    if alarm.rang or reply.length:
        raise http.client.IncompleteRead(b"")


def _explained(error: object, alarm: _Alarm) -> SiteError:
    if alarm.rang or isinstance(error, TimeoutError):
        return SiteError(Status.TIMED_OUT)
    if isinstance(error, ConnectionRefusedError):
        return SiteError(Status.REFUSED, "no connection")
    if isinstance(error, http.client.IncompleteRead):
        return SiteError(Status.ERROR, "the reply was cut short")
    return SiteError(
        Status.ERROR, getattr(error, "strerror", None) or str(error)[:200] or "not HTTP"
    )
