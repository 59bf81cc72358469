"""What one search or browse knows: its targets, its deadline, and the directories it has read.

A local catalogue is given an address such as ``local://s0/hgs.txt``, which the transport answers in
process. The rest of the client can then treat it as any other site.
"""

import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import unquote, urljoin, urlsplit

from hgs_gateway.client.background import in_background
from hgs_gateway.client.local import LocalSite, is_hotlist, read_hotlist
from hgs_gateway.client.parsing import MAX_DOCUMENT_BYTES, MAX_NAME_LENGTH, ParsedBlock, blocks_of
from hgs_gateway.config.credentials import hide_password
from hgs_gateway.config.locations import is_url, is_web
from hgs_gateway.errors import HgsError
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import Transport
from hgs_gateway.model.deadline import Deadline

T = TypeVar("T")

MAX_DEPTH = 6
MAX_ENTRIES = 500
MAX_MIRRORS = 5
LOCAL_SCHEME = "local://"
_ADDRESS_WITHOUT_SCHEME = re.compile(r"[\w.-]+:\d+(/.*)?|www\..*")  # Such as localhost:8080/hgs.txt


@dataclass(frozen=True)
class DirectoryEntry:
    """An entry of a directory. Its addresses of each kind are mirrors, and all are safe to fetch.

    An entry with both directories and searches is a *set*: its search covers the parts that its
    directory lists.
    """

    name: str
    description: str = ""
    directories: tuple[str, ...] = ()
    searches: tuple[str, ...] = ()
    explains: tuple[str, ...] = ()
    problem: str = ""
    """Why it cannot be followed, if it cannot."""
    is_target: bool = False
    """Whether the user named it, so that its name and its kind are only guesses."""
    is_irpdl: bool = False
    """Whether an SDDI registry listed it, so that it is known to speak IRPDL."""

    @property
    def url(self) -> str:
        """The address that stands for it in messages, or '' if it has none."""
        return next(iter(self.searches + self.directories), "")

    @property
    def is_set(self) -> bool:
        return bool(self.searches and self.directories)


class Document(NamedTuple):
    """A directory or an Explain page, as it was fetched."""

    url: str
    """The address that answered, or a hotlist's path."""
    blocks: list[ParsedBlock]


class Directory(NamedTuple):
    """A site's ``hgs.txt``, or a hotlist."""

    name: str
    entries: list[DirectoryEntry]


class RegistryError(Exception):
    """An address is that of an SDDI registry, whose services are to be asked instead."""

    def __init__(self, entries: list[DirectoryEntry]) -> None:
        self.entries = entries


def first_mirror(urls: Sequence[str], attempt: Callable[[str, float], T]) -> T:
    """Return the result of the first mirror that answers, or raise the last one's error.

    `attempt` is given an address and the fraction of the remaining time that it may use, so that
    each mirror has an equal chance.
    """
    for tried, url in enumerate(urls[:-1]):
        with suppress(SiteError):
            return attempt(url, 1 / (len(urls) - tried))
    return attempt(urls[-1], 1)


class Session:
    """What the threads of one search or browse have in common.

    If `private_hosts` is given, only those hosts may have an address that is not public.
    """

    def __init__(self, seconds: float, private_hosts: set[str] | None = None) -> None:
        self.deadline = Deadline(seconds)
        self.transport = Transport(self.deadline, private_hosts)
        self._lock = threading.Lock()
        self._local_sites: dict[str, LocalSite] = {}
        """They are keyed by the made-up host in their addresses."""
        self._documents: dict[tuple[str, ...], Future[Document]] = {}

    def target(self, text: str) -> DirectoryEntry:
        """Return the entry for what a user named. If that is unusable, its `problem` says why.

        It may be the address of a directory or a search, a hotlist, or a local catalogue or
        configuration.
        """
        try:
            if _ADDRESS_WITHOUT_SCHEME.fullmatch(text) and not Path(text).exists():
                raise HgsError("there is no such file. For a site, put http:// or https:// first")
            if not is_web(text):
                directory = self._open_local(text)
                return DirectoryEntry(hide_password(text), directories=(directory,), is_target=True)
            url = self.transport.remember_password(text)
            path = urlsplit(url).path
        except (HgsError, ValueError) as error:
            return DirectoryEntry(
                hide_password(text), problem=getattr(error, "detail", "") or str(error)
            )
        if path in ("", "/") or (path.endswith("/") and "search" not in path):
            return DirectoryEntry(url, directories=(urljoin(url, "hgs.txt"), url), is_target=True)
        if path.endswith(".txt"):
            return DirectoryEntry(url, directories=(url,), is_target=True)
        return DirectoryEntry(url, searches=(url,), is_target=True)

    def document(self, urls: tuple[str, ...], seconds: float | None = None) -> Document:
        """Return a document from the first of its mirrors that answers. Each is fetched once.

        It waits for `seconds`, or else until the deadline. The fetching goes on after a timeout.
        """
        with self._lock:
            if urls not in self._documents:
                self._documents[urls] = in_background(lambda: first_mirror(urls, self._fetch))
        if seconds is None:
            seconds = self.deadline.remaining()
        try:
            return self._documents[urls].result(seconds)
        except TimeoutError:
            raise SiteError(Status.TIMED_OUT) from None

    def directory(self, urls: tuple[str, ...], seconds: float | None = None) -> Directory:
        """Fetch a document, as `document` does, and read it as a directory."""
        url, blocks = self.document(urls, seconds)
        header, *others = blocks
        # In the user's own file, an entry that leads nowhere is a slip that they should hear of.
        slips = []
        if not is_url(url):
            slips = [block for block in others if "uri" not in block][:MAX_ENTRIES]
        entries = [block for block in blocks if block.is_directory_entry or block in slips]
        if len(entries) > MAX_ENTRIES:
            raise SiteError(Status.ERROR, f"the directory has over {MAX_ENTRIES} entries")
        name = "" if header.is_directory_entry else header.first("name")
        return Directory(name, [self._entry(block, url) for block in entries])

    def advertised(self, target: DirectoryEntry) -> DirectoryEntry:
        """Return a search's entry in its own site's directory, or else the target itself.

        A search's address does not lead to its Explain page or to its parts, but that entry may.
        """
        url = target.searches[0]
        root, search_path, catalogue_path = url.rpartition("/search")
        directory_url = f"{root}/hgs.txt" if search_path else urljoin(url, "/hgs.txt")
        try:
            directory = self.directory((directory_url,))
        except SiteError:
            return target
        for entry in directory.entries:
            if url in entry.searches:
                return entry
        is_whole_site = bool(search_path) and catalogue_path in ("", "/")
        return (
            DirectoryEntry(directory.name, directories=(directory_url,))
            if is_whole_site
            else target
        )

    def shown(self, url: str) -> str:
        """Return an address as a user should see it. A local one becomes that of its source."""
        if not url.startswith(LOCAL_SCHEME):
            return url
        host, _, path = url.removeprefix(LOCAL_SCHEME).partition("/")
        if host not in self._local_sites:
            return url
        return f"{self._local_sites[host].address}#{path.removeprefix('record/')}"

    def warning(self, url: str) -> str:
        """Return what is wrong with the sources behind a local search's address, if anything."""
        site, key = self._local_catalogue(url)
        return site.warning(key) if site else ""

    def require_source(self, url: str) -> None:
        """Raise SiteError, with the cause, if a local search's catalogue cannot answer."""
        site, key = self._local_catalogue(url)
        if site:
            site.require_source(key, self.deadline.remaining())

    def reading_notes(self) -> list[str]:
        """Return lines on what was guessed or lost in reading the local sources."""
        return [line for site in self._local_sites.values() for line in site.reading_notes()]

    def close(self) -> None:
        for site in self._local_sites.values():
            site.close()

    def _local_catalogue(self, url: str) -> tuple[LocalSite | None, str]:
        """Return the site and the catalogue's key in a local search's address. Others have none."""
        if not url.startswith(LOCAL_SCHEME):
            return None, ""
        host, _, key = url.removeprefix(LOCAL_SCHEME).partition("/search/")
        return self._local_sites.get(host), unquote(key)

    def _fetch(self, url: str, patience: float) -> Document:
        """Read a document at one address or path. `patience` is its fraction of the time left."""
        if not is_url(url):
            hotlist = read_hotlist(Path(url), MAX_DOCUMENT_BYTES)
            return Document(url, list(blocks_of(hotlist, MAX_DOCUMENT_BYTES)))
        with (
            self.transport.open(url, patience) as response,
            closing(blocks_of(response, MAX_DOCUMENT_BYTES)) as blocks,
        ):
            return Document(response.url, list(blocks))

    def _open_local(self, target: str) -> str:
        """Return where a local target's directory is: a hotlist's path, or a local address."""
        if is_hotlist(Path(target)):
            return str(Path(target).resolve())
        site = LocalSite(target)
        with self._lock:
            # A source that is named twice keeps one host, and so is searched once.
            hosts = {known.address: host for host, known in self._local_sites.items()}
            host = hosts.get(site.address, f"s{len(self._local_sites)}")
            self.transport.local[host] = self._local_sites.setdefault(host, site).open
        return f"{LOCAL_SCHEME}{host}/hgs.txt"

    def _entry(self, block: ParsedBlock, directory_url: str) -> DirectoryEntry:
        """Return the entry for one block of a directory."""
        name = block.first("name")[:MAX_NAME_LENGTH] or "(no name)"
        directories = self._safe_mirrors(block.addresses("directoryuri"), directory_url)
        searches = self._safe_mirrors(block.addresses("searchuri"), directory_url)
        explains = self._safe_mirrors(block.addresses("explainuri"), directory_url)
        if directories or searches:
            return DirectoryEntry(name, block.first("description"), directories, searches, explains)

        addresses = block.addresses("directoryuri") + block.addresses("searchuri")
        if not addresses:
            return DirectoryEntry(name, problem="it has no SearchURI or DirectoryURI")
        if is_url(directory_url):
            return DirectoryEntry(name, problem="its address is not http(s)")
        # Only the user's own hotlist may lead to local files.
        path = addresses[0]
        if path.startswith("file:"):
            path = unquote(path.removeprefix("file://"))
        return replace(self.target(str(Path(directory_url).parent / path)), name=name)

    def _safe_mirrors(self, addresses: list[str], directory_url: str) -> tuple[str, ...]:
        """Return the URLs of an entry's first few mirrors, less any that are bad or not allowed."""
        urls = []
        for address in addresses[:MAX_MIRRORS]:
            with suppress(ValueError):
                if url := self._safe_url(address, directory_url):
                    urls.append(url)
        return tuple(urls)

    def _safe_url(self, address: str, directory_url: str) -> str | None:
        """Return the URL to fetch for an address, or None if its directory may not lead there."""
        if is_web(directory_url):
            url = urljoin(directory_url, address)
            return url if is_web(url) else None
        if is_web(address):  # The user's own file may give a password.
            return self.transport.remember_password(address)
        scheme, _, _ = directory_url.rpartition("://")
        if is_url(directory_url) and address.startswith(f"{scheme}://"):
            return address  # A local site's directory leads to its own searches.
        return None
