"""What the gateway's SQL does on real servers, from their own plans."""

import re
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

from tests.databases import Postgres
from tests.support import shared

BOX = "lonmin=10&lonmax=14&latmin=10&latmax=14"
DAYS = "date_after=2020-01-05&date_before=2020-01-06"
COLUMNS = "id text NOT NULL, title text, acquired timestamptz NOT NULL, geom geometry(Polygon, 4326)"
ROWS = """SELECT 's' || n, md5(n::text), timestamptz '2019-12-01Z' + n * interval '4 min',
    ST_Expand(ST_SetSRID(ST_MakePoint(n % 353 - 176, n % 167 - 83), 4326), 0.4) FROM generate_series(1, 30000) n"""


@contextmanager
def plans_of(explain):
    """Collect the plan of each search statement, with the values that it was sent."""
    plans = []

    def note(connection, cursor, statement, parameters, context, many):
        if "hgs_key" in statement:
            other = connection.connection.cursor()
            other.execute(f"{explain} {statement}", parameters)
            plans.append("\n".join(" ".join(map(str, row)) for row in other.fetchall()))

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        yield plans
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)


def test_postgresqls_indexes_are_used(postgres, gateway):
    url = postgres.create_url(
        "CREATE EXTENSION postgis",
        "CREATE EXTENSION pg_trgm",
        f"CREATE TABLE t ({COLUMNS})",
        f"INSERT INTO t {ROWS}",
        "CREATE INDEX by_time ON t (acquired)",
        "CREATE INDEX by_place ON t USING gist (geom)",
        "CREATE INDEX by_text ON t USING gin (title gin_trgm_ops)",
        "ANALYZE t",
    )
    visitor = gateway(f'[catalogues.c]\nsource = "{url}"\ntext = ["title"]')
    second_page = visitor.get("/search?limit=100").header["X-Next"]
    for url, index in [
        (f"/search?{BOX}", "by_place"),
        (f"/search?{DAYS}&limit=9", "by_time"),
        (second_page, "by_time"),
        ("/search?text=C4CA4238A0", "by_text"),
    ]:
        with plans_of("EXPLAIN") as plans:
            assert visitor.get(url).status == 200
        assert index in plans[0], plans[0]
        assert "Seq Scan" not in "".join(plans)


def test_mariadbs_indexes_are_used(mariadb, gateway):
    url = mariadb.create_url(
        """CREATE TABLE t (id int PRIMARY KEY, acquired datetime NOT NULL, geom geometry NOT NULL,
           KEY by_time (acquired), SPATIAL KEY by_place (geom))""",
        """INSERT INTO t SELECT seq, '2019-12-01' + INTERVAL 4 * seq MINUTE, Point(seq % 353 - 176.0, seq % 167 - 83.0)
           FROM seq_1_to_30000""",
        "ANALYZE TABLE t",
    )
    visitor = gateway(f'[catalogues.c]\nsource = "{url}"')
    for query, index in (BOX, "by_place"), (DAYS, "by_time"):
        with plans_of("EXPLAIN") as plans:
            assert visitor.get(f"/search?{query}&limit=100").status == 200
        steps = [line for line in plans[0].splitlines() if " t " in line]
        assert steps
        assert all(re.search(rf" t range \S+ {index} ", step) for step in steps), plans[0]


def test_a_geopackages_own_tree_is_used(gateway):
    visitor = gateway(shared("data/airphoto-ucdavis/G4363_H8A4_1960_A3_HS[2_43-3_17].gpkg"))
    statements = []

    def note(connection, cursor, statement, *_):
        statements.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    visitor.get(f"/search?{BOX}")
    sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert "rtree_" in statements[-1]


@pytest.fixture(scope="module")
def shards(postgres):
    """The recipe in docs/scaling.md: a table partitioned by time over two other servers."""
    with Postgres() as old, Postgres() as new:
        statements = [
            "CREATE EXTENSION postgis",
            "CREATE EXTENSION postgres_fdw",
            f"CREATE TABLE scenes ({COLUMNS}) PARTITION BY RANGE (acquired)",
        ]
        for name, server, span in (
            ("old", old, "(MINVALUE) TO ('2020-01-01Z')"),
            ("new", new, "('2020-01-01Z') TO (MAXVALUE)"),
        ):
            database = server.create(
                "CREATE EXTENSION postgis",
                f"CREATE TABLE scenes ({COLUMNS})",
                "CREATE INDEX ON scenes (acquired)",
                "CREATE INDEX ON scenes USING gist (geom)",
            )
            statements += [
                f"""CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1',
                    port '{server.port}', dbname '{database}', extensions 'postgis', batch_size '1000')""",
                f"CREATE USER MAPPING FOR reader SERVER {name} OPTIONS (user 'reader', password_required 'false')",
                f"CREATE USER MAPPING FOR postgres SERVER {name}",
                f"""CREATE FOREIGN TABLE scenes_{name} PARTITION OF scenes FOR VALUES FROM {span}
                    SERVER {name} OPTIONS (table_name 'scenes')""",
            ]
        database = postgres.create(
            *statements,
            f"INSERT INTO scenes {ROWS}",
            "ANALYZE scenes, scenes_old, scenes_new",
            "CREATE TABLE whole AS SELECT * FROM scenes",
        )
        yield postgres.url(database)


@pytest.mark.xdist_group("shards")
def test_box_and_time_are_pushed_down_to_the_shards(shards, gateway):
    sharded, whole = (
        gateway(f'[catalogues.c]\nsource = "{shards}"\ntable = "{table}"') for table in ("scenes", "whole")
    )
    query = "/search?lonmin=10&lonmax=60&latmin=10&latmax=40&date_after=2019-12-20&date_before=2020-01-10"
    wanted = whole.get(query).ids
    assert len(wanted) > 40
    with plans_of("EXPLAIN VERBOSE") as plans:
        assert [id for page in sharded.pages(f"{query}&limit=40") for id in page.ids] == wanted
    remote = re.findall("Remote SQL: (.*)", plans[0])
    assert len(remote) == 2
    assert all("&&" in sql and "acquired >=" in sql and "acquired <=" in sql for sql in remote), remote
    assert "Filter:" not in plans[0]
    with plans_of("EXPLAIN VERBOSE") as plans:
        sharded.get(f"/search?{DAYS}")
    assert "scenes_new" in plans[0]
    assert "scenes_old" not in "".join(plans)


def test_failover_and_cursors_that_any_gateway_can_follow(gateway):
    with Postgres() as first, Postgres() as second:
        for server in first, second:
            server.run(None, "CREATE TABLE t AS SELECT 'r' || n AS id FROM generate_series(1, 9) n")
        url = f"postgresql://reader@127.0.0.1:{first.port},127.0.0.1:{second.port}/postgres"
        one, other = (gateway(f'[catalogues.c]\nsource = "{url}"') for _ in range(2))
        page = one.get("/search?limit=3")
        first.stop()
        page = other.get(page.header["X-Next"])
        assert page.ids == ["r4", "r5", "r6"]
        assert one.get(page.header["X-Next"]).ids == ["r7", "r8", "r9"]
