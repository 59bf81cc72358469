"""Read the links of a STAC catalog or collection on disk."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.jsonstream import JsonStream
from hgs_gateway.ingest.readers.packing import check_gzip
from hgs_gateway.ingest.report import Report

_MAX_CATALOG_BYTES = 256 << 20
_NETWORK_SCHEME = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.IGNORECASE)


class Link(NamedTuple):
    """A catalog's link to itself, to a child or to an item."""

    rel: str
    href: str

    @property
    def is_on_network(self) -> bool:
        return bool(_NETWORK_SCHEME.match(self.href))


def links_in(path: Path) -> list[Link] | None:
    """Return a STAC catalog's links, or None if the file is no catalog or cannot be read.

    Nothing is reported here, since reading the file's rows will say what is wrong with it.
    """
    try:
        catalog = _object_in(path)
    except (SourceError, OSError, ValueError):
        return None
    links = catalog.get("links")
    if not isinstance(links, list) or "stac_version" not in catalog:
        return None
    return [
        Link(link["rel"], str(link.get("href")))
        for link in links
        if isinstance(link, dict) and link.get("rel") in ("child", "item", "self")
    ]


def base_address(links: list[Link] | None) -> str:
    """Return the address of the folder that a catalog's ``self`` link is in, or else ''."""
    for link in links or ():
        if link.rel == "self" and link.is_on_network:
            address, _, _ = link.href.partition("?")
            return address[: address.rindex("/") + 1]
    return ""


def _object_in(path: Path) -> dict[str, Any]:
    """Return a file's JSON object, or an empty one as soon as it is seen to be no catalog."""
    file = InputFile(path, Report())
    if not file.head().startswith("{") or path.stat().st_size > _MAX_CATALOG_BYTES:
        return {}
    check_gzip(file)
    members = {}
    with file.text() as text:
        stream = JsonStream(text)
        for key in stream.object_keys():
            if key in ("features", "geometry"):
                return {}
            members[key] = stream.value()
    return members
