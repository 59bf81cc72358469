"""Make a catalogue's Explain objects from its settings and its data."""

from collections.abc import Callable, Sequence

from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.hashing import blake2b
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.search.conditions import Condition, Range, compare

# Ids have nine digits, which fit any client's integers.
_FIRST_ID = 100_000_000
_ID_COUNT = 900_000_000


def attributes_of(
    layout: Layout, values_of: Callable[[str], Sequence[str]], *, unlisted: bool = False
) -> tuple[AttributeObject, ...]:
    """Return the root objects. `values_of` gives the distinct values of a column.

    With `unlisted`, add the attributes that Explain leaves out but whose ids still work.
    """
    maker = _ObjectMaker(layout, values_of)
    roots = layout.attributes + layout.unlisted if unlisted else layout.attributes
    return tuple(maker.make(root, "", ()) for root in roots)


class _ObjectMaker:
    """Makes the Explain objects of one catalogue, and sees that no two have the same id."""

    def __init__(self, layout: Layout, values_of: Callable[[str], Sequence[str]]) -> None:
        self._values_of = values_of
        self._taken_ids = {item.id for item, _ in layout.objects()}

    def make(
        self, item: ObjectSettings, mothers_column: str, ancestors: tuple[str, ...]
    ) -> AttributeObject:
        """Return an object with all its descendants, given the names of its ancestors.

        `mothers_column` is its parent's column, which it inherits if it names none.
        """
        column = item.column or mothers_column
        names = (*ancestors, item.name)
        id = item.id or self._new_id(names)
        children = self._one_for_each_value(column) if item.lists_values else item.objects
        return AttributeObject(
            id=id,
            name=item.name,
            description=item.description,
            uri=item.uri,
            tests=object_tests(item, column),
            children=tuple(self.make(child, column, names) for child in children),
            column=column,
            lists_values=item.lists_values,
        )

    def _one_for_each_value(self, column: str) -> Sequence[ObjectSettings]:
        values = sorted(self._values_of(column), key=lambda value: (value.casefold(), value))
        return [ObjectSettings(name=value, values=(value,)) for value in values if value.strip()]

    def _new_id(self, names: tuple[str, ...]) -> int:
        """Make an id from an object's name and its ancestors', so that new data never moves it."""
        hashed = blake2b("\0".join(names).encode(), digest_size=8).digest()
        id = _FIRST_ID + int.from_bytes(hashed) % _ID_COUNT
        while id in self._taken_ids:
            id += 1
        self._taken_ids.add(id)
        return id


def object_tests(item: ObjectSettings, column: str) -> tuple[Condition, ...]:
    """Return the tests of which a record must pass one, to fall under an object itself."""
    text, number = Field(column), Field(column, FieldType.NUMBER)
    tests: list[Condition] = [
        compare(text if isinstance(value, str) else number, "=", value) for value in item.values
    ]
    if item.is_range:
        high = item.max if item.below is None else item.below
        tests.append(Range(number, item.min, high, includes_high=item.below is None))
    return tuple(tests)
