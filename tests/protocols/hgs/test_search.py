import math
import tracemalloc

import pytest

from hgs_gateway.errors import UnavailableError
from hgs_gateway.protocols.hgs import search
from tests.support import Answer


def scenes(prefix, count, **extra):
    return [
        {
            "id": f"{prefix}{n:04}",
            "date": f"2020-01-{n % 5 + 1:02}",
            "lon": n % 90,
            "lat": 1,
            **extra,
        }
        for n in range(count)
    ]


def test_the_header(sample):
    answer = sample.get("/search/sample?TEXT=etna&lonmin=10&Ton=2022-01&latmn=1&Upgrade=1.02&latmax=")
    assert answer.status == 404
    assert answer.entries == []
    assert [name for name, _ in answer.header][:5] == [
        "Version",
        "Engine",
        "Name",
        "Applied",
        "EntriesExpected",
    ]
    assert (answer.header["Version"], answer.header["Applied"]) == ("1.00", "lonmin date_on text")
    assert "'latmn' was ignored (did you mean 'latmin'?)" in answer.comments
    assert answer.headers["Content-Type"] == "text/x-hgs; charset=utf-8"
    assert b"\r" not in answer.body


@pytest.mark.parametrize(
    ("query", "comment"),
    [
        ("date_after=2020", "J 2020, which is 1758-03-27. To give a date, write 2020-01-01"),
        ("date_before=20200131", "write 2020-01-31"),
        ("latmin=50&latmax=40", "swapped"),
    ],
)
def test_comments_say_how_a_request_was_read(sample, query, comment):
    assert comment in sample.get(f"/search?{query}").comments


def test_requested_text_cannot_start_a_field(sample):
    for query in (
        "x%0A%0AURI:+forged=1",
        "latmin=%0A%0AURI:+forged",
        "text=a&limit=1&UserAgent=%0AURI:+forged",
    ):
        assert "\nURI: forged" not in sample.get(f"/search?{query}").text


@pytest.mark.parametrize(
    ("query", "name"),
    [("latmin=90.1", "latmin"), ("lonmin=1&LONMIN=2", "lonmin"), ("date_on=J1&ton=J2", "date_on"),
     ("date_after=J1E999", "date_after"), ("limit=0", "limit"), ("cursor=abc", "cursor"),
     ("version=hgs/2.0", "Version"), ("object=1,x", "Object"), ("text=" + "a" * 1001, "text")],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_a_bad_value_is_named_and_a_good_one_shown(sample, query, name):
    answer = sample.get(f"/search?{query}")
    assert answer.status == 400
    assert answer.header["Error"].startswith(name)
    assert "A good value is" in answer.header["Error"]


def test_the_same_value_twice_is_one_value(sample):
    once = sample.get("/search?latmin=40")
    twice = sample.get("/search?latmin=40&latmin=4e1&latmin=")
    assert 0 < len(once.entries) < len(sample.get("/search").entries)
    assert (twice.status, twice.header["Applied"], twice.comments) == (200, "latmin", "")
    assert twice.entries == once.entries


@pytest.mark.parametrize(
    "options",
    [
        {"data": {"text": "Etna"}},
        {"data": {"text": "Etna"}, "content_type": "multipart/form-data"},
        {"data": b"text=Etna\n"},
    ],
)
def test_a_posted_form_adds_to_the_address(sample, options):
    answer = sample.get("/search?date_after=2023-01", "POST", **options)
    assert len(answer.entries) == 2
    assert answer.body == sample.get("/search?date_after=2023-01&text=Etna").body


def test_methods_and_paths(sample):
    assert sample.get("/search", "DELETE").headers["Allow"].startswith("GET, HEAD, POST")
    assert sample.get("/search", "POST", json={"text": "x"}).status == 415
    head = sample.get("/search", "HEAD")
    assert (head.status, head.body) == (200, b"")
    assert "no catalogue 'nope'" in sample.get("/search/nope").header["Error"]
    assert sample.get("/static/x").status == 404


@pytest.mark.parametrize(
    ("accept", "wanted"),
    [("*/*", "text/x-hgs"), ("text/*", "text/x-hgs"), ("application/json", "text/x-hgs"),
     ("text/html,application/xml;q=0.9,*/*;q=0.8", "text/html"), ("text/plain, */*", "text/plain"),
     ("text/html;q=0.5, text/x-hgs", "text/x-hgs"), ("text/html;q=0", "text/x-hgs")],
)  # fmt: skip
def test_negotiation(sample, accept, wanted):
    assert sample.get("/search", headers={"Accept": accept}).headers["Content-Type"].startswith(wanted)


def test_latin_1_composes_accents_and_marks_what_it_lacks(gateway):
    visitor = gateway(c=[{"id": "1", "title": "E\u0301glise 東"}])
    assert b"Name: \xc9glise ?\n" in visitor.get("/search", headers={"Accept-Charset": "ISO-8859-1"}).body


def test_pages_keep_text_as_text(gateway):
    hostile = '"><script>alert(1)</script>'
    visitor = gateway(c=[{"id": "1", "title": hostile, "description": hostile, hostile: hostile}])
    for url in (
        "/search",
        "/record/c/1",
        f"/search?text={hostile}&{hostile}=1",
        f"/search?latmin={hostile}",
    ):
        page = visitor.get(url, headers={"Accept": "text/html"}).text
        assert "&lt;script&gt;" in page
        assert "<script>" not in page


def test_all_catalogues_are_searched_and_paged_in_one_order(gateway):
    visitor = gateway(a=scenes("x", 23), b=scenes("x", 9) + scenes("y", 9))
    whole = visitor.get("/search")
    dates = [entry["X-Dates"] for entry in whole.entries]
    assert (len(dates), dates) == (41, sorted(dates, reverse=True))
    assert {entry["X-Catalogue"] for entry in whole.entries} == {"a", "b"}
    for limit in 1, 4, 41:
        pages = list(visitor.pages(f"/search?limit={limit}"))
        assert [entry for page in pages for entry in page.entries] == whole.entries
        assert len(pages) == math.ceil(41 / limit)


def test_paging_survives_new_records(gateway):
    first = gateway(c=scenes("x", 20)).get("/search?limit=8&lonmin=0")
    visitor = gateway(c=[*scenes("x", 20), {"id": "new", "date": "2021-01-01", "lon": 1, "lat": 1}])
    rest = [id for page in visitor.pages(first.header["X-Next"]) for id in page.ids]
    assert ["new", *first.ids, *rest] == visitor.get("/search").ids


def test_an_operators_cap_pages_every_search(gateway):
    visitor = gateway('[site]\nmax_records = 10\n[catalogues.c]\nsource = "c.csv"', c=scenes("x", 25))
    for query in "", "?limit=99":
        assert [len(page.entries) for page in visitor.pages(f"/search{query}")] == [10, 10, 5]


def test_a_criterion_that_cannot_be_applied_is_owned_up_to(gateway):
    answer = gateway(c=[{"id": "1", "title": "Reef"}]).get("/search?latmin=1&date_on=J1&text=reef&Object=5")
    assert (answer.ids, answer.header["Applied"]) == (["1"], "text")
    assert all(f"has no {what}" in answer.comments for what in ("footprints", "times", "attributes"))


def test_a_setting_lets_records_with_no_footprint_through(gateway):
    rows = [
        {"id": "in", "wkt": "POINT (1 1)"},
        {"id": "out", "wkt": "POINT (1 -1)"},
        {"id": "none"},
    ]
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\nkeep_unlocated = true', c=rows)
    assert visitor.get("/search?latmin=0").ids == ["in", "none"]


def test_the_operator_chooses_what_text_searches(gateway):
    rows = [
        {"id": "a", "title": "Reef", "crew": "Blue"},
        {"id": "b", "title": "Blue", "crew": "Red"},
    ]
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\ntext = ["id", "crew"]', c=rows)
    assert visitor.get("/search?text=blue").ids == ["a"]


def test_every_record_has_a_page_of_its_own(gateway):
    ids = ["a/b", "..", "50%", "a~2Fb", "x~~y", "é ?#", "same", "same", "same"]
    rows = [{"id": id, "title": f"n{min(n, 7)}", "url": "https://localhost/"} for n, id in enumerate(ids)]
    visitor = gateway(c=rows)
    entries = visitor.get("/search").entries
    assert len({entry["URI"] for entry in entries}) == len(ids)
    for entry in entries:
        assert entry["X-Link"] == "https://localhost/"
        assert visitor.get(entry["URI"]).entries[0][: len(entry)] == entry
    assert visitor.get("/record/c/nobody").status == 404


def test_a_records_page_shows_its_fields_as_a_search_does(gateway):
    rows = [
        {"id": "a", "height": "5.50", "orbit": "1e3", "night": "TRUE", "code": "007"},
        {"id": "b", "height": "7", "orbit": "12", "night": "false", "code": "12"},
    ]
    visitor = gateway(c=rows)
    (own,) = visitor.get("/record/c/a").entries
    (searched,) = visitor.get("/search?filter=id='a'&fields=height,orbit,night,code").entries
    assert own.all("X-Field") == ["height: 5.5", "orbit: 1000", "night: true", "code: 007"]
    assert own.all("X-Field") == searched.all("X-Field")


@pytest.mark.parametrize("query", ["", "?limit=5999"])
def test_memory_does_not_grow_with_the_reply(gateway, query, monkeypatch):
    monkeypatch.setattr(search, "_IN_MEMORY", 50_000)
    client = gateway(c=scenes("x", 6000, description="d" * 1000)).app.test_client()
    client.get("/search?limit=1").close()
    tracemalloc.start()
    with client.get(f"/search{query}", buffered=False) as response:
        size = sum(map(len, response.response))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size > 6_000_000
    assert peak < size / 3


def breaking(visitor, monkeypatch, after, error):
    """Make the catalogue fail after some records. Returns a list that notes its being closed."""
    source, closed = visitor.site.catalogues["c"].source, []
    real = source.search

    def search(query, deadline):
        try:
            yield from list(real(query, deadline))[:after]
            raise error
        finally:
            closed.append(True)

    monkeypatch.setattr(source, "search", search)
    return closed


def test_a_client_that_hangs_up_frees_the_search(gateway, monkeypatch):
    visitor = gateway(c=scenes("x", 900))
    closed = breaking(visitor, monkeypatch, 900, RuntimeError())
    response = visitor.app.test_client().get("/search", buffered=False)
    assert Answer(200, {}, next(iter(response.response))).entries
    assert not closed
    response.close()
    assert closed


@pytest.mark.parametrize("error", [UnavailableError("It is down.", "secret"), RuntimeError("secret")])
def test_a_failure_midway_ends_the_reply_with_an_error(gateway, monkeypatch, caplog, error):
    visitor = gateway(c=scenes("x", 400))
    breaking(visitor, monkeypatch, 300, error)
    answer = visitor.get("/search")
    assert (answer.status, len(answer.entries)) == (200, 301)
    assert [name for name, _ in answer.blocks[-1]] == ["Error"]
    assert "secret" not in answer.text
    assert "secret" in caplog.text


def test_a_catalogue_that_is_down_does_not_stop_the_others(gateway, monkeypatch):
    visitor = gateway(c=scenes("x", 3), d=scenes("y", 2))
    breaking(visitor, monkeypatch, 0, UnavailableError("It is down."))
    assert visitor.get("/search/c").status == 503
    answer = visitor.get("/search")
    assert (answer.status, len(answer.entries)) == (200, 2)
    assert "c is missing" in answer.comments
