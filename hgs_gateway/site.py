"""A site: its catalogues, and the collections that group them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from hgs_gateway.config.settings import Config
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.sources.base import Source
from hgs_gateway.sources.origin import Origin, origins

if TYPE_CHECKING:
    from hgs_gateway.model.attributes import AttributeObject


class Catalogue:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.key = origin.name
        self.settings = origin.settings
        self.name = self.settings.name or self.key

    @cached_property
    def source(self) -> Source:
        return self.origin.open()

    def attributes(self, *, fresh: bool = False) -> tuple[AttributeObject, ...]:
        from hgs_gateway.sources.explaining import attributes_of

        source = self.source
        return attributes_of(source.layout(), lambda column: source.values(column, fresh=fresh))


class Site:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = config.settings.site
        self.collections = config.settings.collections
        self.other_sites = config.settings.sites
        self.catalogues = {origin.name: Catalogue(origin) for origin in origins(config)}
        self.changed = config.path.stat().st_mtime if config.path else time.time()

    def catalogue(self, key: str) -> Catalogue:
        if key not in self.catalogues:
            raise RequestError(f"There is no catalogue {quoted(key)} here. See hgs.txt.", 404)
        return self.catalogues[key]

    def searchable(self, key: str | None) -> tuple[str, list[Catalogue]]:
        """The name and the catalogues of the whole site, of a collection, or of one catalogue."""
        if key is None:
            return self.settings.name, list(self.catalogues.values())
        if key in self.collections:
            members = [self.catalogues[member] for member in dict.fromkeys(self._members(key))]
            return self.collections[key].name or key, members
        catalogue = self.catalogue(key)
        return catalogue.name, [catalogue]

    def _members(self, key: str) -> Iterator[str]:
        yield from self.collections[key].catalogues
        for inner in self.collections[key].collections:
            yield from self._members(inner)

    def close(self) -> None:
        for catalogue in self.catalogues.values():
            if "source" in vars(catalogue):
                catalogue.source.close()
