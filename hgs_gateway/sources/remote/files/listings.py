"""What a downloaded file leads to: a STAC catalog's children and items, or a folder's files."""

import posixpath
import re
from contextlib import suppress
from fnmatch import fnmatchcase
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import quote, unquote, urljoin

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict, joined, stored_links
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.ingest.readers.members import SUFFIXES
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.sources.remote.stac.api import MAX_PAGE_BYTES

Links = dict[str, str]
"""Addresses, by the names of their copies within the mirror."""

ELSEWHERE = "elsewhere"
_SEGMENT = re.compile(r"(?!\.)[^/\\:\x00-\x1f]{1,200}")
_MAX_DEPTH = 20


def plain(url: str) -> str:
    """Without a query, which may be a credential."""
    return re.split("[?#]", url)[0]


def name_within(folder: str, url: str) -> str:
    """An address's path from a folder's, if that is safe as a file's name, or ''."""
    if not url.startswith(folder) or url != plain(url):
        return ""
    segments = [*map(unquote, url.removeprefix(folder).removesuffix("/").split("/"))]
    is_safe = all(_SEGMENT.fullmatch(x) and len(x.encode(errors="replace")) < 250 for x in segments)
    return "/".join(segments) if is_safe and len(segments) <= _MAX_DEPTH else ""


def read_json(path: Path) -> Json | None:
    with path.open("rb") as file, suppress(ValueError):
        if path.stat().st_size <= MAX_PAGE_BYTES and b"{" in file.read(64):
            return as_dict(jsontext.loads(path.read_bytes().removeprefix(b"\xef\xbb\xbf")))
    return None


def is_catalog(document: Json) -> bool:
    is_stac = "stac_version" in document and isinstance(document.get("links"), list)
    return is_stac and not document.keys() & {"features", "geometry"}


def localise(document: Json, url: str, name: str, root: tuple[str, str]) -> Links:
    """Point a catalog's links at the copies, and give it its own address if it has none.

    `root` has the address of the tree's first catalog, and the name of its copy.
    """
    links: Links = {}
    kept, folder = stored_links(document), urljoin(root[0], ".")
    for link in kept if is_catalog(document) else ():
        if link["rel"] in ("child", "item") and (href := joined(url, link["href"])):
            href = href.partition("#")[0]
            copy = name_within(folder, href) or f"{ELSEWHERE}/{digest(href)}.json"
            copy = root[1] if href == root[0] else copy
            links[copy] = href
            link["href"] = "./" + quote(posixpath.relpath(copy, posixpath.dirname(name) or "."))
    if name == root[1] or not any(x["rel"] == "self" and absolute_uri(x["href"]) for x in kept):
        kept = [*(x for x in kept if x["rel"] != "self"), {"rel": "self", "href": plain(url)}]
    document["links"] = kept
    return links


def files_on_page(path: Path, url: str, name: str, pattern: str) -> Links:
    """The files and folders just within a folder, from the page that a web server lists it on."""
    hrefs: list[str] = []

    class Anchors(HTMLParser):
        def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
            hrefs.extend(
                value for key, value in attributes if (tag, key) == ("a", "href") and value
            )

    with path.open("rb") as file, suppress(AssertionError):
        Anchors().feed(file.read(MAX_PAGE_BYTES).decode(errors="replace"))
    links: Links = {}
    for href in (joined(url, href) for href in hrefs):
        inner = name_within(plain(url), href)
        suffix = posixpath.splitext(inner.lower().removesuffix(".gz"))[1]
        is_wanted = href.endswith("/") or (fnmatchcase(inner, pattern) and suffix in SUFFIXES)
        if inner and "/" not in inner and inner[0] != "_" and is_wanted:
            links[f"{name}/{inner}"] = href
    return links if name.count("/") < _MAX_DEPTH else {}


def files_in_summary(path: Path, url: str, name: str) -> Links:
    """The files of a Parquet dataset, from its ``_metadata``."""
    try:
        import pyarrow.parquet

        summary = pyarrow.parquet.read_metadata(path)
        groups = map(summary.row_group, range(summary.num_row_groups))
        paths = {group.column(0).file_path for group in groups if group.num_columns}
    except (ImportError, ValueError, OSError) as error:
        why = "pyarrow is not installed" if isinstance(error, ImportError) else "it is not Parquet"
        raise SiteError(Status.ERROR, f"its _metadata cannot be read, as {why}") from None
    folder = urljoin(url, ".")
    hrefs = (folder + quote(path, safe="/=") for path in sorted(filter(None, paths)))
    return {f"{name}/{inner}": href for href in hrefs if (inner := name_within(folder, href))}
