import json
from typing import NamedTuple

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.values.time import iso_period
from hgs_gateway.sources.registry import open_feed


class Read(NamedTuple):
    rows: list
    records: list
    said: str

    @property
    def ids(self):
        return [record.id for record in self.records]

    @property
    def boxes(self):
        return [record.footprint and [*map(tuple, record.footprint.boxes)] for record in self.records]

    @property
    def dates(self):
        return [record.period and iso_period(record.period) for record in self.records]


@pytest.fixture
def read(tmp_path):
    """Read bytes, text, JSON or a path as a catalogue with some settings, and build no index."""

    def run(content, settings=""):
        path = content if hasattr(content, "exists") else tmp_path / "c.txt"
        if path is not content:
            content = content if isinstance(content, str | bytes) else json.dumps(content)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "hgs.toml").write_text(f"[catalogues.c]\nsource = '{path}'\n{settings}", "utf-8")
        feed, report = open_feed(Origin("c", load(tmp_path / "hgs.toml"))), Report()
        layout, _ = feed.lay_out(int)
        mapper = Mapper(layout, report)
        found = [(row.cells, mapper.record(row)) for row in feed.rows(layout, report, int)]
        rows, records = map(list, zip(*found, strict=True))
        return Read(rows, records, "\n".join(report.lines()))

    return run
