"""Measure what a Parquet file expands to, before its rows are made.

The footer counts rows, values and unpacked bytes. It does not show how much text a dictionary or
shared prefixes stand for, so columns that use them are measured in a quick pass of their own.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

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
_MAX_ROWS_MEASURED_AT_ONCE = 1 << 16
_USUAL_COMPRESSION_RATIO = 20


class _TextColumns(NamedTuple):
    """The columns, by number, whose texts may be far longer than the footer shows."""

    in_dictionaries: set[int]
    with_prefixes: set[int]
    longest_prefixed: int
    """A bound on one text's bytes, from the prefixed columns that pack unusually well, or 0."""


def safe_batch_size(stream: BinaryIO, metadata: Any, file_size: int) -> int:
    """Return how many rows may be unpacked at once, or raise LimitError if it expands too far."""
    row_bytes = _check_footer(metadata, file_size)
    batch_size = batch_size_for(row_bytes, HELD_BYTES)
    meter = Meter(file_size)
    for sizes in _text_sizes(stream, metadata, row_bytes):
        largest = int(sizes.max(initial=0))
        require_small_row(largest)
        meter.add(TEXT, int(sizes.sum()))
        bytes_per_batch = numpy.add.reduceat(sizes, numpy.arange(0, len(sizes), BATCH))
        if bytes_per_batch.max(initial=0) > MAX_BATCH_BYTES:
            batch_size = min(batch_size, batch_size_for(largest))
    return batch_size


def _check_footer(metadata: Any, file_size: int) -> int:
    """Apply the limits to the footer's counts.

    Return the bytes that an average row takes, in the row group whose rows are largest.
    """
    columns = [metadata.schema.column(number) for number in range(metadata.num_columns)]
    for column in columns:
        require_short_name(column.path)
    meter = Meter(file_size)
    row_bytes = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        size = values = 0
        for number, column in enumerate(columns):
            chunk = group.column(number)
            values += chunk.num_values
            # Values of a fixed length take that much each, even if a dictionary holds them once.
            size += max(chunk.total_uncompressed_size, chunk.num_values * column.length)
        meter.add(PARQUET_ROWS, group.num_rows)
        meter.add(VALUES, values)
        meter.add(TEXT, size)
        rows = max(1, group.num_rows)
        require_small_row(size // rows, values // rows)
        row_bytes = max(row_bytes, (size + _VALUE_BYTES * values) // rows)
    return row_bytes


def _text_columns(metadata: Any) -> _TextColumns:
    """Find from the footer the columns of text that need measuring, and how to read each."""
    in_dictionaries, with_prefixes = set(), set()
    longest = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for number in range(group.num_columns):
            chunk = group.column(number)
            if chunk.physical_type != "BYTE_ARRAY":
                continue
            if "DELTA_BYTE_ARRAY" in chunk.encodings:
                with_prefixes.add(number)
                unpacked = chunk.total_uncompressed_size
                if unpacked > _USUAL_COMPRESSION_RATIO * chunk.total_compressed_size:
                    longest = max(longest, unpacked)
            elif "DELTA_LENGTH_BYTE_ARRAY" not in chunk.encodings:
                in_dictionaries.add(number)
    # Arrow cannot read a column as a dictionary if any of its chunks has prefixes.
    return _TextColumns(in_dictionaries - with_prefixes, with_prefixes, longest)


def _text_sizes(stream: BinaryIO, metadata: Any, row_bytes: int) -> Iterator[Any]:
    """Yield the bytes of text in each row, as an array for each batch of rows."""
    columns = _text_columns(metadata)
    parquet_file = pyarrow.parquet.ParquetFile(
        stream,
        metadata=metadata,
        read_dictionary=sorted(columns.in_dictionaries),
        buffer_size=1 << 20,
        pre_buffer=False,
    )
    batch_size = max(1, min(_MAX_ROWS_MEASURED_AT_ONCE, HELD_BYTES // (row_bytes + 1)))
    yield from _sizes_in_columns(parquet_file, columns.in_dictionaries, batch_size)
    batch_size = batch_size_for(max(columns.longest_prefixed, row_bytes))
    yield from _sizes_in_columns(parquet_file, columns.with_prefixes, batch_size)


def _sizes_in_columns(parquet_file: Any, columns: set[int], batch_size: int) -> Iterator[Any]:
    """Yield the bytes of text that each row has in these columns, as an array for each batch."""
    if not columns:
        return
    # Arrow cannot join the dictionaries of a nested column, so each group is read by itself.
    for group in range(parquet_file.metadata.num_row_groups):
        batches = parquet_file.reader.iter_batches(
            batch_size, [group], sorted(columns), use_threads=False
        )
        for batch in batches:
            if batch.num_rows:
                yield sum(map(_sizes, batch.columns))


def _sizes(array: Any) -> Any:
    """Return the bytes of text in each member of an Arrow array, at any depth."""
    types = pyarrow.types
    if isinstance(array, pyarrow.ExtensionArray):
        return _sizes(array.storage)
    if types.is_dictionary(array.type):
        lengths = pyarrow.array(_sizes(array.dictionary))
        return lengths.take(array.indices).fill_null(0).to_numpy()
    if types.is_struct(array.type):
        return sum(map(_sizes, array.flatten()), numpy.zeros(len(array), numpy.int64))
    if types.is_nested(array.type):
        return _sizes_of_lists(array)
    if types.is_decimal(array.type) or types.is_null(array.type):
        return numpy.zeros(len(array), numpy.int64)
    return pyarrow.compute.binary_length(array.cast(pyarrow.large_binary())).fill_null(0).to_numpy()


def _sizes_of_lists(array: Any) -> Any:
    """Return the bytes of text in each list or map. All their members lie in one flat array."""
    bytes_before = numpy.concatenate([[0], _sizes(array.values).cumsum()])
    if pyarrow.types.is_fixed_size_list(array.type):
        return numpy.diff(bytes_before[numpy.arange(len(array) + 1) * array.type.list_size])
    offsets = array.offsets.to_numpy()
    if hasattr(array, "sizes"):  # It is a list view, whose lists need not follow each other.
        return bytes_before[offsets + array.sizes.to_numpy()] - bytes_before[offsets]
    return numpy.diff(bytes_before[offsets])
