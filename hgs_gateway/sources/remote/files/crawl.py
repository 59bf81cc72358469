"""Fetch the file at an address, and every file that it leads to, into a mirror's folder.

The first file, the *root*, is one of three things: a plain file; a web server's listing of a
folder, whose members are copied below the root's name; or the first catalog of a static STAC
*tree*, whose other files are copied beside it.
"""

import json
import os
import re
import shutil
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urljoin

from hgs_gateway.config.locations import web_file_name
from hgs_gateway.config.origin import Origin
from hgs_gateway.formats import jsontext
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.model.deadline import TooSlowError
from hgs_gateway.sources.remote.connection import AnswerError, RejectedError, connect, label
from hgs_gateway.sources.remote.files import listings
from hgs_gateway.sources.remote.files.download import Download, download, put_in_place
from hgs_gateway.sources.remote.files.listings import Links, TreeRoot, bare_url

MAX_FILES = 1_000_000
MAX_FAILURES = 10
_BATCH_SIZE = 64
_SNIFFED_BYTES = 500
_PATTERN_IN_URL = re.compile(r"[^/?]*\*[^/?]*(?=\?|$)")  # The "*.csv" of "/scenes/*.csv?key=1".
_NO_LISTING_STATUSES = (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)


class _Copy(NamedTuple):
    """What is known of a file, or of a folder's listing. The manifest stores it in this order."""

    address_digest: str
    """The address itself is not kept, since it may hold a credential."""
    conditions: dict[str, str]
    """The headers that ask for it again only if it has changed."""
    links: Links
    is_folder: bool = False


_NO_COPY = _Copy("", {}, {})


class Crawl:
    """One fetching of a source's files. The manifest carries what is known to the next."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._root_name = origin.path.name
        self._files_folder = origin.path.parent
        self._drafts_folder = origin.mirror_folder / "drafts"
        self._manifest_path = origin.mirror_folder / "copies.json"
        self._connection, url = connect(origin, is_patient=True)
        self._root_url, _, _ = url.partition("#")
        self._pattern = "*"
        file_name = web_file_name(origin.location)
        if "*" in file_name:  # The folder's listing is fetched, and the pattern chooses from it.
            self._root_url = _PATTERN_IN_URL.sub("", self._root_url, count=1)
            self._pattern = file_name
        self._tree_root = TreeRoot(bare_url(self._root_url), self._root_name)
        self._old_copies = self._read_manifest()
        self._failures: list[str] = []
        self._has_given_up = False

    def run(self) -> list[str]:
        """Fetch whatever has changed, and return a line for each failure."""
        copies: dict[str, _Copy] = {}
        pending = [(self._root_name, self._root_url)]
        seen = {self._root_name}
        self._drafts_folder.mkdir(exist_ok=True)
        try:
            with ThreadPoolExecutor(self._origin.settings.connections) as pool:
                while pending and not self._has_given_up:
                    batch = dict(pending[-_BATCH_SIZE:])
                    del pending[-_BATCH_SIZE:]
                    for name, copy in zip(batch, self._visit_all(batch, pool), strict=True):
                        copies[name] = copy
                        pending += [(to, url) for to, url in copy.links.items() if to not in seen]
                        seen.update(copy.links)
                    if len(seen) > MAX_FILES:
                        why = f"it leads to more than {MAX_FILES:,} files"
                        return [f"{label(self._origin)}: {why}"]
            # What failed still has the links that it had, so what they lead to has been seen.
            knows_all_links = bool(self._old_copies) and not self._has_given_up
            if knows_all_links or not self._failures:
                self._remove_all_but(seen)
                self._old_copies = {}
            return self._failures
        finally:
            self._write_manifest(self._old_copies | copies)
            shutil.rmtree(self._drafts_folder, ignore_errors=True)

    def _read_manifest(self) -> dict[str, _Copy]:
        """Return what the last crawl knew, by name. If that is lost, all is fetched afresh."""
        try:
            stored = json.loads(self._manifest_path.read_bytes())
            return {name: _Copy(*values) for name, values in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def _write_manifest(self, copies: dict[str, _Copy]) -> None:
        draft = self._drafts_folder / "manifest"
        draft.write_text(json.dumps(copies))
        draft.replace(self._manifest_path)

    def _visit_all(self, batch: Links, pool: Executor) -> Iterable[_Copy]:
        if len(batch) == 1:  # In this thread, a long download can be interrupted.
            return map(self._visit, batch.keys(), batch.values())
        return pool.map(self._visit, batch.keys(), batch.values())

    def _visit(self, name: str, url: str) -> _Copy:
        """Bring one copy up to date. On a failure, note it and return what was known before."""
        old = self._old_copies.get(name, _NO_COPY)
        if self._has_given_up:
            return old
        draft = self._drafts_folder / digest(name)
        try:
            return self._fetch(name, url, old, draft)
        except TooSlowError:
            self._note_failure(name, url, str(Status.TIMED_OUT))
        except OSError as error:
            self._note_failure(name, url, f"it cannot be stored: {error.strerror}")
        except SiteError as error:
            # A link that never led to anything is reported when the files are read.
            is_new_link = self._is_in_tree(name) and not (self._files_folder / name).exists()
            if not (is_new_link and isinstance(error, RejectedError)):
                self._note_failure(name, url, str(error) or error.status)
        finally:
            draft.unlink(missing_ok=True)
        return old

    def _note_failure(self, name: str, url: str, why: str) -> None:
        """Record a failure, and give up the crawl if it is the root's or one of too many."""
        is_root = name == self._root_name
        self._failures.append(f"{label(self._origin) if is_root else bare_url(url)}: {why}")
        if is_root or len(self._failures) >= MAX_FAILURES:
            self._has_given_up = True

    def _fetch(self, name: str, url: str, old: _Copy, draft: Path) -> _Copy:
        """Download a file or a listing if it has changed, and return what is now known of it."""
        target = self._files_folder / name
        is_root = name == self._root_name
        address_digest = digest(url)
        has_copy = old.address_digest == address_digest and (old.is_folder or target.is_file())
        conditions = old.conditions if has_copy else {}
        old_size = target.stat().st_size if target.is_file() else 0
        try:
            fetched = download(self._connection, url, draft, conditions, old_size)
        except AnswerError as error:
            is_root_folder = is_root and bare_url(url).endswith("/")
            if is_root_folder and error.http_status in _NO_LISTING_STATUSES:
                with suppress(RejectedError):
                    return self._list_parquet_dataset(url, draft)
            raise
        if not fetched:
            return old

        is_listing = fetched.is_page and bare_url(fetched.url).endswith("/")
        if is_listing and not self._is_in_tree(name):
            links = listings.files_on_page(draft, fetched.url, name, self._pattern)
            if is_root and not links:
                raise SiteError(Status.ERROR, "its page lists no files that can be read")
            return _Copy(address_digest, fetched.conditions, links, is_folder=True)

        _require_data(draft, fetched)
        links = {} if self._is_in_folder(name) else self._fit_to_tree(name, old, fetched, draft)
        put_in_place(draft, target)
        # Where the root leads is the base of a tree's links, and only a whole reply tells that.
        is_redirected_tree = is_root and links and bare_url(fetched.url) != bare_url(url)
        return _Copy(address_digest, {} if is_redirected_tree else fetched.conditions, links)

    def _list_parquet_dataset(self, folder_url: str, draft: Path) -> _Copy:
        """Return the files of a folder that has no listing, from a ``_metadata`` file in it."""
        url = urljoin(folder_url, "_metadata")
        download(self._connection, url, draft, conditions={}, old_size=0)
        links = listings.files_in_parquet_metadata(draft, url, self._root_name)
        if not links:
            raise SiteError(Status.ERROR, "its _metadata names no files")
        return _Copy("", {}, links, is_folder=True)

    def _is_in_folder(self, name: str) -> bool:
        """Tell whether a copy is a member of a listed folder."""
        return name.startswith(f"{self._root_name}/")

    def _is_in_tree(self, name: str) -> bool:
        """Tell whether a copy is one that a STAC catalog links to."""
        return name != self._root_name and not self._is_in_folder(name)

    def _fit_to_tree(self, name: str, old: _Copy, fetched: Download, draft: Path) -> Links:
        """Rewrite a STAC tree's file to suit the mirror, and return what it leads to.

        A root that is no catalog is left as it is. What has plainly taken the place of a tree's
        file is refused.
        """
        document = listings.read_json(draft) or {}
        is_catalog = listings.is_catalog(document)
        if old.links and not is_catalog:
            raise RejectedError(Status.ERROR, "its reply is not a catalog")
        if self._is_in_tree(name) and not (is_catalog or listings.holds_items(document)):
            raise RejectedError(Status.ERROR, "its reply is not STAC")
        if name == self._root_name:
            self._tree_root = TreeRoot(bare_url(fetched.url), name)
        if not (is_catalog or name.startswith(f"{listings.ELSEWHERE}/")):
            return {}
        links = listings.localise(document, fetched.url, name, self._tree_root)
        try:
            draft.write_bytes(jsontext.dumps(document))
        except (TypeError, RecursionError):
            raise RejectedError(Status.ERROR, "its reply is nested too deeply") from None
        return links

    def _remove_all_but(self, names: set[str]) -> None:
        """Delete the copies that nothing leads to any more, and the folders that this empties."""
        for folder, _, file_names in os.walk(self._files_folder, topdown=False):
            for file_name in file_names:
                path = Path(folder, file_name)
                if path.relative_to(self._files_folder).as_posix() not in names:
                    path.unlink()
            with suppress(OSError):  # Only an empty folder goes.
                Path(folder).rmdir()


def _require_data(draft: Path, fetched: Download) -> None:
    """Refuse an empty reply, or a web page that has taken a file's place."""
    with draft.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).lstrip().lower()
    if not start:
        raise RejectedError(Status.ERROR, "its reply is empty")
    signs_of_a_page = (b"<",) if fetched.is_page else (b"<!doctype html", b"<html")
    if start.startswith(signs_of_a_page):
        raise RejectedError(Status.ERROR, "its reply is a web page")
