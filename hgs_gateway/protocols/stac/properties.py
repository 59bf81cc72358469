"""A record's fields as an item's properties."""

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.ingest.field_names import TIMES
from hgs_gateway.model.fields import NOTHING, Field, plain_number
from hgs_gateway.model.text import as_text

_ALWAYS_TEXT = frozenset(("platform", "constellation", "mission", "unit"))


def value_of(column: str, value: object) -> object:
    """A text file has no types, so what is written plainly as a number goes out as one."""
    if column in _ALWAYS_TEXT:
        return as_text(value)
    if not isinstance(value, str):
        if isinstance(value, int | float | list | dict):
            return value
        value = as_text(value)
    return value if (number := plain_number(value)) is None else number


def sort_field(name: str, catalogue: Catalogue) -> Field:
    """What a property sorts by in one collection."""
    if name == "collection":
        return NOTHING._replace(default=(catalogue.key,))
    return TIMES.get(name) or catalogue.fields().get(name, NOTHING)
