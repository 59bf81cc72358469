"""Find the header among a table's first rows, and name the columns by it.

The rows below show which columns hold numbers and dates. A row with words there is no record.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import takewhile, zip_longest
from typing import NamedTuple

from hgs_gateway.ingest.readers.expansion import require_short_name
from hgs_gateway.ingest.readers.sheets.asides import is_unit
from hgs_gateway.ingest.vocabulary import means
from hgs_gateway.model.values.text import as_number, is_blank

Texts = list[str]

_JUDGED = 12
_VALUE = re.compile(r"[-+−<>~(]?\.?\d")
_DIGIT = re.compile(r"\d")
_NO_NAME = re.compile(r"=|:(?: |$)|^[-+]?\d|\b(?:19|20)\d\d\b|.{60}")


class Header(NamedTuple):
    """Rows are given by their indexes."""

    rows: list[int]
    """Those that name the columns."""
    end: int
    """The first record. Any rows between hold units, or other names."""
    units: Sequence[int] = ()
    is_like_a_record: bool = False


class Body:
    """What the later rows of a table are like."""

    def __init__(self, rows: list[Texts]) -> None:
        rows = rows[len(rows) // 2 :][-_JUDGED:]
        self.width = max(_usual([*map(width_of, rows)]), 1)
        self.room = max(map(len, rows), default=0)
        self.numeric, self._coded = _mostly(_VALUE.match, rows), _mostly(_DIGIT.search, rows)
        records = filter(self.fits, rows) if self.numeric else rows
        self._seen = [{*column} - {""} for column in zip_longest(*records, fillvalue="")]
        self._seen += [set()] * (self.room - len(self._seen))

    def fits(self, row: Texts) -> bool:
        """Whether it is surely a record."""
        held = [row[at] for at in self.numeric if at < len(row) and not is_blank(row[at])]
        values = sum(map(_is_value, held))
        return values > 0.7 * len(held) and width_of(row) <= self.room

    def is_foreign(self, row: Texts) -> bool:
        """Whether it has values, but not in this table's columns."""
        is_misplaced = bool(self._words(row)) or width_of(row) > self.room
        return is_misplaced and any(map(_VALUE.match, row)) and not self.is_units(row)

    def is_like(self, row: Texts) -> bool:
        """Whether it has digits wherever the records have."""
        held = [text for at, text in enumerate(row) if at in self._coded]
        return bool(held) and all(map(_DIGIT.search, held)) and (self.fits(row) or not self.numeric)

    def is_units(self, row: Texts) -> bool:
        held = self._words(row)
        units = sum(map(is_unit, held))
        return 2 * units >= len(held) and units > self._values(row)

    def is_names(self, row: Texts) -> bool:
        return len({*self._words(row)}) > 1 and not self._values(row)

    def _words(self, row: Texts) -> Texts:
        """Those where numbers belong, but for any such as "unknown" that records have too."""
        return [
            text
            for at in self.numeric
            if at < len(row) and not is_blank(text := row[at])
            if not _is_value(text) and text not in self._seen[at]
        ]

    def _values(self, row: Texts) -> int:
        """How many of its cells are like a record's."""
        coded, numeric = {*self._coded} - {*self.numeric}, {*self.numeric}
        return sum(
            text in seen
            or bool(at in coded and _DIGIT.search(text))
            or (at in numeric and _is_value(text))
            for at, (text, seen) in enumerate(zip(row, self._seen, strict=False))
        )


def find_header(top: list[Texts]) -> Header:
    """If its first row `holds_values`, the table has no header."""
    at = first_full(top)
    body = Body(top[at + 1 :])
    while holds_values(top[at]) and body.numeric and not body.fits(top[at]) and top[at + 2 :]:
        at += 1 + first_full(top[at + 1 :])
    if at and body.fits(top[at]) and body.is_names(top[at - 1]):  # Merged cells leave rows sparse.
        rows = _with_groups(top, [at - 1], body)
        if _flaws(joined([top[n] for n in rows]), body.width) <= holds_values(top[at]):
            return Header(rows, at)
    if holds_values(top[at]):
        return Header([at], at + 1)
    if body.numeric:
        before = takewhile(lambda n: not body.fits(top[n]), range(at + 1, len(top)))
        rivals = [n for n in before if body.is_names(top[n]) and not body.is_units(top[n])]
    else:
        rivals = [at + 1] * (width_of(top[at]) < body.width and len(top) > at + 2)
    at = max(
        [at, *rivals], key=lambda n: (_merit(top[n], body), sum(map(body.is_foreign, top[at:n])))
    )
    below = takewhile(lambda n: _goes_on(top[at], top[n], body), range(at + 1, len(top)))
    header = header_of(top, [at, *below], body)
    rows = _with_groups(top, header.rows, body)
    return header._replace(rows=rows, is_like_a_record=body.is_like(top[at]))


def _goes_on(header: Texts, row: Texts, body: Body) -> bool:
    """pandas gives the name of its index a row of its own."""
    is_index = not header[0] and width_of(row) == 1 and not _DIGIT.search(row[0]) and body.numeric
    return row != header and bool(is_index or body.is_names(row) or body.is_units(row))


def _with_groups(top: list[Texts], rows: list[int], body: Body) -> list[int]:
    """With the rows above that tell its columns apart. One name more may be a title's."""
    while rows[0] and not holds_values(top[rows[0] - 1]):
        names, more = (joined([top[n] for n in some]) for some in (rows, [rows[0] - 1, *rows]))
        repeats = _flaws([*filter(None, names)], 0)
        if _flaws(names, body.width) - _flaws(more, body.width) < (1 if repeats or rows[1:] else 2):
            break
        rows = [rows[0] - 1, *rows]
    return rows


def header_of(top: list[Texts], block: list[int], body: Body) -> Header:
    """Of some rows, the first, and each other that helps to tell the columns apart."""
    rows = block[:1]
    for row in block[1:]:
        names, more = (joined([top[n] for n in some]) for some in (rows, [*rows, row]))
        rows += [row] * (_flaws(more, body.width) < _flaws(names, body.width))
    return Header(rows, block[-1] + 1, [n for n in block[1:] if body.is_units(top[n])])


def joined(rows: list[Texts]) -> Texts:
    """A merged cell's text is in its first column, and stands for all that have names below it.

    Where the last row names every column, there is no telling how far a group reaches, so only
    the names that repeat are given their groups.
    """
    columns, spread = [*zip_longest(*rows, fillvalue="")], [""] * len(rows)
    last = [column[-1] for column in columns if any(column)]
    counts, names = Counter(last), []
    for column in columns:
        filled = [level for level, text in enumerate(column) if text]
        spread = [*spread[: filled[0]], *column[filled[0] :]] if filled else [*column]
        is_enough = "" not in counts and counts[column[-1]] == 1
        names.append(column[-1] if is_enough else " ".join(dict.fromkeys(filter(None, spread))))
    return names


def distinct(header: Texts) -> Texts:
    """Names, with none empty or repeated."""
    names: dict[str, None] = {}
    for number, text in enumerate(header, 1):
        require_short_name(text)
        name = " ".join(text.lstrip("\ufeff").split()) or f"column {number}"
        names[f"{name} {number}" if name in names else name] = None
    return list(names)


def width_of(cells: Sequence[object]) -> int:
    """How many cells there are, up to the last with something in it."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1] not in ("", None)), 0)


def holds_values(row: Texts) -> bool:
    texts = [*filter(None, row)]
    values = sum(as_number(text) is not None or text[:4].isdigit() for text in texts)
    fractions = sum("." in text and as_number(text) is not None for text in texts)
    if any(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts) and values >= len(texts) / 2:
        return True
    return fractions > 1 or values == len(texts) or any("://" in text for text in texts[:3])


def first_full(top: list[Texts]) -> int:
    """The first row that is about as full as the table. Titles and notes above it are not."""
    counts = [len(row) - row.count("") for row in top]
    usual = _usual([count for count in counts if count > 1])
    for index, (row, count) in enumerate(zip(top, counts, strict=True)):
        is_comment = row[0].startswith("#") and count != usual
        if count >= max(2, 0.7 * usual) and not is_comment:
            return index
    return 0


def _is_value(text: str) -> bool:
    return bool(_VALUE.match(text)) and not (text[-1].islower() and is_unit(text))


def _mostly(test: Callable[[str], object], rows: list[Texts]) -> list[int]:
    """The columns in which most values pass a test."""
    columns = ([t for t in each if not is_blank(t)] for each in zip_longest(*rows, fillvalue=""))
    return [
        at for at, held in enumerate(columns) if 2 * sum(map(bool, map(test, held))) > len(held)
    ]


def _usual(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count] * count, count), default=0)


def _flaws(names: Texts, width: int) -> int:
    """How many columns have no name of their own."""
    return max(width, width_of(names)) - len({*names} - {""})


def _merit(row: Texts, body: Body) -> tuple[bool, bool, bool]:
    """Whether it is a whole header by itself, no wider than the table, that names coordinates."""
    is_whole = not _flaws(row[1:], body.width - 1) and not any(map(_NO_NAME.search, row))
    is_placed = is_whole and all(any(means(name, axis) for name in row) for axis in ("lon", "lat"))
    return is_whole, is_whole and width_of(row) <= body.room, is_placed
