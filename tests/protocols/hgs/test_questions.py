"""filter, intersects, words, sort, count, fields and /summary."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from urllib.parse import urlencode

import pytest

from tests.support import shared

COLUMNS = (
    "id",
    "title",
    "time",
    "lon",
    "lat",
    "cloud_cover",
    "platform",
    "code",
    "version",
    "night",
)
ROWS = [
    dict(zip(COLUMNS, row, strict=True))
    for row in [
        ("a", "Récif du nord", "2020-01-01T23:59:59Z", 179.5, -17, 5, "spot", "007", "2.1", "true"),
        ("b", "North reef", "2020-01-02T00:00:00Z", -179.5, -17, 50, "ers", "7", "2.10", "false"),
        ("c", "Reef, north coast", "2020-03-01T00:00:00Z", 10.2, 40.2, "", "spot", "12", "3", ""),
        ("d", "Field", "2021-06-01T00:00:00Z", 11.8, 41.8, 9.5, "", "100", "", "true"),
        ("e", "Field", "", 10.4, 40.1, 100, "ers", "", "2.1", "false"),
    ]
]  # fmt: skip


@pytest.fixture
def visitor(gateway):
    return gateway(c=ROWS)


def ask(visitor, path="/search", **parameters):
    return visitor.get(f"{path}?{urlencode(parameters)}")


@pytest.mark.parametrize(
    ("filter", "ids"),
    [
        ("cloud_cover < 10", "da"),
        ("10 > properties.cloud_cover", "da"),
        ("NOT cloud_cover < 10", "be"),
        ("cloud_cover IS NULL", "c"),
        ("cloud_cover NOT BETWEEN 5 AND 50", "e"),
        ("cloud_cover < 10 AND NOT platform = 'ers'", "a"),
        ("NOT (cloud_cover < 10 AND platform = 'spot')", "be"),
        ("platform <> 'spot' OR cloud_cover = 9.5", "dbe"),
        ("platform NOT IN ('spot', 'x')", "be"),
        ("code = '007'", "a"),
        ("code < '2'", "dca"),
        ("version = '2.1'", "ae"),
        ("night = true", "da"),
        ("title LIKE '%reef'", "b"),
        ("CASEI(title) LIKE CASEI('reef%')", "c"),
        ("datetime = '2020-01-01'", "a"),
        ("time > DATE('2020-01-01') AND datetime < TIMESTAMP('2020-03-01T00:00:00Z')", "b"),
        ("lon < -179", "b"),
        ("platform = 'spot'' OR ''1''=''1'", ""),
    ],
)
def test_filter(visitor, filter, ids):
    answer = ask(visitor, filter=filter, count="true", limit=1)
    assert (answer.header["Applied"], answer.header["X-Matched"]) == ("filter count", str(len(ids)))
    assert "".join(ask(visitor, filter=filter).ids) == ids


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("filter", "cloud < 10", "Near names are: cloud_cover"),
        ("sort", "-clod_cover", "Near names are: cloud_cover"),
        ("fields", "platfrom", "Near names are: platform"),
        ("filter", "cloud_cover <", "not CQL2 text"),
        ("filter", "cloud_cover < 10 rubbish", "not CQL2 text"),
        ("filter", "platform = spot", "write 'spot'"),
        ("filter", "cloud_cover < 'few'", "Give a number"),
        ("filter", "code = 7", "text in single quotes"),
        ("filter", "S_CROSSES(geometry, POINT(0 0))", "must compare fields with values"),
        ("filter", "(" * 13 + "night" + ")" * 13, "nested over 12 deep"),
        ("filter", "NOT " * 1000 + "night", "100 tests"),
        ("filter", "lon = " + "1+" * 1500 + "1", "100 tests"),
        ("filter", "night" + " IS NULL" * 900, "100 tests"),
        ("intersects", "POLYGON ((0 0, 1", "not a usable geometry"),
        ("intersects", "POINT (500000 4000000)", "not a usable geometry"),
        ("count", "perhaps", "A good value is true"),
    ],
)
def test_bad_values_are_explained(visitor, name, value, words):
    for path in "/search", "/summary":
        answer = ask(visitor, path, **{name: value})
        assert answer.status == 400
        assert words in answer.header["Error"]


def test_a_catalogue_that_lacks_the_field_has_no_matches_and_sorts_last(gateway):
    visitor = gateway(c=ROWS, other=[{"id": "z", "time": "2030-01-01"}])
    assert ask(visitor, filter="NOT cloud_cover > 6").ids == ["a"]
    assert "".join(ask(visitor, sort="-cloud_cover").ids) == "ebdazc"


@pytest.mark.parametrize(
    ("words", "ids"),
    [
        ("NORD recif", "a"),
        ("north reef", "cb"),
        ('"north reef"', "b"),
        ("reef ers", "b"),
        ("x", ""),
    ],
)
def test_words(visitor, words, ids):
    assert "".join(ask(visitor, words=words).ids) == ids


@pytest.mark.parametrize(
    ("area", "ids"),
    [
        ("POLYGON ((10 40, 12 40, 10 42, 10 40))", "ce"),
        ("POLYGON ((179 -18, -179 -18, -179 -16, 179 -15, 179 -18))", "ba"),
        ('{"type": "Feature", "geometry": {"type": "Point", "coordinates": [11.8, 41.8]}}', "d"),
    ],
)
def test_intersects(visitor, area, ids):
    answer = ask(visitor, intersects=area)
    assert ("".join(answer.ids), answer.header["Applied"]) == (ids, "intersects")


@pytest.mark.parametrize(
    ("sort", "ids"),
    [
        ("cloud_cover", "adbec"), ("-cloud_cover", "ebdac"), ("datetime", "abcde"),
        ("-datetime", "dcbae"), ("platform,-cloud_cover", "ebacd"), ("platform", "becad"),
        ("code", "adcbe"),
    ],
)  # fmt: skip
def test_any_order_is_paged_with_the_same_total(visitor, sort, ids):
    pages = list(visitor.pages(f"/search?sort={sort}&limit=2&count=true"))
    assert "".join(id for page in pages for id in page.ids) == ids
    assert [page.header["X-Matched"] for page in pages] == ["5"] * 3


def test_fields_in_each_format(visitor):
    asked = {"fields": "cloud_cover,code,night", "filter": "id = 'a'"}
    answer = ask(visitor, **asked)
    assert answer.entries[0].all("X-Field") == ["cloud_cover: 5", "code: 007", "night: true"]
    assert answer.header.all("X-Field-Type") == [
        "cloud_cover: number",
        "code: text",
        "night: boolean",
    ]
    (row,) = csv.DictReader(io.StringIO(ask(visitor, **asked, format="csv").text))
    assert (row["cloud_cover"], row["code"]) == ("5", "007")
    (feature,) = ask(visitor, **asked, format="geojson").json["features"]
    assert feature["properties"].items() >= {"cloud_cover": 5, "code": "007", "night": True}.items()


def test_lists_nested_values_and_assets(gateway, tmp_path):
    items = [
        {
            "type": "Feature", "stac_version": "1.0.0", "id": id, "geometry": None, "links": [],
            "assets": {"red": {"href": f"https://localhost/{id}.tif"}},
            "properties": {"datetime": "2020-01-01T00:00:00Z", "bands": bands, "sun": {"height": sun}},
        }
        for id, bands, sun in [("a", ["red", "nir"], 40), ("b", ["nir"], 9), ("c", [], 100)]
    ]  # fmt: skip
    path = tmp_path / "items.ndjson"
    path.write_text("\n".join(map(json.dumps, items)))
    visitor = gateway(path)
    assert ask(visitor, filter="bands = 'nir'").names == ["a", "b"]
    assert ask(visitor, filter="NOT bands = 'red'").names == ["b", "c"]  # An empty list is a value.
    assert ask(visitor, filter="sun.height > 10", sort="-sun.height").names == ["c", "a"]
    lines = ask(visitor, fields="*").entries[0].all("X-Field")
    assert {"bands: red, nir", "sun.height: 40", "asset red: https://localhost/a.tif"} <= set(lines)


def test_summary(gateway):
    visitor = gateway(c=ROWS + [ROWS[0] | {"id": f"a{n}"} for n in range(20)])
    found, ids = ask(visitor, "/summary/c", fields="version").json, visitor.objects("c")
    assert (found["matched"], found["exact"], found["catalogues"]) == (25, True, {"c": 25})
    assert found["fields"]["platform"] == [
        {"value": "spot", "count": 22, "id": int(ids["spot"])},
        {"value": "ers", "count": 2, "id": int(ids["ers"])},
    ]
    assert {(e["value"], e["count"]) for e in found["fields"]["version"]} == {
        ("2.1", 22),
        ("2.10", 1),
        ("3", 1),
    }
    clear, *others = found["fields"]["cloud_cover"]
    assert (clear["min"], clear["below"], clear["count"]) == (0, 10, 22)
    for entry in clear, *others:
        assert len(ask(visitor, Object=entry["id"]).ids) == entry["count"]
    assert found["time"][0] == {
        "start": "2020-01-01T00:00:00Z",
        "end": "2020-02-01T00:00:00Z",
        "count": 22,
    }
    assert sum(step["count"] for step in found["time"]) == 24
    assert found["grid"] == [
        {"bbox": [-180, -20, -175, -15], "count": 1},
        {"bbox": [10, 40, 15, 45], "count": 3},
        {"bbox": [175, -20, 180, -15], "count": 21},
    ]
    near = ask(visitor, "/summary", lonmin=10, lonmax=11, latmin=40, latmax=41).json
    assert (near["matched"], len(near["grid"])) == (2, 2)


def test_a_global_record_is_not_drawn_at_the_origin(gateway):
    boxes = {"world": "-180,-90,180,90", "fiji": "179,-18,-179.5,-17"}
    found = gateway(c=[{"id": id, "bbox": box} for id, box in boxes.items()]).get("/summary").json
    assert (found["wide"], found["grid"]) == (1, [{"bbox": [175, -20, 180, -15], "count": 1}])


def test_a_count_that_passes_its_budget_says_so(gateway, postgres):
    database = postgres.create(
        "CREATE TABLE t AS SELECT n AS id, date '2020-01-01' + n AS day FROM generate_series(1, 30000) n",
        "CREATE INDEX ON t (day)",
        "CREATE TABLE pause AS SELECT 0.0 AS seconds",
        """CREATE FUNCTION slow(int) RETURNS bool LANGUAGE sql AS $$ SELECT CASE WHEN $1 > 5 OR
            strpos(current_query(), 'count(') = 0 THEN true ELSE pg_sleep(seconds) IS NOT NULL END FROM pause $$""",
    )
    visitor = gateway(f"""
        [site]
        count_seconds = 0.1
        [catalogues.c]
        source = "{postgres.url(database)}"
        table = "t"
        where = "slow(id)"
    """)
    assert visitor.get("/search?limit=3").ids == ["30000", "29999", "29998"]
    postgres.run(database, "UPDATE pause SET seconds = 20")
    header = visitor.get("/search?limit=3&count=true").header
    assert (header.all("X-Matched"), 3 < int(header["X-Matched-At-Least"]) < 30000) == ([], True)
    found = visitor.get("/summary").json
    assert found["exact"] is (found["matched"] == 30000)


def test_real_items_get_ranges_and_no_useless_menus(gateway):
    visitor = gateway(shared("data/stac-pc-items"))
    names = visitor.objects("stac-pc-items")
    assert not {"Bbox-crs", "Sci:doi"} & names.keys()
    scenes = gateway(shared("data/stac-geoparquet/1000-sentinel-2-items.parquet"))
    ranges = scenes.get("/summary").json["fields"]["eo:cloud_cover"]
    assert sum(entry["count"] for entry in ranges) == 1000
    assert len(ask(scenes, filter="eo:cloud_cover < 10").ids) == ranges[0]["count"]


def test_types_that_differ_among_catalogues_are_said(gateway):
    visitor = gateway(a=[{"id": "a", "orbit": 100}], b=[{"id": "b", "orbit": "020"}])
    answer = ask(visitor, filter="orbit > 10", sort="orbit", count="true")
    assert (answer.ids, answer.header["X-Matched-At-Least"]) == (["a"], "1")
    assert "b is left out" in answer.comments
    assert "orbit differs in type" in answer.comments
    assert ask(visitor, "/summary", filter="orbit > 10").json["exact"] is False


def test_sqlites_loose_columns(gateway, tmp_path):
    rows = [
        (f"r{n}", f"2020-01-0{n + 1}", 1_600_000_000 + n, 2**53 + n % 2, cloud, n % 2)
        for n, cloud in enumerate([5, "", "NA", 50, None, 7])
    ]
    with closing(sqlite3.connect(tmp_path / "t.db")) as db, db:
        db.execute('CREATE TABLE t (id TEXT, note TEXT, acquired INTEGER, big INTEGER, "cloud,%" REAL, night BOOLEAN)')
        db.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", rows)
    for snapshot in "false", "true":
        visitor = gateway(f'[catalogues.t]\nsource = "t.db"\nsnapshot = {snapshot}')
        pages = visitor.pages("/search?sort=-big&limit=2")
        assert [id for page in pages for id in page.ids] == ["r5", "r3", "r1", "r4", "r2", "r0"]
        answer = ask(visitor, filter=f"big = '{2**53 + 1}' AND night", sort='"cloud,%"', fields="big")
        assert (answer.ids, answer.entries[0]["X-Field"]) == (
            ["r5", "r3", "r1"],
            f"big: {2**53 + 1}",
        )
        assert ask(visitor, filter=f"big={2**53 + 1}").ids == ["r5", "r3", "r1"]
        assert ask(visitor, filter=f"big IN (-{2**53 + 1}, {2**53})").ids == ["r4", "r2", "r0"]
        night = ask(visitor, "/summary", fields="night").json["fields"]["night"]
        assert json.dumps(night) == '[{"value": false, "count": 3}, {"value": true, "count": 3}]'


def test_the_ids_of_a_menu_that_is_no_longer_offered_still_work(gateway):
    rows = [{"id": f"r{n}", "time": "2020-01-01", "sci:doi": f"10.5066/mission{n % 2}x"} for n in range(12)]
    menu = '[catalogues.c]\nsource = "c.csv"\nattributes = [{ name = "sci:doi", column = "sci:doi" }]'
    id = gateway(menu, c=rows).objects("c")["10.5066/mission1x"]
    visitor = gateway(c=rows)
    assert "10.5066" not in visitor.get("/explain/c.txt").text
    assert ask(visitor, Object=id).ids == ask(visitor, words="mission1X").ids
    assert len(ask(visitor, Object=id).ids) == 6
