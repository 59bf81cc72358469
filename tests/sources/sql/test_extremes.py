"""Times and numbers at, and beyond, the ends of what an engine can hold."""

from tests.sources.sql.tables import config


def test_times_beyond_the_engines(server, gateway):
    url = server.create_url(
        "CREATE TABLE t (id varchar(9), start_time timestamp NULL, end_time timestamp NULL, seen date)",
        "INSERT INTO t VALUES ('over', '2020-01-01', '2020-02-01', '2020-01-01'), ('lasts', '2021-01-01', NULL, NULL)",
    )
    visitor = gateway(config(url))
    for query, ids in {
        "date_after=9999999999-12": ["lasts"],
        "date_after=294277-01": ["lasts"],
        "date_on=10000-01": ["lasts"],
        "date_before=9999999999-12": ["lasts", "over"],
        "date_after=-9999999999-12": ["lasts", "over"],
        "date_before=-4713-01": [],
        "filter=seen<'9999999999-12'": ["over"],
        "filter=seen<'0000-01-01'": [],
    }.items():
        answer = visitor.get(f"/search?{query}&count=true")
        assert (answer.ids, answer.header["X-Matched"]) == (ids, str(len(ids))), query


def test_numbers_beyond_the_engines(server, gateway):
    url = server.create_url(
        "CREATE TABLE t (id int PRIMARY KEY, n smallint, mass double precision)",
        "INSERT INTO t VALUES (1, 1, 1.5), (2, 2, 1e30)",
    )
    visitor = gateway(config(url))
    for test, ids in {
        "n<'9223372036854775809'": ["1", "2"],
        "n>'-9223372036854775809'": ["1", "2"],
        "id='9223372036854775809'": [],
        "id IN (1,'18446744073709551615')": ["1"],
        "n<1e308": ["1", "2"],
        "mass>1e19": ["2"],
        "NOT mass=1.5": ["2"],
    }.items():
        answer = visitor.get(f"/search?filter={test}&count=true")
        assert (answer.ids, answer.header["X-Matched"]) == (ids, str(len(ids))), test
    assert [page.ids for page in visitor.pages("/search?sort=-mass&limit=1")] == [["2"], ["1"]]
    assert visitor.get("/record/c/99999999999999999999").status == 404


def test_mariadbs_largest_id(mariadb, gateway):
    url = mariadb.create_url(
        "CREATE TABLE t (id bigint unsigned PRIMARY KEY)",
        "INSERT INTO t VALUES (18446744073709551615), (18446744073709551614)",
    )
    assert gateway(config(url)).get("/record/c/18446744073709551615").names == ["18446744073709551615"]


def test_mariadbs_dates_that_are_no_dates(mariadb, serve):
    url = mariadb.create_url(
        "SET sql_mode = 'ALLOW_INVALID_DATES'",
        "CREATE TABLE b (id varchar(9), start_date date NOT NULL, end_date date)",
        """INSERT INTO b VALUES ('good', '2020-02-29', '2020-03-31'), ('month', '1990-01-01', '1990-03-00'),
           ('open', '1980-01-01', '0000-00-00'), ('thirty', '2020-02-30', NULL), ('zero', '0000-00-00', NULL)""",
        "CREATE VIEW t AS SELECT * FROM b",
    )
    visitor = serve(url, 'table = "t"')
    ids = ["good", "month", "open", "thirty", "zero"]
    assert visitor.get("/search").ids == ids
    assert [page.ids[0] for page in visitor.pages("/search?limit=1")] == ids
    answer = visitor.get("/search?date_on=2024-01-01&count=true")
    assert (answer.ids, answer.header["X-Matched"]) == (["open"], "1")
