"""Tell the rows below a header that are not records: totals, headings and footnotes.

Such rows are called asides. Totals are known in the languages of the vocabulary.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import zip_longest
from operator import itemgetter

from hgs_gateway.ingest.readers.sheets.lines import EMPTY_CELLS, Texts
from hgs_gateway.ingest.vocabulary import KANA_AND_HAN, meanings, means, table
from hgs_gateway.model.values.text import as_number, as_text, bare

_FIGURE = re.compile(r"[-+−]?\d[\d.,' \xa0]*(?:\w{0,3}|%)")  # Such as "1,200", "5 km" or "12%".
_FIGURE_IN_A_LABEL = re.compile(r"[:：共] *\d|^\w+ \d+ \w")  # As in "Total: 5" or "Total 5 scenes".
_FOOTNOTE = re.compile(r"[#*©(※`]|[-=+_]{3}|.*(?:: |：)")  # A mark, a rule, or "Source: ...".
_DASHES = "-–—"
_MAX_LABEL_LENGTH = 40
_MAX_LABELS = 3
_MAX_COLUMNS_WATCHED = 8
_MANY_NUMBERS = 40  # A column with more than this among the first rows probably goes on.

_TO_KEEP = "so not a record; to keep such rows, set `keep_totals = true`"
TOTALS = f"a row of totals, {_TO_KEEP}"
FOOTNOTE = f"a footnote, {_TO_KEEP}"
PERHAPS_TOTALS = (
    "it may be a row of totals or a heading, but is kept as a record; "
    "to leave such rows out, set `keep_totals = false`"
)
UNWANTED = "it may be a row of totals or a heading, so it is left out, as `keep_totals` says"


class Asides:
    """Judges rows by a table's first ones, which show the columns that a record fills.

    A gap is one of those columns that a row leaves empty.
    """

    def __init__(self, top: list[Texts], width: int, *, keep_totals: bool | None) -> None:
        self._keep_totals = keep_totals
        records = [
            row for row in top if _has_later_cells(row) and not _may_be_total(row, row.count(""))
        ]
        self._columns = list(zip_longest(*records, fillvalue=""))
        filled = [len(column) - column.count("") for column in self._columns] + [0] * width
        # The usual columns are those that two records in three fill.
        self._usual_columns = [
            column for column in range(width) if records and 3 * filled[column] >= 2 * len(records)
        ]
        fullest_first = sorted(self._usual_columns, key=lambda column: -filled[column])
        # The first column is named twice, so that itemgetter always gives a tuple.
        self.usually_filled: Callable[[Sequence[object]], Sequence[object]] = itemgetter(
            0, 0, *fullest_first[:_MAX_COLUMNS_WATCHED]
        )
        """Picks some cells of a row. If it has them all, and no total's label, it is a record."""
        phrases = sum(" " in row[0] for row in records)
        self._records_start_with_phrases = phrases > len(records) / 2

    def warning_for(self, cells: Sequence[object]) -> str:
        """Return one of this module's warnings, to say what a row is, or '' if it is a record.

        Only `PERHAPS_TOTALS` leaves the row among the records.
        """
        if self._keep_totals:
            return ""
        warning = self._judge(cells)
        if warning == PERHAPS_TOTALS and self._keep_totals is False:
            return UNWANTED
        return warning

    def _judge(self, cells: Sequence[object]) -> str:
        """Return the warning for a row by its labels and its gaps, or '' if it is a record.

        A label such as "Total" is not proof, since a record may have that name. The row must also
        be sparse, or hold the sum of a column.
        """
        gaps = sum(
            column >= len(cells) or cells[column] in EMPTY_CELLS for column in self._usual_columns
        )
        if gaps == 0 and cells[0] not in total_labels():
            return ""
        texts = list(map(as_text, cells))
        if _is_total(texts):
            # In a narrow table, one gap is half of the columns beside the label.
            is_sparse = gaps > 1 or 0 < len(self._usual_columns) - 1 <= 2 * gaps
            return TOTALS if is_sparse or self._has_a_sum(texts) else PERHAPS_TOTALS
        if _may_be_total(texts, gaps):
            return TOTALS if self._has_a_sum(texts) else PERHAPS_TOTALS
        if gaps <= 1:
            return ""
        if not _has_later_cells(texts):
            is_footnote = not self._records_start_with_phrases and _FOOTNOTE.match(texts[0])
            return FOOTNOTE if is_footnote else PERHAPS_TOTALS
        has_only_figures = all(_FIGURE.fullmatch(text) for text in texts if text)
        return PERHAPS_TOTALS if has_only_figures and not texts[0] else ""

    def _has_a_sum(self, texts: Texts) -> bool:
        """Tell whether a cell is the sum of its column's first rows, or more if that goes on."""
        for text, column in zip(texts, self._columns, strict=False):
            figure = as_number(text)
            numbers = [number for number in map(as_number, column) if number]
            if not figure or len(numbers) <= 2:
                continue
            if math.isclose(figure, sum(numbers), rel_tol=1e-4):
                return True
            if len(numbers) > _MANY_NUMBERS and min(numbers) > 0 and figure > sum(numbers):
                return True
        return False


def _has_later_cells(texts: Texts) -> bool:
    """Tell whether a row has anything beyond its first cell."""
    return any(texts[1:])


def _is_total(texts: Texts) -> bool:
    """Tell whether a row is one label such as "Total", and figures."""
    labels = _labels(texts)
    if len(labels) != 1:
        return False
    (label,) = labels
    if len(label) > _MAX_LABEL_LENGTH:
        return False
    has_figures = any(map(_FIGURE.fullmatch, texts)) or bool(_FIGURE_IN_A_LABEL.search(label))
    return has_figures and _says_total(label)


def _may_be_total(texts: Texts, gaps: int) -> bool:
    """Tell whether a row says "Total", even among other words, as "Total ozone" does too."""
    starts_with_label = texts[0] in total_labels()
    if gaps == 0 and not starts_with_label:
        return False
    if _is_total(texts):
        return True
    labels = _labels(texts)
    if not (gaps > 1 or starts_with_label) or len(labels) > _MAX_LABELS:
        return False
    return any(_says_total(label) for label in labels if len(label) <= _MAX_LABEL_LENGTH)


def _labels(texts: Texts) -> Texts:
    """Return the cells that are not empty, nor a dash, nor a figure."""
    return [text for text in texts if text not in _DASHES and not _FIGURE.fullmatch(text)]


@cache
def total_labels() -> frozenset[str]:
    """Return the plainest labels of a row of totals, in each case that they are written in."""
    words = " ".join(table("names")["total"].values()).split()
    return frozenset(form for word in words for form in (word, word.title(), word.upper()))


def _says_total(label: str) -> bool:
    """Tell whether a label has a word for a total.

    Only Chinese and Japanese words are taken apart: Sumatra is no sum.
    """
    unspaced = "".join(KANA_AND_HAN.findall(label))
    words = re.findall(r"\w+", bare(label))
    return any("total" in meanings(word) for word in words) or means(unspaced, "total")
