"""The index's file format. docs/index.md describes it.

A record's *rank* is its place in the order of a reply, so a search never sorts: it walks ranks
upwards until its page is full.
"""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import Any

from hgs_gateway.config.conversion import build, plain
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.lazy import LazyMapping
from hgs_gateway.model.plane import Box
from hgs_gateway.model.record import Record
from hgs_gateway.model.space import Footprint
from hgs_gateway.model.text import as_text
from hgs_gateway.model.time import Instant, Period

APPLICATION_ID = 0x48475349  # "HGSI"
FORMAT = 1

RECORD_COLUMNS = (
    "start", "finish", "id", "twin", "uri", "link", "title", "description", "keywords",
    "creator", "type", "modified", "boxes", "wkb", "fields", "document",
    "periods",
)  # fmt: skip
KEY_COLUMNS = ("finish", "west", "south", "east", "north", "text")

# The R*Tree's third axis is rank. This many ranks are as long as a degree, which keeps its nodes
# about as selective in time as in space.
RANKS_PER_DEGREE = 4096
PART_BITS = 2  # An entry's id is its rank, and then its number among that record's entries.
NOWHERE = (0.0, 100.0, 0.0, 100.0)  # Where records with no footprint stand, off the map.
SAMPLE_SIZE = 256

_BOX = struct.Struct("<4d")
BOX_BYTES = _BOX.size
_ENCODER = json.JSONEncoder(
    ensure_ascii=False, separators=(",", ":"), default=as_text, check_circular=False
)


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


def tables(layout: Layout) -> list[str]:
    keys = ", ".join([*KEY_COLUMNS, *facets(layout).values()])
    return [
        "CREATE TABLE meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID",
        f"CREATE TABLE records (rank INTEGER PRIMARY KEY, {', '.join(RECORD_COLUMNS)})",
        f"CREATE TABLE keys (rank INTEGER PRIMARY KEY, {keys})",
        f"CREATE TABLE sample (rank INTEGER PRIMARY KEY, {keys})",
        "CREATE TABLE collections (id TEXT PRIMARY KEY, document)",
        "CREATE TABLE changes (id, twin, stamp, gone, PRIMARY KEY (id, twin)) WITHOUT ROWID",
        "CREATE TABLE grams (gram TEXT PRIMARY KEY, records) WITHOUT ROWID",
        "CREATE VIRTUAL TABLE space USING rtree(id, west, east, south, north, reach, place)",
        "CREATE VIRTUAL TABLE words USING fts5(text, content='', detail=none, columnsize=0,"
        " tokenize='trigram case_sensitive 1')",
    ]


@dataclass(frozen=True)
class Meta:
    """What an index knows about itself."""

    layout: Layout
    report: Report
    values: dict[str, list[str]]
    """The distinct values of each column whose attribute lists them."""
    made_from: dict[str, str]
    """Digests of the source, and of the settings that shaped the index."""
    built: float
    extent: Extent
    first_built: float
    """When the first index of its line was, from which its history runs."""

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
        )


def storable(instant: Instant | None) -> Instant | None:
    """SQLite's integers reach 292,000 years from 1970. Beyond that a float must do."""
    return instant if instant is None or abs(instant) < 2**63 else float(instant)


def encode(record: Record) -> tuple[Any, ...]:
    start, end = record.period or (None, None)
    boxes, wkb = record.footprint or ((), None)
    texts: Sequence[str] = (*record[:6], "\n".join(record.keywords), record.creator, record.type)
    if "\0" in "".join(texts):
        texts = [text.replace("\0", "\ufffd") for text in texts]
    return (
        storable(start), storable(end), *texts, storable(record.modified), pack_boxes(boxes), wkb,
        _ENCODER.encode(record.fields), record.document and _ENCODER.encode(dict(record.document)),
        _ENCODER.encode(record.periods) if record.periods else None,
    )  # fmt: skip


def pack_boxes(boxes: Sequence[Box]) -> bytes:
    return _BOX.pack(*boxes[0]) if len(boxes) == 1 else b"".join([_BOX.pack(*b) for b in boxes])


def unpack_boxes(packed: bytes) -> list[Box]:
    return list(_BOX.iter_unpack(packed))


# Each column that crosses into Python costs more than joining it to the others does.
_TEXTS = " || x'00' || ".join(f"r.{name}" for name in RECORD_COLUMNS[2:11])
SELECTED = (
    f"r.start, r.finish, r.modified, r.boxes, r.wkb,"
    f" {_TEXTS} || x'00' || r.fields || x'00' || ifnull(r.document, '')"
    " || x'00' || ifnull(r.periods, '')"
)


def decode(row: tuple[Any, ...], _new: Any = tuple.__new__) -> Record:
    """A row of `SELECTED`. This runs for every record sent, so it skips the constructors."""
    start, end, modified, boxes, wkb, texts = row
    (id, twin, uri, link, title, about, words, creator, kind, fields, document,
     periods) = texts.split("\0")  # fmt: skip
    record: Record = _new(Record, (
        id, twin, uri, link, title, about, tuple(words.split("\n")) if words else (), creator, kind,
        modified, _new(Footprint, (list(_BOX.iter_unpack(boxes)), wkb)) if boxes else None,
        None if start is None else _new(Period, (start, end)), LazyMapping(json.loads, fields),
        LazyMapping(json.loads, document) if document else None,
        tuple(starmap(Period, json.loads(periods))) if periods else (),
    ))  # fmt: skip
    return record
