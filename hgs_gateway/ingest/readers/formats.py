"""Tell a file's format from its content, since names often mislead, and read its rows.

A reader is a module with ``read(file)``, which yields rows. If a file may hold several tables, such
as sheets or layers, the module's ``parts(file)`` gives their names, and whether each is visible.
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
from typing import NamedTuple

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


class _Format(NamedTuple):
    """A kind of file that has a reader."""

    module: str
    """The reader's module within this package. It is imported only when it is needed."""
    declares_types: bool = False
    """Whether the format gives each column a type."""

    def reader(self) -> ModuleType:
        return import_module(f"{__package__}.{self.module}")


_DELIMITED = _Format("sheets.delimited")
_GIS = _Format("columnar.gis", declares_types=True)
_JSON = _Format("documents.json_records")
_KML = _Format("documents.kml")
_LANDSAT_TEXT = _Format("metadata.landsat")
_ODS = _Format("sheets.opendocument")
_PARQUET = _Format("columnar.parquet", declares_types=True)
_XLS = _Format("sheets.old_workbook")
_XLSX = _Format("sheets.workbook")
_XML_METADATA = _Format("metadata.reader")

_XML_PROLOG = r"(?><\?.*?\?>|<!--.*?-->|\s)*"

# How a file starts, and its format. The first match decides, and any other file is delimited text.
_READERS = (
    # An object, an array (but not a header such as "[id]"), or the mark of a JSON sequence.
    (r'\{|\[\s*(?:[][{"\d]|$)|\x1e', _JSON),
    # A <kml> root, or a <Document> or <Folder> root in KML's namespace.
    (rf"(?s){_XML_PROLOG}<(?:\w+:)?(?:kml\b|(?:Document|Folder)\b[^>]*/kml)", _KML),
    (r"<[?!a-zA-Z]", _XML_METADATA),
    (r"GROUP\s*=\s*\w*METADATA_FILE\s", _LANDSAT_TEXT),
    (r"PAR1", _PARQUET),
    # A GeoPackage, a FlatGeobuf or a Shapefile.
    (r"SQLite format 3\0|fgb\x03|\0\0'\n", _GIS),
    (r"\xd0\xcf\x11\xe0", _XLS),
)
# The name of a file within a zip file, and the format that it shows the zip file to have.
_ZIP_READERS = (
    (r"xl/workbook\.xml", _XLSX),
    (r"(?i).*\.shp", _GIS),
    (r"content\.xml", _ODS),
    (r"(?i).*\.kml", _KML),
)
_ZIP_START = "PK\x03\x04"
_JSON_AFTER_A_COMMENT = r"(?:```|//|/\*).*\s+[\[{]"
_ROWS_COUNTED_TOGETHER = 1000
_LONG_NAME = 100


def parts_of(file: InputFile) -> list[str]:
    """Return the sheets or layers to read, and report it if there was a choice.

    A file that can hold only one table has one part, whose name is empty.
    """
    with file.naming_limits():
        reader = _format_of(file).reader()
        if not hasattr(reader, "parts"):
            return [""]
        parts: dict[str, bool] = reader.parts(file)
    if file.records:
        if file.records not in parts:
            raise file.error(
                f"it has no sheet or layer {file.records!r}, which `records` names "
                f"(it has {', '.join(map(quoted, parts))})"
            )
        return [file.records]
    if len(parts) > 1:
        for name, is_visible in parts.items():
            what = "each sheet or layer is read" if is_visible else "a hidden sheet is left out"
            file.report.warn(f"{what}; to read just one, set `records`", "", file.name, name)
    return [name for name, is_visible in parts.items() if is_visible]


def read_file(file: InputFile) -> Generator[Row, None, None]:
    """Yield the rows of a file's part, with any columns that its folders' names give."""
    rows = _limited_rows(file)
    if partitions := partitions_of(file):
        return _with_defaults(rows, partitions)
    return rows


def declares_types(file: InputFile) -> bool:
    """Return whether a file's format gives each column a type."""
    return _format_of(file).declares_types


def _limited_rows(file: InputFile) -> Generator[Row, None, None]:
    """Yield a reader's rows, and refuse the file if there are too many for its size."""
    with file.naming_limits():
        file_format = _format_of(file)
        counter = _RowCounter(file, is_parquet=file_format is _PARQUET)
        counted_file = replace(file, advance=counter.advance)
        with closing(file_format.reader().read(counted_file)) as rows:
            for first in rows:
                require_short_crs(first.crs)
                yield first
                # One row stands for the next few, which then pass at no cost.
                count = 1
                for row in islice(rows, _ROWS_COUNTED_TOGETHER - 1):
                    count += 1
                    yield row
                if count > 1:  # A folder may have a great many files of one record.
                    counter.add(first, count)


class _RowCounter:
    """Counts a file's rows against its limits, with the long names that each of them carries."""

    def __init__(self, file: InputFile, *, is_parquet: bool) -> None:
        self._file = file
        self._is_parquet = is_parquet
        self._bytes_read = 0

    @cached_property
    def _meter(self) -> Meter:
        return self._file.meter("rows")

    def advance(self, count: int) -> None:
        """Note that some more bytes have been read, and pass the news on."""
        self._bytes_read += count
        self._file.advance(count)

    def add(self, example: Row, count: int) -> None:
        """Count some rows that are like the example."""
        budget = self._file.budget
        self._meter.add(PARQUET_ROWS if self._is_parquet else ROWS, count)
        if budget.is_gzipped and not self._is_parquet:
            # It is read from start to end, so the bytes read so far must earn the rows so far.
            ROWS.require(self._meter.spent[ROWS], self._bytes_read)
        is_compressed = self._is_parquet or budget.is_gzipped or budget.is_zip_checked
        name_bytes = sum(len(name) for name in example.cells if len(name) > _LONG_NAME)
        self._meter.add(TEXT if is_compressed else UNCOMPRESSED_TEXT, count * name_bytes)


def _with_defaults(rows: Generator[Row, None, None], defaults: Cells) -> Generator[Row, None, None]:
    """Give each row these cells, wherever it has no value of its own."""
    with closing(rows):
        for row in rows:
            for name, value in defaults.items():
                if row.cells.get(name) is None:
                    row.cells[name] = value
            yield row


def _format_of(file: InputFile) -> _Format:
    """Tell a file's format from how it starts, and refuse gzip data that expands too far."""
    head = file.head()
    if re.match(_JSON_AFTER_A_COMMENT, head):
        raise file.error("there is a comment or a code fence before the JSON: remove it")
    check_gzip(file)
    if head.startswith(_ZIP_START):
        return _format_of_zip(file)
    for start, file_format in _READERS:
        if re.match(start, head):
            return file_format
    return _DELIMITED


def _format_of_zip(file: InputFile) -> _Format:
    """Tell a workbook, a zipped Shapefile and a KMZ apart by their members. Refuse any other."""
    try:
        with zipfile.ZipFile(file.path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise file.error("the zip data is damaged or cut short") from None
    for pattern, file_format in _ZIP_READERS:
        if any(re.fullmatch(pattern, name) for name in names):
            return file_format
    raise file.error("a zip file with no Shapefile or KML in it: unpack it, and serve the folder")
