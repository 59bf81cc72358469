"""Attributes: trees of named, numbered objects, each standing for a condition on records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hgs_gateway.model.search.conditions import Condition, Or, any_of


class AttributeObject(NamedTuple):
    """An object of HGS Explain, such as "Cloud cover" or its child "Clear".

    A record falls under it if one of its `tests` holds, or one of a descendant's.
    """

    id: int
    name: str
    description: str = ""
    uri: str = ""
    tests: tuple[Condition, ...] = ()
    children: tuple[AttributeObject, ...] = ()
    column: str = ""
    lists_values: bool = False
    """Whether it has a child for each value of its column."""

    def walk(self) -> Iterator[AttributeObject]:
        """Yield this object and all its descendants, each parent before its children."""
        yield self
        for child in self.children:
            yield from child.walk()

    def select(self, ids: Iterable[int]) -> Or:
        """Return the condition that a record falls under any of the objects with these ids."""
        wanted = set(ids)
        tests: list[Condition] = []
        for chosen in self.walk():
            if chosen.id in wanted:
                for member in chosen.walk():
                    tests += member.tests
        return any_of(dict.fromkeys(tests))  # Each test once, in order.
