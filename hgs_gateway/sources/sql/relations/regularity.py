"""Know when a table has no footprint that reaches outside its stored envelope or the map.

Most tables have none, and looking for them can cost a search more than its box does. The answer is
kept only while the database says that nothing has been written, so a new row is never missed.
"""

import time

import sqlalchemy as sa

from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.connections.database import Database

_LOOK_SECONDS = 1
_REST = 20  # A look is not repeated until this many times its length has passed.


class Regularity:
    def __init__(self, database: Database, table: sa.FromClause) -> None:
        self._database, self._table = database, table
        self._known: tuple[object, bool | None] = None, None
        self._rested = 0.0

    def holds(self, irregular: list[Sql] | None, deadline: Deadline) -> bool:
        """Whether no row passes any of the tests. False also where that is not cheap to know."""
        marker = self._database.dialect.change_marker
        if marker is None or not irregular:
            return False
        ((state,),) = self._database.rows(sa.select(marker), deadline)
        seen, regular = self._known
        if state is None or state != seen:  # Wait to see if the database is at rest.
            self._known = state, None
            return False
        if regular is None and (started := time.monotonic()) > self._rested:
            self._rested = started + _LOOK_SECONDS * _REST
            try:
                statement = (
                    sa.select(sa.func.count()).select_from(self._table).where(sa.or_(*irregular))
                )
                regular = not self._database.rows(statement, Deadline(_LOOK_SECONDS))[0][0]
            except TooSlowError:
                regular = False
            self._known, self._rested = (
                (state, regular),
                started + (time.monotonic() - started) * _REST,
            )
        return bool(regular)
