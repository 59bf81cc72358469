"""The stateless tokens that page through a list."""

from typing import NamedTuple

from hgs_gateway.engine.cursor import Cursor, pack, read_cursor, unpack, write_cursor
from hgs_gateway.model.time import calendar_span

EARLIEST = calendar_span(1900).start


class Harvest(NamedTuple):
    """What a list is of, and where it goes on."""

    since: str = ""
    until: str = ""
    set: str = ""
    resume: Cursor | None = None

    def token(self) -> str:
        assert self.resume
        return f"{pack(self[:3])}.{write_cursor(self.resume)}"

    @classmethod
    def of(cls, token: str) -> "Harvest":
        """Raises ValueError."""
        selection, _, cursor = token.partition(".")
        match unpack(selection):
            case [str(since), str(until), str(spec)]:
                return cls(since, until, spec, read_cursor(cursor))
        raise ValueError(token)
