import csv
import io
import json

import pytest
import shapely

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.geometry.footprints import to_shape
from hgs_gateway.model.search.query import Query
from tests.client.sites import directory, mock_site, reply
from tests.sources import synthetic

HTML = {"headers": {"Accept": "text/html"}}


def test_exports_hold_every_record_with_its_exact_footprint(gateway):
    source_rows = synthetic.rows(300)
    visitor = gateway(c=source_rows)
    records = list(visitor.site.catalogues["c"].source.search(Query(), Deadline()))
    features = json.loads(visitor.get("/search?format=geojson", **HTML).text)["features"]
    rows = list(csv.DictReader(io.StringIO(visitor.get("/search?format=csv").text)))
    uris = [entry["URI"] for entry in visitor.get("/search").entries]
    assert len(uris) == len(source_rows)
    assert [row["uri"] for row in rows] == uris
    assert [feature["id"] for feature in features] == uris
    polygons = []
    for record, feature, row in zip(records, features, rows, strict=True):
        if not record.footprint:
            assert (feature["geometry"], row["footprint"]) == (None, "")
            continue
        wanted = to_shape(record.footprint).normalize()
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.normalize() == wanted
        assert shapely.from_wkt(row["footprint"]).normalize() == wanted
        polygons += [part for part in shapely.get_parts(shape) if part.geom_type == "Polygon"]
    assert {polygon.exterior.is_ccw for polygon in polygons} == {True}


def test_an_export_may_be_empty_or_paged(sample):
    assert json.loads(sample.get("/search?format=geojson&text=zzz").text)["features"] == []
    assert sample.get("/search?format=csv&limit=2").headers["Link"].endswith('>; rel="next"')
    refusal = sample.get("/search?format=xls")
    assert refusal.status == 400
    assert "format" in refusal.text
    assert "geojson" in refusal.text


def test_other_peoples_pages_may_ask(sample):
    for answer in (
        sample.get("/search?latmin=x"),
        sample.get("/hgs.txt"),
        sample.get("/search", "OPTIONS"),
    ):
        assert answer.headers["Access-Control-Allow-Origin"] == "*"
    assert answer.status == 204


@pytest.mark.parametrize("name", ["..%2Fpages.py", "leaflet-src.js"])
def test_only_the_pages_own_files_are_served(sample, name):
    assert sample.get(f"/static/{name}").status == 404


def test_only_the_operators_sites_are_asked_and_never_a_private_address_they_name(gateway):
    with mock_site() as partner, mock_site() as inner:
        by_another_name = inner.url.replace("127.0.0.1", "localhost")
        partner.pages = {
            "/hgs.txt": directory("Name: Theirs\nSearchURI: {url}/s", f"Name: Inner\nSearchURI: {by_another_name}/s"),
            "/s": reply(*(f"t{n}" for n in range(5))),
        }
        visitor = gateway(
            f'[catalogues.c]\nsource = "c.csv"\n[sites.p]\ndirectory = "{partner.url}/hgs.txt"',
            c=[{"id": "ours"}],
        )
        assert visitor.get(f"/search?sites={inner.url}", **HTML).status == 400
        assert visitor.get("/", **HTML).status == 200
        assert partner.asked == []
        page = visitor.get("/search?sites=all&limit=4&page=2", **HTML).text
        assert [name for name in ("ours", "t0", "t1", "t2", "t3", "t4") if f">{name}<" in page] == ["t3", "t4"]
        assert "Inner: refused" in page
        assert visitor.get("/search?sites=all&format=csv").text.count("urn:test:") == 5
        assert inner.asked == []
