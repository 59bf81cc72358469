"""CQL2 and the other extensions, on items."""

import gzip
import json
import random
from urllib.parse import urlencode

import cql2
import pytest

from hgs_gateway.protocols.common.cql2_temporal import TEMPORAL


def item(id, datetime="2020-01-01T00:00:00Z", at=(1, 1), collection="c", **properties):
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": id,
        "collection": collection,
        "links": [],
        "geometry": at and {"type": "Point", "coordinates": at},
        "assets": {"data": {"href": f"http://localhost/{id}.tif"}},
        "properties": {"datetime": datetime, **properties},
    }


def described(id, **more):
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    head = {"type": "Collection", "stac_version": "1.0.0", "id": id, "description": f"All of {id}"}
    return head | {"license": "CC-BY-4.0", "extent": extent, "links": []} | more


def period(start, end):
    return {"start_datetime": f"{start}T00:00:00Z", "end_datetime": f"{end}T00:00:00Z"}


ITEMS = [
    item("a", "2020-03-01T18:00:00Z", (179.5, 0), site="Église", bands=["VV", "VH"], orbits=[3, 4], s={"q": 1}, cloud=5,
         created="2024-01-01T12:00:00.5Z", updated="2024-01-01T12:00:00.5Z"),
    item("b", "2020-07-01T00:00:00Z", (10, 10), site="eglise", bands=["VV"], orbits=[4], cloud=50,
         **period("2020-01-01", "2020-12-31"),
         created="2024-01-01T13:00:00+02:00", updated="2024-01-01T13:00:00+02:00"),
    item("c", "2021-01-01T00:00:00Z", None, "d", site="EGLISE", bands=["HH", "VV", "VH"], version="2.10",
         created="2024-01-01T12:00:00Z", updated="2024-01-01T12:00:00Z"),
]  # fmt: skip


@pytest.fixture
def serve(gateway, tmp_path):
    def make(items):
        (tmp_path / "held.ndjson").write_text("\n".join(map(json.dumps, items)))
        return gateway(tmp_path / "held.ndjson")

    return make


def ids(site, **body):
    answer = site.get("/stac/search", "POST", json=body | {"limit": 1000})
    assert answer.status == 200, answer.text
    assert answer.json["numberMatched"] == len(answer.json["features"])
    return "".join(feature["id"] for feature in answer.json["features"])


FILTERS = {
    "cloud < 10": "a",
    "NOT cloud < 10": "b",
    "cloud IS NULL": "c",
    "10 > cloud": "a",
    "cloud BETWEEN 5 AND 50 AND site LIKE '_glise'": "ab",
    "collection = 'd' OR id IN ('a')": "ca",
    "CASEI(site) = CASEI('Eglise')": "cb",
    "ACCENTI(site) = ACCENTI('Eglise')": "a",
    "ACCENTI(CASEI(site)) LIKE ACCENTI(CASEI('ÉGL%'))": "cab",
    "CASEI(site) > CASEI('F')": "a",
    "S_INTERSECTS(geometry, BBOX(179, -1, -179, 1))": "a",
    "NOT S_INTERSECTS(geometry, POINT(10 10))": "a",
    "S_INTERSECTS(POLYGON((0 -1, 20 0, 10 20, 0 -1)), geometry) OR cloud = 5": "ab",
    "geometry IS NULL": "c",
    "datetime <= '2020-03-01'": "a",
    "datetime = DATE('2020-07-01')": "b",
    "datetime > '2020-03-01'": "cb",
    "T_INTERSECTS(datetime, DATE('2020-03-01'))": "ab",
    "T_AFTER(datetime, INTERVAL('..', '2020-12-31'))": "c",
    "T_BEFORE(created, TIMESTAMP('2024-01-01T12:00:00Z'))": "b",
    "updated > '2024-01-01T12:00:00Z'": "a",
    "A_CONTAINS(bands, ('VH', 'VV'))": "ca",
    "A_CONTAINEDBY(bands, ('VH', 'VV'))": "ab",
    "A_EQUALS(bands, ('VH', 'VV'))": "a",
    "A_OVERLAPS(orbits, (1, 3))": "a",
    "NOT A_OVERLAPS(orbits, (1, 3))": "b",
    "A_CONTAINS(('VV', 'HV'), bands)": "b",
    "s.q = 1": "a",
    "version = '2.10'": "c",
    "version = '2.1'": "",
}


def test_filters_as_text_and_as_json(serve):
    site = serve(ITEMS)
    for text, wanted in FILTERS.items():
        tree = cql2.parse_text(text).to_json()
        assert ids(site, filter=tree) == ids(site, filter=text) == wanted, text
        for given in {"filter": text}, {"filter": json.dumps(tree), "filter-lang": "cql2-json"}:
            found = site.get(f"/stac/search?{urlencode(given)}").json["features"]
            assert "".join(feature["id"] for feature in found) == wanted, given
    assert site.get("/search?" + urlencode({"filter": "A_EQUALS(bands, ('VV'))"})).names == ["b"]


def test_temporal_functions_agree_with_the_cql2_library(serve):
    chance, days = random.Random(0), [f"2020-01-0{day}" for day in range(1, 6)]
    pairs = [(a, b) for a in days for b in days if a < b]
    held = [item(chr(97 + n), None, **period(*pair)) for n, pair in enumerate(pairs)]
    site = serve(held)
    own = {"interval": [{"property": "start_datetime"}, {"property": "end_datetime"}]}
    for name in TEMPORAL:
        for pair in [("2020-01-02", "2020-01-04"), chance.choice(pairs)]:
            arguments = chance.sample([own, {"interval": [*period(*pair).values()]}], 2)
            tree = {"op": name.replace("by", "By"), "args": arguments}
            wanted = [each["id"] for each in held if cql2.Expr(tree).matches(each)]
            assert sorted(ids(site, filter=tree)) == wanted, tree


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("S_WITHIN(geometry, BBOX(0, 0, 1, 1))", "has s_within"),
        ("cloud + 1 < 2", "must compare fields"),
        ("S_INTERSECTS(site, BBOX(0, 0, 1, 1))", "only on geometry"),
        ("T_AFTER(cloud, DATE('2020-01-01'))", "only on times"),
        ("S_INTERSECTS(geometry, BBOX(0, 99, 1, 1))", "latitudes"),
        ("cloud = site", "two fields"),
        ({"op": "=", "args": [{"property": "cloud"}]}, "number of values"),
        ({"op": "and", "args": 5}, "must compare"),
        ({"op": "<", "args": [{"property": "cloud"}, None]}, "plain value"),
        ({"op": [], "args": [{"property": 1}]}, "must compare"),
        ({"args": [{"property": "cloud"}]}, "must compare"),
        ({"op": "or", "args": [True] * 500}, "over 100 tests"),
        (json.loads('{"op": "not", "args": [' * 27 + "true" + "]}" * 27), "nested"),
    ],
)
def test_what_is_not_applied_is_refused(serve, given, words):
    answer = serve(ITEMS).get("/stac/search", "POST", json={"filter": given})
    assert (answer.status, words in answer.json["description"]) == (400, True), answer.text


def test_times_and_lists_in_query_and_sortby(serve):
    site = serve(ITEMS)
    for name in "created", "updated":
        assert ids(site, query={name: {"gt": "2024-01-01T12:00:00Z"}}) == "a"
        assert ids(site, sortby=[{"field": name}]) == "bca"
    assert ids(site, sortby=[{"field": "properties.datetime", "direction": "desc"}]) == "cba"
    assert ids(site, sortby=[{"field": "start_datetime", "direction": "desc"}]) == "cab"
    for query in {"orbits": {"in": [3]}}, {"bands": {"eq": ["VV", "VH"]}}, {"s.q": {"eq": 1}}:
        assert ids(site, query=query) == "a"
    assert ids(site, datetime="2020-03-01") == ids(site, datetime="2020-02-01/2020-03-01") == "ab"


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ("geometry,properties.cloud", {"cloud": 5}),
        ("+cloud", {"cloud": 5}),
        ("-properties,properties.s.q", {"s": {"q": 1}}),
    ],
)
def test_fields(serve, fields, wanted):
    (found,) = serve(ITEMS).get(f"/stac/search?ids=a&fields={fields}").json["features"]
    assert found["properties"] == wanted
    assert ("geometry" in found, found["id"]) == ("geometry" in fields, "a")


def test_fields_may_only_exclude(serve):
    body = {"ids": ["a"], "fields": {"exclude": ["assets", "properties.site"]}}
    (found,) = serve(ITEMS).get("/stac/search", "POST", json=body).json["features"]
    assert found["properties"].keys() == ITEMS[0]["properties"].keys() - {"site"}
    assert "assets" not in found


def test_aggregations(serve):
    def scene(number):
        is_odd = number % 2 == 1
        time = "2021-01-01T00:00:00Z" if is_odd else "2020-01-01T00:00:00Z"
        properties = {"eo:cloud_cover": 9 * number, "platform": "y" if is_odd else "x"}
        return item(str(number), time, collection="d" if number < 2 else "c", **properties)

    site = serve([scene(number) for number in range(6)])
    names = [each["name"] for each in site.get("/stac/aggregations").json["aggregations"]]
    answer = site.get("/stac/aggregate", "POST", json={"aggregations": names, "filter": "eo:cloud_cover < 40"})
    found = {
        each["name"]: each.get("value") or {b["key"]: b["frequency"] for b in each["buckets"]}
        for each in answer.json["aggregations"]
    }
    assert found.items() >= {
        "total_count": 5, "datetime_min": "2020-01-01T00:00:00Z", "datetime_max": "2021-01-01T00:00:00Z",
        "datetime_frequency": {"2020-01-01T00:00:00Z": 3, "2021-01-01T00:00:00Z": 2},
        "collection_frequency": {"c": 3, "d": 2}, "platform_frequency": {"x": 3, "y": 2},
        "cloud_cover_frequency": {"0-10": 2, "10-30": 2, "30-50": 1}, "grid_frequency": {"0,0,5,5": 5},
    }.items()  # fmt: skip
    for name in "total_count", "datetime_max", "collection_frequency":
        asked = {"aggregations": [name], "filter": "eo:cloud_cover < 40"}
        (alone,) = site.get("/stac/aggregate", "POST", json=asked).json["aggregations"]
        assert alone in answer.json["aggregations"]
    assert site.get("/stac/collections/d/aggregate").json["aggregations"][0]["value"] == 2
    misspelt = site.get("/stac/aggregate?aggregations=platfrom_frequency")
    assert misspelt.status == 400
    assert "did you mean 'platform_frequency'" in misspelt.json["description"]


@pytest.mark.parametrize(
    "path",
    ["/stac/search", "/search", "/search?format=csv&fields=*", "/records/collections/held/items"],
)
def test_replies_are_compressed_for_those_who_ask(serve, path):
    site = serve([item(f"scene-{n}") for n in range(60)])
    plain = site.get(path, headers={"Accept-Encoding": "gzip;q=0"})
    with site.app.test_client().get(path, headers={"Accept-Encoding": "br, gzip"}) as packed:
        assert packed.headers["Content-Encoding"] == "gzip"
        assert "Accept-Encoding" in plain.headers["Vary"]
        assert gzip.decompress(packed.data) == plain.body
        assert len(packed.data) < len(plain.body) / 4


def test_pgstac_in_place_answers_as_an_index_does(gateway, postgres, tmp_path):
    for id in "cd":
        folder = tmp_path / "items" / id
        folder.mkdir(parents=True)
        point = {"type": "Point", "coordinates": [-99, 0]}
        held = [each | {"geometry": each["geometry"] or point} for each in ITEMS if each["collection"] == id]
        (folder / "items.ndjson").write_text("\n".join(map(json.dumps, held)))
        (folder / "collection.json").write_text(json.dumps(described(id)))
    database = postgres.create_pgstac(*folder.parent.iterdir())
    live = gateway(f'[catalogues.live]\nsource = "{postgres.url(database)}"\ntable = "pgstac.items"')
    index = gateway(folder.parent)
    for text in FILTERS:
        assert ids(live, filter=text) == ids(index, filter=text), text
    assert ids(live, sortby="-datetime") == "cba"
    assert (
        ids(live, collections=["d"]),
        live.get("/stac/search?limit=2").json["numberMatched"],
    ) == ("c", 3)
