"""Fetch from sites that cannot be trusted to be quick, brief or polite. urllib3 speaks HTTP."""

import http.client
import zlib
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit, urlunsplit
from urllib.request import getproxies, proxy_bypass

import urllib3

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.config.locations import is_web
from hgs_gateway.http.guarded_connections import POOL_CLASSES, FetchGuard, current_guard
from hgs_gateway.http.outcomes import NoConnectionError, SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.version import __version__

MAX_REDIRECTS = 5
_HEADERS = {
    "User-Agent": f"hgs-gateway/{__version__}",
    "Accept": "text/x-hgs, text/plain;q=0.5, */*;q=0.1",
    "Accept-Charset": "utf-8, iso-8859-1;q=0.5",
    "Accept-Encoding": "gzip",
}
_CHUNK_BYTES = 1 << 16
_GZIP_WBITS = 16 + zlib.MAX_WBITS
_KEPT_CONNECTIONS = 8  # For each host.
_USUAL_PORTS = {"http": 80, "https": 443}
# A server may close a kept connection just as it is used again. Searches are safe to repeat.
_RETRY_ONCE = urllib3.Retry(1, allowed_methods=None, respect_retry_after_header=False)

_Origin = tuple[str, str | None, int | None]  # A scheme, a host and a port.


class CutShortError(SiteError):
    """The connection ended before the reply did."""

    def __init__(self) -> None:
        super().__init__(Status.ERROR, "the reply was cut short")


@dataclass
class Response:
    """A site's reply, whose body is yet to be read. `url` is where any redirects led."""

    url: str
    status: int
    content_type: str
    chunks: Iterator[bytes]
    """The body, decompressed if it came compressed."""
    allow_more_time: Callable[[], object] = lambda: None
    """Lifts the limit that `patience` set, once the site has shown that it is alive."""
    headers: Mapping[str, str] = field(default_factory=dict)

    def read(self, most_bytes: int) -> bytes:
        """Return the whole body, or raise SiteError if it is longer than `most_bytes`."""
        data = bytearray()
        for chunk in self.chunks:
            data += chunk
            if len(data) > most_bytes:
                raise SiteError(Status.ERROR, "the reply is too large")
        return bytes(data)


@dataclass
class Transport:
    """Fetches for one search. Nothing outlives the deadline, however slowly a site sends."""

    deadline: Deadline
    private_hosts: set[str] | None = None
    """If given, only these may be at addresses that are not public, and no proxy is used."""
    local: dict[str, Callable[[str], Any]] = field(default_factory=dict)
    """What answers each ``local://NAME``. Only the user's own files can name these."""
    pools: dict[str, urllib3.PoolManager] = field(default_factory=dict)
    """Connections that are kept open, by proxy. Share them only with like `private_hosts`."""
    _credentials: dict[_Origin, dict[str, str]] = field(default_factory=dict)

    def remember_headers(self, url: str, headers: Mapping[str, str]) -> None:
        """Send these headers with every later request to this address's origin, and to no other."""
        remembered = self._credentials.setdefault(_origin(url), {})
        for name, value in headers.items():
            remembered[name.title()] = value

    def remember_password(self, url: str) -> str:
        """Return an address without its user and password, which will go to its origin alone."""
        parts = urlsplit(escape_password(url))
        user_info, at_sign, host = parts.netloc.rpartition("@")
        url = urlunsplit(parts._replace(netloc=host))
        if at_sign:
            user, _, password = user_info.partition(":")
            login = b64encode(f"{unquote(user)}:{unquote(password)}".encode()).decode()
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
        """Get an address, or post a `body` to it, and hold the response open for a ``with`` block.

        `patience` is the fraction of the time left that it may take. A failure to fetch, also
        while the block reads the body, is raised as SiteError.
        """
        if url.startswith("local://"):
            with self.local[urlsplit(url).netloc](url) as response:
                yield response
            return
        guard = FetchGuard(self.deadline.remaining() * patience, self.private_hosts)
        token = current_guard.set(guard)
        try:
            url, reply = self._follow_redirects(url, body, {**_HEADERS, **(headers or {})})
            try:
                yield Response(
                    url,
                    reply.status,
                    content_type=reply.headers.get("Content-Type", ""),
                    chunks=_body_chunks(reply, guard),
                    allow_more_time=partial(guard.reset, self.deadline),
                    headers=reply.headers,
                )
            finally:
                guard.cancel()  # First, or it might shut a connection that is back in the pool.
                if not reply.isclosed():
                    reply.close()
                reply.release_conn()
        except (OSError, urllib3.exceptions.HTTPError, ValueError, EOFError, zlib.error) as error:
            raise _as_site_error(error, guard) from None
        finally:
            guard.cancel()
            current_guard.reset(token)

    def _follow_redirects(
        self, url: str, body: bytes | None, headers: dict[str, str]
    ) -> tuple[str, Any]:
        """Return the address that answered in the end, and urllib3's response from it."""
        # A link may repeat a credential among the headers that it asks for.
        secret_names = {name for secrets in self._credentials.values() for name in secrets}
        headers = {
            name: value for name, value in headers.items() if name.title() not in secret_names
        }
        for _ in range(MAX_REDIRECTS + 1):
            if not is_web(url):
                raise SiteError(Status.ERROR, "it leads to an address that is not http(s)")
            url = absolute_uri(url)
            credentials = self._credentials.get(_origin(url), {})
            reply = self._pool(url).urlopen(
                "GET" if body is None else "POST",
                url,
                body=body,
                headers=headers | credentials,
                retries=_RETRY_ONCE,
                redirect=False,
                decode_content=False,
                preload_content=False,
                release_conn=False,
            )
            location = reply.get_redirect_location()
            if not location:
                return url, reply
            reply.close()
            url = urljoin(url, location)
            if reply.status == http.client.SEE_OTHER:
                body = None
        raise SiteError(Status.ERROR, "too many redirects")

    def _pool(self, url: str) -> urllib3.PoolManager:
        proxy = proxy_for(url) if self.private_hosts is None else ""
        if proxy not in self.pools:
            self.pools[proxy] = _new_pool(proxy)
        return self.pools[proxy]


def _new_pool(proxy: str) -> urllib3.PoolManager:
    """Return a pool of guarded connections that go through a proxy, or directly if it is ''."""
    pool: urllib3.PoolManager
    if proxy:
        parts = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
        login = urllib3.make_headers(proxy_basic_auth=unquote(parts.auth) if parts.auth else None)
        pool = urllib3.ProxyManager(parts.url, proxy_headers=login, maxsize=_KEPT_CONNECTIONS)
    else:
        pool = urllib3.PoolManager(maxsize=_KEPT_CONNECTIONS)
    pool.pool_classes_by_scheme = POOL_CLASSES
    return pool


def proxy_for(url: str) -> str:
    """Return the proxy that the environment sets for an address, or ''."""
    parts = urlsplit(url)
    if proxy_bypass(parts.hostname or ""):
        return ""
    return getproxies().get(parts.scheme, "")


def _origin(url: str) -> _Origin:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or _USUAL_PORTS.get(parts.scheme)


def _body_chunks(reply: Any, guard: FetchGuard) -> Iterator[bytes]:
    """Yield a body as it comes. Raise TimeoutError if the guard ended it, and not the site."""
    encoding = reply.headers.get("Content-Encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise SiteError(Status.ERROR, "the reply is compressed in a way that was not asked for")
    chunks: Iterator[bytes] = iter(partial(reply.read1, _CHUNK_BYTES), b"")
    if "gzip" in encoding:
        chunks = _decompressed(chunks)
    for chunk in chunks:
        if guard.has_expired:
            break
        yield chunk
    if guard.has_expired:
        raise TimeoutError


def _decompressed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Decompress gzip a little at a time, so that a reader's limit on size holds.

    Raise EOFError if the data is cut short, which urllib3 would not notice.
    """
    stream = None
    for chunk in chunks:
        pending = chunk
        while True:
            if stream is None or stream.eof:  # One body may hold several streams in a row.
                stream = zlib.decompressobj(_GZIP_WBITS)
            data = stream.decompress(pending, _CHUNK_BYTES)
            if data:
                yield data
            pending = stream.unused_data if stream.eof else stream.unconsumed_tail
            may_hold_more = not stream.eof and len(data) == _CHUNK_BYTES
            if not pending and not may_hold_more:
                break
    if stream is not None and not stream.eof:
        raise EOFError


def _as_site_error(error: Any, guard: FetchGuard) -> SiteError:
    """Return what to report for a failure of the network, of urllib3 or of zlib."""
    # These two only wrap the real cause.
    while isinstance(error, urllib3.exceptions.MaxRetryError | urllib3.exceptions.ProtocolError):
        cause = getattr(error, "reason", error.args[-1])
        if not isinstance(cause, Exception):
            return CutShortError()
        error = cause
    if guard.has_expired or isinstance(error, TimeoutError | urllib3.exceptions.TimeoutError):
        return SiteError(Status.TIMED_OUT)
    if isinstance(error, ConnectionRefusedError):
        return NoConnectionError()
    if isinstance(error, http.client.IncompleteRead | EOFError | ConnectionError):
        return CutShortError()
    if isinstance(error, zlib.error):
        return SiteError(Status.ERROR, "the reply's gzip data is damaged")
    detail = getattr(error, "strerror", None) or str(error)[:200] or "not HTTP"
    return SiteError(Status.ERROR, detail)
