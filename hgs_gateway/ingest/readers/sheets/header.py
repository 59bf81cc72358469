"""Find the header among a table's first rows, and name the columns by it.

Throughout, `top` is those first rows, and a row is given by its index in `top`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from hgs_gateway.ingest.readers.expansion import require_short_name
from hgs_gateway.ingest.readers.sheets.body import Body, has_digit, usual_count
from hgs_gateway.ingest.readers.sheets.lines import Texts, width_of
from hgs_gateway.ingest.vocabulary import means
from hgs_gateway.model.values.text import as_number

FULL_FRACTION = 0.7
"""A row is full if it has at least this fraction of the table's usual number of cells."""
# A setting, a label with a colon, a number, a text with a year in it, or a long text.
_NOT_A_NAME = re.compile(r"=|:(?: |$)|^[-+]?\d|\b(?:19|20)\d\d\b|.{60}")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Header(NamedTuple):
    """The rows that come before a table's records."""

    rows: list[int]
    """The rows that name the columns."""
    end: int
    """The first record. Any rows between the names and this hold units, or other names."""
    units: Sequence[int] = ()
    is_like_a_record: bool = False


class _Merit(NamedTuple):
    """How good a header one row would be. The earlier members matter more."""

    names_every_column: bool
    fits_the_table: bool
    names_coordinates: bool
    other_tables_above: int
    """The rows above it that have values out of place, which show the first row not to be it."""


def find_header(top: list[Texts]) -> Header:
    """Return the likeliest header. If that is a row that `holds_values`, the table has none."""
    first = first_full_row(top)
    body = Body(top[first + 1 :])
    # Pass any values above the table, such as a site's position, that are not its records.
    while (
        holds_values(top[first])
        and body.numeric_columns
        and not body.is_record(top[first])
        and len(top) > first + 2
    ):
        first += 1 + first_full_row(top[first + 1 :])
    if sparse := _sparse_header_above(top, first, body):
        return sparse
    if holds_values(top[first]):
        return Header(rows=[first], end=first + 1)
    candidates = [first, *_rivals(top, first, body)]
    best = max(candidates, key=lambda row: _merit(top[row], top[first:row], body))
    block = [best]
    for row in range(best + 1, len(top)):
        if not _continues_header(top[best], top[row], body):
            break
        block.append(row)
    header = header_of(top, block, body)
    return header._replace(
        rows=_with_group_rows(top, header.rows, body),
        is_like_a_record=body.is_like_a_record(top[best]),
    )


def _sparse_header_above(top: list[Texts], first: int, body: Body) -> Header | None:
    """Return the header above a first full row that is a record. Merged cells leave rows sparse."""
    if first == 0 or not body.is_record(top[first]) or not body.is_names(top[first - 1]):
        return None
    rows = _with_group_rows(top, [first - 1], body)
    allowed = 1 if holds_values(top[first]) else 0
    if _unnamed_columns(joined_names(top, rows), body.usual_width) > allowed:
        return None
    return Header(rows, end=first)


def _rivals(top: list[Texts], first: int, body: Body) -> list[int]:
    """Return the rows between the first full row and the records that might be the header."""
    if not body.numeric_columns:
        # Only its width can show that the first row is a title.
        is_narrow = width_of(top[first]) < body.usual_width
        return [first + 1] if is_narrow and len(top) > first + 2 else []
    rivals = []
    for row in range(first + 1, len(top)):
        if body.is_record(top[row]):
            break
        if body.is_names(top[row]) and not body.is_units(top[row]):
            rivals.append(row)
    return rivals


def _merit(row: Texts, rows_above: list[Texts], body: Body) -> _Merit:
    """Rate a row as the header. `rows_above` are those from the first full row down to it."""
    # The first column needs no name, since pandas and R give their index none.
    has_all_names = _unnamed_columns(row[1:], body.usual_width - 1) == 0
    is_whole = has_all_names and not any(map(_NOT_A_NAME.search, row))
    return _Merit(
        names_every_column=is_whole,
        fits_the_table=is_whole and width_of(row) <= body.max_width,
        names_coordinates=is_whole and _names_coordinates(row),
        other_tables_above=sum(map(body.is_of_another_table, rows_above)),
    )


def _names_coordinates(row: Texts) -> bool:
    return any(means(name, "lon") for name in row) and any(means(name, "lat") for name in row)


def _continues_header(header: Texts, row: Texts, body: Body) -> bool:
    """Tell whether a row below the header holds units or more names."""
    if row == header:
        return False
    # pandas gives the name of its index a row of its own.
    names_the_index = not header[0] and width_of(row) == 1 and not has_digit(row[0])
    if names_the_index and body.numeric_columns:
        return True
    return body.is_names(row) or body.is_units(row)


def _with_group_rows(top: list[Texts], rows: list[int], body: Body) -> list[int]:
    """Add to a header's rows those above it that name groups of columns, and so tell them apart."""
    while rows[0] > 0 and not holds_values(top[rows[0] - 1]):
        with_row_above = [rows[0] - 1, *rows]
        names = joined_names(top, rows)
        more_names = joined_names(top, with_row_above)
        unnamed = _unnamed_columns(names, body.usual_width)
        gain = unnamed - _unnamed_columns(more_names, body.usual_width)
        given = [name for name in names if name]
        has_repeats = len(set(given)) < len(given)
        # Above a single row of distinct names, one name more may be only a title's.
        least_gain = 1 if has_repeats or len(rows) > 1 else 2
        if gain < least_gain:
            break
        rows = with_row_above
    return rows


def header_of(top: list[Texts], block: list[int], body: Body) -> Header:
    """Make a header of a block of rows: its first, and each other that tells more columns apart."""
    first, *others = block
    rows = [first]
    for row in others:
        without_it = _unnamed_columns(joined_names(top, rows), body.usual_width)
        with_it = _unnamed_columns(joined_names(top, [*rows, row]), body.usual_width)
        if with_it < without_it:
            rows.append(row)
    units = [row for row in others if body.is_units(top[row])]
    return Header(rows, block[-1] + 1, units)


def joined_names(top: list[Texts], rows: list[int]) -> Texts:
    """Return each column's name, joined from the rows of a header.

    A merged cell's text is in its first column, and stands for all that have names below it.
    Where the last row names every column, there is no telling how far a group reaches, so only
    the names that repeat are given their groups.
    """
    columns = list(zip_longest(*(top[row] for row in rows), fillvalue=""))
    lowest_names = Counter(column[-1] for column in columns if any(column))
    last_row_names_all = "" not in lowest_names
    levels = [""] * len(rows)  # A column's texts, with the groups that reach it from the left.
    names = []
    for column in columns:
        first_filled = next((level for level, text in enumerate(column) if text), 0)
        levels = [*levels[:first_filled], *column[first_filled:]]
        if last_row_names_all and lowest_names[column[-1]] == 1:
            names.append(column[-1])
        else:
            names.append(" ".join(dict.fromkeys(text for text in levels if text)))
    return names


def distinct_names(header: Texts) -> Texts:
    """Return a header's names, with the column's number added to any that is empty or repeated."""
    names: dict[str, None] = {}
    for number, text in enumerate(header, 1):
        require_short_name(text)
        name = " ".join(text.lstrip("\ufeff").split()) or f"column {number}"
        if name in names:
            name = f"{name} {number}"
        names[name] = None
    return list(names)


def holds_values(row: Texts) -> bool:
    """Tell whether a row, judged by itself, is data and cannot be names. Years can be names."""
    texts = [text for text in row if text]
    values = sum(as_number(text) is not None or text[:4].isdigit() for text in texts)
    if any(map(_ISO_DAY.match, texts)) and values >= len(texts) / 2:
        return True
    fractions = sum("." in text and as_number(text) is not None for text in texts)
    starts_with_an_address = any("://" in text for text in texts[:3])
    return fractions > 1 or values == len(texts) or starts_with_an_address


def first_full_row(top: list[Texts]) -> int:
    """Return the first row that is about as full as the table. Titles and notes above are not."""
    counts = [len(row) - row.count("") for row in top]
    usual = usual_count([count for count in counts if count > 1])
    for index, (row, count) in enumerate(zip(top, counts, strict=True)):
        is_comment = row[0].startswith("#") and count != usual
        if count >= max(2, FULL_FRACTION * usual) and not is_comment:
            return index
    return 0


def _unnamed_columns(names: Texts, width: int) -> int:
    """Count the columns, in a table of this width, that have no name of their own."""
    return max(width, width_of(names)) - len(set(names) - {""})
