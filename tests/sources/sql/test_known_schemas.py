"""pycsw and pgstac, recognised unaided."""

import json
import re
import sqlite3
from contextlib import closing

import pytest

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.sql.relations.pycsw import best_link
from hgs_gateway.sources.sql.searching import windows
from tests.sources.sql.test_plans import plans_of
from tests.support import shared


def test_pycsw(gateway, hgs, tmp_path):
    path = shared("data/pycsw-records-db/records.db")
    visitor = gateway(path)
    entries = visitor.get("/search").entries
    assert len({entry["URI"] for entry in entries}) == 31
    assert visitor.get("/search?date_on=2030-01-01&text=S2MSI").entries[0]["X-Dates"] == "2015-06-21/.."
    assert "<" not in visitor.get("/record/records/S2MSI1C").text
    assert "repository.filter" in hgs("init", path).output
    assert "repository.filter" in (tmp_path / "hgs.toml").read_text()
    assert gateway(tmp_path / "hgs.toml").get("/search").entries == entries
    (dated,) = gateway(shared("data/pycsw-cite/cite.db")).get("/search?date_on=2006-03").entries
    assert dated["X-Dates"] == "2006-03-26"


def test_pycsw_on_postgis_gives_the_same_answers(gateway, postgres):
    path = shared("data/pycsw-records-db/records.db")
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        cursor = db.execute("SELECT * FROM records")
        names, rows = [field[0] for field in cursor.description], cursor.fetchall()
    database = postgres.create(
        "CREATE EXTENSION postgis",
        f"CREATE TABLE records ({', '.join(f'{n} text' for n in names)})",
    )
    postgres.run(database, f"INSERT INTO records VALUES ({', '.join(['%s'] * len(names))})", many=rows)
    copy = "ST_GeomFromText(wkt_geometry, 4326)"
    postgres.run(database, f"ALTER TABLE records ADD wkb_geometry geometry GENERATED ALWAYS AS ({copy}) STORED")
    visitors = gateway(path), gateway(f'[catalogues.records]\nsource = "{postgres.url(database)}"')
    for query in (
        "",
        "lonmin=170&lonmax=-170",
        "latmin=38&latmax=39&date_after=2024-01",
        "text=ozone",
    ):
        first, second = (visitor.get(f"/search?{query}").entries for visitor in visitors)
        assert first == second != []


@pytest.mark.parametrize(
    ("links", "wanted"),
    [
        (
            "a,Map, large,OGC:WMS,https://127.0.0.1/wms^None,None,WWW:LINK,https://127.0.0.1/p?a=1,2",
            "https://127.0.0.1/p?a=1,2",
        ),
        (",,,https://127.0.0.1/file", "https://127.0.0.1/file"),
        (
            '[{"url": "https://127.0.0.1/c", "function": "collection"},'
            ' {"url": "https://127.0.0.1/i", "function": "self"}]',
            "https://127.0.0.1/i",
        ),
        ('[{"url": "./relative.json"}]', ""),
        ("[1]", ""),
    ],
)
def test_both_formats_of_pycsws_links(links, wanted):
    assert best_link(links) == wanted


@pytest.fixture(scope="module")
def pgstac(postgres, tmp_path_factory):
    """Real NAIP items, and a second collection with one item across the meridian."""
    folder, naip = tmp_path_factory.mktemp("stac"), shared("data/stac-naip-ndjson")
    collection = json.loads((naip / "collection.json").read_text())
    (folder / "collection.json").write_text(json.dumps(collection | {"id": "fiji", "title": "Fiji"}))
    item = {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": "reef",
        "collection": "fiji",
        "links": [],
        "geometry": {"type": "Polygon", "coordinates": [[[179, -17], [-179, -16], [179, -15], [179, -17]]]},
        "properties": {
            "datetime": None,
            "start_datetime": "2020-01-01T00:00:00Z",
            "end_datetime": "2021-01-01T00:00:00Z",
            "title": "RÉCIF",
            "keywords": ['a "quoted" word'],
        },
        "assets": {"image": {"href": "https://127.0.0.1/reef.tif"}},
    }
    (folder / "items.ndjson").write_text(json.dumps(item))
    database = postgres.create_pgstac(naip, folder)
    postgres.run(
        database,
        "SET search_path = pgstac, public",
        """UPDATE pgstac.items SET private = '{"hush": 1}' WHERE id = 'reef'""",
    )
    return postgres.url(database)


@pytest.mark.xdist_group("pgstac")
def test_pgstacs_collections_become_catalogues(gateway, hgs, pgstac, tmp_path, monkeypatch):
    hgs("init", pgstac.replace(":s3cret", ""))
    visitor = gateway(tmp_path / "hgs.toml")
    assert visitor.get("/hgs.txt").names[0] == "Fiji"
    for query in (
        "lonmin=179.5&lonmax=179.6",
        "date_on=2020-12-25",
        "text=re%CC%81cif",
        "text=%22QUOTED",
    ):
        assert visitor.get(f"/search?{query}").ids == ["reef.tif"]
    apart = [entry["URI"] for name in ("naip", "fiji") for entry in visitor.get(f"/search/{name}").entries]
    together = [entry for page in visitor.pages("/search?limit=170") for entry in page.entries]
    assert together == visitor.get("/search").entries
    assert sorted(entry["URI"] for entry in together) == sorted(apart)
    assert [entry["Name"] for entry in together if entry["X-Catalogue"] == "fiji"] == ["RÉCIF"]
    page = visitor.get("/record/fiji/reef")
    assert page.status == 200
    assert "hush" not in page.text
    assert hgs("check").exit_code == 0


@pytest.mark.xdist_group("pgstac")
def test_pgstac_gives_the_files_answers_and_whole_items(gateway, pgstac):
    path = shared("data/stac-naip-ndjson/items.ndjson")
    in_place = gateway(f"""[catalogues.items]\nsource = "{pgstac}"\ncollection = "naip"
        attributes = [{{ name = "Fine", column = "gsd", below = 0.6 }}, {{ name = "Year", column = "naip:year" }}]""")
    visitors = in_place, gateway(path)
    for query in (
        "",
        "lonmin=-86&lonmax=-85.9&latmax=30.99",
        "date_on=2021-11-03",
        "text=_NE_16&limit=50",
    ):
        first, second = ([e[1:] for e in visitor.get(f"/search?{query}").entries] for visitor in visitors)
        assert first == second != []
    items = {item["id"]: item for item in map(json.loads, path.read_text().splitlines())}
    ids = in_place.objects("items")
    wanted = [i for i in items.values() if i["properties"]["gsd"] < 0.6 and i["properties"]["naip:year"] == "2021"]
    assert len(in_place.get(f"/search?Object={ids['Fine']},{ids['2021']}").entries) == len(wanted) > 0
    for record in in_place.site.catalogues["items"].source.search(Query(limit=20), Deadline()):
        assert dict(record.document) == items[record.id]


@pytest.mark.xdist_group("pgstac")
def test_pgstac_answers_questions_as_the_file_does_and_by_the_index_that_is_advised(
    gateway, hgs, postgres, pgstac, tmp_path
):
    config = f'[catalogues.items]\nsource = "{pgstac}"\ncollection = "naip"'
    on_file = gateway(shared("data/stac-naip-ndjson/items.ndjson"))

    def compare():
        in_place = gateway(config)
        for query in (
            "filter=gsd<0.6&sort=-naip:year,id",
            "sort=gsd&words=_ne_ al",
            "filter=NOT gsd=0.6&sort=datetime",
        ):
            first, second = (v.get(f"/search?{query}&count=true&limit=40") for v in (in_place, on_file))
            assert first.names == second.names
            assert first.header["X-Matched"] == second.header["X-Matched"]
            first, second = (v.get(f"/summary?{query}").json for v in (in_place, on_file))
            for part in "matched", "exact", "time", "grid":
                assert first[part] == second[part], part
        return in_place

    compare()
    (statement,) = re.findall(r"DELETE FROM pgstac.queryables WHERE name = 'gsd'.*", hgs("check").output)
    _, _, database = pgstac.rpartition("/")
    postgres.run(database, "SET search_path = pgstac, public", statement, "ANALYZE")
    visitor = compare()
    assert "'gsd'" not in hgs("check").output
    with plans_of("EXPLAIN") as plans:
        assert visitor.get("/search?filter=gsd>5&limit=1000").status == 404
    assert re.search(r"Index Cond: .*'gsd'", plans[0]), plans[0]


@pytest.mark.xdist_group("pgstac")
@pytest.mark.parametrize("first_rows", [0, 30])
def test_pgstac_finds_a_text_span_by_span(gateway, pgstac, monkeypatch, first_rows):
    monkeypatch.setattr(windows, "FIRST_ROWS", first_rows)
    in_place = gateway(f'[catalogues.items]\nsource = "{pgstac}"\ncollection = "naip"')
    on_file = gateway(shared("data/stac-naip-ndjson/items.ndjson"))
    for text in "01_NE", "al_":
        pages = in_place.pages(f"/search?text={text}&limit=150")
        assert [n for page in pages for n in page.names] == on_file.get(f"/search?text={text}").names != []
