"""An analyst's questions, as STAC searches and as summaries: the same answers, and how soon."""

import json
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from benchmarks.searches import PAGE, Client, Request, Server, warm_up
from benchmarks.tables import Medians

Json = dict[str, Any]
OVERVIEWS = ("overview", "overview-all")  # The kinds of question that ask for a summary.


class Answer(NamedTuple):
    """What one server made of one question."""

    milliseconds: float
    content: object
    """What every server must agree on."""
    total: int | None = None


Asker = Callable[[str, Json], Answer]
"""A function that puts a question of some kind to one server."""


def read_questions(path: Path) -> dict[str, list[Json]]:
    """Return one seed's questions by kind, from lines of a kind, a tab and a STAC search."""
    by_kind = defaultdict(list)
    for line in path.read_text().splitlines():
        kind, search = line.split("\t")
        question = json.loads(search)
        if question.get("bbox"):  # To us, unlike to the peers, 180 is also -180.
            west, south, east, north = question["bbox"]
            question["bbox"] = [max(west, -179.999), south, min(east, 179.999), north]
        by_kind[kind].append(question)
    return by_kind


def request_for(server: Server, kind: str, question: Json) -> Request:
    """Return the request that puts a question to a server.

    The peer counts only for the kind "count", where it must. Our index counts for every question.
    """
    if kind in OVERVIEWS:
        return _summary_request(question)
    is_peer = server.name.startswith("stac-fastapi")
    body = question | {"limit": 1 if kind == "count" else PAGE}
    if is_peer and kind == "count":
        body["conf"] = {"context": "on"}
    text = json.dumps(body).replace("eo:cloud_cover", server.cloud_cover)
    return Request("/search" if is_peer else "/stac/search", text.encode(), "application/json")


def _summary_request(question: Json) -> Request:
    names = ("lonmin", "latmin", "lonmax", "latmax")
    parameters = dict(zip(names, question.get("bbox", ()), strict=False))
    if period := question.get("datetime"):
        parameters["date_after"], parameters["date_before"] = period.split("/")
    return Request(f"/summary?{urlencode(parameters)}")


def _stac_asker(server: Server, client: Client) -> Asker:
    """Return an asker whose answers hold a page's sort keys, in order and by id."""

    def ask(kind: str, question: Json) -> Answer:
        request = request_for(server, kind, question)
        reply = client.ask(request)
        sent = json.loads(request.body or b"")
        page = json.loads(reply.body)
        field = sent["sortby"][0]["field"] if "sortby" in sent else "datetime"
        keys = {item["id"]: item["properties"][field] for item in page["features"]}
        order = list(keys.values())
        if len(order) == sent["limit"]:  # Any of those that tie for the last place may have it.
            keys = {id: key for id, key in keys.items() if key != order[-1]}
        total = page["numberMatched"] if kind == "count" else page.get("numberMatched")
        return Answer(reply.milliseconds, (order, keys), total)

    return ask


def _summary_asker(server: Server, client: Client) -> Asker:
    """Return an asker whose answers hold a summary's counts, keyed as `duck.asker` keys them."""

    def ask(kind: str, question: Json) -> Answer:
        reply = client.ask(request_for(server, kind, question))
        summary = json.loads(reply.body)
        counts = {
            "fields": {
                (name, entry.get("value", entry.get("min"))): entry["count"]
                for name, entries in summary["fields"].items()
                for entry in entries
            },
            "time": {step["start"][: len("YYYY-MM")]: step["count"] for step in summary["time"]},
            "grid": {tuple(cell["bbox"][:2]): cell["count"] for cell in summary["grid"]},
        }
        content = counts if summary["exact"] else "cut short"
        return Answer(reply.milliseconds, content, summary["matched"])

    return ask


class Examiner:
    """Times each question once, after others of its kind. The first to answer sets the truth."""

    def __init__(self, seeds: Sequence[dict[str, list[Json]]], each: int) -> None:
        self._seeds = seeds
        self._each = each
        self._first_answers: dict[tuple[int, str, int], tuple[str, Answer]] = {}
        """The first server's name and its answer, by a question's seed, kind and number."""

    def medians(self, name: str, ask: Asker, kinds: Sequence[str]) -> list[Medians]:
        """Return a server's medians for each seed, or exit if it disagrees with an earlier one."""
        return [
            {kind: self._median(name, ask, seed, kind) for kind in kinds}
            for seed in range(len(self._seeds))
        ]

    def over_http(self, server: Server, kinds: Sequence[str]) -> list[Medians]:
        """Return a server's `medians` for some kinds, which are all searches or all summaries."""
        make_asker = _summary_asker if kinds[0] in OVERVIEWS else _stac_asker
        with closing(Client(server)) as client:
            return self.medians(server.name, make_asker(server, client), kinds)

    def _median(self, name: str, ask: Asker, seed: int, kind: str) -> float:
        questions = self._seeds[seed][kind]
        warm_up(lambda question: ask(kind, question), questions[self._each :])
        answers = [ask(kind, question) for question in questions[: self._each]]
        for number, answer in enumerate(answers):
            first, truth = self._first_answers.setdefault((seed, kind, number), (name, answer))
            if answer.content != truth.content or answer.total not in (None, truth.total):
                sys.exit(f"{name} and {first} differ on {kind}: {questions[number]!s:.300}")
        return statistics.median(answer.milliseconds for answer in answers)
