"""Files at an address as a source."""

import gzip
import json
import os
from functools import partial
from hashlib import sha256

import pytest

from hgs_gateway.config.locations import web_file_name
from hgs_gateway.errors import SourceError
from hgs_gateway.sources import indexing
from hgs_gateway.sources.remote.files import download
from tests.client.sites import mock_site
from tests.sources.remote.apis import ITEMS
from tests.sources.remote.checks import fronting
from tests.support import eventually, fetch, serving


def table(count):
    rows = (f"r{n},scene {n},2020-01-{n % 28 + 1:02},{n},1\n" for n in range(count))
    return ("id,title,date,lon,lat\n" + "".join(rows)).encode()


def publish(site, path, content):
    """With an ETag. ``site.sent`` has the paths that were sent whole."""
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    tag, site.sent = f'"{sha256(data).hexdigest()}"', getattr(site, "sent", [])

    def answer(handler):
        is_same = handler.headers["If-None-Match"] == tag
        if not is_same:
            site.sent.append(path)
        handler.send_response(304 if is_same else 200)
        handler.send_header("ETag", tag)
        handler.send_header("Content-Length", len(data))
        handler.end_headers()
        handler.wfile.write(b"" if is_same else data)

    site.pages[path] = answer
    return site.url + path


def refresh(far, **options):
    catalogue = far.site.catalogues["far"]
    try:
        return indexing.refresh(catalogue.origin, **({"is_asked": True} | options)).done
    finally:
        catalogue.source.catch_up()


def count(far):
    return len(far.get("/search").entries)


def catalog(*hrefs):
    links = [{"rel": "item" if "/r" in href else "child", "href": href} for href in hrefs]
    return {"type": "Catalog", "stac_version": "1.0.0", "id": "c", "links": links}


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/a/b%20c.CSV.gz?sig=1", "b c.CSV.gz"), ("/d.parquet/", "d.parquet"), ("/x?f=1#a.csv", "a.csv"),
        ("/d/*.parquet", "*.parquet"), ("/v1.0", ""), ("/collections/a.json", ""), ("", ""),
    ],
)  # fmt: skip
def test_a_file_is_told_from_an_api_by_its_name(path, name):
    assert web_file_name(f"http://127.0.0.1{path}") == name


def test_a_file_is_fetched_again_only_when_it_is_due_and_has_changed(gateway, site):
    far = fronting(gateway, publish(site, "/t.csv", table(20)), "refresh_seconds = 50")
    assert (count(far), refresh(far), site.sent, len(site.asked)) == (20, "", ["/t.csv"], 2)
    publish(site, "/t.csv", table(30))
    assert (refresh(far, is_asked=False), len(site.asked)) == ("", 2)
    for stamp in far.site.catalogues["far"].origin.mirror_folder.glob("fetched-*"):
        os.utime(stamp, (0, stamp.stat().st_mtime - 51))
    assert (refresh(far, is_asked=False), count(far)) == ("Built", 30)


def test_a_server_keeps_its_copy_current(site, tmp_path):
    url = publish(site, "/t.csv", table(2))
    (tmp_path / "hgs.toml").write_text(f'[catalogues.t]\nsource = "{url}"\nrefresh_seconds = 1')
    with serving(tmp_path) as server:
        publish(site, "/t.csv", table(3))
        eventually(lambda: len(fetch(f"{server.url}/search").entries) == 3)


def shrinking(sizes, handler):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + table(next(sizes)))


def test_a_failed_download_costs_no_record(gateway, site, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 5000)
    far = fronting(gateway, publish(site, "/t.csv", table(20)))
    for page, why in [
        ((200, {"Content-Length": "9999"}, table(19)), "cut short"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(table(19))[:-5]), "cut short"),
        (partial(shrinking, iter(range(19, 0, -1))), "cut short"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(table(900))), "larger than"),
        ((206, {}, table(19)), "HTTP 206"),
        ((404, {}, ""), "HTTP 404"),
        ((504, {}, ""), "HTTP 504"),
        ((200, {"Content-Length": "0"}, ""), "empty"),
        ("<!DOCTYPE html><p>Log in", "a web page"),
        ((302, {"Location": "file:///t.csv"}, ""), "not http"),
    ]:
        site.pages["/t.csv"] = page
        with pytest.raises(SourceError, match=why):
            refresh(far)
        assert (count(far), far.get("/health").json["updates"]["far"]["state"]) == (20, "behind")
    publish(site, "/t.csv", table(21))
    assert (refresh(far, is_asked=False), count(far)) == ("Built", 21)


def test_a_static_tree_is_followed_and_its_assets_have_full_addresses(gateway, site):
    def item(number):
        return ITEMS[number] | {"assets": {"data": {"href": "./scene.tif"}}}

    def assets():
        found = far.get("/stac/search").json["features"]
        return {i["id"]: i["assets"]["data"]["href"].removeprefix(site.url) for i in found}

    barred = f"http://localhost:{site.server_port}/barred.json"
    url = publish(site, "/s/catalog.json", catalog("a%20b/c.json", "./r9.json"))
    publish(site, "/s/a%20b/c.json", catalog("./r0.json", f"{site.url}/s/d/r1.json", "/e/r2.json", url))
    for number, folder in enumerate(["/s/a%20b", "/s/d", "/e"]):
        publish(site, f"{folder}/r{number}.json", item(number))
    far = fronting(gateway, f"{url}?token=hush")
    wanted = {"r0": "/s/a%20b/scene.tif", "r1": "/s/d/scene.tif", "r2": "/e/scene.tif"}
    # The root is fetched once more at first, to tell it from an API.
    assert (assets(), refresh(far), len(site.sent)) == (wanted, "", 6)
    assert "hush" not in far.get("/stac/search").text

    publish(site, "/s/a%20b/c.json", {"error": "busy"})
    publish(site, "/s/r9.json", item(9))
    del site.pages["/e/r2.json"]
    with pytest.raises(SourceError, match=r"(?s)not a catalog.*r2.json: HTTP 404"):
        refresh(far)
    assert assets().keys() == {*wanted, "r9"}

    publish(site, "/s/a%20b/c.json", catalog("./r0.json"))
    refresh(far)
    assert assets().keys() == {"r0", "r9"}
    publish(site, "/s/catalog.json", catalog("./r9.json", barred))
    with pytest.raises(SourceError, match="not public"):
        refresh(far)


def test_an_unlinked_item_goes_though_another_cannot_be_fetched(gateway, site):
    names = ["a.json", "b.json", "c.json"]
    for name, item in zip(names, ITEMS, strict=False):
        publish(site, f"/{name}", item)
    far = fronting(gateway, publish(site, "/catalog.json", catalog(*names)))
    publish(site, "/catalog.json", catalog("a.json", "b.json"))
    del site.pages["/b.json"]
    with pytest.raises(SourceError, match="404"):
        refresh(far)
    assert count(far) == 2
    assert not list(far.site.catalogues["far"].origin.mirror_folder.rglob("c.json"))


def test_no_link_names_a_file_outside_the_mirror(gateway, site, tmp_path):
    publish(site, "/s/..%2F..%2F..%2F..%2Fout/r0.json", ITEMS[0])
    far = fronting(gateway, publish(site, "/s/catalog.json", catalog("..%2F..%2F..%2F..%2Fout/r0.json")))
    assert (count(far), list(tmp_path.parent.glob("**/out/r0.json"))) == (1, [])


@pytest.mark.parametrize("path", ["/d.parquet/", "/d.parquet/*.parquet"])
@pytest.mark.parametrize("is_listed", [True, False])
def test_a_parquet_dataset_is_found_by_its_pages_or_its_summary(gateway, site, tmp_path, path, is_listed):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    rows = [{"id": f"r{n}", "lon": n, "lat": 1, "zone": n % 2} for n in range(6)]
    folder, parts, rows = tmp_path / "made", [], arrow.Table.from_pylist(rows)
    parquet.write_to_dataset(rows, folder, ["zone"], metadata_collector=parts)
    parquet.write_metadata(rows.drop(["zone"]).schema, folder / "_metadata", parts)
    for each in folder, *folder.rglob("*"):
        name = "/d.parquet" + str(each).removeprefix(str(folder))
        if each.is_file():
            publish(site, name, each.read_bytes())
        elif is_listed:
            names = ["../", "?C=N", *(x.name + "/" * x.is_dir() for x in each.iterdir())]
            page = "".join(f'<a href="{x}">x</a>' for x in names)
            site.pages[f"{name}/"] = 200, {"Content-Type": "text/html"}, page
    far = fronting(gateway, site.url + path)
    found = far.get("/stac/search").json["features"]
    assert {i["id"]: i["properties"]["zone"] for i in found} == {f"r{n}": n % 2 for n in range(6)}
    assert refresh(far) == ""


def test_the_verbs_take_a_file_and_write_no_secret(hgs, site, tmp_path, monkeypatch):
    url = publish(site, "/t.csv", table(5)).replace("//", "//me:hush@")
    said = hgs("init", url).output
    monkeypatch.setenv("HGS_PASSWORD", "hush")
    said += hgs("check").output
    assert ("5 records" in said, [*tmp_path.iterdir()]) == (True, [tmp_path / "hgs.toml"])
    said += hgs("index").output + hgs("check", url.replace("t.csv", "none.csv")).output
    assert "none.csv: HTTP 404" in said
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"hush" not in written + said.encode()
    assert {headers["Authorization"] for _, headers in site.asked} == {"Basic bWU6aHVzaA=="}


def test_a_token_does_not_follow_a_redirect(gateway, site, monkeypatch):
    monkeypatch.setenv("KEY", "hush")
    with mock_site() as other:
        site.pages["/t.csv"] = 302, {"Location": publish(other, "/t.csv", table(2))}, ""
        assert count(fronting(gateway, f"{site.url}/t.csv", 'headers = { X-Key = "${KEY}" }')) == 2
    assert [headers["X-Key"] for _, headers in site.asked + other.asked] == ["hush", None]
