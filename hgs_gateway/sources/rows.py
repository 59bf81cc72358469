"""A row as a reader found it, before any column has a meaning."""

from collections.abc import Mapping
from typing import NamedTuple

from hgs_gateway.config.settings import Fields

Cells = dict[str, object]

# What exports write for "no value". Case matters: Nan is a province.
EMPTY_MARKS = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "\\N"))
_NO_VALUE = {mark.lower() for mark in EMPTY_MARKS} | {"none", "nat", "-", "--"}


class Row(NamedTuple):
    cells: Cells
    place: str
    """Where to find it, such as ``row 12``."""
    crs: str = ""
    """The coordinate reference system that its source declares."""
    document: Mapping[str, object] | None = None
    """The STAC item that it came from."""
    schema: Fields | None = None
    """The parts that its cells play, where its format fixes them."""


class Placed(NamedTuple):
    """A geometry's bytes, with the coordinate reference system that its column declares."""

    wkb: bytes
    crs: str


def is_blank(value: object) -> bool:
    """Whether a cell that should hold a place, a time or a number says that there is none."""
    if isinstance(value, str):
        return len(value) < 12 and value.strip().lower() in _NO_VALUE
    return value is None or value != value
