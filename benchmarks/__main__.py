"""Load the corpus into every server, check that they agree, and print the figures as Markdown."""

import argparse
import json
import os
import platform
import signal
import sqlite3
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import duckdb

from benchmarks import comparing, gateway, growth, many, pycsw, release, stac_fastapi, straining
from benchmarks.analysts import MEAN, Analysts
from benchmarks.postgres import Postgres, postgres_in
from benchmarks.processes import note, version
from benchmarks.searches import Server, rate, read_searches
from benchmarks.stac_fastapi import HEAVY_LAYOUTS, LAYOUTS
from benchmarks.tables import Seeds, best, ratios, table, times

PARTS = ("questions", "pages", "cgi", "release", "strain", "growth", "many", "soak")


def _of_csv(server: Server) -> Server:
    return replace(server, cloud_cover="cloud_cover")


class Run:
    def __init__(self, options: argparse.Namespace, postgres: Postgres) -> None:
        self.options, self.postgres, self.work = options, postgres, options.work
        self.seeds = [*map(read_searches, options.queries)]
        self.classes = self.seeds[0]
        self.analysts = Analysts(self.work, postgres, options.questions, options.each)
        self.mixed = [
            search for group in zip(*self.classes.values(), strict=False) for search in group
        ]

    def once(self, name: str, load: Callable[[], Any]) -> Any:
        """Load something, unless --reuse allows an earlier run's."""
        done = self.work / f"{name}.loaded"
        if not (self.options.reuse and done.exists()):
            note(f"loading {name}")
            done.write_text(json.dumps(load()))
        return json.loads(done.read_text())

    def load(self) -> None:
        work, postgres, options, rows = self.work, self.postgres, self.options, []
        corpora = ("heavy", options.items, HEAVY_LAYOUTS), ("hgs", options.scenes, LAYOUTS)
        for name, corpus, layouts in (*corpora, ("large", options.large, ())):
            if corpus:
                build = partial(gateway.build, work / name, corpus)
                rows.append([f"hgs index, {corpus.name}", *self.once(name, build)])
                for layout in layouts:
                    load = partial(stac_fastapi.load, work, postgres, layout, corpus)
                    rows.append([f"pypgstac, {layout}", *self.once(layout, load)])
        if "release" in options.only and options.release:
            release.check_out(options.release, code := work / "release-code")
            build = partial(gateway.build, work / "release", options.scenes, code)
            rows.append([f"the release, {options.scenes.name}", *self.once("release", build)])
        if {"pages", "cgi"} & set(options.only):
            self.once("pycsw", lambda: pycsw.load(work, postgres, options.scenes))
        table("Loading", ["", "Seconds", "Peak MB", "MB on disk"], rows)

    def questions(self, index: Server) -> None:
        if self.options.questions and (items := self.options.items):
            gateway.warm(self.work / "heavy")
            with self.serve("hgs index", self.work / "heavy/hgs.toml") as heavy:
                self.analysts.compare("heavy items", items, heavy, HEAVY_LAYOUTS)
        if self.options.questions:
            self.analysts.compare("thin scenes", self.options.scenes, _of_csv(index), LAYOUTS)

    def release(self, index: Server) -> None:
        if self.options.release:
            release.compare(self.work, index, self.seeds)

    def serve(self, name: str, target: str | Path) -> AbstractContextManager[Server]:
        return gateway.serve(name, target, self.work / f"{name}.log")

    def pages(self, index: Server) -> None:
        work, postgres, layouts = self.work, self.postgres, LAYOUTS
        with ExitStack() as stack:
            in_place = [
                stack.enter_context(self.serve(f"hgs in place on {n}", postgres.url(n)))
                for n in layouts
            ]
            stacs = [stack.enter_context(stac_fastapi.serve(work, postgres, n)) for n in layouts]
            peers = [*stacs, stack.enter_context(pycsw.serve(work, postgres))]
            face = gateway.stac_face(index)
            found = {s.name: self.medians(s, index) for s in (index, face, *in_place, *peers)}
            note("counting requests a second")
            rates = {
                s.name: rate(self.warmed(s), self.mixed, 8, self.options.seconds)
                for s in (index, face, *in_place, *peers)
            }

        def least(servers: list[Server]) -> Seeds:
            return best(found[server.name] for server in servers)

        rows = [
            *(times(name, seeds) for name, seeds in found.items()),
            ratios("Index against the fastest peer", least(peers), found[index.name]),
            ratios("As STAC against stac-fastapi's best", least(stacs), found[face.name]),
            ratios("In place against it, the best of each", least(stacs), least(in_place)),
        ]
        table("A page of 100: median milliseconds", ["", *self.classes, MEAN], rows)
        fastest = max(rates[peer.name] for peer in peers)
        table(
            "Mixed searches, 8 connections",
            ["", "Requests a second", "Against the fastest peer"],
            ([name, count, f"{count / fastest:.1f}x"] for name, count in rates.items()),
        )

    def warmed(self, server: Server) -> Server:
        if server.database:
            self.postgres.warm(server.database)
        return server

    def medians(self, server: Server, truth: Server | None) -> Seeds:
        self.warmed(server)
        return [comparing.medians(server, seed, self.options.each, truth) for seed in self.seeds]

    def cgi(self, _: Server) -> None:
        searches = next(iter(self.classes.values()))[: self.options.each]
        ours, theirs = comparing.cgi_medians(
            self.work, pycsw.configure(self.work, self.postgres), searches
        )
        table(
            "One box search as CGI: milliseconds",
            ["hgs", "pycsw", "Ratio"],
            [[ours, theirs, f"{theirs / ours:.1f}x"]],
        )

    def strain(self, index: Server) -> None:
        note("awkward searches, deep pages and streams")
        with ExitStack() as stack:
            servers = [
                index,
                stack.enter_context(
                    self.serve("four at once", gateway.as_four_catalogues(self.work / "hgs"))
                ),
            ]
            if self.options.large:
                servers.append(
                    large := stack.enter_context(self.serve("large", self.work / "large/hgs.toml"))
                )
                for name in "large", "hgs":
                    gateway.warm(self.work / name)
                small, big = (self.medians(server, None) for server in (index, large))
                table(
                    "The large corpus: median milliseconds",
                    ["", *self.classes, MEAN],
                    [times(index.name, small), times(large.name, big), ratios("Cost", big, small)],
                )
                if self.options.questions:
                    self.analysts.scale(_of_csv(index), _of_csv(large))
            found = [straining.awkward(server) for server in servers]
        table(
            "Awkward searches: median milliseconds",
            ["", *(server.name for server in servers)],
            ([name, *(each[name] for each in found)] for name in straining.AWKWARD),
        )
        # The other server's heap also holds the columns that it has cached.
        with self.serve("fresh", self.work / "hgs/hgs.toml") as fresh:
            stream = straining.stream(fresh)
        table(
            "Paging and streaming",
            [
                "Page 1, ms",
                "Page 1,000, ms",
                "Page's first byte, ms",
                "Stream's first byte, ms",
                "Records",
                "Records a second",
                "Peak heap, MB",
            ],
            [[*straining.deep_page(index), *stream]],
        )

    def growth(self, index: Server) -> None:
        questions = chain(self.analysts.requests(_of_csv(index)), repeat({}))
        seeds = [
            gateway.requests(seed) | more for seed, more in zip(self.seeds, questions, strict=False)
        ]
        seeds = [{name: some[: self.options.each] for name, some in seed.items()} for seed in seeds]
        growth.measure(self.work, self.options.scenes, index, seeds, self.options.updates)

    def many(self, _: Server) -> None:
        many.measure(self.work, self.options.scenes)

    def soak(self, _: Server) -> None:
        """One gateway, with an index and a database behind it."""
        if not self.options.soak:
            return
        note("soaking")
        config = self.work / "hgs/soak.toml"
        live = f"[catalogues.live]\nsource = '{self.postgres.url('pgstac')}'\n"
        live += "collection = 'landsat-8'\n"
        config.write_text((self.work / "hgs/hgs.toml").read_text() + live)
        if not (index := self.work / "hgs/soak-index").exists():
            index.symlink_to("hgs-index")
        with self.serve("soak", config) as server:
            soak = straining.soak(server, self.mixed, self.postgres, self.options.soak)
        heaps, files, connections = zip(*soak.samples, strict=True)
        table(
            f"A soak of {self.options.soak:g} minutes: {soak.requests:,} searches and "
            f"{soak.large_requests:,} large requests, no errors",
            ["After each tenth", *map(str, range(1, 11))],
            [["Heap, MB", *heaps], ["Open files", *files], ["Database connections", *connections]],
        )

    def describe(self) -> None:
        stac, csw = stac_fastapi.install(self.work), pycsw.install(self.work)
        ((server,),) = self.postgres.run("postgres", "SHOW server_version")
        print(
            f"{os.cpu_count()} cores, Python {platform.python_version()}, "
            f"SQLite {sqlite3.sqlite_version},"
            f" PostgreSQL {server.split()[0]},\n"
            f"pycsw {version(csw, 'pycsw')}, stac-fastapi-pgstac "
            f"{version(stac, 'stac-fastapi-pgstac')}, pgstac {version(stac, 'pypgstac')}"
            f", DuckDB {duckdb.__version__}"
        )


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).absolute()

    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("scenes", type=path, help="the corpus, as CSV")
    parser.add_argument(
        "queries", type=path, nargs="+", help="a file for each seed, of: class, tab, query"
    )
    parser.add_argument("--items", type=path, metavar="NDJSON", help="a corpus of heavy items")
    parser.add_argument(
        "--questions", type=path, nargs="+", default=[], metavar="TSV",
        help="a file for each seed, of: class, tab, STAC search",
    )  # fmt: skip
    parser.add_argument("--release", metavar="COMMIT", help="an earlier one, to compare with")
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS, help="these parts")
    parser.add_argument(
        "--large", type=path, metavar="CSV", help="a larger corpus, for the gateway alone"
    )
    parser.add_argument(
        "--work", type=path, default="/var/tmp/hgs-benchmarks", help="for environments and data"
    )
    parser.add_argument(
        "--reuse", action="store_true", help="keep what an earlier run loaded there"
    )
    parser.add_argument("--each", type=int, default=20, help="searches to time in each class")
    parser.add_argument("--seconds", type=float, default=20, help="for each count of requests")
    parser.add_argument("--soak", type=float, default=10, metavar="MINUTES", help="0 to skip it")
    parser.add_argument("--updates", type=int, default=1000, help="to make to the growing archive")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    options.work.mkdir(parents=True, exist_ok=True)
    with postgres_in(options.work) as postgres:
        run = Run(options, postgres)
        run.describe()
        run.load()
        gateway.warm(options.work / "hgs")
        with run.serve("hgs index", options.work / "hgs/hgs.toml") as index:
            for part in options.only:
                getattr(run, part)(index)


if __name__ == "__main__":
    main()
