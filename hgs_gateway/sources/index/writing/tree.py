"""Fill the R*Tree in bulk.

Inserting entries one at a time would take a fifth of a build. So nodes are packed here and
written to the tree's own tables, in the layout that SQLite's ``rtree.c`` documents and that every
database file with an R*Tree depends on. Each run of ranks is tiled by place, so that a node is
narrow in time and in space.
"""

import math
import sqlite3
from collections.abc import Callable, Iterator
from itertools import groupby, repeat
from typing import Any

import numpy
from numpy.typing import NDArray

from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.records import BOX_BYTES, pack_boxes, unpack_boxes

WORTH_PACKING = 5000
RUN = 40_000
_MILESTONE = 64  # Ranks between the start times that are kept to estimate a record's reach.
_ROOT = 1
# An id, and then the low and high bounds of longitude, latitude and rank.
_CELL = numpy.dtype([("id", ">i8"), ("bounds", ">f4", (6,))])

Cells = NDArray[Any]


def fill_tree(db: sqlite3.Connection, total: int, advance: Callable[[int], object]) -> None:
    if total < WORTH_PACKING or not _may_write_nodes(db):
        for cells in _entries(db, total, advance):
            rows = zip(cells["id"].tolist(), *cells["bounds"].T.tolist(), strict=True)
            db.executemany("INSERT INTO space VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        return
    packer, level = _Packer(db), []
    for cells in _entries(db, total, advance):
        leaves = packer.nodes(_tiles(cells, packer.capacity), depth=0)
        level.append(packer.nodes(_tiles(leaves, packer.capacity), depth=1))
    cells, depth = numpy.concatenate(level, dtype=_CELL), 2
    while len(cells) > packer.capacity:
        cells, depth = packer.nodes(_runs(cells, packer.capacity), depth), depth + 1
    packer.write(_ROOT, cells, depth)


def _may_write_nodes(db: sqlite3.Connection) -> bool:
    try:
        db.execute("DELETE FROM space_parent")
    except sqlite3.OperationalError:  # Some builds of SQLite let nobody write those tables.
        return False
    return True


def _entries(
    db: sqlite3.Connection, total: int, advance: Callable[[int], object]
) -> Iterator[Cells]:
    milestones = numpy.empty(0)  # Negated, so that they ascend.
    for first in range(0, total, RUN):
        rows = db.execute(
            "SELECT start, finish, boxes FROM records WHERE rank >= ? ORDER BY rank LIMIT ?",
            (first, RUN),
        )
        starts, finishes, packed = zip(*rows, strict=True)
        ranks = numpy.arange(first, first + len(packed))
        dated = -numpy.array(starts, float)[ranks % _MILESTONE == 0]
        milestones = numpy.concatenate([milestones, dated[~numpy.isnan(dated)]])
        # A record's reach is a rank no later than the first that starts within its period.
        later = numpy.searchsorted(milestones, -numpy.array(finishes, float))
        reaches = numpy.minimum(ranks, numpy.maximum(0, later - 1) * _MILESTONE)
        packed = tuple(boxes if len(boxes) == BOX_BYTES else _few(boxes) for boxes in packed)
        counts = numpy.fromiter(map(len, packed), int) // BOX_BYTES
        west, south, east, north = numpy.frombuffer(b"".join(packed), "<f8").reshape(-1, 4).T
        owners = numpy.repeat(numpy.arange(len(packed)), counts)
        numbers = numpy.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        along = numpy.stack([reaches, ranks])[:, owners] / file_format.RANKS_PER_DEGREE
        cells = numpy.empty(len(owners), _CELL)
        cells["id"] = ranks[owners] << file_format.PART_BITS | numbers
        cells["bounds"] = _outwards(numpy.column_stack([west, east, south, north, *along]))
        yield cells
        advance(len(packed))


def _few(packed: bytes) -> bytes:
    """Many parts are joined by quarter of the globe, so that no entry spans the meridian's gap."""
    boxes = unpack_boxes(packed) or [file_format.NOWHERE]
    if len(boxes) > 1 << file_format.PART_BITS:
        quarters = groupby(sorted(boxes), key=lambda box: min(box[0], 179) // 90)
        boxes = [envelope(group) for _, group in quarters]
    return pack_boxes(boxes)


def _outwards(bounds: NDArray[numpy.float64]) -> NDArray[numpy.float32]:
    """Single-precision bounds that hold the exact ones."""
    rounded, way = bounds.astype(numpy.float32), numpy.array([-1, 1] * 3, numpy.float32)
    inside = (rounded - bounds) * way < 0
    return numpy.where(inside, numpy.nextafter(rounded, way * numpy.inf), rounded)


def _runs(cells: Cells, size: int) -> list[Cells]:
    return [cells[first : first + size] for first in range(0, len(cells), size)]


def _tiles(cells: Cells, capacity: int) -> list[Cells]:
    """Sort-tile-recursive packing. Outsize entries are kept apart, or each would stretch a node."""
    sizes = cells["bounds"][:, 1::2] - cells["bounds"][:, ::2]
    outsize = (sizes > 8 * numpy.median(sizes, axis=0) + 1).any(axis=1)
    tiles = []
    for some in cells[~outsize], cells[outsize]:
        strip = capacity * max(1, math.ceil(math.sqrt(len(some) / capacity)))
        for column in _runs(some[some["bounds"][:, :2].sum(axis=1).argsort()], strip):
            tiles += _runs(column[column["bounds"][:, 2:4].sum(axis=1).argsort()], capacity)
    return tiles


class _Packer:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db, self._last = db, _ROOT
        (self._size,) = db.execute("SELECT length(data) FROM space_node").fetchone()
        self.capacity: int = (self._size - 4) // _CELL.itemsize

    def nodes(self, groups: list[Cells], depth: int) -> Cells:
        """Write a node for each group. Returns the cells by which their parents will know them."""
        parents = numpy.empty(len(groups), _CELL)
        for parent, cells in zip(parents, groups, strict=True):
            self._last += 1
            self.write(self._last, cells, depth)
            parent["id"] = self._last
            parent["bounds"][::2] = cells["bounds"][:, ::2].min(axis=0)
            parent["bounds"][1::2] = cells["bounds"][:, 1::2].max(axis=0)
        return parents

    def write(self, number: int, cells: Cells, depth: int) -> None:
        data = (depth * (number == _ROOT)).to_bytes(2) + len(cells).to_bytes(2) + cells.tobytes()
        self._db.execute(
            "REPLACE INTO space_node VALUES (?, ?)", (number, data.ljust(self._size, b"\0"))
        )
        table = "space_parent" if depth else "space_rowid"
        self._db.executemany(
            f"INSERT INTO {table} VALUES (?, ?)", zip(cells["id"].tolist(), repeat(number))
        )
