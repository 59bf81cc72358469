"""What comes into a pgstac later comes out as its own get_item gives it."""

import json

import pytest

from tests.sources.sql.tables import config

pytestmark = pytest.mark.xdist_group("pgstac changes")


class Store:
    """A new pgstac of some version, which is written through its own functions."""

    def __init__(self, postgres, version):
        self.postgres, self.database = postgres, postgres.create_pgstac(version=version)
        self.url = postgres.url(self.database)

    def run(self, sql):
        return self.postgres.run(self.database, "SET search_path = pgstac, public", sql)

    def put_collection(self, id, **assets):
        extent = {
            "spatial": {"bbox": [[-180, -90, 180, 90]]},
            "temporal": {"interval": [[None, None]]},
        }
        collection = {"type": "Collection", "stac_version": "1.0.0", "id": id, "extent": extent, "item_assets": assets}
        self.run(f"SELECT upsert_collection('{json.dumps(collection)}')")

    def put_items(self, collection, ids, day="2020-01-01", **properties):
        items = [
            {
                "type": "Feature",
                "stac_version": "1.0.0",
                "id": id,
                "collection": collection,
                "links": [],
                "geometry": {"type": "Point", "coordinates": [10, 40]},
                "bbox": [10, 40, 10, 40],
                "assets": {"data": {"href": f"http://127.0.0.1/{id}", "type": "image/tiff"}},
                "properties": {"datetime": f"{day}T00:00:00Z", **properties},
            }
            for id in ids
        ]
        self.run(f"SELECT create_items('{json.dumps(items)}')")

    def assert_served(self, visitor, *ids):
        for id in ids:
            ((own,),) = self.run(f"SELECT get_item('{id}')")
            (served,) = visitor.get(f"/stac/search?ids={id}").json["features"]
            ours = dict.fromkeys(("links", "collection", "hgs:collection"))
            assert served | ours == own | ours


@pytest.fixture(scope="module", params=["0.9.12", "0.10.0"])
def store(request, postgres):
    return Store(postgres, request.param)


def test_collections_that_are_added_and_edited(store, gateway):
    store.put_collection("first")
    store.put_items("first", ["zero"])
    visitor = gateway(config(store.url, 'table = "pgstac.items"'))
    store.assert_served(visitor, "zero")
    store.put_collection("later", data={"type": "image/tiff"})
    store.put_items("later", ["before"], nothing=None)
    store.assert_served(visitor, "before")
    store.put_collection("later", data={"type": "image/png"}, mask={"type": "image/png"})
    store.put_items("later", ["between"])
    store.put_collection("later", data={"type": "image/tiff", "title": "Data"})
    store.put_items("later", ["after"])
    for asked in visitor, gateway(config(store.url, 'collection = "later"', "snapshot = true")):
        store.assert_served(asked, "before", "between", "after")


def test_collections_that_are_searched_together(store, gateway):
    for id in "left", "right":
        store.put_collection(id, data={"type": "image/tiff"})
        store.put_items(id, [id])
    visitor = gateway(
        "".join(f'[catalogues.{id}]\nsource = "{store.url}"\ncollection = "{id}"\n' for id in ("left", "right"))
    )
    store.assert_served(visitor, "left", "right")
    store.put_collection("right", data={"type": "image/tiff", "title": "Data"})
    store.put_items("right", ["edited"], rare=1)
    store.put_items("left", ["old"], "1990-01-01", rare=1)
    store.assert_served(visitor, "edited")
    assert visitor.get("/search?filter=rare=1").names == ["edited", "old"]


def test_properties_that_the_first_items_lack(store, gateway):
    store.put_collection("many")
    store.put_items("many", [f"n{n}" for n in range(110)])
    store.put_items("many", ["odd"], "2019-01-01", mode="IW", looks=4)
    settings = config(store.url, 'collection = "many"')
    for more in "", "snapshot = true":
        assert "mode: IW" in gateway(f"{settings}\n{more}").get("/record/c/odd").text
        visitor = gateway(f"{settings}\n{more}")
        found = visitor.get("/stac/search", "POST", json={"query": {"mode": {"eq": "IW"}}}).json
        assert [item["id"] for item in found["features"]] == ["odd"]
        assert visitor.get("/search?filter=looks>3").names == ["odd"]
    visitor = gateway(settings)
    assert visitor.get("/search?sort=swath").status == 400
    store.put_items("many", ["new"], swath=2)
    assert visitor.get("/search?sort=swath&limit=1").names == ["new"]
    narrow = gateway(f'{settings}\ncolumns = ["id", "datetime", "end_datetime"]')
    assert narrow.get("/search?filter=looks>3").status == 400
    assert "IW" not in narrow.get("/record/c/odd").text


def test_a_property_of_mixed_types_is_sorted_as_in_a_snapshot(store, gateway):
    store.put_collection("mixed")
    for id, track in {"ten": 10, "nine": 9, "lettered": "A7", "two": 2}.items():
        store.put_items("mixed", [id], track=track)
    for snapshot in "snapshot = false", "snapshot = true":
        visitor = gateway(config(store.url, 'collection = "mixed"', snapshot))
        pages = visitor.pages("/search?sort=track&limit=1")
        assert [page.names[0] for page in pages] == ["two", "nine", "ten", "lettered"]
        assert sorted(visitor.get("/search?filter=track>5").names) == ["nine", "ten"]
        assert visitor.get("/search?filter=track='A7'").names == ["lettered"]
