import time
from datetime import UTC, datetime

import pytest
from lxml import etree
from sickle import Sickle

from tests.databases import Sqlite
from tests.protocols.soap.library import CONFIG, ROWS
from tests.sources import synthetic
from tests.support import serving, write_csv

LIST = "verb=ListIdentifiers&metadataPrefix=oai_dc"


def ask(site, query):
    return etree.fromstring(site.get(f"/oai?{query}").body)


def harvest(site, more=""):
    """Each id's datestamp, or 'deleted'."""
    found, query = {}, LIST + more
    while query:
        reply = ask(site, query)
        for header in reply.iter("{*}header"):
            id = header[0].text.rpartition("/")[2]
            assert id not in found
            found[id] = header.get("status") or header[1].text
        token = reply.findtext(".//{*}resumptionToken")
        query = token and f"verb=ListIdentifiers&resumptionToken={token}"
    return found


def test_sickle_harvests_everything(tmp_path):
    write_csv(tmp_path / "books.csv", ROWS)
    write_csv(tmp_path / "more.csv", synthetic.rows(60))
    (tmp_path / "hgs.toml").write_text(
        f'[site]\nmax_records = 7\n{CONFIG}[catalogues."é a:b"]\nsource = "more.csv"'
    )
    with serving(tmp_path) as server:
        sickle = Sickle(f"{server.url}/oai", http_method="POST")
        assert sickle.Identify().deletedRecord == "transient"
        assert [f.metadataPrefix for f in sickle.ListMetadataFormats()] == ["oai_dc"]
        books, more = (s.setSpec for s in sickle.ListSets())
        records = list(sickle.ListRecords(metadataPrefix="oai_dc"))
        assert (
            len({r.header.identifier for r in records})
            == len(records)
            == len(ROWS) + len(synthetic.rows(60))
        )
        assert (books, len(list(sickle.ListIdentifiers(metadataPrefix="oai_dc", set=more)))) == (
            "books",
            len(synthetic.rows(60)),
        )
        for record in records[::5]:
            assert (
                sickle.GetRecord(
                    identifier=record.header.identifier, metadataPrefix="oai_dc"
                ).metadata
                == record.metadata
            )
    assert records[0].metadata["coverage"] == [
        "westlimit=110.0; southlimit=-7.0; eastlimit=110.0; northlimit=-7.0"
    ]


@pytest.mark.parametrize("in_place", [False, True])
def test_dates_select_by_modification(gateway, tmp_path, in_place):
    rows = [
        ("a", "1990-01-01", "2020-01-01T23:59:59.5Z"),
        ("b", "2020-01-01", "2020-01-02T00:00:00Z"),
        ("c", "2020-01-01", None),
    ]
    if in_place:
        server = Sqlite(tmp_path)
        server.run(
            database := server.create("CREATE TABLE t (id TEXT, date TEXT, modified TEXT)"),
            "INSERT INTO t VALUES (?, ?, ?)",
            many=rows,
        )
        site = gateway(
            f'[site]\nmax_records = 1\n[catalogues.t]\nsource = "{server.url(database)}"'
        )
    else:
        site = gateway(t=[dict(zip(("id", "date", "modified"), row, strict=True)) for row in rows])
    assert (
        harvest(site, "&until=2020-01-01")
        == harvest(site, "&from=2020-01-01T23:59:59Z&until=2020-01-01T23:59:59Z")
        == {"a": "2020-01-01T23:59:59Z"}
    )
    assert harvest(site, "&from=2020-01-02").keys() == {"b", "c"}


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
    since = rebuild(a="old", b="new", d="new")
    second = harvest(site, since)
    assert (second.keys(), second["c"]) == ({"b", "c", "d"}, "deleted")
    assert harvest(site) == second | {"a": "2001-01-01T00:00:00Z"}
    gone = ask(site, "verb=GetRecord&metadataPrefix=oai_dc&identifier=oai:localhost:t/c")
    assert (gone.find(".//{*}header").get("status"), gone.find(".//{*}metadata")) == (
        "deleted",
        None,
    )
    since = rebuild(a="old", b="new", c="back", d="new")
    third = harvest(site, since)
    assert third.keys() == {"c"}
    assert harvest(site) == second | third | {"a": "2001-01-01T00:00:00Z"}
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
        ("verb=ListRecords&resumptionToken=%00x", "badResumptionToken"),
        ("verb=ListSets&resumptionToken=x", "badResumptionToken"),
        ("verb=ListRecords&metadataPrefix=marc", "cannotDisseminateFormat"),
        ("verb=ListMetadataFormats&identifier=oai:localhost:sample/none", "idDoesNotExist"),
        (f"{LIST}&set=none", "noRecordsMatch"),
        (f"{LIST}&until=1800-01-01", "noRecordsMatch"),
    ],
)
def test_errors(sample, query, code):
    reply = ask(sample, query)
    assert [element.get("code") for element in reply[2:]] == [code]
    assert bool(reply[1].attrib) == (code not in ("badVerb", "badArgument"))
