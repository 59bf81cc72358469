"""Notice that a table has been altered, before a statement that was made for the old one runs."""

import time
from typing import Any

import sqlalchemy as sa

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.sql.columns import Table
from hgs_gateway.sources.sql.dialects.base import Dialect

_REST = 100  # A row's SRIDs are not looked at again until this many times as long has passed.


class AlteredError(SourceError):
    """What was learnt of a table no longer holds."""


class Definition:
    def __init__(
        self,
        connection: sa.Connection,
        dialect: Dialect,
        table: Table | None,
        empty: sa.Select[Any],
    ) -> None:
        """`empty` selects the columns, and no row."""
        self._dialect, self._table, self._empty = dialect, table, empty
        self._known = dialect.definition(connection, table, empty)
        # Naming the table waits for an alteration under way, and holds off any other.
        lock = empty.with_only_columns(sa.null()).exists()
        self._marker = (
            None if dialect.commit_marker is None else sa.select(dialect.commit_marker, lock)
        )
        self._seen: object = None
        self._srids_differ: sa.Select[Any] | None = None
        self._rested = 0.0

    def watch_srids(self, differ: sa.Select[Any]) -> None:
        """An UPDATE can move a whole column to another system. One row shows that."""
        self._srids_differ = differ

    def verify(self, connection: sa.Connection) -> None:
        state = None if self._marker is None else connection.scalar(self._marker)
        if state is not None and state == self._seen:
            return
        is_altered = self._dialect.definition(connection, self._table, self._empty) != self._known
        if self._srids_differ is not None and not is_altered:
            if (started := time.monotonic()) < self._rested:
                return
            is_altered = bool(connection.scalar(self._srids_differ))
            self._rested = started + (time.monotonic() - started) * _REST
        if is_altered:
            self._rested = 0
            raise AlteredError(f"{self._table or 'The table of `select`'} has been altered")
        self._seen = state
