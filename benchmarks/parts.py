"""One run of the benchmark: loading the corpora, and a method for each part that it measures."""

import argparse
import json
import os
import platform
import sqlite3
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from benchmarks import comparing, gateway, growth, many, pycsw, release, stac_fastapi, straining
from benchmarks.analysts import Analysts
from benchmarks.postgres import Postgres
from benchmarks.processes import note, version
from benchmarks.searches import Server, rate, read_searches
from benchmarks.stac_fastapi import HEAVY_LAYOUTS, LAYOUTS
from benchmarks.tables import MEAN, Seeds, best, ratios, table, times

PARTS = ("questions", "pages", "cgi", "release", "strain", "growth", "many", "soak")
"""Each is a method of `Benchmark`, which is given the gateway that serves the scenes."""

_CONNECTIONS = 8


def _with_csv_names(server: Server) -> Server:
    """Return a gateway of the CSV corpus, to be asked about cloud cover by its column's name."""
    return replace(server, cloud_cover="cloud_cover")


class Benchmark:
    """The command's options, the searches that they name, and the PostgreSQL for the peers."""

    def __init__(self, options: argparse.Namespace, postgres: Postgres) -> None:
        self.options = options
        self.postgres = postgres
        self.work: Path = options.work
        self.seeds = [read_searches(file) for file in options.queries]
        self.classes = self.seeds[0]
        self.analysts = Analysts(self.work, postgres, options.questions, options.each)
        one_of_each_class = zip(*self.classes.values(), strict=False)
        self.mixed = [search for group in one_of_each_class for search in group]
        """The first seed's searches, with the classes taking turns."""

    def describe(self) -> None:
        """Install the peers, and print the machine and the versions of all that is measured."""
        stac = stac_fastapi.install(self.work)
        csw = pycsw.install(self.work)
        ((postgres_version,),) = self.postgres.run("postgres", "SHOW server_version")
        print(
            f"{os.cpu_count()} cores, Python {platform.python_version()}, "
            f"SQLite {sqlite3.sqlite_version}, PostgreSQL {postgres_version.split()[0]},\n"
            f"pycsw {version(csw, 'pycsw')}, "
            f"stac-fastapi-pgstac {version(stac, 'stac-fastapi-pgstac')}, "
            f"pgstac {version(stac, 'pypgstac')}, DuckDB {duckdb.__version__}"
        )

    def load(self) -> None:
        """Load each corpus into each server that needs it, and print what that cost."""
        options = self.options
        rows = [
            *self._load_corpus("heavy", options.items, HEAVY_LAYOUTS),
            *self._load_corpus("hgs", options.scenes, LAYOUTS),
            *self._load_corpus("large", options.large, ()),
        ]
        if "release" in options.only and options.release:
            code = self.work / "release-code"
            release.check_out(options.release, code)
            build = partial(gateway.build, self.work / "release", options.scenes, code)
            rows.append([f"the release, {options.scenes.name}", *self._load_once("release", build)])
        if "pages" in options.only or "cgi" in options.only:
            self._load_once("pycsw", lambda: pycsw.load(self.work, self.postgres, options.scenes))
        table("Loading", ["", "Seconds", "Peak MB", "MB on disk"], rows)

    def _load_corpus(
        self, name: str, corpus: Path | None, layouts: tuple[str, ...]
    ) -> list[list[object]]:
        """Index a corpus and load it into pgstac in some layouts. Return a row for each."""
        if not corpus:
            return []
        build = partial(gateway.build, self.work / name, corpus)
        rows: list[list[object]] = [[f"hgs index, {corpus.name}", *self._load_once(name, build)]]
        for layout in layouts:
            load = partial(stac_fastapi.load, self.work, self.postgres, layout, corpus)
            rows.append([f"pypgstac, {layout}", *self._load_once(layout, load)])
        return rows

    def _load_once(self, name: str, load: Callable[[], Any]) -> Any:
        """Load something and return its figures, unless --reuse allows an earlier run's."""
        figures = self.work / f"{name}.loaded"
        if not (self.options.reuse and figures.exists()):
            note(f"loading {name}")
            figures.write_text(json.dumps(load()))
        return json.loads(figures.read_text())

    def serve(self, name: str, target: str | Path) -> AbstractContextManager[Server]:
        """Run a gateway of a database's URL or of a configuration, with its log in `work`."""
        return gateway.serve(name, target, self.work / f"{name}.log")

    def questions(self, index: Server) -> None:
        """Put the analyst's questions about the heavy items, and about the thin scenes."""
        if not self.options.questions:
            return
        if self.options.items:
            gateway.warm(self.work / "heavy")
            with self.serve("hgs index", self.work / "heavy/hgs.toml") as heavy:
                self.analysts.compare("heavy items", self.options.items, heavy, HEAVY_LAYOUTS)
        self.analysts.compare("thin scenes", self.options.scenes, _with_csv_names(index), LAYOUTS)

    def release(self, index: Server) -> None:
        """Compare this code with the commit that --release names."""
        if self.options.release:
            release.compare(self.work, index, self.seeds)

    def pages(self, index: Server) -> None:
        """Time a page of each class of search on every server, and count requests a second."""
        as_stac = gateway.stac_face(index)
        with ExitStack() as stack:
            start = stack.enter_context
            in_place = [
                start(self.serve(f"hgs in place on {layout}", self.postgres.url(layout)))
                for layout in LAYOUTS
            ]
            stac_peers = [
                start(stac_fastapi.serve(self.work, self.postgres, layout)) for layout in LAYOUTS
            ]
            peers = [*stac_peers, start(pycsw.serve(self.work, self.postgres))]
            servers = [index, as_stac, *in_place, *peers]
            medians = {server.name: self._medians(server, truth=index) for server in servers}
            note("counting requests a second")
            rates = {server.name: self._rate(server) for server in servers}

        def best_of(some: list[Server]) -> Seeds:
            return best(medians[server.name] for server in some)

        best_stac = best_of(stac_peers)
        rows = [
            *(times(name, seeds) for name, seeds in medians.items()),
            ratios("Index against the fastest peer", best_of(peers), medians[index.name]),
            ratios("As STAC against stac-fastapi's best", best_stac, medians[as_stac.name]),
            ratios("In place against it, the best of each", best_stac, best_of(in_place)),
        ]
        table("A page of 100: median milliseconds", ["", *self.classes, MEAN], rows)
        fastest = max(rates[peer.name] for peer in peers)
        table(
            f"Mixed searches, {_CONNECTIONS} connections",
            ["", "Requests a second", "Against the fastest peer"],
            ([name, count, f"{count / fastest:.1f}x"] for name, count in rates.items()),
        )

    def _warm(self, server: Server) -> None:
        if server.database:
            self.postgres.warm(server.database)

    def _medians(self, server: Server, truth: Server | None) -> Seeds:
        """Time every seed's searches, and check their records against those of `truth`, if any."""
        self._warm(server)
        return [comparing.medians(server, seed, self.options.each, truth) for seed in self.seeds]

    def _rate(self, server: Server) -> float:
        self._warm(server)
        return rate(server, self.mixed, _CONNECTIONS, self.options.seconds)

    def cgi(self, _: Server) -> None:
        """Time the first class of search as CGI, against pycsw."""
        first_class, *_others = self.classes.values()
        variables = pycsw.configure(self.work, self.postgres)
        ours, theirs = comparing.cgi_medians(self.work, variables, first_class[: self.options.each])
        table(
            "One box search as CGI: milliseconds",
            ["hgs", "pycsw", "Ratio"],
            [[ours, theirs, f"{theirs / ours:.1f}x"]],
        )

    def strain(self, index: Server) -> None:
        """Measure what only the gateway is asked: awkward searches, deep pages and streams."""
        note("awkward searches, deep pages and streams")
        with ExitStack() as stack:
            four = gateway.as_four_catalogues(self.work / "hgs")
            servers = [index, stack.enter_context(self.serve("four at once", four))]
            if self.options.large:
                large = stack.enter_context(self.serve("large", self.work / "large/hgs.toml"))
                servers.append(large)
                self._compare_sizes(index, large)
            by_server = [straining.awkward(server) for server in servers]
        table(
            "Awkward searches: median milliseconds",
            ["", *(server.name for server in servers)],
            ([name, *(medians[name] for medians in by_server)] for name in straining.AWKWARD),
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

    def _compare_sizes(self, index: Server, large: Server) -> None:
        """Print what the searches and the questions cost on the large corpus."""
        gateway.warm(self.work / "large")
        gateway.warm(self.work / "hgs")
        small_times = self._medians(index, truth=None)
        large_times = self._medians(large, truth=None)
        table(
            "The large corpus: median milliseconds",
            ["", *self.classes, MEAN],
            [
                times(index.name, small_times),
                times(large.name, large_times),
                ratios("Cost", large_times, small_times),
            ],
        )
        if self.options.questions:
            self.analysts.scale(_with_csv_names(index), _with_csv_names(large))

    def growth(self, index: Server) -> None:
        """Measure a growing archive, with the searches and any questions of each seed."""
        seeds = [gateway.requests(seed) for seed in self.seeds]
        questions = self.analysts.requests(_with_csv_names(index))
        for seed, its_questions in zip(seeds, questions, strict=False):
            seed.update(its_questions)
        each = self.options.each
        seeds = [{name: requests[:each] for name, requests in seed.items()} for seed in seeds]
        growth.measure(self.work, self.options.scenes, index, seeds, self.options.updates)

    def many(self, _: Server) -> None:
        """Measure a site of many catalogues."""
        many.measure(self.work, self.options.scenes)

    def soak(self, _: Server) -> None:
        """Keep one gateway busy, with an index and a database behind it, and watch for leaks."""
        if not self.options.soak:
            return
        note("soaking")
        config = self.work / "hgs/soak.toml"
        database = self.postgres.url("pgstac")
        live = f"[catalogues.live]\nsource = '{database}'\ncollection = 'landsat-8'\n"
        config.write_text((self.work / "hgs/hgs.toml").read_text() + live)
        index_folder = self.work / "hgs/soak-index"
        if not index_folder.exists():
            index_folder.symlink_to("hgs-index")
        with self.serve("soak", config) as server:
            soak = straining.soak(server, self.mixed, self.postgres, self.options.soak)
        heaps, files, connections = zip(*soak.samples, strict=True)
        table(
            f"A soak of {self.options.soak:g} minutes: {soak.requests:,} searches and "
            f"{soak.large_requests:,} large requests, no errors",
            ["After each tenth", *map(str, range(1, straining.SOAK_SAMPLES + 1))],
            [["Heap, MB", *heaps], ["Open files", *files], ["Database connections", *connections]],
        )
