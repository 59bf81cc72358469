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

_HOST = re.compile(r"(?:[\w.~-]+|\[([0-9a-f:.]+)\])(?::(\d{1,5}))?", re.ASCII | re.IGNORECASE)
_AREA = re.compile(rb"(?:^|&)intersects=[^&]")
_MAX_HOST_LENGTH = 300  # DNS allows 253, and a port follows.
_PATH_SAFE = "/~:@!$&'()*+,;="


def read_request(
    environ: Mapping[str, Any],
    read: Callable[[int], bytes],
    site: SiteSettings,
    cgi: bool = False,
    max_body: int = MAX_BODY_BYTES,
) -> Request:
    """Values in `environ` are bytes decoded as Latin-1, as WSGI has them."""
    headers = _headers(environ)
    query = environ.get("QUERY_STRING", "").encode("latin-1")
    # An area that was posted comes back, escaped, in the address of the next page.
    most = 3 * MAX_BODY_BYTES if _AREA.search(query) else MAX_QUERY_BYTES
    if len(query) > most:
        raise RequestError(f"A query string may have up to {most:,} bytes.", 414)
    client, forwarded = through_proxies(environ.get("REMOTE_ADDR", ""), headers, site)
    script = quote(environ.get("SCRIPT_NAME", "").encode("latin-1"), _PATH_SAFE).rstrip("/")
    if site.url and not cgi:
        base = site.url.rstrip("/")
    elif site.url:  # It is the address of the static pages, and the script has its own path.
        base = "/".join(site.url.split("/")[:3]) + script
    else:
        prefix = quote(forwarded.get("prefix", "").strip("/").encode("latin-1"), _PATH_SAFE + "%")
        base = _origin(environ, forwarded) + (f"/{prefix}" if prefix else "") + script
    method = environ.get("REQUEST_METHOD", "GET").upper()
    return Request(
        method,
        decode(environ.get("PATH_INFO", "").encode("latin-1")),
        query,
        _body(environ, read, max_body) if method == "POST" else b"",
        headers,
        Addresses(base, base),
        client,
        site,
    )


def _headers(environ: Mapping[str, Any]) -> dict[str, str]:
    return {
        name.removeprefix("HTTP_").replace("_", "-").lower(): value
        for name, value in environ.items()
        if name.startswith(("HTTP_", "CONTENT_"))
    }


def public_prefix(environ: Mapping[str, Any], site: SiteSettings) -> str:
    """The path that visitors put before the gateway's own, as ``PATH_INFO`` would hold it."""
    prefix = "/".join(site.url.split("/")[3:]).encode().decode("latin-1")
    if site.trusted_proxies and not site.url:
        _, forwarded = through_proxies(environ.get("REMOTE_ADDR", ""), _headers(environ), site)
        prefix = forwarded.get("prefix", "")
    return f"/{unquote(prefix, 'latin-1').strip('/')}".rstrip("/")


def _body(environ: Mapping[str, Any], read: Callable[[int], bytes], most: int) -> bytes:
    stated = environ.get("CONTENT_LENGTH") or ""
    if stated and not (stated.isascii() and stated.isdigit() and len(stated) < 20):
        raise RequestError("Content-Length is not a number.")
    chunked = environ.get("wsgi.input_terminated") or "HTTP_TRANSFER_ENCODING" in environ
    if stated and int(stated) <= most:
        return read(int(stated))
    if not stated and len(body := read(most + 1) if chunked else b"") <= most:
        return body
    raise RequestError(f"A request's body may have up to {most:,} bytes.", 413)


def _origin(environ: Mapping[str, Any], forwarded: dict[str, str]) -> str:
    secure = str(environ.get("HTTPS", "")).lower() in ("on", "1")
    scheme = forwarded.get("proto", "").lower()
    if scheme not in ("http", "https"):
        scheme = environ.get("wsgi.url_scheme") or ("https" if secure else "http")
    usual_port = "443" if scheme == "https" else "80"
    host = forwarded.get("host") or environ.get("HTTP_HOST")
    if not host:
        name = environ.get("SERVER_NAME") or "localhost"
        name = f"[{name}]" if ":" in name and not name.startswith("[") else name
        host = f"{name}:{environ.get('SERVER_PORT') or usual_port}"
    elif "port" in forwarded and not re.search(r":\d+$", host):
        host = f"{host}:{forwarded['port']}"
    if not _is_host(host):
        raise RequestError("The Host header does not hold a host name.")
    return f"{scheme}://{host.removesuffix(f':{usual_port}')}"


def _is_host(text: str) -> bool:
    if len(text) > _MAX_HOST_LENGTH:
        return False
    if not (found := _HOST.fullmatch(text)) or int(found[2] or 0) > 65535:
        return False
    try:
        return not found[1] or bool(IPv6Address(found[1]))
    except ValueError:
        return False


def through_proxies(
    peer: str, headers: dict[str, str], site: SiteSettings
) -> tuple[str, dict[str, str]]:
    """The client's address, and what a trusted proxy says of the address that it asked for.

    Only the ``X-Forwarded-`` family is read. Proxies that set it pass a visitor's own
    ``Forwarded`` header through untouched, so reading both would let anybody choose an address.
    """
    if not (site.trusted_proxies and in_networks(peer, site.trusted_proxies)):
        return peer, {}
    # Each proxy appends, so only the last entries are not the visitor's own words.
    hops = [hop.strip() for hop in headers.get("x-forwarded-for", "").split(",") if hop.strip()]
    while hops and in_networks(peer, site.trusted_proxies):
        peer = re.sub(r"^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$", r"\1\2", hops.pop())
    said = {
        name: value.rpartition(",")[2].strip()
        for name in ("proto", "host", "port", "prefix")
        if (value := headers.get(f"x-forwarded-{name}"))
    }
    return peer, said


def in_networks(address: str, networks: tuple[str, ...]) -> bool:
    try:
        ip = ip_address(address)
    except ValueError:
        return False
    ip = getattr(ip, "ipv4_mapped", None) or ip
    return any(ip in ip_network(network, strict=False) for network in networks)
