"""Find each field's type, from all of its values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import cast

from hgs_gateway.ingest.layout import LIST_OF
from hgs_gateway.ingest.rows import MAX_COLUMNS, is_blank
from hgs_gateway.model.fields import READERS, FieldType
from hgs_gateway.model.record import Record, leaves
from hgs_gateway.model.text import as_number
from hgs_gateway.model.time import Period

_LOSSY = re.compile(r"\s*[-+]?(?:0\d|\d{16,}\s*$)")  # As in 007, or too long to be held exactly.
_DAY = re.compile(r"\s*[-+]?\d{4,}-\d\d-\d\d")
_MAX_SPELLINGS = 100_000


class TypeGuess:
    """In a typed source a text stays a text, but for times, which JSON has no type for."""

    def __init__(self, *, is_typed: bool) -> None:
        self._is_typed, self._is_list, self.is_empty = is_typed, False, True
        self._possible = {FieldType.NUMBER, FieldType.INSTANT, FieldType.BOOLEAN}
        self._spellings: dict[float, str] = {}

    def add(self, cells: Iterable[object]) -> None:
        for cell in cells:
            if type(cell) in (list, tuple):
                self._is_list = True
                self.add(cast("list[object]", cell))
            elif self._possible and not is_blank(cell):
                self.is_empty = False
                self._possible &= {self._type_of(cell)}

    @property
    def is_text(self) -> bool:
        """Whatever more is added."""
        return not self._possible

    @property
    def name(self) -> str:
        """As a layout holds it."""
        kind = FieldType.TEXT if self.is_empty else next(iter(self._possible), FieldType.TEXT)
        return LIST_OF * self._is_list + kind

    def _type_of(self, cell: object) -> FieldType:
        if not isinstance(cell, str):
            if isinstance(cell, bool | date | Period):
                return FieldType.BOOLEAN if isinstance(cell, bool) else FieldType.INSTANT
            is_number = isinstance(cell, float | Decimal) or (
                isinstance(cell, int) and abs(cell) <= 2**53
            )
            return FieldType.NUMBER if is_number else FieldType.TEXT
        if _DAY.match(cell) and READERS[FieldType.INSTANT](cell) is not None:
            return FieldType.INSTANT
        if self._is_typed or _LOSSY.match(cell):
            return FieldType.TEXT
        if (number := as_number(cell)) is None:
            return FieldType.BOOLEAN if cell.lower() in ("true", "false") else FieldType.TEXT
        if number % 1 and len(self._spellings) < _MAX_SPELLINGS:  # 2.10 beside 2.1
            digits = cell.strip().lstrip("+").replace(",", ".")
            if self._spellings.setdefault(number, digits) != digits:
                return FieldType.TEXT
        return FieldType.NUMBER


def has_types(rows: Iterable[Mapping[str, object]]) -> bool:
    """A source has them if any cell shows one. In CSV and XML all are texts."""
    return any(isinstance(cell, int | float | dict) for cells in rows for cell in cells.values())


def records_have_types(records: Sequence[Record], *, is_database: bool) -> bool:
    """Return whether texts are meant as texts in an index of format 1, which does not say."""
    if any(record.document for record in records):
        return True
    return is_database and has_types(record.fields for record in records)


def common_type(names: Sequence[str]) -> str:
    """That of a field whose parts have these."""
    kinds = {name.removeprefix(LIST_OF) for name in names}
    is_list = any(name.startswith(LIST_OF) for name in names)
    return LIST_OF * is_list + (kinds.pop() if len(kinds) == 1 else FieldType.TEXT)


def types_of(rows: Iterable[Mapping[str, object]], *, is_typed: bool) -> dict[str, str]:
    guesses: dict[str, TypeGuess] = {}
    for cells in rows:
        for name, cell in leaves(cells):
            if name in guesses or len(guesses) < MAX_COLUMNS:
                guesses.setdefault(name, TypeGuess(is_typed=is_typed)).add([cell])
    return {name: guess.name for name, guess in guesses.items()}
