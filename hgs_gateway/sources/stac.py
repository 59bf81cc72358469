"""STAC items as rows, whether they come from files or from pgstac."""

from collections.abc import Mapping
from typing import Any

from hgs_gateway.config.settings import Fields
from hgs_gateway.model.uris import absolute_uri

ADDRESS = "href"
FIELDS = Fields(
    id="id", uri=ADDRESS, title="title", description="description", keywords="keywords",
    modified="updated", footprint="geometry", bbox="bbox",
    time=("datetime",), start=("start_datetime",), end=("end_datetime",),
)  # fmt: skip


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


def _href(link: dict[str, Any]) -> str:
    return absolute_uri(href) if isinstance(href := link.get("href"), str) else ""
