"""Make records of a grid of cells, and set aside the rows that are not records."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile
from operator import length_hint

from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.sheets.asides import PERHAPS_TOTALS, Asides, total_labels
from hgs_gateway.ingest.readers.sheets.body import Body
from hgs_gateway.ingest.readers.sheets.header import (
    Header,
    distinct_names,
    find_header,
    first_full_row,
    header_of,
    holds_values,
    joined_names,
)
from hgs_gateway.ingest.readers.sheets.lines import EMPTY_CELLS, Line, Texts, width_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import MAX_COLUMNS, TOO_WIDE, Row, take
from hgs_gateway.model.values.text import as_text

LOOK_AHEAD = 60
"""How many of a table's first rows are studied, to find its header."""
_RULE = re.compile(r"[+:]*[-=–—][-=+: ]*")  # A drawn line, such as "-----" or "+==+==+".
_CELLS_IN_AN_EXAMPLE = 4


def rows_of(
    lines: Iterable[Line], file: InputFile, appended: Iterable[Line] | None = None
) -> Iterator[Row]:
    """Find the header in a grid's lines, and return an iterator of the records below it.

    If some lines are `appended`, the records are in those, and `lines` gives only the header.
    """
    filled = _filled(lines, file)
    top = _take_top(filled, file)
    if not top:
        return iter(())
    texts = [list(map(as_text, cells)) for _, cells in top]
    if file.header_row is None:
        header = _detected_header(top, texts, file)
    else:
        header = _configured_header(top, texts, file)
    if appended is None:
        _report_header(header, top, file)
    titles = joined_names(texts, header.rows) or [""] * max(map(width_of, texts))
    names = _column_names(titles, texts, file)
    file.on_table(names)
    header_lines = [cells for _, cells in top[min(header.rows, default=0) : header.end]]
    named_width = width_of(titles) or len(titles)
    asides = Asides(texts[header.end :], named_width, keep_totals=file.keep_totals)
    body = chain(top[header.end :], filled) if appended is None else _filled(appended, file)
    return _records(body, names, named_width, header_lines, asides, file.report)


def _records(
    body: Iterable[Line],
    names: Texts,
    named_width: int,
    header_lines: list[Sequence[object]],
    asides: Asides,
    report: Report,
) -> Iterator[Row]:
    """Yield the lines that are records. The header names the first `named_width` columns."""
    usually_filled = asides.usually_filled
    labels = total_labels()
    wider_names = names  # These grow to name any cells beyond the header.
    for place, cells in body:
        if len(cells) > named_width and width_of(cells) > len(names):
            message = "more cells than the header has, so values may be in the wrong columns"
            report.fault(message, "", place)
            width = width_of(cells)
            if len(wider_names) < width:
                wider_names = distinct_names(names + [""] * width)
            yield Row(dict(zip(wider_names, cells[:width], strict=False)), place)
        elif cells in header_lines:
            report.warn("the header again, so not a record", "", place)
        else:
            # Nearly every line passes this quick test, and needs no closer look.
            if len(cells) < named_width or not all(usually_filled(cells)) or cells[0] in labels:
                if warning := asides.warning_for(cells):
                    report.warn(warning, "", place, _example(cells))
                    if warning != PERHAPS_TOTALS:
                        continue
                elif len(cells) < named_width:
                    report.warn("fewer cells than the header has", "", place)
            yield Row(dict(zip(names, cells)), place)  # noqa: B905 (a keyword slows every row)


def _filled(lines: Iterable[Line], file: InputFile) -> Iterator[Line]:
    """Yield the lines that have something in them, and refuse a line that is too wide."""
    for place, cells in lines:
        if len(cells) > MAX_COLUMNS:
            if any(cells[MAX_COLUMNS:]):
                raise file.error(f"{place}: {TOO_WIDE}")
            trimmed = cells[: width_of(cells[:MAX_COLUMNS])]
            if any(trimmed) or 0 in trimmed:
                yield place, trimmed
        elif any(cells) or 0 in cells:  # A zero is a value too.
            yield place, cells


def _take_top(filled: Iterator[Line], file: InputFile) -> list[Line]:
    """Take the table's first lines, from the row that `header_row` names, without drawn rules."""
    first = min(file.header_rows, default=0)
    if first:
        filled = dropwhile(lambda line: _row_number(line) < first, filled)
    top = [
        (place, cells) for place, cells in take(filled, LOOK_AHEAD, _size) if not _is_rule(cells)
    ]
    if not top and first > 1:
        raise file.error(f"it has no row {first}, which `header_row` names")
    return top


def _size(line: Line) -> int:
    _, cells = line
    return sum(map(length_hint, cells))


def _is_rule(cells: Sequence[object]) -> bool:
    return all(_RULE.fullmatch(as_text(cell)) for cell in cells if cell not in EMPTY_CELLS)


def _row_number(line: Line) -> int:
    """Return 12 for a line whose place is "row 12" or "row 12 (line 14)"."""
    place, _ = line
    _, number, *_ = place.split()
    return int(number)


def _detected_header(top: list[Line], texts: list[Texts], file: InputFile) -> Header:
    """Find the header, and refuse a table that seems to have none."""
    header = find_header(texts)
    last = header.end - 1
    if header.rows == [last] and holds_values(texts[last]):
        place, _ = top[last]
        cure = "set `header_row` to the header's number" if last > 0 else "add a header row"
        raise file.error(f"{place} holds values, not column names: {cure}, or set `header_row = 0`")
    return header


def _configured_header(top: list[Line], texts: list[Texts], file: InputFile) -> Header:
    """Return the header that `header_row` names.

    A row of units below it is still set aside, unless a list gives the whole header.
    """
    if not file.header_rows:
        return Header(rows=[], end=0)
    block = [index for index, line in enumerate(top) if _row_number(line) in file.header_rows]
    if not block:
        raise file.error(f"row {file.header_rows[0]}, which `header_row` names, is empty")
    body = Body(texts[len(block) :])
    if isinstance(file.header_row, int) and len(texts) > 1 and body.is_units(texts[1]):
        return Header(rows=[0], end=2, units=[1])
    return header_of(texts, block, body)


def _report_header(header: Header, top: list[Line], file: InputFile) -> None:
    """Warn of each line above the records that the operator may have meant otherwise."""
    if not header.rows or isinstance(file.header_row, tuple):
        return
    for index, (place, cells) in enumerate(top[: header.end]):
        if index < header.rows[0]:
            message = "above the header, so not a record; to choose the header, set `header_row`"
        elif index not in header.rows:
            what = "units" if index in header.units else "more names"
            rows = [_row_number(top[row]) for row in header.rows]
            message = f"a row of {what}, so not a record; if it is one, set `header_row = {rows}`"
        elif len(header.rows) > 1:
            message = "one of several rows that name the columns; to choose, set `header_row`"
        elif header.is_like_a_record:
            message = "taken for the header; if it is a record, set `header_row = 0`"
        else:
            continue
        file.report.warn(message, "", place, _example(cells))


def _example(cells: Sequence[object]) -> str:
    values = [cell for cell in cells if cell not in EMPTY_CELLS]
    return as_text(values[:_CELLS_IN_AN_EXAMPLE])


def _column_names(titles: Texts, top: list[Texts], file: InputFile) -> Texts:
    """Return a distinct name for each column.

    Settings may know a column by its name in the first full row alone, and then that name is used.
    """
    names = distinct_names(titles)
    simple_names = distinct_names(top[first_full_row(top)])
    for column, name in enumerate(simple_names[: len(names)]):
        if name in file.named and name not in names and names[column] not in file.named:
            names[column] = name
    return names
