"""No row or column gets out that the operator meant to keep in."""

import re
import signal

import pytest

from tests.databases import Sqlite
from tests.support import eventually, fetch, serving


def config(server, database, more=""):
    return f'[catalogues.c]\nsource = "{server.url(database)}"\n{more}\n'


EMBARGO = [
    "CREATE TABLE t (id varchar(9) PRIMARY KEY, free {0})",
    "INSERT INTO t VALUES ('open', LOCALTIMESTAMP - INTERVAL '1' HOUR), ('shut', LOCALTIMESTAMP + INTERVAL '1' HOUR)",
]


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Tokyo"])
@pytest.mark.parametrize("snapshot", ["false", "true"])
def test_row_security_and_where_keep_the_databases_zone(postgres, gateway, zone, snapshot):
    database = postgres.create(
        f"SET TimeZone = '{zone}'",
        *(sql.format("timestamp") for sql in EMBARGO),
        "CREATE TABLE u AS SELECT * FROM t",
        "ALTER TABLE u ENABLE ROW LEVEL SECURITY",
        "CREATE POLICY p ON u USING (free <= now())",
    )
    postgres.run(None, f"ALTER DATABASE {database} SET TimeZone = '{zone}'")
    for settings in 'table = "t"\nwhere = "free <= now()"', 'table = "u"':
        visitor = gateway(config(postgres, database, f"{settings}\nsnapshot = {snapshot}"))
        assert visitor.get("/search").ids == ["open"]


def test_where_keeps_mariadbs_zone(mariadb, gateway):
    database = mariadb.create("SET time_zone = DEFAULT", *(sql.format("datetime") for sql in EMBARGO))
    assert gateway(config(mariadb, database, 'where = "free <= NOW()"')).get("/search").ids == ["open"]


def test_timestamps_stay_apart_in_the_hour_that_comes_twice(mariadb, gateway):
    """A zone that goes from +02:00 to +01:00 at 2020-10-25T01:00Z."""
    rows = ", ".join(f"('m{n:03}', '2020-10-25' + INTERVAL {n} MINUTE)" for n in range(0, 120, 2))
    database = mariadb.create(
        "CREATE TABLE t (id char(4) PRIMARY KEY, taken timestamp, KEY (taken))",
        f"INSERT INTO t VALUES {rows}",
    )
    mariadb.run(
        "mysql",
        "INSERT INTO time_zone VALUES (1, 'N')",
        "INSERT INTO time_zone_name VALUES ('Falling', 1)",
        "INSERT INTO time_zone_transition_type VALUES (1, 0, 7200, 1, 'S'), (1, 1, 3600, 0, 'W')",
        "INSERT INTO time_zone_transition VALUES (1, 1585443600, 0), (1, 1603587600, 1)",
    )
    mariadb.run(None, "SET GLOBAL time_zone = 'Falling'")
    try:
        pages = gateway(config(mariadb, database)).pages(
            "/search?limit=7&date_after=2020-10-25T00:30:00Z&date_before=2020-10-25T01:40:00Z"
        )
        assert [id for page in pages for id in page.ids] == [f"m{n:03}" for n in range(100, 29, -2)]
    finally:
        mariadb.run(None, "SET GLOBAL time_zone = '-09:30'")


def test_the_date_style_is_the_operators_and_stored_times_still_read_in_utc(postgres, gateway):
    database = postgres.create(
        "CREATE TABLE t AS SELECT 'a' id, date '2020-01-02' taken, tstzrange('2020-01-02 10:00Z', NULL) span,"
        " ARRAY[timestamptz '2020-01-02 10:00:00.5Z', NULL] passes, daterange('2020-01-02', '2020-02-03') days"
    )
    more = """where = "taken::text = '02/01/2020'"\nfields = { title = "" }"""
    ((span, passes, days),) = postgres.run(database, "SELECT span::text, passes::text, days::text FROM t")
    (entry,) = gateway(config(postgres, database, more)).get("/record/c/a").entries
    assert entry.all("X-Field") == [f"span: {span}", f"passes: {passes}", f"days: {days}"]


@pytest.mark.parametrize("setting", ["where = '''{} '''", "select = '''SELECT id FROM t WHERE {} '''"])
def test_a_quoted_name_that_is_not_there_publishes_nothing(server, gateway, hgs, setting):
    database = server.create(
        'CREATE TABLE t (id varchar(9), "Access Level" text)',
        """INSERT INTO t VALUES ('a', 'say "open"'), ('b', 'secret')""",
    )
    if server.name != "mariadb":
        visitor = gateway(config(server, database, setting.format("""("Access Level" = 'say "open"')""")))
        assert visitor.get("/search").ids == ["a"]
        server.run(database, 'ALTER TABLE t RENAME COLUMN "Access Level" TO access')
        assert visitor.get("/search").status == 503
    typo = setting.format("""("Acess Level" <> 'secret')""")
    assert gateway(config(server, database, typo)).get("/search").status == 503
    result = hgs("check")
    assert result.exit_code == 1
    assert "Acess Level" in result.output


def test_nor_does_one_within_a_view_on_sqlite(gateway, tmp_path):
    server = Sqlite(tmp_path)
    database = server.create(
        'CREATE TABLE t (id, "Access Level")',
        "INSERT INTO t VALUES ('a', 'secret')",
        """CREATE VIEW "as is" AS SELECT id FROM t WHERE "Acess Level" <> 'secret'""",
        'CREATE VIEW outer_view (id) AS SELECT * FROM "as is"',
        'CREATE VIEW good AS SELECT "id" FROM t',
    )
    for table, status in ("as is", 503), ("outer_view", 503), ("good", 200):
        assert gateway(config(server, database, f'table = "{table}"')).get("/search").status == status


@pytest.mark.parametrize(
    "where",
    [
        "lower({}) <> 'x'",
        "'x' <> {}",
        "({}) <> 'x'",
        "{} NOT REGEXP 'x'",
        "now() >= {}",
        "0 = {}",
        "NOT {}",
        "id = 'a' AND {} = 0",
    ],
)
def test_mariadb_refuses_a_name_that_it_would_read_as_text(mariadb, gateway, where):
    database = mariadb.create('CREATE TABLE t (id text, "Is Shut" int)', "INSERT INTO t VALUES ('a', 1)")
    where = where.format('"Is Shut"')
    assert gateway(config(mariadb, database, f"where = '''({where})'''")).get("/search").status == 503


def test_mariadb_still_takes_text_in_double_quotes(mariadb, gateway):
    database = mariadb.create("CREATE TABLE t (id text)", "INSERT INTO t VALUES ('a'), ('b')")
    where = """where = 'lower(id) = "a" OR id BETWEEN "x" AND "y" OR "c" = id OR id NOT IN ("a", "b")'"""
    assert gateway(config(mariadb, database, where)).get("/search").ids == ["a"]


@pytest.mark.parametrize("source", ['table = "t"', 'select = "SELECT * FROM t"'])
def test_bytes_past_the_sample_are_not_published(server, gateway, source):
    blob, value = ("bytea", r"'\x01534543'") if server.name == "postgresql" else ("blob", "x'01534543'")
    database = server.create(
        f"CREATE TABLE t (id int PRIMARY KEY, late {blob}, early {blob})",
        "INSERT INTO t VALUES " + ", ".join(f"({n}, NULL, {value})" for n in range(600)),
        f"UPDATE t SET late = {value} WHERE id = 599",
    )
    visitor = gateway(config(server, database, source))
    for url in "/record/c/599", "/stac/search?ids=599":
        answer = visitor.get(url)
        assert answer.status == 200
        assert "599" in answer.text
        assert "534543" not in answer.text


def test_a_column_that_is_added_waits_for_a_restart(server, gateway, caplog):
    database = server.create("CREATE TABLE t (id varchar(9), x int)", "INSERT INTO t VALUES ('a', 1)")
    visitor = gateway(config(server, database))
    assert visitor.get("/record/c/a").status == 200
    server.run(database, "ALTER TABLE t ADD owner text DEFAULT 'hush'", "ALTER TABLE t DROP x")
    first, second = visitor.get("/record/c/a"), visitor.get("/record/c/a")
    assert second.status == 200
    assert "hush" not in first.text + second.text
    assert "the column 'owner' is new" in caplog.text
    assert "hush" in gateway(config(server, database)).get("/record/c/a").text


def test_a_snapshots_new_column_waits_for_a_reload(tmp_path):
    server = Sqlite(tmp_path)
    database = server.create("CREATE TABLE t (id text)", "INSERT INTO t VALUES ('a')")
    (tmp_path / "hgs.toml").write_text(config(server, database, "snapshot = true\nrefresh_seconds = 1"))
    with serving(tmp_path) as gateway:
        server.run(database, "ALTER TABLE t ADD owner DEFAULT 'hush'", "INSERT INTO t (id) VALUES ('b')")
        eventually(lambda: fetch(f"{gateway.url}/record/c/b").status == 200)
        assert "hush" not in fetch(f"{gateway.url}/record/c/b").text
        assert "the column 'owner' is new" in (tmp_path / "serve.log").read_text()
        gateway.send_signal(signal.SIGHUP)
        eventually(lambda: "hush" in fetch(f"{gateway.url}/record/c/b").text)


def test_a_flag_that_where_ignores_gets_a_warning(server, hgs, tmp_path):
    database = server.create(
        "CREATE TABLE t (id varchar(9), private boolean, is_public int, published date)",
        "INSERT INTO t VALUES ('a', true, 0, '2020-01-01')",
    )
    output = hgs("init", server.url(database)).output
    assert "not shown    private" in output
    assert re.findall(r"whatever the column '(\w+)'", output) == ["private", "is_public"]
    (tmp_path / "hgs.toml").write_text(config(server, database, 'columns = ["id"]\nwhere = "is_public = 1"'))
    assert re.findall(r"whatever the column '(\w+)'", hgs("check").output) == ["private"]
