"""Make a configuration for sources that have none, so that they are served as they are."""

import os
from collections.abc import Iterator, Sequence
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


def for_sources(sources: Sequence[str], tables: Sequence[str] = ()) -> Config:
    """A catalogue is named after its file's stem, its table, or its pgstac collection."""
    catalogues: dict[str, CatalogueSettings] = {}
    for source in dict.fromkeys(sources):
        for name, settings in _catalogues_in(require_url_or_path(source), tables):
            catalogues[_unused(name, catalogues)] = settings
    if tables and not any(settings.table for settings in catalogues.values()):
        raise ConfigError("--table goes with a database, and none of the sources is one")
    site = SiteSettings(name=next(iter(catalogues))) if len(catalogues) == 1 else SiteSettings()
    return Config(Settings(site=site, catalogues=catalogues))


def _catalogues_in(source: str, tables: Sequence[str]) -> Iterator[tuple[str, CatalogueSettings]]:
    if name := web_file_name(source):
        folder = escape_password(source).partition("?")[0].rstrip("/").split("/")[-2]
        stem = (
            unquote(folder).rpartition("@")[2]
            if "*" in name
            else Path(name.removesuffix(".gz")).stem
        )
        settings = CatalogueSettings(source=literal(source))
        (origin,) = origins(Config(Settings(catalogues={_unused(stem, {}): settings})))
        if origin.is_mirrored:
            yield stem, settings
            return
    if is_web(source):
        from hgs_gateway.sources.remote.stac.api import name_of

        yield name_of(escape_password(source)), CatalogueSettings(source=literal(source))
        return
    path = Path(os.path.abspath(source))  # noqa: PTH100 (resolving links would rename it)
    stem = Path(path.name.removesuffix(".gz")).stem
    if path.is_dir() or is_pattern(path):
        stem = (fixed_part(path) if is_pattern(path) else path).name
    if not (is_url(source) or is_database_file(path)):
        yield stem, CatalogueSettings(source=literal(str(path)))
        return
    from hgs_gateway.sources.sql.relations.discovery import catalogues_in

    found = catalogues_in(source if is_url(source) else str(path), tables)
    for name, settings in found:
        yield stem if len(found) == 1 and not is_url(source) else name, settings


def _unused(stem: str, taken: dict[str, CatalogueSettings]) -> str:
    stem = "".join(c if c.isprintable() and c not in "/\\" else "-" for c in stem)
    name = stem = stem.lstrip(".")[:90] or "catalogue"
    number = 1
    while name.casefold() in map(str.casefold, taken):
        number += 1
        name = f"{stem}-{number}"
    return name
