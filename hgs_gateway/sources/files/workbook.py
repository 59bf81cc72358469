"""Excel workbooks. Each visible sheet is a table."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from typing import Any

from hgs_gateway.errors import HgsError, import_extra
from hgs_gateway.sources.files.grid import rows_of
from hgs_gateway.sources.files.opening import Reading
from hgs_gateway.sources.rows import Row

MAX_TEXT_BYTES = 512 << 20  # A workbook's texts are one table, which is held in memory.


def parts(reading: Reading) -> list[str]:
    with _opened(reading) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def read(reading: Reading) -> Iterator[Row]:
    with _opened(reading) as book:
        sheet = book[reading.part]
        sheet.reset_dimensions()  # The size that a sheet states is often wrong.
        lines = (
            (f"row {n}", list(map(_value, cells))) for n, cells in enumerate(sheet.iter_rows(), 1)
        )
        yield from rows_of(lines, reading)


@contextmanager
def _opened(reading: Reading) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    warnings.filterwarnings("ignore", module="openpyxl")  # Of styles, which do not matter here.
    try:
        with zipfile.ZipFile(reading.path) as archive:
            if any(
                i.file_size > MAX_TEXT_BYTES
                for i in archive.infolist()
                if "sheets/" not in i.filename
            ):
                raise reading.error(
                    f"its texts take over {MAX_TEXT_BYTES >> 20} MB: save it as CSV"
                )
        with (
            reading.binary() as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            yield book
    except HgsError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise reading.error(f"the workbook is damaged ({error})") from None


def _value(cell: Any) -> object:
    value = cell.value
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and not re.search("[hH]", cell.number_format)
    ):
        return value.date()  # Excel has only instants, and shows by its format that a day is meant.
    return value.strip() if isinstance(value, str) else value
