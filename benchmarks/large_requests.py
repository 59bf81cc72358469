"""Large requests in every protocol that HTTP carries, both legal and refused.

Each round has texts, names and shapes that no earlier round had, so whatever a server remembers
of its visitors keeps growing. They suit a site with a catalogue `scenes`, of titles and places.
"""

import json
import math
from typing import NamedTuple
from urllib.parse import urlencode

from benchmarks.searches import Request

_TITLE = {"property": "title"}


class Trial(NamedTuple):
    """A request, and how it must be answered."""

    request: Request
    status: int
    """The status that the reply must have. SOAP refuses with 500, and SRU and OAI-PMH with 200."""


def trials(round_number: int) -> dict[str, Trial]:
    """Return one round of requests, by name."""
    return _stac(round_number) | _hgs(round_number) | _xml_protocols(round_number)


def _stac(round_number: int) -> dict[str, Trial]:
    word = f"round{round_number}"
    ids = [f"{word}-{number}".ljust(200, "x") for number in range(1000)]
    outline = {"type": "Polygon", "coordinates": [_ring(round_number, 10_000)]}
    within = {"op": "s_intersects", "args": [{"property": "geometry"}, outline]}
    # Statements that differ in their structure are compiled, and remembered, one by one.
    listed = {"op": "in", "args": [{"property": "id"}, ids[: 1000 - round_number % 900]]}
    like = {"op": "like", "args": [_TITLE, word + "%a" * 3000]}
    too_long = {"op": "like", "args": [_TITLE, word + "%a" * 500_000]}
    records = "/records/collections/scenes/items?"
    return {
        "polygon": Trial(_posted({"intersects": outline}), 200),
        "polygon in a filter": Trial(_posted({"filter": within, "sortby": "title"}), 200),
        "polygon to aggregate": Trial(_posted({"intersects": outline}, "/stac/aggregate"), 200),
        "many ids": Trial(_posted({"ids": ids, "limit": 1}), 200),
        "long list": Trial(_posted({"filter": listed}), 200),
        "long pattern": Trial(_posted({"filter": like}), 200),
        "too many ids": Trial(_posted({"ids": [f"{word}{n}" for n in range(100_000)]}), 400),
        "too long a pattern": Trial(_posted({"filter": too_long}), 400),
        "unknown property": Trial(_posted({"ids": ids, "sortby": word}), 400),
        "unknown parameter": Trial(_posted({"intersects": outline, word: 1}), 400),
        "unknown collection": Trial(
            _posted({"ids": ids}, f"/stac/collections/{word}/aggregate"), 404
        ),
        "not JSON": Trial(Request("/stac/search", b"[" + b"1," * 500_000, "application/json"), 400),
        "too large a body": Trial(_posted({"ids": ids * 12}), 413),
        "Records": Trial(Request(records + urlencode({"ids": ",".join(ids[:70])})), 200),
        "Records, refused": Trial(Request(records + urlencode({"q": word * 2000})[:15_000]), 400),
    }


def _hgs(round_number: int) -> dict[str, Trial]:
    word = f"round{round_number}"
    points = ",".join(f"{x} {y}" for x, y in _ring(round_number, 2000))
    area = {"intersects": f"POLYGON(({points}))"}
    part = f"--{word}\r\nContent-Disposition: form-data; name=text\r\n\r\n{word * 5000}\r\n"
    multipart = f"multipart/form-data; boundary={word}"
    return {
        "HGS polygon": Trial(_form("/search", area | {"text": word}), 404),
        "HGS summary": Trial(_form("/summary", area), 200),
        "HGS, refused": Trial(_form("/search", area | {"sort": word}), 400),
        "HGS filter": Trial(_form("/search", {"filter": f"title = '{word:x<7000}'"}), 404),
        "unknown catalogue": Trial(_form(f"/search/{word}", area), 404),
        "multipart, refused": Trial(
            Request("/search", f"{part}--{word}--".encode(), multipart), 400
        ),
        "the page": Trial(_form("/search", area)._replace(accept="text/html"), 200),
        "the page, refused": Trial(
            _form("/search", area | {"sort": word})._replace(accept="text/html"), 400
        ),
    }


def _xml_protocols(round_number: int) -> dict[str, Trial]:
    word = f"round{round_number}"
    new_names = "".join(f"<{word}n{number}/>" for number in range(3000))
    term = f"<field><title>{word}{'a' * 900}</title></field>"
    pattern = f"<item><pname>title</pname><pvalue>{word}[a-z]{{500}}</pvalue></item>"
    neuro_query = f"<FullTextQuery>{word}</FullTextQuery><search>{pattern}</search>"
    # Each round takes the next 900 code points from the planes of rare letters.
    first = 0x20000 + round_number * 900 % 0xE0000
    new_letters = "".join(map(chr, range(first, first + 900)))
    return {
        "IRPDL": Trial(_soap("/ssw", f"<basicSearch><query>{term * 5}</query></basicSearch>"), 200),
        "IRPDL, new names": Trial(_soap("/ssw", f"<basicSearch/><x>{new_names}</x>"), 200),
        "IRPDL, refused": Trial(_soap("/ssw", f"<basicSearch>{new_names}</basicSearch>"), 500),
        "InterNeuro": Trial(_soap("/neuro", f"<NeuroQuery>{neuro_query}</NeuroQuery>"), 200),
        "SRU": Trial(_form("/sru", {"query": f'title = "{word}*{"a?" * 400}"'}), 200),
        "SRU, new letters": Trial(_form("/sru", {"query": f'title adj "{new_letters}"'}), 200),
        "SRU, refused": Trial(_form("/sru", {"query": word * 5000}), 200),
        "OAI-PMH, refused": Trial(
            _form("/oai", {"verb": "ListRecords", "resumptionToken": word * 5000}), 200
        ),
    }


def _ring(round_number: int, vertices: int) -> list[tuple[float, float]]:
    """Return a circle two degrees wide, in another place for each round."""
    longitude = 10 + round_number % 1000 / 1000
    angles = [2 * math.pi * number / vertices for number in range(vertices)]
    ring = [(round(longitude + math.cos(a), 6), round(45 + math.sin(a), 6)) for a in angles]
    return [*ring, ring[0]]


def _posted(body: object, path: str = "/stac/search") -> Request:
    return Request(path, json.dumps(body).encode(), "application/json")


def _form(path: str, parameters: dict[str, str]) -> Request:
    return Request(path, urlencode(parameters).encode(), "application/x-www-form-urlencoded")


def _soap(path: str, call: str) -> Request:
    namespace = "http://schemas.xmlsoap.org/soap/envelope/"
    envelope = f'<s:Envelope xmlns:s="{namespace}"><s:Body>{call}</s:Body></s:Envelope>'
    return Request(path, envelope.encode(), "text/xml")
