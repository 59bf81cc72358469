"""A filter may have more terms than a database takes in one expression."""

from datetime import date, timedelta

import pytest

from tests.databases import Sqlite
from tests.sources.sql.tables import config

DAYS = [{"date": str(date(2000, 1, 1) + timedelta(days=2 * number))} for number in range(1100)]
NAMES = [{"op": "casei", "args": [f"N{number}"]} for number in range(1100)]
ANY_CASE = {"op": "casei", "args": [{"property": "platform"}]}


def among(subject, values):
    return {"op": "in", "args": [subject, values]}


FILTERS = {
    "dates": (among({"property": "datetime"}, DAYS), ["c", "a"]),
    "not casei": ({"op": "not", "args": [among(ANY_CASE, NAMES)]}, ["b"]),
    "casei": (among(ANY_CASE, NAMES), ["c", "a"]),
    "many lists": ({"op": "or", "args": [among(ANY_CASE, NAMES[n::55]) for n in range(55)]}, ["c", "a"]),
}


@pytest.mark.parametrize("name", FILTERS)
def test_over_a_thousand_values_in_sqlite(gateway, sqlite_url, name):
    condition, ids = FILTERS[name]
    answer = gateway(config(sqlite_url)).get("/stac/search", "POST", json={"filter": condition})
    assert answer.status == 200, answer.text
    assert [item["id"] for item in answer.json["features"]] == ids


@pytest.fixture
def sqlite_url(tmp_path):
    server = Sqlite(tmp_path)
    database = server.create(
        "CREATE TABLE t (id text PRIMARY KEY, acquired date, platform text)",
        "INSERT INTO t VALUES ('a', '2000-01-01', 'n0'), ('b', '2000-01-02', 'n1100'), ('c', '2006-01-07', 'n1099')",
    )
    return server.url(database)
