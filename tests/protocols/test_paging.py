"""The links to other pages lose and repeat nothing, though the catalogue changes between pages."""

import json
import sqlite3
from contextlib import closing

import pytest
from lxml import html

from tests.support import write_csv

ITEMS = "/records/collections/c/items"


def scene(number):
    """Synthetic, with ties and gaps in each field that is sorted by."""
    return {
        "id": f"s{number:03}",
        "title": f"Scene {number % 7}",
        "date": None if number % 13 == 0 else f"2020-01-{number % 9 + 1:02}",
        "cloud": None if number % 5 == 0 else number % 4,
    }


class Archive:
    """Forty scenes, in a file or in a table that is searched in place."""

    def __init__(self, kind, folder, gateway, hgs):
        self._kind, self._folder, self._hgs = kind, folder, hgs
        self.rows = [scene(number) for number in range(40)]
        self._write()
        source = 'source = "c.csv"' if kind == "file" else 'source = "c.db"\ntable = "scenes"'
        self.site = gateway(f'[catalogues.c]\n{source}\nfields.id = "id"')

    def change(self, remove=(), add=()):
        self.rows = [row for row in self.rows if row["id"] not in remove] + list(add)
        self._write()
        assert self._hgs("index").exit_code == 0

    def _write(self):
        if self._kind == "file":
            write_csv(self._folder / "c.csv", self.rows)
            return
        with closing(sqlite3.connect(self._folder / "c.db")) as db, db:
            db.execute("CREATE TABLE IF NOT EXISTS scenes (id TEXT PRIMARY KEY, title TEXT, date TEXT, cloud REAL)")
            db.execute("DELETE FROM scenes")
            db.executemany("INSERT INTO scenes VALUES (:id, :title, :date, :cloud)", self.rows)


@pytest.fixture(params=["file", "table"])
def archive(request, tmp_path, gateway, hgs):
    return Archive(request.param, tmp_path, gateway, hgs)


def records_page(site, url):
    page = site.get(url).json
    return [record["id"] for record in page["features"]], {link["rel"]: link["href"] for link in page["links"]}


def web_page(site, url):
    page = html.fromstring(site.get(url, headers={"Accept": "text/html"}).text)
    links = {link.get("rel"): link.get("href").partition("#")[0] for link in page.xpath("//footer//a[@rel]")}
    return [address.split("/")[-1] for address in page.xpath("//h3/a/@href")], links


LISTS = [
    (records_page, f"{ITEMS}?sortby="),
    (records_page, f"{ITEMS}?sortby=datetime"),
    (records_page, f"{ITEMS}?sortby=-cloud,title"),
    (records_page, f"{ITEMS}?sortby=type,-id"),
    (web_page, "/search/c?sort="),
    (web_page, "/search/c?sort=-cloud"),
]


@pytest.mark.parametrize(("read", "url"), LISTS)
def test_next_links_outlast_the_removal_of_what_was_read(archive, read, url):
    everything, _ = read(archive.site, f"{url}&limit=100")
    seen, links = read(archive.site, f"{url}&limit=15")
    assert "prev" not in links
    while "next" in links:
        archive.change(remove=seen[-2:])
        ids, links = read(archive.site, links["next"])
        seen += ids
    assert (seen, len(seen)) == (everything, 40)


@pytest.mark.parametrize(("read", "url"), LISTS)
def test_previous_links_outlast_changes_to_what_comes_before(archive, read, url):
    seen, links = read(archive.site, f"{url}&limit=12")
    for _ in range(2):
        seen, links = read(archive.site, links["next"])
    everything, _ = read(archive.site, f"{url}&limit=100")
    *_, sixth_id = everything[:6]
    sixth = next(row for row in archive.rows if row["id"] == sixth_id)
    archive.change(remove=everything[:3], add=[sixth | {"id": f"{sixth_id}b"}])
    everything, _ = read(archive.site, f"{url}&limit=100")
    while "prev" in links:
        ids, links = read(archive.site, links["prev"])
        following_ids, _ = read(archive.site, links["next"])
        assert following_ids[0] == seen[0]
        seen = ids + seen
    assert len(seen) > 24
    assert seen == everything[: len(seen)]


@pytest.mark.parametrize(("read", "url"), [(records_page, f"{ITEMS}?offset=10"), (web_page, "/search/c?start=10")])
def test_a_link_with_a_position_still_works_and_leads_on_by_cursors(archive, read, url):
    everything, _ = records_page(archive.site, f"{ITEMS}?limit=100")
    ids, links = read(archive.site, f"{url}&limit=10")
    assert ids == everything[10:20]
    archive.change(remove=everything[:1])
    assert read(archive.site, links["next"])[0] == everything[20:30]
    assert read(archive.site, links["prev"])[0] == everything[1:10]


def test_each_page_of_records_has_the_total_and_refuses_a_token_that_does_not_fit(archive):
    _, links = records_page(archive.site, f"{ITEMS}?limit=10&offset=10")
    for rel in "prev", "next":
        assert archive.site.get(links[rel]).json["numberMatched"] == 40
        assert "another order" in archive.site.get(f"{links[rel]}&sortby=cloud").json["description"]
        assert "only one of offset and" in archive.site.get(f"{links[rel]}&offset=3").json["description"]
    assert archive.site.get(f"{ITEMS}?prevToken=x").status == 400
    assert archive.site.get("/search?back=x", headers={"Accept": "text/html"}).status == 400


def test_stac_collections_are_listed_once_though_some_go(gateway, hgs, tmp_path):
    def write(collections):
        item = {
            "type": "Feature",
            "stac_version": "1.0.0",
            "geometry": None,
            "links": [],
            "assets": {},
        }
        item["properties"] = {"datetime": "2020-01-01T00:00:00Z"}
        lines = [json.dumps(item | {"id": id, "collection": id}) + "\n" for id in collections]
        (tmp_path / "items.ndjson").write_text("".join(lines))

    def read(url):
        page = site.get(url).json
        following = [link["href"] for link in page["links"] if link["rel"] == "next"]
        return [collection["id"] for collection in page["collections"]], following

    write("defghijk")
    config = (
        '[catalogues.z]\nsource = "c.csv"\n[catalogues.m]\nsource = "items.ndjson"\n[catalogues.a]\nsource = "c.csv"'
    )
    site = gateway(config, c=[scene(1)])
    assert read("/stac/collections?offset=2&limit=2")[0] == ["e", "f"]
    seen, following = read("/stac/collections?limit=3")
    write("dfghijk")
    hgs("index")
    while following:
        ids, following = read(*following)
        seen += ids
    assert "".join(seen) == "zdefghijka"
