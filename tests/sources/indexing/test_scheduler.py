"""``hgs serve`` while its sources change."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.serving import reloader
from hgs_gateway.sources.index import source
from hgs_gateway.sources.index.storage import connections
from hgs_gateway.sources.indexing import scheduler, watch
from tests.sources.indexing.archive import CONFIG, append, catalogue_of, count, scenes, write
from tests.support import eventually, fetch, serving


def total(server):
    return int(fetch(f"{server.url}/search?limit=1&count=true").header["X-Matched"])


def standing(server):
    return fetch(f"{server.url}/health").json["updates"]["c"]


def workers(server):
    children = " ".join(path.read_text() for path in Path(f"/proc/{server.pid}/task").glob("*/children"))
    return [int(pid) for pid in children.split() if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def test_an_archive_that_never_stops_growing(tmp_path):
    write(tmp_path / "data/log.csv", scenes(0, 1200))
    (tmp_path / "hgs.toml").write_text(CONFIG)
    stop = threading.Event()

    def grow():
        for number in range(1, 2000):
            append(tmp_path / "data/log.csv", scenes(2000 + number, 1))
            write(tmp_path / f"data/{number // 5}/{number}.csv", scenes(5000 + number, 1))
            if stop.wait(0.1):
                break
        return number

    with serving(tmp_path) as server, ThreadPoolExecutor(1) as pool:
        growing = pool.submit(grow)
        try:
            eventually(lambda: total(server) > 1230)
            os.kill(workers(server)[0], signal.SIGKILL)
            reached = total(server)
            eventually(lambda: total(server) > reached + 30)
        finally:
            stop.set()
        eventually(lambda: total(server) == 1200 + 2 * growing.result())
        eventually(lambda: standing(server)["state"] == "current")
    assert "c: updated, 1," in (tmp_path / "serve.log").read_text()


def test_health_and_the_log_say_what_is_wrong(tmp_path):
    path = tmp_path / "c.csv"
    write(path, scenes(0, 300))
    (tmp_path / "hgs.toml").write_text('[catalogues.c]\nsource = "c.csv"\nhold_seconds = 4')
    with serving(tmp_path) as server:
        path.write_text('id,title\n1,"cut sh\n')
        eventually(lambda: "cannot be read" in standing(server).get("why", ""))
        write(path, scenes(0, 100))
        eventually(lambda: standing(server)["state"] == "held back")
        eventually(lambda: total(server) == 100 and standing(server)["state"] == "current")
    log = (tmp_path / "serve.log").read_text()
    for said in (
        "c: behind, since",
        "never closed",
        "c: held back, since its source has lost 200",
        "current again",
    ):
        assert said in log


def test_a_change_to_an_old_file_of_a_large_folder_is_found(tmp_path, gateway, monkeypatch):
    monkeypatch.setattr(watch, "WATCHED", 2)
    for number in range(9):
        write(tmp_path / f"data/{number}.csv", scenes(number, 1))
    visitor = gateway(CONFIG)
    catalogue = catalogue_of(visitor)
    running = scheduler.Scheduler([(catalogue.origin, catalogue.source)])
    running.start()
    try:
        eventually(lambda: catalogue.source.status)
        append(tmp_path / "data/3.csv", scenes(10, 1))
        eventually(lambda: count(visitor) == 10)
    finally:
        running.stop()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("fault", [RuntimeError, SystemExit])
def test_a_scheduler_that_fails_goes_on(tmp_path, gateway, monkeypatch, fault):
    visitor, faults, turn = gateway(c=scenes(0, 5)), [fault], scheduler.Scheduler._turn

    def failing(self):
        if faults:
            raise faults.pop()
        turn(self)

    monkeypatch.setattr(scheduler.Scheduler, "_turn", failing)
    monkeypatch.setattr(scheduler, "_PAUSE_AFTER_FAULT_SECONDS", 0)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with closing(reloader.Reloader(visitor.app, catalogue_of(visitor).origin.config)) as keeper:
        keeper.start()
        append(tmp_path / "c.csv", scenes(5, 1))
        eventually(lambda: count(visitor) == 6)


def test_open_files_are_bounded(gateway, monkeypatch, tmp_path):
    def open_indexes():
        return sum(str(tmp_path) in os.path.realpath(path) for path in Path("/proc/self/fd").iterdir())

    visitor = gateway(**{f"c{n}": scenes(0, 300) for n in range(12)})
    sources = [catalogue.source for catalogue in visitor.site.catalogues.values()]
    with ExitStack() as stack:
        for each in sources * 10:
            next(stack.enter_context(closing(each.search(Query(), Deadline()))))
        assert open_indexes() == 12
        monkeypatch.setattr(connections, "MAX_SPARE", len(connections._spares) + 2)
        with ThreadPoolExecutor(8) as pool:
            assert set(pool.map(lambda _: count(visitor), range(40))) == {3600}
        assert open_indexes() <= 14
    monkeypatch.setattr(source, "MAX_OPEN", 5)
    monkeypatch.setattr(source, "_opened", type(source._opened)())
    visitor.site.close()
    assert (count(visitor), open_indexes()) == (3600, 5)
