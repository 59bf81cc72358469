"""One open index file. All threads share it, and so do all versions of the index that have it."""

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
    from hgs_gateway.sources.index.storage.columns import ColumnStore

DECODING_ERRORS = (ValueError, LookupError, TypeError, AttributeError)
"""What our own code raises when SQLite hands it damaged data."""
DAMAGE = (sqlite3.Error, *DECODING_ERRORS)
"""All that reading a damaged file may raise."""


class LaterFormatError(SourceError):
    """The index was made by a later release."""


class IndexFile:
    """A head or a segment file. Opening one that cannot be read raises SourceError."""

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
        """How many records were written, including any that have been removed since."""
        read_dictionary = partial(self.db.value, "SELECT data FROM blobs WHERE name = 'dictionary'")
        self.codec = Codec(self.meta.layout, read_dictionary)

    @property
    def size(self) -> int:
        """The file's size in bytes."""
        _inode, size, _modified = self.db.identity
        return size

    @property
    def size_and_time(self) -> list[int]:
        """The size and modification time, which stay the same while the file is as written."""
        _inode, size, modified = self.db.identity
        return [size, modified]

    @cached_property
    def store(self) -> ColumnStore:
        """The file's columns. They need NumPy, so they are opened only on demand."""
        from hgs_gateway.sources.index.storage.columns import ColumnStore

        return ColumnStore(self.db, self.total)

    def _read_meta(self) -> file_format.Meta:
        """Return what the file says of itself, once it proves to be an index that we can read."""
        header = self.db.rows("SELECT * FROM pragma_application_id, pragma_user_version")
        ((application, version),) = header
        if application != file_format.APPLICATION_ID:
            raise ValueError("it is not an index")
        if version not in file_format.READABLE_FORMATS:
            raise LaterFormatError(
                f"{self.db.path} is in format {version}, and this hgs-gateway reads format "
                f"{file_format.FORMAT}: upgrade it, or run `hgs index`"
            )
        return file_format.Meta.from_rows(self.db.rows("SELECT * FROM meta"))
