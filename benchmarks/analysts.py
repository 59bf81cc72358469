"""Put an analyst's questions to every server that holds a corpus."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from benchmarks import duck, gateway, stac_fastapi
from benchmarks.postgres import Postgres
from benchmarks.processes import heap_mb, note
from benchmarks.questions import OVERVIEWS, Examiner, read_questions, request_for
from benchmarks.searches import Client, Request, Server
from benchmarks.tables import MEAN, Seeds, best, ratios, table, times


class Analysts:
    """The questions of some seeds, of which the first `each` of every kind are timed."""

    def __init__(self, work: Path, postgres: Postgres, files: Sequence[Path], each: int) -> None:
        self._work = work
        self._postgres = postgres
        self._each = each
        self._seeds = [read_questions(file) for file in files]

    def _search_kinds(self, *, has_tiles: bool) -> list[str]:
        """Return the kinds of question that are STAC searches. Only heavy items have tiles."""
        kinds = [kind for kind in self._seeds[0] if kind not in OVERVIEWS]
        return kinds if has_tiles else [kind for kind in kinds if kind != "tile"]

    def requests(self, index: Server) -> list[dict[str, list[Request]]]:
        """Return each seed's questions about thin scenes as requests, by kind."""
        if not self._seeds:
            return []
        kinds = [*self._search_kinds(has_tiles=False), *OVERVIEWS]
        return [
            {
                kind: [request_for(index, kind, question) for question in seed[kind][: self._each]]
                for kind in kinds
            }
            for seed in self._seeds
        ]

    def compare(self, title: str, corpus: Path, index: Server, databases: Sequence[str]) -> None:
        """Print the index against stac-fastapi for searches, and against DuckDB for summaries."""
        note(f"questions on {title}")
        examiner = Examiner(self._seeds, self._each)
        kinds = self._search_kinds(has_tiles=corpus.suffix != ".csv")
        searches = examiner.over_http(index, kinds)
        summaries = examiner.over_http(index, OVERVIEWS)
        rows = [times(index.name, searches)]
        rows += self._rows_of_databases(examiner, kinds, databases, searches)
        table(f"Questions on {title}, as STAC: median milliseconds", ["", *kinds, MEAN], rows)

        with closing(Client(index)) as client:
            facets = json.loads(client.ask(Request("/summary")).body)["fields"]
        parquet = self._work / f"{databases[0]}.parquet"
        if not parquet.exists() or parquet.stat().st_mtime < corpus.stat().st_mtime:
            duck.write(corpus, parquet, facets)
        duckdb_summaries = examiner.medians("DuckDB", duck.asker(parquet, facets), OVERVIEWS)
        table(
            f"Summaries of {title} by {', '.join(facets)}, time and place: median milliseconds",
            ["", *OVERVIEWS, MEAN],
            [
                times(f"{index.name}, over HTTP", summaries),
                times("DuckDB, in process", duckdb_summaries),
                ratios("Ratio", duckdb_summaries, summaries),
            ],
        )

    def _rows_of_databases(
        self, examiner: Examiner, kinds: list[str], databases: Sequence[str], index_times: Seeds
    ) -> list[list[object]]:
        """Time the gateway and stac-fastapi on each database, and return their rows and ratios."""
        rows = []

        def examine(server: Server) -> Seeds:
            note(f"asking {server.name}")
            medians = examiner.over_http(server, kinds)
            rows.append(times(server.name, medians))
            return medians

        in_place = []
        peers = []
        log = self._work / "in-place.log"
        for name in databases:
            self._postgres.warm(name)
            with gateway.serve(f"hgs in place on {name}", self._postgres.url(name), log) as ours:
                in_place.append(examine(ours))
                with stac_fastapi.serve(self._work, self._postgres, name) as peer:
                    peers.append(examine(peer))
        rows.append(ratios("Index against stac-fastapi's best", best(peers), index_times))
        rows.append(ratios("In place against it, the best of each", best(peers), best(in_place)))
        return rows

    def scale(self, index: Server, large: Server) -> None:
        """Print what the same questions cost on the large corpus."""
        kinds = self._search_kinds(has_tiles=False)
        small_times = self._searches_and_summaries(index, kinds)
        large_times = self._searches_and_summaries(large, kinds)
        table(
            f"Questions on the large corpus, in {heap_mb(large.pid):.0f} MB of heap",
            ["", *kinds, *OVERVIEWS, MEAN],
            [
                times(index.name, small_times),
                times(large.name, large_times),
                ratios("Cost", large_times, small_times),
            ],
        )

    def _searches_and_summaries(self, server: Server, kinds: list[str]) -> Seeds:
        """Time one server alone. Its corpus is its own, so no other's answers apply to it."""
        examiner = Examiner(self._seeds, self._each)
        searches = examiner.over_http(server, kinds)
        summaries = examiner.over_http(server, OVERVIEWS)
        return [first | second for first, second in zip(searches, summaries, strict=True)]
