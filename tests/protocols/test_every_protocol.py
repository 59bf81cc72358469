import re
import subprocess
from urllib.parse import urlencode

import pytest
from lxml import etree

from hgs_gateway.cli.arguments import SAMPLE
from tests.support import envelope, fetch, free_port, program, serving


def test_one_question_has_one_answer(tmp_path):
    """Reefs across the meridian since 2023. InterNeuro has no box, and OAI-PMH no search at all."""
    (tmp_path / "hgs.toml").write_text(f'[site]\nxquery = true\n[catalogues.sample]\nsource = "{SAMPLE}"')
    port = free_port()
    hgs = "lonmin=179&lonmax=-179&latmin=-20&latmax=-15&date_after=2023-01-01&text=180th"
    irpdl = (
        "<query><abstract>180th</abstract></query><dateStart>2023-01-01</dateStart>"
        "<lonmin>179</lonmin><lonmax>-179</lonmax><latmin>-20</latmin><latmax>-15</latmax>"
    )
    neuro = "<FullTextQuery>reef on the 180th</FullTextQuery><datebeg>2023-01-01</datebeg>"
    with serving(tmp_path, "--z3950", port) as server:
        url = server.url
        z3950 = [
            f"connect 127.0.0.1:{port}",
            'search @and @and 180th @attr 1=31 @attr 2=4 2023 @attr 1=2060 @attr 2=7 "-15 179 -20 -179"',
            "show 0 9",
            "quit",
        ]
        replies = {
            "hgs": fetch(f"{url}/search?{hgs}").text,
            "stac": fetch(f"{url}/stac/search?bbox=179,-20,-179,-15&datetime=2023-01-01T00:00:00Z/..&q=180th").text,
            "irpdl": fetch(f"{url}/ssw", envelope(f"<fullSearch>{irpdl}</fullSearch>")).text,
            "neuro": fetch(f"{url}/neuro", envelope(f"<NeuroQuery>{neuro}</NeuroQuery>")).text,
            "sru": fetch(
                f"{url}/sru?" + urlencode({"query": '180th and dc.date >= 2023 and geo.box = "179 -20 -179 -15"'})
            ).text,
            "xquery": fetch(f"{url}/xquery?{hgs}&query=//dc:identifier").text,
            "z39.50": subprocess.run(
                [program("zoomsh", "yaz"), *z3950], capture_output=True, text=True, check=True
            ).stdout,
        }
        everything = fetch(f"{url}/search").text
        harvested = fetch(f"{url}/oai?verb=ListRecords&metadataPrefix=oai_dc").text

    def ids(text):
        return list(dict.fromkeys(re.findall(r"scene-\d+", text)))

    assert len(ids(replies["hgs"])) == 2
    assert {name: ids(text) for name, text in replies.items()} == dict.fromkeys(replies, ids(replies["hgs"]))
    assert sorted(ids(everything)) == ids(harvested) != []


@pytest.mark.parametrize("path", ["/sru", "/xquery", "/ssw", "/sddi", "/neuro"])
def test_a_soap_call_that_never_reaches_its_service_gets_a_fault(gateway, path):
    site = gateway('[site]\nxquery = true\n[catalogues.c]\nsource = "c.csv"', c=[{"id": "a"}])
    for status, method, address, body, kind in (
        (413, "POST", path, "x" * 70_000, "text/xml"),
        (405, "PUT", path, "", "text/xml"),
        (415, "POST", path, "", "text/xml; charset=none"),
        (404, "POST", f"{path}/a/b", "", "text/xml"),
    ):
        answer = site.get(address, method, data=envelope(body), content_type=kind)
        code = etree.fromstring(answer.body).findtext("{*}Body/{*}Fault/faultcode")
        assert (answer.status, code) == (status, "SOAP-ENV:Client")


def test_a_plain_sru_request_gets_no_envelope(sample):
    """YAZ sends this type with a GET too."""
    answer = sample.get("/sru/a/b", content_type="text/xml")
    assert etree.QName(etree.fromstring(answer.body)).localname == "searchRetrieveResponse"
