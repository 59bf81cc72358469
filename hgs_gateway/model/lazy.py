"""A mapping that is made only if somebody looks into it. Most replies never do."""

from collections.abc import Callable, ItemsView, Iterator, Mapping
from typing import Any


class LazyMapping(Mapping[str, object]):
    __slots__ = ("_held", "_make")

    def __init__(self, make: Callable[[Any], Mapping[str, object]], material: object) -> None:
        self._make: Callable[[Any], Mapping[str, object]] | None = make
        self._held: Any = material

    def _mapping(self) -> Mapping[str, object]:
        if make := self._make:
            self._held, self._make = make(self._held), None
        made: Mapping[str, object] = self._held
        return made

    def __getitem__(self, name: str) -> object:
        return self._mapping()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._mapping())

    def items(self) -> ItemsView[str, object]:
        return self._mapping().items()

    def __len__(self) -> int:
        return len(self._mapping())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self.items()),)


class PackedItem(LazyMapping):
    """A STAC item whose large members can go out as the JSON that they were stored as."""

    __slots__ = ("_packed", "_unpack")

    def __init__(self, unpack: Callable[[Any, bool], dict[str, Any]], packed: object) -> None:
        self._make, self._held = lambda held: unpack(held, False), packed
        self._unpack, self._packed = unpack, packed

    def shallow(self) -> dict[str, Any]:
        """With those members that need no change left as `orjson.Fragment`."""
        return self._unpack(self._packed, True)
