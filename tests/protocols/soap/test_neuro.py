import re

import pytest
from lxml import etree

from tests.protocols.soap.library import CONFIG, ROWS, assert_client_fault, call, texts
from tests.support import shared, write_csv

ABOUT = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}about"


def search(**patterns):
    return (
        "<search>"
        + "".join(
            f"<item><pname>DC:{name}</pname><pvalue>{pattern}</pvalue></item>" for name, pattern in patterns.items()
        )
        + "</search>"
    )


def ask(site, body, **options):
    return call(site, "/neuro", f"<NeuroQuery>{body}</NeuroQuery>", **options)


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("", "abcd"),
        ("<QueryType/><FullTextQuery/><search><item/></search><searchlogic/><datebeg/>", "abcd"),
        ("<QueryType>Software</QueryType>", "c"),
        ("<QueryType>dataset</QueryType>", "bd"),
        ("<FullTextQuery>ISLAND</FullTextQuery>", "a"),
        (search(creator="^ann$", title="reefs?"), "c"),
        (search(creator="(?-i)^Ann", subject="^bay") + "<searchlogic>OR</searchlogic>", "ac"),
        (
            search(creator="ann", title="zebra") + "<searchlogic>OR</searchlogic><datebeg>2020</datebeg>",
            "a",
        ),
        (search(title=r"^\p{Han}{2} "), "c"),
        (search(rights="CC0", type="survey"), "d"),
        ("<datebeg>2019-01-01</datebeg><dateend>2020-04-01</dateend>", "bc"),
    ],
)
def test_searches(site, body, wanted):
    answer = ask(site, body)
    assert texts(answer, "status") == ["0"]
    assert "".join(item.get(ABOUT)[-1] for item in answer.xml.iter("item")) == wanted


def test_an_item_is_dublin_core(site):
    (item,) = ask(site, "<QueryType>Text</QueryType>").xml.iter("item")
    assert [(etree.QName(e).localname, e.text) for e in item.iter("{http://purl.org/dc/elements/1.1/}*")] == [
        ("title", "Java"),
        ("creator", "Ann"),
        ("subject", "coffee"),
        ("subject", "island"),
        ("description", "An island <b>&</b> more\ufffd"),
        ("publisher", "The archive"),
        ("date", "2020-05-01"),
        ("type", "Text"),
        ("identifier", item.get(ABOUT)),
        ("identifier", "a"),
        ("language", "en"),
        ("language", "pl"),
        ("coverage", "westlimit=110.0; southlimit=-7.0; eastlimit=110.0; northlimit=-7.0"),
        ("rights", "CC0"),
    ]


def test_the_drafts_example_as_printed(gateway):
    draft = shared("specs/interneuro-soap-rdf-search-0.5.txt").read_text()
    example = re.search(r"<\?xml.*?</SOAP-ENV:Envelope>", draft, re.DOTALL)[0].replace("```", "")
    row = {
        "title": "regexp: some pattern here",
        "creator": "regexp",
        "type": "Software",
        "date": "2002-06-01",
    }
    answer = gateway(rows=[row, row | {"date": "2004-01-01"}]).get("/neuro", "POST", data=example.encode())
    assert [e.text for e in etree.fromstring(answer.body).iter("{http://purl.org/dc/elements/1.1#}date")] == [
        "2002-06-01"
    ]


def test_a_column_named_as_an_element_is_that_element(gateway):
    site = gateway(rows=[{"title": "one", "Format": "image/tiff"}, {"title": "two", "Format": ""}])
    assert texts(ask(site, search(format="^image")), "format") == ["image/tiff"]


def test_a_cut_reply_says_so(gateway):
    answer = ask(gateway(f"[site]\nmax_records = 3\n{CONFIG}", books=ROWS), "")
    assert (texts(answer, "status"), len(texts(answer, "item"))) == (["1"], 3)


def test_a_pattern_that_backtracking_would_never_finish(gateway):
    assert texts(ask(gateway(rows=[{"title": "a" * 5000 + "!"}]), search(title="^(a+)+$")), "item") == []


def test_patterns_run_under_the_deadline(gateway):
    answer = ask(gateway(f"[site]\nsearch_seconds = 1e-9\n{CONFIG}", books=ROWS), search(title="x"))
    assert (answer.status, texts(answer, "faultcode")) == (503, ["SOAP-ENV:Server"])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (search(title=r"(a)\1"), "RE2"),
        (search(title="(a{999}){999}"), "RE2"),
        (search(colour="red"), "Dublin Core element"),
        (search(title="a" * 1001), "up to 1000"),
        ("<QueryType>Film</QueryType>", "one of Collection"),
        ("<searchlogic>NOT</searchlogic>", "one of AND, OR"),
        ("<datebeg>soon</datebeg>", "datebeg is 'soon'"),
    ],
)
def test_a_bad_query_is_a_client_fault(site, body, words):
    assert_client_fault(ask(site, body), words)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_check_tests_keywords_against_a_vocabulary(hgs, tmp_path, encoding):
    write_csv(tmp_path / "books.csv", [*ROWS, ROWS[0] | {"id": "e", "keywords": "Récif"}])
    (tmp_path / "hgs.toml").write_text(f'{CONFIG}vocabulary = "terms.txt"')
    (tmp_path / "terms.txt").write_text("REEF\r\n# Places\r\n island \r\nbay\r\nrécif", encoding)
    result = hgs("check")
    assert result.exit_code == 1
    assert re.findall(r"(\S+) is not in the vocabulary", result.output) == ["'coffee'"]
