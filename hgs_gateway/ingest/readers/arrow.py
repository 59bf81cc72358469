"""Arrow's batches as plain cells."""

from collections.abc import Iterable, Iterator
from typing import Any

from hgs_gateway.ingest.rows import Cells

BATCH = 256


def cells_of(batches: Iterable[Any], pyarrow: Any) -> Iterator[Cells]:
    for batch in batches:
        columns = [_plain(column, pyarrow) for column in batch.columns]
        for values in zip(*columns, strict=True):
            yield dict(zip(batch.schema.names, values, strict=True))


def _plain(column: Any, pyarrow: Any) -> list[object]:
    if pyarrow.types.is_timestamp(column.type):  # Python has no nanoseconds, nor every zone.
        column = column.cast(pyarrow.timestamp("us"), safe=False)
    return [value.strip() if isinstance(value, str) else value for value in column.to_pylist()]
