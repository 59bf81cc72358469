"""How the upkeep of an index stands. It is kept beside the index, and outlasts damage to that."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Any

from hgs_gateway.sources.index.storage.file_format import Meta


class State(StrEnum):
    CURRENT = "current"
    BEHIND = "behind"
    HELD_BACK = "held back"


@dataclass
class Status:
    state: str = State.CURRENT
    why: str = ""
    """For anybody to read, so it names no file."""
    checked: float = 0
    """When the source was last read."""
    files: int = 0
    """How many it then had."""
    fetched: float = 0
    """When the reading began that a snapshot is as new as."""
    held: dict[str, tuple[Any, float]] = field(default_factory=dict)
    """The files whose loss of records is held back: each one's stamp, and since when."""
    held_why: str = ""
    waiting: dict[str, float] = field(default_factory=dict)
    """Those that seem to be still being written, and since when."""
    unreadable: list[str] = field(default_factory=list)
    """Those whose records are from when they last could be read."""
    peak: tuple[int, float] = (0, 0)
    """The most records that there have lately been, and when."""
    sound: list[list[int]] = field(default_factory=list)
    """The size and time of each file of the index, as it was written."""
    facts: list[tuple[str, str]] = field(default_factory=list)
    """The layout and counts of the last version."""
    configured: tuple[str, float] = ("", 0)
    """The `harvest_digest` of its origin, and since when that has been so."""

    @property
    def named(self) -> str:
        """The first of the files that it is about, to follow `why` for the operator."""
        names = ", ".join(islice(filter(None, self.held or self.waiting or self.unreadable), 5))
        return names and f" ({names})"

    @classmethod
    def read(cls, index: Path) -> "Status":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(index.with_suffix(".status").read_bytes()))
        return cls()

    def write(self, index: Path) -> None:
        """Raises OSError."""
        draft = index.with_suffix(".status-draft")
        try:
            draft.write_text(json.dumps(vars(self)))
            draft.replace(index.with_suffix(".status"))
        finally:
            draft.unlink(missing_ok=True)

    def last_known(self) -> Meta | None:
        with suppress(ValueError, LookupError, TypeError):
            return Meta.from_rows(self.facts)
        return None
