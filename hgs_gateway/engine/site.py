"""A site: its catalogues, and the collections that group them."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Config
from hgs_gateway.engine.access import Authenticator, Visitor, is_restricted, refusal
from hgs_gateway.engine.fairness import LongSearches, Turn
from hgs_gateway.errors import ConfigError, RequestError, UnavailableError, quoted
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.schema import Schema
from hgs_gateway.sources.base import Source
from hgs_gateway.sources.registry import open_source, origins
from hgs_gateway.sources.unavailable import UnavailableSource

if TYPE_CHECKING:
    from hgs_gateway.formats.assets import AssetFinder
    from hgs_gateway.model.attributes import AttributeObject

T = TypeVar("T")
_LOOK_SECONDS = 2


class _Kept(NamedTuple):
    schema: Schema
    changed: float
    things: dict[Hashable, Any]


class Catalogue:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.key = origin.name
        self.settings = origin.settings
        self.name = self.settings.name or self.key
        self._kept: _Kept | None = None

    @cached_property
    def source(self) -> Source:
        try:
            return open_source(self.origin)
        except ConfigError as error:  # Such as a variable that is not set.
            return UnavailableSource(self.key, str(error))

    @cached_property
    def is_indexed(self) -> bool:
        try:
            return self.origin.is_indexed
        except ConfigError:
            return False

    def schema(self) -> Schema:
        return self.source.schema()

    def attributes(
        self, *, fresh: bool = False, unlisted: bool = False
    ) -> tuple[AttributeObject, ...]:
        return self.source.attributes(fresh=fresh, unlisted=unlisted)

    def assets(self) -> AssetFinder:
        from hgs_gateway.formats.assets import AssetFinder

        return self.kept("assets", lambda: AssetFinder(self.schema(), self.settings.stac))

    def kept(self, name: Hashable, make: Callable[[], T]) -> T:
        """Return something that follows from the source. It is made again once that has changed."""
        schema, changed, kept = self.schema(), self.source.changed(), self._kept
        if kept is None or kept.schema is not schema or kept.changed != changed:
            kept = self._kept = _Kept(schema, changed, {})
        if name not in kept.things:
            kept.things[name] = make()
        return cast(T, kept.things[name])


def look_for_fields(catalogues: list[Catalogue], names: Iterable[str]) -> None:
    """A source may not yet have met a field that is asked for. Call this before reading schemas."""
    known, names = {}, dict.fromkeys(names)
    if not names or all(catalogue.is_indexed for catalogue in catalogues):
        return
    for catalogue in catalogues:
        with suppress(UnavailableError):  # The search itself meets that, and says so.
            known[catalogue] = catalogue.schema().fields
    deadline = Deadline(_LOOK_SECONDS)
    for name in names:
        lacking = [catalogue for catalogue, fields in known.items() if name not in fields]
        for catalogue in lacking:
            with suppress(UnavailableError):
                catalogue.source.look_for(name, deadline, fresh=len(lacking) == len(known))


class Site:
    """Protocols are only ever given `seen_by` a visitor, which lacks what is closed to them."""

    def __init__(self, config: Config) -> None:
        self.settings = config.settings.site
        self.folder = config.folder
        self.collections = config.settings.collections
        self.other_sites = config.settings.sites
        self.catalogues = {origin.name: Catalogue(origin) for origin in origins(config)}
        self.changed = config.path.stat().st_mtime if config.path else time.time()
        self.authenticator = Authenticator(config.settings.users)
        self.long_searches = LongSearches(self.settings.long_searches)
        self.turn = Turn(patience=0.03)
        self.has_restrictions = any(is_restricted(c.settings) for c in self.catalogues.values())
        self._closed: dict[str, RequestError] = {}

    def seen_by(self, visitor: Visitor) -> Site:
        """The one place where access is decided."""
        if not self.has_restrictions:
            return self
        seen = copy(self)
        seen._closed = {
            key: error
            for key, c in self.catalogues.items()
            if (error := refusal(c.settings, visitor))
        }
        seen.catalogues = {k: c for k, c in self.catalogues.items() if k not in seen._closed}
        return seen

    def is_public(self, key: str | None) -> bool:
        """Whether a reply about one catalogue, or else about all in sight, would be anybody's.

        Other people's pages may read only those. Or a page could use a visitor's address.
        """
        shown = (
            [self.catalogues[key]] if key and key in self.catalogues else self.catalogues.values()
        )
        return key not in self._closed and not any(is_restricted(c.settings) for c in shown)

    def has(self, key: str) -> bool:
        """Whether there is such a catalogue, open to the visitor or not."""
        return key in self.catalogues or key in self._closed

    def catalogue(self, key: str) -> Catalogue:
        if key not in self.catalogues:
            missing = RequestError(f"There is no catalogue {quoted(key)} here. See hgs.txt.", 404)
            raise self._closed.get(key, missing)
        return self.catalogues[key]

    def searchable(self, key: str | None) -> Selection:
        """The whole site, a collection, or one catalogue."""
        if key is None:
            name, keys = self.settings.name, [*self.catalogues, *self._closed]
        elif key in self.collections:
            name, keys = self.collections[key].name or key, list(dict.fromkeys(self._members(key)))
        else:
            name, keys = self.catalogue(key).name, [key]
        refusals = [self._closed[member] for member in keys if member in self._closed]
        if refusals and len(refusals) == len(keys):
            raise min(refusals, key=lambda error: error.status)
        members = [self.catalogues[member] for member in keys if member in self.catalogues]
        return Selection(name, members, bool(refusals))

    def _members(self, key: str) -> Iterator[str]:
        yield from self.collections[key].catalogues
        for inner in self.collections[key].collections:
            yield from self._members(inner)

    def close(self) -> None:
        for catalogue in self.catalogues.values():
            if "source" in vars(catalogue):
                catalogue.source.close()


class Selection(NamedTuple):
    name: str
    catalogues: list[Catalogue]
    some_are_closed: bool
