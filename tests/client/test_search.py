import csv
import io
import json
import re
from contextlib import ExitStack
from datetime import UTC, date, datetime
from urllib.parse import parse_qs, urlsplit

import pytest

from hgs_gateway import HgsError
from hgs_gateway.cli.arguments import SAMPLE
from hgs_gateway.client import Status, parsing, search
from tests.client.sites import directory, dripping, mock_site, reply
from tests.support import Answer, free_port, serving, shared, write_csv

OK = b"HTTP/1.0 200 OK\r\nContent-Type: text/x-hgs\r\n\r\n"


@pytest.fixture
def sites():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(mock_site())


@pytest.fixture
def site(sites):
    return sites()


def names(results):
    return [result.name for result in results]


def states(results):
    return {outcome.name: outcome.status for outcome in results.outcomes}


def test_a_real_gateway_a_page_at_a_time(tmp_path, sample):
    (tmp_path / "hgs.toml").write_text(f'[site]\nmax_records = 4\n[catalogues.sample]\nsource = "{SAMPLE}"')
    with serving(tmp_path) as server:
        for target in "", "/", "/hgs.txt", "/search", "/search/sample", "/search/":
            assert names(search(server.url + target)) == sample.get("/search").names
        assert names(search(server.url, limit=9)) == sample.get("/search?limit=9").names
        for target in server.url, f"{server.url}/search/sample":
            found = search(
                target,
                bbox=(179, -20, -179, -15),
                after=date(2023, 1, 1),
                text="REEF",
                objects=["platform"],
            )
            assert (len(found), found.complete) == (2, True)
    newest = next(iter(found))
    assert (newest.origin, newest.start) == (
        "sample",
        datetime(2024, 6, 29, 19, 43, 26, tzinfo=UTC),
    )
    assert (newest.footprint.geom_type, newest.footprint.bounds[::2]) == (
        "MultiPolygon",
        (-180, 180),
    )


def test_the_ends_of_days_survive_the_journey(tmp_path):
    times = {
        "last": "2020-01-01T23:59:59.999999Z",
        "next": "2020-01-02T00:00:00Z",
        "ice": "-37500-01-01",
    }
    path = write_csv(tmp_path / "c.csv", [{"id": id, "time": time} for id, time in times.items()])
    assert names(search(path, on="2020-01-01")) == ["last"]
    assert names(search(path, after="2020-01-02")) == ["next"]
    (ice,) = search(path, before="2019")
    assert (ice.start, ice.dates, ice.uri) == (None, "-37500-01-01", f"{path.as_uri()}#c/ice")


def dated_reply(*records):
    """Return a reply, given each record's number, name and period."""
    blocks = ["Version: 1.00"]
    for number, name, period in records:
        blocks.append(f"URI: urn:test:{number}\nName: {name}" + (f"\nPeriod: {period}" if period else ""))
    return "\n\n".join(blocks)


def test_sites_merge_newest_first_without_duplicates(site):
    site.pages = {
        "/hgs.txt": directory("Name: A\nSearchURI: {url}/a", "Name: B\nSearchURI: /b?own=1"),
        "/a": dated_reply((1, "old", "10"), (0, "undated", None), (3, "new", "30")),
        "/b": dated_reply((2, "middle", "20 40"), (3, "again", "30")),
    }
    assert [(r.name, r.origin) for r in search(site.url)] == [
        ("new", "A"),
        ("middle", "B"),
        ("old", "A"),
        ("undated", "A"),
    ]
    assert names(search(site.url, limit=1)) == ["new"]


def test_loops_depth_mirrors_and_sets(site):
    mirrors = [f"http://127.0.0.1:{free_port()}/", "{url}/broken", "{url}/good", "{url}/spare"]
    site.pages = {
        "/hgs.txt": directory(
            "Name: Part\nSearchURI: {url}/part",
            "Name: Set\nSearchURI: {url}/set\nDirectoryURI: {url}/set.txt",
            "Name: Mirrored" + "".join(f"\nSearchURI: {url}" for url in mirrors),
            "Name: Loop\nDirectoryURI: {url}/hgs.txt",
            "Name: Deep\nDirectoryURI: {url}/0.txt",
        ),
        "/set.txt": directory("Name: Part\nSearchURI: {url}/part", "Name: Up\nDirectoryURI: {url}/set.txt"),
        "/broken": (500, {}, ""),
        **{f"/{n}.txt": directory(f"Name: Level {n}\nDirectoryURI: {{url}}/{n + 1}.txt") for n in range(30)},
        **{f"/{name}": reply(name) for name in ("part", "set", "good", "spare")},
    }
    results = search(site.url)
    assert names(results) == ["set", "good"]
    assert states(results) == {"Set": Status.OK, "Mirrored": Status.OK, "Level 5": Status.ERROR}
    asked = [path.partition("?")[0] for path, _ in site.asked]
    assert len(asked) == len(set(asked))
    assert not {"/part", "/spare", "/9.txt"} & set(asked)


def test_each_site_has_its_outcome_and_good_results_still_print(site, hgs):
    site.pages = {
        "/good": reply("kept"),
        "/empty": (404, {}, reply()),
        "/slow-header": dripping(b"HTTP/1.0 200 OK\r\nX: "),
        "/slow-body": dripping(OK + reply("early").encode() + b"\nURI: "),
        "/locked": (401, {}, ""),
        "/page": (200, {"Content-Type": "text/html"}, "<html>"),
        "/failed": reply("before") + "\nError: The disk broke\n",
        "/cut": (200, {"Content-Length": "9999"}, reply()),
        "/endless": reply(header="X-Next: {url}/endless"),
        "/noise": "Hello",
    }
    entries = [f"Name: {path[1:]}\nSearchURI: {{url}}{path}" for path in [*site.pages, "/missing"]]
    site.pages["/hgs.txt"] = directory(
        *entries,
        f"Name: down\nSearchURI: http://127.0.0.1:{free_port()}/",
        "Name: slow-directory\nDirectoryURI: {url}/slow-header?directory",
    )
    result = hgs("search", site.url, "--timeout", 3)
    assert result.exit_code == 3
    assert re.findall(r"urn:test:(\w+)", result.stdout) == ["kept", "early", "before"]
    assert [re.sub(r" \(open.*", "", line) for line in result.stderr.splitlines()] == [
        "good: 1 record", "empty: 0 records", "slow-header: timed out", "slow-body: timed out after 1 record",
        "locked: refused (HTTP 401)", "page: an HTML reply", "failed: error after 1 record (The disk broke)",
        "cut: error (the reply was cut short)", "endless: error (its pages have no end)",
        "noise: error (the reply is not HGS)", "missing: error (HTTP 404)", "down: refused (no connection)",
        "slow-directory: timed out",
    ]  # fmt: skip
    assert site.hung_up.wait(30)
    assert [hgs("search", site.url + path).exit_code for path in ("/good", "/empty", "/locked")] == [0, 0, 1]


def test_a_mirror_that_hangs_leaves_time_for_the_next(site):
    site.pages = {
        "/hgs.txt": directory("Name: A\nSearchURI: {url}/a\nSearchURI: {url}/b"),
        "/a": dripping(OK),
        "/b": reply("b"),
    }
    assert names(search(site.url, timeout=4)) == ["b"]


RECORDS = """
URI: urn:test:1\nName: Fiji reef\nCoverage: -18 179 -17 -179\nPeriod: Wed, 02 Apr 1997 17:06:40 GMT *\n
URI: urn:test:2\nName: Rome\nDescription: By the REEF\nCoverage: 41,5 12,5\nPeriod: J 89318 J 89319,5\n
URI: urn:test:3\nName: Band\nCoverage: -20 * -19 *\nPeriod: soon\n
URI: urn:test:4\nName: Nowhere\n"""


@pytest.mark.parametrize(
    ("criteria", "applied", "wanted"),
    [
        ({"bbox": (-179.5, -25, -170, 0)}, "", "13"),
        ({"bbox": (170, -18, -170, 0)}, "latmin latmax", "1"),
        ({"bbox": (170, -18, -170, 0)}, "LatMin latmax lonmin lonmax", "1234"),
        ({"on": "1997-04-01"}, "", "2"),
        ({"after": "2020-01"}, "text", "1"),
        ({"text": "reef"}, "", "12"),
        ({"text": "reef"}, "text", "1234"),
    ],
)
def test_what_a_site_did_not_apply_is_applied_here(site, criteria, applied, wanted):
    site.pages["/s"] = f"Version: 1.00\nApplied: {applied}\n{RECORDS}"
    assert "".join(result.uri[-1] for result in search(f"{site.url}/s", **criteria)) == wanted
    assert site.asked
    for path, _ in site.asked:
        asked = parse_qs(urlsplit(path).query)
        assert float(asked.get("lonmin", [0])[0]) <= float(asked.get("lonmax", [0])[0])
        assert asked["Version"] == ["1.00"]


def example(start, end):
    """Part of the draft, as printed."""
    draft = shared("specs/draft-vangulik-http-search-01.txt").read_text("latin-1")
    after = draft[draft.index(start) + len(start) :]
    return re.sub(r"(?m)^(-{5,}|Example: Service Directory)$", "", after[: after.index(end)])


def test_the_drafts_own_examples(site, hgs):
    listing = example("Example: Service Information", "Higher Levels")
    site.pages = {
        "/hgs.txt": re.sub(r"http://[\w.-]+", "{url}", listing).replace("\n", "\r\n"),
        "/CORSA/AVHRR/hgs.txt": directory(
            "Name: Clouds\nSearchURI: {url}/hgs/dbi.pl/\n  clouds\nExplainURI: {url}/explain"
        ),
        "/explain": example("pass the satallite made.", "Customised searching"),
        "/hgs/dbi.pl/corsa": example("Example of a full header;", "Record Entries")
        + example("\nExample;", "'Explain' Resource"),
        "/hgs/dbi.pl/ocean": "Version: 1.00\r\n \r\nURI: urn:test:é\r\nName: Côte\r\n".encode("latin-1"),
        "/hgs/dbi.pl/clouds": reply("cloud"),
    }
    results = search(site.url)
    assert (names(results), results.complete) == (
        ["Wetlands in eastern Alabama", "Côte", "cloud"],
        True,
    )
    assert next(iter(results)).footprint.bounds == (13.44, 12.33, 34.23, 44.12)
    tree = hgs("browse", site.url).stdout
    assert tree.startswith("Marine Environment Resources/  http")
    assert "\n      - Cloud Cover (100)\n        - below 10% (200)\n" in tree
    assert tree.count("(220)") == 3
    assert names(search(site.url, objects=["BELOW 10%", "pass type=Ascending Pass"])) == ["cloud"]
    last_path, _ = site.asked[-1]
    assert parse_qs(urlsplit(last_path).query)["Object"] == ["200,210,301"]


def test_objects_are_resolved_for_each_site(tmp_path, hgs):
    for name, column, kinds in ("one", "platform", "ab"), ("two", "sensor", "bc"):
        write_csv(
            tmp_path / f"{name}.csv",
            [{"id": f"{name}-{k}{n}", "title": k, column: k} for k in kinds for n in range(3)],
        )
    assert names(search("one.csv", "two.csv", objects="b")) == ["b"] * 6
    results = search("one.csv", "two.csv", objects=["platform=a", "platform=c"])
    assert (names(results), states(results), results.complete) == (
        ["a"] * 3,
        {"one": Status.OK, "two": Status.LACKS_OBJECT},
        True,
    )
    result = hgs("search", "one.csv", "--object", "nonesuch")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "one: lacks the object (nonesuch)" in result.stderr


def test_a_hotlist_may_name_local_files_and_a_remote_directory_may_not(site, tmp_path):
    secret = write_csv(tmp_path / "mine.csv", [{"id": "mine"}])
    ways = [secret.as_uri(), secret, "mine.csv", "local://s0/search", "ftp://127.0.0.1/"]
    site.pages = {
        "/hgs.txt": directory(
            *(f"Name: {way}\n{field}: {way}" for way in ways for field in ("SearchURI", "DirectoryURI"))
        ),
        "/redirect": (302, {"Location": secret.as_uri()}, ""),
        "/next": reply(header="X-Next: local://s0/search"),
        "/s": reply("theirs"),
    }
    results = search(SAMPLE, site.url, f"{site.url}/redirect", f"{site.url}/next", text="mine")
    own, *remote = results.outcomes
    assert (names(results), own.status) == ([], Status.OK)
    assert {outcome.failed for outcome in remote} == {True}
    (tmp_path / "hgs.txt").write_text(
        directory(
            "Name: Mine\nSearchURI: mine.csv",
            f"Name: Theirs\nSearchURI: {site.url}/s",
            "Name: Self\nDirectoryURI: hgs.txt",
        )
    )
    assert names(search(tmp_path / "hgs.txt")) == ["mine", "theirs"]


def test_a_password_goes_only_to_the_site_it_was_given_for(sites, hgs):
    mine, other = sites(), sites()
    mine.pages = {
        "/hgs.txt": directory(
            "Name: A\nSearchURI: {url}/a",
            f"Name: B\nSearchURI: {other.url}/s",
            "Name: C\nSearchURI: {url}/c",
        ),
        "/a": reply("a", header=f"X-Next: {other.url}/s"),
        "/c": (302, {"Location": f"{other.url}/s"}, ""),
    }
    other.pages["/s"] = reply("b")
    for verb in "search", "browse":
        assert "hunter" not in hgs(verb, mine.url.replace("//", "//ann:hunter%402@")).output
    assert {headers["Authorization"] for _, headers in mine.asked} == {"Basic YW5uOmh1bnRlckAy"}
    assert [headers["Authorization"] for _, headers in other.asked] == [None] * 3


def test_sizes_are_bounded(site):
    site.pages = {
        "/line": reply() + "\nURI: " + "x" * 2 * parsing.MAX_BLOCK_BYTES,
        "/hgs.txt": directory(*["SearchURI: /s"] * 501),
    }
    assert [outcome.detail for outcome in search(f"{site.url}/line", site.url).outcomes] == [
        "the reply is too large",
        "the directory has over 500 entries",
    ]


def test_remote_text_stays_text_in_every_format(site, hgs):
    hostile = "=1+1\x1b[2J\x9b\u202e\rURI: forged"
    site.pages = {
        "/hgs.txt": directory(f"Name: {hostile}\nSearchURI: {{url}}/s\nExplainURI: {{url}}/e"),
        "/s": f"Version: 1.00\n\nURI: @x{hostile}\nName: {hostile}\nDescription: \t-{hostile}\nCoverage: -5 -6\n",
        "/e": f"Id: 1\nName: {hostile}\nMother: 1",
    }
    outputs = {format: hgs("search", site.url, "--format", format) for format in ("table", "hgs", "csv", "geojson")}
    for result in *outputs.values(), hgs("browse", site.url):
        assert "=1+1" in result.stdout
        assert not re.search("[\x1b\x9b\r]|\nURI: forged", result.stdout_bytes.decode() + result.stderr)
    assert "\u202e" not in outputs["table"].output
    (row,) = list(csv.reader(io.StringIO(outputs["csv"].stdout)))[1:]
    assert [cell[0] for cell in row[:4]] == ["'"] * 4
    assert json.loads(outputs["geojson"].stdout)["features"][0]["geometry"] == {
        "type": "Point",
        "coordinates": [-6, -5],
    }
    assert Answer(200, {}, outputs["hgs"].stdout_bytes).entries[0]["X-Origin"].startswith("=1+1")


def test_negative_numbers_as_people_type_them(hgs):
    for box in "-61,-4,-59,-2", "-61, -4, -59, -2":
        assert hgs("search", SAMPLE, "--bbox", box, "--after", "R -1E5").stdout.count("Manaus") == 3


@pytest.mark.parametrize(
    "bad",
    [
        {"bbox": (1, 2, 3)},
        {"bbox": (0, 95, 1, 96)},
        {"on": "soon"},
        {"after": "20200101"},
        {"limit": 0},
        {"timeout": 0},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(HgsError, match=next(iter(bad))):
        search(SAMPLE, **bad)


def test_objects_are_found_from_any_search_address(tmp_path, hgs):
    with serving(tmp_path, "--demo") as server:
        counts = {len(search(server.url + path, objects="ascending")) for path in ("", "/search", "/search/sample")}
        assert counts == {len(search(SAMPLE, objects="ascending"))} != {0}
        for path in "/search", "/search/sample":
            assert "- ascending" in hgs("browse", server.url + path).output


@pytest.mark.parametrize(
    "keywords",
    [
        {"objects": {"platform": "spot"}},
        {"limit": "2"},
        {"limit": 1.5},
        {"timeout": None},
        {"text": 5},
        {"bbox": "1234"},
    ],
    ids=str,
)
def test_an_argument_of_the_wrong_type_is_named(keywords):
    with pytest.raises(HgsError, match=next(iter(keywords))):
        search(SAMPLE, **keywords)


def test_slips_are_pointed_out(site, tmp_path):
    site.pages["/a/find"] = "Version: 1.00\nEntriesExpected: 5\n\nURI: records/3\n"
    hotlist = directory(
        f"Name: Short\nSearchURI: {site.url}/a/find",
        f"Name: Mistyped\nSearchURL: {site.url}/a/find",
    )
    (tmp_path / "hot.txt").write_text(hotlist)
    results = search(tmp_path / "hot.txt", "localhost:8080")
    assert [result.uri for result in results] == [f"{site.url}/a/records/3"]
    assert [outcome.detail for outcome in results.outcomes] == [
        "it announced 5 and sent 1",
        "it has no SearchURI or DirectoryURI",
        "there is no such file. For a site, put http:// or https:// first",
    ]
