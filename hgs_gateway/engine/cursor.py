"""A bookmark as text for an address. It holds what the last page showed, and no secret."""

import json
from base64 import b64decode, urlsafe_b64encode

from hgs_gateway.engine.search import Cursor
from hgs_gateway.model.record import Position
from hgs_gateway.model.time import SINCE_EVER


def write_cursor(bookmark: Cursor) -> str:
    text = json.dumps(
        [*bookmark.position, bookmark.catalogue], separators=(",", ":"), ensure_ascii=False
    )
    return urlsafe_b64encode(text.encode()).decode().rstrip("=")


def read_cursor(text: str) -> Cursor:
    """Raises ValueError for anything that `write_cursor` could not have written."""
    try:
        held = json.loads(b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True).decode())
        match held:
            case [None | int() | float() as start, str(id), str(twin), str(catalogue)]:
                (id + twin).encode()  # JSON can spell half a character.
                if start is None or start == SINCE_EVER or abs(start) < 10**25:
                    return Cursor(Position(start, id, twin), catalogue)
    except (ValueError, RecursionError):
        pass
    raise ValueError("is not a cursor of ours")
