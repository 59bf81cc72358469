import json
from pathlib import Path
from typing import NamedTuple

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.values.time import iso_period
from hgs_gateway.sources.registry import open_feed


def ignore_progress(count):
    pass


class Read(NamedTuple):
    """The cells and the record of each row that was read, and the text of the report."""

    rows: list
    records: list
    said: str

    @property
    def ids(self):
        return [record.id for record in self.records]

    @property
    def boxes(self):
        return [record.footprint and list(map(tuple, record.footprint.boxes)) for record in self.records]

    @property
    def dates(self):
        return [record.period and iso_period(record.period) for record in self.records]


def as_bytes(content):
    if isinstance(content, bytes):
        return content
    return (content if isinstance(content, str) else json.dumps(content)).encode()


@pytest.fixture
def read(tmp_path):
    """Read bytes, text, JSON or a path as a catalogue with some settings, and build no index."""

    def run(content, settings=""):
        path = content
        if not isinstance(content, Path):
            path = tmp_path / "c.txt"
            path.write_bytes(as_bytes(content))
        (tmp_path / "hgs.toml").write_text(f"[catalogues.c]\nsource = '{path}'\n{settings}", "utf-8")
        feed = open_feed(Origin("c", load(tmp_path / "hgs.toml")))
        report = Report()
        layout, _ = feed.lay_out(ignore_progress)
        mapper = Mapper(layout, report)
        found = [(row.cells, mapper.record(row)) for row in feed.rows(layout, report, ignore_progress)]
        rows, records = map(list, zip(*found, strict=True))
        return Read(rows, records, "\n".join(report.lines()))

    return run
