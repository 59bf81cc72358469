"""Fronting servers that each read a search in their own way."""

from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import cql2
import pytest

from hgs_gateway.client import search
from hgs_gateway.model.fields import MODIFIED, Field, FieldType
from hgs_gateway.model.search.conditions import And, In, Not, Range
from hgs_gateway.sources.remote.stac import api, dialect, merge, parameters, streams
from hgs_gateway.sources.remote.stac.filters import as_parameters, translate
from tests.sources.remote.apis import ITEMS
from tests.sources.remote.checks import assert_agrees, fronting
from tests.sources.remote.servers import CmrRoot, PlanetaryComputer, Server, StacServer, send

OldStacServer = partial(StacServer, extensions=("sort", "query"))
BareStacServer = partial(StacServer, extensions=("sort",))


@pytest.fixture
def small(monkeypatch):
    """Everything at a tenth of its size."""
    for module in dialect, parameters:
        monkeypatch.setattr(module, "PAGE_SIZE", 10)
    monkeypatch.setattr(streams, "LONG_TIE", 30)
    monkeypatch.setattr(merge, "_ITEMS_BEFORE_TRYING_IDS", 30)
    monkeypatch.setattr(merge, "BUDGET", 100)


def item(id, start=None, days=0, nominal=0.5, **more):
    def text(fraction):
        return f"{start + fraction * timedelta(days):%Y-%m-%dT%H:%M:%SZ}"

    times = {"datetime": (start and nominal is not None and text(nominal)) or None}
    times |= {"start_datetime": text(0), "end_datetime": text(1)} if days else {}
    return ITEMS[1] | {"id": id, "collection": "a", "assets": {}, "properties": times | more}


def month(number):
    return datetime(2000 + number // 12, number % 12 + 1, 1, tzinfo=UTC)


def paged(far, query, most=1000):
    found, path = [], f"/stac/search?{query}"
    while path and len(found) < most:
        page = far.get(path).json
        found += [feature["id"] for feature in page["features"]]
        path = next((link["href"] for link in page["links"] if link["rel"] == "next"), None)
    return found


@pytest.mark.parametrize("kind", [StacServer, OldStacServer, PlanetaryComputer, CmrRoot])
def test_each_server_gives_what_brute_force_does(gateway, site, truth, kind):
    far, ids = fronting(gateway, kind(site, ITEMS[:120]).url), {i["id"] for i in ITEMS[:120]}
    assert_agrees(far.site.catalogues["far"].source, [r for r in truth if r.id in ids], 12)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("kind", [StacServer, OldStacServer, BareStacServer, PlanetaryComputer, Server])
@pytest.mark.parametrize("nominals", [[0.5, 0, None, 1], [None]], ids=str)
def test_no_record_is_lost_however_time_is_read(gateway, site, kind, nominals):
    """The newest items are instants, so that a sample does not show the ranges."""
    held = [item(f"m{n}", month(n), 27, nominals[n % len(nominals)]) for n in range(36)]
    if kind is not BareStacServer:
        held += [item(f"m{n}", month(n)) for n in range(36, 48)]
    far = fronting(gateway, kind(site, held).url)
    assert paged(far, "limit=7") == [i["id"] for i in reversed(held)]
    assert paged(far, "datetime=2001-02-02T00:00:00Z/2001-03-02T00:00:00Z") == ["m14", "m13"]
    assert paged(far, "datetime=2001-02-27T00:00:00Z") == ["m13"]


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("kind", [StacServer, OldStacServer, PlanetaryComputer, Server])
@pytest.mark.parametrize("sign", ["", "-"])
def test_an_items_own_datetime_is_what_stac_sorts_by(gateway, site, kind, sign):
    held = [item(f"m{n}", month(n), 100, [0.9, None, 0.1][n % 3]) for n in range(30)]
    held.sort(key=lambda i: i["properties"]["datetime"] or i["properties"]["start_datetime"])
    found = paged(fronting(gateway, kind(site, held).url), f"limit=4&sortby={sign}datetime")
    assert found == [i["id"] for i in held][:: -1 if sign else 1]


@pytest.mark.usefixtures("small")
def test_undated_items_follow_a_cursor(gateway, site):
    held = [*(item(f"m{n}", month(50 - n)) for n in range(25)), item("none")]
    assert paged(fronting(gateway, StacServer(site, held).url), "limit=7") == [i["id"] for i in held]


@pytest.mark.parametrize("kind", [PlanetaryComputer, CmrRoot])
def test_a_root_that_cannot_be_searched_as_a_whole_has_its_collections_served(gateway, site, truth, kind):
    url, wanted = kind(site, ITEMS).url, [r.id for r in truth if r.fields["collection"] == "b"]
    far = fronting(gateway, url)
    assert [c["id"] for c in far.get("/stac/collections").json["collections"]] == ["a", "b"]
    assert paged(far, "collections=b&limit=100") == wanted
    assert far.get("/stac/collections/b/items/r1").json["id"] == "r1"
    assert paged(fronting(gateway, url, 'collection = "b"'), "limit=200") == wanted
    assert len(fronting(gateway, url, "snapshot = true").get("/search").entries) == 300
    assert len(list(search(url, objects="b"))) == 150


@pytest.mark.parametrize("takes_limit", [True, False])
def test_thousands_of_collections_are_listed_in_few_requests(gateway, site, takes_limit):
    url, every = Server(site, ITEMS[:4]).url, [{"id": f"c{n}"} for n in range(6000)]

    def listing(handler):
        asked = dict(parse_qsl(urlsplit(handler.path).query))
        if "limit" in asked and not takes_limit:
            return send(handler, {}, 400)
        start = int(asked.get("at", 0))
        end = start + int(asked.get("limit", 200))
        links = [{"rel": "next", "href": f"?{urlencode(asked | {'at': end})}"}] if end < len(every) else []
        return send(handler, {"collections": every[start:end], "links": links})

    site.pages["/v1/collections"] = listing
    assert len(fronting(gateway, url).site.catalogues["far"].source.values("collection")) == 6000
    assert sum("/collections" in path for path, _ in site.asked) == (7 if takes_limit else 31)


@pytest.mark.parametrize("more", ["", "snapshot = true"])
def test_a_landing_page_may_be_named_like_a_file(gateway, hgs, site, more):
    url = Server(site, ITEMS[:4], "/api/catalog.json").url
    assert len(fronting(gateway, url, more).get("/search").entries) == 4
    assert hgs("check", url).output.startswith("127.0.0.1: 4 records")


def test_such_an_api_is_served_once_it_is_back(gateway, site):
    site.pages["/catalog.json"] = (503, {}, "")
    far = fronting(gateway, f"{site.url}/catalog.json")
    assert far.get("/search").status == 503
    Server(site, ITEMS[:4], "/catalog.json")
    assert len(far.get("/search").entries) == 4


def test_a_root_with_too_many_collections_names_a_child(hgs, site, monkeypatch):
    monkeypatch.setattr(api, "MAX_COLLECTIONS", 1)
    said = hgs("check", CmrRoot(site, ITEMS[:4]).url).output
    assert f"name one, such as {site.url}/stac/Pa" in said


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("kind", [StacServer, OldStacServer, PlanetaryComputer])
@pytest.mark.parametrize("days", [0, 365])
def test_more_tiles_of_one_date_than_the_budget(gateway, site, kind, days):
    held = [item(f"t{n:03}", month(0), days) for n in range(150)] + [item("old", month(-50))]
    server = kind(site, held)
    far = fronting(gateway, server.url)
    assert paged(far, "limit=2", 2) == ["t000", "t001"]
    assert server.sent < 100 or (days and kind is OldStacServer)
    assert paged(far, "limit=1", 1) == ["t000"]
    assert paged(far, "limit=60") == [i["id"] for i in held]
    assert ("t119" in str(server.searches)) == ("filter" in server.extensions)


class Caseless(Server):
    """It compares ids as a database's locale does."""

    def value(self, item, name):
        return item["id"].lower() if name == "id" else super().value(item, name)

    def holds(self, item, test):
        subject, *rest = test["args"]
        if subject == {"property": "id"}:
            test = test | {"args": [subject, rest[0].lower()]}
        return super().holds(item, test)


def tiles(**counts):
    return [f"{letter}{n:02}" for letter, count in counts.items() for n in range(count)]


@pytest.mark.usefixtures("small")
def test_a_tie_in_a_locales_order_is_sorted_here(gateway, site):
    days = [tiles(a=20, B=20), tiles(c=2, D=2), tiles(e=70)]
    held = [item(id, month(-n)) for n, ids in enumerate(days) for id in ids]
    far = fronting(gateway, Caseless(site, held).url)
    assert paged(far, "limit=7") == [id for ids in days for id in sorted(ids)]


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("ids", [tiles(a=55, B=9), tiles(A=35, b=9, C=20)], ids=["late", "between"])
@pytest.mark.parametrize("limit", [7, 30, 100])
def test_a_long_tie_that_leaves_our_order_fails_and_does_not_end_short(gateway, site, caplog, ids, limit):
    far = fronting(gateway, Caseless(site, [item(id, month(0)) for id in ids]).url)
    path = f"/stac/search?limit={limit}"
    reply = far.get(path)
    while reply.status == 200:
        (path,) = (link["href"] for link in reply.json["links"] if link["rel"] == "next")
        reply = far.get(path)
    assert (reply.status, far.get(path).status) == (503, 503)
    assert "`snapshot = true` avoids that" in caplog.text


@pytest.mark.usefixtures("small")
def test_a_cursor_from_one_side_of_the_meridian_skips_nothing_on_the_other(gateway, site):
    sides = {179: tiles(A=45, c=9), -179: tiles(D=9)}
    held = [
        item(id, month(0)) | {"geometry": {"type": "Point", "coordinates": [x, 0]}, "bbox": None}
        for x, ids in sides.items()
        for id in ids
    ]
    far = fronting(gateway, Caseless(site, held).url)
    assert paged(far, "bbox=178,-1,-178,1&limit=7") == sorted(i["id"] for i in held)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize(
    ("kind", "sign"),
    [(StacServer, 1), (StacServer, -1), (OldStacServer, -1), (PlanetaryComputer, 1)],
)
def test_a_sort_is_left_to_a_server_that_sorts_as_we_do(gateway, site, kind, sign):
    held = [item(f"m{n}", month(n), cloud=n * 37 % 150 / 2) for n in range(150)]
    held.sort(key=lambda i: sign * i["properties"]["cloud"])
    held += [item("y", month(200)), item("x", month(3))]
    server = kind(site, held)
    far = fronting(gateway, server.url)
    query = "sortby=-cloud" if sign < 0 else "sortby=cloud"
    assert paged(far, f"{query}&limit=3", 3) == [i["id"] for i in held[:3]]
    assert (server.sent < 60) == (kind is not PlanetaryComputer)
    assert paged(far, f"{query}&limit=80") == [i["id"] for i in held]


@pytest.mark.usefixtures("small")
def test_a_text_is_tried_as_an_id(gateway, site):
    held = [item(f"scene-{n}", month(n)) for n in range(200)]
    far = fronting(gateway, StacServer(site, held).url)
    assert paged(far, "q=scene-0") == ["scene-0"]
    answer = far.get("/search?text=cene-0")
    assert (answer.status, "narrow the search" in answer.header["Error"]) == (503, True)
    far = fronting(gateway, StacServer(site, held[:90]).url)
    assert len(paged(far, "q=scene-1")) == 11


def matched(far, query):
    return far.get(f"/stac/search?limit=2&{query}").json.get("numberMatched")


@pytest.mark.usefixtures("small")
def test_a_count_is_the_servers_own_where_it_counts_what_we_would(gateway, site):
    server, patient = StacServer(site, ITEMS), "[site]\ncount_seconds = 30"
    far, near = (fronting(gateway, server.url, x + patient) for x in ("", "snapshot = true\n"))
    for query in (
        "", "collections=a", "bbox=0,-20,179,20", "datetime=2020-01-01/2020-01-05", "datetime=2020-01-05/..",
        "filter=" + quote("cloud < 50 AND (platform = 'ers' OR cloud >= 40)"),
        "filter=" + quote("platform <> 'ers'"),
    ):  # fmt: skip
        server.sent = 0
        assert matched(far, query) == matched(near, query) > 30, query
        assert server.sent < 250
    assert matched(far, "q=reef") is matched(far, "filter=" + quote("cloud > 50")) is None


@pytest.mark.usefixtures("small")
def test_a_count_is_not_believed_of_a_server_that_ignores_a_test(gateway, site):
    class Deaf(Server):
        def holds(self, item, test):
            return True

        def terms(self, asked):
            return super().terms(asked) if "sortby" in asked else [("properties.cloud", False)]

    far = fronting(gateway, Deaf(site, ITEMS[:60]).url, "[site]\ncount_seconds = 30")
    wanted = sum(i["properties"]["cloud"] < 50 for i in ITEMS[:60])
    assert matched(far, "filter=" + quote("cloud < 50")) == wanted


def test_what_a_server_declares_is_sent_to_it(gateway, site):
    server = PlanetaryComputer(site, ITEMS[:30], extensions=("sort", "query"))
    far = fronting(gateway, f"{server.url}/collections/a")
    test = quote("platform = 'ers' AND cloud <= 20.5")
    far.get(f"/stac/search?bbox=178,1,-178,2&datetime=2020-01-01/..&filter={test}")
    common = {
        "limit": 100,
        "collections": ["a"],
        "query": {"platform": {"eq": "ers"}, "cloud": {"lte": 21}},
        "datetime": "2020-01-01T00:00:00Z/..",
        "sortby": [
            {"field": "properties.datetime", "direction": "desc"},
            {"field": "id", "direction": "asc"},
        ],
    }
    assert server.searches[-2:] == [
        common | {"bbox": [177.999999, 0.999999, 180, 2.000001]},
        common | {"bbox": [-180, 0.999999, -177.999999, 2.000001]},
    ]
    triangle = '{"type":"Polygon","coordinates":[[[0,0],[9,0],[0,9],[0,0]]]}'
    far.get(f"/stac/search?intersects={triangle}")
    assert server.searches[-1]["intersects"]["type"] == "Polygon"
    folded = quote("ACCENTI(platform) = ACCENTI('érs')")
    wanted = {i["id"] for i in ITEMS[:30:2] if i["properties"]["platform"] == "ers"}
    assert set(paged(far, f"filter={folded}")) == wanted
    assert "query" not in server.searches[-1]


def test_a_filter_means_the_same_as_text():
    kinds = {"eo:cloud": FieldType.NUMBER, "a b": FieldType.TEXT}
    tests = (
        Not(In(Field("a b"), frozenset(["o'clock", "x"]))),
        Range(Field("eo:cloud", FieldType.NUMBER), -1.5, 9, includes_high=False),
        Range(MODIFIED, 10**15),
    )
    tree = translate(And(tests), kinds).tree
    text = as_parameters(tree, "cql2-text")["filter"]
    assert (len(tree["args"]), cql2.parse_text(text).to_json()) == (4, tree)


@pytest.mark.parametrize("kind", [Server, OldStacServer])
def test_a_property_of_mixed_types_is_filtered_and_sorted_here(gateway, site, kind):
    orbits = {"a": "polar", "b": 10, "c": "9", "d": 2.5, "e": None, "f": "geo"}
    server = kind(site, [item(id, month(0), orbit=orbit) for id, orbit in orbits.items()])
    far = fronting(gateway, server.url)
    assert "X-Field-Type: orbit: mixed" in far.get("/search?fields=orbit").text
    filters = {"orbit < 10": "cd", "orbit = 9": "c", "orbit = 'polar'": "a", "orbit IS NULL": "e"}
    for text, wanted in filters.items():
        assert "".join(paged(far, f"limit=1&filter={quote(text)}")) == wanted, text
        assert far.get(f"/search?count=true&limit=1&filter={quote(text)}").header["X-Matched"] == str(len(wanted))
    for order, wanted in {"orbit": "dcbfae", "-orbit": "bcdafe"}.items():
        assert "".join(paged(far, f"limit=2&sortby={order}")) == wanted
        assert "".join(result.uri[-1] for result in search(server.url, sort=order)) == wanted
    assert "orbit" not in str(server.searches)


def test_numbers_with_a_text_for_no_value_are_not_left_to_the_server(gateway, site):
    """The field is a number, but the server holds a text too, which it could not compare."""
    server = Server(site, [item(id, month(0), cloud=cloud) for id, cloud in {"a": 20, "b": "n/a", "c": 3}.items()])
    far = fronting(gateway, server.url)
    assert paged(far, f"filter={quote('cloud < 10')}") == ["c"]
    assert paged(far, "sortby=cloud") == ["c", "a", "b"]
    assert "cloud" not in str(server.searches)
