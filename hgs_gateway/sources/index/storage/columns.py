"""Read an index's columns.

A column is dictionary-encoded. Its *terms* are its distinct cells, sorted and compressed in blocks.
Each record has a *code*: the place of its cell among the terms, from 1, or 0 if it has none. So a
test is made once for each term, and the records are then picked by their codes, with NumPy.
"""

import json
import math
import weakref
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Sequence
from operator import attrgetter, length_hint
from typing import Any, NamedTuple, cast

import numpy
import zstandard
from numpy.typing import NDArray

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import READERS, Derived, Field, FieldType
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.cache import CACHE
from hgs_gateway.sources.index.storage.connections import Connections
from hgs_gateway.sources.index.storage.file_format import TERMS_PER_BLOCK

Array = NDArray[Any]

TERMS_PER_SEARCH = 20
"""Searching a column for one value costs about as much as testing this many of its terms."""

_DTYPE_LENGTH = 3  # Each chunk of an array begins with its NumPy type, such as "<u4".
_BYTES_PER_TERM = 60  # This is roughly what Python takes for one, besides its characters.
_ANSWERED_BY_COLUMNS = (
    Derived.ADDRESS,
    Derived.START,
    Derived.END,
    Derived.MODIFIED,
    Derived.DATETIME,
    Derived.NOTHING,
)


def within(codes: Array, span: range) -> Array:
    """Return a mask of the codes that are in a range.

    One comparison does it, since unsigned codes below the range wrap round to above it.
    """
    return cast(Array, codes - codes.dtype.type(span.start) < len(span))


class ColumnStore:
    """The columns and other arrays of one file, which has `total` records."""

    def __init__(self, db: Connections, total: int) -> None:
        self.db = db
        self.total = total
        self._descriptions = {key: rest for key, *rest in db.rows("SELECT * FROM columns")}
        self._cache_key = object()  # It is not `self`, which the cache would then keep alive.
        weakref.finalize(self, CACHE.forget, self._cache_key)

    def live_mask(self, removed: Sequence[int], rows: slice) -> Array:
        """Return a mask over a range of row numbers, of those that are not `removed`."""
        mask = numpy.ones(rows.stop - rows.start, bool)
        if removed:
            gone = removed[bisect_left(removed, rows.start) : bisect_left(removed, rows.stop)]
            mask[numpy.asarray(gone, numpy.intp) - rows.start] = False
        return mask

    def cached(self, name: Hashable, make: Callable[[], Array]) -> Array:
        """Return an array that depends only on this file, making it if it is not in memory."""
        return CACHE.get(self._cache_key, name, make, attrgetter("nbytes"))

    def array(self, name: str) -> Array:
        """Return a stored array. A damaged one raises ValueError."""

        def read() -> Array:
            chunks = self.db.rows("SELECT data FROM blobs WHERE name = ? ORDER BY number", [name])
            return numpy.concatenate([_unpack_chunk(data) for (data,) in chunks])

        return self.cached(name, read)

    def block(self, key: str, number: int) -> list[Any]:
        """Return one block of a column's terms. A damaged one raises ValueError."""

        def read() -> list[Any]:
            """Fetch and decompress the block, when the cache lacks it."""
            sql = "SELECT data FROM blobs WHERE name = ? AND number = ?"
            data = self.db.value(sql, (f"terms of {key}", number))
            try:
                return cast("list[Any]", json.loads(zlib.decompress(data)))
            except zlib.error as error:
                raise ValueError(str(error)) from None

        return CACHE.get(self._cache_key, (key, number), read, _size_of_block)

    def has(self, name: FieldName | Derived) -> bool:
        """Tell whether the file lists a column under exactly this name."""
        return file_format.column_key(name) in self._descriptions

    def __getitem__(self, name: object) -> "StoredColumn":
        """Return the column of a field that is known to have one."""
        return cast(StoredColumn, self.column(name))

    def column(self, name: object) -> "StoredColumn | None":
        """Return a field's column, or None if only the records themselves have its values."""
        if name is Derived.DATETIME and not self.has(Derived.DATETIME):
            name = Derived.START  # It is left out where it would only repeat the start.
        if not (isinstance(name, str | Core) or name in _ANSWERED_BY_COLUMNS):
            return None
        key = file_format.column_key(cast(FieldName, name))
        may_be_nested = isinstance(name, str) and "." in name
        if may_be_nested and key not in self._descriptions:
            return None
        return self._column_at(key)

    def day_column(self) -> "StoredColumn":
        """Return the column of the day under which a summary counts each record."""
        return cast(StoredColumn, self._column_at(file_format.DAY_KEY))

    def _column_at(self, key: str) -> "StoredColumn | None":
        """Return the column with a stored key: an empty one if absent, or None for objects."""
        if key not in self._descriptions:  # No record has a value for it.
            return StoredColumn(self, key, FieldType.TEXT, size=0, is_ordered=False)
        type_name, size, is_ordered = self._descriptions[key]
        if not type_name:  # Its cells are objects, which have no column.
            return None
        return StoredColumn(self, key, FieldType(type_name), size, bool(is_ordered))


def _unpack_chunk(data: bytes) -> Array:
    try:
        content = zstandard.decompress(data[_DTYPE_LENGTH:])
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None
    return numpy.frombuffer(content, data[:_DTYPE_LENGTH].decode())


def _size_of_block(block: list[Any]) -> int:
    return _BYTES_PER_TERM * len(block) + sum(map(length_hint, block))


class StoredColumn(NamedTuple):
    """One field's terms, and each record's code."""

    store: ColumnStore
    key: str
    type: FieldType
    size: int
    """How many terms it has."""
    is_ordered: bool
    """Whether each term is one value of the type, and greater than the one before."""

    @property
    def codes(self) -> Array:
        """Each record's code, by row number."""
        if not self.size:
            return numpy.broadcast_to(numpy.uint8(0), self.store.total)
        return self.store.array(self.key)

    @property
    def block_count(self) -> int:
        return math.ceil(self.size / TERMS_PER_BLOCK)

    @property
    def has_several_cells(self) -> bool:
        """Whether each term is a list of cells, as a record's keywords are, and not one cell."""
        return self.key == Core.KEYWORDS.name

    def block(self, number: int) -> list[Any]:
        """Return one block of the terms."""
        return self.store.block(self.key, number)

    def cells(self, code: int) -> list[Any]:
        """Return the cells of a record that has this code, as `Record.values` would."""
        if not code:
            return []
        number, place = divmod(code - 1, TERMS_PER_BLOCK)
        term = self.store.block(self.key, number)[place]
        return cast("list[Any]", term) if self.has_several_cells else [term]

    def map_cells(self, function: Callable[[list[Any]], object], deadline: Deadline) -> list[Any]:
        """Apply a function to the cells of every code, and return the results by code."""
        results = [function([])]
        for number in range(self.block_count):
            deadline.check()
            if self.has_several_cells:
                results += [function(term) for term in self.block(number)]
            else:
                results += [function([term]) for term in self.block(number)]
        return results

    def is_in_order_of(self, field: Field) -> bool:
        """Tell whether codes compare as a field's values do."""
        return self.is_ordered and field.type is self.type and not (field.default or field.rewrites)

    def codes_between(
        self, low: Any, high: Any, *, includes_low: bool = True, includes_high: bool = True
    ) -> range:
        """Return the codes of the values between two bounds. None is no bound.

        `includes_low` and `includes_high` say whether the bounds themselves are included.
        """
        first, stop = 1, self.size + 1
        if low is not None:
            first = self._bisect(low, bisect_left if includes_low else bisect_right)
        if high is not None:
            stop = self._bisect(high, bisect_right if includes_high else bisect_left)
        return range(first, stop)

    def _bisect(self, value: Any, bisect: Callable[..., int]) -> int:
        """Return the code at which a value would stand: first its block, then its place there."""
        if not self.size:
            return 1
        read = READERS[self.type]
        later_blocks = range(1, self.block_count)
        number = bisect(later_blocks, value, key=lambda later: read(self.block(later)[0]))
        return 1 + number * TERMS_PER_BLOCK + bisect(self.block(number), value, key=read)
