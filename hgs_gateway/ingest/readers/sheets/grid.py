"""Make records of a grid of cells, and set aside the rows that are not records."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile
from operator import length_hint

from hgs_gateway.ingest.readers.expansion import ROWS, SHEET_CELLS
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.sheets.asides import PERHAPS_TOTALS, Asides, total_labels
from hgs_gateway.ingest.readers.sheets.header import (
    Body,
    Header,
    Texts,
    distinct,
    find_header,
    first_full,
    header_of,
    holds_values,
    joined,
    width_of,
)
from hgs_gateway.ingest.rows import MAX_COLUMNS, TOO_WIDE, Row, take
from hgs_gateway.model.values.text import as_text

Line = tuple[str, Sequence[object]]  # Where it is, as "row 12", and its cells.
LOOK_AHEAD = 60
_RULE = re.compile(r"[+:]*[-=–—][-=+: ]*")
MAX_ROWS = 1 << 20  # Of a sheet, as in Excel.
TOO_LONG = f"a row's number is over {MAX_ROWS:,}, the most that a sheet has"


def rows_of(
    lines: Iterable[Line], reading: InputFile, appended: Iterable[Line] | None = None
) -> Iterator[Row]:
    """If some lines are `appended`, the others give only the header."""
    filled, report = _filled(lines, reading), reading.report
    if first := min(reading.header_rows, default=0):
        filled = dropwhile(lambda line: _number(line) < first, filled)
    top = take(filled, LOOK_AHEAD, lambda line: sum(map(length_hint, line[1])))
    top = [line for line in top if not _is_rule(line[1])]
    if not top:
        if first > 1:
            raise reading.error(f"it has no row {first}, which `header_row` names")
        return
    texts = [[c if type(c) is str else as_text(c) for c in cells] for _, cells in top]
    header = (
        _found(top, texts, reading) if reading.header_row is None else _set(top, texts, reading)
    )
    for message, place, example in _remarks(header, top, reading) if appended is None else ():
        report.warn(message, "", place, example)
    titles = joined([texts[n] for n in header.rows]) or [""] * max(map(width_of, texts))
    names, named = _names(titles, texts, reading), width_of(titles) or len(titles)
    reading.on_table(names)
    again = [cells for _, cells in top[min(header.rows, default=0) : header.end]]
    asides = Asides(texts[header.end :], named, keep_totals=reading.keep_totals)
    watched, labels = asides.watched, total_labels()
    body = chain(top[header.end :], filled) if appended is None else _filled(appended, reading)
    more = names  # With names for any cells beyond the header.
    for place, cells in body:
        if len(cells) > named and (width := width_of(cells)) > len(names):
            message = "more cells than the header has, so values may be in the wrong columns"
            report.fault(message, "", place)
            if len(more) < width:
                more = distinct([*names, *[""] * width])
            yield Row(dict(zip(more, cells[:width], strict=False)), place)
        elif cells in again:
            report.warn("the header again, so not a record", "", place)
        else:
            if len(cells) < named or not all(watched(cells)) or cells[0] in labels:
                if remark := asides.remark(cells):
                    report.warn(remark, "", place, _example(cells))
                    if remark != PERHAPS_TOTALS:
                        continue
                elif len(cells) < named:
                    report.warn("fewer cells than the header has", "", place)
            yield Row(dict(zip(names, cells)), place)  # noqa: B905 (a keyword slows every row)


def metered(lines: Iterable[Line], reading: InputFile) -> Iterator[Line]:
    """Count a sheet's cells, which may be gaps or repeats, and the texts that they may share."""
    meter = reading.meter("cells")
    for place, cells in lines:
        meter.add(SHEET_CELLS, len(cells))
        meter.add(ROWS, 1)
        meter.add_text(cells)
        yield place, cells


def _filled(lines: Iterable[Line], reading: InputFile) -> Iterator[Line]:
    for place, cells in lines:
        if len(cells) > MAX_COLUMNS:
            if any(cells[MAX_COLUMNS:]):
                raise reading.error(f"{place}: {TOO_WIDE}")
            cells = cells[: width_of(cells[:MAX_COLUMNS])]
        if any(cells) or 0 in cells:
            yield place, cells


def _is_rule(cells: Sequence[object]) -> bool:
    return all(_RULE.fullmatch(as_text(cell)) for cell in cells if cell not in ("", None))


def _number(line: Line) -> int:
    return int(line[0].split()[1])


def _found(top: list[Line], texts: list[Texts], reading: InputFile) -> Header:
    header = find_header(texts)
    if holds_values(texts[at := header.end - 1]) and header.rows == [at]:
        cure = "set `header_row` to the header's number" if at else "add a header row"
        raise reading.error(
            f"{top[at][0]} holds values, not column names: {cure}, or set `header_row = 0`"
        )
    return header


def _set(top: list[Line], texts: list[Texts], reading: InputFile) -> Header:
    """A row of units below it is still set aside, unless a list gives the whole header."""
    if not reading.header_rows:
        return Header([], 0)
    if not (block := [n for n, line in enumerate(top) if _number(line) in reading.header_rows]):
        raise reading.error(f"row {reading.header_rows[0]}, which `header_row` names, is empty")
    body = Body(texts[len(block) :])
    if isinstance(reading.header_row, int) and texts[1:] and body.is_units(texts[1]):
        return Header([0], 2, [1])
    return header_of(texts, block, body)


def _remarks(
    header: Header, top: list[Line], reading: InputFile
) -> Iterator[tuple[str, str, str | None]]:
    if not header.rows or isinstance(reading.header_row, tuple):
        return
    for n, (place, cells) in enumerate(top[: header.end]):
        if n < header.rows[0]:
            message = "above the header, so not a record; to choose the header, set `header_row`"
        elif n not in header.rows:
            what = "units" if n in header.units else "more names"
            rows = [_number(top[row]) for row in header.rows]
            message = f"a row of {what}, so not a record; if it is one, set `header_row = {rows}`"
        elif header.rows[1:]:
            message = "one of several rows that name the columns; to choose, set `header_row`"
        elif header.is_like_a_record:
            message = "taken for the header; if it is a record, set `header_row = 0`"
        else:
            continue
        yield message, place, _example(cells)


def _example(cells: Sequence[object]) -> str:
    return as_text([cell for cell in cells if cell not in ("", None)][:4])


def _names(titles: Texts, top: list[Texts], reading: InputFile) -> Texts:
    """Settings may know a column by its name in the first full row alone."""
    names = distinct(titles)
    for at, name in enumerate(distinct(top[first_full(top)])[: len(names)]):
        if name in reading.named and name not in names and names[at] not in reading.named:
            names[at] = name
    return names
