"""A database that stops answering, with its socket open, holds nothing for long."""

import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa

from hgs_gateway.model.deadline import Client, Deadline, working_for
from hgs_gateway.sources.sql import watchdog
from hgs_gateway.sources.sql.connections.database import Database, DatabaseSilentError
from tests.databases import Sqlite
from tests.sources.relay import Relay
from tests.support import eventually

pytestmark = [
    pytest.mark.timeout(60),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]

ROWS = 3000
NUMBERS = {"postgresql": f"generate_series(1, {ROWS}) seq", "mariadb": f"seq_1_to_{ROWS}"}
ONE = sa.select(sa.literal_column("1"))


@pytest.fixture(params=["postgres", "mariadb"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def relay(server):
    """Its `url` leads to a table whose ids are r1, r2 and so on, the newest first."""
    database = server.create(
        "CREATE TABLE t (id varchar(9) PRIMARY KEY, taken date)",
        f"INSERT INTO t SELECT concat('r', seq), DATE '2020-01-01' - {days(server)} FROM {NUMBERS[server.name]}",
    )
    with Relay(server.port) as relay:
        relay.url = server.url(database).replace(f":{server.port}/", f":{relay.port}/")
        yield relay


def days(server):
    return "seq" if server.name == "postgresql" else "INTERVAL seq DAY"


def site(url, names="a"):
    """Return settings in which a file comes last, so that it is asked when the time has gone."""
    tables = "".join(f'[catalogues.{name}]\nsource = "{url}"\ntable = "t"\nconnections = 1\n' for name in names)
    return f'[site]\nsearch_seconds = 1\n{tables}[catalogues.z]\nsource = "z.csv"\n'


def is_whole(answer):
    """Tell whether all answered. A first search also inspects the tables, which may pass the short limit."""
    return answer.ids == ["r1"] and not answer.header.all("X-Missing")


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(watchdog, "QUIET_SECONDS", 0.1)
    monkeypatch.setattr(watchdog, "WATCH_SECONDS", 0.05)
    monkeypatch.setattr(watchdog, "CONNECT_SECONDS", 1)


@pytest.mark.parametrize(
    ("words", "url"),
    [
        (None, "/search/a?limit=1"),
        (b"ORDER BY", "/search/a?limit=1"),
        (b"count(", "/summary/a"),
        (None, "/health"),
    ],
    ids=["beginning", "statement", "summary", "health"],
)
def test_a_request_gets_503_and_the_only_connection_is_not_lost(relay, gateway, words, url):
    visitor = gateway(site(relay.url), z=[{"id": "filed"}])
    eventually(lambda: visitor.get("/search/a?limit=1").ids == ["r1"])
    if words:
        relay.silence_at(words)
    else:
        relay.silence()
    assert visitor.get(url).status == 503
    relay.resume()
    eventually(lambda: visitor.get("/search/a?limit=1").ids == ["r1"])


def test_rows_that_were_read_are_served_though_the_rollback_hangs(relay):
    with closing(Database(relay.url, 1)) as database:
        database.rows(ONE, Deadline(30))
        relay.silence_at(b"ROLLBACK")
        assert database.rows(ONE, Deadline(0.5)) == [(1,)]
        assert relay.is_silent
        relay.resume()
        assert database.rows(ONE, Deadline(30)) == [(1,)]


def test_a_stream_ends_with_an_error_block(relay, gateway):
    visitor = gateway(site(relay.url), z=[{"id": "filed"}])
    eventually(lambda: visitor.get("/search/a?limit=1").status == 200)
    relay.silence_at(b"r2900")
    answer = visitor.get("/search/a")
    assert (answer.status, answer.entries[0]["Name"]) == (200, "r1")
    assert answer.blocks[-1]["Error"] == "The database of a is not answering."


@pytest.mark.parametrize("is_known", [True, False], ids=["pooled", "connecting"])
def test_a_search_of_all_waits_once_and_the_others_answer(relay, gateway, is_known):
    visitor = gateway(site(relay.url, "abc"), z=[{"id": "filed"}])
    if is_known:
        eventually(lambda: is_whole(visitor.get("/search?limit=1")))
    relay.silence()
    before = relay.connections
    answer = visitor.get("/search?count=true")
    assert (answer.ids, answer.header.all("X-Missing")) == (["filed"], ["a", "b", "c"])
    assert relay.connections <= before + 1


def test_searches_that_queue_for_it_still_get_the_other_catalogues(relay, gateway):
    visitor = gateway(site(relay.url), z=[{"id": "filed"}])
    eventually(lambda: is_whole(visitor.get("/search?limit=1")))
    relay.silence()
    threads = set(threading.enumerate())
    with ThreadPoolExecutor(6) as pool:
        assert [answer.ids for answer in pool.map(visitor.get, ["/search"] * 6)] == [["filed"]] * 6
    relay.resume()
    eventually(lambda: set(threading.enumerate()) <= threads)


def test_one_dead_connection_is_replaced_within_the_search(relay, quick_probes):
    with closing(Database(relay.url, 1)) as database:
        database.rows(ONE, Deadline(30))
        relay.silence_at(b"_time", others_pass=True)  # In the statement that begins a session.
        assert database.rows(ONE, Deadline(30)) == [(1,)]
        assert relay.connections == 2


def test_a_cancel_that_hangs_holds_neither_the_search_nor_the_watchdog(relay):
    threads = set(threading.enumerate())
    client = Client("127.0.0.1", has_closed=lambda: relay.is_silent, arrived=0)
    with closing(Database(relay.url, 1)) as database:
        database.rows(ONE, Deadline(30))
        relay.silence_at(b"12345")
        with working_for(client), pytest.raises(DatabaseSilentError):
            database.rows(sa.select(sa.literal_column("12345")), Deadline(0.5))
        assert relay.connections == 2  # The second was for the cancel.
        relay.resume()
        assert database.rows(ONE, Deadline(30)) == [(1,)]
    eventually(lambda: set(threading.enumerate()) <= threads)


@pytest.mark.parametrize("others_pass", [False, True], ids=["server", "connection"])
def test_a_snapshot_gives_up_and_keeps_what_it_had(relay, hgs, tmp_path, quick_probes, others_pass):
    (tmp_path / "hgs.toml").write_text(f'[catalogues.a]\nsource = "{relay.url}"\nsnapshot = true\nfields.id = "id"')
    assert hgs("index").exit_code == 0
    relay.silence_at(b"r2900", others_pass=others_pass)
    result = hgs("index", "--force")
    assert result.exit_code == 1, result.output
    assert "stopped answering" in result.output
    assert "r1" in hgs("search", "hgs.toml", "--limit", "1").output


def test_slow_work_with_no_deadline_is_not_taken_for_silence(server, relay, quick_probes):
    sleep = sa.func.pg_sleep if server.name == "postgresql" else sa.func.sleep
    with closing(Database(relay.url, 1)) as database:
        assert len(database.rows(sa.select(sleep(1)), Deadline())) == 1
        assert relay.connections > 2  # It was asked about more than once.
        rows = database.stream(sa.select(sa.column("id")).select_from(sa.table("t")), Deadline())
        next(rows)
        time.sleep(0.6)  # Now the server is idle, but it is the reader who is slow.
        assert len(list(rows)) == ROWS - 1


def test_a_statement_that_looks_busy_for_ever_is_given_up(server, relay, monkeypatch):
    monkeypatch.setattr(watchdog, "MAX_QUIET_SECONDS", 0.2)
    sleep = sa.func.pg_sleep if server.name == "postgresql" else sa.func.sleep
    with closing(Database(relay.url, 1)) as database, pytest.raises(DatabaseSilentError):
        database.rows(sa.select(sleep(5)), Deadline())


def test_a_locked_sqlite_file_takes_no_other_down(tmp_path, gateway):
    server = Sqlite(tmp_path)
    path = server.create_url("CREATE TABLE t (id, taken)", "INSERT INTO t VALUES ('r1', '2020-01-01')")
    visitor = gateway(site(path, "ab"), z=[{"id": "filed"}])
    eventually(lambda: visitor.get("/search").ids == ["r1", "r1", "filed"])
    with closing(sqlite3.connect(path)) as owner:
        owner.execute("BEGIN EXCLUSIVE")
        answer = visitor.get("/search")
        assert (answer.ids, answer.header.all("X-Missing")) == (["filed"], ["a", "b"])
    eventually(lambda: visitor.get("/search/a").status == 200)
