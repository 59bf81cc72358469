"""A column is filtered, sorted and shown by its type, as the same values are in a file."""

import json

import pytest

from tests.sources.sql.tables import config

JSON_TYPES = [("postgres", "jsonb"), ("postgres", "json"), ("mariadb", "json"), ("sqlite", "json"), ("sqlite", "text")]
ARRAYS = {
    "a": {"pols": ["VV", "VH"], "levels": [4, 8.5]},
    "b": {"pols": ["HH"], "levels": [12]},
    "c": {"pols": [], "levels": []},
    "d": {"pols": None, "levels": None},
    "e": {"pols": ["Étang", 'a "b"'], "levels": [8.5]},
}
ARRAY_FILTERS = {
    "A_CONTAINS(pols, ('VH'))": ["a"],
    "A_OVERLAPS(pols, ('HH', 'VV'))": ["a", "b"],
    "A_CONTAINEDBY(pols, ('HH', 'VV'))": ["b", "c"],
    "A_EQUALS(pols, ('VH', 'VV'))": ["a"],
    "pols = 'Étang'": ["e"],
    "pols LIKE 'a \"%'": ["e"],
    "pols IS NULL": ["d"],
    "pols IS NOT NULL": ["a", "b", "c", "e"],
    "A_CONTAINS(levels, (8.5))": ["a", "e"],
    "levels > 9": ["b"],
}


def load(server, columns, rows):
    """Make a table with an id and these columns, and return its URL."""
    database = server.create(f"CREATE TABLE t (id varchar(9) PRIMARY KEY, {columns})")
    marks = ", ".join([server.mark] * len(rows[0]))
    server.run(database, f"INSERT INTO t VALUES ({marks})", many=rows)
    return server.url(database)


def as_json(value):
    return None if value is None else json.dumps(value)


def assert_matches(visitor, filters):
    for text, ids in filters.items():
        answer = visitor.get("/search", query_string={"filter": text, "count": "true"})
        assert answer.status == 200, answer.text
        assert (answer.ids, answer.header["X-Matched"]) == (ids, str(len(ids))), text


def shown(visitor, name):
    """Return a property of each STAC item that has it, by id."""
    items = visitor.get("/stac/search").json["features"]
    return {item["id"]: item["properties"][name] for item in items if name in item["properties"]}


@pytest.mark.parametrize(("server", "kind"), JSON_TYPES, indirect=["server"])
def test_a_json_array_is_a_list(server, kind, serve):
    rows = [(id, as_json(row["pols"]), as_json(row["levels"])) for id, row in ARRAYS.items()]
    visitor = serve(load(server, f"pols {kind}, levels {kind}", rows))
    assert_matches(visitor, ARRAY_FILTERS)
    assert shown(visitor, "pols") == {id: row["pols"] for id, row in ARRAYS.items() if id != "d"}
    assert shown(visitor, "levels") == {id: row["levels"] for id, row in ARRAYS.items() if id != "d"}


def test_a_file_answers_the_same_filters_on_arrays(gateway, tmp_path):
    (tmp_path / "t.ndjson").write_text("".join(json.dumps({"id": id, **row}) + "\n" for id, row in ARRAYS.items()))
    assert_matches(gateway(config("t.ndjson")), ARRAY_FILTERS)


def test_text_that_only_sometimes_looks_like_an_array_stays_text(server, serve):
    visitor = serve(load(server, "batch text", [("a", "[1]"), ("b", "[draft] survey")]))
    assert shown(visitor, "batch") == {"a": "[1]", "b": "[draft] survey"}


def test_json_arrays_serve_as_keywords_and_as_a_box(server, serve):
    kind = "jsonb" if server.name == "postgresql" else "json"
    rows = [("a", as_json(["Étang", "ice"]), "[1, 2, 3, 4]"), ("b", "[]", "[11, 12, 13, 14]")]
    visitor = serve(load(server, f"keywords {kind}, bbox {kind}", rows))
    assert visitor.get("/search?text=étang").ids == ["a"]
    assert visitor.get("/search?lonmin=10&lonmax=12").ids == ["b"]
    assert shown(visitor, "keywords") == {"a": ["Étang", "ice"]}


def test_decimal_big_and_single_precision_numbers(server, serve):
    single = "float" if server.name == "mariadb" else "real"
    big = 2**53 + 1
    rows = [("a", "10.10", big, "0.1"), ("b", "9.25", big - 1, "16.3"), ("c", "100.00", -big, "2.7")]
    visitor = serve(load(server, f"price decimal(8, 2), serial bigint, gain {single}", rows))
    filters = {
        "price = 10.1": ["a"],
        "price <= 10.1": ["a", "b"],
        "price > 10.1": ["c"],
        f"serial = {big}": ["a"],
        f"serial < {big}": ["b", "c"],
        "gain = 0.1": ["a"],
        "gain > 2.7": ["b"],
        "gain >= 16.3": ["b"],
    }
    assert_matches(visitor, filters)
    for name, ids in {"price": ["b", "a", "c"], "serial": ["c", "b", "a"], "gain": ["a", "c", "b"]}.items():
        assert [page.ids[0] for page in visitor.pages(f"/search?sort={name}&limit=1")] == ids
    assert shown(visitor, "price") == {"a": 10.1, "b": 9.25, "c": 100}
    assert shown(visitor, "serial") == {"a": big, "b": big - 1, "c": -big}
    assert shown(visitor, "gain") == {"a": 0.1, "b": 16.3, "c": 2.7}


@pytest.mark.parametrize(
    ("kind", "value"),
    [("numeric", 10.1), ("numeric", 2**53 + 1), ("bigint", 2**53 + 1), ("real", 0.1), ("smallint", 7)],
)
def test_postgresql_arrays_of_numbers(postgres, serve, kind, value):
    rows = [("a", f"{{{value}, 3}}"), ("b", "{3}"), ("c", "{}"), ("d", None)]
    visitor = serve(load(postgres, f"levels {kind}[]", rows))
    filters = {f"A_CONTAINS(levels, ({value}))": ["a"], "levels = 3": ["a", "b"], "levels IS NULL": ["d"]}
    assert_matches(visitor, filters)
    assert shown(visitor, "levels") == {"a": [value, 3], "b": [3], "c": []}
