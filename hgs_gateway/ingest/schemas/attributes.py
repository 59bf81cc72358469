"""Make a catalogue's Explain objects from its settings and its data."""

from collections.abc import Callable, Sequence

from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.hashing import blake2b
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.search.conditions import Condition, Range, compare

_FIRST_ID, _ID_COUNT = 100_000_000, 900_000_000  # Nine digits, which fit any client's integers.


def attributes_of(
    layout: Layout, values_of: Callable[[str], Sequence[str]], *, unlisted: bool = False
) -> tuple[AttributeObject, ...]:
    """An object's id comes from its name and its ancestors' names, so new data never moves it."""
    taken = {item.id for item, _ in layout.objects()}

    def new_id(names: tuple[str, ...]) -> int:
        hashed = blake2b("\0".join(names).encode(), digest_size=8).digest()
        id = _FIRST_ID + int.from_bytes(hashed) % _ID_COUNT
        while id in taken:
            id += 1
        taken.add(id)
        return id

    def make(item: ObjectSettings, column: str, above: tuple[str, ...]) -> AttributeObject:
        column, names = item.column or column, (*above, item.name)
        id, objects = item.id or new_id(names), item.objects
        if item.lists_values:
            values = sorted(values_of(column), key=lambda value: (value.casefold(), value))
            objects = tuple(ObjectSettings(name=v, values=(v,)) for v in values if v.strip())
        children = tuple(make(child, column, names) for child in objects)
        tests = object_tests(item, column)
        return AttributeObject(
            id, item.name, item.description, item.uri, tests, children, column, item.lists_values
        )

    return tuple(make(item, "", ()) for item in layout.attributes + layout.unlisted * unlisted)


def object_tests(item: ObjectSettings, column: str) -> tuple[Condition, ...]:
    text, number = Field(column), Field(column, FieldType.NUMBER)
    tests: list[Condition] = [
        compare(text if isinstance(value, str) else number, "=", value) for value in item.values
    ]
    if item.is_range:
        high = item.max if item.below is None else item.below
        tests.append(Range(number, item.min, high, has_high=item.below is None))
    return tuple(tests)
