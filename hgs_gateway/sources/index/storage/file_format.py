"""The index's file format. docs/index.md describes it.

Records are stored in the order of a reply, newest first. So a search never sorts: it walks up the
row numbers until its page is full.

Some stored names differ from the code's. In SQL a row number is ``rank``, and an id suffix is
``twin``. The table ``upkeep`` holds what the next refresh needs.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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
READABLE_FORMATS = (1, 2)

KEY_COLUMNS = ("finish", "west", "south", "east", "north", "phrase", "text", "bare")
"""The columns that the table ``keys`` has in every index. One for each facet follows them."""
SAMPLE_SIZE = 256
"""How many rows of ``keys`` are copied to the table ``sample``."""

ROWS_PER_DEGREE = 4096
"""The scale of the R*Tree's third axis, the row number.

It keeps the tree's nodes about as selective in time as in space.
"""
PART_BITS = 2
"""An R*Tree entry's id is its row number, followed by this many bits that number its part."""
NOWHERE = (0.0, 100.0, 0.0, 100.0)
"""The box of a record with no footprint, which is off the map."""
UNLOCATED = 1000
"""What the array ``breadth`` has for a record with no footprint, in place of a size in degrees."""

TERMS_PER_BLOCK = 256
"""How many of a column's distinct values are compressed together."""
DAY_KEY = "day"
"""The key of the column that has the day under which a summary counts each record."""
FIELD_PREFIX = "column "
"""What sets the key of a source's own column apart from those of a record's fixed parts."""


def column_key(name: FieldName | Derived) -> str:
    """Return the name under which a field's column is stored."""
    return FIELD_PREFIX + name if isinstance(name, str) else name.name


def segment_folder(index: Path) -> Path:
    """Return the folder that holds an index's segments, once it has been updated."""
    return index.with_suffix(".segments")


class Facet(NamedTuple):
    """A column that attributes test, copied into the table ``keys`` as text or as a number."""

    column: str
    is_numeric: bool


def facets(layout: Layout) -> dict[Facet, str]:
    """Return each facet of a layout, with the name of its column in the table ``keys``."""
    found = []
    for item, column in layout.objects():
        if item.lists_values or any(isinstance(value, str) for value in item.values):
            found.append(Facet(column, is_numeric=False))
        if item.is_range or any(not isinstance(value, str) for value in item.values):
            found.append(Facet(column, is_numeric=True))
    return {facet: f"f{number}" for number, facet in enumerate(dict.fromkeys(found))}


def key_columns(layout: Layout) -> list[str]:
    """Return the columns of the table ``keys`` that follow the row number."""
    return [*KEY_COLUMNS, *facets(layout).values()]


HEAD_TABLES = [
    "CREATE TABLE meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID",
    "CREATE TABLE upkeep (name TEXT PRIMARY KEY, value)",
    "CREATE TABLE collections (id TEXT PRIMARY KEY, document)",
    "CREATE TABLE blobs (name, number, data, PRIMARY KEY (name, number))",
]


def tables(layout: Layout) -> list[str]:
    """Return the statements that create a segment's tables."""
    keys = ", ".join(key_columns(layout))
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
    """The Unix time at which its records last changed."""
    extent: Extent = Extent()  # noqa: RUF009 (it is immutable)
    first_built: float = 0
    """The Unix time of the catalogue's first build, from which its history of changes runs."""
    format: int = FORMAT
    segments: dict[str, int] = field(default_factory=dict)
    """When each segment was put in place, by name and oldest first.

    It is empty after a whole build, when the file holds the records itself.
    """

    def to_rows(self) -> list[tuple[str, str]]:
        """Return the rows of the table ``meta``: each attribute's name, and its value as JSON."""
        findings = {key: vars(finding) for key, finding in self.report.findings.items()}
        report = vars(self.report) | {"findings": findings}
        stored = vars(self) | {"layout": plain(self.layout), "report": report}
        return [(name, json.dumps(value)) for name, value in stored.items()]

    @classmethod
    def from_rows(cls, rows: list[tuple[str, str]]) -> "Meta":
        """Read what `to_rows` wrote, in this release or an earlier one."""
        stored = {name: json.loads(value) for name, value in rows}
        box, period = stored["extent"]
        return cls(
            layout=build(Layout, stored["layout"], "", []),
            report=Report.from_dict(stored["report"]),
            values=stored["values"],
            made_from=stored["made_from"],
            built=stored["built"],
            extent=Extent(box and tuple(box), period and Period(*period)),
            first_built=stored["first_built"],
            format=stored.get("format", 1),
            segments=stored.get("segments", {}),
        )
