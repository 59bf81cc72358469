"""Limit what a file may expand to, so that a small file cannot cost what a vast one does.

Compression, shared strings, repeat counts and dictionaries all let a few bytes stand for many.
Each limit has a floor that any file may reach, and beyond it grows with the size of the file.
Readers apply a limit before they build what it counts, wherever the format allows that.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import length_hint

from hgs_gateway.errors import SourceError, quoted
from hgs_gateway.ingest.rows import MAX_ROW_BYTES
from hgs_gateway.model.geometry.complexity import MAX_VERTICES

MAX_NAME = 2000
"""The most characters in a name, which a file gives once and every row then carries."""
MAX_CRS = 32_000
MAX_ROW_VALUES = 3 * MAX_VERTICES


class LimitError(SourceError):
    """A file passes a limit, so all of it is refused. The catcher adds the name of the file."""


@dataclass(frozen=True, eq=False)
class Limit:
    """How much of something a file may expand to: `floor`, or `per_byte` for each of its bytes."""

    unit: str
    floor: int
    per_byte: int

    def require(self, amount: int, file_size: int) -> None:
        """Raise LimitError if a file of this size may not expand to this amount."""
        allowed = max(self.floor, self.per_byte * file_size)
        if amount > allowed:
            raise LimitError(
                f"it expands to over {allowed:,} {self.unit}, the limit for its size "
                f"({self.per_byte:,} for each byte, or {self.floor:,} if that is more)"
            )


UNPACKED_BYTES = Limit("unpacked bytes", 16_000_000, 300)
LINES_AND_TAGS = Limit("lines, tags and objects", 200_000, 20)
VALUES = Limit("values", 1_000_000, 100)
SHEET_CELLS = Limit("cells", 2_000_000, 20)
WORKBOOK_SETTINGS = Limit("styles, merged ranges and other settings", 100_000, 2)
TEXT = Limit("bytes of text in its rows", 32_000_000, 1000)
UNCOMPRESSED_TEXT = Limit("bytes of text in its rows", 32_000_000, 100)
# Deflate spends two bytes or more on a row that differs from the rest. Parquet can spend less.
ROWS = Limit("rows", 50_000, 1)
PARQUET_ROWS = Limit("rows", 100_000, 10)


@dataclass
class Budget:
    """What is known of one file's expansion. All its sheets, and all passes over it, share this."""

    is_refused: bool = False
    """Whether it has passed a limit, so that none of its sheets is served."""
    is_gzipped: bool = False
    """Whether the last look at its head showed it to be gzipped."""
    is_gzip_checked: bool = False
    is_zip_checked: bool = False
    """These two are set once it has been unpacked and measured, which is done only once."""
    batch_size: int = 0
    """How many rows of a Parquet file may be unpacked at once, or 0 until that is measured."""
    _totals: dict[str, Counter[Limit]] = field(default_factory=dict)
    _meters: dict[tuple[str, str], "Meter"] = field(default_factory=dict)

    def meter(self, what: str, part: str, file_size: int) -> "Meter":
        """Start to count a sheet or layer afresh, on top of what the others have come to."""
        total = self._totals.setdefault(what, Counter())
        if earlier := self._meters.get((what, part)):
            total.subtract(earlier.spent)
        meter = Meter(file_size, total)
        self._meters[what, part] = meter
        return meter


@dataclass
class Meter:
    """A running count of what one pass over a file has made."""

    file_size: int
    total: Counter[Limit] = field(default_factory=Counter)
    """What this sheet or layer and all the others have made together."""
    spent: Counter[Limit] = field(default_factory=Counter)
    """What this one has made."""

    def add(self, limit: Limit, amount: int) -> None:
        """Count some more, and raise LimitError if the total then passes the limit."""
        self.spent[limit] += amount
        self.total[limit] += amount
        limit.require(self.total[limit], self.file_size)

    def add_text(self, cells: Iterable[object], limit: Limit = TEXT) -> None:
        """Count one row's text. A text that many cells share counts once for each."""
        size = sum(map(length_hint, cells))
        require_small_row(size)
        self.add(limit, size)


def require_small_row(size: int, values: int = 0) -> None:
    """Raise LimitError if one row has too many bytes or too many values."""
    if size > MAX_ROW_BYTES:
        raise LimitError(f"a row is over {MAX_ROW_BYTES >> 20} MB")
    if values > MAX_ROW_VALUES:
        raise LimitError(f"a row has over {MAX_ROW_VALUES:,} values")


def require_short_name(name: str) -> None:
    """Raise LimitError if a name is too long for every row to carry."""
    if len(name) > MAX_NAME:
        raise LimitError(f"the name {quoted(name[:40])}... is over {MAX_NAME:,} characters")


def require_short_crs(crs: str) -> None:
    """Raise LimitError if a reference system's definition is too long for every row to carry."""
    if len(crs) > MAX_CRS:
        raise LimitError(f"its reference system is over {MAX_CRS:,} characters")
