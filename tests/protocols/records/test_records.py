import pytest
from owslib.ogcapi.records import Records

from tests.sources.sql.tables import config
from tests.sources.sql.test_pgstac_changes import Store
from tests.support import serving, write_csv

ACROSS_THE_MERIDIAN = "POLYGON ((179 0, -179 0, -179 1, 179 0))"
FILE = "http://localhost/a.tif"
ROWS = [
    {"id": "a/1", "title": "Reef", "date": "2020-01-01", "wkt": ACROSS_THE_MERIDIAN, "cloud": 30, "url": FILE},
    {"id": "b", "title": "Lagoon reef", "date": "2021-01-01T10:00:00Z", "wkt": "POINT (10 20)", "cloud": 4},
    {"id": "c", "title": "Field", "date": "", "wkt": "", "cloud": 100},
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    with serving(folder, write_csv(folder / "scenes.csv", ROWS)) as server:
        yield Records(f"{server.url}/records")


def test_owslib_finds_the_catalogue(client):
    assert client.records() == ["scenes"]
    assert "/collections/{catalogId}/items" in client.api()["paths"]
    assert any(name.endswith("record-core") for name in client.conformance()["conformsTo"])


@pytest.mark.parametrize(
    ("asked", "ids", "total"),
    [
        ({"q": "REEF"}, ["b", "a/1"], 2),
        ({"bbox": [179.5, 0, 180, 1]}, ["a/1"], 1),
        ({"datetime": "2021-01-01"}, ["b"], 1),
        ({"sortby": ("cloud", "desc"), "limit": 1, "offset": 1}, ["a/1"], 3),
        ({"sortby": ("title", "asc"), "type": "dataset"}, ["c", "b", "a/1"], 3),
        ({"externalIds": "b,c", "offset": 5}, [], 2),
    ],
)
def test_owslib_searches(client, asked, ids, total):
    page = client.collection_items("scenes", **asked)
    assert ([record["id"] for record in page["features"]], page["numberMatched"]) == (ids, total)


def test_what_a_record_holds(client):
    point, reef, nowhere = client.collection_items("scenes")["features"]
    assert client.collection_item("scenes", "a/1") == reef
    assert reef["geometry"]["coordinates"][0][:3] == [[179, 0], [181, 0], [181, 1]]
    assert reef["time"] == {"interval": ["2020-01-01T00:00:00Z", "2020-01-01T23:59:59.999999Z"]}
    assert (reef["properties"]["cloud"], reef["links"][-1]["href"]) == (30, FILE)
    assert point["time"] == {"timestamp": "2021-01-01T10:00:00Z"}
    assert point["geometry"] == {"type": "Polygon", "coordinates": [[[10, 20]] * 5]}
    assert (nowhere["time"], nowhere["geometry"]) == (None, None)


@pytest.mark.parametrize("query", ["filter=a=1", "offset=-1", "sortby=nothing", "offset=9999999999"])
def test_what_is_not_applied_is_refused(gateway, query):
    answer = gateway(c=ROWS).get(f"/records/collections/c/items?{query}")
    assert (answer.status, query.partition("=")[0] in answer.json["description"]) == (400, True)


@pytest.mark.xdist_group("pgstac changes")
def test_an_order_by_a_property_that_the_first_items_lack(postgres, gateway):
    store = Store(postgres, "0.10.0")
    store.put_collection("many")
    store.put_items("many", [f"n{n}" for n in range(110)])
    store.put_items("many", ["odd"], "2019-01-01", swath=2)
    site = gateway(config(store.url, 'collection = "many"'))
    page = site.get("/records/collections/c/items?sortby=swath&limit=1").json
    assert [record["id"] for record in page["features"]] == ["odd"]
