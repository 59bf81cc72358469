"""Sort one column's distinct cells in bounded memory, and write them as its terms.

This is an external merge sort. Each *run* of records has its distinct cells numbered, sorted and
set aside in a file. The runs are then merged, which gives each of those numbers its final code.
"""

import heapq
import json
import marshal
import os
import sqlite3
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count
from operator import itemgetter, length_hint
from typing import IO, Any

import numpy
from numpy.typing import NDArray

from hgs_gateway.model.fields import READERS, FieldType
from hgs_gateway.model.search.order import SORTED_CHARACTERS
from hgs_gateway.sources.index.storage.file_format import TERMS_PER_BLOCK

_PIECES_PER_RUN = 500  # During the merge, one piece of each run is in memory.

# A term in a run is a plain tuple, since `marshal` takes no other kind. It sorts as terms must:
#     is_typed  Cells that cannot be read as the column's type come first.
#     value     The cell as that type, or 0.
#     spelling  It is empty if the cell is its own value. Cells with one value go by this.
#     number    The provisional number that the run gave the cell.
#     cell      The cell itself.
_Term = tuple[bool, Any, str, int, Any]
_IS_TYPED, _VALUE, _SPELLING = itemgetter(0), itemgetter(1), itemgetter(2)


class TermWriter:
    """Takes a column's cells a run at a time, and then writes its terms."""

    def __init__(self, key: str, kind: FieldType, records: int, scratch: IO[bytes]) -> None:
        self._key = key
        self._read = READERS[kind]
        self._scratch = scratch
        self._numbers = numpy.zeros(records, numpy.uint32)
        """Each record's provisional number, or 0 if it has no cell."""
        self._numbers_used = 0
        self._runs: list[Iterator[_Term]] = []
        self.size = 0
        """How many terms have been written."""
        self.is_ordered = True
        """Whether each of them is one value of the type, and greater than the one before."""

    def add_run(self, batches: Iterable[tuple[int, list[Any]]]) -> None:
        """Take some batches of cells, each after the position of its first record."""
        # Looking up a cell that has not been seen gives it the next number.
        next_number = count(self._numbers_used + 1).__next__
        numbers: dict[object, int] = defaultdict(next_number, {None: 0, "": 0})
        for first, cells in batches:
            self._numbers[first : first + len(cells)] = list(map(numbers.__getitem__, cells))
        del numbers[None], numbers[""]
        self._numbers_used += len(numbers)
        self._runs.append(self._set_aside(self._sorted_terms(numbers)))

    def write(self, db: sqlite3.Connection) -> NDArray[Any]:
        """Write the terms, and return each record's code, in the order in which they came."""
        code_by_number = array("I", [0]) * (self._numbers_used + 1)
        block: list[object] = []
        last_cell = last_value = None
        for is_typed, value, _spelling, number, cell in heapq.merge(*self._runs):
            if cell != last_cell:
                is_list = type(cell) is tuple
                is_too_long = length_hint(cell) > SORTED_CHARACTERS  # A sort ignores the rest.
                if not is_typed or value == last_value or is_list or is_too_long:
                    self.is_ordered = False
                last_cell, last_value = cell, value
                self.size += 1
                block.append(cell)
                if len(block) == TERMS_PER_BLOCK:
                    self._write_block(db, block)
                    block = []
            code_by_number[number] = self.size
        if block:
            self._write_block(db, block)
        return numpy.frombuffer(code_by_number, numpy.uint32)[self._numbers]

    def _sorted_terms(self, numbers: dict[object, int]) -> list[_Term]:
        """Return a run's distinct cells as sorted terms, given their provisional `numbers`."""
        terms: list[_Term] = []
        for cell, number in numbers.items():
            value = self._read(cell)
            spelling = "" if value == cell else repr(cell)
            terms.append((value is not None, 0 if value is None else value, spelling, number, cell))
        # Usually the values alone give the order, and they are much quicker to compare.
        are_plain = all(map(_IS_TYPED, terms)) and not any(map(_SPELLING, terms))
        terms.sort(key=_VALUE if are_plain else None)
        return terms

    def _set_aside(self, terms: list[_Term]) -> Iterator[_Term]:
        """Move a run's terms to the scratch file, and return an iterator that reads them back."""
        pieces = []
        piece_size = max(1, len(terms) // _PIECES_PER_RUN)
        for first in range(0, len(terms), piece_size):
            offset = self._scratch.seek(0, os.SEEK_END)
            length = self._scratch.write(marshal.dumps(terms[first : first + piece_size]))
            pieces.append((offset, length))
        self._scratch.flush()
        descriptor = self._scratch.fileno()
        return chain.from_iterable(
            marshal.loads(os.pread(descriptor, length, offset)) for offset, length in pieces
        )

    def _write_block(self, db: sqlite3.Connection, block: list[object]) -> None:
        """Write the latest terms as JSON, with Python's own words for the infinities."""
        data = zlib.compress(json.dumps(block, separators=(",", ":")).encode(), level=1)
        number = (self.size - 1) // TERMS_PER_BLOCK
        db.execute("INSERT INTO blobs VALUES (?, ?, ?)", (f"terms of {self._key}", number, data))
