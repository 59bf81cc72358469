"""Rows as a reader finds them, before any column has a meaning, and the limits on their size."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from operator import length_hint
from typing import NamedTuple, TypeVar

from hgs_gateway.config.settings import Fields

Cells = dict[str, object]
"""A row's values, by the names of their columns."""
T = TypeVar("T")

MAX_COLUMNS = 5000
MAX_ROW_BYTES = 64 << 20
HELD_BYTES = 16 << 20
"""About how much of a source is held at once, in a batch or a sample."""
TOO_WIDE = f"there are over {MAX_COLUMNS:,} columns"


class Row(NamedTuple):
    """One row of a source: its cells, and whatever its format says about them."""

    cells: Cells
    place: str
    """Where to find it, such as ``row 12``."""
    crs: str = ""
    """The coordinate reference system that its source declares."""
    document: Mapping[str, object] | None = None
    """The STAC item that it came from."""
    schema: Fields | None = None
    """The roles that its cells play, where its format fixes them."""
    length: int = 0
    """The length of the text that it was read from. It is given where cells may be nested."""

    @property
    def size(self) -> int:
        """Roughly how many bytes it holds."""
        return self.length or sum(map(length_hint, self.cells.values()))


def take(items: Iterator[T], count: int, size_of: Callable[[T], int]) -> list[T]:
    """Return the next `count` items, or fewer as soon as their sizes pass `HELD_BYTES`."""
    taken = []
    total_size = 0
    for item in islice(items, count):
        taken.append(item)
        total_size += size_of(item)
        if total_size > HELD_BYTES:
            break
    return taken
