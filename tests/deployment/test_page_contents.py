"""What the page of a site with unlike catalogues says and offers."""

import json
import shlex
from urllib.parse import urlsplit

import pytest
from lxml import etree, html

from hgs_gateway.cli.arguments import SAMPLE
from tests.support import fetch, serving, write_csv


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contents")
    photo = {"id": "photo", "title": "</script>", "thumbnail": "http://127.0.0.1/a.png"}
    write_csv(folder / "photos.csv", [photo])
    rows = [{"id": f"r{n}", "Platform": ["radar-1", "it's"][n % 2]} for n in range(8)]
    write_csv(folder / "more.csv", rows)
    (folder / "hgs.toml").write_text(
        f'[catalogues.sample]\nsource = "{SAMPLE}"\n[catalogues.photos]\nsource = "photos.csv"\n'
        '[catalogues.more]\nsource = "more.csv"\n'
        '[catalogues.secret]\nsource = "photos.csv"\nallow = ["127.0.0.1"]\n'
    )
    with serving(folder) as server:
        yield server.url


def page(address):
    return html.fromstring(fetch(address, headers={"Accept": "text/html"}).text)


def test_menus_of_one_name_are_one_and_leave_out_catalogues_without_it(url):
    found = page(f"{url}/search?is.platform=radar-1&is.platform=it's&overview=true")
    names = found.xpath("//h3/a/text()")
    assert len(found.xpath("//input[@value='radar-1']")) == 1
    assert len(names) == 21
    assert "r1" in names
    assert "</script>" not in names
    _, curl_address = shlex.split(found.get_element_by_id("curl").text)
    assert fetch(curl_address).names == names


@pytest.mark.parametrize(
    "query",
    [
        "words=2023 land&max.cloud cover=10&is.pass=ascending&sort=eo:cloud_cover",
        "intersects=POLYGON((14 37,16 37,15 39,14 37))&date_before=2023-12-16",
        "lonmin=179&lonmax=-179&text=reef",
        'intersects={"features":[{"geometry":{"type":"Point","coordinates":[15,37.7,0]}}]}',
    ],
)
def test_the_python_code_gives_the_same_records(url, query):
    found, names = page(f"{url}/search/sample?{query.replace(' ', '+')}"), {}
    code = found.get_element_by_id("python").text
    exec(code, names)
    ids = [address.split("/")[-1] for address in found.xpath("//h3/a/@href")]
    assert ids
    assert [item.id for item in names["items"]] == ids


def test_previews_assets_and_notices(url):
    found = page(f"{url}/search/photos?latmin=1")
    assert found.xpath("//img[@loading='lazy']/@referrerpolicy") == ["no-referrer"]
    assert "photos has no locations" in found.text_content()
    assert fetch(f"{url}/search/photos?format=urls").text == "http://127.0.0.1/a.png\n"
    record = page(f"{url}/record/photos/photo")
    assert "http://127.0.0.1/a.png" in record.xpath("//ul[@class='assets']//a/@href")


def test_only_public_catalogues_are_told_to_search_engines(url):
    path = "//script[@type='application/ld+json']/text()"
    told = json.loads(page(url).xpath(path)[0])
    assert [dataset["name"] for dataset in told["dataset"]] == ["sample", "photos", "more"]
    assert json.loads(page(f"{url}/record/photos/photo").xpath(path)[0])["name"] == "</script>"
    assert page(f"{url}/record/secret/photo").xpath(path) == []
    assert all(50 <= len(dataset["description"]) <= 5000 for dataset in told["dataset"])
    sitemap = fetch(f"{url}/sitemap.xml").text
    assert "/record/photos/photo" in sitemap
    assert "secret" not in sitemap


def shown(site, address):
    return html.fromstring(site.get(address, headers={"Accept": "text/html"}).text)


def test_a_sitemap_has_no_address_that_is_too_long(gateway):
    config = '[catalogues.c]\nsource = "c.csv"\nfields.id = "id"'
    site = gateway(config, c=[{"id": "a&b"}, {"id": "海" * 230}])
    root = etree.fromstring(site.get("/sitemap.xml").body)
    path = "{0}url/{0}loc".format("{http://www.sitemaps.org/schemas/sitemap/0.9}")
    assert [urlsplit(loc.text).path for loc in root.iterfind(path)] == ["/", "/search/c", "/record/c/a~26b"]


@pytest.mark.parametrize(("are_on", "pictures"), [(True, ["http://127.0.0.1/a.png"]), (False, [])])
def test_previews_can_be_turned_off(gateway, are_on, pictures):
    config = f'[site]\npreviews = {json.dumps(are_on)}\n[catalogues.c]\nsource = "c.csv"'
    site = gateway(config, c=[{"id": "a", "thumbnail": "http://127.0.0.1/a.png"}])
    for address in "/", "/record/c/a":
        assert shown(site, address).xpath("//img/@src") == pictures
        policy = site.get(address, headers={"Accept": "text/html"}).headers
        assert ("https:" in policy["Content-Security-Policy"]) == are_on


@pytest.mark.parametrize(
    ("query", "text"),
    [
        ("latmin=95", "South is '95', which is not between -90 and 90."),
        ("date_before=soon", "The To date is 'soon', which is not a time. A good value is 2020-01-31."),
        ("date_after=2020", "The From date 2020 was read as"),
        ("intersects=x", "The outline is 'x'"),
        ("filter=nothing=1", "The filter names 'nothing'"),
        ("cursor=x", "This link to a later page is damaged."),
        ("latmin=9&latmax=1", "South was above north"),
        ("lonmin=1", "b has no locations"),
        ("date_on=2020-01-01", "b has no dates"),
        ("filter=size>1", "b is left out, because these filters do not fit"),
    ],
)
def test_errors_and_notices_use_the_forms_words(gateway, query, text):
    located = {"id": "a", "lon": 1, "lat": 2, "date": "2020-01-01", "size": 2}
    site = gateway(a=[located], b=[{"id": "b", "size": "large"}])
    told = shown(site, f"/search?{query}").xpath("//p[@class='error' or @class='notice']/text()")
    assert any(line.startswith(text) for line in told), told


def test_any_number_can_be_limited_and_sorted_by(gateway):
    rows = [{"id": f"r{n}", "depth_m": 12.5 + 100 * n, "cloud_cover": 7 * n} for n in range(14)]
    site = gateway(a=rows, b=[{"id": "other", "height": 1.5}])
    found = shown(site, "/search/a?min.depth m=1200&sort=-depth_m&overview=true")
    assert found.xpath("//h3/a/text()") == ["r13", "r12"]
    assert found.xpath("//details[@open]/fieldset/@data-label") == ["Cloud cover", "Depth m"]
    assert found.xpath("//p[@class='facts']")[0].text_content().split()[-1] == "1312.5"
    assert json.loads(found.get_element_by_id("scales").text) == {"Depth m": [10, 1320, 10]}
    assert shown(site, "/").xpath("//fieldset/@data-label") == ["Cloud cover"]


def test_each_order_in_the_menu_works(gateway):
    site = gateway(c=[{"id": f"r{n}", "Depth, m": 9.5 - n} for n in range(9)])
    *_, low, high = shown(site, "/").xpath("//option/@value")
    firsts = [shown(site, f"/search?sort={order}").findtext(".//h3/a") for order in (low, high)]
    assert firsts == ["r8", "r0"]
