from functools import partial

import pytest

CONFIG = """
[site]
name = "Archive"
description = "Two\\nlines"
uri = "https://localhost/"
trusted_proxies = ["127.1.0.0/16"]
[catalogues.free]
source = "c.csv"
[catalogues."deep é"]
source = "c.csv"
name = "Deep"
[collections.outer]
collections = ["inner"]
[collections.inner]
catalogues = ["deep é"]
[collections.friends]
sites = ["partner"]
[sites.partner]
search = ["https://a.localhost/search", "https://b.localhost/search"]
"""


@pytest.fixture
def visitor(gateway):
    return gateway(CONFIG, c=[{"id": "1"}])


def test_collections_nest_as_directories(visitor):
    root = visitor.get("/hgs.txt")
    assert root.header[:4] == [
        ("Version", "1.00"), ("Name", "Archive"), ("Description", "Two lines"), ("URI", "https://localhost/"),
    ]  # fmt: skip
    assert root.names == ["free", "outer", "friends"]
    _, outer, friends = root.entries
    (inner,) = visitor.get(outer["DirectoryURI"]).entries
    (deep,) = visitor.get(inner["DirectoryURI"]).entries
    assert deep["SearchURI"] == "http://localhost/search/deep%20%C3%A9"
    assert visitor.get(outer["SearchURI"]).entries == visitor.get(deep["SearchURI"]).entries != []
    assert friends.all("SearchURI") == []
    (partner,) = visitor.get(friends["DirectoryURI"]).entries
    assert partner.all("SearchURI") == ["https://a.localhost/search", "https://b.localhost/search"]


@pytest.mark.parametrize("path", ["/hgs.txt", "/explain/sample.txt"])
def test_conditional_requests(sample, path):
    held = sample.get(path).headers
    assert held["Cache-Control"] == "max-age=300"
    for headers, status in [
        ({"If-None-Match": held["ETag"]}, 304),
        ({"If-None-Match": f'"other", W/{held["ETag"]}'}, 304),
        ({"If-Modified-Since": held["Last-Modified"]}, 304),
        ({"If-Modified-Since": "Wed, 02 Apr 1997 17:06:40 GMT"}, 200),
        ({"If-Modified-Since": "whenever"}, 200),
        ({"If-None-Match": '"other"', "If-Modified-Since": held["Last-Modified"]}, 200),
        ({"If-None-Match": held["ETag"], "Accept-Charset": "iso-8859-1"}, 200),
    ]:
        answer = sample.get(path, headers=headers)
        assert (answer.status, bool(answer.body)) == (status, status == 200), headers


FORWARDED = {
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "forged.localhost, public.localhost",
    "X-Forwarded-Prefix": "/eo/",
}


@pytest.mark.parametrize(
    ("peer", "base"),
    [("127.1.2.3", "https://public.localhost/eo/a%20b"), ("127.0.2.1", "http://inner.localhost:81/a%20b")],
)
def test_addresses_under_a_prefix_and_a_proxy(visitor, peer, base):
    options = {
        "base_url": "http://inner.localhost:81/a b",
        "headers": FORWARDED,
        "environ_base": {"REMOTE_ADDR": peer},
    }
    assert visitor.get("/hgs.txt", **options).entries[0]["SearchURI"] == f"{base}/search/free"
    page = visitor.get("/search?limit=1", **options)
    assert page.header["X-Next"].startswith(f"{base}/search?")
    assert page.entries[0]["URI"].startswith(f"{base}/record/")


def test_a_stated_address_wins(gateway):
    visitor = gateway('[site]\nurl = "https://localhost/eo/"\n[catalogues.c]\nsource = "c.csv"', c=[{"id": "1"}])
    assert visitor.get("/hgs.txt").entries[0]["SearchURI"] == "https://localhost/eo/search/c"


def test_a_host_that_is_not_one_is_refused(sample):
    assert sample.get("/hgs.txt", environ_overrides={"HTTP_HOST": 'x"><b y'}).status == 400


@pytest.mark.parametrize("prefix", ["/eo/hgs", "/%C3%AEle"])
def test_a_proxy_may_keep_the_prefix_or_take_it_off(gateway, prefix):
    for setting in f'url = "http://localhost{prefix}"', 'trusted_proxies = ["127.0.0.1"]':
        visitor = gateway(f'[site]\n{setting}\n[catalogues.c]\nsource = "c.csv"', c=[{"id": "a"}])
        ask = partial(visitor.get, headers={"X-Forwarded-Prefix": prefix})
        for kept in "", prefix:
            assert ask(f"{kept}/hgs.txt").entries[0]["SearchURI"] == f"http://localhost{prefix}/search/c"
            assert ask(f"{kept}/stac/collections/d").json["code"] == "NotFound"
        assert (ask(prefix).status, ask(f"{prefix}search").status) == (200, 404)
