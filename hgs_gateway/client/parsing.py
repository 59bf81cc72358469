"""Read a site's reply as HGS blocks, however sloppy it is, within bounds on its size."""

import codecs
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from http import HTTPStatus
from itertools import chain

from hgs_gateway.client.failures import (
    MAX_MESSAGE_LENGTH,
    NOT_HGS,
    JsonError,
    ReplyError,
    XmlError,
    http_failure,
)
from hgs_gateway.formats.rfc822 import one_line, read_blocks
from hgs_gateway.http.messages import decode
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import Response

MAX_BLOCK_BYTES = 4 << 20
MAX_DOCUMENT_BYTES = 8 << 20
MAX_NAME_LENGTH = 200
"""How many characters are kept of the name that a site gives itself or another."""

_SIGNS_OF_HGS = {"version", "applied", "uri", "name", "error"}
_SOAP_STATUSES = (HTTPStatus.OK, HTTPStatus.BAD_REQUEST, HTTPStatus.INTERNAL_SERVER_ERROR)
_REFUSALS_OF_GET = (HTTPStatus.METHOD_NOT_ALLOWED, HTTPStatus.NOT_IMPLEMENTED)
_CHARSET = re.compile(r'charset="?(?P<name>[\w-]+)', re.IGNORECASE)
_SINGLE_BYTE_CHARSETS = ("iso", "win", "lat", "koi", "cp")
_STRAY_FIELD_NAME = re.compile(r"^\w+URI: ")  # As in "SearchURI: SearchURI: http://...".


class ParsedBlock(dict[str, list[str]]):
    """A block's values, by name in lower case, with no control codes in them."""

    @classmethod
    def of(cls, lines: list[tuple[str, str]]) -> "ParsedBlock":
        """Make one from the name and value of each line."""
        block = cls()
        for name, value in lines:
            block.setdefault(name.lower(), []).append(one_line(value))
        return block

    def first(self, name: str) -> str:
        """Return the first value of a name, or '' if there is none."""
        return self.get(name, [""])[0]

    def addresses(self, name: str) -> list[str]:
        """Return the values of a name as addresses.

        An address may have been folded over lines, or have another field's name before it.
        """
        texts = (_STRAY_FIELD_NAME.sub("", text) for text in self.get(name, ()))
        return [re.sub(r"\s", "", text) if "://" in text else text for text in texts if text]

    @property
    def is_directory_entry(self) -> bool:
        """Whether it leads to a search or to another directory."""
        return "searchuri" in self or "directoryuri" in self


def blocks_of(response: Response, max_bytes: int) -> Generator[ParsedBlock, None, None]:
    """Yield a reply's blocks as they arrive. There is at least one, though it may be empty.

    Raises SiteError for a reply that is not HGS, is too large, or reports a failure.
    """
    lines = _lines(response, max_bytes)
    first_line = next((line for line in lines if line.strip()), "")
    blocks = (ParsedBlock.of(block) for block in read_blocks(chain([first_line], lines)))
    header = ParsedBlock()
    if not (_is_json(first_line) or _is_markup(response, first_line)):
        header = next(blocks, header)
    _require_hgs(response, first_line, header)
    response.allow_more_time()
    for block in chain([header], blocks):
        if "error" in block and "uri" not in block:
            raise SiteError(Status.ERROR, block.first("error")[:MAX_MESSAGE_LENGTH])
        yield block


def _is_json(first_line: str) -> bool:
    return first_line.lstrip().startswith("{")


def _is_markup(response: Response, first_line: str) -> bool:
    """Tell whether a reply is HTML or XML."""
    return "html" in response.content_type.lower() or first_line.lstrip().startswith("<")


def _require_hgs(response: Response, first_line: str, header: ParsedBlock) -> None:
    """Raise the error that says what a reply is, unless it is an HGS answer."""
    status = response.status
    is_hgs = not _SIGNS_OF_HGS.isdisjoint(header)
    is_json = _is_json(first_line)
    is_markup = _is_markup(response, first_line)
    is_xml = is_markup and "xml" in response.content_type and "html" not in response.content_type
    if (is_xml and status in _SOAP_STATUSES) or (status in _REFUSALS_OF_GET and not is_hgs):
        raise XmlError(Status.ERROR, NOT_HGS, status)

    # A 404 is how HGS says that nothing matches. It may have no body.
    is_no_match = (
        status == HTTPStatus.NOT_FOUND and (is_hgs or not first_line) and "error" not in header
    )
    if status != HTTPStatus.OK and not is_no_match:
        raise http_failure(status, header.first("error"), header.first("x-notice"), is_json=is_json)
    if is_markup:
        raise SiteError(Status.HTML, f"open {response.url} in a browser")
    if is_json:
        raise JsonError(Status.ERROR, NOT_HGS, status)
    if not (is_hgs or is_no_match):
        raise ReplyError(Status.ERROR, NOT_HGS, status)


def _lines(response: Response, max_bytes: int) -> Iterator[str]:
    """Yield a reply's lines. Raises SiteError if it, or one block of it, is too large."""
    declared = _CHARSET.search(response.content_type)
    charset = declared["name"] if declared else ""
    total_bytes = 0
    block_bytes = 0
    unfinished_line = b""
    for chunk in chain(response.chunks, [b"\n"]):
        is_first_chunk = total_bytes == 0
        total_bytes += len(chunk)
        block_bytes += len(chunk)
        if total_bytes > max_bytes or block_bytes > MAX_BLOCK_BYTES:
            raise SiteError(Status.ERROR, "the reply is too large")
        *lines, unfinished_line = (unfinished_line + chunk).split(b"\n")
        if is_first_chunk and chunk.startswith(b"{"):
            yield "{"  # JSON may be one long line, and this is enough to know it by.
        for line in lines:
            if not line.strip():
                block_bytes = 0
            yield _decoded(line.removeprefix(codecs.BOM_UTF8), charset)


def _decoded(line: bytes, charset: str) -> str:
    """Decode a line in a declared single-byte charset, or else as UTF-8, or else as Latin-1."""
    if charset and not line.isascii() and charset.lower().startswith(_SINGLE_BYTE_CHARSETS):
        with suppress(LookupError, ValueError):
            return line.decode(charset)
    return decode(line)
