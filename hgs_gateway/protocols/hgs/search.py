"""Search: a header, and then the records as a page or as a stream."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, nullcontext
from itertools import chain, islice
from typing import IO
from urllib.parse import urlencode

from hgs_gateway.errors import RequestError
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.query import Query
from hgs_gateway.protocols.failures import for_visitor
from hgs_gateway.protocols.hgs.asking import ask
from hgs_gateway.protocols.hgs.criteria import Criteria, read_criteria
from hgs_gateway.protocols.hgs.cursor import write_cursor
from hgs_gateway.protocols.hgs.entries import write_entry
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style
from hgs_gateway.protocols.hgs.rfc822 import Block, write_block
from hgs_gateway.protocols.http import Reply, Request
from hgs_gateway.searching import Hit, Search, bookmark
from hgs_gateway.site import Site

BATCH = 128
STREAM_BATCH = 256
_IN_MEMORY = 1 << 20
_CHUNK = 1 << 16


class Drawing:
    """A search's reply as HGS text. A web page overrides the three parts."""

    def __init__(self, request: Request, criteria: Criteria, *, named: bool) -> None:
        self.request, self.criteria, self._named = request, criteria, named
        self._query = Query(criteria.area, after=criteria.after, before=criteria.before)

    def head(self, header: Block) -> str:
        return write_block(header)

    def entries(self, hits: list[Hit]) -> str:
        addresses, named = self.request.addresses, self._named
        return "".join([write_entry(hit, addresses, self._query, named=named) for hit in hits])

    def tail(self, header: Block, error: RequestError | None) -> str:
        return "\n" + write_block([("Error", str(error))]) if error else ""


def search(site: Site, request: Request, key: str | None) -> Reply:
    with ExitStack() as stack:
        answer = _Answer(site, request, key, stack)
        with answer.turn():
            reply = answer.reply()
        reply.on_close.append(stack.pop_all().close)
        return reply


class _Answer:
    def __init__(self, site: Site, request: Request, key: str | None, stack: ExitStack) -> None:
        self._site, self._request, self._key, self._stack = site, request, key, stack
        self._name, catalogues, some_are_closed = site.searchable(key)
        self._is_long = False
        # A database works while its thread waits, so only searches of indexes take turns.
        self.turn = site.turn.taken if all(c.is_indexed for c in catalogues) else nullcontext
        self._criteria = read_criteria(request.parameters(), time.time_ns() // 1000)
        self._search = Search(Deadline(site.settings.search_seconds, self._become_long))
        self._applied, comments = ask(self._search, catalogues, self._criteria)
        self._comments = self._criteria.comments + comments
        if some_are_closed:
            self._comments.append("Catalogues that are closed to you were not searched.")
        self._style = Style.of(request)
        drawing = Drawing
        if self._style.is_html:
            from hgs_gateway.web.results import PageDrawing as drawing
        self._drawing = drawing(request, self._criteria, named=len(catalogues) > 1)

    def reply(self) -> Reply:
        limit, cap = self._criteria.limit, self._site.settings.max_records
        if cap and (limit is None or limit > cap):
            return self._page(cap, f"This site sends up to {cap} records a page.")
        return self._stream() if limit is None else self._page(limit)

    def _become_long(self) -> None:
        if not self._is_long:
            self._stack.enter_context(self._site.long_searches.place(self._request.client))
            self._is_long = True

    def _hits(self, limit: int | None) -> Iterator[Hit]:
        return self._stack.enter_context(closing(self._search.hits(self._criteria.bookmark, limit)))

    def _stream(self) -> Reply:
        hits = self._hits(None)
        first = list(islice(hits, BATCH))
        if len(first) == BATCH:
            self._become_long()
        header = self._header(len(first) if len(first) < BATCH else None)
        reply = Reply(self._status(len(first)), self._style.headers(), records=len(first))

        def body() -> Iterator[bytes]:
            yield self._style.encode(self._drawing.head(header) + self._drawing.entries(first[:1]))
            time.sleep(0)  # Let that reach a client or a proxy that shares this processor.
            yield self._style.encode(self._drawing.entries(first[1:]))
            error, more = None, len(first) == BATCH
            while more:
                batch: list[Hit] = []
                with self._site.long_searches.turn.taken(), self.turn():
                    self._search.deadline.renew()
                    try:
                        batch += islice(hits, STREAM_BATCH)
                    except Exception as failure:
                        error = for_visitor(failure)
                    more, text = len(batch) == STREAM_BATCH, self._drawing.entries(batch)
                reply.records += len(batch)
                yield self._style.encode(text)
            yield self._style.encode(self._drawing.tail(header, error))

        reply.body = filter(None, body())
        return reply

    def _page(self, limit: int, *why_cut: str) -> Reply:
        """``X-Next`` comes before the records that decide it, so they wait: on disk, if many."""
        hits, count, last = self._hits(limit + 1), 0, None
        chunks: list[bytes] = []
        spool: IO[bytes] | None = None
        while batch := list(islice(hits, min(BATCH, limit - count))):
            chunks.append(self._style.encode(self._drawing.entries(batch)))
            count, last = count + len(batch), batch[-1]
            self._search.deadline.renew()
            if sum(map(len, chunks)) > _IN_MEMORY:
                from tempfile import TemporaryFile

                self._become_long()
                spool = spool or self._stack.enter_context(TemporaryFile())  # noqa: SIM115
                spool.writelines(chunks)
                chunks.clear()
        if last and next(hits, None):
            self._comments += why_cut
            header = [*self._header(None, limit), ("X-Next", self._next_address(last))]
        else:
            header = self._header(count)
        head = self._style.encode(self._drawing.head(header))
        rest = b"".join([*chunks, self._style.encode(self._drawing.tail(header, None))])
        length = len(head) + len(rest) + (spool.tell() if spool else 0)
        headers = {**self._style.headers(), "Content-Length": str(length)}
        body = chain([head], _read_back(spool), [rest]) if spool else [head + rest]
        return Reply(self._status(count), headers, body, count)

    def _status(self, count: int) -> int:
        return 200 if count else 404

    def _header(self, count: int | None, limit: int | None = None) -> Block:
        """`count` is the number of records in this reply, if they are the last."""
        header = [*PREAMBLE, ("Name", self._name), ("Applied", " ".join(self._applied))]
        if limit is not None:
            count = limit
        elif count is None and not self._criteria.bookmark:
            count = self._search.count()
        if count is not None:
            header.append(("EntriesExpected", str(count)))
        missing = [
            f"{c.name} is missing from this reply. {e}" for c, e in self._search.missing.items()
        ]
        return header + [("Comment", comment) for comment in self._comments + missing]

    def _next_address(self, last: Hit) -> str:
        given = self._criteria.given | {"cursor": [write_cursor(bookmark(last))]}
        return f"{self._request.addresses.search(self._key)}?{urlencode(given, doseq=True)}"


def _read_back(spool: IO[bytes]) -> Iterator[bytes]:
    spool.seek(0)
    while chunk := spool.read(_CHUNK):
        yield chunk
