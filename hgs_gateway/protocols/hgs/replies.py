"""Draw HGS blocks as the client prefers them: for machines, as plain text, or as a page."""

import unicodedata
from dataclasses import dataclass

from hgs_gateway.errors import RequestError
from hgs_gateway.formats.hgs_values import HGS_VERSION
from hgs_gateway.formats.notices import NoticeError, write_notice
from hgs_gateway.formats.rfc822 import Block, write_blocks
from hgs_gateway.http.messages import Reply, Request, cacheable, whole_reply
from hgs_gateway.version import __version__

PREAMBLE: Block = [("Version", HGS_VERSION), ("Engine", f"hgs-gateway {__version__}")]
_TYPES = ("text/x-hgs", "text/html", "text/plain")
_CHARSETS = ("utf-8", "iso-8859-1", "latin-1", "latin1")


@dataclass(frozen=True)
class Style:
    """The media type and the character set of a reply."""

    media_type: str = "text/x-hgs"
    charset: str = "utf-8"

    @classmethod
    def of(cls, request: Request | None) -> "Style":
        """Return the style that a request's Accept headers prefer, or without one, the usual."""
        if request is None:
            return cls()
        takes_utf8 = request.preferred("accept-charset", _CHARSETS) == "utf-8"
        return cls(request.preferred("accept", _TYPES), "utf-8" if takes_utf8 else "iso-8859-1")

    @property
    def is_html(self) -> bool:
        return self.media_type == "text/html"

    def headers(self) -> dict[str, str]:
        return {
            "Content-Type": f"{self.media_type}; charset={self.charset}",
            "Vary": "Accept, Accept-Charset",
        }

    def encode(self, text: str) -> bytes:
        """Encode a text. What Latin-1 lacks becomes "?", or in a page a character reference."""
        if self.charset == "utf-8":
            return text.encode("utf-8", "replace")
        errors = "xmlcharrefreplace" if self.is_html else "replace"
        return unicodedata.normalize("NFC", text).encode(self.charset, errors)

    def document(self, request: Request | None, blocks: list[Block]) -> bytes:
        """Return some blocks as the whole body of a reply."""
        if self.is_html and request:
            return self.encode(request.as_page(request, blocks))
        return self.encode(write_blocks(blocks))


def described(name: str, description: str, uri: str) -> Block:
    """Return the lines that describe something, leaving out the empty ones."""
    optional = [("Description", description), ("URI", uri)]
    return [("Name", name), *((field, value) for field, value in optional if value)]


def cacheable_blocks(request: Request, blocks: list[Block], seconds: int, changed: float) -> Reply:
    """Return blocks as a reply that may be cached for `seconds`. `changed` is a Unix time."""
    style = Style.of(request)
    return cacheable(request, style.headers(), style.document(request, blocks), seconds, changed)


def error_reply(request: Request | None, error: RequestError) -> Reply:
    """Return an error as an HGS block. If it is a notice, other gateways get its code too."""
    style = Style.of(request)
    block = [*PREAMBLE, ("Error", str(error))]
    if isinstance(error, NoticeError) and not style.is_html:
        block.append(("X-Notice", write_notice(error.notice)))
    body = style.document(request, [block])
    return whole_reply(error.status, {**style.headers(), **error.headers}, body)
