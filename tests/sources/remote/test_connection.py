"""Retries, compression and credentials."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from hgs_gateway.sources import indexing
from hgs_gateway.sources.remote.stac import documents
from tests.client.sites import mock_site
from tests.sources.remote.apis import ITEMS
from tests.sources.remote.checks import fronting
from tests.sources.remote.servers import Server, StacServer, send

TOKEN = 'headers = { Authorization = "Bearer ${TOKEN}" }'


def test_a_snapshot_outlasts_a_faltering_server(gateway, site):
    server, faults = StacServer(site, ITEMS), [b"504 X\r\n\r\n", b"502 X\r\n\r\n", b"503 X\r\n\r\n"]
    faults += [b'200 OK\r\n\r\n{"feat', b"200 OK\r\nContent-Length: 9\r\n\r\n{"]

    def falter(handler):
        if faults and b"next" in handler.body:
            return handler.wfile.write(b"HTTP/1.0 " + faults.pop())
        return server.answer(handler)

    site.pages["/v1/search"] = falter
    assert len(fronting(gateway, server.url, "snapshot = true").get("/search").entries) == 300
    assert not faults


def test_a_search_tries_three_times(gateway, site):
    far = fronting(gateway, Server(site, ITEMS[:3]).url)
    far.get("/search")
    site.pages["/v1/search"], site.asked[:] = (504, {}, ""), []
    assert (far.get("/search").status, len(site.asked)) == (503, 3)


def test_a_snapshot_misses_no_change_where_a_declared_sort_is_ignored(gateway, site):
    class Unsorted(Server):
        def terms(self, asked):
            return [("id", False)]

    def stamped(item, time, **more):
        return item | {"properties": item["properties"] | {"updated": time, **more}}

    held = [stamped(item, "2021-01-01T00:00:00Z") for item in ITEMS[:100]]
    server = Unsorted(site, held, extensions=["sort"])
    far = fronting(gateway, server.url, "snapshot = true")
    server.held[-1] = stamped(held[-1], f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", title="news")
    assert indexing.refresh(far.site.catalogues["far"].origin, is_asked=True).done == "Updated"
    far.site.catalogues["far"].source.catch_up()
    assert far.get("/search?text=news").names == ["news"]


def test_replies_come_compressed_and_are_limited_as_expanded(gateway, site, monkeypatch, caplog):
    far = fronting(gateway, Server(site, ITEMS[:3], extensions=()).url)
    page = json.dumps({"features": ITEMS[:3]}).encode() + b" " * 300_000
    packed = gzip.compress(page[:99]) + gzip.compress(page[99:])
    site.pages["/v1/search"] = 200, {"Content-Encoding": "gzip"}, packed
    assert len(far.get("/search").entries) == 3
    assert {headers["Accept-Encoding"] for _, headers in site.asked} == {"gzip"}
    monkeypatch.setattr(documents, "MAX_PAGE_BYTES", 200_000)
    assert (far.get("/search").status, "too large" in caplog.text) == (503, True)
    site.pages["/v1/search"] = 200, {"Content-Encoding": "gzip"}, page
    assert (far.get("/search").status, "damaged" in caplog.text) == (503, True)


def test_a_token_goes_to_its_own_origin_and_nowhere_else(gateway, site, monkeypatch, caplog):
    monkeypatch.setenv("TOKEN", "hush")
    far = fronting(gateway, Server(site, ITEMS[:3], extensions=()).url, TOKEN)
    far.get("/search")
    with mock_site() as other:
        other.pages["/more"] = '{"features": []}'
        link = {"rel": "next", "href": f"{other.url}/more"}
        link |= {"headers": {"authorization": "Bearer hush"}}
        site.pages["/v1/search"] = json.dumps({"features": ITEMS[:3], "links": [link]})
        assert len(far.get("/search").entries) == 3
        site.pages["/v1/search"] = 307, {"Location": link["href"]}, ""
        assert far.get("/stac/search").json["features"] == []
    assert {headers["Authorization"] for _, headers in other.asked} == {None}
    assert {headers["Authorization"] for _, headers in site.asked} == {"Bearer hush"}
    site.pages["/v1/search"] = lambda handler: send(handler, {"detail": "hush is old"}, 401)
    assert "hush" not in far.get("/search").text + caplog.text
    assert "*** is old" in caplog.text


@pytest.mark.parametrize(
    ("setting", "value", "why"),
    [
        (TOKEN, None, "TOKEN is not set"),
        (TOKEN, "hush\nhush", "not one line"),
        ('headers = { Authorization = "hush" }', None, "from the environment"),
    ],
)
def test_a_bad_token_is_explained_and_not_shown(hgs, site, tmp_path, monkeypatch, setting, value, why):
    monkeypatch.setenv("TOKEN", value) if value else monkeypatch.delenv("TOKEN", raising=False)
    (tmp_path / "hgs.toml").write_text(f'[catalogues.c]\nsource = "{site.url}"\n{setting}')
    said = hgs("check").output
    assert (why in said, "hush" in said, site.asked) == (True, False, [])
