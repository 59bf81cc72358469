"""Know when a table has no footprint that reaches outside its stored envelope or the map.

Most tables have none, and looking for them can cost a search more than its box does. The answer is
kept only while the database says that nothing has been written, so a new row is never missed.
"""

import time
from typing import NamedTuple

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import IrregularTests
from hgs_gateway.sources.sql.connections.database import Database

_LOOK_SECONDS = 1
_REST = 20  # A look is not repeated until this many times its length has passed.


class _Answer(NamedTuple):
    """One value, so that a thread never sees an answer with another's marker."""

    marker: object = None
    """The database's change marker when the answer was found."""
    is_regular: bool | None = None
    """None if nobody has looked since then."""


class Regularity:
    """Remembers whether all of one table's footprints are regular."""

    def __init__(self, database: Database, table: sa.FromClause) -> None:
        self._database = database
        self._table = table
        self._answer = _Answer()
        self._next_look = 0.0

    def holds(self, irregular: IrregularTests | None, deadline: Deadline) -> bool:
        """Tell whether no row passes either test. Say no also where that is not cheap to know."""
        change_marker = self._database.dialect.change_marker
        if change_marker is None or irregular is None:
            return False
        marker = self._database.value(sa.select(change_marker), deadline)
        answer = self._answer
        if marker is None or marker != answer.marker:  # Wait to see if the database is at rest.
            self._answer = _Answer(marker)
            return False
        if answer.is_regular is not None:
            return answer.is_regular
        started = time.monotonic()
        if started <= self._next_look:
            return False
        self._next_look = started + _LOOK_SECONDS * _REST  # Other threads are not to look too.
        is_regular = self._look(irregular)
        self._answer = _Answer(marker, is_regular)
        self._next_look = started + (time.monotonic() - started) * _REST
        return is_regular

    def _look(self, irregular: IrregularTests) -> bool:
        statement = sa.select(sa.func.count()).select_from(self._table).where(sa.or_(*irregular))
        try:
            return not self._database.value(statement, Deadline(_LOOK_SECONDS))
        except TooSlowError:
            return False
