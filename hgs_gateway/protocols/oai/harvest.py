"""The stateless tokens that page through a list."""

from contextlib import suppress
from typing import NamedTuple

from hgs_gateway.engine.cursor import Cursor, pack, read_cursor, unpack, write_cursor
from hgs_gateway.protocols.oai import OaiError
from hgs_gateway.protocols.oai.arguments import read_span


class Harvest(NamedTuple):
    """What a list is of, and where it goes on. The selection is as the request spelt it."""

    since: str = ""
    until: str = ""
    set: str = ""
    resume: Cursor | None = None
    """The first record of the next page, or None at the start of the list."""

    def token(self) -> str:
        """Return the resumptionToken that stands for this."""
        assert self.resume
        return f"{pack((self.since, self.until, self.set))}.{write_cursor(self.resume)}"

    @classmethod
    def of(cls, token: str) -> "Harvest":
        """Read a resumptionToken, or raise OaiError."""
        selection, _, cursor = token.partition(".")
        with suppress(ValueError, OaiError):
            match unpack(selection):
                case [str(since), str(until), str(set_spec)]:
                    read_span(since, until)  # Only to check them.
                    return cls(since, until, set_spec, read_cursor(cursor))
        raise OaiError("badResumptionToken", "That is not a token of ours.")
