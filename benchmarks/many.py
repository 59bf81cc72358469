"""A site of many catalogues: what it uses when idle, under slow streams, and when all change."""

import shutil
import socket
import time
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from benchmarks import gateway
from benchmarks.processes import child_processes, note, open_files, processor_seconds, threads
from benchmarks.searches import Client, Request, Server
from benchmarks.tables import table

CATALOGUES = 500
SCENES = 200  # In each catalogue.
STREAMS = 18
IDLE_SECONDS = 20
_SETTLING_SECONDS = 5
_MAX_CATCH_UP_SECONDS = 600


def measure(work: Path, corpus: Path) -> None:
    """Split the start of a corpus into many catalogues, serve them, and print what that costs."""
    note(f"{CATALOGUES} catalogues")
    folder = work / "many"
    spare_row = _make_site(folder, corpus)
    with (
        gateway.serve("many", folder / "hgs.toml", work / "many.log") as server,
        closing(Client(server)) as client,
    ):
        client.ask(Request("/search?limit=1"))
        idle = _idle_load(server.pid)
        thread_count = len(threads(server.pid))
        files = _open_files_under_streams(server)
        started = time.monotonic()
        _append_to_all(folder, spare_row)
        children = _wait_to_catch_up(client, server.pid, started + _MAX_CATCH_UP_SECONDS)
    table(
        f"{CATALOGUES} catalogues of {SCENES} scenes",
        [
            "Idle, of a core",
            "Threads",
            f"Open files, with {STREAMS} slow streams of all",
            "Child processes when all change",
            "Seconds to catch up",
        ],
        [[f"{idle:.1%}", thread_count, files, children, time.monotonic() - started]],
    )


def _make_site(folder: Path, corpus: Path) -> str:
    """Write the catalogues and their configuration, and return a row that none of them has."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    config = "".join(f"[catalogues.c{n}]\nsource = 'c{n}.csv'\n" for n in range(CATALOGUES))
    (folder / "hgs.toml").write_text(config)
    with corpus.open() as lines:
        header = next(lines)
        for number in range(CATALOGUES):
            (folder / f"c{number}.csv").write_text(header + "".join(islice(lines, SCENES)))
        return next(lines)


def _idle_load(pid: int) -> float:
    """Return the fraction of a core that a server uses when nothing is asked of it."""
    time.sleep(_SETTLING_SECONDS)
    before = processor_seconds(pid)
    time.sleep(IDLE_SECONDS)
    return (processor_seconds(pid) - before) / IDLE_SECONDS


def _open_files_under_streams(server: Server) -> int:
    """Return how many files are open while clients ask for every record and do not read."""
    with ExitStack() as streams:
        for number in range(STREAMS):  # From two addresses, as one may have only 12.
            source = (f"127.0.0.{1 + number % 2}", 0)
            stream = socket.create_connection(("127.0.0.1", server.port), 60, source)
            streams.enter_context(stream)
            stream.sendall(b"GET /search HTTP/1.0\r\n\r\n")
            if b" 200 " not in stream.recv(100):
                raise SystemExit("a stream was refused")
        return open_files(server.pid)


def _append_to_all(folder: Path, row: str) -> None:
    for number in range(CATALOGUES):
        with (folder / f"c{number}.csv").open("a") as file:
            file.write(row)


def _wait_to_catch_up(client: Client, pid: int, give_up: float) -> int:
    """Wait until every new row is served, and return the most child processes seen meanwhile."""
    wanted = b"X-Matched: %d" % (CATALOGUES * (SCENES + 1))
    most_children = 0
    while wanted not in client.ask(Request("/search?limit=1&count=true")).body:
        if time.monotonic() > give_up:
            raise SystemExit("the catalogues never caught up")
        most_children = max(most_children, child_processes(pid))
        time.sleep(1)
    return most_children
