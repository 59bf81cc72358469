import json
import math
import random
from datetime import datetime
from urllib.parse import quote, urlencode

import pystac
import pytest

from tests.sources import synthetic
from tests.support import shared


def row(id, start="2020-01-01T00:00:00Z", end=None, where="POINT (10 10)", **more):
    return {
        "id": id,
        "title": f"Scene {id}",
        "start_time": start,
        "end_time": start if end is None else end,
        "footprint": where,
        **more,
    }


ROWS = [
    row(
        "fiji",
        "2021-06-01T10:00:00Z",
        where="POLYGON ((179 -17, -179 -17, -179 -16, 179 -16.5, 179 -17))",
        cloud="9.5",
        platform="spot",
        url="https://localhost/fiji",
    ),
    row(
        "peru",
        "2021-05-01",
        where="POLYGON ((-77 -17, -77 -16, -76 -16, -76 -17.5, -77 -17))",
        cloud="10",
        platform="7",
        gsd="fine",
    ),
    row(
        "pole",
        "2020-03-01T00:00:00Z",
        where="POINT (45 90)",
        cloud="80",
        platform="ers",
        code="007",
    ),
    row("edge", "2020-02-01T00:00:00Z", where="POINT (-180 5)", platform="Spot"),
    row("a/b ?#~é", where=None),
    row("ongoing", "2019-01-01", ""),
    row("double", "2018-01-01", cloud="1"),
    row("double", "2018-01-01", cloud="2"),
    row("ice age", "-20000-01-01", "-10000-01-01"),
    row("undated", "", ""),
]


@pytest.fixture
def site(gateway):
    return gateway(
        '[catalogues.scenes]\nsource = "scenes.csv"\nfields = { id = "id", uri = "url" }',
        scenes=ROWS,
    )


def as_in_an_address(value):
    if isinstance(value, dict):
        return json.dumps(value)
    if isinstance(value, list):
        return ",".join(map(str, value))
    return value


def pages(site, method, **parameters):
    if method == "GET":
        texts = {name: as_in_an_address(value) for name, value in parameters.items()}
        link = {"href": f"/stac/search?{urlencode(texts)}"}
    else:
        link = {"href": "/stac/search", "method": "POST", "body": parameters}
    while link:
        body = {"json": link["body"]} if "body" in link else {}
        answer = site.get(link["href"], link.get("method", "GET"), **body)
        assert (answer.status, answer.headers["Content-Type"]) == (200, "application/geo+json"), answer.text
        yield answer.json
        link = next((link for link in answer.json["links"] if link["rel"] == "next"), None)


def items(site, method="POST", **parameters):
    return [item for page in pages(site, method, **parameters) for item in page["features"]]


def ids(site, method="POST", **parameters):
    return [item["id"].partition("~~")[0] for item in items(site, method, **parameters)]


def polygon(*points):
    return {"type": "Polygon", "coordinates": [[*map(list, points), list(points[0])]]}


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize(
    ("parameters", "wanted"),
    [
        ({"bbox": [178, -20, -178, -15]}, "fiji"),
        ({"bbox": [-100, -20, 0, 100, -15, 9]}, "peru"),
        ({"bbox": [-10, 89, -9, 90]}, "pole"),
        ({"intersects": {"type": "Point", "coordinates": [180, 5, 0]}}, "edge"),
        ({"intersects": {"type": "Point", "coordinates": [-100, 90]}}, "pole"),
        ({"intersects": polygon((170, -30), (-170, -30), (-170, -10))}, ""),
        ({"intersects": polygon((170, -30), (-170, -30), (178, 0))}, "fiji"),
        ({"intersects": {"type": "LineString", "coordinates": [[-77, -17.2], [-76.5, -17.5]]}}, ""),
        ({"datetime": "2021-05-01T23:59:59.5Z"}, "peru ongoing"),
        ({"datetime": "2021-05-02T01:00:00+01:00/.."}, "fiji ongoing"),
        ({"datetime": "/2018-06-01T00:00:00Z"}, "double double ice age"),
        ({"ids": ["double", "pole", "none"]}, "pole double double"),
        ({"ids": ["pole"], "bbox": [0, 0, 1, 1]}, ""),
        ({"collections": ["none"]}, ""),
        ({"q": ["SCENE FIJ", "eru"]}, "fiji peru"),
        ({"query": {"cloud": {"gt": 2, "lt": 10}}}, "fiji"),
        ({"query": {"properties.cloud": {"gte": 10, "lte": 80}}}, "peru pole"),
        ({"query": {"cloud": {"in": [10.0, 80]}}}, "peru pole"),
        ({"query": {"cloud": {"lt": "10.5", "neq": "2.0", "gt": "1"}}}, "fiji peru"),
        ({"query": {"platform": {"eq": "spot"}}}, "fiji"),
        ({"query": {"platform": {"neq": "spot"}}}, "peru pole edge"),
        ({"query": {"platform": {"startsWith": "S", "endsWith": "t", "contains": "po"}}}, "edge"),
        ({"query": {"source:gsd": {"eq": "fine"}, "id": {"gt": "p"}}}, "peru"),
        ({"sortby": ["-cloud"], "query": {"cloud": {"gt": 5}}}, "pole peru fiji"),
        (
            {"sortby": ["+datetime"], "ids": ["undated", "fiji", "ice age", "pole"]},
            "ice age pole fiji undated",
        ),
        (
            {"sortby": ["-platform", "id"], "datetime": "2020-01-15T00:00:00Z/.."},
            "fiji pole edge peru ongoing",
        ),
    ],
)
def test_searches(site, method, parameters, wanted):
    assert " ".join(ids(site, method, limit=1, **parameters)) == wanted


@pytest.mark.parametrize("limit", [1, 7, 60])
def test_sorted_pages_are_the_whole_in_order(gateway, limit):
    rows = synthetic.rows(150) + [row(f"tied{n}", "1800-01-01") for n in range(30)]
    site = gateway(a=rows[::2], b=rows[1::2])
    everything = items(site, limit=1000)

    def values(item):
        properties = item["properties"]
        start = (
            None
            if properties.get("hgs:dates") == []
            else datetime.fromisoformat(properties["datetime"] or properties["start_datetime"]).timestamp()
        )
        return {"datetime": start, "cloud": properties.get("cloud")}

    for order in (
        ["+datetime"],
        ["+datetime", "-cloud"],
        ["-datetime", "+cloud"],
        ["-cloud", "+datetime"],
    ):

        def key(item, order=order):
            held = [(values(item)[term[1:]], int(term[0] + "1")) for term in order]
            return [math.inf if value is None else sign * value for value, sign in held]

        assert items(site, limit=limit, sortby=order) == sorted(everything, key=key)


def test_every_record_is_a_valid_item_at_its_own_address(site):
    found = items(site, limit=3)
    assert len({item["id"] for item in found}) == len(ROWS)
    for item in found:
        pystac.validation.validate_dict(item)
        assert site.get(item["links"][0]["href"]).json == item
        assert site.get(f"/stac/collections/scenes/items/{quote(item['id'], safe='')}").json == item
        assert items(site, ids=[item["id"]]) == [item]


def test_what_items_hold(site):
    by_id = {item["id"]: item for item in items(site)}
    assert by_id["fiji"]["bbox"] == [179, -17, -179, -16]
    assert by_id["fiji"]["geometry"]["type"] == "MultiPolygon"
    assert by_id["fiji"]["assets"] == {"data": {"href": "https://localhost/fiji", "roles": ["data"]}}
    assert by_id["peru"]["geometry"] == polygon((-77, -17), (-76, -17.5), (-76, -16), (-77, -16))
    assert site.get(by_id["peru"]["assets"]["record"]["href"]).names == ["Scene peru"]
    assert by_id["peru"]["properties"] == {
        "datetime": "2021-05-01T00:00:00Z",
        "start_datetime": "2021-05-01T00:00:00Z",
        "end_datetime": "2021-05-01T23:59:59.999999Z",
        "title": "Scene peru",
        "cloud": 10,
        "platform": "7",
        "source:gsd": "fine",
        "eo:cloud_cover": 10,
    }
    assert by_id["pole"]["properties"]["code"] == "007"
    first, last = "0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"
    for id, wanted in {
        "ongoing": ["2019-01-01T00:00:00Z", last, ["2019-01-01/.."]],
        "ice age": [first, first, ["-20000-01-01/-10000-01-01"]],
        "undated": [first, last, []],
    }.items():
        assert [by_id[id]["properties"][n] for n in ("start_datetime", "end_datetime", "hgs:dates")] == wanted


def test_collections_have_their_real_extents(gateway):
    by_id = {row["id"]: row for row in ROWS}
    site = gateway(pacific=[by_id["fiji"], by_id["edge"]], wide=[by_id["peru"], by_id["pole"], by_id["ongoing"]])
    pacific, wide = site.get("/stac/collections").json["collections"]
    assert pacific["extent"] == {
        "spatial": {"bbox": [[179, -17, -179, 5]]},
        "temporal": {"interval": [["2020-02-01T00:00:00Z", "2021-06-01T10:00:00Z"]]},
    }
    assert wide["extent"] == {
        "spatial": {"bbox": [[-77, -17.5, 45, 90]]},
        "temporal": {"interval": [["2019-01-01T00:00:00Z", None]]},
    }
    for document in pacific, wide, site.get("/stac").json:
        pystac.validation.validate_dict(document)
    assert ids(site, limit=2, sortby=[{"field": "collection", "direction": "desc"}]) == [
        "peru",
        "pole",
        "ongoing",
        "fiji",
        "edge",
    ]
    assert ids(site, query={"source:gsd": {"eq": "fine"}}) == ["peru"]
    assert site.get("/stac/collections/wide/items?limit=1").json["numberMatched"] == 3


def test_queryables_name_what_query_takes(site):
    found = site.get("/stac/collections/scenes/queryables").json["properties"]
    assert {n: p["type"] for n, p in found.items()} == {
        "id": "string",
        "title": "string",
        "cloud": "number",
        "platform": "string",
        "source:gsd": "string",
        "code": "string",
        "eo:cloud_cover": "number",
        "geometry": "object",
        # Columns that have another name in an item can still be asked for by their own.
        "gsd": "string",
        "url": "string",
        "start_time": "string",
        "end_time": "string",
    } | dict.fromkeys(("collection", "datetime", "start_datetime", "end_datetime", "updated"), "string")
    assert (found["cloud"]["minimum"], found["cloud"]["maximum"]) == (1, 80)
    assert ids(site, filter="gsd = 'fine'") == ids(site, filter="source:gsd = 'fine'") == ["peru"]
    assert found["platform"]["enum"] == ["7", "Spot", "ers", "spot"]
    assert [name for name in found if not ids(site, filter=f'"{name}" IS NOT NULL')] == ["updated"]


@pytest.mark.parametrize(
    "folder",
    ["stac-pc-items", "stac-sentinel3", "stac-sentinel2-antimeridian", "stac-null-geometry"],
)
def test_stac_items_go_out_whole(gateway, folder):
    stored = [json.loads(path.read_text()) for path in shared(f"data/{folder}").rglob("*json")]
    by_id = {
        item["id"]: item
        for some in stored
        for item in (some if isinstance(some, list) else [some])
        if "geometry" in item
    }
    found = [item for item in items(gateway(shared(f"data/{folder}"))) if item["id"] in by_id]
    assert found
    for item in found:
        assert item["properties"].keys() >= by_id[item["id"]]["properties"].keys()
        assert item["assets"].keys() == by_id[item["id"]]["assets"].keys()
        assert item.get("stac_extensions") == by_id[item["id"]].get("stac_extensions")
        assert item["collection"] == by_id[item["id"]].get("collection", folder)
        pystac.validation.validate_dict(item | {"stac_version": "1.1.0", "stac_extensions": []})


def test_a_stored_item_is_cut_relinked_and_stripped_of_passwords(gateway, tmp_path):
    item = {
        "type": "Feature", "stac_version": "1.0.0", "id": "x", "geometry": polygon((179, 0), (-179, 0), (-179, 1)),
        "properties": {"datetime": "2020-01-01T00:00:00Z", "big": 2**70, "hush": "secret"},
        "links": [{"rel": "self", "href": "https://localhost/x/x.json"}, {"rel": "root", "href": "../catalog.json"}],
        "assets": {"a": {"href": "./a.tif"}, "b": {"href": "ftp://me:pw@localhost/b"}},
    }  # fmt: skip
    (tmp_path / "x.json").write_text(json.dumps(item))
    (found,) = items(gateway(tmp_path / "x.json"))
    assert found["bbox"] == [179, 0, -179, 1]
    assert found["properties"] == item["properties"]
    assert [a["href"] for a in found["assets"].values()] == [
        "https://localhost/x/a.tif",
        "ftp://localhost/b",
    ]
    assert [link["rel"] for link in found["links"]] == [
        "self",
        "root",
        "parent",
        "collection",
        "via",
    ]
    site = gateway('[catalogues.x]\nsource = "x.json"\ncolumns = ["id", "geometry", "datetime"]')
    assert ids(site) == ["x"]
    assert "secret" not in site.get("/stac/search").text
    assert site.get("/stac/search", "POST", json={"query": {"hush": {"eq": "secret"}}}).status == 400


def test_closed_catalogues_stay_closed(gateway):
    site = gateway(
        '[catalogues.a]\nsource = "a.csv"\n[catalogues.hush]\nsource = "hush.csv"\nallow = "127.0.2.1"',
        a=ROWS[:1],
        hush=ROWS[1:2],
    )
    assert ids(site) == ["fiji"]
    for path in "", "/collections", "/queryables":
        assert not {"hush", "gsd"} & set(site.get(f"/stac{path}").text.replace(":", '"').split('"'))
    for path in (
        "search?collections=hush",
        "collections/hush",
        "collections/hush/items",
        "collections/hush/items/peru",
        "collections/hush/queryables",
    ):
        answer = site.get(f"/stac/{path}")
        assert (answer.status, answer.json["code"]) == (403, "Forbidden")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("datetime=2020-01-01T10:00:00", "a time and a zone"),
        ("bbox=0,1,1,0", "southern one first"),
        ("limit=0", "above 0"),
        ("filter=a=1", "not a field here"),
        ("filter=cloud=1&filter-lang=cql-json", "cql2-text or cql2-json"),
        ("filter=cloud=1&filter-crs=EPSG:3857", "only be CRS84"),
        ("offset=1", "no parameter"),
        ("bbbox=1", "did you mean 'bbox'"),
        ('query={"clod":{"lt":1}}', "did you mean 'cloud'"),
        ('query={"cloud":{"like":1}}', "no operator 'like'"),
        ("sortby=nothing", "/stac/queryables"),
        ("token=x", "not one of ours"),
    ],
)
def test_bad_requests_name_their_cause(site, query, words):
    answer = site.get(f"/stac/search?{query}")
    assert answer.status == 400
    assert words in answer.json["description"]


def test_a_large_outline_is_taken_but_not_an_endless_one(site):
    outline = polygon(*((n / 20_000, 5 + n % 2 / 7) for n in range(20_000)), (30, 5), (20, 20), (0, 20))
    assert "ongoing" in ids(site, intersects=outline)
    assert site.get("/stac/search", "POST", data=b" " * (3 << 20)).status == 413
    assert site.get("/stac/search", "POST", data=b'{"q":' + b"[" * 900 + b"]" * 900 + b"}").status == 400


def test_no_posted_search_is_a_server_error(site):
    chance = random.Random(0)
    words = [
        "cloud",
        "id",
        "eq",
        "in",
        "lt",
        "type",
        "Point",
        "Polygon",
        "GeometryCollection",
        "coordinates",
        "geometries",
        "field",
        "direction",
        "datetime",
        "",
        "\0",
        "..",
        "2020-01-01T00:00:00Z",
    ]

    def value(depth):
        kind = chance.randrange(5 if depth else 3)
        if kind < 3:
            return chance.choice([*words, None, True, 0, -1, 2, 1e308, 2**63, 0.5])
        inner = [value(depth - 1) for _ in range(chance.choice([0, 1, 1, 2, 4]))]
        return inner if kind == 3 else {chance.choice(words): item for item in inner}

    makers = {
        "query": lambda: {"cloud": {chance.choice(["eq", "in", "lt", "contains"]): value(2)}},
        "intersects": lambda: {
            "type": chance.choice(["Point", "Polygon", "LineString"]),
            "coordinates": value(3),
        },
    }
    statuses = set()
    for _ in range(1500):
        name = chance.choice(
            [
                "bbox",
                "intersects",
                "datetime",
                "ids",
                "collections",
                "q",
                "query",
                "sortby",
                "limit",
                "token",
            ]
        )
        body = {name: makers[name]() if name in makers and chance.random() < 0.7 else value(3)}
        status = site.get("/stac/search", "POST", json=body).status
        statuses.add(status)
        assert status < 500, body
    assert statuses == {200, 400}


@pytest.mark.parametrize(("others", "title"), [([], "Only A"), ([{"id": "y", "collection": "b"}], "held")])
def test_a_stored_collection_describes_only_a_catalogue_that_is_all_its_own(gateway, tmp_path, others, title):
    folder = tmp_path / "held"
    folder.mkdir()
    common = {"stac_version": "1.0.0", "links": []}
    item = common | {
        "type": "Feature",
        "id": "x",
        "collection": "a",
        "geometry": None,
        "assets": {},
        "properties": {"datetime": "2020-01-01T00:00:00Z"},
    }
    collection = common | {"type": "Collection", "id": "a", "title": "Only A", "extent": {}}
    for document in collection, item, *(item | other for other in others):
        (folder / f"{document['id']}.json").write_text(json.dumps(document))
    site = gateway(folder)
    assert site.get("/stac/collections/held").json["title"] == title
    assert [item["hgs:collection"] for item in items(site, query={"hgs:collection": {"eq": "a"}})] == ["a"]
