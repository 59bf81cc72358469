"""A record's fields as an item's properties, by the names that a client sees."""

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.stac import ADDRESS
from hgs_gateway.model.fields import END, MODIFIED, NOTHING, START, Field, FieldType, plain_number
from hgs_gateway.model.record import Core, FieldName
from hgs_gateway.model.text import as_text

# STAC gives these names a meaning and a form, which a column so named need not have.
_RESERVED = frozenset((
    "id", "collection", "geometry", "bbox", "title", "description", "keywords", "datetime",
    "start_datetime", "end_datetime", "created", "updated", "license", "providers", "roles",
    "instruments", "gsd", "bands", "nodata", "data_type", "statistics", "hgs:dates", "hgs:creator",
    "hgs:type",
))  # fmt: skip
_ALWAYS_TEXT = frozenset(("platform", "constellation", "mission", "unit"))
_CORE = {
    "id": Core.ID, "title": Core.TITLE, "description": Core.DESCRIPTION, "keywords": Core.KEYWORDS,
    "hgs:creator": Core.CREATOR, "hgs:type": Core.TYPE,
}  # fmt: skip


def name_of(column: str) -> str:
    return f"source:{column}" if column in _RESERVED else column


def value_of(column: str, value: object) -> object:
    """A text file has no types, so what is written plainly as a number goes out as one."""
    if column in _ALWAYS_TEXT:
        return as_text(value)
    if not isinstance(value, str):
        if isinstance(value, int | float | list | dict):
            return value
        value = as_text(value)
    return value if (number := plain_number(value)) is None else number


def holds_items(layout: Layout) -> bool:
    return layout.keeps_documents and {"id", "geometry", "datetime", ADDRESS} <= {*layout.columns}


def fields_by_name(layout: Layout) -> dict[str, FieldName]:
    """What can be queried and sorted by. Records that came as items keep their own names."""
    core = {n: f for n, f in _CORE.items() if f is Core.ID or getattr(layout.fields, f.value)}
    are_items = holds_items(layout)
    return {
        (c if c != "collection" else "hgs:collection") if are_items else name_of(c): c
        for c in layout.other_columns()
    } | core


TIMES = {"datetime": START, "start_datetime": START, "end_datetime": END, "updated": MODIFIED}


def sort_field(name: str, key: str, fields: dict[str, FieldName]) -> Field:
    """What a property sorts by in one collection."""
    if name == "collection":
        return NOTHING._replace(default=(key,))
    if name in TIMES or name not in fields:
        return TIMES.get(name, NOTHING)
    is_text = fields[name] in _ALWAYS_TEXT or isinstance(fields[name], Core)
    return Field(fields[name], FieldType.TEXT if is_text else FieldType.ANY)
