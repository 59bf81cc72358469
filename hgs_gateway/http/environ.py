"""Make a `Request` from the variables that WSGI and CGI have in common."""

import re
from collections.abc import Callable, Mapping
from ipaddress import IPv6Address, ip_address, ip_network
from typing import Any
from urllib.parse import quote, unquote

from hgs_gateway.config.settings import SiteSettings
from hgs_gateway.errors import RequestError
from hgs_gateway.http.messages import (
    MAX_BODY_BYTES,
    MAX_QUERY_BYTES,
    Addresses,
    Request,
    decode,
)

_HOST = re.compile(
    r"(?:[\w.~-]+|\[(?P<ipv6>[0-9a-f:.]+)\])(?::(?P<port>\d{1,5}))?", re.ASCII | re.IGNORECASE
)
_HAS_AREA = rb"(?:^|&)intersects=[^&]"
# A proxy may write an address with its port: "[::1]:4711", "[::1]" or "127.0.0.1:4711".
_ADDRESS_WITH_PORT = r"^\[(?P<ipv6>.*)\](?::\d+)?$|^(?P<ipv4>[\d.]+):\d+$"
_MAX_HOST_LENGTH = 300  # DNS allows 253, and a port follows.
_MAX_PORT = 65535
_MAX_LENGTH_DIGITS = 19
_SAFE_IN_PATH = "/~:@!$&'()*+,;="


def read_request(
    environ: Mapping[str, Any],
    read: Callable[[int], bytes],
    site: SiteSettings,
    *,
    cgi: bool = False,
    max_body: int = MAX_BODY_BYTES,
) -> Request:
    """Return the request that `environ` describes. Raise RequestError if it is bad or too large.

    Values in `environ` are bytes decoded as Latin-1, as WSGI has them. `read` gives up to so many
    bytes of the body.
    """
    headers = _headers(environ)
    query = _query(environ)
    client, forwarded = through_proxies(environ.get("REMOTE_ADDR", ""), headers, site)
    base = _base_address(environ, site, forwarded, cgi=cgi)
    method = environ.get("REQUEST_METHOD", "GET").upper()
    return Request(
        method=method,
        path=decode(environ.get("PATH_INFO", "").encode("latin-1")),
        query=query,
        body=_body(environ, read, max_body) if method == "POST" else b"",
        headers=headers,
        addresses=Addresses(base, base),
        client=client,
        site=site,
    )


def _headers(environ: Mapping[str, Any]) -> dict[str, str]:
    return {
        name.removeprefix("HTTP_").replace("_", "-").lower(): value
        for name, value in environ.items()
        if name.startswith(("HTTP_", "CONTENT_"))
    }


def _query(environ: Mapping[str, Any]) -> bytes:
    """Return the query string's bytes, or raise RequestError if there are too many."""
    query: bytes = environ.get("QUERY_STRING", "").encode("latin-1")
    if len(query) > MAX_QUERY_BYTES:
        # An area that was posted comes back in the address of the next page, where escaping may
        # make three bytes of each.
        limit = 3 * MAX_BODY_BYTES if re.search(_HAS_AREA, query) else MAX_QUERY_BYTES
        if len(query) > limit:
            raise RequestError(f"A query string may have up to {limit:,} bytes.", 414)
    return query


def _body(environ: Mapping[str, Any], read: Callable[[int], bytes], limit: int) -> bytes:
    """Read a body of a stated length, or a chunked one. Over `limit` bytes, raise RequestError."""
    if stated := environ.get("CONTENT_LENGTH"):
        if not (stated.isascii() and stated.isdigit() and len(stated) <= _MAX_LENGTH_DIGITS):
            raise RequestError("Content-Length is not a number.")
        if int(stated) <= limit:
            return read(int(stated))
    else:
        is_chunked = environ.get("wsgi.input_terminated") or "HTTP_TRANSFER_ENCODING" in environ
        body = read(limit + 1) if is_chunked else b""
        if len(body) <= limit:
            return body
    raise RequestError(f"A request's body may have up to {limit:,} bytes.", 413)


def _base_address(
    environ: Mapping[str, Any], site: SiteSettings, forwarded: dict[str, str], *, cgi: bool
) -> str:
    """Return the address at which the visitor reaches the gateway, with no slash at its end."""
    script = quote(environ.get("SCRIPT_NAME", "").encode("latin-1"), _SAFE_IN_PATH).rstrip("/")
    if site.url and cgi:  # It is the address of the static pages, and the script has its own path.
        origin, _ = _split_url(site.url)
        return origin + script
    if site.url:
        return site.url.rstrip("/")
    prefix = quote(forwarded.get("prefix", "").strip("/").encode("latin-1"), _SAFE_IN_PATH + "%")
    origin = _origin(environ, forwarded)
    return f"{origin}/{prefix}{script}" if prefix else origin + script


def _split_url(url: str) -> tuple[str, str]:
    """Return a base address's ``scheme://host``, and its path without the first slash."""
    scheme, separator, rest = url.partition("://")
    host, _, path = rest.partition("/")
    return scheme + separator + host, path


def public_prefix(environ: Mapping[str, Any], site: SiteSettings) -> str:
    """Return the path that visitors put before the gateway's own, as ``PATH_INFO`` would have it.

    It is '' if there is none.
    """
    prefix = ""
    if site.url:
        _, path = _split_url(site.url)
        prefix = path.encode().decode("latin-1")
    elif site.trusted_proxies:
        _, forwarded = through_proxies(environ.get("REMOTE_ADDR", ""), _headers(environ), site)
        prefix = forwarded.get("prefix", "")
    prefix = unquote(prefix, "latin-1").strip("/")
    return f"/{prefix}" if prefix else ""


def _origin(environ: Mapping[str, Any], forwarded: dict[str, str]) -> str:
    """Return the ``scheme://host`` that the visitor asked for, with any unusual port."""
    scheme = forwarded.get("proto", "").lower()
    if scheme not in ("http", "https"):
        is_secure = str(environ.get("HTTPS", "")).lower() in ("on", "1")
        scheme = environ.get("wsgi.url_scheme") or ("https" if is_secure else "http")
    usual_port = "443" if scheme == "https" else "80"
    host = forwarded.get("host") or environ.get("HTTP_HOST")
    if not host:
        name = environ.get("SERVER_NAME") or "localhost"
        if ":" in name and not name.startswith("["):  # It is an IPv6 address.
            name = f"[{name}]"
        host = f"{name}:{environ.get('SERVER_PORT') or usual_port}"
    elif "port" in forwarded and not re.search(r":\d+$", host):
        host = f"{host}:{forwarded['port']}"
    if not _is_host(host):
        raise RequestError("The Host header does not hold a host name.")
    return f"{scheme}://{host.removesuffix(f':{usual_port}')}"


def _is_host(text: str) -> bool:
    """Tell whether a text is a host's name or address, perhaps with a port, and nothing else."""
    if len(text) > _MAX_HOST_LENGTH:
        return False
    found = _HOST.fullmatch(text)
    if not found or int(found["port"] or 0) > _MAX_PORT:
        return False
    if found["ipv6"]:
        try:
            IPv6Address(found["ipv6"])
        except ValueError:
            return False
    return True


def through_proxies(
    peer: str, headers: dict[str, str], site: SiteSettings
) -> tuple[str, dict[str, str]]:
    """Return the client's IP address, and what a trusted proxy says of the URL that it asked for.

    The second has any of ``proto``, ``host``, ``port`` and ``prefix``. Only the ``X-Forwarded-``
    family is read. Proxies that set it pass a visitor's own ``Forwarded`` header through
    untouched, so reading both would let anybody choose an address.
    """
    if not (site.trusted_proxies and in_networks(peer, site.trusted_proxies)):
        return peer, {}
    # Each proxy appends, so only the last entries are not the visitor's own words.
    hops = [hop.strip() for hop in headers.get("x-forwarded-for", "").split(",") if hop.strip()]
    client = peer
    while hops and in_networks(client, site.trusted_proxies):
        client = re.sub(_ADDRESS_WITH_PORT, r"\g<ipv6>\g<ipv4>", hops.pop())
    forwarded = {}
    for name in ("proto", "host", "port", "prefix"):
        if values := headers.get(f"x-forwarded-{name}"):
            _, _, last = values.rpartition(",")
            forwarded[name] = last.strip()
    return client, forwarded


def in_networks(address: str, networks: tuple[str, ...]) -> bool:
    """Tell whether an IP address is in one of some ranges. What is no address is in none."""
    try:
        ip = ip_address(address)
    except ValueError:
        return False
    if isinstance(ip, IPv6Address) and ip.ipv4_mapped:
        ip = ip.ipv4_mapped
    return any(ip in ip_network(network, strict=False) for network in networks)
