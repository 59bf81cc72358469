"""Tell a table from sentences, settings, logs and code, which have commas and lines too."""

import re

from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD
from hgs_gateway.ingest.readers.sheets.lines import Texts
from hgs_gateway.model.values.text import as_number

# Up to five words that are no heading, code or sentence; or an abbreviation such as "No.".
_NAME = re.compile(r"(?!# )(?:[^\s=;{}]+ ){0,4}[^\s=;{}]*[^\s=;{}.:!?。]|\w+\.")
# A setting, a sentence, or a line of code.
_PROSE = re.compile(r"^\s*[\w.-]+ *(?:=|: )|\w \w.*[.:!?]$|[。：;{]$")
_NUMBER_AFTER_A_SPACE = re.compile(r" [-+]?\d")
_END_LENGTH = 200


def is_prose(rows: list[Texts], lines: list[str], delimiter: str) -> bool:
    """Tell whether some lines, split into `rows`, are not a header with values below it."""
    header, *body = ([_ends(cell) for cell in row] for row in rows)
    text = "".join(lines)
    if len(header) == 1:
        return _is_prose_in_one_column(header[0].strip(), body, text)
    has_names = all(_NAME.fullmatch(cell.strip()) for cell in header if cell.strip())
    if any(as_number(cell) is not None for row in body[:LOOK_AHEAD] for cell in row[1:]):
        split_rows = sum(len(row) > 1 for row in rows)
        return not has_names and split_rows < len(rows) / 2
    is_uneven = sum(len(row) != len(header) for row in body) > len(body) / 3
    before_a_space = len(re.findall(rf"{re.escape(delimiter)}\s", text))
    is_punctuation = delimiter != "\t" and text.count(delimiter) == before_a_space
    signs = [is_uneven, is_punctuation, not has_names]
    return signs.count(True) >= 2


def _is_prose_in_one_column(title: str, body: list[Texts], text: str) -> bool:
    """Tell a list of values under a name from a text whose first line has no delimiter."""
    if not _NAME.fullmatch(title):
        return True
    first_cells = [row[0] for row in body]
    signs = sum(len(row) > 1 for row in body)
    signs += sum(1 for cell in first_cells if _PROSE.search(cell))
    if title.count(" ") > 1:  # A log, or columns that could not be told apart.
        signs += sum(1 for cell in first_cells if _NUMBER_AFTER_A_SPACE.search(cell))
    has_paragraphs = any(not line.strip() for line in text.strip().splitlines())
    return signs > (0 if has_paragraphs else len(body) / 2)


def _ends(cell: str) -> str:
    """Return only the ends of a long cell, since the patterns would take minutes over all of it."""
    return cell if len(cell) < 2 * _END_LENGTH else cell[:_END_LENGTH] + cell[-_END_LENGTH:]
