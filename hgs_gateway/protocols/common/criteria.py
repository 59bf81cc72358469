"""What a request asks for, in no protocol's terms. `queries.py` turns it into queries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from hgs_gateway.engine.cursor import Cursor
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.schema import FieldSpecs
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.values.time import Instant

MAX_TEXTS = 50
MAX_TEXT_LENGTH = 1000


class SortTerm(NamedTuple):
    """One field to sort by, by the name that the request gives it."""

    name: str
    descends: bool


class FieldFilter(Protocol):
    """Tests on fields by name, which have a meaning once a catalogue's fields are known."""

    @property
    def parameter(self) -> str:
        """The name of the parameter that it came in."""

    @property
    def names(self) -> Sequence[str]:
        """The fields that it tests."""

    def condition(self, fields: FieldSpecs) -> Condition:
        """Return its meaning for these fields. Raises ValueError if their types do not suit it."""


@dataclass(kw_only=True)
class Criteria:
    """The criteria of one search, all of which a record must meet, and its order."""

    area: Area | None = None
    region: Area | None = None
    """A second area, of any shape."""
    after: Instant | None = None
    before: Instant | None = None
    texts: Sequence[str] = ()
    """A record must hold one of them."""
    words: tuple[str, ...] = ()
    """A record must hold all of them."""
    objects: dict[int, set[int]] = field(default_factory=dict)
    """Each chosen Explain object, with the ancestors that the request says it has."""
    filters: list[FieldFilter] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    """Those that mean the same in every catalogue, such as having one of some ids."""
    sort: Sequence[SortTerm] = ()
    shown: Sequence[str] = ()
    """The fields to add to each record."""
    cursor: Cursor | None = None

    @property
    def field_names(self) -> list[str]:
        """Every field that they name."""
        tested = (name for each in self.filters for name in each.names)
        return list(dict.fromkeys([*tested, *(term.name for term in self.sort), *self.shown]))
