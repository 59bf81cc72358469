"""Load the corpus into every server, check that they agree, and print the figures as Markdown."""

import argparse
import signal
from pathlib import Path

from benchmarks import gateway
from benchmarks.parts import PARTS, Benchmark
from benchmarks.postgres import postgres_in


def _read_options() -> argparse.Namespace:
    def path(text: str) -> Path:
        return Path(text).absolute()

    parser = argparse.ArgumentParser(prog="benchmarks/run", description=__doc__)
    parser.add_argument("scenes", type=path, help="the corpus, as CSV")
    parser.add_argument(
        "queries", type=path, nargs="+", help="a file for each seed, of: class, tab, query"
    )
    parser.add_argument("--items", type=path, metavar="NDJSON", help="a corpus of heavy items")
    parser.add_argument(
        "--questions",
        type=path,
        nargs="+",
        default=[],
        metavar="TSV",
        help="a file for each seed, of: class, tab, STAC search",
    )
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
    return parser.parse_args()


def main() -> None:
    """Run the parts of the benchmark that the command line asks for."""
    options = _read_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    options.work.mkdir(parents=True, exist_ok=True)
    with postgres_in(options.work) as postgres:
        benchmark = Benchmark(options, postgres)
        benchmark.describe()
        benchmark.load()
        gateway.warm(options.work / "hgs")
        with benchmark.serve("hgs index", options.work / "hgs/hgs.toml") as index:
            for part in options.only:
                getattr(benchmark, part)(index)


if __name__ == "__main__":
    main()
