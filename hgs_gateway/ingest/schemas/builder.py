"""Make a source's `Schema`, which is all that the layers above may know of its `Layout`."""

from collections.abc import Callable, Iterable, Mapping

from hgs_gateway.config.settings import StacSettings
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.schema import AttributeColumns, FieldSpec, Role, Schema

_FIRST_TENTH = 0.1
"""Where the first range of a fraction of one ends. That of a percentage ends at 10."""


def schema_of(
    layout: Layout, settings: StacSettings, types: Callable[[], Mapping[str, DataType]]
) -> Schema:
    """Return the schema of a layout. `types` is called when the fields are first asked about."""

    def describe_fields() -> Iterable[FieldSpec]:
        from hgs_gateway.ingest.schemas.field_specs import field_specs

        return field_specs(schema, layout, types(), settings.properties)

    columns = layout.whole_columns()
    schema = Schema(
        describe_fields=describe_fields,
        roles={role: columns.get(role, "") for role in Role if getattr(layout.fields, role)},
        other_columns=layout.other_columns(),
        located=layout.located,
        dated=layout.dated,
        holds_items=layout.holds_items,
        text_fields=layout.text_fields,
        find_word_fields=lambda: layout.word_fields,
        has_attributes=bool(layout.attributes),
        has_objects=bool(layout.attributes or layout.unlisted),
        attribute_columns=_attribute_columns(layout),
    )
    return schema


def _attribute_columns(layout: Layout) -> AttributeColumns:
    """Return the columns that a layout's Explain objects test, by the kind of test."""
    objects = list(layout.objects())
    return AttributeColumns(
        tested=frozenset(column for _, column in objects),
        listed=frozenset(column for item, column in objects if item.lists_values),
        ranged=frozenset(column for item, column in objects if item.is_range),
        fractions=frozenset(column for item, column in objects if item.below == _FIRST_TENTH),
    )
