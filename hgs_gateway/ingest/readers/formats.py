"""Which reader reads which file. A file's content decides, since names often mislead.

A reader is a module beside this one with ``read(reading)``. If a file may hold several tables, such
as sheets or layers, ``parts(reading)`` gives their names, and whether each is visible.
"""

import re
import zipfile
from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from types import ModuleType

from hgs_gateway.errors import quoted
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.partitions import partitions_of
from hgs_gateway.ingest.rows import Cells, Row

# How a file starts, and its reader.
_READERS = (
    (r'\{|\[\s*(?:[][{"\d]|$)|\x1e', "json_records"),
    (r"(?s)(?><\?.*?\?>|<!--.*?-->|\s)*<(?:\w+:)?(?:kml\b|(?:Document|Folder)\b[^>]*/kml)", "kml"),
    (r"<[?!a-zA-Z]", "metadata.reader"),
    (r"GROUP\s*=\s*\w*METADATA_FILE\s", "metadata.landsat"),
    (r"PAR1", "parquet"),
    (r"SQLite format 3\0|fgb\x03|\0\0'\n", "gis"),
    (r"\xd0\xcf\x11\xe0", "old_workbook"),
)
# A file within a zip file, and the reader of that zip file.
_ZIP_READERS = (
    (r"xl/workbook\.xml", "workbook"),
    (r"(?i).*\.shp", "gis"),
    (r"content\.xml", "opendocument"),
    (r"(?i).*\.kml", "kml"),
)
_ZIP = "PK\x03\x04"
_FENCED = r"(?:```|//|/\*).*\s+[\[{]"


def parts_of(reading: InputFile) -> list[str]:
    """The sheets or layers to read. If there is a choice, it is reported."""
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
        reading.report.doubt(f"{what}; to read just one, set `records`", "", reading.name, name)
    return [name for name, is_visible in parts.items() if is_visible]


def read_file(reading: InputFile) -> Generator[Row, None, None]:
    rows: Generator[Row, None, None] = _reader(reading).read(reading)
    return _with_cells(rows, cells) if (cells := partitions_of(reading)) else rows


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
    name = next((name for start, name in _READERS if re.match(start, head)), "delimited")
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
