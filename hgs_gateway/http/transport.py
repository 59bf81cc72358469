"""Fetch from sites that cannot be trusted to be quick, brief or polite. urllib3 speaks HTTP."""

import http.client
import socket
import threading
import zlib
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from ipaddress import ip_address
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit, urlunsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.config.locations import is_web
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.version import __version__

MAX_REDIRECTS = 5
_LONGEST = 86_400  # Seconds. Timers and sockets take no infinity.
_HEADERS = {
    "User-Agent": f"hgs-gateway/{__version__}",
    "Accept": "text/x-hgs, text/plain;q=0.5, */*;q=0.1",
    "Accept-Charset": "utf-8, iso-8859-1;q=0.5",
    "Accept-Encoding": "gzip",
}
_CHUNK = 1 << 16
_GZIP = 16 + zlib.MAX_WBITS


class CutShortError(SiteError):
    def __init__(self) -> None:
        super().__init__(Status.ERROR, "the reply was cut short")


@dataclass
class Response:
    url: str
    status: int
    content_type: str
    chunks: Iterator[bytes]
    """Expanded, if it came compressed."""
    allow_more_time: Callable[[], object] = lambda: None
    """Lifts a limit on patience, once the site has shown that it is alive."""
    headers: Mapping[str, str] = field(default_factory=dict)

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
    pools: dict[str, urllib3.PoolManager] = field(default_factory=dict)
    """Connections that are kept open, by proxy. Share them only with like `private_hosts`."""
    _credentials: dict[tuple[object, ...], dict[str, str]] = field(default_factory=dict)

    def remember_headers(self, url: str, headers: Mapping[str, str]) -> None:
        """They will go to this address's origin and no other."""
        known = self._credentials.setdefault(_origin(url), {})
        known |= {name.title(): value for name, value in headers.items()}

    def remember_password(self, url: str) -> str:
        """Take a user and password out of an address. They will go to that origin and no other."""
        parts = urlsplit(escape_password(url))
        user_info, at, host = parts.netloc.rpartition("@")
        url = urlunsplit(parts._replace(netloc=host))
        if at:
            user, _, password = map(unquote, user_info.partition(":"))
            login = b64encode(f"{user}:{password}".encode()).decode()
            self.remember_headers(url, {"Authorization": f"Basic {login}"})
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
        alarm = _Alarm(self.deadline.remaining() * patience, self.private_hosts)
        token = _alarm.set(alarm)
        try:
            url, reply = self._follow(url, body, {**_HEADERS, **(headers or {})})
            kind, chunks = reply.headers.get("Content-Type", ""), _chunks(reply, alarm)
            try:
                more_time = partial(alarm.reset, self.deadline)
                yield Response(url, reply.status, kind, chunks, more_time, reply.headers)
            finally:
                alarm.cancel()
                if not reply.isclosed():
                    reply.close()
                reply.release_conn()
        except (OSError, urllib3.exceptions.HTTPError, ValueError, EOFError, zlib.error) as error:
            raise _explained(error, alarm) from None
        finally:
            alarm.cancel()
            _alarm.reset(token)

    def _follow(self, url: str, body: bytes | None, headers: dict[str, str]) -> tuple[str, Any]:
        # A link may repeat a credential among the headers that it asks for.
        secret = {name for some in self._credentials.values() for name in some}
        headers = {name: value for name, value in headers.items() if name.title() not in secret}
        for _ in range(MAX_REDIRECTS + 1):
            if not is_web(url):
                raise SiteError(Status.ERROR, "it leads to an address that is not http(s)")
            credentials = self._credentials.get(_origin(url := absolute_uri(url)), {})
            reply = self._pool(url).urlopen(
                "GET" if body is None else "POST", url, redirect=False, body=body,
                headers=headers | credentials, decode_content=False,
                preload_content=False, release_conn=False, retries=_ONCE_MORE,
            )  # fmt: skip
            if not (location := reply.get_redirect_location()):
                return url, reply
            reply.close()
            url, body = urljoin(url, location), None if reply.status == 303 else body
        raise SiteError(Status.ERROR, "too many redirects")

    def _pool(self, url: str) -> urllib3.PoolManager:
        proxy = proxy_for(url) if self.private_hosts is None else ""
        if proxy not in self.pools:
            pool = urllib3.PoolManager(maxsize=8)
            if proxy:
                parts = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
                login = urllib3.make_headers(proxy_basic_auth=parts.auth and unquote(parts.auth))
                pool = urllib3.ProxyManager(parts.url, proxy_headers=login, maxsize=8)
            pool.pool_classes_by_scheme = _POOLS
            self.pools[proxy] = pool
        return self.pools[proxy]


def proxy_for(url: str) -> str:
    parts = urlsplit(url)
    return "" if proxy_bypass(parts.hostname or "") else getproxies().get(parts.scheme, "")


def _origin(url: str) -> tuple[object, ...]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)


class _Alarm:
    """Shuts a socket when time is up. A socket's own timeout starts again with every byte."""

    def __init__(self, seconds: float, private_hosts: set[str] | None) -> None:
        self.rang, self.private_hosts = False, private_hosts
        self._socket: socket.socket | None = None
        self._timer: threading.Timer | None = None
        self.reset(Deadline(seconds))

    def reset(self, deadline: Deadline) -> None:
        self.cancel()
        seconds = min(deadline.remaining(), _LONGEST)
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


_alarm: ContextVar[_Alarm] = ContextVar("alarm")


class _Guarded(HTTPConnection):
    """Goes only to the addresses that were checked, and is watched by the current alarm."""

    def _new_conn(self) -> socket.socket:
        alarm, host, port = _alarm.get(), self.host.strip("[]"), self.port
        found = [
            str(info[4][0]) for info in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        ]
        if alarm.private_hosts is not None and host.lower() not in alarm.private_hosts:
            found = [ip for ip in found if ip_address(ip.partition("%")[0]).is_global]
            if not found:
                raise SiteError(Status.REFUSED, "its address is not public")
        for ip in found[:-1]:
            with suppress(OSError):
                return socket.create_connection((ip, port), alarm.remaining() / len(found))
        return socket.create_connection((found[-1], port), alarm.remaining())

    def getresponse(self) -> Any:
        self.timeout = None
        _alarm.get().watch(self.sock)
        return super().getresponse()

    def request(self, *arguments: Any, **options: Any) -> None:
        self.timeout = _alarm.get().remaining()
        super().request(*arguments, **options)


_POOLS: Any = {
    scheme: type(pool.__name__, (pool,), {"ConnectionCls": type("Connection", bases, {})})
    for scheme, pool, bases in (
        ("http", urllib3.HTTPConnectionPool, (_Guarded,)),
        ("https", urllib3.HTTPSConnectionPool, (HTTPSConnection, _Guarded)),
    )
}
# A server may close a kept connection just as it is used again. Searches are safe to repeat.
_ONCE_MORE = urllib3.Retry(1, allowed_methods=None, respect_retry_after_header=False)


def _chunks(reply: Any, alarm: _Alarm) -> Iterator[bytes]:
    chunks = iter(partial(reply.read1, _CHUNK), b"")
    coding = reply.headers.get("Content-Encoding", "").strip().lower()
    if coding not in ("", "identity", "gzip", "x-gzip"):
        raise SiteError(Status.ERROR, "the reply is compressed in a way that was not asked for")
    for chunk in _expanded(chunks) if "gzip" in coding else chunks:
        if alarm.rang:
            break
        yield chunk
    if alarm.rang:
        raise TimeoutError


def _expanded(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A little at a time, so that a reader's limit holds. urllib3 would not notice a cut."""
    stream = None
    for chunk in chunks:
        while True:
            stream = stream if stream and not stream.eof else zlib.decompressobj(_GZIP)
            if data := stream.decompress(chunk, _CHUNK):
                yield data
            chunk = stream.unused_data if stream.eof else stream.unconsumed_tail
            if not chunk and (stream.eof or len(data) < _CHUNK):
                break
    if stream and not stream.eof:
        raise EOFError


def _explained(error: Any, alarm: _Alarm) -> SiteError:
    while isinstance(error, urllib3.exceptions.MaxRetryError | urllib3.exceptions.ProtocolError):
        if not isinstance(inner := getattr(error, "reason", error.args[-1]), Exception):
            return CutShortError()
        error = inner
    if alarm.rang or isinstance(error, TimeoutError | urllib3.exceptions.TimeoutError):
        return SiteError(Status.TIMED_OUT)
    if isinstance(error, ConnectionRefusedError):
        return SiteError(Status.REFUSED, "no connection")
    if isinstance(error, http.client.IncompleteRead | EOFError | ConnectionError):
        return CutShortError()
    if isinstance(error, zlib.error):
        return SiteError(Status.ERROR, "the reply's gzip data is damaged")
    return SiteError(
        Status.ERROR, getattr(error, "strerror", None) or str(error)[:200] or "not HTTP"
    )
