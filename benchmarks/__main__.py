"""Load the corpus into every server, check that they agree, and print the figures as Markdown."""

import argparse
import json
import os
import platform
import signal
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks import comparing, gateway, pycsw, stac_fastapi, straining
from benchmarks.comparing import Medians
from benchmarks.postgres import Postgres, postgres_in
from benchmarks.processes import note, version
from benchmarks.searches import Server, rate, read_searches


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    names = list(header)
    lines = [names, ["---"] + ["--:"] * (len(names) - 1), *rows]
    print(
        f"\n### {title}\n",
        *("| " + " | ".join(map(cell, line)) + " |" for line in lines),
        sep="\n",
        flush=True,
    )


def ratios(label: str, slower: Medians, faster: Medians) -> list[object]:
    each = [slower[name] / faster[name] for name in faster]
    return [f"**{label}**", *(f"{ratio:.1f}x" for ratio in (*each, geometric_mean(each)))]


class Run:
    def __init__(self, options: argparse.Namespace, postgres: Postgres) -> None:
        self.options, self.postgres, self.work = options, postgres, options.work
        self.classes = read_searches(options.queries)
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
        work, postgres, scenes = self.work, self.postgres, self.options.scenes
        rows = [["hgs index", *self.once("hgs", lambda: gateway.build(work / "hgs", scenes))]]
        for layout in stac_fastapi.LAYOUTS:
            seconds = self.once(layout, partial(stac_fastapi.load, work, postgres, layout, scenes))
            rows.append([f"pypgstac load, {layout}", seconds, ""])
        self.once("pycsw", lambda: pycsw.load(work, postgres, scenes))
        if large := self.options.large:
            rows.append(
                [
                    "hgs index, large",
                    *self.once("large", lambda: gateway.build(work / "large", large)),
                ]
            )
        table("Loading", ["", "Seconds", "Peak MB"], rows)

    def serve(self, name: str, target: str | Path) -> AbstractContextManager[Server]:
        return gateway.serve(name, target, self.work / f"{name}.log")

    def compare(self, index: Server) -> None:
        work, postgres, layouts = self.work, self.postgres, stac_fastapi.LAYOUTS
        with ExitStack() as stack:
            in_place = [
                stack.enter_context(self.serve(f"hgs in place on {n}", postgres.url(n)))
                for n in layouts
            ]
            stacs = [stack.enter_context(stac_fastapi.serve(work, postgres, n)) for n in layouts]
            peers = [*stacs, stack.enter_context(pycsw.serve(work, postgres))]
            face = gateway.stac_face(index)
            times = {s.name: self.medians(s, index) for s in (index, face, *in_place, *peers)}
            note("counting requests a second")
            rates = {
                s.name: rate(self.warmed(s), self.mixed, 8, self.options.seconds)
                for s in (index, face, *in_place, *peers)
            }

        def best(servers: list[Server]) -> Medians:
            return {name: min(times[s.name][name] for s in servers) for name in self.classes}

        rows: list[list[object]] = [
            [n, *t.values(), geometric_mean(t.values())] for n, t in times.items()
        ]
        rows.append(ratios("Index against the fastest peer", best(peers), times[index.name]))
        rows.append(ratios("Index as STAC against stac-fastapi", best(stacs), times[face.name]))
        rows.append(
            ratios(
                "In place against stac-fastapi, best layout of each", best(stacs), best(in_place)
            )
        )
        for layout, ours, theirs in zip(layouts, in_place, stacs, strict=True):
            rows.append(ratios(f"The same, both on {layout}", times[theirs.name], times[ours.name]))
        table("A page of 100: median milliseconds", ["", *self.classes, "Geometric mean"], rows)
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

    def medians(self, server: Server, truth: Server) -> Medians:
        return comparing.medians(self.warmed(server), self.classes, self.options.each, truth)

    def cgi(self) -> None:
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
                times = [self.medians(server, server) for server in (index, large)]
                rows = [
                    [s.name, *t.values(), geometric_mean(t.values())]
                    for s, t in zip((index, large), times, strict=True)
                ]
                table(
                    "The large corpus: median milliseconds",
                    ["", *self.classes, "Geometric mean"],
                    [*rows, ratios("Cost", times[1], times[0])],
                )
            found = [straining.awkward(server) for server in servers]
        table(
            "Awkward searches: median milliseconds",
            ["", *(server.name for server in servers)],
            ([name, *(each[name] for each in found)] for name in straining.AWKWARD),
        )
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
            [[*straining.deep_page(index), *straining.stream(index)]],
        )

    def soak(self) -> None:
        """One gateway, with an index and a database behind it."""
        note("soaking")
        config = self.work / "hgs/soak.toml"
        live = f"[catalogues.live]\nsource = '{self.postgres.url('pgstac')}'\n"
        live += "collection = 'landsat-8'\n"
        config.write_text((self.work / "hgs/hgs.toml").read_text() + live)
        if not (index := self.work / "hgs/soak-index").exists():
            index.symlink_to("hgs-index")
        with self.serve("soak", config) as server:
            requests, samples = straining.soak(server, self.mixed, self.postgres, self.options.soak)
        heaps, files, connections = zip(*samples, strict=True)
        table(
            f"A soak of {self.options.soak:g} minutes: {requests:,} requests, no errors",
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
        )


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).absolute()

    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("scenes", type=path, help="the corpus, as CSV")
    parser.add_argument("queries", type=path, help="a line for each search: class, tab, query")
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
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    options.work.mkdir(parents=True, exist_ok=True)
    with postgres_in(options.work) as postgres:
        run = Run(options, postgres)
        run.describe()
        run.load()
        gateway.warm(options.work / "hgs")
        with run.serve("hgs index", options.work / "hgs/hgs.toml") as index:
            run.compare(index)
            run.cgi()
            run.strain(index)
        if options.soak:
            run.soak()


if __name__ == "__main__":
    main()
