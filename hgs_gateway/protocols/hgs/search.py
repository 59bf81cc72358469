"""Search: a header, and then the records as a page or as a stream."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.notices import Code, Notice, note, warning
from hgs_gateway.model.search.summary import Total
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import PREAMBLE
from hgs_gateway.protocols.hgs.writers import ExportWriter, HgsWriter

BATCH = 128
"""How many records are written at once in a page, and at the start of a stream."""
STREAM_BATCH = 256
_IN_MEMORY = 1 << 20  # Bytes of a page that may wait in memory.
_CHUNK = 1 << 16  # Bytes that are read back from disk at once.


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    """Answer a search of the whole site, or of the catalogue or collection `key`."""
    with Search(site, may_be_partial=True) as search:
        asked = SearchRequest(site, request, key, search)
        criteria = asked.criteria
        if criteria.everywhere:
            asked.notices.append(warning(Code.SITES_IGNORED))
        writer = ExportWriter(asked, criteria.format) if criteria.format else HgsWriter(asked)
        cap = site.settings.max_records
        with search.turn():
            if cap and (criteria.limit is None or criteria.limit > cap):
                reply = _page(asked, writer, cap, if_cut=note(Code.PAGE_CAPPED, records=str(cap)))
            elif criteria.limit is None:
                reply = _stream(asked, writer)
            else:
                reply = _page(asked, writer, criteria.limit)
        # The body is read after this returns, so the reply takes over what the search holds.
        reply.on_close.append(search.resources.pop_all().close)
        return reply


def _stream(asked: SearchRequest, writer: HgsWriter) -> Reply:
    """Return every match, in a body that goes on searching as it is sent."""
    hits = asked.hits(None)
    first = list(islice(hits, BATCH))
    may_have_more = len(first) == BATCH
    if may_have_more:
        asked.search.become_long()
        expected = None if asked.criteria.cursor else asked.search.known_count()
    else:
        expected = len(first)
    header = _header(asked, expected, seen=len(first), is_all=not may_have_more)
    status = 200 if first else writer.status_when_empty
    reply = Reply(status, writer.headers(header), records=len(first))

    def texts() -> Iterator[str]:
        """Yield the body in pieces: the batch already read, then the rest as it is found."""
        yield writer.head(header) + writer.entries(first[:1])
        time.sleep(0)  # Let that reach a client or a proxy that shares this processor.
        yield writer.entries(first[1:])
        error = None
        goes_on = may_have_more
        while goes_on:
            # The turns are given up before each yield, so that a slow reader holds nobody up.
            with asked.site.long_searches.turn.taken(), asked.search.turn():
                asked.search.deadline.renew()
                batch, error = _next_batch(hits)
                text = writer.entries(batch)
            reply.records += len(batch)
            goes_on = len(batch) == STREAM_BATCH
            yield text
        yield writer.tail(error)

    reply.body = (writer.style.encode(text) for text in texts() if text)
    return reply


def _next_batch(hits: Iterator[Hit]) -> tuple[list[Hit], RequestError | None]:
    """Return a stream's next hits, and the error that cut them short, if one did.

    The status has been sent by now, so a failure can only be reported at the end of the body.
    """
    batch: list[Hit] = []
    try:
        batch.extend(islice(hits, STREAM_BATCH))  # This keeps what came before a failure.
    except Exception as failure:
        return batch, for_visitor(failure)
    return batch, None


def _page(
    asked: SearchRequest, writer: HgsWriter, limit: int, if_cut: Notice | None = None
) -> Reply:
    """Return up to `limit` matches. `if_cut` is a notice to give if there are more.

    ``X-Next`` comes before the records that decide it, so they wait: on disk, if they are many.
    """
    hits = asked.hits(limit + 1)
    encode = writer.style.encode
    waiting = _WaitingEntries(asked.search)
    count = 0
    last = None
    while batch := list(islice(hits, min(BATCH, limit - count))):
        entries = encode(writer.entries(batch))
        asked.search.deadline.renew()
        waiting.add(entries)
        count += len(batch)
        last = batch[-1]

    if last and next(hits, None):
        if if_cut:
            asked.notices.append(if_cut)
        following = asked.next_address(last)
        header = [*_header(asked, count, seen=count + 1, is_all=False), ("X-Next", following)]
    else:
        header = _header(asked, count, seen=count, is_all=True)
    head = encode(writer.head(header))
    tail = encode(writer.tail(None))
    length = len(head) + waiting.size + len(tail)
    headers = {**writer.headers(header), "Content-Length": str(length)}
    status = 200 if count else writer.status_when_empty
    return Reply(status, headers, waiting.between(head, tail), count)


class _WaitingEntries:
    """A page's encoded entries, which overflow from memory to a temporary file."""

    def __init__(self, search: Search) -> None:
        self.size = 0
        """How many bytes there are in all."""
        self._search = search
        self._chunks: list[bytes] = []
        self._file: IO[bytes] | None = None

    def add(self, entries: bytes) -> None:
        """Keep some entries. If they overflow to disk, the search counts as a long one."""
        self.size += len(entries)
        self._chunks.append(entries)
        if sum(map(len, self._chunks)) <= _IN_MEMORY:
            return
        from tempfile import TemporaryFile

        self._search.become_long()
        if self._file is None:
            self._file = self._search.resources.enter_context(TemporaryFile())  # noqa: SIM115
        self._file.writelines(self._chunks)
        self._chunks.clear()

    def between(self, head: bytes, tail: bytes) -> Iterable[bytes]:
        """Return the whole body of the reply. If it is all in memory, it is one piece."""
        if self._file is None:
            return [b"".join([head, *self._chunks, tail])]
        return chain([head], _read_back(self._file), [b"".join([*self._chunks, tail])])


def _read_back(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while chunk := file.read(_CHUNK):
        yield chunk


def _header(asked: SearchRequest, expected: int | None, *, seen: int, is_all: bool) -> Block:
    """Return the block that comes before the entries.

    `expected` is how many entries follow, if that is known. `seen` is how many matches have been
    read so far, and `is_all` says that there are no more.
    """
    header = [*PREAMBLE, ("Name", asked.name), ("Applied", " ".join(asked.applied))]
    if expected is not None:
        header.append(("EntriesExpected", str(expected)))
    if asked.criteria.count:
        header.append(_total_line(asked, seen=seen, is_all=is_all))
    header += [("X-Field-Type", f"{name}: {kind}") for name, kind in asked.types().items()]
    header += [("Comment", comment) for comment in asked.comments()]
    header += [("X-Missing", catalogue.key) for catalogue in asked.search.missing]
    return header


def _total_line(asked: SearchRequest, *, seen: int, is_all: bool) -> tuple[str, str]:
    """Return the line that says how many records match, or at least how many."""
    search = asked.search
    if is_all and not asked.criteria.cursor:
        total = Total(seen)
    else:
        total = search.count(asked.site.settings.count_seconds)
    if not total.is_exact:
        return "X-Matched-At-Least", str(max(total.matched, seen))
    if search.missing or search.is_narrowed:
        return "X-Matched-At-Least", str(total.matched)
    return "X-Matched", str(total.matched)
