import re

import pytest

from hgs_gateway.protocols.xquery import sandbox
from tests.client.sites import mock_site
from tests.protocols.soap.library import CONFIG, ROWS, assert_client_fault, call, texts


@pytest.fixture
def site(gateway):
    return gateway(f"[site]\nxquery = true\nxquery_records = 3\n{CONFIG}", books=ROWS)


def ask(site, query, criteria="limit=3"):
    return site.get(f"/xquery?{criteria}", "POST", data=query.encode(), content_type="application/xquery")


def test_it_is_off_unless_turned_on(sample):
    assert sample.get("/xquery?query=1").status == 404


def test_criteria_select_what_a_query_sees(site):
    assert (
        ask(
            site,
            'string-join(//dc:title[contains(., "京") or ../dc:creator = "Bo"], "|")',
            "lonmin=179&lonmax=-179",
        ).text
        == "Java reefs of the Straße|東京 reef"
    )
    answer = site.get("/xquery?text=java&query=<n>{count(/records/oai_dc:dc)}</n>")
    assert (answer.text, answer.headers["Content-Type"]) == (
        "<n>2</n>",
        "text/plain; charset=utf-8",
    )
    assert "More than 3 records" in ask(site, "1", "").text


def test_in_a_soap_envelope(site):
    assert texts(
        call(site, "/xquery", "<XQuery><query>string(//dc:title)</query><text>zeb</text></XQuery>"),
        "result",
    ) == ["zebra"]
    assert_client_fault(
        call(site, "/xquery", "<XQuery><query>for $</query><limit>1</limit></XQuery>"),
        "The query failed",
    )


@pytest.fixture(params=["both guards", "the system's alone"])
def guards(request, tmp_path, monkeypatch):
    if request.param != "both guards":
        lines = [line for line in sandbox.CHILD.read_text().splitlines() if "set_configuration_property" not in line]
        (tmp_path / "child.py").write_text("\n".join(lines))
        monkeypatch.setattr(sandbox, "CHILD", tmp_path / "child.py")


def test_no_file_network_or_environment(site, guards, tmp_path, monkeypatch):
    monkeypatch.setenv("HGS_SECRET", "hush")
    (tmp_path / "secret.xml").write_text("<a>hush</a>")
    file = (tmp_path / "secret.xml").as_uri()
    with mock_site() as mock:
        mock.pages["/a"] = "<a>hush</a>"
        for query in [
            *(
                f'{function}("{address}")'
                for function in ("doc", "unparsed-text")
                for address in (file, f"{mock.url}/a")
            ),
            f'collection("{tmp_path.as_uri()}?select=secret.xml")',
            f"""parse-xml('<!DOCTYPE a [<!ENTITY e SYSTEM "{file}">]><a>&amp;e;</a>')""",
            f'import module namespace m = "m" at "{mock.url}/a"; 1',
        ]:
            answer = ask(site, query)
            assert (answer.status, "hush" in answer.text) == (400, False), query
        assert mock.asked == []
    assert ask(site, '"[" || environment-variable("HGS_SECRET") || "]"').text == "[]"


def test_no_function_tells_which_paths_exist(site, tmp_path):
    (tmp_path / "is.xml").write_text("<a/>")
    configured = (
        "map{{'stylesheet-location': '{}', 'vendor-options': map{{QName('http://saxon.sf.net/', 'configuration'):"
        " <configuration xmlns='http://saxon.sf.net/ns/configuration' edition='HE'/>}}}}"
    )
    barred = [
        f"transform({configured})", f"({configured}) => fn:transform (: so :) ()",
        f"Q{{{{http://www.w3.org/2005/xpath-functions}}}}transform#1({configured})",
        f"function-lookup(xs:QName('fn:trans' || 'form'), 1)({configured})",
        "load-xquery-module('m', map{{'location-hints': '{}'}})",
    ]  # fmt: skip
    for query in barred:
        assert "is not allowed here" in ask(site, query.format("is.xml")).text
    for query in [
        *(f"{name}('{{}}')" for name in ("doc-available", "unparsed-text-available", "json-doc", "uri-collection")),
        "declare option Q{{http://www.w3.org/2010/xslt-xquery-serialization}}parameter-document '{}'; 1",
    ]:  # fmt: skip
        there, not_there = (
            ask(site, query.format((tmp_path / name).as_uri())).text.replace(name, "") for name in ("is.xml", "no.xml")
        )
        assert there == not_there, query
    assert ask(site, "'to transform'").text == "to transform"


@pytest.mark.parametrize(
    ("limit", "value", "query", "words"),
    [
        (
            "MAX_SECONDS",
            2,
            "sum(for $a in 1 to 2000000000, $b in 1 to 2000000000 return $a mod ($b + count(//dc:title)))",
            "limit of 2 seconds",
        ),
        ("MAX_OUTPUT", 1000, "1 to 1000", "limit of 1,000 bytes"),
        (
            "MAX_MEMORY",
            400 << 20,
            "string-length(fold-left(1 to 30, string((//dc:title)[1]),"
            " function($text, $n) { string-join(($text, $text)) }))",
            "memory|not allocate",
        ),
    ],
)
def test_limits(site, monkeypatch, limit, value, query, words):
    monkeypatch.setattr(sandbox, limit, value)
    monkeypatch.setattr(sandbox, "MAX_SECONDS", value if limit == "MAX_SECONDS" else 60)
    answer = ask(site, query)
    assert (answer.status, bool(re.search(words, answer.text))) == (400, True), answer.text
    monkeypatch.setattr(sandbox, "MAX_SECONDS", 60)
    assert ask(site, "1 + 1").text == "2"
