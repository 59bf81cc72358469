"""Attributes: trees of named, numbered objects, each standing for a condition on records."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hgs_gateway.model.search.conditions import Condition, Or, any_of


@dataclass(frozen=True, slots=True)
class AttributeObject:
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
        """This object and all its descendants, each mother before her children."""
        yield self
        for child in self.children:
            yield from child.walk()

    def select(self, ids: Iterable[int]) -> Or:
        """The condition that a record falls under any of these objects or their descendants."""
        wanted = set(ids)
        chosen = (item for item in self.walk() if item.id in wanted)
        tests = (test for item in chosen for member in item.walk() for test in member.tests)
        return any_of(dict.fromkeys(tests))
