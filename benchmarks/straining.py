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
_AWKWARD_REPEATS = 7
_DEEP_PAGE_REPEATS = 100
_FIRST_BYTE_REPEATS = 15
_RECORD_MARK = b"\nURI:"
SOAK_SAMPLES = 10
_SOAK_CONNECTIONS = 4
_OUR_SESSIONS = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'hgs-gateway'"


def awkward(server: Server) -> dict[str, float]:
    """Return the median milliseconds of each awkward search, by its name."""
    with closing(Client(server)) as client:
        return {
            name: client.median([gateway.request(Search(query))] * _AWKWARD_REPEATS)
            for name, query in AWKWARD.items()
        }


def deep_page(server: Server, number: int = 1000) -> tuple[float, float]:
    """Return the milliseconds of the first page, and of a far one that ``X-Next`` led to."""
    first = far = gateway.request(Search(""))
    first_times = []
    far_times = []
    with closing(Client(server)) as client:
        for _ in range(number - 1):
            far = gateway.next_page(client.ask(far).body) or far
        for _ in range(_DEEP_PAGE_REPEATS):
            first_times.append(client.ask(first).milliseconds)
            far_times.append(client.ask(far).milliseconds)
    return statistics.median(first_times), statistics.median(far_times)


class Stream(NamedTuple):
    """The figures for a reply that has every record. Times are in ms, and the heap in MB."""

    pages_first_byte: float
    """The time to the first byte of one page, for comparison."""
    first_byte: float
    records: int
    per_second: float
    heap: float


def _first_byte(server: Server, request: Request) -> float:
    """Return the median milliseconds to a first byte, on new connections which then hang up."""
    taken = []
    for _ in range(_FIRST_BYTE_REPEATS):
        time.sleep(0.1)  # So that the server has seen the last one go.
        with closing(Client(server)) as client:
            started = time.perf_counter()
            with client.open(request) as response:
                response.read(1)
                taken.append(1000 * (time.perf_counter() - started))
    return statistics.median(taken)


def stream(server: Server) -> Stream:
    """Read every record in one reply, while watching the server's memory."""
    everything = Request("/search")
    pages_first_byte = _first_byte(server, gateway.request(Search("")))
    first_byte = _first_byte(server, everything)
    records = 0
    peak_heap = 0.0
    tail = b""  # The end of the last chunk, in case a mark is split between two.
    with closing(Client(server)) as client:
        started = time.perf_counter()
        response = client.open(everything)
        while chunk := response.read(1 << 20):
            records += (tail + chunk).count(_RECORD_MARK)
            tail = chunk[-(len(_RECORD_MARK) - 1) :]
            peak_heap = max(peak_heap, heap_mb(server.pid))
        seconds = time.perf_counter() - started
    return Stream(pages_first_byte, first_byte, records, records / seconds, peak_heap)


class Sample(NamedTuple):
    """What a gateway holds at one moment: MB of heap, open files and database connections."""

    heap: float
    files: int
    connections: int


class Soak(NamedTuple):
    """What a soak sent, and what the gateway held meanwhile."""

    requests: int
    large_requests: int
    """They are besides `requests`, and about half of them are refused."""
    samples: list[Sample]
    """One after each tenth of the time."""


def soak(server: Server, searches: Sequence[Search], postgres: Postgres, minutes: float) -> Soak:
    """Keep up four busy connections, one that keeps hanging up, and one with large requests.

    Any error ends the run, and so does a large request that gets the wrong status.
    """
    until = time.monotonic() + 60 * minutes
    seconds_per_sample = 60 * minutes / SOAK_SAMPLES
    requests = 0.0
    samples = []
    with ThreadPoolExecutor(2) as pool:
        hanging_up = pool.submit(_keep_hanging_up, server, searches, until)
        large_requests = pool.submit(_send_large_requests, server, until)
        for _ in range(SOAK_SAMPLES):
            per_second = rate(server, searches, _SOAK_CONNECTIONS, seconds_per_sample)
            requests += seconds_per_sample * per_second
            ((connections,),) = postgres.run("postgres", _OUR_SESSIONS)
            samples.append(Sample(heap_mb(server.pid), open_files(server.pid), connections))
        hanging_up.result()
    return Soak(round(requests), large_requests.result(), samples)


def _keep_hanging_up(server: Server, searches: Sequence[Search], until: float) -> None:
    """Ask for all the matches of one search after another, and read only the start of each."""
    for search in cycle(searches):
        request = Request(f"/search?{search.query}")
        with closing(Client(server)) as client, client.open(request) as response:
            if b"\nError:" in response.read(20_000):
                sys.exit(f"an error in the reply to {search.query}")
        time.sleep(0.5)
        if time.monotonic() > until:
            return


def _send_large_requests(server: Server, until: float) -> int:
    """Send round after round of large requests, and return how many were sent."""
    sent = 0
    round_number = 0
    while time.monotonic() < until:
        for request, status in trials(round_number).values():
            with closing(Client(server)) as client, client.open(request, [status]) as response:
                response.read()
            sent += 1
        round_number += 1
    return sent
