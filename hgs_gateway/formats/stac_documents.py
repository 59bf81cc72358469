"""Read the links, assets and extents of STAC items and collections, however they were written."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from hgs_gateway.model.values.uris import absolute_uri

BASE = "hgs:base"
"""The member that holds a file's address within its static catalogue. It never goes out."""


def collection_as_record(collection: Mapping[str, Any]) -> dict[str, Any]:
    """Return a collection as a row's cells, so that a list of collections can be a catalogue."""
    copied = ("id", "title", "description", "keywords", "license")
    cells = {name: collection.get(name) for name in copied}
    # The first box and the first interval are those of the whole collection.
    with suppress(LookupError, TypeError):
        cells["bbox"] = collection["extent"]["spatial"]["bbox"][0]
    with suppress(LookupError, TypeError, ValueError):
        cells["start"], cells["end"] = collection["extent"]["temporal"]["interval"][0]
    cells["url"] = address_of({"links": collection.get("links")})
    return cells


def address_of(item: Mapping[str, Any]) -> str:
    """Return an item's own link, or else that of its data if that is one asset, or else ''."""
    links = item.get("links")
    if isinstance(links, list):
        for link in links:
            if isinstance(link, dict) and link.get("rel") in ("self", "canonical"):
                href = _absolute_href(link)
                if href:
                    return href
    assets = [asset for asset in as_dict(item.get("assets")).values() if isinstance(asset, dict)]
    data_assets = [asset for asset in assets if "data" in str(asset.get("roles"))]
    candidates = data_assets or assets
    return _absolute_href(candidates[0]) if len(candidates) == 1 else ""


def as_dict(value: object) -> dict[str, Any]:
    """Return a member that should be a JSON object, or an empty one if it is anything else."""
    return value if isinstance(value, dict) else {}


def stored_links(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return those of a document's links that have text for both ``href`` and ``rel``."""
    links = document.get("links")
    if not isinstance(links, list):
        return []
    return [
        link
        for link in links
        if isinstance(link, dict)
        and isinstance(link.get("href"), str)
        and isinstance(link.get("rel"), str)
    ]


def base_of(document: Mapping[str, Any]) -> str:
    """Return the address from which a document's relative links start, or '' if it is unknown."""
    own_address = ""
    for link in stored_links(document):
        if link["rel"] == "self":
            own_address = absolute_uri(link["href"])
            break
    return own_address or absolute_uri(str(document.get(BASE, "")))


def joined(base: str, href: str) -> str:
    """Return `href` as a full address, starting from `base` if need be, or else ''."""
    try:
        return absolute_uri(href) or absolute_uri(urljoin(base, href))
    except ValueError:
        return ""


def resolved_assets(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the assets, with addresses made absolute where that can be done, and no passwords."""
    base = base_of(document)
    assets = dict(as_dict(document.get("assets")))
    for name, asset in assets.items():
        if needs_resolving(asset):
            href = joined(base, asset["href"]) or asset["href"]
            assets[name] = asset | {"href": href}
    return assets


def asset_addresses(item: Mapping[str, Any]) -> dict[str, str]:
    """Return the address of each asset that has a full one, or can be given one, by name."""
    addresses = {}
    for name, asset in resolved_assets(item).items():
        if address := _absolute_href(as_dict(asset)):
            addresses[name] = address
    return addresses


def needs_resolving(asset: object) -> bool:
    """Tell whether an asset's address is relative, or may hold a password."""
    href = asset.get("href") if isinstance(asset, dict) else None
    return isinstance(href, str) and ("@" in href or "://" not in href)


def _absolute_href(link: dict[str, Any]) -> str:
    href = link.get("href")
    return absolute_uri(href) if isinstance(href, str) else ""
