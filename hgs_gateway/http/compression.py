"""Compress a reply for a client that asks."""

from collections.abc import Iterable, Iterator

from hgs_gateway.http.messages import Reply, Request

_LEAST_BYTES = 1000
_COMPRESSIBLE_TYPES = ("text/", "application/", "image/svg")
_LEVEL = 3
_GZIP_WBITS = 31  # This asks zlib for the gzip format, with its largest window.


def compress(request: Request, reply: Reply) -> None:
    """Change a reply to gzip, if it is worth that and the client accepts it."""
    if not _is_worth_compressing(reply):
        return
    headers = reply.headers
    vary = headers.get("Vary")
    headers["Vary"] = f"{vary}, Accept-Encoding" if vary else "Accept-Encoding"
    if request.preferred("accept-encoding", ["none", "gzip"]) != "gzip":
        return
    import zlib  # Late, so that a CGI request which does not ask for gzip never loads it.

    headers["Content-Encoding"] = "gzip"
    if "ETag" in headers:  # The bytes are no longer those that it names, so it becomes weak.
        headers["ETag"] = f"W/{headers['ETag']}"
    if headers.get("Content-Length"):
        compressed = zlib.compress(b"".join(reply.body), _LEVEL, _GZIP_WBITS)
        reply.body = [compressed]
        headers["Content-Length"] = str(len(compressed))
    else:
        reply.body = _compressed_stream(reply.body)


def _is_worth_compressing(reply: Reply) -> bool:
    """Tell whether a reply is of a type that shrinks, is not encoded yet, and is not short."""
    headers = reply.headers
    if reply.status == 304 or "Content-Encoding" in headers:
        return False
    if not headers.get("Content-Type", "").startswith(_COMPRESSIBLE_TYPES):
        return False
    length = headers.get("Content-Length")
    return not length or int(length) >= _LEAST_BYTES


def _compressed_stream(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Compress chunks so that the client can read each one as soon as it comes."""
    import zlib

    compressor = zlib.compressobj(_LEVEL, wbits=_GZIP_WBITS)
    for chunk in chunks:
        yield compressor.compress(chunk) + compressor.flush(zlib.Z_SYNC_FLUSH)
    yield compressor.flush()
