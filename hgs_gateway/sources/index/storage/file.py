"""One index file, open. All threads and all versions that have it share it."""

from __future__ import annotations

import sqlite3
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.connections import Connections
from hgs_gateway.sources.index.storage.records import Codec

if TYPE_CHECKING:
    from hgs_gateway.sources.index.storage.columns import Store

DAMAGE = (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError)


class LaterFormatError(SourceError):
    """The index was made by a later release."""


class IndexFile:
    """Raises SourceError if the file is not an index that can be read."""

    def __init__(self, path: Path) -> None:
        try:
            self.db = Connections(path)
            self.meta = self._read_meta()
        except FileNotFoundError:
            raise SourceError(f"{path} does not exist: run `hgs index`") from None
        except OSError as error:
            raise SourceError(f"{path} cannot be read: {error.strerror}") from None
        except DAMAGE as error:
            raise SourceError(f"{path} is damaged ({error}): run `hgs index`") from None
        self.total = self.meta.report.records
        dictionary = partial(self.db.value, "SELECT data FROM blobs WHERE name = 'dictionary'")
        self.codec = Codec(self.meta.layout, dictionary)

    @property
    def size(self) -> int:
        return self.db.identity[1]

    @property
    def mark(self) -> list[int]:
        """Its size and time, which stay the same for as long as it is as it was written."""
        return list(self.db.identity[1:])

    @cached_property
    def store(self) -> Store:
        from hgs_gateway.sources.index.storage.columns import Store

        return Store(self.db, self.total)

    def _read_meta(self) -> file_format.Meta:
        marks = "SELECT * FROM pragma_application_id, pragma_user_version"
        ((application, version),) = self.db.rows(marks)
        if application != file_format.APPLICATION_ID:
            raise ValueError("it is not an index")
        if version not in file_format.FORMATS:
            raise LaterFormatError(
                f"{self.db.path} is in format {version}, and this hgs-gateway reads format "
                f"{file_format.FORMAT}: upgrade it, or run `hgs index`"
            )
        return file_format.Meta.from_rows(self.db.rows("SELECT * FROM meta"))
