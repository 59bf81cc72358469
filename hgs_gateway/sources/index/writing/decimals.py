"""Remember which of a segment's fields had decimals.

A decimal is stored as text, to keep it exact. When stored records are typed again, in a merge or
after a removal, such a text must still count as a number, although other texts do not.
"""

import json
import sqlite3
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

from hgs_gateway.model.fields import FieldType
from hgs_gateway.model.values.text import as_number
from hgs_gateway.sources.index.segment import Segment

_BLOB = "decimal fields"


def has_decimals(cells: Sequence[Any]) -> bool:
    """Tell whether any of some cells, or any member of one, is a decimal."""
    members = chain.from_iterable(cell for cell in cells if type(cell) in (list, tuple))
    return Decimal in map(type, chain(cells, members))


def with_decimals_restored(cell: object) -> object:
    """Return a stored cell of a field that had decimals, with those as numbers again."""
    if isinstance(cell, list | tuple):
        return [with_decimals_restored(member) for member in cell]
    number = as_number(cell) if isinstance(cell, str) else None
    return cell if number is None else number


def write_decimal_fields(db: sqlite3.Connection, names: Collection[str]) -> None:
    """Store the names of a new segment's fields that have decimals."""
    db.execute("INSERT INTO blobs VALUES (?, 0, ?)", (_BLOB, json.dumps(sorted(names))))


def decimal_fields(segments: Iterable[Segment]) -> set[str]:
    """Return the names of the fields that had decimals in any of some segments."""
    names: set[str] = set()
    for segment in segments:
        stored = segment.db.value("SELECT data FROM blobs WHERE name = ?", [_BLOB])
        if stored is None:  # An earlier release wrote it, so any field of numbers may have.
            types = segment.file.meta.layout.types
            names.update(name for name in types if types[name].element is FieldType.NUMBER)
        else:
            names.update(json.loads(stored))
    return names
