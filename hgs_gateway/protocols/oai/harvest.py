"""Records by datestamp, and the stateless tokens that page through them."""

import json
import math
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple, cast

from hgs_gateway.engine.cursor import read_cursor, write_cursor
from hgs_gateway.engine.search import Cursor
from hgs_gateway.engine.site import Catalogue
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.time import Period, calendar_span
from hgs_gateway.sources.base import Change, Remembering

EARLIEST = calendar_span(1900).start
ALWAYS = Period(-math.inf, math.inf)


class Harvest(NamedTuple):
    """What a list is of, and where it goes on."""

    since: str = ""
    until: str = ""
    set: str = ""
    resume: Cursor | None = None

    def token(self) -> str:
        assert self.resume
        selection = urlsafe_b64encode(json.dumps(self[:3]).encode()).decode().rstrip("=")
        return f"{selection}.{write_cursor(self.resume)}"

    @classmethod
    def of(cls, token: str) -> "Harvest":
        """Raises ValueError."""
        selection, _, cursor = token.partition(".")
        match json.loads(urlsafe_b64decode(selection[:600] + "==")):
            case [str(since), str(until), str(spec)]:
                return cls(since, until, spec, read_cursor(cursor))
        raise ValueError(token)


def changes(
    catalogue: Catalogue, span: Period, resume: Position | None, deadline: Deadline
) -> Generator[Change, None, None]:
    if catalogue.is_indexed:
        yield from cast(Remembering, catalogue.source).changes(span, resume, deadline)
        return
    now = time.time_ns() // 1000
    with closing(catalogue.source.search(Query(resume=resume), deadline)) as records:
        for change in (_in_place(record, now) for record in records):
            if span.start <= change.stamp <= span.end:
                yield change


def change_of(catalogue: Catalogue, id: str, twin: str, deadline: Deadline) -> Change | None:
    if not catalogue.is_indexed:
        record = catalogue.source.find(id, twin)
        return _in_place(record, time.time_ns() // 1000) if record else None
    with closing(changes(catalogue, ALWAYS, wanted := Position(None, id, twin), deadline)) as found:
        change = next(found, None)
        return change if change and change.position == wanted else None


def _in_place(record: Record, now: int) -> Change:
    """One that does not say when it changed may have just done so."""
    return Change(
        now if record.modified is None else min(now, record.modified), record.position, record
    )
