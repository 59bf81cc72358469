"""Split delimited lines into cells, and recover from quotes that were not doubled."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial

from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.sheets.lines import Line, Texts
from hgs_gateway.ingest.rows import MAX_ROW_BYTES

_MAX_CHANCE_WIDTH = 4


def split_lines(
    lines: Iterable[str], before: Traits, *, delimiter: str, width: int, file: InputFile
) -> Iterator[Line]:
    """Yield the cells of each row, in a table that is usually `width` cells wide.

    Rows and lines are numbered on from those in `before`. At the end, the file's traits get the
    new counts. A row takes several lines if a quoted cell has line breaks.
    """
    source = iter(lines)
    row_lines: list[str] = []  # The lines that the row being read has taken so far.
    put_back: list[str] = []  # Lines to read once more, the next one last.

    def feed() -> Iterator[str]:
        """Give lines to the csv module, and keep them in case that their row must be redone."""
        row_size = 0
        while line := put_back.pop() if put_back else next(source, ""):
            row_size = row_size + len(line) if row_lines else len(line)
            row_lines.append(line)
            if row_size > MAX_ROW_BYTES:
                raise file.error(
                    f"{place}: a row is over {MAX_ROW_BYTES >> 20} MB, or a quote is never closed"
                )
            yield line

    new_reader = partial(csv.reader, delimiter=delimiter, strict=True, skipinitialspace=True)
    reader = new_reader(feed())
    row_number = before.rows + 1
    line_number = before.lines + 1
    while True:
        place = f"row {row_number}"
        if line_number != row_number:
            place += f" (line {line_number})"
        row_lines.clear()
        try:
            cells = next(reader)
            if len(row_lines) > 1 and _are_whole_rows(row_lines, delimiter, width):
                raise csv.Error("two stray quotes have joined whole rows")
        except StopIteration:
            file.traits.rows = row_number - 1
            file.traits.lines = line_number - 1
            return
        except csv.Error as error:
            if not _first_line_stands_alone(row_lines, error, delimiter, width):
                message = f"{place}: a quote is never closed, or the file is cut short"
                raise file.error(message) from None
            cells = _split_with_stray_quotes(row_lines[0], delimiter)
            put_back += reversed(row_lines[1:])
            del row_lines[1:]
            reader = new_reader(feed())
        row_number += 1
        line_number += len(row_lines)
        yield place, list(map(str.strip, cells))


def _are_whole_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Tell whether each line has just the delimiters of a row of the table.

    A few commas come by chance in any text. A table's worth of them, or of tabs, does not.
    """
    if width <= _MAX_CHANCE_WIDTH and delimiter != "\t":
        return False
    return all(line.count(delimiter) == width - 1 for line in lines)


def _first_line_stands_alone(
    lines: list[str], error: csv.Error, delimiter: str, width: int
) -> bool:
    """Tell whether a row whose quotes are wrong can safely be taken to be its first line.

    Stray quotes within one line cost nothing. Over several, rows may have run together.
    """
    if len(lines) == 1 and "end of data" not in str(error):
        return True
    first = lines[0]
    return _are_whole_rows([first], delimiter, width) and first.endswith(("\r", "\n"))


def _split_with_stray_quotes(line: str, delimiter: str) -> Texts:
    """Split a line where quotes were not doubled. Only those around a whole cell are markup."""
    mark = re.escape(delimiter)
    cell_end = rf" *(?:{mark}|$)"
    quoted_cell = rf' *"(?P<quoted>(?:[^"]|""|"(?!{cell_end}))*+)"{cell_end}'
    plain_cell = rf"(?P<plain>[^{mark}]*){mark}?"
    line = line.rstrip("\r\n")
    cells = [
        cell["plain"] if cell["quoted"] is None else cell["quoted"].replace('""', '"')
        for cell in re.finditer(f"{quoted_cell}|{plain_cell}", line)
    ]
    # The last match is an empty one at the end, which is a cell only after a delimiter.
    return cells if line.endswith(delimiter) else cells[:-1]
