import json
import os
import sys

import pytest

from hgs_gateway.client import Status, search
from hgs_gateway.sources.remote.stac import merge
from tests.client.sites import dripping
from tests.sources.remote.apis import ITEMS, serve_items
from tests.sources.remote.checks import assert_agrees, fronting
from tests.support import fetch, free_port, running, serving, write_csv

SORTS = ("item-search", "item-search#sort")
real = pytest.mark.xdist_group("stac-fastapi")


def nominal(item):
    return item["properties"]["datetime"].replace("Z", ".0")


@pytest.fixture(scope="module")
def stac_fastapi(postgres, tmp_path_factory):
    folders = [tmp_path_factory.mktemp(name) for name in "ab"]
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    for name, folder in zip("ab", folders, strict=True):
        collection = {
            "type": "Collection",
            "stac_version": "1.0.0",
            "id": name,
            "description": f"Synthetic {name}",
            "license": "CC0-1.0",
            "extent": extent,
            "links": [],
        }
        (folder / "collection.json").write_text(json.dumps(collection))
        (folder / "items.ndjson").write_text("\n".join(json.dumps(i) for i in ITEMS if i["collection"] == name))
    database, port = postgres.create_pgstac(*folders), free_port()
    postgres.run(None, f"ALTER DATABASE {database} SET DateStyle = ISO")
    variables = {
        "PGHOST": "127.0.0.1",
        "PGPORT": str(postgres.port),
        "PGUSER": "postgres",
        "PGPASSWORD": "unused",
        "PGDATABASE": database,
    }
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "--factory",
        "stac_fastapi.pgstac.app:create_app",
        f"--port={port}",
    ]
    with running(command, port, folders[0] / "log", env=os.environ | variables):
        yield f"http://127.0.0.1:{port}"


@real
def test_stac_fastapi_gives_what_brute_force_does(gateway, stac_fastapi, truth):
    assert_agrees(fronting(gateway, stac_fastapi).site.catalogues["far"].source, truth, 60)


@real
def test_one_command_gives_stac_fastapi_an_hgs_face(stac_fastapi, tmp_path):
    def is_there(item):
        west, south, east, north = item["bbox"]
        return (east >= 178 or west <= -178) and south == -18 and north and item["collection"] == "a"

    wanted = sorted(item["id"] for item in ITEMS if is_there(item) and item["properties"]["title"] == "reef")
    with serving(tmp_path, f"{stac_fastapi}/collections/a") as server:
        answer = fetch(f"{server.url}/search/a?lonmin=178&lonmax=-178&latmin=-18&latmax=-17.9&text=ree")
        assert answer.header["Applied"] == "latmin latmax lonmin lonmax text"
        assert sorted(answer.ids) == wanted != []
        assert fetch(f"{server.url}/stac/collections/a").json["license"] == "CC0-1.0"
        assert fetch(f"{server.url}/stac/collections/a/items/r0").json["assets"] == ITEMS[0]["assets"]
        assert fetch(f"{server.url}/record/a/r1").status == 404


@real
@pytest.mark.parametrize("path", ["", "/", "/search"])
def test_the_client_takes_stac_apis(stac_fastapi, truth, path):
    results = search(stac_fastapi + path, text="églis", objects="b", limit=9)
    wanted = [r.id for r in truth if r.title == "Église" and r.fields["collection"] == "b"][:9]
    assert [result.uri.split("/")[-1] for result in results] == wanted
    assert results.complete
    assert search(stac_fastapi + path, objects="c").outcomes[0].status is Status.LACKS_OBJECT


@real
def test_the_verbs_take_a_stac_api(hgs, gateway, stac_fastapi, tmp_path):
    assert "    - b" in hgs("browse", stac_fastapi).output
    assert hgs("init", stac_fastapi).exit_code == 0
    assert "300 records, 300 located, 300 dated" in hgs("check").output
    live = gateway(tmp_path / "hgs.toml")
    chosen = f"/search?Object={live.objects('127.0.0.1')['b']}&limit=60"
    found = [id for page in live.pages(chosen) for id in page.ids]
    assert len(found) == 150
    assert fronting(gateway, stac_fastapi, 'snapshot = true\ncollection = "b"').get("/search").ids == found
    assert "there is no collection 'c'" in hgs("check", f"{stac_fastapi}/collections/c").output


@pytest.mark.parametrize(
    "oddities",
    [
        {},
        {"method": "POST"},
        {"method": "POST", "merge": True, "classes": SORTS, "order": nominal},
        {"classes": SORTS, "order": nominal},
        {"classes": SORTS},
        {"classes": ["ogcapi-features"]},
    ],
    ids=["plain", "post", "merged", "sorted", "falsely sorted", "features only"],
)
def test_what_a_server_does_not_do_is_done_here(gateway, site, truth, oddities):
    url = serve_items(site, ITEMS, **oddities)
    assert_agrees(fronting(gateway, url).site.catalogues["far"].source, truth, 15)


def test_the_budget_is_never_a_silent_cut(gateway, site, monkeypatch):
    monkeypatch.setattr(merge, "BUDGET", 200)
    answer = fronting(gateway, serve_items(site, ITEMS)).get("/search?limit=3")
    assert answer.status == 503
    assert "more than 200 items" in answer.header["Error"]
    far = fronting(gateway, serve_items(site, ITEMS, classes=SORTS, order=nominal))
    assert len(far.get("/search").entries) == len(ITEMS)
    answer = far.get("/search?text=nowhere")
    assert (answer.status, "more than 200 items" in answer.header["Error"]) == (503, True)


def test_retry_after_is_honoured(gateway, site):
    far = fronting(gateway, serve_items(site, ITEMS[:3]))
    far.get("/search")
    working = site.pages["/v1/search"]

    def busy_once(handler):
        site.pages["/v1/search"] = working
        handler.send_response(429)
        handler.send_header("Retry-After", "1")
        handler.end_headers()

    site.pages["/v1/search"] = busy_once
    assert len(far.get("/search").entries) == 3
    site.pages["/v1/search"], site.asked[:] = (503, {"Retry-After": "500"}, ""), []
    assert [far.get("/search").status, far.get("/search").status, len(site.asked)] == [503, 503, 1]


@pytest.mark.parametrize(
    "page",
    [
        dripping(b"HTTP/1.0 200 OK\r\n\r\n{"),
        "<html>",
        '{"features": 1}',
        (500, {}, ""),
        '{"features": [], "links": [{"rel": "next", "href": "{url}/v1/search"}]}',
        '{"features": [], "links": [{"rel": "next", "href": "file:///etc/passwd"}]}',
    ],
    ids=range(6),
)
def test_a_failing_server_is_a_503_that_tells_no_secret(gateway, site, page, caplog):
    url = serve_items(site, ITEMS[:3]).replace("//", "//me:hush@")
    far = fronting(gateway, url, "[site]\nsearch_seconds = 2")
    assert len(far.get("/search").entries) == 3
    assert {headers["Authorization"] for _, headers in site.asked} == {"Basic bWU6aHVzaA=="}
    site.pages["/v1/search"] = page
    answer = far.get("/search")
    assert answer.status == 503
    assert "127.0.0.1" not in answer.text
    assert "hush" not in answer.text + caplog.text


def test_odd_items_are_kept(gateway, site):
    odd = [
        {"id": "bare"},
        ITEMS[0],
        ITEMS[0] | {"collection": "b"},
        ITEMS[1] | {"properties": {"datetime": 5, "title": "\ud800", "x": float("nan")}, "geometry": 7},
    ]
    far = fronting(gateway, serve_items(site, odd))
    assert sum(len(page.entries) for page in far.pages("/search?limit=1")) == 4
    found = far.get("/stac/search").json["features"]
    assert len({(item["collection"], item["id"]) for item in found}) == 4


def test_what_is_not_a_stac_api_is_named_as_such(hgs, site):
    site.pages["/catalog.json"] = site.pages["/v1"] = '{"stac_version": "1.0.0", "links": []}'
    assert "is not a STAC API" in hgs("check", f"{site.url}/v1").output
    assert "not HGS, nor a STAC API" in hgs("search", f"{site.url}/catalog.json").output


def test_another_gateways_odd_times_come_through_as_they_are(gateway, tmp_path):
    spans = [
        ("2019-01-01", ""),
        ("", "1999-01-01"),
        ("-20000-01-01", "-10000-01-01"),
        ("", ""),
        ("2020-01-01", "2020-01-02"),
    ]
    write_csv(
        tmp_path / "odd.csv",
        [{"id": f"r{n}", "start": start, "end": end} for n, (start, end) in enumerate(spans)],
    )
    with serving(tmp_path, "odd.csv") as server:
        near, far = (
            fetch(f"{server.url}/search"),
            fronting(gateway, f"{server.url}/stac").get("/search"),
        )
        assert search(f"{server.url}/stac/collections/none").outcomes[0].status is Status.ERROR
    assert [entry.all("X-Dates") for entry in far.entries] == [entry.all("X-Dates") for entry in near.entries]
