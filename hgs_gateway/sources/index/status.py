"""Record how the refreshing of an index stands.

This is kept in a file of its own beside the index, so it outlasts damage to the index.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from hgs_gateway.sources.index.storage.file_format import Meta

_FILES_NAMED = 5


class State(StrEnum):
    """Whether an index has all that its source has, and if not, whether that is on purpose."""

    CURRENT = "current"
    BEHIND = "behind"
    HELD_BACK = "held back"


@dataclass
class Status:
    """What the last refresh found. All its times are Unix times."""

    state: str = State.CURRENT
    why: str = ""
    """Why the index is not current. Anybody may read this, so it names no file."""
    checked: float = 0
    """When the source was last read."""
    files: int = 0
    """How many files the source then had."""
    fetched: float = 0
    """When the last reading of a snapshot's source began. The snapshot is as new as that."""
    held: dict[str, tuple[Any, float]] = field(default_factory=dict)
    """The files whose loss of records is held back: each one's stamp, and since when.

    A source that is not made of files goes by the empty name.
    """
    held_why: str = ""
    waiting: dict[str, float] = field(default_factory=dict)
    """The files that seem to be still being written, and since when."""
    unreadable: list[str] = field(default_factory=list)
    """The files whose records are from when they last could be read."""
    peak: tuple[int, float] = (0, 0)
    """The most records that there have lately been, and when."""
    sound: list[list[int]] = field(default_factory=list)
    """The size and time of each file of the index, as it was written."""
    facts: list[tuple[str, str]] = field(default_factory=list)
    """A copy of the last version's table ``meta``, which has its layout and counts."""
    configured: tuple[str, float] = ("", 0)
    """The `harvest_digest` of its origin, and since when that has been so."""

    @property
    def named(self) -> str:
        """The first few files that `why` is about, in brackets, to follow it for the operator."""
        names = [name for name in self.held or self.waiting or self.unreadable if name]
        return f" ({', '.join(names[:_FILES_NAMED])})" if names else ""

    @classmethod
    def read(cls, index: Path) -> "Status":
        """Return the status beside an index, or a blank one if that is missing or damaged."""
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(index.with_suffix(".status").read_bytes()))
        return cls()

    def write(self, index: Path) -> None:
        """Replace the status beside an index in one rename, or raise OSError."""
        draft = index.with_suffix(".status-draft")
        try:
            draft.write_text(json.dumps(vars(self)))
            draft.replace(index.with_suffix(".status"))
        finally:
            draft.unlink(missing_ok=True)

    def last_known(self) -> Meta | None:
        """Return what the last version said of itself, for when the index is damaged."""
        with suppress(ValueError, LookupError, TypeError):
            return Meta.from_rows(self.facts)
        return None
