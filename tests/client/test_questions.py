"""An analyst's questions, put to sites that understand them and to sites that do not."""

import json
import re

import pytest
import shapely

from hgs_gateway import HgsError
from hgs_gateway.client import Status, search, summary
from tests.client.sites import mock_site
from tests.protocols.hgs.test_questions import ROWS
from tests.sources.remote.apis import items, serve_items
from tests.support import Answer, write_csv

PLAIN = """Version: 1.00
Name: Plain
Applied:

URI: urn:test:new
Name: Nouveau récif
Coverage: 40.1 10.1 40.3 10.3
Period: 2022-01-01

URI: urn:test:old
Name: Old reef
Coverage: 41.7 11.7 41.9 11.9
Period: 1999-01-01
"""


@pytest.fixture
def files(tmp_path):
    other = [{"id": "z", "time": "2030-01-01", "bbox": "179,-18,-179,-16", "cloud_cover": 20}]
    return write_csv(tmp_path / "c.csv", ROWS), write_csv(tmp_path / "other.csv", other)


@pytest.fixture
def plain():
    with mock_site() as site:
        site.pages["/search"] = PLAIN
        yield f"{site.url}/search"


def ids(results):
    return [re.split("[/:]", result.uri)[-1] for result in results]


def test_orders_are_merged_by_value_and_totals_added(files):
    found = search(*files, sort="-cloud_cover", fields=["night"], limit=3, count=True)
    assert [result.fields for result in found] == [
        {"cloud_cover": 100, "night": False}, {"cloud_cover": 50, "night": False}, {"cloud_cover": 20}
    ]  # fmt: skip
    assert (found.matched, found.exact, found.complete) == (6, True, True)
    assert "'night', which is not a field" in found.outcomes[1].detail


def test_what_lies_across_the_meridian_is_counted_once(files):
    for place in {"bbox": (179, -20, -179, -10)}, {"intersects": shapely.box(179, -20, 181, -10)}:
        found = search(*files, **place, limit=1, count=True)
        assert (ids(found), found.matched) == (["z"], 3)
        assert summary(*files, **place)["catalogues"] == {"c": 2, "other": 1}


def test_a_site_that_lacks_a_field(files):
    found = search(*files, filter="platform = 'ers'")
    assert (ids(found), found.complete) == (["b", "e"], True)
    assert found.outcomes[1].status is Status.LACKS_FIELD
    found = search(*files, sort="platform")
    assert ("".join(ids(found)), found.complete) == ("becazd", True)
    with pytest.raises(HgsError, match="Near names are: platform"):
        search(*files, fields="platfrom")


@pytest.mark.parametrize(
    ("asked", "wanted", "name"),
    [
        ({"words": "RECIF nouveau"}, ["new"], "words"),
        ({"intersects": "POLYGON ((10 40, 12 40, 10 42, 10 40))"}, ["new"], "intersects"),
        ({"filter": "datetime < '2000-01-01' AND title LIKE 'Old%'"}, ["old"], "filter"),
        ({"sort": "datetime", "limit": 1}, ["old"], "sort"),
        ({"count": True, "limit": 1}, ["new"], "count"),
    ],
)
def test_what_a_plain_site_ignores_is_applied_here(plain, asked, wanted, name):
    found = search(plain, **asked)
    assert (ids(found), found.complete) == (wanted, True)
    assert found.outcomes[0].detail.endswith(f"{name} applied here")
    assert found.matched == (2 if name == "count" else None)


def test_what_cannot_be_applied_is_said(plain, files):
    found = search(plain, files[0], filter="cloud_cover < 6", count=True)
    assert (ids(found), found.complete, found.matched, found.exact) == (["a"], False, 1, False)
    assert "neither tests nor shows cloud_cover" in str(found.outcomes[0])
    found = search(plain, files[0], sort="cloud_cover")
    assert ids(found) == ["a", "d", "b", "e", "new", "c", "old"]
    assert found.outcomes[0].status is Status.CANNOT_APPLY


def test_a_summary_is_made_for_a_site_that_has_none(plain, files):
    found = summary(plain, files[0], words="reef")
    assert (found["matched"], found["exact"], found["catalogues"]) == (
        3,
        True,
        {"Plain": 1, "c": 2},
    )
    assert sum(step["count"] for step in found["time"]) == 3
    assert {"bbox": [10, 40, 15, 45], "count": 2} in found["grid"]


def test_an_area_too_long_for_a_server_is_applied_here():
    def page(handler):
        handler.send_response(414 if len(handler.path) > 8000 else 200)
        handler.end_headers()
        handler.wfile.write(PLAIN.encode())

    with mock_site() as site:
        site.pages["/search"] = page
        found = search(f"{site.url}/search", intersects=shapely.Point(10, 40).buffer(1, 200))
    assert (ids(found), found.complete) == (["new"], True)


def test_a_stac_api():
    held = list(items(150))
    wanted = [
        i["properties"] for i in held if i["properties"]["cloud"] < 30 and "hrv" in i["properties"]["instruments"]
    ]
    with mock_site() as site:
        found = search(
            serve_items(site, held), filter="cloud < 30 AND instruments = 'hrv'", sort="-cloud", limit=5, count=True
        )  # fmt: skip
    assert [r.fields["cloud"] for r in found] == sorted((p["cloud"] for p in wanted), reverse=True)[:5]
    assert (found.matched, found.complete) == (len(wanted), True)


@pytest.mark.parametrize("bad", [{"filter": "a <"}, {"intersects": "nowhere"}, {"intersects": {1}}, {"sort": 3}])
def test_bad_arguments(files, bad):
    with pytest.raises(HgsError, match=next(iter(bad))):
        search(*files, **bad)


def test_the_command(hgs, files, tmp_path):
    (tmp_path / "area.json").write_text(shapely.to_geojson(shapely.box(10, 40, 12, 42)), "utf-16")
    asked = "search", files[0], "--intersects", "area.json", "--filter", "cloud_cover > 1"
    head, row, total = hgs(*asked, "--sort", "-cloud_cover", "--limit", 1, "--count").stdout.splitlines()
    assert head.split() == ["DATES", "NAME", "ORIGIN", "cloud_cover", "URI"]
    *_, cloud_cover, _uri = row.split()
    assert (cloud_cover, total) == ("100", "Matched: 2")
    answer = Answer(200, {}, hgs(*asked, "--fields", "*", "--count", "--format", "hgs").stdout_bytes)
    assert answer.header["X-Matched"] == "2"
    assert "code: 100" in answer.entries[0].all("X-Field")
    assert hgs(*asked, "--fields", "code", "--format", "csv").stdout.splitlines()[1].endswith(',"100"')
    assert json.loads(hgs(*asked, "--summary").stdout)["matched"] == 2
    typo = hgs("search", files[0], "--filter", "clod < 1")
    assert (typo.exit_code, "cloud_cover" in typo.stderr) == (1, True)


def refusing(parameter, error, http_status=400):
    """Return a page that gives an error block if it is sent some parameter, and else two records."""

    def page(handler):
        is_refused = f"&{parameter}=" in handler.path
        handler.send_response(http_status if is_refused else 200)
        handler.end_headers()
        handler.wfile.write((f"Version: 1.00\n{error}\n" if is_refused else PLAIN).encode())

    return page


REFUSALS = {
    "by its code": "Error: Champ inconnu.\nX-Notice: error unknown-field parameter={0}&name=cloud",
    "by an older gateway's words": "Error: {0} names 'cloud', which is not a field here.",
}


@pytest.mark.parametrize("error", REFUSALS.values(), ids=REFUSALS)
def test_an_unknown_field_is_recognised(files, error):
    cloudy = write_csv(files[0].with_name("cloudy.csv"), [{"id": "y", "time": "2001-01-01", "cloud": 1}])
    with mock_site() as site:
        site.pages["/search"] = refusing("filter", error.format("filter"))
        assert search(f"{site.url}/search", filter="cloud < 5").outcomes[0].status is Status.LACKS_FIELD
        site.pages["/search"] = refusing("sort", error.format("sort"))
        found = search(f"{site.url}/search", cloudy, sort="cloud")
        assert (ids(found), found.complete) == (["y", "new", "old"], True)
        site.pages["/summary"] = refusing("filter", error.format("filter"))
        assert ": lacks the field (" in summary(f"{site.url}/search", filter="cloud < 5")["sites"][0]


@pytest.mark.parametrize("code", ["wrong-type", "some-later-code"])
def test_a_code_outweighs_the_words(code):
    error = f"Error: filter names 'cloud', which is not a field of numbers.\nX-Notice: error {code} parameter=filter"
    with mock_site() as site:
        site.pages["/search"] = refusing("filter", error)
        assert search(f"{site.url}/search", filter="cloud < 5").outcomes[0].status is Status.ERROR


def test_long_names_that_begin_alike_are_told_apart(tmp_path):
    held, lacking = "n" * 70 + "_held", "n" * 70 + "_lacking"
    one = write_csv(tmp_path / "one.csv", [{"id": "a", "time": "2002-01-01", held: 1}])
    other = write_csv(tmp_path / "other.csv", [{"id": "b", "time": "2001-01-01", held: 2, lacking: 3}])
    assert [r.fields for r in search(one, other, fields=[held, lacking])] == [{held: 1}, {held: 2, lacking: 3}]


def sorted_reply(declared, values):
    """Return the reply of a site that has sorted by the field `x`, whose type it may declare."""
    header = "Version: 1.00\nApplied: sort fields" + (f"\nX-Field-Type: x: {declared}" if declared else "")
    entries = [f"URI: urn:test:{number}\nX-Field: x: {value}" for number, value in enumerate(values)]
    return "\n\n".join([header, *entries]) + "\n"


@pytest.mark.parametrize(
    ("declared", "ascending"),
    [
        ("text", ["1999 survey", "2020-01-01T00:00:00Z", "2020-01-01T01:00:00+05:00", "2020-13-45"]),
        ("instant", ["-0500-01-01", "2020-01-01T01:00:00+05:00", "2020-01-01T00:00:00Z"]),
        ("number", ["9", "10", "about 5"]),
        ("mixed", ["9", "10", "1st", "2020-01-01"]),
        ("", ["9", "10", "100"]),
        ("", ["010", "09", "1"]),
        ("", ["2020-01-01T01:00:00+05:00", "2020-01-01T00:00:00Z"]),
    ],
)
def test_orders_are_merged_by_the_declared_type_or_else_by_one_guess(declared, ascending):
    with mock_site() as site:
        site.pages["/search"] = sorted_reply(declared, ascending)
        assert [str(r.fields["x"]) for r in search(f"{site.url}/search", sort="x")] == ascending
