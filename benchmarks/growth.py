"""An archive that grows: what an update costs, how soon it shows, and what it leaves behind."""

import json
import random
import shutil
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, cycle, islice, takewhile
from pathlib import Path

from benchmarks import gateway, release
from benchmarks.processes import note, timed
from benchmarks.searches import Client, Request, Server
from benchmarks.tables import ratios, table, times
from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing import compaction

FILES, ARRIVALS = 100, 60
Requests = dict[str, list[Request]]


class Archive:
    """The corpus as one large file and a hundred of 1,000 scenes. New scenes are from all years."""

    def __init__(self, folder: Path, corpus: Path) -> None:
        self.folder, self.data, self._numbers = folder, folder.with_name("archive"), count()
        shutil.rmtree(self.data, ignore_errors=True)
        self.data.mkdir()
        with corpus.open() as lines:
            self._header, self._models = next(lines), list(islice(lines, 1000 * FILES))
            with (self.data / "large.csv").open("w") as large:
                large.write(self._header)
                large.writelines(lines)
        for number in range(FILES):
            self.write(f"old-{number}", self._models[1000 * number :][:1000])
        self._chance = random.Random(1)

    def scenes(self, how_many: int) -> list[str]:
        models = self._chance.sample(self._models, how_many)
        ids = (line.partition(",")[0] for line in models)
        return [
            m.replace(id, f"{id}_{next(self._numbers)}") for m, id in zip(models, ids, strict=True)
        ]

    def write(self, name: str, lines: list[str]) -> None:
        (self.data / f"{name}.csv").write_text(self._header + "".join(lines))

    def append(self, name: str, lines: list[str]) -> None:
        with (self.data / f"{name}.csv").open("a") as file:
            file.writelines(lines)

    def index(self) -> float:
        return timed([*gateway.HGS, "index", self.folder / "hgs.toml"])[0]


def measure(
    work: Path, corpus: Path, fresh: Server, seeds: Sequence[Requests], updates: int
) -> None:
    note("an archive that grows")
    archive = Archive(work / "growing", corpus)
    whole = gateway.build(archive.folder, archive.data)[0]
    rows = [["A whole build", whole, ""]]
    for how, change, name in (
        ("appended", archive.append, "large"),
        ("in a new file", archive.write, "new"),
    ):
        change(name, archive.scenes(1000))
        rows.append([f"1,000 scenes {how}", seconds := archive.index(), f"{seconds / whole:.1%}"])
    table("`hgs index`", ["", "Seconds", "Of a whole build"], rows)
    _arrivals(archive, [request for some in seeds[0].values() for request in some[:5]])
    _after_updates(archive, work, fresh, seeds, updates)


def _arrivals(archive: Archive, requests: list[Request]) -> None:
    def arrive(server: Server) -> list[float]:
        pending: dict[str, float] = {}
        delays, started = list[float](), time.monotonic()
        with closing(Client(server)) as client:
            while len(delays) < ARRIVALS:
                if (sent := len(pending) + len(delays)) < min(
                    ARRIVALS, 2 * (time.monotonic() - started)
                ):
                    archive.write(f"arrival-{sent}", lines := archive.scenes(10))
                    pending[lines[0].partition(",")[0]] = time.monotonic()
                for id in list(pending)[:1]:
                    if json.loads(client.ask(Request(f"/stac/search?ids={id}"))[1])["features"]:
                        delays.append(time.monotonic() - pending.pop(id))
                    elif time.monotonic() > pending[id] + 60:
                        raise SystemExit(f"{id} was never found")
                    else:
                        time.sleep(0.05)
                time.sleep(0.05 * (not pending))
        return delays

    def cost(server: Server, goes_on: Callable[[], bool]) -> list[float]:
        with closing(Client(server)) as client:
            return [
                client.ask(request)[0]
                for request in takewhile(lambda _: goes_on(), cycle(requests))
            ]

    log = archive.folder / "serve.log"
    with (
        gateway.serve("growing", archive.folder / "hgs.toml", log) as server,
        ThreadPoolExecutor(1) as pool,
    ):
        end = time.monotonic() + 10
        quiet = cost(server, lambda: time.monotonic() < end)[len(requests) :]
        arriving = pool.submit(arrive, server)
        busy, delays = cost(server, lambda: not arriving.done()), arriving.result()
    slower = [f"{of(busy) / of(quiet):.2f}x" for of in (statistics.median, statistics.mean)]
    table(
        f"Under `hgs serve`, {ARRIVALS} files of 10 scenes, two a second",
        ["Found after, median s", "At most", "Searches' median meanwhile", "Their mean"],
        [[statistics.median(delays), max(delays), *slower]],
    )


def _after_updates(
    archive: Archive, work: Path, fresh: Server, seeds: Sequence[Requests], updates: int
) -> None:
    origin, started = Origin("scenes", load(archive.folder / "hgs.toml")), time.perf_counter()
    for number in range(updates):
        if number % 50 == 0:
            (archive.data / f"old-{number // 50 % FILES}.csv").unlink(missing_ok=True)
        elif number % 10 == 0:
            archive.write(f"update-{number - 1}", archive.scenes(10))
        else:
            archive.write(f"update-{number}", archive.scenes(20))
        meta = indexing.refresh(origin).meta
        compaction.compact(origin)
    each = (time.perf_counter() - started) / updates
    gateway.warm(archive.folder)
    with gateway.serve("updated", archive.folder / "hgs.toml", work / "updated.log") as updated:
        ours, theirs = zip(
            *(release.in_turns((updated, fresh), classes) for classes in seeds), strict=True
        )
    first = indexing.existing(Origin("scenes", load(work / "hgs/hgs.toml")))
    assert first
    size = (
        gateway.megabytes(archive.folder)
        / meta.report.records
        / (gateway.megabytes(work / "hgs") / first.report.records)
    )
    table(
        f"After {updates:,} updates of {each:.2f} s each: "
        f"{len(meta.segments)} segments, {size:.2f}x the size",
        ["", *seeds[0], "Geometric mean"],
        [times("Updated", ours), times("Fresh", theirs), ratios("Cost", ours, theirs)],
    )
