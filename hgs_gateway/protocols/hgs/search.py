"""Search: a header, and then the records as a page or as a stream."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO

from hgs_gateway.engine.search import Hit
from hgs_gateway.engine.site import Site
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.protocols.common.search_request import Inquiry
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style
from hgs_gateway.protocols.hgs.writers import Drawing, ExportDrawing

BATCH = 128
STREAM_BATCH = 256
_IN_MEMORY = 1 << 20
_CHUNK = 1 << 16


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    if Style.of(request).is_html and not any(
        n.lower() == "format" and v for n, v in request.parameters()
    ):
        from hgs_gateway.web.search_page import search_page

        return search_page(site, request, key)
    with ExitStack() as stack:
        inquiry = Inquiry(site, request, key, stack)
        format, limit, cap = (
            inquiry.criteria.format,
            inquiry.criteria.limit,
            site.settings.max_records,
        )
        if inquiry.criteria.everywhere and format:
            from hgs_gateway.web.search_page import export_of_all

            return export_of_all(inquiry, ExportDrawing(inquiry, format))
        if inquiry.criteria.everywhere:
            inquiry.comments.append("sites is only for the web page and its exports.")
        drawing = ExportDrawing(inquiry, format) if format else Drawing(inquiry)
        with inquiry.turn():
            if cap and (limit is None or limit > cap):
                reply = _page(inquiry, drawing, cap, f"This site sends up to {cap} records a page.")
            else:
                reply = (
                    _stream(inquiry, drawing) if limit is None else _page(inquiry, drawing, limit)
                )
        reply.on_close.append(stack.pop_all().close)
        return reply


def _stream(inquiry: Inquiry, drawing: Drawing) -> Reply:
    hits, encode = inquiry.hits(None), drawing.style.encode
    first = list(islice(hits, BATCH))
    if len(first) == BATCH:
        inquiry.become_long()
        header = _header(inquiry, None if inquiry.criteria.bookmark else inquiry.search.count())
    else:
        header = _header(inquiry, len(first))
    reply = Reply(
        200 if first else drawing.status_when_empty, drawing.headers(header), records=len(first)
    )

    def body() -> Iterator[bytes]:
        yield encode(drawing.head(header) + drawing.entries(first[:1]))
        time.sleep(0)  # Let that reach a client or a proxy that shares this processor.
        yield encode(drawing.entries(first[1:]))
        error, more = None, len(first) == BATCH
        while more:
            batch: list[Hit] = []
            with inquiry.site.long_searches.turn.taken(), inquiry.turn():
                inquiry.search.deadline.renew()
                try:
                    batch += islice(hits, STREAM_BATCH)
                except Exception as failure:
                    error = for_visitor(failure)
                more, text = len(batch) == STREAM_BATCH, drawing.entries(batch)
            reply.records += len(batch)
            yield encode(text)
        yield encode(drawing.tail(error))

    reply.body = filter(None, body())
    return reply


def _page(inquiry: Inquiry, drawing: Drawing, limit: int, *why_cut: str) -> Reply:
    """``X-Next`` comes before the records that decide it, so they wait: on disk, if many."""
    hits, encode, count, last = inquiry.hits(limit + 1), drawing.style.encode, 0, None
    chunks: list[bytes] = []
    spool: IO[bytes] | None = None
    while batch := list(islice(hits, min(BATCH, limit - count))):
        chunks.append(encode(drawing.entries(batch)))
        count, last = count + len(batch), batch[-1]
        inquiry.search.deadline.renew()
        if sum(map(len, chunks)) > _IN_MEMORY:
            from tempfile import TemporaryFile

            inquiry.become_long()
            spool = spool or inquiry.stack.enter_context(TemporaryFile())  # noqa: SIM115
            spool.writelines(chunks)
            chunks.clear()
    following = []
    if last and next(hits, None):
        inquiry.comments += why_cut
        following = [("X-Next", inquiry.next_address(last))]
    header = _header(inquiry, count) + following
    head, rest = encode(drawing.head(header)), b"".join([*chunks, encode(drawing.tail(None))])
    length = len(head) + len(rest) + (spool.tell() if spool else 0)
    headers = {**drawing.headers(header), "Content-Length": str(length)}
    body = chain([head], _read_back(spool), [rest]) if spool else [head + rest]
    return Reply(200 if count else drawing.status_when_empty, headers, body, count)


def _header(inquiry: Inquiry, count: int | None) -> Block:
    header = [*PREAMBLE, ("Name", inquiry.name), ("Applied", " ".join(inquiry.applied))]
    if count is not None:
        header.append(("EntriesExpected", str(count)))
    header += [("Comment", remark) for remark in inquiry.remarks()]
    return header + [("X-Missing", catalogue.key) for catalogue in inquiry.search.missing]


def _read_back(spool: IO[bytes]) -> Iterator[bytes]:
    spool.seek(0)
    while chunk := spool.read(_CHUNK):
        yield chunk
