"""The index's file format. docs/index.md describes it.

A record's *rank* is its place in the order of a reply, so a search never sorts: it walks ranks
upwards until its page is full.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

from hgs_gateway.config.conversion import build, plain
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import Derived
from hgs_gateway.model.record import FieldName
from hgs_gateway.model.values.time import Period
from hgs_gateway.sources.index.storage.records import RECORD_COLUMNS

APPLICATION_ID = 0x48475349  # "HGSI"
FORMAT = 2
FORMATS = (1, 2)  # Those that can be served.
KEY_COLUMNS = ("finish", "west", "south", "east", "north", "phrase", "text", "bare")
# The R*Tree's third axis is rank. This many ranks are as long as a degree, which keeps its nodes
# about as selective in time as in space.
RANKS_PER_DEGREE = 4096
PART_BITS = 2  # An entry's id is its rank, and then its number among that record's entries.
NOWHERE = (0.0, 100.0, 0.0, 100.0)  # Where records with no footprint stand, off the map.
UNLOCATED = 1000  # Their breadth.
SAMPLE_SIZE = 256

BLOCK = 256  # Terms that are compressed together.


def column_key(name: FieldName | Derived) -> str:
    return f"column {name}" if isinstance(name, str) else name.name


def segment_folder(index: Path) -> Path:
    return index.with_suffix(".segments")


@dataclass(frozen=True)
class Facet:
    """A column that attributes test, copied beside the keys as text or as a number."""

    column: str
    numeric: bool


def facets(layout: Layout) -> dict[Facet, str]:
    """Each facet, with the name of its column in the table ``keys``."""
    found = []
    for item, column in layout.objects():
        if item.lists_values or any(isinstance(value, str) for value in item.values):
            found.append(Facet(column, numeric=False))
        if item.is_range or any(not isinstance(value, str) for value in item.values):
            found.append(Facet(column, numeric=True))
    return {facet: f"f{number}" for number, facet in enumerate(dict.fromkeys(found))}


HEAD_TABLES = [
    "CREATE TABLE meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID",
    "CREATE TABLE upkeep (name TEXT PRIMARY KEY, value)",
    "CREATE TABLE collections (id TEXT PRIMARY KEY, document)",
    "CREATE TABLE blobs (name, number, data, PRIMARY KEY (name, number))",
]


def tables(layout: Layout) -> list[str]:
    keys = ", ".join([*KEY_COLUMNS, *facets(layout).values()])
    return [
        *HEAD_TABLES,
        "CREATE TABLE files (number INTEGER PRIMARY KEY, name UNIQUE, entry)",
        f"CREATE TABLE records (rank INTEGER PRIMARY KEY, {', '.join(RECORD_COLUMNS)}, digest)",
        f"CREATE TABLE keys (rank INTEGER PRIMARY KEY, {keys})",
        f"CREATE TABLE sample (rank INTEGER PRIMARY KEY, {keys})",
        "CREATE TABLE changes (id, twin, stamp, gone, PRIMARY KEY (id, twin)) WITHOUT ROWID",
        "CREATE TABLE grams (gram TEXT PRIMARY KEY, records) WITHOUT ROWID",
        "CREATE TABLE phrases (phrase INTEGER PRIMARY KEY, text, bare, records)",
        "CREATE TABLE columns (name TEXT PRIMARY KEY, type, size, is_ordered)",
        "CREATE VIRTUAL TABLE space USING rtree(id, west, east, south, north, reach, place)",
        "CREATE VIRTUAL TABLE words USING fts5(text, content='', detail=none, columnsize=0,"
        " tokenize='trigram case_sensitive 1')",
    ]


@dataclass(frozen=True)
class Meta:
    """What an index knows about itself."""

    layout: Layout
    report: Report
    values: dict[str, list[str]] = field(default_factory=dict)
    """The distinct values of each column whose attribute lists them."""
    made_from: dict[str, str] = field(default_factory=dict)
    """Digests of the source, and of the settings that shaped the index."""
    built: float = 0
    """When its records last changed."""
    extent: Extent = Extent()  # noqa: RUF009
    first_built: float = 0
    """When the first index of its line was, from which its history runs."""

    format: int = FORMAT
    segments: dict[str, int] = field(default_factory=dict)
    """By name and oldest first, when each was put in place. With none, it has its own records."""

    def to_rows(self) -> list[tuple[str, str]]:
        report = {
            **vars(self.report),
            "findings": {k: vars(f) for k, f in self.report.findings.items()},
        }
        held = {**vars(self), "layout": plain(self.layout), "report": report}
        return [(name, json.dumps(value)) for name, value in held.items()]

    @classmethod
    def from_rows(cls, rows: list[tuple[str, str]]) -> "Meta":
        held = {name: json.loads(value) for name, value in rows}
        layout = build(Layout, held["layout"], "", [])
        report = Report.from_dict(held["report"])
        box, period = held["extent"]
        extent = Extent(box and tuple(box), period and Period(*period))
        return cls(
            layout,
            report,
            held["values"],
            held["made_from"],
            held["built"],
            extent,
            held["first_built"],
            held.get("format", 1),
            held.get("segments", {}),
        )
