"""Learn what a table's records are like, so that other rows can be told from them.

The later rows show which columns hold numbers and dates. A row with words there is no record.
"""

import re
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest

from hgs_gateway.ingest.readers.sheets.lines import Texts, width_of
from hgs_gateway.ingest.readers.sheets.units import is_unit
from hgs_gateway.model.values.text import is_blank

_ROWS_STUDIED = 12
_MIN_VALUE_FRACTION = 0.7
_STARTS_AS_A_VALUE = re.compile(r"[-+−<>~(]?\.?\d")  # As do "12", "-.5", "<0.1" and "2020-01-01".
_DIGIT = re.compile(r"\d")


class Body:
    """What the later rows of a table are like. A value here is a number or a date."""

    def __init__(self, rows: list[Texts]) -> None:
        later_half = rows[len(rows) // 2 :]
        rows = later_half[-_ROWS_STUDIED:]
        self.usual_width = max(usual_count([width_of(row) for row in rows]), 1)
        self.max_width = max(map(len, rows), default=0)
        self.numeric_columns = _columns_where_most(_STARTS_AS_A_VALUE.match, rows)
        self._columns_with_digits = _columns_where_most(_DIGIT.search, rows)
        records = filter(self.is_record, rows) if self.numeric_columns else rows
        # These are the texts that the records have in each column.
        self._seen = [set(column) - {""} for column in zip_longest(*records, fillvalue="")]
        self._seen += [set() for _ in range(self.max_width - len(self._seen))]

    def is_record(self, row: Texts) -> bool:
        """Tell whether a row is surely a record: it has values where the others have."""
        texts = [row[column] for column in self._filled_numeric_columns(row)]
        values = sum(map(_is_value, texts))
        return values > _MIN_VALUE_FRACTION * len(texts) and width_of(row) <= self.max_width

    def is_of_another_table(self, row: Texts) -> bool:
        """Tell whether a row has values, but not in this table's columns."""
        is_misplaced = bool(self._misplaced_words(row)) or width_of(row) > self.max_width
        return is_misplaced and any(map(_STARTS_AS_A_VALUE.match, row)) and not self.is_units(row)

    def is_like_a_record(self, row: Texts) -> bool:
        """Tell whether a row has digits wherever the records have."""
        texts = [text for column, text in enumerate(row) if column in self._columns_with_digits]
        if not texts or not all(map(has_digit, texts)):
            return False
        return self.is_record(row) or not self.numeric_columns

    def is_units(self, row: Texts) -> bool:
        """Tell whether a row mostly has units, such as "m" or "degrees", above the values."""
        words = self._misplaced_words(row)
        units = sum(map(is_unit, words))
        return units >= len(words) / 2 and units > self._cells_like_a_records(row)

    def is_names(self, row: Texts) -> bool:
        """Tell whether a row has different words above the values, and nothing of a record."""
        return len(set(self._misplaced_words(row))) > 1 and self._cells_like_a_records(row) == 0

    def _filled_numeric_columns(self, row: Texts) -> list[int]:
        return [
            column
            for column in self.numeric_columns
            if column < len(row) and not is_blank(row[column])
        ]

    def _misplaced_words(self, row: Texts) -> Texts:
        """Return the words where values belong, but for any such as "unknown" that records have."""
        return [
            row[column]
            for column in self._filled_numeric_columns(row)
            if not _is_value(row[column]) and row[column] not in self._seen[column]
        ]

    def _cells_like_a_records(self, row: Texts) -> int:
        """Count the cells of a row that are like those of the records in their columns."""
        numeric = set(self.numeric_columns)
        coded = set(self._columns_with_digits) - numeric  # These hold codes such as "S2A".
        count = 0
        for column, (text, seen) in enumerate(zip(row, self._seen, strict=False)):
            if (
                text in seen
                or (column in coded and has_digit(text))
                or (column in numeric and _is_value(text))
            ):
                count += 1
        return count


def has_digit(text: str) -> bool:
    """Tell whether there is a digit anywhere in a text."""
    return bool(_DIGIT.search(text))


def usual_count(counts: list[int]) -> int:
    """Return the count of cells per row that accounts for the most cells, or 0 if there is none."""
    rows_with = Counter(counts)
    return max(rows_with, key=lambda count: (rows_with[count] * count, count), default=0)


def _is_value(text: str) -> bool:
    """Tell whether a text is a number or a date. A unit such as "10s" only starts as one."""
    return bool(_STARTS_AS_A_VALUE.match(text)) and not (text[-1].islower() and is_unit(text))


def _columns_where_most(test: Callable[[str], object], rows: list[Texts]) -> list[int]:
    """Return the columns in which most of the texts that are not blank pass a test."""
    columns = []
    for column, cells in enumerate(zip_longest(*rows, fillvalue="")):
        texts = [text for text in cells if not is_blank(text)]
        if sum(1 for text in texts if test(text)) > len(texts) / 2:
            columns.append(column)
    return columns
