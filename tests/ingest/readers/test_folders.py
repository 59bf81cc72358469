"""Folders, globs and STAC trees."""

import json
import tracemalloc

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.registry import open_feed
from tests.ingest.readers.test_metadata import iso


def ignore_progress(count):
    pass


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return folder


def item(id, **more):
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": id,
        "collection": "reefs",
        "links": [],
        "geometry": {"type": "Point", "coordinates": [1, 2]},
        "properties": {"datetime": "2020-01-01T00:00:00Z"},
        "assets": {"image": {"href": f"https://example.org/{id}", "x:own": [1, {"deep": None}]}},
        **more,
    }


def catalog(*links, **more):
    return {
        "stac_version": "1.0.0",
        "id": "c",
        "links": [{"rel": rel, "href": href} for rel, href in links],
        **more,
    }


MIXED = {
    "2020/a.csv": "id,title,date,lon,lat,hush\na,A,2020-01-01,1,1,x\n",
    "2021/b.csv": "Scene ID;Name;Acquired;West;South;East;North\nb;B;13.01.2021;2,5;2;3;3\n",
    "iso.xml": iso(id="c"),
    "item.json": item("d"),
    "broken.json": '[{"id": "half", "lon": 1, "lat": 1}, {"id": ',
    "unclear.csv": "id,day\ne,01/02/2020\n",
    "README.txt": "These are our holdings.\nAsk us about them.\n",
    "photo.jpg": "",
    ".hidden/f.csv": "id,lon,lat\nf,1,1\n",
}


def test_a_folder_of_different_files(gateway, hgs, tmp_path):
    folder = write(tmp_path / "holdings.v2", MIXED)
    (folder / "2020/loop").symlink_to(folder)
    answer = gateway(folder).get("/search/holdings.v2")
    assert answer.ids == ["b", "a", "d", "c"]
    assert [entry["Coverage"] for entry in answer.entries] == [
        "2 2.5 3 3",
        "1 1",
        "2 1",
        "40 10 41 12",
    ]
    result = hgs("check", folder)
    assert result.exit_code == 1
    for name in "broken.json: line 1", "unclear.csv", "README.txt", "photo.jpg":
        assert name in result.output
    hgs("init", folder)
    assert gateway(tmp_path / "hgs.toml").get("/search").entries == answer.entries


def test_settings_reach_each_kind_of_table(gateway, tmp_path):
    write(tmp_path / "c", MIXED)
    visitor = gateway(
        '[catalogues.c]\nsource = "c"\ntime_formats.day = "day-first"\ncolumns = ["id", "day", "lon", "lat"]'
    )
    assert visitor.get("/search?date_on=2020-02-01").ids == ["e"]
    page = visitor.get("/record/c/a").entries[0]
    assert (page["Name"], page["Coverage"], page.all("X-Dates")) == ("a", "1 1", [])
    assert b"hush" not in (tmp_path / "hgs-index/c.sqlite").read_bytes()
    assert b"example.org" not in (tmp_path / "hgs-index/c.sqlite").read_bytes()


def test_a_glob_and_a_name_that_only_looks_like_one(gateway, tmp_path):
    folder = write(tmp_path / "c", MIXED | {"x[1].csv": "id\nliteral\n"})
    assert gateway(folder / "**/[ab].csv").get("/search/c").ids == ["b", "a"]
    assert gateway(folder / "x[1].csv").get("/search").ids == ["literal"]
    with pytest.raises(SourceError, match="no file matches"):
        gateway(folder / "*.tsv")


def test_a_new_file_outdates_the_index_and_the_index_itself_does_not(hgs, tmp_path):
    write(tmp_path, {"a.csv": "id,lon,lat\na,1,1\n"})
    hgs("init", ".")
    assert "Built" in hgs("index").output
    again = hgs("index")
    assert again.exit_code == 0
    assert "Built" not in again.output
    write(tmp_path, {"b.csv": "id,lon,lat\nb,1,1\n"})
    assert "2 records" in hgs("index").output


def test_a_folder_with_nothing_readable(gateway, tmp_path):
    with pytest.raises(SourceError, match=r"no records in it\n  broken.json: line 1"):
        gateway(write(tmp_path / "c", {"broken.json": "{"}))


def test_a_stac_tree_with_loops_and_dead_links(gateway, hgs, tmp_path):
    collection = catalog(
        ("item", "./my%20item.json"),
        ("item", "../reefs/my item.json"),
        ("item", "gone.json"),
        ("child", "../catalog.json"),
        id="reefs",
        title="Reefs of the world",
        extent={},
    )
    root = (
        write(
            tmp_path,
            {
                "catalog.json": catalog(
                    ("child", "reefs/collection.json"),
                    ("child", "catalog.json"),
                    ("child", "https://example.org/more.json"),
                ),
                "reefs/collection.json": collection,
                "reefs/my item.json": item("a"),
                "reefs/unlinked.json": item("b"),
            },
        )
        / "catalog.json"
    )
    visitor = gateway(root)
    assert [entry["URI"] for entry in visitor.get("/search").entries] == ["https://example.org/a"]
    source = visitor.site.catalogues["catalog"].source
    assert (dict(source.find("a", "").document), source.collection("reefs")) == (
        item("a"),
        collection,
    )
    page = visitor.get("/record/catalog/a").text
    assert "asset image: https://example.org/a" in page
    assert "Reefs of the world" in page
    output = hgs("check", root).output
    assert "gone.json" in output
    assert "https://example.org/more.json" in output


def test_a_stac_item_has_no_open_end(gateway, tmp_path):
    times = {"datetime": "2020-01-02T00:00:00Z", "start_datetime": "2020-01-01T00:00:00Z"}
    write(tmp_path, {"c.json": [item("a", properties=times)]})
    assert gateway(tmp_path / "c.json").get("/search").entries[0]["X-Dates"] == times["datetime"]


def test_a_saved_reply_with_nested_objects(gateway, tmp_path):
    write(
        tmp_path,
        {"c.json": {"count": 1, "results": [{"id": "a", "location": {"lat": 1, "lon": 2}}]}},
    )
    assert gateway(tmp_path / "c.json").get("/search").entries[0]["Coverage"] == "1 2"


BIG = {
    "c.csv": lambda text, count: "id,title\n" + f"a,{text}\n" * count,
    "c.geojson": lambda text, count: json.dumps({"features": [item(text)] * count}),
    "c.xml": lambda text, count: f"<all>{iso(id=text) * count}</all>",
}


@pytest.mark.parametrize("name", BIG)
def test_readers_stream(tmp_path, name):
    write(tmp_path, {name: BIG[name]("x" * 5000, 2), "hgs.toml": f'[catalogues.c]\nsource = "{name}"'})
    feed = open_feed(Origin("c", load(tmp_path / "hgs.toml")))
    layout, _ = feed.lay_out(ignore_progress)
    write(tmp_path, {name: BIG[name]("x" * 5000, 4000)})
    tracemalloc.start()
    count = sum(1 for _ in feed.rows(layout, Report(), ignore_progress))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 4000
    assert peak < 5_000_000


@pytest.mark.parametrize(
    ("table", "message", "setting", "coverage"),
    [
        ("id,x,y\na,500000,0\n", "not degrees", 'fields.crs = "EPSG:32633"', "0 15"),
        (
            "id,wkt\n" + "a,POINT (10 120)\n" * 3 + "b,POINT (10 20)\n",
            "swap_axes = true",
            "swap_axes = true",
            "10 120",
        ),
    ],
)
def test_an_ambiguity_in_the_whole_file_names_the_setting_that_settles_it(
    hgs, gateway, tmp_path, table, message, setting, coverage
):
    write(tmp_path, {"c.csv": table})
    for verb in "index", "check":
        result = hgs(verb, "c.csv")
        assert result.exit_code == 1
        assert message in result.output
    entry = gateway(f'[catalogues.c]\nsource = "c.csv"\n{setting}').get("/search").entries[0]
    assert list(map(float, entry["Coverage"].split())) == pytest.approx(list(map(float, coverage.split())))


def test_boxes_with_both_x_first(gateway, tmp_path):
    write(
        tmp_path,
        {
            "degrees.csv": 'id,bbox\na,"120,121,10,11"\n',
            "metres.csv": 'id,bbox,epsg\na,"500000,501000,5000000,5001000",32633\n',
        },
    )
    assert gateway(tmp_path / "degrees.csv").get("/search").entries[0]["Coverage"] == "10 120 11 121"
    in_metres = gateway(tmp_path / "metres.csv")
    assert in_metres.get("/search?latmin=45.1").ids == ["a"]
    assert in_metres.get("/search?latmin=45.2").status == 404


def test_a_setting_for_one_table_does_not_spoil_the_others(gateway, tmp_path):
    write(
        tmp_path / "c",
        {
            "a.csv": "id,easting,northing,date\na,500000,0,01/02/2020\n",
            "b.csv": "id,lat,lon\nb,1,2\n",
        },
    )
    visitor = gateway('[catalogues.c]\nsource = "c"\nfields.crs = "EPSG:32633"\ntime_formats.date = "day-first"')
    a, b = visitor.get("/search").entries
    assert (a["X-Dates"], b["Coverage"]) == ("2020-02-01", "1 2")
    assert visitor.get("/search?lonmin=14.9&lonmax=15.1").ids == ["a"]


def test_each_file_has_its_own_order_of_day_and_month(gateway, tmp_path):
    files = {
        "a.csv": "id,date\na,01/02/2020\nb,20/03/2020\n",
        "b.csv": "id,date\nc,01/02/2020\nd,04/20/2020\n",
    }
    entries = gateway(write(tmp_path / "c", files)).get("/search").entries
    assert [entry["X-Dates"] for entry in entries] == [
        "2020-04-20",
        "2020-03-20",
        "2020-02-01",
        "2020-01-02",
    ]
