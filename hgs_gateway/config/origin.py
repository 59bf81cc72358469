"""One catalogue's configuration, and what follows from it: its source, and where its index is."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hgs_gateway.config.conversion import key_path, plain
from hgs_gateway.config.folders import cache_folder
from hgs_gateway.config.locations import (
    expand,
    is_database_file,
    is_url,
    is_web,
    require_url_or_path,
    web_file_name,
)
from hgs_gateway.config.settings import CatalogueSettings, Config
from hgs_gateway.errors import ConfigError
from hgs_gateway.hashing import blake2b

# The settings that keep some of a source's rows or columns unpublished.
_PRIVACY = ("columns", "table", "select", "collection", "where")
# All the settings that change what an index holds.
_SHAPING = (
    *_PRIVACY,
    "encoding",
    "header_row",
    "keep_totals",
    "records",
    "fields",
    "time_formats",
    "text",
    "attributes",
    "open_ends",
    "bbox_order",
    "swap_axes",
    "latitude_first",
    "packed_degrees",
)
_UNSAFE_IN_FILE_NAME = r"[^\w.-]|^\."
_MAX_FILE_NAME_LENGTH = 60


@dataclass(frozen=True)
class Origin:
    """Where the catalogue called `name` comes from, as the configuration says."""

    name: str
    config: Config
    known_columns: frozenset[str] | None = None
    """If given, only these of a table's columns are published: any others are newer."""
    scratch: Path | None = None
    """If given, a source at an address is mirrored here, and not beside its index."""

    @property
    def settings(self) -> CatalogueSettings:
        return self.config.settings.catalogues[self.name]

    @property
    def location(self) -> str:
        """The source, with the environment's values filled in. It may hold a password."""
        setting = f"{key_path('catalogues', self.name)}.source"
        return require_url_or_path(expand(self.settings.source, setting))

    @property
    def headers(self) -> dict[str, str]:
        """The HTTP headers with credentials, which are for the source's own server alone."""
        setting = f"{key_path('catalogues', self.name)}.headers"
        templates = self.settings.headers
        headers = {name: expand(text, setting).strip() for name, text in templates.items()}
        for name, value in headers.items():
            if not (value.isascii() and value.isprintable()):
                raise ConfigError(f"{setting}.{name}: its value is not one line of ASCII text")
        return headers

    @property
    def path(self) -> Path:
        """The source's file, folder or pattern on this machine."""
        if self.is_mirrored:
            return self.copy_path
        return self.config.folder / os.path.expanduser(self.location)  # noqa: PTH111 (never raises)

    @property
    def is_mirrored(self) -> bool:
        """Whether it is files at an address, so that `path` is a copy of them."""
        return not self._is_queried and bool(web_file_name(self.location))

    @property
    def _is_queried(self) -> bool:
        """Whether it has a setting that only a database or a STAC API takes."""
        settings = self.settings
        return bool(settings.table or settings.select or settings.where or settings.collection)

    @property
    def mirror_folder(self) -> Path:
        """Where a source at an address is copied to.

        It is hidden, so that a source folder which holds the index does not read the copy too.
        """
        return self.scratch or self.index_path.with_name(f".{self.index_path.stem}.mirror")

    @property
    def copy_path(self) -> Path:
        """The place of a mirrored source within `mirror_folder`."""
        name = web_file_name(self.location)[-_MAX_FILE_NAME_LENGTH:]
        return self.mirror_folder / "files" / re.sub(_UNSAFE_IN_FILE_NAME, "_", name)

    @property
    def is_remote(self) -> bool:
        """Whether it is a STAC API."""
        return is_web(self.location) and not self.is_mirrored

    @property
    def is_database(self) -> bool:
        """Whether it can be searched in place. A STAC API counts as a database."""
        if self._is_queried:
            return True
        return not self.is_mirrored and (is_url(self.location) or is_database_file(self.path))

    @property
    def is_indexed(self) -> bool:
        """Whether it is searched in an index, and not in place."""
        try:
            return self.settings.snapshot or not self.is_database
        except ConfigError:  # A web server need not have the variable that names a file.
            if self.index_path.exists():
                return True
            raise

    @property
    def index_path(self) -> Path:
        """Where its index is: beside the configuration file, or else in the user's cache."""
        if file := self.config.path:
            return file.with_name(f"{file.stem}-index") / f"{self.name}.sqlite"
        return cache_folder() / f"{self.name}-{self._digest(('source', *_PRIVACY))}.sqlite"

    @property
    def privacy_digest(self) -> str:
        """A digest of the settings that keep rows or columns unpublished."""
        return self._digest(_PRIVACY)

    @property
    def settings_digest(self) -> str:
        """A digest of the settings that change what an index holds, but for `source`."""
        return self._digest(_SHAPING)

    @property
    def recipe(self) -> dict[str, str]:
        """Digests of all the settings that decide what its index holds."""
        return {
            "settings": self.settings_digest,
            "privacy": self.privacy_digest,
            "location": self._digest(("source",)),
        }

    def is_recipe_of(self, made_from: Mapping[str, str]) -> bool:
        """Tell whether an index was made with these settings. Older ones name no location.

        `made_from` is the `recipe` that the index stored. A digest that it lacks counts as equal.
        """
        return all(made_from.get(name, digest) == digest for name, digest in self.recipe.items())

    @property
    def harvest_digest(self) -> str:
        """A digest of what changes a harvester's records without changing the index."""
        return f"{self._digest(('about', 'allow', 'users'))} {self.config.settings.site.url}"

    def _digest(self, names: tuple[str, ...]) -> str:
        # Settings at their defaults are left out, so that adding a setting outdates no index.
        given = {name: value for name, value in plain(self.settings).items() if name in names}
        return blake2b(json.dumps(given, sort_keys=True).encode(), digest_size=8).hexdigest()
