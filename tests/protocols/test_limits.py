"""A limit holds however a request is spelt, and what is within it is answered."""

import json
import math
from datetime import date, timedelta
from urllib.parse import urlencode

import pytest

from hgs_gateway.engine.cursor import Cursor, write_cursor
from hgs_gateway.model.record import Position
from tests.support import envelope

ROWS = [{"id": f"s{n}", "title": f"Reef {n}", "date": "2020-01-01", "lon": 10 + n, "lat": 45.1} for n in range(3)]
TITLE, DATETIME = {"property": "title"}, {"property": "datetime"}
DAYS = [str(date(2015, 1, 1) + timedelta(days)) for days in range(3000)]


@pytest.fixture
def site(gateway):
    return gateway(scenes=ROWS)


def call(operator, *arguments):
    return {"op": operator, "args": list(arguments)}


def texts(count, length=1):
    return [f"{number:0>{length}}" for number in range(count)]


PAST_A_LIMIT = {
    "value of over 8,000": [
        call("like", TITLE, "%a" * 500_000),
        call("=", "a" * 8001, TITLE),
        call("=", call("casei", TITLE), call("casei", "a" * 8001)),
        call("in", TITLE, ["a", "a" * 8001]),
        call("t_after", DATETIME, {"interval": [{"timestamp": "1" * 8001}, ".."]}),
    ],
    "LIKE patterns of over 8,000": [
        call("or", *[call("like", TITLE, "%a" * 1000)] * 5),
        call("not", call("and", *[call("LIKE", TITLE, [call("casei", "%a" * 1000)])] * 5)),
    ],
    "list of over 2,000": [call("in", TITLE, texts(2001))],
    "over 10,000 values": [call("or", *[call("in", TITLE, texts(2000))] * 6)],
    "over 500,000 characters": [call("in", TITLE, texts(1000, 501))],
    "one by one": [
        call("or", *[call("in", call("casei", TITLE), texts(1500))] * 2),
        call("or", call("in", DATETIME, DAYS[:1500]), call("in", DATETIME, DAYS[1500:])),
    ],
    "100,000 characters in CASEI": [call("in", call("casei", TITLE), texts(20, 6000))],
    "name of over 1,000": [call("isNull", {"property": "a" * 1001})],
}


@pytest.mark.parametrize("why", PAST_A_LIMIT)
def test_a_filter_in_json_has_limits_wherever_it_is_taken(site, why):
    for tree in PAST_A_LIMIT[why]:
        for path, spelt in (
            ("/stac/search", tree),
            ("/stac/search", json.dumps(tree)),
            ("/stac/aggregate", tree),
        ):
            answer = site.get(path, "POST", json={"filter": spelt})
            assert answer.status == 400
            assert why in answer.json["description"]


def test_a_filter_in_json_in_an_address_has_them_too(site):
    query = urlencode({"filter": json.dumps(call("like", TITLE, "a" * 8001))})
    assert "value of over 8,000" in site.get(f"/stac/collections/scenes/items?{query}").json["description"]


def test_large_filters_of_real_use_are_answered(site):
    ring = [[10 + math.cos(n * math.tau / 30_000) / 2, 45 + math.sin(n * math.tau / 30_000)] for n in range(30_000)]
    for tree in (
        call(
            "s_intersects",
            {"property": "geometry"},
            {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        ),
        call("or", *[call("in", {"property": "id"}, [*texts(1999, 80), "s0"])] * 3),
        call("in", call("casei", TITLE), [*texts(1999, 40), "REEF 0"]),
        call("and", call("in", DATETIME, DAYS[:2000]), call("like", TITLE, "%" * 7999 + "0")),
    ):
        answer = site.get("/stac/search", "POST", json={"filter": tree})
        assert [item["id"] for item in answer.json["features"]] == ["s0"]


LONG_TOKEN = write_cursor(Cursor(Position(0, "a" * 70_000), "scenes"))


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ({"fields": texts(201)}, "up to 200 fields"),
        ({"fields": {"include": texts(101), "exclude": texts(100)}}, "up to 200 fields"),
        ({"sortby": [{"field": "a" * 1001}]}, "name of over 1,000"),
        ({"query": {"a" * 1001: {"eq": 1}}}, "name of over 1,000"),
        ({"query": {f"p{n}": {"in": texts(1000)} for n in range(11)}}, "over 10,000 values"),
        ({"query": {"datetime": {"in": DAYS[:1000]}, "end_datetime": {"in": DAYS[:1000], "eq": DAYS[:1000]}}},
         "one by one"),
        ({"token": LONG_TOKEN}, "over 65,536 characters"),
    ],
    ids=range(7),
)  # fmt: skip
def test_stacs_other_parameters(site, body, why):
    answer = site.get("/stac/search", "POST", json=body)
    assert answer.status == 400
    assert why in answer.json["description"]


@pytest.mark.parametrize(
    "start",
    ["/search?sort=", "/search?fields=", "/search?filter=", "/stac/search?sortby=",
     "/records/collections/scenes/items?sortby="],
)  # fmt: skip
def test_a_long_name(site, start):
    answer = site.get(start + "a" * 1001)
    assert answer.status == 400
    assert "name of over 1,000" in answer.text


def test_only_an_area_allows_a_longer_address(site):
    padding = "&useragent=" + "a" * 20_000
    assert site.get(f"/search?intersects=POINT(10+45.1){padding}").ids == ["s0"]
    assert site.get(f"/search?text=intersects=a{padding}").status == 414
    assert site.get(f"/search?intersects={padding}").status == 414


@pytest.mark.parametrize(
    "referred",
    [
        "<x id='a'>" + "<title/>" * 100 + "</x>",
        f"<x id='a'><title>{'a' * 5000}</title></x>",
        "<x id='a' href='#a'/>",
    ],
    ids=["elements", "text", "itself"],
)
def test_a_soap_reference_counts_as_what_it_refers_to(site, referred):
    fields = "<field href='#a'/>" * 20
    answer = site.get(
        "/ssw",
        "POST",
        data=envelope(f"<basicSearch><query>{fields}</query></basicSearch>{referred}"),
    )
    assert "counting each reference" in answer.text


def test_sddis_parts_are_counted_at_any_depth(site):
    value = f"<value><Content>{'<Title/>' * 50}</Content></value>"
    answer = site.get("/sddi", "POST", data=envelope(f"<find><element>SourceEntity</element>{value}</find>"))
    assert "up to 50 parts" in answer.text


def test_a_sort_keys_missing_value_is_as_short_as_a_term(site):
    missing = "a" * 1001
    for given in (
        {"query": f'reef sortBy title/missingValue="{missing}"'},
        {"query": "reef", "sortKeys": f'title,,1,0,"{missing}"'},
    ):
        assert "over 1000 characters" in site.get(f"/sru?{urlencode(given)}").text
