"""Excel 97-2003 workbooks. xlrd holds one sheet at a time, and does not pad its rows."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time
from itertools import compress
from typing import Any

from hgs_gateway.errors import HgsError, import_extra
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.sheets.grid import Line, metered, rows_of
from hgs_gateway.ingest.rows import Row

MAX_BYTES = 256 << 20


def parts(reading: InputFile) -> dict[str, bool]:
    with _opened(reading) as (_, book):
        sheets = {}
        for name in book.sheet_names():
            sheets[name] = not book.sheet_by_name(name).visibility
            book.unload_sheet(name)
        return sheets


def read(reading: InputFile) -> Iterator[Row]:
    with _opened(reading) as (xlrd, book):
        lines = _lines(book.sheet_by_name(reading.part), book, xlrd)
        yield from rows_of(metered(lines, reading), reading)


def _lines(sheet: Any, book: Any, xlrd: Any) -> Iterator[Line]:
    """Make no objects for the gaps in a row, since one far-off cell leaves hundreds."""
    for row in range(sheet.nrows):
        kinds = sheet.row_types(row)
        cells: list[object] = [None] * len(kinds)
        for column in compress(range(len(kinds)), kinds):
            cells[column] = _value(sheet.cell(row, column), book, xlrd)
        if cells.count(None) < len(cells):
            yield f"row {row + 1}", cells


@contextmanager
def _opened(reading: InputFile) -> Iterator[tuple[Any, Any]]:
    xlrd = import_extra("xlrd", "excel", "Reading a workbook")
    with reading.binary() as file:
        if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise reading.error(f"the workbook is over {MAX_BYTES >> 20} MB: save it as CSV")
    try:
        yield (
            xlrd,
            xlrd.open_workbook(
                file_contents=data,
                logfile=io.StringIO(),
                encoding_override=reading.encoding or None,
                formatting_info=True,
                on_demand=True,
                ragged_rows=True,
            ),
        )
    except (HgsError, MemoryError):
        raise
    except Exception as error:  # xlrd meets a damaged file with errors of any kind.
        raise reading.error(f"not a workbook, or an encrypted or damaged one ({error})") from None


def _value(cell: Any, book: Any, xlrd: Any) -> object:
    value = cell.value
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= value < 2_958_466:  # Up to the year 9999.
        moment = xlrd.xldate_as_datetime(value, book.datemode)
        shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        is_day = moment.time() == time() and not re.search("[hH]", shown or "")
        return moment.time() if value < 1 else moment.date() if is_day else moment
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value)
    if isinstance(value, str):
        return value.strip() or None
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value
