"""A record's fields as an item's properties."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.fields import FieldType
from hgs_gateway.model.record import Record
from hgs_gateway.model.schema import FieldSpec
from hgs_gateway.model.standard_properties import ALWAYS_TEXT, STANDARDS
from hgs_gateway.model.values.text import as_number, as_text, without_point

_EXTENSIONS = {
    "eo": "eo/v1.1.0",
    "grid": "grid/v1.1.0",
    "proj": "projection/v1.1.0",
    "sar": "sar/v1.1.0",
    "sat": "sat/v1.0.0",
    "sci": "scientific/v1.0.0",
    "view": "view/v1.0.0",
}
"""The extension that each prefix of a property belongs to."""
_MAX_REMEMBERED = 2000

Write = Callable[[Any], object]
"""A function that gives a cell as a property's value, or None to leave the property out."""


class _Property(NamedTuple):
    name: str
    write: Write


class Properties:
    """Writes each of a catalogue's columns under every STAC name that its schema gives it."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._chosen_extensions = catalogue.settings.stac.extensions
        self._by_column: dict[object, list[_Property]] = {}
        for name, spec in catalogue.schema().properties.items():
            if spec.is_column:
                made = _Property(name, _writer(name, spec))
                self._by_column.setdefault(spec.field.name, []).append(made)

    def add(self, record: Record, properties: Json) -> None:
        """Add a record's columns to its item's properties."""
        for column, cell in record.fields.items():
            for name, write in self._by_column.get(column, ()):
                value = write(cell)
                if value is not None:
                    properties[name] = value

    def extensions(self, properties: Iterable[str]) -> tuple[str, ...]:
        """Return the schemas that an item with these properties declares."""
        if self._chosen_extensions is not None:
            return self._chosen_extensions
        return extensions_for(tuple(properties))


@lru_cache(maxsize=256)
def extensions_for(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the schemas of the extensions whose prefixes these properties have."""
    prefixes = {name.partition(":")[0] for name in names if ":" in name}
    known = (path for prefix, path in _EXTENSIONS.items() if prefix in prefixes)
    return tuple(f"https://stac-extensions.github.io/{path}/schema.json" for path in known)


def _writer(name: str, spec: FieldSpec) -> Write:
    """Return the function that gives a column's cells as the property `name`."""
    is_renamed = name != spec.field.name or name in ("gsd", "instruments")
    if name in STANDARDS and is_renamed:
        return _standard_writer(name, spec)
    if name in ALWAYS_TEXT and spec.field.is_list:
        return as_text
    return _STRUCTURED.get(name, spec.shown)


def _standard_writer(name: str, spec: FieldSpec) -> Write:
    """Return a writer that leaves out any value that the property's standard does not allow."""
    standard, field = STANDARDS[name], spec.field

    def write(cell: Any) -> object:
        """Return a cell's allowed values, as a list or as one value, or None if it has none."""
        values: list[Any] = [without_point(value) for value in field.read([cell])]
        if field.type is FieldType.NUMBER:
            values = [value for value in values if standard.least <= value <= standard.most]
        if not values:
            return None
        return values if field.is_list else values[0]

    remembered = lru_cache(_MAX_REMEMBERED)(write)
    return lambda cell: remembered(cell) if type(cell) is str else write(cell)


def _numbers(cell: object) -> object:
    """Return a list that a text file held as text."""
    if not isinstance(cell, str):
        return cell
    numbers = [as_number(word) for word in re.split(r"[,\s]+", cell.strip("[]() "))]
    return cell if None in numbers else [without_point(number) for number in numbers]


def _geometry(cell: object) -> object:
    """Return a shape as GeoJSON, or as text if it cannot be read."""
    from hgs_gateway.formats.geometries import read_geometry

    if isinstance(cell, dict):
        return cell
    with suppress(ValueError):
        geometry, _ = read_geometry(cell)
        return geometry.__geo_interface__
    return as_text(cell)


_STRUCTURED: dict[str, Write] = {
    "proj:bbox": _numbers,
    "proj:shape": _numbers,
    "proj:transform": _numbers,
    "proj:geometry": _geometry,
}
