"""Every kind of source must give exactly what a brute-force match of the model gives."""

import random
from contextlib import closing
from dataclasses import replace

import pytest

from hgs_gateway import create_app
from hgs_gateway.engine import planner
from hgs_gateway.formats import summaries
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.fields import Field
from hgs_gateway.model.search.conditions import Range
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.sources import sorting
from hgs_gateway.sources.index.writing import column_writer, tree
from hgs_gateway.sources.registry import open_feed
from hgs_gateway.sources.sql.searching import keyset
from tests.databases import Sqlite
from tests.sources import synthetic
from tests.sources.sql.tables import load_catalogue
from tests.support import eventually, write_csv

ROWS = synthetic.rows(1200)


def index(folder, request):
    write_csv(folder / "rows.csv", ROWS)
    return 'source = "rows.csv"'


def database(engine, extra="", **shape):
    def make(folder, request):
        server = Sqlite(folder) if engine == "sqlite" else request.getfixturevalue(engine)
        return f'source = "{load_catalogue(server, ROWS, **shape)}"\ntable = "Scene List"\n{extra}'

    return make


SOURCES = {
    "index": index,
    "postgis": database("postgres", place="geometry"),
    "postgis, instants": database("postgres", "open_ends = false", place="geography", time="naive"),
    "postgres, text": database("postgres", time="text"),
    "postgres, dates": database("postgres", time="date", place="bounds"),
    "postgres, years": database("postgres", time="year", place="point"),
    "postgres, snapshot": database("postgres", "snapshot = true", place="geometry"),
    "mariadb": database("mariadb", place="geometry"),
    "mariadb, text": database("mariadb", time="text", place="bounds"),
    "sqlite, text": database("sqlite", time="text"),
    "sqlite, fractions": database("sqlite", time="seconds", place="point"),
    "geopackage": database("sqlite", time="milliseconds", place="geometry"),
}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    """So that a small table meets the ends of batches, and sorts that spill to disk."""
    monkeypatch.setattr(keyset, "MAX_BATCH", 150)
    monkeypatch.setattr(sorting, "RUN", 100)


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in SOURCES],
)
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    settings = SOURCES[request.param](folder, request)
    (folder / "hgs.toml").write_text(f"[catalogues.c]\n{synthetic.ATTRIBUTES}\n{settings}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree, "WORTH_PACKING", 0)
        patch.setattr(tree, "RUN", 300)
        for name, size in ("RUN", 400), ("_BATCH", 150), ("CHUNK", 500):
            patch.setattr(column_writer, name, size)
        app = create_app(folder / "hgs.toml")
    with closing(app.extensions["hgs_gateway"]) as site:
        yield site


@pytest.fixture(scope="module")
def catalogue(site):
    return site.catalogues["c"]


@pytest.fixture(scope="module")
def everything(catalogue):
    return list(catalogue.source.search(Query(), Deadline()))


def test_every_row_is_kept_whole_and_in_order(catalogue, everything):
    def content(record):
        parts = record.footprint and (list(record.footprint.boxes), record.footprint.wkb)
        return record.id, record.uri or record.link, record.title, record.period, parts

    mapper = Mapper(catalogue.source.layout(), Report())
    with closing(open_feed(catalogue.origin)) as feed:
        feed.lay_out(int)
        read = [mapper.record(row) for row in feed.rows(catalogue.source.layout(), Report(), int)]
    assert len([record for record in read if record.period]) > 1000
    assert len([record for record in read if record.footprint]) > 1000
    assert len(read) == len(ROWS)
    unmatched = [content(record) for record in everything]
    for record in read:
        unmatched.remove(content(record))
    assert not unmatched
    keys = [record.position.sort_key() for record in everything]
    assert keys == sorted(set(keys))


def test_every_record_has_an_address_of_its_own(catalogue, everything):
    assert len({record.uri or (record.id, record.id_suffix) for record in everything}) == len(ROWS)
    for record in [r for r in everything if r.id_suffix] + everything[::50]:
        assert catalogue.source.find(record.id, record.id_suffix).position == record.position
    assert catalogue.source.find("no such id", "") is None


@pytest.mark.parametrize("seed", range(2))
def test_searches_agree_with_brute_force(catalogue, everything, seed):
    chance, source, sizes = random.Random(seed), catalogue.source, set()
    for _ in range(60):
        query = synthetic.query(chance, source.layout().text_fields)
        wanted = [record.position for record in everything if query.matches(record)]
        if chance.random() < 0.5:
            resume, limit = chance.choice(everything).position, chance.choice([1, 7, 100, None])
            resume = chance.choice([resume, resume._replace(id=resume.id + "!")])
            query = replace(query, resume=resume, limit=limit)
            wanted = [p for p in wanted if p.sort_key() >= resume.sort_key()][:limit]
        assert [record.position for record in planner.matches(source, query, Deadline())] == wanted, query
        sizes.add(min(len(wanted), 2))
    assert sizes == {0, 1, 2}


def test_orders_cursors_and_counts_agree_with_brute_force(site, catalogue, everything):
    chance, sizes = random.Random(3), set()
    for _ in range(25):
        query = synthetic.query(chance, catalogue.source.layout().text_fields)
        query = replace(query, order=synthetic.order(chance))
        sizes.add(synthetic.assert_pages_and_totals(site, catalogue, everything, query, chance))
    assert min(sizes) < 10
    assert max(sizes) > 300


def test_summaries_agree_with_brute_force(site, catalogue, everything):
    chance = random.Random(4)
    tests = Range(synthetic.CLOUD, None, 10, includes_high=False), Range(synthetic.CLOUD, 10)
    for _ in range(15):
        query = synthetic.query(chance, catalogue.source.layout().text_fields)
        breakdown = Breakdown((Field("platform"), synthetic.CLOUD), tests, chance.choice([25, 500]))
        wanted = Summary(breakdown)
        for record in filter(query.matches, everything):
            wanted.add(record)
        found = planner.summarise(catalogue.source, query, breakdown, Deadline())
        assert summaries.document({"c": found}, {}) == summaries.document({"c": wanted}, {}), query
        assert (+found.values, +found.passed) == (wanted.values, wanted.passed), query


def test_the_extent_is_that_of_all_records(catalogue, everything):
    periods = [record.period for record in everything if record.period]
    extent = eventually(catalogue.source.extent)
    assert extent.period == (min(p.start for p in periods), max(p.end for p in periods))
    boxes = [box for record in everything if record.footprint for box in record.footprint.boxes]
    _, souths, _, norths = zip(*boxes, strict=True)
    _, south, _, north = extent.box
    assert (south, north) == (min(souths), max(norths))


def test_attribute_values(catalogue):
    assert sorted(catalogue.source.values("platform")) == sorted(synthetic.PLATFORMS)


def test_a_search_stops_at_its_deadline(catalogue):
    with pytest.raises(TooSlowError):
        list(catalogue.source.search(Query(), Deadline(0)))
