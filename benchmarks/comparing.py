"""The same searches on every server: the same records, and how long each takes."""

import os
import re
import statistics
import subprocess
import sys
import time
from contextlib import closing
from functools import cache
from pathlib import Path

from benchmarks import gateway, pycsw
from benchmarks.processes import Command, note
from benchmarks.searches import PAGE, Client, Request, Search, Server, warm_up
from benchmarks.tables import Medians


def medians(
    server: Server, classes: dict[str, list[Search]], each: int, truth: Server | None
) -> Medians:
    """Return the median of the first `each` searches of every class.

    Each is timed once, after the class's other searches have warmed the server up. Its records
    must be those that `truth` gives, if there is such a server.
    """
    note(f"timing {server.name}")
    by_class = {}
    for name, searches in classes.items():
        with closing(Client(server)) as client:
            warm_up(client.ask, [server.request(search) for search in searches[each:]])
            replies = [client.ask(server.request(search)) for search in searches[:each]]
        by_class[name] = statistics.median(reply.milliseconds for reply in replies)
        if truth:
            for search, reply in zip(searches[:each], replies, strict=True):
                _require_same_records(server, search, reply.body, truth)
    return by_class


@cache
def _starts(truth: Server, search: Search) -> dict[str, bytes]:
    """Return the start of every match of a search, by its id, newest first."""
    with closing(Client(truth)) as client:
        body = client.ask(Request(f"/search?{search.query}")).body
    starts = re.findall(rb"(?m)^Period: +(\S+)", body)
    return dict(zip(gateway.ids(body), starts, strict=True))


def _is_right_page(server: Server, body: bytes, starts: dict[str, bytes]) -> bool:
    """Tell whether a reply is a full first page of the matches that have these starts."""
    ids = server.ids(body)
    if len(set(ids)) != min(PAGE, len(starts)) or not set(ids) <= set(starts):
        return False
    if server.name == "pycsw":  # Its pages are in no order, but it counts all matches.
        return pycsw.matched(body) == len(starts)
    # It must be the same page, but for the order of scenes that start together.
    return [starts[id] for id in ids] == list(starts.values())[:PAGE]


def _require_same_records(server: Server, search: Search, body: bytes, truth: Server) -> None:
    if server.name == "pycsw":
        search = pycsw.as_it_is_read(search)
    if not _is_right_page(server, body, _starts(truth, search)):
        sys.exit(f"{server.name} and {truth.name} find different records for {search.query}")


def as_cgi(command: Command, request: Request, environ: dict[str, str], mark: bytes) -> float:
    """Return the milliseconds of a whole CGI process, whose reply must hold `mark`."""
    path, _, query = request.path.partition("?")
    environ = environ | {
        "SERVER_NAME": "localhost",
        "SERVER_PORT": "80",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REQUEST_METHOD": "POST" if request.body else "GET",
        "PATH_INFO": path,
        "QUERY_STRING": query,
        "CONTENT_TYPE": request.content_type,
        "CONTENT_LENGTH": str(len(request.body or b"")),
    }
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
    """Return the median milliseconds of a search as CGI: ours, and pycsw's."""
    script = gateway.published(work / "hgs")
    peer: Command = [pycsw.install(work) / "python", "-c", pycsw.CGI]
    ours = []
    theirs = []
    for search in searches:
        ours.append(as_cgi([script], gateway.request(search), dict(os.environ), b"Applied"))
        theirs.append(as_cgi(peer, pycsw.request(search), variables, b"SearchResults"))
    return statistics.median(ours), statistics.median(theirs)
