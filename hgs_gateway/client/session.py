"""What one search or browse knows: its targets, its deadline, and what it has read."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urljoin, urlsplit

from hgs_gateway.client.background import in_background
from hgs_gateway.client.local import LocalSite, is_hotlist, read_hotlist
from hgs_gateway.client.parsing import MAX_DOCUMENT_BYTES, Fields, blocks_of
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


@dataclass(frozen=True)
class Entry:
    """An entry of a directory. Its addresses are mirrors, and all may safely be fetched."""

    name: str
    description: str = ""
    directories: tuple[str, ...] = ()
    searches: tuple[str, ...] = ()
    explains: tuple[str, ...] = ()
    problem: str = ""
    """Why it cannot be followed."""
    is_target: bool = False
    """Whether the user named it, so that its name and its kind are only guesses."""
    is_irpdl: bool = False
    """Whether a registry says so."""

    @property
    def url(self) -> str:
        return next(iter(self.searches + self.directories), "")


class RegistryError(Exception):
    """An address is that of an SDDI registry, whose services are to be asked."""

    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries


def first_mirror(urls: Sequence[str], attempt: Callable[[str, float], T]) -> T:
    """Try each in turn, with an equal share of the time that is left."""
    for number, url in enumerate(urls[:-1]):
        with suppress(SiteError):
            return attempt(url, 1 / (len(urls) - number))
    return attempt(urls[-1], 1)


class Session:
    def __init__(self, seconds: float, private_hosts: set[str] | None = None) -> None:
        self.deadline = Deadline(seconds)
        self.transport = Transport(self.deadline, private_hosts)
        self._sites: dict[str, LocalSite] = {}
        self._opening = threading.Lock()
        self._documents: dict[tuple[str, ...], Future[tuple[str, list[Fields]]]] = {}

    def target(self, text: str) -> Entry:
        """A directory's or a search's address, a hotlist, or a catalogue or configuration here."""
        try:
            if re.fullmatch(r"[\w.-]+:\d+(/.*)?|www\..*", text) and not Path(text).exists():
                raise HgsError("there is no such file. For a site, put http:// or https:// first")
            if not is_web(text):
                name = hide_password(text)
                return Entry(name, directories=(self._local(text),), is_target=True)
            url = self.transport.remember_password(text)
            path = urlsplit(url).path
        except (HgsError, ValueError) as error:
            return Entry(hide_password(text), problem=getattr(error, "detail", "") or str(error))
        if path in ("", "/") or (path.endswith("/") and "search" not in path):
            return Entry(url, directories=(urljoin(url, "hgs.txt"), url), is_target=True)
        if path.endswith(".txt"):
            return Entry(url, directories=(url,), is_target=True)
        return Entry(url, searches=(url,), is_target=True)

    def document(
        self, urls: tuple[str, ...], seconds: float | None = None
    ) -> tuple[str, list[Fields]]:
        """The address that answered, and its blocks. Each document is fetched once."""
        with self._opening:
            if urls not in self._documents:
                self._documents[urls] = in_background(lambda: first_mirror(urls, self._fetch))
        try:
            return self._documents[urls].result(
                self.deadline.remaining() if seconds is None else seconds
            )
        except TimeoutError:
            raise SiteError(Status.TIMED_OUT) from None

    def directory(
        self, urls: tuple[str, ...], seconds: float | None = None
    ) -> tuple[str, list[Entry]]:
        """Its name and its entries."""
        url, blocks = self.document(urls, seconds)
        links = {"searchuri", "directoryuri"}
        # In the user's own file, an entry that leads nowhere is a slip that they should hear of.
        slips = [] if is_url(url) else [block for block in blocks[1:] if "uri" not in block]
        entries = [
            block for block in blocks if block.keys() & links or block in slips[:MAX_ENTRIES]
        ]
        if len(entries) > MAX_ENTRIES:
            raise SiteError(Status.ERROR, f"the directory has over {MAX_ENTRIES} entries")
        name = "" if blocks[0].keys() & links else blocks[0].first("name")
        return name, [self._entry(block, url) for block in entries]

    def advertised(self, target: Entry) -> Entry:
        """A search's address does not lead to Explain or to its parts. Its site's directory may."""
        url = target.searches[0]
        root, search, rest = url.rpartition("/search")
        beside = f"{root}/hgs.txt" if search else urljoin(url, "/hgs.txt")
        with suppress(SiteError):
            name, entries = self.directory((beside,))
            whole = Entry(name, directories=(beside,)) if search and rest in ("", "/") else target
            return next((entry for entry in entries if url in entry.searches), whole)
        return target

    def shown(self, text: str) -> str:
        """An address in process, as one that means something to the user."""
        if not text.startswith("local://"):
            return text
        host, _, path = text.removeprefix("local://").partition("/")
        return (
            f"{self._sites[host].address}#{path.removeprefix('record/')}"
            if host in self._sites
            else text
        )

    def warning(self, url: str) -> str:
        """Return what is wrong with the sources behind a local search's address, if anything."""
        site, key = self._local_catalogue(url)
        return site.warning(key) if site else ""

    def require_source(self, url: str) -> None:
        """Raise SiteError, with the cause, if a local search's catalogue cannot answer."""
        site, key = self._local_catalogue(url)
        if site:
            site.require_source(key, self.deadline.remaining())

    def _local_catalogue(self, url: str) -> tuple[LocalSite | None, str]:
        if not url.startswith("local://"):
            return None, ""
        host, _, key = url.removeprefix("local://").partition("/search/")
        return self._sites.get(host), unquote(key)

    def remarks(self) -> list[str]:
        return [line for site in self._sites.values() for line in site.remarks()]

    def close(self) -> None:
        for site in self._sites.values():
            site.close()

    def _fetch(self, url: str, patience: float) -> tuple[str, list[Fields]]:
        if not is_url(url):
            return url, list(
                blocks_of(read_hotlist(Path(url), MAX_DOCUMENT_BYTES), MAX_DOCUMENT_BYTES)
            )
        with (
            self.transport.open(url, patience) as response,
            closing(blocks_of(response, MAX_DOCUMENT_BYTES)) as blocks,
        ):
            return response.url, list(blocks)

    def _local(self, target: str) -> str:
        if is_hotlist(Path(target)):
            return str(Path(target).resolve())
        site = LocalSite(target)
        with self._opening:
            host = next(
                (h for h, s in self._sites.items() if s.address == site.address),
                f"s{len(self._sites)}",
            )
            self.transport.local[host] = self._sites.setdefault(host, site).open
        return f"local://{host}/hgs.txt"

    def _entry(self, block: Fields, found_at: str) -> Entry:
        def safe(name: str) -> Iterator[str]:
            for text in block.addresses(name)[:MAX_MIRRORS]:
                with suppress(ValueError):
                    if is_web(found_at):
                        yield from filter(is_web, [urljoin(found_at, text)])
                    elif is_web(text):  # The user's own file may give a password.
                        yield self.transport.remember_password(text)
                    elif text.startswith(found_at.rpartition("://")[0] + "://") and is_url(
                        found_at
                    ):
                        yield text

        name = block.first("name")[:200] or "(no name)"
        directories, searches, explains = (
            tuple(safe(n)) for n in ("directoryuri", "searchuri", "explainuri")
        )
        if directories or searches:
            return Entry(name, block.first("description"), directories, searches, explains)
        named = block.addresses("directoryuri") + block.addresses("searchuri")
        if not named:
            return Entry(name, problem="it has no SearchURI or DirectoryURI")
        if is_url(found_at):
            return Entry(name, problem="its address is not http(s)")
        path = (
            unquote(named[0].removeprefix("file://")) if named[0].startswith("file:") else named[0]
        )
        return replace(self.target(str(Path(found_at).parent / path)), name=name)
