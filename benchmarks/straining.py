"""What only the gateway is asked: awkward searches, deep pages, whole streams, and a soak."""

import statistics
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from typing import NamedTuple

from benchmarks import gateway
from benchmarks.large_requests import trials
from benchmarks.postgres import Postgres
from benchmarks.processes import heap_mb, open_files
from benchmarks.searches import Client, Request, Search, Server, rate

AWKWARD = {
    "no criteria": "",
    "the whole world": "latmin=-90&latmax=90&lonmin=-180&lonmax=180",
    "a box across the meridian": "latmin=-20&latmax=-15&lonmin=178&lonmax=-178",
    "a box with nothing in it": "latmin=-90&latmax=-88&lonmin=0&lonmax=10",
    "a very common word": "text=terrain",
    "one letter, common": "text=e",
    "one letter, found nowhere": "text=q",
    "two letters, rare": "text=vo",
    "a word found nowhere": "text=zebra",
    "one scene's number": "text=00123456",
    "a rare value alone": "filter=cloud_cover>=100",
    "a common value and a rare word": "filter=cloud_cover<30&text=volcano",
    "a rare word in a small box": "text=volcano&latmin=-20&latmax=-15&lonmin=170&lonmax=175",
    "after the last start": "date_after=2027-01-01",
    "common words that never meet": "text=radar+backscatter+over+terrain",
}


def awkward(server: Server) -> dict[str, float]:
    with closing(Client(server)) as client:
        return {
            name: client.median([gateway.request(Search(q))] * 7) for name, q in AWKWARD.items()
        }


def deep_page(server: Server, number: int = 1000) -> tuple[float, float]:
    """Milliseconds for the first page, and for a far one that was reached by ``X-Next``."""
    first = far = gateway.request(Search(""))
    with closing(Client(server)) as client:
        for _ in range(number - 1):
            far = gateway.next_page(client.ask(far)[1]) or far
        pairs = [(client.ask(first)[0], client.ask(far)[0]) for _ in range(100)]
    return statistics.median(a for a, _ in pairs), statistics.median(b for _, b in pairs)


class Stream(NamedTuple):
    pages_first_byte: float
    first_byte: float
    records: int
    per_second: float
    heap: float


def first_byte(server: Server, request: Request) -> float:
    """On a new connection, which then hangs up."""
    time.sleep(0.1)
    with closing(Client(server)) as client:
        started = time.perf_counter()
        with client.open(request) as response:
            response.read(1)
            return 1000 * (time.perf_counter() - started)


def stream(server: Server) -> Stream:
    requests = gateway.request(Search("")), Request("/search")
    page, first = (statistics.median(first_byte(server, r) for _ in range(15)) for r in requests)
    with closing(Client(server)) as client:
        started, records, heap, tail = time.perf_counter(), 0, 0.0, b""
        response = client.open(Request("/search"))
        while chunk := response.read(1 << 20):
            records, tail = records + (tail + chunk).count(b"\nURI:"), chunk[-4:]
            heap = max(heap, heap_mb(server.pid))
        return Stream(page, first, records, records / (time.perf_counter() - started), heap)


class Sample(NamedTuple):
    heap: float
    files: int
    connections: int


class Soak(NamedTuple):
    requests: int
    large_requests: int
    """They are besides `requests`, and about half of them are refused."""
    samples: list[Sample]
    """One after each tenth of the time."""


def soak(server: Server, searches: Sequence[Search], postgres: Postgres, minutes: float) -> Soak:
    """Four busy connections, one that keeps hanging up, and one that sends large requests.

    Any error ends the run, and so does a large request that gets the wrong status.
    """
    stop, requests, samples = time.monotonic() + 60 * minutes, 0.0, []

    def hang_up() -> None:
        for search in cycle(searches):
            request = Request(f"/search?{search.query}")
            with closing(Client(server)) as client, client.open(request) as response:
                if b"\nError:" in response.read(20_000):
                    sys.exit(f"an error in the reply to {search.query}")
            time.sleep(0.5)
            if time.monotonic() > stop:
                return

    def send_large_requests() -> int:
        sent = round_number = 0
        while time.monotonic() < stop:
            for request, status in trials(round_number).values():
                with closing(Client(server)) as client, client.open(request, [status]) as response:
                    response.read()
                sent += 1
            round_number += 1
        return sent

    sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'hgs-gateway'"
    with ThreadPoolExecutor(2) as pool:
        rude, large = pool.submit(hang_up), pool.submit(send_large_requests)
        for _ in range(10):
            requests += 6 * minutes * rate(server, searches, 4, 6 * minutes)
            ((connections,),) = postgres.run("postgres", sessions)
            samples.append(Sample(heap_mb(server.pid), open_files(server.pid), connections))
        rude.result()
    return Soak(round(requests), large.result(), samples)
