"""Advertise: the site's directory, and a further one for each collection."""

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
    """Answer with the site's directory, or with that of the collection `key`."""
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
    """Return a directory: a block about the site or the collection, and one for each entry.

    Unless it `asks_sources`, every database and API is taken to have attributes.
    """
    members = _members(site, key)
    heading = _entry(site.collections[key], key) if key else _entry(site.settings, "")
    if key is None and len(site.catalogues) > 1:
        # Not an entry, or clients that search every entry would get each record twice.
        heading.append(("Comment", f"Search all of this site's catalogues at {addresses.search()}"))
    blocks = [heading]
    for member in members.catalogues:
        catalogue = site.catalogues[member]
        blocks.append(_catalogue_entry(catalogue, addresses, asks_source=asks_sources))
    blocks += [_collection_entry(site, member, addresses) for member in members.collections]
    blocks += [_other_site_entry(site, member) for member in members.sites]
    return blocks


def _members(site: Site, key: str | None) -> CollectionSettings:
    """Return the entries of a collection. The site's own are whatever no collection holds."""
    if key:
        collection = site.collections[key]
        visible = tuple(member for member in collection.catalogues if member in site.catalogues)
        return replace(collection, catalogues=visible)
    holders = site.collections.values()
    held_catalogues = {member for holder in holders for member in holder.catalogues}
    held_collections = {member for holder in holders for member in holder.collections}
    held_sites = {member for holder in holders for member in holder.sites}
    return CollectionSettings(
        catalogues=tuple(name for name in site.catalogues if name not in held_catalogues),
        collections=tuple(name for name in site.collections if name not in held_collections),
        sites=tuple(name for name in site.other_sites if name not in held_sites),
    )


def _catalogue_entry(catalogue: Catalogue, addresses: Addresses, *, asks_source: bool) -> Block:
    """Return a catalogue's entry, which has an ExplainURI only if it has attributes.

    Unless it `asks_source`, a database or an API is taken to have some, and is not contacted.
    """
    entry = _entry(catalogue.settings, catalogue.key)
    entry.append(("SearchURI", addresses.search(catalogue.key)))
    is_assumed = not asks_source and not catalogue.is_indexed
    if is_assumed or _has_attributes(catalogue):
        entry.append(("ExplainURI", addresses.explain(catalogue.key)))
    return entry


def _collection_entry(site: Site, key: str, addresses: Addresses) -> Block:
    entry = _entry(site.collections[key], key)
    entry.append(("DirectoryURI", addresses.directory(key)))
    if _is_wholly_here(site, key):
        entry.append(("SearchURI", addresses.search(key)))
    return entry


def _other_site_entry(site: Site, key: str) -> Block:
    """Return the entry for another site, with the addresses that the settings give it."""
    other = site.other_sites[key]
    entry = _entry(other, key)
    entry += [("DirectoryURI", url) for url in other.directory]
    entry += [("SearchURI", url) for url in other.search]
    entry += [("ExplainURI", url) for url in other.explain]
    return entry


def _entry(settings: Described, key: str) -> Block:
    """Return the lines that every entry begins with. Its key stands in for a missing name."""
    return [
        ("Version", HGS_VERSION),
        *described(settings.name or key, settings.description, settings.uri),
    ]


def _has_attributes(catalogue: Catalogue) -> bool:
    """Tell whether Explain has anything to list, by the settings or else by the source."""
    if catalogue.settings.attributes is not None:
        return bool(catalogue.settings.attributes)
    try:
        return catalogue.schema().has_attributes
    except UnavailableError:
        return False


def _is_wholly_here(site: Site, key: str) -> bool:
    """Tell whether a collection has parts, and all of them are on this site.

    A collection's search stands for all its parts, so one with other sites in it offers none.
    """
    collection = site.collections[key]
    has_parts = bool(collection.catalogues or collection.collections)
    are_inner_here = all(_is_wholly_here(site, member) for member in collection.collections)
    return has_parts and are_inner_here and not collection.sites
