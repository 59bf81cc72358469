from contextlib import closing
from urllib.parse import urlencode

import pytest
from lxml import etree

from hgs_gateway import create_app
from hgs_gateway.model.search.conditions import TRUE
from hgs_gateway.protocols.sru.queries import read_query
from tests.databases import Sqlite
from tests.protocols.soap.library import CONFIG, ROWS, assert_client_fault, call, texts
from tests.support import Visitor, write_csv

SPANS = [
    {"id": id, "title": title, "start": start, "end": end, "footprint": footprint, "Rights": rights}
    for id, title, start, end, footprint, rights in [
        ("a", "Sea ice", "2005-06-01T12:00:00Z", "2005-06-01T12:00:00Z", "POINT (5 5)", "Open use"),
        ("b", "the price", "2004-12-01", "2005-02-01", "POLYGON ((0 0, 10 0, 0 10, 0 0))", ""),
        ("c", "Ice-cap", "2003-01-01", "2003-01-01", "POLYGON ((170 0, 190 0, 190 9, 170 9, 170 0))", ""),
        ("d", "", "", "", "", ""),
    ]
]  # fmt: skip


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each catalogue is also a table in place, as NAME-table."""
    folder, config = tmp_path_factory.mktemp("sru"), CONFIG
    config += '[catalogues.spans]\nsource = "spans.csv"\nabout = { rights = "Closed" }\n'
    for key, rows in ("books", ROWS), ("spans", SPANS):
        write_csv(folder / f"{key}.csv", rows)
        server, columns = Sqlite(folder), ", ".join(f'"{name}" TEXT' for name in rows[0])
        database = server.create(f"CREATE TABLE t ({columns})")
        insert = f"INSERT INTO t VALUES ({', '.join('?' * len(rows[0]))})"
        server.run(database, insert, many=[[cell or None for cell in r.values()] for r in rows])
        table = config.split(f"[catalogues.{key}]")[1].split("[catalogues")[0]
        config += f"[catalogues.{key}-table]" + table.replace(f"{key}.csv", server.url(database))
    (folder / "hgs.toml").write_text(config)
    visitor = Visitor(create_app(folder / "hgs.toml"))
    with closing(visitor.site):
        yield visitor


@pytest.fixture
def ask(site):
    return lambda key="books", **given: etree.fromstring(site.get(f"/sru/{key}?{urlencode(given)}").body)


def assert_found(ask, key, wanted, **given):
    for reply in ask(key, **given), ask(f"{key}-table", **given):
        ids = "".join(dc.findall("{*}identifier")[1].text for dc in reply.iter("{*}dc"))
        assert (ids, reply.findtext(".//{*}message")) == (wanted, None)
        assert reply.findtext("{*}numberOfRecords") == str(len(wanted))


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("java", "ab"),
        ("cql.allRecords = 1", "abcd"),
        ('dc.title == "JAVA"', "a"),
        ('title = "java reef"', "b"),
        ('dc.title all "reefs & java"', "b"),
        ('dc.title all "reef java"', ""),
        ("dc.title any STRASSE", "b"),
        ("dc.title any 京", "c"),
        ("cql.anywhere = bo", "b"),
        ("cql.allIndexes any archive", "abcd"),
        ("cql.anywhere any 2019", "c"),
        ("cql.anywhere = 9999999999-01", ""),
        ("cql.anywhere == dataset", "bd"),
        ("cql.anywhere == software", "c"),
        ("archive", ""),
        ('dc.title any "zebra 東京"', "cd"),
        ("dc.title <> java", "bcd"),
        ("dc.title == j*a", "a"),
        ("dc.title = z?b", ""),
        ("dc.title = z?b*", "d"),
        (r"dc.description = a\*b", "c"),
        ("dc.description = 0%", "b"),
        ("java or zebra and dc.creator = bo", "b"),
        ("java not (dc.subject = reef or zebra)", "a"),
        ("dc.date = 2020-04-01", "b"),
        ("dc.date > 2020-04-01", "a"),
        ("dc.date < 2020", "c"),
        ('dc.date within "2019 2020-04"', "bc"),
        ("dc.date >= 2019-06 and dc.date <= 2020-04-01", "b"),
        ('geo.box = "179 -20 -179 -15"', "bc"),
        ('geo.box = "100,-10,120,0" or dc.date = 2019', "ac"),
        ('reef not geo.box = "179 -20 179.9 -15"', "c"),
        ('> x = "info:srw/cql-context-set/1/dc-v1.1" x.type = software', "c"),
    ],
)
def test_cql(ask, query, wanted):
    assert_found(ask, "books", wanted, operation="searchRetrieve", version="1.2", query=query)


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("dc.title = ice", "abc"),
        ("dc.title any ice", "ac"),
        ("dc.title =/word ice", "ac"),
        ("cql.serverChoice all ice", "ac"),
        ('dc.title adj "ice cap"', "c"),
        ('dc.title adj "sea ic"', ""),
        ("dc.title any *ice", "abc"),
        ("dc.title any s*ce", ""),
        ("dc.title any ^ice", "c"),
        ('dc.title any "ice^ ^the"', "ab"),
        ("dc.title =/string ice", ""),
        ("dc.title == d", "d"),
        ("dc.title == a", ""),
        ("dc.rights any closed", "bcd"),
        ("cql.anywhere any open", "a"),
        ("cql.anywhere any closed", "bcd"),
        ("dc.date within 2005", "a"),
        ("dc.date within/partial 2005", "ab"),
        ('dc.date within "2004-12-01 2005-06-01 12:00:00"', "ab"),
        ('dc.date within "2004-12-01 00:00:01 2005-06-01 11:59:59"', ""),
        ("dc.date encloses 2005-01", "b"),
        ('dc.date == "2005-06-01 12:00:00"', "a"),
        ("dc.date <> 2003-01-01", "ab"),
        ("dc.date <> 2005", "bc"),
        ('geo.box within "0 0 10 10"', "ab"),
        ('geo.box within "0 0 9.99 10"', "a"),
        ('geo.box within/partial "0 0 9.99 10"', "ab"),
        ('geo.box within "160 -5 -160 20"', "c"),
        ('geo.box within "160 -5 180 20"', ""),
        ('geo.box within "-180 -90 180 90"', "abc"),
        ('geo.box encloses "1 1 2 2"', "b"),
        ('geo.box encloses "1 1 6 6"', ""),
        ('geo.box encloses "5 5 5 5"', "ab"),
        ('geo.box encloses "175 1 -175 2"', "c"),
        ('geo.box encloses "-175 1 175 2"', ""),
        ("cql.allRecords = 1 sortBy dc.title", "cabd"),
        ("cql.allRecords = 1 sortBy title/sort.descending", "bacd"),
        ("cql.allRecords = 1 sortBy title/descending/missingHigh", "dbac"),
        ("cql.allRecords = 1 sortBy dc.date", "cbad"),
        ("cql.allRecords = 1 sortBy dc.date/sort.missingOmit", "cba"),
        ("cql.allRecords = 1 sortBy dc.date/sort.missingLow", "dcba"),
        ("cql.allRecords = 1 sortBy dc.date/sort.missingValue=2004", "cdba"),
        ("cql.allRecords = 1 sortBy dc.rights dc.identifier/sort.descending", "dcba"),
    ],
)
def test_words_periods_boxes_and_orders(ask, query, wanted):
    assert_found(ask, "spans", wanted, query=query)


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ("creator", "acbd"),
        ("creator,dc,1,1", "abcd"),
        ('"/record/creator",,0 date', "dbca"),
        ('dc:creator,,,,"Az"', "acdb"),
        ("date,,0,,omit", "abc"),
    ],
)
def test_sort_keys(ask, keys, wanted):
    assert_found(ask, "books", wanted, version="1.1", query="cql.allRecords = 1", sortKeys=keys)


@pytest.mark.parametrize(
    "query",
    [
        "dc.title any java",
        "cql.anywhere = java",
        "dc.type = text",
        'geo.box within "0 0 9 9" sortBy title',
    ],
)
def test_an_index_counts_and_sorts_without_reading_records(site, query):
    catalogue = site.site.catalogues["books"]
    asked = read_query(query).query(catalogue)
    assert catalogue.source.plan(asked) == (asked, TRUE)
    assert catalogue.source.counts_quickly(asked)


@pytest.mark.parametrize(("asked", "used"), [("1.1", "1.1"), ("1.2", "1.2"), ("2.0", "1.2")])
def test_the_version_is_a_ceiling(ask, asked, used):
    assert [e.text for e in ask(query="java", version=asked, maximumRecords=0)] == [used, "2"]


@pytest.mark.parametrize("given", [{"version": "1.0"}, {"recordPacking": "zip"}, {"operation": "x"}, {"key": "none"}])
def test_a_failed_explain_has_its_record(ask, given):
    reply = ask(**given)
    names = [etree.QName(element).localname for element in (reply, *reply)]
    assert names == ["explainResponse", "version", "record", "diagnostics"]


def test_a_failure_by_soap_has_its_envelope(site):
    search = "<searchRetrieveRequest><query>a and</query></searchRetrieveRequest>"
    for key, number in ("books", 10), ("none", 235):
        answer = call(site, f"/sru/{key}", search)
        assert answer.xml.find("{*}Body/{*}searchRetrieveResponse") is not None
        assert texts(answer, "uri") == [f"info:srw/diagnostic/1/{number}"]
    assert_client_fault(call(site, "/sru", "<other/>"), "no operation")
    assert_client_fault(call(site, "/sru", "<open>"), "not well-formed")


FORM = "application/x-www-form-urlencoded"
PART_IN_EUC_JP = (
    '--x\r\nContent-Disposition: form-data; name="query"\r\n'
    "Content-Type: text/plain; charset=euc-jp\r\n\r\n東京\r\n--x--\r\n"
)
CALL = """<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body>
<searchRetrieveRequest><query>東京</query></searchRetrieveRequest></e:Body></e:Envelope>"""


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        (f"{FORM}; charset=Shift_JIS", urlencode({"query": "東京"}, encoding="sjis").encode()),
        (f"{FORM}; charset=us-ascii", urlencode({"query": "東京"}).encode()),
        ("multipart/form-data; boundary=x", PART_IN_EUC_JP.encode("euc-jp")),
        ('text/xml; charset="euc-jp"', CALL.encode("euc-jp")),
        ("text/xml; charset=utf-16", CALL.encode("utf-16")),
    ],
    ids=range(5),
)
def test_a_post_is_read_in_its_charset(site, kind, body):
    answer = site.get("/sru/books", "POST", data=body, content_type=kind)
    assert etree.fromstring(answer.body).findtext(".//{*}title") == "東京 reef"


def test_so_is_a_post_to_hgs(site):
    def post(charset, body):
        kind = f"{FORM}; charset={charset}"
        return site.get("/search/books", "POST", data=body, content_type=kind)

    assert len(post("shift_jis", urlencode({"text": "東京"}, encoding="sjis")).entries) == 1
    assert [post(name, "text=a").status for name in ("none", "hex", "punycode")] == [415] * 3
    assert (post("shift_jis", "text=%81").status, post("utf-7", "text=%2B2AA-").status) == (
        400,
        400,
    )


def test_paging_and_packing(ask):
    reply = ask(query="cql.allRecords=1", startRecord=2, maximumRecords=2, recordPacking="string")
    assert [e.text for e in reply.iter("{*}numberOfRecords", "{*}recordPosition", "{*}nextRecordPosition")] == [
        "4",
        "2",
        "3",
        "4",
    ]
    assert etree.fromstring(reply.findtext(".//{*}recordData")).findtext("{*}creator") == "Bo"
    assert [e.text for e in ask(query="java", maximumRecords=0)] == ["1.2", "2"]


def test_explain_lists_indexes_that_work(ask):
    names = [f"{e.get('set')}.{e.text}" for e in ask().iter("{*}name")]
    assert {"dc.title", "geo.box"} <= set(names)
    for name in names:
        term = {"dc.date": "2020", "geo.box": "0,0,1,1", "dc.coverage": "0,0,1,1"}.get(name, "a")
        assert ask(query=f"{name} = {term}").find("{*}diagnostics") is None


@pytest.mark.parametrize(
    ("given", "number"),
    [
        ({"operation": "scan"}, 4),
        ({"version": "1.0"}, 5),
        ({"startRecord": "0"}, 6),
        ({"query": "", "operation": "searchRetrieve"}, 7),
        ({"colour": "red"}, 8),
        ({"query": "a and"}, 10),
        ({"query": '"a'}, 10),
        ({"query": " "}, 10),
        ({"query": "a" * 9000}, 12),
        ({"query": "x.title = a"}, 15),
        ({"query": "dc.colour = a"}, 16),
        ({"query": "dc.title < a"}, 19),
        ({"query": "dc.title =/stem a"}, 20),
        ({"query": '""'}, 27),
        ({"query": "dc.date = soon"}, 36),
        ({"query": "geo.box = 1"}, 36),
        ({"query": 'geo.box = "1O 0 0 9 9"'}, 36),
        ({"query": " or ".join("a" * 900)}, 38),
        ({"query": "a prox b"}, 39),
        ({"startRecord": "9"}, 61),
        ({"recordSchema": "marc"}, 66),
        ({"recordPacking": "zip"}, 71),
        ({"query": "dc.date =/partial 2020"}, 20),
        ({"query": 'dc.title adj "a ^b"'}, 32),
        ({"query": "a sortBy title/locale=fr"}, 82),
        ({"sortKeys": "title " * 6}, 84),
        ({"sortKeys": "title,onix"}, 87),
        ({"query": "a sortBy geo.box"}, 88),
        ({"sortKeys": "title,,up"}, 90),
        ({"query": "a sortBy title/missingFail"}, 92),
        ({"sortKeys": '"title'}, 6),
    ],
    ids=lambda value: str(value)[:30],
)
def test_diagnostics(ask, given, number):
    assert ask(**{"query": "java"} | given).findtext(".//{*}uri") == f"info:srw/diagnostic/1/{number}"
