"""Items keep their own collections, and rows become items that tools can load."""

import json
import re

import numpy
import odc.stac
import pystac
import pytest
import rasterio

from tests.protocols.stac.test_filter import described, item
from tests.support import shared


@pytest.fixture
def site(gateway, tmp_path):
    folder = tmp_path / "held"
    folder.mkdir()
    documents = [
        described("optical", keywords=["colour"]),
        described("radar"),
        item("t1", collection="optical", at=(1, 2)),
        item("t2", "2021-01-01T00:00:00Z", collection="optical", at=(3, 4)),
        item("t1", collection="radar", at=(50, 60)),
        item("t3", collection="lidar", n=1),
        item("t3", collection="lidar", n=2),
    ]
    for number, document in enumerate(documents):
        (folder / f"{number}.json").write_text(json.dumps(document))
    return gateway(folder)


def found(site, path):
    return [(each["collection"], each["id"]) for each in site.get(f"/stac/{path}").json["features"]]


def test_each_collection_has_its_own_items_metadata_and_extent(site):
    lidar, optical, radar = site.get("/stac/collections").json["collections"]
    assert (optical["license"], radar["description"], lidar["id"]) == (
        "CC-BY-4.0",
        "All of radar",
        "lidar",
    )
    assert optical["extent"] == {
        "spatial": {"bbox": [[1, 2, 3, 4]]},
        "temporal": {"interval": [["2020-01-01T00:00:00Z", "2021-01-01T00:00:00Z"]]},
    }
    assert optical["itemType"] == "feature"
    assert found(site, "search?collections=optical") == [("optical", "t2"), ("optical", "t1")]
    assert found(site, "collections/radar/items") == [("radar", "t1")]
    assert sorted(found(site, "search?ids=t1")) == [("optical", "t1"), ("radar", "t1")]
    assert len(set(found(site, "search?collections=lidar,nothing"))) == 2
    for each in site.get("/stac/search").json["features"]:
        links = {link["rel"]: link["href"] for link in each["links"]}
        assert site.get(links["self"]).json == each
        assert site.get(links["collection"]).json["id"] == each["collection"]
    assert site.get("/stac/collections/radar/items/t2").status == 404
    assert site.get("/stac/collections/nothing").status == 404


def test_the_catalogues_name_still_has_them_all(site):
    every = found(site, "collections/held/items")
    assert {collection for collection, _ in every} == {"held"}
    assert len({id for _, id in every}) == 5
    assert all(site.get(f"/stac/collections/held/items/{id}").json["id"] == id for _, id in every)


@pytest.mark.parametrize(
    ("query", "wanted"),
    [("q=COLOUR,of radar", ["optical", "radar"]), ("bbox=40,50,60,70", ["radar"]),
     ("datetime=2020-06-01/..", ["optical"]), ("limit=1", ["lidar", "optical", "radar"])],
)  # fmt: skip
def test_collection_search(site, query, wanted):
    ids, url = [], f"/stac/collections?{query}"
    while url:
        page = site.get(url).json
        ids += [collection["id"] for collection in page["collections"]]
        url = next((link["href"] for link in page["links"] if link["rel"] == "next"), None)
    assert (ids, page["numberMatched"]) == (wanted, len(wanted))


def test_a_closed_catalogues_collections_stay_hidden(gateway, tmp_path):
    (tmp_path / "x.json").write_text(json.dumps(item("x", collection="secret")))
    config = '[catalogues.x]\nsource = "x.json"\nallow = ["127.0.2.0/24"]\n[catalogues.c]\nsource = "c.csv"'
    site = gateway(config, c=[{"id": "open"}])
    assert "secret" not in site.get("/stac/collections").text + site.get("/stac").text
    assert found(site, "search?collections=secret") == []
    assert site.get("/stac/collections/secret/items/x").status == 404


def scene(id, version, cloud, direction, polarizations):
    return {
        "id": id,
        "acquired": "2020-01-01",
        "lon": 1,
        "lat": 1,
        "url": f"http://localhost/{id}.tif",
        "Browse": f"http://localhost/{id}.png?v=1",
        "mtl": f"s3://localhost/{id}.xml",
        "license_url": "http://localhost/terms",
        "version": version,
        "Cloud Cover": cloud,
        "Satellite": "Sentinel-1A",
        "sensor": "C-SAR",
        "resolution": "10",
        "EPSG": "EPSG:32633",
        "Pass": direction,
        "Polarization": polarizations,
    }


ROWS = [scene("a", "2.10", "5.5", "ASCENDING", "VV+VH"), scene("b", "2.1", "-1", "D", "HH")]


def test_rows_gain_assets_and_standard_names(gateway):
    site = gateway(c=ROWS)
    a, b = site.get("/stac/search").json["features"]
    assert {key: (asset["type"], *asset["roles"]) for key, asset in a["assets"].items()} == {
        "data": ("image/tiff; application=geotiff", "data"),
        "Browse": ("image/png", "thumbnail"),
        "mtl": ("application/xml", "metadata"),
    }
    wanted = {
        "version": "2.10",
        "Cloud Cover": 5.5,
        "eo:cloud_cover": 5.5,
        "platform": "Sentinel-1A",
        "instruments": ["C-SAR"],
        "gsd": 10,
        "proj:epsg": 32633,
        "Pass": "ASCENDING",
        "sat:orbit_state": "ascending",
        "sar:polarizations": ["VV", "VH"],
    }
    assert a["properties"].items() >= wanted.items()
    assert (b["properties"]["version"], "eo:cloud_cover" in b["properties"]) == ("2.1", False)
    extensions = [re.search(r"(\w+)/v[\d.]+/schema.json$", uri)[1] for uri in a["stac_extensions"]]
    assert extensions == ["eo", "projection", "sar", "sat"]
    for text, id in [
        ("sat:orbit_state = 'descending'", "b"),
        ("A_CONTAINS(sar:polarizations, ('VH'))", "a"),
        ("version = '2.1'", "b"),
    ]:
        assert found(site, f"search?filter={text}") == [("c", id)]
    collection = site.get("/stac/collections/c").json
    assert collection["item_assets"]["Browse"]["roles"] == ["thumbnail"]
    assert collection["summaries"]["sar:polarizations"] == ["HH", "VH", "VV"]
    assert collection["summaries"]["gsd"] == {"minimum": 10, "maximum": 10}
    for document in a, collection:
        pystac.validation.validate_dict(document | {"stac_extensions": []})


def test_settings_override_what_rows_become(gateway, hgs, tmp_path):
    config = """[catalogues.c]
        source = "c.csv"
        [catalogues.c.stac]
        properties = { "eo:cloud_cover" = "", "processing:version" = "version" }
        not_assets = ["mtl"]
        extensions = []
        assets.data.type = "image/tiff; application=geotiff; profile=cloud-optimized"
        assets.mask = { href = "http://localhost/{id}/{version}.tif", roles = ["cloud"] }"""
    a, _ = gateway(config, c=ROWS).get("/stac/search").json["features"]
    assert (a["properties"]["processing:version"], "eo:cloud_cover" in a["properties"]) == (
        "2.10",
        False,
    )
    assert (set(a["assets"]), "stac_extensions" in a) == ({"data", "Browse", "mask"}, False)
    assert a["assets"]["data"]["type"].endswith("cloud-optimized")
    assert (a["assets"]["mask"]["href"], a["assets"]["mask"]["roles"]) == (
        "http://localhost/a/2.10.tif",
        ["cloud"],
    )
    (tmp_path / "hgs.toml").write_text(config.replace('"version" }', '"verison" }'))
    assert "did you mean 'version'" in hgs("check").output


def test_odc_stac_reads_a_raster_that_a_csv_lists(gateway, tmp_path):
    pixels = numpy.arange(1, 17, dtype="uint8").reshape(4, 4)
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 10, 0, -0.25, 21)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 4, 4, 1, dtype="uint8", **grid) as raster:
        raster.write(pixels, 1)
    rows = [
        {
            "id": "a",
            "date": "2020-01-01",
            "bbox": "10,20,11,21",
            "red": tmp_path / "a.tif",
            "epsg": 4326,
        }
    ]
    items = [pystac.Item.from_dict(each) for each in gateway(c=rows).get("/stac/search").json["features"]]
    loaded = odc.stac.load(items, crs="EPSG:4326", resolution=0.25)
    assert (loaded["red"][0] == pixels).all()


@pytest.mark.parametrize("suffix", ["tsv", "geojson"])
def test_odc_stac_plans_a_load_of_maxars_tiles(gateway, suffix):
    site = gateway(next(shared("data").glob(f"*/tonga-volcano21.{suffix}")))
    items = [pystac.Item.from_dict(each) for each in site.get("/stac/search?limit=4").json["features"]]
    plan = odc.stac.load(items, bands=["visual"], crs="utm", resolution=100, chunks={})
    assert plan["visual"].size > 100


@pytest.mark.parametrize("source", ["", "catalog.json"])
def test_a_static_trees_assets_resolve_from_its_root(gateway, tmp_path, source):
    (tmp_path / "tree/a b").mkdir(parents=True)
    links = [
        {"rel": "self", "href": "http://localhost/pub/catalog.json"},
        {"rel": "item", "href": "a b/t.json"},
    ]
    root = {"type": "Catalog", "stac_version": "1.0.0", "id": "root", "links": links}
    (tmp_path / "tree/catalog.json").write_text(json.dumps(root))
    (tmp_path / "tree/a b/t.json").write_text(json.dumps(item("t") | {"assets": {"red": {"href": "./red.tif"}}}))
    answer = gateway(tmp_path / "tree" / source).get("/stac/search")
    assert answer.json["features"][0]["assets"] == {"red": {"href": "http://localhost/pub/a%20b/red.tif"}}
    assert "hgs:base" not in answer.text


def test_tests_of_the_collection_agree_with_what_items_say(gateway, tmp_path):
    stored = ["kept", " kept ", 7, "a/b", "other", "mixed", None]
    lines = (json.dumps(item(f"i{n}", collection=id)) for n, id in enumerate(stored))
    (tmp_path / "m.ndjson").write_text("\n".join(lines))
    config = '[catalogues.mixed]\nsource = "m.ndjson"\n[catalogues.other]\nsource = "other.csv"'
    site = gateway(config, other=[{"id": "row"}])
    every = found(site, "search")
    assert [name for name, _ in every] == ["kept", "kept", "7", *["mixed"] * 4, "other"]
    for name in "kept", "7", "a/b", "other", "mixed":
        within = [pair for pair in every if pair[0] == name]
        assert found(site, f"search?filter=collection = '{name}'") == within
        assert found(site, f'search?query={{"collection": {{"eq": "{name}"}}}}') == within
        assert found(site, f"search?filter=collection <> '{name}'") == [pair for pair in every if pair not in within]
    assert found(site, "search?filter=hgs:collection = 'a/b'") == [("mixed", "i3")]
    assert found(site, 'search?query={"collection": {"gte": 4}}') == [("7", "i2")]
    assert found(site, 'search?query={"collection": {"lt": 4}}') == []
    assert found(site, "search?collections=kept,7") == every[:3]
    (counts,) = site.get("/stac/aggregate?aggregations=collection_frequency").json["aggregations"]
    counts = {bucket["key"]: bucket["frequency"] for bucket in counts["buckets"]}
    assert counts == {"kept": 2, "7": 1, "mixed": 4, "other": 1}


def test_more_collections_than_a_summary_lists(gateway, tmp_path):
    lines = (json.dumps(item("t", at=None, collection=f"c{n}")) for n in range(5010))
    path = tmp_path / "many.ndjson"
    path.write_text("\n".join(lines))
    assert gateway(path).get("/stac/collections?limit=1").json["numberMatched"] == 5010
