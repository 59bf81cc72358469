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
ASSETS = "assets"  # Among the fields that are shown, the addresses of an item's assets by name.
DCMI_TYPES = (
    "Collection", "Dataset", "Event", "Image", "InteractiveResource", "MovingImage",
    "PhysicalObject", "Service", "Software", "Sound", "StillImage", "Text",
)  # fmt: skip

_DCMI_TYPES_BY_LOWER_CASE = {name.lower(): name for name in DCMI_TYPES}
# All but the last word of an address, and the gaps in "Still Image" or "still_image".
_PREFIX_OR_GAP = r".*[/#:]|[\s_-]"
_MAX_TYPE_LENGTH = 100
_MAX_NESTING = 4


def dcmi_type(text: str) -> str:
    """Return the Dublin Core (DCMI) type that a word or an address names, or '' if none."""
    word = re.sub(_PREFIX_OR_GAP, "", text[-_MAX_TYPE_LENGTH:])
    return _DCMI_TYPES_BY_LOWER_CASE.get(word.lower(), "")


class Position(NamedTuple):
    """A record's place in the usual order: newest first, undated last, then by id and id suffix."""

    start: Instant | None
    id: str
    id_suffix: str = ""

    def sort_key(self) -> tuple[bool, float, str, str]:
        """Return a key that ascends in the usual order."""
        return _sort_key(self.start, self.id, self.id_suffix)


def _sort_key(start: Instant | None, id: str, id_suffix: str) -> tuple[bool, float, str, str]:
    is_undated = start is None
    newest_first = math.inf if start is None else -start
    return is_undated, newest_first, id, id_suffix


class Record(NamedTuple):
    """One entry of a catalogue, in the same form whichever kind of source holds it."""

    id: str
    id_suffix: str = ""
    """Tells apart duplicates, which are records that share an id. Empty where the id is enough."""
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
        """Return the sort key of the record's `position`, without the cost of making that."""
        period = self.period
        return _sort_key(period.start if period else None, self.id, self.id_suffix)

    @property
    def full_id(self) -> str:
        """An id that no other record of its catalogue has."""
        return f"{self.id}~~{self.id_suffix}" if self.id_suffix else self.id

    def values(self, field: FieldName) -> tuple[object, ...]:
        """Return what a field holds: nothing, one value, or each keyword.

        A name with dots in it, if no column has it, is looked for within nested objects.
        """
        if field is Core.KEYWORDS:
            return self.keywords
        if isinstance(field, str):
            value = self.fields.get(field)
            if value is None and "." in field:
                value = next((cell for name, cell in leaves(self.fields) if name == field), None)
        else:
            value = getattr(self, field.value)
        if value is None or value == "":
            return ()
        return (value,)


def leaves(cells: Mapping[str, object], above: str = "") -> Iterator[tuple[str, object]]:
    """Yield each name and value, with nested objects flattened to names like ``outer.inner``.

    `above` is the prefix of the names. An object that is nested too deeply stays one value.
    """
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
    """The further fields that the request asked to see, by name."""
