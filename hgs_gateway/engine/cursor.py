"""Where a page ended, as text for an address. It holds what that page showed, and no secret."""

import json
from base64 import b64decode, urlsafe_b64encode
from contextlib import suppress
from typing import Any, NamedTuple

from hgs_gateway.model.record import Position
from hgs_gateway.model.search.order import SortValues
from hgs_gateway.model.values.time import SINCE_EVER

MAX_LENGTH = 64 << 10  # What a posted form can hold.


class Cursor(NamedTuple):
    """The last record of a page. It is all that the next page needs, so no state is kept."""

    position: Position
    catalogue: str
    values: SortValues = ()
    """Those that it was sorted by."""


def write_cursor(cursor: Cursor) -> str:
    place = pack([*cursor.position, cursor.catalogue])
    return f"{place}.{pack(cursor.values)}" if cursor.values else place


def read_cursor(text: str) -> Cursor:
    """Raises ValueError for anything that `write_cursor` could not have written."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has over {MAX_LENGTH:,} characters")
    place, _, rest = text.partition(".")
    with suppress(ValueError):
        match unpack(place), unpack(rest) if rest else []:
            case [None | int() | float() as start, str(id), str(id_suffix), str(catalogue)], [
                *values
            ]:
                is_time = start is None or start == SINCE_EVER or abs(start) < 10**25
                if is_time and all(map(_is_value, (id, id_suffix, *values))):
                    return Cursor(Position(start, id, id_suffix), catalogue, tuple(values))
    raise ValueError("is not one of ours")


def _is_value(value: object) -> bool:
    if isinstance(value, str):
        value.encode()  # JSON can spell half a character.
    return isinstance(value, int | float | str | None) and value == value


def pack(value: object) -> str:
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return urlsafe_b64encode(text.encode(errors="replace")).decode().rstrip("=")


def unpack(text: str) -> Any:
    """Raises ValueError."""
    try:
        return json.loads(b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True).decode())
    except RecursionError:
        raise ValueError("nested too deeply") from None
