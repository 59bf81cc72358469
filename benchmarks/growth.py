"""An archive that grows: what an update costs, how soon it shows, and what it leaves behind."""

import json
import random
import shutil
import statistics
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, cycle, islice
from pathlib import Path

from benchmarks import gateway, release
from benchmarks.processes import note, timed
from benchmarks.searches import Client, Request, Server
from benchmarks.tables import MEAN, ratios, table, times
from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing import compaction

SMALL_FILES = 100
SCENES_PER_SMALL_FILE = 1000
ARRIVALS = 60
_ARRIVALS_PER_SECOND = 2
_MAX_DELAY_SECONDS = 60
_POLL_SECONDS = 0.05
_QUIET_SECONDS = 10

Requests = dict[str, list[Request]]
"""One seed's requests, by class."""


class Archive:
    """The corpus as one large file and a hundred of 1,000 scenes. New scenes are from all years."""

    def __init__(self, folder: Path, corpus: Path) -> None:
        self.folder = folder
        """Where its configuration and its index are."""
        self.data = folder.with_name("archive")
        """Where its CSV files are."""
        self._serial_numbers = count()
        self._chance = random.Random(1)
        shutil.rmtree(self.data, ignore_errors=True)
        self.data.mkdir()
        with corpus.open() as lines:
            self._header = next(lines)
            self._models = list(islice(lines, SMALL_FILES * SCENES_PER_SMALL_FILE))
            with (self.data / "large.csv").open("w") as large:
                large.write(self._header)
                large.writelines(lines)
        for number in range(SMALL_FILES):
            start = number * SCENES_PER_SMALL_FILE
            self.write(f"old-{number}", self._models[start : start + SCENES_PER_SMALL_FILE])

    def new_scenes(self, how_many: int) -> list[str]:
        """Return the rows of some new scenes, which are copies of old ones under new ids."""
        rows = []
        for model in self._chance.sample(self._models, how_many):
            id = _id_of(model)
            rows.append(model.replace(id, f"{id}_{next(self._serial_numbers)}"))
        return rows

    def write(self, name: str, rows: list[str]) -> None:
        (self.data / f"{name}.csv").write_text(self._header + "".join(rows))

    def append(self, name: str, rows: list[str]) -> None:
        with (self.data / f"{name}.csv").open("a") as file:
            file.writelines(rows)

    def index(self) -> float:
        """Run ``hgs index``, and return the seconds that it took."""
        seconds, _ = timed([*gateway.HGS, "index", self.folder / "hgs.toml"])
        return seconds


def _id_of(row: str) -> str:
    id, _, _ = row.partition(",")
    return id


def measure(
    work: Path, corpus: Path, fresh: Server, seeds: Sequence[Requests], updates: int
) -> None:
    """Print the figures for a growing archive. `fresh` serves the corpus from a new index."""
    note("an archive that grows")
    archive = Archive(work / "growing", corpus)
    _measure_indexing(archive)
    _measure_arrivals(archive, [request for some in seeds[0].values() for request in some[:5]])
    _measure_after_updates(archive, work, fresh, seeds, updates)


def _measure_indexing(archive: Archive) -> None:
    """Print what ``hgs index`` takes to build the index, and then to add to it."""
    whole, _, _ = gateway.build(archive.folder, archive.data)
    archive.append("large", archive.new_scenes(1000))
    appended = archive.index()
    archive.write("new", archive.new_scenes(1000))
    new_file = archive.index()
    table(
        "`hgs index`",
        ["", "Seconds", "Of a whole build"],
        [
            ["A whole build", whole, ""],
            ["1,000 scenes appended", appended, f"{appended / whole:.1%}"],
            ["1,000 scenes in a new file", new_file, f"{new_file / whole:.1%}"],
        ],
    )


def _measure_arrivals(archive: Archive, requests: list[Request]) -> None:
    """Print how soon a server finds new files, and how much that slows its searches."""
    log = archive.folder / "serve.log"
    with (
        gateway.serve("growing", archive.folder / "hgs.toml", log) as server,
        ThreadPoolExecutor(1) as pool,
    ):
        end = time.monotonic() + _QUIET_SECONDS
        quiet = _search_until(server, requests, lambda: time.monotonic() >= end)
        del quiet[: len(requests)]  # The first round only warms the server up.
        arriving = pool.submit(_deliver_files, archive, server)
        busy = _search_until(server, requests, arriving.done)
        delays = arriving.result()
    median_ratio = statistics.median(busy) / statistics.median(quiet)
    mean_ratio = statistics.mean(busy) / statistics.mean(quiet)
    table(
        f"Under `hgs serve`, {ARRIVALS} files of 10 scenes, two a second",
        ["Found after, median s", "At most", "Searches' median meanwhile", "Their mean"],
        [[statistics.median(delays), max(delays), f"{median_ratio:.2f}x", f"{mean_ratio:.2f}x"]],
    )


def _search_until(
    server: Server, requests: list[Request], is_over: Callable[[], bool]
) -> list[float]:
    """Send the requests round and round, and return the milliseconds of each."""
    taken = []
    with closing(Client(server)) as client:
        for request in cycle(requests):
            if is_over():
                break
            taken.append(client.ask(request).milliseconds)
    return taken


def _deliver_files(archive: Archive, server: Server) -> list[float]:
    """Add files at a steady rate, and return the seconds until a search found each."""
    pending: deque[tuple[str, float]] = deque()  # An id from each unfound file, and when it came.
    delays: list[float] = []
    started = time.monotonic()
    with closing(Client(server)) as client:
        while len(delays) < ARRIVALS:
            sent = len(pending) + len(delays)
            due = min(ARRIVALS, _ARRIVALS_PER_SECOND * (time.monotonic() - started))
            if sent < due:
                rows = archive.new_scenes(10)
                archive.write(f"arrival-{sent}", rows)
                pending.append((_id_of(rows[0]), time.monotonic()))
            if not pending:
                time.sleep(_POLL_SECONDS)
                continue
            id, written = pending[0]
            if json.loads(client.ask(Request(f"/stac/search?ids={id}")).body)["features"]:
                delays.append(time.monotonic() - written)
                pending.popleft()
            elif time.monotonic() > written + _MAX_DELAY_SECONDS:
                raise SystemExit(f"{id} was never found")
            else:
                time.sleep(_POLL_SECONDS)
    return delays


def _measure_after_updates(
    archive: Archive, work: Path, fresh: Server, seeds: Sequence[Requests], updates: int
) -> None:
    """Print the size and the speed of an index after many updates, against a fresh one's."""
    origin = Origin("scenes", load(archive.folder / "hgs.toml"))
    started = time.perf_counter()
    for number in range(updates):
        _change(archive, number)
        meta = indexing.refresh(origin).meta
        compaction.compact(origin)
    seconds_each = (time.perf_counter() - started) / updates
    gateway.warm(archive.folder)
    with gateway.serve("updated", archive.folder / "hgs.toml", work / "updated.log") as updated:
        updated_times, fresh_times = release.in_turns(updated, fresh, seeds)
    fresh_meta = indexing.existing(Origin("scenes", load(work / "hgs/hgs.toml")))
    assert fresh_meta
    size_per_record = gateway.megabytes(archive.folder) / meta.report.records
    fresh_size_per_record = gateway.megabytes(work / "hgs") / fresh_meta.report.records
    table(
        f"After {updates:,} updates of {seconds_each:.2f} s each: {len(meta.segments)} segments, "
        f"{size_per_record / fresh_size_per_record:.2f}x the size",
        ["", *seeds[0], MEAN],
        [
            times("Updated", updated_times),
            times("Fresh", fresh_times),
            ratios("Cost", updated_times, fresh_times),
        ],
    )


def _change(archive: Archive, number: int) -> None:
    """Make one change. Most add a file, but some replace the last one or remove an old one."""
    if number % 50 == 0:
        (archive.data / f"old-{number // 50 % SMALL_FILES}.csv").unlink(missing_ok=True)
    elif number % 10 == 0:
        archive.write(f"update-{number - 1}", archive.new_scenes(10))
    else:
        archive.write(f"update-{number}", archive.new_scenes(20))
