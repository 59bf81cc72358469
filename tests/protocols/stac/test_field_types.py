"""Fields whose types differ between items or catalogues, and the names that fields answer to."""

import json
from urllib.parse import urlencode

import pytest


def item(id, collection="a", **properties):
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": id,
        "collection": collection,
        "geometry": {"type": "Point", "coordinates": [1, 2]},
        "properties": {"datetime": "2020-01-01T00:00:00Z", **properties},
        "assets": {},
        "links": [],
    }


@pytest.fixture
def serve_items(gateway, tmp_path):
    def serve(*items):
        (tmp_path / "items.ndjson").write_text("".join(json.dumps(each) + "\n" for each in items))
        return gateway('[catalogues.c]\nsource = "items.ndjson"')

    return serve


def ids(visitor, path="/stac/search", **parameters):
    answer = visitor.get(f"{path}?{urlencode(parameters)}")
    assert answer.status == 200, answer.text
    return [feature["id"] for feature in answer.json["features"]]


def test_a_property_is_a_number_in_one_collection_and_text_in_another(serve_items):
    numbers = [item(f"n{track}", track=track) for track in (100, 9, 80)]
    visitor = serve_items(*numbers, item("tb", "b", track="T2"), item("ta", "b", track="T9"), item("none", "b"))
    assert ids(visitor, sortby="track") == ["n9", "n80", "n100", "tb", "ta", "none"]
    assert ids(visitor, "/stac/collections/a/items", sortby="-track") == ["n100", "n80", "n9"]
    assert ids(visitor, filter="track < 50") == ["n9"]
    assert ids(visitor, filter="NOT track < 50") == ["n100", "n80"]
    assert ids(visitor, filter="track LIKE 'T%'") == ["ta", "tb"]
    assert ids(visitor, query='{"track": {"eq": "T2"}}') == ["tb"]
    assert ids(visitor, query='{"track": {"gt": 50}}') == ["n100", "n80"]
    assert visitor.get("/stac/queryables").json["properties"]["track"]["type"] == ["boolean", "number", "string"]
    counted = visitor.get("/summary?fields=track").json["fields"]["track"]
    assert {entry["value"] for entry in counted} == {9, 80, 100, "T2", "T9"}


def test_pages_of_a_mixed_order_follow_each_other(serve_items):
    visitor = serve_items(item("a", track="x"), item("b", track=10), item("c", track=9), item("d", track="w"))
    pages = visitor.pages("/search?sort=track&limit=1")
    assert [name for page in pages for name in page.names] == ["c", "b", "d", "a"]


def test_a_catalogue_that_a_filter_does_not_suit_is_never_dropped_in_silence(gateway):
    rows = [{"id": "a", "date": "2020-01-01", "depth": "3"}, {"id": "b", "date": "2020-01-01", "depth": "30"}]
    visitor = gateway(plain=rows, worded=[*rows, {"id": "c", "date": "2020-01-01", "depth": "deep"}])
    asked = urlencode({"filter": "depth < 10"})
    refusal = visitor.get(f"/stac/search?{asked}")
    assert refusal.status == 400
    assert "In worded, filter compares depth, of type text, with 10" in refusal.json["description"]
    assert visitor.get(f"/stac/aggregate?{asked}").json["hgs:exact"] is False
    assert visitor.get(f"/search?{asked}&count=true").header["X-Matched-At-Least"] == "1"
    assert ids(visitor, filter="depth < 10", collections="plain") == ["a"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("flags IS NULL", ["absent"]),
        ("flags IS NOT NULL", ["cloudy", "empty", "snowy"]),
        ("NOT A_CONTAINS(flags, ('cloud'))", ["empty", "snowy"]),
        ("A_CONTAINEDBY(flags, ('snow'))", ["empty", "snowy"]),
        ("A_EQUALS(flags, ('snow'))", ["snowy"]),
        ("NOT A_OVERLAPS(flags, ('snow', 'cloud'))", ["empty"]),
    ],
)
def test_an_empty_list_is_a_value(serve_items, text, expected):
    lists = {"cloudy": ["cloud"], "empty": [], "snowy": ["snow"]}
    visitor = serve_items(item("absent"), *(item(id, flags=flags) for id, flags in lists.items()))
    assert ids(visitor, filter=text) == expected


def assert_null_just_where_items_say_so(visitor):
    items = visitor.get("/stac/search").json["features"]
    for name in "datetime", "start_datetime", "end_datetime":
        null = [each["id"] for each in items if each["properties"].get(name) is None]
        assert 0 < len(null) < len(items)
        assert ids(visitor, filter=f"{name} IS NULL") == null


def test_the_null_times_of_stored_items(serve_items):
    span = {"start_datetime": "2019-01-01T00:00:00Z", "end_datetime": "2021-01-01T00:00:00Z"}
    assert_null_just_where_items_say_so(serve_items(item("a"), item("b", datetime=None, **span), item("c", **span)))


def test_the_null_times_of_items_that_we_make(gateway):
    times = {"instant": "2020-01-01T12:00:00Z", "day": "2020-01-02", "undated": ""}
    assert_null_just_where_items_say_so(gateway(c=[{"id": id, "time": time} for id, time in times.items()]))


def test_columns_with_roles_keep_their_own_names(gateway):
    rows = [
        {"granule_id": f"g{n}", "name": f"Scene {n}", "acquired": f"2020-01-0{n}", "lon": 1, "lat": n, "tags": tag}
        for n, tag in enumerate(["ice", "sand", "ice"], 1)
    ]
    visitor = gateway(c=rows)
    assert ids(visitor, filter="granule_id = 'g2'") == ["g2"]
    assert ids(visitor, filter="tags = 'ice' AND lat > 2") == ["g3"]
    assert ids(visitor, sortby="acquired") == ["g1", "g2", "g3"]
    assert visitor.get("/stac/queryables").json["properties"].keys() >= rows[0].keys()


def test_a_refusal_carries_its_code_for_other_gateways(gateway):
    answer = gateway(c=[{"id": "a", "depth": 3}]).get("/search?sort=dept")
    assert answer.header["X-Notice"].startswith("error unknown-field parameter=sort&name=dept&")


def test_a_sort_field_may_have_a_space_before_its_sign(serve_items):
    visitor = serve_items(item("a", track=1, frame=1), item("b", track=1, frame=2))
    assert ids(visitor, sortby="track, -frame") == ["b", "a"]
