"""STAC items as rows, whether they come from files or from pgstac."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.uris import absolute_uri

ADDRESS = "href"
FIELDS = Fields(
    id="id", uri=ADDRESS, title="title", description="description", keywords="keywords",
    modified="updated", footprint="geometry", bbox="bbox",
    time=("datetime",), start=("start_datetime",), end=("end_datetime",),
)  # fmt: skip
_ALWAYS: Cells = dict.fromkeys(
    ("title", "description", "keywords", "updated", "datetime", "start_datetime", "end_datetime")
)
COLUMNS = ("id", "collection", "geometry", "bbox", ADDRESS, *_ALWAYS)


def is_item(feature: Mapping[str, Any]) -> bool:
    properties = feature.get("properties")
    return "stac_version" in feature or (
        "assets" in feature and isinstance(properties, dict) and "datetime" in properties
    )


def item_row(item: Mapping[str, Any], place: str) -> Row:
    properties = item.get("properties")
    cells = _ALWAYS | (properties if isinstance(properties, dict) else {})
    cells |= {name: item.get(name) for name in ("id", "geometry", "bbox")}
    cells |= {
        "collection": item.get("collection") or cells.get("collection"),
        ADDRESS: address_of(item),
    }
    if isinstance(dates := cells.pop("hgs:dates", None), list):  # A gateway's true periods.
        cells |= {"datetime": dates, "start_datetime": None, "end_datetime": None}
    if cells["datetime"] and not (cells["start_datetime"] and cells["end_datetime"]):
        cells["start_datetime"] = cells["end_datetime"] = None  # STAC has no open ends.
    return Row(cells, place, "", item, FIELDS)


def collection_as_record(collection: Mapping[str, Any]) -> Cells:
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


def asset_addresses(item: Mapping[str, Any] | None) -> dict[str, str]:
    """By name, for those that have a full address or can be given one."""
    assets, base = (item or {}).get("assets"), address_of({"links": (item or {}).get("links")})
    found = {}
    for name, asset in assets.items() if isinstance(assets, dict) else ():
        with suppress(ValueError, TypeError, LookupError, AttributeError):
            found[name] = _href(asset) or absolute_uri(urljoin(base, asset["href"]))
    return {name: address for name, address in found.items() if address}


def needs_resolving(asset: object) -> bool:
    """Whether its address is relative, or may hold a password."""
    href = asset.get("href") if isinstance(asset, dict) else None
    return isinstance(href, str) and ("@" in href or "://" not in href)


def _href(link: dict[str, Any]) -> str:
    return absolute_uri(href) if isinstance(href := link.get("href"), str) else ""
