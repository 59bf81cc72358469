"""After any changes an index gives a fresh build's answers, and tells exactly what changed."""

import random
import shutil
import time
from contextlib import closing
from dataclasses import replace

import pytest

from hgs_gateway import create_app
from hgs_gateway.engine import planner
from hgs_gateway.formats import summaries
from hgs_gateway.ingest.files import manifest
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import Field
from hgs_gateway.model.search.conditions import Range
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.searching import tally
from hgs_gateway.sources.index.writing import merging
from hgs_gateway.sources.indexing import compaction
from tests.sources import synthetic
from tests.sources.indexing.archive import CONFIG, append, catalogue_of, everything, field_types, history, write
from tests.sources.remote.apis import items
from tests.support import Visitor

FIELDS = """
fields.id = "id"
fields.uri = "url"
fields.title = "title"
fields.footprint = "footprint"
fields.start = "start_time"
fields.end = "end_time"
"""
CHANGES = ["add", "add", "append", "append", "edit", "remove", "move", "touch"]


class Archive:
    """A folder of files that are drawn from some rows, and that change at random."""

    def __init__(self, folder, chance, suffix, rows):
        self.folder = folder
        self.chance = chance
        self.suffix = suffix
        self.rows = rows
        self.files = {}
        for _ in range(3):
            self.add(150)

    def some(self, count=None):
        """Return some rows. Many have been seen before, so that ids and addresses come to be shared."""
        return self.chance.sample(self.rows, count or self.chance.choice([1, 3, 30]))

    def add(self, count=None):
        self.put(f"{self.chance.choice('ab')}/{self.chance.random()}{self.suffix}", self.some(count))

    def put(self, name, rows):
        self.files[name] = rows
        write(self.folder / name, rows)

    def change(self):
        chance = self.chance
        name = chance.choice(sorted(self.files))
        rows = self.files[name]
        what = chance.choice(CHANGES)
        if what == "append":
            more = self.some()
            append(self.folder / name, more)
            self.files[name] = rows + more
        elif what == "edit":
            self.put(name, [row for row in rows if chance.random() < 0.9] + self.some())
        elif what == "touch":
            self.put(name, rows)
        elif what in ("remove", "move") and len(self.files) > 2:
            (self.folder / name).unlink()
            del self.files[name]
            if what == "move":
                self.put(f"{chance.random()}{self.suffix}", rows)
        else:
            self.add()


def facts(visitor):
    """Return what an index says of itself. How many values are shared is only an estimate across segments."""
    source = catalogue_of(visitor).source
    report = indexing.existing(catalogue_of(visitor).origin).report
    faults = {key: f.count for key, f in report.findings.items() if f.fault or "share an id" not in key}
    faults = {key: "share" in key or count for key, count in faults.items()}
    collection = visitor.get("/stac/collections/c").json
    return (
        source.extent(),
        field_types(visitor),
        visitor.objects("c"),
        report.summary(),
        faults,
        collection,
    )


def by_id(records):
    return {(record.id, record.id_suffix): record for record in records}


def assert_questions_agree(visitor, records, chance):
    catalogue = catalogue_of(visitor)
    for _ in range(6):
        query = synthetic.query(chance, catalogue.source.layout().text_fields)
        for order in (), synthetic.order(chance):
            synthetic.assert_pages_and_totals(visitor.site, catalogue, records, replace(query, order=order), chance)
        wanted = Summary(Breakdown((Field("platform"),), (Range(synthetic.CLOUD, 10),)))
        for record in filter(query.matches, records):
            wanted.add(record)
        found = planner.summarise(catalogue.source, query, wanted.breakdown, Deadline())
        assert summaries.document({"c": found}, {}) == summaries.document({"c": wanted}, {}), query
        assert (+found.values, +found.passed) == (+wanted.values, +wanted.passed), query


SHAPES = {
    "csv": (".csv", synthetic.rows(700), FIELDS),
    "ndjson": (".ndjson", synthetic.rows(700, seed=2), FIELDS),
    "items": (".ndjson", list(items(700)), ""),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_sequence_of_changes(tmp_path, gateway, monkeypatch, shape):
    monkeypatch.setattr(manifest, "WORTH_RESUMING", 20)
    monkeypatch.setattr(merging, "SMALL_RECORDS", 5)
    monkeypatch.setattr(merging, "RATIO", 2)
    monkeypatch.setattr(tally, "_BLOCK", 8)
    monkeypatch.setattr(merging, "QUICK_BYTES", 500_000)
    chance, (suffix, rows, settings) = random.Random(shape), SHAPES[shape]
    archive = Archive(tmp_path / "data", chance, suffix, rows)
    config = CONFIG + settings + synthetic.ATTRIBUTES
    visitor = gateway(config)
    origin, seen = catalogue_of(visitor).origin, set()
    (tmp_path / "fresh.toml").write_text(config)
    records, stamps = everything(visitor), history(visitor)
    for step in range(25):
        for _ in range(chance.choice([1, 1, 3])):
            archive.change()
        started = time.time_ns() // 1000
        outcome = indexing.refresh(origin)
        merged = chance.random() < 0.5 and compaction.compact(origin)
        seen |= {outcome.done, min(3, len(outcome.meta.segments)), merged and "merged"}
        before, records = by_id(records), everything(visitor)
        shutil.rmtree(tmp_path / "fresh-index", ignore_errors=True)
        fresh = Visitor(create_app(tmp_path / "fresh.toml"))
        with closing(fresh.site):
            assert records == everything(fresh), step
            assert facts(visitor) == facts(fresh), step
        now, earlier, stamps = by_id(records), stamps, history(visitor)
        changed = {key for key in before | now if before.get(key) != now.get(key)}
        assert {key for key, (stamp, _) in stamps.items() if stamp >= started} == changed, step
        assert all(stamps[key] == earlier[key] for key in earlier.keys() - changed), step
        assert {key for key, (_, is_gone) in stamps.items() if not is_gone} == now.keys(), step
        if step % 3 == 0:
            assert_questions_agree(visitor, records, chance)
    assert seen >= {"Updated", 3, "merged"}
    indexing.refresh(origin, force=True)
    assert (everything(visitor), history(visitor)) == (records, stamps)
    assert not origin.index_path.with_suffix(".segments").exists()
