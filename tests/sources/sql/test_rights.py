"""Users with few rights, and the ways that they log in."""

import sys

import pymysql._auth
import pytest

from tests.databases import PASSWORD
from tests.sources.sql.tables import config

TABLE = [
    "CREATE TABLE t (id varchar(9) PRIMARY KEY, title text, shelf text, secret text)",
    "INSERT INTO t VALUES ('a', 'Alpha', 'shown', 'hush')",
]


@pytest.fixture(params=["postgres", "mariadb"])
def narrow(request):
    """The URL of a user who may read all but `secret`."""
    server = request.getfixturevalue(request.param)
    database = server.create(*TABLE)
    user = f"u{database}"
    if server.name == "postgresql":
        server.run(database, f"CREATE ROLE {user} LOGIN", f"GRANT SELECT (id, title, shelf) ON t TO {user}")
    else:
        account = f"{user}@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'"
        server.run(database, f"GRANT SELECT (id, title, shelf) ON t TO {account}")
    return server.url(database).replace("reader", user)


def test_the_granted_columns_are_served(narrow, serve):
    for settings, fields in ("", ["shelf: shown"]), ('columns = ["id", "title"]', []):
        (entry,) = serve(narrow, settings).get("/record/c/a").entries
        assert (entry["Name"], entry.all("X-Field")) == ("Alpha", fields)


def test_naming_a_column_that_is_not_granted(narrow, hgs, tmp_path):
    assert hgs("check", narrow).exit_code == 0
    (tmp_path / "hgs.toml").write_text(config(narrow, 'columns = ["id", "secret"]'))
    result = hgs("check")
    assert result.exit_code == 1
    assert "column 'secret'" in result.output


def test_an_invisible_column_is_published_only_by_name(mariadb, serve):
    url = mariadb.create_url(*TABLE, "ALTER TABLE t MODIFY secret text INVISIBLE")
    for settings, is_shown in ("", False), ('columns = ["id", "title", "secret"]', True):
        answer = serve(url, settings).get("/record/c/a")
        assert (answer.names, "hush" in answer.text) == (["Alpha"], is_shown)


def test_no_right_to_postgiss_own_tables(postgres, serve):
    database = postgres.create(
        "CREATE EXTENSION postgis",
        "REVOKE ALL ON spatial_ref_sys, geometry_columns FROM public",
        "CREATE TABLE t AS SELECT n AS id, ST_Point(1113195 * n, 4865942, 3857) AS geom FROM generate_series(1, 600) n",
        "UPDATE t SET geom = ST_Point(0, 0, 3857) WHERE id > 1",
    )
    postgres.run(database, f"CREATE ROLE u{database} LOGIN", f"GRANT SELECT ON t TO u{database}")
    visitor = serve(postgres.url(database).replace("reader", f"u{database}"))
    assert visitor.get("/search?lonmin=9&lonmax=11&latmin=39&latmax=41").ids == ["1"]


def test_logging_in_by_ed25519(mariadb, hgs, monkeypatch):
    database = mariadb.create(
        *TABLE,
        "INSTALL SONAME 'auth_ed25519'",
        f"GRANT SELECT ON t TO ed@'127.0.0.1' IDENTIFIED VIA ed25519 USING PASSWORD('{PASSWORD}')",
    )
    url = mariadb.url(database).replace("reader", "ed")
    assert "1 record" in hgs("check", url).output
    monkeypatch.setattr(pymysql._auth, "_nacl_bindings", False)
    monkeypatch.setitem(sys.modules, "nacl", None)
    result = hgs("check", url)
    assert result.exit_code == 1
    assert "pip install 'hgs-gateway[mysql]'" in result.output
