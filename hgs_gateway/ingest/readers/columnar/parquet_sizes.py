"""Measure what a Parquet file expands to, before its rows are made.

The footer counts rows, values and unpacked bytes. It does not show how much text a dictionary or
shared prefixes stand for, so columns that use them are measured in a quick pass of their own.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from hgs_gateway.ingest.readers.columnar.arrow import BATCH, MAX_BATCH_BYTES, batch_size_for
from hgs_gateway.ingest.readers.expansion import (
    PARQUET_ROWS,
    TEXT,
    VALUES,
    Meter,
    require_short_name,
    require_small_row,
)
from hgs_gateway.ingest.rows import HELD_BYTES

_VALUE_BYTES = 32  # About what Python takes to hold a number in a list.
_MEASURED_ROWS = 1 << 16
_USUAL_RATIO = 20


def safe_batch_size(stream: BinaryIO, metadata: Any, file_size: int) -> int:
    """Return how many rows may be unpacked at once. Raises LimitError."""
    row_bytes = _check_footer(metadata, file_size)
    batch_size, meter = batch_size_for(row_bytes, HELD_BYTES), Meter(file_size)
    for sizes in _text_sizes(stream, metadata, row_bytes):
        largest = int(sizes.max(initial=0))
        require_small_row(largest)
        meter.add(TEXT, int(sizes.sum()))
        batches = numpy.add.reduceat(sizes, numpy.arange(0, len(sizes), BATCH))
        if batches.max(initial=0) > MAX_BATCH_BYTES:
            batch_size = min(batch_size, batch_size_for(largest))
    return batch_size


def _check_footer(metadata: Any, file_size: int) -> int:
    """Return what an average row takes, in the row group whose rows are largest."""
    columns = [metadata.schema.column(number) for number in range(metadata.num_columns)]
    for column in columns:
        require_short_name(column.path)
    meter, row_bytes = Meter(file_size), 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        size = values = 0
        for number, column in enumerate(columns):
            chunk = group.column(number)
            values += chunk.num_values
            size += max(chunk.total_uncompressed_size, chunk.num_values * column.length)
        meter.add(PARQUET_ROWS, group.num_rows)
        meter.add(VALUES, values)
        meter.add(TEXT, size)
        rows = max(1, group.num_rows)
        require_small_row(size // rows, values // rows)
        row_bytes = max(row_bytes, (size + _VALUE_BYTES * values) // rows)
    return row_bytes


def _text_sizes(stream: BinaryIO, metadata: Any, row_bytes: int) -> Iterator[Any]:
    """Yield the bytes of text in each row, as an array for each batch of rows."""
    in_dictionaries, with_prefixes, longest = set(), set(), 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for number in range(group.num_columns):
            chunk = group.column(number)
            if chunk.physical_type != "BYTE_ARRAY":
                continue
            if "DELTA_BYTE_ARRAY" in chunk.encodings:
                with_prefixes.add(number)
                if chunk.total_uncompressed_size > _USUAL_RATIO * chunk.total_compressed_size:
                    longest = max(longest, chunk.total_uncompressed_size)
            elif "DELTA_LENGTH_BYTE_ARRAY" not in chunk.encodings:
                in_dictionaries.add(number)
    in_dictionaries -= with_prefixes  # Arrow cannot read those as dictionaries.
    file = pyarrow.parquet.ParquetFile(
        stream,
        metadata=metadata,
        read_dictionary=sorted(in_dictionaries),
        buffer_size=1 << 20,
        pre_buffer=False,
    )
    passes = (
        (in_dictionaries, max(1, min(_MEASURED_ROWS, HELD_BYTES // (row_bytes + 1)))),
        (with_prefixes, batch_size_for(max(longest, row_bytes))),
    )
    for columns, rows in passes:
        if not columns:
            continue
        # Arrow cannot join the dictionaries of a nested column, so each group is read by itself.
        for group in range(metadata.num_row_groups):
            for batch in file.reader.iter_batches(rows, [group], sorted(columns), False):
                if batch.num_rows:
                    yield sum(map(_sizes, batch.columns))


def _sizes(array: Any) -> Any:
    """Return the bytes of text in each member of an Arrow array, at any depth."""
    kind, types = array.type, pyarrow.types
    if isinstance(array, pyarrow.ExtensionArray):
        return _sizes(array.storage)
    if types.is_dictionary(kind):
        lengths = pyarrow.array(_sizes(array.dictionary))
        return lengths.take(array.indices).fill_null(0).to_numpy()
    if types.is_struct(kind):
        return sum(map(_sizes, array.flatten()), numpy.zeros(len(array), numpy.int64))
    if types.is_nested(kind):
        ends = numpy.concatenate([[0], _sizes(array.values).cumsum()])
        if types.is_fixed_size_list(kind):
            return numpy.diff(ends[numpy.arange(len(array) + 1) * kind.list_size])
        if hasattr(array, "sizes"):  # A list view.
            starts = array.offsets.to_numpy()
            return ends[starts + array.sizes.to_numpy()] - ends[starts]
        return numpy.diff(ends[array.offsets.to_numpy()])
    if types.is_decimal(kind) or types.is_null(kind):
        return numpy.zeros(len(array), numpy.int64)
    return pyarrow.compute.binary_length(array.cast(pyarrow.large_binary())).fill_null(0).to_numpy()
