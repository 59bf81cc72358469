from urllib.parse import urlencode

import pytest
from lxml import etree

from tests.protocols.soap.library import CONFIG, ROWS


@pytest.fixture
def ask(gateway):
    site = gateway(CONFIG, books=ROWS)
    return lambda **given: etree.fromstring(site.get(f"/sru?{urlencode(given)}").body)


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("java", "ab"),
        ("cql.allRecords = 1", "abcd"),
        ('dc.title == "JAVA"', "a"),
        ('title = "java reef"', "b"),
        ('dc.title all "reef java"', "b"),
        ('dc.title any "zebra 東京"', "cd"),
        ("dc.title <> java", "bcd"),
        ("dc.title == j*a", "a"),
        ("dc.title = z?b", "d"),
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
    reply = ask(operation="searchRetrieve", version="1.2", query=query)
    assert "".join(dc.findall("{*}identifier")[1].text for dc in reply.iter("{*}dc")) == wanted, (
        etree.tostring(reply)
    )
    assert reply.findtext("{*}numberOfRecords") == str(len(wanted))


def test_paging_and_packing(ask):
    reply = ask(query="cql.allRecords=1", startRecord=2, maximumRecords=2, recordPacking="string")
    assert [
        e.text
        for e in reply.iter("{*}numberOfRecords", "{*}recordPosition", "{*}nextRecordPosition")
    ] == ["4", "2", "3", "4"]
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
        ({"version": "9"}, 5),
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
        ({"query": " or ".join("a" * 900)}, 38),
        ({"query": "a prox b"}, 39),
        ({"startRecord": "9"}, 61),
        ({"recordSchema": "marc"}, 66),
        ({"recordPacking": "zip"}, 71),
        ({"query": "a sortBy dc.title"}, 80),
    ],
    ids=lambda value: str(value)[:30],
)
def test_diagnostics(ask, given, number):
    assert (
        ask(**{"query": "java"} | given).findtext(".//{*}uri") == f"info:srw/diagnostic/1/{number}"
    )
