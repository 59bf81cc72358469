"""Read Excel 97-2003 workbooks. xlrd holds one sheet at a time, and does not pad its rows."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time
from itertools import compress
from types import ModuleType
from typing import Any

from hgs_gateway.errors import HgsError, import_extra
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.sheets.grid import rows_of
from hgs_gateway.ingest.readers.sheets.lines import Line, int_if_whole, metered
from hgs_gateway.ingest.rows import Row

MAX_BYTES = 256 << 20
_DAYS_TO_THE_YEAR_10000 = 2_958_466


def parts(file: InputFile) -> dict[str, bool]:
    """Return the name of each sheet, and whether it is visible."""
    with _opened(file) as (_, book):
        sheets = {}
        for name in book.sheet_names():
            sheets[name] = book.sheet_by_name(name).visibility == 0  # 1 and 2 are hidden.
            book.unload_sheet(name)
        return sheets


def read(file: InputFile) -> Iterator[Row]:
    """Yield the records of one sheet."""
    with _opened(file) as (xlrd, book):
        lines = _lines(book.sheet_by_name(file.part), book, xlrd)
        yield from rows_of(metered(lines, file), file)


def _lines(sheet: Any, book: Any, xlrd: ModuleType) -> Iterator[Line]:
    """Yield the rows that have values.

    No objects are made for the gaps in a row, since one far-off cell leaves hundreds.
    """
    for row in range(sheet.nrows):
        cell_types = sheet.row_types(row)  # A gap's type is 0.
        cells: list[object] = [None] * len(cell_types)
        for column in compress(range(len(cell_types)), cell_types):
            cells[column] = _value(sheet.cell(row, column), book, xlrd)
        if cells.count(None) < len(cells):
            yield f"row {row + 1}", cells


@contextmanager
def _opened(file: InputFile) -> Iterator[tuple[ModuleType, Any]]:
    """Give the xlrd module and the workbook, and turn its errors into ones that name the file."""
    xlrd = import_extra("xlrd", "excel", "Reading a workbook")
    with file.binary() as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise file.error(f"the workbook is over {MAX_BYTES >> 20} MB: save it as CSV")
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            encoding_override=file.encoding or None,
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        yield xlrd, book
    except (HgsError, MemoryError):
        raise
    except Exception as error:  # xlrd meets a damaged file with errors of any kind.
        raise file.error(f"not a workbook, or an encrypted or damaged one ({error})") from None


def _value(cell: Any, book: Any, xlrd: ModuleType) -> object:
    """Return a cell as a Python value, since xlrd gives dates, booleans and errors as numbers."""
    value = cell.value
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= value < _DAYS_TO_THE_YEAR_10000:
        return _date_or_time(cell, book, xlrd)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value)
    if isinstance(value, str):
        return value.strip() or None
    return int_if_whole(value)


def _date_or_time(cell: Any, book: Any, xlrd: ModuleType) -> object:
    """Return a count of days as a time of day, a day or an instant.

    Excel has only instants, and shows by a format with no hours that a day is meant.
    """
    instant = xlrd.xldate_as_datetime(cell.value, book.datemode)
    number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    if cell.value < 1:
        return instant.time()
    if instant.time() == time() and not re.search("[hH]", number_format or ""):
        return instant.date()
    return instant
