"""OpenDocument spreadsheets, a row at a time.

The libraries hold a whole sheet, and spell out the rows and cells that a file only says to repeat.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.packing import check_zip
from hgs_gateway.ingest.readers.sheets.grid import MAX_ROWS, TOO_LONG, Line, metered, rows_of
from hgs_gateway.ingest.readers.xmlstream import ITSELF, Found, elements
from hgs_gateway.ingest.rows import MAX_COLUMNS, TOO_WIDE, Row
from hgs_gateway.model.values.text import as_number

_CLOCK = re.compile(r"PT(\d{1,2})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


def parts(reading: InputFile) -> dict[str, bool]:
    hidden, sheets = set(), {}
    for element, ancestors in _content(reading, "table-properties", "table-column", "table-row"):
        if element.get("display") == "false":
            hidden.add(ancestors[-1].get("name"))
        elif (sheet := _sheet(ancestors)) is not None:
            sheets[sheet.get("name", "")] = sheet.get("style-name", "") not in hidden
    return sheets


def read(reading: InputFile) -> Iterator[Row]:
    yield from rows_of(metered(_lines(reading), reading), reading)


def _content(reading: InputFile, *tags: str) -> Iterator[Found]:
    check_zip(reading, ["content.xml"])
    content = replace(reading, member="content.xml", encoding="utf-8")
    return elements(content, lambda space, tag, parent: ITSELF * (tag in tags))


def _sheet(ancestors: list[Element]) -> Element | None:
    """A text document has tables too."""
    return ancestors[3] if ancestors[3:] and ancestors[2].tag == "spreadsheet" else None


def _lines(reading: InputFile) -> Iterator[Line]:
    number = 0
    for row, ancestors in _content(reading, "table-row"):
        if (sheet := _sheet(ancestors)) is None or sheet.get("name", "") != reading.part:
            if number:
                return
            continue
        first, number = number + 1, number + _count(row, "number-rows-repeated")
        if not (cells := _cells(row, reading, first)):
            continue
        if number > MAX_ROWS:
            raise reading.error(TOO_LONG)
        yield from ((f"row {each}", cells) for each in range(first, number + 1))


def _cells(row: Element, reading: InputFile, number: int) -> list[object]:
    cells: list[object] = []
    width = 0
    for cell in row:
        start, width = width, width + _count(cell, "number-columns-repeated")
        if (value := _value(cell)) != "":
            if width > MAX_COLUMNS:
                raise reading.error(f"row {number}: {TOO_WIDE}")
            cells += [None] * (start - len(cells)) + [value] * (width - start)
    return cells


def _count(element: Element, name: str) -> int:
    return max(1, int(as_number(element.get(name)) or 1))


def _value(cell: Element) -> object:
    if (number := as_number(cell.get("value"))) is not None and cell.get("value-type") != "error":
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if given := cell.get("date-value"):
        with suppress(ValueError):
            return (datetime if "T" in given else date).fromisoformat(given)
    if (clock := _CLOCK.fullmatch(cell.get("time-value", ""))) and int(clock[1]) < 24:
        since = timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3]))
        return (datetime.min + since).time()  # noqa: DTZ901
    if given := cell.get("boolean-value"):
        return given == "true"
    return "\n".join(map(_text, cell.iterfind("p"))).strip()


def _text(element: Element) -> str:
    """A run of spaces is one space."""
    own = {"s": " ", "tab": "\t", "line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_text(inner) + (inner.tail or "") for inner in element)
