"""Mappings and regular expressions that are made only when somebody uses them."""

import re
from collections.abc import Callable, ItemsView, Iterator, Mapping
from functools import cached_property
from typing import Any

# The second argument of a `PackedItem`'s `unpack`.
_WHOLE = False
_SHALLOW = True


class LazyMapping(Mapping[str, object]):
    """The mapping ``make(material)``, made when it is first looked into. Most replies never do."""

    __slots__ = ("_held", "_make")

    def __init__(self, make: Callable[[Any], Mapping[str, object]], material: object) -> None:
        self._make: Callable[[Any], Mapping[str, object]] | None = make
        self._held: Any = material  # Once `_make` is None, this is the mapping itself.

    def _mapping(self) -> Mapping[str, object]:
        if make := self._make:
            self._held = make(self._held)
            self._make = None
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
        """Pickle as a plain dict, because `make` may not be picklable."""
        return dict, (dict(self.items()),)


class PackedItem(LazyMapping):
    """A STAC item whose large members can go out as the JSON that they were stored as.

    `unpack` is given `packed`, and whether to leave those members unparsed.
    """

    __slots__ = ("_packed", "_unpack")

    def __init__(self, unpack: Callable[[Any, bool], dict[str, Any]], packed: object) -> None:
        # One is made for each record, so this spares the call of the base class's `__init__`.
        self._make = lambda held: unpack(held, _WHOLE)
        self._held = packed
        self._unpack = unpack
        self._packed = packed

    def shallow(self) -> dict[str, Any]:
        """Return the item, with the members that need no change left as `orjson.Fragment`."""
        return self._unpack(self._packed, _SHALLOW)


class LazyPattern:
    """A regular expression that is compiled when it is first used.

    Under CGI every request imports our modules anew, and uses few of their patterns. After its
    first use, each method here is the compiled pattern's own, so a call costs little more.
    """

    def __init__(self, pattern: str, flags: int = 0) -> None:
        self._pattern = pattern
        self._flags = flags

    def _compiled(self) -> re.Pattern[str]:
        return re.compile(self._pattern, self._flags)

    @cached_property
    def match(self) -> Callable[[str], re.Match[str] | None]:
        return self._compiled().match

    @cached_property
    def fullmatch(self) -> Callable[[str], re.Match[str] | None]:
        return self._compiled().fullmatch

    @cached_property
    def search(self) -> Callable[[str], re.Match[str] | None]:
        return self._compiled().search

    @cached_property
    def findall(self) -> Callable[[str], list[Any]]:
        return self._compiled().findall

    @cached_property
    def sub(self) -> Callable[[str | Callable[[re.Match[str]], str], str], str]:
        return self._compiled().sub
