import pytest

from hgs_gateway.client import Status, search
from tests.client.sites import mock_site
from tests.sources import synthetic
from tests.support import envelope, serving, write_csv


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soap")
    rows = synthetic.rows(330)
    with serving(
        folder,
        write_csv(folder / "one.csv", rows[:300]),
        write_csv(folder / "two.csv", [row | {"url": None} for row in rows[300:]]),
    ) as server:
        yield server.url


@pytest.mark.parametrize("path", ["/ssw", "/ssw?wsdl", "/sddi", "/sddi/", "/neuro"])
@pytest.mark.parametrize(
    "wanted",
    [
        {},
        {"text": ["église", "東京"]},
        {"after": "2020-01-02T12:00:00Z", "before": "2020-01-03T01:00:00Z"},
        {"bbox": (170, -90, -170, 90)},
    ],
    ids=["all", "text", "dates", "box"],
)
def test_every_face_finds_what_hgs_does(url, path, wanted):
    results = search(url + path, **wanted)
    assert results.complete
    assert {(r.uri, r.dates) for r in results} == {(r.uri, r.dates) for r in search(url, **wanted)} != set()


def test_a_registrys_services_are_sites(url):
    results = search(f"{url}/sddi", limit=3)
    assert [(o.name, o.status) for o in results.outcomes] == [
        ("one", Status.OK),
        ("two", Status.OK),
    ]
    assert [r.dates for r in results] == [r.dates for r in search(url, limit=3)]


def posts_only(reply):
    def answer(handler):
        is_understood = handler.command == "POST" and reply[0] in handler.body
        handler.send_response(200 if is_understood else 500 if handler.command == "POST" else 405)
        handler.end_headers()
        handler.wfile.write(envelope(reply[1]) if is_understood else b"No")

    return answer


def test_other_peoples_services():
    with mock_site() as site:
        result = "<item><Sourcename>S</Sourcename><title>Paper\x9b</title><URL>urn:x:1</URL><otherInfomation>A snippet</otherInfomation></item>"
        site.pages["/a"] = posts_only(
            (
                b"advancedSearch",
                f"<r><TotalResultsCount>1</TotalResultsCount><resultElements>{result}</resultElements></r>",
            )
        )
        site.pages["/b"] = posts_only((b"NeuroQuery", "<NeuroQueryResponse><status>-2</status></NeuroQueryResponse>"))
        site.pages["/c"] = posts_only(
            (
                b"find",
                f"<findResponse><accesspoint>{site.url}/a</accesspoint><accesspoint>file:///etc/passwd</accesspoint></findResponse>",
            )
        )
        results = search(f"{site.url}/c", f"{site.url}/b")
    assert [(r.name, r.description) for r in results] == [("Paper", "A snippet")]
    assert [o.detail for o in results.outcomes] == [
        "",
        "its address is not http(s)",
        "its status is -2",
    ]
