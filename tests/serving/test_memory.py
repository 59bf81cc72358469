"""Memory levels off under any stream of requests. The collector is off wherever it could hide a cycle."""

import encodings
import gc
import json
import re
import sqlite3
import subprocess
import sys
import tracemalloc
import weakref
from contextlib import closing, contextmanager
from io import BytesIO

import pytest
from werkzeug.test import EnvironBuilder

from benchmarks.large_requests import trials
from benchmarks.searches import Request
from hgs_gateway.http import garbage
from hgs_gateway.model.geometry.region import Region
from hgs_gateway.model.search import caches, patterns, words
from hgs_gateway.serving import dispatch
from tests.support import ROOT, Visitor

ROWS = [{"id": f"s{n}", "title": f"t{n}", "date": "2020-01-01", "lon": 10 + n / 5, "lat": 45.1} for n in range(3)]
KB = 1024


@pytest.fixture
def indexed(gateway):
    return gateway(scenes=ROWS)


@pytest.fixture
def in_place(gateway, tmp_path):
    with closing(sqlite3.connect(tmp_path / "scenes.db")) as db, db:
        db.execute("CREATE TABLE scenes (id TEXT PRIMARY KEY, title TEXT, date TEXT, lon REAL, lat REAL)")
        db.executemany("INSERT INTO scenes VALUES (:id, :title, :date, :lon, :lat)", ROWS)
        db.execute("ALTER TABLE scenes ADD COLUMN orbit TEXT DEFAULT 'polar'")
    return gateway('[catalogues.scenes]\nsource = "scenes.db"\ntable = "scenes"')


def status_of(visitor: Visitor, request):
    """Call the application directly, since Flask's test client keeps requests in cycles of its own."""
    method, body = "POST" if request.body else "GET", BytesIO(request.body or b"")
    environ = EnvironBuilder(request.path, method=method, input_stream=body, headers=request.headers).get_environ()
    statuses = []
    with closing(visitor.app(environ, lambda status, headers: statuses.append(status))) as reply:
        b"".join(reply)
    return int(statuses[0].split()[0])


@contextmanager
def without_collector():
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def bytes_left_by(work):
    tracemalloc.start()
    try:
        work()
        left, _peak = tracemalloc.get_traced_memory()
        return left
    finally:
        tracemalloc.stop()


def test_a_large_request_leaves_little_behind(indexed):
    for request, _ in trials(0).values():
        status_of(indexed, request)  # This imports what they need.
    with without_collector():
        for name, (request, status) in trials(1).items():
            statuses = []
            left = bytes_left_by(lambda: statuses.append(status_of(indexed, request)))  # noqa: B023
            assert statuses == [status], name
            # Python keeps a few hundred KB of freed objects for reuse, and Jinja makes cycles.
            assert left < 500 * KB, name


@pytest.mark.parametrize("site", ["indexed", "in_place"])
def test_a_search_area_is_freed_with_its_request(site, request):
    """Its memory is GEOS's, which Python neither sees nor counts."""
    visitor = request.getfixturevalue(site)
    names = (
        "polygon",
        "polygon in a filter",
        "polygon to aggregate",
        "HGS polygon",
        "HGS summary",
        "HGS, refused",
    )
    every = trials(0)
    with without_collector():
        before = sum(type(each) is Region for each in gc.get_objects())
        for name in names:
            assert status_of(visitor, every[name].request) == every[name].status
            assert sum(type(each) is Region for each in gc.get_objects()) == before, name


def test_statements_are_not_remembered_with_their_long_lists(in_place):
    def search(count):
        orbit = {"property": "orbit"}
        listed = {
            "op": "in",
            "args": [orbit, [f"{count}-{number:0>4000}" for number in range(100)]],
        }
        bounds = [{"op": ">", "args": [orbit, "0"]}] * count
        body = json.dumps({"filter": {"op": "and", "args": [listed, *bounds]}})
        assert status_of(in_place, Request("/stac/search", body.encode(), "application/json")) == 200

    def searches():
        for count in 2, 3, 4:  # Each makes another statement, with 400 KB of values.
            search(count)
        gc.collect()

    search(1)
    assert bytes_left_by(searches) < 300 * KB


def test_long_patterns_are_not_all_remembered(monkeypatch):
    monkeypatch.setattr(caches, "MAX_CHARACTERS", 2000)

    def match():
        for number in range(40):
            assert patterns.like(f"{number}" + "%a" * 200, True)(f"{number}" + "A" * 200)
        gc.collect()

    assert bytes_left_by(match) < 200 * KB


def test_a_cache_by_text_remembers_until_it_is_full(monkeypatch):
    monkeypatch.setattr(caches, "MAX_CHARACTERS", 1000)
    made = []
    remembered = caches.cached_by_text(made.append)
    for text in "a", "a", "b" * 1000, "a", "c", "a":
        remembered(text)
    assert made == ["a", "b" * 1000, "c", "a"]


def test_not_every_character_is_remembered(monkeypatch):
    monkeypatch.setattr(words, "_MAX_REMEMBERED", 100)
    text = "".join(map(chr, range(0x30000, 0x30000 + 500)))
    assert words.words_of(text) == tuple(text)
    assert len(words._SPACING) <= 100


def test_a_multipart_form_leaves_nothing_in_pythons_own_caches(indexed):
    part = "Content-Disposition: form-data; name=text\r\nContent-Type: text/plain; charset*=novelcodec''x\r\n\r\nt1"
    body = f"--novelboundary\r\n{part}\r\n--novelboundary--"
    indexed.get("/search", "POST", data=body, content_type="multipart/form-data; boundary=novelboundary")
    indexed.get("/search", "POST", data=body, content_type="multipart/form-data; boundary*=novelcodec''x")
    assert "novel" not in repr([*re._cache, *encodings._cache])


NEW_NAMES = """
import gc, os
from benchmarks.processes import heap_mb
from hgs_gateway import create_app
from hgs_gateway.cli.arguments import SAMPLE
from tests.support import envelope

client = create_app(SAMPLE).test_client()
for number in range(120):
    if number == 20:
        before = heap_mb(os.getpid())
    names = "".join(f"<n{number}-{n:0>1000}/>" for n in range(60))
    assert client.post("/ssw", data=envelope(f"<basicSearch/>{names}")).status_code == 200
    gc.collect(1)
print(heap_mb(os.getpid()) - before)
"""


def test_the_names_of_xml_elements_are_not_remembered():
    """libxml2 would hold them, out of Python's sight, so a fresh process is measured. It is sent 6 MB of them."""
    grown = subprocess.check_output([sys.executable, "-c", NEW_NAMES], cwd=ROOT, text=True)
    assert float(grown) < 3


class Cycle:
    def __init__(self):
        self.itself = self


def test_cycles_are_collected_between_requests_by_the_time_worked(indexed, monkeypatch):
    now = 0.0
    monkeypatch.setattr(dispatch, "COLLECTOR", garbage.Collector(lambda: now))
    survivor = Cycle()
    thresholds = gc.get_threshold()
    gc.collect()
    gc.set_threshold(10**9)
    try:
        old, young = weakref.ref(survivor), weakref.ref(Cycle())
        del survivor
        alive = []
        for now in 0.0, garbage.YOUNG_SECONDS, garbage.FULL_SECONDS:  # noqa: B007
            indexed.get("/health")
            alive.append((young() is not None, old() is not None))
    finally:
        gc.set_threshold(*thresholds)
    assert alive == [(True, True), (False, True), (False, False)]
