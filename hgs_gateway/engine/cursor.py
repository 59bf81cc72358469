"""Where a page ended, as text for an address. It holds what that page showed, and no secret.

The text is the JSON ``[start, id, id suffix, catalogue]`` in base64. For a sorted search there
follow a dot and the record's sort values, packed in the same way.
"""

import json
from base64 import b64decode, urlsafe_b64encode
from contextlib import suppress
from typing import Any, NamedTuple

from hgs_gateway.model.record import Position
from hgs_gateway.model.search.order import SortValues
from hgs_gateway.model.values.time import SINCE_EVER

MAX_LENGTH = 64 << 10  # What a posted form can hold.
_MAX_INSTANT = 10**25  # In microseconds. It is longer than the universe has lasted.


class Cursor(NamedTuple):
    """The last record of a page. It is all that the next page needs, so no state is kept."""

    position: Position
    catalogue: str
    values: SortValues = ()
    """The values that the record was sorted by. There are none in the usual order."""


def write_cursor(cursor: Cursor) -> str:
    """Return a cursor as text that needs no escaping in an address."""
    place = pack([*cursor.position, cursor.catalogue])
    return f"{place}.{pack(cursor.values)}" if cursor.values else place


def read_cursor(text: str) -> Cursor:
    """Return the cursor in a text, or raise ValueError if `write_cursor` could not have made it."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has over {MAX_LENGTH:,} characters")
    packed_place, _, packed_values = text.partition(".")
    with suppress(ValueError):
        place = unpack(packed_place)
        values = unpack(packed_values) if packed_values else []
        match place, values:
            case [start, str(id), str(id_suffix), str(catalogue)], list():
                if _is_start(start) and all(map(_is_value, (id, id_suffix, *values))):
                    return Cursor(Position(start, id, id_suffix), catalogue, tuple(values))
    raise ValueError("is not one of ours")


def _is_start(start: object) -> bool:
    """Tell whether a value could be a record's start. That of an undated record is None."""
    if isinstance(start, int | float):
        return start == SINCE_EVER or abs(start) < _MAX_INSTANT
    return start is None


def _is_value(value: object) -> bool:
    """Tell whether records could be sorted by a value.

    JSON can spell half a character, and for that this raises ValueError.
    """
    if isinstance(value, str):
        value.encode()
    is_nan = value != value
    return isinstance(value, int | float | str | None) and not is_nan


def pack(value: object) -> str:
    """Return a value as compact JSON, in URL-safe base64 without padding."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return urlsafe_b64encode(text.encode(errors="replace")).decode().rstrip("=")


def unpack(text: str) -> Any:
    """Return the value that `pack` was given, or raise ValueError if the text is damaged."""
    padding = "=" * (-len(text) % 4)
    data = b64decode(text + padding, altchars=b"-_", validate=True)
    try:
        return json.loads(data.decode())
    except RecursionError:
        raise ValueError("nested too deeply") from None
