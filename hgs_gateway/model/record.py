"""A catalogue's record, and its place in the order of a reply."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.values.time import Instant, Period


class Core(Enum):
    """The descriptive fields that every record has, whatever its source calls them."""

    ID = "id"
    TITLE = "title"
    DESCRIPTION = "description"
    KEYWORDS = "keywords"
    CREATOR = "creator"
    TYPE = "type"


FieldName = Core | str  # A string names one of the source's own columns.
_MAX_NESTING = 4
ASSETS = "assets"  # Among the fields that are shown, the addresses of an item's assets by name.
DCMI_TYPES = (
    "Collection", "Dataset", "Event", "Image", "InteractiveResource", "MovingImage",
    "PhysicalObject", "Service", "Software", "Sound", "StillImage", "Text",
)  # fmt: skip
_DCMI_TYPES = {name.lower(): name for name in DCMI_TYPES}


def dcmi_type(text: str) -> str:
    """The DCMI type that a word or an address names, or ''."""
    return _DCMI_TYPES.get(re.sub(r".*[/#:]|[\s_-]", "", text[-100:]).lower(), "")


class Position(NamedTuple):
    """A record's place. Replies are newest first, undated last, and ties go by id, then twin."""

    start: Instant | None
    id: str
    id_suffix: str = ""

    def sort_key(self) -> tuple[bool, float, str, str]:
        return _sort_key(*self)


def _sort_key(start: Instant | None, id: str, id_suffix: str) -> tuple[bool, float, str, str]:
    return start is None, math.inf if start is None else -start, id, id_suffix


class Record(NamedTuple):
    id: str
    id_suffix: str = ""
    """Tells apart the records that share an id. Empty where the id is enough."""
    uri: str = ""
    """The source's address for this record and no other. Empty if it has none."""
    link: str = ""
    """The source's address, when other records have it too."""
    title: str = ""
    description: str = ""
    keywords: tuple[str, ...] = ()
    creator: str = ""
    type: str = ""
    modified: Instant | None = None
    footprint: Footprint | None = None
    period: Period | None = None
    fields: Mapping[str, object] = MappingProxyType({})
    """The source's other published columns, without the empty ones."""
    document: Mapping[str, object] | None = None
    """The whole STAC item that it came from, if any."""
    periods: tuple[Period, ...] = ()
    """The separate periods, if there are several. `period` then spans them all."""

    @property
    def position(self) -> Position:
        return Position(self.period.start if self.period else None, self.id, self.id_suffix)

    def sort_key(self) -> tuple[bool, float, str, str]:
        return _sort_key(self.period[0] if self.period else None, self[0], self[1])

    @property
    def full_id(self) -> str:
        """One that no other record of its catalogue has."""
        return f"{self.id}~~{self.id_suffix}" if self.id_suffix else self.id

    def values(self, field: FieldName) -> tuple[object, ...]:
        """What a field holds: nothing, one value, or each keyword."""
        if field is Core.KEYWORDS:
            return self.keywords
        value = self.fields.get(field) if isinstance(field, str) else getattr(self, field.value)
        if value is None and isinstance(field, str) and "." in field:
            value = next((cell for name, cell in leaves(self.fields) if name == field), None)
        return () if value is None or value == "" else (value,)


def leaves(cells: Mapping[str, object], above: str = "") -> Iterator[tuple[str, object]]:
    """The values that are not objects. A nested one is named ``outer.inner``."""
    for name, value in cells.items():
        if isinstance(value, dict) and above.count(".") < _MAX_NESTING:
            yield from leaves(value, f"{above}{name}.")
        else:
            yield f"{above}{name}", value


class Listed(NamedTuple):
    """A record as a reader is given it: with its `uri` filled in, and the name of its origin."""

    record: Record
    origin: str
    extras: Mapping[str, object] = MappingProxyType({})
    """The fields that were asked for."""
