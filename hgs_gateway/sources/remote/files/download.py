"""Bring one file up to date from its address. The copy is replaced only by a whole reply."""

import filecmp
import os
import shutil
import time
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.sources.remote.connection import Connection

MAX_BYTES = 32 << 30
_MAX_SILENT_SECONDS = 240
_SECONDS_BETWEEN_RENEWALS = 1
_SPARE_DISK_BYTES = 256 << 20
_BACKDATING_NANOSECONDS = 60 * 10**9
_HEADERS_THAT_MARK_AN_END = ("Content-Length", "Transfer-Encoding", "Content-Encoding")


class Download(NamedTuple):
    """What is known of a file that has just been fetched."""

    url: str
    """The address that answered."""
    is_page: bool
    """Whether it is said to be HTML."""
    conditions: dict[str, str]
    """The headers that ask for it again only if it has changed."""


def download(
    connection: Connection, url: str, draft: Path, conditions: dict[str, str], old_size: int
) -> Download | None:
    """Fetch a file into `draft`, or return None if it is unchanged. Raises SiteError.

    `conditions` and `old_size` are those of the present copy, or empty and 0 if there is none.
    """
    deadline = Deadline(_MAX_SILENT_SECONDS)
    last_size = old_size

    def read(response: Response) -> Download | None:
        """Save one reply. Raising CutShortError has the connection ask again."""
        nonlocal last_size
        if response.status == HTTPStatus.NOT_MODIFIED:
            if not conditions:
                raise SiteError(Status.ERROR, "HTTP 304, though nothing was asked of its age")
            return None
        size = _save(response, draft, deadline)
        is_size_repeated = size == last_size
        last_size = size
        # With nothing to mark its end, a reply that has shrunk must come twice alike.
        has_end = any(name in response.headers for name in _HEADERS_THAT_MARK_AN_END)
        if size < old_size and not (has_end or is_size_repeated):
            raise CutShortError
        media_type, _, _ = response.content_type.partition(";")
        return Download(response.url, "html" in media_type.lower(), _conditions_of(response))

    return connection.request(url, read, deadline, headers={"Accept": "*/*"} | conditions)


def _conditions_of(response: Response) -> dict[str, str]:
    """Return the headers that will ask for this file again only if it has changed."""
    headers = response.headers
    conditions = {}
    if "ETag" in headers:
        conditions["If-None-Match"] = headers["ETag"]
    # A file that changed in the second in which it was sent may change again in that second.
    if "Last-Modified" in headers and headers["Last-Modified"] != headers.get("Date"):
        conditions["If-Modified-Since"] = headers["Last-Modified"]
    return conditions


def _save(response: Response, path: Path, deadline: Deadline) -> int:
    """Write a reply to a file, and return its size. The deadline is renewed as the bytes come."""
    size = 0
    with path.open("wb") as file:
        free_bytes = shutil.disk_usage(path.parent).free
        room = min(MAX_BYTES, max(0, free_bytes - _SPARE_DISK_BYTES))
        for chunk in response.chunks:
            size += len(chunk)
            if size > room:
                why = f"it is larger than the {room:,} bytes allowed for it"
                raise SiteError(Status.ERROR, why)
            file.write(chunk)
            if deadline.remaining() < deadline.seconds - _SECONDS_BETWEEN_RENEWALS:
                deadline.renew()
                response.allow_more_time()
    return size


def put_in_place(draft: Path, target: Path) -> None:
    """Make a draft the copy. One that is the same is left alone, and so is not indexed again."""
    if target.is_file() and filecmp.cmp(draft, target, shallow=False):
        return
    # At the server, a folder may have become a file, or a file a folder.
    if target.is_dir():
        shutil.rmtree(target)
    for folder in target.parents:
        if folder.is_file():
            folder.unlink()
    target.parent.mkdir(parents=True, exist_ok=True)
    # It is whole, so it is dated back, and nothing need wait for it to settle.
    past = time.time_ns() - _BACKDATING_NANOSECONDS
    os.utime(draft, ns=(past, past))
    draft.replace(target)
