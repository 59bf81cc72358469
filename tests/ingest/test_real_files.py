"""Real public catalogues, with no configuration."""

import json
from itertools import groupby

import pytest
import shapely

from hgs_gateway import create_app
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.footprints import to_geometry
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import iso_period
from tests.support import Visitor, shared


def test_real_files_give_their_known_counts():
    text = shared("conformance/real-files.tsv").read_text()
    cases = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    got = []
    for source, some in groupby(cases, key=lambda case: case[0]):
        visitor = Visitor(create_app(shared(f"data/{source}")))
        for _, query, _ in some:
            entries = visitor.get(f"/search?{query}").entries
            got.append([source, query, str(len({entry["URI"] for entry in entries}))])
        visitor.site.close()
    assert got == cases
    assert len(cases) > 10


@pytest.mark.parametrize(
    ("source", "counts"),
    [
        ("airphoto-ucdavis", "134 records, 133 located, 134 dated"),
        ("antimeridian", "90 records, 90 located, 0 dated"),
        ("asf-sentinel1-csv", "3,272 records, 3,272 located, 3,272 dated"),
        ("copernicus-hub-geojson", "21 records, 21 located, 21 dated"),
        ("fgdc-cornell", "92 records, 92 located, 90 dated"),
        ("ireland-tile-index", "233 records, 233 located, 0 dated"),
        ("iso-data-gov", "9 records, 9 located, 5 dated"),
        ("landsat-bulk-metadata", "88 records, 0 located, 88 dated"),
        ("pycsw-cite", "12 records, 3 located, 4 dated"),
        ("stac-geoparquet", "1,110 records, 1,110 located, 1,110 dated"),
        ("stac-pc-items", "50 records, 50 located, 50 dated"),
        ("stac-static-catalogs", "77 records, 77 located, 77 dated"),
        ("stac-static-catalogs/label_catalog-v0.8.1/catalog.json", "62 records"),
        ("airphoto-ucdavis/G4362_A42A4_1986_U6.geojson", "merge conflict"),
        ("airphoto-ucdavis/G4362_C12A4_1985_U6.geojson", "far from where their reference system"),
    ],
)
def test_the_others_are_served_or_refused_with_the_cause(hgs, source, counts):
    assert counts in hgs("index", shared(f"data/{source}")).output


def test_swaths_that_are_already_cut_stay_as_they_are(gateway):
    folder = shared("data/stac-sentinel3")
    source = gateway(folder).site.catalogues[folder.name].source
    paths = list(folder.iterdir())
    assert paths
    for path in paths:
        item = json.loads(path.read_text())
        stored = shapely.make_valid(shapely.geometry.shape(item["geometry"]))
        ours = shapely.union_all(shapely.get_parts(to_geometry(source.find(item["id"], "").footprint)))
        assert ours.symmetric_difference(stored).area < 1e-3 * stored.area, path.name


def test_an_item_from_stac_geoparquet_is_whole(gateway):
    path = shared("data/stac-geoparquet/100-landsat-items.parquet")
    source = gateway(path).site.catalogues[path.stem].source
    records = list(source.search(Query(limit=3), Deadline()))
    assert len(records) == 3
    for record in records:
        item = record.document
        assert (item["geometry"]["type"], len(item["bbox"]), item["collection"]) == ("Polygon", 4, "landsat-c2-l2")
        assert "red" in item["assets"]
        assert item["properties"]["datetime"] == iso_period(record.period)
        assert all(asset["href"] for asset in item["assets"].values())
