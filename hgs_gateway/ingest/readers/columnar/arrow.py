"""Arrow's batches as plain cells."""

from collections.abc import Iterable, Iterator
from typing import Any

from hgs_gateway.ingest.rows import Cells

BATCH = 256
MAX_BATCH_BYTES = 64 << 20


def batch_size_for(row_bytes: int, room: int = MAX_BATCH_BYTES) -> int:
    """Return how many rows of this size to take at once."""
    return max(1, min(BATCH, room // (row_bytes + 1)))


def cells_of(batches: Iterable[Any], pyarrow: Any) -> Iterator[Cells]:
    for batch in batches:
        columns = [_plain(column, pyarrow) for column in batch.columns]
        for values in zip(*columns, strict=True):
            yield dict(zip(batch.schema.names, values, strict=True))


def _plain(column: Any, pyarrow: Any) -> list[object]:
    if pyarrow.types.is_timestamp(column.type):  # Python has no nanoseconds, nor every zone.
        column = column.cast(pyarrow.timestamp("us"), safe=False)
    return [value.strip() if isinstance(value, str) else value for value in column.to_pylist()]
