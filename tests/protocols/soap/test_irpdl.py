import random
from datetime import date
from xml.sax.saxutils import escape

import pytest
import zeep
from lxml import etree

from tests.databases import Sqlite
from tests.protocols.soap.library import CONFIG, ROWS, assert_client_fault, call, texts
from tests.sources import synthetic
from tests.sources.sql.tables import load_catalogue
from tests.support import envelope, serving, write_csv


def query(*terms):
    fields = (
        f"<field><logops>{logop}</logops><operator>{operator}</operator>"
        f"<FullField>{name}</FullField><value>{escape(text)}</value></field>"
        for logop, operator, name, text in (term.split("|") for term in terms)
    )
    return f"<query>{''.join(fields)}</query>"


def found(site, body, operation="fullSearch"):
    answer = call(site, "/ssw", f"<{operation}>{body}</{operation}>")
    assert answer.status == 200, answer.text
    return "".join(url.split("/")[-1] for url in texts(answer, "URL"))


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("", "abcd"),
        (query("AND|contain|title|JAVA"), "ab"),
        (query("AND|equal|title|java"), "a"),
        (query("AND|equal|keywords|bay"), "c"),
        (query("NOT|contain|title|java"), "cd"),
        (query("OR|contain|title|java", "OR|contain|title|zeb", "AND|contain|author|b"), "b"),
        (query("AND|contain|title|java", "NOT|contain|keywords|reef", "OR|equal|author|ann"), "ac"),
        (query("AND|like|title|?? r%"), "c"),
        (query("AND|like|title|%stra?e"), "b"),
        (query("AND|like|title|%STRASSE"), "b"),
        (query("AND|like|abstract|a*%"), "c"),
        (query("AND|contain|abstract|%"), "b"),
        (query("AND|like|shelf mark|q?"), "ab"),
        ("<dateStart>2020-04-01</dateStart><dateEnd>2020-04-01</dateEnd>", "b"),
        ("<lonmin>179</lonmin><lonmax>-179</lonmax>", "bc"),
        ("<orderby>date</orderby><order>ascending</order>", "cbad"),
        ("<order>ascending</order><start>1</start><maxResults>1</maxResults>", "b"),
        ("<orderby>title</orderby>", "abdc"),
        ("<orderby>title</orderby><order>descending</order><Start>1</Start>", "dba"),
        (
            query("AND|contain|title|reef", "OR|contain|title|java") + "<orderby>Relevance</orderby>",
            "bac",
        ),
        (
            query("AND|contain|title|reef", "OR|contain|title|java")
            + "<orderby>relevance</orderby><order>ascending</order>",
            "cab",
        ),
    ],
)
def test_searches(site, body, wanted):
    assert found(site, body) == wanted


def test_the_drafts_own_spellings_and_soap_encoding(site):
    flat = "<basicQuery><logops>AND</logops><oprator>contain</oprator><title>java</title></basicQuery>"
    assert found(site, flat, "basicSearch") == "ab"
    referring = (
        '<basicSearch><query href="#q"/></basicSearch><multiRef id="q"><item><title>zeb</title></item></multiRef>'
    )
    assert texts(call(site, "/ssw/books", referring), "title") == ["zebra"]


def test_a_reply_fits_the_wsdl(site):
    schema = etree.fromstring(etree.tostring(etree.fromstring(site.get("/ssw?wsdl").body).find(".//{*}schema")))
    for start, wanted in (0, ["4", "1", "3"]), (3, ["4", "4", "4"]), (9, ["4", "0", "0"]):
        answer = call(
            site,
            "/ssw",
            f"<basicSearch><start>{start}</start><maxResults>3</maxResults></basicSearch>",
        )
        etree.XMLSchema(schema).assertValid(answer.xml[0][0])
        assert [texts(answer, name)[0] for name in ("ResultsCount", "startIndex", "endIndex")] == wanted
    assert "An island <b>&</b> more" in texts(call(site, "/ssw", "<basicSearch/>"), "otherInformation")[0]


def test_zeep_needs_only_the_wsdl(tmp_path):
    write_csv(tmp_path / "books.csv", ROWS)
    (tmp_path / "hgs.toml").write_text(CONFIG)
    with serving(tmp_path) as server:
        service = zeep.Client(f"{server.url}/ssw?wsdl").service
        basic = service.basicSearch({"field": [{"logops": "AND", "operator": "contain", "title": "東京"}]}, 0, 10)
        advanced = service.advancedSearch(
            {"field": [{"author": "ann"}]},
            date(2019, 1, 1),
            date(2021, 1, 1),
            0,
            1,
            "title",
            "ascending",
        )
        full = service.fullSearch({"field": [{"FullField": "shelf mark", "value": "q"}]}, lonmin=170, lonmax=-170)
        with pytest.raises(zeep.exceptions.Fault, match="from 1 to 100"):
            service.basicSearch(maxResults=101)
        registry = zeep.Client(f"{server.url}/sddi?wsdl").service
        assert registry.find("title", "books") == [f"{server.url}/ssw/books"]
    assert [(r.ResultsCount, [item.title for item in r.resultElements.item]) for r in (basic, advanced, full)] == [
        (1, ["東京 reef"]),
        (2, ["Java"]),
        (1, ["Java reefs of the Straße"]),
    ]
    assert (basic.resultElements.item[0].Sourcename, basic.searchTime > 0) == ("Books", True)


COLUMNS = {"title": "title", "abstract": "description", "platform": "platform"}


def matches(row, terms):
    """Tell by brute force whether a row passes some terms. Here "like" stands for a prefix."""
    result = True
    for number, (logop, operator, name, text) in enumerate(terms):
        cell = (row[COLUMNS[name]] or "").lower()
        holds = {"contain": text in cell, "equal": text == cell, "like": cell.startswith(text)}[operator]
        if logop == "NOT":
            result = result and not holds
        elif logop == "OR" and number > 0:
            result = result or holds
        else:
            result = result and holds
    return result


@pytest.mark.parametrize("kind", ["index", "sqlite", "postgres"])
def test_terms_join_from_left_to_right_on_every_source(gateway, tmp_path, request, kind):
    rows, chance = synthetic.rows(90), random.Random(0)
    if kind == "index":
        site = gateway(rows=rows)
    else:
        server = Sqlite(tmp_path) if kind == "sqlite" else request.getfixturevalue(kind)
        site = gateway(f'[catalogues.rows]\nsource = "{load_catalogue(server, rows)}"\ntable = "Scene List"')
    counts = set()
    for _ in range(40):
        terms = [
            (
                chance.choice(["AND", "OR", "NOT"]),
                chance.choice(["contain", "equal", "like"]),
                chance.choice(list(COLUMNS)),
                chance.choice(["reef", "spot", "one", "q", "ers"]),
            )
            for _ in range(chance.randint(1, 4))
        ]

        spelt = [
            f"{logop}|{operator}|{name}|{text}%" if operator == "like" else f"{logop}|{operator}|{name}|{text}"
            for logop, operator, name, text in terms
        ]
        body = query(*spelt)
        count = len([row for row in rows if matches(row, terms)])
        counts.add(count)
        assert texts(call(site, "/ssw", f"<fullSearch>{body}</fullSearch>"), "ResultsCount") == [str(count)], terms
    assert len(counts) > 10


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("<search/>", "no operation 'search'"),
        ("<basicSearch><query><author>a</author></query></basicSearch>", "no field 'author'"),
        ("<basicSearch><query>java</query></basicSearch>", "must hold XML elements"),
        (
            "<basicSearch><dateStart>2020-01-01</dateStart></basicSearch>",
            "no parameter 'datestart'",
        ),
        ("<basicSearch><start>-1</start></basicSearch>", "start is '-1'"),
        ("<basicSearch><maxResults>0</maxResults></basicSearch>", "from 1 to 100"),
        (f"<fullSearch>{query('XOR|like|title|a')}</fullSearch>", "logops is 'XOR'"),
        (f"<fullSearch>{query(*['OR|like|title|a'] * 51)}</fullSearch>", "up to 50 terms"),
        ("<fullSearch><dateEnd>2020-02-30</dateEnd></fullSearch>", "dateEnd is"),
        ("<fullSearch><latmin>91</latmin></fullSearch>", "latmin"),
        ("<a>" * 40 + "</a>" * 40, "nested more than 32"),
        ("<basicSearch>", "not well-formed"),
        ("", "missing or empty"),
    ],
)
def test_a_bad_request_is_a_client_fault(site, body, words):
    assert_client_fault(call(site, "/ssw", body), words)


@pytest.mark.parametrize("path", ["/ssw", "/sddi", "/neuro"])
def test_the_envelope_is_guarded(site, tmp_path, path):
    (tmp_path / "secret").write_text("hush")
    dtd = (
        f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>' + envelope("<find>&e;</find>").decode()
    )
    header = envelope("<find/>").replace(b"<s:Body>", b'<s:Header><x s:mustUnderstand="1"/></s:Header><s:Body>')
    for data, status, words in [
        (dtd.encode(), 500, "DTD"),
        (dtd.encode("utf-16"), 500, "DTD"),
        (b"", 500, "not well-formed"),
        (b" " * 70_000, 413, "up to"),
        (envelope("").replace(b"schemas.xmlsoap", b"other"), 500, "VersionMismatch"),
        (header, 500, "MustUnderstand"),
    ]:
        answer = site.get(path, "POST", data=data)
        assert (answer.status, words in answer.text, "hush" in answer.text) == (status, True, False)


@pytest.mark.parametrize(
    ("name", "path"),
    [("stac", "/stac"), ("irpdl", "/ssw"), ("sddi", "/sddi"), ("interneuro", "/neuro")],
)
def test_a_protocol_can_be_turned_off(gateway, name, path):
    site = gateway(f'[site]\nprotocols_off = "{name}"\n{CONFIG}', books=ROWS)
    assert [p for p in ("/search", "/stac", "/ssw", "/sddi", "/neuro") if site.get(p).status == 404] == [path]


def test_without_the_extra_it_says_what_to_install(site, monkeypatch):
    monkeypatch.setattr("hgs_gateway.serving.routes.find_spec", lambda name: None)
    assert "hgs-gateway[soap]" in site.get("/ssw").header["Error"]
