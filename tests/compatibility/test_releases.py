"""What users stored with a release, and what it gave out, must work with today's code."""

import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from urllib.parse import quote

import pytest

from hgs_gateway.client import search
from hgs_gateway.engine.site import Site
from hgs_gateway.serving.routes import load_config
from hgs_gateway.serving.wsgi import flask_app
from tests.compatibility.release import (
    RELEASES,
    SCRIPT,
    TODAY,
    install,
    make_site,
    write_entries,
    write_part,
)
from tests.compatibility.stored_names import stored_names
from tests.support import Visitor, eventually

pytestmark = pytest.mark.xdist_group("compatibility")


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    version = install(request.param, tmp_path_factory.mktemp("release"))
    assert version.hgs(version.library.parent, "--version").split()[-1] == request.param
    return version


@pytest.fixture(scope="module")
def site(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    make_site(release, folder)
    return folder


def released_part(item):
    """Items have since kept their own collection, and rows gained standard names and types."""
    names = item["properties"].keys() - {"eo:cloud_cover"}
    return {
        "collection": item.get("hgs:collection", item["collection"]),
        "properties": {name: item["properties"][name] for name in names},
        "assets": {key: asset["href"] for key, asset in item["assets"].items()},
        **{name: item.get(name) for name in ("id", "geometry", "bbox")},
    }


def content(answer, release):
    """Return the records of a reply, in any protocol."""
    if "json" in answer.headers["Content-Type"]:
        features = answer.json.get("features", [answer.json])
        return [*map(released_part, features)] if release.number == "0.1.0" else features
    if "xml" in answer.headers["Content-Type"]:
        return re.findall(r"<(?:identifier|datestamp|dc:\w+)>[^<]*|status=\"deleted", answer.text)
    return answer.entries


def following(answer):
    if "json" in answer.headers["Content-Type"]:
        return next(link["href"] for link in answer.json["links"] if link["rel"] == "next")
    if token := re.search("<resumptionToken>([^<]+)", answer.text):
        return f"/oai?verb=ListRecords&resumptionToken={token[1]}"
    return answer.header["X-Next"]


SINCE_0_2 = [
    "/records/collections/archive/items?limit=20",
    "/records/collections/scenes/items?sortby=-cloud,title&offset=30",
    "/search/archive?filter=cloud<20&sort=-cloud&fields=*&limit=9",
    "/stac/search?filter=cloud>50&sortby=platform&collections=archive,scenes",
]


@pytest.fixture(scope="module")
def replies(release, site):
    """The release's own, to requests that hold its cursors, tokens, ids and addresses."""
    clear = quote('{"cloud": {"lt": 20}, "platform": {"in": ["ers", "spot"]}}')
    paged = [
        "/search?limit=50",
        "/search/scenes?limit=7&text=REEF&lonmin=179.5&lonmax=-179.5",
        "/stac/search?limit=25",
        f"/stac/collections/scenes/items?query={clear}",
        *(f"/stac/search?collections=scenes,items&sortby={order}" for order in ("cloud,-id", "datetime", "-title")),
        "/oai?verb=ListRecords&metadataPrefix=oai_dc&set=scenes",
        "/oai?verb=ListRecords&metadataPrefix=oai_dc&set=archive",
    ]  # fmt: skip
    urls = [
        "/search", "/search/snapshot", "/search/optical?date_after=2020-11-01",
        "/oai?verb=ListIdentifiers&metadataPrefix=oai_dc&set=snapshot",
        "/stac/collections/items/items/i3", "/sru?query=dc.title%3Dreef&startRecord=5", *paged,
    ]  # fmt: skip
    if release.number != "0.1.0":
        paged += SINCE_0_2
        urls += SINCE_0_2
    made = release.get_all(site, urls)
    more = [following(made[url]) for url in paged]
    for key in "scenes", "ranged":
        ids = re.findall(r"^Id: (\d+)", (site / f"www/explain/{key}.txt").read_text(), re.M)
        more += [f"/search/{key}?Object={id}" for id in ids[:3]]
    addresses = [entry["URI"] for entry in made["/search"].entries]
    more += [next(uri for uri in addresses if mark in uri) for mark in ("~~", "~2F", "/f1")]
    made |= release.get_all(site, more)
    assert all(answer.status == 200 and content(answer, release) for answer in made.values())
    assert sum(answer.text.count('status="deleted"') for answer in made.values()) == 15
    return made


def index_files(site):
    return {path: path.read_bytes() for path in site.glob("hgs-index/**/*") if path.is_file()}


def test_its_published_site_runs_on_todays_code_and_nothing_is_rebuilt(release, site, replies):
    before = index_files(site)
    assert TODAY.get(site, "/search?limit=50").entries == replies["/search?limit=50"].entries
    for url, answer in TODAY.get_all(site, list(replies)).items():
        assert content(answer, release) == content(replies[url], release), url
    assert index_files(site) == before


def test_its_stac_collections_stay_until_its_indexes_are_rewritten(release, site):
    old, new = (
        [each["id"] for each in version.get(site, "/stac/collections").json["collections"]]
        for version in (release, TODAY)
    )
    assert "scenes" in old
    assert sorted(new) == sorted(old)


def test_its_indexes_are_brought_up_to_date_with_their_history(release, site, replies, gateway, tmp_path):
    visitor = gateway(shutil.copytree(site, tmp_path / "site") / "hgs.toml")
    for url, reply in replies.items():
        answer = visitor.get(url.removeprefix(SCRIPT), base_url=SCRIPT)
        assert content(answer, release) == content(reply, release), url


def test_an_index_is_migrated_when_its_source_has_gone(release, site, replies, gateway, hgs, tmp_path):
    copy = shutil.copytree(site, tmp_path / "site")
    (copy / "scenes.csv").unlink()
    hgs("index", copy / "hgs.toml")
    with closing(sqlite3.connect(copy / "hgs-index/scenes.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
    visitor = gateway(copy / "hgs.toml")
    for url, reply in replies.items():
        answer = visitor.get(url.removeprefix(SCRIPT), base_url=SCRIPT)
        assert content(answer, release) == content(reply, release), url
    asked = "/search/scenes?filter=cloud<20&sort=-cloud&count=true&limit=5"
    new, old = visitor.get(asked, base_url=SCRIPT), TODAY.get(site, asked)
    assert (new.entries, new.header["X-Matched"]) == (old.entries, old.header["X-Matched"])


def harvest(visitor, key):
    """Return each record's OAI-PMH status and datestamp, by its identifier."""
    url, headers = f"/oai?verb=ListIdentifiers&metadataPrefix=oai_dc&set={key}", {}
    while url:
        text = visitor.get(url).text
        pattern = r"<header( [^>]*)?>\s*<identifier>([^<]*)</identifier>\s*<datestamp>([^<]*)"
        for status, identifier, stamp in re.findall(pattern, text):
            headers[identifier] = ("deleted" in status, stamp)
        token = re.search("<resumptionToken[^>]*>([^<]+)", text)
        url = token and f"/oai?verb=ListIdentifiers&resumptionToken={token[1]}"
    return headers


def test_todays_code_updates_its_indexes_as_it_does_itself(release, site, hgs, tmp_path):
    """Records and addresses are the release's, and only what changed gets a new datestamp."""

    def harvested(folder):
        with closing(Site(load_config(folder / "hgs.toml"))) as served:
            visitor = Visitor(flask_app(served))
            return harvest(visitor, "archive") | harvest(visitor, "ledger")

    before = harvested(site)
    latest = max(stamp for _, stamp in before.values())
    eventually(lambda: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()) > latest)
    theirs, ours = (shutil.copytree(site, tmp_path / name) for name in ("theirs", "ours"))
    for folder in theirs, ours:
        (folder / "archive/second.csv").unlink()
        write_part(folder, "fourth.csv", range(1070, 1073))
        write_entries(folder, [61], "2022-01-01T00:00:00Z")
        config = (folder / "hgs.toml").read_text("utf-8")  # Less the snapshot that has no source.
        (folder / "hgs.toml").write_text(re.sub(r"\[catalogues.snapshot\][^[]*", "", config), "utf-8")
        shutil.copystat(site / "hgs.toml", folder / "hgs.toml")  # Its date is a datestamp's earliest.
    release.hgs(theirs, "index")
    result = hgs("index", ours / "hgs.toml")
    assert result.exit_code == 0
    if release.number == TODAY.number:  # Another version reads every source again.
        assert re.findall(r"Updated .*/(archive|ledger)\.sqlite", result.output) == [
            "archive",
            "ledger",
        ]

    urls = ["/search/archive", "/search/ledger"]
    expected = release.get_all(theirs, urls, HGS_CONFIG="hgs.toml")
    found = TODAY.get_all(ours, urls, HGS_CONFIG="hgs.toml")
    assert [len(found[url].entries) for url in urls] == [1063, 62]
    assert [found[url].entries for url in urls] == [expected[url].entries for url in urls]
    after = harvested(ours)
    changed = {re.split("[/:]", id)[-1]: after[id] for id in after if after[id] != before.get(id)}
    assert before.keys() <= after.keys()
    assert sorted(changed) == [*(f"a{n}" for n in (*range(1055, 1060), 1070, 1071, 1072)), "e61"]
    assert [id for id, (is_deleted, _) in sorted(changed.items()) if is_deleted] == sorted(changed)[:5]
    assert all(stamp > latest for _, stamp in changed.values())


def test_a_snapshot_whose_source_has_gone_answers_beside_the_others(site, replies, gateway, tmp_path):
    config = shutil.copytree(site, tmp_path / "site") / "hgs.toml"
    gateway(config)  # This converts an index of format 1.
    results = search(config)
    assert results.complete
    counts = {outcome.name: outcome.records for outcome in results.outcomes}
    assert (counts["snapshot"], counts["archive"]) == (
        len(replies["/search/snapshot"].entries),
        1065,
    )


@pytest.mark.parametrize("release", [number for number in RELEASES if number != "0.1.0"], indirect=True)
def test_every_name_that_it_stored_is_still_written(site, tmp_path):
    """A reader may take a name that it does not know for an absent one, and so not fail."""
    make_site(TODAY, tmp_path)
    old = stored_names(site / "hgs-index")
    assert {"archive.segments/SEGMENT", "ledger.segments/SEGMENT", "scenes.status: checked"} <= old
    assert not (site / "hgs-index/scenes.segments").exists()
    assert old - stored_names(tmp_path / "hgs-index") == set()


PROGRAM = """
import datetime, hgs_gateway, hgs_gateway.cgi
from hgs_gateway.client import Outcome
from hgs_gateway.client import Result
from hgs_gateway.client import Results
from hgs_gateway.client import Status
from hgs_gateway.client import search

results = search("scenes.csv", "none.csv", bbox=(170, -5, -170, 5), after=datetime.date(2020, 2, 1),
                 before="2020-11", on=None, text=["reef"], objects="platform=spot", limit=5, timeout=60)
assert isinstance(results, Results) and len(results) == 5 and not results.complete
for r in results:
    assert isinstance(r, Result)
    print(r.uri, r.name, r.description, r.origin, r.footprint.wkt, r.start, r.end, r.dates)
for o in results.outcomes:
    print(isinstance(o, Outcome), o.name, o.status is Status.OK, o.records, o.failed, bool(o.detail))
print([Status[name].value for name in "OK LACKS_OBJECT TIMED_OUT REFUSED HTML ERROR".split()])
print(hgs_gateway.create_app(config="scenes.csv").test_client().get("/search?limit=3").text.count("URI: "))
for bad in lambda: search("scenes.csv", limit=0), lambda: hgs_gateway.create_app("none.toml"):
    try:
        bad()
    except hgs_gateway.HgsError:
        print("refused")
hgs_gateway.cgi.main(config="none.toml")
"""


def test_a_program_that_uses_the_public_names(release, site, tmp_path):
    old, new = (
        re.sub(rb"(Engine|Content-Length): .*", b"", version.run(site, "-c", PROGRAM, XDG_CACHE_HOME=str(tmp_path)))
        for version in (release, TODAY)
    )  # fmt: skip
    assert old.count(b"refused\n") == 2
    assert new == old


NAMES = """
import dataclasses, inspect, json
from hgs_gateway import client
from hgs_gateway.cli import main
from hgs_gateway.config import settings

verbs = {verb: main.get_command(None, verb) for verb in main.list_commands(None)}
names = [f"{verb} {flag}" for verb in verbs for p in verbs[verb].params for flag in p.opts if flag[0] == "-"]
for name in client.__all__:
    public = getattr(client, name)
    if inspect.isfunction(public):
        parts = inspect.signature(public).parameters
    else:
        parts = [*vars(public), *getattr(public, "__annotations__", ())]
    names += [f"client.{name}.{part}" for part in parts if part[0] != "_"]
tables = [kind for kind in vars(settings).values() if dataclasses.is_dataclass(kind)]
print(json.dumps(names + [f"{t.__name__}.{f.name}" for t in tables for f in dataclasses.fields(t)]))
"""


def test_its_flags_settings_and_client_names_are_all_still_there(release, site):
    old, new = (set(json.loads(version.run(site, "-c", NAMES))) for version in (release, TODAY))
    assert {"serve --z3950", "CatalogueSettings.where", "client.search.bbox", "client.Result.uri"} <= old <= new


def logger_names(version):
    names = set()
    for path in (version.library / "hgs_gateway").rglob("*.py"):
        module = ".".join(path.relative_to(version.library).with_suffix("").parts)
        for given in re.findall(r'getLogger\((__name__|"hgs_gateway[^"]*")\)', path.read_text("utf-8")):
            names.add(module if given == "__name__" else given.strip('"'))
    return names


def test_its_loggers_keep_their_names(release):
    assert {"hgs_gateway.access"} <= logger_names(release) <= logger_names(TODAY)
