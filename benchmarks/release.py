"""This code against an earlier commit's. They take turns, so that both meet the same noise."""

import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Sequence
from contextlib import closing
from itertools import product
from pathlib import Path

from benchmarks import comparing, gateway, straining
from benchmarks.searches import Client, Request, Search, Server
from benchmarks.tables import MEAN, Medians, Seeds, ratios, table, times

ROUNDS = 2


def check_out(commit: str, folder: Path) -> None:
    """Put a commit's files in a folder, in place of whatever was there."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)


def compare(work: Path, index: Server, seeds: Sequence[dict[str, list[Search]]]) -> None:
    """Print pages, streaming and CGI for this code, which `index` runs, and for the release."""
    code = work / "release-code"
    gateway.warm(work / "release")
    with gateway.serve("the release", work / "release/hgs.toml", work / "release.log", code) as old:
        new_times, old_times = in_turns(index, old, [gateway.requests(seed) for seed in seeds])
        new_rate, old_rate = _best_stream_rates(index, old)
    table(
        "Against the release: median milliseconds",
        ["", *seeds[0], MEAN],
        [
            times(index.name, new_times),
            times(old.name, old_times),
            ratios("Speed", old_times, new_times),
        ],
    )
    first_class, *_ = seeds[0].values()
    new_cgi, old_cgi = _cgi_medians(work, code, first_class)
    table(
        "Against the release: streaming and CGI",
        ["", index.name, old.name, "Speed"],
        [
            ["Records a second", new_rate, old_rate, f"{new_rate / old_rate:.2f}x"],
            ["CGI, milliseconds", new_cgi, old_cgi, f"{old_cgi / new_cgi:.2f}x"],
        ],
    )


def _best_stream_rates(new: Server, old: Server) -> tuple[float, float]:
    """Return each server's best rate of streaming, in records a second."""
    new_rates = []
    old_rates = []
    for _ in range(ROUNDS):
        new_rates.append(straining.stream(new).per_second)
        old_rates.append(straining.stream(old).per_second)
    return max(new_rates), max(old_rates)


def _cgi_medians(work: Path, old_code: Path, searches: list[Search]) -> tuple[float, float]:
    """Return the median milliseconds of a search as CGI: for this code, and for the release."""
    new_script = [sys.executable, str(gateway.published(work / "hgs"))]
    old_script = [sys.executable, str(gateway.published(work / "release", old_code))]
    old_environ = gateway.environ(old_code)
    new_times = []
    old_times = []
    for request in map(gateway.request, searches):
        new_times.append(comparing.as_cgi(new_script, request, dict(os.environ), b"Applied"))
        old_times.append(comparing.as_cgi(old_script, request, old_environ, b"Applied"))
    return statistics.median(new_times), statistics.median(old_times)


def in_turns(
    first: Server, second: Server, seeds: Sequence[dict[str, list[Request]]]
) -> tuple[Seeds, Seeds]:
    """Return the medians of two servers for the same requests."""
    first_seeds, second_seeds = zip(
        *(_one_seed_in_turns(first, second, classes) for classes in seeds), strict=True
    )
    return first_seeds, second_seeds


def _one_seed_in_turns(
    first: Server, second: Server, classes: dict[str, list[Request]]
) -> tuple[Medians, Medians]:
    """Time one seed's requests. Each server is asked first as often as the other."""
    first_medians = {}
    second_medians = {}
    with closing(Client(first)) as one, closing(Client(second)) as other:
        for name, requests in classes.items():
            taken: dict[Client, list[float]] = {one: [], other: []}
            for order in [(one, other), (other, one)] * ROUNDS:
                for request, client in product(requests, order):
                    taken[client].append(client.ask(request).milliseconds)
            first_medians[name] = statistics.median(taken[one])
            second_medians[name] = statistics.median(taken[other])
    return first_medians, second_medians
