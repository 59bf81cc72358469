"""Bring one file up to date from its address. The copy is replaced only by a whole reply."""

import filecmp
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.sources.remote.connection import Connection

MAX_BYTES = 32 << 30
_SILENT_SECONDS = 240
_RENEW_SECONDS = 1
_SPARE_BYTES = 256 << 20
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class Download(NamedTuple):
    url: str
    """The address that answered."""
    is_page: bool
    """Whether it is said to be HTML."""
    conditions: dict[str, str]
    """The headers that ask for it again only if it has changed."""


def download(
    connection: Connection, url: str, draft: Path, conditions: dict[str, str], old_size: int
) -> Download | None:
    """Into `draft`, unless it is unchanged. Raises SiteError."""
    deadline, sizes = Deadline(_SILENT_SECONDS), [old_size]

    def read(response: Response) -> Download | None:
        headers = response.headers
        if response.status == 304:
            if not conditions:
                raise SiteError(Status.ERROR, "HTTP 304, though nothing was asked of its age")
            return None
        with draft.open("wb") as file:
            sizes.append(_copy(response, file.write, deadline, draft.parent))
        # With nothing to mark its end, a reply that has shrunk must come twice alike.
        has_end = any(
            x in headers for x in ("Content-Length", "Transfer-Encoding", "Content-Encoding")
        )
        if not has_end and sizes[-1] < old_size and sizes[-1] != sizes[-2]:
            raise CutShortError
        found = {asked: headers[given] for given, asked in _CONDITIONS.items() if given in headers}
        if headers.get("Last-Modified") == headers.get("Date"):  # It may change again that second.
            found.pop("If-Modified-Since", None)
        return Download(
            response.url, "html" in response.content_type.partition(";")[0].lower(), found
        )

    return connection.request(url, read, deadline, None, {"Accept": "*/*"} | conditions)


def _copy(
    response: Response, write: Callable[[bytes], int], deadline: Deadline, folder: Path
) -> int:
    size, room = 0, min(MAX_BYTES, max(0, shutil.disk_usage(folder).free - _SPARE_BYTES))
    for chunk in response.chunks:
        if (size := size + len(chunk)) > room:
            raise SiteError(Status.ERROR, f"it is larger than the {room:,} bytes allowed for it")
        write(chunk)
        if deadline.remaining() < deadline.seconds - _RENEW_SECONDS:
            deadline.renew()
            response.allow_more_time()
    return size


def put_in_place(draft: Path, target: Path) -> None:
    """A copy that is the same is left alone, so that it is not indexed again."""
    if target.is_file() and filecmp.cmp(draft, target, shallow=False):
        return
    if target.is_dir():
        shutil.rmtree(target)
    for folder in target.parents:
        if folder.is_file():
            folder.unlink()
    target.parent.mkdir(parents=True, exist_ok=True)
    # It is whole, so nothing need wait for it to settle.
    os.utime(draft, ns=(past := time.time_ns() - 60 * 10**9, past))
    draft.replace(target)
