"""Real processes, under faults and load."""

import os
import re
import resource
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from urllib.parse import quote

import pytest

from hgs_gateway.engine import fairness
from tests.support import (
    HGS,
    eventually,
    fetch,
    free_port,
    is_listening,
    running,
    serving,
    write_csv,
)

COUNT = 20_000


def write_scenes(folder, title, count=COUNT):
    rows = [{"id": f"s{n}", "title": title, "description": "d" * 800, "lon": n % 170, "lat": 1} for n in range(count)]
    write_csv(folder / "new.csv", rows).replace(folder / "c.csv")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "hgs.toml").write_text('[site]\nlong_searches = 6\n[catalogues.c]\nsource = "c.csv"')
    write_scenes(tmp_path, "old", 300)
    return tmp_path


def index(folder, **options):
    return subprocess.Popen(
        [*HGS, "index"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def titles(visitor):
    answer = visitor.get("/search?limit=300")
    assert len(answer.entries) == 300
    return set(answer.names)


def test_kill_9_during_a_build(folder, gateway):
    visitor, draft = gateway(folder / "hgs.toml"), folder / "hgs-index/c.draft"
    write_scenes(folder, "new")
    with index(folder) as build:
        eventually(draft.exists)
        build.kill()
    assert draft.exists()
    assert titles(visitor) == {"old"}
    assert "Built" in index(folder).communicate()[0]
    assert (titles(visitor), draft.exists()) == ({"new"}, False)


def test_a_full_disk_during_a_build(folder, gateway):
    def build():
        """Writes past this size fail, as they do on a full disk."""
        full = index(folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
        output = full.communicate()[0]
        assert (full.returncode, "Traceback" in output) == (1, False)
        assert re.search("Cannot write an index in .* It needs room", output)
        assert not (folder / "hgs-index/c.draft").exists()

    build()
    visitor = gateway(folder / "hgs.toml")
    write_scenes(folder, "new", 300)
    build()
    assert titles(visitor) == {"old"}


def test_two_builds_at_once(folder, gateway):
    write_scenes(folder, "new")
    outputs = [build.communicate()[0] for build in [index(folder), index(folder)]]
    assert sorted(re.search("Built|Up to date", output)[0] for output in outputs) == [
        "Built",
        "Up to date",
    ]
    assert titles(gateway(folder / "hgs.toml")) == {"new"}


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "overwritten": lambda data: b"\xff" * len(data),
    "zeroed within": lambda data: data[: len(data) // 3] + bytes(len(data) // 3) + data[len(data) // 3 * 2 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_corrupt_index_is_owned_up_to_and_mended(folder, gateway, damage):
    visitor, path = gateway(folder / "hgs.toml"), folder / "hgs-index/c.sqlite"
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    answer = visitor.get("/search?limit=300")
    assert (answer.status, "hgs index" in answer.header["Error"]) == (503, True)
    assert visitor.get("/health").status == 503
    assert "Built" in index(folder).communicate()[0]
    assert titles(visitor) == {"old"}


def test_serve_mends_a_corrupt_index_by_itself(folder):
    with serving(folder) as server:
        path = folder / "hgs-index/c.sqlite"
        path.write_bytes(DAMAGE["zeroed within"](path.read_bytes()))
        eventually(lambda: fetch(f"{server.url}/search?limit=300").status == 200)


def test_a_rebuild_under_load(folder):
    with serving(folder) as server, ThreadPoolExecutor(3) as pool:

        def ask_until_new():
            def is_new():
                answer = fetch(f"{server.url}/search?limit=300")
                assert (answer.status, len(answer.entries), len(set(answer.names))) == (200, 300, 1)
                return answer.names[0] == "new"

            return eventually(is_new)

        askers = [pool.submit(ask_until_new) for _ in range(3)]
        write_scenes(folder, "new", 5000)
        assert all(asker.result() for asker in askers)


def stalled(port, request=b"GET /search HTTP/1.0\r\n\r\n", source="127.0.0.1"):
    """A client that asks for everything and then does not read."""
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.bind((source, 0))
    client.settimeout(60)
    client.connect(("127.0.0.1", port))
    client.sendall(request)
    return closing(client)


def status_of(client):
    _, status = client.recv(len("HTTP/1.0 200")).split()
    return int(status)


def thread_count(process):
    return len(list(Path(f"/proc/{process.pid}/task").iterdir()))


def open_file_count(process):
    return len(list(Path(f"/proc/{process.pid}/fd").iterdir()))


def test_slow_readers_and_idle_connections_starve_nobody(folder):
    write_scenes(folder, "old")
    with serving(folder) as server:
        files = open_file_count(server)
        with ExitStack() as stack:
            statuses = [status_of(stack.enter_context(stalled(server.port))) for _ in range(80)]
            assert statuses == [200] * 3 + [503] * 77
            assert status_of(stack.enter_context(stalled(server.port, source="127.0.0.2"))) == 200
            for request in [b"GET /search?limit=1000 HTTP/1.0\r\n\r\n"] * 70 + [b"GET /sea"] * 150:
                stack.enter_context(stalled(server.port, request))
            assert len(fetch(f"{server.url}/search?limit=100").entries) == 100
            assert fetch(f"{server.url}/search?text=s19999").ids == ["s19999"]
            assert "limit=100" in fetch(f"{server.url}/search").header["Error"]
        eventually(lambda: open_file_count(server) <= files + 16)
        assert len(fetch(f"{server.url}/search").entries) == COUNT
    assert "Traceback" not in (folder / "serve.log").read_text()


# New threads wait for a file before they take any request, as if the machine were very busy.
WITH_SLOW_THREADS = """
import os, time
from waitress.task import ThreadedTaskDispatcher
from hgs_gateway import cli

handler_thread = ThreadedTaskDispatcher.handler_thread

def slow_handler_thread(pool, number):
    while not os.path.exists("go"):
        time.sleep(0.02)
    handler_thread(pool, number)

ThreadedTaskDispatcher.handler_thread = slow_handler_thread
cli.main()
"""


def test_the_pool_grows_only_by_the_requests_under_way(folder):
    port = free_port()
    command = [sys.executable, "-c", WITH_SLOW_THREADS, "serve", "--port", str(port)]
    with running(command, port, folder / "log", cwd=folder) as server, ExitStack() as stack:
        before = thread_count(server)
        clients = [stack.enter_context(stalled(port, b"GET /health HTTP/1.0\r\n\r\n")) for _ in range(10)]
        eventually(lambda: thread_count(server) >= before + 9)
        (folder / "go").touch()
        assert [status_of(client) for client in clients] == [200] * 10
        assert thread_count(server) < before + 20  # A few are the server's own, which start late.


def test_pipelined_pages_that_nobody_reads_hold_no_thread(folder):
    write_scenes(folder, "old", 1100)
    page = b"GET /search?limit=1000 HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with serving(folder) as server, ExitStack() as stack:
        clients = [stack.enter_context(stalled(server.port, page * 12)) for _ in range(70)]
        assert {status_of(client) for client in clients} == {200}
        assert fetch(f"{server.url}/search?limit=5").status == 200
        clients[0].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        clients[0].sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert clients[0].makefile("rb").read().count(b"\nURI: ") == 12_000
        assert (folder / "serve.log").read_text().count("limit=1000") < 70 * 12


def test_an_address_with_every_connection_loses_one_to_a_newcomer(folder):
    port, log = free_port(), folder / "log"
    few_files = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (150, 150))
    with (
        running([*HGS, "serve", "--port", str(port)], port, log, cwd=folder, preexec_fn=few_files),
        ExitStack() as stack,
    ):
        early = stack.enter_context(stalled(port, b"GET /health HTTP/1.0\r\n", "127.0.0.3"))
        for _ in range(200):
            stack.enter_context(stalled(port, b"GET /sea", "127.0.0.2"))
        assert fetch(f"http://127.0.0.1:{port}/search?limit=5").status == 200
        early.sendall(b"\r\n")
        assert status_of(early) == 200


def test_work_ends_when_its_client_hangs_up(folder):
    write_scenes(folder, "old")
    config = folder / "hgs.toml"
    config.write_text(config.read_text().replace("[site]", "[site]\nxquery = true"))
    endless = quote("sum(for $a in 1 to 2000000000, $b in 1 to 2000000000 return $a mod ($b + count(//*)))")
    asked = [f"/xquery?limit=1&query={endless}"] * 2 + ["/search?limit=19999"] * 200
    with serving(folder) as server:
        for path in asked:
            with stalled(server.port, f"GET {path} HTTP/1.0\r\n\r\n".encode(), "127.0.0.2"):
                pass
        assert fetch(f"{server.url}/xquery?limit=1&query=1%2B1").text == "2"

        def statuses():
            return re.findall(r"127.0.0.2 GET \S+ (\d+)", (folder / "serve.log").read_text())

        eventually(lambda: len(statuses()) == len(asked))
        assert statuses().count("408") > 150
        assert len(re.findall(r"xquery\S+ 408", (folder / "serve.log").read_text())) == 2
        with stalled(server.port, b"GET /search HTTP/1.0\r\n\r\n") as client:
            client.shutdown(socket.SHUT_WR)  # As netcat does.
            assert client.makefile("rb").read().count(b"\nURI: ") == COUNT


def test_sighup_reloads_and_keeps_a_good_configuration(folder):
    config, log = folder / "hgs.toml", folder / "serve.log"
    with serving(folder) as server:
        for number, bad in enumerate(["[catalogues.d", '[catalogues.c]\nsource = "none.csv"'], 1):
            config.write_text(bad)
            server.send_signal(signal.SIGHUP)
            eventually(lambda number=number: log.read_text().count("Not reloaded") == number)
            assert fetch(f"{server.url}/search/c?limit=1").status == 200
        config.write_text('[catalogues.d]\nsource = "c.csv"\nhold_seconds = 0')
        server.send_signal(signal.SIGHUP)
        eventually(lambda: fetch(f"{server.url}/search/d?limit=1").status == 200)
        assert fetch(f"{server.url}/search/c").status == 404
        write_scenes(folder, "new", 1)
        eventually(lambda: fetch(f"{server.url}/search/d?limit=1").names == ["new"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_build_that_is_ended_leaves_no_draft(folder, number):
    write_scenes(folder, "new")
    heeded = partial(signal.signal, number, signal.SIG_DFL)  # These tests may run under nohup.
    with index(folder, preexec_fn=heeded) as build:
        eventually((folder / "hgs-index/c.draft").exists)
        build.send_signal(number)
        assert "Traceback" not in build.communicate()[0]
    assert [path.name for path in folder.glob("hgs-index/*")] == ["c.lock"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_rebuild_ends_with_its_server(folder, gateway, number):
    with serving(folder) as server:
        visitor, draft = gateway(folder / "hgs.toml"), folder / "hgs-index/c.draft"
        write_scenes(folder, "new", 3 * COUNT)
        eventually(draft.exists)
        server.send_signal(number)
        eventually(lambda: not draft.exists())
    assert titles(visitor) == {"old"}


def test_odd_hosts_and_bodies_under_waitress(folder):
    def ask(*lines):
        with stalled(server.port, "\r\n".join(lines).encode()) as client:
            return client.makefile("rb").read().decode()

    with serving(folder) as server:
        for host in "[1.2]", "localhost:99999":
            assert ask("GET /oai HTTP/1.0", f"Host: {host}", "", "").startswith("HTTP/1.0 400")
        assert f"{server.url}/search/c" in ask("GET /hgs.txt HTTP/1.0", "Host:", "", "")
        for path, limit in ("/search", "65,536"), ("/stac/search", "2,097,152"):
            reply = ask(f"POST {path} HTTP/1.1", "Content-Length: 5000000", "", "GET /")
            assert (reply.count("HTTP/1.1"), reply[9:12], limit in reply) == (1, "413", True)


def test_a_user_with_no_home(folder, hgs, monkeypatch):
    def nobody(_):
        raise KeyError

    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", nobody)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    assert f"Built {folder}/hgs-gateway-{os.getuid()}/" in hgs("index", "c.csv").output
    (folder / f"hgs-gateway-{os.getuid()}").chmod(0o777)
    assert "is not this user's alone" in hgs("index", "c.csv").output


WITH_LITTLE_PATIENCE = """
from hgs_gateway import cli
from hgs_gateway.serving import connections

connections.STALL_SECONDS = 1
cli.main()
"""


def test_a_stalled_client_is_dropped(folder):
    write_scenes(folder, "old")
    port, log = free_port(), folder / "log"
    with (
        running([sys.executable, "-c", WITH_LITTLE_PATIENCE, "serve", "--port", str(port)], port, log, cwd=folder),
        stalled(port),
    ):
        sent = eventually(lambda: re.search(r"GET /search 200 [\d.]+ ms (\d+) records", log.read_text()))
        assert 0 < int(sent[1]) < COUNT


def test_a_search_that_runs_long_needs_a_place_too(folder, gateway, monkeypatch):
    visitor = gateway(folder / "hgs.toml")
    with ExitStack() as stack:
        for number in range(6):
            stack.enter_context(visitor.site.long_searches.place(f"127.0.1.{number}"))
        assert visitor.get("/search?limit=5").status == 200
        monkeypatch.setattr(fairness, "LONG_SECONDS", 0)
        assert visitor.get("/search?limit=5").status == 503
    assert visitor.get("/search?limit=5").status == 200


def test_sigterm_lets_a_reply_finish_and_the_log_tells_of_it(folder):
    write_scenes(folder, "old")
    with serving(folder) as server, stalled(server.port) as client:
        assert fetch(f"{server.url}/search?latmin=x%0Aforged").status == 400
        assert status_of(client) == 200
        server.send_signal(signal.SIGTERM)
        eventually(lambda: not is_listening(server.port))
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        assert client.makefile("rb").read().count(b"\nURI: ") == COUNT
        assert server.wait(30) == 0
    log = (folder / "serve.log").read_text()
    assert re.search(rf"127.0.0.1 GET /search 200 [\d.]+ ms {COUNT} records", log)
    assert re.search(r"GET /search\?latmin=x%0Aforged 400 [\d.]+ ms 0 records", log)


def test_text_in_an_address_as_curl_sends_it(folder):
    write_scenes(folder, "東京", 1)
    with (
        serving(folder) as server,
        stalled(server.port, "GET /search?text=東京 HTTP/1.0\r\n\r\n".encode()) as client,
    ):
        assert status_of(client) == 200
        assert "\nName: 東京\n".encode() in client.makefile("rb").read()


@pytest.mark.parametrize(
    ("query", "body", "status", "limit"),
    [
        ("x=" + "a" * 20_000, None, 414, "16,384 bytes"),
        ("", b"x=" + b"a" * 70_000, 413, "65,536 bytes"),
        ("&".join(["x=1"] * 1001), None, 400, "1000 parameters"),
        ("&".join(f"text={n}" for n in range(51)), None, 400, "50 times"),
        ("Object=" + ",".join(map(str, range(1001))), None, 400, "1000 objects"),
    ],
    ids=range(5),
)
def test_stated_limits(sample, query, body, status, limit):
    answer = sample.get(f"/search?{query}", "POST", data=body)
    assert (answer.status, limit in answer.header["Error"]) == (status, True)
