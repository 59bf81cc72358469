"""A download has all that the page promised, or the page says beforehand what it will have."""

import csv

import pytest
from lxml import html

from tests.client.sites import mock_site, reply


def rows(prefix, count):
    """Return synthetic rows, each with one asset."""
    return [
        {"id": f"{prefix}{n}", "date": "2020-01-01", "url": f"http://127.0.0.1/{prefix}{n}.tif"} for n in range(count)
    ]


def capped_site(gateway, cap, more=""):
    catalogues = '[catalogues.a]\nsource = "a.csv"\n[catalogues.b]\nsource = "b.csv"\n'
    limit = f"[site]\nmax_records = {cap}\n" if cap else ""
    return gateway(limit + catalogues + more, a=rows("a", 50), b=rows("b", 20))


def offer(site, url):
    """Return what the page says of its downloads, and the lines of each as a browser gets them."""
    as_browser = {"Accept": "text/html"}
    page = html.fromstring(site.get(url, headers=as_browser).text)
    table, features, addresses = (
        site.get(link, headers=as_browser) for link in page.xpath("//details[@id='takeaway']//a/@href")
    )
    uris = [row["uri"] for row in csv.DictReader(table.text.splitlines()) if row["name"]]
    sizes = [len(uris), len(features.json["features"]), len(addresses.text.splitlines())]
    return page.get_element_by_id("download-limits").text_content().strip(), sizes, features.json


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("/search/a", "only the first 40 of these 50"),
        ("/search?limit=5&start=10", "only the first 40 of these 70"),
        ("/search?words=a&overview=true", "only the first 40 of these 50"),
        ("/search?words=a", "at most the first 40"),
    ],
)
def test_the_page_says_that_the_cap_cuts_its_downloads(gateway, url, words):
    said, sizes, _ = offer(capped_site(gateway, 40), url)
    assert words in said
    assert sizes == [40, 40, 40]


@pytest.mark.parametrize(
    ("cap", "url", "size"),
    [(None, "/search?limit=5", 70), (50, "/search/a", 50), (40, "/search/b", 20)],
)
def test_the_page_says_nothing_when_its_downloads_are_whole(gateway, cap, url, size):
    said, sizes, _ = offer(capped_site(gateway, cap), url)
    assert (said, sizes) == ("", [size] * 3)


@pytest.mark.parametrize(("cap", "most", "own"), [(40, 40, 40), (None, 1000, 70)])
def test_downloads_that_include_other_sites_say_where_they_end(gateway, cap, most, own):
    with mock_site() as partner:
        partner.pages["/s"] = reply(*(f"p{n}" for n in range(1000)))
        site = capped_site(gateway, cap, f'[sites.Partner]\nsearch = "{partner.url}/s"')
        said, sizes, features = offer(site, "/search?sites=all")
    assert f"at most the first {most:,} records" in said
    assert "cover only this site" in said
    assert sizes == [most, most, own]
    assert features["error"] == f"Only the first {most} records are here."
