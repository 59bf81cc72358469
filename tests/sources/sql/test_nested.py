"""The values within a JSON column, as columns of their own."""

import json
import re

import pytest

from tests.sources.sql.tables import config
from tests.sources.sql.test_plans import plans_of

KINDS = [("postgres", "jsonb"), ("postgres", "json"), ("mariadb", "json"), ("sqlite", "text")]


def load(server, documents, kind=None, column="metadata"):
    kind = kind or {"postgresql": "jsonb", "mariadb": "json"}.get(server.name, "text")
    database = server.create(f"CREATE TABLE t (id varchar(9) PRIMARY KEY, {column} {kind}, updated date)")
    rows = [(id, document and json.dumps(document)) for id, document in documents.items()]
    server.run(database, f"INSERT INTO t VALUES ({server.mark}, {server.mark}, '2024-01-01')", many=rows)
    return database


def scene(day, title, x, **more):
    return {
        "geometry": {"type": "Point", "coordinates": [x, 40]},
        "properties": {"datetime": f"2020-01-{day:02}T10:00:00Z", "title": title, **more},
    }


SCENES = {
    "a": scene(2, "Étang", 10, orbit=7, version="2.10", tags=["x", "y"], **{"eo:cloud_cover": 5.5}),
    "b": scene(3, "Beta", 20, orbit=12, version="2.1", tags=["z"], **{"eo:cloud_cover": 80}),
    "c": {"properties": {"datetime": None, "title": "Gamma"}},
    "d": None,
}


@pytest.mark.parametrize(("server", "kind"), KINDS, indirect=["server"])
def test_they_are_found_searched_and_sorted(server, kind, serve):
    visitor = serve(server.url(load(server, SCENES, kind)))
    assert [page.names[0] for page in visitor.pages("/search?limit=1")] == ["Beta", "Étang", "Gamma", "d"]
    for query, ids in {
        "date_on=2020-01-02": ["a"],
        "text=ÉTANG": ["a"],
        "lonmin=19&lonmax=21": ["b"],
        "filter=metadata.properties.orbit>7": ["b"],
        "filter=metadata.properties.orbit IS NULL": ["c", "d"],
        "filter=metadata.properties.version='2.1'": ["b"],
        "filter=metadata.properties.tags='y'": ["a"],
        'filter="metadata.properties.eo:cloud_cover"<6': ["a"],
        "sort=metadata.properties.eo:cloud_cover": ["a", "b", "c", "d"],
    }.items():
        answer = visitor.get(f"/search?{query}&count=true")
        assert (answer.ids, answer.header["X-Matched"]) == (ids, str(len(ids))), query
    query = {"metadata.properties.version": {"eq": "2.10"}}
    (item,) = visitor.get("/stac/search", "POST", json={"query": query}).json["features"]
    assert item["properties"]["metadata"] == SCENES["a"]


def test_a_later_value_of_another_type_is_still_found(server, gateway):
    database = load(server, SCENES)
    visitor = gateway(config(server.url(database)))
    assert visitor.get("/search").status == 200
    odd = json.dumps(scene(4, "Odd", 0, orbit=" 99", version=["2.1"]))
    server.run(database, f"INSERT INTO t (id, metadata) VALUES ('e', '{odd}')")
    assert visitor.get("/search?filter=metadata.properties.orbit>50").ids == ["e"]
    assert visitor.get("/search?filter=metadata.properties.version='2.1'").ids == ["e", "b"]


def test_settings_name_them(server, serve):
    documents = {f"n{n:03}": {"links": [{"to": f"T{n % 2}"}]} for n in range(520)}
    documents["z"] = {"links": [{"to": "T2"}], "x": {"y": "2020-01-02"}}
    url = server.url(load(server, documents))
    visitor = serve(
        url,
        'fields = { time = "metadata.x.y", title = "metadata.links.0.to" }',
        'attributes = [{ name = "To", column = "metadata.links.to" }]',
    )
    assert visitor.get("/search?date_on=2020-01-02").names == ["T2"]
    assert visitor.get(f"/search?Object={visitor.objects('c')['T2']}").ids == ["z"]


def test_a_slip_in_a_path_is_reported(server, hgs, tmp_path):
    url = server.url(load(server, SCENES))
    (tmp_path / "hgs.toml").write_text(config(url, 'fields.time = "metadata.properties.datetim"'))
    assert "did you mean 'metadata.properties.datetime'" in hgs("check").output


@pytest.mark.parametrize(
    ("column", "settings", "name"),
    [
        ("private", "", "a"),
        ("metadata", 'columns = ["id"]', "a"),
        ("metadata", 'columns = ["id", "metadata.properties.title"]', "Étang"),
    ],
)
@pytest.mark.parametrize("server", ["postgres", "sqlite"], indirect=True)
def test_what_is_not_published_stays_so(server, serve, column, settings, name):
    visitor = serve(server.url(load(server, SCENES, column=column)), settings)
    assert visitor.get("/record/c/a").names == [name]
    assert visitor.get("/explain/c.txt").status == 501  # It has no attribute to list.
    for url in "/record/c/a", "/stac/search", "/search?fields=*", "/stac/queryables":
        answer = visitor.get(url)
        assert answer.status == 200, url
        assert not re.search(r"orbit|2020-01-02|2\.10", answer.text)
    assert visitor.get(f"/search?filter={column}.properties.orbit=7").status == 400


def test_a_setting_cannot_reach_into_a_private_column(server, gateway):
    url = server.url(load(server, SCENES, column="private"))
    assert gateway(config(url, 'fields.title = "private.properties.title"')).get("/search").status == 503


def test_real_columns_come_before_nested_copies_of_them(postgres, hgs):
    real = "'a' AS k, date '2020-01-02' AS day, 10 AS lon, 40 AS lat"
    url = postgres.create_url(f"CREATE TABLE t AS SELECT {real}, '{json.dumps(SCENES['a'])}'::jsonb AS item")
    output = hgs("check", url).output
    assert re.search(r"place +longitude = lon, latitude = lat\n +time +day\n", output), output


@pytest.mark.parametrize("server", ["postgres", "sqlite"], indirect=True)
def test_the_indexes_that_check_advises_are_used(server, gateway, hgs):
    documents = {f"n{n}": {"acquired": f"{1000 + n}-01-01", "orbit": n} for n in range(2000)}
    database = load(server, documents)
    url = server.url(database)
    explain = "EXPLAIN QUERY PLAN" if server.name == "sqlite" else "EXPLAIN"
    server.run(database, *re.findall(r"(?m)^ +(CREATE INDEX .*)", hgs("check", url).output), "ANALYZE")
    assert "Each search sorts" not in hgs("check", url).output
    visitor = gateway(config(url))
    with plans_of(explain) as plans:
        assert visitor.get("/search?date_on=2020-01-01").ids == ["n1020"]
    assert "hgs_t_metadata_acquired_order" in plans[0]
