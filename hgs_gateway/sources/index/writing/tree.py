"""Fill the R*Tree in bulk.

Inserting entries one at a time would take a fifth of a build. So nodes are packed here and
written to the tree's own tables, in the layout that SQLite's ``rtree.c`` documents and that every
database file with an R*Tree depends on. Each run of row numbers is tiled by place, so that a node
is narrow in time and in space.

On the third axis an entry spans from its record's *reach* to its own row number. The reach is a row
number no later than that of the newest record that starts within this one's period.
"""

import math
import sqlite3
from collections.abc import Iterator
from itertools import groupby, repeat
from typing import Any

import numpy
from numpy.typing import NDArray

from hgs_gateway.ingest.progress import Advance
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.records import BOX_BYTES, pack_boxes, unpack_boxes

WORTH_PACKING = 5000
"""With fewer records, SQLite inserts the entries itself."""
RUN = 40_000
"""How many records are tiled together."""

_MILESTONE = 64  # The start time of every so many records is kept, to estimate reaches from.
_MAX_ENTRIES_PER_RECORD = 1 << file_format.PART_BITS
_OUTSIZE_FACTOR = 8  # An entry is outsize if it is this many times the median, plus a degree.
_ROOT = 1
_NODE_HEADER_BYTES = 4

# A cell of a node is an id, and then the low and high bounds of longitude, latitude and row number.
_CELL = numpy.dtype([("id", ">i8"), ("bounds", ">f4", (6,))])
_LOWS, _HIGHS = slice(0, None, 2), slice(1, None, 2)
_LONGITUDES, _LATITUDES = slice(0, 2), slice(2, 4)

Cells = NDArray[Any]


def fill_tree(db: sqlite3.Connection, total: int, advance: Advance) -> None:
    """Give the table ``space`` its entries, from the table ``records``."""
    if total >= WORTH_PACKING and _may_write_nodes(db):
        _pack(db, _entries(db, total, advance))
        return
    for cells in _entries(db, total, advance):
        rows = zip(cells["id"].tolist(), *cells["bounds"].T.tolist(), strict=True)
        db.executemany("INSERT INTO space VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


def _may_write_nodes(db: sqlite3.Connection) -> bool:
    try:
        db.execute("DELETE FROM space_parent")
    except sqlite3.OperationalError:  # Some builds of SQLite let nobody write those tables.
        return False
    return True


def _pack(db: sqlite3.Connection, runs: Iterator[Cells]) -> None:
    """Build the tree from its leaves up. The lowest two levels are tiled; the rest go by time."""
    writer = _NodeWriter(db)
    branches = []
    for entries in runs:
        leaves = writer.add_nodes(_tiles(entries, writer.capacity), height=0)
        branches.append(writer.add_nodes(_tiles(leaves, writer.capacity), height=1))
    cells = numpy.concatenate(branches, dtype=_CELL)
    height = 2
    while len(cells) > writer.capacity:
        cells = writer.add_nodes(_split(cells, writer.capacity), height)
        height += 1
    writer.write_node(_ROOT, cells, height)


def _entries(db: sqlite3.Connection, total: int, advance: Advance) -> Iterator[Cells]:
    """Yield the entries of each run of records."""
    sql = "SELECT start, finish, boxes FROM records WHERE rank >= ? ORDER BY rank LIMIT ?"
    milestones = numpy.empty(0)  # The times are negated, so that they ascend.
    for first in range(0, total, RUN):
        starts, finishes, boxes = zip(*db.execute(sql, (first, RUN)), strict=True)
        row_numbers = numpy.arange(first, first + len(boxes))

        is_milestone = row_numbers % _MILESTONE == 0
        new_milestones = -numpy.array(starts, float)[is_milestone]  # No date becomes NaN.
        milestones = numpy.concatenate([milestones, new_milestones[~numpy.isnan(new_milestones)]])
        starting_after_it = numpy.searchsorted(milestones, -numpy.array(finishes, float))
        reaches = numpy.minimum(row_numbers, numpy.maximum(0, starting_after_it - 1) * _MILESTONE)

        yield _cells(row_numbers, reaches, boxes)
        advance(len(boxes))


def _cells(row_numbers: NDArray[Any], reaches: NDArray[Any], packed: tuple[bytes, ...]) -> Cells:
    """Return a cell for each box of some records. `packed` has their column ``boxes``."""
    boxes = [each if len(each) == BOX_BYTES else _few_boxes(each) for each in packed]
    west, south, east, north = numpy.frombuffer(b"".join(boxes), "<f8").reshape(-1, 4).T
    box_counts = numpy.fromiter(map(len, boxes), int) // BOX_BYTES
    owners = numpy.repeat(numpy.arange(len(boxes)), box_counts)
    first_boxes = box_counts.cumsum() - box_counts
    part_numbers = numpy.arange(len(owners)) - first_boxes[owners]
    reach = reaches[owners] / file_format.ROWS_PER_DEGREE
    place = row_numbers[owners] / file_format.ROWS_PER_DEGREE

    cells = numpy.empty(len(owners), _CELL)
    cells["id"] = row_numbers[owners] << file_format.PART_BITS | part_numbers
    cells["bounds"] = _rounded_outwards(
        numpy.column_stack([west, east, south, north, reach, place])
    )
    return cells


def _few_boxes(packed: bytes) -> bytes:
    """Return from one to four boxes for a record.

    Many parts are joined by quarter of the globe, so that no entry spans the gap between two parts
    on either side of the antimeridian.
    """
    boxes = unpack_boxes(packed) or [file_format.NOWHERE]
    if len(boxes) > _MAX_ENTRIES_PER_RECORD:
        boxes = [envelope(group) for _, group in groupby(sorted(boxes), key=_quarter)]
    return pack_boxes(boxes)


def _quarter(box: Box) -> float:
    west, *_ = box
    return min(west, 179) // 90  # The longitude 180 belongs to the last quarter.


def _rounded_outwards(bounds: NDArray[numpy.float64]) -> NDArray[numpy.float32]:
    """Return single-precision bounds that hold the exact ones."""
    outwards = numpy.array([-1, 1, -1, 1, -1, 1], numpy.float32)
    rounded = bounds.astype(numpy.float32)
    moved_inwards = (rounded - bounds) * outwards < 0
    return numpy.where(moved_inwards, numpy.nextafter(rounded, outwards * numpy.inf), rounded)


def _split(cells: Cells, size: int) -> list[Cells]:
    return [cells[first : first + size] for first in range(0, len(cells), size)]


def _tiles(cells: Cells, capacity: int) -> list[Cells]:
    """Group cells into nodes by sort-tile-recursive packing: in strips, each cut into tiles.

    Outsize entries are kept apart, or each would stretch a node.
    """
    sizes = cells["bounds"][:, _HIGHS] - cells["bounds"][:, _LOWS]
    is_outsize = (sizes > _OUTSIZE_FACTOR * numpy.median(sizes, axis=0) + 1).any(axis=1)
    tiles = []
    for group in cells[~is_outsize], cells[is_outsize]:
        tiles_per_strip = max(1, math.ceil(math.sqrt(len(group) / capacity)))
        for strip in _split(_sorted_by_middle(group, _LONGITUDES), capacity * tiles_per_strip):
            tiles += _split(_sorted_by_middle(strip, _LATITUDES), capacity)
    return tiles


def _sorted_by_middle(cells: Cells, axis: slice) -> Cells:
    order: NDArray[numpy.intp] = cells["bounds"][:, axis].sum(axis=1).argsort()
    return cells[order]


class _NodeWriter:
    """Writes nodes to the R*Tree's own tables. A leaf has the height 0."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._last_number = _ROOT
        (self._node_bytes,) = db.execute("SELECT length(data) FROM space_node").fetchone()
        self.capacity: int = (self._node_bytes - _NODE_HEADER_BYTES) // _CELL.itemsize
        """How many cells a node holds."""

    def add_nodes(self, groups: list[Cells], height: int) -> Cells:
        """Write a node for each group. Return the cells by which their parents will know them."""
        in_parents = numpy.empty(len(groups), _CELL)
        for in_parent, cells in zip(in_parents, groups, strict=True):
            self._last_number += 1
            self.write_node(self._last_number, cells, height)
            in_parent["id"] = self._last_number
            in_parent["bounds"][_LOWS] = cells["bounds"][:, _LOWS].min(axis=0)
            in_parent["bounds"][_HIGHS] = cells["bounds"][:, _HIGHS].max(axis=0)
        return in_parents

    def write_node(self, number: int, cells: Cells, height: int) -> None:
        """Write one node, and note that its cells are in it."""
        tree_depth = height if number == _ROOT else 0  # Only the root's header has this.
        data = tree_depth.to_bytes(2) + len(cells).to_bytes(2) + cells.tobytes()
        padded = data.ljust(self._node_bytes, b"\0")
        self._db.execute("REPLACE INTO space_node VALUES (?, ?)", (number, padded))
        table = "space_parent" if height else "space_rowid"
        rows = zip(cells["id"].tolist(), repeat(number))
        self._db.executemany(f"INSERT INTO {table} VALUES (?, ?)", rows)
