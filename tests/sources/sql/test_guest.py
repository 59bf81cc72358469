"""How the gateway behaves in somebody else's database, and when that database fails."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from hgs_gateway.config.credentials import hide_password
from hgs_gateway.config.locations import expand
from tests.databases import PASSWORD, MariaDb, Postgres
from tests.support import eventually, fetch, serving, write_csv

TABLE = [
    "CREATE TABLE t (id varchar(9) PRIMARY KEY, taken date)",
    "INSERT INTO t VALUES ('a', '2020-01-01')",
]
MANY = "CREATE TABLE t AS SELECT 'r' || n AS id, now() - n * interval '1 hour' AS taken FROM generate_series(1, 5000) n"


@pytest.fixture(params=["postgres", "mariadb"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("kind", [Postgres, MariaDb])
def test_an_outage_and_a_restart(kind, gateway, caplog):
    with kind() as server:
        url = server.create_url(*TABLE)
        config = f'[catalogues.c]\nsource = "{url}"\n[catalogues.f]\nsource = "f.csv"'
        visitor = gateway(config, f=[{"id": "filed"}])
        assert visitor.get("/search/c").status == visitor.get("/health").status == 200
        server.stop()
        server.start()
        assert visitor.get("/search/c").ids == ["a"]
        server.stop()
        started_meanwhile = gateway(config)
        for asker in visitor, started_meanwhile:
            answer = asker.get("/search/c?text=a")
            assert (answer.status, answer.header["Error"]) == (503, "The database of c is not answering.")
            health = asker.get("/health")
            assert (health.status, json.loads(health.text)["catalogues"]) == (503, {"c": "down", "f": "ok"})
            everything = asker.get("/search")
            assert everything.ids == ["filed"]
            assert "c is missing" in everything.comments
            assert asker.get("/hgs.txt").names == ["c", "f"]
        server.start()
        assert visitor.get("/search/c").ids == started_meanwhile.get("/search/c").ids == ["a"]
    assert "127.0.0.1" in caplog.text
    assert PASSWORD not in caplog.text


def test_sessions_cannot_write_even_with_every_right(server, gateway, caplog):
    database = server.create(*TABLE, "CREATE SEQUENCE s")
    admin, next_value = ("postgres", "nextval('s')") if server.name == "postgresql" else ("root", "nextval(s)")
    url = server.url(database).replace(f"reader:{PASSWORD}", admin)
    answer = gateway(f'[catalogues.c]\nsource = "{url}"\nselect = "SELECT id, {next_value} AS n FROM t"').get("/search")
    assert answer.status == 503
    assert "nextval" not in answer.text
    assert "read only" in caplog.text.lower().replace("-", " ")
    assert server.run(database, f"SELECT {next_value}") == [(1,)]


def test_a_slow_statement_is_stopped(server, gateway):
    database = server.create(*TABLE, "CREATE VIEW v AS SELECT * FROM t")
    visitor = gateway(f'[site]\nsearch_seconds = 2\n[catalogues.c]\nsource = "{server.url(database)}"\ntable = "v"')
    assert visitor.get("/search").status == 200
    sleep = "pg_sleep(1000) IS NOT NULL" if server.name == "postgresql" else "sleep(1000) = 0"
    server.run(database, f"CREATE OR REPLACE VIEW v AS SELECT * FROM t WHERE {sleep}")
    answer = visitor.get("/search")
    assert answer.status == 503
    assert "limit of 2 seconds" in answer.header["Error"]


def test_the_users_own_time_limit_is_never_lengthened(server, gateway, hgs):
    is_postgres = server.name == "postgresql"
    sleep = "pg_sleep(3) IS NOT NULL" if is_postgres else "sleep(3) = 0"
    database = server.create(*TABLE, f"CREATE VIEW v AS SELECT * FROM t WHERE {sleep}")
    url = server.url(database)
    if is_postgres:
        server.run(None, f"ALTER ROLE reader IN DATABASE {database} SET statement_timeout = '1s'")
    else:
        account = f"hasty@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'"
        server.run(None, f"GRANT SELECT ON {database}.* TO {account} WITH MAX_STATEMENT_TIME 1")
        url = url.replace("reader", "hasty")
    answer = gateway(f'[catalogues.c]\nsource = "{url}"\ntable = "v"').get("/search")
    assert answer.status == 503
    assert "database's own time limit" in answer.header["Error"]
    assert "user's time limit" in hgs("check").output


def test_a_locked_table_takes_no_other_down(server, gateway):
    database = server.create(*TABLE, "CREATE TABLE u AS SELECT * FROM t")
    visitor = gateway("".join(f'[catalogues.{n}]\nsource = "{server.url(database)}"\ntable = "{n}"\n' for n in "tu"))
    assert visitor.get("/search").ids == ["a", "a"]
    with closing(server.connect(database)) as owner, ThreadPoolExecutor(10) as pool:
        owner.cursor().execute("BEGIN; LOCK t" if server.name == "postgresql" else "LOCK TABLE t WRITE")
        stuck = [
            pool.submit(visitor.get, url, environ_base={"REMOTE_ADDR": f"127.0.0.{n + 2}"})
            for n, url in enumerate(["/search/t"] * 8 + ["/stac/collections/t"])
        ]
        while not all(search.done() for search in stuck):
            assert visitor.get("/search/u").ids == ["a"]
        assert {search.result().status for search in stuck[:8]} == {503}
        eventually(lambda: "2020-01-01T23:59:59" in visitor.get("/stac/collections/u").text)
    eventually(lambda: visitor.get("/search/t").status == 200)


def test_one_address_leaves_a_connection_and_its_statements_end_with_it(server, tmp_path):
    database = server.create(*TABLE, "CREATE VIEW v AS SELECT * FROM t")
    catalogues = [
        f'[catalogues.{key}]\nsource = "{server.url(database)}"\ntable = "{table}"\n'
        for key, table in {"a": "v", "b": "v", "c": "t"}.items()
    ]
    (tmp_path / "hgs.toml").write_text("[site]\nsearch_seconds = 250\n" + "".join(catalogues))
    if server.name == "postgresql":
        sleep, sleepers = "pg_sleep(240) IS NOT NULL", "pg_stat_activity WHERE wait_event = 'PgSleep'"
    else:
        sleep, sleepers = "sleep(240) = 0", "information_schema.processlist WHERE state = 'User sleep'"

    def count():
        return len(server.run(None, f"SELECT 1 FROM {sleepers}"))

    with serving(tmp_path) as gateway:
        server.run(database, f"CREATE OR REPLACE VIEW v AS SELECT * FROM t WHERE {sleep}")
        clients = [socket.create_connection(("127.0.0.1", gateway.port), 60, ("127.0.0.2", 0)) for _ in range(6)]
        for client, key in zip(clients, "ababab", strict=True):
            client.sendall(f"GET /search/{key} HTTP/1.0\r\n\r\n".encode())
        eventually(lambda: count() == 3)
        assert fetch(f"{gateway.url}/search/c").ids == ["a"]
        for client in clients:
            client.close()
        eventually(lambda: count() == 0)


def sessions(postgres, database):
    """Return the state of each of the gateway's sessions."""
    sql = f"SELECT state FROM pg_stat_activity WHERE datname = '{database}' AND usename = 'reader'"
    return [state for (state,) in postgres.run(None, sql)]


def test_stalled_clients_hold_no_connection_and_the_pool_is_capped(postgres, gateway):
    database = postgres.create(MANY)
    visitor = gateway(f'[catalogues.c]\nsource = "{postgres.url(database)}"\nconnections = 2')
    stalled = [visitor.app.test_client().get("/search", buffered=False) for _ in range(5)]
    assert all(next(iter(response.response)) for response in stalled)
    assert set(sessions(postgres, database)) == {"idle"}
    with ThreadPoolExecutor(8) as pool:
        assert {len(answer.entries) for answer in pool.map(visitor.get, ["/search?limit=50"] * 24)} == {50}
    assert len(sessions(postgres, database)) <= 2
    for response in stalled:
        response.close()


def test_a_snapshot_needs_no_database_until_it_is_refreshed(postgres, hgs, tmp_path, gateway, monkeypatch):
    database = postgres.create(*TABLE)
    (tmp_path / "hgs.toml").write_text('[catalogues.c]\nsource = "${DB}"\nsnapshot = true')
    monkeypatch.setenv("DB", postgres.url(database))
    hgs("index")
    postgres.run(database, "INSERT INTO t VALUES ('b', '2019-01-01')")
    visitor = gateway(tmp_path / "hgs.toml")
    assert visitor.get("/search").ids == ["a"]
    hgs("index")
    monkeypatch.delenv("DB")
    assert gateway(tmp_path / "hgs.toml").get("/search").ids == visitor.get("/search").ids == ["a", "b"]
    assert PASSWORD.encode() not in (tmp_path / "hgs-index/c.sqlite").read_bytes()


def test_serve_refreshes_a_snapshot_on_its_interval(postgres, tmp_path):
    database = postgres.create(*TABLE)
    (tmp_path / "hgs.toml").write_text(
        f'[catalogues.c]\nsource = "{postgres.url(database)}"\nsnapshot = true\nrefresh_seconds = 1'
    )
    with serving(tmp_path) as server:
        postgres.run(database, "DELETE FROM t", "INSERT INTO t VALUES ('b', '2019-01-01')")
        eventually(lambda: fetch(f"{server.url}/search").ids == ["b"])


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("postgresql://me:hunter%2@127.0.0.1:1/db", "refused"),
        ("postgresql://me:hunter@2@127.0.0.1:1/db?colour=red", "colour"),
        ("postgresql://127.0.0.1:1/db?password=hunter", "refused"),
        ("mariadb://me:hunter@127.0.0.1:1/db", "refused"),
        ("mariadb://me:hunter@127.0.0.1:port/db", "not a valid database URL"),
        ("nosuch://me:hunter@127.0.0.1/db", "not a known kind of database"),
    ],
)
def test_errors_name_the_cause_and_never_the_password(hgs, url, message):
    result = hgs("check", url)
    assert result.exit_code == 1, result.output
    assert message in result.output
    assert "hunter" not in result.output


def test_a_password_from_the_environment_is_escaped(monkeypatch):
    monkeypatch.setenv("SECRET", "p@ss/w?rd")
    url = expand("postgresql://me:${SECRET}@127.0.0.1/db", "")
    assert url == "postgresql://me:p%40ss%2Fw%3Frd@127.0.0.1/db"
    assert hide_password(url) == "postgresql://me:***@127.0.0.1/db"


def test_database_settings_on_a_file_are_refused(hgs, tmp_path):
    write_csv(tmp_path / "c.csv", [{"id": "a", "open": 0}])
    (tmp_path / "hgs.toml").write_text('[catalogues.c]\nsource = "c.csv"\nwhere = "open = 1"')
    assert "not a database" in hgs("check").output
