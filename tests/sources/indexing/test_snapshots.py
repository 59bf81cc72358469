"""A snapshot fetches what was modified, and looks for deletions less often."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.sources import indexing
from tests.client.sites import mock_site
from tests.databases import Sqlite
from tests.sources.indexing.archive import catalogue_of, count, deleted, everything, standing
from tests.sources.remote.apis import items, serve_items


def now(**offset):
    return f"{datetime.now(UTC) + timedelta(**offset):%Y-%m-%d %H:%M:%S}"


@pytest.fixture
def refresh(monkeypatch):
    """Give a function that refreshes some seconds later, and returns what was done and how many rows it read."""
    rows, record, clock, ahead = [], Mapper.record, time.time, [0]
    monkeypatch.setattr(Mapper, "record", lambda self, row: rows.append(row) or record(self, row))
    monkeypatch.setattr(time, "time", lambda: clock() + sum(ahead))

    def run(visitor, seconds=11, **options):
        rows.clear()
        ahead.append(seconds)
        outcome = indexing.refresh(catalogue_of(visitor).origin, **(options or {"in_background": True}))
        return outcome.done, len(rows)

    return run


@pytest.fixture(params=["postgres", "mariadb", "sqlite"])
def table(request, tmp_path, gateway):
    server = Sqlite(tmp_path) if request.param == "sqlite" else request.getfixturevalue(request.param)
    kind = {"postgres": "timestamp", "mariadb": "datetime", "sqlite": "text"}[request.param]
    rows = ", ".join(f"('r{n}', 'old', '2020-01-01', '2021-01-01 00:00:00', 1)" for n in range(100))
    rows = rows.replace("2021-01-01", "2020-06-01", 99)
    database = server.create(
        f"CREATE TABLE t (id varchar(9) PRIMARY KEY, title text, acquired date, modified {kind}, shown int)",
        f"INSERT INTO t VALUES {rows}",
    )

    def serve(more="", relation='table = "t"'):
        source = f'source = "{server.url(database)}"\n{relation}'
        return gateway(f"[catalogues.c]\n{source}\nsnapshot = true\nrefresh_seconds = 10\n{more}")

    return serve, lambda *statements: server.run(database, *statements)


def test_a_table(table, refresh):
    serve, run = table
    visitor = serve()
    assert refresh(visitor) in [("", 0), ("", 1)]  # Times in text are compared by the day.
    run(
        f"UPDATE t SET title = 'new', modified = '{now()}' WHERE id = 'r99'",
        f"INSERT INTO t VALUES ('s', 'new', '2022-01-01', '{now()}', 1)",
        "DELETE FROM t WHERE id = 'r2'",
    )
    assert refresh(visitor) == ("Updated", 2)
    assert (visitor.get("/search?text=new").ids, count(visitor)) == (["s", "r99"], 101)
    run("UPDATE t SET title = 'unannounced' WHERE id = 'r3'")
    assert refresh(visitor, 200) == ("Built", 100)
    assert (visitor.get("/search?text=unannounced").ids, deleted(visitor)) == (["r3"], 1)


def test_hgs_index_misses_no_row_that_came_or_went(table, refresh):
    serve, run = table
    visitor = serve()
    run("DELETE FROM t WHERE id = 'r2'")
    done, _ = refresh(visitor, is_asked=True)
    assert (done, count(visitor), deleted(visitor)) == ("Updated", 99, 1)
    run("INSERT INTO t VALUES ('s', 'backdated', '2022-01-01', '2000-01-01 00:00:00', 1)")
    assert (refresh(visitor, is_asked=True)[0], count(visitor)) == ("Built", 100)


def test_a_row_that_stops_being_public_goes_at_once(table, refresh):
    serve, run = table
    visitor = serve('where = "shown = 1"')
    run("UPDATE t SET shown = 0 WHERE id = 'r2'")
    assert (refresh(visitor)[0], visitor.get("/search?text=r2&limit=1").ids) == ("Updated", ["r20"])


def test_a_table_that_is_being_reloaded(table, refresh):
    serve, run = table
    visitor = serve()
    run("DELETE FROM t WHERE id > 'r2'")
    refresh(visitor, 201)
    assert (count(visitor), standing(visitor)["state"]) == (100, "held back")
    refresh(visitor, 301)
    assert (count(visitor), standing(visitor)["state"]) == (13, "current")


def ids(visitor):
    return set(visitor.get("/search").ids)


def named(numbers):
    return {f"r{number}" for number in numbers}


def listed(numbers):
    return ", ".join(f"'r{number}'" for number in numbers)


def test_one_row_is_withdrawn_while_another_is_released(table, refresh):
    serve, run = table
    run("UPDATE t SET shown = 0 WHERE id = 'r1'")
    visitor = serve('where = "shown = 1"')
    run("UPDATE t SET shown = 1 - shown WHERE id IN ('r1', 'r2')")
    refresh(visitor)
    assert ids(visitor) == named(range(100)) - {"r2"}


HIDING = {
    "where": ('where = "shown = 1"', 'table = "t"'),
    "view": ("", 'table = "v"'),
    "select": ("", 'select = "SELECT * FROM t WHERE shown = 1"'),
}


@pytest.mark.parametrize("way", HIDING)
@pytest.mark.parametrize("kept", [40, 0])
def test_withdrawn_rows_go_however_many_there_are(table, refresh, way, kept):
    serve, run = table
    run("CREATE VIEW v AS SELECT * FROM t WHERE shown = 1")
    visitor = serve(*HIDING[way])
    run(f"UPDATE t SET shown = NULL WHERE id IN ({listed(range(kept, 100))})")
    refresh(visitor)
    assert (ids(visitor), standing(visitor)["state"]) == (named(range(kept)), "current")
    assert deleted(visitor) == 100 - kept

    refresh(visitor, 201)  # A sweep.
    assert ids(visitor) == named(range(kept))
    run("UPDATE t SET shown = 1")
    refresh(visitor)
    assert ids(visitor) == named(range(100))


def test_a_snapshot_with_no_rows_left_answers_every_protocol(table, refresh):
    serve, run = table
    visitor = serve('where = "shown = 1"')
    run("UPDATE t SET shown = 0")
    for options in {"is_asked": True}, {"force": True}:
        refresh(visitor, **options)
        assert visitor.get("/search?text=old&sort=title&count=true").header["X-Matched"] == "0"
        assert visitor.get("/summary").json["matched"] == 0
        assert visitor.get("/stac/search").json["features"] == []
        assert visitor.get("/records/collections/c/items").json["features"] == []
        assert visitor.get("/record/c/r1").status == 404
        assert visitor.get("/", headers={"Accept": "text/html"}).status == 200


def test_withdrawn_rows_do_not_wait_with_vanished_ones(table, refresh):
    serve, run = table
    visitor = serve('where = "shown = 1"')
    run(
        f"DELETE FROM t WHERE id IN ({listed(range(50))})",
        "UPDATE t SET shown = 0 WHERE id = 'r50'",
    )
    refresh(visitor)
    assert (ids(visitor), standing(visitor)["state"]) == (named(range(100)) - {"r50"}, "held back")

    run("UPDATE t SET shown = 0 WHERE id = 'r51'")
    refresh(visitor)
    assert ids(visitor) == named(range(100)) - {"r50", "r51"}
    assert standing(visitor)["state"] == "held back"
    refresh(visitor, 300)
    assert (ids(visitor), standing(visitor)["state"]) == (named(range(52, 100)), "current")


def test_withdrawn_rows_go_though_the_refresh_fails(table, refresh):
    serve, run = table
    visitor = serve('where = "shown = 1"\nfields = {id = "id", time = "acquired"}')
    run(
        f"UPDATE t SET acquired = NULL, modified = '{now()}'",
        "UPDATE t SET shown = 0 WHERE id = 'r7'",
    )
    with pytest.raises(SourceError, match="is dated any more"):
        refresh(visitor)
    assert (ids(visitor), standing(visitor)["state"]) == (named(range(100)) - {"r7"}, "behind")


def test_fields_keep_their_types_when_every_row_is_withdrawn(table, refresh):
    serve, run = table
    visitor = serve('where = "shown = 1"')
    run("UPDATE t SET shown = 0")
    for seconds in 11, 201:
        refresh(visitor, seconds)
        header = visitor.get("/search?filter=shown < 10&fields=shown&count=true").header
        assert (header["X-Matched"], header["X-Field-Type"]) == ("0", "shown: number")


def test_a_row_gives_way_to_one_with_the_same_id_and_time(table, refresh):
    serve, run = table
    run(
        "CREATE TABLE u AS SELECT * FROM t",
        "INSERT INTO u VALUES ('r1', 'redacted', '2020-01-01', '2020-06-01 00:00:00', 0)",
    )
    visitor = serve('where = "shown = 1"', 'table = "u"')
    run("UPDATE u SET shown = 1 - shown WHERE id = 'r1'")
    refresh(visitor)
    assert visitor.get("/record/c/r1").names == ["redacted"]


def test_rows_are_withdrawn_though_a_named_column_has_been_renamed(table, refresh):
    serve, run = table
    visitor = serve('fields = {id = "id", modified = "modified"}', 'select = "SELECT * FROM t WHERE shown = 1"')
    run("ALTER TABLE t RENAME COLUMN modified TO changed", "UPDATE t SET shown = 0 WHERE id = 'r7'")
    with pytest.raises(OperatorError, match="no column 'modified'"):
        refresh(visitor)
    assert ids(visitor) == named(range(100)) - {"r7"}
    run("ALTER TABLE t RENAME COLUMN id TO code")
    with pytest.raises(OperatorError, match="no column 'id'"):
        refresh(visitor)


def test_withdrawal_from_a_table_with_no_ids(table, refresh):
    serve, run = table
    rows = ", ".join(f"('scene {n}', '2020-01-01', 1)" for n in [*range(30), 0, 29])
    run(
        "CREATE TABLE u (title varchar(9), acquired date, shown int)",
        f"INSERT INTO u VALUES {rows}",
    )
    visitor = serve('where = "shown = 1"', 'table = "u"')
    run("UPDATE u SET shown = 0 WHERE title != 'scene 0'")
    refresh(visitor)
    assert visitor.get("/search").names == ["scene 0", "scene 0"]


def test_rows_that_a_policy_hides_are_withdrawn(postgres, gateway, refresh):
    database = postgres.create(
        "CREATE TABLE t AS SELECT 'r' || n AS id, true AS shown FROM generate_series(0, 49) n",
        "ALTER TABLE t ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY",
        "CREATE POLICY shown_only ON t USING (shown)",
    )
    visitor = gateway(f'[catalogues.c]\nsource = "{postgres.url(database)}"\nsnapshot = true\nrefresh_seconds = 10')
    postgres.run(database, "UPDATE t SET shown = (id = 'r1')")
    refresh(visitor)
    assert ids(visitor) == {"r1"}


@pytest.mark.parametrize("zone", [-12, 0, 14])
def test_late_commits_are_found_in_any_zone(table, refresh, zone):
    serve, run = table
    run(f"UPDATE t SET modified = '{now(hours=zone)}' WHERE id = 'r1'")
    visitor = serve("sweep_seconds = 100000")
    run("UPDATE t SET title = 'late' WHERE id = 'r1'")  # Within the same second.
    refresh(visitor)
    assert visitor.get("/search?text=late").ids == ["r1"]

    refresh(visitor, 3600)
    run(
        f"UPDATE t SET title = 'late', modified = '{now(hours=zone, seconds=-30)}' WHERE id = 'r2'",
        f"INSERT INTO t VALUES ('s', 'late', '2020-01-01', '{now(hours=zone - 5)}', 1)",
    )
    assert refresh(visitor)[0] == "Updated"
    assert visitor.get("/search?text=late").ids == ["r1", "r2", "s"]


def stamped(item, updated="2021-01-01T00:00:00Z", **more):
    return item | {"properties": item["properties"] | {"updated": updated, **more}}


@pytest.mark.parametrize(("extension", "most"), [("sort", 60), ("query", 300), ("", 300)])
def test_an_api_that_sorts_or_ignores_what_it_is_asked(gateway, refresh, extension, most):
    held = list(map(stamped, items(300)))
    with mock_site() as site:

        def serve():
            classes = "item-search", f"item-search#{extension}"
            return serve_items(site, held, classes=classes, order=lambda i: i["properties"]["updated"])

        visitor = gateway(f'[catalogues.c]\nsource = "{serve()}"\nsnapshot = true\nrefresh_seconds = 10')
        edited = 200
        held[edited] = stamped(held[edited], f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", title="news")
        serve()
        done, fetched = refresh(visitor)
        assert (done, fetched <= most) == ("Updated" if extension else "Built", True)
        records = everything(visitor)
        refresh(visitor, force=True)
        assert (visitor.get("/search?text=news").names, records) == (["news"], everything(visitor))
