"""Make a configuration for sources that have none, so that they are served as they are."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import unquote

from hgs_gateway.config.credentials import escape_password
from hgs_gateway.config.locations import (
    is_database_file,
    is_url,
    is_web,
    literal,
    require_url_or_path,
    web_file_name,
)
from hgs_gateway.config.settings import CatalogueSettings, Config, Settings, SiteSettings
from hgs_gateway.errors import ConfigError
from hgs_gateway.ingest.readers.members import fixed_part, is_pattern
from hgs_gateway.sources.registry import origins

_MAX_NAME_LENGTH = 90


def for_sources(sources: Sequence[str], tables: Sequence[str] = ()) -> Config:
    """Return a configuration that serves some sources, and only the `tables` of a database.

    A catalogue is named after its file's stem, its table, or its pgstac collection.
    """
    catalogues: dict[str, CatalogueSettings] = {}
    for source in dict.fromkeys(sources):
        for name, settings in _catalogues_in(require_url_or_path(source), tables):
            catalogues[_unused_name(name, catalogues)] = settings
    if tables and not any(settings.table for settings in catalogues.values()):
        raise ConfigError("--table goes with a database, and none of the sources is one")
    site = SiteSettings(name=next(iter(catalogues))) if len(catalogues) == 1 else SiteSettings()
    return Config(Settings(site=site, catalogues=catalogues))


def _catalogues_in(source: str, tables: Sequence[str]) -> list[tuple[str, CatalogueSettings]]:
    """Return a name and the settings for each catalogue in a source. A database may hold many."""
    if is_web(source):
        return [_web_catalogue(source)]
    path = Path(os.path.abspath(source))  # noqa: PTH100 (resolving links would rename it)
    if not (is_url(source) or is_database_file(path)):
        return [(_name_of_path(path), CatalogueSettings(source=literal(str(path))))]
    from hgs_gateway.sources.sql.relations.discovery import catalogues_in

    if is_url(source):
        return list(catalogues_in(source, tables))
    found = list(catalogues_in(str(path), tables))
    if len(found) == 1:  # A file with one table is known by the file's name.
        return [(_name_of_path(path), settings) for _, settings in found]
    return found


def _web_catalogue(url: str) -> tuple[str, CatalogueSettings]:
    """Return the name and settings for the files, or else the STAC API, at an address."""
    settings = CatalogueSettings(source=literal(url))
    if file_name := web_file_name(url):
        name = _last_folder(url) if "*" in file_name else _stem(file_name)
        (origin,) = origins(Config(Settings(catalogues={_unused_name(name, ()): settings})))
        if origin.is_mirrored:
            return name, settings
    from hgs_gateway.sources.remote.stac.urls import name_of

    return name_of(escape_password(url)), settings


def _last_folder(url: str) -> str:
    """Return the folder that an address's last part lies in, or its host without any user."""
    address, _, _ = escape_password(url).partition("?")
    *_, folder, _ = address.rstrip("/").split("/")
    return unquote(folder).rsplit("@", 1)[-1]


def _name_of_path(path: Path) -> str:
    """Return a catalogue's name: a file's stem, or the name of a folder or a pattern's root."""
    if is_pattern(path):
        return fixed_part(path).name
    return path.name if path.is_dir() else _stem(path.name)


def _stem(file_name: str) -> str:
    return Path(file_name.removesuffix(".gz")).stem


def _unused_name(wanted: str, taken: Iterable[str]) -> str:
    """Return a name that is safe for a file, with a number after it if it is taken in any case."""
    stem = "".join(c if c.isprintable() and c not in "/\\" else "-" for c in wanted)
    stem = stem.lstrip(".")[:_MAX_NAME_LENGTH] or "catalogue"
    folded_names = {name.casefold() for name in taken}
    name = stem
    number = 1
    while name.casefold() in folded_names:
        number += 1
        name = f"{stem}-{number}"
    return name
