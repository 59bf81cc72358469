"""Read an index's columns. Their arrays are kept in memory, up to one limit for all indexes."""

import json
import threading
import weakref
import zlib
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import length_hint
from typing import Any, NamedTuple, cast

import numpy
import zstandard
from numpy.typing import NDArray

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import READERS, Derived, Field, FieldType, Value
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.model.search.conditions import FieldTest, In, Like, Range
from hgs_gateway.model.search.order import SortKey
from hgs_gateway.model.values.text import as_text, fold
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.connections import Connections

MAX_CACHED_BYTES = 600 << 20
Array = NDArray[Any]


class _Cache:
    def __init__(self) -> None:
        self._held: OrderedDict[tuple[Hashable, ...], tuple[Any, int]] = OrderedDict()
        self._size, self._lock = 0, threading.Lock()
        self.closed: list[Hashable] = []
        """Files to forget. The collector adds to this, and may do so while the lock is held."""

    def get(
        self, key: tuple[Hashable, ...], make: Callable[[], Any], size_of: Callable[[Any], int]
    ) -> Any:
        with self._lock:
            if key in self._held:
                self._held.move_to_end(key)
                return self._held[key][0]
        made = make()
        with self._lock:
            if closed := {self.closed.pop() for _ in range(len(self.closed))}:
                for old in [old for old in self._held if old[0] in closed]:
                    self._size -= self._held.pop(old)[1]
            if key not in self._held:
                self._held[key] = made, size_of(made) + 500
                self._size += self._held[key][1]
            while self._size > MAX_CACHED_BYTES:
                self._size -= self._held.popitem(last=False)[1][1]
        return made


CACHE = _Cache()


def within(codes: Array, span: range) -> Array:
    """Unsigned codes below the span wrap round to above it."""
    return cast(Array, codes - codes.dtype.type(span.start) < len(span))


class Store:
    """The columns of one file."""

    def __init__(self, db: Connections, total: int) -> None:
        self.db, self.total, self._file = db, total, object()
        self.facts = {name: facts for name, *facts in db.rows("SELECT * FROM columns")}
        weakref.finalize(self, CACHE.closed.append, self._file)

    def live(self, removed: Sequence[int], ranks: slice) -> Array:
        """A mask over some ranks."""
        mask = numpy.ones(ranks.stop - ranks.start, bool)
        if removed:
            gone = removed[bisect_left(removed, ranks.start) : bisect_left(removed, ranks.stop)]
            mask[numpy.asarray(gone, numpy.intp) - ranks.start] = False
        return mask

    def kept(self, name: Hashable, make: Callable[[], Array]) -> Array:
        return cast(Array, CACHE.get((self._file, name), make, lambda array: array.nbytes))

    def array(self, name: str) -> Array:
        def read() -> Array:
            sql = "SELECT data FROM blobs WHERE name = ? ORDER BY number"
            try:
                return numpy.concatenate([
                    numpy.frombuffer(zstandard.decompress(data[3:]), data[:3].decode())
                    for (data,) in self.db.rows(sql, [name])
                ])  # fmt: skip
            except zstandard.ZstdError as error:
                raise ValueError(str(error)) from None

        return self.kept(name, read)

    def block(self, key: str, number: int) -> list[Any]:
        def read() -> list[Any]:
            sql = "SELECT data FROM blobs WHERE name = ? AND number = ?"
            data = self.db.value(sql, (f"terms of {key}", number))
            try:
                return cast("list[Any]", json.loads(zlib.decompress(data)))
            except zlib.error as error:
                raise ValueError(str(error)) from None

        def size_of(block: list[Any]) -> int:
            return 60 * len(block) + sum(map(length_hint, block))

        return cast("list[Any]", CACHE.get((self._file, key, number), read, size_of))

    def __getitem__(self, name: object) -> "Column":
        """A column that is known to be stored."""
        return cast(Column, self.column(name))

    def column(self, name: object) -> "Column | None":
        """None if only the records can tell."""
        if name is Derived.DATETIME and Derived.DATETIME.name not in self.facts:
            name = Derived.START
        if name is None:  # That of `day_of`.
            key = "day"
        elif isinstance(name, str | Core) or name in _STORED:
            key = file_format.column_key(cast(FieldName, name))
        else:
            return None
        if key not in self.facts:  # No record has it.
            is_unknown = isinstance(name, str) and "." in name
            return None if is_unknown else Column(self, key, FieldType.TEXT, 0, False)
        kind, size, is_ordered = self.facts[key]
        return kind and Column(self, key, FieldType(kind), size, is_ordered)


_STORED = (
    Derived.ADDRESS, Derived.START, Derived.END, Derived.MODIFIED, Derived.DATETIME, Derived.NOTHING
)  # fmt: skip


class Column(NamedTuple):
    """Each record's cell is a code: 0 for none, or else its place among the terms, from 1."""

    store: Store
    key: str
    type: FieldType
    size: int
    is_ordered: bool
    """Whether each term is one value of the type, and above the one before."""

    @property
    def codes(self) -> Array:
        return (
            self.store.array(self.key)
            if self.size
            else numpy.broadcast_to(numpy.uint8(0), self.store.total)
        )

    def cells(self, code: int) -> list[Any]:
        if not code:
            return []
        cell = self.store.block(self.key, (code - 1) // file_format.BLOCK)[
            (code - 1) % file_format.BLOCK
        ]
        return cast("list[Any]", cell) if self.key == Core.KEYWORDS.name else [cell]

    def table(self, read: Callable[[list[Any]], object], deadline: Deadline) -> list[Any]:
        """Something of the cells of each code."""
        found, is_spread = [read([])], self.key == Core.KEYWORDS.name
        for number in range(-(-self.size // file_format.BLOCK)):
            deadline.check()
            found += [read(c if is_spread else [c]) for c in self.store.block(self.key, number)]
        return found

    def follows(self, field: Field) -> bool:
        """Whether codes compare as the field's values do."""
        return (
            bool(self.is_ordered) and field.type is self.type and not (field.default or field.form)
        )

    def span(self, low: Any, high: Any, has_low: bool = True, has_high: bool = True) -> range:
        """The codes of the values between two."""
        first = 1 if low is None else self._find(low, bisect_left if has_low else bisect_right)
        if high is None:
            return range(first, self.size + 1)
        return range(first, self._find(high, bisect_right if has_high else bisect_left))

    def _find(self, value: Any, bisect: Callable[..., int]) -> int:
        read = READERS[self.type]
        block = partial(self.store.block, self.key)
        later = range(1, -(-self.size // file_format.BLOCK))
        number = bisect(later, value, key=lambda number: read(block(number)[0]))
        return (
            1 + number * file_format.BLOCK + (self.size and bisect(block(number), value, key=read))
        )

    def passing(self, test: FieldTest, deadline: Deadline) -> range | Array:
        """The codes that pass: a range of them, or whether each does."""
        if self.follows(test.field) and isinstance(test, Range):
            return self.span(test.low, test.high, test.has_low, test.has_high)
        if (
            self.follows(test.field)
            and isinstance(test, In)
            and 20 * len(test.values) < self.size + 20
        ):
            spans = [self.span(value, value) for value in test.values]
            if len(spans) == 1:
                return spans[0]
            passes = numpy.zeros(self.size + 1, bool)
            passes[[code for span in spans for code in span]] = True
            return passes
        return numpy.array(
            self.table(lambda cells: any(map(test.accepts, test.field.read(cells))), deadline)
        )

    def fitting(self, test: Like, codes: Array, deadline: Deadline) -> Array:
        """Whether each code is one of these, and passes. Most blocks lack the pattern's text."""
        passes, is_spread = numpy.zeros(self.size + 1, bool), self.key == Core.KEYWORDS.name
        passes[codes] = True
        passes[0] &= any(map(test.accepts, map(str, test.field.default)))
        needle = "" if test.field.form or test.field.default else fold(test.literal)
        for number in range(-(-self.size // file_format.BLOCK)):
            if (some := passes[1 + number * file_format.BLOCK :][: file_format.BLOCK]).any():
                deadline.check()
                block = self.store.block(self.key, number)
                some &= needle in fold(as_text(block))
                for place in numpy.flatnonzero(some).tolist():
                    values: Any = test.field.read(block[place] if is_spread else [block[place]])
                    some[place] = any(map(test.accepts, values))
        return passes

    def ranking(self, key: SortKey, deadline: Deadline) -> "Ranking":
        field = cast(Field, key.field)
        if self.follows(field) and not key.ignores_case:

            def places(value: Value | None) -> range:
                if value is None or isinstance(value, str) != (self.type is FieldType.TEXT):
                    # A value of the other type is from another catalogue.
                    is_first = value is not None and not isinstance(value, str)
                    return range(0) if is_first else range(self.size, self.size + (value is None))
                codes = self.span(value, value)
                if key.descends:
                    return range(self.size + 1 - codes.stop, self.size + 1 - codes.start)
                return range(codes.start - 1, codes.stop - 1)

            size = self.codes.dtype.type(self.size)
            return Ranking(
                (lambda codes: size - codes)
                if key.descends
                else (lambda codes: numpy.minimum(codes - 1, size)),
                places,
            )
        ranks = self.table(partial(_rank, key), deadline)
        distinct = sorted(set(ranks))
        numbers = {rank: number for number, rank in enumerate(distinct)}
        lookup = numpy.array([numbers[rank] for rank in ranks], numpy.uint32)

        def found(value: Value | None) -> range:
            return range(
                bisect_left(distinct, key.rank(value)), bisect_right(distinct, key.rank(value))
            )

        return Ranking(lookup.take, found)

    def rank_of(self, key: SortKey, code: int) -> tuple[object, ...]:
        return _rank(key, self.cells(int(code)))


def _rank(key: SortKey, cells: list[Any]) -> tuple[object, ...]:
    return key.rank(key.first(cast(Field, key.field).read(cells)))


class Ranking(NamedTuple):
    """Whole numbers that ascend as a sort key does."""

    of_codes: Callable[[Array], Array]
    of_value: Callable[[Value | None], range]
    """The number that a value has, or the empty range where it would stand."""
