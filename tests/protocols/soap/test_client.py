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


def posts_only(operation, reply):
    """Return a mock's handler that answers one posted operation, and refuses all else."""

    def answer(handler):
        if handler.command != "POST":
            status = 405
        elif operation.encode() in handler.body:
            status = 200
        else:
            status = 500
        handler.send_response(status)
        handler.end_headers()
        handler.wfile.write(envelope(reply) if status == 200 else b"No")

    return answer


def test_other_peoples_services():
    one_result = (
        "<r><TotalResultsCount>1</TotalResultsCount><resultElements><item>"
        "<Sourcename>S</Sourcename><title>Paper\x9b</title><URL>urn:x:1</URL>"
        "<otherInfomation>A snippet</otherInfomation>"
        "</item></resultElements></r>"
    )
    with mock_site() as site:
        access_points = f"<accesspoint>{site.url}/a</accesspoint><accesspoint>file:///nowhere</accesspoint>"
        site.pages["/a"] = posts_only("advancedSearch", one_result)
        site.pages["/b"] = posts_only("NeuroQuery", "<NeuroQueryResponse><status>-2</status></NeuroQueryResponse>")
        site.pages["/c"] = posts_only("find", f"<findResponse>{access_points}</findResponse>")
        results = search(f"{site.url}/c", f"{site.url}/b")
    assert [(r.name, r.description) for r in results] == [("Paper", "A snippet")]
    assert [o.detail for o in results.outcomes] == [
        "",
        "its address is not http(s)",
        "its status is -2",
    ]
