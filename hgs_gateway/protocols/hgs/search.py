"""Search: a header, and then the records as a page or as a stream."""

import time
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Site
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.notices import Code, Notice, note, warning
from hgs_gateway.model.search.summary import Total
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import PREAMBLE
from hgs_gateway.protocols.hgs.writers import ExportWriter, HgsWriter

BATCH = 128
STREAM_BATCH = 256
_IN_MEMORY = 1 << 20
_CHUNK = 1 << 16


def search(site: Site, request: Request, key: str | None = None) -> Reply:
    with Search(site, may_be_partial=True) as search:
        asked, cap = SearchRequest(site, request, key, search), site.settings.max_records
        format, limit = asked.criteria.format, asked.criteria.limit
        if asked.criteria.everywhere:
            asked.notices.append(warning(Code.SITES_IGNORED))
        writer = ExportWriter(asked, format) if format else HgsWriter(asked)
        with asked.search.turn():
            if cap and (limit is None or limit > cap):
                reply = _page(asked, writer, cap, note(Code.PAGE_CAPPED, records=str(cap)))
            else:
                reply = _stream(asked, writer) if limit is None else _page(asked, writer, limit)
        reply.on_close.append(search.resources.pop_all().close)
        return reply


def _stream(asked: SearchRequest, writer: HgsWriter) -> Reply:
    hits, encode = asked.hits(None), writer.style.encode
    first = list(islice(hits, BATCH))
    if len(first) == BATCH:
        asked.search.become_long()
        header = _header(
            asked, None if asked.criteria.cursor else asked.search.known_count(), BATCH
        )
    else:
        header = _header(asked, len(first), len(first), is_all=True)
    reply = Reply(
        200 if first else writer.status_when_empty, writer.headers(header), records=len(first)
    )

    def body() -> Iterator[bytes]:
        yield encode(writer.head(header) + writer.entries(first[:1]))
        time.sleep(0)  # Let that reach a client or a proxy that shares this processor.
        yield encode(writer.entries(first[1:]))
        error, more = None, len(first) == BATCH
        while more:
            batch: list[Hit] = []
            with asked.site.long_searches.turn.taken(), asked.search.turn():
                asked.search.deadline.renew()
                try:
                    batch += islice(hits, STREAM_BATCH)
                except Exception as failure:
                    error = for_visitor(failure)
                more, text = len(batch) == STREAM_BATCH, writer.entries(batch)
            reply.records += len(batch)
            yield encode(text)
        yield encode(writer.tail(error))

    reply.body = filter(None, body())
    return reply


def _page(asked: SearchRequest, writer: HgsWriter, limit: int, *why_cut: Notice) -> Reply:
    """``X-Next`` comes before the records that decide it, so they wait: on disk, if many."""
    hits, encode, count, last = asked.hits(limit + 1), writer.style.encode, 0, None
    chunks: list[bytes] = []
    spool: IO[bytes] | None = None
    while batch := list(islice(hits, min(BATCH, limit - count))):
        chunks.append(encode(writer.entries(batch)))
        count, last = count + len(batch), batch[-1]
        asked.search.deadline.renew()
        if sum(map(len, chunks)) > _IN_MEMORY:
            from tempfile import TemporaryFile

            asked.search.become_long()
            spool = spool or asked.search.resources.enter_context(TemporaryFile())  # noqa: SIM115
            spool.writelines(chunks)
            chunks.clear()
    following = []
    if last and next(hits, None):
        asked.notices += why_cut
        following = [("X-Next", asked.next_address(last))]
    header = _header(asked, count, count + bool(following), is_all=not following) + following
    head, rest = encode(writer.head(header)), b"".join([*chunks, encode(writer.tail(None))])
    length = len(head) + len(rest) + (spool.tell() if spool else 0)
    headers = {**writer.headers(header), "Content-Length": str(length)}
    body = chain([head], _read_back(spool), [rest]) if spool else [head + rest]
    return Reply(200 if count else writer.status_when_empty, headers, body, count)


def _header(asked: SearchRequest, count: int | None, seen: int, *, is_all: bool = False) -> Block:
    header = [*PREAMBLE, ("Name", asked.name), ("Applied", " ".join(asked.applied))]
    if count is not None:
        header.append(("EntriesExpected", str(count)))
    if asked.criteria.count:
        is_known = is_all and not asked.criteria.cursor
        total = Total(seen) if is_known else asked.search.count(asked.site.settings.count_seconds)
        is_exact = total.is_exact and not (asked.search.missing or asked.search.is_narrowed)
        matched = total.matched if total.is_exact else max(total.matched, seen)
        header.append(("X-Matched" if is_exact else "X-Matched-At-Least", str(matched)))
    header += [("X-Field-Type", f"{name}: {kind}") for name, kind in asked.types().items()]
    header += [("Comment", comment) for comment in asked.comments()]
    return header + [("X-Missing", catalogue.key) for catalogue in asked.search.missing]


def _read_back(spool: IO[bytes]) -> Iterator[bytes]:
    spool.seek(0)
    while chunk := spool.read(_CHUNK):
        yield chunk
