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
from typing import NamedTuple
from urllib.parse import parse_qsl

PAGE = 100


@dataclass(frozen=True)
class Search:
    query: str

    def value(self, name: str) -> str | None:
        return dict(parse_qsl(self.query)).get(name)

    @property
    def box(self) -> list[float] | None:
        bounds = [self.value(name) for name in ("lonmin", "latmin", "lonmax", "latmax")]
        return [float(bound) for bound in bounds if bound] or None

    @property
    def period(self) -> list[str]:
        ends = filter(None, map(self.value, ("date_after", "date_before")))
        return [f"{parsedate_to_datetime(end):%Y-%m-%dT%H:%M:%SZ}" for end in ends]


def read_searches(path: Path) -> dict[str, list[Search]]:
    classes = defaultdict(list)
    for line in path.read_text().splitlines():
        name, query = line.split("\t")
        classes[name].append(Search(query))
    return classes


class Request(NamedTuple):
    path: str
    body: bytes | None = None
    content_type: str = ""
    accept: str = ""

    @property
    def headers(self) -> dict[str, str]:
        headers = {"Content-Type": self.content_type, "Accept": self.accept}
        return {name: value for name, value in headers.items() if value}


@dataclass(frozen=True)
class Server:
    name: str
    port: int
    pid: int
    request: Callable[[Search], Request]
    ids: Callable[[bytes], list[str]]
    database: str = ""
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
        self._connection.request(
            "POST" if request.body else "GET", request.path, request.body, request.headers
        )
        response = self._connection.getresponse()
        if response.status not in statuses:
            raise RuntimeError(f"{self._server.name}: {response.status} {response.read()[:300]!r}")
        return response

    def ask(self, request: Request) -> tuple[float, bytes]:
        """Milliseconds to the last byte, and the body."""
        started = time.perf_counter()
        body = self.open(request).read()
        return 1000 * (time.perf_counter() - started), body

    def median(self, requests: Iterable[Request]) -> float:
        return statistics.median(self.ask(request)[0] for request in requests)

    def close(self) -> None:
        self._connection.close()


def rate(server: Server, searches: Sequence[Search], connections: int, seconds: float) -> float:
    """Requests a second. Each connection starts at another place in the list."""
    requests, started = [server.request(search) for search in searches], time.perf_counter()

    def work(number: int) -> int:
        client, first, count = Client(server), number * len(requests) // connections, 0
        for request in cycle(requests[first:] + requests[:first]):
            client.ask(request)
            if time.perf_counter() - started > seconds:
                break
            count += 1
        client.close()
        return count

    with ThreadPoolExecutor(connections) as pool:
        return sum(pool.map(work, range(connections))) / seconds
