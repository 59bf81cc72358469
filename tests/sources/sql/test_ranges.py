"""PostgreSQL's ranges of times."""

import re

import pytest

from tests.sources.sql.tables import config
from tests.sources.sql.test_plans import plans_of

SPANS = {
    "closed": "[2020-01-02,2020-01-04]",
    "usual": "[2020-01-02,2020-01-04)",
    "open": "(2020-01-02,2020-01-04)",
    "lasting": "[2020-01-05,)",
    "ever": "(,2020-01-01]",
    "always": "(,)",
    "empty": "empty",
    "infinite": "[2020-01-06,infinity)",
    "ancient": "[-infinity,2019-01-01)",
}


@pytest.mark.parametrize(
    ("kind", "serve"),
    [(kind, "in place") for kind in ("tstzrange", "tsrange", "daterange", "tsmultirange", "own")]
    + [("tsmultirange", "snapshot")],
    indirect=["serve"],
)
def test_searches_agree_with_the_servers_own_operator(postgres, serve, kind):
    spans = SPANS
    if "multi" in kind:
        spans = {id: "{" + span + "}" for id, span in SPANS.items()}
        spans["twice"] = "{[2020-01-01,2020-01-02),[2020-01-05,2020-01-06]}"
    database = postgres.create(
        "CREATE TYPE own AS RANGE (subtype = timestamptz)",
        f"CREATE TABLE t (id text PRIMARY KEY, acquired {kind}, added timestamptz DEFAULT now())",
        "INSERT INTO t VALUES ('none', NULL), " + ", ".join(f"('{id}', '{span}')" for id, span in spans.items()),
    )
    visitor = serve(postgres.url(database))
    everything = visitor.get("/search").ids
    assert [id for page in visitor.pages("/search?limit=2") for id in page.ids] == everything
    assert everything[:5] == ["infinite", "lasting", "open", "closed", "usual"]
    assert everything[-5:] == ["always", "ancient", "ever", "empty", "none"]
    for day in (1, 2, 4, 5):
        time = f"2020-01-0{day}T00:00:00Z"
        subtype = {"daterange": "date", "tstzrange": "timestamptz", "own": "timestamptz"}.get(kind, "timestamp")
        holding = postgres.run(database, f"SELECT id FROM t WHERE acquired @> '{time}'::{subtype}")
        answer = visitor.get(f"/search?date_after={time}&date_before={time}&count=true")
        assert answer.ids == [id for id in everything if (id,) in holding], day
        assert answer.header["X-Matched"] == str(len(holding))
    assert visitor.get("/search?date_after=9999999999-12").ids == ["infinite", "lasting", "always"]
    assert visitor.get("/search?sort=-datetime,-id&limit=3").ids == everything[:3]


def test_a_range_of_days_is_shown_by_its_first_and_last(postgres, gateway):
    url = postgres.create_url("CREATE TABLE t AS SELECT daterange('2020-01-02', '2020-02-01') AS span")
    (entry,) = gateway(config(url, 'fields.time = "span"')).get("/search").entries
    assert entry["X-Dates"] == "2020-01-02/2020-01-31"


def test_the_indexes_that_check_advises_are_used(postgres, gateway, hgs):
    database = postgres.create(
        """CREATE TABLE t AS SELECT n AS id, tstzrange(day, day + '1 hour') AS acquired
           FROM generate_series(1, 5000) n, LATERAL (SELECT timestamptz '2000-01-01' + n * interval '1 day') d(day)"""
    )
    url = postgres.url(database)
    postgres.run(database, *re.findall(r"(?m)^ +(CREATE .*)", hgs("check", url).output), "ANALYZE")
    assert "This would help" not in hgs("check", url).output
    visitor = gateway(config(url))
    for query in "limit=5", "date_after=2005-01-01&date_before=2005-01-03":
        with plans_of("EXPLAIN") as plans:
            assert visitor.get(f"/search?{query}").status == 200
        assert "hgs_t_acquired" in plans[0]
        assert "Seq Scan" not in "".join(plans)
