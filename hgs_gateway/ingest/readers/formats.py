"""Which reader reads which file. A file's content decides, since names often mislead.

A reader is a module beside this one with ``read(reading)``. If a file may hold several tables, such
as sheets or layers, ``parts(reading)`` gives their names, and whether each is visible.
"""

import re
import zipfile
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from itertools import islice
from types import ModuleType

from hgs_gateway.errors import quoted
from hgs_gateway.ingest.readers.expansion import (
    PARQUET_ROWS,
    ROWS,
    TEXT,
    UNCOMPRESSED_TEXT,
    Meter,
    require_short_crs,
)
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.packing import check_gzip
from hgs_gateway.ingest.readers.partitions import partitions_of
from hgs_gateway.ingest.rows import Cells, Row

# How a file starts, and its reader.
_READERS = (
    (r'\{|\[\s*(?:[][{"\d]|$)|\x1e', "documents.json_records"),
    (
        r"(?s)(?><\?.*?\?>|<!--.*?-->|\s)*<(?:\w+:)?(?:kml\b|(?:Document|Folder)\b[^>]*/kml)",
        "documents.kml",
    ),
    (r"<[?!a-zA-Z]", "metadata.reader"),
    (r"GROUP\s*=\s*\w*METADATA_FILE\s", "metadata.landsat"),
    (r"PAR1", "columnar.parquet"),
    (r"SQLite format 3\0|fgb\x03|\0\0'\n", "columnar.gis"),
    (r"\xd0\xcf\x11\xe0", "sheets.old_workbook"),
)
# A file within a zip file, and the reader of that zip file.
_ZIP_READERS = (
    (r"xl/workbook\.xml", "sheets.workbook"),
    (r"(?i).*\.shp", "columnar.gis"),
    (r"content\.xml", "sheets.opendocument"),
    (r"(?i).*\.kml", "documents.kml"),
)
_COUNTED_TOGETHER = 1000
_LONG_NAME = 100
_ZIP = "PK\x03\x04"
_FENCED = r"(?:```|//|/\*).*\s+[\[{]"


def parts_of(reading: InputFile) -> list[str]:
    """The sheets or layers to read. If there is a choice, it is reported."""
    with reading.naming_limits():
        if not hasattr(reader := _reader(reading), "parts"):
            return [""]
        parts: dict[str, bool] = reader.parts(reading)
    if reading.records:
        if reading.records not in parts:
            raise reading.error(
                f"it has no sheet or layer {reading.records!r}, which `records` names "
                f"(it has {', '.join(map(quoted, parts))})"
            )
        return [reading.records]
    for name, is_visible in parts.items() if len(parts) > 1 else ():
        what = "each sheet or layer is read" if is_visible else "a hidden sheet is left out"
        reading.report.warn(f"{what}; to read just one, set `records`", "", reading.name, name)
    return [name for name, is_visible in parts.items() if is_visible]


def read_file(reading: InputFile) -> Generator[Row, None, None]:
    rows = _limited_rows(reading)
    return _with_cells(rows, cells) if (cells := partitions_of(reading)) else rows


def _limited_rows(reading: InputFile) -> Generator[Row, None, None]:
    """Count the rows of any format, and the long names that each of them carries."""
    with reading.naming_limits():
        reader = _reader(reading)
        counter = _RowCounter(reading, reader.__name__.rpartition(".")[2])
        with closing(reader.read(replace(reading, advance=counter.advance))) as rows:
            for first in rows:
                require_short_crs(first.crs)
                yield first
                # One row stands for the next few, which then pass at no cost.
                count = 1
                for row in islice(rows, _COUNTED_TOGETHER - 1):
                    count += 1
                    yield row
                if count > 1:  # A folder may have a great many files of one record.
                    counter.add(first, count)


class _RowCounter:
    def __init__(self, reading: InputFile, reader_name: str) -> None:
        self._reading, self._reader_name = reading, reader_name
        self._bytes_read = 0

    @cached_property
    def _meter(self) -> Meter:
        return self._reading.meter("rows")

    def advance(self, count: int) -> None:
        self._bytes_read += count
        self._reading.advance(count)

    def add(self, example: Row, count: int) -> None:
        """Count some rows that are like the example."""
        budget, meter = self._reading.budget, self._meter
        is_parquet = self._reader_name == "parquet"
        meter.add(PARQUET_ROWS if is_parquet else ROWS, count)
        if budget.is_gzipped and not is_parquet:
            # It is read from start to end, so the bytes read so far must earn the rows so far.
            ROWS.require(meter.spent[ROWS], self._bytes_read)
        is_compressed = is_parquet or budget.is_gzipped or budget.is_zip_checked
        names = sum(len(name) for name in example.cells if len(name) > _LONG_NAME)
        meter.add(TEXT if is_compressed else UNCOMPRESSED_TEXT, count * names)


def declares_types(reading: InputFile) -> bool:
    """Return whether a file's format gives each column a type."""
    return _reader(reading).__name__.endswith((".parquet", ".gis"))


def _with_cells(rows: Generator[Row, None, None], cells: Cells) -> Generator[Row, None, None]:
    with closing(rows):
        for row in rows:
            row.cells.update({n: value for n, value in cells.items() if row.cells.get(n) is None})
            yield row


def _reader(reading: InputFile) -> ModuleType:
    if re.match(_FENCED, head := reading.head()):
        raise reading.error("there is a comment or a code fence before the JSON: remove it")
    check_gzip(reading)
    name = next((name for start, name in _READERS if re.match(start, head)), "sheets.delimited")
    return import_module(f"{__package__}.{_zip_reader(reading) if head.startswith(_ZIP) else name}")


def _zip_reader(reading: InputFile) -> str:
    try:
        with zipfile.ZipFile(reading.path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise reading.error("the zip data is damaged or cut short") from None
    for pattern, reader in _ZIP_READERS:
        if any(re.fullmatch(pattern, name) for name in names):
            return reader
    raise reading.error(
        "a zip file with no Shapefile or KML in it: unpack it, and serve the folder"
    )
