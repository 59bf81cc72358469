"""The same searches on every server: the same records, and how long each takes."""

import os
import statistics
import subprocess
import sys
import time
from contextlib import closing
from functools import cache
from itertools import cycle
from pathlib import Path

from benchmarks import gateway, pycsw
from benchmarks.processes import Command, note
from benchmarks.questions import WARM_UP_SECONDS
from benchmarks.searches import PAGE, Client, Request, Search, Server
from benchmarks.tables import Medians


def medians(
    server: Server, classes: dict[str, list[Search]], each: int, truth: Server | None
) -> Medians:
    """Each search is timed once, after others of its class, and its records are checked."""
    note(f"timing {server.name}")
    found = {}
    for name, searches in classes.items():
        with closing(Client(server)) as client:
            warm = time.perf_counter() + WARM_UP_SECONDS
            for search in cycle(searches[each:]):
                client.ask(server.request(search))
                if time.perf_counter() > warm:
                    break
            replies = [client.ask(server.request(search)) for search in searches[:each]]
        found[name] = statistics.median(milliseconds for milliseconds, _ in replies)
        for search, (_, body) in zip(searches, replies, strict=False):
            if truth:
                _require_same_records(server, search, body, truth)
    return found


@cache
def _starts(truth: Server, search: Search) -> dict[str, bytes]:
    """Of all the matches, by id and in order."""
    with closing(Client(truth)) as client:
        _, whole = client.ask(Request(f"/search?{search.query}"))
    lines = (line for line in whole.splitlines() if line.startswith(b"Period: "))
    return dict(zip(gateway.ids(whole), (line.split()[1] for line in lines), strict=True))


def _require_same_records(server: Server, search: Search, body: bytes, truth: Server) -> None:
    if server.name == "pycsw":
        search = pycsw.as_it_is_read(search)
    starts = _starts(truth, search)
    matches, got = list(starts), server.ids(body)
    right = len(set(got)) == min(PAGE, len(matches)) and set(got) <= set(matches)
    if server.name == "pycsw":  # Its pages are in no order, but it counts all matches.
        right = right and pycsw.matched(body) == len(matches)
    elif right:  # The same page, but for the order of scenes that start together.
        right = [starts[id] for id in got] == [starts[id] for id in matches[:PAGE]]
    if not right:
        sys.exit(f"{server.name} and {truth.name} find different records for {search.query}")


def as_cgi(command: Command, request: Request, environ: dict[str, str], mark: bytes) -> float:
    """Milliseconds for the whole process. Its reply must hold the mark."""
    path, _, query = request.path.partition("?")
    environ = environ | {
        "SERVER_NAME": "localhost", "SERVER_PORT": "80", "SERVER_PROTOCOL": "HTTP/1.1",
        "REQUEST_METHOD": "POST" if request.body else "GET", "PATH_INFO": path,
        "QUERY_STRING": query, "CONTENT_TYPE": request.content_type,
        "CONTENT_LENGTH": str(len(request.body or b"")),
    }  # fmt: skip
    started = time.perf_counter()
    reply = subprocess.run(
        command, env=environ, input=request.body or b"", capture_output=True, check=True, cwd="/"
    )
    if mark not in reply.stdout:
        sys.exit(f"{command[0]} as CGI: {reply.stdout[:500]!r}")
    return 1000 * (time.perf_counter() - started)


def cgi_medians(
    work: Path, variables: dict[str, str], searches: list[Search]
) -> tuple[float, float]:
    """Ours, and pycsw's."""
    script = gateway.published(work / "hgs")
    peer: Command = [pycsw.install(work) / "python", "-c", pycsw.CGI]
    pairs = [
        (
            as_cgi([script], gateway.request(search), dict(os.environ), b"Applied"),
            as_cgi(peer, pycsw.request(search), variables, b"SearchResults"),
        )
        for search in searches
    ]
    ours, theirs = zip(*pairs, strict=True)
    return statistics.median(ours), statistics.median(theirs)
