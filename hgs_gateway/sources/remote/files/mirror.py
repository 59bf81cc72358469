"""Keep a copy of the files at an address, to be read as any other files are.

A copy goes only when nothing leads to it any more. What cannot be fetched stays as it was.
"""

import json
import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import urljoin

from hgs_gateway.config.locations import web_file_name
from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.formats import jsontext
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest.files.feed import FileFeed
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.model.deadline import TooSlowError
from hgs_gateway.sources.remote.connection import AnswerError, RejectedError, connect, label
from hgs_gateway.sources.remote.files import listings
from hgs_gateway.sources.remote.files.download import Download, download, put_in_place
from hgs_gateway.sources.remote.files.listings import Links, plain

REFRESH_SECONDS = 3600
MAX_FILES = 1_000_000
_MAX_FAILURES = 10
_AT_ONCE = 64


class _Copy(NamedTuple):
    """What is known of a file, or of a folder's listing."""

    address: str = ""
    """A digest of it, since it may hold a credential."""
    conditions: dict[str, str] = {}  # noqa: RUF012
    links: Links = {}  # noqa: RUF012
    is_folder: bool = False


def due(origin: Origin) -> float:
    """When it should next be fetched."""
    with suppress(OSError):
        seconds = origin.settings.refresh_seconds or REFRESH_SECONDS
        return _stamp(origin).stat().st_mtime + seconds if origin.path.exists() else 0
    return 0


def is_complete(origin: Origin) -> bool:
    """Tell whether the copy is of this address, and its last fetching went well."""
    return _stamp(origin).exists()


def _stamp(origin: Origin) -> Path:
    return origin.mirror_folder / f"fetched-{digest(origin.location)}"


def update(origin: Origin) -> SourceError | None:
    """Returns what went wrong, or raises it if there is no copy at all. Hold the index's lock."""
    folder = origin.mirror_folder
    folder.mkdir(0o700, parents=True, exist_ok=True)  # It may have columns that are not published.
    for stamp in folder.glob("fetched-*"):
        stamp.unlink()
    if not (failures := _Crawl(origin).run()):
        _stamp(origin).touch()
        return None
    error = SourceError("\n  ".join(failures[:_MAX_FAILURES]))
    if not origin.path.exists():
        raise error
    return error


class _Crawl:
    def __init__(self, origin: Origin) -> None:
        self._origin, self._name, self._files = origin, origin.path.name, origin.path.parent
        self._drafts, self._manifest = (origin.mirror_folder / x for x in ("drafts", "copies.json"))
        self._connection, url = connect(origin, is_patient=True)
        self._url, self._pattern = url.partition("#")[0], "*"
        if "*" in (pattern := web_file_name(origin.location)):
            self._url = re.sub(r"[^/?]*\*[^/?]*(?=\?|$)", "", self._url, count=1)
            self._pattern = pattern
        self._root = plain(self._url), self._name
        self._known: dict[str, _Copy] = {}
        self._failures, self._has_given_up = list[str](), False
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._known = {n: _Copy(*c) for n, c in json.loads(self._manifest.read_bytes()).items()}

    def run(self) -> list[str]:
        found, pending = dict[str, _Copy](), [(self._name, self._url)]
        seen = {self._name}
        self._drafts.mkdir(exist_ok=True)
        try:
            with ThreadPoolExecutor(self._origin.settings.connections) as pool:
                while pending and not self._has_given_up:
                    some, pending[-_AT_ONCE:] = dict(pending[-_AT_ONCE:]), []
                    copies = (pool.map if len(some) > 1 else map)(self._visit, some, some.values())
                    for name, copy in zip(some, copies, strict=True):
                        found[name] = copy
                        pending += [link for link in copy.links.items() if link[0] not in seen]
                        seen.update(copy.links)
                    if len(seen) > MAX_FILES:
                        why = f"it leads to more than {MAX_FILES:,} files"
                        return [f"{label(self._origin)}: {why}"]
            # What failed still has the links that it had, so what they lead to has been seen.
            knows_all_links = bool(self._known) and not self._has_given_up
            if knows_all_links or not self._failures:
                self._remove_all_but(seen)
                self._known = {}
            return self._failures
        finally:
            (draft := self._drafts / "ledger").write_text(json.dumps(self._known | found))
            draft.replace(self._manifest)
            shutil.rmtree(self._drafts, ignore_errors=True)

    def _visit(self, name: str, url: str) -> _Copy:
        old, draft = self._known.get(name, _Copy()), self._drafts / digest(name)
        if self._has_given_up:
            return old
        try:
            return self._fetched(name, url, old, draft)
        except TooSlowError:
            why = str(Status.TIMED_OUT)
        except OSError as error:
            why = f"it cannot be stored: {error.strerror}"
        except SiteError as error:
            why = str(error) or error.status
            # A link that never led to anything is reported when the files are read.
            is_new_link = self._is_in_tree(name) and not (self._files / name).exists()
            if is_new_link and isinstance(error, RejectedError):
                return old
        finally:
            draft.unlink(missing_ok=True)
        self._failures.append(f"{label(self._origin) if name == self._name else plain(url)}: {why}")
        self._has_given_up |= name == self._name or len(self._failures) >= _MAX_FAILURES
        return old

    def _fetched(self, name: str, url: str, old: _Copy, draft: Path) -> _Copy:
        target, address = self._files / name, digest(url)
        is_there = old.address == address and (old.is_folder or target.is_file())
        conditions = old.conditions if is_there else {}
        size = target.stat().st_size if target.is_file() else 0
        may_be_dataset = name == self._name and plain(url).endswith("/")
        try:
            got = download(self._connection, url, draft, conditions, size)
        except AnswerError as error:
            if may_be_dataset and error.http_status in (403, 404):
                with suppress(RejectedError):
                    return self._from_summary(url, draft)
            raise
        if not got:
            return old
        if got.is_page and plain(got.url).endswith("/") and not self._is_in_tree(name):
            links = listings.files_on_page(draft, got.url, name, self._pattern)
            if not links and name == self._name:
                raise SiteError(Status.ERROR, "its page lists no files that can be read")
            return _Copy(address, got.conditions, links, is_folder=True)
        links = self._checked(name, old, got, draft)
        put_in_place(draft, target)
        # An address that leads elsewhere is the base of a tree's links, and is learnt only so.
        is_moved = name == self._name and links and plain(got.url) != plain(url)
        return _Copy(address, {} if is_moved else got.conditions, links)

    def _from_summary(self, url: str, draft: Path) -> _Copy:
        download(self._connection, summary := urljoin(url, "_metadata"), draft, {}, 0)
        if not (links := listings.files_in_summary(draft, summary, self._name)):
            raise SiteError(Status.ERROR, "its _metadata names no files")
        return _Copy(links=links, is_folder=True)

    def _is_in_tree(self, name: str) -> bool:
        return name != self._name and not name.startswith(f"{self._name}/")

    def _checked(self, name: str, old: _Copy, got: Download, draft: Path) -> Links:
        """Refuse what has plainly taken the file's place, and fit a tree's files to the mirror."""
        with draft.open("rb") as file:
            head = file.read(500).lstrip().lower()
        if not head or re.match(rb"<" if got.is_page else rb"<!doctype html|<html", head):
            raise RejectedError(Status.ERROR, f"its reply is {'a web page' if head else 'empty'}")
        if name.startswith(f"{self._name}/"):
            return {}
        document = listings.read_json(draft) or {}
        if not (is_catalog := listings.is_catalog(document)):
            if old.links:
                raise RejectedError(Status.ERROR, "its reply is not a catalog")
            if self._is_in_tree(name) and not document.keys() & {"geometry", "features"}:
                raise RejectedError(Status.ERROR, "its reply is not STAC")
        if name == self._name:
            self._root = plain(got.url), name
        if not (is_catalog or name.startswith(f"{listings.ELSEWHERE}/")):
            return {}
        links = listings.localise(document, got.url, name, self._root)
        try:
            draft.write_bytes(jsontext.dumps(document))
        except (TypeError, RecursionError):
            raise RejectedError(Status.ERROR, "its reply is nested too deeply") from None
        return links

    def _remove_all_but(self, names: set[str]) -> None:
        for folder, _, files in os.walk(self._files, topdown=False):
            for path in (Path(folder, file) for file in files):
                if path.relative_to(self._files).as_posix() not in names:
                    path.unlink()
            with suppress(OSError):
                Path(folder).rmdir()


class MirrorFeed(FileFeed):
    """For a check, which must leave the index's own copy as it is."""

    def __init__(self, origin: Origin) -> None:
        self._scratch = TemporaryDirectory(prefix="hgs-")
        super().__init__(origin := replace(origin, scratch=Path(self._scratch.name)))
        try:
            if error := update(origin):
                raise error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._scratch.cleanup()
