"""Read Excel workbooks. Each visible sheet is a table.

openpyxl streams rows. python-calamine holds a sheet as one grid, which a far-off cell makes vast.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, time
from typing import IO, Any
from xml.parsers.expat import ExpatError

from hgs_gateway.errors import HgsError, import_extra
from hgs_gateway.ingest.readers.expansion import SHEET_CELLS, WORKBOOK_SETTINGS, Meter
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.packing import check_zip
from hgs_gateway.ingest.readers.sheets.grid import rows_of
from hgs_gateway.ingest.readers.sheets.lines import MAX_ROWS, TOO_LONG, Line, metered
from hgs_gateway.ingest.readers.xmlguard import GuardedParser
from hgs_gateway.ingest.rows import MAX_ROW_BYTES, Row

MAX_TEXT_BYTES = 512 << 20  # A workbook's texts are one table, which is held in memory.
_WIDEST_GAP = 256
_EMPTY_ROWS_TO_A_CELL = 16  # Rows that a sheet skips cost little, but not nothing.
# The start of any element but those of rows, cells and texts. openpyxl keeps an object for each.
_SETTING = re.compile(rb"<(?!/|(?:\w{1,20}:)?(?:[cvtfr]|row|is|si)[ />])")
_END_OF_ROW_OR_TEXT = re.compile(rb"</(?:\w{1,20}:)?(?:row|si)>")


def parts(file: InputFile) -> dict[str, bool]:
    """Return the name of each sheet, and whether it is visible."""
    with _opened(file) as book:
        return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}


def read(file: InputFile) -> Iterator[Row]:
    """Yield the records of one sheet."""
    with _opened(file) as book:
        sheet = book[file.part]
        _drop_far_off_blanks(sheet)
        sheet.reset_dimensions()  # The size that a sheet states is often wrong.
        yield from rows_of(metered(_lines(sheet, file), file), file)


def _drop_far_off_blanks(sheet: Any) -> None:
    """Keep openpyxl from padding a row out to a cell that has only a format.

    It has no public way to give a row without its gaps.
    """
    padded_row = sheet._get_row

    def near_row(cells: list[dict[str, Any]], *bounds: object) -> Any:
        reach = len(cells) + _WIDEST_GAP
        while cells and cells[-1]["value"] is None and cells[-1]["column"] > reach:
            cells.pop()
        return padded_row(cells, *bounds)

    sheet._get_row = near_row


def _lines(sheet: Any, file: InputFile) -> Iterator[Line]:
    """Yield the rows that have values."""
    number = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > MAX_ROWS:
            raise file.error(TOO_LONG)
        if cells:
            values = list(map(_value, cells))
            if values.count(None) < len(values):
                yield f"row {number}", values
    file.meter("empty rows").add(SHEET_CELLS, number // _EMPTY_ROWS_TO_A_CELL)


def _check_package(file: InputFile) -> None:
    """Apply the limits to the zip file's parts, once, since openpyxl has none of its own."""
    if file.budget.is_zip_checked:
        return
    with zipfile.ZipFile(file.path) as archive:
        check_zip(file, archive.namelist())
        _require_bounded(archive, file)
        meter = Meter(file.size)
        for part in archive.infolist():
            guard = GuardedParser(namespaces=True)
            # A part may be an image. If it is damaged XML, openpyxl will say so.
            with archive.open(part.filename) as stream, suppress(ExpatError):
                while chunk := stream.read(guard.chunk_size):
                    guard.feed(chunk)
                    meter.add(WORKBOOK_SETTINGS, len(_SETTING.findall(chunk)))


def _require_bounded(archive: zipfile.ZipFile, file: InputFile) -> None:
    """Refuse what openpyxl would hold whole, if it is too large: a row, a text or another part."""
    for part in archive.infolist():
        if part.file_size > MAX_TEXT_BYTES and "sheets/" not in part.filename:
            raise file.error(f"its texts take over {MAX_TEXT_BYTES >> 20} MB: save it as CSV")
        if part.file_size > MAX_ROW_BYTES and "media/" not in part.filename:
            with archive.open(part) as stream:
                _require_short_rows(stream, file)


def _require_short_rows(stream: IO[bytes], file: InputFile) -> None:
    """Refuse a part whose XML runs on too long without ending a row or a text."""
    bytes_since_an_end = 0
    while chunk := stream.read(1 << 20):
        if _END_OF_ROW_OR_TEXT.search(chunk):
            bytes_since_an_end = 0
        else:
            bytes_since_an_end += len(chunk)
        if bytes_since_an_end >= MAX_ROW_BYTES:
            raise file.error(f"a row or a text is over {MAX_ROW_BYTES >> 20} MB")


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    """Give the checked workbook, and turn openpyxl's errors into ones that name the file."""
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    warnings.filterwarnings("ignore", module="openpyxl")  # Of styles, which do not matter here.
    try:
        _check_package(file)
        with (
            file.binary() as stream,
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
        ):
            yield book
    except (HgsError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise file.error(f"the workbook is damaged ({error})") from None


def _value(cell: Any) -> object:
    """Return a cell's value, with text stripped, and a day as a date and not as its midnight."""
    value = cell.value
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and not re.search("[hH]", cell.number_format)
    ):
        return value.date()  # Excel has only instants, and shows by its format that a day is meant.
    return value.strip() if isinstance(value, str) else value
