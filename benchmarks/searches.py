"""The searches to time, and a client that asks them."""

import http.client
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from itertools import cycle
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import parse_qsl

PAGE = 100  # The records that every search asks for.
_WARM_UP_SECONDS = 0.5

T = TypeVar("T")


@dataclass(frozen=True)
class Search:
    """An HGS query string, from which each server's own kind of request is made."""

    query: str

    def value(self, name: str) -> str | None:
        """Return a parameter's value, or None if the search lacks it."""
        return dict(parse_qsl(self.query)).get(name)

    @property
    def box(self) -> list[float] | None:
        """Its west, south, east and north, or None if it has no box."""
        bounds = [self.value(name) for name in ("lonmin", "latmin", "lonmax", "latmax")]
        return [float(bound) for bound in bounds if bound] or None

    @property
    def period(self) -> list[str]:
        """Its first and last instants in ISO 8601. The list is empty if it has no dates."""
        ends = [self.value("date_after"), self.value("date_before")]
        return [f"{parsedate_to_datetime(end):%Y-%m-%dT%H:%M:%SZ}" for end in ends if end]


def read_searches(path: Path) -> dict[str, list[Search]]:
    """Return one seed's searches by class, from lines of a class, a tab and a query."""
    classes = defaultdict(list)
    for line in path.read_text().splitlines():
        name, query = line.split("\t")
        classes[name].append(Search(query))
    return classes


class Request(NamedTuple):
    """An HTTP request. It is a POST if it has a body."""

    path: str
    body: bytes | None = None
    content_type: str = ""
    accept: str = ""

    @property
    def headers(self) -> dict[str, str]:
        headers = {"Content-Type": self.content_type, "Accept": self.accept}
        return {name: value for name, value in headers.items() if value}


class TimedReply(NamedTuple):
    """A reply's body, and how long its last byte took to come."""

    milliseconds: float
    body: bytes


@dataclass(frozen=True)
class Server:
    """A running server, and how to speak to it."""

    name: str
    port: int
    pid: int
    request: Callable[[Search], Request]
    """This makes its request for a page of a search."""
    ids: Callable[[bytes], list[str]]
    """This reads the records' ids from its reply."""
    database: str = ""
    """The PostgreSQL database behind it, if there is one."""
    cloud_cover: str = "eo:cloud_cover"
    """Its name for that field."""


class Client:
    """One connection, kept alive."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=600)

    def open(
        self, request: Request, statuses: Sequence[int] = (200, 404)
    ) -> http.client.HTTPResponse:
        """Send a request and return its unread reply, which must have one of these statuses."""
        self._connection.request(
            "POST" if request.body else "GET", request.path, request.body, request.headers
        )
        response = self._connection.getresponse()
        if response.status not in statuses:
            raise RuntimeError(f"{self._server.name}: {response.status} {response.read()[:300]!r}")
        return response

    def ask(self, request: Request) -> TimedReply:
        """Send a request, and read all of its reply."""
        started = time.perf_counter()
        body = self.open(request).read()
        return TimedReply(1000 * (time.perf_counter() - started), body)

    def median(self, requests: Iterable[Request]) -> float:
        """Return the median milliseconds of some requests."""
        return statistics.median(self.ask(request).milliseconds for request in requests)

    def close(self) -> None:
        self._connection.close()


def rate(server: Server, searches: Sequence[Search], connections: int, seconds: float) -> float:
    """Return the requests answered a second. Each connection starts elsewhere in the list."""
    requests = [server.request(search) for search in searches]
    started = time.perf_counter()

    def count_replies(connection_number: int) -> int:
        client = Client(server)
        first = connection_number * len(requests) // connections
        count = 0
        for request in cycle(requests[first:] + requests[:first]):
            client.ask(request)
            if time.perf_counter() - started > seconds:
                break
            count += 1
        client.close()
        return count

    with ThreadPoolExecutor(connections) as pool:
        return sum(pool.map(count_replies, range(connections))) / seconds


def warm_up(ask: Callable[[T], object], spares: Sequence[T]) -> None:
    """Ask some searches that are not to be timed, round and round, for a short while."""
    until = time.perf_counter() + _WARM_UP_SECONDS
    for spare in cycle(spares):
        ask(spare)
        if time.perf_counter() > until:
            break
