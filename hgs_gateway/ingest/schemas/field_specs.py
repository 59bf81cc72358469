"""Describe a layout's fields: the names that each answers to, and the type that it is read as."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import (
    DATETIME,
    END,
    MODIFIED,
    STAC_TIMES,
    START,
    DataType,
    Derived,
    Field,
    FieldType,
)
from hgs_gateway.model.record import Core
from hgs_gateway.model.schema import FieldSpec, Role, Schema
from hgs_gateway.model.search.conditions import Condition, Range
from hgs_gateway.model.standard_properties import ALWAYS_TEXT, LISTS, RESERVED, STANDARDS
from hgs_gateway.model.values.time import EXPRESSIBLE

Types = Mapping[str, DataType]

_CORE_PROPERTIES = {
    Core.ID: "id",
    Core.TITLE: "title",
    Core.DESCRIPTION: "description",
    Core.KEYWORDS: "keywords",
    Core.CREATOR: "hgs:creator",
    Core.TYPE: "hgs:type",
}
_PARTS = {
    Role.URI: Field(Derived.ADDRESS),
    Role.TIME: START,
    Role.START: START,
    Role.END: END,
    Role.MODIFIED: MODIFIED,
}
_SIDES = {
    Role.WEST: Derived.WEST,
    Role.SOUTH: Derived.SOUTH,
    Role.EAST: Derived.EAST,
    Role.NORTH: Derived.NORTH,
    Role.LONGITUDE: Derived.WEST,
    Role.LATITUDE: Derived.SOUTH,
}


def field_specs(
    schema: Schema, layout: Layout, types: Types, chosen: Mapping[str, str]
) -> list[FieldSpec]:
    """Return all the fields. `chosen` has the operator's column for any STAC property, or ''."""
    specs = list(_own_specs(schema, layout, types))
    for name, field in _properties(schema, layout, specs, chosen).items():
        _give_name(specs, name, field)
    times = STAC_TIMES | {"datetime": DATETIME} if layout.has_own_datetimes else STAC_TIMES
    for name, field in times.items():
        specs.append(FieldSpec(name, field, (name,), is_own=False, stated=_stated(schema, name)))
    for name, role in layout.renamed.items():
        field = _field_of_role(Role(role), DataType.TEXT)
        specs.append(FieldSpec(name, field, role=Role(role), is_own=False))
    return specs


def _own_specs(schema: Schema, layout: Layout, types: Types) -> Iterator[FieldSpec]:
    """Yield the columns in order, and then the values nested in them.

    Geometries, and columns that hold only a part of a time, are not fields.
    """
    roles = {column: role for role, column in schema.roles.items()}
    other_columns = set(schema.other_columns)
    for name in layout.columns:
        role, data_type = roles.get(name), types.get(name, DataType.TEXT)
        if name in other_columns:
            yield _column_spec(schema, name, data_type, role)
        elif role:
            yield FieldSpec(name, _field_of_role(role, data_type), role=role)
    for name, data_type in types.items():
        is_nested = any(name.startswith(f"{column}.") for column in other_columns)
        if is_nested and name not in other_columns:
            yield FieldSpec(name, data_type.field(name), role=roles.get(name))


def _column_spec(schema: Schema, name: str, data_type: DataType, role: Role | None) -> FieldSpec:
    """Describe a column among a record's `fields`.

    One such as ``platform`` is read as text, as STAC requires, even if it holds numbers.
    """
    field = data_type.field(name)
    if name in ALWAYS_TEXT and not schema.holds_items:
        holds_numbers = field.type is FieldType.NUMBER
        as_text = field._replace(type=FieldType.TEXT)
        return FieldSpec(name, as_text, role=role, holds_numbers=holds_numbers)
    return FieldSpec(name, field, role=role)


def _field_of_role(role: Role, data_type: DataType) -> Field:
    """Return the part of a record that a role's column has become."""
    if role in _PARTS:
        return _PARTS[role]
    if role in _SIDES:
        return Field(_SIDES[role], FieldType.NUMBER)
    core = Core(role.value)
    return Field(core) if core is Core.KEYWORDS else data_type.field(core)


def _properties(
    schema: Schema, layout: Layout, own: list[FieldSpec], chosen: Mapping[str, str]
) -> dict[str, Field]:
    """Return the fields by the names that they have in a STAC item, apart from the times."""
    by_part = {spec.field.name: spec.field for spec in own}
    found = {_property_name(schema, column): by_part[column] for column in schema.other_columns}
    for core, name in _CORE_PROPERTIES.items():
        if core is Core.ID or Role(core.value) in schema.roles:
            found[name] = by_part.get(core, Field(core))
    found |= {spec.name: spec.field for spec in own if spec.name not in layout.columns}
    if not schema.holds_items:
        columns = {spec.name: spec.field for spec in own if spec.name in schema.other_columns}
        found |= _standard_properties(schema, columns, chosen)
    return {name: field for name, field in found.items() if name not in STAC_TIMES}


def _property_name(schema: Schema, column: str) -> str:
    """Return a column's name in a STAC item, with a prefix if STAC has its own use for the name."""
    if schema.holds_items:
        return "hgs:collection" if column == "collection" else column
    return f"source:{column}" if column in RESERVED else column


def _standard_properties(
    schema: Schema, columns: Mapping[str, Field], chosen: Mapping[str, str]
) -> dict[str, Field]:
    """Return the well-known properties that some column can give, such as ``eo:cloud_cover``."""
    found = {}
    for name in dict.fromkeys([*STANDARDS, *chosen]):
        column = chosen[name] if name in chosen else _column_for(name, schema, columns)
        if column not in columns:
            continue
        field = columns[column]
        if name in STANDARDS:
            standard, is_list = STANDARDS[name], field.is_list or name in LISTS
            field = Field(column, standard.type, is_list, rewrites=standard.rewrites)
        found[name] = field
    return found


def _column_for(name: str, schema: Schema, columns: Mapping[str, Field]) -> str:
    """Return the first column whose name and type suit a standard property, or ''."""
    if name in columns and name not in RESERVED:  # It goes out under its own name.
        return ""
    standard = STANDARDS[name]
    needs_number = standard.type is FieldType.NUMBER and not standard.rewrites
    for column, field in columns.items():
        if needs_number and (field.type is not FieldType.NUMBER or field.is_list):
            continue
        if re.fullmatch(standard.columns, re.sub(r"[\W_]", "", column.lower())):
            # A fraction of one cannot stand for a percentage.
            return "" if column in schema.attribute_columns.fractions else column
    return ""


def _give_name(specs: list[FieldSpec], name: str, field: Field) -> None:
    """Make a STAC name an alias of the field that has the same values, or else a new field."""
    for position, spec in enumerate(specs):
        if spec.field == field:
            specs[position] = replace(spec, aliases=(*spec.aliases, name))
            return
    specs.append(FieldSpec(name, field, (name,), is_own=False))


def _stated(schema: Schema, name: str) -> Condition | None:
    """Return the condition that an item has one of its times, and does not leave it null."""
    if name in ("start_datetime", "end_datetime"):
        return Range(Field(Derived.STATED_RANGE))
    if name != "datetime":
        return None
    if schema.holds_items:
        return Range(Field(Derived.STATED_DATETIME))
    return Range(START, EXPRESSIBLE.start, EXPRESSIBLE.end)
