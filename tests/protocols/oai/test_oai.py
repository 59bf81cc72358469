import os
import re
import time
from datetime import UTC, datetime

import pytest
from lxml import etree
from sickle import Sickle

from hgs_gateway.engine.cursor import Cursor
from hgs_gateway.model.record import Position
from hgs_gateway.protocols.oai.harvest import Harvest
from tests.databases import Sqlite
from tests.protocols.soap.library import CONFIG, ROWS
from tests.sources import synthetic
from tests.support import serving, write_csv

LIST = "verb=ListIdentifiers&metadataPrefix=oai_dc"
BAD_DATE = Harvest("junk", resume=Cursor(Position(None, "a"), "sample")).token()


def ask(site, query):
    return etree.fromstring(site.get(f"/oai?{query}").body)


def harvest(site, more=""):
    """Return each id's datestamp, or 'deleted', from all the pages of a list."""
    found, query = {}, LIST + more
    while query:
        reply = ask(site, query)
        for header in reply.iter("{*}header"):
            id = header.findtext("{*}identifier").split("/")[-1]
            assert id not in found
            found[id] = header.get("status") or header.findtext("{*}datestamp")
        token = reply.findtext(".//{*}resumptionToken")
        query = token and f"verb=ListIdentifiers&resumptionToken={token}"
    return found


def test_sickle_harvests_everything(tmp_path):
    write_csv(tmp_path / "books.csv", ROWS)
    write_csv(tmp_path / "more.csv", synthetic.rows(60))
    (tmp_path / "hgs.toml").write_text(f'[site]\nmax_records = 7\n{CONFIG}[catalogues."é a:b"]\nsource = "more.csv"')
    with serving(tmp_path) as server:
        sickle = Sickle(f"{server.url}/oai", http_method="POST")
        assert sickle.Identify().deletedRecord == "transient"
        assert [f.metadataPrefix for f in sickle.ListMetadataFormats()] == ["oai_dc"]
        books, more = (s.setSpec for s in sickle.ListSets())
        records = list(sickle.ListRecords(metadataPrefix="oai_dc"))
        assert len({r.header.identifier for r in records}) == len(records) == len(ROWS) + len(synthetic.rows(60))
        assert (books, len(list(sickle.ListIdentifiers(metadataPrefix="oai_dc", set=more)))) == (
            "books",
            len(synthetic.rows(60)),
        )
        for record in records[::5]:
            assert (
                sickle.GetRecord(identifier=record.header.identifier, metadataPrefix="oai_dc").metadata
                == record.metadata
            )
    assert records[0].metadata["coverage"] == ["westlimit=110.0; southlimit=-7.0; eastlimit=110.0; northlimit=-7.0"]


def stamp(seconds):
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


@pytest.fixture
def edited(gateway, tmp_path):
    """A site whose configuration was last written at some time."""

    def site(config, seconds):
        path = tmp_path / "hgs.toml"
        path.write_text(config)
        os.utime(path, (seconds, seconds))
        return gateway(path)

    return site


def test_a_table_in_place_is_selected_by_its_modified_column(edited, tmp_path):
    rows = [
        ("a", "1990-01-01", "2020-01-01T23:59:59.5Z"),
        ("b", "2020-01-01", "2020-01-02T00:00:00Z"),
        ("old", "2020-01-01", "1980-01-01T00:00:00Z"),
        ("none", "2020-01-01", None),
        ("future", "2020-01-01", "2999-01-01T00:00:00Z"),
    ]
    server = Sqlite(tmp_path)
    database = server.create("CREATE TABLE t (id TEXT, date TEXT, modified TEXT)")
    server.run(database, "INSERT INTO t VALUES (?, ?, ?)", many=rows)
    config = f'[site]\nmax_records = 1\n[catalogues.t]\nsource = "{server.url(database)}"'
    site, last = edited(config, 10**9), "2020-01-01T23:59:59Z"
    that_second = dict.fromkeys(("a", "none", "future"), last)
    assert harvest(site, f"&from={last}&until={last}") == that_second
    assert harvest(site, "&until=2020-01-01") == that_second | {"old": stamp(10**9)}
    assert harvest(site, "&from=2020-01-02").keys() == {"b", "none", "future"}
    assert len(harvest(site, f"&until={stamp(time.time() - 5)}")) == len(rows)
    assert harvest(site, "&until=2000-01-01") == harvest(site, "&from=2998-01-01") == {}


@pytest.mark.parametrize(
    ("setting", "moved"),
    [
        ('about = { rights = "CC0" }', "ta tb"),
        ('columns = ["id", "modified"]', "ta tb"),
        ('[site]\nurl = "http://localhost/new"', "ta tb"),
        ('[catalogues.u]\nsource = "u.csv"', "ua ub"),
        ('name = "Not in any record"', ""),
    ],
)
def test_settings_move_the_datestamps_of_what_they_change(edited, tmp_path, monkeypatch, setting, moved):
    for key in "tu":
        rows = [{"id": key + id, "title": "x", "modified": "2001-01-01"} for id in "ab"]
        write_csv(tmp_path / f"{key}.csv", rows)
    config, now = '[catalogues.t]\nsource = "t.csv"\n', time.time()
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now - 1000)
        edited(config, now - 2000)
    site = edited(config + setting, now - 10)
    found = harvest(site, f"&from={stamp(now - 500)}")
    assert list(found) == moved.split()
    assert not found.keys() & harvest(site, f"&until={stamp(now - 500)}").keys()
    for id, datestamp in found.items():
        asked = f"verb=GetRecord&metadataPrefix=oai_dc&identifier=oai:localhost:{id[0]}/{id}"
        assert ask(site, asked).findtext(".//{*}datestamp") == datestamp


def test_a_record_cut_out_of_a_reply_stands_alone(sample):
    body = sample.get("/oai?verb=ListRecords&metadataPrefix=oai_dc").body
    cut = re.findall(rb"<metadata>(.*?)</metadata>", body, re.DOTALL)
    assert len(cut) > 1
    for root in map(etree.fromstring, [body, *cut]):
        assert root.get(f"{{{root.nsmap['xsi']}}}schemaLocation").endswith(".xsd")


def test_an_incremental_harvest_sees_what_rebuilds_changed(gateway, hgs, tmp_path):
    def rebuild(**titles):
        time.sleep(1.1)  # Datestamps are in seconds.
        since = f"&from={datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        write_csv(
            tmp_path / "t.csv",
            [{"id": id, "title": title, "modified": "2001-01-01"} for id, title in titles.items()],
        )
        assert hgs("index", "--force").exit_code == 0
        return since

    site = gateway(
        '[site]\nmax_records = 2\n[catalogues.t]\nsource = "t.csv"',
        t=[{"id": id, "title": "old", "modified": "2001-01-01"} for id in "abc"],
    )
    first = {"a": harvest(site)["a"]}
    since = rebuild(a="old", b="new", d="new")
    second = harvest(site, since)
    assert (second.keys(), second["c"]) == ({"b", "c", "d"}, "deleted")
    assert harvest(site) == second | first
    gone = ask(site, "verb=GetRecord&metadataPrefix=oai_dc&identifier=oai:localhost:t/c")
    assert (gone.find(".//{*}header").get("status"), gone.find(".//{*}metadata")) == (
        "deleted",
        None,
    )
    since = rebuild(a="old", b="new", c="back", d="new")
    third = harvest(site, since)
    assert third.keys() == {"c"}
    assert harvest(site) == second | third | first
    assert "deleted" not in third.values()


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ("", "badVerb"),
        ("verb=Identify&verb=Identify", "badVerb"),
        ("verb=Identify&set=a", "badArgument"),
        ("verb=ListRecords", "badArgument"),
        (f"{LIST}&from=2020", "badArgument"),
        (f"{LIST}&from=2020-02-30", "badArgument"),
        (f"{LIST}&from=2020-01-01&until=2021-01-01T00:00:00Z", "badArgument"),
        (f"{LIST}&from=2021-01-01&until=2020-01-01", "badArgument"),
        (f"{LIST}&resumptionToken=x", "badArgument"),
        (f"{LIST}&from=0000-01-01", "badArgument"),
        (f"{LIST}&until=2016-12-31T23:59:60Z", "badArgument"),
        (f"{LIST}&set=a%20b", "badArgument"),
        (f"{LIST}&set=a:", "badArgument"),
        ("verb=ListRecords&metadataPrefix=a%20b", "badArgument"),
        ("verb=ListRecords&metadataPrefix=marc&from=junk", "badArgument"),
        ("verb=ListMetadataFormats&identifier=a%25zz", "badArgument"),
        ("verb=ListMetadataFormats&identifier=:a", "badArgument"),
        ("verb=ListMetadataFormats&identifier=none", "idDoesNotExist"),
        (f"verb=ListRecords&resumptionToken={BAD_DATE}", "badResumptionToken"),
        ("verb=ListRecords&resumptionToken=%00x", "badResumptionToken"),
        ("verb=ListSets&resumptionToken=x", "badResumptionToken"),
        ("verb=ListRecords&metadataPrefix=marc", "cannotDisseminateFormat"),
        ("verb=ListMetadataFormats&identifier=oai:localhost:sample/none", "idDoesNotExist"),
        (f"{LIST}&set=none", "noRecordsMatch"),
        (f"{LIST}&until=1800-01-01", "noRecordsMatch"),
    ],
)
def test_errors(sample, query, code):
    _date, echo, *errors = ask(sample, query)
    assert [error.get("code") for error in errors] == [code]
    assert bool(echo.attrib) == (code not in ("badVerb", "badArgument"))
