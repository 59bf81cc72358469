"""Read the links, assets and extents of STAC items and collections, however they were written."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from hgs_gateway.model.values.uris import absolute_uri

BASE = "hgs:base"
"""The member that holds a file's address within its static catalogue. It never goes out."""


def collection_as_record(collection: Mapping[str, Any]) -> dict[str, Any]:
    """For a list of collections, which is a catalogue in its own right."""
    cells = {
        name: collection.get(name) for name in ("id", "title", "description", "keywords", "license")
    }
    with suppress(LookupError, TypeError):
        cells["bbox"] = collection["extent"]["spatial"]["bbox"][0]
    with suppress(LookupError, TypeError, ValueError):
        cells["start"], cells["end"] = collection["extent"]["temporal"]["interval"][0]
    return cells | {"url": address_of({"links": collection.get("links")})}


def address_of(item: Mapping[str, Any]) -> str:
    """The item's own link, or else its data, if that is one asset."""
    links, assets = item.get("links"), item.get("assets")
    for link in links if isinstance(links, list) else ():
        if (
            isinstance(link, dict)
            and link.get("rel") in ("self", "canonical")
            and (href := _href(link))
        ):
            return href
    held = [a for a in assets.values() if isinstance(a, dict)] if isinstance(assets, dict) else []
    data = [asset for asset in held if "data" in str(asset.get("roles"))] or held
    return _href(data[0]) if len(data) == 1 else ""


def as_dict(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def stored_links(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    links = document.get("links")
    found = map(as_dict, links if isinstance(links, list) else ())
    return [x for x in found if isinstance(x.get("href"), str) and isinstance(x.get("rel"), str)]


def base_of(document: Mapping[str, Any]) -> str:
    own = (absolute_uri(x["href"]) for x in stored_links(document) if x["rel"] == "self")
    return next(own, "") or absolute_uri(str(document.get(BASE, "")))


def joined(base: str, href: str) -> str:
    with suppress(ValueError):
        return absolute_uri(href) or absolute_uri(urljoin(base, href))
    return ""


def resolved_assets(document: Mapping[str, Any]) -> dict[str, Any]:
    """With addresses made absolute where that can be done, and no password in them."""
    base, assets = base_of(document), dict(as_dict(document.get("assets")))
    for name, asset in assets.items():
        if needs_resolving(asset):
            assets[name] = asset | {"href": joined(base, asset["href"]) or asset["href"]}
    return assets


def asset_addresses(item: Mapping[str, Any]) -> dict[str, str]:
    """By name, for those that have a full address or can be given one."""
    found = {name: _href(as_dict(asset)) for name, asset in resolved_assets(item).items()}
    return {name: address for name, address in found.items() if address}


def needs_resolving(asset: object) -> bool:
    """Whether its address is relative, or may hold a password."""
    href = asset.get("href") if isinstance(asset, dict) else None
    return isinstance(href, str) and ("@" in href or "://" not in href)


def _href(link: dict[str, Any]) -> str:
    return absolute_uri(href) if isinstance(href := link.get("href"), str) else ""
