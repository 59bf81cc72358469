"""A row as a reader found it, before any column has a meaning."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from operator import length_hint
from typing import NamedTuple, TypeVar

from hgs_gateway.config.settings import Fields

Cells = dict[str, object]
T = TypeVar("T")

MAX_COLUMNS = 5000
MAX_ROW_BYTES = 64 << 20
HELD_BYTES = 16 << 20
"""About how much of a source is held at once, in a batch or a sample."""
TOO_WIDE = f"there are over {MAX_COLUMNS:,} columns"


class Row(NamedTuple):
    cells: Cells
    place: str
    """Where to find it, such as ``row 12``."""
    crs: str = ""
    """The coordinate reference system that its source declares."""
    document: Mapping[str, object] | None = None
    """The STAC item that it came from."""
    schema: Fields | None = None
    """The parts that its cells play, where its format fixes them."""
    length: int = 0
    """Of its text, where its cells may be nested."""

    @property
    def size(self) -> int:
        return self.length or sum(map(length_hint, self.cells.values()))


def take(items: Iterator[T], count: int, size_of: Callable[[T], int]) -> list[T]:
    """The next `count` items, or fewer if they are large."""
    taken, size = [], 0
    for item in islice(items, count):
        taken.append(item)
        if (size := size + size_of(item)) > HELD_BYTES:
            break
    return taken
