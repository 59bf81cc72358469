"""Advertise: the site's directory, and a further one for each collection."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from hgs_gateway.config.settings import CollectionSettings, Described
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, UnavailableError, quoted
from hgs_gateway.formats.hgs_values import HGS_VERSION
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.messages import Addresses, Reply, Request
from hgs_gateway.protocols.hgs.replies import cacheable_blocks, described


def advertise(site: Site, request: Request, key: str | None = None) -> Reply:
    if key is not None and key not in site.collections:
        raise RequestError(f"There is no collection {quoted(key)} here. See hgs.txt.", 404)
    changed = site.changed
    for member in _members(site, key).catalogues:
        with suppress(UnavailableError):
            changed = max(changed, site.catalogues[member].source.changed())
    blocks = directory(site, request.addresses, key)
    return cacheable_blocks(request, blocks, site.settings.cache_seconds, changed)


def directory(
    site: Site, addresses: Addresses, key: str | None = None, *, asks_sources: bool = True
) -> list[Block]:
    """Unless it `asks_sources`, every database and API is taken to have attributes."""
    members = _members(site, key)
    blocks = [_entry(site.collections[key] if key else site.settings, key or "")]
    if key is None and len(site.catalogues) > 1:
        # Not an entry, or clients that search every entry would get each record twice.
        blocks[0].append(
            ("Comment", f"Search all of this site's catalogues at {addresses.search()}")
        )
    for member in members.catalogues:
        catalogue = site.catalogues[member]
        blocks.append(
            [*_entry(catalogue.settings, member), ("SearchURI", addresses.search(member))]
        )
        is_assumed = not asks_sources and not catalogue.is_indexed
        if is_assumed or _has_attributes(catalogue):
            blocks[-1].append(("ExplainURI", addresses.explain(member)))
    for member in members.collections:
        entry = _entry(site.collections[member], member)
        blocks.append([*entry, ("DirectoryURI", addresses.directory(member))])
        if _is_wholly_here(site, member):
            blocks[-1].append(("SearchURI", addresses.search(member)))
    for member in members.sites:
        other = site.other_sites[member]
        links = {
            "DirectoryURI": other.directory,
            "SearchURI": other.search,
            "ExplainURI": other.explain,
        }
        blocks.append(
            _entry(other, member) + [(f, url) for f, urls in links.items() for url in urls]
        )
    return blocks


def _members(site: Site, key: str | None) -> CollectionSettings:
    """A collection's entries. The site's own are whatever no collection holds."""
    if key:
        held = site.collections[key]
        return replace(held, catalogues=tuple(k for k in held.catalogues if k in site.catalogues))

    def free(table: str, keys: Iterable[str]) -> tuple[str, ...]:
        held = {
            key for collection in site.collections.values() for key in getattr(collection, table)
        }
        return tuple(key for key in keys if key not in held)

    return CollectionSettings(
        catalogues=free("catalogues", site.catalogues),
        collections=free("collections", site.collections),
        sites=free("sites", site.other_sites),
    )


def _entry(settings: Described, key: str) -> Block:
    return [
        ("Version", HGS_VERSION),
        *described(settings.name or key, settings.description, settings.uri),
    ]


def _has_attributes(catalogue: Catalogue) -> bool:
    if catalogue.settings.attributes is not None:
        return bool(catalogue.settings.attributes)
    try:
        return catalogue.schema().has_attributes
    except UnavailableError:
        return False


def _is_wholly_here(site: Site, key: str) -> bool:
    """A collection's search stands for all its parts, so one with other sites in it offers none."""
    collection = site.collections[key]
    has_parts = bool(collection.catalogues or collection.collections)
    inner = all(_is_wholly_here(site, member) for member in collection.collections)
    return has_parts and inner and not collection.sites
