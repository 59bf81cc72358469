"""In every kind of source, a field has one type and one set of values in every protocol."""

import csv
import io
import operator
import random
from collections import Counter
from urllib.parse import urlencode

import pytest

from tests.client.sites import mock_site
from tests.protocols.typed_tables import SOURCES, Kind, Table, make_table

JSON_TYPES = {"number": "number", "text": "string", "instant": "string", "boolean": "boolean"}
COMPARISONS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt}
CASES = [(source, seed) for source in SOURCES for seed in ([1] if source == "pgstac" else [1, 2])]


@pytest.fixture
def other_site():
    with mock_site() as site:
        yield site


def as_text(value):
    """Return a value as HGS and CSV write it."""
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).removesuffix(".0")


def exactly(value):
    """Return something that tells 1 from true and from "1", but not from 1.0."""
    if isinstance(value, list):
        return [exactly(member) for member in value]
    return value, type(value) in (int, float)


def as_literal(value):
    return f"'{value}'" if isinstance(value, str) else as_text(value)


class Faces:
    """Asks each protocol the same thing."""

    def __init__(self, visitor):
        self.visitor = visitor

    def get(self, path, **parameters):
        answer = self.visitor.get(f"{path}?{urlencode(parameters)}")
        assert answer.status in (200, 404), answer.text
        return answer

    def hgs_ids(self, **parameters):
        return self.get("/search/c", **parameters).names

    def json_ids(self, path, **parameters):
        return [feature["id"] for feature in self.get(path, limit=100, **parameters).json["features"]]

    def json_values(self, name):
        """Return each JSON protocol's values of a field, by id."""
        geojson = self.get("/search/c", fields=name, format="geojson").json["features"]
        found = {"GeoJSON": {each["properties"]["name"]: each["properties"][name] for each in geojson}}
        for face, path in ("STAC", "/stac/search"), ("Records", "/records/collections/c/items"):
            features = self.get(path, limit=100).json["features"]
            found[face] = {each["id"]: each["properties"].get(name) for each in features}
        return found

    def text_values(self, name):
        """Return each plain-text protocol's values of a field, by id."""
        entries = self.get("/search/c", fields=name).entries
        rows = csv.DictReader(io.StringIO(self.get("/search/c", fields=name, format="csv").text))
        return {
            "HGS": {entry["Name"]: "".join(entry.all("X-Field")).removeprefix(f"{name}: ") for entry in entries},
            "CSV": {row["name"]: row[name] for row in rows},
        }


def assert_one_type(faces, name, kind):
    assert faces.get("/search/c", fields=name, limit=1).header["X-Field-Type"] == f"{name}: {kind.told}"
    element = kind.told.removeprefix("list of ")
    queryable = faces.get("/stac/queryables").json["properties"][name]
    if element != kind.told:
        assert queryable["type"] == "array"
        queryable = queryable["items"]
    sortable = faces.get("/records/collections/c/sortables").json["properties"][name]
    for schema in queryable, sortable:
        assert (schema["type"], "format" in schema) == (JSON_TYPES[element], element == "instant")


def assert_one_set_of_values(faces, name, values):
    for face, found in faces.json_values(name).items():
        assert {id: exactly(v) for id, v in found.items()} == {id: exactly(v) for id, v in values.items()}, face
    for face, found in faces.text_values(name).items():
        assert found == {id: as_text(value) for id, value in values.items()}, face


def assert_counted(faces, name, values):
    entries = faces.get("/summary/c", fields=name).json["fields"][name]
    members = (value if isinstance(value, list) else [value] for value in values.values() if value is not None)
    expected = Counter(exactly(member) for some in members for member in some)
    assert {exactly(entry["value"]): entry["count"] for entry in entries} == expected


def assert_filtered(faces, name, values, chance):
    known = {id: value for id, value in values.items() if value is not None}
    tests = {f"{name} IS NULL": values.keys() - known.keys()}
    chosen = chance.choice([value for value in known.values() if value != []])
    if isinstance(chosen, list):
        having = {id for id, value in known.items() if chosen[0] in value}
        tests[f"A_CONTAINS({name}, ({as_literal(chosen[0])}))"] = having
        tests[f"NOT A_CONTAINS({name}, ({as_literal(chosen[0])}))"] = known.keys() - having
    else:
        for sign, passes in COMPARISONS.items():
            tests[f"{name} {sign} {as_literal(chosen)}"] = {id for id, value in known.items() if passes(value, chosen)}
    for text, expected in tests.items():
        assert set(faces.hgs_ids(filter=text)) == expected, text
        assert set(faces.json_ids("/stac/search", filter=text)) == expected, text


def assert_sorted(faces, name, values):
    keys = {
        id: value[0] if isinstance(value, list) else value for id, value in values.items() if value not in (None, [])
    }
    newest_first = sorted(values, reverse=True)
    for sign in "", "-":
        expected = sorted((id for id in newest_first if id in keys), key=keys.get, reverse=bool(sign))
        expected += [id for id in newest_first if id not in keys]
        assert faces.hgs_ids(sort=sign + name) == expected
        assert faces.json_ids("/stac/search", sortby=sign + name) == expected
        assert faces.json_ids("/records/collections/c/items", sortby=sign + name) == expected


def assert_faces_agree(visitor, table, seed=0):
    faces = Faces(visitor)
    assert table.kinds
    for name, kind in table.kinds.items():
        values = {row["id"]: row[name] for row in table.rows}
        print(name, kind.told, kind.postgres)  # So that a failure names its column.
        assert_one_type(faces, name, kind)
        assert_one_set_of_values(faces, name, values)
        assert_counted(faces, name, values)
        assert_filtered(faces, name, values, random.Random(seed))
        assert_sorted(faces, name, values)


@pytest.mark.parametrize(("source", "seed"), CASES)
def test_every_protocol_agrees_on_a_generated_table(source, seed, gateway, tmp_path, request):
    store, kinds = SOURCES[source]
    table = make_table(seed, kinds)
    roles = "" if "stac" in source else 'fields = {id = "id", title = "", time = "acquired", modified = ""}'
    assert_faces_agree(gateway(f"[catalogues.c]\n{store(table, tmp_path, request)}\n{roles}"), table, seed)


@pytest.mark.parametrize("source", ["csv", "ndjson", "sqlite"])
def test_a_platform_is_text_in_every_protocol_as_stac_requires(source, gateway, tmp_path, request):
    table = make_table(1, ["whole"])
    (number,) = table.kinds.values()
    rows = [{"platform" if name == "c0" else name: value for name, value in row.items()} for row in table.rows]
    store, _ = SOURCES[source]
    visitor = gateway(f"[catalogues.c]\n{store(Table({'platform': number}, rows), tmp_path, request)}")

    as_texts = [row | {"platform": row["platform"] and str(row["platform"])} for row in rows]
    assert_faces_agree(visitor, Table({"platform": Kind("text", *number[1:])}, as_texts))
    low = {row["id"] for row in rows if row["platform"] in (-5, 8, 9)}
    assert set(Faces(visitor).hgs_ids(filter="platform < 10")) == low
