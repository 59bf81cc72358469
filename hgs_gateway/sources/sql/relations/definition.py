"""Notice that a table has been altered, before a statement that was made for the old one runs."""

import time
from typing import Any, NoReturn

import sqlalchemy as sa

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.sql.columns import TableName
from hgs_gateway.sources.sql.dialects.base import Dialect

_REST = 100  # A check of the SRID is not repeated until this many times its length has passed.


class AlteredError(SourceError):
    """What was learnt of a table no longer holds."""


class Definition:
    """A table's definition as it was when first read. `empty` selects its columns, and no row."""

    def __init__(
        self,
        connection: sa.Connection,
        dialect: Dialect,
        table: TableName | None,
        empty: sa.Select[Any],
    ) -> None:
        self._dialect = dialect
        self._table = table
        self._empty = empty
        self._original = dialect.definition(connection, table, empty)
        self._marker_query: sa.Executable | None = None
        if dialect.commit_marker is not None:
            # Naming the table waits for an alteration under way, and holds off any other.
            lock = empty.with_only_columns(sa.null()).exists()
            self._marker_query = sa.select(dialect.commit_marker, lock)
        self._verified_marker: object = None
        self._srid_differs: sa.Select[Any] | None = None
        self._next_srid_check = 0.0

    def watch_srids(self, differs: sa.Select[Any]) -> None:
        """Also run a query for whether one row has another SRID, as after a reprojection."""
        self._srid_differs = differs

    def verify(self, connection: sa.Connection) -> None:
        """Raise AlteredError if the table has changed. That is quick if nothing was committed."""
        marker = None if self._marker_query is None else connection.scalar(self._marker_query)
        if marker is not None and marker == self._verified_marker:
            return
        if self._dialect.definition(connection, self._table, self._empty) != self._original:
            self._raise_altered()
        if self._srid_differs is not None:
            started = time.monotonic()
            if started < self._next_srid_check:
                return  # The marker is not kept, so that a later session makes the check.
            if connection.scalar(self._srid_differs):
                self._raise_altered()
            self._next_srid_check = started + (time.monotonic() - started) * _REST
        self._verified_marker = marker

    def _raise_altered(self) -> NoReturn:
        self._next_srid_check = 0
        raise AlteredError(f"{self._table or 'The table of `select`'} has been altered")
