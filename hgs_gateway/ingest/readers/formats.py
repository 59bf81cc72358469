"""Which reader reads which file. A file's content decides, since names often mislead.

A reader is a module beside this one with ``read(reading)``, and with ``parts(reading)`` if a file
may hold several tables, such as sheets or layers.
"""

import re
import zipfile
from collections.abc import Generator
from importlib import import_module
from types import ModuleType

from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.rows import Row

# How a file starts, and its reader.
_READERS = (
    (r'\{|\[\s*(?:[][{"\d]|$)|\x1e', "json_records"),
    (r"<[?!a-zA-Z]", "metadata.reader"),
    (r"PAR1", "parquet"),
    (r"SQLite format 3\0|fgb\x03|\0\0'\n", "gis"),
)
_ZIP = "PK\x03\x04"
_REFUSED = (
    (r"(?:```|//|/\*).*\s+[\[{]", "there is a comment or a code fence before the JSON: remove it"),
    (r"\xd0\xcf\x11\xe0", "an old or encrypted Excel file: save it as .xlsx or CSV"),
)


def parts_of(reading: InputFile) -> list[str]:
    reader = _reader(reading)
    return list(reader.parts(reading)) if hasattr(reader, "parts") else [""]


def read_file(reading: InputFile) -> Generator[Row, None, None]:
    rows: Generator[Row, None, None] = _reader(reading).read(reading)
    return rows


def _reader(reading: InputFile) -> ModuleType:
    head = reading.head()
    for start, reason in _REFUSED:
        if re.match(start, head):
            raise reading.error(reason)
    name = next((name for start, name in _READERS if re.match(start, head)), "delimited")
    return import_module(f"{__package__}.{_zip_reader(reading) if head.startswith(_ZIP) else name}")


def _zip_reader(reading: InputFile) -> str:
    try:
        with zipfile.ZipFile(reading.path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise reading.error("the zip data is damaged or cut short") from None
    if "xl/workbook.xml" in names:
        return "workbook"
    if any(name.lower().endswith(".shp") for name in names):
        return "gis"
    if "content.xml" in names:
        raise reading.error("an OpenDocument file: save it as .xlsx or CSV")
    raise reading.error("a zip file with no Shapefile in it: unpack it, and serve the folder")
