"""Find each field's type from its values. This is the only place where a type is guessed."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import cast

from hgs_gateway.ingest.rows import MAX_COLUMNS
from hgs_gateway.model.fields import READERS, DataType, FieldType
from hgs_gateway.model.record import Record, leaves
from hgs_gateway.model.values.text import as_number, is_blank
from hgs_gateway.model.values.time import Period

_LOSSY = re.compile(r"\s*[-+]?(?:0\d|\d{16,}\s*$)")  # As in 007, or too long to be held exactly.
_DAY = re.compile(r"\s*[-+]?\d{4,}-\d\d-\d\d")
_MAX_SPELLINGS = 100_000
_EXACT_INTEGERS = range(-(2**63), 2**64)
_WRITTEN_AS_TEXT = {FieldType.TEXT, FieldType.INSTANT}


class TypeGuess:
    """The type of one field, as far as the cells added so far show it.

    In a source that `is_typed` a text stays a text, unless it is a time, which JSON has no type
    for. In any other source a text may also be a number or a truth value.
    """

    def __init__(self, *, is_typed: bool) -> None:
        self._is_typed = is_typed
        self._is_list = False
        self._seen: set[FieldType] = set()
        self._spellings: dict[float, str] = {}

    def add(self, cells: Iterable[object]) -> None:
        """Take some more cells into account."""
        for cell in cells:
            if type(cell) in (list, tuple):
                self._is_list = True
                self.add(cast("list[object]", cell))
            elif type(cell) is str and FieldType.TEXT in self._seen:
                continue  # No text can change the outcome now, and reading one takes time.
            elif not is_blank(cell):
                self._seen.add(self._type_of(cell))

    @property
    def is_empty(self) -> bool:
        """Whether no cell has had a value."""
        return not self._seen

    @property
    def data_type(self) -> DataType:
        return DataType.of(_common(self._seen, is_typed=self._is_typed), is_list=self._is_list)

    def _type_of(self, cell: object) -> FieldType:
        """Return the type of one cell. An integer beyond 64 bits is text, to keep its digits."""
        if isinstance(cell, str):
            return self._type_of_text(cell)
        if isinstance(cell, bool):
            return FieldType.BOOLEAN
        if isinstance(cell, date | Period):
            return FieldType.INSTANT
        if isinstance(cell, float | Decimal) or (type(cell) is int and cell in _EXACT_INTEGERS):
            return FieldType.NUMBER
        return FieldType.TEXT

    def _type_of_text(self, text: str) -> FieldType:
        """Return the type that a text stands for. It stays text if a number would lose anything."""
        if _DAY.match(text) and READERS[FieldType.INSTANT](text) is not None:
            return FieldType.INSTANT
        if self._is_typed or _LOSSY.match(text):
            return FieldType.TEXT
        number = as_number(text)
        if number is None:
            return FieldType.BOOLEAN if text.lower() in ("true", "false") else FieldType.TEXT
        return FieldType.TEXT if self._has_another_spelling(number, text) else FieldType.NUMBER

    def _has_another_spelling(self, number: float, text: str) -> bool:
        """Tell whether two texts would become one number, as the versions 2.10 and 2.1 would."""
        # Whole numbers are exempt, since 2 and 2.0 are one value however they are written.
        if number % 1 == 0 or len(self._spellings) >= _MAX_SPELLINGS:
            return False
        digits = text.strip().lstrip("+").replace(",", ".")
        return self._spellings.setdefault(number, digits) != digits


def _common(types: Collection[FieldType], *, is_typed: bool) -> FieldType:
    """Return the type of a field that has values of all these types."""
    if len(types) == 1:
        (only,) = types
        return only
    if not is_typed or _WRITTEN_AS_TEXT.issuperset(types):
        return FieldType.TEXT
    return FieldType.MIXED


def common_type(parts: Sequence[DataType], *, is_typed: bool) -> DataType:
    """Return the type of a field whose parts, such as an index's segments, have these types."""
    element = _common({part.element for part in parts}, is_typed=is_typed)
    return DataType.of(element, is_list=any(part.is_list for part in parts))


def has_types(rows: Iterable[Mapping[str, object]]) -> bool:
    """Tell whether any cell shows that its source has types. In CSV and XML all are texts."""
    cells = (cell for row in rows for cell in row.values())
    return any(isinstance(cell, int | float | Decimal | dict) for cell in cells)


def records_have_types(records: Sequence[Record], *, is_database: bool) -> bool:
    """Tell whether texts are meant as texts in an index of format 1, which does not say."""
    if any(record.document for record in records):
        return True
    return is_database and has_types(record.fields for record in records)


def types_of(rows: Iterable[Mapping[str, object]], *, is_typed: bool) -> dict[str, DataType]:
    """Return the type of each column of some rows, and of each value nested in them."""
    guesses: dict[str, TypeGuess] = {}
    for cells in rows:
        for name, cell in leaves(cells):
            if name not in guesses and len(guesses) < MAX_COLUMNS:
                guesses[name] = TypeGuess(is_typed=is_typed)
            if name in guesses:
                guesses[name].add([cell])
    return {name: guess.data_type for name, guess in guesses.items()}
