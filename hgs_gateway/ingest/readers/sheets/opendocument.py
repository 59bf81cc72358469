"""Read OpenDocument spreadsheets, a row at a time.

The libraries hold a whole sheet, and spell out the rows and cells that a file only says to repeat.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.packing import check_zip
from hgs_gateway.ingest.readers.sheets.grid import rows_of
from hgs_gateway.ingest.readers.sheets.lines import MAX_ROWS, TOO_LONG, Line, int_if_whole, metered
from hgs_gateway.ingest.readers.xmlstream import FoundElement, Wanted, elements
from hgs_gateway.ingest.rows import MAX_COLUMNS, TOO_WIDE, Row
from hgs_gateway.model.values.text import as_number

_DURATION = re.compile(r"PT(?P<hours>\d{1,2})H(?P<minutes>\d\d?)M(?P<seconds>\d\d?(?:\.\d+)?)S")
_SPACING_ELEMENTS = {"s": " ", "tab": "\t", "line-break": "\n"}
_SHEET_DEPTH = 3  # A sheet is at document-content/body/spreadsheet/table.


def parts(file: InputFile) -> dict[str, bool]:
    """Return the name of each sheet, and whether it is visible."""
    hidden_styles = set()
    sheets = {}
    for element, ancestors in _content(file, "table-properties", "table-column", "table-row"):
        if element.get("display") == "false":  # The styles come first, and this is within one.
            hidden_styles.add(ancestors[-1].get("name"))
            continue
        sheet = _sheet_among(ancestors)
        if sheet is not None:
            sheets[sheet.get("name", "")] = sheet.get("style-name", "") not in hidden_styles
    return sheets


def read(file: InputFile) -> Iterator[Row]:
    """Yield the records of one sheet."""
    yield from rows_of(metered(_lines(file), file), file)


def _content(file: InputFile, *tags: str) -> Iterator[FoundElement]:
    """Return the elements of the document that have any of these tags."""

    def choose(_namespace: str, tag: str, _parent: str) -> Wanted | None:
        return Wanted.ITSELF if tag in tags else None

    check_zip(file, ["content.xml"])
    return elements(replace(file, member="content.xml", encoding="utf-8"), choose)


def _sheet_among(ancestors: list[Element]) -> Element | None:
    """Return the sheet that an element is in, if any. A text document has tables too."""
    if len(ancestors) > _SHEET_DEPTH and ancestors[_SHEET_DEPTH - 1].tag == "spreadsheet":
        return ancestors[_SHEET_DEPTH]
    return None


def _lines(file: InputFile) -> Iterator[Line]:
    """Yield the rows of the wanted sheet that have values, each as often as it is repeated."""
    last = 0
    for row, ancestors in _content(file, "table-row"):
        sheet = _sheet_among(ancestors)
        if sheet is None or sheet.get("name", "") != file.part:
            if last > 0:  # The wanted sheet has ended.
                return
            continue
        first = last + 1
        last += _repeats(row, "number-rows-repeated")
        cells = _cells(row, file, first)
        if not cells:
            continue
        if last > MAX_ROWS:
            raise file.error(TOO_LONG)
        for number in range(first, last + 1):
            yield f"row {number}", cells


def _cells(row: Element, file: InputFile, number: int) -> list[object]:
    """Return a row's cells up to its last value. The empty ones after that may be very many."""
    cells: list[object] = []
    end = 0
    for cell in row:
        start = end
        end += _repeats(cell, "number-columns-repeated")
        value = _value(cell)
        if value == "":
            continue
        if end > MAX_COLUMNS:
            raise file.error(f"row {number}: {TOO_WIDE}")
        cells += [None] * (start - len(cells))
        cells += [value] * (end - start)
    return cells


def _repeats(element: Element, attribute: str) -> int:
    return max(1, int(as_number(element.get(attribute)) or 1))


def _value(cell: Element) -> object:
    """Return a cell's typed value, or else the text that it shows, which may be ''."""
    number = as_number(cell.get("value"))
    if number is not None and cell.get("value-type") != "error":
        return int_if_whole(number)
    if day := cell.get("date-value"):
        with suppress(ValueError):
            return datetime.fromisoformat(day) if "T" in day else date.fromisoformat(day)
    time_of_day = _time_of_day(cell.get("time-value", ""))
    if time_of_day is not None:
        return time_of_day
    if truth := cell.get("boolean-value"):
        return truth == "true"
    return "\n".join(map(_text, cell.iterfind("p"))).strip()


def _time_of_day(text: str) -> time | None:
    """Read a duration such as ``PT13H05M00S`` as a time of day, if it is less than a day."""
    duration = _DURATION.fullmatch(text)
    if not duration or int(duration["hours"]) >= 24:
        return None
    since_midnight = timedelta(
        hours=int(duration["hours"]),
        minutes=int(duration["minutes"]),
        seconds=float(duration["seconds"]),
    )
    return (datetime.min + since_midnight).time()  # noqa: DTZ901


def _text(element: Element) -> str:
    """Return all the text within an element. A counted run of spaces becomes one space."""
    own = _SPACING_ELEMENTS.get(element.tag, element.text or "")
    return own + "".join(_text(inner) + (inner.tail or "") for inner in element)
