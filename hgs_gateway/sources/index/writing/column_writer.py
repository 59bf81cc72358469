"""Write each field as a column, and find its type. `storage.columns` says what a column is.

Cells wait in a temporary file, the *spool*, and one run of one column is in memory at a time.
"""

import marshal
import os
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple, cast

import numpy
import zstandard
from numpy.typing import NDArray

from hgs_gateway.ingest.detect.types import TypeGuess
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.rows import HELD_BYTES, MAX_COLUMNS
from hgs_gateway.model.fields import DataType, Derived, FieldType, own_datetime
from hgs_gateway.model.record import Core, Record, leaves
from hgs_gateway.model.search.summary import day_of
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.index.storage.file_format import DAY_KEY, FIELD_PREFIX, column_key
from hgs_gateway.sources.index.writing import decimals
from hgs_gateway.sources.index.writing.term_writer import TermWriter

RUN = 250_000
"""How many records have their cells of one column sorted in memory together."""
CHUNK = 1 << 20
"""How many of an array's members go in one blob."""
_BATCH = 2000
_MAX_RUN_BYTES = 2 * HELD_BYTES
_MAX_KEYS = 2 * MAX_COLUMNS  # Nested values have columns too, and there may be no end of them.
_PLAIN_TYPES = {str, int, float, type(None)}

# Every record has these parts. `ColumnWriter.add` gives their cells in this order.
_DERIVED = (Derived.ADDRESS, Derived.START, Derived.END, Derived.MODIFIED, Derived.DATETIME)
_PART_KEYS = (*map(column_key, Core), *map(column_key, _DERIVED), DAY_KEY)
_DATETIME_KEY = column_key(Derived.DATETIME)
_FIXED_TYPES = {
    column_key(Core.KEYWORDS): DataType.TEXT,
    column_key(Derived.ADDRESS): DataType.TEXT,
    column_key(Derived.START): DataType.INSTANT,
    column_key(Derived.END): DataType.INSTANT,
    column_key(Derived.MODIFIED): DataType.INSTANT,
    _DATETIME_KEY: DataType.INSTANT,
    DAY_KEY: DataType.NUMBER,
}


class _SpooledBatch(NamedTuple):
    """Where the spool has one column's cells for a batch of records."""

    first_record: int
    offset: int
    length: int


def write_array(db: sqlite3.Connection, name: str, values: NDArray[Any]) -> None:
    """Store an array for `ColumnStore.array`. Even an empty one has a chunk, to give its type."""
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    for number, first in enumerate(range(0, max(1, len(values)), CHUNK)):
        chunk = values[first : first + CHUNK].astype(values.dtype.newbyteorder("<"))
        data = chunk.dtype.str.encode() + compressor.compress(chunk.tobytes())
        db.execute("INSERT INTO blobs VALUES (?, ?, ?)", (name, number, data))


def _scratch_file() -> IO[bytes]:
    """Open a temporary file where SQLite would. Unlike /tmp, /var/tmp is never in memory."""
    for folder in os.environ.get("SQLITE_TMPDIR"), os.environ.get("TMPDIR"), "/var/tmp":
        if folder and os.access(folder, os.W_OK):
            return TemporaryFile(dir=folder)
    return TemporaryFile()


class ColumnWriter:
    """Takes a segment's records one by one, and then writes all their columns.

    `stored_decimals` names the fields in which records that come from an index, and not from their
    source, may have decimals as text.
    """

    def __init__(self, layout: Layout, stored_decimals: Collection[str]) -> None:
        self._layout = layout
        self._stored_decimals = stored_decimals
        self._decimal_fields = set(stored_decimals)
        self._core_names = {column_key(core): getattr(layout.fields, core.value) for core in Core}
        """The source's own names for the id, the title and so on, by their columns' keys."""

        self._spool = _scratch_file()
        self._spooled: dict[str, list[_SpooledBatch]] = {}
        self._spooled_records = 0
        self._guesses: dict[str, TypeGuess] = {}
        self._not_scalar: set[str] = set()
        """The keys that get no column, so that only the records have their values."""
        self._has_own_datetimes = False

        self._batch_parts: list[tuple[object, ...]] = []
        self._batch_fields: list[Mapping[str, object]] = []
        self._batch_bytes = 0

    def add(self, record: Record, size: int) -> None:
        """Take the next record, which has about `size` bytes."""
        start, end = record.period or (None, None)
        datetime = own_datetime(record) if record.document else start
        if datetime != start:
            self._has_own_datetimes = True
        parts = (
            record.id,
            record.title,
            record.description,
            record.keywords or None,
            record.creator,
            record.type,
            record.uri or record.link,
            start,
            end,
            record.modified,
            datetime,
            day_of(record.period),
        )
        self._batch_parts.append(parts)
        self._batch_fields.append(record.fields)
        self._batch_bytes += size
        if len(self._batch_parts) >= _BATCH or self._batch_bytes > HELD_BYTES:
            self._spool_batch()

    def write(self, db: sqlite3.Connection, arrivals: NDArray[Any]) -> dict[str, DataType]:
        """Write the columns, and return the type of each of the source's fields.

        For each row number, `arrivals` has the place of its record in the order of `add`.
        """
        self._spool_batch()
        left_out = set(self._not_scalar)
        if not self._has_own_datetimes:  # That column would only repeat the start.
            left_out.add(_DATETIME_KEY)
        types = {}
        with self._spool:
            for key in self._spooled:
                data_type = self._known_type(key) or self._guesses[key].data_type
                if self._is_source_field(key):
                    types[self._field_name(key)] = data_type
                if key not in left_out:
                    self._write_column(db, key, data_type.element, arrivals)
        db.executemany(
            "INSERT INTO columns (name) VALUES (?)", [(key,) for key in self._not_scalar]
        )
        decimals.write_decimal_fields(db, self._decimal_fields)
        return types

    def _spool_batch(self) -> None:
        """Turn the batch of records into columns, and move those to the spool."""
        if not self._batch_parts:
            return
        for key, cells in zip(_PART_KEYS, zip(*self._batch_parts, strict=True), strict=True):
            self._spool_cells(key, cells)
        for name in _names_in(self._batch_fields):
            self._spool_field(name, [fields.get(name) for fields in self._batch_fields])
        self._spooled_records += len(self._batch_parts)
        self._batch_parts, self._batch_fields = [], []
        self._batch_bytes = 0

    def _spool_field(self, name: str, cells: list[object]) -> None:
        """Spool a field's cells. If any is an object, each value nested in it gets a column."""
        if dict not in map(type, cells):
            self._spool_cells(column_key(name), cells)
            return
        self._not_scalar.add(column_key(name))
        nested = [dict(leaves({name: cell})) if isinstance(cell, dict) else {} for cell in cells]
        for inner_name in _names_in(nested):
            self._spool_cells(column_key(inner_name), [each.get(inner_name) for each in nested])

    def _spool_cells(self, key: str, cells: Sequence[object]) -> None:
        """Add one column's cells for the current batch to the spool, and note what type they are.

        Once there are too many columns, a new one is dropped.
        """
        if key not in self._spooled and len(self._spooled) > _MAX_KEYS:
            return
        batches = self._spooled.setdefault(key, [])
        if batches and batches[-1].first_record == self._spooled_records:
            self._not_scalar.add(key)  # Both a column and a nested value have this name.

        are_plain = set(map(type, cells)) <= _PLAIN_TYPES
        if self._known_type(key) is None:
            self._guess_from(key, set(cells) if are_plain else cells)
        if not are_plain and decimals.has_decimals(cells):
            self._decimal_fields.add(self._field_name(key))

        data = marshal.dumps(list(cells) if are_plain else [_as_stored(cell) for cell in cells])
        offset = self._spool.seek(0, os.SEEK_END)
        self._spool.write(data)
        batches.append(_SpooledBatch(self._spooled_records, offset, len(data)))

    def _is_source_field(self, key: str) -> bool:
        """Tell whether a column's type is that of one of the source's own columns."""
        if key in _FIXED_TYPES:
            return False
        return key.startswith(FIELD_PREFIX) or bool(self._core_names[key])

    def _field_name(self, key: str) -> str:
        return self._core_names.get(key) or key.removeprefix(FIELD_PREFIX)

    def _known_type(self, key: str) -> DataType | None:
        """Return a column's type, or None if it must be guessed from the cells."""
        if key in _FIXED_TYPES:
            return _FIXED_TYPES[key]
        if self._layout.typing == "none":
            return None
        if key in self._core_names:
            # A record's id and title are always texts, so the layout must say what they were.
            return self._layout.types.get(self._field_name(key), DataType.TEXT)
        if self._layout.typing == "values":
            return None
        return self._layout.types.get(self._field_name(key))

    def _guess_from(self, key: str, cells: Iterable[object]) -> None:
        """Take some more of a column's cells into account for its type."""
        is_typed = self._layout.typing != "none"
        if key not in self._guesses:
            self._guesses[key] = TypeGuess(is_typed=is_typed)
        if is_typed and self._field_name(key) in self._stored_decimals:
            cells = map(decimals.with_decimals_restored, cells)
        self._guesses[key].add(cells)

    def _write_column(
        self, db: sqlite3.Connection, key: str, kind: FieldType, arrivals: NDArray[Any]
    ) -> None:
        """Write one column's terms, its codes by row number, and its row in ``columns``."""
        if kind is FieldType.MIXED:  # Such values have no one order, so they go as texts.
            kind = FieldType.TEXT
        with _scratch_file() as scratch:
            terms = TermWriter(key, kind, self._spooled_records, scratch)
            for run in _runs(self._spooled[key]):
                terms.add_run((batch.first_record, self._unspool(batch)) for batch in run)
            codes = terms.write(db)
        # The type has room for one code more, which `within` needs for the end of a range.
        write_array(db, key, codes[arrivals].astype(numpy.min_scalar_type(terms.size + 1)))
        description = key, kind, terms.size, terms.is_ordered
        db.execute("INSERT INTO columns VALUES (?, ?, ?, ?)", description)

    def _unspool(self, batch: _SpooledBatch) -> list[Any]:
        self._spool.seek(batch.offset)
        return cast("list[Any]", marshal.loads(self._spool.read(batch.length)))


def _names_in(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """Return the names that any of some rows has, in the order in which they first come."""
    return list(dict.fromkeys(chain.from_iterable(rows)))


def _runs(batches: list[_SpooledBatch]) -> Iterator[list[_SpooledBatch]]:
    """Group a column's batches into runs that are small enough to sort in memory."""
    run: list[_SpooledBatch] = []
    run_bytes = 0
    for batch in batches:
        if run and (batch.first_record - run[0].first_record >= RUN or run_bytes > _MAX_RUN_BYTES):
            yield run
            run = []
            run_bytes = 0
        run.append(batch)
        run_bytes += batch.length
    yield run


def _as_stored(cell: object) -> object:
    """Return a cell as it will be read back from its record, but hashable."""
    if type(cell) in (list, tuple):
        members = cast("list[object]", cell)
        return tuple(each if type(each) in _PLAIN_TYPES else as_text(each) for each in members)
    return cell if type(cell) in _PLAIN_TYPES else as_text(cell)
