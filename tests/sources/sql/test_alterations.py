"""A table that is altered while it is served."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.databases import Postgres, Standby
from tests.sources.sql.tables import config
from tests.support import eventually

HERE = "/search?lonmin=9&lonmax=11&latmin=39&latmax=41"
PLACED = [
    "CREATE EXTENSION postgis",
    "CREATE TABLE t (id text PRIMARY KEY, taken date NOT NULL, geom geometry(Point, 4326))",
    "INSERT INTO t VALUES ('a', '2020-01-01', 'POINT (10 40)')",
]
TO_METRES = "ALTER TABLE t ALTER geom TYPE geometry(Point, 3857) USING ST_Transform(geom, 3857)"


def test_constraints_that_are_dropped(server, gateway):
    database = server.create(
        "CREATE TABLE t (id varchar(9) PRIMARY KEY, title text, taken date NOT NULL)",
        "INSERT INTO t VALUES ('a', 'One', '2020-01-01')",
    )
    visitor = gateway(config(server.url(database)))
    assert visitor.get("/search").names == ["One"]
    rebuild = ["CREATE TABLE u AS SELECT * FROM t", "DROP TABLE t", "ALTER TABLE u RENAME TO t"]
    allow_null, drop_key = {
        "postgresql": (["ALTER TABLE t ALTER taken DROP NOT NULL"], ["ALTER TABLE t DROP CONSTRAINT t_pkey"]),
        "mariadb": (["ALTER TABLE t MODIFY taken date NULL"], ["ALTER TABLE t DROP PRIMARY KEY"]),
        "sqlite": (rebuild, []),  # That drops both.
    }[server.name]
    server.run(database, *allow_null, "INSERT INTO t VALUES ('b', 'Two', NULL)")
    assert visitor.get("/search").names == ["One", "Two"]
    server.run(database, *drop_key, "INSERT INTO t VALUES ('a', 'Three', NULL)")
    pages = [visitor.get(entry["URI"]).names for entry in visitor.get("/search").entries]
    assert pages == [["One"], ["Three"], ["Two"]]


def test_a_question_about_a_column_that_changed_its_type_is_not_answered_as_before(postgres, gateway):
    database = postgres.create("CREATE TABLE t AS SELECT 'a' id, 9 AS size")
    visitor = gateway(config(postgres.url(database)))
    assert visitor.get("/search?filter=size<10").ids == ["a"]
    postgres.run(database, "ALTER TABLE t ALTER size TYPE text")
    assert [visitor.get("/search?filter=size<10").status for _ in range(2)] == [503, 400]


@pytest.mark.parametrize("source", ['table = "t"', 'select = "SELECT * FROM t"'])
def test_a_search_that_waited_for_the_alteration(postgres, gateway, source):
    database = postgres.create(*PLACED)
    visitor = gateway(config(postgres.url(database), source))
    assert visitor.get(HERE).ids == ["a"]
    with closing(postgres.connect(database)) as owner, ThreadPoolExecutor() as pool:
        with owner.transaction():
            owner.execute(TO_METRES)
            answer = pool.submit(visitor.get, HERE)
            eventually(lambda: postgres.run(database, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        assert answer.result().ids == ["a"]


def test_an_update_to_another_system(mariadb, gateway):
    database = mariadb.create("CREATE TABLE t AS SELECT 'a' id, ST_GeomFromText('POINT(10 40)', 4326) shape")
    visitor = gateway(config(mariadb.url(database)))
    assert visitor.get(HERE).ids == ["a"]
    mariadb.run(database, "UPDATE t SET shape = ST_GeomFromText('POINT(1113195 4865942)', 3857)")
    assert eventually(lambda: visitor.get(HERE).ids) == ["a"]


def test_a_standby_shows_what_a_long_transaction_wrote(gateway):
    there = "/search?lonmin=-161&lonmax=-159"
    with Postgres() as primary:
        primary.run(None, *PLACED)
        with (
            Standby(primary) as standby,
            closing(primary.connect(None)) as oldest,
            closing(primary.connect(None)) as writer,
        ):
            visitor = gateway(config(standby.url("postgres")))
            oldest.execute("BEGIN; SELECT txid_current()")
            writer.execute("BEGIN; INSERT INTO t VALUES ('far', '2020-01-01', 'POINT (200 10)')")
            primary.run(None, "INSERT INTO t VALUES ('b', '2020-01-01', 'POINT (0 0)')")
            eventually(lambda: "b" in visitor.get("/search").ids)
            assert [visitor.get(there).status for _ in range(3)] == [404] * 3
            writer.execute("COMMIT")
            eventually(lambda: "far" in visitor.get("/search").ids)
            assert visitor.get(there).ids == ["far"]
