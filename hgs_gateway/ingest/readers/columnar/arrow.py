"""Turn Arrow's batches of columns into rows of plain Python values."""

from collections.abc import Iterable, Iterator
from typing import Any

from hgs_gateway.ingest.rows import Cells

BATCH = 256
"""The usual number of rows in a batch."""
MAX_BATCH_BYTES = 64 << 20


def batch_size_for(row_bytes: int, room: int = MAX_BATCH_BYTES) -> int:
    """Return how many rows of this size to take at once, given `room` bytes to hold them."""
    return max(1, min(BATCH, room // (row_bytes + 1)))


def cells_of(batches: Iterable[Any]) -> Iterator[Cells]:
    """Yield the cells of each row in some of Arrow's record batches."""
    # This needs pyarrow. It comes late, so that a reader can first say which extra to install.
    from hgs_gateway.ingest.readers.columnar.values import values_of

    for batch in batches:
        names = batch.schema.names
        columns = list(map(values_of, batch.columns, names))
        for values in zip(*columns, strict=True):
            yield dict(zip(names, values, strict=True))
