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
_LOOK_FOR_FIELDS_SECONDS = 2
_PAGE_PATIENCE_SECONDS = 0.03


class _Cache(NamedTuple):
    """Values worked out from a source, with the state of the source that they hold for."""

    schema: Schema
    changed: float
    values: dict[Hashable, Any]


class Catalogue:
    """One searchable set of records: its settings, and its source, which opens at first use."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.key = origin.name
        """Its name in hgs.toml and in addresses."""
        self.settings = origin.settings
        self.name = self.settings.name or self.key
        """Its name for people."""
        self._cache: _Cache | None = None

    @cached_property
    def source(self) -> Source:
        """Its source. If the settings cannot open one, this is a stand-in that says why."""
        try:
            return open_source(self.origin)
        except ConfigError as error:  # Such as a variable that is not set.
            return UnavailableSource(self.key, str(error))

    @cached_property
    def is_indexed(self) -> bool:
        """Whether it is answered from an index, and not by a database or another server."""
        try:
            return self.origin.is_indexed
        except ConfigError:
            return False

    def schema(self) -> Schema:
        """Return the names and types of its fields."""
        return self.source.schema()

    def attributes(
        self, *, fresh: bool = False, unlisted: bool = False
    ) -> tuple[AttributeObject, ...]:
        """Return its Explain attributes, as `Source.attributes` does."""
        return self.source.attributes(fresh=fresh, unlisted=unlisted)

    def assets(self) -> AssetFinder:
        """Return what finds the assets of its records, such as their files and previews."""
        from hgs_gateway.formats.assets import AssetFinder

        return self.cached("assets", lambda: AssetFinder(self.schema(), self.settings.stac))

    def cached(self, name: Hashable, make: Callable[[], T]) -> T:
        """Return the cached result of `make`, which is called again once the source has changed."""
        schema = self.schema()
        changed = self.source.changed()
        cache = self._cache
        if cache is None or cache.schema is not schema or cache.changed != changed:
            cache = self._cache = _Cache(schema, changed, {})
        if name not in cache.values:
            cache.values[name] = make()
        return cast(T, cache.values[name])

    def close(self) -> None:
        """Close its source, if that was ever opened."""
        if "source" in vars(self):
            self.source.close()


def look_for_fields(catalogues: list[Catalogue], names: Iterable[str]) -> None:
    """Have the sources look for any of these fields that their schemas lack.

    A source whose records have no fixed fields may not yet have met one that is asked for, so
    call this before reading schemas. An index knows all of its own.
    """
    distinct_names = dict.fromkeys(names)
    if not distinct_names or all(catalogue.is_indexed for catalogue in catalogues):
        return
    fields_of = {}
    for catalogue in catalogues:
        with suppress(UnavailableError):  # The search itself meets that, and says so.
            fields_of[catalogue] = catalogue.schema().fields
    deadline = Deadline(_LOOK_FOR_FIELDS_SECONDS)
    for name in distinct_names:
        lacking = [catalogue for catalogue, fields in fields_of.items() if name not in fields]
        is_unknown_to_all = len(lacking) == len(fields_of)
        for catalogue in lacking:
            with suppress(UnavailableError):
                catalogue.source.look_for(name, deadline, fresh=is_unknown_to_all)


class Selection(NamedTuple):
    """The catalogues that one address searches, as far as they are open to the visitor."""

    name: str
    catalogues: list[Catalogue]
    some_are_closed: bool


class Site:
    """All that one configuration serves, and the limits that its requests have in common.

    Protocols are only ever given it `seen_by` a visitor, without what is closed to them.
    """

    def __init__(self, config: Config) -> None:
        self.settings = config.settings.site
        self.folder = config.folder
        self.collections = config.settings.collections
        self.other_sites = config.settings.sites
        self.catalogues = {origin.name: Catalogue(origin) for origin in origins(config)}
        self.changed = config.path.stat().st_mtime if config.path else time.time()
        """When the configuration last changed, as a Unix time."""
        self.authenticator = Authenticator(config.settings.users)
        self.long_searches = LongSearches(self.settings.long_searches)
        self.turn = Turn(patience=_PAGE_PATIENCE_SECONDS)
        self.has_restrictions = _any_is_restricted(self.catalogues.values())
        self._refusals: dict[str, RequestError] = {}
        """The error for each catalogue that is closed to the visitor, by its key."""

    def seen_by(self, visitor: Visitor) -> Site:
        """Return the site with only the catalogues that are open to a visitor.

        This is the one place where access is decided.
        """
        if not self.has_restrictions:
            return self
        seen = copy(self)
        seen.catalogues = {}
        seen._refusals = {}
        for key, catalogue in self.catalogues.items():
            if error := refusal(catalogue.settings, visitor):
                seen._refusals[key] = error
            else:
                seen.catalogues[key] = catalogue
        return seen

    def is_public(self, key: str | None) -> bool:
        """Tell whether anybody could have a reply about one catalogue, or else about all in sight.

        Other people's web pages may read only such replies. Otherwise a page could use its
        visitor's address to read a restricted catalogue.
        """
        if key in self._refusals:
            return False
        if key and key in self.catalogues:
            return not is_restricted(self.catalogues[key].settings)
        return not _any_is_restricted(self.catalogues.values())

    def has(self, key: str) -> bool:
        """Tell whether there is such a catalogue, open to the visitor or not."""
        return key in self.catalogues or key in self._refusals

    def catalogue(self, key: str) -> Catalogue:
        """Return a catalogue, or raise RequestError if it is closed or does not exist."""
        if key in self.catalogues:
            return self.catalogues[key]
        if key in self._refusals:
            raise self._refusals[key]
        raise RequestError(f"There is no catalogue {quoted(key)} here. See hgs.txt.", 404)

    def searchable(self, key: str | None) -> Selection:
        """Return what a key selects: a collection, one catalogue, or with None the whole site.

        If all of that is closed to the visitor, this raises RequestError.
        """
        if key is None:
            name = self.settings.name
            members = [*self.catalogues, *self._refusals]
        elif key in self.collections:
            name = self.collections[key].name or key
            members = list(dict.fromkeys(self._members(key)))
        else:
            name = self.catalogue(key).name
            members = [key]
        refusals = [self._refusals[member] for member in members if member in self._refusals]
        if refusals and len(refusals) == len(members):
            # A 401 comes before a 403, since a password may yet open something.
            raise min(refusals, key=lambda error: error.status)
        catalogues = [self.catalogues[member] for member in members if member in self.catalogues]
        return Selection(name, catalogues, some_are_closed=bool(refusals))

    def _members(self, key: str) -> Iterator[str]:
        """Yield the keys of a collection's catalogues, with those of the collections inside it."""
        yield from self.collections[key].catalogues
        for inner in self.collections[key].collections:
            yield from self._members(inner)

    def close(self) -> None:
        """Close every source that has been opened."""
        for catalogue in self.catalogues.values():
            catalogue.close()


def _any_is_restricted(catalogues: Iterable[Catalogue]) -> bool:
    return any(is_restricted(catalogue.settings) for catalogue in catalogues)
