"""Find what a download leads to: a STAC catalog's children and items, or a folder's files."""

import codecs
import posixpath
import re
from contextlib import suppress
from fnmatch import fnmatchcase
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict, joined, stored_links
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.ingest.readers.members import SUFFIXES
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.sources.remote.stac.documents import MAX_PAGE_BYTES

Links = dict[str, str]
"""Addresses, by the names of their copies within the mirror."""

ELSEWHERE = "elsewhere"
"""The mirror's folder for the files of a STAC tree that do not lie below its first catalog."""
_SAFE_NAME = re.compile(r"(?!\.)[^/\\:\x00-\x1f]{1,200}")  # Not hidden, and with no separator.
_NAME_BYTES_LIMIT = 250
_MAX_DEPTH = 20
_SNIFFED_BYTES = 64


class TreeRoot(NamedTuple):
    """The first catalog of a static STAC tree."""

    url: str
    name: str
    """The name of its copy."""


def bare_url(url: str) -> str:
    """Return an address without its fragment, and without its query, which may be a credential."""
    return re.split("[?#]", url)[0]


def name_within(folder_url: str, url: str) -> str:
    """Return an address's path from a folder's, or '' unless that is safe as a file's name."""
    if not url.startswith(folder_url) or url != bare_url(url):
        return ""
    path = url.removeprefix(folder_url).removesuffix("/")
    names = [unquote(segment) for segment in path.split("/")]
    if len(names) > _MAX_DEPTH or not all(map(_is_safe_name, names)):
        return ""
    return "/".join(names)


def _is_safe_name(name: str) -> bool:
    is_short = len(name.encode(errors="replace")) < _NAME_BYTES_LIMIT
    return is_short and bool(_SAFE_NAME.fullmatch(name))


def read_json(path: Path) -> Json | None:
    """Return the JSON object in a file, or None if it is too large or is not JSON."""
    with path.open("rb") as file, suppress(ValueError):
        if path.stat().st_size <= MAX_PAGE_BYTES and b"{" in file.read(_SNIFFED_BYTES):
            return as_dict(jsontext.loads(path.read_bytes().removeprefix(codecs.BOM_UTF8)))
    return None


def is_catalog(document: Json) -> bool:
    """Tell whether a document is a STAC catalog or collection, which leads to other files."""
    is_stac = "stac_version" in document and isinstance(document.get("links"), list)
    return is_stac and not holds_items(document)


def holds_items(document: Json) -> bool:
    """Tell whether a document is an item, or a list of them."""
    return "geometry" in document or "features" in document


def localise(document: Json, url: str, name: str, root: TreeRoot) -> Links:
    """Point a catalog's links at the copies, and return what they led to.

    The document came from `url`, and its copy is `name`. It is also given a link to that address,
    if it is the root or has no full address of its own.
    """
    own_links = stored_links(document)
    targets = _point_at_copies(own_links, url, name, root) if is_catalog(document) else {}
    has_address = any(link["rel"] == "self" and absolute_uri(link["href"]) for link in own_links)
    if name == root.name or not has_address:
        own_links = [link for link in own_links if link["rel"] != "self"]
        own_links.append({"rel": "self", "href": bare_url(url)})
    document["links"] = own_links
    return targets


def _point_at_copies(links: list[Json], url: str, name: str, root: TreeRoot) -> Links:
    """Rewrite child and item links as paths in the mirror, and return the addresses to fetch.

    The links are those of the catalog that came from `url`, and whose copy is `name`.
    """
    targets: Links = {}
    root_folder = urljoin(root.url, ".")
    own_folder = posixpath.dirname(name) or "."
    for link in links:
        if link["rel"] not in ("child", "item"):
            continue
        href = joined(url, link["href"])
        if not href:
            continue
        href, _, _ = href.partition("#")
        if href == root.url:
            copy = root.name
        else:
            copy = name_within(root_folder, href) or f"{ELSEWHERE}/{digest(href)}.json"
        targets[copy] = href
        link["href"] = "./" + quote(posixpath.relpath(copy, own_folder))
    return targets


class _AnchorParser(HTMLParser):
    """It gathers the addresses of a page's links."""

    def __init__(self) -> None:
        super().__init__()
        self.hrefs: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.hrefs += [value for name, value in attrs if name == "href" and value]


def files_on_page(path: Path, url: str, name: str, pattern: str) -> Links:
    """Return the folders and readable files just within a folder, from a web server's listing.

    The listing came from `url` and is in `path`. `name` is that of the folder's copy.
    """
    if name.count("/") >= _MAX_DEPTH:
        return {}
    parser = _AnchorParser()
    with path.open("rb") as file, suppress(AssertionError):  # The parser's word for bad markup.
        parser.feed(file.read(MAX_PAGE_BYTES).decode(errors="replace"))
    links: Links = {}
    for href in parser.hrefs:
        target = joined(url, href)
        member = name_within(bare_url(url), target)
        if not member or "/" in member or member.startswith("_"):
            continue
        _, suffix = posixpath.splitext(member.lower().removesuffix(".gz"))
        is_folder = target.endswith("/")
        if is_folder or (fnmatchcase(member, pattern) and suffix in SUFFIXES):
            links[f"{name}/{member}"] = target
    return links


def files_in_parquet_metadata(path: Path, url: str, name: str) -> Links:
    """Return the files of a Parquet dataset, from its ``_metadata`` file."""
    try:
        import pyarrow.parquet

        metadata = pyarrow.parquet.read_metadata(path)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        file_paths = {group.column(0).file_path for group in groups if group.num_columns}
    except (ImportError, ValueError, OSError) as error:
        why = "pyarrow is not installed" if isinstance(error, ImportError) else "it is not Parquet"
        raise SiteError(Status.ERROR, f"its _metadata cannot be read, as {why}") from None
    folder_url = urljoin(url, ".")
    links: Links = {}
    for file_path in sorted(file_path for file_path in file_paths if file_path):
        target = folder_url + quote(file_path, safe="/=")
        if member := name_within(folder_url, target):
            links[f"{name}/{member}"] = target
    return links
