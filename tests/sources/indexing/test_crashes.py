"""A process that is killed, or finds the disk full, at each step that touches a file."""

import errno
import itertools
import os
import shutil
import signal
import sys
from contextlib import closing
from functools import partial

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import OperatorError
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import ALWAYS
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.writing import install, merging, writer
from hgs_gateway.sources.indexing import compaction
from tests.sources.indexing.archive import CONFIG, scenes, write

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

EVENTS = {
    "sqlite3.connect",
    "os.link",
    "os.rename",
    "os.remove",
    "os.mkdir",
    "os.rmdir",
    "os.chmod",
}
# These are the child's exit statuses, besides 0.
CRASHED, UNEXPLAINED, NOT_REACHED, EXPLAINED = 1, 2, 3, 4


class Interrupter:
    """Counts the steps that touch files. At one of them it kills this process, or fills the disk."""

    def __init__(self, step, how):
        self.step = step
        self.how = how
        self.steps = itertools.count()
        self.is_full = False

    def install(self):
        for module, name in (writer, "fill_tree"), (writer, "write_places"), (install, "_flush"):
            setattr(module, name, partial(self.step_and_call, getattr(module, name)))
        sys.addaudithook(self.audit)

    def take_step(self, *, needs_room=True):
        if next(self.steps) == self.step:
            if self.how == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            self.is_full = True
        if self.is_full and needs_room:
            raise OSError(errno.ENOSPC, "No space left on device")

    def step_and_call(self, real, *arguments):
        self.take_step()
        return real(*arguments)

    def audit(self, event, arguments):
        is_writing = event == "open" and arguments[1] == "w"
        if is_writing or (event in EVENTS and "mode=ro" not in str(arguments[0])):
            self.take_step(needs_room=event not in ("os.remove", "os.rmdir", "os.chmod"))


def interrupted(work, step, how):
    """Return the status of a child that is interrupted at a step of its work."""
    if child := os.fork():
        _, wait_status = os.waitpid(child, 0)
        return os.waitstatus_to_exitcode(wait_status)
    status = CRASHED
    try:
        interrupter = Interrupter(step, how)
        interrupter.install()
        work()
        status = 0 if interrupter.is_full else NOT_REACHED
    except OperatorError as error:
        status = EXPLAINED if "It needs room" in str(error) else UNEXPLAINED
    finally:
        os._exit(status)


def served(origin):
    with closing(Site(origin.config)) as site:
        source = site.catalogues["c"].source
        gone = [c.position.id for c in source.changes(ALWAYS, None, Deadline()) if not c.record]
        return [record[:5] for record in source.search(Query(), Deadline())], gone


@pytest.mark.parametrize("how", ["killed", "full"])
@pytest.mark.parametrize("work", ["first update", "later update", "merge"])
def test_each_step(tmp_path, monkeypatch, work, how):
    monkeypatch.setattr(merging, "SMALL_RECORDS", 20)
    monkeypatch.setattr(merging, "QUICK_BYTES", 0 if work == "merge" else 300_000)
    monkeypatch.setattr(install, "_LAST_OF_A_SECOND", 1)
    (tmp_path / "hgs.toml").write_text(CONFIG)
    origin, folder = Origin("c", load(tmp_path / "hgs.toml")), tmp_path / "hgs-index"
    write(tmp_path / "data/a.csv", scenes(0, 100))
    write(tmp_path / "data/b.csv", scenes(100, 5))
    indexing.refresh(origin)
    if work != "first update":
        write(tmp_path / "data/c.csv", scenes(200, 10 if work == "merge" else 2))
        indexing.refresh(origin)
    if work != "merge":
        write(tmp_path / "data/b.csv", scenes(102, 5, title="new"))
    run = partial(compaction.compact if work == "merge" else indexing.refresh, origin)
    start, before = shutil.copytree(folder, tmp_path / "start"), served(origin)
    if work == "merge":
        assert run() == 115
    else:
        assert run().done == "Updated"
    after, statuses = served(origin), []
    assert (before == after) == (work == "merge")
    while NOT_REACHED not in statuses:
        shutil.rmtree(folder)
        shutil.copytree(start, folder)
        statuses.append(interrupted(run, len(statuses), how))
        assert served(origin) in ([after] if statuses[-1] == 0 else [before, after]), statuses
        run()
        meta = indexing.refresh(origin, is_asked=True).meta
        assert served(origin) == after, statuses
        assert {path.name for path in folder.glob("*/*")} == set(meta.segments), statuses
        assert not [*folder.glob("*draft"), *folder.glob("*.merging")], statuses
    assert len(statuses) > 10
    assert set(statuses[:-1]) <= ({-signal.SIGKILL} if how == "killed" else {0, EXPLAINED})
