"""Write each field as a column: its distinct values in order, and each record's number among them.

Cells wait in a temporary file, and one run of one column is in memory at a time.
"""

import heapq
import json
import marshal
import os
import sqlite3
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, count, starmap
from operator import itemgetter, length_hint
from tempfile import TemporaryFile
from typing import IO, Any, cast

import numpy
import zstandard
from numpy.typing import NDArray

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest.detect.types import TypeGuess
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.rows import HELD_BYTES, MAX_COLUMNS
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.fields import READERS, DataType, Derived, Field, FieldType, own_datetime
from hgs_gateway.model.record import Core, Record, leaves
from hgs_gateway.model.search.order import SORTED_CHARACTERS
from hgs_gateway.model.search.summary import day_of, middle_of
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.corners import corners_of
from hgs_gateway.sources.index.storage.records import BOX_BYTES, pack_boxes, unpack_boxes

RUN = 250_000
CHUNK = 1 << 20  # Of an array, in one blob.
_BATCH = 2000
_NOWHERE = pack_boxes([file_format.NOWHERE])
_PLAIN = {str, int, float, type(None)}
_PARTS = (*Core, Derived.ADDRESS, Derived.START, Derived.END, Derived.MODIFIED, Derived.DATETIME)
_PART_TYPES = {
    "START": DataType.INSTANT,
    "END": DataType.INSTANT,
    "MODIFIED": DataType.INSTANT,
    "DATETIME": DataType.INSTANT,
    "day": DataType.NUMBER,
    "KEYWORDS": DataType.TEXT,
    "ADDRESS": DataType.TEXT,
}


def write_array(db: sqlite3.Connection, name: str, whole: NDArray[Any]) -> None:
    compress = zstandard.ZstdCompressor(1, write_checksum=True).compress
    for number, first in enumerate(range(0, max(1, len(whole)), CHUNK)):
        chunk = whole[first : first + CHUNK].astype(whole.dtype.newbyteorder("<"))
        data = chunk.dtype.str.encode() + compress(chunk.tobytes())
        db.execute("INSERT INTO blobs VALUES (?, ?, ?)", (name, number, data))


def _scratch() -> IO[bytes]:
    """Where SQLite puts its own. It prefers /var/tmp, which unlike /tmp is never memory."""
    folders = (*map(os.environ.get, ("SQLITE_TMPDIR", "TMPDIR")), "/var/tmp")
    return TemporaryFile(dir=next((f for f in folders if f and os.access(f, os.W_OK)), None))


class ColumnWriter:
    def __init__(self, layout: Layout, *, are_stored: bool) -> None:
        self._layout, self._are_stored, self._spool = layout, are_stored, _scratch()
        self._batches: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
        """For each column: the first row, the place in the spool, and the length."""
        self._guesses: dict[str, TypeGuess] = {}
        self._not_scalar: set[str] = set()
        self._unneeded = {Derived.DATETIME.name}
        """For as long as it only repeats the start."""
        self._parts: list[tuple[object, ...]] = []
        self._fields: list[Mapping[str, object]] = []
        self._count = self._size = 0
        self._names = {
            file_format.column_key(core): getattr(layout.fields, core.value) for core in Core
        }

    def add(self, r: Record, size: int) -> None:
        start, end = r.period or (None, None)
        texts = r.id, r.title, r.description, r.keywords or None, r.creator, r.type, r.uri or r.link
        if (own := own_datetime(r) if r.document else start) != start:
            self._unneeded.clear()
        self._parts.append((*texts, start, end, r.modified, own, day_of(r.period)))
        self._fields.append(r.fields)
        self._size += size
        if len(self._parts) >= _BATCH or self._size > HELD_BYTES:
            self._flush()

    def _flush(self) -> None:
        keys = [*map(file_format.column_key, _PARTS), "day"]
        for key, cells in zip(keys, zip(*self._parts, strict=True), strict=False):
            self._keep(key, cells)
        self._keep_fields(self._fields)
        self._count += len(self._parts)
        self._parts, self._fields, self._size = [], [], 0

    def _keep_fields(self, rows: Sequence[Mapping[str, object]]) -> None:
        for name in dict.fromkeys(chain.from_iterable(rows)):
            cells = [row.get(name) for row in rows]
            if dict in map(type, cells):
                self._not_scalar.add(file_format.column_key(name))
                nested = [dict(leaves({name: c})) if isinstance(c, dict) else {} for c in cells]
                for inner in dict.fromkeys(chain.from_iterable(nested)):
                    self._keep(file_format.column_key(inner), [row.get(inner) for row in nested])
            else:
                self._keep(file_format.column_key(name), cells)

    def _keep(self, key: str, cells: Sequence[object]) -> None:
        if key not in self._batches and len(self._batches) > 2 * MAX_COLUMNS:
            return
        if self._batches[key][-1:] and self._batches[key][-1][0] == self._count:
            self._not_scalar.add(key)  # Both a column and a nested value have this name.
        is_plain = set(map(type, cells)) <= _PLAIN
        if self._declared(key) is None:
            # A decimal comes back from an index as text.
            known = self._layout.types.get(self._name(key))
            may_be_text = self._are_stored and known and known.element is FieldType.NUMBER
            guess = TypeGuess(is_typed=self._layout.typing != "none" and not may_be_text)
            self._guesses.setdefault(key, guess).add(set(cells) if is_plain else cells)
        data = marshal.dumps(list(cells if is_plain else map(_plain, cells)))
        self._batches[key].append((self._count, self._spool.seek(0, os.SEEK_END), len(data)))
        self._spool.write(data)

    def _name(self, key: str) -> str:
        return self._names.get(key) or key.removeprefix("column ")

    def _declared(self, key: str) -> DataType | None:
        """A record's id and title are texts, so a typed source's sample must say what they were."""
        typing = self._layout.typing
        if (
            key in _PART_TYPES
            or typing == "none"
            or (typing == "values" and key not in self._names)
        ):
            return _PART_TYPES.get(key)
        return self._layout.types.get(
            self._name(key), DataType.TEXT if key in self._names else None
        )

    def write(self, db: sqlite3.Connection, staged: NDArray[Any]) -> dict[str, DataType]:
        """`staged` has the number of the record at each rank. Returns the fields' types."""
        self._flush()
        types = {}
        with self._spool:
            for key in self._batches:
                kind = self._declared(key) or self._guesses[key].data_type
                if key.startswith("column ") or (key not in _PART_TYPES and self._names[key]):
                    types[self._name(key)] = kind
                if key not in self._not_scalar | self._unneeded:
                    # Values of several types have no one order, so they are kept in that of texts.
                    element = FieldType.TEXT if kind.element is FieldType.MIXED else kind.element
                    self._write_column(db, key, Field(key, element), staged)
        db.executemany("INSERT INTO columns (name) VALUES (?)", zip(self._not_scalar))
        return types

    def _write_column(
        self, db: sqlite3.Connection, key: str, field: Field, staged: NDArray[Any]
    ) -> None:
        codes = numpy.zeros(self._count, numpy.uint32)
        with _scratch() as file:
            runs, total = [], 0
            for batches in self._runs(key):
                more, terms = self._run(batches, field, codes, total, file)
                total += more
                runs.append(terms)
            numbers = array("I", bytes(4 * total + 4))
            block, size, is_ordered, has_lists, last, last_value = [], 0, True, False, None, None
            for is_typed, value, _, number, cell in heapq.merge(*runs):
                if cell != last:
                    if not is_typed or value == last_value or length_hint(cell) > SORTED_CHARACTERS:
                        is_ordered = False
                    has_lists |= type(cell) is tuple
                    block.append(cell)
                    size, last, last_value = size + 1, cell, value
                    if len(block) == file_format.BLOCK:
                        _write_block(db, key, size, block)
                numbers[number] = size
            _write_block(db, key, size, block)
        codes = numpy.frombuffer(numbers, numpy.uint32)[codes]
        write_array(db, key, codes[staged].astype(numpy.min_scalar_type(size + 1)))
        facts = key, field.type, size, is_ordered and not has_lists
        db.execute("INSERT INTO columns VALUES (?, ?, ?, ?)", facts)

    def _runs(self, key: str) -> Iterator[list[tuple[int, int, int]]]:
        run: list[tuple[int, int, int]] = []
        for batch in self._batches[key]:
            if run and (batch[0] - run[0][0] >= RUN or sum(b[2] for b in run) > 2 * HELD_BYTES):
                yield run
                run = []
            run.append(batch)
        yield run

    def _run(
        self,
        batches: list[tuple[int, int, int]],
        field: Field,
        codes: NDArray[Any],
        before: int,
        file: IO[bytes],
    ) -> tuple[int, Iterator[Any]]:
        """Number a run's cells on from those `before`, and set its terms aside in order."""
        seen: dict[object, int] = defaultdict(count(before + 1).__next__, {None: 0, "": 0})
        for first, offset, length in batches:
            self._spool.seek(offset)
            cells = marshal.loads(self._spool.read(length))
            codes[first : first + len(cells)] = list(map(seen.__getitem__, cells))
        read = READERS[field.type]
        # Cells that are not of the type come first. Those of one value go by their spelling.
        del seen[None], seen[""]
        terms = [
            (v is not None, v if v is not None else 0, "" if v == cell else repr(cell), n, cell)
            for (cell, n), v in zip(seen.items(), map(read, seen), strict=True)
        ]
        terms.sort(key=itemgetter(1) if _are_plain(terms) else None)
        pieces = []
        for at in range(0, len(terms), step := max(1, len(terms) // 500)):
            pieces.append(
                (file.seek(0, os.SEEK_END), file.write(marshal.dumps(terms[at : at + step])))
            )

        def read_back(offset: int, length: int) -> Any:
            return marshal.loads(os.pread(file.fileno(), length, offset))

        file.flush()
        return len(terms), chain.from_iterable(starmap(read_back, pieces))


def _are_plain(terms: list[Any]) -> bool:
    return all(map(itemgetter(0), terms)) and not any(map(itemgetter(2), terms))


def _plain(cell: object) -> object:
    """As it will be read back from its record, but fit to be a key."""
    if type(cell) in (list, tuple):
        return tuple(m if type(m) in _PLAIN else as_text(m) for m in cast("list[object]", cell))
    return cell if type(cell) in _PLAIN else as_text(cell)


def _write_block(db: sqlite3.Connection, key: str, size: int, block: list[object]) -> None:
    """JSON, with Python's own words for the infinities. Empties the block."""
    if block:
        data = zlib.compress(json.dumps(block, separators=(",", ":")).encode(), 1)
        db.execute(
            "INSERT INTO blobs VALUES (?, ?, ?)",
            (f"terms of {key}", (size - 1) // file_format.BLOCK, data),
        )
        block.clear()


def write_places(db: sqlite3.Connection, total: int) -> None:
    """Each part's envelope, the first of each record at its rank and the others after them all."""
    firsts, others, owners = numpy.empty((4, total), "f4"), [], []
    middles = numpy.zeros((3, total), "u2")
    rows, corners = db.execute("SELECT boxes, wkb FROM records ORDER BY rank"), [corners_of([])]
    for first in range(0, total, _BATCH):
        packed, wkbs = zip(*rows.fetchmany(_BATCH), strict=True)
        corners.append(corners_of(wkbs))
        heads = b"".join([boxes[:BOX_BYTES] or _NOWHERE for boxes in packed])
        firsts[:, first : first + _BATCH] = numpy.frombuffer(heads, "<f8").reshape(-1, 4).T
        parts = list(map(unpack_boxes, packed))
        found = [
            middle_of(box_around(boxes)) if boxes else (0, 0, file_format.UNLOCATED)
            for boxes in parts
        ]
        middles[:, first : first + _BATCH] = numpy.array(found).T
        for rank, boxes in enumerate(parts, first):
            if boxes[1:]:
                others += boxes[1:]
                owners += [rank] * (len(boxes) - 1)
    bounds = numpy.concatenate([firsts, numpy.array(others, "f4").reshape(-1, 4).T], axis=1)
    for name, whole in zip((*BOUNDS_ROLES, "x", "y", "breadth"), (*bounds, *middles), strict=True):
        write_array(db, name, whole)
    write_array(db, "owners", numpy.array(owners, "u4"))
    write_array(db, "corners", numpy.concatenate(corners))
    for name, sql in {
        "phrase": "SELECT ifnull(phrase, 0) FROM keys ORDER BY rank",
        "intermittent": "SELECT rank FROM records WHERE periods IS NOT NULL",
    }.items():
        whole = numpy.fromiter(chain.from_iterable(db.execute(sql)), "u4")
        write_array(db, name, whole.astype("u2") if name == "phrase" else whole)
