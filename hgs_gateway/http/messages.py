"""A request and a reply as plain values, which Flask and CGI both adapt to."""

from binascii import a2b_base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from encodings import normalize_encoding
from encodings.aliases import aliases
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import quote, unquote_to_bytes

from hgs_gateway.config.settings import SiteSettings
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.hashing import blake2b

MAX_QUERY_BYTES = 16 << 10
MAX_BODY_BYTES = 64 << 10
MAX_JSON_BYTES = 2 << 20  # Room for the outline of a country.
MAX_PARAMETERS = 1000

_FORM_TYPES = ("", "application/x-www-form-urlencoded", "text/plain")


class Addresses(NamedTuple):
    """Makes absolute addresses. Where a method takes a `key`, it is a catalogue's name.

    A published site has its script at `base`, and its static pages apart at `static_base`.
    """

    base: str
    static_base: str

    def directory(self, collection: str | None = None) -> str:
        """Return the address of the site's HGS directory, or of a collection's."""
        folder = f"/collections/{_segment(collection)}" if collection else ""
        return f"{self.static_base}{folder}/hgs.txt"

    def explain(self, key: str) -> str:
        """Return the address of a catalogue's Explain document."""
        return f"{self.static_base}/explain/{_segment(key)}.txt"

    def search(self, key: str | None = None) -> str:
        """Return the address for HGS searches of the whole site, or of one catalogue."""
        return self.service("search", key)

    def stac(self, key: str | None = None) -> str:
        """Return the address of the STAC API, or of a catalogue's collection in it."""
        return f"{self.base}/stac/collections/{_segment(key)}" if key else f"{self.base}/stac"

    def service(self, root: str, key: str | None = None) -> str:
        """Return the address of a protocol such as ``oai``, for the site or for one catalogue."""
        return f"{self.base}/{root}/{_segment(key)}" if key else f"{self.base}/{root}"

    def static(self, name: str) -> str:
        """Return the address of one of the search page's own files."""
        return f"{self.base}/static/{name}"

    def records(self, key: str) -> str:
        """Return what comes before a record's slug in the address of its page."""
        return f"{self.base}/record/{_segment(key)}/"


def _segment(text: str) -> str:
    return quote(text, safe="")


@dataclass(frozen=True)
class Request:
    """One HTTP request, with its body already read."""

    method: str
    path: str
    """Below the gateway's own root, decoded."""
    query: bytes
    body: bytes
    headers: Mapping[str, str]
    """By name in lower case."""
    addresses: Addresses
    client: str
    """The visitor's IP address, as seen through any trusted proxies."""
    site: SiteSettings
    as_page: Callable[["Request", Any], str] = lambda request, blocks: ""
    """Draws a reply's blocks for a browser."""

    def parameters(self) -> list[tuple[str, str]]:
        """Return the names and values in the address, and then those in a posted form."""
        return self._parameters.copy()

    @cached_property
    def _parameters(self) -> list[tuple[str, str]]:
        """The parameters, which are parsed once however many handlers ask for them."""
        pairs = _read_form(self.query)
        if self.body:
            pairs += self._posted_parameters()
        if len(pairs) > MAX_PARAMETERS:
            raise RequestError(f"A request may have up to {MAX_PARAMETERS} parameters.")
        return pairs

    def _posted_parameters(self) -> list[tuple[str, str]]:
        """Return the fields of a posted form, or raise RequestError for another kind of body."""
        content_type = self.headers.get("content-type", "")
        media_type, _, _ = content_type.partition(";")
        media_type = media_type.strip().lower()
        if media_type == "multipart/form-data":
            return _read_multipart(self.body, content_type, self.charset)
        if media_type in _FORM_TYPES:
            return _read_form(self.body.strip(), self.charset)
        raise RequestError("Post a search as application/x-www-form-urlencoded.", 415)

    @property
    def charset(self) -> str:
        """The charset that the body declares, or ''."""
        for option in self.headers.get("content-type", "").split(";"):
            name, _, value = option.partition("=")
            if name.strip().lower() == "charset":
                return value.strip(' \t"')
        return ""

    def names(self) -> set[str]:
        """Return the names of the parameters that have a value, in lower case."""
        return {name.strip().lower() for name, value in self.parameters() if value.strip()}

    def credentials(self) -> tuple[str, str] | None:
        """Return the user and password of HTTP Basic, or None. Garbled ones are both ''."""
        scheme, _, encoded = self.headers.get("authorization", "").strip().partition(" ")
        if scheme.lower() != "basic":
            return None
        try:
            user, _, password = decode(a2b_base64(encoded)).partition(":")
        except ValueError:
            return "", ""
        return user, password

    def preferred(self, header: str, offers: Sequence[str]) -> str:
        """Return the offer that a header such as ``accept`` likes best.

        Among equals, one that is named beats one that a wildcard lets in. Further ties, and a
        refusal of them all, get the first.
        """
        accepted = self.headers.get(header, "*/*")
        if accepted == "*/*":
            return offers[0]
        weights = _read_weights(accepted)

        def preference(offer: str) -> tuple[float, bool]:
            """Return the weight of an offer's most specific match, and whether it is named."""
            main_type, _, _ = offer.partition("/")
            for name in (offer, f"{main_type}/*", "*/*", "*"):
                if name in weights:
                    is_asked_by_name = name == offer and weights[name] > 0
                    return weights[name], is_asked_by_name
            return 0, False

        return max(offers, key=preference)


def _read_weights(header: str) -> dict[str, float]:
    """Return the weight of each name in a header like ``text/html, */*;q=0.1``. A bad one is 0."""
    weights = {}
    for item in header.lower().split(","):
        name, *options = (part.strip() for part in item.split(";"))
        stated = [option.removeprefix("q=") for option in options if option.startswith("q=")]
        weight = stated[0] if stated else "1"
        is_number = weight.isascii() and weight.replace(".", "", 1).isdigit()
        weights[name] = float(weight) if is_number else 0
    return weights


def decode(data: bytes, charset: str = "") -> str:
    """Return a request's bytes as text, or raise RequestError if their `charset` is wrong.

    Unless declared as something else, bytes are UTF-8 if they can be, and otherwise Latin-1.
    """
    codec = _codec_name(charset) if charset else "utf_8"
    if codec in ("ascii", "utf_8"):
        try:
            return data.decode()
        except UnicodeError:
            return data.decode("latin-1")
    unknown = f"The charset {quoted(charset)} is unknown. Use UTF-8."
    if codec not in aliases.values():  # Python has other codecs, which are no charsets.
        raise RequestError(unknown, 415)
    try:
        text = data.decode(codec)
        text.encode()  # This fails on half a surrogate pair, which UTF-7 can spell.
    except UnicodeError:
        raise RequestError(f"The request is not in its charset, {quoted(charset)}.") from None
    except LookupError:
        raise RequestError(unknown, 415) from None
    return text


def _codec_name(charset: str) -> str:
    """Return Python's name for a charset, without a look-up, which Python would remember."""
    name = normalize_encoding(charset.lower())
    return aliases.get(name, name)


def _read_form(data: bytes, charset: str = "") -> list[tuple[str, str]]:
    """Return the names and values of a query string, or of a form that is encoded like one."""

    def unescaped(text: bytes) -> str:
        return decode(unquote_to_bytes(text) if b"%" in text else text, charset)

    pairs = []
    for pair in data.replace(b"+", b" ").split(b"&"):
        if pair:
            name, _, value = pair.partition(b"=")
            pairs.append((unescaped(name), unescaped(value)))
    return pairs


def _read_multipart(body: bytes, content_type: str, charset: str) -> list[tuple[str, str]]:
    from hgs_gateway.http.multipart import read_parts  # Late, because it imports `email`.

    parts = read_parts(body, content_type)
    return [(part.name, decode(part.content, part.charset or charset)) for part in parts]


class Reply:
    """A reply, whose body may be a stream. Whoever sends it must close it, sent or not.

    `records` is how many records have been sent so far. `close` calls each of `on_close` once.
    """

    def __init__(
        self,
        status: int,
        headers: dict[str, str],
        body: Iterable[bytes] = (),
        records: int = 0,
        on_close: list[Callable[[], object]] | None = None,
    ) -> None:
        self.status = status
        self.headers = headers
        self.body = body
        self.records = records
        self.on_close = [] if on_close is None else on_close

    @property
    def status_line(self) -> str:
        """The status with its phrase, such as ``404 Not Found``."""
        if self.status == 200:
            return "200 OK"
        from http import HTTPStatus  # Late, so that most CGI requests never build this enum.

        return f"{self.status} {HTTPStatus(self.status).phrase}"

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.body)

    def close(self) -> None:
        while self.on_close:
            callback = self.on_close.pop(0)
            callback()


def whole_reply(status: int, headers: dict[str, str], body: bytes, records: int = 0) -> Reply:
    """Return a reply whose body is all at hand, so that its length can be stated."""
    return Reply(status, {**headers, "Content-Length": str(len(body))}, [body], records)


def cacheable(
    request: Request, headers: dict[str, str], body: bytes, seconds: int, modified: float
) -> Reply:
    """Return a 200 that may be cached for `seconds`, or a 304 if the client has it already.

    `modified` is when the content last changed, in seconds since 1970.
    """
    from email.utils import formatdate

    digest = blake2b(headers["Content-Type"].encode() + body, digest_size=12).hexdigest()
    headers = {
        **headers,
        "ETag": f'"{digest}"',
        "Cache-Control": f"max-age={seconds}",
        "Last-Modified": formatdate(modified, usegmt=True),
    }
    if _has_current_copy(request, digest, modified):
        del headers["Content-Type"]
        return Reply(304, headers)
    return whole_reply(200, headers, body)


def _has_current_copy(request: Request, digest: str, modified: float) -> bool:
    """Tell whether the client's copy is current: by its entity tags, or with none by its date."""
    from email.utils import mktime_tz, parsedate_tz

    tags = request.headers.get("if-none-match")
    if tags is not None:
        # Proxies that compress mark a tag as weak, and Apache adds "-gzip" before its last quote.
        return tags.strip() == "*" or f'"{digest}' in tags
    since = parsedate_tz(request.headers.get("if-modified-since", ""))
    try:
        return since is not None and int(modified) <= mktime_tz(since)
    except (ValueError, OverflowError):
        return False
