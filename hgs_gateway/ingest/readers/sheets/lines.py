"""A line of cells, as every reader of a grid gives it, and the limits on a sheet's lines."""

from collections.abc import Iterable, Iterator, Sequence

from hgs_gateway.ingest.readers.expansion import ROWS, SHEET_CELLS
from hgs_gateway.ingest.readers.input_file import InputFile

Line = tuple[str, Sequence[object]]
"""Where a line is, such as "row 12", and its cells. One is made for each row, so it is plain."""
Texts = list[str]
"""The cells of a row, each as text."""

EMPTY_CELLS = ("", None)
MAX_ROWS = 1 << 20  # The most that a sheet has, as in Excel.
TOO_LONG = f"a row's number is over {MAX_ROWS:,}, the most that a sheet has"
_EXACT_INTEGERS_END = 2**53


def width_of(cells: Sequence[object]) -> int:
    """Return how many cells there are, up to the last with something in it."""
    width = len(cells)
    while width > 0 and cells[width - 1] in EMPTY_CELLS:
        width -= 1
    return width


def int_if_whole(number: float) -> float:
    """Return a whole number as an int, since a spreadsheet stores every number as a float."""
    if float(number).is_integer() and abs(number) < _EXACT_INTEGERS_END:
        return int(number)
    return number


def metered(lines: Iterable[Line], file: InputFile) -> Iterator[Line]:
    """Count a sheet's cells, which may be gaps or repeats, and the texts that they may share."""
    meter = file.meter("cells")
    for place, cells in lines:
        meter.add(SHEET_CELLS, len(cells))
        meter.add(ROWS, 1)
        meter.add_text(cells)
        yield place, cells
