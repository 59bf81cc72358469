"""An export that quotes its numbers is served, filtered and sorted by number."""

import json
from urllib.parse import quote

import pytest

from tests.support import shared

FRAMES = ["360", "1200", "90"]
CONFIG = '[catalogues.c]\nsource = "data"\n'


def row(frame, **more):
    return {"id": f"s{frame}", "date": "2020-01-01", "frame": frame, "size": 1} | more


def feature(properties):
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [1, 2]},
        "properties": properties,
    }


def item(frame):
    properties = {"datetime": "2020-01-01T00:00:00Z", "frame": frame}
    return feature(properties) | {
        "stac_version": "1.0.0",
        "id": f"s{frame}",
        "links": [],
        "assets": {},
    }


def write_lines(path, values):
    path.write_text("".join(json.dumps(value) + "\n" for value in values))


def write_geojson(path, rows):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature(each) for each in rows]}))


def write_array(path, rows):
    path.write_text(json.dumps(rows))


def write_workbook(path, rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for cells in [rows[0].keys(), *(each.values() for each in rows)]:
        book.active.append(list(cells))
    book.save(path)


def frames(site, url):
    return [found["properties"]["frame"] for found in site.get(url).json["features"]]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.geojson", write_geojson),
        ("a.json", write_array),
        ("a.ndjson", write_lines),
        ("a.xlsx", write_workbook),
    ],
)
def test_quoted_numbers_are_numbers_in_every_face(gateway, data, name, write):
    write(data / name, [row(frame) for frame in FRAMES])
    site = gateway(CONFIG)
    assert frames(site, "/stac/search?sortby=frame") == [90, 360, 1200]
    assert frames(site, "/stac/search?sortby=frame&filter=frame>100") == [360, 1200]
    assert frames(site, "/records/collections/c/items?sortby=-frame") == [1200, 360, 90]
    assert frames(site, "/search?sort=frame&filter=frame<1000&fields=frame&format=geojson") == [
        90,
        360,
    ]
    assert site.get("/search?fields=frame").header["X-Field-Type"] == "frame: number"


@pytest.mark.parametrize("written", [["007", "8"], ["2.1", "2.10"], ["1", "12345678901234567890"], ["1", "2A"]])
def test_a_column_stays_text_if_a_number_would_lose_anything(gateway, data, written):
    write_geojson(data / "a.geojson", [row(frame) for frame in written])
    assert frames(gateway(CONFIG), "/stac/search?sortby=frame") == written


def test_a_stac_items_properties_stay_as_they_are_written(gateway, data):
    write_lines(data / "a.ndjson", map(item, FRAMES))
    site = gateway(CONFIG)
    assert frames(site, "/stac/search?sortby=frame") == ["1200", "360", "90"]
    assert frames(site, "/stac/search?filter=" + quote("frame='90'")) == ["90"]


def test_a_parquet_column_of_text_stays_text(gateway, data):
    table = pytest.importorskip("pyarrow").Table.from_pylist([row(frame) for frame in FRAMES])
    pytest.importorskip("pyarrow.parquet").write_table(table, data / "a.parquet")
    assert frames(gateway(CONFIG), "/stac/search?sortby=frame") == ["1200", "360", "90"]


def test_the_whole_column_decides_after_each_update(gateway, hgs, data):
    def after_an_update():
        assert "Updated" in hgs("index").output
        return frames(gateway(CONFIG), "/stac/search?sortby=frame&limit=3")

    write_geojson(data / "a.geojson", [row(str(frame)) for frame in range(90, 1200)])
    gateway(CONFIG)
    write_geojson(data / "b.geojson", [row("8")])
    assert after_an_update() == [8, 90, 91]
    write_geojson(data / "c.geojson", [row("007")])
    assert after_an_update() == ["007", "100", "1000"]
    (data / "c.geojson").unlink()
    assert after_an_update() == [8, 90, 91]


def test_a_real_asf_export(gateway):
    (path,) = shared("data/asf-alos-geojson").iterdir()
    written = [float(each["properties"]["bytes"]) for each in json.loads(path.read_text())["features"]]
    found = gateway(path).get("/stac/search?sortby=bytes&limit=1000").json["features"]
    assert [each["properties"]["bytes"] for each in found] == sorted(written)
