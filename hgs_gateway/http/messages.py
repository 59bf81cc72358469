"""A request and a reply as plain values, which Flask and CGI both adapt to."""

from binascii import a2b_base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from encodings import normalize_encoding
from encodings.aliases import aliases
from functools import cached_property
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, unquote_to_bytes

from hgs_gateway.config.settings import SiteSettings
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.hashing import blake2b

MAX_QUERY_BYTES = 16 << 10
MAX_BODY_BYTES = 64 << 10
MAX_JSON_BYTES = 2 << 20  # Room for the outline of a country.
MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Addresses:
    """Makes absolute addresses. A published site keeps its static pages apart from its script."""

    base: str
    static_base: str

    def directory(self, collection: str | None = None) -> str:
        folder = f"/collections/{_segment(collection)}" if collection else ""
        return f"{self.static_base}{folder}/hgs.txt"

    def explain(self, key: str) -> str:
        return f"{self.static_base}/explain/{_segment(key)}.txt"

    def search(self, key: str | None = None) -> str:
        return f"{self.base}/search/{_segment(key)}" if key else f"{self.base}/search"

    def stac(self, key: str | None = None) -> str:
        return f"{self.base}/stac" + (f"/collections/{_segment(key)}" if key else "")

    def service(self, root: str, key: str | None = None) -> str:
        return f"{self.base}/{root}" + (f"/{_segment(key)}" if key else "")

    def static(self, name: str) -> str:
        return f"{self.base}/static/{name}"

    def records(self, key: str) -> str:
        return f"{self.base}/record/{_segment(key)}/"


def _segment(text: str) -> str:
    return quote(text, safe="")


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    """Below the gateway's own root, decoded."""
    query: bytes
    body: bytes
    headers: Mapping[str, str]
    """By name in lower case."""
    addresses: Addresses
    client: str
    site: SiteSettings
    as_page: Callable[["Request", Any], str] = lambda request, blocks: ""
    """Draws a reply's blocks for a browser."""

    def parameters(self) -> list[tuple[str, str]]:
        """The names and values in the address and then in a posted form."""
        return self._parameters.copy()

    @cached_property
    def _parameters(self) -> list[tuple[str, str]]:
        pairs = _form(self.query)
        content_type = self.headers.get("content-type", "")
        kind = content_type.partition(";")[0].strip().lower()
        if self.body and kind == "multipart/form-data":
            pairs += _multipart(self.body, content_type, self.charset)
        elif self.body and kind in ("", "application/x-www-form-urlencoded", "text/plain"):
            pairs += _form(self.body.strip(), self.charset)
        elif self.body:
            raise RequestError("Post a search as application/x-www-form-urlencoded.", 415)
        if len(pairs) > MAX_PARAMETERS:
            raise RequestError(f"A request may have up to {MAX_PARAMETERS} parameters.")
        return pairs

    @property
    def charset(self) -> str:
        """That of the body, if it declares one."""
        options = (part.partition("=") for part in self.headers.get("content-type", "").split(";"))
        return next((v.strip(' \t"') for n, _, v in options if n.strip().lower() == "charset"), "")

    def names(self) -> set[str]:
        """Of the parameters that have a value, in lower case."""
        return {name.strip().lower() for name, value in self.parameters() if value.strip()}

    def credentials(self) -> tuple[str, str] | None:
        """The user and password of HTTP Basic, if the request has them."""
        scheme, _, encoded = self.headers.get("authorization", "").strip().partition(" ")
        if scheme.lower() != "basic":
            return None
        try:
            user, _, password = decode(a2b_base64(encoded)).partition(":")
        except ValueError:
            return "", ""
        return user, password

    def preferred(self, header: str, offers: Sequence[str]) -> str:
        """The offer that an ``Accept`` header likes best. Ties and refusals get the first."""
        if (given := self.headers.get(header, "*/*")) == "*/*":
            return offers[0]
        liking = {}
        for item in given.lower().split(","):
            name, *options = (part.strip() for part in item.split(";"))
            weight = next((option[2:] for option in options if option.startswith("q=")), "1")
            is_number = weight.isascii() and weight.replace(".", "", 1).isdigit()
            liking[name] = float(weight) if is_number else 0

        def weight_of(offer: str) -> tuple[float, bool]:
            for name in offer, offer.partition("/")[0] + "/*", "*/*", "*":
                if name in liking:
                    return liking[name], name == offer and liking[name] > 0
            return 0, False

        return max(offers, key=weight_of)


def decode(data: bytes, charset: str = "") -> str:
    """Unless declared as something else, bytes are UTF-8 if they can be, and otherwise Latin-1."""
    if not charset and data.isascii():
        return data.decode()
    name = normalize_encoding(charset.lower()) if charset else "ascii"
    try:
        if (name := aliases.get(name, name)) in ("ascii", "utf_8"):
            return data.decode()
        if name in aliases.values():  # Python has other codecs, which are no charsets.
            return data.decode(name).encode().decode()  # UTF-7 can spell half a character.
    except UnicodeError:
        if name in ("ascii", "utf_8"):
            return data.decode("latin-1")
        raise RequestError(f"The request is not in its charset, {quoted(charset)}.") from None
    except LookupError:
        pass
    raise RequestError(f"The charset {quoted(charset)} is unknown. Use UTF-8.", 415)


def _form(data: bytes, charset: str = "") -> list[tuple[str, str]]:
    def text(escaped: bytes) -> str:
        return decode(unquote_to_bytes(escaped) if b"%" in escaped else escaped, charset)

    pairs = (pair.partition(b"=") for pair in data.replace(b"+", b" ").split(b"&") if pair)
    return [(text(name), text(value)) for name, _, value in pairs]


def _multipart(body: bytes, content_type: str, charset: str) -> list[tuple[str, str]]:
    from hgs_gateway.http.multipart import read_parts

    parts = read_parts(body, content_type)
    return [(part.name, decode(part.content, part.charset or charset)) for part in parts]


@dataclass
class Reply:
    """Whoever sends it must close it, sent or not."""

    status: int
    headers: dict[str, str]
    body: Iterable[bytes] = ()
    records: int = 0
    """How many records have been sent so far."""
    on_close: list[Callable[[], object]] = field(default_factory=list)

    @property
    def status_line(self) -> str:
        return f"{self.status} {HTTPStatus(self.status).phrase}"

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.body)

    def close(self) -> None:
        while self.on_close:
            self.on_close.pop(0)()


def whole_reply(status: int, headers: dict[str, str], body: bytes, records: int = 0) -> Reply:
    return Reply(status, {**headers, "Content-Length": str(len(body))}, [body], records)


def cacheable(
    request: Request, headers: dict[str, str], body: bytes, seconds: int, modified: float
) -> Reply:
    """A 200 that may be cached, or a 304 if the client has it already."""
    from email.utils import formatdate, mktime_tz, parsedate_tz

    tag = f'"{blake2b(headers["Content-Type"].encode() + body, digest_size=12).hexdigest()}"'
    headers = {**headers, "ETag": tag, "Cache-Control": f"max-age={seconds}"}
    headers["Last-Modified"] = formatdate(modified, usegmt=True)
    if (held := request.headers.get("if-none-match")) is not None:
        # Proxies that compress mark a tag as weak, and Apache adds "-gzip" inside it.
        unchanged = held.strip() == "*" or tag[:-1] in held
    else:
        since = parsedate_tz(request.headers.get("if-modified-since", ""))
        try:
            unchanged = since is not None and int(modified) <= mktime_tz(since)
        except (ValueError, OverflowError):
            unchanged = False
    if unchanged:
        return Reply(304, {name: headers[name] for name in headers if name != "Content-Type"})
    return whole_reply(200, headers, body)
