"""CSV, TSV and their kin, and any other text that may be a table."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import TextIO

from hgs_gateway.ingest.readers.input_file import InputFile, NotATableError, Traits
from hgs_gateway.ingest.readers.sheets.aligned import find_alignment
from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD, Line, rows_of
from hgs_gateway.ingest.rows import MAX_COLUMNS, MAX_ROW_BYTES, TOO_WIDE, Row, take
from hgs_gateway.model.values.text import as_number

_DELIMITERS = "\t;|,"  # In a tie the comma loses: it may be a decimal mark.
_SPACED = re.compile(r"\S {2,}\S|\d +[-+]?\d")
_NAME = re.compile(r"(?!# )(?:[^\s=;{}]+ ){0,4}[^\s=;{}]*[^\s=;{}.:!?。]|\w+\.")
_PROSE = re.compile(r"^\s*[\w.-]+ *(?:=|: )|\w \w.*[.:!?]$|[。：;{]$")


def read(reading: InputFile) -> Iterator[Row]:
    csv.field_size_limit(MAX_ROW_BYTES)
    with reading.text() as stream, ExitStack() as stack:
        lines, above = _bounded(stream, reading), min(reading.header_rows, default=1) - 1
        top = take(lines, above + 4 * LOOK_AHEAD, len)
        if any("\0" in line for line in top[:3]):
            raise reading.error("not a text file, nor in any other format that can be read")
        split = _splitter(top, above, reading)
        reading.traits.has_lines, appended = True, None
        if reading.resumed:
            rest = _bounded(stack.enter_context(reading.text(reading.resumed[0])), reading)
            appended = split(rest, reading.resumed[1])
        yield from rows_of(split(chain(top, lines), Traits()), reading, appended)


def _splitter(
    top: list[str], above: int, reading: InputFile
) -> Callable[[Iterable[str], Traits], Iterator[Line]]:
    """What makes cells of lines, given how many came before. It blanks Excel's hint in `top`."""
    if top and (hint := re.fullmatch(r'"?sep=(.)"?\s*', top[0], re.IGNORECASE)):
        top[0] = "\n"
    table = top[above:]
    tried = hint[1] if top and hint else _DELIMITERS
    fits = {each: _fit(_rows(table, each), each) for each in tried}
    delimiter = max(fits, key=fits.__getitem__)
    rows, width = _rows(table, delimiter), fits[delimiter][1]
    start = next((n for n, row in enumerate(rows) if len(row) >= max(2, 0.7 * width)), 0)
    is_even = 2 * sum(len(row) > 1 for row in rows[start:]) > len(rows[start:])
    is_set = reading.header_row is not None
    if (not is_even or any(map(_SPACED.search, rows[start]))) and (
        alignment := find_alignment(
            top, min(reading.header_rows, default=0) - 1 if is_set else None
        )
    ):
        return partial(alignment.lines, traits=reading.traits)
    if rows and not is_set and _is_prose(rows[start:] if is_even else rows, table, delimiter):
        raise NotATableError(
            f"{reading.path}: the text is not a table; if it is one, set `header_row`"
        )
    return lambda lines, before: _lines(lines, delimiter, width, reading, before)


def _ends(cell: str) -> str:
    """The patterns would take minutes over all of a long one."""
    return cell if len(cell) < 400 else cell[:200] + cell[-200:]


def _is_prose(rows: list[list[str]], lines: list[str], delimiter: str) -> bool:
    """Whether it is sentences, settings or code, and not a header with values below it."""
    header, *body = ([_ends(cell) for cell in row] for row in rows)
    if len(header) == 1:
        ragged = sum(len(row) > 1 for row in body)
        worded = sum(bool(_PROSE.search(row[0])) for row in body)
        if header[0].strip().count(" ") > 1:  # A log, or columns that could not be told apart.
            worded += sum(bool(re.search(r" [-+]?\d", row[0])) for row in body)
        has_paragraphs = "" in map(str.strip, "".join(lines).strip().splitlines())
        return not _NAME.fullmatch(header[0].strip()) or (
            ragged + worded > (0 if has_paragraphs else len(body) / 2)
        )
    is_named = all(_NAME.fullmatch(cell.strip()) for cell in header if cell.strip())
    if any(as_number(cell) is not None for row in body[:LOOK_AHEAD] for cell in row[1:]):
        return not is_named and 2 * sum(len(row) > 1 for row in rows) < len(rows)
    is_uneven = 3 * sum(len(row) != len(header) for row in body) > len(body)
    text = "".join(lines)
    is_punctuated = delimiter != "\t" and text.count(delimiter) == len(
        re.findall(rf"{re.escape(delimiter)}\s", text)
    )
    return is_uneven + is_punctuated + (not is_named) > 1


def _bounded(stream: TextIO, reading: InputFile) -> Iterator[str]:
    for number, line in enumerate(iter(partial(stream.readline, MAX_ROW_BYTES + 1), ""), 1):
        if len(line) > 1 << 20:
            if len(line) > MAX_ROW_BYTES:
                raise reading.error(f"line {number}: a row is over {MAX_ROW_BYTES >> 20} MB")
            if '"' not in line and max(map(line.count, ",\t")) > 1 << 20:
                raise reading.error(f"line {number}: {TOO_WIDE}")  # Before they are made cells.
        yield line


def _rows(top: list[str], delimiter: str) -> list[list[str]]:
    try:
        return [row[: MAX_COLUMNS + 1] for row in csv.reader(top, delimiter=delimiter) if any(row)]
    except csv.Error:
        return []


def _fit(rows: list[list[str]], delimiter: str) -> tuple[float, int]:
    """How evenly a delimiter parts the lines, header included, and into how many cells."""
    tally = Counter(len(row) for row in rows if len(row) > 1)
    if not tally:
        return 0, 0
    width = max(tally, key=lambda count: tally[count] * count)
    # Commas inside every geometry also part the rows evenly, but never the header.
    header = next(row for row in rows if len(row) >= 0.7 * width)
    wordy = sum(bool(re.match(r'[\s"#_\ufeff]*[^\W\d]', cell)) for cell in header) / len(header)
    stray = any(other in cell for cell in header for other in "\t;" if other != delimiter)
    return round((tally.total() + tally[width]) / 2 / len(rows) + wordy - stray / 2, 1), width


def _lines(
    lines: Iterable[str], delimiter: str, width: int, reading: InputFile, before: Traits
) -> Iterator[Line]:
    held: list[str] = []  # The lines of the row being read.
    again: list[str] = []  # Lines to read once more, the next one last.
    source = iter(lines)

    def holding() -> Iterator[str]:
        size = 0
        while line := again.pop() if again else next(source, ""):
            held.append(line)
            size = len(line) + (size if len(held) > 1 else 0)
            if size > MAX_ROW_BYTES:
                raise reading.error(
                    f"{place}: a row is over {MAX_ROW_BYTES >> 20} MB, or a quote is never closed"
                )
            yield line

    def is_row(line: str) -> bool:
        # A few commas come by chance in any text. A table's worth of them, or of tabs, does not.
        return line.count(delimiter) == width - 1 and (width > 4 or delimiter == "\t")

    reader, number, line = None, before.rows, before.lines + 1
    while True:
        number += 1
        place = f"row {number}" if number == line else f"row {number} (line {line})"
        reader = reader or csv.reader(
            holding(), delimiter=delimiter, strict=True, skipinitialspace=True
        )
        held.clear()
        try:
            cells = next(reader)
            if len(held) > 1 and all(map(is_row, held)):
                raise csv.Error("two stray quotes have joined whole rows")
        except StopIteration:
            reading.traits.rows, reading.traits.lines = number - 1, line - 1
            return
        except csv.Error as error:
            # Stray quotes within one line cost nothing. Over several, rows may have run together.
            if (len(held) > 1 or "end of data" in str(error)) and not (
                is_row(held[0]) and held[0][-1] in "\r\n"
            ):
                message = f"{place}: a quote is never closed, or the file is cut short"
                raise reading.error(message) from None
            cells, reader = _with_stray_quotes(held[0], delimiter), None
            again += reversed(held[1:])
            del held[1:]
        line += len(held)
        yield place, list(map(str.strip, cells))


def _with_stray_quotes(line: str, delimiter: str) -> list[str]:
    """Split a line where quotes were not doubled. Only those around a whole cell are markup."""
    mark = re.escape(delimiter)
    cell = re.compile(rf' *"((?:[^"]|""|"(?! *(?:{mark}|$)))*+)" *(?:{mark}|$)|([^{mark}]*){mark}?')
    line = line.rstrip("\r\n")
    cells = [
        found[2] if found[1] is None else found[1].replace('""', '"')
        for found in cell.finditer(line)
    ]
    return cells if line.endswith(delimiter) else cells[:-1]
