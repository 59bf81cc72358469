"""One catalogue's missing, down or broken source is reported, and never silences the others."""

import socket
import sqlite3
from contextlib import closing

import pytest

from hgs_gateway import HgsError, create_app
from hgs_gateway.client import search
from tests.client.sites import mock_site
from tests.compatibility.release import TODAY
from tests.support import write_csv

GOOD = '[catalogues.good]\nsource = "good.csv"\n'
ROWS = [{"id": f"r{n}", "date": "2020-01-01", "platform": ["spot", "ers"][n % 2]} for n in range(6)]
DATABASE = 'source = "postgresql://reader@127.0.0.1:PORT/db"\ntable = "t"'
FAULTS = {
    "a missing file": ('source = "none.csv"', "none.csv"),
    "a broken file": ('source = "broken.json"', "not valid JSON"),
    "a missing column": ('source = "good.csv"\nfields.id = "nothing"', "no column 'nothing'"),
    "a missing database": ('source = "none.db"\ntable = "t"', "none.db"),
    "a database that is down": (DATABASE, "refused"),
    "a snapshot that was never taken": (f"{DATABASE}\nsnapshot = true", "refused"),
    "an API that is down": ('source = "http://127.0.0.1:PORT/stac"', "no connection"),
    "a file at an address that is down": (
        'source = "http://127.0.0.1:PORT/a.csv"',
        "no connection",
    ),
    "an unset variable": ('source = "${HGS_TEST_UNSET}"', "HGS_TEST_UNSET"),
}


@pytest.fixture(params=FAULTS)
def cause(request, tmp_path):
    """Write a site with one bad catalogue, and return some words of what is wrong with it."""
    settings, words = FAULTS[request.param]
    write_csv(tmp_path / "good.csv", ROWS)
    (tmp_path / "broken.json").write_text("{oops")
    with socket.socket() as refusing:  # It is bound, and never listens.
        refusing.bind(("127.0.0.1", 0))
        settings = settings.replace("PORT", str(refusing.getsockname()[1]))
        (tmp_path / "hgs.toml").write_text(f"[catalogues.bad]\n{settings}\n{GOOD}")
        yield words


def test_search_browse_and_the_client(hgs, cause):
    results = search("hgs.toml")
    (failed,) = [outcome for outcome in results.outcomes if outcome.failed]
    assert (len(results), results.complete, failed.name) == (6, False, "bad")
    assert cause in failed.detail
    for verb, answer in ("search", "r5"), ("browse", "spot"):
        result = hgs(verb, "hgs.toml")
        assert result.exit_code == 3
        assert answer in result.stdout
        assert cause in result.output


def test_a_source_that_never_answers_holds_up_no_other(hgs, tmp_path):
    write_csv(tmp_path / "good.csv", ROWS)
    with mock_site() as api:
        api.pages["/stac"] = lambda _: api.closing.wait(60)
        (tmp_path / "hgs.toml").write_text(f'[catalogues.bad]\nsource = "{api.url}/stac"\n{GOOD}')
        results = search("hgs.toml", timeout=2)
        tree = hgs("browse", "hgs.toml", "--timeout", 2)
    assert (len(results), results.outcomes[0].status) == (6, "timed out")
    assert (tree.exit_code, "spot" in tree.stdout) == (3, True)


def test_create_app(gateway, tmp_path, cause, caplog):
    site = gateway(tmp_path / "hgs.toml")
    answer = site.get("/search")
    assert (len(answer.entries), answer.header["X-Missing"]) == (6, "bad")
    assert cause in caplog.text
    assert cause not in answer.text
    assert site.get("/health").json["catalogues"] == {"bad": "down", "good": "ok"}
    for url in "/hgs.txt", "/summary", "/stac/collections", "/records/collections", "/sitemap.xml":
        assert site.get(url).status == 200, url
    assert site.get("/", headers={"Accept": "text/html"}).status == 200


def test_publish_and_cgi(hgs, tmp_path, cause):
    result = hgs("publish", "www", "--url", "http://localhost")
    assert result.exit_code == 1
    assert "bad answers 503" in result.stderr
    assert cause in result.stderr
    assert "spot" in (tmp_path / "www/explain/good.txt").read_text()
    answer = TODAY.get(tmp_path, "/search")
    assert (len(answer.entries), answer.header["X-Missing"]) == (6, "bad")


def test_index_names_the_catalogue_and_builds_the_others(hgs, tmp_path):
    write_csv(tmp_path / "good.csv", ROWS)
    (tmp_path / "hgs.toml").write_text(f'[catalogues.bad]\nsource = "none.csv"\n{GOOD}')
    result = hgs("index")
    assert (result.exit_code, result.stderr.startswith("Error: bad: ")) == (1, True)
    assert (tmp_path / "hgs-index/good.sqlite").exists()


def test_a_site_with_nothing_to_serve_is_an_error(hgs, tmp_path):
    (tmp_path / "hgs.toml").write_text('[catalogues.bad]\nsource = "none.csv"')
    with pytest.raises(HgsError, match=r"none\.csv"):
        create_app(tmp_path / "hgs.toml")
    for command in ["search", "hgs.toml"], ["publish", "www", "--url", "http://localhost"]:
        result = hgs(*command)
        assert (result.exit_code, "none.csv" in result.stderr) == (1, True)
    assert not (tmp_path / "www").exists()


def test_a_snapshot_answers_without_its_source_unless_it_may_show_too_much(hgs, tmp_path):
    with closing(sqlite3.connect(tmp_path / "gone.db")) as db, db:
        db.execute("CREATE TABLE t (id TEXT PRIMARY KEY, date TEXT)")
        db.execute("INSERT INTO t VALUES ('flight', '1999-01-01')")
    write_csv(tmp_path / "good.csv", ROWS)
    config = f'{GOOD}[catalogues.copy]\nsource = "gone.db"\ntable = "t"\nsnapshot = true\n'
    (tmp_path / "hgs.toml").write_text(config)
    assert hgs("index").exit_code == 0
    (tmp_path / "gone.db").unlink()
    assert "copy is served as it was last indexed" in hgs("publish", "www", "--url", "http://localhost").stderr
    assert TODAY.get(tmp_path, "/search/copy").ids == ["flight"]
    (tmp_path / "hgs.toml").write_text(f"{config}open_ends = false")  # So that a refresh is due.
    results = search("hgs.toml")
    assert (len(results), results.complete) == (7, True)
    assert "as it was last indexed" in results.outcomes[1].detail
    assert "gone.db" in hgs("browse", "hgs.toml").stdout

    (tmp_path / "hgs.toml").write_text(f"{config}where = \"id <> 'flight'\"")
    results = search("hgs.toml")
    assert (len(results), results.complete) == (6, False)


def test_a_collection_answers_without_its_missing_part(hgs, tmp_path):
    write_csv(tmp_path / "good.csv", ROWS)
    (tmp_path / "hgs.toml").write_text(
        f'[catalogues.bad]\nsource = "none.csv"\n{GOOD}[collections.both]\ncatalogues = ["bad", "good"]'
    )
    results = search("hgs.toml")
    assert (len(results), results.complete) == (6, False)
    assert "none.csv" in results.outcomes[0].detail
