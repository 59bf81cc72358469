"""Read CSV, TSV and their kin, and any other text that may be a table."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import NamedTuple, TextIO

from hgs_gateway.ingest.readers.input_file import InputFile, NotATableError, Traits
from hgs_gateway.ingest.readers.sheets.aligned import NO_HEADER, find_alignment
from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD, rows_of
from hgs_gateway.ingest.readers.sheets.header import FULL_FRACTION
from hgs_gateway.ingest.readers.sheets.lines import Line, Texts
from hgs_gateway.ingest.readers.sheets.prose import is_prose
from hgs_gateway.ingest.readers.sheets.quoting import split_lines
from hgs_gateway.ingest.rows import MAX_COLUMNS, MAX_ROW_BYTES, TOO_WIDE, Row, take

_Splitter = Callable[[Iterable[str], Traits], Iterator[Line]]
"""Makes cells of some lines, given the counts of the rows and lines that came before them."""

_DELIMITERS = "\t;|,"  # In a tie the comma loses: it may be a decimal mark.
_EXCEL_HINT = re.compile(r'"?sep=(?P<delimiter>.)"?\s*', re.IGNORECASE)
_SPACED_COLUMNS = re.compile(r"\S {2,}\S|\d +[-+]?\d")  # A wide gap, or a gap between numbers.
_STARTS_WITH_A_LETTER = re.compile(r'[\s"#_\ufeff]*[^\W\d]')
_LINES_STUDIED = 4 * LOOK_AHEAD  # A row may take several lines.
_LONG_LINE = 1 << 20


class _Fit(NamedTuple):
    """How well a delimiter parts some lines, and into how many cells."""

    score: float
    width: int


def read(file: InputFile) -> Iterator[Row]:
    """Yield the records of a text table, or only those appended since an earlier reading."""
    csv.field_size_limit(MAX_ROW_BYTES)
    with file.text() as stream, ExitStack() as stack:
        lines = _bounded_lines(stream, file)
        lines_above = min(file.header_rows, default=1) - 1
        top = take(lines, lines_above + _LINES_STUDIED, len)
        if any("\0" in line for line in top[:3]):
            raise file.error("not a text file, nor in any other format that can be read")
        delimiters = _DELIMITERS
        hint = _EXCEL_HINT.fullmatch(top[0]) if top else None
        if hint:
            delimiters = hint["delimiter"]
            top[0] = "\n"  # The line stays, so that the others keep their numbers.
        split = _splitter(top, lines_above, delimiters, file)
        file.traits.has_lines = True
        appended = None
        if file.resumed:
            start, before = file.resumed
            rest = stack.enter_context(file.text(start))
            appended = split(_bounded_lines(rest, file), before)
        yield from rows_of(split(chain(top, lines), Traits()), file, appended)


def _splitter(top: list[str], lines_above: int, delimiters: str, file: InputFile) -> _Splitter:
    """Choose from a text's first lines how to split it: at one of the delimiters, or at spaces."""
    lines = top[lines_above:]
    fits = {delimiter: _fit(_rows(lines, delimiter), delimiter) for delimiter in delimiters}
    delimiter = max(fits, key=fits.__getitem__)
    width = fits[delimiter].width
    rows = _rows(lines, delimiter)
    table = _without_titles(rows, width)
    is_delimited = sum(len(row) > 1 for row in table) > len(table) / 2
    if not is_delimited or any(map(_SPACED_COLUMNS.search, table[0])):
        alignment = find_alignment(top, _header_index(file))
        if alignment:
            return partial(alignment.lines, traits=file.traits)
    is_guess = file.header_row is None
    if rows and is_guess and is_prose(table if is_delimited else rows, lines, delimiter):
        raise NotATableError(
            f"{file.path}: the text is not a table; if it is one, set `header_row`"
        )
    return partial(split_lines, delimiter=delimiter, width=width, file=file)


def _without_titles(rows: list[Texts], width: int) -> list[Texts]:
    """Return the rows from the first that is about as wide as the table, or all if none is."""
    for index, row in enumerate(rows):
        if len(row) >= max(2, FULL_FRACTION * width):
            return rows[index:]
    return rows


def _header_index(file: InputFile) -> int | None:
    """Return how many lines the settings put before the header, or None if they do not say."""
    if file.header_row is None:
        return None
    return min(file.header_rows) - 1 if file.header_rows else NO_HEADER


def _bounded_lines(stream: TextIO, file: InputFile) -> Iterator[str]:
    """Yield a text's lines, and refuse one that is too long or too wide before it is made cells."""
    for number, line in enumerate(iter(partial(stream.readline, MAX_ROW_BYTES + 1), ""), 1):
        if len(line) > _LONG_LINE:
            if len(line) > MAX_ROW_BYTES:
                raise file.error(f"line {number}: a row is over {MAX_ROW_BYTES >> 20} MB")
            if '"' not in line and max(line.count(","), line.count("\t")) > _LONG_LINE:
                raise file.error(f"line {number}: {TOO_WIDE}")
        yield line


def _rows(lines: list[str], delimiter: str) -> list[Texts]:
    """Return the rows with anything in them that a delimiter gives, or none if it fails."""
    try:
        rows = csv.reader(lines, delimiter=delimiter)
        return [row[: MAX_COLUMNS + 1] for row in rows if any(row)]
    except csv.Error:
        return []


def _fit(rows: list[Texts], delimiter: str) -> _Fit:
    """Score a delimiter by how evenly it has parted the rows, and by the header that it gives."""
    rows_of_width = Counter(len(row) for row in rows if len(row) > 1)
    if not rows_of_width:
        return _Fit(score=0, width=0)
    width = max(rows_of_width, key=lambda cells: rows_of_width[cells] * cells)
    # A row counts a half if it is parted at all, and a whole if it has the usual width.
    score = (rows_of_width.total() + rows_of_width[width]) / 2 / len(rows)
    # Commas inside every geometry also part the rows evenly, but never the header.
    header = next(row for row in rows if len(row) >= FULL_FRACTION * width)
    score += sum(1 for cell in header if _STARTS_WITH_A_LETTER.match(cell)) / len(header)
    if any(other in cell for cell in header for other in "\t;" if other != delimiter):
        score -= 0.5
    return _Fit(round(score, 1), width)  # It is rounded so that near scores are a tie.
