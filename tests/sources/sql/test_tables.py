"""Operators' tables as they are."""

import csv
import re

import pytest

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.sql import known
from hgs_gateway.sources.sql.relations import relation, sampling
from tests.databases import PASSWORD, Sqlite
from tests.sources.sql.tables import config, load_catalogue
from tests.support import assert_conforms, serving, shared


@pytest.mark.parametrize("place", ["wkt", "geometry"])
def test_the_conformance_catalogue(server, place, tmp_path):
    with shared("conformance/catalogue.csv").open(encoding="utf-8", newline="") as file:
        url = load_catalogue(server, list(csv.DictReader(file)), place, time="text")
    with serving(tmp_path, url) as gateway:
        assert_conforms(f"{gateway.url}/hgs.txt")
    assert PASSWORD not in (tmp_path / "serve.log").read_text()


SCENES = [
    """CREATE TABLE scenes (id integer PRIMARY KEY, title varchar(40), "100% :odd" varchar(9), notes text,
       open integer, site integer, taken date)""",
    """INSERT INTO scenes VALUES (1, 'Shown', 'a', 'hush', 1, 1, '2020-01-01'),
       (2, 'Hush', 'hush', '', 0, 1, '2020-01-01'), (10, 'Also', 'b', 'hush', 1, 2, '2020-01-01')""",
    "CREATE TABLE sites (site integer, name varchar(20), lon real, lat real)",
    "INSERT INTO sites VALUES (1, 'North', 10, 50), (2, 'South', 10, -50)",
]


@pytest.mark.parametrize("snapshot", ["false", "true"])
def test_filtered_rows_and_unlisted_columns_are_on_no_route(server, gateway, snapshot):
    url = server.create_url(*SCENES)
    visitor = gateway(
        config(
            url,
            'table = "scenes"',
            f"snapshot = {snapshot}",
            "where = \"open = 1 OR title LIKE '%:no%' -- as agreed\"",
            'columns = ["id", "title", "100% :odd"]',
            'attributes = [{ name = "Odd", column = "100% :odd" }]',
        )
    )
    assert visitor.get("/search").ids == ["1", "10"]
    assert visitor.get("/search?text=also").ids == ["10"]
    assert visitor.get("/search?text=hush").status == visitor.get("/record/c/2").status == 404
    assert list(visitor.objects("c")) == ["Odd", "a", "b"]
    assert visitor.get("/record/c/1").entries[0].all("X-Field") == ["100% :odd: a"]


def test_an_operators_select_with_a_join(server, gateway):
    select = "SELECT id, name AS title, lon, lat, taken FROM scenes JOIN sites USING (site) WHERE name LIKE '%th';"
    url = server.create_url(*SCENES)
    visitor = gateway(config(url, f'select = "{select}"'))
    assert visitor.get("/search?latmax=0&date_on=2020-01-01&text=SOUTH").ids == ["10"]


def test_choosing_a_table(server, hgs):
    database = server.create(*SCENES)
    url = server.url(database)
    assert "sites: 2 records" in hgs("check", url).output.replace(database, "sites")
    server.run(database, 'CREATE VIEW "More Sites" AS SELECT * FROM sites')
    assert re.search(r"choose a table with --table.*More Sites.*sites", hgs("check", url).output, re.I)
    assert "2 records" in hgs("check", url, "--table", "more sites").output
    assert "did you mean" in hgs("check", url, "--table", "scene").output


def test_new_rows_and_values_show_at_once(server, gateway, monkeypatch):
    monkeypatch.setattr(known, "_REST_AFTER_A_LISTING", 0)  # However busy the machine is.
    database = server.create("CREATE TABLE t (id varchar(9), title varchar(9), kind varchar(9), taken date)")
    visitor = gateway(config(server.url(database), 'attributes = [{ name = "Kind", column = "kind" }]'))
    assert visitor.get("/search").status == 404
    for id in "a", "b":
        server.run(database, f"INSERT INTO t VALUES ('{id}', 'T', '{id}', '2020-01-01')")
        assert visitor.get("/search?date_on=2020-01").ids[-1] == id
        assert visitor.get(f"/search?Object={visitor.objects('c')[id]}").ids == [id]


def test_the_first_uncut_ring_in_a_tidy_table_is_found_at_once(postgres, gateway):
    database = postgres.create(
        "CREATE EXTENSION postgis",
        "CREATE TABLE t AS SELECT 'a' AS id, ST_Point(1, 1, 4326) AS geom",
    )
    visitor = gateway(config(postgres.url(database)))
    for id, wkt in ("b", "POLYGON ((179 0, -179 1, 179 2, 179 0))"), ("c", "POINT (180.5 1)"):
        for _ in range(3):
            assert visitor.get("/search?lonmin=-179.6&lonmax=-179.4").status == 404
        postgres.run(database, f"INSERT INTO t VALUES ('{id}', 'SRID=4326;{wkt}')")
        for _ in range(3):
            assert visitor.get("/search?lonmin=-179.6&lonmax=-179.4").ids == [id]
        postgres.run(database, f"DELETE FROM t WHERE id = '{id}'")


def test_another_schema_and_a_password_that_is_not_written_down(postgres, hgs, gateway, tmp_path, monkeypatch):
    url = postgres.create_url(
        "CREATE SCHEMA archive",
        "CREATE TYPE pass AS ENUM ('up', 'down')",
        'CREATE TABLE archive."Scene List" (id uuid, pass pass, code char(9), tags text[], at timestamptz)',
        """INSERT INTO archive."Scene List" SELECT md5(n::text)::uuid, (enum_range(NULL::pass))[n / 2000 + 1],
           'x' || n % 2, ARRAY['k' || n, 'a "b"'], now() FROM generate_series(1, 2000) n""",
    )
    result = hgs("init", url, "--table", "archive.Scene List")
    assert PASSWORD not in result.output + (tmp_path / "hgs.toml").read_text()
    monkeypatch.setenv("HGS_PASSWORD", PASSWORD)
    visitor = gateway(tmp_path / "hgs.toml")
    ids = visitor.objects("Scene List")
    (entry,) = visitor.get(f"/search?Object={ids['down']},{ids['x0']}&text=k2000&text=a+%22B").entries
    assert visitor.get(entry["URI"]).entries[0]["X-Keywords"] == 'k2000, a "b"'


def test_a_role_with_rights_on_some_columns(postgres, gateway):
    database = postgres.create(*SCENES, "CREATE ROLE narrow LOGIN", "GRANT SELECT (id, title) ON scenes TO narrow")
    visitor = gateway(config(postgres.url(database).replace("reader", "narrow"), 'columns = ["id", "title"]'))
    assert visitor.get("/search").names == ["Shown", "Also", "Hush"]


def test_postgresqls_times_beyond_pythons(postgres, gateway):
    url = postgres.create_url(
        "CREATE TABLE t (id text, start_time timestamp, end_time timestamp)",
        """INSERT INTO t VALUES ('bc', '0044-03-15 BC', '0044-03-16 BC'), ('far', '20000-01-01', 'infinity'),
           ('ever', '-infinity', '2000-01-01'), ('never', 'infinity', NULL)""",
    )
    visitor = gateway(config(url))
    assert [page.ids[0] for page in visitor.pages("/search?limit=1")] == ["far", "bc", "ever", "never"]
    assert visitor.get("/search?date_on=-0043-03-15").ids == ["bc", "ever"]
    assert visitor.get("/search?date_before=R-5E8").ids == ["ever"]
    assert visitor.get("/search?date_after=R5E8").ids == ["far"]


def test_mariadbs_zero_dates_and_latin_1(mariadb, gateway):
    url = mariadb.create_url(
        "CREATE TABLE t (id varchar(9) PRIMARY KEY, title text, taken datetime) CHARACTER SET latin1",
        "INSERT INTO t VALUES ('a', 'Église', '0000-00-00'), ('b', 'eglise', '2020-00-00'), ('c', '', '2019-01-01')",
    )
    visitor = gateway(config(url))
    assert [page.ids[0] for page in visitor.pages("/search?limit=1")] == ["c", "a", "b"]
    assert visitor.get("/search?text=églis&text=東").ids == ["a"]
    assert visitor.get("/record/c/~E6~9D~B1").status == 404


def test_a_postgresql_database_in_latin_1(postgres, gateway):
    url = postgres.create_url(
        "CREATE TABLE t (id text, title text)",
        "INSERT INTO t VALUES ('é', 'Église'), ('z', 'eglise')",
        options="ENCODING LATIN1 TEMPLATE template0 LOCALE_PROVIDER libc LOCALE 'C'",
    )
    visitor = gateway(config(url))
    assert [page.names[0] for page in visitor.pages("/search?limit=1")] == ["eglise", "Église"]
    assert visitor.get("/search?text=églis&text=東").names == ["Église"]
    assert visitor.get("/record/c/~E6~9D~B1").status == 404


@pytest.mark.parametrize(
    ("srid", "box", "inside", "outside"),
    [
        (
            32633,
            "3e5, 46e5, 4e5, 47e5",
            "latmin=42&latmax=42.1&lonmin=13&lonmax=13.1",
            "latmin=42&latmax=43&lonmin=14&lonmax=15",
        ),
        (
            32660,
            "6e5, 70e5, 8e5, 72e5",
            "latmin=64&latmax=64.1&lonmin=-179&lonmax=-178.9",
            "lonmin=0&lonmax=10",
        ),
        (3413, "-1e6, -1e6, 1e6, 1e6", "latmin=89&lonmin=10&lonmax=11", "latmax=70"),
        (
            3857,
            "1.99e7, 0, 2.03e7, 1e5",
            "latmin=0.1&latmax=0.2&lonmin=-179&lonmax=-178.9",
            "latmin=2",
        ),
        (4269, "-150, 60, -140, 70", "latmin=65&latmax=66&lonmin=-145&lonmax=-144", "latmax=59"),
        (900001, "0, 0, 1e5, 1e5", "latmin=50.1&latmax=50.2&lonmin=10.1&lonmax=10.2", "latmax=49"),
    ],
)
def test_any_srid(postgres, gateway, srid, box, inside, outside):
    url = postgres.create_url(
        "CREATE EXTENSION postgis",
        "INSERT INTO spatial_ref_sys (srid, proj4text) VALUES (900001, '+proj=laea +lat_0=50 +lon_0=10 +datum=WGS84')",
        f"CREATE TABLE t AS SELECT 'a' AS id, ST_MakeEnvelope({box}, {srid}) AS geom",
    )
    visitor = gateway(config(url))
    assert visitor.get(f"/search?{inside}").ids == ["a"]
    assert visitor.get("/search?latmin=-90").ids == ["a"]
    assert visitor.get(f"/search?{outside}").status == 404


def test_srid_0_in_metres_needs_a_crs(postgres, gateway, hgs):
    url = postgres.create_url(
        "CREATE EXTENSION postgis",
        "CREATE TABLE t AS SELECT 'a' AS id, ST_MakePoint(5e5, 46e5) AS geom",
    )
    assert "which are not degrees" in hgs("serve", url, "--port", 0).output
    assert hgs("init", url).exit_code == 0
    visitor = gateway(config(url, 'fields.crs = "EPSG:32633"'))
    assert visitor.get("/search?lonmin=14.9&lonmax=15.1&latmin=41&latmax=42").ids == ["a"]


def test_a_real_geopackage_is_left_untouched(gateway):
    path = shared("data/airphoto-ucdavis/G4363_H8A4_1960_A3_HS[2_43-3_17].gpkg")
    visitor = gateway(path)
    south, west, north, east = visitor.get("/search").entries[0]["Coverage"].split()
    found = visitor.get(f"/search?latmin={south}&latmax={north}&lonmin={west}&lonmax={east}").entries
    assert 0 < len(found) < len(visitor.get("/search").entries) == 25
    with pytest.raises(SourceError, match="choose a table"):
        gateway(shared("data/ireland-tile-index/ieo.gpkg"))
    assert not list(path.parent.glob("*.gpkg-*"))


def test_the_indexes_that_check_prints_can_be_made(server, hgs):
    row = {
        "id": "a",
        "title": "T",
        "start_time": "2020-01-01",
        "end_time": "",
        "footprint": "POLYGON ((179 0, -179 1, 179 2, 179 0))",
    }
    url = load_catalogue(server, [row], place="geometry", time="text")
    database = re.search(r"d\d+(?=\.db$|$)", url)[0]
    if server.name == "mariadb":
        server.run(database, 'ALTER TABLE "Scene List" MODIFY footprint geometry NOT NULL')
    output = hgs("check", url).output
    assert "'start_time' is text" in output
    assert "1 footprints are very wide, or are rings not cut" in output
    statements = re.findall(r"(?m)^ +(CREATE .*)", output)
    assert len(statements) >= 3
    server.run(database, *statements)
    assert "This would help" not in hgs("check", url).output


def test_mariadbs_zerofill_and_single_precision(mariadb, gateway):
    url = mariadb.create_url(
        "CREATE TABLE t (id int(5) ZEROFILL PRIMARY KEY, lon float, lat float)",
        "INSERT INTO t SELECT seq, 123.45678, 1 FROM seq_1_to_30",
    )
    entries = [entry for page in gateway(config(url)).pages("/search?limit=4") for entry in page.entries]
    assert (len(entries), entries[0]["Coverage"]) == (30, "1 123.45678")


def test_another_srid_far_down_a_table(postgres, gateway):
    url = postgres.create_url(
        "CREATE EXTENSION postgis",
        """CREATE TABLE t AS SELECT 'a' || n AS id, ST_Point(50, 50, 4326)::geometry AS geom
           FROM generate_series(1, 600) n""",
        "INSERT INTO t VALUES ('late', ST_Transform(ST_Point(10, 10, 4326), 3857))",
    )
    assert gateway(config(url)).get("/search?lonmin=9&lonmax=11&latmax=11").ids == ["late"]


def test_padded_values_and_a_private_column(server, gateway):
    rows = ", ".join(f"('r{n}', '{kind}', 'hush')" for n, kind in enumerate(["ers", "ers ", " ers", *["spot"] * 5]))
    url = server.create_url('CREATE TABLE t (id text, kind text, "Private" text)', f"INSERT INTO t VALUES {rows}")
    visitor = gateway(config(url))
    objects = visitor.objects("c")
    assert list(objects) == ["kind", "ers", "spot"]
    assert visitor.get(f"/search?Object={objects['ers']}").ids == ["r0", "r1", "r2"]
    assert visitor.get("/record/c/r0").ids == ["r0"]
    assert "hush" not in visitor.get("/record/c/r0").text


@pytest.mark.parametrize(("encoding", "stored"), [("latin1", r"\xc9"), ("", r"\xc3\x89")])
def test_a_postgresql_database_that_declares_no_encoding(postgres, serve, encoding, stored):
    url = postgres.create_url(
        "CREATE TABLE t (id text, title text, more json)",
        f"""INSERT INTO t VALUES (E'{stored}', E'{stored}tang', E'["{stored}"]'), ('z', 'Lake', NULL)""",
        options="ENCODING SQL_ASCII TEMPLATE template0 LOCALE_PROVIDER libc LOCALE 'C'",
    )
    visitor = serve(f"{url}?client_encoding={encoding}" if encoding else url)
    assert [page.names[0] for page in visitor.pages("/search?limit=1")] == ["Lake", "Étang"]
    (entry,) = visitor.get("/search?text=étang&text=東").entries
    assert visitor.get(entry["URI"]).entries[0].all("X-Field") == ["more: É"]
    assert visitor.get("/record/c/~E6~9D~B1").status == 404


def test_a_wrongly_assumed_encoding_names_the_option(postgres, hgs):
    url = postgres.create_url(
        r"CREATE TABLE t AS SELECT E'\x81' AS title",
        options="ENCODING SQL_ASCII TEMPLATE template0 LOCALE_PROVIDER libc LOCALE 'C'",
    )
    for option in "", "?client_encoding=win1252":
        assert "declares no encoding" in hgs("check", url + option).output


def test_sqlite_in_utf_16(gateway, tmp_path):
    server = Sqlite(tmp_path)
    url = server.create_url(
        "PRAGMA encoding = 'UTF-16le'",
        "CREATE TABLE t (id text, title text)",
        "INSERT INTO t VALUES ('Ā', '東京'), ('a', 'Paris')",
    )
    visitor = gateway(config(url))
    assert [page.names[0] for page in visitor.pages("/search?limit=1")] == ["Paris", "東京"]
    assert visitor.get("/search?text=東").names == ["東京"]


def test_a_parents_constraints_do_not_cover_its_children(postgres, serve):
    url = postgres.create_url(
        "CREATE TABLE t (id text PRIMARY KEY, title text, taken date NOT NULL)",
        "CREATE TABLE t1 () INHERITS (t)",
        "CREATE TABLE t2 () INHERITS (t)",
        "ALTER TABLE t2 ALTER taken DROP NOT NULL",
        "INSERT INTO t1 VALUES ('a', 'One', '2020-01-01')",
        "INSERT INTO t2 VALUES ('a', 'Two', NULL)",
    )
    visitor = serve(url, 'table = "t"')
    pages = [visitor.get(entry["URI"]).names for entry in visitor.get("/search").entries]
    assert pages == [["One"], ["Two"]]


def test_typed_text_stays_text(server, serve):
    url = server.create_url(
        "CREATE TABLE t (id varchar(9), version text, tile varchar(9), cloud decimal(4, 1))",
        "INSERT INTO t VALUES ('a', '2.10', '007', 2.5), ('b', '2.1', '7', 10)",
    )
    visitor = serve(url)

    def found(name, **test):
        items = visitor.get("/stac/search", "POST", json={"query": {name: test}}).json["features"]
        return [[item["properties"][n] for n in ("version", "tile", "cloud")] for item in items]

    a, b = ["2.10", "007", 2.5], ["2.1", "7", 10]
    assert found("version", eq="2.10") == found("tile", neq="7") == found("cloud", lt="9") == [a]
    assert found("tile", eq="7") == [b]


def test_a_test_on_a_rewritten_value_is_not_made_on_the_stored_one(server, serve):
    url = server.create_url(
        "CREATE TABLE t (id varchar(9), title text)",
        "INSERT INTO t VALUES ('a', 'Étang'), ('b', 'Lake')",
        "ALTER TABLE t ADD orbit_direction text",
        "UPDATE t SET orbit_direction = 'DESC' WHERE id = 'a'",
    )
    visitor = serve(url)
    answer = visitor.get("""/search?filter="sat:orbit_state"='descending'&count=true""")
    assert (answer.ids, answer.header["X-Matched"]) == (["a"], "1")


def test_packed_degrees_are_not_compared_as_they_are_stored(server, gateway):
    url = server.create_url("CREATE TABLE t AS SELECT 'a' AS id, 103000 AS lon, 401500 AS lat")
    visitor = gateway(config(url, 'packed_degrees = "DDMMSS"'))
    assert visitor.get("/search?lonmin=10.4&lonmax=10.6&latmin=40.2&latmax=40.3").ids == ["a"]


def test_a_merge_tables_keys_may_repeat(mariadb, serve):
    columns = "(id int PRIMARY KEY, title text, taken datetime NOT NULL, UNIQUE `5%` (taken))"
    url = mariadb.create_url(
        f"CREATE TABLE a {columns} ENGINE = MyISAM",
        "CREATE TABLE b LIKE a",
        "INSERT INTO a VALUES (1, 'A', '2020-01-01'), (2, 'B', '2020-01-02')",
        "INSERT INTO b VALUES (1, 'C', '2021-01-01'), (3, 'D', '2020-01-02')",
        f"CREATE TABLE t {columns} ENGINE = MERGE UNION = (a, b)",
    )
    visitor = serve(url, 'table = "t"')
    pages = [visitor.get(entry["URI"]).names for entry in visitor.get("/search").entries]
    assert pages == [["C"], ["B"], ["D"], ["A"]]
    assert visitor.get("/search?filter=id=1").names == ["C", "A"]
    assert visitor.get("/search?filter=taken='2020-01-02T00:00:00Z'").names == ["B", "D"]


def test_an_array_of_dates_is_several_times(postgres, serve):
    url = postgres.create_url(
        "CREATE TABLE t (id text, title text, dates date[], checked timestamptz[])",
        "INSERT INTO t VALUES ('a', 'A', '{2020-01-01,2020-06-01}', '{2021-01-01 10:00Z}'),"
        " ('b', 'B', '{2019-01-01,NULL}', NULL), ('c', 'C', '{}', NULL)",
    )
    visitor = serve(url, 'fields.time = "dates"')
    dates = [entry["X-Dates"] for entry in visitor.get("/search?date_after=2000-01").entries]
    assert dates == ["2020-01-01 2020-06-01", "2019-01-01"]
    assert visitor.get("/search?date_on=2020-03-01").names == []
    (item,) = visitor.get("/stac/search?ids=a").json["features"]
    assert item["properties"]["checked"] == '{"2021-01-01 10:00:00+00"}'


def test_a_column_of_dates_is_found_however_many_are_infinite(postgres, serve):
    url = postgres.create_url(
        "CREATE TABLE t (id text, title text, day date)",
        "INSERT INTO t VALUES ('a', 'A', '2020-01-01'), ('b', 'B', 'infinity'),"
        " ('c', 'C', '0044-03-15 BC'), ('d', 'D', '2021-01-01')",
    )
    visitor = serve(url)
    assert visitor.get("/search?date_on=2020-01-01").names == ["A"]
    assert visitor.get("/search?date_on=-0043-03-15").names == ["C"]


def test_a_newly_recognised_column_does_not_stop_a_configured_table(tmp_path, serve):
    server = Sqlite(tmp_path)
    url = server.create_url(
        "CREATE TABLE t (id TEXT, title TEXT, Aufnahme TEXT)", "INSERT INTO t VALUES ('a', 'A', '1.2.99')"
    )
    visitor = serve(url, 'fields.id = "id"')
    assert visitor.get("/search").names == ["A"]
    (catalogue,) = visitor.site.catalogues.values()
    assert "'Aufnahme' has dates such as" in catalogue.source.layout().losses[0]


def test_numbers_among_the_texts_of_an_untyped_column(tmp_path, serve):
    server = Sqlite(tmp_path)
    url = server.create_url(
        "CREATE TABLE t (id, title, code)",
        "INSERT INTO t VALUES (1, 'A', '7'), ('b', 'B', 7), (2.5, 'C', '007'), (10, 'D', 7.0)",
    )
    visitor = serve(url, 'fields.id = "id"')
    assert visitor.get("/search?filter=code='7'").names == ["A", "D", "B"]
    assert visitor.get("/search?filter=code<>'7'").names == ["C"]
    pages = [visitor.get(entry["URI"]).names for entry in visitor.get("/search").entries]
    assert pages == [["A"], ["D"], ["C"], ["B"]]


def with_late_rows(server, *rows):
    """Return the URL of a table that has these rows after more than the sample holds."""
    database = server.create("CREATE TABLE t (id integer, title text, site text, cloud numeric, seconds numeric)")
    usual = [(n, "usual", f"s{n}", 50, 10**9 + n) for n in range(sampling.SAMPLE)]
    server.run(database, f"INSERT INTO t VALUES ({', '.join([server.mark] * 5)})", many=[*usual, *rows])
    return server.url(database)


def test_a_fraction_far_down_a_column_of_whole_numbers(tmp_path, gateway):
    rows = [(900 + n, f"late {n}", "s", 2.5, 2 * 10**9 - n + 0.5) for n in range(3)]
    lines = 'fields.time = "seconds"', 'time_formats.seconds = "seconds"'
    visitor = gateway(config(with_late_rows(Sqlite(tmp_path), *rows), *lines))
    assert visitor.get("/search?filter=cloud<2.6").names == ["late 0", "late 1", "late 2"]
    found = visitor.get("/search?date_before=2033-05-18T03:33:19.6Z&limit=1")
    assert found.names == ["late 1"]


def test_padded_values_far_down_a_table(server, gateway, hgs, monkeypatch):
    url = with_late_rows(server, (900, "A", " quay ", 1, 1), (901, "B", "quay", 1, 1))
    assert gateway(config(url)).get("/search?filter=site='quay'").names == ["A", "B"]
    assert "spaces around" not in hgs("check", url).output
    monkeypatch.setattr(relation, "_PADDING_ROWS", 10)
    assert "'site' has values with spaces around" in hgs("check", url).output
